"""The number of clusters and of outliers at which `method="auto"` compares its candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fssc.model_selection.cluster_count import explain_cluster_count, rank_consensus_levels, select_cluster_counts
from fssc.model_selection.consensus import compute_mean_ari
from fssc.model_selection.separated_clusters import find_separated_clusters
from fssc.model_selection.subsampling import Subsample
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import ClusteringRequest
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features.tables import is_mixed_table
from fssc.preprocessing.features.vectors import LOW_DIMENSION_THRESHOLD
from fssc.preprocessing.outliers import count_outliers

_SOURCE_AGREEMENT_WEIGHT = 0.5
# The pixels of images form stable clusters of illumination or pose, which are fewer than the classes.
_IMAGE_PIXEL_PENALTY = 0.2


@dataclass(frozen=True)
class CountEstimate:
    """The counts for a subsample.

    Attributes
    ----------
    n_clusters : int
        The number of clusters, including `n_outliers`.
    n_outliers : int
    source_plan : Plan or None
        The Plan whose consensus levels gave the estimate. None if `n_clusters` is explicit.
    separated_labels : ndarray of shape (n_samples,) or None
        The output of `find_separated_clusters`, if it determined the counts instead.
    """

    n_clusters: int
    n_outliers: int
    source_plan: Plan | None = None
    separated_labels: np.ndarray | None = None


def estimate_counts(
    stages: PipelineStages, source_plans: Sequence[Plan], request: ClusteringRequest, has_complete_clusters: bool
) -> CountEstimate:
    """Estimate those of `n_clusters` and `strays` that `request` does not specify.

    Parameters
    ----------
    stages : PipelineStages
        The subsample and its cache.
    source_plans : sequence of Plan
        The methods and features that each propose counts.
    request : ClusteringRequest
    has_complete_clusters : bool
        False if the subsample is uniform, so that a small cluster can appear as a single sample.

    Returns
    -------
    CountEstimate
    """
    # The learned metric is fitted to clusters of equal size, which absorb the small classes.
    source_plans = [plan for plan in source_plans if plan.features != "learned"] or source_plans
    plans = [replace(plan, strays=_count_plan_outliers(stages, plan, request)) for plan in source_plans]
    if request.n_clusters:
        estimate = CountEstimate(request.n_clusters, max(plan.strays for plan in plans))
    else:
        plan = _select_source_plan(stages, plans)
        estimate = CountEstimate(_list_cluster_counts(stages, plan)[0], plan.strays, plan)
    return _apply_separated_clusters(stages, estimate, source_plans, request) if has_complete_clusters else estimate


def explain_count_estimate(subsample: Subsample, estimate: CountEstimate) -> tuple[str, tuple[int, ...]]:
    """Return the reason for the estimated number of clusters, and the alternative numbers, for the full data."""
    assert estimate.source_plan is not None
    counts = tuple(map(subsample.to_full_cluster_count, _list_cluster_counts(subsample.stages, estimate.source_plan)))
    n_clusters = subsample.to_full_cluster_count(estimate.n_clusters)
    if estimate.separated_labels is not None:
        return f"Clusters: {n_clusters}, since any two samples are either close or unrelated.", counts[:3]
    return explain_cluster_count(rank_consensus_levels(subsample.stages, estimate.source_plan), n_clusters), counts[1:]


def _list_cluster_counts(stages: PipelineStages, plan: Plan) -> tuple[int, ...]:
    return select_cluster_counts(rank_consensus_levels(stages, plan), len(stages.select_outliers(plan.partition_spec)))


def _select_source_plan(stages: PipelineStages, plans: Sequence[Plan]) -> Plan:
    """Return the Plan whose best level has the highest consensus score plus weighted ARI with those of the others."""
    best_levels = {plan: levels[0] for plan in plans if (levels := rank_consensus_levels(stages, plan))}
    if len(best_levels) < 2:
        return next(iter(best_levels), plans[0])

    def compute_source_score(plan: Plan) -> float:
        level = best_levels[plan]
        other_partitions = [other.partitions[0] for other_plan, other in best_levels.items() if other_plan != plan]
        agreement = compute_mean_ari(level.partitions[0], other_partitions)
        is_image_pixels = stages.dataset.kind == "images" and plan.features == "pixels"
        return level.score + _SOURCE_AGREEMENT_WEIGHT * agreement - (_IMAGE_PIXEL_PENALTY if is_image_pixels else 0)

    return max(best_levels, key=compute_source_score)


def _count_plan_outliers(stages: PipelineStages, plan: Plan, request: ClusteringRequest) -> int:
    """Return the explicit `strays`, or else the number of outliers among the features of `plan`.

    With an explicit `n_clusters`, return 0 unless it exceeds the outlier count, and is within half the outlier count of
    the estimated number of clusters including outliers.
    """
    if request.explicit_settings.strays is not None:
        return request.explicit_settings.strays
    n_outliers = count_outliers(stages.compute_outlier_scores(plan.feature_spec))
    if not n_outliers or not request.n_clusters:
        return n_outliers
    if request.n_clusters <= n_outliers:
        return 0
    estimated_n_clusters = _list_cluster_counts(stages, replace(plan, strays=n_outliers))[0]
    return n_outliers if abs(request.n_clusters - estimated_n_clusters) <= n_outliers / 2 else 0


def _apply_separated_clusters(
    stages: PipelineStages, estimate: CountEstimate, source_plans: Sequence[Plan], request: ClusteringRequest
) -> CountEstimate:
    """Return the counts from `find_separated_clusters`, if it finds more clusters or about the explicit number."""
    dataset = stages.dataset
    centered_plan = next((plan for plan in source_plans if plan.features == "centred" and plan.unit_length), None)
    # In low dimensions every sample has a close neighbor, and a single atypical sample would count as a cluster.
    if centered_plan is None or dataset.n_features < LOW_DIMENSION_THRESHOLD or is_mixed_table(dataset):
        return estimate
    labels = find_separated_clusters(stages, centered_plan.feature_spec)
    if labels is None:
        return estimate
    sizes = np.bincount(labels)
    explicit_outlier_count = request.explicit_settings.strays
    n_outliers = int((sizes == 1).sum()) if explicit_outlier_count is None else explicit_outlier_count
    if request.n_clusters and abs(len(sizes) - request.n_clusters) <= len(sizes) / 10:
        return replace(estimate, n_outliers=n_outliers, separated_labels=labels)
    if not request.n_clusters and len(sizes) > estimate.n_clusters:
        return replace(estimate, n_clusters=len(sizes), n_outliers=n_outliers, separated_labels=labels)
    return estimate
