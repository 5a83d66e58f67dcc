"""Blind inpainting: pixels that a low-rank model of all images cannot explain are detected and replaced.

Each step marks the outliers of the current fit, computes a basis from the images with those pixels replaced, and fits
each image by least squares on its other pixels. The steps start at rank 1 with a low threshold and raise both, because
a large occluder would otherwise enter the basis. No pixel is classified by its own value.

The constants were selected on faces with known labels.
"""

from dataclasses import dataclass

import numpy as np

from fssc.preprocessing.image_stacks import (
    compute_content_order,
    compute_row_basis,
    fill_masked_pixels,
    fit_masked_rows,
    limit_rank,
    make_restoration_blocks,
    scale_to_unit_range,
)
from fssc.utils.linalg import normalize_rows
from fssc.utils.progress import report_progress
from fssc.utils.threads import make_row_slices, map_blocks
from fssc.utils.warping import limit_pixel_count, resize_images

_PROGRESS_LABEL = "Inpainting"
_MAX_TRAINING_IMAGES = 400
_MAX_PIXEL_SCALE_IMAGES = 128
# All steps but the last run on a coarse grid of pixels.
_N_STEPS = 12
MAX_COARSE_PIXELS, _MAX_FINE_PIXELS = 600, 4096
_MAX_RANK = 32
_RANK_ONE_FRACTION = 0.15
# Bounds of the blurred residual, in robust standard deviations. Single pixels get a higher bound.
_FIRST_THRESHOLD, _LAST_THRESHOLD = 0.75, 3.0
_PIXEL_THRESHOLD_RATIO = 1.2
_BLUR_SIGMA = 1.5 / 48
_MAX_BLURRED_RESIDUAL = 8
_MAX_REGION_FRACTION = 0.45
# The 0.3 quantile of |N(0, 1)| is 0.385. It tolerates more outliers than the median does.
_SCALE_QUANTILE, _NORMAL_QUANTILE = 0.3, 0.385
_MIN_RESIDUAL_SCALE = 1e-3
_PIXEL_SCALE_PRIOR = 1.0
# Intensities are raised to this power. Otherwise the lit side of a face is more of an outlier than a dark occluder.
_GAMMA = 0.4
# A basis of at most this rank cannot model the illumination, so it is extended by two linear ramps.
_MAX_RANK_WITH_RAMPS = 3


@dataclass(frozen=True)
class _OutlierRule:
    """The residual scale of each pixel of a grid, of shape (height, width), and the threshold in those scales."""

    pixel_scales: np.ndarray
    threshold: float


@dataclass(frozen=True)
class InpaintingModel:
    """The parameters of every step, with which new images are inpainted as the training images were.

    Attributes
    ----------
    template : ndarray of shape (coarse_height, coarse_width)
        The basis of the initial fit.
    steps : tuple of (_OutlierRule, ndarray of shape (rank, n_grid_pixels))
        The rule that marks the outliers of the previous fit, and the basis of the next fit.
    final_rule : _OutlierRule
    value_range : (float, float)
        The bounds of the replacement values.
    """

    template: np.ndarray
    steps: tuple[tuple[_OutlierRule, np.ndarray], ...]
    final_rule: _OutlierRule
    value_range: tuple[float, float]


def inpaint_images(
    images: np.ndarray, model: InpaintingModel | None = None
) -> tuple[np.ndarray, np.ndarray, InpaintingModel]:
    """Detect occluded and corrupt pixels, and replace them with the values that the other images predict.

    The time is linear in the number of images, and the result does not depend on their order.

    Parameters
    ----------
    images : ndarray of shape (n_images, height, width)
        Roughly aligned grayscale images of one kind of object.
    model : InpaintingModel, optional
        By default it is fitted on at most 400 of `images`.

    Returns
    -------
    restored : float ndarray of shape (n_images, height, width)
        Equal to `images` outside `outlier_mask`.
    outlier_mask : bool ndarray of shape (n_images, height, width)
    model : InpaintingModel
    """
    order = compute_content_order(images)
    training_estimates = np.empty(0)
    if model is None:
        value_range = float(images.min()), float(images.max())
        model, training_estimates = _fit_model(_sample_fine_grid(images[order[:_MAX_TRAINING_IMAGES]]), value_range)
    restored = images.astype(np.result_type(images.dtype, np.float32))
    outlier_mask = np.empty(images.shape, bool)

    def restore_block(positions: np.ndarray) -> None:
        indices = order[positions]
        if positions[0] < len(training_estimates):
            estimates = training_estimates[positions]
        else:
            estimates = _apply_steps(model, _sample_fine_grid(images[indices]))
        restored[indices], outlier_mask[indices] = _replace_outliers(model, images[indices], estimates)

    map_blocks(restore_block, make_restoration_blocks(images, len(training_estimates)), _PROGRESS_LABEL)
    return restored, outlier_mask, model


