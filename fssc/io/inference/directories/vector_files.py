"""Reading of a directory that has one .npy file per sample, such as the embedding of each face."""

import re
from collections.abc import Sequence

import numpy as np

from fssc.datasets import make_natural_sort_key
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.inference.arrays.sample_axes import SourceArray, build_dataset_from_rows
from fssc.io.inference.directories.roles import FilesByRole, is_label_file, matches_entry_name
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.images.classes_from_paths import describe_path_label_source, infer_classes_from_paths
from fssc.io.inference.images.image_files import find_common_directory
from fssc.io.options import LoadContext
from fssc.io.readers.arrays.numpy_files import read_npy
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors
from fssc.utils.progress import report_progress

_MIN_FILE_COUNT = 5
# The header of a numeric array of shape (n,), apart from axes of length 1.
_VECTOR_HEADER = re.compile(rb"\x93NUMPY.{4,6}\{'descr': '.[fiub]\d+'[^}]*'shape': \((1, )*\d+(, 1)*,?\)", re.DOTALL)


def find_vector_files(files: FilesByRole, sequence: str | None) -> list[FileEntry]:
    """Return the .npy files of one vector each, or [] if another file can be the data or `sequence` names one."""
    if len(files.arrays) < _MIN_FILE_COUNT or len(files.images) > 1 or files.videos:
        return []
    arrays = [entry for entry in files.arrays if not is_label_file(entry)]
    if len(arrays) < _MIN_FILE_COUNT or any(matches_entry_name(entry, sequence) for entry in files.entries):
        return []
    return arrays if all(map(_is_vector_file, arrays)) else []


def _is_vector_file(entry: FileEntry) -> bool:
    try:
        return bool(_VECTOR_HEADER.match(entry.header_bytes))
    except FsscError:
        return False


def read_vector_files(entries: Sequence[FileEntry], context: LoadContext) -> DatasetDraft:
    """Stack the vectors of `entries` in natural sort order, with classes that are inferred from their paths.

    Raise `FsscError` if their lengths differ.
    """
    limits.check_bytes(sum(entry.size for entry in entries), "The .npy files")
    entries = sorted(entries, key=lambda entry: make_natural_sort_key(entry.name))
    vectors: list[np.ndarray] = []
    for entry in entries:
        report_progress("Reading vectors", len(vectors) / len(entries))
        with wrap_decoder_errors(entry.name):
            vectors.append(np.ravel(np.asarray(read_npy(entry).tree[entry.stem])))
        if len(vectors[-1]) != len(vectors[0]):
            raise FsscError(
                f"{entry.name} has {len(vectors[-1]):,} values, but {entries[0].name} has {len(vectors[0]):,}. "
                "Give every sample the same number of values."
            )
    # Without the common directory, the names are the same for a directory, its archive and its upload.
    common_directory = find_common_directory([entry.name for entry in entries])
    names = [entry.name.removeprefix(common_directory) for entry in entries]
    labels, label_source = infer_classes_from_paths([name.removesuffix(".npy") for name in names], context)
    source = SourceArray(
        np.stack(vectors),
        None if labels is None else np.array(labels),
        names,
        guessed_from=describe_path_label_source(label_source),
        allow_tracks=False,
    )
    return build_dataset_from_rows(source, context)
