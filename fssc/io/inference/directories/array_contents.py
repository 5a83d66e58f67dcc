"""Classification of an array file by its variables: a data matrix, or only labels."""

from typing import Literal

import numpy as np

from fssc.errors import FsscError
from fssc.io.formats import ArrayFormat, detect_format
from fssc.io.inference.arrays.flattening import flatten_variables
from fssc.io.inference.arrays.label_variables import (
    find_label_candidates,
    get_leaf_name,
    select_best_label_names,
    to_label_vector,
)
from fssc.io.inference.arrays.variable_roles import is_data_name, squeeze_variables
from fssc.io.name_patterns import score_label_name
from fssc.io.options import LoadContext, LoadOptions
from fssc.io.readers.arrays.variables import Variables
from fssc.io.sources.entries import FileEntry, cache_per_entry, wrap_decoder_errors

type ArrayRole = Literal["data", "labels"]

# A matrix with at most this many values per sample may be an annotation, such as bounding boxes.
_MAX_ANNOTATION_WIDTH = 4
# Without a label vector, a matrix with at most this many values per sample may hold several targets.
_MAX_TARGET_COUNT = 16


@cache_per_entry
def detect_array_role(entry: FileEntry) -> ArrayRole | None:
    """Return "data" if the array file `entry` holds a data matrix, or "labels" if it holds labels and no matrix.

    Return None in any other case, including an unreadable file or another format.
    """
    return _classify_variables(_read_variables(entry))


def _read_variables(entry: FileEntry) -> Variables:
    try:
        file_format = detect_format(entry)
        if not isinstance(file_format, ArrayFormat):
            return {}
        with wrap_decoder_errors(entry.name):
            return squeeze_variables(flatten_variables(file_format.read(entry), LoadContext(LoadOptions())).arrays)
    except FsscError:  # The error is reported when the file is read in the role that its name implies.
        return {}


def _classify_variables(variables: Variables) -> ArrayRole | None:
    vectors = find_label_candidates(variables, None)
    label_names = select_best_label_names(vectors)
    sample_counts = {len(vectors[name]) for name in label_names}
    matrices = {
        name: array
        for name, array in variables.items()
        if array.ndim >= 2 and array.dtype.kind != "U" and to_label_vector(array) is None
    }
    if any(_is_data_matrix(name, array, sample_counts) for name, array in matrices.items()):
        return "data"
    return "labels" if not matrices and any(score_label_name(get_leaf_name(name)) > 1 for name in label_names) else None


def _is_data_matrix(name: str, array: np.ndarray, sample_counts: set[int]) -> bool:
    """Return whether `array` holds samples rather than annotations or targets.

    `sample_counts` holds the lengths of the label vectors in the same file.
    """
    if is_data_name(name):
        return True
    if sample_counts:
        return any(count in array.shape and array.size > _MAX_ANNOTATION_WIDTH * count for count in sample_counts)
    # Integers alone may be a label map or a multi-label matrix.
    return array.size > _MAX_TARGET_COUNT * max(array.shape) and bool((np.nan_to_num(array) % 1).any())
