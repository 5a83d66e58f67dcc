"""Estimation of the number of motions, from the costs of merging an oversegmentation of the tracks."""

import numpy as np

from fssc.model_selection.motion.candidates import PREFERENCE_TAU_K_PAIRS, restrict_request_to_features
from fssc.motion.articulation import estimate_background_mask, is_articulated_pair
from fssc.motion.rigidity import Correspondences
from fssc.motion.tracks import compute_canonical_track_order, subsample_evenly
from fssc.partitioning.motion_merging import DISTINCT_MOTION_COST, MergeStep, compute_oversegmentation, iter_merge_steps
from fssc.partitioning.spectral.embedding import compute_laplacian_spectrum
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features.preferences import can_sample_motion_hypotheses
from fssc.settings import AUTO, Settings
from fssc.utils.progress import report_as_single_step

_MAX_TRACKS = 3000
_MIN_CLUSTER_SIZE = 4
_MAX_MOTIONS = 10
_N_RETURNED_COUNTS = 3
# The oversegmentation is computed as for this many motions, which gives enough segments to count `_MAX_MOTIONS`.
_OVERSEGMENTATION_N_MOTIONS = 4
# A merge up to this cost clearly joins parts of one motion. It is the threshold for the merge into a single cluster.
_SAME_MOTION_COST = DISTINCT_MOTION_COST / 2
# Near the threshold, this favors the count at which the merge cost increases sharply.
_COST_INCREASE_WEIGHT = 0.2
_EIGENGAP_TAU_K_PAIRS = ((10, 8), (30, 12), (100, 20))


def estimate_motion_counts(stages: PipelineStages, seed: int) -> tuple[int, ...]:
    """Estimate the number of motions. The result depends only on the tracks and the seed, not on the method.

    Parameters
    ----------
    stages : PipelineStages
        The point tracks and their cache.
    seed : int
        The seed for motion hypotheses and the oversegmentation.

    Returns
    -------
    tuple of int
        Up to three counts from 1 to 10, best first.
    """
    return stages.get_or_compute(("motion counts", seed), lambda: _rank_motion_counts(stages, seed))


def _rank_motion_counts(stages: PipelineStages, seed: int) -> tuple[int, ...]:
    dataset = stages.dataset
    if dataset.n_samples < 3:
        return (1,)
    if dataset.n_samples > _MAX_TRACKS:
        track_indices = subsample_evenly(compute_canonical_track_order(dataset.tracks), _MAX_TRACKS)
        stages = PipelineStages(dataset.take(track_indices))
    if can_sample_motion_hypotheses(stages.dataset.tracks):
        counts = (np.argsort(_compute_count_penalties(stages, seed), kind="stable") + 1).tolist()
    else:
        counts = _rank_counts_by_eigengap(stages)
    return tuple(counts[:_N_RETURNED_COUNTS])


def _compute_count_penalties(stages: PipelineStages, seed: int) -> np.ndarray:
    """Return a penalty for each count from 1 to `_MAX_MOTIONS`.

    A count's penalty sums the log ratios by which the merges performed exceed the cost threshold and the remaining
    merges fall below the threshold, minus the weighted increase in log cost at the next merge.
    """
    auto_request = resolve_settings(stages.dataset, Settings(method=AUTO, seed=seed))
    matches = Correspondences.from_tracks(stages.dataset.tracks)
    costs_by_graph = []
    for index, (tau, k) in enumerate(PREFERENCE_TAU_K_PAIRS):
        with report_as_single_step("Counting the motions", index / len(PREFERENCE_TAU_K_PAIRS)):
            plan = restrict_request_to_features(stages, auto_request, "preferences", tau=tau, k=k).initial_plan
            graph = stages.build_graph(plan.partition_spec)
            segments = compute_oversegmentation(graph, _OVERSEGMENTATION_N_MOTIONS, seed)
            merge_costs = [_compute_adjusted_merge_cost(step, matches) for step in iter_merge_steps(graph, segments)]
        # Entry i is the highest cost among the merges that lead to i + 1 clusters.
        costs_by_graph.append(np.r_[np.maximum.accumulate(merge_costs)[::-1], np.ones(_MAX_MOTIONS)][:_MAX_MOTIONS])
    log_ratios = np.median(np.log(np.array(costs_by_graph) / DISTINCT_MOTION_COST), axis=0)
    cost_increases = np.r_[0, -np.diff(log_ratios)]
    log_ratios[0] += np.log(DISTINCT_MOTION_COST / _SAME_MOTION_COST)
    penalties = [
        log_ratios[index:].clip(min=0).sum() - log_ratios[:index].clip(max=0).sum() for index in range(_MAX_MOTIONS)
    ]
    return np.array(penalties) - _COST_INCREASE_WEIGHT * cost_increases


def _compute_adjusted_merge_cost(step: MergeStep, matches: Correspondences) -> float:
    """Return `step.cost`, capped at `_SAME_MOTION_COST` if the merged clusters are parts of one articulated body."""
    if step.cost <= _SAME_MOTION_COST:
        return step.cost
    first_mask, second_mask = step.merged_masks
    is_background = estimate_background_mask(matches, step.labels)
    if not is_background[first_mask].any() and is_articulated_pair(matches, first_mask, second_mask, is_background):
        return _SAME_MOTION_COST
    return step.cost


def _rank_counts_by_eigengap(stages: PipelineStages) -> list[int]:
    """Rank the counts from 2 upward. With j motions, the coordinate graphs have j Laplacian eigenvalues near 0."""
    max_count = min(max(stages.dataset.n_samples // _MIN_CLUSTER_SIZE, 2), _MAX_MOTIONS)
    gap_sums = np.zeros(max_count)
    for index, (tau, k) in enumerate(_EIGENGAP_TAU_K_PAIRS):
        with report_as_single_step("Counting the motions", index / len(_EIGENGAP_TAU_K_PAIRS)):
            plan = resolve_settings(stages.dataset, Settings(features="pixels", tau=tau, k=k)).initial_plan
            affinity = stages.compute_affinity(plan).value
        eigenvalues = compute_laplacian_spectrum(affinity)[: max_count + 1]
        gap_sums += np.diff(eigenvalues) / (eigenvalues[1:] + 1e-3)
    # Any motion can be subdivided further, so later gaps have less weight.
    scores = gap_sums / np.sqrt(np.arange(1, max_count + 1))
    return (np.argsort(-scores[1:], kind="stable") + 2).tolist()
