"""Reader of MATLAB v4 files. SciPy parses them in pure Python, without trusting the declared sizes."""

import io
import struct

import numpy as np

from fssc.io import limits
from fssc.io.readers.arrays.variables import ArrayFile, NestedValue, build_coo_matrix
from fssc.io.sources.entries import FileEntry

_HEADER_BYTES = 20
# Six numeric types, each stored as a dense matrix, as text or as a sparse matrix.
_TYPE_CODES = {10 * numeric_type + storage for numeric_type in range(6) for storage in range(3)}
_MAX_NAME_LENGTH = 256


def is_mat4(entry: FileEntry) -> bool:
    """Return whether the first variable header has a valid type code, complex flag and name length.

    The format has no signature.
    """
    if not entry.header_bytes[_HEADER_BYTES : _HEADER_BYTES + 1].isalpha():
        return False
    for byte_order, code_offset in (("<", 0), (">", 1000)):
        code, _, _, is_complex, name_length = struct.unpack_from(byte_order + "5I", entry.header_bytes)
        if code - code_offset in _TYPE_CODES and is_complex <= 1 and 1 < name_length <= _MAX_NAME_LENGTH:
            return True
    return False


def read_mat4(entry: FileEntry) -> ArrayFile:
    import scipy.io

    budget = limits.SizeBudget(entry.name)
    tree: dict[str, NestedValue] = {}
    for name, value in scipy.io.loadmat(io.BytesIO(entry.read()), spmatrix=False).items():
        if not isinstance(value, np.ndarray):
            value = build_coo_matrix(value.shape, value.row, value.col, value.data)
        tree[name] = None if value.dtype.kind == "c" else value
    return ArrayFile(tree, budget, is_matlab=True)
