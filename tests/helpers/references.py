"""Direct reference implementations for checking the optimized code, and shared test data."""

import numpy as np

import fssc


def make_random_unit_rows(n, width, seed=0):
    rows = np.random.default_rng(seed).standard_normal((n, width))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def compute_ridge_coefficients(rows, tau):
    gram = rows @ rows.T
    return np.linalg.solve(gram + np.eye(len(rows)) / tau, gram)


def build_reference_affinity(coefficients, k, graph):
    weights = np.abs(coefficients)
    if graph == "balanced":
        weights = weights / weights.max(axis=0)
        weights = weights + weights.T
    top_k = np.where(weights >= np.sort(weights, axis=0)[-k], weights, 0)
    return top_k + top_k.T


def is_same_partition(first, second):
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def make_noisy_subspaces(seed=0, **options):
    return fssc.make_subspaces(**{"n_subspaces": 4, "n_per_subspace": 30, "noise": 0.3, "seed": seed} | options)
