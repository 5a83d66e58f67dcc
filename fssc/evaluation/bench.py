"""`fssc bench`: a list of comparisons on the public benchmarks, and the report that summarizes them."""

import itertools
import platform
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.evaluation.catalog import BENCHMARKS, HOPKINS_PUBLISHED_SCORES, MOTION_ERROR_KEYS, load_benchmark_datasets
from fssc.evaluation.experiments import list_experiments
from fssc.evaluation.harness import ComparisonSpec, Configuration, Trial, run_comparisons
from fssc.evaluation.run_cache import DiskRunCache, Run
from fssc.evaluation.small_subsets import (
    SMALL_SUBSET_SPECS,
    evaluate_small_subset,
    sample_small_subset,
    summarize_small_subsets,
)
from fssc.evaluation.trials import N_REPETITIONS, sample_benchmark_trial
from fssc.io.writers.files import check_output_is_not_input
from fssc.samples.benchmarks import PUBLIC_BENCHMARKS
from fssc.settings import AUTO, Settings

FORMAT_VERSION = 1
REPORT_FILENAMES = ("results.json", "results.md")


@dataclass(frozen=True)
class BenchComparison:
    """One comparison of the benchmark, and where its summary goes in the report.

    Attributes
    ----------
    report_path : tuple of str
        The keys of the nested dict in which each configuration's summary is stored under its label.
    spec : ComparisonSpec
    summarize : callable
        Maps the successful runs of one configuration to its summary. Each run also has the `name` of its trial's
        sources. The runs of all comparisons with the same `report_path` and label are summarized together.
    """

    report_path: tuple[str, ...]
    spec: ComparisonSpec
    summarize: Callable[[list[Run]], Any]


def run_benchmarks(
    data_directory: Path | None,
    output_directory: Path,
    methods: list[str] | None,
    datasets: list[str],
    n_jobs: int | None,
    log: Callable[[str], None],
    download: bool = False,
) -> dict[str, Any]:
    """Run the comparisons of the benchmarks, resuming from the cached runs, and summarize them.

    Parameters
    ----------
    data_directory : Path or None
        The directory that is searched recursively for the datasets.
    output_directory : Path
        The directory of the run cache.
    methods : list of str or None
        The methods to run on every dataset. None selects each benchmark's own methods, and all plugins.
    datasets : list of str
        Keys of `BENCHMARKS`.
    n_jobs : int or None
        The number of joblib workers.
    log : callable
        Receives each progress message.
    download : bool
        Whether to download the public benchmarks that are not found.

    Returns
    -------
    dict
        The report, which is the content of results.json.
    """
    datasets_by_key, remarks = _load_datasets(data_directory, datasets, log, download)
    _prepare_output_directory(output_directory, datasets_by_key)
    report = {
        "format": "fssc-bench",
        "version": FORMAT_VERSION,
        "machine": f"{platform.machine()}, {joblib.cpu_count()} cores, Python {platform.python_version()}",
        "missing": [key for key in datasets if not datasets_by_key[key]],
        "remarks": remarks,
        "small_draws": {},
        "results": {},
    }
    comparisons = list(_iter_experiment_comparisons(datasets_by_key, methods))
    if methods is None or "fssc" in methods:
        comparisons += _iter_small_subset_comparisons(datasets_by_key)

    specs = [comparison.spec for comparison in comparisons]
    runs = run_comparisons(specs, DiskRunCache(output_directory), n_jobs, log)
    _add_summaries(report, comparisons, runs)
    return report


def _load_datasets(
    data_directory: Path | None, keys: list[str], log: Callable[[str], None], download: bool
) -> tuple[dict[str, list[Dataset]], list[str]]:
    """Return the datasets of each key and the remarks about them. Raise `FsscError` if no requested file is found."""
    if data_directory and not data_directory.is_dir():
        raise FsscError(
            f"{data_directory} is not a directory. Give the directory that contains the datasets, "
            f"or one of: {', '.join(PUBLIC_BENCHMARKS)}."
        )
    datasets_by_key = {}
    remarks = []
    for key in keys:
        datasets_by_key[key], load_remarks = load_benchmark_datasets(key, data_directory, download)
        remarks += load_remarks
    missing_keys = [key for key in keys if not datasets_by_key[key]]
    for remark in (*remarks, *(f"Did not find {BENCHMARKS[key].title}." for key in missing_keys)):
        log(remark)
    if missing_keys and not any(datasets_by_key[key] for key in keys if BENCHMARKS[key].filename_pattern):
        can_download = any(key.removesuffix("-all") in PUBLIC_BENCHMARKS for key in missing_keys)
        raise FsscError(
            f"None of the datasets is in {data_directory or 'the cache'}. "
            f"{'Pass --download to get the public ones, or see' if can_download else 'See'} "
            "docs/results.md for where to get each, and how to name it."
        )
    return datasets_by_key, remarks


def _prepare_output_directory(output_directory: Path, datasets_by_key: dict[str, list[Dataset]]) -> None:
    input_paths = [path for dataset in itertools.chain(*datasets_by_key.values()) for path in dataset.input_paths]
    for filename in REPORT_FILENAMES:
        check_output_is_not_input(output_directory / filename, input_paths)
    try:
        output_directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FsscError(
            f"Cannot write to {output_directory}: {error.strerror}. Give another directory with --out."
        ) from None


