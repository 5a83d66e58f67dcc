"""LRSC (Vidal and Favaro): the paper's Algorithm 1 and problem (1),

    minimize  ‖C‖* + τ/2 ‖Y − YC‖²   subject to  C = Cᵀ.

Its solution is C = U diag(max(1 − 1/(τs²), 0)) Uᵀ: FSSC's form, with a filter that is 0 for τs² ≤ 1.
"""

from dataclasses import replace

import numpy as np

from fssc.errors import FsscError
from fssc.graph.affinity import build_symmetric_affinity
from fssc.graph.coefficients import LowRankCoefficients
from fssc.solvers.base import MAX_DENSE_AFFINITY_SAMPLES, Method
from fssc.solvers.fssc import TAU_PARAMETER
from fssc.utils.linalg import ThinSVD


def solve_lrsc(svd: ThinSVD, tau: float) -> LowRankCoefficients:
    scaled_squares = tau * svd.singular_values**2
    is_retained = scaled_squares > 1
    if not is_retained.any():
        raise FsscError(
            f"With τ = {tau:g}, all coefficients of LRSC are zero. Raise τ above {tau / scaled_squares[0]:.2g}."
        )
    return LowRankCoefficients(svd.left_vectors[:, is_retained] * np.sqrt(1 - 1 / scaled_squares[is_retained]))


METHOD = Method(
    "lrsc",
    "LRSC",
    "Asks for a symmetric C of low rank, in closed form, and keeps every link.",
    (
        replace(
            TAU_PARAMETER,
            help="Directions of the data weaker than 1/√τ are dropped. A larger τ keeps more of them.",
            max_value=10_000,
            defaults={"images": 100.0, "trajectories": 300.0},
            grids={"images": (1, 3, 10, 30, 100), "trajectories": (10, 30, 100, 300, 1000)},
        ),
    ),
    solve=solve_lrsc,
    build_affinity=build_symmetric_affinity,
    max_samples=MAX_DENSE_AFFINITY_SAMPLES,
    runtime_rank=2,
)
