"""The interface through which other packages read the output of any stage for all samples of a dataset."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fssc.datasets import Dataset
from fssc.graph.affinity import Affinity
from fssc.graph.coefficients import Coefficients
from fssc.graph.top_k import Neighbors
from fssc.partitioning.base import AffinityGraph, Partition
from fssc.partitioning.spectral.embedding import SpectralEmbedding, find_connected_components
from fssc.pipeline import deduplication, features
from fssc.pipeline.algorithm import AlgorithmStages, build_affinity_graph, define_solver_stage, define_stages
from fssc.pipeline.caching import DatasetCache, StageResult
from fssc.pipeline.deduplication import DuplicateExpansion
from fssc.pipeline.plan import PartitionSpec, Plan, SolverSpec
from fssc.preprocessing.features.extraction import FeatureSpec
from fssc.preprocessing.restoration import PREPROCESSORS, RestoredImages
from fssc.solvers.base import Method
from fssc.solvers.outputs import get_output_kind
from fssc.solvers.plugins import update_registered_method
from fssc.utils.cache import Cache
from fssc.utils.linalg import ThinSVD

_MIN_FIT_SECONDS = 1e-4


class PipelineStages:
    """The outputs of the pipeline's stages for one dataset, computed on demand.

    If duplicates are merged, the stages run on their representatives and the outputs are expanded to all samples.
    Returned arrays may belong to the cache and must not be modified.

    Parameters
    ----------
    dataset : Dataset
        Its true labels are removed, so that they cannot affect a fit.
    cache : Cache, optional
        A cache shared with other datasets. By default a private one is created.
    is_deduplicated : bool
        Whether to skip the search for duplicates.
    """

    def __init__(self, dataset: Dataset, cache: Cache | None = None, is_deduplicated: bool = False) -> None:
        self._dataset_cache = DatasetCache(dataset, cache)
        self._is_deduplicated = is_deduplicated

    @property
    def dataset(self) -> Dataset:
        return self._dataset_cache.dataset

    @property
    def cache(self) -> Cache:
        return self._dataset_cache.storage

    @property
    def digest(self) -> Hashable:
        return self._dataset_cache.digest

    @property
    def should_use_threaded_blas(self) -> bool:
        return self._dataset_cache.should_use_threaded_blas

    def get_or_compute[Value](self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return the cached value of `compute`, which must depend only on the dataset and `key`."""
        return self._dataset_cache.get_or_compute(key, compute)

    def compute_unique_row_ids(self) -> np.ndarray:
        return deduplication.compute_unique_row_ids(self._dataset_cache)

    def compute_canonical_order(self) -> np.ndarray:
        return deduplication.compute_canonical_order(self._dataset_cache)

    def compute_representative_indices(self, merge_duplicates: bool) -> np.ndarray:
        """Return the index of each sample's representative, which is the sample itself unless duplicates are merged."""
        if self._is_deduplicated or not merge_duplicates:
            return np.arange(self.dataset.n_samples)
        return deduplication.compute_representative_indices(self._dataset_cache)

    def deduplicate_samples(self, merge_duplicates: bool) -> tuple[PipelineStages, DuplicateExpansion | None]:
        """Return the stages of the representatives and their expansion, or `(self, None)` if nothing is merged."""
        if self._is_deduplicated or not merge_duplicates:
            return self, None
        expansion = deduplication.find_duplicate_expansion(self._dataset_cache)
        if expansion is None:
            return self, None
        unique_dataset = self.get_or_compute("unique dataset", lambda: self.dataset.take(expansion.unique_indices))
        return PipelineStages(unique_dataset, self.cache, is_deduplicated=True), expansion

    def bind_output_kind(self, plan: Plan) -> Plan:
        """Return `plan` with its method's `output_kind` set. If that is unknown, run the solver to determine it.

        The method is also updated in the registry, so that later plans have only the parameters that apply to it.
        """
        if plan.method.output_kind:
            return plan
        return plan.with_method(self._bind_method(plan.solver_spec), **plan.parameters)

    def bind_grid_output_kind(self, grid: Sequence[Plan]) -> list[Plan]:
        """Apply `bind_output_kind` to the plans of one method, and drop the resulting duplicates."""
        if grid[0].method.output_kind:
            return list(grid)
        method = self._bind_method(grid[0].solver_spec)
        return list(dict.fromkeys(plan.with_method(method, **plan.parameters) for plan in grid))

    def finalize_plan(self, plan: Plan) -> Plan:
        """Apply `bind_output_kind`, and set `n_clusters` to the number found if the method ignores it."""
        plan = self.bind_output_kind(plan)
        if plan.method.uses_n_clusters:
            return plan
        return replace(plan, n_clusters=int(self.compute_labels(plan).max()) + 1)

    def _bind_method(self, spec: SolverSpec) -> Method:
        unique, _ = self.deduplicate_samples(spec.features.merge_duplicates)
        output = define_solver_stage(features.define_feature_stage(unique._dataset_cache, spec.features), spec)
        method = spec.method.with_output_kind(get_output_kind(output.compute_output().value))
        update_registered_method(method)
        return method

    def _bind_spec(self, spec: PartitionSpec) -> PartitionSpec:
        """Return an equal spec whose method has a known `output_kind`."""
        graph, solver = spec.graph, spec.graph.solver
        if solver.method.output_kind:
            return spec
        search = replace(graph.search, solver=replace(solver, method=self._bind_method(solver)))
        return replace(spec, graph=replace(graph, search=search))

    def _define_stages(self, spec: PartitionSpec) -> AlgorithmStages:
        spec = self._bind_spec(spec)
        unique, expansion = self.deduplicate_samples(spec.features.merge_duplicates)
        if expansion is None:
            return define_stages(self._dataset_cache, spec)
        unique_spec = replace(spec, n_clusters=min(spec.n_clusters, unique.dataset.n_samples))
        stages = define_stages(unique._dataset_cache, unique_spec)
        min_cluster_count = 1 if spec.graph.solver.method.output_kind == "labels" else spec.n_clusters
        return AlgorithmStages(
            stages.coefficients.append_stage(expansion.expand_coefficients, key=None),
            stages.neighbors.append_stage(expansion.expand_neighbors, key=None),
            stages.affinity.append_stage(expansion.expand_affinity, key=None),
            stages.partition.append_stage(partial(expansion.expand_partition, n_clusters=min_cluster_count), key=None),
        )

    def compute_restored_images(self, spec: FeatureSpec) -> StageResult[RestoredImages]:
        """Return all images after `spec.preprocessing`, which must be set, with their outlier masks or transforms."""
        assert spec.preprocessing is not None
        unique, expansion = self.deduplicate_samples(spec.merge_duplicates)
        stage = features.define_restoration_stage(unique._dataset_cache, spec.preprocessing)
        if expansion:
            restore_images = PREPROCESSORS[spec.preprocessing].restore_images
            key = ("restored duplicates", spec.preprocessing, self.digest)
            stage = stage.append_stage(lambda restored: restore_images(self.dataset.images, restored.model), key)
        return stage.compute_output()

    def compute_features(self, spec: FeatureSpec) -> StageResult[np.ndarray]:
        unique, expansion = self.deduplicate_samples(spec.merge_duplicates)
        stage = features.define_feature_stage(unique._dataset_cache, spec)
        return (stage.append_stage(expansion.expand_features, key=None) if expansion else stage).compute_output()

    def compute_svd(self, spec: FeatureSpec) -> StageResult[ThinSVD]:
        unique, expansion = self.deduplicate_samples(spec.merge_duplicates)
        stage = features.define_svd_stage(features.define_feature_stage(unique._dataset_cache, spec))
        return (stage.append_stage(expansion.expand_svd, key=None) if expansion else stage).compute_output()

    def compute_solver_input(self, spec: SolverSpec) -> StageResult:
        """Return the solver's input, which covers only the representatives if duplicates are merged."""
        unique, _ = self.deduplicate_samples(spec.features.merge_duplicates)
        feature_stage = features.define_feature_stage(unique._dataset_cache, spec.features)
        return features.define_solver_input_stage(feature_stage, spec).compute_output()

    def compute_coefficients(self, plan: Plan) -> StageResult[Coefficients]:
        return self._define_stages(plan.partition_spec).coefficients.compute_output()

    def compute_neighbors(self, plan: Plan) -> StageResult[Neighbors]:
        """Return each sample's neighbors by descending weight, up to the search depth for the plan's k."""
        return self._define_stages(plan.partition_spec).neighbors.compute_output()

    def compute_affinity(self, plan: Plan) -> StageResult[Affinity]:
        return self._define_stages(plan.partition_spec).affinity.compute_output()

    def compute_partition(self, spec: PartitionSpec) -> StageResult[Partition]:
        return self._define_stages(spec).partition.compute_output()

    def compute_labels(self, plan: Plan) -> np.ndarray:
        """Return the cluster labels before any constraint, of shape (n_samples,)."""
        return self.compute_partition(plan.partition_spec).value.labels

    def build_graph(self, spec: PartitionSpec) -> AffinityGraph:
        """Build the input of a partitioner, in which outliers have no edges."""
        spec = self._bind_spec(spec)
        stages, outliers = self._define_stages(spec), self.select_outliers(spec)
        affinity = stages.affinity.compute_output().value
        return build_affinity_graph(
            self._dataset_cache, spec, stages.coefficients, stages.neighbors, affinity, outliers
        )

    def compute_outlier_features(self, spec: FeatureSpec) -> np.ndarray:
        """Return the features on which outliers are scored, without merging duplicates."""
        return features.compute_outlier_features(self._dataset_cache, spec)

    def compute_outlier_scores(self, spec: FeatureSpec) -> np.ndarray:
        """Return the outlier score of each sample, without merging duplicates."""
        return features.compute_outlier_scores(self._dataset_cache, spec)

    def select_outliers(self, spec: PartitionSpec) -> np.ndarray:
        """Return the indices of the samples that get singleton clusters."""
        unique, expansion = self.deduplicate_samples(spec.features.merge_duplicates)
        outliers = features.select_outliers(unique._dataset_cache, spec)
        return expansion.unique_indices[outliers] if expansion else outliers

    def count_connected_components(self, spec: PartitionSpec) -> int:
        """Count the connected components of the graph, excluding isolated samples. Return 1 without a graph."""
        if not self._bind_spec(spec).graph.solver.method.has_graph:
            return 1
        if embedding := self.compute_partition(spec).value.embedding:
            return embedding.n_connected_components
        affinity = self._define_stages(spec).affinity.compute_output().value
        return find_connected_components(affinity)[0] - int((affinity.sum(axis=1) == 0).sum())

    def compute_embedding(self, spec: PartitionSpec) -> SpectralEmbedding:
        """Return the graph's leading eigenvectors for any partitioner, or else the method's embedding or features."""
        embedding = self.compute_partition(replace(spec, partitioner_name="spectral")).value.embedding
        assert embedding is not None
        return embedding

    def compute_solver_seconds(self, plan: Plan) -> float:
        """Return the uncached time of the solver alone."""
        spec = self._bind_spec(plan.partition_spec).graph.solver
        unique, _ = self.deduplicate_samples(spec.features.merge_duplicates)
        stage = define_solver_stage(features.define_feature_stage(unique._dataset_cache, spec.features), spec)
        return max(stage.compute_output().elapsed_seconds - self.compute_solver_input(spec).elapsed_seconds, 0)

    def compute_fit_seconds(self, plan: Plan) -> float:
        """Return the uncached time from the features, which all methods share, to the labels."""
        feature_seconds = 0.0
        if plan.method.input_kind != "matrix":
            feature_seconds = self.compute_features(plan.feature_spec).elapsed_seconds
        return max(self.compute_partition(plan.partition_spec).elapsed_seconds - feature_seconds, _MIN_FIT_SECONDS)
