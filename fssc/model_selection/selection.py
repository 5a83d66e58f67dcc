"""The entry points of automatic selection, which replaces every "auto" setting with a value and gives the reasons."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.model_selection.choice import PlanSelection
from fssc.model_selection.cluster_count import explain_cluster_count, rank_consensus_levels, select_cluster_counts
from fssc.model_selection.consensus import compute_ari
from fssc.model_selection.grid import GridResult, build_auto_parameter_grid, compute_grid_agreement, evaluate_grid
from fssc.model_selection.motion.motion_count import estimate_motion_counts
from fssc.model_selection.motion.selection import select_best_motion_grid_result, select_motion_plan
from fssc.model_selection.pipeline_selection import select_pipeline
from fssc.model_selection.pretrained_selection import select_plan_with_pretrained_fallback
from fssc.model_selection.subsampling import draw_subsample
from fssc.pipeline.plan import describe_parameters
from fssc.pipeline.resolve import ClusteringRequest
from fssc.pipeline.stages import PipelineStages
from fssc.settings import AUTO, PARAMETER_NAMES

# Agreement alone follows the majority of the grid even when it is wrong. The eigengap can outweigh it by this much.
_EIGENGAP_WEIGHT = 0.1
# Ranks a graph with more connected components than clusters below all others.
_EXCESS_COMPONENTS_PENALTY = 10
# Scores this close to the best are tied, and the middle one of the tied grid points is selected.
_TIE_TOLERANCE = 1e-3
# Classes inferred from directory names or a column set `n_clusters` only if the clusters have this ARI with them.
MIN_INFERRED_CLASS_ARI = 0.5


def select_plan(
    stages: PipelineStages,
    request: ClusteringRequest,
    n_jobs: int | None = None,
    *,
    inference_timeout_seconds: float = math.inf,
) -> PlanSelection:
    """Select a value for every "auto" setting of `request`.

    Parameters
    ----------
    stages : PipelineStages
        The data and its cache. It does not hold the true labels, so they cannot affect the selection.
    request : ClusteringRequest
        The explicit settings and the names of those to select.
    n_jobs : int, optional
        The number of joblib workers for parameter grids.
    inference_timeout_seconds : float, default=inf
        With ``features="auto"``, skip pretrained features if the estimated inference time exceeds this.

    Returns
    -------
    PlanSelection
        The Plan and the reasons for it.
    """

    def select_cached_plan(request: ClusteringRequest) -> PlanSelection:
        if stages.dataset.kind == "trajectories":
            return stages.get_or_compute(("selection", request), lambda: select_motion_plan(stages, request, n_jobs))
        if "method" in request.auto_keys:
            return stages.get_or_compute(("selection", request), lambda: select_pipeline(stages, request))
        return stages.get_or_compute(
            ("selection", request, inference_timeout_seconds if "features" in request.auto_keys else None),
            lambda: _select_plan_for_named_method(stages, request, n_jobs, inference_timeout_seconds),
        )

    return select_plan_with_pretrained_fallback(stages, request, select_cached_plan, inference_timeout_seconds)


def select_plan_with_inferred_classes(
    dataset: Dataset,
    stages: PipelineStages,
    request: ClusteringRequest,
    n_jobs: int | None = None,
    *,
    inference_timeout_seconds: float = math.inf,
) -> PlanSelection:
    """Call `select_plan`, and adopt the number of inferred classes if their ARI with the clusters is at least 0.5.

    Parameters
    ----------
    dataset : Dataset
        The data, with any classes that were inferred from directory names or a column.
    stages, request, n_jobs, inference_timeout_seconds
        As for `select_plan`.

    Returns
    -------
    PlanSelection
        The Plan and the reasons for it.
    """
    selection = select_plan(stages, request, n_jobs, inference_timeout_seconds=inference_timeout_seconds)
    n_classes = dataset.n_classes
    if not request.can_use_inferred_class_count or dataset.labels is None or selection.plan.n_clusters == n_classes:
        return selection
    class_description = f"the {n_classes:,} classes that were inferred from {dataset.guessed_from}"
    if compute_ari(dataset.labels, stages.compute_labels(selection.plan)) < MIN_INFERRED_CLASS_ARI:
        return replace(selection, reasons=(*selection.reasons, f"The clusters do not agree with {class_description}."))

    fixed_request = request.with_fixed_values(dataset, n_clusters=n_classes)
    fixed_selection = select_plan(stages, fixed_request, n_jobs, inference_timeout_seconds=inference_timeout_seconds)
    reason = (
        f"Clusters: {n_classes:,}, since the clusters found with an estimated count agree with {class_description}."
    )
    return PlanSelection(
        fixed_selection.plan,
        reasons=(*fixed_selection.reasons, reason),
        alternative_cluster_counts=(selection.plan.n_clusters,),
        skipped_inference_cost=fixed_selection.skipped_inference_cost or selection.skipped_inference_cost,
        model_unavailable_reason=fixed_selection.model_unavailable_reason or selection.model_unavailable_reason,
        candidates=fixed_selection.candidates,
    )


def _select_plan_for_named_method(
    stages: PipelineStages, request: ClusteringRequest, n_jobs: int | None, inference_timeout_seconds: float
) -> PlanSelection:
    selection = select_non_parameter_settings(stages, request, inference_timeout_seconds=inference_timeout_seconds)
    if request.auto_keys.isdisjoint(selection.plan.parameters):
        return selection
    grid = build_auto_parameter_grid(stages, selection.plan, request.auto_keys)
    best_result, reason = select_best_grid_result(stages, list(evaluate_grid(stages, grid, n_jobs)))
    reasons = (*selection.reasons, f"{describe_parameters(best_result.plan)}: {reason}")
    return replace(selection, plan=best_result.plan, reasons=reasons)


def select_non_parameter_settings(
    stages: PipelineStages, request: ClusteringRequest, *, inference_timeout_seconds: float = math.inf
) -> PlanSelection:
    """Select those of `features`, `cut` and `n_clusters` that are "auto" in a request with a named method."""
    dataset = stages.dataset
    reasons = []
    auto_names = [name for name in ("features", "cut") if name in request.auto_keys]
    if auto_names:
        overrides = {"method": AUTO, **dict.fromkeys((*PARAMETER_NAMES, "params"))}
        overrides["preprocessing"] = request.initial_plan.preprocessing or "none"
        if "features" not in auto_names:
            overrides |= {"dims": request.initial_plan.dims, "unit_length": request.initial_plan.unit_length}
        auto_request = request.with_fixed_values(dataset, **overrides)
        auto_plan = select_plan(stages, auto_request, inference_timeout_seconds=inference_timeout_seconds).plan
        selected_values = {name: getattr(auto_plan, name) for name in (*auto_names, "dims")}
        request = request.with_fixed_values(dataset, **selected_values)
        reasons += [f"{name.capitalize()}: {selected_values[name]}, as `method=auto` chooses." for name in auto_names]

    plan = request.initial_plan
    if request.n_clusters:
        return PlanSelection(plan, tuple(reasons))
    # A failing method raises again in the fit. Until then it gets an estimate, which other methods can be compared at.
    with suppress(FsscError):
        if "n_clusters" not in plan.method.option_names and not stages.bind_output_kind(plan).method.uses_n_clusters:
            reasons.append(f"{plan.method.title} finds the number of clusters.")
            return PlanSelection(stages.finalize_plan(plan), tuple(reasons))
    if dataset.kind == "trajectories":
        return PlanSelection(replace(plan, n_clusters=estimate_motion_counts(stages, plan.seed)[0]), tuple(reasons))
    subsample = draw_subsample(stages, plan)
    levels = rank_consensus_levels(subsample.stages, plan)
    subsample_counts = select_cluster_counts(levels, len(stages.select_outliers(plan.partition_spec)))
    n_clusters, *alternative_counts = map(subsample.to_full_cluster_count, subsample_counts)
    reasons.append(explain_cluster_count(levels, n_clusters))
    return PlanSelection(replace(plan, n_clusters=n_clusters), tuple(reasons), tuple(alternative_counts))


def select_best_grid_result(stages: PipelineStages, results: Sequence[GridResult]) -> tuple[GridResult, str]:
    """Return the grid point with the highest agreement plus weighted eigengap, and the reason for the user.

    Results with `has_excess_components` or a single cluster rank last. Point tracks use
    `select_best_motion_grid_result` instead.
    """
    if stages.dataset.kind == "trajectories":
        return select_best_motion_grid_result(stages, results)
    agreements = compute_grid_agreement(results)
    scores = agreements + _EIGENGAP_WEIGHT * np.array([result.eigengap for result in results])
    scores -= _EXCESS_COMPONENTS_PENALTY * np.array(
        [result.has_excess_components or not result.labels.any() for result in results]
    )
    tied_indices = np.flatnonzero(scores >= scores.max() - _TIE_TOLERANCE)
    best_index = int(tied_indices[len(tied_indices) // 2])
    reason = f"of {len(results)} settings tried, it agrees well with the others ({agreements[best_index]:.0%})"
    if results[best_index].plan.method.has_graph or results[best_index].eigengap:
        reason += ", and its graph has the clearest eigengap at this number of clusters"
    return results[best_index], f"{reason}."
