"""Reader of MATLAB v7.3 and other HDF5 files. It uses a subprocess, since damaged files can crash or hang libhdf5."""

import io
import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from fssc.errors import FsscError, format_install_hint
from fssc.io import limits
from fssc.io.readers.arrays.variables import (
    ArrayFile,
    CellArray,
    NestedValue,
    build_coo_from_csc,
    decode_char_matrix,
)
from fssc.io.sources.entries import FileEntry
from fssc.utils.child_process import run_script_in_subprocess

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_USER_BLOCK_SIZES = (0, *(2**power for power in range(9, 25)))
_WORKER_SCRIPT = Path(__file__).with_name("hdf5_worker.py")
BASE_TIMEOUT_SECONDS = 20.0
_TIMEOUT_SECONDS_PER_MEGABYTE = 2.0


def is_hdf5(entry: FileEntry) -> bool:
    """Return whether the HDF5 signature follows the user block, whose size is 0 or a power of two."""
    with entry.open() as stream:
        for offset in (size for size in _USER_BLOCK_SIZES if size < entry.size):
            stream.seek(offset)
            if stream.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
    return False


def read_hdf5(entry: FileEntry) -> ArrayFile:
    """Parse an HDF5 file in a subprocess. Raise `FsscError` if h5py is missing or the subprocess times out.

    The timeout is `BASE_TIMEOUT_SECONDS` plus `_TIMEOUT_SECONDS_PER_MEGABYTE` for each megabyte of `entry`.
    """
    if find_spec("h5py") is None:
        raise FsscError(
            f"{entry.name} is an HDF5 or MATLAB v7.3 file, which needs h5py. {format_install_hint('h5py')} "
            "A MATLAB file that was saved with -v7 opens without it."
        )
    arguments = [str(limit) for limit in (limits.MAX_UNPACKED_BYTES, limits.MAX_ELEMENTS, limits.MAX_NESTING_DEPTH)]
    timeout_seconds = BASE_TIMEOUT_SECONDS + _TIMEOUT_SECONDS_PER_MEGABYTE * entry.size / 2**20
    environment = {"HDF5_PLUGIN_PRELOAD": "::"}  # Disables the loading of filter plugins.
    try:
        output = run_script_in_subprocess(
            _WORKER_SCRIPT, arguments, io.BytesIO(entry.read()), timeout_seconds, environment
        )
    except TimeoutError:
        raise FsscError(
            f"Reading {entry.name} timed out after {timeout_seconds:.0f} s, so it may be damaged. "
            "Save it again, in MATLAB with -v7."
        ) from None
    stream = io.BytesIO(output)
    manifest = json.loads(stream.readline())
    budget = limits.SizeBudget(entry.name)
    budget.consume_bytes(manifest["total_bytes"])
    arrays = [
        np.lib.format.read_array(stream, allow_pickle=False, max_header_size=2**24)
        for _ in range(manifest["array_count"])
    ]

    def build_value(node: Any) -> NestedValue:
        match node:
            case ["array", index]:
                return arrays[index]
            case ["records", index]:
                return {field: arrays[index][field] for field in arrays[index].dtype.names}
            case ["unsupported_filter"]:
                raise FsscError(
                    f"{entry.name} is compressed by an HDF5 plug-in such as Blosc. Save it again with gzip."
                )
            case ["text", index]:
                return decode_char_matrix(arrays[index])
            case ["sparse", n_rows, *csc_indices]:
                return build_coo_from_csc(n_rows, *(arrays[index] for index in csc_indices))
            case ["cell", n_rows, items]:
                return CellArray(map(build_value, items), n_rows)
            case ["struct", members]:
                return {name: build_value(member) for name, member in members.items()}
        return None

    return ArrayFile({"": build_value(manifest["tree"])}, budget, is_matlab=entry.header_bytes.startswith(b"MATLAB"))
