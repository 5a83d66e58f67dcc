"""Dense and iterative solvers for the leading eigenpairs of a symmetric matrix with eigenvalues in [-1, 1]."""

import math

import numpy as np
import scipy.linalg
from scipy import sparse

from fssc.errors import FsscError
from fssc.graph.affinity import Affinity
from fssc.utils.progress import emit_convergence_warning, report_progress
from fssc.utils.threads import make_row_slices, map_blocks

type Eigenpairs = tuple[np.ndarray, np.ndarray]

# Up to this matrix size the dense solver is the faster one.
_MAX_DENSE_PREFERRED_SIZE = 350
_PROGRESS_SIZE_THRESHOLD = 1500
_MAX_DENSE_FALLBACK_SIZE = 6000
# The residual norm divided by the gap to the omitted eigenvalues bounds the angle to the true eigenspace.
_SUBSPACE_ANGLE_TOLERANCE = 0.02
_MAX_FILTER_DEGREE = 60
_MAX_FILTER_GAIN = 300
_LANCZOS_STEPS = 20
_MIN_PARALLEL_BLOCK_ENTRIES = 250_000


def compute_leading_eigenpairs(matrix: Affinity, known_vectors: np.ndarray, n_vectors: int, seed: int) -> Eigenpairs:
    """Compute the leading eigenpairs in the orthogonal complement of `known_vectors`.

    Parameters
    ----------
    matrix : ndarray or sparse array of shape (n, n)
        A symmetric matrix with eigenvalues in [-1, 1].
    known_vectors : ndarray of shape (n, n_known)
        Orthonormal eigenvectors with the eigenvalue 1.
    n_vectors : int
        The number of eigenvectors to compute.
    seed : int
        The seed for the iterative solver's initial block.

    Returns
    -------
    eigenvalues : ndarray of shape (n_vectors + 1,)
        In descending order.
    eigenvectors : ndarray of shape (n, n_vectors)
        The eigenvectors of all but the last eigenvalue.
    """
    n = matrix.shape[0]
    if n <= _MAX_DENSE_PREFERRED_SIZE or 5 * n_vectors > n - known_vectors.shape[1]:
        return _compute_dense_eigenpairs(matrix, known_vectors, n_vectors)
    eigenpairs, has_converged = _run_filtered_iteration(matrix, known_vectors, n_vectors, seed)
    if has_converged:
        return eigenpairs
    if n <= _MAX_DENSE_FALLBACK_SIZE:
        return _compute_dense_eigenpairs(matrix, known_vectors, n_vectors)
    eigenpairs, has_converged = _run_filtered_iteration(matrix, known_vectors, n_vectors, seed, is_conservative=True)
    if not has_converged:
        emit_convergence_warning("The eigenvectors did not fully converge. A larger k makes them better defined.")
    return eigenpairs


def _compute_dense_eigenpairs(matrix: Affinity, known_vectors: np.ndarray, n_vectors: int) -> Eigenpairs:
    n = matrix.shape[0]
    if n > 3 * _MAX_DENSE_FALLBACK_SIZE:
        raise FsscError(
            f"{n_vectors:,} clusters among {n:,} samples need too much memory. "
            "Set n_clusters to less than a fifth of the number of samples."
        )
    if n > _PROGRESS_SIZE_THRESHOLD:
        report_progress("Finding eigenvectors")
    # Deflation shifts the known eigenvalues from 1 to -2, below all others.
    deflated = (matrix if isinstance(matrix, np.ndarray) else matrix.toarray()) - 3 * known_vectors @ known_vectors.T
    index_range = (n - n_vectors - 1, n - 1)
    try:
        eigenvalues, eigenvectors = scipy.linalg.eigh(deflated, subset_by_index=index_range, check_finite=False)
    except np.linalg.LinAlgError:
        eigenvalues = np.empty(0)
    if len(eigenvalues) <= n_vectors:  # LAPACK's subset driver can fail on tightly clustered eigenvalues.
        eigenvalues, eigenvectors = np.linalg.eigh(deflated)
    return eigenvalues[::-1][: n_vectors + 1], eigenvectors[:, ::-1][:, :n_vectors]


