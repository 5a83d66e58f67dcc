"""The exact top-k search for C = B Bᵀ, which computes only one triangle of C.

By Cauchy–Schwarz, |cᵢⱼ| can exceed cᵢᵢ only if row j of B is longer than row i. With the rows sorted by descending
norm, the entries up to the diagonal therefore include each row's maximum. Each product is computed once, and serves
for the balancing scale and for the neighbors of both samples.
"""

import threading

import numpy as np

from fssc.graph.blockwise_search import (
    SEARCH_TASK,
    compute_balancing_scale,
    find_row_top_k,
    make_column_blocks,
    split_flat_indices,
)
from fssc.graph.entry_keys import EntryKeyCodec
from fssc.utils.threads import make_row_slices, map_blocks

# A row index, a column index and a weight must fit in one 64-bit sort key without rounding.
MAX_SYMMETRIC_SEARCH_SAMPLES = 2**16
# The scale factors for this many rows stay in the CPU cache.
_ROWS_PER_SCALING_STEP = 32


def find_symmetric_top_k(rows: np.ndarray, depth: int, is_balanced: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the `depth` largest weights |cᵢⱼ|(sᵢ + sⱼ) in each row of C = rows · rowsᵀ.

    Returns
    -------
    indices, weights : ndarray of shape (n_samples, depth)
        In descending order of weight.
    scale : ndarray of shape (n_samples,)
        s, which is 1 / maxⱼ |cᵢⱼ| if `is_balanced`, and otherwise ½.
    """
    n = len(rows)
    order = np.argsort(-np.einsum("ij,ij->i", rows, rows), kind="stable")
    rows = rows[order]
    depth = min(depth, n)
    blocks = make_row_slices(n, max(make_column_blocks(n)[0].stop, depth))
    # Allocating memory costs a third as much as the product that fills it, so each thread reuses a buffer.
    thread_state = threading.local()
    scale, thresholds = np.full((2, n), 0.5, dtype=np.float32)
    scale_events = [threading.Event() for _ in blocks]
    threshold_events = [threading.Event() for _ in blocks]
    codec = EntryKeyCodec((n, n))

    def wait_for_earlier_blocks(events: list[threading.Event], block_index: int) -> None:
        """Wait until all earlier blocks have set their event, then set this block's."""
        if block_index:
            events[block_index - 1].wait()
        events[block_index].set()

    def search_block(block_index: int) -> np.ndarray:
        """Return the keys of this block's candidates."""
        block = blocks[block_index]
        start, stop = block.start, block.stop
        try:
            if not hasattr(thread_state, "buffer"):
                thread_state.buffer = np.empty(blocks[0].stop * n, np.float32)
            weights = thread_state.buffer[: (stop - start) * stop].reshape(-1, stop)
            np.matmul(rows[block], rows[:stop].T, out=weights)
            np.abs(weights, out=weights)
            if is_balanced:
                scale[block] = compute_balancing_scale(weights.max(axis=1))
                wait_for_earlier_blocks(scale_events, block_index)
                for chunk in make_row_slices(len(weights), _ROWS_PER_SCALING_STEP):
                    weights[chunk] *= scale[block][chunk, None] + scale[:stop]
            top_columns, top_weights = find_row_top_k(weights, depth)
            thresholds[block] = top_weights[:, -1]
            wait_for_earlier_blocks(threshold_events, block_index)
        finally:
            scale_events[block_index].set()
            threshold_events[block_index].set()
        # An entry is also a candidate for the earlier sample if it exceeds that sample's smallest selected weight.
        flat_indices = np.flatnonzero(weights[:, :start] > thresholds[:start])
        block_rows, earlier_samples = split_flat_indices(flat_indices, max(start, 1))
        earlier_weights = weights.take(block_rows * stop + earlier_samples)
        return np.append(
            codec.encode_entries(order[block, None], order.take(top_columns), top_weights),
            codec.encode_entries(order.take(earlier_samples), order[block].take(block_rows), earlier_weights),
        )

    keys = np.concatenate(map_blocks(search_block, range(len(blocks)), SEARCH_TASK))
    return *codec.decode_top_k(keys, depth), scale[np.argsort(order)]
