"""Reading of long-format tables, which have one row per point of a track or a path."""

from collections.abc import Sequence
from dataclasses import replace

from fssc.datasets import encode_labels
from fssc.io.inference.arrays.sample_axes import build_dataset_from_rows
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.tables.columns import Column
from fssc.io.inference.tables.label_columns import select_label_column
from fssc.io.inference.tables.source_table import build_source_table
from fssc.io.inference.tracks import coordinate_columns, polylines, track_tables, tracker_formats
from fssc.io.inference.tracks.polyline_columns import find_polyline_table
from fssc.io.inference.tracks.track_tables import LongFormatTable
from fssc.io.name_patterns import score_label_name
from fssc.io.options import PATHS, LoadContext

# Motion segmentation is unreliable below this mean number of tracks per frame.
_MIN_TRACKS_PER_FRAME = 10


def read_long_table(
    columns: Sequence[Column], source_columns: Sequence[Column], file_name: str, context: LoadContext
) -> DatasetDraft | None:
    """Read a table as tracks through shared frames or as independent paths, if it has one row per point.

    Parameters
    ----------
    columns : sequence of Column
    source_columns : sequence of Column
        All columns of the file, including those that were excluded from `columns`.
    file_name : str
    context : LoadContext

    Returns
    -------
    DatasetDraft or None
        None if each row is a sample.
    """
    kind = context.options.kind
    layout = tracker_formats.extract_trackmate_table(columns, context)
    layout = layout or tracker_formats.extract_mot_table(columns, file_name, context)
    all_columns = columns
    if not layout:
        columns = coordinate_columns.drop_velocity_columns(columns)
        layout = track_tables.find_long_format_table(columns)
    if layout:
        has_paths = kind == PATHS or (kind is None and _has_independent_paths(layout))
    else:
        layout = find_polyline_table(columns, is_requested=kind == PATHS)
        if not layout or _is_role_column_requested_as_label(layout, context):
            return None
        has_paths = kind != "trajectories"
        if not has_paths:
            layout = polylines.assign_frame_indices(layout, context)
    unused_names = [column.name for column in all_columns if column not in columns]
    context.report_skipped_items("velocities and other columns that are not coordinates", unused_names)
    label = select_label_column(
        layout.other_columns, context, has_feature_columns=False, excluded_columns=_find_non_label_columns(layout)
    )
    if has_paths:
        dataset, sample_keys = polylines.build_dataset_from_polylines(layout, label.column, context)
        row_keys = encode_labels(layout.columns_by_role["track"].as_keys())[0]
        table = None
        if len(row_keys) == source_columns[0].row_count:
            table = replace(build_source_table(source_columns, sample_keys), row_keys=row_keys)
        return DatasetDraft(replace(dataset, guessed_from=label.guessed_from, table=table))
    draft = build_dataset_from_rows(track_tables.read_long_format(layout, label.column, context), context)
    context.record_option("kind", draft.dataset.kind, polylines.LONG_FORMAT_KINDS)
    return draft.with_fields(guessed_from=label.guessed_from)


def _find_non_label_columns(layout: LongFormatTable) -> list[Column]:
    """Return the columns that vary within a track, or all `layout.other_columns` if `layout.is_unlabeled`.

    A varying, non-unique column with a `score_label_name` of 3 is omitted, so that a track with two labels is reported.
    """
    if layout.is_unlabeled:
        return layout.other_columns
    return [column for column in layout.find_varying_columns() if score_label_name(column.name) < 3 or column.is_unique]


def _has_independent_paths(layout: LongFormatTable) -> bool:
    """Return whether `layout` holds independent paths rather than tracks through shared frames.

    That holds if the mean tracks per frame is below both n_tracks / 2 and `_MIN_TRACKS_PER_FRAME`, or if a track
    repeats a timestamp and either the first bound holds or the times are dates.
    """
    tracks_per_frame = polylines.compute_mean_tracks_per_frame(layout)
    has_low_overlap = tracks_per_frame < layout.columns_by_role["track"].n_distinct / 2
    # Timestamps that are coarser than the sampling give a path several points at one time, which a track cannot have.
    has_duplicates = not layout.allow_branching and polylines.has_duplicate_timestamps(layout)
    if has_duplicates and (layout.columns_by_role["frame"].is_datetime or has_low_overlap):
        return True
    return has_low_overlap and tracks_per_frame < _MIN_TRACKS_PER_FRAME


def _is_role_column_requested_as_label(layout: LongFormatTable, context: LoadContext) -> bool:
    """Return whether `label_column` names the id, the time or a coordinate, which implies that the rows are samples."""
    requested_name = (context.options.label_column or "").casefold()
    role_names = {column.name.casefold() for column in layout.columns_by_role.values()}
    return context.options.kind is None and requested_name in {*role_names, "first column", "last column"}
