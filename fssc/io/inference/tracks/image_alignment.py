"""Detection of the direction of the y axis, from how well tracks align with their images.

Each point is compared with a ring of positions around it. A misaligned point is equally likely to score above or below
the ring, so its expected score is 0 in both textured and flat regions.
"""

import io
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from PIL import Image

from fssc.datasets import Dataset

# Lengths are in pixels of the analyzed image, whose longer side is at most _MAX_IMAGE_SIDE.
_MAX_IMAGE_SIDE = 800
_CORNER_SIGMA = 2.5
_RING_RADIUS = 10
_RING_ANGLES = np.linspace(0, 2 * np.pi, 8, endpoint=False)
_RING_OFFSETS = _RING_RADIUS * np.column_stack([np.cos(_RING_ANGLES), np.sin(_RING_ANGLES)])
_CENTER_AND_RING = np.vstack([(0, 0), _RING_OFFSETS])
_PATCH_OFFSETS = np.mgrid[-4:5:2, -4:5:2].reshape(2, -1).T
_MAX_TRACK_COUNT = 1000
_MAX_FRAME_COUNT = 5
_MAX_FRAME_STEP = 4
_MIN_Z_SCORE = 4
_MIN_SCORE_RATIO = 2


def detect_y_up(dataset: Dataset) -> bool | None:
    """Return whether y points up, judged by patch matches in `footage` or else by corners in `backdrop`.

    Return None if `backdrop` or `frame_size` is None, or if `_infer_y_up_from_scores` selects neither direction.
    """
    if dataset.backdrop is None or dataset.frame_size is None:
        return None
    scale = min(1, _MAX_IMAGE_SIDE / max(dataset.frame_size))
    width, height = (max(2, round(side * scale)) for side in dataset.frame_size)
    tracks = dataset.tracks[:: math.ceil(dataset.n_samples / _MAX_TRACK_COUNT)].astype(float) * scale
    if dataset.footage:
        last_index = min(tracks.shape[1], len(dataset.footage.frames)) - 1
        step = int(np.clip(last_index // (_MAX_FRAME_COUNT - 1), 1, _MAX_FRAME_STEP))
        indices = np.arange(0, last_index + 1, step)[:_MAX_FRAME_COUNT]
        images = (Image.open(io.BytesIO(dataset.footage.frames[index])) for index in indices)
        frames = [np.asarray(image.convert("L").resize((width, height)), np.float32) for image in images]
        is_y_up = _infer_y_up_from_scores(partial(_score_motion, frames), tracks[:, indices], height)
        if is_y_up is not None:
            return is_y_up
    backdrop = np.asarray(Image.fromarray(dataset.backdrop).resize((width, height)), np.float32)
    return _infer_y_up_from_scores(partial(_score_corners, _compute_corner_response(backdrop)), tracks[:, 0], height)


def _infer_y_up_from_scores(score: Callable[[np.ndarray], np.ndarray], points: np.ndarray, height: int) -> bool | None:
    """Return True if `points` score higher when flipped vertically, False if lower, or None if undecided.

    The z-scores of the higher scores and of the score differences must reach `_MIN_Z_SCORE`, and the higher sum must be
    at least `_MIN_SCORE_RATIO` times the other.
    """
    down_scores, up_scores = score(points), score(points * (1, -1) + (0, height))
    for is_y_up, scores, other_scores in ((False, down_scores, up_scores), (True, up_scores, down_scores)):
        is_significant = min(_compute_z_score(scores), _compute_z_score(scores - other_scores)) >= _MIN_Z_SCORE
        if is_significant and scores.sum() >= _MIN_SCORE_RATIO * other_scores.sum():
            return is_y_up
    return None


def _compute_z_score(scores: np.ndarray) -> float:
    """Return the self-normalized sum, which is about standard normal for independent scores symmetric about 0."""
    return float(scores.sum() / (np.linalg.norm(scores) or 1))


def _compute_corner_response(image: np.ndarray) -> np.ndarray:
    """Return the structure tensor's smaller eigenvalue (Shi and Tomasi), which peaks at corners and at drawn marks."""
    from scipy import ndimage  # Slow to import.

    dy, dx = np.gradient(np.atleast_3d(image), axis=(0, 1))
    xx, yy, xy = (ndimage.gaussian_filter(term.sum(axis=2), _CORNER_SIGMA) for term in (dx * dx, dy * dy, dx * dy))
    return (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)


def _score_corners(corner_response: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Score each of `points` (n, 2) by its corner response, since feature trackers start their tracks at corners."""
    return _compute_ring_scores(_sample_image(corner_response, points[:, None] + _CENTER_AND_RING))


def _score_motion(frames: list[np.ndarray], tracks: np.ndarray) -> np.ndarray:
    """Return one score per track: the sum over consecutive `frames` of the ring score of the patch similarity.

    `tracks` has shape (n, len(frames), 2). Steps shorter than `_RING_RADIUS` / 2 contribute 0.
    """
    scores = np.zeros(len(tracks))
    for index in range(len(frames) - 1):
        start, end = tracks[:, index], tracks[:, index + 1]
        template = _sample_image(frames[index], start[:, None, None] + _PATCH_OFFSETS)
        patches = _sample_image(frames[index + 1], (end[:, None] + _CENTER_AND_RING)[:, :, None] + _PATCH_OFFSETS)
        # A stationary point matches any static background, in either direction.
        has_moved = np.linalg.norm(end - start, axis=1) >= _RING_RADIUS / 2
        scores += has_moved * _compute_ring_scores(-np.abs(patches - template).mean(axis=2))
    return scores


def _compute_ring_scores(values: np.ndarray) -> np.ndarray:
    """Return, per row of `values`, the mean sign of column 0 minus each other column. NaN counts as a tie."""
    return np.nan_to_num(np.sign(values[:, :1] - values[:, 1:])).mean(axis=1)


def _sample_image(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate `image` bilinearly at `points` (..., 2). Points that are NaN or outside the image give NaN."""
    from scipy import ndimage  # Slow to import.

    x, y = np.moveaxis(np.nan_to_num(points, nan=-1), -1, 0)
    return ndimage.map_coordinates(image, [y, x], order=1, cval=np.nan)
