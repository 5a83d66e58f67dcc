"""Optical flow between two frames, and homographies of their dominant motions.

Points and displacements are (x, y) arrays of shape (n_points, 2), in pixels of the preprocessed frame.
"""

import math
from dataclasses import dataclass

import numpy as np

from fssc.utils.opencv import import_opencv

WINDOW_SIZE = 11
RESIDUAL_THRESHOLD = 0.75
# Fewer points than this may all be tracking errors.
MIN_RELIABLE_POINTS = 4
_NORMALIZATION_KERNEL_SIZE = (7, 7)
_MAX_FORWARD_BACKWARD_ERROR = 0.5
_MIN_FRAME_SIZE = 240
_GRID_POINT_COUNT = 600

# In gray levels.
TARGET_CONTRAST = 48
INTENSITY_CHANGE_THRESHOLD = 12
_NOISE_CONTRAST = 3

# The maximum photometric error of a window, as a fraction of its contrast. A window that covers two bodies exceeds it.
_MAX_RELATIVE_PHOTOMETRIC_ERROR = 0.5
# The minimum eigenvalue of the structure tensor. It rejects points on a straight edge, which would drift along it.
_MIN_EIGENVALUE = 0.02


@dataclass(frozen=True)
class PreprocessedFrame:
    """Three uint8 images of shape (height, width), computed from one frame.

    Attributes
    ----------
    gray : ndarray
        The grayscale frame.
    detail : ndarray
        (gray − local mean) / contrast, scaled to `TARGET_CONTRAST` and offset by 128. It weights weak and strong
        texture equally, and is invariant to exposure.
    contrast : ndarray
        The local mean absolute deviation, plus the noise level.
    """

    gray: np.ndarray
    detail: np.ndarray
    contrast: np.ndarray

    @classmethod
    def from_rgb(cls, frame: np.ndarray) -> PreprocessedFrame:
        """Preprocess an RGB frame, upscaling it to at least `_MIN_FRAME_SIZE`² pixels, with sides of 66 to 8,192."""
        cv2 = import_opencv()
        height, width = frame.shape[:2]
        scale = max(1, _MIN_FRAME_SIZE / math.sqrt(height * width))
        size = [min(max(round(length * scale), 6 * WINDOW_SIZE), 8192) for length in (width, height)]
        gray = cv2.resize(cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY), size, interpolation=cv2.INTER_CUBIC)
        high_pass = cv2.subtract(gray, cv2.boxFilter(gray, cv2.CV_32F, _NORMALIZATION_KERNEL_SIZE), dtype=cv2.CV_32F)
        contrast = cv2.blur(np.abs(high_pass), _NORMALIZATION_KERNEL_SIZE) + np.float32(_NOISE_CONTRAST)
        detail = cv2.addWeighted(high_pass / contrast, TARGET_CONTRAST, high_pass, 0, 128, dtype=cv2.CV_8U)
        return cls(gray, detail, cv2.convertScaleAbs(contrast))

    @property
    def size(self) -> np.ndarray:
        """(width, height)."""
        return np.array(self.gray.shape[::-1])


def compute_dense_flow(source: PreprocessedFrame, target: PreprocessedFrame) -> np.ndarray:
    """Approximate each pixel's displacement by dense inverse search (Kroeger et al., 2016)."""
    cv2 = import_opencv()
    return cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_FAST).calc(source.gray, target.gray, None)


