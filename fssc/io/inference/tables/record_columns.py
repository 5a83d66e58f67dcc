"""Detection of array files that store a table: named columns of equal length, or rows of track, frame, x and y."""

from dataclasses import replace
from itertools import chain

import numpy as np

from fssc.io.inference.arrays.variable_roles import normalize_variables
from fssc.io.inference.tables.columns import extract_columns
from fssc.io.inference.tracks.polyline_columns import find_polyline_table
from fssc.io.inference.tracks.track_tables import find_long_format_table
from fssc.io.name_patterns import is_image_filename
from fssc.io.options import PATHS, LoadContext
from fssc.io.readers.arrays.variables import Variables
from fssc.io.readers.tables.raw_table import RawTable, build_raw_table
from fssc.io.readers.tables.table_parsing import parse_table

_MIN_COLUMN_COUNT = 3


def try_convert_to_raw_table(variables: Variables, file_name: str, context: LoadContext) -> RawTable | None:
    """Convert `variables` to a raw table if they are vectors of equal length, or one long-format matrix.

    Parameters
    ----------
    variables : mapping of str to ndarray
    file_name : str
    context : LoadContext

    Returns
    -------
    RawTable or None
        None if the file should be read as arrays.
    """
    if all(array.size == max(array.shape, default=1) for array in variables.values()):
        return _convert_named_vectors(variables, file_name)
    array, *other_arrays = variables.values()
    kind = context.options.kind
    if other_arrays or kind not in (None, "trajectories", PATHS) or not _has_key_columns(array):
        return None
    raw_table = build_raw_table(file_name, enumerate((list(map(str, row)) for row in array), 1))
    columns = extract_columns(parse_table(raw_table, LoadContext(context.options), has_header=False))
    is_long_format = find_long_format_table(columns) or find_polyline_table(columns, kind == PATHS)
    return raw_table if is_long_format else None


def _has_key_columns(array: np.ndarray) -> bool:
    """Return whether `array` has 4 or 5 columns, two leading integer columns that identify each row, and an id.

    An id is an integer column whose values repeat. Other arrays are rejected here, before pandas is imported.
    """
    if array.shape[1:] not in ((4,), (5,)) or array.dtype.kind not in "iuf" or (array[:, :2] % 1).any():
        return False
    has_id = any(1 < len(np.unique(values)) <= len(array) / 2 and not (values % 1 > 0).any() for values in array.T)
    return has_id and len(np.unique(array[:, :2], axis=0)) == len(array)


def _convert_named_vectors(variables: Variables, file_name: str) -> RawTable | None:
    """Return vectors of equal length as columns, or as rows if they are named after image files."""
    vectors = {name: array for name, array in normalize_variables(variables).items() if array.ndim == 1}
    lengths = {len(vector) for vector in vectors.values()}
    if len(vectors) < _MIN_COLUMN_COUNT or len(lengths) > 1:
        return None
    if all(map(is_image_filename, vectors)):
        header = ["name", *(f"value {index + 1}" for index in range(lengths.pop()))]
        rows = ([name, *map(str, vector)] for name, vector in vectors.items())
    else:
        struct_prefix = next(iter(vectors)).rpartition(".")[0] + "."
        header = [name.removeprefix(struct_prefix) for name in vectors]
        rows = (list(map(str, row)) for row in zip(*vectors.values(), strict=True))
    return replace(build_raw_table(file_name, enumerate(chain([header], rows))), is_typed=True)
