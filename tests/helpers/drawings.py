"""Synthetic color images. Only NumPy and Pillow are imported, so that the reference script can use this module."""

import numpy as np
from PIL import Image


def make_shape_image(kind, seed, shape=(96, 96)):
    """Return a disk, checkered square or striped triangle (`kind` 0, 1 or 2) with random color and pose."""
    rng = np.random.default_rng(seed)
    background = Image.fromarray(rng.integers(0, 110, (5, 5, 3), np.uint8)).resize(
        shape[::-1], Image.Resampling.BICUBIC
    )
    size = rng.uniform(0.15, 0.27) * min(shape)
    y, x = (np.indices(shape) - (rng.uniform(0.28, 0.72, 2) * shape)[:, None, None]) / size
    angle = rng.uniform(0, 2 * np.pi)
    x, y = x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle)
    mask = (
        np.hypot(x, y) < 1,
        (np.maximum(abs(x), abs(y)) < 1) & ((x // 0.4 + y // 0.4) % 2 == 0),
        (y < 1) & (abs(x) < (y + 1) * 0.6) & (y % 0.4 < 0.25),
    )[kind]
    return np.where(mask[..., None], rng.integers(120, 256, 3, np.uint8), np.asarray(background))


def make_reference_images():
    shapes = ((224, 224), (300, 400), (400, 300), (32, 32), (96, 96), (224, 224))
    images = [make_shape_image(seed % 3, seed, shape) for seed, shape in enumerate(shapes)]
    return [*images[:-1], images[-1][..., 1]]
