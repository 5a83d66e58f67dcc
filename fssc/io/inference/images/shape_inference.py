"""Infer from the values alone whether vectors are flattened images, and their row length, order and color layout.

The tests compare the dissimilarity of mean-centered features at several lags (see `_compute_dissimilarity`).
A "line" is a run of consecutive pixels: a row or a column of the upright image, depending on the pixel order.
"""

import math
from dataclasses import dataclass

import numpy as np

from fssc.io.readers.images.decoding import LUMA_WEIGHTS

_MAX_PROBE_SAMPLES = 400
_MAX_PROBE_VALUES = 600_000
_MIN_SIDE_LENGTH = 6
_MAX_ASPECT_RATIO = 6
# Adjacent pixels have at most this dissimilarity. Unrelated features have 1.
_MAX_NEIGHBOR_DISSIMILARITY = 0.78
_MAX_SMALL_GLYPH_SIDE = 10


@dataclass(frozen=True)
class PixelLayout:
    """A way to reshape vectors to images.

    Attributes
    ----------
    line_length : int
        The number of pixels per line.
    roughness : float
        The sum of the dissimilarities of adjacent pixels along and across lines. Lower is more image-like.
    color_layout : {"", "pixels", "planes"}
        Grayscale, interleaved RGB, or one plane per channel.
    """

    line_length: int
    roughness: float
    color_layout: str = ""


