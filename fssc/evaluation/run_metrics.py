"""The metrics of one run of a comparison."""

from typing import Any

import numpy as np

from fssc.datasets import UNLABELED, Dataset
from fssc.evaluation.run_cache import Run
from fssc.evaluation.tuning_protocols import ParameterGrid, run_with_tuning_protocol
from fssc.graph.coefficients import SparseCoefficients
from fssc.metrics import GraphScores, score_coefficient_columns
from fssc.pipeline.plan import Plan, describe_parameters, describe_pipeline_options
from fssc.pipeline.stages import PipelineStages
from fssc.result import Result
from fssc.settings import Settings
from fssc.utils.threads import limit_blas_threads

# Scoring a dense or factored C takes time quadratic in n_samples, and memory for n_samples × the largest class.
MAX_DENSE_SCORED_SAMPLES = 12_000
MAX_DENSE_SCORED_CLASS_SIZE = 3000
# The footnote of a method names each of these that its `Settings` specify.
_OPTIONAL_SETTING_NAMES = ("dims", "unit_length", "affine", "join_copies", "strays")


def evaluate_method(
    dataset: Dataset, stages: PipelineStages, settings: Settings, basis: str, grid: ParameterGrid
) -> Run:
    """Tune and fit one method, and return its scores and the selected parameters."""
    failed_plans: list[Plan] = []
    result = run_with_tuning_protocol(basis, dataset, stages, settings, grid, failed_plans.append)
    coefficient_scores = compute_coefficient_scores(result)
    return {
        **collect_run_metrics(result, stages),
        **(vars(coefficient_scores) if coefficient_scores else {}),
        "n_samples": dataset.n_samples,
        "parameters": _describe_fit(result, settings),
        "values": dict(result.plan.parameters),
        "failed_grid_points": [describe_parameters(plan) for plan in failed_plans],
    }


def collect_run_metrics(result: Result, stages: PipelineStages) -> dict[str, Any]:
    """Return the scores and settings of `result`. "seconds" excludes the features, which all methods share."""
    plan = result.plan
    return {
        **vars(result.scores),
        "seconds": result.fit_seconds,
        "n_classes": result.dataset.n_classes,
        "n_clusters": plan.n_clusters,
        "parameters": describe_parameters(plan),
        "method": plan.method.name,
        "features": plan.features,
        "cut": plan.cut,
        "converged": not stages.compute_partition(plan.partition_spec).warnings,
    }


def compute_coefficient_scores(result: Result) -> GraphScores | None:
    """Return the subspace error and connectivity of C before top-k, as You, Robinson and Vidal (2016) define them.

    A method that returns an `Affinity` is scored on that. Return None without true labels or a graph, and if C is dense
    and exceeds `MAX_DENSE_SCORED_SAMPLES` or `MAX_DENSE_SCORED_CLASS_SIZE`.
    """
    true_labels = result.dataset.labels
    if true_labels is None or not result.plan.method.has_coefficients:
        return result.graph_scores
    coefficients = result.coefficient_matrix
    with limit_blas_threads():
        if isinstance(coefficients, SparseCoefficients):
            return score_coefficient_columns(true_labels, lambda members: coefficients.columns_as_rows[members].T)
        max_class_size = np.bincount(true_labels[true_labels != UNLABELED]).max()
        if coefficients.n_samples > MAX_DENSE_SCORED_SAMPLES or max_class_size > MAX_DENSE_SCORED_CLASS_SIZE:
            return None
        return score_coefficient_columns(true_labels, result.coefficients)


def _describe_fit(result: Result, requested: Settings) -> str:
    """Return the parameters and options of `result`, such as "τ = 3, k = 6 (gradients, balanced graph)"."""
    plan = result.plan
    options = [describe_pipeline_options(plan).strip(" ()")]
    if plan.method.uses_top_k:
        options.append(f"{plan.graph} graph")
    options += [
        f"{name} = {getattr(plan, name)}" for name in _OPTIONAL_SETTING_NAMES if getattr(requested, name) is not None
    ]
    option_text = ", ".join(filter(None, options))
    parameter_text = describe_parameters(plan)
    return f"{parameter_text} ({option_text})" if parameter_text and option_text else parameter_text or option_text
