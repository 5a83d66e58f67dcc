"""FSSC: the paper's problem (3),

    minimize  τ/2 ‖Y − YC‖² + ½ ‖C‖²   subject to  C = Cᵀ,

where the columns of Y are the samples. With Yᵀ = U diag(s) Vᵀ, its solution is

    C = U diag(τs² / (1 + τs²)) Uᵀ = B Bᵀ.
"""

from dataclasses import replace

import numpy as np

from fssc.graph.coefficients import LowRankCoefficients
from fssc.settings import CENTERED_FEATURE_NAMES
from fssc.solvers.base import Method, Parameter
from fssc.utils.linalg import ThinSVD


def compute_spectral_filter(singular_values: np.ndarray, tau: float) -> np.ndarray:
    """Return the eigenvalues of C, τs² / (1 + τs²), for the singular values s.

    >>> compute_spectral_filter(np.array([3.0, 1.0, 0.0]), tau=1)
    array([0.9, 0.5, 0. ])
    """
    return np.square(singular_values / np.hypot(singular_values, tau**-0.5))


def solve_fssc(svd: ThinSVD, tau: float) -> LowRankCoefficients:
    """Solve problem (3) in closed form.

    Parameters
    ----------
    svd : ThinSVD
        The SVD of the feature matrix Yᵀ, of shape (n_samples, n_features).
    tau : float
        The weight of the reconstruction error.

    Returns
    -------
    LowRankCoefficients
        C = B Bᵀ, with B of shape (n_samples, rank).
    """
    eigenvalues = compute_spectral_filter(svd.singular_values, tau)
    return LowRankCoefficients(svd.left_vectors * np.sqrt(eigenvalues).astype(svd.left_vectors.dtype))


TAU_PARAMETER = Parameter(
    "tau",
    "τ",
    "detail",
    "How exactly each sample must be rebuilt from all samples, itself included. A small τ keeps only the broadest "
    "patterns, so that everything looks alike. A large τ keeps fine detail, and in the end the noise too.",
    min_value=0.01,
    max_value=1000,
    defaults={
        "images": 10.0,
        "trajectories": 30.0,
        "gaps": 100.0,
        "preferences": 3.0,
        "learned": 0.3,
        **dict.fromkeys(CENTERED_FEATURE_NAMES, 0.1),
    },
    grids={
        "images": (1, 3, 10, 30, 100),
        "trajectories": (3, 10, 30, 100, 300, 1000),
        **dict.fromkeys(("preferences", "learned"), (0.1, 0.3, 1, 3, 10)),
        **dict.fromkeys(CENTERED_FEATURE_NAMES, (0.03, 0.1, 0.3, 1, 3)),
    },
)
K_PARAMETER = Parameter(
    "k",
    "k",
    "links kept",
    "How many of its strongest links each sample keeps, counting the link to itself. Too few, and the graph "
    "shatters; too many, and clusters leak into each other. Rule of thumb: the subspaces' dimension plus the square "
    "root of a cluster's size; for faces, about half of that.",
    min_value=1,
    max_value=40,
    is_integer=True,
    stage="graph",
    defaults={"images": 8, "trajectories": 5, "gaps": 12, "preferences": 20, "pretrained": 15, "vectors": 10},
    grids={
        "images": (4, 5, 6, 8, 11, 15),
        "trajectories": (5, 8, 12, 20),
        "preferences": (10, 15, 20, 30),
        **dict.fromkeys(CENTERED_FEATURE_NAMES, (6, 8, 11, 15, 20)),
    },
)
OFF_DIAGONAL_K_PARAMETER = replace(
    K_PARAMETER, help="How many of its strongest links to other samples each sample keeps."
)
METHOD = Method(
    "fssc",
    "FSSC",
    "Rebuilds each sample from all samples in one closed-form step, and keeps the k strongest links.",
    (TAU_PARAMETER, K_PARAMETER),
    solve=solve_fssc,
    supports_approximate_search=True,
    has_spectral_filter=True,
    scales_tau_with_sample_count=True,
    defaults_to_preference_features=True,
    is_sensitive_to_small_k=True,
)