def _fit_model(images: np.ndarray, value_range: tuple[float, float]) -> tuple[InpaintingModel, np.ndarray]:
    """Return the model of `images`, which are on the fine grid, and its final estimates of them."""
    n_images = len(images)
    coarse_images = sample_pixels(images, limit_pixel_count(images.shape[1:], MAX_COARSE_PIXELS))
    max_rank = limit_rank(_MAX_RANK, n_images, coarse_images[0].size)
    template = _integrate_median_gradients(coarse_images)
    estimates = _fit_template(coarse_images, template)
    basis_images = template[None]
    steps = []
    for index in range(_N_STEPS):
        report_progress(_PROGRESS_LABEL)
        grid_images = coarse_images if index < _N_STEPS - 1 else images
        shape = grid_images.shape[1:]
        estimates = resize_images(estimates, shape)
        threshold = _FIRST_THRESHOLD * (_LAST_THRESHOLD / _FIRST_THRESHOLD) ** (index / _N_STEPS)
        rank = round(max_rank ** max(((index + 1) / _N_STEPS - _RANK_ONE_FRACTION) / (1 - _RANK_ONE_FRACTION), 0))

        residuals = _standardize_residuals(grid_images, estimates)
        rule = _OutlierRule(_estimate_pixel_scales(residuals), threshold)
        is_outlier = _detect_outliers(residuals, rule)
        completed_rows = normalize_rows(np.where(is_outlier, estimates, grid_images).reshape(n_images, -1))
        basis = compute_row_basis(completed_rows, rank, resize_images(basis_images, shape).reshape(-1, np.prod(shape)))
        basis_images = basis.reshape(-1, *shape)
        if rank <= _MAX_RANK_WITH_RAMPS:
            basis = _append_illumination_ramps(basis_images)
        estimates = _fit_inliers(grid_images, is_outlier, basis)
        steps.append((rule, basis))
    rows = slice(_MAX_PIXEL_SCALE_IMAGES)
    final_rule = _OutlierRule(
        _estimate_pixel_scales(_standardize_residuals(images[rows], estimates[rows])), _LAST_THRESHOLD
    )
    return InpaintingModel(template, tuple(steps), final_rule, value_range), estimates


def _apply_steps(model: InpaintingModel, images: np.ndarray) -> np.ndarray:
    """Return the final estimates of `images`, which are on the fine grid."""
    coarse_images = sample_pixels(images, model.template.shape)
    estimates = _fit_template(coarse_images, model.template)
    for rule, basis in model.steps:
        grid_images = coarse_images if rule.pixel_scales.shape == model.template.shape else images
        residuals = _standardize_residuals(grid_images, resize_images(estimates, grid_images.shape[1:]))
        estimates = _fit_inliers(grid_images, _detect_outliers(residuals, rule), basis)
    return estimates


def _replace_outliers(
    model: InpaintingModel, images: np.ndarray, estimates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the restored `images` and their outlier mask, at full resolution."""
    shape = images.shape[1:]
    scaled_images, offsets, ranges = scale_to_unit_range(images)
    scaled_images **= _GAMMA
    estimates = resize_images(estimates, shape)
    rule = _OutlierRule(resize_images(model.final_rule.pixel_scales[None], shape)[0], model.final_rule.threshold)
    is_outlier = _detect_outliers(_standardize_residuals(scaled_images, estimates), rule)
    replacements = fill_masked_pixels(scaled_images, is_outlier, estimates).clip(0) ** (1 / _GAMMA) * ranges + offsets
    return np.where(is_outlier, replacements.clip(*model.value_range), images), is_outlier


def sample_pixels(images: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the pixels on a regular grid of `shape`. Averaging would spread each corrupt pixel over its neighbors."""
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int) for old, new in zip(images.shape[1:], shape, strict=True)
    )
    return images.take(rows, axis=1).take(columns, axis=2)


def _sample_fine_grid(images: np.ndarray) -> np.ndarray:
    shape = limit_pixel_count(images.shape[1:], _MAX_FINE_PIXELS)
    blocks = make_row_slices(len(images), 64)
    return np.concatenate([sample_pixels(scale_to_unit_range(images[block])[0], shape) for block in blocks]) ** _GAMMA


