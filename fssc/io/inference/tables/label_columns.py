"""Selection of the column of a table that has the true classes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fssc.datasets.metadata_columns import infer_metadata_type
from fssc.datasets.table import MAX_MEASUREMENT_COLUMNS
from fssc.io.inference.images.shape_inference import infer_pixel_layout
from fssc.io.inference.tables.columns import Column
from fssc.io.name_patterns import score_label_name
from fssc.io.options import NO_LABELS, LoadContext, format_option_name, make_ambiguity_error
from fssc.io.readers.tables.raw_table import subsample_rows

_MAX_CHOICES = 60
_MAX_SAMPLED_IMAGES = 400
# Values of `label_column` that give a position. A table with a label row has been transposed.
_POSITION_NAMES = {"first column": 0, "last column": -1, "first row": 0, "last row": -1}


class LabelColumnSelection(NamedTuple):
    """The result of label column selection.

    Attributes
    ----------
    column : Column or None
    guessed_from : str
        The display name of `column`, if it was inferred from its values rather than its name.
    date_column : Column or None
        A column that repeats as classes do, but has years or dates. It is neither the labels nor a feature.
    """

    column: Column | None
    guessed_from: str = ""
    date_column: Column | None = None


def select_label_column(
    columns: Sequence[Column], context: LoadContext, has_feature_columns: bool, excluded_columns: Sequence[Column] = ()
) -> LabelColumnSelection:
    """Select the column that the `label_column` option names, or else infer it.

    Parameters
    ----------
    columns : sequence of Column
    context : LoadContext
    has_feature_columns : bool
        Whether `columns` includes the features.
    excluded_columns : sequence of Column
        Columns that are selected only if the option names them.

    Returns
    -------
    LabelColumnSelection

    Raises
    ------
    AmbiguousInput
        If inference finds several candidates, or an integer column that could be either classes or a feature.
    """
    columns_by_name = {column.name: column for column in columns}
    eligible_columns = [column for column in columns if column not in excluded_columns]
    requested_name = context.options.label_column or ""
    position = _POSITION_NAMES.get(requested_name.strip().casefold())
    if position is not None and columns and requested_name not in columns_by_name:
        name: str | None = columns[position].name
    elif context.ignores_labels:
        name = NO_LABELS
    else:
        name = context.get_explicit_choice("label_column", [*columns_by_name, NO_LABELS])

    guessed_from, date_column = "", None
    if name is None:
        unforced_columns = [column for column in eligible_columns if not column.is_forced_feature]
        candidates = _find_label_candidates(unforced_columns, context, has_feature_columns)
        if len(candidates) == 1 and not _is_declared_label(candidates[0]):
            if _is_metadata_column(candidates[0]):
                date_column = candidates.pop()
            else:
                guessed_from = candidates[0].display_name
        if len(candidates) > 1 and context.hints.n_external_labels is None:
            choices = [*(column.name for column in candidates), NO_LABELS]
            raise make_ambiguity_error("Several columns could hold the classes.", "label_column", choices)
        name = candidates[0].name if candidates else NO_LABELS
    context.record_option("label_column", name, _list_label_choices(eligible_columns))
    return LabelColumnSelection(columns_by_name.get(name), guessed_from, date_column)


def has_generic_names(columns: Sequence[Column]) -> bool:
    """Return whether the names of `columns` differ only by a number, as f1, f2, … do."""
    return len({re.sub(r"\d+", "", column.name) if column.is_named else "" for column in columns}) == 1


def is_integer_among_floats(column: Column, columns: Sequence[Column]) -> bool:
    """Return whether `column` has integers, and the other numeric `columns` have floats, with at most one exception."""
    other_columns = [other for other in columns if other.is_numeric and other is not column]
    integer_count = sum(other.is_integer for other in other_columns)
    return column.is_integer and integer_count <= 1 and integer_count < len(other_columns)


def is_target_column(column: Column, columns: Sequence[Column]) -> bool:
    """Return whether `column` is named as labels, which excludes it from the features even if it is not selected."""
    if score_label_name(column.name) == 3:
        return True
    return not column.declared_role and _is_named_label(column, columns, min_score=1)


def _list_label_choices(columns: Sequence[Column]) -> list[str]:
    """Return the names of up to `_MAX_CHOICES` text and integer columns, followed by `NO_LABELS`.

    Above that limit, an integer column is included only if it is the first or last of `columns`.
    """
    choices = [column for column in columns if not column.is_numeric or column.is_integer]
    if len(choices) > _MAX_CHOICES:
        choices = [column for column in choices if not column.is_numeric or column in (columns[0], columns[-1])]
    return [*(column.name for column in choices[:_MAX_CHOICES]), NO_LABELS]


def _is_named_label(column: Column, columns: Sequence[Column], min_score: int) -> bool:
    """Return whether `column` has a label name score of at least `min_score`, and its values could be classes."""
    name_score = score_label_name(column.name)
    # With a distinct value in nearly every row, it is a name or a quantity.
    if name_score < min_score or column.n_distinct > max(10, 0.75 * column.row_count):
        return False
    if column.is_numeric and not column.is_integer:
        return name_score == 3 and column.has_repeated_values
    is_coordinate = (
        column.is_numeric and column.name.casefold() == "y" and any(other.name.casefold() == "x" for other in columns)
    )
    return name_score > 1 or (column.has_repeated_values and not is_coordinate)


def _is_declared_label(column: Column) -> bool:
    return column.declared_role == "class" or score_label_name(column.name) > 1 or column.name.casefold() == "y"


def _is_metadata_column(column: Column) -> bool:
    return column.is_numeric and bool(infer_metadata_type(column.name, column.values))


def _has_class_cardinality(column: Column) -> bool:
    return column.n_distinct > 1 and column.has_repeated_values


def _find_label_candidates(columns: Sequence[Column], context: LoadContext, has_feature_columns: bool) -> list[Column]:
    """Return the columns that meet the first criterion that any column meets, or [].

    The criteria are the declared role "class", a label name, repeating text, and integer class codes. Several
    categorical columns in a table of measurements are features, and give [].
    """
    if declared_columns := [column for column in columns if column.declared_role == "class"]:
        return declared_columns
    for min_score in (3, 2, 1):
        named_columns = [
            column for column in columns if _is_named_label(column, columns, min_score) and not column.is_datetime
        ]
        if named_columns:
            return named_columns

    text_columns = [column for column in columns if not column.is_numeric and _has_class_cardinality(column)]
    candidates = [column for column in text_columns if not (column.is_datetime or column.is_split_indicator)]
    has_scalar_features = has_feature_columns and not any(column.vector_name for column in columns)
    if candidates or (text_columns and has_scalar_features):
        # Many categorical columns, or only categorical columns, describe the samples, and none is their class.
        max_candidates = 1 if context.options.leave_out or len(candidates) == len(columns) else 2
        is_mixed_table = has_scalar_features and len(columns) <= MAX_MEASUREMENT_COLUMNS
        return [] if is_mixed_table and len(candidates) > max_candidates else candidates
    if not has_feature_columns:
        return [column for column in columns if column.is_integer and _has_class_cardinality(column)]
    return _find_class_code_columns([column for column in columns if column.is_numeric], context)


def _find_class_code_columns(numeric_columns: Sequence[Column], context: LoadContext) -> list[Column]:
    """Return the integer columns of `numeric_columns` that may be class codes.

    A candidate has repeating integers among float columns. With more than 2 integer columns, it is the first or last
    column, and is not a pixel or passes `_has_lowest_cardinality`. A single candidate must pass `_confirm_class_codes`.
    """
    if len(numeric_columns) < 3 or all(column.declared_role for column in numeric_columns):
        return []
    integer_columns = [column for column in numeric_columns if column.is_integer]
    if len(integer_columns) <= 2:
        candidates = [
            column
            for column in integer_columns
            if _has_class_cardinality(column) and is_integer_among_floats(column, numeric_columns)
        ]
    else:
        outer_columns = [
            column
            for column in (numeric_columns[0], numeric_columns[-1])
            if column.is_integer and 1 < column.n_distinct < column.row_count
        ]
        candidates = _find_non_pixel_column(outer_columns, numeric_columns) or [
            column
            for column in outer_columns
            if _has_class_cardinality(column) and _has_lowest_cardinality(column, numeric_columns)
        ]
    if len(candidates) == 1:
        return candidates if _confirm_class_codes(candidates[0], numeric_columns, context) else []
    return [] if numeric_columns[0].is_named else candidates


def _has_lowest_cardinality(column: Column, numeric_columns: Sequence[Column]) -> bool:
    """Return whether every other column has at least 4 times as many distinct values as `column`."""
    return all(column.n_distinct * 4 <= other.n_distinct for other in numeric_columns if other is not column)


def _find_non_pixel_column(outer_columns: Sequence[Column], numeric_columns: Sequence[Column]) -> list[Column]:
    """Return a list of at most one of `outer_columns`, whose removal makes the rows flattened images.

    If both qualify, the one with the more frequent mode is a corner pixel, so the other is returned.
    """

    def has_image_rows(columns: Sequence[Column]) -> bool:
        rows = np.stack([subsample_rows(column.values, _MAX_SAMPLED_IMAGES) for column in columns], axis=1)
        return infer_pixel_layout(rows) is not None

    def count_mode_occurrences(column: Column) -> int:
        return int(np.unique(column.values, return_counts=True)[1].max())

    if not outer_columns or has_image_rows(numeric_columns):
        return []
    candidates = [
        column
        for column in outer_columns
        if has_image_rows([other for other in numeric_columns if other is not column])
    ]
    return sorted(candidates, key=count_mode_occurrences)[:1]


def _confirm_class_codes(column: Column, numeric_columns: Sequence[Column], context: LoadContext) -> bool:
    """Return whether the repeating integers of `column` are classes rather than a measurement.

    They are classes if the other columns have generic names, and `column` has no numbered name and is first, last or
    named differently. Otherwise raise `AmbiguousInput` if they count from 0 or 1 and there are no external labels.
    """
    other_columns = [other for other in numeric_columns if other is not column]
    is_outer = column in (numeric_columns[0], numeric_columns[-1])
    is_distinct = has_generic_names(other_columns) and (not has_generic_names(numeric_columns) or is_outer)
    has_numbered_name = column.is_named and re.fullmatch(r"\D+\d+", column.name)
    if is_distinct and not has_numbered_name:
        if not _is_metadata_column(column):
            context.add_note(
                f"Used {column.display_name} as the classes. "
                f"Set {format_option_name('label_column')} to none to make it a feature."
            )
        return True
    is_consecutive = np.nanmin(column.values) in (0, 1) and np.nanmax(column.values) <= column.n_distinct
    if context.hints.n_external_labels is None and is_consecutive:
        message = f"The integers of {column.display_name} could be classes or a feature."
        raise make_ambiguity_error(message, "label_column", [column.name, NO_LABELS])
    return False
