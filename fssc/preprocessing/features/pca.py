"""PCA as the paper uses it: the axes are fitted to centered samples, and the uncentered samples are projected.

Centering would move the subspaces off the origin, and self-expression requires linear subspaces.
"""

import numpy as np
import scipy.linalg

from fssc.utils.linalg import rescale_by_power_of_two
from fssc.utils.threads import make_row_slices

# Both sizes are compared with min(n_samples, n_features).
_MAX_EXACT_PCA_SIZE = 4200
_FLOAT32_SIZE_THRESHOLD = 1000
# float32 is twice as fast, and accurate enough if the smallest retained variance is this fraction of the largest.
_FLOAT32_MIN_VARIANCE_RATIO = 1e-4
_N_POWER_ITERATIONS = 6
_ROWS_PER_BLOCK = 4096
_VALUES_PER_BLOCK = 2**23


def compute_principal_axes(samples: np.ndarray, n_components: int) -> np.ndarray:
    """Compute the directions of largest variance.

    Parameters
    ----------
    samples : ndarray of shape (n_samples, n_features)
        The data. It is centered internally.
    n_components : int
        The maximum number of axes. Directions with negligible variance are omitted.

    Returns
    -------
    ndarray of shape (n_features, n_axes)
        Orthonormal columns, in descending order of variance.
    """
    gram_size = min(samples.shape)
    max_magnitude = max(float(samples.max()), -float(samples.min()))
    if not 1e-100 < max_magnitude < 1e100:
        samples = rescale_by_power_of_two(samples.astype(float))
    mean = samples.mean(axis=0, dtype=float)
    if gram_size > _MAX_EXACT_PCA_SIZE:
        return _compute_randomized_axes(samples - mean.astype(np.float32), n_components)
    if samples.dtype == np.float32 and gram_size > _FLOAT32_SIZE_THRESHOLD and 1e-6 < max_magnitude < 1e6:
        variances, axes = _compute_exact_axes(samples, mean.astype(np.float32), n_components)
        if len(variances) == n_components and variances[-1] > _FLOAT32_MIN_VARIANCE_RATIO * variances[0]:
            return axes.astype(float)
    return _compute_exact_axes(samples, mean, n_components)[1]


def project_onto_axes(samples: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return `samples @ axes` in float64, converting one block of rows at a time."""
    rows_per_block = int(np.clip(_VALUES_PER_BLOCK // samples.shape[1], 1, _ROWS_PER_BLOCK))
    return np.vstack([samples[block].astype(float) @ axes for block in make_row_slices(len(samples), rows_per_block)])


def _compute_exact_axes(samples: np.ndarray, mean: np.ndarray, n_components: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the unnormalized variances and the axes from the smaller Gram matrix, in the dtype of `mean`."""
    n_samples, n_features = samples.shape
    gram_size = min(n_samples, n_features)
    gram = np.zeros((gram_size, gram_size), dtype=mean.dtype)
    if n_samples >= n_features:
        for block in make_row_slices(n_samples, _ROWS_PER_BLOCK):
            centered = samples[block] - mean
            gram += centered.T @ centered
        return _compute_leading_eigenpairs(gram, n_components)

    # Work in blocks, since large 8-bit images would take eight times their memory as float64.
    column_blocks = make_row_slices(n_features, _VALUES_PER_BLOCK // n_samples)
    for block in column_blocks:
        centered = samples[:, block] - mean[block]
        gram += centered @ centered.T
    variances, eigenvectors = _compute_leading_eigenpairs(gram, n_components)
    weights = eigenvectors / np.sqrt(variances)
    return variances, np.vstack([(samples[:, block] - mean[block]).T @ weights for block in column_blocks])


def _compute_leading_eigenpairs(gram: np.ndarray, max_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `max_count` eigenpairs in descending order, omitting those below 1e-12 of the largest."""
    index_range = (max(len(gram) - max_count, 0), len(gram) - 1)
    eigenvalues, eigenvectors = scipy.linalg.eigh(gram, subset_by_index=index_range, check_finite=False)
    significant_indices = np.flatnonzero(eigenvalues > eigenvalues[-1] * 1e-12)[::-1]
    return eigenvalues[significant_indices], eigenvectors[:, significant_indices]


def _compute_randomized_axes(centered: np.ndarray, n_components: int) -> np.ndarray:
    """Approximate the axes by randomized subspace iteration (Halko, Martinsson and Tropp)."""
    basis = np.random.default_rng(0).standard_normal((centered.shape[1], 2 * n_components)).astype(centered.dtype)
    for _ in range(_N_POWER_ITERATIONS):
        basis = np.linalg.qr(centered.T @ np.linalg.qr(centered @ basis)[0])[0]
    sketch = (centered @ basis).astype(float)
    return basis @ _compute_leading_eigenpairs(sketch.T @ sketch, n_components)[1]
