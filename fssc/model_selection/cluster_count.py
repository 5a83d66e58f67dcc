"""Estimation of the number of clusters.

An ensemble of graphs is partitioned by Leiden at increasing resolutions. The best resolution is the one at which the
partitions agree and cut few edges.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.model_selection.consensus import build_leiden_ensemble, compute_mean_pairwise_ari, compute_separation_score
from fssc.model_selection.motion.motion_count import estimate_motion_counts
from fssc.model_selection.subsampling import draw_subsample
from fssc.partitioning.leiden import CommunityGraph
from fssc.pipeline.plan import Plan
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.outliers import assign_singleton_clusters
from fssc.settings import CENTERED_FEATURE_NAMES
from fssc.utils.linalg import normalize_rows
from fssc.utils.progress import report_as_single_step

MAX_CONSENSUS_SCORE = 2.0
MAX_SMALL_IMAGE_SET_SIZE = 300
MAX_TABULAR_FEATURES = 100
_RESOLUTIONS = 2.0 ** np.arange(-5, 7.1, 0.5)
_AGREEMENT_WEIGHT = 0.8
# The scan continues while a finer level could score within this margin of the best, so that there are alternatives.
_SCAN_SCORE_MARGIN = 0.15
_MAX_ALTERNATIVE_COUNTS = 3
# For centered features, the fine level is preferred if its silhouette exceeds this fraction of the coarse level's.
_MIN_SILHOUETTE_RATIO = 0.6


@dataclass(frozen=True)
class ConsensusLevel:
    """The ensemble's partitions at one resolution, or at one number of clusters.

    Attributes
    ----------
    partitions : tuple of ndarray of shape (n_samples,)
        The labels from each graph.
    agreement : float
        Their mean pairwise adjusted Rand index.
    separation : float
        Their mean `compute_separation_score`.
    resolution : float
        The Leiden resolution, or 0 if the number of clusters was fixed.
    """

    partitions: tuple[np.ndarray, ...]
    agreement: float
    separation: float
    resolution: float = 0.0

    @classmethod
    def from_partitions(
        cls, partitions: list[np.ndarray], affinity: Affinity, resolution: float = 0.0
    ) -> ConsensusLevel:
        separation = np.mean([compute_separation_score(affinity, labels) for labels in partitions])
        return cls(tuple(partitions), compute_mean_pairwise_ari(partitions), float(separation), resolution)

    @cached_property
    def n_clusters(self) -> int:
        """The rounded median of the partitions' cluster counts."""
        return int(np.median([labels.max() + 1 for labels in self.partitions]) + 0.5)

    @property
    def score(self) -> float:
        """0.8 · agreement + 1.2 · separation, which is at most `MAX_CONSENSUS_SCORE`."""
        return _AGREEMENT_WEIGHT * self.agreement + (MAX_CONSENSUS_SCORE - _AGREEMENT_WEIGHT) * self.separation


def evaluate_consensus(stages: PipelineStages, plan: Plan, is_n_clusters_known: bool) -> ConsensusLevel | None:
    """Return the ensemble's level at `plan.n_clusters` if `is_n_clusters_known`, else the highest-scoring level.

    Return None if the count is unknown and no resolution gives at least two clusters.
    """
    if not is_n_clusters_known:
        return max(rank_consensus_levels(stages, plan), key=lambda level: level.score, default=None)
    ensemble = build_leiden_ensemble(stages, plan)
    partitions = [stages.compute_labels(member) for member in ensemble]
    return ConsensusLevel.from_partitions(partitions, stages.build_graph(ensemble[0].partition_spec).affinity)


def rank_consensus_levels(stages: PipelineStages, plan: Plan) -> list[ConsensusLevel]:
    """Return the cached levels with at least two clusters, which are independent of tau, k and `n_clusters`.

    The order is by descending smoothed score, except as changed by `_prioritize_fine_level`.
    """
    ensemble = build_leiden_ensemble(stages, plan, is_n_clusters_known=False)
    return stages.get_or_compute(
        ("levels", ensemble[0].partition_spec),
        lambda: _prioritize_fine_level(stages, plan, scan_resolutions(stages, ensemble)),
    )


