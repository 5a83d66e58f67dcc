"""Rendering of the benchmark report as Markdown tables.

`fssc.cli.output_formats` recognizes a saved report by rendering its JSON again, so the text is a file format.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fssc.evaluation.active_learning import QUERY_CHECKPOINTS
from fssc.evaluation.battery import render_battery_sections
from fssc.evaluation.catalog import (
    BENCHMARKS,
    IMAGE_SECTION,
    MASKED_CLIPS_KEY,
    MOTION_ERROR_KEYS,
    OTHER_SECTION,
    PHOTOGRAPH_SECTION,
    TABULAR_SECTION,
)
from fssc.evaluation.run_cache import Run
from fssc.evaluation.small_subsets import SMALL_SUBSET_SPECS
from fssc.io.writers.markdown import format_markdown_table
from fssc.settings import BUILT_IN_METHOD_NAMES
from fssc.solvers import METHODS

# Runs by benchmark key, then by experiment name.
type Results = dict[str, dict[str, Run]]
# The experiment name and metric name of each column, by column title.
type Columns = dict[str, tuple[str, str]]

_IMBALANCE_COLUMNS: Columns = {
    "Long tail: accuracy, %": ("fssc/long-tail", "accuracies"),
    "With no count: ARI": ("fssc/long-tail/count", "aris"),
    "Before bursts, no count: ARI": ("fssc/before-bursts/count", "aris"),
    "With bursts: ARI": ("fssc/bursts/count", "aris"),
}
_PHOTOGRAPH_COLUMNS: Columns = {
    "Accuracy, %": ("fssc/method-auto", "accuracy"),
    "k-means on the same vectors, %": ("kmeans/pretrained", "accuracy"),
    "With no count: ARI": ("fssc/method-auto/count", "ari"),
}
_ACTIVE_LEARNING_COLUMNS: Columns = {
    **{f"After {count}, %": ("fssc/answers", f"after_{count}") for count in QUERY_CHECKPOINTS},
    f"After {QUERY_CHECKPOINTS[-1]}, one in ten wrong, %": ("fssc/answers", "with_slips"),
}


def render_markdown_report(report: dict[str, Any]) -> str:
    """Render a benchmark report, omitting the sections that have no results.

    Parameters
    ----------
    report : dict
        The return value of `run_benchmarks`, or the content of results.json.

    Returns
    -------
    str
        The content of results.md.
    """
    results = report["results"]
    paper_results = {key: runs for key, runs in results.items() if BENCHMARKS[key].is_in_paper}
    static_results = {key: runs for key, runs in results.items() if not BENCHMARKS[key].is_motion}
    face_results = {key: runs for key, runs in static_results.items() if key in paper_results}
    motion_results = {
        key: runs for key, runs in results.items() if BENCHMARKS[key].is_motion and key != MASKED_CLIPS_KEY
    }
    photograph_results = {
        key: runs for key, runs in results.items() if BENCHMARKS[key].report_section == PHOTOGRAPH_SECTION
    }
    remarks = [
        *report["remarks"],
        *(f"Not found: {BENCHMARKS[key].title}." for key in report["missing"]),
        *_list_convergence_remarks(results),
        f"Machine: {report['machine']}.",
    ]
    sections = {
        "Table II: accuracy / NMI, %. The paper's figures are in brackets": (
            _render_method_table(face_results, _format_scores)
        ),
        "Table III: seconds from features to labels. The paper's, in MATLAB on a Core i3, are in brackets": (
            _render_method_table(face_results, _format_runtime)
        ),
        "Table IV: error on Hopkins 155, %. The paper's figures are in brackets": (
            _render_hopkins_table(results.get("hopkins155", {}))
        ),
        "Each method's best cell of its grid: accuracy, %, picked with the labels": (
            _render_method_table(paper_results, _format_best_accuracy)
        ),
        "Where a rival beats FSSC": _render_better_baselines(paper_results),
        "`--method auto` on ten image sets: accuracy, %": _render_auto_table(results, IMAGE_SECTION),
        "`--method auto` on six tables: accuracy, %": _render_auto_table(results, TABULAR_SECTION),
        "`--method auto` on lumpy data: the mean of three draws": _render_mean_table(results, _IMBALANCE_COLUMNS),
        "`--method auto` on photographs": _render_mean_table(photograph_results, _PHOTOGRAPH_COLUMNS),
        "`--method auto` on small draws, with no count given": (
            _render_small_subset_table(report.get("small_draws", {}))
        ),
        "Accuracy as the true labels answer questions, with no count given": (
            _render_mean_table(results, _ACTIVE_LEARNING_COLUMNS)
        ),
        "`--method auto` on other sets: accuracy, %": _render_auto_table(results, OTHER_SECTION),
        "The spectral cut with automatic τ and k: accuracy, %": _render_tuning_table(static_results),
        "Automatic settings for motion: mean error, %": _render_motion_table(motion_results),
        "Frames to groups: the best cluster's IoU with the tracks inside the mask": (
            _render_clip_table(results.get(MASKED_CLIPS_KEY, {}))
        ),
        "Other methods beside FSSC: accuracy / NMI, %": _render_other_method_table(results),
        "New samples": _render_prediction_summary(results.get("yaleb", {}).get("fssc/predict")),
        **render_battery_sections(report.get("battery", ())),
        "Remarks": "\n".join(f"- {remark}" for remark in remarks),
    }
    return "\n".join(f"### {title}\n\n{body}\n" for title, body in sections.items() if body)


def _get_experiment_titles(*runs_by_benchmark: dict[str, Run]) -> dict[str, str]:
    """Return the row title of each built-in method's experiment, and of each plugin in `runs_by_benchmark`."""
    titles = {
        "fssc": "FSSC",
        "fssc/paper": "FSSC, `paper` graph",
        "l2graph": "L2-graph",
        "l2graph/paper": "L2-graph, `paper` graph",
    } | {name: method.title for name, method in METHODS.items() if name in BUILT_IN_METHOD_NAMES}
    return titles | {
        name: name for runs in runs_by_benchmark for name in runs if "/" not in name and name not in titles
    }


