"""Top-k sparsification of a precomputed matrix, whose equal weights must be kept or dropped together."""

import numpy as np
from scipy import sparse

from fssc.graph.blockwise_search import compute_balancing_scale
from fssc.graph.coefficients import Coefficients, LowRankCoefficients
from fssc.graph.top_k import Neighbors, sparsify_top_k

# Weights that differ by a smaller fraction are equal up to float32 rounding error.
_RELATIVE_TOLERANCE = 1e-6


def sparsify_top_k_with_ties(
    neighbors: Neighbors, coefficients: Coefficients, ranking: str, k: int
) -> sparse.csr_array:
    """Compute `sparsify_top_k`, but also keep every weight that equals a sample's k-th largest.

    Otherwise the order of the samples would decide which edges of an unweighted graph are kept.
    """
    depth = neighbors.weights.shape[1]
    thresholds = neighbors.weights[:, min(k, depth) - 1] * (1 - _RELATIVE_TOLERANCE)
    if not (neighbors.weights[:, min(k, depth - 1)] > thresholds).any():
        return sparsify_top_k(neighbors, k)
    assert not isinstance(coefficients, LowRankCoefficients)
    thresholds = np.maximum(thresholds, _RELATIVE_TOLERANCE * neighbors.weights[:, 0])
    weights = abs(coefficients.columns_as_rows).astype(np.float32)
    if ranking == "balanced":
        maxima = weights.max(axis=1)
        weights = weights * compute_balancing_scale(maxima.toarray() if sparse.issparse(maxima) else maxima)[:, None]
        weights = weights + weights.T
    if isinstance(weights, np.ndarray):
        top_k = sparse.csr_array(np.where(weights >= thresholds[:, None], weights, 0), dtype=float)
    else:
        top_k = sparse.csr_array(weights, dtype=float)
        top_k.data[top_k.data < thresholds.repeat(np.diff(top_k.indptr))] = 0
    return (top_k + top_k.T).tocsr()
