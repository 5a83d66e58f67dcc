"""Coarsening of very large graphs, by repeatedly contracting each node's strongest edge."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fssc.partitioning.cluster_count import sum_weights_between_clusters
from fssc.utils.progress import report_progress
from fssc.utils.threads import make_row_slices, map_blocks

MAX_NODES_WITHOUT_COARSENING = 30_000
_MAX_EDGES_WITHOUT_COARSENING = 4_000_000
_MIN_NODES_PER_CLUSTER = 50
_NODES_PER_BLOCK = 8192


def coarsen_graph(adjacency: sparse.csr_array, n_clusters: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Contract the graph toward 30,000 nodes and 4 million edges, preserving its components and total weight.

    Parameters
    ----------
    adjacency : sparse array of shape (n_nodes, n_nodes)
        The symmetric edge weights.
    n_clusters : int
        Coarsening stops at 50 nodes per cluster.

    Returns
    -------
    coarse_nodes : ndarray of shape (n_nodes,)
        The coarse node that contains each original node.
    coarse_adjacency : sparse array of shape (n_coarse_nodes, n_coarse_nodes)
        The summed weights, with contracted edges as self-loops.
    """
    coarse_nodes = np.arange(adjacency.shape[0])
    while _should_coarsen(adjacency, n_clusters):
        report_progress("Contracting the graph")
        labels = _label_strongest_edge_components(adjacency)
        if labels.max() > 0.9 * len(labels) or labels.max() < n_clusters:
            break
        coarse_nodes = labels[coarse_nodes]
        adjacency = sum_weights_between_clusters(adjacency, labels)
    return coarse_nodes, adjacency


def find_sparse_row_argmax(values: np.ndarray, structure: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and column indices of every positive row maximum, using `values` in place of `structure.data`."""
    row_lengths = np.diff(structure.indptr)
    row_maxima = np.maximum.reduceat(values, structure.indptr[:-1][row_lengths > 0])
    entry_indices = np.flatnonzero((values == np.repeat(row_maxima, row_lengths[row_lengths > 0])) & (values > 0))
    return np.searchsorted(structure.indptr, entry_indices, side="right") - 1, structure.indices[entry_indices]


def _should_coarsen(adjacency: sparse.csr_array, n_clusters: int) -> bool:
    n_nodes = adjacency.shape[0]
    is_large = n_nodes > MAX_NODES_WITHOUT_COARSENING or adjacency.nnz > _MAX_EDGES_WITHOUT_COARSENING
    return is_large and n_nodes > _MIN_NODES_PER_CLUSTER * n_clusters


def _label_strongest_edge_components(adjacency: sparse.csr_array) -> np.ndarray:
    """Label the connected components that remain if each node keeps only its strongest edge.

    An edge's strength is its weight divided by the neighbor's degree, which keeps the components small.
    """
    n_nodes = adjacency.shape[0]
    degrees = adjacency.sum(axis=1).astype(np.float32)
    strongest_neighbors = np.arange(n_nodes)

    def link_block(rows: slice) -> None:
        edges = adjacency[rows]
        strengths = edges.data.astype(np.float32) / degrees.take(edges.indices)
        is_self_loop = np.repeat(np.arange(rows.start, rows.stop), np.diff(edges.indptr)) == edges.indices
        strengths[is_self_loop] = 0
        nodes, neighbors = find_sparse_row_argmax(strengths, edges)
        strongest_neighbors[rows.start + nodes] = neighbors

    map_blocks(link_block, make_row_slices(n_nodes, _NODES_PER_BLOCK))
    graph = sparse.csr_array((np.ones(n_nodes), strongest_neighbors, np.arange(n_nodes + 1)), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1]
