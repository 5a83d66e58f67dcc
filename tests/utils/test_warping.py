"""Geometric resampling, compared with SciPy and Pillow."""

import numpy as np
import pytest
import scipy.ndimage
from PIL import Image

from fssc.utils.warping import limit_pixel_count, resize_images, warp_images

IMAGES = np.random.default_rng(0).random((5, 17, 23))


def test_warp_equals_scipy_affine_transform():
    transforms = np.random.default_rng(1).uniform(-0.3, 0.3, (5, 4))
    center = (np.array([17, 23]) - 1) / 2
    for image, warped, (dy, dx, angle, log_scale) in zip(
        IMAGES, warp_images(IMAGES, transforms), transforms, strict=True
    ):
        matrix = np.exp(log_scale) * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        offset = center + np.array([17 * dy, 23 * dx]) - matrix @ center
        expected = scipy.ndimage.affine_transform(image, matrix, offset, order=1, mode="nearest")
        np.testing.assert_allclose(warped, expected, atol=1e-4)


def test_warp_treats_color_channels_alike_and_keeps_the_dtype():
    colors = np.random.default_rng(2).integers(0, 256, (5, 17, 23, 3), dtype=np.uint8)
    transforms = np.full((5, 4), 0.1)
    warped = warp_images(colors, transforms)
    assert warped.dtype == np.uint8
    np.testing.assert_array_equal(warped[..., 1], warp_images(colors[..., 1], transforms))
    np.testing.assert_array_equal(warp_images(colors, 0 * transforms), colors)


@pytest.mark.parametrize("shape", [(8, 9), (40, 31)])
def test_resize_equals_pillow_bilinear_resize(shape):
    expected = Image.fromarray(IMAGES[0].astype(np.float32)).resize(shape[::-1], Image.Resampling.BILINEAR)
    np.testing.assert_allclose(resize_images(IMAGES, shape)[0], expected, atol=1e-4)


def test_pixel_limit_keeps_the_aspect_ratio_and_never_enlarges():
    assert [limit_pixel_count(shape, 600) for shape in [(200, 300), (5, 7)]] == [(20, 30), (5, 7)]