def _format_percent(fraction: float | None) -> str:
    return "" if fraction is None else f"{100 * fraction:.2f}"


def _format_run_with_published_values(run: Run, format_metrics: Callable[[Run], str]) -> str:
    """Format `run` with `format_metrics`, appending `run["published"]` in parentheses if that key exists."""
    text = format_metrics(run)
    return f"{text} ({format_metrics(run['published'])})" if "published" in run else text


def _format_scores(run: Run) -> str:
    return _format_run_with_published_values(
        run, lambda metrics: f"{_format_percent(metrics['accuracy'])} / {_format_percent(metrics['nmi'])}"
    )


def _format_runtime(run: Run) -> str:
    def format_seconds(metrics: Run) -> str:
        rounded_seconds = float(f"{metrics['seconds']:.3g}")
        return f"{rounded_seconds:.2f}" if metrics["seconds"] < 10 else f"{rounded_seconds:.0f}"

    return _format_run_with_published_values(run, format_seconds)


def _format_best_accuracy(run: Run) -> str:
    # The run's own settings can beat the grid, because they may lie off it or differ between sequences.
    if run["accuracy"] > run["best_accuracy"] + 1e-9:
        return f"{_format_percent(run['accuracy'])} (as run)"
    text = _format_percent(run["best_accuracy"])
    return f"{text} ({run['best_parameters']})" if run["best_parameters"] else text


def _render_method_table(results: Results, format_run: Callable[[Run], str]) -> str:
    """Render a table with one row per method and one column per benchmark."""
    rows = [
        [title, *(format_run(runs[name]) if name in runs else "" for runs in results.values())]
        for name, title in _get_experiment_titles(*results.values()).items()
        if any(name in runs for runs in results.values())
    ]
    return format_markdown_table(["Method", *(BENCHMARKS[key].title for key in results)], rows)


def _render_other_method_table(results: Results) -> str:
    """Render the benchmarks outside the paper on which a method other than FSSC ran, with one column per method."""
    results = {
        key: runs
        for key, runs in results.items()
        if not BENCHMARKS[key].is_in_paper and any(name != "fssc" and "/" not in name for name in runs)
    }
    titles = {
        name: title
        for name, title in _get_experiment_titles(*results.values()).items()
        if any(name in runs for runs in results.values())
    }

    def format_run(run: Run | None) -> str:
        return " / ".join(_format_percent(run[metric]) for metric in ("accuracy", "nmi") if run and metric in run)

    rows = [[BENCHMARKS[key].title, *(format_run(runs.get(name)) for name in titles)] for key, runs in results.items()]
    return format_markdown_table(["Dataset", *titles.values()], rows)


