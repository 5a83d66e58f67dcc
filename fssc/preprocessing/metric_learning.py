"""Unsupervised metric learning by within-class covariance normalization.

Directions with a large variance within a class (for faces, illumination and pose) are down-weighted. Estimating them
needs only small pure groups, not the true classes. The groups used are the intersection of the partitions of four
different graphs, and each graph's communities at a finer resolution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from fssc.graph.top_k import compute_search_depth, find_neighbors, sparsify_top_k
from fssc.partitioning.base import AffinityGraph
from fssc.partitioning.leiden import CommunityGraph
from fssc.preprocessing.features.pca import compute_principal_axes, project_onto_axes
from fssc.solvers.fssc import solve_fssc
from fssc.utils.linalg import compute_thin_svd, normalize_rows
from fssc.utils.progress import report_as_single_step

_N_COMPONENTS = 500
_N_GRAPH_COMPONENTS = 150
_GRAPH_TAU_K_PAIRS = ((3, 8), (1, 11), (10, 6), (1, 6))
# The coarse and the fine Leiden resolution are n_samples divided by these, so the metric is independent of n_clusters.
_RESOLUTION_DIVISORS = (50, 25)
_MIN_RESOLUTION = 1.5
_MAX_TRAINING_SAMPLES = 6000
_MAX_PCA_SAMPLES = 1500
_PAIR_COUNT_FOR_FULL_WEIGHT = 100


@dataclass(frozen=True)
class WhiteningMetric:
    """A PCA projection followed by whitening of the within-cluster scatter.

    Attributes
    ----------
    axes : ndarray of shape (n_features, n_components)
        The principal axes.
    whitening_matrix : ndarray of shape (n_components, n_components)
        Applied to the normalized principal components.
    """

    axes: np.ndarray
    whitening_matrix: np.ndarray

    def project_onto_axes(self, rows: np.ndarray) -> np.ndarray:
        """Return the unit-norm principal components before whitening, of shape (n_samples, n_components)."""
        return _project_and_normalize(rows, self.axes)

    def transform(self, rows: np.ndarray) -> np.ndarray:
        """Return the whitened components at unit norm. Each output row depends only on its input row."""
        return normalize_rows(self.project_onto_axes(rows) @ self.whitening_matrix)


def learn_metric(rows: np.ndarray, pairs: Sequence[np.ndarray] | None = None) -> WhiteningMetric:
    """Learn a metric that down-weights the directions of within-cluster variation.

    Parameters
    ----------
    rows : ndarray of shape (n_samples, n_features)
        The training samples. The result does not depend on their order.
    pairs : two ndarrays of shape (n_pairs, n_features), optional
        Rows with the same index are known to be in the same cluster.

    Returns
    -------
    WhiteningMetric
        The learned transform, with at most 500 components.
    """
    # Sort along a fixed direction: unlike a hash, this order is insensitive to rounding error.
    direction = np.random.default_rng(0).standard_normal((rows.shape[1], 1))
    order = np.argsort(project_onto_axes(rows, direction).ravel())
    axes = compute_principal_axes(rows[_select_evenly_spaced(order, _MAX_PCA_SAMPLES)], _N_COMPONENTS)
    if axes.shape[1] < 2:
        return WhiteningMetric(axes if axes.size else np.eye(rows.shape[1], 1), np.eye(1))

    points = _project_and_normalize(rows[_select_evenly_spaced(order, _MAX_TRAINING_SAMPLES)], axes)
    coarse_partitions, fine_partitions = _compute_partitions(points)
    intersection_labels = np.unique(coarse_partitions, axis=1, return_inverse=True)[1].ravel()
    scatter = compute_within_cluster_scatter(points, [intersection_labels])
    scatter += compute_within_cluster_scatter(points, fine_partitions)
    if pairs is not None:
        n_pairs = len(pairs[0])
        paired_points = _project_and_normalize(np.vstack(pairs), axes)
        pair_scatter = compute_within_cluster_scatter(paired_points, [np.tile(np.arange(n_pairs), 2)])
        scatter += min(n_pairs / _PAIR_COUNT_FOR_FULL_WEIGHT, 1) * pair_scatter
    return WhiteningMetric(axes, compute_whitening_matrix(scatter))


def compute_within_cluster_scatter(points: np.ndarray, partitions: Sequence[np.ndarray]) -> np.ndarray:
    """Sum the scatter about the cluster means over all `partitions`, and scale its mean eigenvalue to 1 unless 0."""
    scatter = len(partitions) * points.T @ points
    for labels in partitions:
        cluster_sums = sparse.csc_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1))) @ points
        scatter -= (cluster_sums.T / np.bincount(labels)) @ cluster_sums
    return scatter / max(np.trace(scatter) / len(scatter), 1e-12)


def compute_whitening_matrix(scatter: np.ndarray) -> np.ndarray:
    """Return (scatter + I)^(-1/2), up to a rotation."""
    eigenvalues, eigenvectors = np.linalg.eigh(scatter)
    return eigenvectors / np.sqrt(eigenvalues.clip(0) + 1)


def _project_and_normalize(rows: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return normalize_rows((rows @ axes.astype(np.result_type(rows, np.float32))).astype(float))


def _select_evenly_spaced(indices: np.ndarray, max_count: int) -> np.ndarray:
    return indices[np.linspace(0, len(indices) - 1, min(max_count, len(indices))).astype(int)]


def _compute_partitions(points: np.ndarray) -> list[list[np.ndarray]]:
    """Return the Leiden labels of each graph, first at the coarse and then at the fine resolution."""
    n_samples = len(points)
    n_components = min(_N_GRAPH_COMPONENTS, max(n_samples // 2, 5))
    svd = compute_thin_svd(normalize_rows(points[:, :n_components]))
    with report_as_single_step("Learning the metric", 0):
        neighbors_by_tau = {
            tau: find_neighbors(solve_fssc(svd, tau), "balanced", compute_search_depth(1))
            for tau in dict(_GRAPH_TAU_K_PAIRS)
        }
    graphs = []
    for seed, (tau, k) in enumerate(_GRAPH_TAU_K_PAIRS):
        neighbors = neighbors_by_tau[tau]
        affinity_graph = AffinityGraph(sparsify_top_k(neighbors, k), partial(sparsify_top_k, neighbors, n_samples))
        graphs.append(CommunityGraph.from_affinity_graph(affinity_graph, seed))
    resolutions = [max(n_samples / divisor, _MIN_RESOLUTION) for divisor in _RESOLUTION_DIVISORS]
    return [
        [graph.expand_labels(graph.detect_communities(resolution)) for graph in graphs] for resolution in resolutions
    ]
