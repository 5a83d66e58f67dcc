"""The baseline methods, checked against independent solvers and optimality conditions."""

import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.cluster import SpectralClustering
from sklearn.linear_model import Lasso

import fssc
from fssc.solvers import METHODS
from fssc.solvers.lrr import solve_lrr
from fssc.solvers.ssc import compute_data_fidelity_weight, solve_ssc
from fssc.utils.linalg import compute_thin_svd
from fssc.utils.progress import use_progress_listener
from tests.helpers.references import build_reference_affinity, make_noisy_subspaces, make_random_unit_rows

ROWS = make_random_unit_rows(24, 6)


def compute_nuclear_norm(matrix):
    return np.linalg.svd(matrix, compute_uv=False).sum()


@pytest.mark.parametrize("graph", ["balanced", "paper"])
@pytest.mark.parametrize("rows", [ROWS, make_random_unit_rows(12, 30)])
def test_l2graph_matches_separate_ridge_solves(rows, graph):
    n, tau = len(rows), 0.05
    expected = np.zeros((n, n))
    for sample in range(n):
        other_rows = np.delete(rows, sample, axis=0)
        weights = np.linalg.solve(other_rows @ other_rows.T + 2 * tau * np.eye(n - 1), other_rows @ rows[sample])
        expected[:, sample] = np.insert(weights / np.linalg.norm(weights), sample, 0)
    model = fssc.L2Graph(2, tau=tau, k=4, graph=graph).fit(rows)
    np.testing.assert_allclose(model.coefficients(), expected, atol=1e-9)
    np.testing.assert_allclose(
        model.affinity_matrix_.toarray(), build_reference_affinity(expected, 4, graph), atol=1e-4
    )


@pytest.mark.parametrize("tau", [0.3, 5])
def test_lrsc_meets_its_optimality_condition(tau):
    model = fssc.LRSC(2, tau=tau).fit(ROWS)
    coefficients = model.coefficients()
    # The negative gradient of the data term must be a subgradient of the nuclear norm.
    negative_gradient = tau * ROWS @ ROWS.T @ (np.eye(24) - coefficients)
    assert np.linalg.norm(negative_gradient, 2) <= 1 + 1e-9
    assert (negative_gradient * coefficients).sum() == pytest.approx(compute_nuclear_norm(coefficients))
    np.testing.assert_allclose(model.affinity_matrix_, 2 * np.abs(coefficients), atol=1e-6)


@pytest.mark.parametrize("lam", [0.3, 0.6, 5])
def test_lrr_objective_matches_bfgs(lam):
    samples = (make_random_unit_rows(9, 4) * [2, 1, 0.7, 0.2]).T

    def compute_objective(flat, smoothing=0.0):
        coefficients = flat.reshape(9, 9)
        values = np.linalg.svd(coefficients, compute_uv=False)
        errors = np.linalg.norm(samples - samples @ coefficients, axis=0)
        return np.hypot(values, smoothing).sum() + lam * np.hypot(errors, smoothing).sum()

    def compute_gradient(flat, smoothing):
        left, values, right = np.linalg.svd(flat.reshape(9, 9))
        errors = samples @ flat.reshape(9, 9) - samples
        error_gradient = samples.T @ errors / np.hypot(np.linalg.norm(errors, axis=0), smoothing)
        return (left * values / np.hypot(values, smoothing) @ right + lam * error_gradient).ravel()

    reference = np.zeros(81)
    for smoothing in (1e-1, 1e-2, 1e-3, 1e-4):
        reference = minimize(
            compute_objective,
            reference,
            args=(smoothing,),
            jac=compute_gradient,
            method="BFGS",
            options={"maxiter": 150},
        ).x
    actual = solve_lrr(compute_thin_svd(samples.T), lam, tolerance=1e-7).compute_columns(slice(None)).T
    assert compute_objective(reference) - 0.01 < compute_objective(actual) <= compute_objective(reference) + 1e-5