def _render_hopkins_table(runs: dict[str, Run]) -> str:
    def format_error(run: Run, key: str) -> str:
        return _format_run_with_published_values(run, lambda metrics: _format_percent(metrics[key]))

    rows = [
        [title, *(format_error(runs[name], key) for key in MOTION_ERROR_KEYS), _format_runtime(runs[name])]
        for name, title in _get_experiment_titles(runs).items()
        if name in runs
    ]
    header = ["Method", "2: mean", "2: median", "3: mean", "3: median", "All: mean", "All: median", "Seconds"]
    return format_markdown_table(header, rows)


def _render_better_baselines(results: Results) -> str:
    """Render a list of the baselines whose accuracy exceeds FSSC's, as run and at each method's grid maximum."""
    titles = _get_experiment_titles(*results.values())
    lines = []
    for key, runs in results.items():
        baselines = [name for name in titles if name in runs and name.split("/")[0] != "fssc"]
        for metric, condition in (("accuracy", "as run"), ("best_accuracy", "each at its best")):
            accuracies = {
                name: max(runs[name][metric], runs[name]["accuracy"]) for name in ("fssc", *baselines) if name in runs
            }
            better_baselines = [name for name in baselines if accuracies[name] > accuracies.get("fssc", 1)]
            if better_baselines:
                scores = [f"FSSC {_format_percent(accuracies['fssc'])}"]
                scores += [f"{titles[name]} {_format_percent(accuracies[name])}" for name in better_baselines]
                lines.append(f"- {BENCHMARKS[key].title}, accuracy {condition}: {'; '.join(scores)}.")
    return "\n".join(lines)


def _render_tuning_table(results: Results) -> str:
    """Render the accuracy with fixed and automatic (tau, k), and the grid maximum, for pixel and gradient features."""
    rows = []
    for key, runs in results.items():
        for features, suffix in (("pixels", ""), ("gradients", "/gradients")):
            fixed_run = runs.get(f"fssc{suffix}")
            tuned_run = runs.get(f"fssc/auto{suffix}")
            count_run = runs.get(f"fssc/count{suffix}")
            if fixed_run and tuned_run and count_run:
                scores = [f"{_format_percent(run['accuracy'])} ({run['parameters']})" for run in (fixed_run, tuned_run)]
                best_score = _format_percent(fixed_run["best_accuracy"])
                rows.append([BENCHMARKS[key].title, features, *scores, best_score, _format_cluster_count(count_run)])
    header = ["Dataset", "Features", "Stated τ and k", "Automatic τ and k", "Grid's best", "Clusters estimated"]
    return format_markdown_table(header, rows)


def _format_cluster_count(run: Run) -> str:
    return f"{run['n_clusters']} of {run['n_classes']}"


def _format_selected_pipeline(run: Run) -> str:
    parts = [run["features"]]
    if run["method"] != "fssc":
        parts.append(METHODS[run["method"]].title)
    if run["method"] != "kmeans":
        parts += [run["parameters"], run["cut"]]
    return ", ".join(parts)


def _render_auto_table(results: Results, section: str) -> str:
    """Render `method="auto"` next to default FSSC and k-means, for the benchmarks of one report section."""
    required_experiments = {"fssc", "fssc/method-auto", "fssc/method-auto/count"}
    results = {
        key: runs
        for key, runs in results.items()
        if BENCHMARKS[key].report_section == section and runs.keys() >= required_experiments
    }
    accuracy_columns = {"fssc": "Plain FSSC", "kmeans/z-scores": "k-means on z-scores", "fssc/method-auto": "Auto"}
    if not any("kmeans/z-scores" in runs for runs in results.values()):
        del accuracy_columns["kmeans/z-scores"]
    rows = []
    for key, runs in results.items():
        auto_run = runs["fssc/method-auto"]
        rows.append(
            [
                BENCHMARKS[key].title,
                *(_format_percent(runs.get(name, {}).get("accuracy")) for name in accuracy_columns),
                _format_selected_pipeline(auto_run),
                f"{auto_run['stability']:.2f}",
                "" if auto_run["doubt_auc"] is None else f"{auto_run['doubt_auc']:.2f}",
                _format_cluster_count(runs["fssc/method-auto/count"]),
            ]
        )
    if rows and section != OTHER_SECTION:
        column_indices = range(1, len(accuracy_columns) + 1)
        means = [sum(float(row[index] or 0) for row in rows) / len(rows) for index in column_indices]
        count_runs = [runs["fssc/method-auto/count"] for runs in results.values()]
        n_close = sum(abs(run["n_clusters"] - run["n_classes"]) <= run["n_classes"] / 4 for run in count_runs)
        rows.append(["**Mean**", *(f"{mean:.2f}" for mean in means), "", "", "", f"{n_close} within a quarter"])
    header = ["Dataset", *accuracy_columns.values(), "It chose", "Stability", "Doubt AUC", "Count, if not given"]
    return format_markdown_table(header, rows)


