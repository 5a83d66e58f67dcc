"""Read ENVI cubes, which consist of a text header and a raw binary data file."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.readers.images.nodata import mask_nodata
from fssc.io.sources import archives
from fssc.io.sources.entries import FileEntry

_DTYPE_BY_CODE = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_AXES_BY_INTERLEAVE = {
    "bsq": ("bands", "lines", "samples"),
    "bil": ("lines", "bands", "samples"),
    "bip": ("lines", "samples", "bands"),
}
_DATA_FILE_SUFFIXES = ("", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".cube", ".envi", ".hyspex", ".sli")
_MAX_HEADER_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class EnviEntry(FileEntry):
    """An ENVI header paired with its data file. `open` reads the header, and `size` is the sum of both sizes."""

    data_file: FileEntry

    @property
    def constituent_files(self) -> tuple[FileEntry, ...]:
        return self, self.data_file


def is_envi_header(entry: FileEntry) -> bool:
    return bool(re.match(rb"(\xef\xbb\xbf)?\s*ENVI[ \t]*[\r\n]", entry.header_bytes))


def join_envi_files(entries: Sequence[FileEntry]) -> list[FileEntry]:
    """Return `entries` with each header, such as ``scene.hdr``, and its data file merged into one `EnviEntry`."""
    headers = [entry for entry in entries if entry.suffix == ".hdr" and not isinstance(entry, EnviEntry)]
    entry_by_name = {entry.name.casefold(): entry for entry in entries} if headers else {}
    merged_by_header = {}
    for header in headers:
        candidate_names = (header.name[:-4].casefold() + suffix for suffix in _DATA_FILE_SUFFIXES)
        data_file = next((entry_by_name[name] for name in candidate_names if name in entry_by_name), None)
        if data_file and not header.is_system_file and is_envi_header(header) and _has_raw_data_file(header):
            merged_by_header[header] = EnviEntry(
                header.name, header.size + data_file.size, header.open, data_file, disk_path=header.disk_path
            )
    merged_data_files = {merged_entry.data_file for merged_entry in merged_by_header.values()}
    return [merged_by_header.get(entry, entry) for entry in entries if entry not in merged_data_files]


def _has_raw_data_file(header: FileEntry) -> bool:
    """Return whether the "file type" in `header` is not TIFF, for which ENVI also writes headers."""
    return not re.search(rb"(?i)file type\s*=\s*(geo)?tif", header.header_bytes)


def read_envi(entry: FileEntry) -> np.ndarray:
    """Read an ENVI cube or spectral library.

    Parameters
    ----------
    entry : FileEntry
        An `EnviEntry` from `join_envi_files`. A header without its data file raises `FsscError`.

    Returns
    -------
    ndarray
        A cube of shape (height, width, n_bands), masked at no-data values and bad bands, or one row per spectrum
        of a library.
    """
    if not isinstance(entry, EnviEntry):
        raise FsscError(
            f"{entry.name} is only the header of an ENVI cube. "
            f"Give it together with its data file, for example {entry.stem.removesuffix('.img')}.img."
        )
    header = _Header(entry)
    interleave = header.get_text("interleave", "bsq")
    axes = _AXES_BY_INTERLEAVE.get(interleave.lower())
    type_code = header.get_integer("data type")
    if axes is None or type_code not in _DTYPE_BY_CODE:
        raise FsscError(
            f"{entry.name} has an unsupported interleave or data type: {interleave!r} and {type_code}. "
            "Save the cube as BSQ, BIL or BIP, with real numbers."
        )
    dtype = np.dtype(_DTYPE_BY_CODE[type_code]).newbyteorder(">" if header.get_integer("byte order", "0") else "<")
    stored_array = _read_stored_array(entry, header, [header.get_integer(axis) for axis in axes], dtype)
    cube = stored_array.transpose([axes.index(axis) for axis in _AXES_BY_INTERLEAVE["bip"]])
    if "library" in header.get_text("file type", "").lower():
        return cube[..., 0]
    cube = mask_nodata(cube, header.get_text("data ignore value", ""))
    # The bad band list has 0 for each band to ignore.
    is_good_band = np.array(re.findall(r"[\d.]+(?:e[-+]?\d+)?", header.get_text("bbl", "").lower()), float) > 0
    if len(is_good_band) == cube.shape[2] and is_good_band.any() and not is_good_band.all():
        cube = np.ma.masked_array(cube, np.broadcast_to(~is_good_band, cube.shape).copy())
    return cube


def _read_stored_array(entry: EnviEntry, header: _Header, shape: list[int], dtype: np.dtype) -> np.ndarray:
    offset = header.get_integer("header offset", "0")
    expected_size = math.prod(shape) * dtype.itemsize
    limits.check_bytes(expected_size, entry.data_file.name)
    data_file = entry.data_file
    if header.get_integer("file compression", "0"):
        data_file = archives.decompress_entry(data_file)[0]
    # Trailing bytes are allowed, but twice the expected size means that the header has the wrong type or shape.
    if not expected_size <= data_file.size - offset < 2 * expected_size:
        raise FsscError(
            f"{data_file.name} has {data_file.size:,} bytes, but {entry.name} describes {offset + expected_size:,}. "
            "Check that the two files belong together, or download them again."
        )
    return np.frombuffer(data_file.read(), dtype, math.prod(shape), offset).reshape(shape)


class _Header:
    """The `key = value` fields of an ENVI header, with lowercase keys."""

    def __init__(self, entry: FileEntry) -> None:
        self.name = entry.name
        with entry.open() as stream:
            text = stream.read(_MAX_HEADER_BYTES).decode("latin-1").replace("\r", "\n")
        fields = re.findall(r"(?m)^([^=;\n]+)=[ \t]*(\{[^{}]*\}|.*)", text)
        self.fields = {" ".join(key.lower().split()): value.strip("{} \t\n") for key, value in fields}

    def get_text(self, key: str, default: str) -> str:
        return self.fields.get(key) or default

    def get_integer(self, key: str, default: str = "") -> int:
        if not self.get_text(key, default).isdecimal():
            raise FsscError(f"The ENVI header {self.name} has no integer for {key!r}. Add it, or save the cube again.")
        return int(self.get_text(key, default))
