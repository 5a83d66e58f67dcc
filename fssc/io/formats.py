"""The table of supported file formats, which are detected by content rather than by suffix."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fssc.errors import FsscError
from fssc.io import limits, unsupported_formats
from fssc.io.options import LoadContext
from fssc.io.readers.arrays import hdf5, idx, mat4, mat5, numpy_files, safetensors_files
from fssc.io.readers.arrays.variables import ArrayFile
from fssc.io.readers.images import envi, multiband_tiff, sidecars
from fssc.io.readers.images.decoding import is_image_file
from fssc.io.readers.tables import (
    arff,
    brox,
    delimited,
    json_records,
    libsvm,
    parquet,
    text_encoding,
    word_vectors,
    workbook,
)
from fssc.io.readers.tables.raw_table import RawTable
from fssc.io.readers.video.containers import is_video
from fssc.io.sources import archives
from fssc.io.sources.entries import FileEntry, cache_per_entry, wrap_decoder_errors

if TYPE_CHECKING:
    import pandas as pd
_MAX_ARCHIVE_DEPTH = 3
_DELIMITED_TEXT_SUFFIXES = (".csv", ".tsv", ".tab")
# A delimiter in the first line, and no control character other than a tab or a line break.
_DELIMITED_TEXT_PATTERN = re.compile(rb"(?=[^\r\n]*[,;\t])[^\x00-\x08\x0b\x0c\x0e-\x1f]*")
# An array file up to this size is parsed once, even if it is inspected for labels before it is read as data.
_MAX_CACHED_FILE_BYTES = 16 * 2**20


@dataclass(frozen=True)
class FileFormat:
    """A format, defined by a predicate on a file's content."""

    matches: Callable[[FileEntry], bool]


@dataclass(frozen=True)
class ArrayFormat(FileFormat):
    """A format that stores named arrays."""

    parse: Callable[[FileEntry], ArrayFile]

    def read(self, entry: FileEntry) -> ArrayFile:
        """Parse `entry`. The result is cached if `entry.size` is at most `_MAX_CACHED_FILE_BYTES`."""
        return _parse_and_cache_array_file(entry) if entry.size <= _MAX_CACHED_FILE_BYTES else self.parse(entry)


@dataclass(frozen=True)
class TableFormat(FileFormat):
    """A format that stores untyped text cells."""

    read: Callable[[FileEntry, LoadContext], list[RawTable]]


@dataclass(frozen=True)
class ColumnFormat(FileFormat):
    """A format that declares its columns and their types."""

    read: Callable[[FileEntry, LoadContext], pd.DataFrame]


@dataclass(frozen=True)
class RasterFormat(FileFormat):
    """A format that stores an array of shape (height, width, n_bands), masked where it has no data."""

    read: Callable[[FileEntry], np.ndarray]


@dataclass(frozen=True)
class ArchiveFormat(FileFormat):
    """A format that contains other files."""

    read: Callable[[FileEntry], list[FileEntry]]


def _is_delimited_text(entry: FileEntry) -> bool:
    """Return whether `entry` has a CSV or TSV suffix, and `header_bytes` matches `_DELIMITED_TEXT_PATTERN`."""
    return entry.suffix in _DELIMITED_TEXT_SUFFIXES and bool(_DELIMITED_TEXT_PATTERN.fullmatch(entry.header_bytes))


def _is_plain_text(entry: FileEntry) -> bool:
    return not unsupported_formats.is_known_unsupported(entry) and text_encoding.is_text_file(entry)


def _is_zip_archive(entry: FileEntry) -> bool:
    return not unsupported_formats.is_known_unsupported(entry) and archives.is_zip(entry)


IMAGE_FORMAT = FileFormat(is_image_file)
VIDEO_FORMAT = FileFormat(is_video)
IDX_FORMAT = ArrayFormat(idx.is_idx, idx.read_idx)
LIBSVM_FORMAT = FileFormat(libsvm.is_libsvm)
BROX_FORMAT = FileFormat(brox.is_brox)
JSON_FORMAT = ColumnFormat(json_records.is_json, json_records.read_json)
PLAIN_TEXT_FORMAT = TableFormat(_is_plain_text, delimited.read_delimited)

