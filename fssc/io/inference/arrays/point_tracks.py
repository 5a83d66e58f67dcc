"""Detection of point tracks in an array, and masking of their hidden points."""

import numpy as np

from fssc.io.inference.images.shape_inference import draw_scaled_subsample
from fssc.io.options import LoadContext

# The number of matches that determine a fundamental matrix linearly.
_MIN_MATCH_COUNT = 8


def find_coordinate_axis(array: np.ndarray, assume_tracks: bool) -> int | None:
    """Return the axis of the 3-D `array` that holds (x, y), (x, y, 1) or (x, y, visibility), or None.

    An array with 1-byte elements has no such axis unless `assume_tracks` is true.
    """
    if not assume_tracks and array.dtype.itemsize == 1:
        return None
    for axis in (0, 2, 1):
        if array.shape[axis] == 3:
            planes = np.moveaxis(array, axis, 0)
            if _is_binary(planes[2]) and not _is_binary(planes[0]):
                return axis
    return next((axis for axis in (2, 0, 1) if array.shape[axis] == 2), None)


def _is_binary(values: np.ndarray) -> bool:
    return bool(((values == 0) | np.isclose(values, 1) | np.isnan(values)).all())


def extract_xy_points(array: np.ndarray, axis: int) -> np.ndarray:
    """Return a float copy with (x, y) on the last axis, and NaN where a third coordinate is 0."""
    coordinates = np.moveaxis(array, axis, -1)
    points = coordinates[..., :2].astype(float, order="C")
    if coordinates.shape[-1] == 3:
        points[coordinates[..., 2] == 0] = np.nan
    return points


def has_homogeneous_coordinates(samples: np.ndarray) -> bool:
    """Return whether the rows of `samples` are (x, y, 1) for 2 or more frames, as in a file of two-view matches."""
    if samples.shape[1] % 3 or samples.shape[1] < 6 or len(samples) < _MIN_MATCH_COUNT:
        return False
    return bool((samples[:, 2::3] == 1).all()) and len(np.unique(samples[:, 0])) > _MIN_MATCH_COUNT / 2


def try_reshape_to_tracks(samples: np.ndarray, allow_planar_layout: bool = True) -> np.ndarray | None:
    """Return `samples` reshaped to (n_tracks, n_frames, 2) if the result passes `_has_track_motion`, or else None.

    A row is interleaved (x1, y1, x2, y2, …) or, if `allow_planar_layout`, planar (all x, then all y). At least 4 tracks
    and 3 frames are required. Homogeneous rows (x1, y1, 1, x2, y2, 1, …) are tracks regardless of their motion.
    """
    if has_homogeneous_coordinates(samples):
        return samples.reshape(len(samples), -1, 3)[..., :2]
    if samples.shape[1] % 2 or samples.shape[1] < 6 or len(samples) < 4:
        return None
    interleaved = samples.reshape(len(samples), -1, 2)
    planar = samples.reshape(len(samples), 2, -1).transpose(0, 2, 1)
    layouts = (interleaved, planar) if allow_planar_layout else (interleaved,)
    return next((points for points in layouts if _has_track_motion(draw_scaled_subsample(points))), None)


def _compute_mean_magnitude(values: np.ndarray) -> float:
    """Return the mean absolute value of the finite elements, or NaN if there are none."""
    magnitudes = np.abs(values[np.isfinite(values)])
    return float(magnitudes.mean()) if magnitudes.size else np.nan


