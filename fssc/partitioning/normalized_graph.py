"""The adjacency matrix for the Leiden and hierarchical partitioners: sparse, without diagonal, and summing to 1."""

import numpy as np
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.graph.blockwise_search import find_row_top_k
from fssc.graph.top_k import Neighbors, sparsify_top_k
from fssc.partitioning.base import AffinityGraph
from fssc.partitioning.spectral.embedding import normalize_affinity

# A dense affinity is sparsified to this many edges per sample. The weaker ones are costly and less informative.
_DENSE_TOP_K = 20
# The total weight of the fallback affinity relative to the graph's. It keeps a class connected if k is slightly low.
FALLBACK_EDGE_WEIGHT = 0.2


def build_normalized_adjacency(graph: AffinityGraph) -> sparse.csr_array:
    """Return D^(-1/2) W D^(-1/2) plus the weighted fallback affinity. The normalization limits the effect of hubs."""
    adjacency = normalize_total_weight(normalize_affinity(to_sparse_without_diagonal(graph.affinity))[0])
    if graph.build_fallback_affinity is None:
        return adjacency
    fallback = FALLBACK_EDGE_WEIGHT * normalize_total_weight(
        to_sparse_without_diagonal(graph.build_fallback_affinity())
    )
    return normalize_total_weight(adjacency + fallback)


def to_sparse_without_diagonal(affinity: Affinity) -> sparse.csr_array:
    """Remove the diagonal, after sparsifying a dense `affinity` to the largest entries of each row."""
    if isinstance(affinity, np.ndarray):
        affinity = sparsify_top_k(Neighbors(*find_row_top_k(affinity, _DENSE_TOP_K + 1)), _DENSE_TOP_K + 1)
    return affinity - sparse.diags_array(affinity.diagonal())


def normalize_total_weight(adjacency: sparse.csr_array) -> sparse.csr_array:
    """Return a float32 copy whose weights sum to 1."""
    # Write directly to float32, since a float64 temporary takes hundreds of MB for a large graph.
    weights = np.multiply(adjacency.data, 1 / (adjacency.sum() or 1), out=np.empty(adjacency.nnz, np.float32))
    return sparse.csr_array((weights, adjacency.indices.copy(), adjacency.indptr.copy()), shape=adjacency.shape)