def _iter_experiment_comparisons(
    datasets_by_key: dict[str, list[Dataset]], methods: list[str] | None
) -> Iterator[BenchComparison]:
    """Yield one comparison per experiment and dataset, so that no runtime benefits from another's cached stages."""
    for key, datasets in datasets_by_key.items():
        for dataset in datasets:
            for experiment in list_experiments(key, dataset, methods):
                trials = [Trial((dataset,))]
                summarize = partial(_summarize_experiment, key, experiment.name)
                if kind := experiment.trial_kind:
                    sampler = partial(sample_benchmark_trial, trial_kind=kind, n_classes=experiment.n_classes)
                    trials = [Trial((dataset,), partial(sampler, repetition=index)) for index in range(N_REPETITIONS)]
                    summarize = _summarize_repetitions
                configuration = Configuration(experiment.name, experiment.settings, experiment.evaluate)
                yield BenchComparison(("results", key), ComparisonSpec(trials, [configuration]), summarize)


def _iter_small_subset_comparisons(datasets_by_key: dict[str, list[Dataset]]) -> Iterator[BenchComparison]:
    """Yield a comparison for each entry of `SMALL_SUBSET_SPECS` whose source datasets are all available."""
    for name, spec in SMALL_SUBSET_SPECS.items():
        if all(datasets_by_key.get(key) for keys in spec.sources for key in keys):
            trials = [
                Trial(tuple(datasets_by_key[key][0] for key in keys), partial(sample_small_subset, seed=seed))
                for keys, seed in itertools.product(spec.sources, range(spec.n_subsets))
            ]
            configuration = Configuration(name, Settings(AUTO, AUTO), evaluate_small_subset)
            yield BenchComparison(("small_draws",), ComparisonSpec(trials, [configuration]), summarize_small_subsets)


def _add_summaries(report: dict[str, Any], comparisons: list[BenchComparison], runs: list[list[list[Run]]]) -> None:
    """Store the summary of each configuration in `report`, and add a remark for each run that failed."""
    grouped_runs: dict[tuple[str, ...], list[Run]] = defaultdict(list)
    summarizers: dict[tuple[str, ...], Callable[[list[Run]], Any]] = {}
    for comparison, comparison_runs in zip(comparisons, runs, strict=True):
        for trial, trial_runs in zip(comparison.spec.trials, comparison_runs, strict=True):
            for configuration, run in zip(comparison.spec.configurations, trial_runs, strict=True):
                if "error" in run:
                    report["remarks"].append(f"{configuration.label} did not run on {trial.name}: {run['error']}")
                else:
                    path = (*comparison.report_path, configuration.label)
                    grouped_runs[path].append(run | {"name": trial.name})
                    summarizers[path] = comparison.summarize
    report["remarks"] = list(dict.fromkeys(report["remarks"]))
    for path, configuration_runs in grouped_runs.items():
        section = report
        for key in path[:-1]:
            section = section.setdefault(key, {})
        section[path[-1]] = summarizers[path](configuration_runs)


def _summarize_repetitions(runs: list[Run]) -> dict[str, list[float]]:
    return {"accuracies": [run["accuracy"] for run in runs], "aris": [run["ari"] for run in runs]}


def _summarize_experiment(key: str, name: str, runs: list[Run]) -> dict[str, Any]:
    """Aggregate the `runs` of experiment `name` on benchmark `key`, and add any published scores.

    "best_parameters" is the grid point with the highest mean accuracy over all `runs`, where a failure scores 0.
    """
    benchmark = BENCHMARKS[key]
    method = name.removesuffix("/paper")
    summary = _summarize_motion_runs(runs) if benchmark.is_motion else dict(runs[0])
    if "grid" in runs[0]:
        means = {cell: float(np.mean([run["grid"].get(cell, 0) for run in runs])) for cell in runs[0]["grid"]}
        best_cell = max(means, key=means.__getitem__)
        summary |= {"grid": means, "best_parameters": best_cell, "best_accuracy": means[best_cell]}
    if method in benchmark.published_scores:
        accuracy, nmi, seconds = benchmark.published_scores[method]
        summary["published"] = {"accuracy": round(accuracy / 100, 4), "nmi": round(nmi / 100, 4), "seconds": seconds}
    elif key == "hopkins155" and method in HOPKINS_PUBLISHED_SCORES:
        *errors, seconds = HOPKINS_PUBLISHED_SCORES[method]
        fractions = (round(error / 100, 4) for error in errors)
        summary["published"] = {**dict(zip(MOTION_ERROR_KEYS, fractions, strict=True)), "seconds": seconds}
    return summary


def _summarize_motion_runs(runs: list[Run]) -> dict[str, Any]:
    errors = np.array([1 - run["accuracy"] for run in runs])
    motion_counts = np.array([run["n_classes"] for run in runs])
    summary: dict[str, Any] = {}
    for suffix, selected_errors in (
        ("_2", errors[motion_counts == 2]),
        ("_3", errors[motion_counts == 3]),
        ("", errors),
    ):
        summary[f"mean_error{suffix}"] = float(selected_errors.mean()) if len(selected_errors) else None
        summary[f"median_error{suffix}"] = float(np.median(selected_errors)) if len(selected_errors) else None
    parameters = sorted({run["parameters"] for run in runs})
    return summary | {
        "sequences": len(runs),
        "accuracy": float(1 - errors.mean()),
        "seconds": sum(run["seconds"] for run in runs),
        "parameters": " or ".join(parameters) if len(parameters) <= 2 else "chosen without labels",
        "count_exact": float(np.mean([run["n_clusters"] == run["n_classes"] for run in runs])),
        "rsim_chosen": sum(run["method"] == "rsim" for run in runs),
        "preferences_chosen": sum(run["features"] == "preferences" for run in runs),
        "iou": {run["name"]: run["iou"] for run in runs if "iou" in run},
        "unconverged": sum(not run["converged"] for run in runs),
    }
