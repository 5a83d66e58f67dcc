"""The exact and approximate top-k searches, compared with dense computations."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.preprocessing import normalize

import fssc
from fssc.datasets import sparse_input
from fssc.graph import approximate_search, cell_search
from fssc.graph.blockwise_search import find_row_top_k
from fssc.graph.entry_keys import find_row_top_k_from_entries
from fssc.graph.symmetric_search import find_symmetric_top_k
from fssc.pipeline import resolve
from tests.helpers.references import make_noisy_subspaces


@pytest.mark.parametrize(
    "options",
    [{}, {"graph": "paper"}, {"method": "l2graph"}, {"method": "l2graph", "graph": "paper"}, {"method": "spectral"}],
)
def test_approximate_graph_is_exact_when_all_samples_are_candidates(options):
    data = make_noisy_subspaces(n_per_subspace=25)
    exact, approximate = (fssc.cluster(data, search=search, **options) for search in ("exact", "approximate"))
    assert approximate.settings.search == "approximate"
    np.testing.assert_allclose(approximate.affinity.toarray(), exact.affinity.toarray(), atol=1e-4)


def test_approximate_search_has_high_recall_and_is_deterministic(monkeypatch):
    monkeypatch.setattr(approximate_search, "_CELL_SIZE", 60)
    monkeypatch.setattr(approximate_search, "_PAIR_BUDGET", 0)
    data = make_noisy_subspaces(n_per_subspace=750, noise=0.1)
    exact, approximate, repeated = (
        fssc.cluster(data, tau=0.5, search=search) for search in ("exact", "approximate", "approximate")
    )
    recall = (exact.affinity > 0).multiply(approximate.affinity > 0).nnz / exact.affinity.nnz
    assert 0.9 < recall < 1
    assert approximate.scores.accuracy == 1
    assert (approximate.affinity != repeated.affinity).nnz == 0


def test_default_search_depends_on_sample_count_and_is_saved(monkeypatch, tmp_path):
    assert fssc.cluster(make_noisy_subspaces(), method="fssc").settings.search == "exact"
    monkeypatch.setattr(resolve, "APPROXIMATE_SEARCH_THRESHOLD", 100)
    assert fssc.cluster(make_noisy_subspaces(), method="lrsc").settings.search == "exact"
    fssc.save(fssc.cluster(make_noisy_subspaces(), method="fssc"), tmp_path / "settings.json")
    assert fssc.load_settings(tmp_path / "settings.json").search == "approximate"


@pytest.mark.parametrize("name", ["lit-faces", "orl"])
def test_approximate_search_keeps_accuracy_on_small_data(name):
    exact, approximate = (
        fssc.cluster(fssc.load_sample(name), search=search).scores for search in ("exact", "approximate")
    )
    assert approximate.accuracy > exact.accuracy - 0.02


@pytest.mark.parametrize("use_cosine", [False, True])
def test_probing_all_cells_finds_exact_neighbors(use_cosine, monkeypatch):
    for name, value in (("_CELL_SIZE", 50), ("_MIN_PROBE_COUNT", 10), ("_PAIR_BUDGET", 0)):
        monkeypatch.setattr(approximate_search, name, value)
    monkeypatch.setattr(cell_search, "_PAIRS_PER_BLOCK", 900)
    rows = normalize(np.random.default_rng(0).normal(size=(500, 40)))
    distances = np.minimum(cdist(rows, rows), cdist(rows, -rows)) if use_cosine else cdist(rows, rows)
    neighbors = approximate_search.search_approximate_neighbors(rows, 6, 0, use_cosine)[0]
    np.testing.assert_array_equal(np.sort(neighbors), np.sort(np.argsort(distances)[:, :6]))


@pytest.mark.parametrize("distinct_value_count", [3, 50, 10**6])
@pytest.mark.parametrize("count", [1, 4, 20])
def test_row_top_k_matches_full_sort_with_ties(count, distinct_value_count):
    block = np.random.default_rng(0).integers(distinct_value_count, size=(30, 777)).astype(np.float32)
    indices, values = find_row_top_k(block, count)
    np.testing.assert_array_equal(values, -np.sort(-block, axis=1)[:, :count])
    assert all(len(set(row)) == count for row in indices)


@pytest.mark.parametrize(("shape", "tolerance"), [((2**12, 2**20), 0), ((2**15, 2**22), 2.0**-18)])
def test_top_k_from_entries_rounds_values_only_if_indices_exceed_32_bits(shape, tolerance):
    rng = np.random.default_rng(0)
    values = rng.permuted(np.tile(np.float32([0, 0.1, 0.7, 3e38]), (shape[0], 1)), axis=1)
    columns = shape[1] - 1 - rng.integers(1000, size=values.shape)
    rows = np.arange(shape[0]).repeat(4)
    top_columns, top_values = find_row_top_k_from_entries(rows, columns.ravel(), values.ravel(), shape, 3)
    expected_order = np.argsort(-values, axis=1)[:, :3]
    np.testing.assert_array_equal(top_columns, np.take_along_axis(columns, expected_order, axis=1))
    np.testing.assert_allclose(top_values, np.take_along_axis(values, expected_order, axis=1), rtol=tolerance)


def test_large_sparse_input_is_not_densified(monkeypatch):
    monkeypatch.setattr(sparse_input, "_MAX_DENSE_CELLS", 1000)
    data = make_noisy_subspaces(noise=0.1)
    rows = sparse.hstack([sparse.csr_array(data.data), sparse.csr_array((120, 10**6))], format="csr")
    model = fssc.FSSC(4).fit(rows)
    assert fssc.score(data.labels, model.labels_).accuracy == 1
    np.testing.assert_array_equal(model.predict(rows), model.labels_)
    assert model.subspaces_[0].basis.shape[1] == rows.shape[1]
    reduced = fssc.Dataset.from_array(rows)
    np.testing.assert_allclose(reduced.data @ reduced.data.T, data.data @ data.data.T, atol=1e-4)
    assert "sparse" in reduced.notes[0]


def test_approximate_search_handles_low_rank_data():
    data = fssc.make_subspaces(3, n_features=40, noise=0)
    assert fssc.cluster(data, search="approximate", unit_length=False).scores.accuracy == 1


@pytest.mark.parametrize("is_balanced", [False, True])
@pytest.mark.parametrize("depth", [20, 320])
def test_symmetric_search_matches_full_matrix(depth, is_balanced):
    rng = np.random.default_rng(0)
    rows = (rng.normal(size=(900, 8)) * rng.lognormal(size=(900, 1))).astype(np.float32)
    rows[:30], rows[30:33] = rows[0], 0
    weights = np.abs(rows.astype(float) @ rows.T)
    if is_balanced:
        weights /= np.maximum(weights.max(axis=0), 1e-300)
        weights += weights.T
    indices, values, _ = find_symmetric_top_k(rows, depth, is_balanced)
    np.testing.assert_allclose(values, -np.sort(-weights)[:, :depth], rtol=1e-4)
    np.testing.assert_allclose(values, np.take_along_axis(weights, indices, axis=1), rtol=1e-4)
    assert all(len(set(row)) == depth for row in indices)