def _run_filtered_iteration(
    matrix: Affinity, known_vectors: np.ndarray, n_vectors: int, seed: int, is_conservative: bool = False
) -> tuple[Eigenpairs, bool]:
    """Run Chebyshev-filtered subspace iteration (Zhou and Saad). Return the eigenpairs and whether they converged.

    A block method finds repeated eigenvalues, and consists of matrix products, which are faster in float32. With
    `is_conservative`, it uses float64, more iterations, and -1 instead of the estimated lower spectral bound.
    """
    dtype = np.float64 if is_conservative else np.float32
    max_iterations = 100 if is_conservative else 24
    epsilon = float(np.finfo(dtype).eps)
    matrix = matrix.astype(dtype, copy=False)
    known_vectors = known_vectors.astype(dtype)
    block_size = n_vectors + max(8, n_vectors // 6)
    block = np.random.default_rng(seed).random((matrix.shape[0], block_size), dtype=np.float32) - 0.5
    block = block.astype(dtype, copy=False)
    if isinstance(matrix, np.ndarray):
        # In a dense graph all eigenvalues except the known one are near 0, and the filter must be scaled to them.
        matrix = matrix - known_vectors @ known_vectors.T
        lower_bound, upper_bound = _estimate_spectrum_bounds(matrix, block[:, 0])
        cutoff = lower_bound + 0.2 * (upper_bound - lower_bound)
    else:
        lower_bound = _estimate_spectrum_bounds(matrix, block[:, 0])[0]
        upper_bound = 1.0
        cutoff = lower_bound + 0.8 * (upper_bound - lower_bound)
    if is_conservative:
        lower_bound = -1.0

    eigenvalues = np.zeros(block_size)
    has_converged = False
    for iteration in range(max_iterations):
        report_progress("Finding eigenvectors", iteration / max_iterations)
        block = _apply_chebyshev_filter(matrix, block, lower_bound, cutoff, upper_bound)
        block -= known_vectors @ (known_vectors.T @ block)
        try:
            eigenvalues, block, residual_norms = _compute_ritz_pairs(matrix, block)
        except np.linalg.LinAlgError, ValueError:
            break
        min_cutoff = lower_bound + 0.02 * (upper_bound - lower_bound)
        cutoff = float(np.clip(eigenvalues[-1], min_cutoff, upper_bound - 10 * epsilon))
        tolerance = max(_SUBSPACE_ANGLE_TOLERANCE * (eigenvalues[max(n_vectors - 1, 0)] - cutoff), 30 * epsilon)
        if iteration > 0 and (n_vectors == 0 or residual_norms[:n_vectors].max() <= tolerance):
            has_converged = True
            break
    return (eigenvalues[: n_vectors + 1], block[:, :n_vectors].astype(float)), has_converged


def _estimate_spectrum_bounds(matrix: Affinity, start_vector: np.ndarray) -> tuple[float, float]:
    """Return lower and upper eigenvalue bounds in [-1, 1], from up to 20 Lanczos steps plus a 5% margin."""
    previous = np.zeros_like(start_vector)
    current = start_vector / np.linalg.norm(start_vector)
    diagonal: list[float] = []
    off_diagonal = [0.0]
    for _ in range(_LANCZOS_STEPS):
        residual = matrix @ current - off_diagonal[-1] * previous
        diagonal.append(float(residual @ current))
        residual -= diagonal[-1] * current
        off_diagonal.append(float(np.linalg.norm(residual)))
        if not off_diagonal[-1] > 1e-6:
            break
        previous, current = current, residual / off_diagonal[-1]
    ritz_values = scipy.linalg.eigvalsh_tridiagonal(diagonal, off_diagonal[1:-1])
    margin = 0.05 * (ritz_values[-1] - ritz_values[0]) + 1e-3
    return max(float(ritz_values[0] - margin), -1.0), min(float(ritz_values[-1] + margin), 1.0)


def _apply_chebyshev_filter(
    matrix: Affinity, block: np.ndarray, lower_bound: float, cutoff: float, upper_bound: float
) -> np.ndarray:
    """Damp the eigenvalues in [lower_bound, cutoff]. The gain at `upper_bound` is limited to keep `block` full-rank."""
    center = (cutoff + lower_bound) / 2
    radius = (cutoff - lower_bound) / 2
    degree_for_max_gain = np.arccosh(_MAX_FILTER_GAIN) / np.arccosh((upper_bound - center) / radius)
    degree = int(np.clip(degree_for_max_gain, 2, _MAX_FILTER_DEGREE))
    # The operator 2 (A − center·I) / radius of the three-term recurrence.
    operator = matrix * (2 / radius)
    shift = 2 * center / radius
    if isinstance(operator, np.ndarray):
        operator[np.diag_indices_from(operator)] -= shift
    else:
        operator = operator - sparse.eye_array(matrix.shape[0], dtype=operator.dtype, format="csr") * shift

    def filter_columns(columns: slice) -> np.ndarray:
        previous = np.ascontiguousarray(block[:, columns])
        current = operator @ previous / 2
        for _ in range(degree - 1):
            next_term = operator @ current
            next_term -= previous
            previous, current = current, next_term
        return current

    n_columns = block.shape[1]
    columns_per_task = math.ceil(n_columns / 2) if block.size > _MIN_PARALLEL_BLOCK_ENTRIES else n_columns
    return np.hstack(map_blocks(filter_columns, make_row_slices(n_columns, columns_per_task)))


def _compute_ritz_pairs(matrix: Affinity, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Ritz values in descending order, the Ritz vectors in the span of `block`, and the residual norms."""
    product = matrix @ block
    ritz_values, rotation = scipy.linalg.eigh(block.T @ product, block.T @ block, check_finite=False)
    ritz_values = ritz_values[::-1]
    rotation = np.ascontiguousarray(rotation[:, ::-1])
    ritz_vectors = block @ rotation
    residuals = product @ rotation - ritz_vectors * ritz_values
    return ritz_values.astype(float), ritz_vectors, np.sqrt(np.einsum("ij,ij->j", residuals, residuals))
