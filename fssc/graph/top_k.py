"""Steps 2 and 3 of the paper's Algorithm 3: keep the k largest entries of each column, and add the transpose.

There are two rankings:

``paper``     ranks the entries of |C|.
``balanced``  first divides each column of |C| by its maximum and adds the transpose, so that a sample with small
              coefficients, such as a dark face, gets edges as strong as any other sample's.

In both, the diagonal entry counts toward k like any other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fssc.graph.approximate_search import search_approximate_neighbors
from fssc.graph.blockwise_search import (
    SEARCH_TASK,
    compute_balancing_scale,
    compute_column_maxima,
    find_row_top_k,
    make_column_blocks,
)
from fssc.graph.coefficients import Coefficients, LowRankCoefficients, SparseCoefficients
from fssc.graph.entry_keys import find_row_top_k_from_entries
from fssc.graph.incremental_search import IncrementalNeighborSearch
from fssc.graph.symmetric_search import MAX_SYMMETRIC_SEARCH_SAMPLES, find_symmetric_top_k
from fssc.utils.linalg import normalize_rows
from fssc.utils.threads import make_row_slices, map_blocks

_MIN_SEARCH_DEPTH = 20
# The approximate search ranks by angle, not by weight, so it gets extra candidates: budget / n_samples, within a range.
_EXTRA_CANDIDATE_BUDGET, _EXTRA_CANDIDATE_RANGE = 1_000_000, (4, 100)
# A weight below this fraction of its column's maximum is float32 rounding error.
_MIN_RELATIVE_WEIGHT = 1e-6
_ROWS_PER_BLOCK = 4096


@dataclass(frozen=True)
class Neighbors:
    """Each sample's neighbors by descending weight. Both arrays have shape (n_samples, depth)."""

    indices: np.ndarray
    weights: np.ndarray


def compute_search_depth(k: int) -> int:
    """Return the number of neighbors to store: the smallest 20 × 2ⁱ ≥ k, so that most values of k share a search."""
    depth = _MIN_SEARCH_DEPTH
    while depth < k:
        depth *= 2
    return depth


def find_neighbors(coefficients: Coefficients, ranking: str, depth: int) -> Neighbors:
    """Find the largest entries of each column exactly, one block of columns at a time.

    Parameters
    ----------
    coefficients : Coefficients
    ranking : {"balanced", "paper"}
    depth : int
        The number of entries per column.

    Returns
    -------
    Neighbors
    """
    coefficients = coefficients.as_float32()
    n_samples, is_balanced = coefficients.n_samples, ranking == "balanced"
    if (
        isinstance(coefficients, LowRankCoefficients)
        and coefficients.right is None
        and not coefficients.has_zero_diagonal
        and n_samples <= MAX_SYMMETRIC_SEARCH_SAMPLES
    ):
        return _build_neighbors([find_symmetric_top_k(coefficients.left, depth, is_balanced)[:2]])
    if isinstance(coefficients, SparseCoefficients):
        return _find_sparse_neighbors(abs(coefficients.columns_as_rows), is_balanced, depth)
    transposed = coefficients.transposed
    scale = compute_balancing_scale(compute_column_maxima(coefficients)) if is_balanced else None

    def search_block(columns: slice) -> tuple[np.ndarray, np.ndarray]:
        weights = coefficients.compute_abs_columns(columns)
        if scale is not None:
            weights = weights * scale[columns, None] + transposed.compute_abs_columns(columns) * scale
        return find_row_top_k(weights, depth)

    return _build_neighbors(map_blocks(search_block, make_column_blocks(n_samples), SEARCH_TASK))


def find_neighbors_incrementally(coefficients: LowRankCoefficients, search: IncrementalNeighborSearch) -> Neighbors:
    """Compute `find_neighbors` for coefficients that differ only in τ from the last ones that `search` received."""
    return _build_neighbors([search.find_top_k(coefficients.left)])