def _render_mean_table(results: Results, columns: Columns) -> str:
    """Render one row per benchmark that has any of `columns`, and a final row of column means."""
    values_by_title = {
        BENCHMARKS[key].title: [
            np.mean(runs[name][metric]) if name in runs else np.nan for name, metric in columns.values()
        ]
        for key, runs in results.items()
        if any(name in runs for name, _ in columns.values())
    }
    if values_by_title:
        values_by_title["**Mean**"] = np.ma.masked_invalid(list(values_by_title.values())).mean(axis=0).filled(np.nan)
    scales = [100 if title.endswith("%") else 1 for title in columns]
    rows = [
        [title, *("" if np.isnan(value) else f"{value:.2f}" for value in np.array(values) * scales)]
        for title, values in values_by_title.items()
    ]
    return format_markdown_table(["Dataset", *columns], rows)


def _render_small_subset_table(summaries: dict[str, dict[str, Any]]) -> str:
    fraction_columns = {
        "half_the_count": "Half the true count or fewer, %",
        "wrong_among_stable": "Of those called stable, ARI under 0.5, %",
        "stable_among_right": "Of those with ARI over 0.9, called stable, %",
    }
    rows = []
    for name, summary in summaries.items():
        spec = SMALL_SUBSET_SPECS[name]
        title = f"{spec.title}, kept aside" if spec.is_held_out else spec.title
        percentages = [_format_percent(summary[key]) for key in fraction_columns]
        rows.append([title, summary["draws"], f"{summary['ari']:.2f}", *percentages])
    return format_markdown_table(["Drawn from", "Draws", "ARI", *fraction_columns.values()], rows)


def _render_motion_table(results: Results) -> str:
    names = ("fssc", "fssc/auto", "fssc/method-auto", "fssc/method-auto/count")
    rows = []
    for key, runs in results.items():
        if all(name in runs for name in names):
            fixed_run, tuned_run, auto_run, count_run = (runs[name] for name in names)
            rows.append(
                [
                    f"{BENCHMARKS[key].title}, {fixed_run['sequences']} sequences",
                    f"{_format_percent(fixed_run['mean_error'])} ({fixed_run['parameters']})",
                    _format_percent(tuned_run["mean_error"]),
                    f"{_format_percent(auto_run['mean_error'])} (median {_format_percent(auto_run['median_error'])})",
                    f"preferences for {auto_run['preferences_chosen']}",
                    f"{count_run['count_exact']:.0%}",
                ]
            )
    header = ["Dataset", "Coordinates", "With automatic τ and k", "`--method auto`", "It chose", "Count exactly right"]
    return format_markdown_table(header, rows)


def _render_clip_table(runs: dict[str, Run]) -> str:
    columns = {
        "fssc": "No settings",
        "fssc/method-auto": "`--method auto`, 2 clusters",
        "fssc/method-auto/count": "No count",
    }
    if not runs.keys() >= columns.keys():
        return ""
    clips = [clip for clip in runs["fssc"]["iou"] if all(clip in runs[name]["iou"] for name in columns)]
    rows = [[clip, *(f"{runs[name]['iou'][clip]:.2f}" for name in columns)] for clip in clips]
    return format_markdown_table(["Clip", *columns.values()], rows)


def _render_prediction_summary(run: Run | None) -> str:
    if run is None:
        return ""
    gaps = [train - test for train, test in zip(run["fitted"], run["unseen"], strict=True)]
    train_score = _format_percent(sum(run["fitted"]) / len(gaps))
    test_score = _format_percent(sum(run["unseen"]) / len(gaps))
    return (
        f"Over {len(gaps)} random halvings of Yale B, the fitted half scores {train_score}% and `predict` on the other "
        f"{test_score}%. At worst the other half is {_format_percent(max(gaps))} points behind."
    )


def _list_convergence_remarks(results: Results) -> list[str]:
    return [
        f"{name} stopped short of its tolerance on {run.get('unconverged', 1)} of the {BENCHMARKS[key].title} runs."
        for key, runs in results.items()
        for name, run in runs.items()
        if run.get("unconverged") or run.get("converged") is False
    ]
