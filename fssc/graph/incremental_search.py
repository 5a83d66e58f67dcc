"""The exact top-k search for C = B Bᵀ across values of τ, which only rescales the columns of B.

The weights of each sample's previous candidates are recomputed, and an upper bound shows whether any other entry could
exceed them. If one could, that sample's row is searched in full. The last bits of a matrix product depend on its shape,
so products only select candidates, and all weights come from `_compute_magnitudes`. The result is therefore
independent of the previous τ.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fssc.graph.blockwise_search import (
    SEARCH_TASK,
    compute_balancing_scale,
    find_row_top_k,
    split_flat_indices,
)
from fssc.graph.entry_keys import find_row_top_k_from_entries
from fssc.graph.symmetric_search import MAX_SYMMETRIC_SEARCH_SAMPLES, find_symmetric_top_k
from fssc.utils.threads import make_row_slices, map_blocks

# Outside these limits a full search is as fast.
_MIN_SAMPLES, _MIN_COLUMNS, _MAX_DEPTH = 6000, 32, 80
# No bound separates equal weights, so every pair of identical samples would be evaluated individually.
_MAX_TIES_PER_SAMPLE = 20
# Candidates beyond `depth`: few for a single fit, and enough for several steps once τ changes in small steps.
_MIN_EXTRA_CANDIDATES, _MAX_EXTRA_CANDIDATES = 4, 44
# Candidates are reused while the mean deviation from uniform scaling is below _MAX_DRIFT, and discarded if more than
# _MAX_UNVERIFIED_FRACTION of the samples need a full search.
_MAX_DRIFT, _MAX_UNVERIFIED_FRACTION = 0.035, 0.15
_ROUNDING_ERROR_PER_COLUMN = 2 * float(np.finfo(np.float32).eps)
_CANDIDATE_ROWS_PER_BLOCK, _FULL_ROWS_PER_BLOCK, _PAIRS_PER_BLOCK = 1024, 96, 2048

# The column indices and the weights, both of shape (n_samples, depth).
type TopK = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class _CandidateList:
    """The result of a full search, when the columns of B had the squared norms `squared_norms`.

    With s = `scale`, every j outside row i of `indices` had |cᵢⱼ|(sᵢ + sⱼ) ≤ `upper_bounds[i]`.
    """

    squared_norms: np.ndarray
    indices: np.ndarray
    scale: np.ndarray
    upper_bounds: np.ndarray


class IncrementalNeighborSearch:
    """A top-k search on one feature matrix that reuses the candidates of its last full search."""

    def __init__(self, n_samples: int, depth: int, is_balanced: bool) -> None:
        self._n_samples = n_samples
        self._depth = depth
        self._is_balanced = is_balanced
        self._candidates: _CandidateList | None = None
        self._last_squared_norms: np.ndarray | None = None

    def __sizeof__(self) -> int:
        """Return the maximum size in bytes, because a cache measures an entry only once."""
        return 4 * self._n_samples * (self._depth + _MAX_EXTRA_CANDIDATES + 2)

    def find_top_k(self, basis: np.ndarray) -> TopK:
        """Return the column indices and weights of each row's `depth` largest entries of |B Bᵀ|, for B = `basis`.

        The weights are balanced if `is_balanced` was set. A full search replaces the stored candidates.
        """
        rows = basis.astype(np.float32, order="C")
        squared_norms = np.einsum("ij,ij->j", basis, basis, dtype=float)
        candidates, last_squared_norms = self._candidates, self._last_squared_norms
        self._last_squared_norms = squared_norms
        if candidates is not None and _has_small_drift(candidates.squared_norms, squared_norms):
            top_k = self._rerank_candidates(rows, squared_norms, candidates, _MAX_UNVERIFIED_FRACTION)
            if top_k is not None:
                return top_k

        is_small_step = last_squared_norms is not None and _has_small_drift(last_squared_norms, squared_norms)
        extra_count = _MAX_EXTRA_CANDIDATES if is_small_step else _MIN_EXTRA_CANDIDATES
        indices, weights, scale = find_symmetric_top_k(rows, self._depth + extra_count, self._is_balanced)
        candidates = _CandidateList(squared_norms, indices.astype(np.int32), scale, weights[:, -1].copy())
        self._candidates = candidates
        top_k = self._rerank_candidates(rows, squared_norms, candidates, max_unverified_fraction=1)
        assert top_k is not None
        return top_k

    def _rerank_candidates(
        self, rows: np.ndarray, squared_norms: np.ndarray, candidates: _CandidateList, max_unverified_fraction: float
    ) -> TopK | None:
        """Return the exact top k, or None if more than `max_unverified_fraction` of the rows need a full search."""
        n, depth = len(rows), self._depth
        growth, deviations = _compute_column_scaling(candidates.squared_norms, squared_norms)
        # By Cauchy–Schwarz on the deviations from uniform scaling, |cᵢⱼ| ≤ growth × |previous cᵢⱼ| + driftᵢ driftⱼ.
        drift = np.sqrt(np.einsum("ij,ij,j->i", rows, rows, deviations.astype(np.float32)))

        def compute_block_magnitudes(block: slice) -> np.ndarray:
            return _compute_magnitudes(rows, np.arange(n)[block], candidates.indices[block])

        magnitudes = np.concatenate(_map_row_blocks(compute_block_magnitudes, n, _CANDIDATE_ROWS_PER_BLOCK))
        scale = old_scale = candidates.scale
        with np.errstate(all="ignore"):  # A NaN bound only leaves its row unverified.
            if self._is_balanced:
                maxima = magnitudes.max(axis=1)
                scale_limits = growth * candidates.upper_bounds / (maxima - drift * drift.max()).clip(0) - old_scale
                scale_limits = np.where(old_scale > 0, scale_limits, np.inf)
                scale = compute_balancing_scale(_compute_row_maxima(rows, maxima, old_scale, scale_limits))
            scale_growth = np.max(scale / old_scale, where=scale > 0, initial=0)
            upper_bounds = growth * scale_growth * candidates.upper_bounds + _compute_weight_bounds(drift, scale)

        columns, values = np.empty((n, depth), np.int32), np.empty((n, depth), np.float32)

        def rank_block(block: slice) -> None:
            indices = candidates.indices[block]
            weights = magnitudes[block] * (scale[block, None] + scale.take(indices))
            block_rows = np.arange(len(weights))[:, None]
            columns[block], values[block] = find_row_top_k_from_entries(
                block_rows, indices, weights, (len(weights), n), depth
            )

        _map_row_blocks(rank_block, n, _CANDIDATE_ROWS_PER_BLOCK)
        unverified = np.flatnonzero(~(values[:, -1] > upper_bounds))
        if len(unverified) > max_unverified_fraction * n:
            return None
        if len(unverified):
            columns[unverified], values[unverified] = _search_full_rows(rows, unverified, scale, depth)
        return columns, values


def create_incremental_search(
    left_vectors: np.ndarray, depth: int, is_balanced: bool
) -> IncrementalNeighborSearch | None:
    """Return an incremental search, or None if a full search would be as fast.

    That is the case if the shape of `left_vectors`, `depth` or the number of tied row norms is outside this module's
    limits. `left_vectors` is B without its column scaling, so the decision holds for any τ.
    """
    n, n_columns = left_vectors.shape
    if not _MIN_SAMPLES < n <= MAX_SYMMETRIC_SEARCH_SAMPLES or n_columns < _MIN_COLUMNS or depth > _MAX_DEPTH:
        return None
    squared_row_norms = np.einsum("ij,ij->i", left_vectors, left_vectors).astype(np.float32)
    _, tie_counts = np.unique(squared_row_norms, return_counts=True)
    if tie_counts @ tie_counts >= _MAX_TIES_PER_SAMPLE * n:
        return None
    return IncrementalNeighborSearch(n, depth, is_balanced)


def _compute_column_scaling(old_squared_norms: np.ndarray, squared_norms: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the median ratio of `squared_norms` to `old_squared_norms`, and each column's deviation from it.

    The deviations are relative, and include a margin for float32 rounding error.
    """
    with np.errstate(all="ignore"):
        growth = float(np.median(squared_norms / old_squared_norms))
        deviations = np.abs(1 - growth * old_squared_norms / squared_norms)
    return growth, deviations + _ROUNDING_ERROR_PER_COLUMN * len(squared_norms) * (2 + deviations)


