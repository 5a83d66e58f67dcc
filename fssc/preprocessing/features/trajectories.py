"""Coordinate features for point tracks: the 2F rescaled coordinates, with missing points imputed and a 1 appended.

The tracks of one rigid motion lie in an affine subspace, which the constant turns into a linear one.
"""

import numpy as np

from fssc.errors import FsscError
from fssc.utils.progress import report_progress

# Dividing by this many standard deviations maps a uniformly covered frame to about ±1, which the paper's tau assumes.
_STANDARD_DEVIATIONS_PER_UNIT = 2.2
# Noise accumulates over frames. Longer tracks are scaled to the norm of this many frames, so the same tau applies.
_MAX_EFFECTIVE_FRAMES = 100
# Enough for five rigid motions of four dimensions each.
_IMPUTATION_RANK = 20
_NOISE_VARIANCE_SCHEDULE = np.geomspace(1e-3, 1e-5, 40)


def compute_trajectory_features(tracks: np.ndarray) -> np.ndarray:
    """Convert tracks to feature vectors that are invariant to translation and scaling of the coordinates.

    Parameters
    ----------
    tracks : ndarray of shape (n_tracks, n_frames, 2)
        The coordinates, with NaN where a point is not visible.

    Returns
    -------
    ndarray of shape (n_tracks, 2 * n_frames + 1)
        The features. The last column is 1.
    """
    tracks = np.where(np.isnan(tracks).any(axis=2, keepdims=True), np.nan, tracks.astype(float))
    if np.isnan(tracks).all():
        raise FsscError("No point is visible in any frame. Check the file's visibility mask.")
    centered = tracks - np.nanmean(tracks, axis=(0, 1))
    scale = _STANDARD_DEVIATIONS_PER_UNIT * np.sqrt(np.nanmean(centered**2))
    scaled = centered / (scale or 1)
    rows = impute_missing_points(scaled) if np.isnan(scaled).any() else scaled.reshape(len(tracks), -1)
    weight = np.sqrt(min(1, _MAX_EFFECTIVE_FRAMES / tracks.shape[1]))
    return np.c_[weight * rows, np.ones(len(rows))]


def impute_missing_points(tracks: np.ndarray) -> np.ndarray:
    """Return rows of shape (n_tracks, 2 * n_frames), with missing points predicted by a low-rank model.

    The model is probabilistic PCA, fitted to the visible points by expectation-maximization (EM). The noise variance
    is annealed, so that the dominant motions converge before the smaller ones.
    """
    n_tracks, n_frames, _ = tracks.shape
    is_visible = ~np.isnan(tracks[:, :, 0])
    visibility_patterns, pattern_indices = np.unique(is_visible, axis=0, return_inverse=True)
    observed = np.nan_to_num(tracks).reshape(n_tracks, -1)
    _, singular_values, axes = np.linalg.svd(_interpolate_gaps(tracks).reshape(observed.shape), full_matrices=False)
    basis = (axes.T * singular_values)[:, :_IMPUTATION_RANK] / np.sqrt(n_tracks)
    rank = basis.shape[1]
    for iteration, noise_variance in enumerate(_NOISE_VARIANCE_SCHEDULE):
        report_progress("Imputing missing points", iteration / len(_NOISE_VARIANCE_SCHEDULE))
        frame_bases = basis.reshape(n_frames, 2, rank)
        grams = np.tensordot(visibility_patterns, frame_bases.mT @ frame_bases, axes=1)
        inverses = np.linalg.inv(grams + noise_variance * np.eye(rank))[pattern_indices.ravel()]
        latents = np.einsum("pij,pj->pi", inverses, observed @ basis)
        second_moments = noise_variance * inverses + latents[:, :, None] * latents[:, None]
        # The ridge term keeps the system regular for frames with no visible point.
        normal_matrices = np.tensordot(is_visible.T, second_moments, axes=1) + 1e-3 * noise_variance * np.eye(rank)
        rhs = (observed.T @ latents).reshape(frame_bases.shape).mT
        fitted_basis = np.linalg.solve(normal_matrices, rhs).mT.reshape(-1, rank)
        # Absorbing the latent covariance into the basis saves most of the iterations of plain EM.
        basis = fitted_basis @ np.linalg.cholesky(second_moments.mean(axis=0))
    return np.where(is_visible.repeat(2, axis=1), observed, latents @ fitted_basis.T)


def _interpolate_gaps(tracks: np.ndarray) -> np.ndarray:
    """Interpolate missing points linearly. A track with no visible point is set to the origin."""
    interpolated = np.nan_to_num(tracks)
    frames = np.arange(tracks.shape[1])
    for track, is_visible in zip(interpolated, ~np.isnan(tracks[:, :, 0]), strict=True):
        if is_visible.any() and not is_visible.all():
            track[:] = np.column_stack([np.interp(frames, frames[is_visible], axis[is_visible]) for axis in track.T])
    return interpolated
