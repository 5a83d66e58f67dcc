"""Spectral clustering of the affinity matrix: step 4 of the paper's Algorithm 3."""
