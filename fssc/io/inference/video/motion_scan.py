"""Search for the segment of a long video with the most foreground motion, using low-resolution frame pairs."""

import math
from typing import NamedTuple

import numpy as np

from fssc.io.inference.video.segments import compute_robust_max, compute_stride_for_speed
from fssc.io.readers.video.clip import MAX_RESIZED_FRAME_PIXELS, Clip
from fssc.motion.optical_flow import (
    MIN_RELIABLE_POINTS,
    RESIDUAL_THRESHOLD,
    WINDOW_SIZE,
    PreprocessedFrame,
    compute_change_mask,
    compute_dense_flow,
    compute_grid_displacements,
    compute_homography_outlier_mask,
    fit_dominant_homographies,
)
from fssc.utils.threads import map_blocks

_PROGRESS_LABEL = "Looking for motion"
# To detect slow motion, probes that are this many probe pairs apart are compared.
_SLOW_MOTION_PROBE_STRIDES = (1, 4)


class _PairMotion(NamedTuple):
    """The foreground activity between two frames, and the robust maximum displacement in pixels."""

    activity: float
    distance: float


def find_peak_motion_start(probes: Clip, n_frames: int) -> float:
    """Find the segment with the most motion relative to the background.

    Parameters
    ----------
    probes : Clip
        Frame pairs from `FrameSource.read_all_or_probe_frames`.
    n_frames : int
        The number of frames to track. The segment length is `n_frames` times the stride for the measured speed.

    Returns
    -------
    float
        The start of the segment in seconds, or 0 if there is no motion.
    """
    pairs = np.arange(len(probes)).reshape(-1, 2)
    pairs = pairs[np.argsort(probes.frame_indices[pairs[:, 0]])]
    motions = _measure_motions(probes, pairs)
    if motions[:, 0].max(initial=0) < MIN_RELIABLE_POINTS:
        pairs, motions = _find_slow_motion(probes, pairs[:, 0]) or (pairs, motions)
    if not motions.any():
        return 0.0
    activity, distance = motions.T
    start_indices, end_indices = probes.frame_indices[pairs].T
    tracking_pixels = min(math.prod(probes.display_size), MAX_RESIZED_FRAME_PIXELS)
    scale = max(np.sqrt(tracking_pixels / probes.frames[0, ..., 0].size), 1)
    speeds = scale * distance / (end_indices - start_indices)
    length = n_frames * compute_stride_for_speed(np.median(speeds[activity >= activity.max() / 2]))
    # The triangular window centers a brief event in the segment. The square root favors sustained motion.
    weights = np.maximum(1 - np.abs(np.subtract.outer(start_indices, start_indices)) / (0.75 * length), 0)
    center_index = start_indices[np.argmax(weights @ np.sqrt(activity))]
    first_index = max(min(center_index - length // 2, len(probes.source_timestamps) - length), 0)
    return float(probes.source_timestamps[first_index])


def _find_slow_motion(probes: Clip, pair_starts: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Pair the frames at `pair_starts` at each of `_SLOW_MOTION_PROBE_STRIDES`, and return (pairs, motions).

    The result is for the first stride at which an activity reaches `MIN_RELIABLE_POINTS`, or None if there is none.
    """
    for stride in _SLOW_MOTION_PROBE_STRIDES:
        pairs = np.c_[pair_starts[::stride][:-1], pair_starts[::stride][1:]]
        motions = _measure_motions(probes, pairs)
        if motions[:, 0].max(initial=0) >= MIN_RELIABLE_POINTS:
            return pairs, motions
    return None


def _measure_motions(probes: Clip, pairs: np.ndarray) -> np.ndarray:
    """Return the (activity, distance) of each pair, with shape (n_pairs, 2)."""
    motions = map_blocks(lambda pair: _measure_pair_motion(*probes.frames[pair]), list(pairs), _PROGRESS_LABEL)
    return np.array(motions).reshape(-1, 2)


def _measure_pair_motion(first_frame: np.ndarray, second_frame: np.ndarray) -> _PairMotion:
    """Return the activity and the robust maximum displacement between two frames.

    The activity is the number of grid points that are outliers to the background homography, plus two tie-breakers of
    at most 1, for changed pixels and for camera motion. The displacement is infinite if there are fewer than
    `MIN_RELIABLE_POINTS` outliers.
    """
    before, after = PreprocessedFrame.from_rgb(first_frame), PreprocessedFrame.from_rgb(second_frame)
    points, displacements = compute_grid_displacements(before, after, compute_dense_flow(before, after))
    background = fit_dominant_homographies(points, displacements, 1)
    distances = np.linalg.norm(displacements, axis=1)
    change_score = min(compute_change_mask(before.gray, after.gray, background[0]).sum() / WINDOW_SIZE**2, 1)
    camera_score = (distances > RESIDUAL_THRESHOLD).sum() / before.gray.size
    n_outliers = compute_homography_outlier_mask(points, displacements, background).sum()
    max_distance = compute_robust_max(distances) if n_outliers >= MIN_RELIABLE_POINTS else np.inf
    return _PairMotion(n_outliers + change_score + camera_score, max_distance)
