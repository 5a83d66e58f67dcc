"""Selection of every "auto" setting for point tracks."""

from collections.abc import Sequence

import numpy as np

from fssc.model_selection.choice import PlanSelection
from fssc.model_selection.grid import GridResult, evaluate_grid
from fssc.model_selection.motion.candidates import build_motion_candidates
from fssc.model_selection.motion.costs import compute_epipolar_costs, find_min_coding_cost_index
from fssc.model_selection.motion.motion_count import estimate_motion_counts
from fssc.pipeline.plan import Plan, describe_parameters
from fssc.pipeline.resolve import ClusteringRequest
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features import get_features_title
from fssc.preprocessing.features.preferences import can_sample_motion_hypotheses, should_use_preference_features
from fssc.utils.progress import report_as_single_step

_PARTITIONER_REASONS = {
    "merge": "Cut: merge, which keeps a large background intact and finds the small bodies in front of it.",
    "spectral": "Cut: spectral, as in the paper.",
}
_RIGIDITY_ASSUMPTION = "Tracks are assumed to be points on rigid bodies, a dozen or more on each"


def select_motion_plan(stages: PipelineStages, request: ClusteringRequest, n_jobs: int | None) -> PlanSelection:
    """Estimate the number of motions if needed, and select the candidate Plan whose clusters are most rigid.

    Parameters
    ----------
    stages : PipelineStages
        The point tracks and their cache.
    request : ClusteringRequest
        The explicit settings and the names of those to select.
    n_jobs : int or None
        The number of joblib workers.

    Returns
    -------
    PlanSelection
        The Plan and the reasons for it.
    """
    reasons = []
    alternative_counts: list[int] = []
    if not request.n_clusters:
        n_clusters, *alternative_counts = estimate_motion_counts(stages, request.initial_plan.seed)
        request = request.with_fixed_values(stages.dataset, n_clusters=n_clusters)
        reasons.append(_explain_motion_count(stages, n_clusters))
    candidates = build_motion_candidates(stages, request)
    plan = candidates[0]
    if len(candidates) > 1:
        partitions = _compute_partitions(stages, candidates, n_jobs)
        plan = candidates[_find_best_partition_index(stages, candidates, partitions)]

    if "features" in request.auto_keys:
        title = get_features_title(plan.features, "trajectories").lower()
        reasons.append(f"Features: {title}, since {_explain_feature_selection(stages)}.")
    if "cut" in request.auto_keys:
        reasons.append(_PARTITIONER_REASONS[plan.cut])
    if len(candidates) > len({candidate.features for candidate in candidates}):
        reasons.append(f"{describe_parameters(plan)}: {_explain_parameter_selection(len(candidates))}")
    if not reasons:
        reasons = _describe_missing_point_handling(stages, plan)
    return PlanSelection(plan, tuple(reasons), tuple(alternative_counts))


def select_best_motion_grid_result(stages: PipelineStages, results: Sequence[GridResult]) -> tuple[GridResult, str]:
    """Return the result with the lowest epipolar cost (coding cost for RSIM on coordinates), and the reason text."""
    plans = [result.plan for result in results]
    best_index = _find_best_partition_index(stages, plans, [result.labels for result in results])
    return results[best_index], _explain_parameter_selection(len(results))


def _compute_partitions(stages: PipelineStages, plans: list[Plan], n_jobs: int | None) -> list[np.ndarray]:
    import joblib

    if joblib.effective_n_jobs(n_jobs) > 1:
        return [result.labels for result in evaluate_grid(stages, plans, n_jobs)]
    partitions = []
    for index, plan in enumerate(plans):
        with report_as_single_step("Trying settings", index / len(plans)):
            partitions.append(stages.compute_labels(plan))
    return partitions


def _find_best_partition_index(stages: PipelineStages, plans: list[Plan], partitions: list[np.ndarray]) -> int:
    # RSIM and the coding cost both assume an affine camera, and that cost discriminates better between RSIM's ranks.
    if all(plan.method.name == "rsim" and plan.features == "pixels" for plan in plans):
        return find_min_coding_cost_index(stages.compute_features(plans[0].feature_spec).value, partitions)
    return int(compute_epipolar_costs(stages.dataset.tracks, partitions).argmin())


def _describe_missing_point_handling(stages: PipelineStages, plan: Plan) -> list[str]:
    """Return a reason that names the features used, or [] unless preferences are the default for the tracks and method.

    The reason is needed because an explicit tau or k alone changes the features to coordinates.
    """
    if not plan.method.defaults_to_preference_features or not should_use_preference_features(stages.dataset):
        return []
    if plan.features == "preferences":
        return [f"These tracks have gaps, so they were compared by their preferences, with the {plan.cut} cut."]
    return [
        f"These tracks were compared by their coordinates, with missing points imputed, and the {plan.cut} cut. "
        "Preference features with the merge cut usually suit tracks with gaps better."
    ]


def _explain_parameter_selection(n_candidates: int) -> str:
    return f"of {n_candidates} settings tried, this one's clusters move most like rigid bodies."


def _explain_motion_count(stages: PipelineStages, n_clusters: int) -> str:
    if not can_sample_motion_hypotheses(stages.dataset.tracks):
        return (
            f"Clusters: {n_clusters}, which is an unreliable estimate. {_RIGIDITY_ASSUMPTION}, "
            "and these tracks are too few or too fragmented to count the motions."
        )
    if n_clusters > 1:
        return f"Clusters: {n_clusters}, since that many groups of tracks move independently of each other."
    return (
        f"Clusters: 1, since no group of tracks moves independently of the rest. {_RIGIDITY_ASSUMPTION}, "
        "so a body with one track, or with none, is not detected."
    )


def _explain_feature_selection(stages: PipelineStages) -> str:
    if should_use_preference_features(stages.dataset):
        return "the tracks have gaps, and comparing them by the motion hypotheses that fit them needs no imputation"
    if can_sample_motion_hypotheses(stages.dataset.tracks):
        return "both kinds of features were tried, and these give clusters that move at least as much like rigid bodies"
    return "the tracks are too few, or too fragmented, for preference features"
