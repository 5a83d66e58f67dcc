"""Reader of MNIST's idx format: two zero bytes, a type code, the number of axes, their lengths, and the values."""

import math
import re
import struct
from collections.abc import Sequence

import numpy as np

from fssc.io import limits
from fssc.io.readers.arrays.variables import ArrayFile
from fssc.io.sources.entries import FileEntry

_DTYPES_BY_CODE = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}


def is_idx(entry: FileEntry) -> bool:
    header = entry.header_bytes
    # UTF-32 text also starts with zero bytes, but its third byte is no valid type code.
    return len(header) > 8 and header[:2] == b"\0\0" and header[2] in _DTYPES_BY_CODE and 1 <= header[3] <= 4


def read_idx(entry: FileEntry) -> ArrayFile:
    """Parse an idx file to one variable, which is named labels, data or images by its number of axes."""
    dtype = np.dtype(_DTYPES_BY_CODE[entry.header_bytes[2]])
    n_axes = entry.header_bytes[3]
    shape = struct.unpack_from(f">{n_axes}I", entry.header_bytes, 4)
    limits.check_bytes(math.prod(shape) * dtype.itemsize, entry.name)
    values = np.frombuffer(entry.read(), dtype, offset=4 + 4 * n_axes)
    if values.size != math.prod(shape):
        raise ValueError("its size differs from the size in its header")
    name = {1: "labels", 2: "data"}.get(n_axes, "images")
    return ArrayFile({name: values.reshape(shape)}, limits.SizeBudget(entry.name))


def _normalize_file_name(entry: FileEntry) -> str:
    """Return the lowercase letters and digits of the file name, without a compression suffix."""
    return re.sub(r"[^a-z0-9]", "", re.sub(r"\.(gz|bz2|xz)$", "", entry.path.name.casefold()))


def is_idx_labels(entry: FileEntry) -> bool:
    return "labelsidx" in _normalize_file_name(entry)


def find_idx_label_file(data_file: FileEntry, siblings: Sequence[FileEntry]) -> FileEntry | None:
    """Return the label file of `data_file` among `siblings`, ignoring compression suffixes, or None.

    For example, ``t10k-labels-idx1-ubyte`` is the label file of ``t10k-images-idx3-ubyte``.
    """
    prefix = _normalize_file_name(data_file).rpartition("images")[0] + "labels"
    return next(
        (entry for entry in siblings if _normalize_file_name(entry).startswith(prefix) and entry is not data_file), None
    )
