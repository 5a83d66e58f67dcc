"""Assembly of a sparse C from a solver that handles one block of columns at a time."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from fssc.utils.threads import make_row_slices, map_blocks

# A block's inner products with all samples should roughly fit in the CPU cache.
_PRODUCTS_PER_BLOCK, _BLOCK_SIZE_RANGE = 2**20, (64, 256)
_MIN_BLOCK_COUNT = 4


def solve_column_blocks(
    solve_block: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], n_samples: int, task: str
) -> sparse.csc_array:
    """Return the sparse C, assembled from parallel calls of `solve_block`, and report progress as `task`.

    `solve_block` maps sample indices to (supports, weights), two arrays with one row per sample.
    """

    def compute_columns(block: slice) -> sparse.csr_array:
        support, weights = solve_block(np.arange(block.start, block.stop))
        nonzero = np.nonzero(weights)
        return sparse.csr_array((weights[nonzero], (nonzero[0], support[nonzero])), shape=(len(support), n_samples))

    block_size = min(_PRODUCTS_PER_BLOCK // n_samples, math.ceil(n_samples / _MIN_BLOCK_COUNT))
    block_size = int(np.clip(block_size, *_BLOCK_SIZE_RANGE))
    return sparse.vstack(map_blocks(compute_columns, make_row_slices(n_samples, block_size), task), format="csr").T
