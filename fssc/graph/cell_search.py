"""Nearest-neighbor search over all rows, or over the members of given cells.

The similarity is non-negative: |cosine| for rows of unit length if `use_cosine`, and otherwise 2 / distance².
"""

import numpy as np

from fssc.graph.blockwise_search import find_row_top_k, split_flat_indices
from fssc.graph.entry_keys import EntryKeyCodec
from fssc.utils.threads import make_row_slices, map_blocks

_PAIRS_PER_BLOCK, _MIN_QUERIES_PER_BLOCK = 100_000, 256
_TASK_COUNT, _QUERIES_PER_TASK_RANGE = 32, (4096, 32_768)


def search_all_rows(
    queries: np.ndarray, rows: np.ndarray, count: int, use_cosine: bool, task: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices and similarities of each query's `count` nearest rows, the nearest first."""

    def search_block(block: slice) -> tuple[np.ndarray, np.ndarray]:
        indices, similarities = find_row_top_k(_compute_similarities(queries[block], rows, use_cosine), count)
        return indices.astype(np.int32), similarities

    blocks = make_row_slices(len(queries), max(_MIN_QUERIES_PER_BLOCK, _PAIRS_PER_BLOCK // len(rows)))
    indices, similarities = zip(*map_blocks(search_block, blocks, task), strict=True)
    return np.concatenate(indices), np.concatenate(similarities)


def search_cells(
    queries: np.ndarray,
    probed_cells: np.ndarray,
    rows: np.ndarray,
    row_cells: np.ndarray,
    count: int,
    use_cosine: bool,
    task: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Find each query's `count` nearest rows among the members of the cells that it probes.

    Parameters
    ----------
    queries : float32 ndarray of shape (n_queries, n_features)
    probed_cells : ndarray of shape (n_queries, n_probes)
        The nearest cell comes first. The search is fastest if nearby cells have nearby indices.
    rows : float32 ndarray of shape (n_rows, n_features)
    row_cells : ndarray of shape (n_rows,)
        The cell of each row.
    count : int
    use_cosine : bool
    task : str
        The name under which progress is reported.

    Returns
    -------
    indices : ndarray of shape (n_queries, count)
        The nearest first, and -1 where the probed cells have too few members.
    similarities : ndarray of shape (n_queries, count)
    """
    row_order = np.argsort(row_cells, kind="stable")
    sorted_rows = rows.take(row_order, axis=0)
    cell_starts = np.searchsorted(row_cells[row_order], np.arange(probed_cells.max() + 2))
    original_indices = np.append(row_order, -1).astype(np.int32)
    indices = np.empty((len(queries), count), np.int32)
    similarities = np.empty((len(queries), count), np.float32)

    def search_batch(batch: np.ndarray) -> None:
        positions, similarities[batch] = _search_sorted_rows(
            queries.take(batch, axis=0), probed_cells[batch], sorted_rows, cell_starts, count, use_cosine
        )
        indices[batch] = original_indices.take(positions)

    # A batch makes one matrix product for each cell that it probes, so more cells need larger batches.
    batch_size = int(np.clip(len(queries) // _TASK_COUNT, *_QUERIES_PER_TASK_RANGE))
    query_order = np.argsort(probed_cells[:, 0], kind="stable")
    map_blocks(search_batch, [query_order[block] for block in make_row_slices(len(queries), batch_size)], task)
    return indices, similarities


def _search_sorted_rows(
    queries: np.ndarray,
    probed_cells: np.ndarray,
    rows: np.ndarray,
    cell_starts: np.ndarray,
    count: int,
    use_cosine: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Compute `search_cells` for `rows` that are sorted by cell. A missing neighbor has the index `len(rows)`.

    A query's nearest cell sets a lower bound on its `count`-th similarity, which few members of its other cells exceed.
    """
    thresholds = np.full(len(queries), -1, np.float32)
    codec = EntryKeyCodec((len(queries), len(rows) + 1))
    keys = []
    for probes in (probed_cells[:, :1], probed_cells[:, 1:]):
        for cell, cell_queries in _group_queries_by_cell(probes):
            start, size = cell_starts[cell], cell_starts[cell + 1] - cell_starts[cell]
            for block in make_row_slices(len(cell_queries) if size else 0, 1 + _PAIRS_PER_BLOCK // max(size, 1)):
                block_queries = cell_queries[block]
                scores = _compute_similarities(
                    queries.take(block_queries, axis=0), rows[start : start + size], use_cosine
                )
                selected, thresholds[block_queries] = _select_entries(scores, thresholds[block_queries], count)
                query_positions, members = split_flat_indices(selected, size)
                keys.append(
                    codec.encode_entries(block_queries.take(query_positions), members + start, scores.take(selected))
                )
    padded_queries = np.flatnonzero(thresholds < 0).repeat(count)
    keys.append(codec.encode_entries(padded_queries, len(rows), np.zeros_like(padded_queries, np.float32)))
    return codec.decode_top_k(np.concatenate(keys), count)


def _group_queries_by_cell(probed_cells: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Return each distinct value of `probed_cells` with the indices of the rows that contain it."""
    order = np.argsort(probed_cells, axis=None)
    cells, starts = np.unique(probed_cells.take(order), return_index=True)
    return list(zip(cells.tolist(), np.split(order // max(probed_cells.shape[1], 1), starts)[1:], strict=True))


def _select_entries(scores: np.ndarray, thresholds: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of the entries above their row's threshold, and the thresholds.

    If those are more than `count` per row on average, return each row's `count` largest entries instead, and raise the
    thresholds to the smallest of them.
    """
    is_above = scores > thresholds[:, None]
    if np.count_nonzero(is_above) <= count * len(scores):
        return np.flatnonzero(is_above), thresholds
    # Partitioning the values is much faster than partitioning their indices, which only ties at the minimum require.
    minima = np.partition(scores, -count, axis=1)[:, -count]
    selected = np.flatnonzero(scores >= minima[:, None])
    if len(selected) > count * len(scores):
        row_starts = scores.shape[1] * np.arange(len(scores))[:, None]
        selected = (np.argpartition(scores, -count, axis=1)[:, -count:] + row_starts).ravel()
    return selected, np.maximum(thresholds, minima)


def _compute_similarities(queries: np.ndarray, rows: np.ndarray, use_cosine: bool) -> np.ndarray:
    products = queries @ rows.T
    if use_cosine:
        return np.abs(products, out=products)
    half_distances = np.subtract(np.vecdot(rows, rows) / 2, products, out=products)
    half_distances += np.vecdot(queries, queries)[:, None] / 2
    np.maximum(half_distances, np.finfo(np.float32).tiny, out=half_distances)
    return np.divide(1, half_distances, out=half_distances)
