"""OMP and EnSC, against scikit-learn's solvers for the same problems."""

import tracemalloc

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, LassoLars, orthogonal_mp
from sklearn.preprocessing import normalize

import fssc
from fssc.solvers import blockwise
from fssc.solvers import ensc as ensc_module
from fssc.solvers.ensc import _ElasticNetProblem, solve_ensc
from fssc.solvers.omp import solve_omp
from fssc.utils.progress import use_progress_listener

X = fssc.make_subspaces(3, 4, n_features=12, n_per_subspace=15, noise=0.2).data
parametrize_solvers = pytest.mark.parametrize(
    "solve", [lambda X: solve_omp(X, 5), lambda X: solve_ensc(X, 50, 1)], ids=["omp", "ensc"]
)


@pytest.fixture(autouse=True)
def use_small_blocks(monkeypatch):
    monkeypatch.setattr(blockwise, "_BLOCK_SIZE_RANGE", (32, 32))


def solve_columns_separately(solve):
    """Build C from `solve`, which takes the other samples as columns and the target sample."""
    return np.column_stack([np.insert(solve(np.delete(X, j, axis=0).T, X[j]), j, 0) for j in range(len(X))])


@pytest.mark.parametrize("n_nonzero", [1, 4, 9])
def test_omp_matches_scikit_learn(n_nonzero):
    def solve_sample(other_samples, sample):
        atoms, norms = normalize(other_samples, axis=0, return_norm=True)
        return orthogonal_mp(atoms, sample, n_nonzero_coefs=n_nonzero) / norms

    np.testing.assert_allclose(solve_omp(X, n_nonzero).toarray(), solve_columns_separately(solve_sample), atol=1e-9)


@pytest.mark.parametrize(("gamma", "l1_ratio"), [(3, 0.9), (50, 0.9), (50, 0.1), (50, 1), (2000, 1)])
def test_ensc_matches_scikit_learn(gamma, l1_ratio):
    def solve_sample(other_samples, sample):
        alpha = np.abs(sample @ other_samples).max() / (gamma * l1_ratio * len(sample))
        elastic_net = ElasticNet(alpha, l1_ratio=l1_ratio, fit_intercept=False, tol=1e-12, max_iter=100_000)
        return (elastic_net if l1_ratio < 1 else LassoLars(alpha, fit_intercept=False)).fit(other_samples, sample).coef_

    np.testing.assert_allclose(
        solve_ensc(X, gamma, l1_ratio).toarray(), solve_columns_separately(solve_sample), atol=1e-4
    )


def test_ensc_is_optimal_on_wide_data_with_large_active_sets():
    rows = normalize(np.random.default_rng(0).normal(size=(90, 200)))
    coefficients = solve_ensc(rows, 100, 0.8).toarray()
    gram = rows @ rows.T
    is_off_diagonal = ~np.eye(90, dtype=bool)
    correlations = 100 * 0.8 / np.abs(gram * is_off_diagonal).max(axis=0) * (gram - gram @ coefficients)
    assert np.count_nonzero(coefficients) > 90 * 64
    np.testing.assert_allclose(
        0.2 * coefficients,
        np.sign(correlations) * np.maximum(np.abs(correlations) - 0.8, 0) * is_off_diagonal,
        atol=1e-4,
    )


@parametrize_solvers
def test_coefficients_preserve_subspaces_with_duplicates_and_zeros(solve):
    clean = fssc.make_subspaces(3, 2, n_features=8, n_per_subspace=12, noise=0)
    rows, classes = np.vstack([clean.data, clean.data[:3], np.zeros(8)]), np.r_[clean.labels, clean.labels[:3], 3]
    coefficients = solve(rows * 1e-30).toarray()
    assert not coefficients[classes[:, None] != classes].any()
    assert not coefficients.diagonal().any()
    np.testing.assert_allclose(coefficients.T @ rows, rows, atol=0.06)
    assert solve(rows[:1]).nnz == 0


@parametrize_solvers
def test_solver_reports_progress_and_allocates_no_square_matrix(solve):
    rows = np.random.default_rng(0).normal(size=(4000, 3))
    fractions = []
    tracemalloc.start()
    with use_progress_listener(lambda _task, fraction: fractions.append(fraction)):
        solve(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(rows) ** 2
    assert len(fractions) > 1 and fractions[-1] == 1


@pytest.mark.parametrize(("method", "params"), [("omp", {"n_nonzero": 3}), ("ensc", {"gamma": 20, "l1_ratio": 0.5})])
def test_params_reach_the_solver(method, params):
    result = fssc.cluster(fssc.make_subspaces(3, noise=0.01), method=method, params=params)
    expected = {"omp": solve_omp, "ensc": solve_ensc}[method](result.features, **params)
    np.testing.assert_allclose(result.coefficients(), expected.toarray())
    assert result.scores.accuracy == 1


def test_ensc_warns_when_it_does_not_converge(monkeypatch):
    monkeypatch.setattr(ensc_module, "_MAX_ITERATIONS", 1)
    with pytest.warns(fssc.ConvergenceWarning, match="EnSC had not converged"):
        solve_ensc(X, 50, 0.9)


def test_admm_estimate_is_close_to_the_ensc_solution():
    rows = normalize(np.random.default_rng(0).normal(size=(90, 30)))
    problem = _ElasticNetProblem(rows, gamma=20, l1_ratio=0.5)
    products = problem.atoms[:90] @ problem.atoms[:90].T
    gammas = 20 / np.abs(products - np.diag(np.diag(products))).max(axis=1, keepdims=True)
    no_weights = np.empty((90, 0), int)
    estimate = problem._estimate_weights(np.arange(90), gammas, no_weights, no_weights, gammas * problem.atoms[:90])
    np.testing.assert_allclose(estimate.T, solve_ensc(rows, 20, 0.5).toarray(), atol=0.02)
