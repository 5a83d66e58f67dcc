"""`fssc bench --battery`: the accuracy of `method="auto"` by family of data, and its regret to its best candidate."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fssc.clustering import run_pipeline
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.evaluation.battery_datasets import BATTERY, VECTOR_FAMILIES, load_battery_dataset
from fssc.evaluation.harness import ComparisonSpec, Configuration, Trial, run_comparisons
from fssc.evaluation.run_cache import Run, RunCache
from fssc.io.writers.markdown import format_markdown_table
from fssc.model_selection.criterion import CriterionTerms, CriterionWeights
from fssc.pipeline.stages import PipelineStages
from fssc.result import Result
from fssc.settings import AUTO, Settings
from fssc.utils.progress import report_as_single_step

_LARGE_REGRET = 0.15
_WEIGHT_VALUES = (0.0, 0.5, 1.0, 2.0, 4.0)

# The results on one dataset, as stored in results.json.
type BatteryRun = dict[str, Any]


def run_battery(
    directory: Path | None, run_cache: RunCache | None, n_jobs: int | None, log: Callable[[str], None]
) -> list[BatteryRun]:
    """Evaluate every entry of `BATTERY` that is built in or found under `directory`.

    Parameters
    ----------
    directory : Path or None
        The directory that is searched recursively for the files.
    run_cache : RunCache or None
        The cache from which an interrupted battery resumes.
    n_jobs : int or None
        The number of joblib workers.
    log : callable
        Receives each progress message.

    Returns
    -------
    list of dict
        One run per entry, in the order of `BATTERY`. A run that failed or has no dataset has an "error" and no scores.
    """
    entries = [(family, entry) for family, family_entries in BATTERY.items() for entry in family_entries]
    runs: list[BatteryRun] = []
    trials_by_index = {}
    for index, (family, entry) in enumerate(entries):
        runs.append({"family": family, "name": entry.name, "is_held_out": entry.is_held_out})
        try:
            with report_as_single_step("Loading the datasets", index / len(entries)):
                trials_by_index[index] = Trial((load_battery_dataset(entry, directory),))
        except FsscError as error:
            runs[index]["error"] = str(error)
    configuration = Configuration("selection battery", Settings(AUTO), _evaluate_selection)
    spec = ComparisonSpec(list(trials_by_index.values()), [configuration])
    (trial_runs,) = run_comparisons([spec], run_cache, n_jobs, log)
    for index, (run,) in zip(trials_by_index, trial_runs, strict=True):
        runs[index] |= run
    return runs


def _evaluate_selection(dataset: Dataset, stages: PipelineStages, settings: Settings) -> Run:
    """Score plain FSSC, each candidate of `method="auto"` with the true count, and its choice without the count."""
    result = run_pipeline(dataset, stages, settings)
    scores_without_count = run_pipeline(dataset, stages, replace(settings, n_clusters=AUTO)).scores
    assert scores_without_count is not None
    candidates = [
        {"title": candidate.title, "terms": candidate.terms, "accuracy": _get_accuracy(result.with_candidate(index))}
        for index, candidate in enumerate(result.candidates)
    ]
    return {
        "accuracy": _get_accuracy(result),
        "plain_accuracy": _get_accuracy(run_pipeline(dataset, stages, Settings("fssc"))),
        "ari_without_count": scores_without_count.ari,
        "candidates": candidates,
    }


def _get_accuracy(result: Result) -> float:
    assert result.scores is not None
    return result.scores.accuracy


def cross_validate_weights(runs: Sequence[BatteryRun]) -> np.ndarray:
    """Return each run's accuracy under the grid weights with the highest mean accuracy on all other families.

    If there is only one family, the result is NaN.
    """
    grid = [CriterionWeights(*values) for values in itertools.product(_WEIGHT_VALUES, repeat=4)]
    accuracies = np.empty((len(runs), len(grid)))
    for run, run_accuracies in zip(runs, accuracies, strict=True):
        terms = [CriterionTerms(**candidate["terms"]) for candidate in run["candidates"]]
        best_indices = np.argmax([[entry.compute_score(weights) for weights in grid] for entry in terms], axis=0)
        run_accuracies[:] = np.array([candidate["accuracy"] for candidate in run["candidates"]])[best_indices]
    families = np.array([run["family"] for run in runs])
    validated_accuracies = np.full(len(runs), np.nan)
    for family in set(families):
        is_left_out = families == family
        if not is_left_out.all():
            validated_accuracies[is_left_out] = accuracies[is_left_out, accuracies[~is_left_out].mean(axis=0).argmax()]
    return validated_accuracies


def render_battery_sections(runs: Sequence[BatteryRun]) -> dict[str, str]:
    """Return the Markdown of the report's sections by title. A section without runs is empty."""
    completed_runs = [run for run in runs if "error" not in run]
    tuning_runs = [run for run in completed_runs if not run["is_held_out"]]
    tuning_runs = [
        run | {"validated_accuracy": accuracy}
        for run, accuracy in zip(tuning_runs, cross_validate_weights(tuning_runs), strict=True)
    ]
    return {
        "The selection battery, tuning data: accuracy, %": _render_family_table(tuning_runs),
        "The selection battery, held-out data: accuracy, %": (
            _render_family_table([run for run in completed_runs if run["is_held_out"]])
        ),
        "Skipped in the selection battery": "\n".join(
            f"- {run['family']}, {run['name']}: {run['error']}" for run in runs if "error" in run
        ),
    }


def _render_family_table(runs: Sequence[BatteryRun]) -> str:
    groups = {family: [run for run in runs if run["family"] == family] for family in BATTERY}
    groups["all vectors"] = [run for run in runs if run["family"] in VECTOR_FAMILIES]
    summaries = {name: _summarize_runs(group) for name, group in groups.items() if group}
    header = ["Family", *next(iter(summaries.values()), ())]
    return format_markdown_table(header, [[name, *cells.values()] for name, cells in summaries.items()])


def _summarize_runs(runs: Sequence[BatteryRun]) -> dict[str, str]:
    def compute_mean(key: str) -> float:
        return float(np.mean([run[key] for run in runs]))

    regrets = np.array([max(entry["accuracy"] for entry in run["candidates"]) - run["accuracy"] for run in runs])
    cells = {
        "Datasets": str(len(runs)),
        "Plain FSSC": f"{100 * compute_mean('plain_accuracy'):.1f}",
        "`auto`": f"{100 * compute_mean('accuracy'):.1f}",
        "Regret": f"{100 * regrets.mean():.1f}",
        "Regret over 15": str((regrets > _LARGE_REGRET).sum()),
        "No count: ARI": f"{compute_mean('ari_without_count'):.2f}",
    }
    if "validated_accuracy" in runs[0]:
        cells["Family left out"] = f"{100 * compute_mean('validated_accuracy'):.1f}"
    return cells
