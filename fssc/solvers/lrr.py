"""LRR (Liu, Lin, Yan, Sun, Yu and Ma): a low-rank representation with column-sparse errors,

    minimize  ‖C‖* + λ ‖E‖₂,₁   subject to  Y = YC + E.

The solution lies in the data's row space, C = U Zᵀ with Z of shape n×rank, and the problem becomes

    minimize  ‖Z‖* + λ Σⱼ ‖s ∘ Dⱼ‖   subject to  Z + D = U,

which two-block ADMM solves with exact steps. No matrix larger than rank×rank is decomposed.
"""

from dataclasses import replace

import numpy as np

from fssc.graph.affinity import build_angular_affinity
from fssc.graph.coefficients import LowRankCoefficients
from fssc.solvers.base import MAX_DENSE_AFFINITY_SAMPLES, Method, Parameter
from fssc.solvers.rsim import POWER_PARAMETER
from fssc.utils.iteration_log import log_iteration
from fssc.utils.linalg import ThinSVD
from fssc.utils.progress import emit_convergence_warning, report_progress

_MAX_NEWTON_STEPS = 30
_INITIAL_PENALTY = 2.0
# The penalty is doubled or halved if one residual exceeds the other by this factor.
_MAX_RESIDUAL_RATIO = 5


def solve_lrr(svd: ThinSVD, lam: float, tolerance: float = 1e-4, max_iterations: int = 1000) -> LowRankCoefficients:
    """Run ADMM until the primal and dual residuals are at most `tolerance` × √rank, and return C = U Zᵀ.

    After `max_iterations`, emit a `ConvergenceWarning` and return the last iterate.
    """
    U = svd.left_vectors
    D, dual = np.zeros_like(U), np.zeros_like(U)
    penalty = _INITIAL_PENALTY
    max_residual = tolerance * np.sqrt(svd.rank)
    for iteration in range(max_iterations):
        Z = _shrink_singular_values(U - D + dual, 1 / penalty)
        previous_D = D
        D = _shrink_rows(U - Z + dual, svd.singular_values, lam / penalty)
        violation = U - Z - D
        dual += violation
        primal_residual = np.linalg.norm(violation)
        dual_residual = penalty * np.linalg.norm(D - previous_D)
        residual = max(primal_residual, dual_residual)
        log_iteration(primal_residual=primal_residual, dual_residual=dual_residual)
        if residual <= max_residual:
            break
        report_progress("Solving LRR", max(0, 1 + np.log(residual / max_residual) / np.log(tolerance)))
        # The residuals are balanced only in the first half, because a fixed penalty guarantees convergence.
        if iteration < max_iterations // 2 and residual > _MAX_RESIDUAL_RATIO * min(primal_residual, dual_residual):
            factor = 2.0 if primal_residual > dual_residual else 0.5
            penalty *= factor
            dual /= factor
    else:
        emit_convergence_warning(f"LRR had not converged after {max_iterations} iterations. Try another λ.")
    return LowRankCoefficients(U, Z)


def _shrink_singular_values(matrix: np.ndarray, threshold: float) -> np.ndarray:
    """Soft-threshold the singular values, which is the proximal operator of the nuclear norm."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix.T @ matrix)
    is_retained = eigenvalues > threshold**2
    factors = 1 - threshold / np.sqrt(eigenvalues[is_retained])
    return matrix @ ((eigenvectors[:, is_retained] * factors) @ eigenvectors[:, is_retained].T)


def _shrink_rows(rows: np.ndarray, scales: np.ndarray, threshold: float) -> np.ndarray:
    """Return for each row c the d that minimizes threshold·‖s ∘ d‖ + ½‖d − c‖², where s is `scales`.

    The solution is d = c·t / (t + threshold·s²). Newton's method finds t = ‖s ∘ d‖, converging from below.
    """
    result = np.zeros_like(rows)
    is_nonzero = np.linalg.norm(rows / scales, axis=1) > threshold
    squares = (rows[is_nonzero] * scales) ** 2
    offsets = threshold * scales**2
    t = np.maximum((np.sqrt(squares) - offsets).max(axis=1, keepdims=True), 0)
    for _ in range(_MAX_NEWTON_STEPS):
        reciprocals = 1 / (t + offsets)
        terms = squares * reciprocals * reciprocals
        totals = terms.sum(axis=1)
        if np.all(totals < 1 + 1e-8):
            break
        t += (totals * (np.sqrt(totals) - 1) / np.einsum("ij,ij->i", terms, reciprocals))[:, None]
    result[is_nonzero] = rows[is_nonzero] * t / (t + offsets)
    return result


def _build_lrr_affinity(coefficients: LowRankCoefficients, power: float) -> np.ndarray:
    """Return the angular affinity of the rows of U Σ^½ from the SVD of C, as LRR's authors do."""
    assert coefficients.right is not None
    eigenvalues, eigenvectors = np.linalg.eigh(coefficients.right.T @ coefficients.right)
    scales = np.where(eigenvalues > 1e-8 * eigenvalues[-1], eigenvalues, 0) ** 0.25
    return build_angular_affinity(coefficients.left @ (eigenvectors * scales), power)


LAMBDA_PARAMETER = Parameter(
    "lam",
    "λ",
    "cost of errors",
    "What it costs to leave a sample unexplained. A small λ gives a C of lower rank; a large one fits everything.",
    min_value=0.01,
    max_value=100,
    defaults={"images": 1.0, "trajectories": 4.0},
    grids={"images": (0.3, 1, 2, 4, 10)},
)
METHOD = Method(
    "lrr",
    "LRR",
    "Asks for a C of low rank, by iteration, and lets outlying samples go unexplained.",
    (LAMBDA_PARAMETER, replace(POWER_PARAMETER, defaults={"images": 4.0}, grids={"images": (2, 4, 6)})),
    solve=solve_lrr,
    build_affinity=_build_lrr_affinity,
    max_samples=MAX_DENSE_AFFINITY_SAMPLES,
    runtime_rank=4,
)
