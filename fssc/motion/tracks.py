"""Normalization, ordering and frame pair selection for tracks of shape (n_tracks, n_frames, 2), with NaN for gaps."""

import numpy as np


def standardize_tracks(tracks: np.ndarray) -> np.ndarray:
    """Shift and scale the coordinates to mean 0 and RMS 1. A point with one NaN coordinate becomes entirely NaN."""
    tracks = np.where(np.isnan(tracks).any(axis=2, keepdims=True), np.nan, tracks.astype(float))
    if np.isnan(tracks).all():
        return tracks
    tracks /= np.nanmax(np.abs(tracks)) or 1
    tracks -= np.nanmean(tracks, axis=(0, 1))
    return tracks / (np.sqrt(np.nanmean(tracks**2)) or 1)


def compute_visibility_mask(tracks: np.ndarray) -> np.ndarray:
    """Return a mask of shape (n_tracks, n_frames) that is True where neither coordinate is NaN."""
    return ~np.isnan(tracks[:, :, 0] + tracks[:, :, 1])


def compute_canonical_track_order(tracks: np.ndarray) -> np.ndarray:
    """Return the indices that sort `tracks` by first visible frame and position, then by last frame and position."""
    is_visible = compute_visibility_mask(tracks)
    track_indices = np.arange(len(tracks))
    first_frames = is_visible.argmax(axis=1)
    last_frames = -1 - is_visible[:, ::-1].argmax(axis=1)
    first_points = tracks[track_indices, first_frames]
    last_points = tracks[track_indices, last_frames]
    return np.lexsort((*last_points.T, last_frames, *first_points.T, first_frames))


def subsample_evenly(values: np.ndarray, max_count: int) -> np.ndarray:
    """Return at most `max_count` of `values`, at evenly spaced indices.

    >>> subsample_evenly(np.arange(10), 4)
    array([0, 3, 6, 9])
    """
    return values[np.linspace(0, len(values) - 1, min(max_count, len(values))).round().astype(int)]


def compute_clip_to_track_length_ratio(tracks: np.ndarray) -> float:
    """Return n_frames divided by the median length of the tracks with at least two points, or 1 if there are none."""
    lengths = compute_visibility_mask(tracks).sum(axis=1)
    return float(tracks.shape[1] / np.median(lengths[lengths > 1])) if (lengths > 1).any() else 1.0


def select_frame_pairs(tracks: np.ndarray, offset: int, max_count: int) -> np.ndarray:
    """Return up to `max_count` evenly spaced rows (t, t + offset) of frames that share a visible track."""
    is_visible = compute_visibility_mask(tracks)
    has_common_track = (is_visible[:, :-offset] & is_visible[:, offset:]).any(axis=0)
    first_frames = subsample_evenly(np.flatnonzero(has_common_track), max_count)
    return np.c_[first_frames, first_frames + offset]