def _integrate_median_gradients(images: np.ndarray) -> np.ndarray:
    """Return the unit-norm image whose gradients best match the median gradients of `images`.

    Random occluders cover the center of most images, so they would appear in the median image. Their edges are at
    different positions, so they do not appear in the median gradients.
    """
    images = normalize_rows(images.reshape(len(images), -1)).reshape(images.shape)
    y_gradients, x_gradients = (np.median(np.diff(images, axis=axis), axis=0) for axis in (1, 2))
    y_differences, x_differences = (np.diff(np.eye(length), axis=0) for length in images.shape[1:])
    y_eigenvalues, y_vectors = np.linalg.eigh(y_differences.T @ y_differences)
    x_eigenvalues, x_vectors = np.linalg.eigh(x_differences.T @ x_differences)
    # Solve the Poisson equation in the eigenbasis of the Laplacian. The constant term comes from the median image.
    eigenvalues = y_eigenvalues[:, None] + x_eigenvalues
    eigenvalues[0, 0] = np.inf
    divergence = y_differences.T @ y_gradients + x_gradients @ x_differences
    template = y_vectors @ (y_vectors.T @ divergence @ x_vectors / eigenvalues) @ x_vectors.T
    template += np.median(np.median(images, axis=0) - template)
    return (template / (np.linalg.norm(template) or 1)).astype(np.float32)


def _append_illumination_ramps(basis_images: np.ndarray) -> np.ndarray:
    """Return orthonormal rows that span `basis_images`, and the first of them multiplied by y and by x."""
    y, x = (np.linspace(-1, 1, length, dtype=np.float32) for length in basis_images.shape[1:])
    extended = np.concatenate([basis_images, [basis_images[0] * y[:, None], basis_images[0] * x]])
    return np.ascontiguousarray(np.linalg.qr(extended.reshape(len(extended), -1).T)[0].T)


def _fit_template(images: np.ndarray, template: np.ndarray) -> np.ndarray:
    return np.tensordot(images, template)[:, None, None] * template


def _fit_inliers(images: np.ndarray, is_outlier: np.ndarray, basis: np.ndarray) -> np.ndarray:
    n_images = len(images)
    return fit_masked_rows(images.reshape(n_images, -1), ~is_outlier.reshape(n_images, -1), basis).reshape(images.shape)


def _compute_image_quantiles(images: np.ndarray, fraction: float) -> np.ndarray:
    """Return a quantile of each image, of shape (n_images, 1, 1), from about `MAX_COARSE_PIXELS` of its pixels."""
    shape = limit_pixel_count(images.shape[1:], MAX_COARSE_PIXELS)
    rows = (images if shape == images.shape[1:] else sample_pixels(images, shape)).reshape(len(images), -1)
    index = int(fraction * (rows.shape[1] - 1))
    return np.partition(rows, index, axis=1)[:, index, None, None]


def _standardize_residuals(images: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """Return the absolute residuals, in robust standard deviations of each image's residuals."""
    residuals = np.abs(images - estimates)
    residuals *= _NORMAL_QUANTILE / _compute_image_quantiles(residuals, _SCALE_QUANTILE).clip(_MIN_RESIDUAL_SCALE)
    return residuals


def _estimate_pixel_scales(residuals: np.ndarray) -> np.ndarray:
    """Return a scale for each pixel, shrunk toward 1, so that pixels that vary in all images are not outliers."""
    residuals = residuals[:_MAX_PIXEL_SCALE_IMAGES]
    quantiles = np.sort(residuals, axis=0)[int(_SCALE_QUANTILE * (len(residuals) - 1))] / _NORMAL_QUANTILE
    return np.sqrt((quantiles + _PIXEL_SCALE_PRIOR) / (1 + _PIXEL_SCALE_PRIOR))


def _detect_outliers(residuals: np.ndarray, rule: _OutlierRule) -> np.ndarray:
    """Mark the pixels whose own residual, or whose neighborhood's mean residual, is large. Overwrite `residuals`."""
    residuals /= rule.pixel_scales
    sigma = _BLUR_SIGMA * residuals[0].size ** 0.5
    blurred = resize_images(np.minimum(residuals, _MAX_BLURRED_RESIDUAL), residuals.shape[1:], sigma)
    thresholds = _compute_image_quantiles(blurred, 1 - _MAX_REGION_FRACTION).clip(rule.threshold)
    return (blurred > thresholds) | (residuals > _PIXEL_THRESHOLD_RATIO * thresholds)
