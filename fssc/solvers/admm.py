"""One over-relaxed ADMM iteration for self-expression with an ℓ1 or elastic net penalty, shared by SSC and EnSC.

The least-squares step is FSSC's closed form, so an iteration costs n_samples × rank for each column of C.
"""

import numpy as np

_OVER_RELAXATION = 1.8


def run_admm_iteration(
    state: np.ndarray,
    columns: np.ndarray,
    basis: np.ndarray,
    penalty: float,
    gains: np.ndarray | float = 1.0,
    ridge: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Update `state` in place, toward the c that minimizes ‖c‖₁ + ridge/2 ‖c‖² plus a least-squares term, with cⱼ = 0.

    Parameters
    ----------
    state : ndarray of shape (n_columns, n_samples)
        The sum of the sparse iterate and the scaled dual variable.
    columns : ndarray of shape (n_columns,)
        The index j of the sample that each row of `state` reconstructs.
    basis : ndarray of shape (n_samples, rank)
    penalty : float
        The weight of the squared difference between the two iterates.
    gains : ndarray of shape (n_columns, rank) or float
        The least-squares step maps v to v + basis · diag(gains) · basisᵀ (eⱼ − v).
    ridge : float

    Returns
    -------
    weights : ndarray of shape (n_columns, n_samples)
        The sparse iterate before the update.
    residual : ndarray of shape (n_columns, n_samples)
        The least-squares iterate minus `weights`.
    """
    diagonal = (np.arange(len(columns)), columns)
    dual = np.clip(state, -1 / penalty, 1 / penalty)
    dual[diagonal] = state[diagonal]
    weights = state - dual
    if ridge:
        weights *= penalty / (penalty + ridge)
        np.subtract(state, weights, out=dual)
    residual = ((basis[columns] - (weights - dual) @ basis) * gains) @ basis.T
    residual -= dual
    state += np.multiply(residual, _OVER_RELAXATION, out=dual)
    return weights, residual
