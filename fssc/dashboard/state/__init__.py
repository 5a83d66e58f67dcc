"""The state of a user session, its URL representation and its persistence. This package displays nothing."""
