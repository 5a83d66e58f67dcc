"""Generators of synthetic data with known subspaces."""