def _has_track_motion(points: np.ndarray) -> bool:
    """Return whether `points`, of shape (n_tracks, n_frames, 2), move continuously.

    The mean step per frame must be below 0.3 × the spread and 0.25 × the discontinuity between x and y. The
    displacement over 2 to 4 frames must exceed 1.3 × that over 1 frame. Points at the origin are set to NaN in place.
    """
    points[(points == 0).all(axis=2)] = np.nan
    visible_counts = np.maximum(np.isfinite(points).sum(axis=0), 1)
    centered = points - np.nansum(points, axis=0) / visible_counts
    spread = min(_compute_mean_magnitude(centered[..., 0]), _compute_mean_magnitude(centered[..., 1]))
    step = _compute_mean_magnitude(centered[:, 1:] - centered[:, :-1])
    # In a single smooth curve, such as a spectrum, the values read as x and as y are continuous with each other.
    xy_discontinuity = min(
        _compute_mean_magnitude(centered[..., 0] - centered[..., 1]),
        _compute_mean_magnitude(centered[:, -1, 0] - centered[:, 0, 1]),
    )
    if not (step < 0.3 * spread and step < 0.25 * xy_discontinuity):
        return False
    lag = min(max(2, points.shape[1] // 2), 4)
    return _compute_median_displacement(points, lag) > 1.3 * _compute_median_displacement(points, 1)


def _compute_median_displacement(points: np.ndarray, lag: int) -> float:
    """Return the median over frames of the mean absolute displacement of `points` in `lag` frames, ignoring NaN."""
    displacements = np.abs(points[:, lag:] - points[:, :-lag])
    finite_counts = np.maximum(np.isfinite(displacements).sum(axis=(0, 2)), 1)
    return float(np.median(np.nansum(displacements, axis=(0, 2)) / finite_counts))


def apply_visibility_mask(points: np.ndarray, mask: np.ndarray, marks_hidden: bool) -> None:
    """Set the hidden `points` to NaN in place. `mask` has shape (n_tracks, n_frames).

    `mask` is nonzero for hidden points if `marks_hidden`, and otherwise for visible ones. Points that are already 0 or
    NaN override `marks_hidden` if they match `mask` or its complement, and decide whether a square `mask` is
    transposed.
    """
    is_flagged = mask != 0
    is_blank = (np.nan_to_num(points) == 0).all(axis=2)
    if (
        is_blank.any()
        and is_flagged.shape[0] == is_flagged.shape[1]
        and _compute_agreement(is_flagged.T, is_blank) > _compute_agreement(is_flagged, is_blank)
    ):
        is_flagged = is_flagged.T
    if is_blank.any() and _compute_agreement(is_flagged, is_blank) == 1:
        marks_hidden = bool(is_flagged[is_blank][0])
    points[is_flagged == marks_hidden] = np.nan


def _compute_agreement(is_flagged: np.ndarray, is_blank: np.ndarray) -> float:
    """Return 1 if two Boolean arrays are equal or complementary, and 0 if they agree on half of the elements."""
    return abs(2 * float((is_flagged == is_blank).mean()) - 1)


def mask_sentinel_points(points: np.ndarray, context: LoadContext) -> None:
    """Set the `points` that have a NaN coordinate or equal a sentinel to NaN in place.

    (0, 0) or (-1, -1) is a sentinel if the mean step to and from that value exceeds 3 × the mean of the other steps.
    """
    points[np.isnan(points).any(axis=2)] = np.nan
    for sentinel in (0, -1):
        is_sentinel = (points == sentinel).all(axis=2)
        # A frame in which every point is at the origin is the start of relative tracks.
        if is_sentinel[:, 0].all():
            is_sentinel[:, 0] = False
        if not is_sentinel.any():
            continue
        steps = np.abs(np.diff(points, axis=1)).max(axis=2)
        mean_jump = _compute_mean_magnitude(steps[is_sentinel[:, 1:] != is_sentinel[:, :-1]])
        if mean_jump > 3 * _compute_mean_magnitude(steps[~(is_sentinel[:, 1:] | is_sentinel[:, :-1])]):
            points[is_sentinel] = np.nan
            context.add_note(f"Treated the {is_sentinel.sum():,} points at ({sentinel}, {sentinel}) as hidden.")


def mask_faulty_track_labels(labels: np.ndarray, context: LoadContext) -> np.ndarray:
    """Return `labels` with 0 replaced by NaN. The MTPV layout numbers motions from 1 and labels faulty tracks 0.

    If the count of zeros is at least half the mean track count per motion, 0 is a motion and `labels` is unchanged.
    """
    is_faulty = labels == 0
    n_faulty = int(is_faulty.sum())
    motion_labels = labels[~is_faulty]
    if not n_faulty or 2 * n_faulty * max(len(np.unique(motion_labels)), 1) >= len(motion_labels):
        return labels
    context.add_note(f"Label 0 marks faulty tracks ({n_faulty:,}). They are clustered, but not counted or scored.")
    return np.where(is_faulty, np.nan, labels)


def mask_outlier_match_labels(points: np.ndarray, labels: np.ndarray, context: LoadContext) -> np.ndarray:
    """Return `labels` with 0 replaced by NaN if it marks the false matches among `points`, of shape (n_tracks, 2, 2).

    The matches of a rigid motion lie near a hyperplane of R⁴. Class 0 holds outliers if its distance from its
    hyperplane exceeds twice that of every other class.
    """
    matches = points.reshape(len(points), 4)
    if labels.dtype.kind not in "iuf" or not np.isfinite(matches).all():
        return labels
    groups = {label: matches[labels == label] for label in np.unique(labels).tolist()}
    variances = {
        label: np.linalg.eigvalsh(np.cov(group.T))[0]
        for label, group in groups.items()
        if len(group) >= _MIN_MATCH_COUNT
    }
    is_outlier = labels == 0
    outlier_variance = variances.pop(0, 0)
    if not variances or outlier_variance <= 4 * max(*variances.values(), 1e-12 * matches.var()):
        return labels
    context.add_note(f"Label 0 marks false matches ({is_outlier.sum():,}). They are clustered, but not scored.")
    return np.where(is_outlier, np.nan, labels)
