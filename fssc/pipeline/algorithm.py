"""Algorithm 3 of the FSSC paper as a sequence of stages. The other methods replace individual stages."""

from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from fssc.errors import FsscError
from fssc.graph.affinity import Affinity
from fssc.graph.coefficients import Coefficients, LowRankCoefficients
from fssc.graph.incremental_search import IncrementalNeighborSearch, create_incremental_search
from fssc.graph.ties import sparsify_top_k_with_ties
from fssc.graph.top_k import (
    Neighbors,
    compute_search_depth,
    find_neighbors,
    find_neighbors_approximately,
    find_neighbors_incrementally,
    sparsify_top_k,
)
from fssc.partitioning import PARTITIONERS
from fssc.partitioning.base import AffinityGraph, Partition
from fssc.partitioning.cluster_count import split_clusters_to_count
from fssc.partitioning.coarsening import MAX_NODES_WITHOUT_COARSENING
from fssc.partitioning.spectral.anchors import partition_anchor_graph
from fssc.partitioning.spectral.assignment import relabel_by_first_occurrence
from fssc.partitioning.spectral.embedding import SpectralEmbedding
from fssc.pipeline import deduplication
from fssc.pipeline.caching import DatasetCache, Stage
from fssc.pipeline.features import define_feature_stage, define_solver_input_stage, define_svd_stage, select_outliers
from fssc.pipeline.plan import PartitionSpec, SearchSpec, SolverSpec
from fssc.preprocessing.outliers import assign_singleton_clusters, remove_outlier_edges
from fssc.solvers import outputs
from fssc.solvers.baselines import compute_kmeans_labels


@dataclass(slots=True)
class AlgorithmStages:
    """The stages of one fit. `Stage.compute_output` runs a stage and its uncached predecessors.

    A stage that the method lacks raises `FsscError` when it runs.
    """

    coefficients: Stage[Coefficients]
    neighbors: Stage[Neighbors]
    affinity: Stage[Affinity]
    partition: Stage[Partition]


def define_stages(cache: DatasetCache, spec: PartitionSpec) -> AlgorithmStages:
    """Define the stages from the dataset to a partition. `fssc.clustering.run_pipeline` then applies constraints.

    Parameters
    ----------
    cache : DatasetCache
        The samples, and the cache for the output of every stage.
    spec : PartitionSpec
        The settings. Each stage is keyed by the part of them that it depends on.

    Returns
    -------
    AlgorithmStages
    """
    graph, search, solver = spec.graph, spec.graph.search, spec.graph.solver

    # Input: the feature matrix Y. Closed-form solvers take its SVD.
    features = define_feature_stage(cache, spec.features)

    # Step 1: solve for the coefficients C. For FSSC this is problem (3), in `fssc.solvers.fssc.solve_fssc`.
    output = define_solver_stage(features, solver)
    coefficients = output.append_stage(partial(_require_coefficients, solver), key=None)

    # Step 2: rank the largest entries in each column of |C|. Several values of k share one search depth.
    depth = compute_search_depth(min(graph.arguments.get("k", 1), cache.dataset.n_samples))
    neighbors = coefficients.append_stage(partial(_find_top_k, cache, search, depth), key=(search, depth))

    # Step 3: keep k entries per column as Ĉ, and form W = |Ĉ| + |Ĉ|ᵀ. A method may return or build its own W.
    affinity: Stage[Affinity]
    if solver.method.output_kind == "affinity":
        affinity = output.append_stage(attrgetter("matrix"), key=None)
    elif solver.method.build_affinity is None:
        affinity = neighbors.append_stage(
            partial(_sparsify_neighbors, search, coefficients, **graph.arguments), key=graph
        )
    else:
        affinity = coefficients.append_stage(partial(solver.method.build_affinity, **graph.arguments), key=graph)

    # Step 4: partition W, by default with spectral clustering. Without W, the solver's output is partitioned.
    if solver.method.has_graph:
        partition = affinity.append_stage(partial(_partition_affinity, cache, spec, coefficients, neighbors), key=spec)
    else:
        partition = output.append_stage(partial(_partition_output, cache, spec, features), key=spec)

    return AlgorithmStages(coefficients, neighbors, affinity, partition)


def define_solver_stage(features: Stage[np.ndarray], spec: SolverSpec) -> Stage[outputs.SolverOutput]:
    return define_solver_input_stage(features, spec).append_stage(partial(_run_solver, spec), key=spec)


def _run_solver(spec: SolverSpec, solver_input: Any) -> outputs.SolverOutput:
    method = spec.method
    output = method.solve(solver_input, **spec.arguments)
    if method.output_kind not in (None, output_kind := outputs.get_output_kind(output)):
        raise FsscError(
            f"The method {method.name} returned {output_kind} here and {method.output_kind} before. It must return the "
            "same type for all parameter values, so register each variant as a method of its own."
        )
    return output


def _require_coefficients(spec: SolverSpec, output: Any) -> Coefficients:
    if not spec.method.has_coefficients:
        missing_outputs = "no coefficients" if spec.method.has_graph else "no coefficients and no graph"
        raise FsscError(f"{spec.method.title} has {missing_outputs}. Choose another method to see them.")
    return output


