"""Identification of equal rows in a large matrix."""

import numpy as np

from fssc.utils.threads import make_row_slices

_VALUES_PER_BLOCK = 1_000_000


def assign_unique_row_ids(rows: np.ndarray) -> np.ndarray:
    """Return an id for each row of a 2-D array, such that two ids are equal if and only if the rows are.

    Sorting long rows is slow, so they are sorted by a 64-bit hash and compared only where the hashes are equal.

    >>> row_ids = assign_unique_row_ids(np.array([[1, 2], [2, 1], [1, 2]]))
    >>> bool(row_ids[0] == row_ids[2] != row_ids[1])
    True
    """
    blocks = make_row_slices(len(rows), max(1, _VALUES_PER_BLOCK // rows.shape[1]))
    hashes = np.concatenate([_hash_rows(_to_bit_patterns(rows[block])) for block in blocks])
    _, first_indices, row_ids = np.unique(hashes, return_index=True, return_inverse=True)

    repeated_indices = np.flatnonzero(first_indices[row_ids] != np.arange(len(rows)))
    is_collision = np.zeros(len(rows), dtype=bool)
    for block in blocks:
        indices = repeated_indices[block]
        first_rows = rows[first_indices[row_ids[indices]]]
        is_collision[indices] = (_to_bit_patterns(rows[indices]) != _to_bit_patterns(first_rows)).any(axis=1)
    if is_collision.any():
        collision_ids = np.unique(_to_bit_patterns(rows[is_collision]), axis=0, return_inverse=True)[1]
        row_ids[is_collision] = len(first_indices) + collision_ids.ravel()
    return row_ids


def _to_bit_patterns(rows: np.ndarray) -> np.ndarray:
    """Return the float64 bit patterns of `rows` as uint64. Adding 0.0 first turns -0.0 into 0.0."""
    return np.add(rows, 0.0, dtype=float, order="C").view(np.uint64)


def _hash_rows(bit_patterns: np.ndarray) -> np.ndarray:
    odd_multipliers = np.random.default_rng(0).integers(2**63, size=bit_patterns.shape[1], dtype=np.uint64) * 2 + 1
    # Round numbers have only high bits set, which the multiplication would overflow, so they are also shifted down.
    return (bit_patterns ^ (bit_patterns >> np.uint64(32))) @ odd_multipliers