def scan_resolutions(stages: PipelineStages, ensemble: list[Plan]) -> list[ConsensusLevel]:
    """Partition the ensemble at increasing resolutions, and sort the levels by descending smoothed score."""
    with report_as_single_step("Looking for clusters", 0):
        affinity_graphs = [stages.build_graph(member.partition_spec) for member in ensemble]
    community_graphs = [
        CommunityGraph.from_affinity_graph(graph, ensemble[0].seed + index)
        for index, graph in enumerate(affinity_graphs)
    ]
    outliers = stages.select_outliers(ensemble[0].partition_spec)
    n_unique_rows = stages.compute_unique_row_ids().max() + 1

    levels: list[ConsensusLevel] = []
    for index, resolution in enumerate(_RESOLUTIONS):
        with report_as_single_step("Looking for clusters", index / len(_RESOLUTIONS)):
            partitions = [
                assign_singleton_clusters(graph.expand_labels(graph.detect_communities(resolution)), outliers)
                for graph in community_graphs
            ]
        level = ConsensusLevel.from_partitions(partitions, affinity_graphs[0].affinity, resolution)
        if level.n_clusters > n_unique_rows:
            break
        if levels:
            best_level = max(levels, key=lambda candidate: candidate.score)
            score_bound = replace(level, agreement=1).score
            is_past_best = (
                level.separation < best_level.separation and score_bound < best_level.score - _SCAN_SCORE_MARGIN
            )
            is_too_fine = 2 * level.n_clusters > stages.dataset.n_samples + len(outliers)
            if is_too_fine or (is_past_best and resolution > 2):
                break
        if level.n_clusters > 1 + len(outliers):
            levels.append(level)
    if not levels:
        return []
    # Smoothing favors a count that persists over a range of resolutions.
    scores = np.array([level.score for level in levels])
    smoothed_scores = np.convolve(np.pad(scores, 1, mode="edge"), [1, 2, 1], "valid")
    return [levels[index] for index in np.argsort(-smoothed_scores, kind="stable")]


def _prioritize_fine_level(stages: PipelineStages, plan: Plan, levels: list[ConsensusLevel]) -> list[ConsensusLevel]:
    """Move the first level with a resolution of at least 1 to the front, if its silhouette exceeds that of `levels[0]`.

    For centered features, `_MIN_SILHOUETTE_RATIO` times that silhouette suffices. Only pretrained features, small image
    sets and centered vectors with more than `MAX_TABULAR_FEATURES` columns are reordered.

    Where classes form a hierarchy, the coarse level is the most stable but the least useful. Too many clusters is also
    the cheaper error, since the user can merge two in one action.
    """
    dataset = stages.dataset
    has_centered_features = plan.features in CENTERED_FEATURE_NAMES
    if dataset.kind == "images":
        may_be_hierarchical = plan.features == "pretrained" or dataset.n_samples <= MAX_SMALL_IMAGE_SET_SIZE
    else:
        may_be_hierarchical = (
            has_centered_features and dataset.n_features > MAX_TABULAR_FEATURES and dataset.positions is None
        )
    fine_level = next((level for level in levels if level.resolution >= 1), None)
    if not may_be_hierarchical or fine_level is None or fine_level is levels[0]:
        return levels

    features = stages.compute_features(plan.feature_spec).value
    rows = normalize_rows(features - features.mean(axis=0))
    fine_silhouette = np.mean([compute_cosine_silhouette(rows, labels) for labels in fine_level.partitions])
    coarse_silhouette = np.mean([compute_cosine_silhouette(rows, labels) for labels in levels[0].partitions])
    min_ratio = _MIN_SILHOUETTE_RATIO if has_centered_features else 1
    if fine_silhouette > coarse_silhouette * min_ratio:
        return [fine_level, *(level for level in levels if level is not fine_level)]
    return levels


def compute_cosine_silhouette(rows: np.ndarray, labels: np.ndarray) -> float:
    """Compute the mean silhouette under cosine distance from the cluster sums. `rows` must have unit norm."""
    n_samples = len(labels)
    sizes = np.bincount(labels)
    cluster_sums = sparse.csc_array((np.ones(n_samples), labels, np.arange(n_samples + 1))) @ rows
    distance_sums = sizes - rows @ cluster_sums.T
    assigned_entries = (np.arange(n_samples), labels)
    intra_distances = distance_sums[assigned_entries] / np.maximum(sizes[labels] - 1, 1)
    distance_sums[assigned_entries] = np.inf
    inter_distances = np.minimum((distance_sums / sizes).min(axis=1), 2)
    silhouettes = (inter_distances - intra_distances) / np.maximum(np.maximum(intra_distances, inter_distances), 1e-12)
    return float(np.mean(np.where(sizes[labels] > 1, silhouettes, 0)))


