"""CSV export of cluster labels, source tables and tracks."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np

from fssc.datasets import Dataset
from fssc.datasets.table import format_cell
from fssc.result import Result
from fssc.utils.progress import report_progress
from fssc.utils.threads import make_row_slices

_NUMBER = re.compile(r"[+-]?[\d.,]*\d\.?([eE][+-]?\d+)?|-")
_TRACKS_PER_BLOCK = 4096


def encode_csv_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """Encode a table as CSV that is safe to open in Excel.

    Parameters
    ----------
    header : sequence of str
    rows : iterable of sequence
        Text that Excel would evaluate as a formula gets a leading apostrophe.

    Returns
    -------
    bytes
        UTF-8, with the byte-order mark that Excel needs.
    """
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [_escape_formula(cell) if isinstance(cell, str) else cell for cell in row] for row in chain([header], rows)
    )
    return buffer.getvalue().encode("utf-8-sig", errors="replace")


def encode_records_csv(records: Sequence[dict[str, Any]]) -> bytes:
    """Encode `records`, which all have the same keys in the same order, as one CSV row each."""
    return encode_csv_table(list(records[0]), (list(record.values()) for record in records))


def build_label_columns(result: Result) -> dict[str, list[Any]]:
    """Build the columns of the labels export, with one row for each row of the user's file.

    Parameters
    ----------
    result : Result

    Returns
    -------
    dict of str to list
        `sample`, `cluster` and `true_class`; also `cluster_name` if a cluster is named, and `copy_of` if a sample is a
        duplicate. A row that was dropped at loading has only `sample`.
    """
    dataset = result.dataset
    row_count = dataset.n_samples + len(dataset.dropped_rows)
    row_indices = np.delete(np.arange(row_count), [row_index for row_index, _ in dataset.dropped_rows])
    sample_names = dataset.sample_names or [str(row_index + 1) for row_index in row_indices.tolist()]
    columns = {"sample": sample_names, "cluster": result.labels.tolist(), "true_class": _list_class_names(dataset)}
    columns |= _build_cluster_name_column(result)
    original_names = [
        "" if original_index == index else sample_names[original_index]
        for index, original_index in enumerate(result.copy_of.tolist())
    ]
    if any(original_names):
        columns["copy_of"] = original_names
    cells = np.full((len(columns), row_count), "", dtype=object)
    cells[:, row_indices] = np.array(list(columns.values()), dtype=object)
    for row_index, name in dataset.dropped_rows:
        cells[0, row_index] = name or str(row_index + 1)
    return dict(zip(columns, cells.tolist(), strict=True))


def encode_labels_csv(*tables: dict[str, list[Any]]) -> bytes:
    """Concatenate tables from `build_label_columns` as CSV. A column that a table lacks is empty in its rows."""
    header = list(dict.fromkeys(name for table in tables for name in table))
    row_groups = (zip(*(table.get(name, repeat("")) for name in header), strict=False) for table in tables)
    return encode_csv_table(header, chain.from_iterable(row_groups))


def encode_source_table_csv(result: Result) -> bytes:
    """Encode the source table as CSV, with the cluster of each row appended.

    Parameters
    ----------
    result : Result
        Its dataset must have a `table`.

    Returns
    -------
    bytes
        The cluster is empty in a row that is no sample. The new columns get the prefix "fssc_" if a name is in use.
    """
    table = result.dataset.table
    assert table is not None
    assert table.frame is not None
    header = list(table.frame.columns)
    new_columns = {"cluster": result.labels.tolist()} | _build_cluster_name_column(result)
    prefix = ""
    while {prefix + name for name in new_columns} & {name.casefold() for name in header}:
        prefix += "fssc_"
    source_cells = [map(format_cell, _iter_cells(cells)) for _, cells in table.frame.items()]
    sample_indices = table.map_rows_to_samples()
    new_cells = [np.array([*values, ""], object)[sample_indices] for values in new_columns.values()]
    header += [prefix + name for name in new_columns]
    return encode_csv_table(header, zip(*source_cells, *new_cells, strict=True))


def encode_tracks_csv(result: Result) -> bytes:
    """Encode the tracks as CSV, with one row for each observed point.

    Parameters
    ----------
    result : Result
        Its dataset must have trajectories.

    Returns
    -------
    bytes
        `track` and `frame` count from 1. `source_frame` is the frame index in the video, from 0, or the frame number in
        the source table. `time` is in seconds from the start of the video, and empty without a video.
    """
    dataset = result.dataset
    track_columns: dict[str, Sequence[Any]] = {"cluster": result.labels.tolist()}
    if dataset.labels is not None:
        track_columns["true_class"] = _list_class_names(dataset)
    if dataset.sample_names:
        track_columns["name"] = dataset.sample_names
    track_columns |= _build_cluster_name_column(result)
    rows = _iter_point_rows(dataset.tracks, list(track_columns.values()), _build_timeline(dataset))
    return encode_csv_table(("track", "frame", "x", "y", *track_columns, "source_frame", "time"), rows)


def _escape_formula(text: str) -> str:
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula and not _NUMBER.fullmatch(text) else text


def _iter_cells(cells: Any) -> Iterable[Any]:
    """Return an iterable of the values in the Series `cells`.

    Numbers stay NumPy scalars, so that a float32 is formatted with float32 precision.
    """
    return cells.to_numpy() if isinstance(cells.dtype, np.dtype) else cells.array


def _build_cluster_name_column(result: Result) -> dict[str, Sequence[Any]]:
    """Return the column `cluster_name`, or no column if no cluster is named."""
    cluster_names = result.names
    if not any(cluster_names):
        return {}
    return {"cluster_name": [cluster_names[label] for label in result.labels.tolist()]}


def _list_class_names(dataset: Dataset) -> list[str]:
    """Return the class name of each sample, with "" for an unlabeled sample."""
    if dataset.labels is None:
        return [""] * dataset.n_samples
    class_names = (*dataset.class_names, "")
    return [class_names[code] for code in dataset.labels.tolist()]


def _build_timeline(dataset: Dataset) -> list[tuple[int, float | None]]:
    """Return (source frame number, time in seconds) for each frame. The time is None without a matching video."""
    frame_count = dataset.tracks.shape[1]
    if dataset.footage and len(dataset.footage.frames) == frame_count:
        return [(frame_number, round(seconds, 6)) for frame_number, seconds in dataset.footage.compute_timeline()]
    return [(frame_number, None) for frame_number in dataset.source_frame_numbers or range(frame_count)]


def _iter_point_rows(
    tracks: np.ndarray, track_columns: Sequence[Sequence[Any]], timeline: Sequence[tuple[int, float | None]]
) -> Iterator[tuple[Any, ...]]:
    has_row = ~np.isnan(tracks).any(axis=2)
    # A track or a frame without observed points still gets one row, so that the table reads back in the same shape.
    has_row[~has_row.any(axis=1), 0] = True
    has_row[0, ~has_row.any(axis=0)] = True
    for block in make_row_slices(len(tracks), _TRACKS_PER_BLOCK):
        report_progress("Saving the tracks", block.start / len(tracks))
        indices = (np.argwhere(has_row[block]) + np.array([block.start, 0])).tolist()
        for (track, frame), (x, y) in zip(indices, tracks[block][has_row[block]].tolist(), strict=True):
            point = (None, None) if math.isnan(x) or math.isnan(y) else (x, y)
            yield track + 1, frame + 1, *point, *(column[track] for column in track_columns), *timeline[frame]
