"""Tests of the search within cells, and of the index over the cells' centers."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors

from fssc.graph import approximate_search, cell_search


@pytest.mark.parametrize("n_distinct_values", [2, 50], ids=["ties", "few ties"])
@pytest.mark.parametrize(("n_probes", "count"), [(1, 3), (3, 1), (3, 12), (2, 150)])
def test_search_matches_sorted_distances_to_members_of_probed_cells(n_probes, count, n_distinct_values, monkeypatch):
    monkeypatch.setattr(cell_search, "_QUERIES_PER_TASK_RANGE", (32, 32))
    rng = np.random.default_rng(0)
    queries, rows = (rng.integers(n_distinct_values, size=(size, 4)).astype(np.float32) for size in (70, 300))
    # The cells differ in size, and two are empty.
    row_cells = rng.choice(7, len(rows), p=[0.5, 0, 0.3, 0.15, 0.04, 0.01, 0])
    probed_cells = np.array([rng.permutation(7)[:n_probes] for _ in queries])

    indices, similarities = cell_search.search_cells(queries, probed_cells, rows, row_cells, count, False, "")

    distances = cdist(queries, rows)
    distances[~(row_cells[None, :, None] == probed_cells[:, None, :]).any(axis=2)] = np.inf
    neighbor_distances = np.where(indices >= 0, np.take_along_axis(distances, indices, axis=1), np.inf)
    np.testing.assert_array_equal(neighbor_distances, np.sort(distances)[:, :count])
    np.testing.assert_array_equal(similarities == 0, indices == -1)
    assert all(len(set(row[row >= 0])) == np.count_nonzero(row >= 0) for row in indices)


def test_cells_of_noisy_data_have_similar_sizes():
    rng = np.random.default_rng(0)
    rows = (rng.normal(size=(10, 64))[np.arange(6000) % 10] + rng.normal(size=(6000, 64))).astype(np.float32)
    centers = approximate_search._train_cell_centers(rows, 100, 0, use_cosine=False)
    cells = cdist(rows, centers).argmin(axis=1)
    mean_cell_size_per_sample = np.bincount(cells)[cells].mean()
    assert mean_cell_size_per_sample < 1.5 * 60


@pytest.fixture
def indexed_centers(monkeypatch):
    constants = {"_CELL_SIZE": 20, "_PAIR_BUDGET": 0, "_MAX_UNINDEXED_CENTERS": 30, "_CENTERS_PER_COARSE_CELL": 10}
    for name, value in constants.items():
        monkeypatch.setattr(approximate_search, name, value)


@pytest.mark.usefixtures("indexed_centers")
def test_indexed_centers_keep_high_recall():
    rows = np.random.default_rng(0).normal(size=(3000, 3))
    expected = NearestNeighbors(n_neighbors=5).fit(rows).kneighbors(rows, return_distance=False)
    neighbors, _ = approximate_search.search_approximate_neighbors(rows, 5, 0, use_cosine=False)
    assert (expected[:, :, None] == neighbors[:, None, :]).any(axis=2).mean() > 0.97


@pytest.mark.usefixtures("indexed_centers")
@pytest.mark.parametrize("use_cosine", [False, True])
def test_indexed_centers_find_duplicates_when_few_rows_are_distinct(use_cosine):
    labels = np.arange(1500) % 3
    neighbors, _ = approximate_search.search_approximate_neighbors(np.eye(3)[labels], 5, 0, use_cosine)
    assert neighbors.min() >= 0
    np.testing.assert_array_equal(labels[neighbors], labels[:, None].repeat(5, axis=1))
