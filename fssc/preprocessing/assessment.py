"""A fast unsupervised estimate of whether inpainting or alignment would improve a set of images.

Both preprocessors run on a small subsample at low resolution. Damage is independent across images, so it lowers each
image's similarity to its nearest neighbor, and a successful restoration raises it. Shadows, expressions and poses recur
in other images, so removing them raises it little.

The thresholds were selected on faces with simulated damage, and on clean faces, digits, objects and photographs.
"""

from dataclasses import dataclass

import numpy as np

from fssc.preprocessing.alignment import ShiftSearch, compute_gradient_fields, compute_working_images
from fssc.preprocessing.image_stacks import compute_content_order, scale_to_unit_range
from fssc.preprocessing.inpainting import MAX_COARSE_PIXELS, inpaint_images, sample_pixels
from fssc.utils.linalg import normalize_rows
from fssc.utils.threads import limit_blas_threads
from fssc.utils.warping import limit_pixel_count

_SUBSAMPLE_SIZE = 96
_CONFIRMATION_SUBSAMPLE_SIZE = 400
_MIN_IMAGES = 12
_MIN_IMAGE_LENGTH = 12
_SEARCH_RANKS = (1, 1, 1, 2, 4)
_MIN_GAIN = 0.1
# Clean faces have a lower outlier fraction. From this value on, inpainting needs only half of `_MIN_GAIN`.
_OCCLUDED_OUTLIER_FRACTION = 0.19
# Unrelated photographs rarely reach this similarity.
_MIN_RESTORED_SIMILARITY = 0.3
# On a plain background, the object itself is the outlier. This bounds the outlier fraction plus the fraction of the
# other pixels that equal their neighbor.
_MAX_UNINFORMATIVE_FRACTION = 0.53
_FLATNESS_TOLERANCE = 1e-3


@dataclass(frozen=True)
class DamageAssessment:
    """The output of `assess_damage`. The numbers are computed from medians over the subsample.

    Attributes
    ----------
    preprocessing : {"inpaint", "align"} or None
        The suggested preprocessor: the first whose gain is at least 0.1, if any. For inpainting, 0.05
        is enough if `outlier_fraction` is at least 0.19. Alignment must also gain 0.05 on up to 400 images.
    outlier_fraction : float
        The fraction of an image that inpainting replaces. It is 0.05 to 0.15 even on clean faces.
    typical_shift : float
        The larger component of an image's shift, as a fraction of the image size.
    inpainting_gain, alignment_gain : float
        The increase of the cosine similarity between an image's gradient field and that of its nearest neighbor. It is
        0 if the preprocessor erases the images or leaves them unrelated.
    """

    preprocessing: str | None = None
    outlier_fraction: float = 0.0
    typical_shift: float = 0.0
    inpainting_gain: float = 0.0
    alignment_gain: float = 0.0


def assess_damage(images: np.ndarray) -> DamageAssessment:
    """Estimate from a subsample of `images` whether they are occluded, corrupt or misaligned.

    It takes tens of milliseconds, and does not depend on the order of the images. Nothing is suggested for fewer than
    12 images, or for images with fewer than 12 rows or columns.

    Parameters
    ----------
    images : ndarray of shape (n_images, height, width)

    Returns
    -------
    DamageAssessment
    """
    if len(images) < _MIN_IMAGES or min(images.shape[1:]) < _MIN_IMAGE_LENGTH:
        return DamageAssessment()
    order = compute_content_order(images)
    subsample = images[order[:_SUBSAMPLE_SIZE]]
    with limit_blas_threads():
        outlier_fraction, inpainting_gain = _assess_inpainting(subsample)
        typical_shift, alignment_gain = _assess_alignment(subsample)
    preprocessing = None
    # Inpainting has precedence, because alignment also gains by aligning the occluders.
    if inpainting_gain >= (_MIN_GAIN / 2 if outlier_fraction >= _OCCLUDED_OUTLIER_FRACTION else _MIN_GAIN):
        preprocessing = "inpaint"
    elif alignment_gain >= _MIN_GAIN and _is_alignment_gain_confirmed(images[order[:_CONFIRMATION_SUBSAMPLE_SIZE]]):
        preprocessing = "align"
    return DamageAssessment(preprocessing, outlier_fraction, typical_shift, inpainting_gain, alignment_gain)


def _assess_inpainting(images: np.ndarray) -> tuple[float, float]:
    """Return the outlier fraction and the gain."""
    images = scale_to_unit_range(sample_pixels(images, limit_pixel_count(images.shape[1:], MAX_COARSE_PIXELS)))[0]
    restored, outlier_mask, _ = inpaint_images(images)
    outlier_fraction = float(np.median(outlier_mask.mean(axis=(1, 2))))
    is_inlier = ~outlier_mask[:, :, 1:]
    is_flat_inlier = is_inlier & (np.abs(np.diff(images, axis=2)) < _FLATNESS_TOLERANCE)
    flat_fraction = np.median(is_flat_inlier.sum(axis=(1, 2)) / is_inlier.sum(axis=(1, 2)).clip(1))
    if outlier_fraction + flat_fraction > _MAX_UNINFORMATIVE_FRACTION:
        return outlier_fraction, 0.0
    fields = (compute_gradient_fields(compute_working_images(stack)) for stack in (images, restored))
    return outlier_fraction, _compute_similarity_gain(*fields)


def _assess_alignment(images: np.ndarray) -> tuple[float, float]:
    """Return the typical shift and the gain."""
    search = ShiftSearch(compute_working_images(images))
    _, shifts = search.fit_rounds(_SEARCH_RANKS)
    typical_shift = float(np.median(np.abs(shifts / search.fields.shape[1:]).max(axis=1)))
    return typical_shift, _compute_similarity_gain(search.shift_fields(0 * shifts), search.shift_fields(shifts))


def _is_alignment_gain_confirmed(images: np.ndarray) -> bool:
    """Return whether the gain on `images`, a superset of the first subsample, is at least half of `_MIN_GAIN`.

    If the position varies with the pose, as in video frames, the gain on a small subsample only replaces the neighbors
    that it omits. Alignment would then disconnect adjacent poses. The gain from random shifts persists.
    """
    if len(images) <= _SUBSAMPLE_SIZE:
        return True
    with limit_blas_threads():
        return _assess_alignment(images)[1] >= _MIN_GAIN / 2


def _compute_similarity_gain(original_fields: np.ndarray, restored_fields: np.ndarray) -> float:
    original, restored = map(_compute_neighbor_similarity, (original_fields, restored_fields))
    return restored - original if restored >= _MIN_RESTORED_SIMILARITY else 0.0


def _compute_neighbor_similarity(fields: np.ndarray) -> float:
    rows = normalize_rows(fields.view(np.float32).reshape(len(fields), -1))
    similarities = rows @ rows.T
    np.fill_diagonal(similarities, 0)
    return float(np.median(similarities.max(axis=1)))
