"""DSSC, against one least-squares problem per sample and Dykstra's alternating projections."""

import numpy as np
import pytest

import fssc
from fssc.solvers.dssc import compute_ridge_coefficients, project_onto_doubly_stochastic


def solve_separate_regressions(X, eta1):
    n = len(X)
    coefficients = np.zeros((n, n))
    for j in range(n):
        others = np.delete(np.arange(n), j)
        system = np.vstack([X[others].T, np.sqrt(eta1) * np.eye(n - 1)])
        coefficients[others, j] = np.linalg.lstsq(system, np.r_[X[j], np.zeros(n - 1)])[0]
    return coefficients


def project_by_dykstra(matrix):
    """Alternate between the matrices whose rows and columns sum to 1 and the non-negative matrices."""
    n = len(matrix)
    correction = np.zeros_like(matrix)
    for _ in range(5000):
        affine = matrix - matrix.mean(axis=0) - matrix.mean(axis=1, keepdims=True) + matrix.mean() + 1 / n
        matrix = np.maximum(affine + correction, 0)
        correction += affine - matrix
    return matrix


@pytest.mark.parametrize("shape", [(30, 8), (12, 40)])
def test_ridge_coefficients_match_separate_regressions(shape):
    X = np.random.default_rng(0).normal(size=shape)
    np.testing.assert_allclose(compute_ridge_coefficients(X, 0.3), solve_separate_regressions(X, 0.3), atol=1e-9)


@pytest.mark.parametrize("scale", [0, 0.02, 1, 10])
def test_projection_matches_dykstra(scale):
    matrix = scale * np.random.default_rng(1).random((50, 50)) ** 3
    actual = project_onto_doubly_stochastic(matrix, lambda **_: None).toarray()
    np.testing.assert_allclose(actual, project_by_dykstra(matrix), atol=5e-4)


def test_affinity_is_the_symmetrized_projection():
    data = fssc.make_subspaces(3, n_per_subspace=15)
    result = fssc.cluster(data, method="dssc", params={"eta1": 0.2, "eta2": 0.2})
    expected = project_by_dykstra(np.abs(solve_separate_regressions(result.features, 0.2)) / 0.2)
    np.testing.assert_allclose(result.affinity.toarray(), (expected + expected.T) / 2, atol=5e-4)
    assert (result.scores.accuracy, result.settings.k) == (1, None)
    violations = result.iteration_log["constraint_violation"]
    assert violations[-1] <= 1e-4 < violations[0]
