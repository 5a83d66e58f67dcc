"""L2-graph (Peng, Zhang and Yi): the paper's Algorithm 2. Each sample is reconstructed from the other samples,

    minimize  ½ ‖yⱼ − Y c‖² + τ ‖c‖²   subject to  cⱼ = 0,

and c is scaled to unit length. This does not take n separate solves: with H = YᵀY (YᵀY + 2τ I)⁻¹, the leave-one-out
identity gives cᵢ = Hᵢⱼ / (1 − Hⱼⱼ), and the normalization cancels the denominator.
"""

from dataclasses import replace

import numpy as np

from fssc.graph.coefficients import LowRankCoefficients
from fssc.solvers.base import Method
from fssc.solvers.fssc import OFF_DIAGONAL_K_PARAMETER, TAU_PARAMETER, solve_fssc
from fssc.utils.linalg import ThinSVD


def solve_l2graph(svd: ThinSVD, tau: float) -> LowRankCoefficients:
    """Return C in factored form: H = B Bᵀ with its diagonal zeroed and its columns then scaled to unit length."""
    B = solve_fssc(svd, 1 / (2 * tau)).left
    # B has orthogonal columns, so the norms of H's columns can be computed without forming H.
    squares = np.square(B, dtype=float)
    squared_norms = squares @ squares.sum(axis=0)
    off_diagonal_squares = squared_norms - squares.sum(axis=1) ** 2
    norms = np.sqrt(np.where(off_diagonal_squares > 1e-12 * squared_norms, off_diagonal_squares, np.inf))
    return LowRankCoefficients(B, B / norms[:, None].astype(B.dtype), has_zero_diagonal=True)


METHOD = Method(
    "l2graph",
    "L2-graph",
    "Like FSSC, but no sample may use itself, and C need not be symmetric.",
    (
        replace(
            TAU_PARAMETER,
            short_description="penalty",
            help="The penalty on large weights. It works the other way from FSSC's τ: larger keeps less detail.",
            min_value=0.0001,
            max_value=10,
            defaults={"images": 0.02, "trajectories": 0.02},
            grids={"images": (0.005, 0.02, 0.05, 0.2, 0.5)},
        ),
        replace(
            OFF_DIAGONAL_K_PARAMETER,
            defaults={"images": 7, "trajectories": 5, "vectors": 10},
            grids={"images": (4, 5, 7, 10, 14)},
        ),
    ),
    solve=solve_l2graph,
    runtime_rank=1,
    supports_approximate_search=True,
)
