"""Joint alignment: each image is translated, rotated and scaled to fit a low-rank model of all aligned images.

Images are compared by their gradient fields, which depend little on the illumination. A search over all integer shifts
is followed by Gauss-Newton steps on the four parameters of a similarity transform. Finally, the borders that an image
does not cover are estimated from the other images. Both loops raise the rank of the model gradually, because a high
rank would model the misalignment itself.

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
    make_image_blocks,
    make_restoration_blocks,
    scale_to_unit_range,
)
from fssc.utils.linalg import normalize_rows
from fssc.utils.progress import report_progress
from fssc.utils.threads import map_blocks
from fssc.utils.warping import (
    apply_separable_filter,
    build_resampling_matrix,
    compute_source_positions,
    limit_pixel_count,
    resize_images,
    warp_images,
)

_PROGRESS_LABEL = "Aligning"
_MAX_TRAINING_IMAGES = 400
_MAX_WORKING_PIXELS = 1024
_MAX_BORDER_MODEL_PIXELS = 2500
_MIN_IMAGE_LENGTH = 4
_SEARCH_RANKS = (1, 1, 1, 2, 4, 8)
# The maximum rank, and the minimum energy of a basis vector relative to the first. Weak ones model small shifts.
_REFINEMENT_SCHEDULE = ((4, 0.1), (4, 0.1), (8, 0.06), (16, 0), (24, 0))
_BORDER_RANKS = (6, 12, 24)
_MAX_SHIFT_FRACTION = 0.25
_GRADIENT_SIGMA = 0.7
# Gradients below this fraction of an image's mean magnitude are not normalized, since they are mostly noise.
_GRADIENT_DAMPING = 0.5
# The fraction of each side of an image over which the window rises from 0 to 1.
_WINDOW_TAPER = 0.125
_HESSIAN_DAMPING = 0.05
# The basis explains only part of each field, so plain Gauss-Newton steps are too short.
_STEP_LENGTH = 1.5
_MAX_STEP = 0.05


@dataclass(frozen=True)
class _Round:
    """The basis that the images are aligned to, and the median of the resulting parameters, which is subtracted."""

    basis: np.ndarray
    offset: np.ndarray


@dataclass(frozen=True)
class AlignmentModel:
    """The parameters of every round, with which new images are aligned as the training images were.

    Attributes
    ----------
    search_rounds, refinement_rounds : tuple of _Round
        Empty for images that are too small to align.
    border_basis : ndarray of shape (rank, grid_height, grid_width)
        A basis of the aligned images.
    value_range : (float, float)
        The bounds of the estimated border pixels.
    """

    search_rounds: tuple[_Round, ...]
    refinement_rounds: tuple[_Round, ...]
    border_basis: np.ndarray
    value_range: tuple[float, float]


def align_images(
    images: np.ndarray, model: AlignmentModel | None = None
) -> tuple[np.ndarray, np.ndarray, AlignmentModel]:
    """Move each image to the median position, rotation and scale of all images.

    Shifts of up to a quarter of the image size are found. The time is linear in the number of images, and the result
    does not depend on their order. Images with fewer than 4 rows or columns are not moved.

    Parameters
    ----------
    images : ndarray of shape (n_images, height, width)
        Grayscale images of one kind of object.
    model : AlignmentModel, optional
        By default it is fitted on at most 400 of `images`.

    Returns
    -------
    aligned : float ndarray of shape (n_images, height, width)
    transforms : ndarray of shape (n_images, 4)
        The offset of each image from the common position: downward and rightward as fractions of the height and the
        width, the clockwise angle in radians, and the logarithm of the scale.
    model : AlignmentModel
    """
    order = compute_content_order(images)
    training_transforms = np.empty((0, 4))
    if model is None:
        value_range = float(images.min()), float(images.max())
        model, training_transforms = _fit_model(images[order[:_MAX_TRAINING_IMAGES]], value_range)
    aligned = np.empty(images.shape, np.result_type(images.dtype, np.float32))
    transforms = np.empty((len(images), 4))

    def align_block(positions: np.ndarray) -> None:
        indices = order[positions]
        if positions[0] < len(training_transforms):
            transforms[indices] = training_transforms[positions]
        else:
            transforms[indices] = _apply_rounds(model, compute_working_images(images[indices]))
        aligned[indices] = _warp_and_fill_borders(model, images[indices], transforms[indices])

    map_blocks(align_block, make_restoration_blocks(images, len(training_transforms)), _PROGRESS_LABEL)
    return aligned, transforms, model


def _fit_model(images: np.ndarray, value_range: tuple[float, float]) -> tuple[AlignmentModel, np.ndarray]:
    """Return the model of `images`, and their transforms."""
    search_rounds, refinement_rounds = [], []
    transforms = np.zeros((len(images), 4))
    if min(images.shape[1:]) >= _MIN_IMAGE_LENGTH:
        working_images = compute_working_images(images)
        search = ShiftSearch(working_images)
        search_rounds, shifts = search.fit_rounds(_SEARCH_RANKS)
        transforms[:, :2] = shifts / working_images.shape[1:]
        basis = None
        for rank, min_energy_ratio in _REFINEMENT_SCHEDULE:
            report_progress(_PROGRESS_LABEL)
            fields = _compute_warped_fields(working_images, transforms)
            rows = fields.view(np.float32).reshape(len(fields), -1)
            basis = compute_row_basis(rows, limit_rank(rank, *rows.shape), basis)
            energies = np.square(rows @ basis.T).sum(axis=0)
            basis = basis[energies >= min_energy_ratio * energies[0]]
            transforms += _compute_gauss_newton_steps(fields, basis)
            refinement_rounds.append(_Round(basis, np.median(transforms, axis=0)))
            transforms -= refinement_rounds[-1].offset
    border_basis = _fit_border_basis(images, transforms)
    return AlignmentModel(tuple(search_rounds), tuple(refinement_rounds), border_basis, value_range), transforms


def _apply_rounds(model: AlignmentModel, working_images: np.ndarray) -> np.ndarray:
    transforms = np.zeros((len(working_images), 4))
    if model.search_rounds:
        # The search does not depend on the previous shifts, so only its last round is needed.
        last_round = model.search_rounds[-1]
        shifts = ShiftSearch(working_images).find_shifts(last_round.basis) - last_round.offset
        transforms[:, :2] = shifts / working_images.shape[1:]
    for refinement in model.refinement_rounds:
        fields = _compute_warped_fields(working_images, transforms)
        transforms += _compute_gauss_newton_steps(fields, refinement.basis)
        transforms -= refinement.offset
    return transforms


def _resize_in_blocks(images: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    blocks = make_image_blocks(np.arange(len(images)), images[0].size)
    return np.concatenate([resize_images(scale_to_unit_range(images[indices])[0], shape) for indices in blocks])


def compute_working_images(images: np.ndarray) -> np.ndarray:
    """Return the square roots of `images` at the working resolution."""
    height, width = (max(side, _MIN_IMAGE_LENGTH) for side in limit_pixel_count(images.shape[1:], _MAX_WORKING_PIXELS))
    return np.sqrt(_resize_in_blocks(images, (height, width)))


def compute_gradient_fields(images: np.ndarray) -> np.ndarray:
    """Return z / (|z| + `_GRADIENT_DAMPING` · mean |z|) for the smoothed gradients z = gx + i·gy of each image."""
    y_blur, x_blur = (build_resampling_matrix(length, length, _GRADIENT_SIGMA) for length in images.shape[1:])
    x_gradients = apply_separable_filter(images, y_blur, np.gradient(x_blur, axis=0))
    y_gradients = apply_separable_filter(images, np.gradient(y_blur, axis=0), x_blur)
    divisors = np.sqrt(x_gradients * x_gradients + y_gradients * y_gradients)
    # The lower bound keeps the rounding errors of a constant image from becoming a field.
    divisors += np.maximum(_GRADIENT_DAMPING * divisors.mean(axis=(1, 2), keepdims=True), 1e-4)
    fields = np.empty(images.shape, np.complex64)
    np.divide(x_gradients, divisors, out=fields.real)
    np.divide(y_gradients, divisors, out=fields.imag)
    return fields


def _build_window(shape: tuple[int, ...]) -> np.ndarray:
    """Return a Tukey window."""
    positions = ((np.arange(length, dtype=np.float32) + 0.5) / length for length in shape)
    rows, columns = (np.sin(np.pi / 2 * (np.minimum(u, 1 - u) / _WINDOW_TAPER).clip(max=1)) ** 2 for u in positions)
    return rows[:, None] * columns


class ShiftSearch:
    """The search for the integer shifts that maximize each image's projection onto a basis, by cross-correlation.

    The gradient fields are squared, which doubles their angles, because a change of lighting often reverses an edge.
    """

    def __init__(self, working_images: np.ndarray) -> None:
        self.window = _build_window(working_images.shape[1:])
        self.fields = np.square(compute_gradient_fields(working_images))
        self._spectra = _compute_spectra(self.fields * self.window)

    def fit_rounds(self, ranks: tuple[int, ...]) -> tuple[list[_Round], np.ndarray]:
        """Alternate between a basis of the shifted fields and the shifts. Return the rounds and the last shifts."""
        shifts = np.zeros((len(self.fields), 2), int)
        rounds = []
        for rank in ranks:
            report_progress(_PROGRESS_LABEL)
            rows = self.shift_fields(shifts)
            basis = compute_row_basis(rows, limit_rank(rank, *rows.shape))
            shifts = self.find_shifts(basis)
            rounds.append(_Round(basis, np.median(shifts, axis=0).astype(int)))
            shifts -= rounds[-1].offset
        return rounds, shifts

    def shift_fields(self, shifts: np.ndarray) -> np.ndarray:
        """Return the windowed fields with `shifts` undone, as rows."""
        n_images, height, width = self.fields.shape
        rows = (np.arange(height) + shifts[:, :1]).clip(0, height - 1) + height * np.arange(n_images)[:, None]
        columns = (np.arange(width) + shifts[:, 1:]).clip(0, width - 1)
        return (self.fields.take(rows[:, :, None] * width + columns[:, None]) * self.window).reshape(n_images, -1)

    def find_shifts(self, basis: np.ndarray) -> np.ndarray:
        """Return the (row, column) shift of each image. Ties go to the shift that is nearest to zero on each axis."""
        n_images, height, width = self.fields.shape
        y_shifts, x_shifts = (_list_shifts(int(_MAX_SHIFT_FRACTION * length)) for length in (height, width))
        # Only a quarter of the cross-correlation is needed, so two partial inverse DFTs are faster than an FFT.
        y_inverse, x_inverse = _build_inverse_dft(y_shifts, height), _build_inverse_dft(x_shifts, width)
        scores = np.zeros((n_images, len(y_shifts), len(x_shifts)), np.float32)
        for spectrum in _compute_spectra(basis.reshape(-1, height, width)).conj():
            correlations = apply_separable_filter(self._spectra * spectrum, y_inverse, x_inverse)
            scores += np.square(correlations.real) + np.square(correlations.imag)
        y_indices, x_indices = np.divmod(scores.reshape(n_images, -1).round(6).argmax(axis=1), len(x_shifts))
        return np.column_stack([y_shifts[y_indices], x_shifts[x_indices]])


def _list_shifts(max_shift: int) -> np.ndarray:
    """Return 0, -1, 1, …, -`max_shift`, `max_shift`."""
    return np.array(sorted(range(-max_shift, max_shift + 1), key=abs))


def _build_inverse_dft(positions: np.ndarray, length: int) -> np.ndarray:
    """Return the rows of the inverse DFT matrix at the integer `positions`. It has only `length` distinct entries."""
    frequencies = np.arange(length)
    entries = (np.exp(2j * np.pi * frequencies / length) / length).astype(np.complex64)
    return entries[np.outer(positions, frequencies) % length]


def _compute_spectra(fields: np.ndarray) -> np.ndarray:
    """Return the two-dimensional DFT of each field. At this size, matrix products are as fast as an FFT."""
    y_dft, x_dft = (length * _build_inverse_dft(-np.arange(length), length) for length in fields.shape[1:])
    return apply_separable_filter(fields, y_dft, x_dft)


def _find_covered_pixels(transforms: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a mask of the pixels that `warp_images` reads from inside the image, of shape (n_images, *shape)."""
    height, width = shape
    rows, columns = compute_source_positions(transforms, (height, width))
    return (rows > -0.6) & (rows < height - 0.4) & (columns > -0.6) & (columns < width - 0.4)


