"""The top-k search that reuses candidates across values of tau."""

import numpy as np
import pytest

import fssc
from fssc.clustering import rerun_with_values
from fssc.graph import incremental_search
from fssc.solvers.fssc import solve_fssc
from fssc.utils.linalg import compute_thin_svd, normalize_rows
from tests.helpers.references import make_noisy_subspaces

TAU_VALUES = [*3 * 1.3 ** np.arange(6), 1000, 0.01, 0.011, 0.012]


def make_degenerate_rows():
    """Return rows with zeros, more duplicates than k, and unequal norms, so that some maxima are off the diagonal."""
    rng = np.random.default_rng(0)
    rows = normalize_rows(make_noisy_subspaces(n_per_subspace=100, n_features=40).data)
    rows = rows * rng.lognormal(0, 0.4, (400, 1))
    rows[:30], rows[30:33] = rows[0], 0
    return rows


@pytest.fixture
def full_search_depths(monkeypatch):
    depths = []
    find_symmetric_top_k = incremental_search.find_symmetric_top_k

    def record_search(rows, depth, is_balanced):
        depths.append(depth)
        return find_symmetric_top_k(rows, depth, is_balanced)

    monkeypatch.setattr(incremental_search, "find_symmetric_top_k", record_search)
    return depths


@pytest.mark.parametrize("is_balanced", [False, True])
@pytest.mark.parametrize("always_reuse", [False, True])
def test_result_matches_full_matrix_and_is_identical_to_new_search(is_balanced, always_reuse, monkeypatch):
    if always_reuse:  # Reuse the first candidates for every τ, so that correctness depends on the bounds alone.
        monkeypatch.setattr(incremental_search, "_MAX_DRIFT", np.inf)
        monkeypatch.setattr(incremental_search, "_MAX_UNVERIFIED_FRACTION", 1)
    svd = compute_thin_svd(make_degenerate_rows())
    search = incremental_search.IncrementalNeighborSearch(400, 5, is_balanced)
    for tau in TAU_VALUES:
        basis = solve_fssc(svd, tau).left
        weights = np.abs(basis @ basis.T)
        if is_balanced:
            weights /= np.maximum(weights.max(axis=0), 1e-300)
            weights += weights.T
        indices, values = search.find_top_k(basis)
        np.testing.assert_allclose(values, -np.sort(-weights)[:, :5], rtol=1e-4, atol=1e-12)
        np.testing.assert_allclose(values, np.take_along_axis(weights, indices, axis=1), rtol=1e-4, atol=1e-12)
        np.testing.assert_array_equal(
            (indices, values), incremental_search.IncrementalNeighborSearch(400, 5, is_balanced).find_top_k(basis)
        )


def test_small_tau_steps_skip_full_search_and_match_new_fit(full_search_depths, monkeypatch):
    monkeypatch.setattr(incremental_search, "_MIN_SAMPLES", 100)
    data = make_noisy_subspaces(n_per_subspace=100, n_features=40)
    result = fssc.cluster(data, tau=10, cut="leiden")
    for tau in (15, 22, 32, 47, 68):
        result = rerun_with_values(result, {"tau": tau})
    assert full_search_depths == [24, 64]
    expected = fssc.cluster(data, tau=68, cut="leiden")
    assert (result.affinity != expected.affinity).nnz == 0
    np.testing.assert_array_equal(result.labels, expected.labels)


def test_incremental_search_is_skipped_with_many_duplicates(full_search_depths, monkeypatch):
    monkeypatch.setattr(incremental_search, "_MIN_SAMPLES", 100)
    fssc.cluster(make_noisy_subspaces(n_per_subspace=100, n_features=40).take([*range(300), *[0] * 100]), method="fssc")
    assert full_search_depths == []
