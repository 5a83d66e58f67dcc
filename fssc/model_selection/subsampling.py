"""Subsampling of large data for model selection.

The subsample is uniform, unless the data has many small clusters, which uniform sampling would break up. In that case
complete clusters are sampled.
"""

from dataclasses import dataclass

import numpy as np

from fssc.datasets import Dataset
from fssc.model_selection.node_order import compute_canonical_node_order
from fssc.pipeline.plan import Plan
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features.extraction import apply_scene_denoising
from fssc.utils.threads import make_row_slices

_MAX_SAMPLES_WITHOUT_SUBSAMPLING = 6000
_DEFAULT_SUBSAMPLE_SIZE = 4000
_MAX_SUBSAMPLE_SIZE = 20_000
_MIN_SAMPLES_PER_CLUSTER = 20
_QUERIES_PER_BLOCK = 32
_ROWS_PER_BLOCK = 4096
_MAX_SKETCH_DIMENSION = 512
_MEDIAN_SAMPLE_SIZE = 256
# A sample's cluster ends at the largest drop in similarity along its sorted neighbors, if that drop exceeds both
# this fraction of the nearest neighbor's similarity and the absolute minimum.
_MIN_RELATIVE_SIMILARITY_DROP = 0.25
_MIN_SIMILARITY_DROP = 0.1


@dataclass(frozen=True)
class Subsample:
    """A subset of the data on which settings are selected.

    Attributes
    ----------
    stages : PipelineStages
        The pipeline stages of the subset.
    sample_indices : ndarray of shape (subsample_size,)
        Its indices in the full dataset.
    cluster_count_ratio : float
        The estimated number of clusters in the full dataset, divided by that in the subset.
    """

    stages: PipelineStages
    sample_indices: np.ndarray
    cluster_count_ratio: float = 1.0

    def to_subsample_cluster_count(self, n_clusters: int) -> int:
        return min(max(round(n_clusters / self.cluster_count_ratio), 1), len(self.sample_indices))

    def to_full_cluster_count(self, n_clusters: int) -> int:
        return round(n_clusters * self.cluster_count_ratio)


def draw_subsample(stages: PipelineStages, plan: Plan, n_clusters: int | None = None) -> Subsample:
    """Deduplicate the data, and subsample it if more than 6,000 samples remain.

    Parameters
    ----------
    stages : PipelineStages
        The full data and its cache.
    plan : Plan
        Provides `seed` and `join_copies`.
    n_clusters : int, optional
        If known, a uniform subsample grows from 4,000 to 20 samples per cluster, up to 20,000.

    Returns
    -------
    Subsample
        All unique samples if the data is small or is an affinity matrix. The subset does not depend on the order of
        the samples. Vectors, and graphs of up to 6,000 nodes, are also sorted, because the fits depend on their order.
    """
    stages, deduplication = stages.deduplicate_samples(plan.join_copies)
    dataset = stages.dataset
    unique_indices = deduplication.unique_indices if deduplication else np.arange(dataset.n_samples)
    is_small = dataset.n_samples <= _MAX_SAMPLES_WITHOUT_SUBSAMPLING
    matrix = dataset.affinity_matrix
    if matrix is not None and is_small:
        order = stages.get_or_compute("node order", lambda: compute_canonical_node_order(matrix))
    elif matrix is not None or (is_small and not dataset.traits.is_tabular):
        return Subsample(stages, unique_indices)
    else:
        order = stages.compute_canonical_order()

    indices = order
    cluster_count_ratio = 1.0
    if not is_small:
        size = np.clip(_MIN_SAMPLES_PER_CLUSTER * (n_clusters or 0), _DEFAULT_SUBSAMPLE_SIZE, _MAX_SUBSAMPLE_SIZE)
        cluster_sample = stages.get_or_compute(
            ("complete clusters", plan.seed), lambda: _sample_complete_clusters(dataset, order, plan.seed)
        )
        if cluster_sample:
            indices, cluster_count_ratio = cluster_sample
        elif dataset.n_samples > size * _MAX_SAMPLES_WITHOUT_SUBSAMPLING / _DEFAULT_SUBSAMPLE_SIZE:
            indices = np.random.default_rng(plan.seed).choice(order, size, replace=False)
    subset = stages.get_or_compute(
        ("subsample", len(indices), plan.seed), lambda: apply_scene_denoising(dataset).take(indices)
    )
    subset_stages = PipelineStages(subset, stages.cache, is_deduplicated=True)
    return Subsample(subset_stages, unique_indices[indices], cluster_count_ratio)