def _has_small_drift(old_squared_norms: np.ndarray, squared_norms: np.ndarray) -> bool:
    _, deviations = _compute_column_scaling(old_squared_norms, squared_norms)
    return bool(deviations @ squared_norms < _MAX_DRIFT * squared_norms.sum())


def _compute_weight_bounds(norms: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return for each i an upper bound of normsᵢ normsⱼ (scaleᵢ + scaleⱼ) over all j."""
    return norms * (scale * norms.max() + (scale * norms).max())


def _compute_rounding_margins(rows: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return for each row the largest difference of two weights that another summation order could reverse."""
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return 2 * _ROUNDING_ERROR_PER_COLUMN * rows.shape[1] * _compute_weight_bounds(norms, scale)


def _compute_row_maxima(
    rows: np.ndarray, candidate_maxima: np.ndarray, old_scale: np.ndarray, scale_limits: np.ndarray
) -> np.ndarray:
    """Return maxⱼ |cᵢⱼ| for each i. Only a j with old_scaleⱼ ≤ scale_limitsᵢ can exceed candidate_maximaᵢ."""
    scale_order = np.argsort(old_scale)
    column_counts = np.searchsorted(old_scale[scale_order], scale_limits, side="right")
    samples = np.argsort(column_counts)[np.count_nonzero(column_counts == 0) :]
    sorted_rows = rows[scale_order[: column_counts.max()]]
    thresholds = candidate_maxima - _compute_rounding_margins(rows, np.full(len(rows), 0.5, np.float32))
    maxima = candidate_maxima.copy()

    def search_block(block: slice) -> None:
        queries = samples[block]
        estimates = rows[queries] @ sorted_rows[: column_counts[queries[-1]]].T
        np.abs(estimates, out=estimates)
        block_rows, ranks = split_flat_indices(
            np.flatnonzero(estimates >= thresholds[queries, None]), estimates.shape[1]
        )
        magnitudes = _compute_magnitudes(rows, queries[block_rows], scale_order[ranks, None])[:, 0]
        np.maximum.at(maxima, queries[block_rows], magnitudes)

    _map_row_blocks(search_block, len(samples), _FULL_ROWS_PER_BLOCK)
    return maxima


def _search_full_rows(rows: np.ndarray, samples: np.ndarray, scale: np.ndarray, depth: int) -> TopK:
    margins = _compute_rounding_margins(rows, scale)

    def search_block(block: slice) -> TopK:
        queries = samples[block]
        estimates = np.abs(rows[queries] @ rows.T) * (scale[queries, None] + scale)
        thresholds = find_row_top_k(estimates, depth)[1][:, -1] - margins[queries]
        block_rows, columns = split_flat_indices(np.flatnonzero(estimates >= thresholds[:, None]), len(rows))
        magnitudes = _compute_magnitudes(rows, queries[block_rows], columns[:, None])[:, 0]
        weights = magnitudes * (scale[queries[block_rows]] + scale[columns])
        return find_row_top_k_from_entries(block_rows, columns, weights, estimates.shape, depth)

    columns, values = zip(*_map_row_blocks(search_block, len(samples), _FULL_ROWS_PER_BLOCK), strict=True)
    return np.concatenate(columns), np.concatenate(values)


def _compute_magnitudes(rows: np.ndarray, samples: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return |cᵢⱼ| for each i in `samples` and each j in its row of `columns`, with a fixed summation order."""
    products = np.empty(columns.shape, np.float32)
    for block in make_row_slices(len(samples), _PAIRS_PER_BLOCK // columns.shape[1]):
        np.einsum("ijk,ik->ij", rows.take(columns[block], axis=0), rows[samples[block]], out=products[block])
    return np.abs(products, out=products)


def _map_row_blocks(function: Callable[[slice], object], n_rows: int, block_size: int) -> list:
    return map_blocks(function, make_row_slices(n_rows, block_size), SEARCH_TASK)