def find_coarse_cluster_count(levels: list[ConsensusLevel]) -> int | None:
    """Return `levels[1].n_clusters` if that level has a higher score and under 0.75 times the clusters of `levels[0]`.

    Return None otherwise, or unless `levels[1].resolution < 1 <= levels[0].resolution`.
    """
    if len(levels) < 2:
        return None
    fine_level, coarse_level = levels[:2]
    has_two_scales = (
        fine_level.resolution >= 1 > coarse_level.resolution
        and coarse_level.score > fine_level.score
        and coarse_level.n_clusters < 0.75 * fine_level.n_clusters
    )
    return coarse_level.n_clusters if has_two_scales else None


def select_cluster_counts(levels: list[ConsensusLevel], n_outliers: int = 0) -> tuple[int, ...]:
    """Return the first 4 cluster counts in `levels` that differ by at least 10%, not counting `n_outliers` clusters.

    If `levels` is empty, the only count is 1 + `n_outliers`.
    """
    counts: list[int] = []
    for level in levels:
        if all(abs(level.n_clusters - count) >= (count - n_outliers) / 10 for count in counts):
            counts.append(level.n_clusters)
    if not counts:
        return (1 + n_outliers,)
    return tuple(counts[: 1 + _MAX_ALTERNATIVE_COUNTS])


def explain_cluster_count(levels: list[ConsensusLevel], n_clusters: int) -> str:
    """Return the reason for `n_clusters`, which was estimated from the ranked `levels`."""
    if not levels:
        return f"Clusters: {n_clusters}, since the samples do not separate at any resolution."
    if coarse_count := find_coarse_cluster_count(levels):
        return (
            f"Clusters: {n_clusters}. There are two scales: {coarse_count} coarse clusters, "
            "which divide cleanly into these."
        )
    return (
        f"Clusters: {n_clusters}, since different settings agree best on about that many "
        f"({levels[0].agreement:.0%}), and few edges run between the clusters."
    )


@dataclass(frozen=True)
class ClusterCountCurve:
    """The consensus score as a function of the number of clusters.

    Attributes
    ----------
    counts : tuple of int
        The evaluated numbers of clusters, in ascending order. Empty for point tracks.
    fits : tuple of float
        The score of each count, from 0 to 1.
    marks : tuple of int
        The best counts, best first.
    broad : int or None
        If the data has clusters at two scales, the coarse count. The fine count is then ``marks[0]``.
    """

    counts: tuple[int, ...]
    fits: tuple[float, ...]
    marks: tuple[int, ...]
    broad: int | None = None


def compute_cluster_count_curve(stages: PipelineStages, plan: Plan) -> ClusterCountCurve:
    """Score the candidate numbers of clusters.

    Parameters
    ----------
    stages : PipelineStages
        The data and its cache.
    plan : Plan
        The features to use. The curve is independent of tau, k, `cut` and `n_clusters`.

    Returns
    -------
    ClusterCountCurve
        The counts refer to the full dataset, even if they were estimated on a subsample.
    """
    if stages.dataset.kind == "trajectories":
        return ClusterCountCurve(counts=(), fits=(), marks=estimate_motion_counts(stages, plan.seed))
    subsample = draw_subsample(stages, plan)
    levels = rank_consensus_levels(subsample.stages, plan)
    # In reverse order, so that the best-ranked level with each count determines its score.
    score_by_count = {
        subsample.to_full_cluster_count(level.n_clusters): max(level.score / MAX_CONSENSUS_SCORE, 0.0)
        for level in reversed(levels)
    }
    outliers = stages.select_outliers(replace(plan.partition_spec, n_clusters=stages.dataset.n_samples))
    counts = tuple(sorted(score_by_count))
    coarse_count = find_coarse_cluster_count(levels)
    return ClusterCountCurve(
        counts=counts,
        fits=tuple(score_by_count[count] for count in counts),
        marks=tuple(map(subsample.to_full_cluster_count, select_cluster_counts(levels, len(outliers)))),
        broad=None if coarse_count is None else subsample.to_full_cluster_count(coarse_count),
    )
