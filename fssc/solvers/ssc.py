"""SSC (Elhamifar and Vidal): each sample is a sparse combination of the others,

    minimize  ‖C‖₁ + λ/2 ‖Y − YC‖²   subject to  diag(C) = 0,  and if affine, each column of C sums to 1.

λ = α/μ, where μ is the smallest of the samples' largest inner products: below α = 1 some column would be zero.
The columns are independent, so ADMM solves one block of them at a time, and no n×n matrix is stored.
The graph keeps the top k entries, as for FSSC.
"""

from dataclasses import replace
from itertools import zip_longest

import numpy as np
from scipy import sparse

from fssc.graph.blockwise_search import compute_column_maxima
from fssc.graph.coefficients import LowRankCoefficients, SparseCoefficients
from fssc.solvers.admm import run_admm_iteration
from fssc.solvers.base import MAX_DENSE_AFFINITY_SAMPLES, Method, Parameter
from fssc.solvers.fssc import OFF_DIAGONAL_K_PARAMETER, solve_fssc
from fssc.utils.iteration_log import log_iteration
from fssc.utils.linalg import ThinSVD, compute_thin_svd
from fssc.utils.progress import emit_convergence_warning
from fssc.utils.threads import make_row_slices, map_blocks

_ADMM_PENALTY = 30.0
_COLUMNS_PER_BLOCK = 64
_ITERATIONS_PER_CHECK = 10


def compute_data_fidelity_weight(svd: ThinSVD, alpha: float) -> float:
    """Return λ = α/μ. Samples that are orthogonal to all others are excluded from μ."""
    max_products = compute_column_maxima(LowRankCoefficients(svd.coordinates, has_zero_diagonal=True))
    nonzero_products = max_products[max_products > 1e-9 * svd.singular_values[0] ** 2 / svd.n_samples]
    return alpha / float(nonzero_products.min() if len(nonzero_products) else 1)


def solve_ssc(
    svd: ThinSVD, alpha: float, affine: bool, tolerance: float = 1e-4, max_iterations: int = 5000
) -> SparseCoefficients:
    n = svd.n_samples
    weight = compute_data_fidelity_weight(svd, alpha) / _ADMM_PENALTY
    B = _compute_least_squares_factor(svd, weight, affine).astype(np.float32)

    def solve_block(columns: slice) -> tuple[sparse.csr_array, int, list[float]]:
        return _run_admm(B, np.arange(n)[columns], tolerance, max_iterations)

    solutions = map_blocks(solve_block, make_row_slices(n, _COLUMNS_PER_BLOCK), "Solving SSC")
    blocks, unconverged_counts, block_residuals = zip(*solutions, strict=True)
    for check_number, residuals in enumerate(zip_longest(*block_residuals, fillvalue=0), start=1):
        log_iteration(iteration=min(check_number * _ITERATIONS_PER_CHECK, max_iterations), max_residual=max(residuals))
    if unconverged_count := sum(unconverged_counts):
        emit_convergence_warning(
            f"SSC had not converged for {unconverged_count:,} of {n:,} samples after {max_iterations} iterations. "
            "A smaller α converges sooner."
        )
    return SparseCoefficients(sparse.vstack(blocks, format="csr").astype(float))


def _compute_least_squares_factor(svd: ThinSVD, weight: float, affine: bool) -> np.ndarray:
    """Return B such that c = v + B Bᵀ(eⱼ − v) minimizes weight/2 ‖yⱼ − Yc‖² + ½ ‖c − v‖².

    If `affine`, the minimum is subject to the entries of c summing to 1.
    """
    if not affine:
        return solve_fssc(svd, weight).left
    # Weights that sum to 1 do not depend on the mean. The constraint adds the constant vector, with eigenvalue 1.
    constant = np.full((svd.n_samples, 1), svd.n_samples**-0.5)
    centered = svd.coordinates - svd.coordinates.mean(axis=0)
    if not centered.any():
        return constant
    return np.hstack([solve_fssc(compute_thin_svd(centered), weight).left, constant])


def _run_admm(
    B: np.ndarray, columns: np.ndarray, tolerance: float, max_iterations: int
) -> tuple[sparse.csr_array, int, list[float]]:
    """Return `columns` of C as rows, the number of them that did not converge, and the largest residual per check.

    Converged columns are removed from the state.
    """
    solution = np.zeros((len(columns), len(B)), dtype=np.float32)
    state = solution.copy()
    active = np.arange(len(columns))
    max_residuals = []
    for iteration in range(1, max_iterations + 1):
        weights, residual = run_admm_iteration(state, columns[active], B, _ADMM_PENALTY)
        if iteration % _ITERATIONS_PER_CHECK == 0 or iteration == max_iterations:
            solution[active] = weights
            column_residuals = np.abs(residual).max(axis=1)
            max_residuals.append(float(column_residuals.max()))
            is_unconverged = column_residuals > tolerance
            state, active = state[is_unconverged], active[is_unconverged]
            if not len(active):
                break
    return sparse.csr_array(solution), len(active), max_residuals


ALPHA_PARAMETER = Parameter(
    "alpha",
    "α",
    "fit against sparsity",
    "How exactly each sample must be rebuilt. Near 1 it uses one or two others; a larger α brings in more.",
    min_value=1.5,
    max_value=10_000,
    defaults={"images": 1000.0, "trajectories": 800.0},
    grids={"images": (100, 300, 1000, 3000), "trajectories": (200, 800, 3000)},
)
METHOD = Method(
    "ssc",
    "SSC",
    "Rebuilds each sample from as few others as it can, by iteration.",
    (
        ALPHA_PARAMETER,
        replace(
            OFF_DIAGONAL_K_PARAMETER,
            defaults={"images": 4, "trajectories": 7, "vectors": 7},
            grids={"images": (3, 4, 5, 7, 10, 20)},
        ),
    ),
    solve=solve_ssc,
    option_names=("affine",),
    max_samples=MAX_DENSE_AFFINITY_SAMPLES,
    runtime_rank=5,
)