def _find_sparse_neighbors(columns_as_rows: sparse.csr_array, is_balanced: bool, depth: int) -> Neighbors:
    """Compute `find_neighbors` from a sparse |C|ᵀ, in time that depends on its entry count instead of n²."""
    matrix = columns_as_rows
    if is_balanced:
        matrix = sparse.diags_array(compute_balancing_scale(matrix.max(axis=1).toarray().ravel())) @ matrix
        matrix = (matrix + matrix.T).tocsr()
    n_samples = matrix.shape[0]
    depth = min(depth, n_samples)

    def search_block(block: slice) -> tuple[np.ndarray, np.ndarray]:
        entries = matrix[block].tocoo()
        # Self-loops of weight zero fill the rows that have too few entries.
        padding = np.arange(entries.shape[0]).repeat(depth)
        rows, columns = np.append(entries.row, padding), np.append(entries.col, padding + block.start)
        weights = np.pad(entries.data.astype(np.float32), (0, len(padding)))
        return find_row_top_k_from_entries(rows, columns, weights, entries.shape, depth)

    return _build_neighbors(map_blocks(search_block, make_row_slices(n_samples, _ROWS_PER_BLOCK), SEARCH_TASK))


def find_neighbors_approximately(coefficients: LowRankCoefficients, ranking: str, depth: int, seed: int) -> Neighbors:
    """Compute `find_neighbors` among the candidates from an approximate cosine search on `coefficients.left`."""
    coefficients = coefficients.as_float32()
    n, left = coefficients.n_samples, coefficients.left
    right = left if coefficients.right is None else coefficients.right
    candidate_count = min(depth + int(np.clip(_EXTRA_CANDIDATE_BUDGET // n, *_EXTRA_CANDIDATE_RANGE)), n)
    candidates, cosines = search_approximate_neighbors(normalize_rows(left), candidate_count, seed, use_cosine=True)
    # Each row of `right` is a multiple of the same row of `left`, so one cosine gives both cᵢⱼ and cⱼᵢ.
    left_norms, right_norms = (np.sqrt(np.einsum("ij,ij->i", rows, rows)) for rows in (left, right))
    blocks = make_row_slices(n, _ROWS_PER_BLOCK)

    def compute_block_magnitudes(block: slice) -> np.ndarray:
        """Return |C| for the block's candidates, after including each sample itself, in place."""
        indices, block_cosines, samples = candidates[block], cosines[block], np.arange(block.start, block.stop)
        # Duplicates can displace a sample from its own candidates.
        lacks_self = ~(indices == samples[:, None]).any(axis=1)
        indices[lacks_self, -1], block_cosines[lacks_self, -1] = samples[lacks_self], 1
        if coefficients.has_zero_diagonal:
            block_cosines[indices == samples[:, None]] = 0
        np.maximum(indices, 0, out=indices)  # A missing candidate has the index -1 and the cosine 0.
        return block_cosines * left_norms.take(indices) * right_norms[block, None]

    magnitudes = map_blocks(compute_block_magnitudes, blocks)
    scale = compute_balancing_scale(np.concatenate([block.max(axis=1) for block in magnitudes]))
    scaled_right_norms = right_norms * scale

    def rank_block(block_index: int) -> tuple[np.ndarray, np.ndarray]:
        block, weights = blocks[block_index], magnitudes[block_index]
        indices = candidates[block]
        if ranking == "balanced":
            transposed_weights = cosines[block] * left_norms[block, None] * scaled_right_norms.take(indices)
            weights = weights * scale[block, None] + transposed_weights
        block_rows = np.arange(len(weights))[:, None]
        return find_row_top_k_from_entries(block_rows, indices, weights, (len(weights), n), min(depth, n))

    return _build_neighbors(map_blocks(rank_block, range(len(blocks)), "Weighing neighbours"))


def _build_neighbors(blocks: list[tuple[np.ndarray, np.ndarray]]) -> Neighbors:
    """Concatenate (indices, weights) blocks, zeroing weights below `_MIN_RELATIVE_WEIGHT` × their row's maximum."""
    index_blocks, weight_blocks = zip(*blocks, strict=True)
    indices, weights = np.concatenate(index_blocks, dtype=np.int32), np.concatenate(weight_blocks)
    weights[weights < _MIN_RELATIVE_WEIGHT * weights[:, :1]] = 0
    return Neighbors(indices, weights)


def sparsify_top_k(neighbors: Neighbors, k: int) -> sparse.csr_array:
    """Return W = Ĉ + Ĉᵀ, where Ĉ holds the k largest weights of each sample."""
    n, depth = neighbors.indices.shape
    k = min(k, depth)
    row_starts = np.arange(0, n * k + 1, k, dtype=np.int32)
    top_k = sparse.csr_array(
        (neighbors.weights[:, :k].astype(float).ravel(), neighbors.indices[:, :k].flatten(), row_starts), shape=(n, n)
    )
    top_k.sort_indices()
    return (top_k + top_k.T).tocsr()
