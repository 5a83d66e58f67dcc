"""The single path from a Dataset to a Result, used by the library, the estimators, the CLI and the dashboard."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from typing import Any

from fssc.constraints.enforcement import apply_constraints
from fssc.constraints.pairwise import validate_constraints
from fssc.constraints.transfer import migrate_annotations
from fssc.datasets import Dataset
from fssc.datasets.dataframes import is_dataframe
from fssc.diagnostics.candidates import build_candidates, describe_candidates
from fssc.errors import FsscError
from fssc.model_selection.inferred_classes import verify_inferred_class_count
from fssc.model_selection.selection import select_plan_with_inferred_classes
from fssc.pipeline.corruption import apply_corruption_settings
from fssc.pipeline.parameters import with_parameter_values
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import add_metric_training_pairs, resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.result import Result
from fssc.settings import AUTO, SAMPLE_SPECIFIC_FIELDS, Settings, override_settings
from fssc.utils.threads import limit_blas_threads


def cluster(dataset: Any, settings: Settings | None = None, *, n_jobs: int | None = None, **options: Any) -> Result:
    """Preprocess a dataset according to its kind, and cluster it.

    The pipeline is selected automatically, as with ``method="auto"``, unless the method or a pipeline parameter is set.
    ``n_clusters``, ``seed``, ``damage``, ``amount``, names and constraints are not pipeline parameters.

    Parameters
    ----------
    dataset : Dataset, or a pandas or Polars DataFrame
        A Dataset comes from `fssc.load`, `fssc.load_sample` or `Dataset.from_array`.
    settings : Settings, optional
    n_jobs : int, optional
        The number of joblib workers for the search behind "auto" values.
    **options
        Fields of `Settings` that override `settings`, such as ``n_clusters``, ``tau``, ``k`` and ``method``.

    Returns
    -------
    Result

    Examples
    --------
    >>> from fssc.samples.generators.subspaces import make_subspaces
    >>> cluster(make_subspaces(3), tau=10, k=8).scores.accuracy
    1.0
    """
    if is_dataframe(dataset):
        dataset = Dataset.from_array(dataset)
    if not isinstance(dataset, Dataset):
        raise FsscError(
            f"dataset has type {type(dataset).__name__}, but cluster takes a Dataset or a DataFrame. "
            "Read a file with fssc.load, or wrap an array with Dataset.from_array."
        )
    if not isinstance(settings, Settings | None):
        raise FsscError(f"settings is {settings!r:.60}; expected a Settings. Pass options by name, as in n_clusters=3.")
    settings = override_settings(settings, options).with_default_method(AUTO)
    stages = PipelineStages(dataset)
    start_time = time.perf_counter()
    settings, reasons = verify_inferred_class_count(dataset, stages, settings)
    verification_seconds = time.perf_counter() - start_time
    result = run_pipeline(dataset, stages, settings, n_jobs)
    return replace(result, seconds=verification_seconds + result.seconds, reasons=(*reasons, *result.reasons))


def run_pipeline(dataset: Dataset, stages: PipelineStages, settings: Settings, n_jobs: int | None = None) -> Result:
    """Cluster `dataset` like `cluster`, reusing the outputs that `stages` has cached from earlier fits."""
    settings, notes = migrate_annotations(settings, dataset)
    validate_constraints(dataset, settings)
    dataset, stages, settings = apply_corruption_settings(dataset, stages, settings)
    request = resolve_settings(dataset, settings)
    for module_name in request.initial_plan.method.preload_modules:
        import_module(module_name)

    start_time = time.perf_counter()
    # Setting the thread limit once, instead of for each stage, saves a tenth of a small fit.
    with nullcontext() if stages.should_use_threaded_blas else limit_blas_threads():
        selection = select_plan_with_inferred_classes(dataset, stages, request, n_jobs)
        plan = stages.finalize_plan(add_metric_training_pairs(selection.plan, dataset, settings.must_link))
        # Algorithm 3 of the paper, whose stages are in `fssc.pipeline.algorithm.define_stages`.
        labels = stages.compute_labels(plan)
        labels = apply_constraints(labels, stages, plan, settings)
    seconds = time.perf_counter() - start_time

    final_settings = _build_final_settings(plan, settings)
    candidates = build_candidates(selection.candidates)
    reasons = (*selection.reasons, *notes, *describe_candidates(candidates))
    other_counts = selection.alternative_cluster_counts
    return Result(dataset, final_settings, labels, seconds, reasons, other_counts, stages, plan, candidates)


def _build_final_settings(plan: Plan, requested: Settings) -> Settings:
    """Return `plan.settings` with the `SAMPLE_SPECIFIC_FIELDS` of `requested`."""
    if not requested.has_annotations:
        return plan.settings
    return replace(plan.settings, **{name: getattr(requested, name) for name in SAMPLE_SPECIFIC_FIELDS})


def rerun_pipeline(result: Result, settings: Settings) -> Result:
    """Cluster `result.dataset` with `settings`, reusing the cached stages of `result`.

    The dataset keeps any existing corruption unless `settings.damage` is set.
    """
    return run_pipeline(result.dataset, result._stages, settings)


def rerun_with_values(result: Result, values: Mapping[str, Any]) -> Result:
    """Rerun `result` with `values`, keyed like `Plan.adjustable_values`. Constraints and cluster names are kept."""
    return rerun_pipeline(result, with_parameter_values(result.settings, values))
