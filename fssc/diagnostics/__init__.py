"""Label-free diagnostics of a clustering: stability, confidence, subspaces, profiles and advice."""