def sample_nearest_pixels(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the values of `image` at the pixels nearest to `points`."""
    x, y = np.clip(np.rint(points).astype(int), 0, np.array(image.shape[1::-1]) - 1).T
    return image[y, x]


def propagate_points(
    source: PreprocessedFrame, target: PreprocessedFrame, points: np.ndarray, initial_displacements: np.ndarray
) -> np.ndarray:
    """Return the positions of `points` in `target`, with NaN for those that could not be tracked."""
    new_points = _refine_point_positions(source, target, points, initial_displacements)
    failed_indices = np.flatnonzero(np.isnan(new_points[:, 0]) & _is_inside(points + initial_displacements, target))
    if len(failed_indices) >= MIN_RELIABLE_POINTS:
        # The initial displacements may be far off, as after abrupt camera motion, so retry with a deeper pyramid.
        failed_points = points[failed_indices]
        failed_displacements = initial_displacements[failed_indices]
        coarse_points, _ = _run_lucas_kanade(source.gray, target.gray, failed_points, failed_displacements, max_level=4)
        coarse_displacements = coarse_points - failed_points
        is_changed = np.linalg.norm(coarse_displacements - failed_displacements, axis=1) > RESIDUAL_THRESHOLD
        new_points[failed_indices[is_changed]] = _refine_point_positions(
            source, target, failed_points[is_changed], coarse_displacements[is_changed]
        )
    return new_points


def _refine_point_positions(
    source: PreprocessedFrame, target: PreprocessedFrame, points: np.ndarray, initial_displacements: np.ndarray
) -> np.ndarray:
    """Return the positions of `points` in `target`, by two-level Lucas-Kanade from `initial_displacements`.

    The result is NaN for a point that leaves the frame, changes appearance, or fails the forward-backward check.
    """
    new_points, errors = _run_lucas_kanade(source.detail, target.detail, points, initial_displacements, max_level=1)
    signal_fractions = 1 - _NOISE_CONTRAST / sample_nearest_pixels(source.contrast, points)
    is_valid = errors < _MAX_RELATIVE_PHOTOMETRIC_ERROR * TARGET_CONTRAST * signal_fractions
    is_valid &= _is_inside(new_points, target)
    backward_points, _ = _run_lucas_kanade(
        target.detail, source.detail, new_points[is_valid], -initial_displacements[is_valid], max_level=0
    )
    is_valid[is_valid] = np.linalg.norm(backward_points - points[is_valid], axis=1) < _MAX_FORWARD_BACKWARD_ERROR
    return np.where(is_valid[:, None], new_points, np.float32("nan"))


def _is_inside(points: np.ndarray, frame: PreprocessedFrame) -> np.ndarray:
    """Return whether each point's tracking window lies within `frame`."""
    return ((points >= WINDOW_SIZE // 2) & (points < frame.size - WINDOW_SIZE // 2 - 1)).all(axis=1)


def _run_lucas_kanade(
    source: np.ndarray, target: np.ndarray, points: np.ndarray, initial_displacements: np.ndarray, max_level: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the new positions and each window's mean photometric error, with NaN where tracking failed."""
    if not len(points):
        return points.copy(), np.empty(0)
    cv2 = import_opencv()
    new_points, status, errors = cv2.calcOpticalFlowPyrLK(
        source,
        target,
        points,
        points + initial_displacements,
        winSize=(WINDOW_SIZE, WINDOW_SIZE),
        maxLevel=max_level,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 15, 0.02),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=_MIN_EIGENVALUE if max_level <= 1 else 1e-4,
    )
    has_failed = status.ravel() == 0
    new_points[has_failed] = np.nan
    errors[has_failed] = np.nan
    return new_points, errors.ravel()


def compute_grid_displacements(
    source: PreprocessedFrame, target: PreprocessedFrame, flow: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Track a regular grid, starting from the dense `flow`. Return the tracked points and their displacements."""
    spacing = math.sqrt(source.gray.size / _GRID_POINT_COUNT)
    x, y = np.meshgrid(*(np.arange(min(spacing, length) / 2, length, spacing) for length in source.size))
    points = np.stack([x.ravel(), y.ravel()], axis=1).astype(np.float32)
    displacements = _refine_point_positions(source, target, points, sample_nearest_pixels(flow, points)) - points
    is_tracked = ~np.isnan(displacements[:, 0])
    return points[is_tracked], displacements[is_tracked]


def fit_dominant_homographies(
    points: np.ndarray, displacements: np.ndarray, min_inlier_fraction: float
) -> list[np.ndarray]:
    """Fit homographies by sequential RANSAC, or return the identity if none fits.

    Each homography after the first must have at least `min_inlier_fraction` of all points as inliers.
    """
    cv2 = import_opencv()
    target_points = points + displacements
    is_remaining = np.ones(len(points), bool)
    homographies: list[np.ndarray] = []
    min_inlier_count = 0.0
    while is_remaining.sum() >= max(8, min_inlier_count):
        homography, inlier_mask = cv2.findHomography(
            points[is_remaining], target_points[is_remaining], cv2.RANSAC, RESIDUAL_THRESHOLD
        )
        if homography is None or not inlier_mask.any() or inlier_mask.sum() < min_inlier_count:
            break
        homographies.append(homography)
        is_remaining[is_remaining] = inlier_mask.ravel() == 0
        min_inlier_count = min_inlier_fraction * len(points)
    return homographies or [np.eye(3)]


def compute_homography_outlier_mask(
    points: np.ndarray, displacements: np.ndarray, homographies: list[np.ndarray]
) -> np.ndarray:
    """Return whether each point's transfer error exceeds `RESIDUAL_THRESHOLD` under all `homographies`."""
    projected = np.insert(points, 2, 1, axis=1) @ np.transpose(homographies, (0, 2, 1))
    residuals = projected[..., :2] - (points + displacements) * projected[..., 2:]
    return (np.linalg.norm(residuals, axis=2) > RESIDUAL_THRESHOLD * np.abs(projected[..., 2])).all(axis=0)


def compute_change_mask(source: np.ndarray, target: np.ndarray, background_homography: np.ndarray) -> np.ndarray:
    """Return a mask of the pixels at which `target` differs from `source` warped by `background_homography`.

    The smoothed absolute difference must exceed `INTENSITY_CHANGE_THRESHOLD` plus twice the median difference.
    """
    cv2 = import_opencv()
    warped = cv2.warpPerspective(
        source, background_homography, source.shape[::-1], target.copy(), borderMode=cv2.BORDER_TRANSPARENT
    )
    difference = cv2.blur(cv2.absdiff(target, warped), (3, 3))
    return difference > INTENSITY_CHANGE_THRESHOLD + 2 * np.median(difference[::4, ::4])