# The first match is used, so a specific format precedes its container: .npz and .xlsx files are also zip archives.
_SIGNATURE_FORMATS: tuple[FileFormat, ...] = (
    RasterFormat(multiband_tiff.is_multiband_tiff, multiband_tiff.read_multiband_tiff),
    RasterFormat(envi.is_envi_header, envi.read_envi),
    IMAGE_FORMAT,
    VIDEO_FORMAT,
    ArrayFormat(hdf5.is_hdf5, hdf5.read_hdf5),
    ArrayFormat(mat5.is_mat5, mat5.read_mat5),
    IDX_FORMAT,
    ArrayFormat(mat4.is_mat4, mat4.read_mat4),
    ArrayFormat(numpy_files.is_npy, numpy_files.read_npy),
    ArrayFormat(numpy_files.is_npz, numpy_files.read_npz),
    ArrayFormat(safetensors_files.is_safetensors, safetensors_files.read_safetensors),
    ColumnFormat(parquet.is_parquet, parquet.read_parquet),
    TableFormat(workbook.is_workbook, workbook.read_workbook),
    ArchiveFormat(_is_zip_archive, archives.read_zip_entries),
    ArchiveFormat(archives.is_tar, archives.read_tar_entries),
    ArchiveFormat(archives.is_compressed, archives.decompress_entry),
)
_TEXT_FORMATS: tuple[FileFormat, ...] = (
    ColumnFormat(arff.is_arff, arff.read_arff),
    LIBSVM_FORMAT,
    BROX_FORMAT,
    JSON_FORMAT,
    ColumnFormat(word_vectors.is_word_vectors, word_vectors.read_word_vectors),
    PLAIN_TEXT_FORMAT,
)


@cache_per_entry
def detect_format(entry: FileEntry) -> FileFormat | None:
    """Detect the format of a file from its content. Detection runs once per entry.

    Parameters
    ----------
    entry : FileEntry

    Returns
    -------
    FileFormat or None
        None if the format is not supported.
    """
    with wrap_decoder_errors(entry.name):
        candidates = _TEXT_FORMATS if _is_delimited_text(entry) else _SIGNATURE_FORMATS + _TEXT_FORMATS
        return next((file_format for file_format in candidates if file_format.matches(entry)), None)


@cache_per_entry
def _parse_and_cache_array_file(entry: FileEntry) -> ArrayFile:
    file_format = detect_format(entry)
    assert isinstance(file_format, ArrayFormat)
    return file_format.parse(entry)


def unpack_entries(entries: Sequence[FileEntry]) -> list[FileEntry]:
    """Return `entries` with a sole archive replaced by its members, up to `_MAX_ARCHIVE_DEPTH` levels deep.

    Each ENVI header is merged with its data file, and each image with its sidecars.
    """
    entries = list(entries)
    for _ in range(_MAX_ARCHIVE_DEPTH):
        user_entries = [entry for entry in entries if not entry.is_system_file] or entries
        file_format = detect_format(user_entries[0]) if len(user_entries) == 1 else None
        if not isinstance(file_format, ArchiveFormat):
            break
        with wrap_decoder_errors(user_entries[0].name):
            entries = file_format.read(user_entries[0])
    if len(entries) < 2:
        return entries
    return sidecars.attach_sidecars(envi.join_envi_files(entries))


def unpack_archives(archive_entries: Sequence[FileEntry], context: LoadContext) -> list[FileEntry]:
    """Return the members of several archives, each under a directory named after its archive.

    The size and count limits apply to the total. An unreadable archive is skipped with a note, unless all fail.
    """
    members: list[FileEntry] = []
    errors = []
    for archive in archive_entries:
        directory = archive.name.rpartition("/")[0] + "/" + archive.path.name.partition(".")[0]
        try:
            for member in unpack_entries([archive]):
                members.append(replace(member, name=f"{directory}/{member.name}".lstrip("/")))
        except FsscError as error:
            errors.append(error)
        limits.check_bytes(sum(member.size for member in members), "The archives")
        limits.check_count(len(members), limits.MAX_FILES, "files in the archives")
    if errors and not members:
        raise errors[0]
    for error in errors:
        context.add_note(f"Skipped an archive. {error}")
    return members
