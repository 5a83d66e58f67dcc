"""SSC by orthogonal matching pursuit (You, Robinson and Vidal, 2016). Each sample is a combination of few others,

    minimize  ‖xⱼ − Xᵀc‖²   subject to  cⱼ = 0,  and at most `n_nonzero` entries of c are nonzero,

greedily: each step adds the sample most correlated with the residual to the support, and refits by least squares.
A block of samples is processed together, so that a step is one matrix product.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fssc.solvers.base import Parameter
from fssc.solvers.blockwise import solve_column_blocks
from fssc.solvers.custom import make_custom_method
from fssc.solvers.fssc import OFF_DIAGONAL_K_PARAMETER

# Relative to the sample's norm. For a smaller residual, float32 cannot identify the most correlated sample.
_MIN_CORRELATION = 1e-6


def solve_omp(X: np.ndarray, n_nonzero: int) -> sparse.csc_array:
    """Return C of shape (n_samples, n_samples), whose column j reconstructs row j of X.

    >>> solve_omp(np.array([[1.0, 0], [0, 2], [3, 4]]), 2).toarray()[:, 2].round(6)
    array([3., 2., 0.])
    """
    X = np.asarray(X, dtype=float)
    norms = np.linalg.norm(X, axis=1)
    norms[norms == 0] = 1
    atoms = X / norms[:, None]
    float32_dictionary = np.ascontiguousarray(atoms.T, dtype=np.float32)
    n_steps = min(int(n_nonzero), *X.shape)

    def solve_block(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        support, weights = _run_pursuit(atoms, float32_dictionary, samples, n_steps)
        return support, weights * norms[samples, None] / norms[support]

    return solve_column_blocks(solve_block, len(X), "Solving OMP")


def _run_pursuit(
    atoms: np.ndarray, float32_dictionary: np.ndarray, samples: np.ndarray, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's support and weights, both of shape (len(samples), n_steps).

    The least-squares problem is held as a QR factorization that grows by one column per step.
    """
    block_size = len(samples)
    rows = np.arange(block_size)
    support = np.zeros((block_size, n_steps), dtype=int)
    projections = np.zeros((block_size, n_steps))
    Q = np.zeros((block_size, n_steps, atoms.shape[1]))
    R = np.tile(np.eye(n_steps), (block_size, 1, 1))
    residual = atoms[samples]
    for step in range(n_steps):
        correlations = residual.astype(np.float32) @ float32_dictionary
        np.abs(correlations, out=correlations)
        correlations[rows, samples] = 0
        support[:, step] = correlations.argmax(axis=1)
        is_active = correlations[rows, support[:, step]] > _MIN_CORRELATION
        if not is_active.any():
            break
        new_atoms = atoms[support[:, step]] * is_active[:, None]
        coordinates = np.einsum("bsd,bd->bs", Q[:, :step], new_atoms)
        orthogonal_parts = new_atoms - np.einsum("bs,bsd->bd", coordinates, Q[:, :step])
        norms = np.where(is_active, np.linalg.norm(orthogonal_parts, axis=1), 1)
        Q[:, step] = orthogonal_parts / norms[:, None]
        R[:, :step, step] = coordinates
        R[:, step, step] = norms
        projections[:, step] = np.einsum("bd,bd->b", Q[:, step], residual)
        residual -= projections[:, step, None] * Q[:, step]
    return support, np.linalg.solve(R, projections[..., None])[..., 0]


N_NONZERO_PARAMETER = Parameter(
    "n_nonzero",
    "m",
    "samples used",
    "How many other samples may rebuild each one. A subspace needs as many as its dimension.",
    min_value=1,
    max_value=40,
    is_integer=True,
    defaults={"images": 13, "trajectories": 10, "vectors": 10},
    grids={"images": (3, 6, 10, 13, 20)},
)
METHOD = make_custom_method(
    "omp",
    solve_omp,
    {"n_nonzero": N_NONZERO_PARAMETER},
    k_parameter=replace(
        OFF_DIAGONAL_K_PARAMETER,
        defaults={"images": 3, "trajectories": 5, "vectors": 10},
        grids={"images": (2, 3, 4, 6, 10)},
    ),
    title="OMP",
    summary="Rebuilds each sample from a few others, picked greedily one by one.",
    output_kind="coefficients",
    runtime_rank=3,
)
