"""Selection of the largest entries of a matrix that is computed one block at a time."""

import numpy as np

from fssc.graph.coefficients import Coefficients
from fssc.graph.entry_keys import find_row_top_k_from_entries
from fssc.utils.threads import make_row_slices, map_blocks

SEARCH_TASK = "Finding neighbours"

_MIN_BLOCK_COLUMNS, _MAX_BLOCK_COLUMNS = 16, 320
_MAX_BLOCK_ENTRIES = 8_000_000
_MAX_SINGLE_BLOCK_SAMPLES = 600
_GROUPS_PER_SELECTED_ENTRY = 5
_FIRST_PASS_WIDTH_FACTOR = 6
_MAX_CANDIDATES_PER_SELECTED_ENTRY = 4
_MAX_REPEATED_ARGMAX_COUNT = 4


def make_column_blocks(n_samples: int) -> list[slice]:
    """Split the columns of an n_samples × n_samples matrix into blocks of bounded memory."""
    if n_samples <= _MAX_SINGLE_BLOCK_SAMPLES:
        return make_row_slices(n_samples, n_samples)
    return make_row_slices(n_samples, max(_MIN_BLOCK_COLUMNS, min(_MAX_BLOCK_COLUMNS, _MAX_BLOCK_ENTRIES // n_samples)))


def compute_column_maxima(coefficients: Coefficients) -> np.ndarray:
    """Return the largest entry of each column of |C|."""
    blocks = make_column_blocks(coefficients.n_samples)
    maxima = map_blocks(lambda block: coefficients.compute_abs_columns(block).max(axis=1), blocks, "Scaling")
    return np.concatenate(maxima)


def compute_balancing_scale(maxima: np.ndarray) -> np.ndarray:
    """Return 1 / maxima, or 0 where a maximum is zero or denormal in float32."""
    return 1 / np.where(maxima > np.finfo(np.float32).tiny, maxima, np.inf)


def find_row_top_k(block: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the column indices and the values of each row's `count` largest entries, in descending order.

    The entries of `block` must be finite floats.
    """
    count = min(count, block.shape[1])
    if count <= _MAX_REPEATED_ARGMAX_COUNT:
        return _find_repeated_argmax(block, count)
    flat_indices = _find_candidate_entries(block, count)
    if flat_indices is not None:
        rows, columns = split_flat_indices(flat_indices, block.shape[1])
        return find_row_top_k_from_entries(rows, columns, block.ravel().take(flat_indices), block.shape, count)
    rows = np.arange(len(block))[:, None]
    columns = np.argpartition(block, -count, axis=1)[:, -count:]
    columns = columns[rows, np.argsort(-block[rows, columns], axis=1)]
    return columns, block[rows, columns]


def _find_repeated_argmax(block: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Compute `find_row_top_k` for a small `count`, by removing each row's maximum `count` times."""
    remaining = block.copy() if count > 1 else block
    rows = np.arange(len(block))
    columns = [remaining.argmax(axis=1)]
    for _ in range(count - 1):
        remaining[rows, columns[-1]] = -np.inf
        columns.append(remaining.argmax(axis=1))
    top_columns = np.stack(columns, axis=1)
    return top_columns, block[rows[:, None], top_columns]


def _find_candidate_entries(block: np.ndarray, count: int) -> np.ndarray | None:
    """Return the flat indices of a superset of each row's `count` largest entries, or None.

    Each row is split into groups, and its threshold is the `count`-th largest group maximum. Return None if `block` is
    not float32, has 2³⁰ or more entries or is too narrow for groups of 2, if a threshold is not positive, or if the
    superset exceeds `_MAX_CANDIDATES_PER_SELECTED_ENTRY` × `count` entries per row on average.
    """
    n_rows, width = block.shape
    group_size = width // (_GROUPS_PER_SELECTED_ENTRY * count)
    if group_size < 2 or block.dtype != np.float32 or n_rows * width >= 2**30:
        return None
    n_groups = width // group_size
    maxima = block
    if group_size > 2 * _FIRST_PASS_WIDTH_FACTOR:
        # Long contiguous segments are compared much faster than short ones, so a wide block is reduced in two passes.
        segment_count = group_size // _FIRST_PASS_WIDTH_FACTOR
        maxima = _compute_segment_maxima(block, segment_count, _FIRST_PASS_WIDTH_FACTOR * n_groups)
    maxima = _compute_segment_maxima(maxima, maxima.shape[1] // n_groups, n_groups)
    maxima.partition(n_groups - count, axis=1)
    thresholds = maxima[:, n_groups - count, None]
    if not thresholds.min() > 0:
        return None
    flat_indices = np.flatnonzero(block >= thresholds)
    return flat_indices if len(flat_indices) <= _MAX_CANDIDATES_PER_SELECTED_ENTRY * count * n_rows else None


def _compute_segment_maxima(block: np.ndarray, segment_count: int, width: int) -> np.ndarray:
    """Return the elementwise maximum of the first `segment_count` segments of `width` columns."""
    return block[:, : segment_count * width].reshape(len(block), segment_count, width).max(axis=1)


def split_flat_indices(flat_indices: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and column indices. Unlike `np.divmod`, floor division by a scalar is vectorized."""
    rows = flat_indices // width
    return rows, flat_indices - rows * width
