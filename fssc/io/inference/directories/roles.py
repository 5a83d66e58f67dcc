"""Classification of files by their content and their name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from fssc.errors import FsscError
from fssc.io.formats import (
    IMAGE_FORMAT,
    JSON_FORMAT,
    PLAIN_TEXT_FORMAT,
    VIDEO_FORMAT,
    ArchiveFormat,
    ArrayFormat,
    detect_format,
)
from fssc.io.inference.arrays.train_test_splits import strip_split_name
from fssc.io.inference.directories.array_contents import detect_array_role
from fssc.io.name_patterns import is_image_filename, tokenize_name
from fssc.io.readers.arrays import idx
from fssc.io.readers.images.sidecars import is_camera_raw
from fssc.io.readers.tables.vector_cells import contains_vectors
from fssc.io.sources.entries import FileEntry

_TABLE_SUFFIXES = (".csv", ".tsv", ".tab")
_ARRAY_SUFFIXES = (".mat", ".npy", ".npz")
_TEXT_SUFFIXES = (".txt", ".dat", ".data")
_METADATA_SUFFIXES = (*_TABLE_SUFFIXES, ".txt", ".npy", ".xlsx", ".parquet", ".json", ".jsonl")
_DOCUMENTATION_NAME_PATTERN = re.compile(r"(?i)read_?me|licen[cs]e|copying|notes?\b|changelog")
_LABEL_TOKENS = {"labels", "label", "y", "gnd", "targets", "target", "classes"}
_METADATA_TOKENS = {"metadata", "meta", "names", "filenames", "files", "paths", "ids", "words"}
# A name such as "data_with_names" denotes a data file.
_NON_METADATA_TOKENS = {"with", "and", "of"}
# Limits on the array files that are parsed only to find labels under an arbitrary file name.
_MAX_INSPECTED_FILE_COUNT = 4
_MAX_INSPECTED_FILE_BYTES = 16 * 2**20
_FLOAT_MATRIX_NPY_PATTERN = re.compile(rb"^\x93NUMPY.{4,6}\{'descr': '.f\d+'[^}]*'shape': \(\d+, \d", re.DOTALL)


@dataclass
class FilesByRole:
    """A partition of `entries` by file type.

    `text_files` may be data or documentation. `json_files` hold no vectors, and are usually configuration files.
    `backdrops` are preview images of tracks, and `inaccessible` files could not be opened.
    """

    entries: list[FileEntry]
    images: list[FileEntry] = field(default_factory=list)
    videos: list[FileEntry] = field(default_factory=list)
    arrays: list[FileEntry] = field(default_factory=list)
    tables: list[FileEntry] = field(default_factory=list)
    text_files: list[FileEntry] = field(default_factory=list)
    json_files: list[FileEntry] = field(default_factory=list)
    archives: list[FileEntry] = field(default_factory=list)
    backdrops: list[FileEntry] = field(default_factory=list)
    inaccessible: list[FileEntry] = field(default_factory=list)
    unclassified: list[FileEntry] = field(default_factory=list)

    @property
    def unreadable_images(self) -> list[FileEntry]:
        """The files that are named as images but are not in a supported image format."""
        return [
            entry
            for entry in self.unclassified + self.inaccessible
            if (is_image_filename(entry.name) or is_camera_raw(entry)) and not entry.is_system_file
        ]

    @property
    def label_files(self) -> list[FileEntry]:
        """The files named as labels or, if there is none, the array files that hold only labels."""
        label_files = [entry for entry in self.arrays + self.tables + self.text_files if is_label_file(entry)]
        if label_files or len(self.arrays) > _MAX_INSPECTED_FILE_COUNT:
            return label_files
        small_arrays = [entry for entry in self.arrays if entry.size <= _MAX_INSPECTED_FILE_BYTES]
        return [entry for entry in small_arrays if detect_array_role(entry) == "labels"]

    @property
    def metadata_files(self) -> list[FileEntry]:
        """The files that describe the rows of another file. Empty if there is no other data file."""
        label_files = self.label_files
        remaining = [entry for entry in self.arrays + self.tables + self.text_files if entry not in label_files]
        metadata_files = [entry for entry in remaining + self.json_files if is_metadata_file(entry)]
        others = [entry for entry in remaining if entry not in metadata_files]
        if metadata_files and any(entry not in self.text_files or contains_vectors(entry) for entry in others):
            return metadata_files
        return []


def group_files_by_role(entries: Sequence[FileEntry]) -> FilesByRole:
    files = FilesByRole(list(entries))
    for entry in entries:
        _select_role_group(entry, files).append(entry)
    return files


def _select_role_group(entry: FileEntry, files: FilesByRole) -> list[FileEntry]:
    if entry.is_system_file:
        return files.unclassified
    if entry.is_backdrop:
        return files.backdrops
    file_format = None
    try:
        file_format = detect_format(entry)
    except FsscError as error:
        if isinstance(error.__cause__, PermissionError | FileNotFoundError) and entry.suffix not in _ARRAY_SUFFIXES:
            return files.inaccessible
    if file_format is VIDEO_FORMAT:
        return files.videos
    if file_format is IMAGE_FORMAT:
        return files.images
    # A damaged data file remains a candidate, so that selecting it reports the error.
    if isinstance(file_format, ArrayFormat) or entry.suffix in _ARRAY_SUFFIXES:
        return files.arrays
    if isinstance(file_format, ArchiveFormat) or (file_format is None and entry.suffix == ".zip"):
        return files.archives
    if file_format is JSON_FORMAT:
        return files.tables if contains_vectors(entry) else files.json_files
    if file_format is not PLAIN_TEXT_FORMAT:
        return files.tables if file_format else files.unclassified
    if entry.suffix in _TABLE_SUFFIXES:
        return files.tables
    if entry.suffix in _TEXT_SUFFIXES and not _DOCUMENTATION_NAME_PATTERN.match(entry.path.name):
        return files.text_files
    return files.unclassified


def is_label_file(entry: FileEntry) -> bool:
    """Return whether `entry` is named as a label file and holds no data matrix."""
    tokens = tokenize_name(strip_split_name(entry.path.stem))
    is_named = bool(tokens) and (tokens[-1] in _LABEL_TOKENS or tokens[0] == "y")
    is_named = is_named and "with" not in tokens and tokens[-2:] != ["source", "target"]
    return (is_named and detect_array_role(entry) != "data") or idx.is_idx_labels(entry)


def is_metadata_file(entry: FileEntry) -> bool:
    """Return whether `entry` is named as a list of sample names or attributes and holds no vectors."""
    tokens = tokenize_name(entry.stem)
    is_named = bool(tokens) and tokens[-1] in _METADATA_TOKENS and _NON_METADATA_TOKENS.isdisjoint(tokens)
    is_data = contains_vectors(entry) or _FLOAT_MATRIX_NPY_PATTERN.search(entry.header_bytes)
    return is_named and entry.suffix in _METADATA_SUFFIXES and not is_data


def contains_image_names(table: FileEntry, images: Sequence[FileEntry]) -> bool:
    """Return whether the header bytes of `table` contain the file name of any of `images`."""
    cells = re.split(r"[,;|\t\r\n\"/\\]", table.header_bytes.decode(errors="replace"))
    return not {image.path.name for image in images}.isdisjoint(cells)


def matches_entry_name(entry: FileEntry, name: str | None) -> bool:
    """Return whether `name` is the relative path, the base name or the stem of `entry`."""
    return name in (entry.name, entry.path.name, entry.path.stem)
