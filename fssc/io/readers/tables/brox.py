"""Reading of the point tracks of Brox and Malik's tracker, as in the FBMS benchmark.

The file starts with the frame count and the track count. Each track is a line "label length", followed by a line
"x y frame" for each point.
"""

import re
from collections.abc import Iterator

import numpy as np

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.options import LoadContext
from fssc.io.readers.tables.text_encoding import iter_text_lines, read_first_lines
from fssc.io.sources.entries import FileEntry

_FIRST_LINES = re.compile(r"\d+\s\d+\n-?\d+\s\d+\n[-+.\de]+ [-+.\de]+ \d+\n")
_BYTES_PER_POINT = 16


def is_brox(entry: FileEntry) -> bool:
    lines = read_first_lines(entry, max_lines=5)
    return bool(_FIRST_LINES.match("".join(" ".join(line.split()) + "\n" for line in lines)))


def read_brox(entry: FileEntry, context: LoadContext) -> tuple[np.ndarray, np.ndarray]:
    """Read a file of Brox and Malik's tracker.

    Parameters
    ----------
    entry : FileEntry
    context : LoadContext

    Returns
    -------
    points : ndarray of shape (n_tracks, n_frames, 2)
        NaN where a point is not observed.
    labels : ndarray of shape (n_tracks,)
        NaN for an unlabeled track.
    """
    rows = (line.split() for line in iter_text_lines(entry, context) if line.strip() and not line.startswith("#"))
    n_frames, n_tracks = _read_integer_pair(rows)
    limits.check_count(n_tracks, limits.MAX_SAMPLES, "samples")
    limits.check_count(2 * n_frames, limits.MAX_FEATURES, "values in a sample")
    limits.check_bytes(n_tracks * n_frames * _BYTES_PER_POINT, "The tracks")
    tracks = [_read_track(rows, f"Track {index + 1:,} of {n_tracks:,} in {entry.name}") for index in range(n_tracks)]
    if next(rows, None) or not tracks:
        raise FsscError(f"{entry.name} holds more than the {n_tracks:,} tracks that it declares. Correct that number.")
    point_rows = np.concatenate([track_rows for _, track_rows in tracks])
    frame_indices = point_rows[:, 2].astype(int)
    if frame_indices.max() >= n_frames:  # The tracker started after the first frame, and kept the video's numbering.
        frame_indices -= frame_indices.min()
    if frame_indices.min() < 0 or frame_indices.max() >= n_frames:
        raise FsscError(
            f"{entry.name} has points outside the {n_frames:,} frames that it declares. Correct that number."
        )
    track_indices = np.repeat(np.arange(n_tracks), [len(track_rows) for _, track_rows in tracks])
    points = np.full((n_tracks, n_frames, 2), np.nan)
    points[track_indices, frame_indices] = point_rows[:, :2]
    labels = np.array([label if label >= 0 else np.nan for label, _ in tracks])
    return points, labels


def _read_integer_pair(rows: Iterator[list[str]]) -> tuple[int, int]:
    """Return two integers from the next item of `rows`, or from the next two items if each has one token."""
    tokens = next(rows)
    first, second = map(int, tokens if len(tokens) == 2 else tokens + next(rows))
    return first, second


def _read_track(rows: Iterator[list[str]], location: str) -> tuple[int, np.ndarray]:
    """Return the label of the next track in `rows`, and an array of shape (n_points, 3) with x, y and frame.

    Raise `FsscError` naming `location` if the track is truncated or malformed.
    """
    try:
        label, length = _read_integer_pair(rows)
        return label, np.array([next(rows) for _ in range(length)], float).reshape(length, 3)
    except ValueError, StopIteration:
        raise FsscError(f"{location} is truncated or malformed. Save or download the file again.") from None