def _compute_warped_fields(working_images: np.ndarray, transforms: np.ndarray) -> np.ndarray:
    shape = working_images.shape[1:]
    fields = compute_gradient_fields(warp_images(working_images, transforms))
    fields *= _build_window(shape) * _find_covered_pixels(transforms, shape)
    return fields


def _compute_gauss_newton_steps(fields: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the change of each transform that reduces the distance from its field to the span of `basis`.

    The Jacobian of a field is approximated by that of its projection, which is linear in the coefficients. So only the
    Jacobians of the basis vectors are computed, and their components within the span are removed.
    """
    n_images, height, width = fields.shape
    rank = len(basis)
    rows = fields.view(np.float32).reshape(n_images, -1)
    y_derivatives, x_derivatives = np.gradient(basis.view(np.complex64).reshape(rank, height, width), axis=(1, 2))
    y = np.arange(height, dtype=np.float32)[:, None] - (height - 1) / 2
    x = np.arange(width, dtype=np.float32) - (width - 1) / 2
    angle_derivatives = y_derivatives * x - x_derivatives * y
    scale_derivatives = y_derivatives * y + x_derivatives * x
    jacobians = np.stack([y_derivatives * height, x_derivatives * width, angle_derivatives, scale_derivatives])
    jacobians = jacobians.view(np.float32).reshape(4 * rank, -1)
    jacobians -= (jacobians @ basis.T) @ basis

    coefficients = rows @ basis.T
    gradients = np.einsum("nkr,nr->nk", (rows @ jacobians.T).reshape(n_images, 4, rank), coefficients)
    products = (jacobians @ jacobians.T).reshape(4, rank, 4, rank)
    hessians = np.einsum("nr,krls,ns->nkl", coefficients, products, coefficients, optimize=True).astype(float)
    hessians += (_HESSIAN_DAMPING * hessians + 1e-3) * np.eye(4)
    steps = -_STEP_LENGTH * np.linalg.solve(hessians, gradients[..., None])[..., 0]
    return steps.clip(-_MAX_STEP, _MAX_STEP)


def _fit_border_basis(images: np.ndarray, transforms: np.ndarray) -> np.ndarray:
    """Return a basis of the aligned `images`, in which uncovered pixels are missing values."""
    shape = limit_pixel_count(images.shape[1:], _MAX_BORDER_MODEL_PIXELS)
    rows = warp_images(_resize_in_blocks(images, shape), transforms).reshape(len(images), -1)
    is_covered = _find_covered_pixels(transforms, shape).reshape(rows.shape)
    first_rank, *later_ranks = (limit_rank(rank, *rows.shape) for rank in _BORDER_RANKS)
    basis = compute_row_basis(normalize_rows(rows), first_rank)
    for rank in later_ranks:
        completed_rows = np.where(is_covered, rows, fit_masked_rows(rows, is_covered, basis))
        basis = compute_row_basis(normalize_rows(completed_rows), rank, basis)
    return basis.reshape(-1, *shape)


def _warp_and_fill_borders(model: AlignmentModel, images: np.ndarray, transforms: np.ndarray) -> np.ndarray:
    """Undo `transforms`, and estimate the pixels that an image does not cover from `model.border_basis`."""
    n_images, shape, grid_shape = len(images), images.shape[1:], model.border_basis.shape[1:]
    warped = warp_images(images.astype(np.result_type(images.dtype, np.float32)), transforms)
    scaled_images, offsets, ranges = scale_to_unit_range(warped)
    is_covered = _find_covered_pixels(transforms, shape)
    is_covered_on_grid = is_covered if grid_shape == shape else _find_covered_pixels(transforms, grid_shape)
    estimates = fit_masked_rows(
        resize_images(scaled_images, grid_shape).reshape(n_images, -1),
        is_covered_on_grid.reshape(n_images, -1),
        model.border_basis.reshape(len(model.border_basis), -1),
    )
    estimates = resize_images(estimates.reshape(n_images, *grid_shape), shape)
    borders = fill_masked_pixels(scaled_images, ~is_covered, estimates) * ranges + offsets
    return np.where(is_covered, warped, borders.clip(*model.value_range))
