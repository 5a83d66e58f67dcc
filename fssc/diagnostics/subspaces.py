"""Estimation of the dimension and basis of the linear subspace that a cluster spans."""

import math
from dataclasses import dataclass

import numpy as np

MAX_SAMPLES = 1000
# The ratio of consecutive singular values that counts as a spectral gap.
_MIN_GAP_RATIO = 3.0
# Singular values below this fraction of the largest are treated as zero.
_RELATIVE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Subspace:
    """The linear subspace spanned by the samples of one cluster.

    Attributes
    ----------
    dimension : int
        The estimated number of singular values above the noise level.
    basis : ndarray of shape (dimension, n_features)
        Orthonormal rows, by descending singular value. For face images these are the eigenfaces.
    singular_values : ndarray of shape (n_singular_values,)
        All singular values of the samples, in descending order.
    """

    dimension: int
    basis: np.ndarray
    singular_values: np.ndarray


def fit_subspace(samples: np.ndarray) -> Subspace:
    """Fit a subspace by SVD.

    Parameters
    ----------
    samples : ndarray of shape (n_samples, n_features)
        At most 1,000 evenly spaced rows are used.

    Returns
    -------
    Subspace
        The sign of each basis vector makes its sum non-negative.
    """
    rows = samples[:: math.ceil(len(samples) / MAX_SAMPLES)].astype(float)
    _, singular_values, axes = np.linalg.svd(rows, full_matrices=False)
    dimension = estimate_dimension(singular_values, max(rows.shape))
    basis = axes[:dimension]
    return Subspace(dimension, basis * np.where(basis.sum(axis=1, keepdims=True) < 0, -1, 1), singular_values)


def estimate_dimension(singular_values: np.ndarray, longer_side: int) -> int:
    """Count the singular values above the noise level, for a matrix whose larger dimension is `longer_side`.

    Gavish and Donoho's hard threshold estimates the noise from the median, which fails if the signal occupies half of
    the spectrum. The last spectral gap covers that case. If neither finds a signal, the matrix has full rank.
    """
    if singular_values[0] == 0:
        return 0
    tolerance = _RELATIVE_TOLERANCE * singular_values[0]
    values = np.maximum(singular_values, tolerance)
    beta = len(values) / longer_side
    threshold = (0.56 * beta**3 - 0.95 * beta**2 + 1.82 * beta + 1.43) * np.median(values)
    threshold_rank = int((values > threshold).sum())
    gap_ranks = np.flatnonzero(values[:-1] >= _MIN_GAP_RATIO * values[1:]) + 1
    # The last few singular values of a nearly square noise matrix also decay steeply.
    gap_ranks = gap_ranks[(gap_ranks <= longer_side - 6) | (values[gap_ranks] <= tolerance)]
    return max(threshold_rank, int(gap_ranks.max(initial=0))) or len(values)
