"""Assignment of roles to the columns of a table with one sample per row: features, labels and ids."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from fssc.datasets.metadata_columns import is_serial_date
from fssc.datasets.table import CategoricalColumn
from fssc.io.inference.tables.columns import Column
from fssc.io.inference.tables.feature_columns import (
    find_categorical_features,
    find_embedding_columns,
    is_measurement_table,
    select_embedding_features,
)
from fssc.io.inference.tables.label_columns import (
    LabelColumnSelection,
    is_integer_among_floats,
    is_target_column,
    select_label_column,
)
from fssc.io.inference.tracks import track_tables
from fssc.io.name_patterns import score_id_name, score_label_name
from fssc.io.options import LoadContext

_MIN_INCREASING_INDEX_LENGTH = 8


class ColumnRoles(NamedTuple):
    """The roles of the columns of a table.

    Attributes
    ----------
    features : list of Column
        The numeric features.
    wide_format : WideFormatTable or None
        Set if the features are the track coordinates x1, y1, x2, y2, …
    label : LabelColumnSelection
    id_columns : list of Column
        The first one names the samples.
    categorical_columns : list of CategoricalColumn
    """

    features: list[Column]
    wide_format: track_tables.WideFormatTable | None
    label: LabelColumnSelection
    id_columns: list[Column]
    categorical_columns: list[CategoricalColumn]


def infer_column_roles(columns: list[Column], context: LoadContext, allow_tracks: bool) -> ColumnRoles:
    """Infer the role of each column, and report the columns that have none.

    Parameters
    ----------
    columns : list of Column
    context : LoadContext
    allow_tracks : bool
        Whether the features may be track coordinates.

    Returns
    -------
    ColumnRoles
    """
    id_columns = [column for column in columns if not column.is_forced_feature and _is_id_column(column, columns)]
    embedding = find_embedding_columns(columns)
    # Next to an embedding, a number such as a width or a year describes the sample, unless it looks like a class.
    quantity_columns = [column for column in columns if embedding and not column.vector_name and _is_quantity(column)]
    excluded_columns = id_columns + quantity_columns + _find_ragged_columns(columns)
    label = select_label_column(columns, context, has_feature_columns=True, excluded_columns=excluded_columns)
    assigned_columns = {*id_columns, label.column, label.date_column}
    other_columns = [column for column in columns if column not in assigned_columns]

    features = [
        column
        for column in other_columns
        if column.is_forced_feature or (column.is_numeric and not is_target_column(column, columns))
    ]
    if embedding:
        features = select_embedding_features(embedding, features)
    wide_format = track_tables.find_wide_format_table(features) if allow_tracks else None
    if wide_format:
        features = wide_format.coordinate_columns
    elif context.options.kind != "trajectories":
        features = [column for column in features if not (column.is_named and np.isnan(column.values).all())]

    categorical_columns: list[CategoricalColumn] = []
    date_columns: list[Column] = []
    if not wide_format and is_measurement_table(features):
        serial_date_columns = [
            column for column in features if not column.is_forced_feature and is_serial_date(column.name, column.values)
        ]
        features = [column for column in features if column not in serial_date_columns] or features
        categorical_columns = find_categorical_features(other_columns)
        date_columns = serial_date_columns + [column for column in other_columns if column.is_datetime]
    used_names = {column.name for column in (*features, *categorical_columns, *date_columns)}
    unused_columns = [column for column in other_columns if column.name not in used_names]
    context.report_skipped_items("columns that are not features", list_source_names(unused_columns))

    id_columns = [column for column in id_columns if column is not label.column]
    if inferred_ids := [column for column in id_columns if not score_id_name(column.name) and not column.declared_role]:
        context.add_note(f"Used {inferred_ids[0].display_name} as an identifier of the samples, and not as a feature.")
    id_columns.sort(key=lambda column: column.is_numeric)
    return ColumnRoles(features, wide_format, label, id_columns, categorical_columns)


def list_source_names(columns: Sequence[Column]) -> list[str]:
    """Return the names of `columns`, with one name for all components of a vector."""
    return list(dict.fromkeys(column.source_name for column in columns))


def _is_id_column(column: Column, columns: Sequence[Column]) -> bool:
    name_score = score_id_name(column.name) if column.is_named else 0
    if column.declared_role and not (column.declared_role == "feature" and name_score):
        return column.declared_role == "id"
    if column.is_named and score_label_name(column.name) > 1:
        return False
    if not column.is_numeric:
        return column.is_unique or (name_score == 2 and not score_label_name(column.name))
    if not column.is_integer:
        return name_score == 2 and column.name.casefold() == "id"
    if name_score == 2:
        return not score_label_name(column.name) or column.is_unique
    if name_score or column.is_row_index:
        return column.is_unique
    if column is not columns[0] or column.is_named or len(columns) < 2:
        return False
    # An index that pandas kept from a larger table has gaps, and may be shuffled.
    is_increasing = column.row_count >= _MIN_INCREASING_INDEX_LENGTH and bool((np.diff(column.values) > 0).all())
    precedes_header = columns[1].is_named and (column.is_unique or not columns[1].vector_name)
    return is_increasing or precedes_header or (is_integer_among_floats(column, columns) and column.is_unique)


def _is_quantity(column: Column) -> bool:
    """Return whether `column` is numeric, and has neither a label name nor the values of class codes."""
    has_class_codes = column.is_integer and bool(np.nan_to_num(column.values).max() <= column.n_distinct)
    return column.is_numeric and not has_class_codes and not score_label_name(column.name)


def _find_ragged_columns(columns: Sequence[Column]) -> list[Column]:
    """Return the trailing unnamed columns that are over 50% NaN, or [] unless there are at least 3, all numeric."""

    def is_mostly_empty(column: Column) -> bool:
        return not column.is_named and bool(np.isnan(column.values).mean() > 0.5)

    trailing_columns = list(takewhile(is_mostly_empty, reversed(columns)))
    is_ragged = len(trailing_columns) > 2 and all(column.is_numeric for column in trailing_columns)
    return trailing_columns if is_ragged else []