def draw_scaled_subsample(samples: np.ndarray) -> np.ndarray:
    """Return up to `_MAX_PROBE_SAMPLES` samples, drawn with seed 0 and scaled to [-1, 1]. Infinities become NaN."""
    count = min(len(samples), _MAX_PROBE_SAMPLES, max(_MAX_PROBE_VALUES // samples[0].size, 3))
    subsample = samples[np.sort(np.random.default_rng(0).choice(len(samples), count, replace=False))].astype(float)
    subsample[~np.isfinite(subsample)] = np.nan
    return subsample / (np.abs(np.nan_to_num(subsample)).max() or 1)


def to_grayscale(pixels: np.ndarray) -> np.ndarray:
    """Return the luma of `pixels`, whose last axis is RGB or RGBA, or channel 0 if there are fewer than 3 channels."""
    if pixels.shape[-1] < 3:
        return pixels[..., 0]
    luma = sum((pixels[..., channel] * weight for channel, weight in enumerate(LUMA_WEIGHTS)), np.float32(0))
    return np.asarray(np.rint(luma).astype(np.uint8) if pixels.dtype == np.uint8 else luma)


def to_channels_last(samples: np.ndarray, color_layout: str) -> np.ndarray:
    """Reshape flattened color images to (n_samples, n_pixels, 3). Grayscale samples are returned unchanged."""
    if color_layout == "planes":
        return samples.reshape(len(samples), 3, -1).transpose(0, 2, 1)
    return samples.reshape(len(samples), -1, 3) if color_layout else samples


def to_grayscale_vectors(samples: np.ndarray, color_layout: str) -> np.ndarray:
    return to_grayscale(to_channels_last(samples, color_layout)) if color_layout else samples


def reshape_to_images(samples: np.ndarray, shape: tuple[int, int], pixel_order: str) -> np.ndarray:
    """Reshape vectors to images of `shape` (height, width). A channel axis remains last."""
    if pixel_order == "rows":
        return samples.reshape(len(samples), *shape, *samples.shape[2:])
    return samples.reshape(len(samples), *shape[::-1], *samples.shape[2:]).swapaxes(1, 2)


def list_side_lengths(n_pixels: int, min_length: int = _MIN_SIDE_LENGTH) -> list[int]:
    """Return the divisors of `n_pixels` that give sides of at least `min_length` and an aspect ratio of at most 6."""
    min_side = max(min_length, math.ceil(math.sqrt(n_pixels / _MAX_ASPECT_RATIO)))
    return [side for side in range(min_side, n_pixels // min_side + 1) if n_pixels % side == 0]


def infer_pixel_layout(samples: np.ndarray) -> PixelLayout | None:
    """Detect whether vectors are flattened images.

    Parameters
    ----------
    samples : ndarray of shape (n_samples, n_features)

    Returns
    -------
    PixelLayout or None
        The most image-like layout, or None if the vectors do not appear to be images.
    """
    if len(samples) < 2 or samples.shape[1] < _MIN_SIDE_LENGTH**2:
        return None
    centered = _draw_centered_subsample(samples)
    if _is_interleaved(centered) and (interleaved_layout := _find_smoothest_layout(centered, "pixels")):
        return interleaved_layout
    planar_layout = _find_smoothest_layout(centered, "planes") if _can_have_three_channels(centered) else None
    if planar_layout and _has_color_planes(centered, planar_layout.line_length):
        return planar_layout
    return _find_smoothest_layout(centered, "")


def infer_color_layout(samples: np.ndarray) -> str:
    """Return "pixels" (interleaved) or "planes" for vectors that are known to have three channels."""
    return "pixels" if _is_interleaved(_draw_centered_subsample(samples)) else "planes"


def _find_smoothest_layout(centered: np.ndarray, color_layout: str) -> PixelLayout | None:
    gray = to_grayscale_vectors(centered, color_layout)
    line_lengths = list_side_lengths(gray.shape[1])
    if not line_lengths:
        return None
    along_line = _compute_lag_dissimilarity(gray, 1)
    layouts = [
        PixelLayout(line_length, along_line + _compute_lag_dissimilarity(gray, line_length), color_layout)
        for line_length in line_lengths
        if _is_plausible_line_length(gray, line_length, along_line)
    ]
    return min(layouts, key=lambda layout: layout.roughness, default=None)


def _draw_centered_subsample(samples: np.ndarray) -> np.ndarray:
    subsample = np.nan_to_num(draw_scaled_subsample(samples))
    return subsample - subsample.mean(axis=0)


def _compute_dissimilarity(a: np.ndarray, b: np.ndarray) -> float:
    """Return ‖a − b‖² / (‖a‖² + ‖b‖²): 0 for equal values, and 1 for uncorrelated or all-zero values."""
    energy = np.square(a).sum() + np.square(b).sum()
    return float(np.square(a - b).sum() / energy) if energy > 1e-20 else 1.0


def _compute_lag_dissimilarity(centered: np.ndarray, lag: int) -> float:
    return _compute_dissimilarity(centered[:, lag:], centered[:, :-lag])


def _can_have_three_channels(centered: np.ndarray) -> bool:
    return centered.shape[1] % 3 == 0 and centered.shape[1] >= 3 * _MIN_SIDE_LENGTH**2


def _is_interleaved(centered: np.ndarray) -> bool:
    """Return whether the features are RGB triples.

    They are if the median squared difference within triples is under half of that between triples, or if the
    dissimilarity is lower at lag 3 than at lag 2.
    """
    if not _can_have_three_channels(centered):
        return False
    squared_differences = np.square(np.diff(centered, axis=1)).mean(axis=0)
    # The median ignores the discontinuities at the ends of lines.
    red_to_green, green_to_blue, to_next_pixel = (np.median(squared_differences[phase::3]) for phase in range(3))
    has_triples = max(red_to_green, green_to_blue) < 0.5 * to_next_pixel
    return bool(has_triples or _compute_lag_dissimilarity(centered, 3) < _compute_lag_dissimilarity(centered, 2))


def _has_color_planes(centered: np.ndarray, line_length: int) -> bool:
    """Return whether the features are three consecutive color planes.

    The dissimilarity at a lag of one plane must be below `_MAX_NEIGHBOR_DISSIMILARITY`, and below 0.95 times the
    dissimilarities at that lag ± `line_length`.
    """
    plane_size = centered.shape[1] // 3
    aligned = _compute_lag_dissimilarity(centered, plane_size)
    shifted = min(_compute_lag_dissimilarity(centered, plane_size + offset) for offset in (-line_length, line_length))
    return aligned < 0.95 * shifted and aligned < _MAX_NEIGHBOR_DISSIMILARITY


def _is_plausible_line_length(centered: np.ndarray, line_length: int, along_line: float) -> bool:
    """Return whether features are similar at lags 1 and `line_length`, but not across the ends of lines.

    The last condition distinguishes images from spectra and periodic signals. `along_line` is the lag-1 dissimilarity.
    """
    if line_length <= _MAX_SMALL_GLYPH_SIDE and _has_small_glyphs(centered, line_length, along_line):
        return True
    if along_line > _MAX_NEIGHBOR_DISSIMILARITY:
        return False
    across_lines = _compute_lag_dissimilarity(centered, line_length)
    if across_lines > _MAX_NEIGHBOR_DISSIMILARITY:
        return False
    diagonal = sum(_compute_lag_dissimilarity(centered, line_length + offset) for offset in (-1, 1)) / 2
    if across_lines > 0.98 * diagonal:
        return False
    if max(along_line, across_lines) > 0.8 * _compute_lag_dissimilarity(centered, line_length // 2):
        return False
    lines = centered.reshape(len(centered), -1, line_length)
    line_ends, line_starts = lines[:, :-1, -1], lines[:, 1:, 0]
    has_blank_margin = np.square(line_ends).mean() + np.square(line_starts).mean() < 0.3 * np.square(centered).mean()
    return bool(has_blank_margin or _compute_dissimilarity(line_ends, line_starts) > 1.6 * along_line)


def _has_small_glyphs(centered: np.ndarray, side: int, along_line: float) -> bool:
    """Return whether the rows of `centered` are `side` × `side` images of one-pixel strokes.

    Two opposite margins must have under 10% of the mean energy. The dissimilarity of adjacent pixels must be below 0.65
    in one direction and below 0.9 in the other.
    """
    if centered.shape[1] != side**2:
        return False
    energy = np.square(centered).reshape(-1, side, side).mean(axis=0)
    margin_energy = min(energy[[0, -1]].mean(), energy[:, [0, -1]].mean())
    min_dissimilarity, max_dissimilarity = sorted((along_line, _compute_lag_dissimilarity(centered, side)))
    return bool(margin_energy < 0.1 * energy.mean() and min_dissimilarity < 0.65 and max_dissimilarity < 0.9)


def infer_pixel_order(samples: np.ndarray, shape: tuple[int, int], default_order: str) -> tuple[str, bool]:
    """Return "rows" or "columns" for images of a known upright `shape`, and whether the result is confident.

    Return `default_order` if the values do not determine the order.
    """
    height, width = shape
    if height == width:
        return infer_pixel_order_from_symmetry(samples, width, default_order)
    if min(shape) == 1:
        return default_order, True
    centered = _draw_centered_subsample(samples)
    row_major_dissimilarity = _compute_lag_dissimilarity(centered, width)
    column_major_dissimilarity = _compute_lag_dissimilarity(centered, height)
    if min(row_major_dissimilarity, column_major_dissimilarity) > _MAX_NEIGHBOR_DISSIMILARITY:
        return default_order, False
    return "rows" if row_major_dissimilarity <= column_major_dissimilarity else "columns", True


def infer_pixel_order_from_symmetry(samples: np.ndarray, line_length: int, default_order: str) -> tuple[str, bool]:
    """Return whether the lines are "rows" or "columns" of the upright images, and whether the result is confident.

    On average, faces, objects and scenes are much more symmetric left to right than top to bottom, and handwriting is
    taller than it is wide. Without either cue, return the file format's `default_order`. Side lighting breaks the
    symmetry, so a result that contradicts `default_order` is confident only for handwriting.
    """
    images = np.nan_to_num(draw_scaled_subsample(samples))
    images = images.reshape(len(images), -1, line_length)
    row_order_score = _score_horizontal_symmetry(images.mean(axis=0)) / 2
    row_order_score += _score_horizontal_symmetry(images.std(axis=0))
    is_light_on_dark = images.mean() < (images.min() + images.max()) / 2
    foreground = images - images.min() if is_light_on_dark else images.max() - images
    is_handwriting = bool((foreground <= 0.05 * foreground.max()).mean() > 0.4)
    if is_handwriting:
        vertical_variance = _compute_position_variance(foreground.sum(axis=2))
        horizontal_variance = _compute_position_variance(foreground.sum(axis=1))
        row_order_score += 3 * math.log(vertical_variance / horizontal_variance)
    if abs(row_order_score) < 0.2:
        return default_order, False
    order = "rows" if row_order_score > 0 else "columns"
    return order, order == default_order or is_handwriting


def _score_horizontal_symmetry(image: np.ndarray) -> float:
    """Return the log ratio of top-bottom to left-right asymmetry, or 0 if both asymmetries are at least 0.35."""
    centered = image - image.mean()
    left_right_asymmetry = _compute_dissimilarity(centered, centered[:, ::-1])
    top_bottom_asymmetry = _compute_dissimilarity(centered, centered[::-1])
    if min(left_right_asymmetry, top_bottom_asymmetry) < 0.35:
        return math.log((top_bottom_asymmetry + 0.01) / (left_right_asymmetry + 0.01))
    return 0.0


def _compute_position_variance(profiles: np.ndarray) -> float:
    """Return the mean over images of the variance of the position, weighted by `profiles` (n_images, length)."""
    weights = profiles / (profiles.sum(axis=1, keepdims=True) + 1e-12)
    positions = np.arange(profiles.shape[1])
    return float((weights @ positions**2 - (weights @ positions) ** 2).mean()) + 1e-6


def compute_axis_roughness(array: np.ndarray, axis: int) -> float:
    """Return the mean absolute difference of up to 12 evenly spaced pairs of adjacent slices along `axis`."""
    slices = np.moveaxis(array, axis, 0)
    indices = np.unique(np.linspace(0, len(slices) - 2, 12).astype(int))
    strides = tuple(slice(None, None, max(size // 128, 1)) for size in slices.shape[1:])
    differences = np.concatenate(
        [np.abs(slices[index + 1][strides].astype(float) - slices[index][strides]).ravel() for index in indices]
    )
    differences = differences[np.isfinite(differences)]
    return float(differences.mean()) if differences.size else 0.0
