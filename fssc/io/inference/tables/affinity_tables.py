"""Reading of an affinity matrix from a table: a square matrix with optional names and classes, or an edge list."""

from collections.abc import Sequence

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io.inference.arrays.sample_axes import SourceArray, build_affinity_dataset
from fssc.io.inference.arrays.square_matrices import is_affinity
from fssc.io.inference.tables.columns import Column, expand_vector_columns, extract_columns
from fssc.io.inference.tables.edge_lists import read_edge_list
from fssc.io.name_patterns import score_label_name
from fssc.io.options import AFFINITY, NO_LABELS, LoadContext, format_option_name
from fssc.io.readers.tables.raw_table import RawTable
from fssc.io.readers.tables.table_parsing import parse_table, select_raw_table

# Headers, names and classes make a table differ from a square by at most this many rows or columns.
_MAX_SHAPE_DIFFERENCE = 4


def read_affinity_from_raw_tables(
    raw_tables: Sequence[RawTable], file_name: str, context: LoadContext
) -> Dataset | None:
    """Select one of `raw_tables`, and try to read that table as an affinity matrix.

    Parameters
    ----------
    raw_tables : sequence of RawTable
    file_name : str
    context : LoadContext
        Left unchanged if None is returned.

    Returns
    -------
    Dataset or None
        None if the table is not an affinity matrix. `FsscError` is raised instead if the `kind` option is "affinity".
    """
    is_requested = context.options.kind == AFFINITY
    is_nearly_square = any(np.ptp(raw_table.cells.shape) <= _MAX_SHAPE_DIFFERENCE for raw_table in raw_tables)
    if not (is_requested or (context.can_infer_affinity and is_nearly_square)):
        return None
    # The column names may be numbers, so the shape of the result decides whether there is a header.
    for has_header in {"yes": (True,), "no": (False,)}.get(context.options.header or "", (None, False, True)):
        trial = context.copy_for_trial()
        try:
            table = parse_table(select_raw_table(raw_tables, file_name, trial), trial, has_header)
        except FsscError:
            if has_header is None and is_requested:
                raise
            continue
        if dataset := _try_read_affinity(extract_columns(table), trial):
            context.commit_trial(trial)
            return dataset
    if is_requested:
        raise _make_not_affinity_error(file_name)
    return None


def read_affinity_from_columns(columns: Sequence[Column], file_name: str, context: LoadContext) -> Dataset | None:
    """Return `columns` as an affinity dataset, or None if they are neither an affinity matrix nor an edge list.

    If the `kind` option is "affinity", raise `FsscError` instead of returning None.
    """
    dataset = _try_read_affinity(columns, context)
    if dataset is None and context.options.kind == AFFINITY:
        raise _make_not_affinity_error(file_name)
    return dataset


def _make_not_affinity_error(file_name: str) -> FsscError:
    return FsscError(
        f"{file_name} is not a square matrix. Give a row and a column of numbers for each sample, or a row of "
        f"from, to and weight for each edge. If the rows are samples, omit {format_option_name('kind')}."
    )


def _try_read_affinity(columns: Sequence[Column], context: LoadContext) -> Dataset | None:
    is_requested = context.options.kind == AFFINITY
    if is_requested:
        columns = expand_vector_columns(columns)
    row_count = columns[0].row_count if columns else 0
    if 1 < row_count <= len(columns) <= row_count + _MAX_SHAPE_DIFFERENCE:
        return _read_square_matrix(columns, context)
    graph = read_edge_list(columns, context) if is_requested else None
    return graph.dataset if graph else None


def _select_matrix_columns(columns: Sequence[Column], context: LoadContext) -> list[Column]:
    """Return the numeric columns without surplus label and index columns, in the order of the row names if any."""
    row_count = columns[0].row_count
    matrix_columns = [column for column in columns if column.is_numeric]
    if len(matrix_columns) > row_count:
        label_name = (context.options.label_column or "").casefold()
        matrix_columns = [
            column
            for column in matrix_columns
            if column.name.casefold() != label_name and not score_label_name(column.name)
        ]
    if len(matrix_columns) > row_count and matrix_columns[0].is_integer and matrix_columns[0].is_unique:
        matrix_columns = matrix_columns[1:]
    columns_by_name = {column.name: column for column in matrix_columns}
    for row_names in (column.to_strings() for column in columns if not column.is_numeric):
        if len(row_names) == len(columns_by_name) and set(row_names) == set(columns_by_name):
            matrix_columns = [columns_by_name[name] for name in row_names]
    return matrix_columns


def _read_square_matrix(columns: Sequence[Column], context: LoadContext) -> Dataset | None:
    matrix_columns = _select_matrix_columns(columns, context)
    if len(matrix_columns) != columns[0].row_count:
        return None
    matrix = np.stack([column.values for column in matrix_columns]).T
    if not is_affinity(matrix, context):
        return None
    for column in matrix_columns:
        column.require_numbers(allow_missing=True)

    matrix_column_set = set(matrix_columns)
    other_columns = {column.name: column for column in columns if column not in matrix_column_set}
    choices = [*other_columns, NO_LABELS]
    label_name = context.get_explicit_choice("label_column", choices)
    if not label_name and context.hints.n_external_labels is None:
        label_name = next(filter(score_label_name, other_columns), None)
    label_name = label_name or NO_LABELS
    context.record_option("label_column", label_name, choices)
    label_column = other_columns.pop(label_name, None)

    sample_names = next((column.to_strings() for column in other_columns.values() if column.is_unique), [])
    first_column = matrix_columns[0]
    if (
        not sample_names
        and first_column.is_named
        and not first_column.vector_name
        and not first_column.name.isdecimal()
    ):
        sample_names = [column.name for column in matrix_columns]
    labels = label_column.as_labels(context) if label_column else None
    source = label_column.display_name if label_column else ""
    return build_affinity_dataset(SourceArray(matrix, labels, sample_names=sample_names, source=source), context)
