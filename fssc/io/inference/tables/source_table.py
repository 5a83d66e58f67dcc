"""Construction of the `SourceTable` that a dataset keeps of its file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fssc.datasets.metadata_columns import DATE_COLUMN_TYPE, find_metadata_columns, infer_metadata_type
from fssc.datasets.table import CategoricalColumn, MetadataColumn, SourceTable, build_frame
from fssc.io.inference.tables.columns import Column
from fssc.io.name_patterns import score_id_name
from fssc.io.options import LoadContext, format_option_name
from fssc.io.readers.tables.frames import MAX_CELLS_AS_TEXT, to_text_array


def build_source_table(
    source_columns: Sequence[Column], sample_keys: np.ndarray, data_columns: Mapping[Column, np.ndarray] | None = None
) -> SourceTable:
    """Build the source table of a dataset.

    Parameters
    ----------
    source_columns : sequence of Column
        All columns of the file.
    sample_keys : int ndarray of shape (n_samples,)
    data_columns : mapping of Column to ndarray, optional
        The data matrix column of each feature. Above `MAX_CELLS_AS_TEXT` cells, these arrays replace the cells.

    Returns
    -------
    SourceTable
    """
    index = source_columns[0].cells.index
    is_large = len(source_columns) * len(index) > MAX_CELLS_AS_TEXT

    def get_cells(column: Column) -> Any:
        if is_large and data_columns and column in data_columns and not np.isnan(column.values).any():
            return data_columns[column]
        return column.cells.array if column.source_text is None else to_text_array(column.source_text)

    return SourceTable(build_frame(((column.name, get_cells(column)) for column in source_columns), index), sample_keys)


def attach_column_roles(
    table: SourceTable,
    features: Sequence[Column],
    unused_columns: Sequence[Column],
    categorical_columns: Sequence[CategoricalColumn],
    context: LoadContext,
) -> SourceTable:
    """Return `table` with its feature, categorical and metadata columns, and record the choices of `keep`."""
    forced_names = context.resolved_options.get("keep", ())
    feature_values = {column.name: column.values for column in features}
    metadata_columns = find_metadata_columns(feature_values, forced_names, bool(categorical_columns))
    for column in unused_columns:
        if column.is_named and (inferred_type := _infer_unused_column_type(column)):
            metadata_columns.append(MetadataColumn(column.name, inferred_type))
    table = replace(
        table,
        categorical_columns=tuple(categorical_columns),
        metadata_columns=tuple(metadata_columns),
        has_numeric_features=bool(features),
        feature_columns=tuple(column.name for column in features),
    )
    for note in table.build_notes(format_option_name("keep")):
        context.add_note(note)
    if metadata_columns or forced_names:
        context.choices["keep"] = (*(column.name for column in metadata_columns), *forced_names)
    return table


def _infer_unused_column_type(column: Column) -> str:
    """Return the metadata type of a column that is no feature, or "" if it has none or is a declared id."""
    if column.is_datetime:
        return DATE_COLUMN_TYPE
    if column.is_numeric and score_id_name(column.name) < 2 and not column.declared_role:
        return infer_metadata_type(column.name, column.values)
    return ""
