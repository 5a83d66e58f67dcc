"""Selection of each row's largest entries of a sparse matrix by one integer sort.

An entry's row index, value and column index are packed into a 64-bit key. Non-negative floats sort like their bit
patterns, so the keys order the entries by row and then by descending value. The values lose as many low bits as the row
and column indices together exceed 32 bits.
"""

import numpy as np

_VALUE_BITS = 31


class EntryKeyCodec:
    """The key layout for a matrix of the given `shape`, with non-negative float32 entries."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._n_rows = shape[0]
        row_bits, self._column_bits = ((size - 1).bit_length() for size in shape)
        self._lost_bits = max(row_bits + self._column_bits - 32, 0)
        self._value_bits = _VALUE_BITS - self._lost_bits
        self._value_mask = (1 << self._value_bits) - 1

    def encode_entries(self, rows: np.ndarray, columns: np.ndarray | int, values: np.ndarray) -> np.ndarray:
        """Return the keys, with the shape of `values`. `rows` and `columns` are broadcast to that shape."""
        keys = np.subtract(self._value_mask, values.view(np.int32) >> self._lost_bits, dtype=np.int64)
        keys |= np.left_shift(rows, self._value_bits, dtype=np.int64)
        keys <<= self._column_bits
        keys |= columns
        return keys

    def decode_top_k(self, keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Sort `keys` in place, and return the columns and values of each row's `count` largest entries.

        Each row needs at least `count` entries. If `keys` is 2-D, each of its rows must hold one row of the matrix.
        """
        keys.sort()
        keys = keys.ravel()
        row_starts = np.searchsorted(keys, np.arange(self._n_rows) << (self._value_bits + self._column_bits))
        top_keys = keys.take(row_starts[:, None] + np.arange(count))
        columns = top_keys & ((1 << self._column_bits) - 1)
        top_keys >>= self._column_bits
        values = (~top_keys.astype(np.int32) & self._value_mask) << self._lost_bits
        return columns, values.view(np.float32)


def find_row_top_k_from_entries(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, shape: tuple[int, ...], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the column indices and values of each row's `count` largest entries, in descending order.

    The entries are in coordinate format, with the requirements of `EntryKeyCodec`.
    """
    codec = EntryKeyCodec(shape)
    return codec.decode_top_k(codec.encode_entries(rows, columns, values), count)
