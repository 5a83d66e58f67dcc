"""Approximate nearest neighbors in about linear time, with an inverted file index.

k-means assigns the samples to cells, and each sample is compared only with the members of its nearest cells. If the
cells are many, their centers get an index of the same kind.
"""

import numpy as np
from scipy import sparse

from fssc.graph.blockwise_search import SEARCH_TASK
from fssc.graph.cell_search import search_all_rows, search_cells
from fssc.utils.linalg import normalize_rows

# Above this many samples the approximate search is several times as fast as the exact one.
APPROXIMATE_SEARCH_THRESHOLD = 20_000

_CELL_SIZE = 300
_MIN_PROBE_COUNT = 4
# Smaller datasets probe more cells, up to this total number of compared pairs.
_PAIR_BUDGET = 60_000_000
_TRAINING_ITERATIONS, _TRAINING_SAMPLES_PER_CELL = 4, 12
_MAX_CELL_SIZE_RATIO = 3
_MAX_UNINDEXED_CENTERS, _CENTERS_PER_COARSE_CELL = 1000, 64
_INDEXING_TASK = "Sorting the samples into cells"


def search_approximate_neighbors(
    rows: np.ndarray, count: int, seed: int, use_cosine: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Find approximately the `count` nearest rows of each row.

    Parameters
    ----------
    rows : ndarray of shape (n_samples, n_features)
    count : int
    seed : int
    use_cosine : bool
        If true, rows have unit length, the similarity is |cosine|, and a cell's center is a line through the origin.
        Otherwise the similarity is 2 / distance².

    Returns
    -------
    indices : ndarray of shape (n_samples, count)
        The nearest first, and -1 where too few neighbors were found.
    similarities : ndarray of shape (n_samples, count)
    """
    rows = np.ascontiguousarray(rows, dtype=np.float32)
    n = len(rows)
    if n * n <= _PAIR_BUDGET:
        return search_all_rows(rows, rows, count, use_cosine, SEARCH_TASK)
    centers = _train_cell_centers(rows, max(n // _CELL_SIZE, 1), seed, use_cosine)
    # Nearby cells get nearby indices, so that a batch of consecutive cells probes few others.
    centers = centers[np.argsort(_build_coarse_cells(centers, seed, use_cosine)[1], kind="stable")]
    probe_count = max(_MIN_PROBE_COUNT, _PAIR_BUDGET // (n * _CELL_SIZE))
    probed_cells = _find_nearest_centers(rows, centers, probe_count, seed, use_cosine)
    return search_cells(rows, probed_cells, rows, probed_cells[:, 0], count, use_cosine, SEARCH_TASK)


def _find_nearest_centers(rows: np.ndarray, centers: np.ndarray, count: int, seed: int, use_cosine: bool) -> np.ndarray:
    """Return the indices of each row's `count` nearest centers, approximately above `_MAX_UNINDEXED_CENTERS`."""
    if len(centers) <= _MAX_UNINDEXED_CENTERS:
        return search_all_rows(rows, centers, count, use_cosine, _INDEXING_TASK)[0]
    coarse_centers, coarse_cells = _build_coarse_cells(centers, seed, use_cosine)
    probed_cells = _find_nearest_centers(rows, coarse_centers, max(count, _MIN_PROBE_COUNT), seed, use_cosine)
    return search_cells(rows, probed_cells, centers, coarse_cells, count, use_cosine, _INDEXING_TASK)[0]


def _build_coarse_cells(centers: np.ndarray, seed: int, use_cosine: bool) -> tuple[np.ndarray, np.ndarray]:
    """Cluster `centers`. Return the centers of the non-empty coarse cells, and the coarse cell of each center."""
    coarse_centers = _train_cell_centers(centers, max(len(centers) // _CENTERS_PER_COARSE_CELL, 1), seed, use_cosine)
    nearest = _find_nearest_centers(centers, coarse_centers, 1, seed, use_cosine).ravel()
    used_cells, coarse_cells = np.unique(nearest, return_inverse=True)
    return coarse_centers[used_cells], coarse_cells


def _train_cell_centers(rows: np.ndarray, cell_count: int, seed: int, use_cosine: bool) -> np.ndarray:
    """Return `cell_count` centers from `_TRAINING_ITERATIONS` k-means iterations on a random subset of `rows`."""
    subset = rows[np.random.default_rng(seed).permutation(len(rows))[: cell_count * _TRAINING_SAMPLES_PER_CELL]]
    n = len(subset)
    centers = subset[:cell_count]
    for _ in range(_TRAINING_ITERATIONS):
        cells = _find_nearest_centers(subset, centers, 1, seed, use_cosine).ravel()
        signs = np.sign(np.einsum("ij,ij->i", subset, centers[cells])) if use_cosine else np.ones(n, np.float32)
        cells = _split_largest_cells(cells, cell_count)
        sums = sparse.csc_array((signs, cells, np.arange(n + 1)), shape=(cell_count, n)) @ subset
        sizes = np.bincount(cells, minlength=cell_count).astype(np.float32)[:, None]
        centers = np.where(sizes > 0, normalize_rows(sums) if use_cosine else sums / sizes.clip(1), centers)
    return centers


def _split_largest_cells(cells: np.ndarray, cell_count: int) -> np.ndarray:
    """Move half of each largest cell to one of the smallest, if their sizes differ by over `_MAX_CELL_SIZE_RATIO`.

    In noisy data, a center that starts with few members is noisy itself and never gains more. The other cells then
    grow, and with them the cost of each query.
    """
    sizes = np.bincount(cells, minlength=cell_count)
    ascending = np.argsort(sizes, kind="stable")
    descending = ascending[::-1]
    is_split = sizes[descending] > _MAX_CELL_SIZE_RATIO * sizes[ascending]
    destinations = np.arange(cell_count)
    destinations[descending[is_split]] = ascending[is_split]
    return np.where(np.arange(len(cells)) % 2, destinations[cells], cells)
