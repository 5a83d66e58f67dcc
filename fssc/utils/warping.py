"""Geometric resampling of stacks of images: similarity transforms, resizing and Gaussian blur."""

from functools import lru_cache

import numpy as np

from fssc.utils.threads import make_row_slices

# Small enough for a block to fit in the CPU cache.
_PIXELS_PER_BLOCK = 32_000


def warp_images(images: np.ndarray, transforms: np.ndarray) -> np.ndarray:
    """Apply one similarity transform to each image, with bilinear interpolation and replicated borders.

    The output at position p is the input at exp(log_scale) · R(angle) · p + (dy · height, dx · width), where p is
    measured in pixels from the center of the image.

    Parameters
    ----------
    images : ndarray of shape (n_images, height, width) or (n_images, height, width, n_channels)
    transforms : ndarray of shape (n_images, 4)
        dy and dx as fractions of the height and the width, the angle in radians, and log_scale.

    Returns
    -------
    ndarray
        The same shape and dtype as `images`. Integers are rounded.
    """
    n_images, height, width = images.shape[:3]
    warped = np.empty(images.shape, images.dtype)
    for block in make_row_slices(n_images, max(_PIXELS_PER_BLOCK // (height * width), 1)):
        values = _interpolate_bilinearly(images[block], *compute_source_positions(transforms[block], (height, width)))
        warped[block] = values if images.dtype.kind == "f" else np.rint(values, out=values)
    return warped


def compute_source_positions(transforms: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the input row and column of each output pixel of `warp_images`, of shape (n_images, *shape)."""
    height, width = shape
    dy, dx, angles, log_scales = transforms.astype(np.float32).T[:, :, None, None]
    cosines, sines = np.exp(log_scales) * np.cos(angles), np.exp(log_scales) * np.sin(angles)
    y = np.arange(height, dtype=np.float32)[:, None] - (height - 1) / 2
    x = np.arange(width, dtype=np.float32) - (width - 1) / 2
    rows = (cosines * y + (dy * height + (height - 1) / 2)) + sines * x
    columns = (dx * width + (width - 1) / 2 - sines * y) + cosines * x
    return rows, columns


def _interpolate_bilinearly(images: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Sample `images` at `rows` and `columns`, which are overwritten."""
    n_images, height, width = images.shape[:3]
    dtype = np.result_type(images.dtype, np.float32)
    # One more row and column make the lower and right neighbors valid at the border.
    padded = np.empty((n_images, height + 1, width + 1, *images.shape[3:]), dtype)
    padded[:, :-1, :-1] = images
    padded[:, -1], padded[:, :, -1] = 0, 0
    pixels = padded.reshape(-1, *images.shape[3:])

    top, left = np.floor(rows.clip(0, height - 1, out=rows)), np.floor(columns.clip(0, width - 1, out=columns))
    rows -= top
    columns -= left
    indices = top.astype(np.intp) * (width + 1) + left.astype(np.intp)
    indices += np.arange(n_images)[:, None, None] * ((height + 1) * (width + 1))
    if images.ndim == 4:
        rows, columns = rows[..., None], columns[..., None]

    def interpolate_row(offset: int) -> np.ndarray:
        values = pixels[offset:].take(indices, axis=0)
        return values + columns * (pixels[offset + 1 :].take(indices, axis=0) - values)

    upper = interpolate_row(0)
    return upper + rows * (interpolate_row(width + 1) - upper)


@lru_cache(maxsize=32)
def build_resampling_matrix(input_length: int, output_length: int, sigma: float = 0.0) -> np.ndarray:
    """Return the float32 weights, of shape (output_length, input_length), that resize one image axis.

    The kernel is a triangle, widened against aliasing, or a Gaussian if `sigma`, in output pixels, is positive. The
    matrix is cached and must not be modified.
    """
    ratio = input_length / output_length
    centers = (np.arange(output_length) + 0.5) * ratio - 0.5
    distances = np.abs(np.arange(input_length) - centers[:, None]) / max(ratio, 1)
    weights = np.exp(-0.5 * (distances / sigma) ** 2) if sigma else (1 - distances).clip(0)
    weights[weights < 1e-4 * weights.max()] = 0  # Subnormal products are slow.
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def apply_separable_filter(images: np.ndarray, y_weights: np.ndarray, x_weights: np.ndarray) -> np.ndarray:
    """Return `y_weights @ image @ x_weights.T` for each of `images`, of shape (n_images, height, width)."""
    return y_weights @ (images.reshape(-1, images.shape[2]) @ x_weights.T).reshape(*images.shape[:2], -1)


def resize_images(images: np.ndarray, shape: tuple[int, ...], sigma: float = 0.0) -> np.ndarray:
    """Resize `images` of shape (n_images, height, width) to `shape`. See `build_resampling_matrix` for `sigma`."""
    if images.shape[1:] == shape and not sigma:
        return images
    y_weights = build_resampling_matrix(images.shape[1], shape[0], sigma)
    return apply_separable_filter(images, y_weights, build_resampling_matrix(images.shape[2], shape[1], sigma))


def limit_pixel_count(shape: tuple[int, ...], max_pixels: float) -> tuple[int, int]:
    """Return the (height, width) of `shape`, reduced at a constant aspect ratio to about `max_pixels` or fewer."""
    ratio = min((max_pixels / (shape[0] * shape[1])) ** 0.5, 1)
    return max(round(shape[0] * ratio), 1), max(round(shape[1] * ratio), 1)
