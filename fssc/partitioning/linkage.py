"""Average linkage on a sparse graph: merge the two clusters with the highest weight / (size · size) first.

Mutual nearest neighbors are merged eventually, whatever other merges occur, so each round merges all such pairs.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fssc.utils.progress import report_progress


def compute_average_linkage(adjacency: sparse.csr_array, sizes: np.ndarray) -> np.ndarray:
    """Compute the merges within each connected component.

    Parameters
    ----------
    adjacency : sparse array of shape (n_nodes, n_nodes)
        The symmetric edge weights.
    sizes : ndarray of shape (n_nodes,)
        The number of samples in each node.

    Returns
    -------
    ndarray of shape (n_merges, 2)
        The merges in descending order of similarity, each given by one node from either side.
    """
    n_nodes = len(sizes)
    sizes = sizes.astype(float)
    edges = sparse.triu(adjacency, 1, format="coo").astype(float)
    merges = [np.empty((0, 2), dtype=int)]
    merge_similarities = [np.empty(0)]
    while edges.nnz:
        report_progress("Merging clusters")
        similarities = edges.data / (sizes[edges.row] * sizes[edges.col])
        edge_indices = _find_mutual_best_edges(edges, similarities)
        targets = edges.row[edge_indices]
        sources = edges.col[edge_indices]
        merges.append(np.column_stack([targets, sources]))
        merge_similarities.append(similarities[edge_indices])

        parents = np.arange(n_nodes)
        parents[sources] = targets
        sizes[targets] += sizes[sources]
        rows = parents[edges.row]
        columns = parents[edges.col]
        is_off_diagonal = rows != columns
        endpoints = (np.minimum(rows, columns)[is_off_diagonal], np.maximum(rows, columns)[is_off_diagonal])
        edges = sparse.csr_array((edges.data[is_off_diagonal], endpoints), shape=(n_nodes, n_nodes)).tocoo()
    return np.vstack(merges)[np.argsort(-np.concatenate(merge_similarities), kind="stable")]


def _find_mutual_best_edges(edges: sparse.coo_array, similarities: np.ndarray) -> np.ndarray:
    """Return the indices of the edges with the highest similarity at both endpoints. Ties go to the lowest index."""
    max_similarities = np.zeros(edges.shape[0])
    for endpoints in (edges.row, edges.col):
        np.maximum.at(max_similarities, endpoints, similarities)
    is_best = (similarities == max_similarities[edges.row]) & (similarities == max_similarities[edges.col])
    candidates = np.flatnonzero(is_best)
    first_edges = np.full(edges.shape[0], edges.nnz)
    for endpoints in (edges.row, edges.col):
        np.minimum.at(first_edges, endpoints[candidates], candidates)
    is_first = (first_edges[edges.row[candidates]] == candidates) & (first_edges[edges.col[candidates]] == candidates)
    return candidates[is_first]


def compute_labels_from_merges(merges: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return each node's cluster label after applying `merges`, of shape (n_merges, 2)."""
    graph = sparse.coo_array((np.ones(len(merges)), tuple(merges.T)), shape=(n_nodes, n_nodes))
    return connected_components(graph, directed=False)[1]