@pytest.mark.parametrize("alpha", [3, 40])
def test_ssc_matches_lasso(alpha):
    svd = compute_thin_svd(ROWS)
    gram = np.abs(ROWS @ ROWS.T - np.eye(24))
    weight = alpha / gram.max(axis=0).min()
    assert compute_data_fidelity_weight(svd, alpha) == pytest.approx(weight)
    columns = solve_ssc(svd, alpha, affine=False, tolerance=1e-6, max_iterations=50_000).compute_columns(slice(None))
    for sample, weights in enumerate(columns):
        lasso = Lasso(1 / (weight * 6), fit_intercept=False, tol=1e-12, max_iter=10**6)
        lasso.fit(np.delete(ROWS, sample, axis=0).T, ROWS[sample])
        np.testing.assert_allclose(weights, np.insert(lasso.coef_, sample, 0), atol=5e-3)


def test_affine_ssc_meets_its_optimality_conditions():
    svd = compute_thin_svd(ROWS)
    columns = solve_ssc(svd, 20, affine=True, tolerance=1e-6, max_iterations=50_000).compute_columns(slice(None))
    np.testing.assert_allclose(columns.sum(axis=1), 1, atol=1e-4)
    assert not columns.diagonal().any()
    for sample, weights in enumerate(columns):
        negative_gradient = compute_data_fidelity_weight(svd, 20) * ROWS @ (ROWS[sample] - weights @ ROWS)
        is_nonzero = weights != 0
        negative_gradient -= np.mean(
            negative_gradient[is_nonzero] - np.sign(weights[is_nonzero])
        )  # the Lagrange multiplier
        np.testing.assert_allclose(negative_gradient[is_nonzero], np.sign(weights[is_nonzero]), atol=5e-3)
        assert np.abs(np.delete(negative_gradient, sample)).max() < 1.005


def test_rsim_affinity_matches_formula():
    leading_vectors = np.linalg.svd(ROWS)[0][:, :4]
    leading_vectors /= np.linalg.norm(leading_vectors, axis=1, keepdims=True)
    np.testing.assert_allclose(
        fssc.RSIM(2, rank=4).fit(ROWS).affinity_matrix_, np.abs(leading_vectors @ leading_vectors.T) ** 3.5, atol=1e-5
    )


def test_spectral_baseline_uses_scikit_learns_graph():
    expected = SpectralClustering(2, affinity="nearest_neighbors", n_neighbors=6).fit(ROWS).affinity_matrix_
    np.testing.assert_allclose(
        fssc.SpectralBaseline(2, k=6).fit(ROWS).affinity_matrix_.toarray(), 2 * expected.toarray()
    )


@pytest.mark.parametrize("method", ["l2graph", "lrsc", "lrr", "ssc", "rsim"])
def test_baseline_separates_subspaces_and_motions(method):
    assert fssc.cluster(make_noisy_subspaces(noise=0.02), method=method).scores.accuracy > 0.95
    assert fssc.cluster(fssc.load_sample("two-motions"), method=method).scores.accuracy > 0.9


def test_iterative_solvers_report_progress_and_warn():
    svd = compute_thin_svd(make_noisy_subspaces().data)
    reported_tasks = set()
    with use_progress_listener(lambda task, _: reported_tasks.add(task)):
        with pytest.warns(fssc.ConvergenceWarning, match="LRR"):
            solve_lrr(svd, 0.3, max_iterations=2)
        with pytest.warns(fssc.ConvergenceWarning, match="SSC"):
            solve_ssc(svd, 20, False, max_iterations=2)
    assert reported_tasks == {"Solving LRR", "Solving SSC"}


@pytest.mark.parametrize("method", ["lrsc", "lrr", "ssc", "rsim"])
def test_dataset_above_max_samples_is_rejected(method):
    with pytest.raises(fssc.FsscError, match="Use FSSC"):
        fssc.cluster(fssc.Dataset(np.ones((METHODS[method].max_samples + 1, 2))), method=method)