def _sample_complete_clusters(dataset: Dataset, order: np.ndarray, seed: int) -> tuple[np.ndarray, float] | None:
    """Return the indices of the clusters around random query samples, and the cluster count ratio.

    `order` is the canonical order of the samples. Return None unless at least half of the first block of queries
    belong to small, well-separated clusters.
    """
    if not dataset.traits.is_tabular or dataset.positions is not None:
        return None
    n_samples = dataset.n_samples
    rng = np.random.default_rng(seed)
    rows = _compute_centered_sketch(dataset.data, rng)
    query_order = rng.permutation(order)
    half_squared_norms = np.einsum("ij,ij->i", rows, rows) / 2
    n_neighbors = min(_MIN_SAMPLES_PER_CLUSTER * n_samples // _DEFAULT_SUBSAMPLE_SIZE, _DEFAULT_SUBSAMPLE_SIZE // 10)

    is_selected = np.zeros(n_samples, bool)
    n_selected_clusters = 0
    inverse_sizes: list[float] = []
    for block in make_row_slices(n_samples, _QUERIES_PER_BLOCK):
        queries = query_order[block]
        distances = half_squared_norms[queries, None] + half_squared_norms - rows[queries] @ rows.T
        clusters = [_find_local_cluster(row, query_order[:_MEDIAN_SAMPLE_SIZE], n_neighbors) for row in distances]
        if block.start == 0 and sum(len(cluster) > 1 for cluster in clusters) < len(clusters) / 2:
            return None
        inverse_sizes += [1 / len(cluster) if len(cluster) > 1 else 0 for cluster in clusters]
        for cluster in clusters:
            if len(cluster) > 1 and not is_selected[cluster].any():
                is_selected[cluster] = True
                n_selected_clusters += 1
        if is_selected.sum() >= _DEFAULT_SUBSAMPLE_SIZE or len(inverse_sizes) >= _DEFAULT_SUBSAMPLE_SIZE:
            break
    estimated_n_clusters = n_samples * np.mean(inverse_sizes)
    return order[is_selected[order]], float(estimated_n_clusters / n_selected_clusters)


def _compute_centered_sketch(data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return `data` centered and rescaled as float32, randomly projected onto 512 dimensions if it has more columns."""
    n_samples, n_features = data.shape
    mean = data.mean(axis=0, dtype=float)
    max_magnitude = max(float(data.max()), -float(data.min())) or 1
    projection = None
    if n_features > _MAX_SKETCH_DIMENSION:
        projection = rng.standard_normal((n_features, _MAX_SKETCH_DIMENSION))
    sketch = np.empty((n_samples, min(n_features, _MAX_SKETCH_DIMENSION)), np.float32)
    for block in make_row_slices(n_samples, _ROWS_PER_BLOCK):
        centered = (data[block] - mean) / max_magnitude
        sketch[block] = centered if projection is None else centered @ projection
    return sketch


def _find_local_cluster(squared_distances: np.ndarray, reference_indices: np.ndarray, n_neighbors: int) -> np.ndarray:
    """Return the indices of the query and of its neighbors before the largest drop in similarity.

    Return only the query unless the drop exceeds `_MIN_SIMILARITY_DROP` and a quarter of the highest similarity.

    The similarity is 1 − squared distance / median squared distance to `reference_indices`.
    """
    neighbors = np.argpartition(squared_distances, n_neighbors)[: n_neighbors + 1]
    neighbors = neighbors[np.argsort(squared_distances[neighbors])]
    similarities = 1 - squared_distances[neighbors[1:]] / max(np.median(squared_distances[reference_indices]), 1e-30)
    drops = -np.diff(similarities)
    if drops.max() > max(_MIN_RELATIVE_SIMILARITY_DROP * similarities[0], _MIN_SIMILARITY_DROP):
        return neighbors[: drops.argmax() + 2]
    return neighbors[:1]
