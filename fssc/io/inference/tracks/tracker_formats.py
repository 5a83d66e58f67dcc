"""Detection and conversion of the tables of DeepLabCut, SLEAP, TrackMate, MOT Challenge and TRC motion capture."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fssc.datasets import encode_labels
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.tables.columns import Column
from fssc.io.inference.tracks.track_tables import (
    BYTES_PER_POINT,
    LongFormatTable,
    build_dataset_from_tracks,
    parse_frame_numbers,
)
from fssc.io.name_patterns import tokenize_name
from fssc.io.options import LoadContext, format_option_name
from fssc.io.readers.tables.cell_parsing import detect_decimal_mark, is_number
from fssc.io.readers.tables.raw_table import RawTable, make_empty_table_error

_TRACKMATE_KEYS_BY_ROLE = {"track": "track_id", "frame": "frame", "x": "position_x", "y": "position_y"}
_TRACKMATE_KEYS = frozenset(_TRACKMATE_KEYS_BY_ROLE.values())
_MOT_COLUMN_NAMES = ("frame", "id", "left", "top", "width", "height")
_MAX_HEADER_ROWS = 10


def _get_header_rows(raw_table: RawTable) -> list[list[str]]:
    """Return the case-folded cells of the first `_MAX_HEADER_ROWS` rows."""
    return [[cell.casefold() for cell in row] for row in raw_table.cells[:_MAX_HEADER_ROWS].tolist()]


def read_deeplabcut_table(raw_table: RawTable, context: LoadContext) -> DatasetDraft | None:
    """Read a DeepLabCut table (one row per frame) as one track per body part. Return None for any other table."""
    header_rows = _get_header_rows(raw_table)
    coords_index = next((index for index in range(1, len(header_rows)) if _is_coords_row(header_rows, index)), None)
    if coords_index is None:
        return None
    # The first column names the header levels, but it is often moved, renamed or dropped.
    coords_row = header_rows[coords_index]
    individuals_row = header_rows[coords_index - 2] if coords_index > 1 else []
    n_individuals = len({name for name, axis in zip(individuals_row, coords_row, strict=False) if axis == "x"})
    has_individuals = "individuals" in individuals_row or (
        coords_index > 2 and n_individuals > 1 and "scorer" not in individuals_row
    )
    column_indices: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)
    for column_index, axis in enumerate(coords_row):
        individual = raw_table.cells[coords_index - 2, column_index] if has_individuals else ""
        body_part = raw_table.cells[coords_index - 1, column_index]
        column_indices[individual, body_part][axis] = column_index
    keypoints = {key: indices for key, indices in column_indices.items() if {"x", "y"} <= indices.keys()}
    track_names = [" ".join(filter(None, key)) for key in keypoints]

    body = raw_table.cells[coords_index + 1 :]
    line_numbers = raw_table.line_numbers[coords_index + 1 :]
    if body.size and (body[0] != "").sum() == 1 and "".join(body[0].tolist()).replace("_", "").isalpha():
        # pandas writes the index name in a separate row.
        body = body[1:]
        line_numbers = line_numbers[1:]
    if not keypoints or not body.size:
        raise make_empty_table_error(raw_table.name)
    decimal_mark = detect_decimal_mark(body, line_numbers, context)
    points = np.empty((len(keypoints), len(body), 2))
    for track_index, indices in enumerate(keypoints.values()):
        for axis_index, axis in enumerate("xy"):
            column_name = f"{track_names[track_index]} {axis}"
            column = Column.from_text(column_name, body[:, indices[axis]], line_numbers, decimal_mark)
            points[track_index, :, axis_index] = column.require_numbers(allow_missing=True)
    unused = " and ".join(name for name in ("z", "likelihood") if name in coords_row)
    context.add_note("Read DeepLabCut's body parts as tracks" + (f", without their {unused}." if unused else "."))
    label_sets = {"individuals": np.array([individual for individual, _ in keypoints])} if has_individuals else {}
    return build_dataset_from_tracks(points, track_names, label_sets, context)


def _is_coords_row(header_rows: list[list[str]], index: int) -> bool:
    """Return whether row `index` has x, y, x, y, … below body part names, not below the frames of a wide table."""
    row = header_rows[index]
    previous_row = header_rows[index - 1]
    x_parts = {part for part, axis in zip(previous_row, row, strict=True) if axis == "x"}
    y_parts = {part for part, axis in zip(previous_row, row, strict=True) if axis == "y"}
    if x_parts != y_parts or not any(part and not is_number(part) for part in x_parts):
        return False
    if "bodyparts" in previous_row:
        return True
    has_scorer = index > 1 and all(name for name, axis in zip(header_rows[0], row, strict=True) if axis == "x")
    return row.count("x") > 1 and (has_scorer or "coords" in row or "likelihood" in row)


def read_sleap_table(columns: Sequence[Column], file_name: str, context: LoadContext) -> DatasetDraft | None:
    """Read a SLEAP table (one row per animal and frame) as one track per animal and body part.

    Return None for any other table.
    """
    columns_by_name = {column.name.casefold(): column for column in columns}
    body_parts = [
        column.name[:-2]
        for name, column in columns_by_name.items()
        if name.endswith(".x") and f"{name[:-1]}y" in columns_by_name
    ]
    if not body_parts:
        return None
    frame_column = next((column for column in columns if tokenize_name(column.name) == ["frame", "idx"]), None)
    if frame_column is None:
        return None
    frame_indices, frame_names = encode_labels(frame_column.require_numbers(allow_missing=False))
    animal_names: Sequence[str] = ()
    if "track" in columns_by_name:
        animal_indices, animal_names = encode_labels(columns_by_name["track"].as_keys())
    if not animal_names:
        if len(frame_names) < len(frame_indices):
            raise FsscError(
                f"{file_name} contains SLEAP poses without track ids, so no animal is linked between frames. "
                "Run SLEAP's tracking, and export the file again."
            )
        animal_indices = np.zeros_like(frame_indices)
        animal_names = ("",)
    if n_untracked := int((animal_indices < 0).sum()):
        context.add_note(f"Skipped the rows that belong to no track ({n_untracked:,}).")
    limits.check_bytes(len(animal_names) * len(body_parts) * len(frame_names) * BYTES_PER_POINT, "The tracks")
    points = np.full((len(animal_names), len(body_parts), len(frame_names), 2), np.nan)
    tracked_rows = np.flatnonzero(animal_indices >= 0)
    for part_index, part in enumerate(body_parts):
        coordinates = [
            columns_by_name[f"{part.casefold()}.{axis}"].require_numbers(allow_missing=True)[tracked_rows]
            for axis in "xy"
        ]
        points[animal_indices[tracked_rows], part_index, frame_indices[tracked_rows]] = np.column_stack(coordinates)
    context.add_note("Read SLEAP's body parts as tracks, without their scores.")
    track_names = [f"{animal} {part}".strip() for animal in animal_names for part in body_parts]
    label_sets = {"track": np.repeat(animal_names, len(body_parts))}
    draft = build_dataset_from_tracks(points.reshape(len(track_names), -1, 2), track_names, label_sets, context)
    return draft.with_fields(source_frame_numbers=parse_frame_numbers(frame_names))


def read_trc_table(raw_table: RawTable, context: LoadContext) -> DatasetDraft | None:
    """Read a TRC table as one track per marker, without the axis of least variance. Return None for any other table.

    The projection to 2-D suffices for clustering, because the points of each rigid part still span a subspace.
    """
    header_rows = _get_header_rows(raw_table)
    header_index = next((index for index, row in enumerate(header_rows) if "frame#" in row), None)
    if header_index is None or not any("pathfiletype" in row or "nummarkers" in row for row in header_rows):
        return None
    frame_column_index = header_rows[header_index].index("frame#")
    marker_names = [name for name in raw_table.cells[header_index, frame_column_index + 2 :].tolist() if name]
    body_start = header_index + 1
    while body_start < len(header_rows) and not is_number(header_rows[body_start][frame_column_index]):
        body_start += 1
    body = raw_table.cells[body_start:, frame_column_index:]
    line_numbers = raw_table.line_numbers[body_start:]
    if not marker_names or len(body) < 2 or body.shape[1] < 2 + 3 * len(marker_names):
        raise FsscError(
            f"{raw_table.name} is an incomplete TRC file: expected X, Y and Z columns for each marker, "
            "and at least 2 frames. Export it again."
        )
    decimal_mark = detect_decimal_mark(body, line_numbers, context)
    column_names = [f"{name} {axis}" for name in marker_names for axis in "XYZ"]
    coordinates = [
        Column.from_text(name, body[:, index], line_numbers, decimal_mark).require_numbers(allow_missing=True)
        for index, name in enumerate(column_names, start=2)
    ]
    points = np.reshape(coordinates, (len(marker_names), 3, -1)).swapaxes(1, 2)
    points[(points == 0).all(axis=2)] = np.nan  # Some systems write an occluded marker as (0, 0, 0).
    depth_axis = int(np.nan_to_num(np.ma.masked_invalid(points).std(axis=(0, 1)).filled(0)).argmin())
    context.add_note(
        f"Read the motion capture (TRC) markers as tracks, projected along {'XYZ'[depth_axis]}, "
        "the axis of least variance."
    )
    draft = build_dataset_from_tracks(np.delete(points, depth_axis, axis=2) * (1, -1), marker_names, {}, context)
    return draft.with_fields(source_frame_numbers=parse_frame_numbers(body[:, 0].tolist()))


def drop_extra_trackmate_headers(raw_table: RawTable) -> RawTable:
    """Drop the two rows of column names and the row of units that TrackMate writes below its row of keys."""
    header_rows = _get_header_rows(raw_table)
    key_row_index = next((index for index, row in enumerate(header_rows) if _TRACKMATE_KEYS.issubset(row)), None)
    if key_row_index is None:
        return raw_table
    x_index = header_rows[key_row_index].index("position_x")
    candidate_rows = range(key_row_index + 1, min(key_row_index + 4, len(header_rows)))
    extra_rows = [index for index in candidate_rows if not is_number(header_rows[index][x_index])]
    return RawTable(
        raw_table.name, np.delete(raw_table.cells, extra_rows, axis=0), np.delete(raw_table.line_numbers, extra_rows)
    )


def extract_trackmate_table(columns: Sequence[Column], context: LoadContext) -> LongFormatTable | None:
    """Return a long-format table of the TrackMate spots that have a track id, and note skipped rows in `context`.

    Return None if a column of `_TRACKMATE_KEYS` is absent or no spot has a track id.
    """
    columns_by_name = {column.name.casefold(): column for column in columns}
    if not _TRACKMATE_KEYS.issubset(columns_by_name):
        return None
    is_tracked = ~np.isnan(columns_by_name["track_id"].values)
    if not is_tracked.any():
        return None
    roles = {role: columns_by_name[key] for role, key in _TRACKMATE_KEYS_BY_ROLE.items()}
    # The LABEL column holds the name of a spot, not its class.
    excluded_names = _TRACKMATE_KEYS | {"label", "id"}
    other_columns = [column for name, column in columns_by_name.items() if name not in excluded_names]
    return _drop_untracked_rows(LongFormatTable(roles, other_columns, allow_branching=True), is_tracked, context)


def extract_mot_table(columns: Sequence[Column], file_name: str, context: LoadContext) -> LongFormatTable | None:
    """Return a long-format table of the box centers of a MOT Challenge table, or None for any other table.

    The input columns are frame, id, left, top, width, height, and up to four more. Rows with a negative id are skipped
    with a note in `context`. Raise `FsscError` if all ids are negative.
    """
    if not 6 <= len(columns) <= 10 or not all(column.is_numeric for column in columns[:6]):
        return None
    frame, track, left, top, width, height = columns[:6]
    if not (frame.is_integer and track.is_integer and frame.n_distinct > 1 and frame.values.min() >= 0):
        return None
    has_mot_header = all(
        name in column.name.casefold() for name, column in zip(_MOT_COLUMN_NAMES, columns, strict=False)
    )
    if not has_mot_header and (frame.is_named or not _contains_bounding_boxes(columns)):
        return None
    is_tracked = track.values >= 0
    if not is_tracked.any():
        raise FsscError(
            f"{file_name} contains MOT detections, whose ids are all -1, so no box is linked between frames. "
            f"Use a tracker's output or gt.txt, or set {format_option_name('kind')} to vectors to cluster the boxes."
        )
    context.add_note(
        "Read the rows as MOT boxes (frame, id, left, top, width, height), and used the box centers as tracks. "
        "The clustering assumes that tracks are points on rigid bodies, a dozen or more on each. "
        "Here each track is an entire object, so a cluster indicates at most that its objects move together."
    )
    roles = {"track": replace(track, name="id"), "frame": replace(frame, name="frame")}
    for axis, corner, size in (("x", left, width), ("y", top, height)):
        centers = corner.values + size.require_numbers(allow_missing=True) / 2
        roles[axis] = replace(corner, name=f"centre {axis}", values=centers)
    return _drop_untracked_rows(LongFormatTable(roles, list(columns[6:]), is_unlabeled=True), is_tracked, context)


def _contains_bounding_boxes(columns: Sequence[Column]) -> bool:
    """Return whether the values of a headerless table are consistent with the MOT columns.

    Between frames, the median change of a tracked box must be under 15% in size and under one box size in position.
    Detections, whose id is -1, must have several boxes in some frame.
    """
    frame, track, left, top, width, height = (column.values for column in columns[:6])
    if not (np.mean((width > 0) & (height > 0)) > 0.95 and len(frame) >= 6):
        return False
    if (track == -1).all():
        return len(columns) > 6 and len(np.unique(frame)) < len(frame) and bool(np.median(width) > 2)
    order = np.lexsort((frame, track))
    order = order[track[order] >= 0]
    is_same_track = np.diff(track[order]) == 0
    if is_same_track.sum() < max(len(order) / 2, 1) or np.mean(np.diff(frame[order])[is_same_track] == 0) > 0.05:
        return False

    def compute_relative_change(values: np.ndarray, box_sizes: np.ndarray) -> float:
        return float(np.nanmedian(np.abs(np.diff(values[order]) / box_sizes[order][1:])[is_same_track]))

    has_stable_size = max(compute_relative_change(width, width), compute_relative_change(height, height)) < 0.15
    has_overlap = max(compute_relative_change(left, width), compute_relative_change(top, height)) < 1
    if not (has_stable_size and has_overlap):
        return False
    # Repeated measurements of subjects are stable too, but the subjects are less separated than objects in an image.
    steps = np.hypot(np.diff(left[order]), np.diff(top[order]))[is_same_track]
    return bool(np.nanmedian(steps) < 0.5 * np.hypot(np.nanstd(left), np.nanstd(top)))


def _drop_untracked_rows(table: LongFormatTable, is_tracked: np.ndarray, context: LoadContext) -> LongFormatTable:
    if is_tracked.all():
        return table
    context.add_note(f"Skipped the rows that belong to no track ({(~is_tracked).sum():,}).")
    return replace(
        table,
        columns_by_role={role: column.take_rows(is_tracked) for role, column in table.columns_by_role.items()},
        other_columns=[column.take_rows(is_tracked) for column in table.other_columns],
    )
