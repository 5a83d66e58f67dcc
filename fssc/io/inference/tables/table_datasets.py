"""Construction of a dataset from a table, whose rows are samples, points of tracks, or rows of an affinity matrix."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fssc.datasets.table import encode_one_hot_columns
from fssc.errors import FsscError
from fssc.io.inference.arrays.sample_axes import SourceArray, build_dataset_from_array
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.tables.affinity_tables import read_affinity_from_columns, read_affinity_from_raw_tables
from fssc.io.inference.tables.column_roles import ColumnRoles, infer_column_roles, list_source_names
from fssc.io.inference.tables.columns import Column, drop_exported_clusters, expand_vector_columns, extract_columns
from fssc.io.inference.tables.edge_lists import read_edge_list
from fssc.io.inference.tables.feature_columns import (
    as_forced_feature,
    build_feature_matrix,
    find_categorical_features,
    is_measurement_table,
)
from fssc.io.inference.tables.label_columns import has_generic_names
from fssc.io.inference.tables.long_tables import read_long_table
from fssc.io.inference.tables.source_table import attach_column_roles, build_source_table
from fssc.io.inference.tracks import coordinate_columns, polylines, track_tables, tracker_formats
from fssc.io.name_patterns import score_label_name
from fssc.io.options import AXIS_NAMES, PATHS, LoadContext, format_name_list, format_option_name
from fssc.io.readers.tables.raw_table import RawTable, make_empty_table_error
from fssc.io.readers.tables.table_parsing import parse_table, select_raw_table, transpose_raw_table

if TYPE_CHECKING:
    import pandas as pd

_MAX_LEAVE_OUT_CHOICES = 200
_MAX_LISTED_COLUMNS = 20
_MIN_LABEL_ROW_LENGTH = 5
# A data URL, or the Base64 signature of PNG, JPEG, GIF or WebP.
_BASE64_IMAGE = re.compile(r"data:image/|(b')?(iVBORw0K|/9j/|R0lGOD|UklGR)")


def build_dataset_from_raw_tables(
    raw_tables: Sequence[RawTable], file_name: str, context: LoadContext, allow_affinity: bool = True
) -> DatasetDraft:
    """Select one raw table, infer its orientation and header, and build a dataset from it.

    Parameters
    ----------
    raw_tables : sequence of RawTable
        The worksheets of a workbook, or the only table of a file.
    file_name : str
    context : LoadContext
    allow_affinity : bool
        Whether the table may be an affinity matrix.

    Returns
    -------
    DatasetDraft
    """
    if allow_affinity and (affinity := read_affinity_from_raw_tables(raw_tables, file_name, context)):
        return DatasetDraft(affinity)
    raw_table = tracker_formats.drop_extra_trackmate_headers(select_raw_table(raw_tables, file_name, context))
    if poses := tracker_formats.read_deeplabcut_table(raw_table, context) or tracker_formats.read_trc_table(
        raw_table, context
    ):
        return _convert_draft_to_paths_if_requested(poses, file_name, context)
    samples_in = context.options.samples_in
    is_label_row_requested = (context.options.label_column or "").casefold() in ("first row", "last row")
    if samples_in is None and (is_label_row_requested or _has_label_row(raw_table)):
        samples_in = "columns"
    if samples_in == "columns":
        raw_table = transpose_raw_table(raw_table)
    has_header = {"yes": True, "no": False}.get(context.options.header or "")
    columns = extract_columns(parse_table(raw_table, context, has_header))
    draft = _build_dataset_from_columns(columns, file_name, context, is_orientation_applied=samples_in is not None)
    if samples_in and "samples_in" in context.resolved_options:
        context.record_option("samples_in", samples_in, AXIS_NAMES)
    return draft


def build_dataset_from_table(table: pd.DataFrame, file_name: str, context: LoadContext) -> DatasetDraft:
    """Build a dataset from the table of a format that declares its columns.

    Parameters
    ----------
    table : pandas.DataFrame
        As described in `fssc.io.readers.tables.frames`.
    file_name : str
    context : LoadContext

    Returns
    -------
    DatasetDraft
    """
    columns = extract_columns(table)
    del table  # The columns have their own copy of each vector column.
    if affinity := read_affinity_from_columns(columns, file_name, context):
        return DatasetDraft(affinity)
    return _build_dataset_from_columns(columns, file_name, context, is_orientation_applied=False)


def _build_dataset_from_columns(
    source_columns: list[Column], file_name: str, context: LoadContext, is_orientation_applied: bool
) -> DatasetDraft:
    excluded_names = _resolve_column_names("leave_out", source_columns, context)
    forced_names = _resolve_column_names("keep", source_columns, context)
    requested_names = (*forced_names, context.options.label_column or "")
    eligible_columns = drop_exported_clusters(source_columns, requested_names, context)
    columns = expand_vector_columns(
        [
            as_forced_feature(column) if column.name in forced_names else column
            for column in eligible_columns
            if column.source_name not in excluded_names
        ]
    )
    if columns and not is_orientation_applied and (edge_draft := read_edge_list(columns, context)):
        return edge_draft
    if not _has_feature_candidates(columns):
        _reject_base64_images(columns, file_name)
        raise make_empty_table_error(file_name)

    kind = context.options.kind
    allow_tracks = kind in (None, "trajectories", PATHS) and not context.options.image_shape
    draft = tracker_formats.read_sleap_table(columns, file_name, context) if allow_tracks else None
    if draft is None:
        if allow_tracks and (long_draft := read_long_table(columns, source_columns, file_name, context)):
            return long_draft
        if allow_tracks:
            columns = coordinate_columns.rename_homogeneous_columns(columns)
        row_context = context.with_options(kind=None) if kind == PATHS else context
        draft = _build_draft_from_sample_rows(
            columns, source_columns, file_name, row_context, allow_tracks, is_orientation_applied
        )
    if "label_column" in context.choices:
        cluster_columns = set(source_columns).difference(eligible_columns)
        context.choices["label_column"] += tuple(sorted(column.name for column in cluster_columns))
    return _convert_draft_to_paths_if_requested(draft, file_name, context)


def _build_draft_from_sample_rows(
    columns: list[Column],
    source_columns: list[Column],
    file_name: str,
    context: LoadContext,
    allow_tracks: bool,
    is_orientation_applied: bool,
) -> DatasetDraft:
    """Build a draft from `columns`, with one sample per row. `source_columns` also includes the excluded columns."""
    roles = infer_column_roles(columns, context, allow_tracks)
    features, label_column = roles.features, roles.label.column
    if len(features) < 2:
        _reject_base64_images(columns, file_name)
    if not features and len(roles.categorical_columns) < 2:
        raise make_empty_table_error(file_name)

    is_generic = has_generic_names(features)
    ragged_series = None
    feature_names = tuple(column.name for column in features) if any(column.is_named for column in features) else ()
    if roles.wide_format:
        array, kind = track_tables.read_wide_format(roles.wide_format), "trajectories"
    elif features:
        array, ragged_series = build_feature_matrix(features, context, allow_tracks and is_generic)
        kind = "vectors" if ragged_series else None
    else:
        array, feature_names = encode_one_hot_columns(roles.categorical_columns)
        kind = "vectors"
    has_sample_rows = (
        is_orientation_applied
        or label_column
        or roles.wide_format
        or ragged_series
        or not is_generic
        or any(column.declared_role for column in columns)
    )
    source_array = SourceArray(
        array,
        label_column.as_labels(context) if label_column else None,
        sample_names=roles.id_columns[0].to_strings() if roles.id_columns else (),
        source=label_column.display_name if label_column else "",
        kind=kind,
        samples_in="rows" if has_sample_rows else None,
        is_orientation_applied=is_orientation_applied,
        allow_tracks=is_generic,
    )
    draft = build_dataset_from_array(source_array, context).with_fields(guessed_from=roles.label.guessed_from)
    dataset = draft.dataset
    if dataset.kind != "vectors" or dataset.data.shape != array.shape:
        return draft

    text_columns = [column for column in columns if column in roles.id_columns or not column.is_numeric]
    draft = replace(draft, get_text_columns=lambda: [column.to_strings() for column in text_columns])
    sample_keys = np.arange(dataset.n_samples)
    if ragged_series:
        return draft.with_fields(polylines=ragged_series, table=build_source_table(source_columns, sample_keys))
    table = build_source_table(source_columns, sample_keys, dict(zip(features, dataset.data.T, strict=False)))
    if is_measurement_table(features):
        unused_columns = [column for column in columns if column not in features and column is not label_column]
        table = attach_column_roles(table, features, unused_columns, roles.categorical_columns, context)
    _record_leave_out_choices(roles, context)
    return draft.with_fields(table=table, feature_names=feature_names or dataset.feature_names)


def _convert_draft_to_paths_if_requested(draft: DatasetDraft, file_name: str, context: LoadContext) -> DatasetDraft:
    dataset = draft.dataset
    is_requested = context.options.kind == PATHS
    if dataset.kind == "trajectories":
        context.record_option("kind", dataset.kind, [*context.choices["kind"], PATHS])
        return draft.with_dataset(polylines.convert_tracks_to_polylines(dataset, context)) if is_requested else draft
    if is_requested and not dataset.polylines:
        raise FsscError(
            f"{file_name} holds no paths. Give a row for each point, with an id and two coordinates, "
            "named x and y or longitude and latitude."
        )
    return draft


def _resolve_column_names(option: str, columns: Sequence[Column], context: LoadContext) -> tuple[str, ...]:
    """Return and record the table's names of the columns that `option` lists, matched case-insensitively.

    Raise `FsscError` if a listed name matches no column.
    """
    requested_names = getattr(context.options, option)
    if not requested_names:
        return ()
    names = list_source_names(columns)
    names_by_key = {name.casefold(): name for name in names} | {name: name for name in names}
    if ",".join(requested_names) in names_by_key:  # One name that contains a comma.
        requested_names = (",".join(requested_names),)
    matches = {
        name: names_by_key.get(name) or names_by_key.get(name.strip().casefold(), "") for name in requested_names
    }
    if unknown_names := [name for name in requested_names if not matches[name]]:
        raise FsscError(
            f"{format_option_name(option)} names {format_name_list(unknown_names)}, which is not a column. "
            f"Use: {format_name_list(names, _MAX_LISTED_COLUMNS)}."
        )
    context.resolved_options[option] = tuple(matches.values())
    context.choices[option] = tuple(names)
    return tuple(matches.values())


def _record_leave_out_choices(roles: ColumnRoles, context: LoadContext) -> None:
    """Record the features as the choices of `leave_out`, and add a note if several vector columns were joined."""
    names = [*list_source_names(roles.features), *(column.name for column in roles.categorical_columns)]
    excluded_names = context.resolved_options.get("leave_out", ())
    if excluded_names or 1 < len(names) <= _MAX_LEAVE_OUT_CHOICES:
        context.choices["leave_out"] = (*names[:_MAX_LEAVE_OUT_CHOICES], *excluded_names)
    vector_names = list_source_names([column for column in roles.features if column.vector_name])
    if len(vector_names) > 1:
        context.add_note(
            f"Joined the vectors in {format_name_list(vector_names)}; {format_option_name('leave_out')} drops one."
        )


def _has_feature_candidates(columns: Sequence[Column]) -> bool:
    """Return whether `columns` has a numeric column under 50% NaN, 2 named numeric ones, or 2 categorical ones."""
    return (
        any(column.is_numeric and np.isnan(column.values).mean() < 0.5 for column in columns)
        or sum(column.is_numeric and column.is_named for column in columns) > 1
        or len(find_categorical_features(columns)) > 1
    )


def _has_label_row(raw_table: RawTable) -> bool:
    """Return whether the first, second or last row is a label name followed by repeating values.

    The name must occur only once in the first column.
    """
    cells = raw_table.cells
    if cells.shape[1] < _MIN_LABEL_ROW_LENGTH:
        return False
    for row_index in {0, 1 % len(cells), len(cells) - 1}:
        name, *values = cells[row_index].tolist()
        has_classes = all(values) and len(set(values)) <= len(values) / 2
        if has_classes and score_label_name(name) == 3 and not re.search(r"\d", name):
            return bool((cells[:, 0] == name).sum() == 1)
    return False


def _reject_base64_images(columns: Sequence[Column], file_name: str) -> None:
    for column in columns:
        if _BASE64_IMAGE.match(str(column.cells.iat[-1])):
            raise FsscError(
                f"{file_name} stores image files in Base64 in its {column.display_name}. "
                "Decode them to one directory per class, and load the parent directory."
            )
