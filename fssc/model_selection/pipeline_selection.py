"""`method="auto"` for images, vectors and affinity matrices: fit the declared candidates, and keep the best score."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.model_selection.candidates import (
    apply_cluster_count,
    build_candidate_plan,
    describe_candidate,
    get_candidate_rounds,
    is_candidate_applicable,
)
from fssc.model_selection.choice import CandidateScore, PlanSelection
from fssc.model_selection.consensus import compute_ari
from fssc.model_selection.count_estimation import CountEstimate, estimate_counts, explain_count_estimate
from fssc.model_selection.criterion import (
    HIGH_STABILITY,
    CandidateFit,
    CriterionTerms,
    CriterionWeights,
    compute_criterion_terms,
    fit_candidate,
    is_reproducible,
)
from fssc.model_selection.subsampling import Subsample, draw_subsample
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import ClusteringRequest, rescale_tau
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features.vectors import LOW_DIMENSION_THRESHOLD
from fssc.settings import AUTO
from fssc.utils.progress import report_as_single_step

_MIN_CONCLUSIVE_CLUSTERS = 10
# exp(entropy of the cluster sizes) / n_clusters is 1 for equal sizes, and about 0.8 for sizes that decay to a tenth.
_MIN_EFFECTIVE_CLUSTER_FRACTION = 0.88
# Stability counts less for images, whose subsets share features that were fitted on all samples.
_IMAGE_WEIGHTS = CriterionWeights(agreement=4.0, separation=5.0, isolation=7.0)
# A small cluster of images is usually a rare class.
_IMAGE_BALANCE_EXPONENT = 0.25
# If even the tree cut finds stable clusters of similar size, unequal sizes indicate misassigned images.
_CONCLUSIVE_IMAGE_BALANCE_EXPONENT = 4.0
# Scores that are equal to this many decimals are tied, so that rounding error does not decide.
_SCORE_DECIMALS = 6


@dataclass(frozen=True)
class _Evaluation:
    """The `fits` of the candidates at the counts of `estimate`."""

    fits: Sequence[CandidateFit]
    estimate: CountEstimate

    @property
    def n_inlier_clusters(self) -> int:
        return self.estimate.n_clusters - self.estimate.n_outliers

    @property
    def has_similar_sizes(self) -> bool:
        """Whether every fit has clusters of similar size."""
        effective_count = self.n_inlier_clusters ** min(fit.balance for fit in self.fits)
        return effective_count >= _MIN_EFFECTIVE_CLUSTER_FRACTION * self.n_inlier_clusters

    @property
    def is_conclusive(self) -> bool:
        """Whether one fit has `HIGH_STABILITY`, and all have at least 10 clusters of similar size.

        With fewer clusters a wrong partition is often stable, and the learned metric absorbs clusters that are small.
        """
        return (
            self.n_inlier_clusters >= _MIN_CONCLUSIVE_CLUSTERS
            and max(fit.stability for fit in self.fits) >= HIGH_STABILITY
            and self.has_similar_sizes
        )


def select_pipeline(stages: PipelineStages, request: ClusteringRequest) -> PlanSelection:
    """Select the method and every other "auto" setting, on the samples that `draw_subsample` returns.

    Parameters
    ----------
    stages : PipelineStages
        The full data and its cache.
    request : ClusteringRequest
        A request with ``method="auto"``.

    Returns
    -------
    PlanSelection
        The Plan for the full data, the reasons for it, and the scores of all evaluated candidates.
    """
    dataset = stages.dataset
    n_unique = stages.deduplicate_samples(request.initial_plan.join_copies)[0].dataset.n_samples
    if request.n_clusters and request.n_clusters >= n_unique:
        request = request.with_fixed_values(dataset, join_copies=False)
        n_unique = dataset.n_samples
    subsample = draw_subsample(stages, request.initial_plan, request.n_clusters)
    subsample_size = len(subsample.sample_indices)
    subsample_request = request
    if subsample_size < n_unique or dataset.traits.is_precomputed:
        n_clusters = subsample.to_subsample_cluster_count(request.n_clusters) if request.n_clusters else AUTO
        subsample_request = request.with_fixed_values(
            dataset, strays=request.initial_plan.strays, n_clusters=n_clusters
        )

    has_complete_clusters = subsample_size == n_unique or subsample.cluster_count_ratio != 1
    evaluation = _evaluate_rounds(subsample.stages, subsample_request, has_complete_clusters)
    estimate = evaluation.estimate
    if estimate.separated_labels is not None and not request.n_clusters:
        # There can be hundreds of such clusters, which need more principal components than an unknown count gets.
        counted_request = subsample_request.with_fixed_values(
            dataset, n_clusters=estimate.n_clusters, strays=estimate.n_outliers
        )
        evaluation = _evaluate_rounds(subsample.stages, counted_request, has_complete_clusters=False)
    ranking = _rank_fits(subsample.stages, evaluation, estimate.separated_labels, bool(request.n_clusters))
    candidates = []
    for rank, (plan, score, terms) in enumerate(ranking):
        full_plan = _extend_plan_to_all_samples(plan, dataset, request, subsample, n_unique)
        title = describe_candidate(full_plan, dataset)
        candidates.append(CandidateScore(title, full_plan, score, asdict(terms), is_selected=rank == 0))
    plan = candidates[0].plan

    reasons = [_explain_ranking(candidates)]
    alternative_counts: tuple[int, ...] = ()
    if not request.n_clusters:
        count_reason, alternative_counts = explain_count_estimate(subsample, estimate)
        reasons.append(count_reason)
    reasons += _iter_sample_reasons(plan, dataset, request, subsample, n_unique)
    return PlanSelection(plan, tuple(reasons), alternative_counts, candidates=tuple(candidates))


def _evaluate_rounds(stages: PipelineStages, request: ClusteringRequest, has_complete_clusters: bool) -> _Evaluation:
    """Add one round of candidates at a time, until a round is conclusive."""
    dataset = stages.dataset
    plans: list[Plan] = []
    source_plans: list[Plan] = []
    errors: list[FsscError] = []
    evaluation = None
    for candidates in get_candidate_rounds(dataset, request):
        for candidate in candidates:
            if not is_candidate_applicable(candidate, stages, request):
                continue
            if candidate.needs_unequal_sizes and evaluation and evaluation.has_similar_sizes:
                continue
            plan = build_candidate_plan(candidate, dataset, request)
            try:
                with report_as_single_step("Computing the features", 0):
                    stages.compute_solver_input(plan.solver_spec)
            except FsscError as error:  # Such as all-zero features, which the gradients of blank images are.
                if "features" not in request.auto_keys:
                    raise
                errors.append(error)
                continue
            plans.append(plan)
            if candidate.estimates_count:
                source_plans.append(plan)
        if not plans:
            continue
        estimate = estimate_counts(stages, source_plans or plans[:1], request, has_complete_clusters)
        evaluation = _Evaluation(_fit_candidates(stages, plans, estimate, request), estimate)
        if evaluation.is_conclusive:
            break
    if evaluation is None:
        raise errors[-1]
    return evaluation


def _fit_candidates(
    stages: PipelineStages, plans: Sequence[Plan], estimate: CountEstimate, request: ClusteringRequest
) -> list[CandidateFit]:
    """Fit each distinct one of `plans` that suits the counts of `estimate`, and is reproducible or the first."""
    counted_plans = [
        apply_cluster_count(stages, plan, estimate.n_clusters, estimate.n_outliers, request) for plan in plans
    ]
    unique_plans = dict.fromkeys(plan for plan in counted_plans if plan is not None)
    fits = []
    for index, plan in enumerate(unique_plans):
        with report_as_single_step("Comparing pipelines", index / len(unique_plans)):
            if not fits or is_reproducible(stages, plan):
                fits.append(fit_candidate(stages, plan))
    return fits


def _rank_fits(
    stages: PipelineStages, evaluation: _Evaluation, separated_labels: np.ndarray | None, is_count_explicit: bool
) -> list[tuple[Plan, float, CriterionTerms]]:
    """Return the plans with their scores and terms, by descending score.

    If there are `separated_labels`, only the plans that recover them best are returned.
    """
    weights, balance_exponent = CriterionWeights(), 1.0
    if not is_count_explicit:
        # Balance penalizes reaching an explicit count by splitting off a few samples. An estimate needs no such splits.
        balance_exponent = 0.0
    elif stages.dataset.kind == "images":
        weights = _IMAGE_WEIGHTS
        balance_exponent = _CONCLUSIVE_IMAGE_BALANCE_EXPONENT if evaluation.is_conclusive else _IMAGE_BALANCE_EXPONENT
    fits = [replace(fit, balance=fit.balance**balance_exponent) for fit in evaluation.fits]
    all_terms = compute_criterion_terms(stages, fits)
    ranking = [(fit.plan, terms.compute_score(weights), terms) for fit, terms in zip(fits, all_terms, strict=True)]
    if separated_labels is not None:
        aris = [compute_ari(fit.labels, separated_labels) for fit in fits]
        ranking = [entry for entry, ari in zip(ranking, aris, strict=True) if ari == max(aris)]
    return sorted(ranking, key=lambda entry: -round(entry[1], _SCORE_DECIMALS))


def _extend_plan_to_all_samples(
    plan: Plan, dataset: Dataset, request: ClusteringRequest, subsample: Subsample, n_unique: int
) -> Plan:
    """Return `plan`, which was evaluated on `subsample`, with the count, tau and search that suit `dataset`."""
    plan = replace(plan, n_clusters=request.n_clusters or subsample.to_full_cluster_count(plan.n_clusters))
    subsample_size = len(subsample.sample_indices)
    if subsample_size < n_unique and "tau" in request.auto_keys and "tau" in plan.parameters:
        plan = plan.with_values({"tau": rescale_tau(plan.parameters["tau"], subsample_size, n_unique)})
    if plan.method.supports_approximate_search:
        plan = replace(plan, search=request.initial_plan.search)
    # With few columns, distinct samples have equal rows by chance, and each of them should count toward a centroid.
    if (
        not plan.method.has_graph
        and "join_copies" in request.auto_keys
        and dataset.n_features < LOW_DIMENSION_THRESHOLD
    ):
        plan = replace(plan, join_copies=False)
    return plan


def _explain_ranking(candidates: Sequence[CandidateScore]) -> str:
    best = candidates[0]
    if len(candidates) == 1:
        return f"{best.title}: it is the only candidate pipeline that suits the data and the settings."
    return (
        f"{best.title}: it has the highest score of {len(candidates)} pipelines ({best.score:.2f}). "
        f"Its clusters are {max(best.terms['stability'], 0):.0%} the same when a fifth of the samples is left out."
    )


def _iter_sample_reasons(
    plan: Plan, dataset: Dataset, request: ClusteringRequest, subsample: Subsample, n_unique: int
) -> Iterator[str]:
    if plan.join_copies and n_unique < dataset.n_samples:
        yield (
            f"Duplicates: {dataset.n_samples - n_unique:,}. "
            "Each is equal or almost equal to another sample, and is assigned to that sample's cluster."
        )
    if plan.strays and request.explicit_settings.strays is None:
        yield f"Outliers: {plan.strays:,}. Each is similar to no other sample, so it is a cluster of its own."
    subsample_size = len(subsample.sample_indices)
    if subsample_size < n_unique and subsample.cluster_count_ratio == 1:
        yield f"These settings were selected on a random {subsample_size:,} of the samples."
    elif subsample_size < n_unique:
        yield f"These settings were selected on {subsample_size:,} samples, drawn as complete clusters."