def _find_top_k(cache: DatasetCache, spec: SearchSpec, depth: int, coefficients: Coefficients) -> Neighbors:
    """Find the `depth` largest entries of each column of |C|, under `spec.ranking`.

    For low-rank coefficients, the search is approximate if `spec.seed` is set, and otherwise incremental if supported.
    """
    if isinstance(coefficients, LowRankCoefficients):
        if spec.seed is not None:
            return find_neighbors_approximately(coefficients, spec.ranking, depth, spec.seed)
        if spec.solver.method.has_spectral_filter and (search := _get_incremental_search(cache, spec, depth)):
            return find_neighbors_incrementally(coefficients, search)
    return find_neighbors(coefficients, spec.ranking, depth)


def _sparsify_neighbors(spec: SearchSpec, coefficients: Stage[Coefficients], neighbors: Neighbors, k: int) -> Affinity:
    """Keep each sample's `k` largest weights, and in a precomputed matrix also those that tie with the last."""
    if spec.solver.method.input_kind == "matrix":
        return sparsify_top_k_with_ties(neighbors, coefficients.compute_output().value, spec.ranking, k)
    return sparsify_top_k(neighbors, k)


def _get_incremental_search(cache: DatasetCache, spec: SearchSpec, depth: int) -> IncrementalNeighborSearch | None:
    """Return the cached search that all values of tau share, or None if `create_incremental_search` returns None."""

    def create_search() -> IncrementalNeighborSearch | None:
        svd = define_svd_stage(define_feature_stage(cache, spec.features)).compute_output().value
        return create_incremental_search(svd.left_vectors, depth, spec.ranking == "balanced")

    return cache.get_or_compute(("incremental search", spec.features, spec.ranking, depth), create_search)


def _partition_affinity(
    cache: DatasetCache,
    spec: PartitionSpec,
    coefficients: Stage[Coefficients],
    neighbors: Stage[Neighbors],
    affinity: Affinity,
) -> Partition:
    outliers = select_outliers(cache, spec)
    graph = build_affinity_graph(cache, spec, coefficients, neighbors, affinity, outliers)
    partition = PARTITIONERS[spec.partitioner_name].partition_graph(graph, spec.n_clusters - len(outliers), spec.seed)
    return _add_outlier_clusters(partition, outliers, spec.n_clusters)


def _partition_output(cache: DatasetCache, spec: PartitionSpec, features: Stage[np.ndarray], output: Any) -> Partition:
    """Partition an `output` that is an anchor graph, an embedding or labels. Labels get `features` as embedding."""
    outliers = select_outliers(cache, spec)
    n_clusters = spec.n_clusters - len(outliers)
    if isinstance(output, outputs.AnchorGraph):
        partition = partition_anchor_graph(output.matrix, n_clusters, spec.seed)
    elif isinstance(output, outputs.Embedding):
        rows = output.matrix
        inliers = np.delete(np.arange(len(rows)), outliers)
        labels = np.zeros(len(rows), dtype=int)
        labels[inliers] = compute_kmeans_labels(rows[inliers] if len(outliers) else rows, n_clusters, spec.seed)
        partition = Partition(relabel_by_first_occurrence(labels), SpectralEmbedding(rows, np.empty(0), 1))
    else:  # The method decides the number of clusters, so none is split.
        labels = relabel_by_first_occurrence(assign_singleton_clusters(output, outliers))
        return Partition(labels, SpectralEmbedding(features.compute_output().value, np.empty(0), 1))
    return _add_outlier_clusters(partition, outliers, spec.n_clusters)


def _add_outlier_clusters(partition: Partition, outliers: np.ndarray, n_clusters: int) -> Partition:
    if not len(outliers):
        return partition
    labels = assign_singleton_clusters(partition.labels, outliers)
    return replace(partition, labels=split_clusters_to_count(labels, n_clusters))


def build_affinity_graph(
    cache: DatasetCache,
    spec: PartitionSpec,
    coefficients: Stage[Coefficients],
    neighbors: Stage[Neighbors],
    affinity: Affinity,
    outliers: np.ndarray,
) -> AffinityGraph:
    """Build the input of a partitioner, in which the samples at the indices `outliers` have no edges."""
    method, n_samples = spec.graph.solver.method, cache.dataset.n_samples

    def build_fallback_affinity() -> Affinity:
        fallback = _sparsify_neighbors(spec.graph.search, coefficients, neighbors.compute_output().value, n_samples)
        return remove_outlier_edges(fallback, outliers)

    allows_coarsening = spec.graph.search.seed is not None and n_samples > MAX_NODES_WITHOUT_COARSENING
    basis = None
    if method.has_spectral_filter and spec.partitioner_name in ("leiden", "tree") and not allows_coarsening:
        factors = coefficients.compute_output().value
        assert isinstance(factors, LowRankCoefficients)
        basis = factors.left.astype(np.float32)
    return AffinityGraph(
        remove_outlier_edges(affinity, outliers),
        build_fallback_affinity if method.uses_top_k else None,
        cache.dataset,
        allows_coarsening,
        partial(deduplication.compute_canonical_order, cache),
        basis,
        lambda name, compute: cache.get_or_compute((name, spec.graph, len(outliers)), compute),
    )
