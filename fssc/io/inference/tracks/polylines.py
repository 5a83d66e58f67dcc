"""Resampling of paths that share no frames, and of series of unequal length, to vectors of a fixed length."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fssc.datasets import Dataset, encode_labels
from fssc.datasets.polylines import Polylines, resample_path_by_arc_length, resample_rows_uniformly
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.inference.tables.columns import Column
from fssc.io.inference.tracks.polyline_columns import LATITUDE_NAMES, LONGITUDE_NAMES, sort_polyline_points
from fssc.io.inference.tracks.track_tables import LongFormatTable, aggregate_track_labels
from fssc.io.name_patterns import tokenize_name
from fssc.io.options import PATHS, LoadContext, format_option_name

LONG_FORMAT_KINDS = ("trajectories", PATHS, "vectors")
# The features are every fourth displayed point.
_N_FEATURE_POINTS = 16
_N_DISPLAY_POINTS = 61
_MIN_SERIES_LENGTH = 8


def _count_track_frame_pairs(table: LongFormatTable) -> int:
    track_codes, frame_codes = (
        encode_labels(table.columns_by_role[role].as_keys())[0] + 1 for role in ("track", "frame")
    )
    return len(np.unique(track_codes * (frame_codes.max() + 1) + frame_codes))


def compute_mean_tracks_per_frame(table: LongFormatTable) -> float:
    """Return the mean number of tracks in a frame. Motion segmentation requires many tracks that share frames."""
    return _count_track_frame_pairs(table) / table.columns_by_role["frame"].n_distinct


def has_duplicate_timestamps(table: LongFormatTable) -> bool:
    """Return whether any track has two points with the same time."""
    return _count_track_frame_pairs(table) < len(table.columns_by_role["frame"].cells)


def assign_frame_indices(table: LongFormatTable, context: LoadContext) -> LongFormatTable:
    """Return `table` with a "frame" column that numbers the points of each path, and add a note to `context`.

    Return `table` unchanged if it already has times that are unique within each path.
    """
    id_column = table.columns_by_role["track"]
    time_column = table.columns_by_role.get("frame")
    if time_column and not has_duplicate_timestamps(table):
        return table
    path_indices = encode_labels(id_column.as_keys())[0]
    order = np.lexsort((time_column.values, path_indices)) if time_column else np.argsort(path_indices, kind="stable")
    ranks = np.arange(len(order)) - np.searchsorted(path_indices[order], path_indices[order])
    context.add_note("Assigned the first point of each track to frame 1, the second to frame 2, and so on.")
    frame_column = Column.from_numbers("the order of the points", ranks[np.argsort(order)], id_column.line_numbers)
    return replace(table, columns_by_role=table.columns_by_role | {"frame": frame_column})


def build_dataset_from_polylines(
    table: LongFormatTable, label_column: Column | None, context: LoadContext
) -> tuple[Dataset, np.ndarray]:
    """Build a dataset that has one sample per path.

    Parameters
    ----------
    table : LongFormatTable
    label_column : Column or None
        The class of each row, which must be constant within a path.
    context : LoadContext

    Returns
    -------
    dataset : Dataset
        The paths, resampled at equal arc lengths. Paths that have no valid point are omitted.
    id_indices : ndarray of shape (n_samples,)
        The index of each sample among the distinct ids.
    """
    id_column, x_column, y_column = (table.columns_by_role[role] for role in ("track", "x", "y"))
    for column in (x_column, y_column):
        column.require_numbers(allow_missing=True)
    row_id_indices, id_names = encode_labels(id_column.as_keys())
    path_indices, points = sort_polyline_points(table)
    id_indices, start_offsets = np.unique(path_indices, return_index=True)
    if len(id_indices) < 2:
        raise FsscError(
            f"At least 2 paths in {id_column.display_name} must have a point, got {len(id_indices)}. "
            f"Fill in {x_column.name} and {y_column.name}."
        )
    if n_skipped := len(row_id_indices) - len(path_indices):
        context.add_note(f"Skipped the rows that lack an id, a time or a coordinate ({n_skipped:,}).")
    aspect_ratio = 1.0
    if _is_geographic(x_column, y_column):
        # A degree of longitude is cos(latitude) times as long as a degree of latitude.
        aspect_ratio = 1 / max(float(np.cos(np.radians(np.median(points[:, 1])))), 0.01)
        # Longitudes in [0, 360) keep a path that crosses the antimeridian continuous.
        points[:, 0] = min(points[:, 0], points[:, 0] % 360, key=lambda longitudes: round(np.ptp(longitudes)))
    table.report_unused_columns(label_column, context)
    labels = None
    if label_column:
        labels = aggregate_track_labels(label_column, row_id_indices, id_names, context)[id_indices]
    dataset = _build_path_dataset(
        np.split(points, start_offsets[1:]),
        Polylines(points, (x_column.name, y_column.name), aspect_ratio),
        context,
        labels=labels,
        sample_names=tuple(id_names[index] for index in id_indices),
        source=table.describe_source(label_column),
    )
    return dataset, id_indices


def _is_geographic(x_column: Column, y_column: Column) -> bool:
    is_longitude = not LONGITUDE_NAMES.isdisjoint(tokenize_name(x_column.name))
    return is_longitude and not LATITUDE_NAMES.isdisjoint(tokenize_name(y_column.name))


def convert_tracks_to_polylines(dataset: Dataset, context: LoadContext) -> Dataset:
    """Return a dataset of vectors in which each track is the resampled path through its visible points, with y up.

    Raise `FsscError` if a track has no visible point.
    """
    paths = [track[~np.isnan(track).any(axis=1)] for track in dataset.tracks * (1, -1)]
    for index, path in enumerate(paths):
        if not len(path):
            raise FsscError(
                f"Track {dataset.get_sample_name(index)} has no visible point, but a path needs at least 1. Remove it."
            )
    resampled = _build_path_dataset(paths, Polylines(dataset.tracks, ("x", "−y")), context)
    return replace(
        dataset,
        data=resampled.data,
        kind="vectors",
        polylines=resampled.polylines,
        frame_size=None,
        source_frame_numbers=(),
    )


def _build_path_dataset(
    paths: Sequence[np.ndarray], template: Polylines, context: LoadContext, **dataset_fields: Any
) -> Dataset:
    """Return a dataset of `paths`, resampled by arc length to `_N_FEATURE_POINTS` points and centered jointly.

    `template` gives the axis names and the aspect ratio. `context` receives the option `kind` and a note.
    """
    limits.check_count(len(paths), limits.MAX_SAMPLES, "samples")
    scale = np.array([1, template.aspect_ratio])
    display_points = np.array([resample_path_by_arc_length(path * scale, _N_DISPLAY_POINTS) for path in paths])
    feature_points = display_points[:, :: (_N_DISPLAY_POINTS - 1) // (_N_FEATURE_POINTS - 1)]
    context.record_option("kind", PATHS, LONG_FORMAT_KINDS)
    context.add_note(
        f"Read one path for each id, and resampled it at {_N_FEATURE_POINTS} evenly spaced points. "
        f"Set {format_option_name('kind')} to trajectories for points that move together, "
        "or to vectors for one sample per row."
    )
    data = (feature_points - feature_points.mean(axis=(0, 1))).reshape(len(paths), -1)
    return Dataset.from_array(data, polylines=replace(template, points=display_points / scale), **dataset_fields)


def has_ragged_rows(rows: np.ndarray) -> bool:
    """Return whether the NaN-padded `rows` are series of unequal length, rather than vectors with missing values.

    The lengths must differ by more than 2, and fewer than 80% of the rows may have the same length. More than 98% of
    the values before the padding must be present.
    """
    is_present = ~np.isnan(rows)
    lengths = rows.shape[1] - is_present[:, ::-1].argmax(axis=1)
    has_varied_lengths = np.ptp(lengths) > 2 and np.bincount(lengths).max() < 0.8 * len(rows)
    is_dense = is_present.any(axis=1).all() and is_present.sum() > 0.98 * lengths.sum()
    return bool(has_varied_lengths and is_dense and lengths.max() >= _MIN_SERIES_LENGTH)


def resample_ragged_rows(rows: np.ndarray, context: LoadContext) -> Polylines:
    """Resample the NaN-padded `rows` to their median length, at least `_MIN_SERIES_LENGTH`, and note it in `context`.

    The returned polylines have x in [0, 1] and the values as y. Interior NaN values are interpolated linearly.
    """
    present_indices = [np.flatnonzero(~np.isnan(row)) for row in rows]
    lengths = [int(indices[-1]) + 1 for indices in present_indices]
    n_points = max(int(np.median(lengths)), _MIN_SERIES_LENGTH)
    context.add_note(
        f"The rows have {min(lengths):,} to {max(lengths):,} values, so each was read as a series and resampled to "
        f"{n_points:,}. If the shorter rows have missing values instead, set {format_option_name('missing')}."
    )
    if n_missing := sum(lengths) - sum(map(len, present_indices)):
        context.add_note(f"Filled the missing values within the series ({n_missing:,}) by linear interpolation.")
    positions = np.linspace(0, 1, n_points)
    series = [
        np.c_[positions, resample_rows_uniformly(row[indices, None], indices, n_points)]
        for row, indices in zip(rows, present_indices, strict=True)
    ]
    return Polylines(np.array(series), ("Share of its length", "Value"), None)
