"""The graph along which constraints propagate, and the dendrograms of the unconstrained clusters."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fssc.constraints.dendrogram import Dendrogram, build_dendrogram
from fssc.graph.approximate_search import APPROXIMATE_SEARCH_THRESHOLD
from fssc.partitioning import normalized_graph
from fssc.pipeline.plan import Plan
from fssc.pipeline.stages import PipelineStages
from fssc.solvers.baselines import KNN_SPECTRAL_METHOD
from fssc.utils.linalg import normalize_rows, rescale_by_power_of_two

_FALLBACK_NEIGHBOR_COUNT = 10
_MAX_FEATURE_DIMENSION = 256
_LARGE_SAMPLE_COUNT = 10_000
_MAX_LINKAGE_NODES = 500
_MAX_LINKAGE_NODES_IF_LARGE = 120


def build_propagation_graph(stages: PipelineStages, plan: Plan) -> sparse.csr_array:
    """Return the normalized adjacency matrix, which is symmetric with a zero diagonal. Duplicates have no edges.

    A method without a graph, such as k-means, gets a k-nearest-neighbor graph.
    """
    if not plan.method.has_graph:
        search = "approximate" if stages.dataset.n_samples > APPROXIMATE_SEARCH_THRESHOLD else "exact"
        plan = plan.with_method(KNN_SPECTRAL_METHOD, k=_FALLBACK_NEIGHBOR_COUNT, search=search)

    def build_adjacency() -> sparse.csr_array:
        unique_stages, duplicate_map = stages.deduplicate_samples(plan.join_copies)
        graph = unique_stages.build_graph(replace(plan.partition_spec, partitioner_name="spectral", n_outliers=0))
        # On large data, the fallback affinity would double the cost of applying a constraint.
        adjacency = normalized_graph.build_normalized_adjacency(
            replace(graph, build_fallback_affinity=None)
            if unique_stages.dataset.n_samples > _LARGE_SAMPLE_COUNT
            else graph
        )
        if duplicate_map is None:
            return adjacency
        edges = adjacency.tocoo()
        n = stages.dataset.n_samples
        return sparse.csr_array(
            (edges.data, (duplicate_map.unique_indices[edges.row], duplicate_map.unique_indices[edges.col])),
            shape=(n, n),
        )

    return stages.get_or_compute(("propagation_graph", plan.graph_spec), build_adjacency)


def build_cluster_dendrogram(adjacency: sparse.csr_array, members: np.ndarray) -> Dendrogram:
    return build_dendrogram(
        adjacency,
        members,
        _MAX_LINKAGE_NODES_IF_LARGE if adjacency.shape[0] > _LARGE_SAMPLE_COUNT else _MAX_LINKAGE_NODES,
    )


def sort_by_centrality(adjacency: sparse.csr_array, members: np.ndarray) -> np.ndarray:
    """Sort `members` by descending centrality: the total weight of their two-step walks within `members`."""
    subgraph = adjacency[members][:, members]
    return members[np.argsort(-(subgraph @ subgraph.sum(axis=1)), kind="stable")]


class DendrogramForest:
    """The unconstrained labels, and a lazily built dendrogram of the non-duplicate samples of each cluster.

    If `labels` is given, it replaces the partition for `plan`.
    """

    def __init__(self, stages: PipelineStages, plan: Plan, labels: np.ndarray | None = None) -> None:
        self._stages = stages
        self._plan = plan
        self.labels = stages.compute_labels(plan) if labels is None else labels
        copy_of = stages.compute_representative_indices(plan.join_copies)
        sample_indices = np.arange(len(self.labels))
        self.representative_indices = np.where(self.labels[copy_of] == self.labels, copy_of, sample_indices)
        self.is_representative = self.representative_indices == sample_indices
        self._dendrograms: dict[int, Dendrogram] = (
            stages.get_or_compute(("dendrograms", plan.partition_spec), dict) if labels is None else {}
        )

    @property
    def adjacency(self) -> sparse.csr_array:
        return build_propagation_graph(self._stages, self._plan)

    @property
    def normalized_features(self) -> np.ndarray:
        """The centered, unit-norm features, randomly projected to at most 256 dimensions."""
        spec = self._plan.feature_spec

        def normalize_features() -> np.ndarray:
            points = rescale_by_power_of_two(self._stages.compute_features(spec).value).astype(np.float32)
            if points.shape[1] > _MAX_FEATURE_DIMENSION:
                points = points @ np.random.default_rng(0).standard_normal(
                    (points.shape[1], _MAX_FEATURE_DIMENSION), np.float32
                )
            return normalize_rows(points - points.mean(axis=0))

        return self._stages.get_or_compute(("normalized_features", spec), normalize_features)

    def map_to_constrained_indices(self, constrained_indices: np.ndarray) -> np.ndarray:
        """Return an array of shape (n_samples,) that holds the anchor of each dendrogram leaf, and -1 elsewhere.

        The anchor is the leaf itself if the leaf is in `constrained_indices`, or else a duplicate of the leaf that is.
        """
        anchors = np.full(len(self.labels), -1)
        anchors[self.representative_indices[constrained_indices]] = constrained_indices
        constrained_representatives = constrained_indices[self.is_representative[constrained_indices]]
        anchors[constrained_representatives] = constrained_representatives
        return anchors

    def get_or_build_dendrogram(self, cluster: int) -> Dendrogram:
        if cluster not in self._dendrograms:
            self._dendrograms[cluster] = build_cluster_dendrogram(
                self.adjacency, np.flatnonzero((self.labels == cluster) & self.is_representative)
            )
        return self._dendrograms[cluster]
