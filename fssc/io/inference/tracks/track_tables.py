"""Detection and conversion of track tables in wide format (x1, y1, x2, …) and long format (track, frame, x, y)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from fssc.datasets import UNLABELED, encode_labels
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.inference.arrays.sample_axes import SourceArray, build_dataset_from_rows
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.tables.columns import Column
from fssc.io.name_patterns import tokenize_name
from fssc.io.options import NO_LABELS, LoadContext, format_option_name
from fssc.io.readers.tables.raw_table import quote_truncated_text

BYTES_PER_POINT = 16  # Two float64 coordinates.
_STOP_WORDS = frozenset(
    {"id", "idx", "index", "no", "number", "num", "px", "pixel", "pixels", "pos", "position", "coord", "is", "s"}
)
# In order of precedence. The empty keyword matches a name that has only stop words, such as "id".
_KEYWORDS_BY_ROLE = {
    "track": ("track", "trackid", "trajectory", "traj", "point", "particle", "feature", "keypoint", "", "object"),
    "frame": ("frame", "frameid", "t", "time", "timestep", "step", "f", "timestamp"),
    "x": ("x", "u"),
    "y": ("y", "v"),
    "visible": ("visible", "visibility", "vis", "valid"),
    "hidden": ("hidden", "occluded"),
}
_MIN_HEADERLESS_ROWS = 12


@dataclass(frozen=True)
class LongFormatTable:
    """A table that has one row per point.

    Attributes
    ----------
    columns_by_role : dict of str to Column
        The roles are "track", "frame", "x", "y", "visible" and "hidden". The last two are optional, and so is
        "frame" in a table of paths.
    other_columns : list of Column
        The columns without a role, which may include the labels.
    allow_branching : bool
        Whether a track may have several points in one frame. They are replaced by their mean.
    is_unlabeled : bool
        Whether the format has no label column.
    """

    columns_by_role: dict[str, Column]
    other_columns: list[Column]
    allow_branching: bool = False
    is_unlabeled: bool = False

    def compute_occlusion_mask(self) -> np.ndarray:
        """Return the mask of the rows that the "visible" or "hidden" column flags as occluded."""
        roles = self.columns_by_role
        is_occluded = np.zeros(len(roles["track"].cells), bool)
        if "visible" in roles:
            is_occluded |= ~(roles["visible"].require_numbers(allow_missing=True) > 0)
        if "hidden" in roles:
            is_occluded |= roles["hidden"].require_numbers(allow_missing=True) > 0
        return is_occluded

    def find_varying_columns(self) -> list[Column]:
        """Return the `other_columns` whose value changes within a track, and which therefore cannot be labels."""
        order = np.argsort(encode_labels(self.columns_by_role["track"].as_keys())[0], kind="stable")

        def compute_change_mask(column: Column) -> np.ndarray:
            return np.diff(encode_labels(column.as_keys())[0][order]) != 0

        is_same_track = ~compute_change_mask(self.columns_by_role["track"])
        return [column for column in self.other_columns if (compute_change_mask(column) & is_same_track).any()]

    def report_unused_columns(self, label_column: Column | None, context: LoadContext) -> None:
        unused_names = [column.name for column in self.other_columns if column is not label_column]
        context.report_skipped_items("columns that are not coordinates", unused_names)

    def describe_source(self, label_column: Column | None) -> str:
        """Return the comma-separated names of the columns that have a role, and of `label_column`."""
        names = [column.name for column in self.columns_by_role.values()]
        if label_column:
            names.append(label_column.name)
        return ", ".join(names)


@dataclass(frozen=True)
class WideFormatTable:
    """A table that has one row per track.

    Attributes
    ----------
    coordinate_columns : list of Column
        In the order x1, y1, x2, y2, …
    visibility_columns : list of Column
        One flag column per frame, or an empty list.
    """

    coordinate_columns: list[Column]
    visibility_columns: list[Column]


def extract_name_keywords(column: Column) -> list[str]:
    """Return the tokens of the column name, without stop words such as "id" and "px"."""
    return [token for token in tokenize_name(column.name) if token not in _STOP_WORDS]


def find_long_format_table(columns: Sequence[Column]) -> LongFormatTable | None:
    """Return a table with the track, frame, x and y columns, identified by name or, without a header, by value.

    Return None if one of these columns is absent, or if no track id repeats.
    """
    if any(column.is_named for column in columns):
        roles = _infer_roles_from_names(columns)
    else:
        roles = _infer_roles_from_values(columns)
    if not {"track", "frame", "x", "y"} <= roles.keys() or roles["track"].is_unique:
        return None
    other_columns = [column for column in columns if column not in roles.values() and not column.is_row_index]
    return LongFormatTable(roles, other_columns)


def _infer_roles_from_names(columns: Sequence[Column]) -> dict[str, Column]:
    # Both sequences are reversed so that the first column and the first keyword take precedence.
    columns_by_keyword = {
        " ".join(extract_name_keywords(column)): column for column in reversed(columns) if column.is_named
    }
    return {
        role: columns_by_keyword[keyword]
        for role, keywords in _KEYWORDS_BY_ROLE.items()
        for keyword in reversed(keywords)
        if keyword in columns_by_keyword
    }


def _infer_roles_from_values(columns: Sequence[Column]) -> dict[str, Column]:
    """Return the track, frame, x and y columns of a headerless table by role, or an empty dict if they do not match.

    The first two of 4 or 5 columns must hold unique integer pairs that fill at least a third of their grid. The median
    step of x within a track must be under a third of that within a frame.
    """
    if len(columns) not in (4, 5) or not all(column.is_integer for column in columns[:2]):
        return {}
    track, frame, x, y = columns[:4]
    n_rows = len(track.values)
    n_pairs = len(np.unique(np.stack([track.values, frame.values]), axis=1).T)
    is_grid = n_pairs == n_rows >= max(_MIN_HEADERLESS_ROWS, track.n_distinct * frame.n_distinct / 3)
    if not is_grid or max(track.n_distinct, frame.n_distinct) > n_rows / 2 or not (x.is_numeric and y.is_numeric):
        return {}

    def compute_median_step(primary_key: Column, secondary_key: Column) -> float:
        order = np.lexsort((secondary_key.values, primary_key.values))
        return float(np.nanmedian(np.abs(np.diff(x.values[order]))))

    if compute_median_step(frame, track) < compute_median_step(track, frame):
        track, frame = frame, track
    if compute_median_step(track, frame) < compute_median_step(frame, track) / 3:
        return {"track": track, "frame": frame, "x": x, "y": y}
    return {}


def read_long_format(table: LongFormatTable, label_column: Column | None, context: LoadContext) -> SourceArray:
    """Pivot a long-format table to an array of tracks.

    Parameters
    ----------
    table : LongFormatTable
    label_column : Column or None
        The class of each row, which must be constant within a track.
    context : LoadContext

    Returns
    -------
    SourceArray
        The array has shape (n_tracks, n_frames, 2). Absent and occluded points are NaN.
    """
    roles = table.columns_by_role
    track_indices, track_names = encode_labels(roles["track"].as_keys())
    if roles["frame"].is_numeric:
        frame_keys = roles["frame"].require_numbers(allow_missing=False)
    else:
        frame_keys = roles["frame"].as_keys()
    frame_indices, frame_names = encode_labels(frame_keys)
    line_numbers = roles["track"].line_numbers
    is_key_missing = (track_indices == UNLABELED) | (frame_indices == UNLABELED)
    if is_key_missing.any():
        raise FsscError(
            f"Line {line_numbers[is_key_missing.argmax()]:,} has no track id or no frame, but both are required. "
            "Fill in the value or remove the line."
        )
    limits.check_bytes(len(track_names) * len(frame_names) * BYTES_PER_POINT, "The tracks")

    flat_indices = track_indices * len(frame_names) + frame_indices
    order = np.argsort(flat_indices, kind="stable")
    duplicate_offsets = np.flatnonzero(np.diff(flat_indices[order]) == 0)
    if duplicate_offsets.size and not table.allow_branching:
        first_line, second_line = line_numbers[order[duplicate_offsets[0] : duplicate_offsets[0] + 2]]
        raise FsscError(
            f"Lines {first_line:,} and {second_line:,} have the same track and the same frame. Remove one of them, "
            f"or set {format_option_name('kind')} to paths if the rows are paths, such as GPS trips."
        )

    points = np.full((len(track_names), len(frame_names), 2), np.nan)
    _, group_indices, group_sizes = np.unique(flat_indices, return_inverse=True, return_counts=True)
    for axis, role in enumerate("xy"):
        means = np.bincount(group_indices, roles[role].require_numbers(allow_missing=True)) / group_sizes
        points[track_indices, frame_indices, axis] = means[group_indices]
    if duplicate_offsets.size:
        n_branching = len(np.unique(track_indices[order[duplicate_offsets]]))
        context.add_note(f"Used the mean point in each frame for the tracks that split or merge ({n_branching:,}).")
    is_occluded = table.compute_occlusion_mask()
    points[track_indices[is_occluded], frame_indices[is_occluded]] = np.nan
    table.report_unused_columns(label_column, context)
    return SourceArray(
        points,
        aggregate_track_labels(label_column, track_indices, track_names, context) if label_column else None,
        sample_names=track_names,
        kind="trajectories",
        source=table.describe_source(label_column),
        track_metadata={"source_frame_numbers": parse_frame_numbers(frame_names)},
    )


def parse_frame_numbers(names: Sequence[str]) -> tuple[int, ...]:
    """Return `names` as integers, or an empty tuple unless all are non-negative integers."""
    return tuple(map(int, names)) if all(map(str.isdecimal, names)) else ()


def build_dataset_from_tracks(
    points: np.ndarray, names: Sequence[str], label_sets: Mapping[str, np.ndarray], context: LoadContext
) -> DatasetDraft:
    """Build a dataset from the tracks that are visible in at least one frame.

    Parameters
    ----------
    points : ndarray of shape (n_tracks, n_frames, 2)
    names : sequence of str
        The track names, or an empty sequence.
    label_sets : mapping of str to ndarray of shape (n_tracks,)
        The choices for `label_column`. The default is the first that has more than one class.
    context : LoadContext

    Returns
    -------
    DatasetDraft
    """
    is_visible = np.isfinite(points).all(axis=2).any(axis=1)
    if not is_visible.all():
        names = names or [str(index + 1) for index in range(len(points))]
        context.report_skipped_items("tracks that are never visible", list(compress(names, ~is_visible)))
    choices = [*(name for name, labels in label_sets.items() if len(encode_labels(labels)[1]) > 1), NO_LABELS]
    label_name = context.get_explicit_choice("label_column", choices) or choices[0]
    context.record_option("label_column", label_name, choices)
    labels = None
    source = ""
    if label_name in label_sets:
        labels = label_sets[label_name][is_visible]
        source = label_name
    tracks = SourceArray(points[is_visible], labels, list(compress(names, is_visible)), source, kind="trajectories")
    return build_dataset_from_rows(tracks, context)


def aggregate_track_labels(
    label_column: Column, track_indices: np.ndarray, track_names: Sequence[str], context: LoadContext
) -> np.ndarray:
    """Return the class name of each track, or "" if it is unlabeled. Raise `FsscError` if a track has two classes."""
    row_codes, class_names = encode_labels(label_column.as_labels(context))
    is_labeled = (row_codes != UNLABELED) & (track_indices != UNLABELED)
    track_codes = np.full(len(track_names), UNLABELED)
    track_codes[track_indices[is_labeled]] = row_codes[is_labeled]
    is_conflicting = is_labeled & (track_codes[track_indices] != row_codes)
    if is_conflicting.any():
        row_index = int(is_conflicting.argmax())
        raise FsscError(
            f"Track {quote_truncated_text(track_names[track_indices[row_index]])} has more than one "
            f"{quote_truncated_text(label_column.name)} (see line {label_column.line_numbers[row_index]:,}). "
            f"Give each track one class, or set {format_option_name('label_column')} to none."
        )
    return np.array([*class_names, ""], object)[track_codes]


def find_wide_format_table(columns: Sequence[Column]) -> WideFormatTable | None:
    """Return a table of the columns named by an axis and a frame number, such as "x1" and "y1".

    Return None unless x and y have the same 2 or more frames, with at most min(3, n_frames - 2) other columns.
    """
    columns_by_role: dict[str, dict[int, Column]] = {role: {} for role in ("x", "y", "visible")}
    for column in columns:
        tokens = [token for token in extract_name_keywords(column) if token not in _KEYWORDS_BY_ROLE["frame"]]
        numbers = [token for token in tokens if token.isdecimal()]
        keywords = [token for token in tokens if not token.isdecimal()]
        if len(numbers) == len(keywords) == 1:
            for role, columns_by_frame in columns_by_role.items():
                if keywords[0] in _KEYWORDS_BY_ROLE[role]:
                    columns_by_frame[int(numbers[0])] = column
    frames = sorted(columns_by_role["x"])
    n_other_columns = len(columns) - sum(map(len, columns_by_role.values()))
    if len(frames) < 2 or sorted(columns_by_role["y"]) != frames or n_other_columns > min(3, len(frames) - 2):
        return None
    visibility_columns = []
    if sorted(columns_by_role["visible"]) == frames:
        visibility_columns = [columns_by_role["visible"][frame] for frame in frames]
    return WideFormatTable([columns_by_role[axis][frame] for frame in frames for axis in "xy"], visibility_columns)


def read_wide_format(table: WideFormatTable) -> np.ndarray:
    """Return the tracks with shape (n_tracks, n_frames, 2). Points whose visibility flag is 0 are NaN."""
    points = np.stack([column.require_numbers(allow_missing=True) for column in table.coordinate_columns], axis=1)
    points = points.reshape(len(points), -1, 2)
    for frame_index, column in enumerate(table.visibility_columns):
        points[column.require_numbers(allow_missing=True) == 0, frame_index] = np.nan
    return points
