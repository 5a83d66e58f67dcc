"""Evaluation against true labels: `fssc.compare` and `fssc bench`."""
