"""DSSC (Lim, Vidal and Haeffele, 2020), in its two-step form: ridge coefficients, then a doubly stochastic projection.

    C = argmin  ½ ‖Y − YC‖² + η₁/2 ‖C‖²   subject to  diag(C) = 0
    A = argmin  −⟨|C|, A⟩ + η₂/2 ‖A‖²      subject to  A ≥ 0,  A1 = 1,  Aᵀ1 = 1

The affinity is (A + Aᵀ) / 2. The second problem has the solution A = [|C|/η₂ − α1ᵀ − 1βᵀ]₊, where α and β minimize a
smooth dual. A is sparse, so the dual is solved on an active set of entries, which grows until no other is positive.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fssc.solvers.base import MAX_DENSE_AFFINITY_SAMPLES, Parameter
from fssc.solvers.custom import make_custom_method
from fssc.solvers.outputs import Affinity
from fssc.utils.linalg import compute_thin_svd
from fssc.utils.progress import emit_convergence_warning
from fssc.utils.threads import make_row_slices

_INITIAL_ENTRIES_PER_ROW = 16
_ROWS_PER_BLOCK = 512
_MAX_ITERATIONS_PER_ROUND = 3000
# The largest accepted deviation of a row or column sum from 1.
_TOLERANCE = 1e-4


def solve_dssc(X: np.ndarray, log_iteration: Callable[..., None], eta1: float, eta2: float) -> Affinity:
    """Return A, the doubly stochastic projection of |C| / `eta2`. Output validation symmetrizes it."""
    weights = compute_ridge_coefficients(X, eta1)
    np.abs(weights, out=weights)
    weights /= eta2
    return Affinity(project_onto_doubly_stochastic(weights, log_iteration))


def compute_ridge_coefficients(X: np.ndarray, eta1: float) -> np.ndarray:
    """Return C by the leave-one-out identity cᵢⱼ = Hᵢⱼ / (1 − Hⱼⱼ), where H = XXᵀ (XXᵀ + η₁ I)⁻¹."""
    svd = compute_thin_svd(X)
    factor = svd.left_vectors * (svd.singular_values / np.hypot(svd.singular_values, np.sqrt(eta1)))
    coefficients = factor @ factor.T
    coefficients /= np.maximum(1 - coefficients.diagonal(), np.finfo(float).eps)
    np.fill_diagonal(coefficients, 0)
    return coefficients


def project_onto_doubly_stochastic(matrix: np.ndarray, log_iteration: Callable[..., None]) -> sparse.csr_array:
    """Return the doubly stochastic matrix that is nearest to the square `matrix` in the Frobenius norm."""
    n = len(matrix)
    is_active = np.eye(n, dtype=bool)  # The identity makes every restricted problem feasible.
    duals = np.zeros(2 * n)
    entries_per_row = _INITIAL_ENTRIES_PER_ROW
    _activate_largest_entries(matrix, duals - np.abs(matrix.min()) - 1, is_active, entries_per_row)
    while True:
        rows, columns = np.nonzero(is_active)
        duals, values, max_deviation = _solve_dual(matrix[rows, columns], rows, columns, duals, log_iteration)
        entries_per_row *= 2
        if not _activate_largest_entries(matrix, duals, is_active, entries_per_row):
            break
    if max_deviation > 10 * _TOLERANCE:
        emit_convergence_warning(f"DSSC had not converged: a row sum is {max_deviation:.2g} off. Try a larger η₂.")
    return sparse.csr_array((values, (rows, columns)), shape=(n, n))


def _activate_largest_entries(matrix: np.ndarray, duals: np.ndarray, is_active: np.ndarray, max_count: int) -> bool:
    """Activate up to `max_count` inactive entries per row that are positive under `duals`. Return whether any were."""
    n = len(matrix)
    has_new_entries = False
    for block in make_row_slices(n, _ROWS_PER_BLOCK):
        slacks = np.where(is_active[block], 0, matrix[block] - duals[block, None] - duals[n:])
        columns = np.argpartition(-slacks, min(max_count, n) - 1, axis=1)[:, :max_count]
        rows, positions = np.nonzero(np.take_along_axis(slacks, columns, axis=1) > 0)
        is_active[block][rows, columns[rows, positions]] = True
        has_new_entries |= len(rows) > 0
    return has_new_entries


def _solve_dual(
    entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, duals: np.ndarray, log_iteration: Callable[..., None]
) -> tuple[np.ndarray, np.ndarray, float]:
    """Minimize ½ ‖A‖² + Σα + Σβ over (α, β) by L-BFGS from `duals`, with A restricted to (`rows`, `columns`).

    Return the minimizer, the values of A, and the largest deviation of a row or column sum from 1.
    """
    from scipy.optimize import minimize

    n = len(duals) // 2
    max_deviation = 0.0

    def compute_values(duals: np.ndarray) -> np.ndarray:
        return np.maximum(entries - duals[:n][rows] - duals[n:][columns], 0)

    def compute_objective_and_gradient(duals: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal max_deviation
        values = compute_values(duals)
        gradient = 1 - np.concatenate([np.bincount(rows, values, n), np.bincount(columns, values, n)])
        max_deviation = float(np.abs(gradient).max())
        return values @ values / 2 + duals.sum(), gradient

    solution = minimize(
        compute_objective_and_gradient,
        duals,
        jac=True,
        method="L-BFGS-B",
        callback=lambda _: log_iteration(constraint_violation=max_deviation),
        options={"gtol": _TOLERANCE, "ftol": 0, "maxiter": _MAX_ITERATIONS_PER_ROUND},
    )
    return solution.x, compute_values(solution.x), float(np.abs(solution.jac).max())


ETA1_PARAMETER = Parameter(
    "eta1",
    "η₁",
    "penalty",
    "The penalty on large weights. A larger η₁ keeps less detail.",
    min_value=0.001,
    max_value=100,
    defaults={"images": 2.0, "vectors": 0.5},
    grids={"images": (0.03, 0.1, 0.5, 2, 10)},
)
ETA2_PARAMETER = Parameter(
    "eta2",
    "η₂",
    "spread of the links",
    "Each sample's links sum to 1. A larger η₂ spreads that sum over more samples.",
    min_value=0.001,
    max_value=3,
    defaults={"images": 0.05, "vectors": 0.02},
    grids={"images": (0.003, 0.01, 0.02, 0.05, 0.1)},
)
METHOD = make_custom_method(
    "dssc",
    solve_dssc,
    {"eta1": ETA1_PARAMETER, "eta2": ETA2_PARAMETER},
    title="DSSC",
    summary="Rebuilds each sample by ridge regression, then makes the links of every sample sum to 1.",
    max_samples=MAX_DENSE_AFFINITY_SAMPLES,
    runtime_rank=2,
    preload_modules=("scipy.optimize",),
).with_output_kind("affinity")
