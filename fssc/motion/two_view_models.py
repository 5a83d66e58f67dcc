"""Models of a rigid motion between two frames: affine transforms, homographies and fundamental matrices.

A match is a row (x, y, x′, y′) with coordinates of order 1. Every model is a 3×3 matrix. Leading axes are batch axes.
"""

import numpy as np

# Keeps the systems regular when the matches do not determine a model, as with a static camera.
_RIDGE = 1e-13
# A fixed vector in general position, from which inverse iteration starts.
_START_VECTOR = np.cos(np.arange(1.0, 10.0) ** 2)[:, None]
_EPSILON = 1e-20


def to_homogeneous(points: np.ndarray) -> np.ndarray:
    return np.concatenate([points, np.ones_like(points[..., :1])], axis=-1)


def solve_regularized_system(moments: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """Solve (M + λI) X = `rhs`, where M is `moments` and λ = 1e-13 · (1 + trace M)."""
    ridge = _RIDGE * (1 + np.trace(moments, axis1=-2, axis2=-1))
    return np.linalg.solve(moments + ridge[..., None, None] * np.eye(moments.shape[-1]), rhs)


def fit_affine_transform(matches: np.ndarray) -> np.ndarray:
    """Fit an affine transform to three matches."""
    source = to_homogeneous(matches[..., :2])
    target = to_homogeneous(matches[..., 2:])
    return np.eye(3) + solve_regularized_system(source.mT @ source, source.mT @ (target - source)).mT


def fit_homography(matches: np.ndarray) -> np.ndarray:
    """Fit a homography to four matches by the direct linear transform."""
    source = to_homogeneous(matches[..., :2])
    zeros = np.zeros_like(source)
    rows = np.block([[source, zeros, -matches[..., 2:3] * source], [zeros, source, -matches[..., 3:] * source]])
    return _to_unit_matrices(solve_regularized_system(rows.mT @ rows, _START_VECTOR))


def fit_fundamental_eight_point(matches: np.ndarray) -> np.ndarray:
    """Solve x′ᵀ F x = 0 for F from eight matches, without enforcing rank 2."""
    rows = build_epipolar_design_matrix(matches)
    return _to_unit_matrices(solve_regularized_system(rows.mT @ rows, _START_VECTOR))


def build_epipolar_design_matrix(matches: np.ndarray) -> np.ndarray:
    """Return the row x′ ⊗ x for each match. Its inner product with F, flattened row by row, is x′ᵀ F x."""
    products = to_homogeneous(matches[..., 2:])[..., :, None] * to_homogeneous(matches[..., :2])[..., None, :]
    return products.reshape(*matches.shape[:-1], 9)


def compute_gradient_moments(moments: np.ndarray) -> np.ndarray:
    """Return N such that fᵀ N f is the sum of the Sampson denominators, from the design matrix's `moments` M."""
    xy_projection = np.diag([1.0, 1.0, 0.0])
    return np.kron(xy_projection, moments[..., 6:, 6:]) + np.kron(moments[..., 2::3, 2::3], xy_projection)


def fit_fundamental_taubin(moments: np.ndarray, gradient_moments: np.ndarray) -> np.ndarray:
    """Minimize fᵀ M f / fᵀ N f (Taubin's method) by inverse iteration, with repeated squaring of M⁻¹N."""
    matrix_power = solve_regularized_system(moments, gradient_moments)
    for _ in range(3):
        matrix_power /= np.abs(matrix_power).max(axis=(-2, -1), keepdims=True) + _EPSILON
        matrix_power = matrix_power @ matrix_power
    return _to_unit_matrices(matrix_power @ _START_VECTOR)


def compute_transfer_errors(transforms: np.ndarray, matches: np.ndarray) -> np.ndarray:
    """Return the squared distances from the transformed points to their matches, of shape (n_matches, n_models)."""
    source = to_homogeneous(matches[:, :2])
    x, y, w = (source @ transforms[:, row].T for row in range(3))
    return ((x - matches[:, 2:3] * w) ** 2 + (y - matches[:, 3:] * w) ** 2) / (w**2 + _EPSILON)


def compute_sampson_errors(fundamental_matrices: np.ndarray, matches: np.ndarray) -> np.ndarray:
    """Return the first-order squared distances to the epipolar constraint, of shape (n_matches, n_models)."""
    source = to_homogeneous(matches[:, :2])
    target = to_homogeneous(matches[:, 2:])
    squared_gradient_norms = sum(
        (source @ fundamental_matrices[:, axis].T) ** 2 + (target @ fundamental_matrices[:, :, axis].T) ** 2
        for axis in range(2)
    )
    residuals = build_epipolar_design_matrix(matches) @ fundamental_matrices.reshape(-1, 9).T
    return residuals**2 / (squared_gradient_norms + _EPSILON)


def _to_unit_matrices(vectors: np.ndarray) -> np.ndarray:
    """Reshape column vectors of shape (..., 9, 1) to 3×3 matrices with unit Frobenius norm."""
    return (vectors / (np.linalg.norm(vectors, axis=-2, keepdims=True) + _EPSILON)).reshape(*vectors.shape[:-2], 3, 3)
