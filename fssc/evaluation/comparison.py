"""`fssc.compare`: several methods in the same trials on one or more datasets, at increasing levels of corruption."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fssc.errors import FsscError
from fssc.evaluation.compared_methods import ComparedMethod, register_estimators, resolve_compared_methods
from fssc.evaluation.comparison_result import Comparison
from fssc.evaluation.design import Design, build_design, to_list
from fssc.evaluation.harness import ComparisonSpec, run_comparisons
from fssc.evaluation.run_cache import DiskRunCache, MemoryRunCache, Run, RunCache
from fssc.evaluation.run_metrics import MAX_DENSE_SCORED_CLASS_SIZE, MAX_DENSE_SCORED_SAMPLES
from fssc.evaluation.sources import Source, resolve_sources
from fssc.io.writers.comparisons import DEFAULT_METRICS, METRICS, ROW_COLUMNS, TRIAL_COLUMNS, TRIAL_METRICS

_SEQUENCE_METRICS = ("error", "median_error", "seconds")
_SECONDS_DEFINITION = "Seconds run from the features to the labels, without any search for settings."


def compare(
    dataset: Any,
    methods: Iterable[Any] | Mapping[str, Any] | None = None,
    n_classes: Iterable[int] | None = None,
    damage: str | None = None,
    amounts: Iterable[float] | None = None,
    trials: int = 20,
    seed: int = 0,
    *,
    basis: str = "defaults",
    grids: Mapping[str, Mapping[str, Iterable[Any]]] | None = None,
    metrics: Iterable[str] | None = None,
    subsample: float | None = None,
    cache: bool | str | os.PathLike[str] | MemoryRunCache = True,
    n_jobs: int | None = None,
    **options: Any,
) -> Comparison:
    """Evaluate several methods on the same random subsets of labeled datasets.

    Each method is given the true number of classes, unless its `n_clusters` is "auto".

    Parameters
    ----------
    dataset : Dataset, str or path-like, or a list or dict of them
        A string is the name of a dataset or a path, and a dict gives each dataset its name in the table. A directory or
        a list of motion sequences is one collection, in which each sequence is one trial.
    methods : list of str, Settings or scikit-learn clusterers, or a dict of them by label, optional
        By default FSSC, k-nearest-neighbor spectral clustering, k-means and all plugins. Parameters that a `Settings`
        specifies stay fixed. A clusterer is fitted as in `fssc.add_method`, with its parameters as given.
    n_classes : list of int, optional
        The numbers of classes to sample, or for a collection to select sequences by. By default all classes are used.
    damage : str, optional
        The kind of corruption, as in `fssc.damage`.
    amounts : list of float, optional
        The corruption amounts; by default 0, 0.2, 0.4 and 0.6 if `damage` is given. Within a trial, all amounts use
        the same samples and seed, so a larger amount extends the corruption of a smaller one.
    trials : int, default=20
        The number of random subsets per condition. Trial i adds i to each method's seed.
    seed : int, default=0
        Seeds the subsets and the corruption.
    basis : {"defaults", "tuned", "best"}, default="defaults"
        How unspecified parameters are set: to their defaults, or by a grid search in each trial, without the true
        labels ("tuned") or with them ("best").
    grids : dict, optional
        By label or method name, the values to try for each parameter, such as ``{"fssc": {"tau": [1, 10]}}``. Only
        these parameters of that method are searched, and without the true labels unless `basis` is "best".
    metrics : list of str, optional
        The table's scores, from "accuracy", "nmi", "ari", "purity", "pairwise_f1", "error", "median_error",
        "subspace_error", "connectivity" and "seconds".
    subsample : float, optional
        The random fraction of each class in a trial. By default it is 1, or 0.8 if there are fewer distinct subsets of
        the classes than trials, as there are when all classes are used.
    cache : bool or path-like, default=True
        Whether to reuse finished runs from fssc's cache directory, or another directory to cache them in.
    n_jobs : int, optional
        The number of joblib workers.
    **options
        Fields of `Settings` that apply to all methods, such as ``dims``.

    Returns
    -------
    Comparison
        Every run, and the mean and standard deviation of each metric per method and condition.

    Examples
    --------
    >>> from fssc.samples.generators.subspaces import make_subspaces
    >>> comparison = compare(make_subspaces(5), ["fssc"], n_classes=[2, 3], trials=2, cache=False)
    >>> [row["accuracy"] for row in comparison.rows]
    [1.0, 1.0]
    """
    sources = resolve_sources(dataset)
    design = build_design(sources, n_classes, damage, amounts, trials, seed, subsample)
    compared_methods = resolve_compared_methods(sources[0].datasets[0], methods, grids, basis, options)
    metric_names = _validate_metrics(metrics, sources)

    spec = ComparisonSpec(design.trials, [method.to_configuration() for method in compared_methods])
    with register_estimators(compared_methods):
        (runs,) = run_comparisons([spec], _open_run_cache(cache), n_jobs)

    records = [
        [_build_trial_record(fields, method, run) for method, run in zip(compared_methods, trial_runs, strict=True)]
        for fields, trial_runs in zip(design.trial_fields, runs, strict=True)
    ]
    all_records = [record for trial_records in records for record in trial_records]
    if all(record["failure"] for record in all_records):
        raise FsscError(all_records[0]["failure"])
    return Comparison(
        rows=_build_rows(design, compared_methods, runs, records),
        caption=f"{design.description} {_SECONDS_DEFINITION}" if "seconds" in metric_names else design.description,
        notes=tuple(_list_notes(sources, compared_methods, runs, metric_names)),
        metrics=metric_names,
        trials=all_records,
        _design=design,
        _methods=compared_methods,
        _first_runs=runs[0],
    )


def _validate_metrics(metrics: Any, sources: Sequence[Source]) -> tuple[str, ...]:
    if metrics is None:
        return _SEQUENCE_METRICS if all(source.is_collection for source in sources) else DEFAULT_METRICS
    names = to_list(metrics)
    if not names or not all(isinstance(name, str) and name in METRICS for name in names):
        raise FsscError(f"metrics is {names}. Use one or more of: {', '.join(METRICS)}.")
    return tuple(dict.fromkeys(names))


def _open_run_cache(cache: Any) -> RunCache | None:
    if isinstance(cache, MemoryRunCache):
        return cache
    if isinstance(cache, str | os.PathLike):
        return DiskRunCache(cache)
    return DiskRunCache() if cache else None


def _build_trial_record(fields: dict[str, Any], method: ComparedMethod, run: Run) -> dict[str, Any]:
    values = run | fields | {"method": method.name, "title": method.title, "failure": run.get("error")}
    values["error"] = 1 - run["accuracy"] if "accuracy" in run else None
    record = {column: values.get(column) for column in TRIAL_COLUMNS}
    names = method.map_keys_to_names(run.get("values", {}))
    return record | {"params": {name: run["values"][key] for key, name in names.items()}}


def _build_rows(
    design: Design,
    methods: Sequence[ComparedMethod],
    runs: Sequence[Sequence[Run]],
    records: Sequence[Sequence[dict[str, Any]]],
) -> list[dict[str, Any]]:
    rows = []
    for condition, trial_indices in design.conditions.items():
        for method_index, method in enumerate(methods):
            method_records = [records[index][method_index] for index in trial_indices]
            values = {
                **method_records[0],
                **condition._asdict(),
                **_summarize_records(method_records),
                "trials": len(trial_indices),
                "settings": method.describe([runs[index][method_index] for index in trial_indices]),
            }
            rows.append({column: values[column] for column in ROW_COLUMNS})
    return rows


def _summarize_records(records: Sequence[dict[str, Any]]) -> dict[str, float | None]:
    """Return the mean and standard deviation of each metric, and the median error.

    They are None for a metric that any record lacks, since a mean over fewer trials would not be comparable.
    """
    summary = {}
    for name in TRIAL_METRICS:
        values = np.array([record[name] for record in records], dtype=float)
        summary[name] = values.mean()
        summary[f"{name}_sd"] = values.std(ddof=min(len(records) - 1, 1))
        if name == "error":
            summary["median_error"] = np.median(values)
    return {name: None if np.isnan(value) else float(value) for name, value in summary.items()}


def _list_notes(
    sources: Sequence[Source], methods: Sequence[ComparedMethod], runs: Sequence[Sequence[Run]], metrics: Sequence[str]
) -> list[str]:
    """Return the footnotes. `fssc.cli.output_formats` recognizes each by its beginning."""
    notes = []
    problems = [note for source in sources for note in source.notes]
    for method, method_runs in zip(methods, zip(*runs, strict=True), strict=True):
        notes.append(f"{method.title}: {method.describe(method_runs)}.")
        if errors := [run["error"] for run in method_runs if "error" in run]:
            problems.append(f"{method.title} has no figures where a draw failed. {errors[0]}")
        if failed_points := [point for run in method_runs for point in run.get("failed_grid_points", ())]:
            problems.append(
                f"{method.title}: {len(failed_points):,} of the fits on its grid failed and were skipped, "
                f"first with {failed_points[0]}."
            )
        if unconverged_count := sum(run.get("converged") is False for run in method_runs):
            problems.append(f"{method.title}: {unconverged_count:,} of {len(runs):,} runs gave a convergence warning.")
    if not {"subspace_error", "connectivity"}.isdisjoint(metrics):
        notes.append("Subspace error and connectivity: those of C before top-k, or of W if a method returns it.")
        unscored_runs = [run for trial_runs in runs for run in trial_runs if "subspace_error" not in run]
        if any(run.get("n_samples", 0) > MAX_DENSE_SCORED_CLASS_SIZE for run in unscored_runs):
            notes[-1] += (
                f" A dense C is scored on up to {MAX_DENSE_SCORED_SAMPLES:,} samples, "
                f"with up to {MAX_DENSE_SCORED_CLASS_SIZE:,} in a class."
            )
    return notes + problems
