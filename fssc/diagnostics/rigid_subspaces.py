"""The subspace of a cluster of point tracks, whose errors are not the white noise that `fit_subspace` assumes.

Under an affine camera, the tracks of one rigid body lie in a 3-dimensional affine subspace, and so span at most 4
dimensions. Perspective and tracker drift add small but smooth directions, which stand above white noise. The dimension
is therefore limited to 4 per body, for the fewest bodies that fit the visible points up to such errors.
"""

import math
from dataclasses import replace

import numpy as np

from fssc.diagnostics.subspaces import MAX_SAMPLES, Subspace, fit_subspace

_DIMENSIONS_PER_BODY = 4
_MAX_BODIES = 5
# The RMS error of a track that perspective and drift account for, as a fraction of the standard deviation of the
# scene's coordinates. It is about 1.5 pixels in a 640×480 video, and holds for 9 in 10 bodies of Hopkins 155.
_MODEL_TOLERANCE = 0.0125
# The fraction of the tracks that must fit, so that a few misassigned ones do not count as another body.
_INLIER_FRACTION = 0.9
# The RMS error of a track that white noise accounts for, in standard deviations of the noise.
_NOISE_TOLERANCE = 1.5
_N_ALTERNATIONS = 20
# Relative to the variance of the scene's coordinates. It keeps the fit to a short track from diverging.
_RIDGE = 1e-5


def fit_track_subspace(rows: np.ndarray, is_observed: np.ndarray, is_member: np.ndarray) -> Subspace:
    """Fit a subspace to the tracks of one cluster.

    Parameters
    ----------
    rows : ndarray of shape (n_tracks, 2 * n_frames)
        The centered coordinates (x₁, y₁, x₂, …) of the scene. Those that are not observed only initialize the fit.
    is_observed : ndarray of shape (n_tracks, 2 * n_frames)
    is_member : ndarray of shape (n_tracks,)
        The tracks of the cluster, of which at most 1,000 are used.

    Returns
    -------
    Subspace
    """
    scene_scale = np.sqrt(np.mean(rows[is_observed] ** 2))
    indices = np.flatnonzero(is_member)[:: math.ceil(is_member.sum() / MAX_SAMPLES)]
    rows, is_observed = rows[indices], is_observed[indices]
    if scene_scale == 0 or not is_observed.any():
        return fit_subspace(rows)
    for max_dimension in range(_DIMENSIONS_PER_BODY, _DIMENSIONS_PER_BODY * _MAX_BODIES + 1, _DIMENSIONS_PER_BODY):
        fitted = scene_scale * _fit_affine_subspace(rows / scene_scale, is_observed, max_dimension - 1)
        if _is_within_tolerance(np.where(is_observed, rows - fitted, np.nan) / scene_scale):
            subspace = fit_subspace(np.where(is_observed, rows, fitted))
            dimension = min(subspace.dimension, max_dimension)
            return replace(subspace, dimension=dimension, basis=subspace.basis[:dimension])
    return fit_subspace(rows)


def _fit_affine_subspace(rows: np.ndarray, is_observed: np.ndarray, dimension: int) -> np.ndarray:
    """Return the points on an affine subspace that best fit the observed entries, by alternating least squares."""
    mean = rows.mean(axis=0)
    left_vectors, singular_values, axes = np.linalg.svd(rows - mean, full_matrices=False)
    latents = left_vectors[:, :dimension] * np.sqrt(len(rows))
    basis = singular_values[:dimension, None] * axes[:dimension] / np.sqrt(len(rows))
    for _ in range(0 if is_observed.all() else _N_ALTERNATIONS):
        latents = _solve_masked_least_squares(basis.T, rows - mean, is_observed)
        coefficients = _solve_masked_least_squares(np.c_[latents, np.ones(len(rows))], rows.T, is_observed.T)
        basis, mean = coefficients[:, :-1].T, coefficients[:, -1]
    return mean + latents @ basis


def _solve_masked_least_squares(design: np.ndarray, targets: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """For each row t of `targets`, return the x that minimizes ‖mask · (design x − t)‖² + `_RIDGE` ‖x‖²."""
    grams = np.tensordot(mask, design[:, :, None] * design[:, None], axes=1) + _RIDGE * np.eye(design.shape[1])
    return np.linalg.solve(grams, ((mask * targets) @ design)[..., None])[..., 0]


def _is_within_tolerance(residuals: np.ndarray) -> bool:
    """Return whether model errors and white noise account for `residuals`, which are NaN where unobserved."""
    residuals = residuals[~np.isnan(residuals).all(axis=1)]
    track_errors = np.sqrt(np.nanmean(residuals**2, axis=1))
    # Second differences in time remove a smooth residual, and multiply the variance of white noise by 6.
    differences = residuals[:, 4:] - 2 * residuals[:, 2:-2] + residuals[:, :-4]
    differences = differences[~np.isnan(differences)]
    noise_scale = np.sqrt(np.mean(differences**2) / 6) if differences.size else 0
    return bool(
        np.quantile(track_errors, _INLIER_FRACTION) <= np.hypot(_MODEL_TOLERANCE, _NOISE_TOLERANCE * noise_scale)
    )
