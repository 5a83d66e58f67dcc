"""Stability of a partition: its agreement with the partitions of other graphs built from the same features.

The comparison graphs choose their own number of clusters, so that split and merged classes are detected.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from fssc.diagnostics.null_model import exceeds_null_model_score, has_coherent_motion
from fssc.errors import FsscError
from fssc.metrics import compute_contingency_table
from fssc.model_selection.candidates import (
    build_candidate_plan,
    describe_candidate,
    get_candidate_rounds,
    is_candidate_applicable,
)
from fssc.model_selection.cluster_count import ConsensusLevel, rank_consensus_levels
from fssc.model_selection.consensus import build_leiden_ensemble, compute_ari, compute_mean_ari
from fssc.model_selection.separated_clusters import find_separated_clusters
from fssc.model_selection.subsampling import draw_subsample
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import compute_parameter_lookup_keys, resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.settings import AUTO, Settings
from fssc.solvers.fssc import K_PARAMETER, METHOD, TAU_PARAMETER

_MIN_STABLE_SCORE = 0.85
_MIN_FAIRLY_STABLE_SCORE = 0.6
# The reference level maximizes its consensus score plus this weight times its ARI with the partition.
_AGREEMENT_WEIGHT = 0.5
# A level reproduces the partition if its graphs have this mean ARI with it.
_MIN_REPRODUCING_ARI = 0.9
# The weight of a level falls by a factor of e for each such deficit in consensus score.
_SCORE_TEMPERATURE = 0.1
# Levels that are coarser than the reference level by this factor or more contain its clusters, and are ignored.
_MAX_RESOLUTION_RATIO = 1.5
# Divided by sqrt(n_samples), the ARI that graphs of the same samples reach by chance.
_CHANCE_SCALE = 1.5
# A cluster whose mean precision or recall is lower counts as undersegmented or oversegmented.
_MIN_OVERLAP = 0.75
# All graphs of fewer samples have nearly the same edges, so their agreement is uninformative.
_MIN_SAMPLES = 20
# Structure on other features confirms a partition that has this ARI with it.
_MIN_CONFIRMING_ARI = 0.5


@dataclass(frozen=True)
class Stability:
    """The agreement between a partition and those of the comparison graphs. All scores are in [0, 1].

    Attributes
    ----------
    overall : float
        The mean adjusted Rand index with the comparison partitions, weighted over the plausible cluster counts and
        corrected for the agreement expected by chance.
    clusters : ndarray of shape (n_clusters,)
        The mean of `sample_scores` in each cluster.
    sample_scores : ndarray of shape (n_samples,)
        The mean Jaccard index between the sample's cluster and its cluster in each comparison partition.
    undersegmented_clusters : tuple of int
        The clusters that the comparison partitions divide.
    oversegmented_clusters : tuple of int
        The clusters that the comparison partitions merge into larger ones.
    has_structure : bool
        False if a null model forms clusters about as well as the data does, and no other features confirm the clusters.
    undefined_reason : str
        "one cluster" or "too few samples" if stability is undefined, in which case `overall` is 0; otherwise "".
    structured_alternative : str
        If `has_structure` is False, a candidate of automatic selection that does find structure, or "" if none does.
    """

    overall: float
    clusters: np.ndarray = field(repr=False)
    sample_scores: np.ndarray = field(repr=False)
    undersegmented_clusters: tuple[int, ...]
    oversegmented_clusters: tuple[int, ...]
    has_structure: bool
    undefined_reason: str = ""
    structured_alternative: str = ""

    @property
    def verdict(self) -> str:
        """One of "stable", "fairly stable", "unstable", "no clear structure" and "not judged: <reason>"."""
        if self.undefined_reason:
            return f"not judged: {self.undefined_reason}"
        if not self.has_structure:
            return "unstable" if self.structured_alternative else "no clear structure"
        if self.overall >= _MIN_STABLE_SCORE:
            return "stable"
        return "fairly stable" if self.overall >= _MIN_FAIRLY_STABLE_SCORE else "unstable"


def compute_stability(stages: PipelineStages, plan: Plan, labels: np.ndarray) -> Stability:
    """Compare a partition with those of other graphs, and test the data against null models.

    Parameters
    ----------
    stages : PipelineStages
        The cached stages of the dataset.
    plan : Plan
        The resolved settings that produced `labels`.
    labels : ndarray of shape (n_samples,)
        The cluster labels.

    Returns
    -------
    Stability
    """
    if stages.dataset.kind == "trajectories":
        stability = _compute_trajectory_stability(stages, plan, labels)
    else:
        stability = _compute_consensus_stability(stages, plan, labels)
        if not stability.has_structure and stages.dataset.n_samples >= _MIN_SAMPLES:
            stability = _adjust_for_other_candidates(stages, plan, labels, stability)
    if labels.max() <= len(stages.select_outliers(plan.partition_spec)):
        return replace(stability, overall=0.0, undefined_reason="one cluster" if stability.has_structure else "")
    if stages.deduplicate_samples(plan.join_copies)[0].dataset.n_samples < _MIN_SAMPLES:
        return replace(
            stability,
            overall=0.0,
            undersegmented_clusters=(),
            oversegmented_clusters=(),
            undefined_reason="too few samples",
        )
    if stages.dataset.traits.is_tabular and (stability.oversegmented_clusters or stability.verdict != "stable"):
        return _adjust_for_separated_clusters(stages, plan, labels, stability)
    return stability


def _adjust_for_separated_clusters(
    stages: PipelineStages, plan: Plan, labels: np.ndarray, stability: Stability
) -> Stability:
    """Return `stability` corrected by the partition from `find_separated_clusters`, if there is one.

    A cluster stays oversegmented only if that partition also merges it with another, since a top-k graph must connect a
    small cluster to other clusters. `overall` is raised to at least the ARI with that partition.
    """
    subsample = draw_subsample(stages, plan)
    separated_labels = subsample.stages.get_or_compute(
        ("separated_labels", plan.feature_spec), lambda: find_separated_clusters(subsample.stages, plan.feature_spec)
    )
    if separated_labels is None:
        return stability
    subsample_labels = labels[subsample.sample_indices]
    oversegmented_clusters = tuple(
        cluster
        for cluster in stability.oversegmented_clusters
        if (subsample_labels[np.isin(separated_labels, separated_labels[subsample_labels == cluster])] != cluster).any()
    )
    overall = max(stability.overall, compute_ari(subsample_labels, separated_labels))
    return replace(stability, oversegmented_clusters=oversegmented_clusters, overall=overall)


def _compute_consensus_stability(stages: PipelineStages, plan: Plan, labels: np.ndarray) -> Stability:
    """Return the stability of `labels` relative to the consensus levels of a subsample."""
    subsample = draw_subsample(stages, plan)
    indices = subsample.sample_indices
    levels = rank_consensus_levels(subsample.stages, plan)
    if not levels:
        return _compare_partitions(labels, indices, [np.zeros(len(indices), dtype=int)], has_structure=False)
    reference_level = _select_reference_level(labels[indices], levels)
    stability = _compare_partitions(labels, indices, list(reference_level.partitions), _has_structure(stages, plan))
    return replace(
        stability,
        sample_scores=stability.sample_scores[stages.compute_representative_indices(plan.join_copies)],
        overall=_compute_weighted_agreement(labels[indices], reference_level, levels),
    )


def _select_reference_level(labels: np.ndarray, levels: list[ConsensusLevel]) -> ConsensusLevel:
    """Return the level that maximizes its consensus score plus `_AGREEMENT_WEIGHT` times its ARI with `labels`.

    If several finer levels reproduce `labels`, return the second coarsest of those instead. The clusters then form a
    hierarchy, whose coarse level has the higher score although the fine level is stable too.
    """
    levels = [level for level in levels if level.score + _AGREEMENT_WEIGHT > levels[0].score]
    best_level = max(
        levels, key=lambda level: level.score + _AGREEMENT_WEIGHT * compute_mean_ari(labels, level.partitions[:2])
    )
    reproducing_levels = [
        level
        for level in sorted(levels, key=lambda level: level.resolution)
        if level.n_clusters == labels.max() + 1 > best_level.n_clusters
        and compute_mean_ari(labels, level.partitions) >= _MIN_REPRODUCING_ARI
    ]
    return reproducing_levels[1] if len(reproducing_levels) > 1 else best_level


def _has_structure(stages: PipelineStages, plan: Plan) -> bool:
    """Return whether the best consensus level on the features of `plan` exceeds that of the null models."""
    subsample_stages = draw_subsample(stages, plan).stages
    levels = rank_consensus_levels(subsample_stages, plan)
    if not levels:
        return False
    ensemble = build_leiden_ensemble(subsample_stages, plan, is_n_clusters_known=False)
    return subsample_stages.get_or_compute(
        ("has_structure", ensemble[0].partition_spec),
        lambda: exceeds_null_model_score(subsample_stages, plan, levels[0]),
    )


def _adjust_for_other_candidates(
    stages: PipelineStages, plan: Plan, labels: np.ndarray, stability: Stability
) -> Stability:
    """Return `stability`, which has no structure, corrected by the candidates of automatic selection that have.

    If the consensus of one of them agrees with `labels`, those have structure too. Otherwise the first is the
    alternative.
    """
    alternatives = stages.get_or_compute(
        ("structured candidates", plan.seed), lambda: _list_structured_candidates(stages, plan.seed)
    )
    for alternative in alternatives:
        subsample = draw_subsample(stages, alternative)
        partitions = rank_consensus_levels(subsample.stages, alternative)[0].partitions
        if compute_mean_ari(labels[subsample.sample_indices], partitions) >= _MIN_CONFIRMING_ARI:
            return replace(stability, has_structure=True)
    if not alternatives:
        return stability
    return replace(stability, structured_alternative=describe_candidate(alternatives[0], stages.dataset))


def _list_structured_candidates(stages: PipelineStages, seed: int) -> list[Plan]:
    """Return the declared candidates whose features have structure. The pretrained network is not run."""
    dataset = stages.dataset
    request = resolve_settings(dataset, Settings(AUTO, AUTO, seed=seed))
    plans = []
    for candidate in chain.from_iterable(get_candidate_rounds(dataset, request)):
        # The other candidates repeat the features of these, with another graph or partitioner.
        if candidate.estimates_count and is_candidate_applicable(candidate, stages, request):
            plan = build_candidate_plan(candidate, dataset, request)
            with suppress(FsscError):  # Such as all-zero features.
                if _has_structure(stages, plan):
                    plans.append(plan)
    return plans


def _compute_weighted_agreement(
    labels: np.ndarray, reference_level: ConsensusLevel, levels: list[ConsensusLevel]
) -> float:
    """Return the chance-corrected mean ARI with `levels`, weighted by exp(-score deficit / temperature)."""
    levels = [level for level in levels if level.resolution > reference_level.resolution / _MAX_RESOLUTION_RATIO]
    weights = np.exp(np.minimum([level.score - reference_level.score for level in levels], 0) / _SCORE_TEMPERATURE)
    agreement = np.average([compute_mean_ari(labels, level.partitions) for level in levels], weights=weights)
    chance_agreement = min(_CHANCE_SCALE / np.sqrt(len(labels)), 0.5)
    return float(np.clip((agreement - chance_agreement) / (1 - chance_agreement), 0, 1))


def _compute_trajectory_stability(stages: PipelineStages, plan: Plan, labels: np.ndarray) -> Stability:
    """Compare `labels` with FSSC at three (tau, k) pairs. `n_clusters` is fixed, as any rigid body is divisible."""
    has_structure = stages.get_or_compute("coherent_motion", lambda: has_coherent_motion(stages.dataset.tracks))
    lookup_keys = compute_parameter_lookup_keys(stages.dataset, plan.features)
    tau_values = TAU_PARAMETER.get_grid(lookup_keys)[1:4]
    k_values = K_PARAMETER.get_grid(lookup_keys)[:3]
    partitions = [
        stages.compute_labels(plan.with_method(METHOD, tau=tau, k=k))
        for tau, k in zip(tau_values, k_values[::-1], strict=True)
    ]
    return _compare_partitions(labels, np.arange(len(labels)), partitions, has_structure)


def _compare_partitions(
    labels: np.ndarray, sample_indices: np.ndarray, partitions: list[np.ndarray], has_structure: bool
) -> Stability:
    """Return the stability of `labels` relative to `partitions`, which label only `sample_indices`.

    Each sample outside `sample_indices` gets the mean score of its cluster.
    """
    subsample_labels = labels[sample_indices]
    n_clusters = labels.max() + 1
    precision_sums, recall_sums, jaccard_sums = np.zeros((3, len(subsample_labels)))
    for partition in partitions:
        table = compute_contingency_table(subsample_labels, partition)
        intersection_sizes = table[subsample_labels, partition]
        cluster_sizes = table.sum(axis=1)[subsample_labels]
        reference_sizes = table.sum(axis=0)[partition]
        precision_sums += intersection_sizes / cluster_sizes
        recall_sums += intersection_sizes / reference_sizes
        jaccard_sums += intersection_sizes / (cluster_sizes + reference_sizes - intersection_sizes)
    member_counts = np.bincount(subsample_labels, minlength=n_clusters)

    def compute_cluster_means(sums: np.ndarray) -> np.ndarray:
        return np.bincount(subsample_labels, sums, n_clusters) / np.maximum(member_counts, 1) / len(partitions)

    cluster_scores = compute_cluster_means(jaccard_sums)
    precision = compute_cluster_means(precision_sums)
    recall = compute_cluster_means(recall_sums)
    sample_scores = cluster_scores[labels]
    sample_scores[sample_indices] = jaccard_sums / len(partitions)
    undersegmented = np.flatnonzero((precision < _MIN_OVERLAP) & (precision <= recall) & (member_counts > 0))
    oversegmented = np.flatnonzero((recall < _MIN_OVERLAP) & (recall < precision))
    return Stability(
        overall=max(compute_mean_ari(subsample_labels, partitions), 0.0),
        clusters=cluster_scores,
        sample_scores=sample_scores,
        undersegmented_clusters=tuple(undersegmented.tolist()),
        oversegmented_clusters=tuple(oversegmented.tolist()),
        has_structure=has_structure,
    )
