"""Extract the color images that are kept for display alongside the grayscale pixels that are clustered."""

import math

import numpy as np

from fssc.io import limits

# Lossy codecs make the channels of a gray pixel differ by up to this much.
_MAX_GRAY_CHANNEL_DIFFERENCE = 2


def compute_color_downsample_factor(image_count: int, shape: tuple[int, ...]) -> int:
    """Return the smallest integer factor at which the RGB images fit in `limits.MAX_COLOR_BYTES`."""
    for factor in range(1, max(shape)):
        if 3 * image_count * math.prod(compute_downsampled_shape(shape, factor)) <= limits.MAX_COLOR_BYTES:
            return factor
    return max(shape)


def compute_downsampled_shape(shape: tuple[int, ...], factor: int) -> tuple[int, int]:
    return math.ceil(shape[0] / factor), math.ceil(shape[1] / factor)


def has_color(pixels: np.ndarray) -> bool:
    """Return whether the channels of any uint8 RGB pixel differ by more than `_MAX_GRAY_CHANNEL_DIFFERENCE`."""
    red, green, blue = np.moveaxis(pixels, -1, 0)
    channel_ranges = np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
    return bool(channel_ranges.max() > _MAX_GRAY_CHANNEL_DIFFERENCE)


def extract_display_colors(images: np.ndarray) -> np.ndarray | None:
    """Return `images` as uint8 RGB, downsampled to fit `limits.MAX_COLOR_BYTES`, or None if all are grayscale.

    The argument has shape (n, height, width, 3 or 4) and any intensity range.
    """
    factor = compute_color_downsample_factor(len(images), images.shape[1:3])
    images = images[:, ::factor, ::factor, :3]
    if images.dtype == np.uint8:
        color_images = np.array(images, order="C")
    else:
        black, white = min(float(np.nanmin(images)), 0), float(np.nanmax(images))
        if black == 0 and white <= 255:
            white = 1 if white <= 1 else 255
        color_images = np.empty(images.shape, np.uint8)
        for index, image in enumerate(images):
            color_images[index] = np.rint(np.nan_to_num((image.astype(float) - black) * (255 / (white - black))))
    return color_images if any(map(has_color, color_images)) else None
