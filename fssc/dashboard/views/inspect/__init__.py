"""Views of the Inspect page."""
