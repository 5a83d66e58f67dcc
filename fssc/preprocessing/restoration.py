"""The values of the `preprocessing` setting, which restore images before any features are extracted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fssc.datasets import Dataset
from fssc.preprocessing.alignment import align_images
from fssc.preprocessing.image_stacks import make_image_blocks
from fssc.preprocessing.inpainting import inpaint_images
from fssc.utils.warping import resize_images, warp_images


@dataclass(frozen=True)
class RestoredImages:
    """The output of a preprocessor.

    Attributes
    ----------
    images : float ndarray of shape (n_samples, height, width)
        The restored grayscale images, in the units of the input.
    outlier_mask : bool ndarray of shape (n_samples, height, width), or None
        After inpainting, the pixels that were replaced.
    transforms : ndarray of shape (n_samples, 4), or None
        After alignment, the offset that was undone: downward and rightward as fractions of the height and the width,
        the clockwise angle in radians, and the logarithm of the scale.
    model : object
        The fitted parameters, with which `Preprocessor.restore_images` treats other images in the same way.
    """

    images: np.ndarray
    outlier_mask: np.ndarray | None
    transforms: np.ndarray | None
    model: Any


@dataclass(frozen=True)
class Preprocessor:
    """One value of the `preprocessing` setting.

    Attributes
    ----------
    title, participle, summary : str
        The display name, the adjective for its output, and the help text.
    restore_images : callable
        Takes images of shape (n_samples, height, width), and a fitted model or None to fit one.
    """

    title: str
    participle: str
    summary: str
    restore_images: Callable[[np.ndarray, Any], RestoredImages]


def _restore_by_inpainting(images: np.ndarray, model: Any) -> RestoredImages:
    restored, outlier_mask, model = inpaint_images(images, model)
    return RestoredImages(restored, outlier_mask, None, model)


def _restore_by_alignment(images: np.ndarray, model: Any) -> RestoredImages:
    aligned, transforms, model = align_images(images, model)
    return RestoredImages(aligned, None, transforms, model)


PREPROCESSORS = {
    "inpaint": Preprocessor(
        "Inpaint",
        "inpainted",
        "Replaces covered and corrupt pixels with what the other pictures predict. It erases digits and letters.",
        _restore_by_inpainting,
    ),
    "align": Preprocessor(
        "Align",
        "aligned",
        "Shifts, rotates and scales each picture to match the others. For loose crops of one kind of thing.",
        _restore_by_alignment,
    ),
}


def build_restored_dataset(dataset: Dataset, restored: RestoredImages, include_colors: bool = False) -> Dataset:
    """Return `dataset` with the `restored` images as its data, and without its original files.

    With `include_colors`, the color images are restored too. Otherwise they are dropped.
    """
    colors = _restore_colors(dataset, restored) if include_colors and dataset.colours is not None else None
    return replace(dataset, data=restored.images.reshape(dataset.data.shape), colours=colors, original_files=())


def _restore_colors(dataset: Dataset, restored: RestoredImages) -> np.ndarray:
    """Warp the color images, or give their outliers the restored intensity and the mean chroma of the other pixels."""
    assert dataset.colours is not None
    if restored.transforms is not None:
        return warp_images(dataset.colours, restored.transforms)
    assert restored.outlier_mask is not None
    colors = dataset.colours.copy()
    shape = colors.shape[1:3]
    for indices in make_image_blocks(np.arange(len(colors)), shape[0] * shape[1]):
        is_outlier = resize_images(restored.outlier_mask[indices].astype(np.float32), shape)[..., None] > 0.25
        intensities = resize_images(restored.images[indices], shape)[..., None]
        # Each channel is the intensity times a gain, which is fitted on the inliers.
        color_sums = (colors[indices] * ~is_outlier).sum(axis=(1, 2), keepdims=True)
        intensity_sums = (intensities * ~is_outlier).sum(axis=(1, 2), keepdims=True)
        replacements = intensities * (color_sums / np.where(intensity_sums > 0, intensity_sums, np.inf))
        colors[indices] = np.where(is_outlier, np.rint(replacements.clip(0, 255)), colors[indices])
    return colors
