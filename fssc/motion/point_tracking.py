"""Point tracking in video: corners are tracked forward and backward, and sampled more densely on moving objects."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fssc.motion.optical_flow import (
    TARGET_CONTRAST,
    PreprocessedFrame,
    compute_dense_flow,
    compute_grid_displacements,
    compute_homography_outlier_mask,
    fit_dominant_homographies,
    propagate_points,
    sample_nearest_pixels,
)
from fssc.utils.opencv import import_opencv
from fssc.utils.progress import report_progress
from fssc.utils.threads import map_blocks

_DETECTION_INTERVAL_FRAMES = 4
_MIN_TRACK_LENGTH = 7
_MIN_TRACK_COUNT = 40
# The fraction of the points that is reserved for moving objects.
_MOVING_POINT_FRACTION = 0.4
# A background with depth needs several homographies. An object with this fraction of the points needs no extra ones.
_MIN_BACKGROUND_INLIER_FRACTION = 0.2
_MIN_CORNER_RESPONSE = 0.002
_MIN_CORNER_SPACING = 5
_MIN_VERIFICATION_LIMIT = 1000


class _Corners(NamedTuple):
    """Corners in descending order of response. `is_moving` is relative to the background."""

    points: np.ndarray
    displacements: np.ndarray
    is_moving: np.ndarray


def track_points(frames: np.ndarray, size: tuple[int, int], n_points: int) -> np.ndarray:
    """Detect corners and track them through a video.

    Parameters
    ----------
    frames : ndarray of shape (n_frames, height, width, 3)
        RGB frames, which may have been downscaled.
    size : tuple of int
        The (width, height) to which the returned coordinates refer.
    n_points : int
        The maximum number of tracks.

    Returns
    -------
    ndarray of shape (n_tracks, n_frames, 2)
        The (x, y) pixel coordinates, with NaN where a point is not visible.
    """
    preprocessed_frames = map_blocks(PreprocessedFrame.from_rgb, list(frames))
    tracks, is_moving = _track_corners_forward(preprocessed_frames, n_points)
    _extend_tracks_backward(tracks, preprocessed_frames)
    tracks = tracks[_select_track_indices(tracks, is_moving, n_points)].astype(float)
    return (tracks + 0.5) * np.divide(size, preprocessed_frames[0].size) - 0.5


def assign_tracks_to_regions(tracks: np.ndarray, label_maps: np.ndarray) -> np.ndarray:
    """Return the most frequent label along each track. `label_maps` has shape (n_frames, height, width)."""
    label_counts = np.zeros((len(tracks), int(label_maps.max()) + 1), int)
    for points, label_map in zip(tracks.transpose(1, 0, 2), label_maps, strict=True):
        visible_indices = np.flatnonzero(~np.isnan(points[:, 0]))
        label_counts[visible_indices, sample_nearest_pixels(label_map, points[visible_indices])] += 1
    return label_counts.argmax(axis=1)


def _track_corners_forward(frames: Sequence[PreprocessedFrame], n_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the tracks, with NaN before detection, and whether each moved relative to the background at detection."""
    frame_pairs = list(pairwise(frames))
    verification_limit = max(n_points, _MIN_VERIFICATION_LIMIT)
    detections = map_blocks(
        lambda pair: _detect_corners(*pair, verification_limit), frame_pairs[::_DETECTION_INTERVAL_FRAMES]
    )
    tracks = np.empty((0, len(frames), 2), np.float32)
    displacements = np.empty((0, 2), np.float32)
    is_moving = np.empty(0, bool)
    for t, (source, target) in enumerate(frame_pairs):
        report_progress("Tracking points", t / len(frame_pairs))
        if t % _DETECTION_INTERVAL_FRAMES == 0:
            corners = detections[t // _DETECTION_INTERVAL_FRAMES]
            corner_indices = _select_new_corners(corners, tracks[:, t], math.sqrt(source.gray.size / n_points))
            new_tracks = np.full((len(corner_indices), *tracks.shape[1:]), np.nan, np.float32)
            new_tracks[:, t] = corners.points[corner_indices]
            tracks = np.concatenate([tracks, new_tracks])
            displacements = np.concatenate([displacements, corners.displacements[corner_indices]])
            is_moving = np.concatenate([is_moving, corners.is_moving[corner_indices]])
        is_active = ~np.isnan(tracks[:, t, 0])
        tracks[is_active, t + 1] = propagate_points(source, target, tracks[is_active, t], displacements[is_active])
        displacements = tracks[:, t + 1] - tracks[:, t]
    return tracks, is_moving


def _extend_tracks_backward(tracks: np.ndarray, frames: Sequence[PreprocessedFrame]) -> None:
    """Fill in, in place, the frames before each track's first detection."""
    for t in range(len(frames) - 2, 0, -1):
        displacements = tracks[:, t] - tracks[:, t + 1]
        is_starting = ~np.isnan(displacements[:, 0]) & np.isnan(tracks[:, t - 1, 0])
        tracks[is_starting, t - 1] = propagate_points(
            frames[t], frames[t - 1], tracks[is_starting, t], displacements[is_starting]
        )


def _detect_corners(source: PreprocessedFrame, target: PreprocessedFrame, verification_limit: int) -> _Corners:
    """Detect Shi-Tomasi corners in `source`, of which at most `verification_limit` may be moving."""
    cv2 = import_opencv()
    response = cv2.cornerMinEigenVal(source.gray, 3) * (np.float32(TARGET_CONTRAST) / source.contrast) ** 2
    is_local_maximum = response == cv2.dilate(response, np.ones((_MIN_CORNER_SPACING, _MIN_CORNER_SPACING), np.uint8))
    y, x = np.nonzero(is_local_maximum & (response > _MIN_CORNER_RESPONSE))
    points = np.stack([x, y], axis=1)[np.argsort(-response[y, x], kind="stable")].astype(np.float32)

    flow = compute_dense_flow(source, target)
    displacements = sample_nearest_pixels(flow, points)
    grid_points, grid_displacements = compute_grid_displacements(source, target, flow)
    homographies = fit_dominant_homographies(grid_points, grid_displacements, _MIN_BACKGROUND_INLIER_FRACTION)

    # Dense flow is inaccurate at object boundaries, so corners that appear to move are verified by tracking them.
    appears_moving = compute_homography_outlier_mask(points, displacements, homographies)
    candidates = np.flatnonzero(appears_moving)[:verification_limit]
    verified_points = propagate_points(source, target, points[candidates], displacements[candidates])
    displacements[appears_moving] = np.nan
    displacements[candidates] = verified_points - points[candidates]

    is_valid = ~np.isnan(displacements[:, 0])
    points = points[is_valid]
    displacements = displacements[is_valid]
    return _Corners(points, displacements, compute_homography_outlier_mask(points, displacements, homographies))


def _select_new_corners(corners: _Corners, tracked_points: np.ndarray, spacing: float) -> np.ndarray:
    """Return the index of the strongest corner in each grid cell, omitting those within 0.8 cells of `tracked_points`.

    Cells are `spacing` pixels wide. Moving corners use a separate grid, which is finer if they are a small fraction.
    """
    points = corners.points
    tracked_points = tracked_points[~np.isnan(tracked_points[:, 0])]
    # A smaller spacing gives moving objects their reserved fraction of the points, however small they are.
    moving_fraction = corners.is_moving.sum() / max(len(points), 1)
    moving_spacing = max(spacing * math.sqrt(min(1, moving_fraction / _MOVING_POINT_FRACTION)), _MIN_CORNER_SPACING)
    moving_indices = _subsample_points_on_grid(
        points, np.flatnonzero(corners.is_moving), tracked_points, moving_spacing
    )
    background_indices = _subsample_points_on_grid(points, np.flatnonzero(~corners.is_moving), tracked_points, spacing)
    return np.append(moving_indices, background_indices)


def _subsample_points_on_grid(
    points: np.ndarray, candidates: np.ndarray, tracked_points: np.ndarray, spacing: float
) -> np.ndarray:
    """Return the first of `candidates` in each grid cell, omitting those within 0.8 × `spacing` of `tracked_points`."""
    from scipy.spatial import KDTree  # Slow to import.

    if len(tracked_points) and len(candidates):
        candidates = candidates[KDTree(tracked_points).query(points[candidates])[0] > 0.8 * spacing]
    cells = (points[candidates] // spacing).astype(int)
    return candidates[np.unique(cells[:, 0] * 2**16 + cells[:, 1], return_index=True)[1]]


def _select_track_indices(tracks: np.ndarray, is_moving: np.ndarray, n_points: int) -> np.ndarray:
    """Return the sorted indices of the `n_points` longest tracks, with up to 40% reserved for moving tracks."""
    lengths = (~np.isnan(tracks[:, :, 0])).sum(axis=1)
    order = np.lexsort((np.random.default_rng(0).random(len(tracks)), -lengths))
    # Short tracks carry little information, so the length limit is lowered only to reach `_MIN_TRACK_COUNT`.
    min_length = min([_MIN_TRACK_LENGTH, tracks.shape[1] // 2, *lengths[order[:_MIN_TRACK_COUNT]]])
    order = order[lengths[order] >= max(min_length, 2)]
    is_reserved = is_moving[order] & (np.cumsum(is_moving[order]) <= _MOVING_POINT_FRACTION * n_points)
    return np.sort(np.concatenate([order[is_reserved], order[~is_reserved]])[:n_points])
