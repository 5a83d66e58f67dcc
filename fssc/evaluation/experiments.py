"""The experiments that run on each benchmark, and the metrics of one run."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fssc.clustering import cluster, run_pipeline
from fssc.datasets import Dataset
from fssc.evaluation.active_learning import ACTIVE_LEARNING_DATASETS, evaluate_active_learning
from fssc.evaluation.catalog import BENCHMARKS, HOPKINS_SETTINGS, IMAGE_SECTION, MASKED_CLIPS_KEY, PHOTOGRAPH_SECTION
from fssc.evaluation.masked_clips import MASK_CLASS_NAMES, compute_mean_best_iou
from fssc.evaluation.run_cache import Run
from fssc.evaluation.run_metrics import collect_run_metrics
from fssc.evaluation.trials import BURST_DATASETS
from fssc.evaluation.tuning_protocols import compute_plan_accuracy, evaluate_plans
from fssc.metrics import score
from fssc.model_selection.grid import compute_grid_values, expand_parameter_grid
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.result import Result
from fssc.settings import AUTO, BUILT_IN_METHOD_NAMES, Settings
from fssc.solvers import METHODS
from fssc.solvers.base import format_parameter_value


@dataclass(frozen=True)
class Experiment:
    """One named configuration to run on a benchmark.

    Attributes
    ----------
    name : str
        Its key in the report. The part before the first "/" is the method.
    settings : Settings
    evaluate : callable
        As in `Configuration`.
    trial_kind : str
        A key of `TRIALS` to run on resampled data, or "".
    n_classes : int, optional
        Restricts the resampled data to the first classes.
    """

    name: str
    settings: Settings
    evaluate: Callable[[Dataset, PipelineStages, Settings], Run]
    trial_kind: str = ""
    n_classes: int | None = None


def list_experiments(key: str, dataset: Dataset, methods: Collection[str] | None) -> list[Experiment]:
    """List the experiments of the benchmark `key` for `methods`, each of which gets at least one.

    None selects the benchmark's own experiments and all plugins.
    """
    benchmark = BENCHMARKS[key]
    auto_experiments = [
        Experiment("fssc/method-auto", Settings(method=AUTO), _evaluate_with_diagnostics),
        Experiment("fssc/method-auto/count", Settings(method=AUTO, n_clusters=AUTO), _evaluate_fit),
    ]
    if "standardised" in dataset.traits.features:
        settings = Settings("kmeans", features="standardised", dims=0, unit_length=False)
        auto_experiments.append(Experiment("kmeans/z-scores", settings, _evaluate_fit))
    if benchmark.report_section == PHOTOGRAPH_SECTION:
        settings = Settings("kmeans", features="pretrained")
        auto_experiments.append(Experiment("kmeans/pretrained", settings, _evaluate_fit))

    other_methods = [name for name in METHODS if name != "fssc"]
    if methods is None and not benchmark.is_in_paper:
        other_methods = [name for name in other_methods if name not in BUILT_IN_METHOD_NAMES]
    if benchmark.is_auto_only or key == MASKED_CLIPS_KEY:
        experiments = [Experiment("fssc", Settings("fssc"), _evaluate_with_diagnostics)]
        experiments += [Experiment(name, Settings(name), _evaluate_fit) for name in other_methods]
    else:
        experiments = _list_fixed_parameter_experiments(key, dataset, other_methods)
    experiments += auto_experiments + _list_trial_experiments(key)
    return [experiment for experiment in experiments if methods is None or experiment.name.split("/")[0] in methods]


def _list_trial_experiments(key: str) -> list[Experiment]:
    known_count_settings = Settings(method=AUTO)
    auto_count_settings = Settings(method=AUTO, n_clusters=AUTO)
    experiments = []
    if BENCHMARKS[key].report_section == IMAGE_SECTION:
        experiments.append(Experiment("fssc/long-tail", known_count_settings, _evaluate_fit, "long-tail"))
        experiments.append(Experiment("fssc/long-tail/count", auto_count_settings, _evaluate_fit, "long-tail"))
    if key in BURST_DATASETS:
        experiments += [
            Experiment(f"fssc/{trial_kind}/count", auto_count_settings, _evaluate_fit, trial_kind, BURST_DATASETS[key])
            for trial_kind in ("before-bursts", "bursts")
        ]
    if key in ACTIVE_LEARNING_DATASETS:
        evaluate = partial(_evaluate_queries, n_samples=ACTIVE_LEARNING_DATASETS[key])
        experiments.append(Experiment("fssc/answers", auto_count_settings, evaluate))
    return experiments


def _list_fixed_parameter_experiments(key: str, dataset: Dataset, other_methods: list[str]) -> list[Experiment]:
    benchmark = BENCHMARKS[key]
    base_settings = Settings("fssc", features="pixels", dims=benchmark.dims)
    fixed_settings = replace(base_settings, tau=benchmark.tau, k=benchmark.k)
    if key == "hopkins155":
        fixed_settings = replace(base_settings, **HOPKINS_SETTINGS[dataset.n_classes])
    evaluate_with_grid = partial(_evaluate_fit, includes_grid=True)
    experiments = [
        Experiment("fssc", fixed_settings, partial(_evaluate_with_diagnostics, includes_grid=True)),
        Experiment("fssc/auto", replace(base_settings, tau=AUTO, k=AUTO), _evaluate_fit),
        Experiment("fssc/count", replace(fixed_settings, n_clusters=AUTO), _evaluate_fit),
    ]
    if "gradients" in dataset.traits.features:
        experiments += [
            Experiment(
                f"{experiment.name}/gradients",
                replace(experiment.settings, features="gradients"),
                evaluate_with_grid if experiment.name == "fssc" else _evaluate_fit,
            )
            for experiment in experiments
        ]
    if key == "yaleb":
        experiments.append(Experiment("fssc/predict", fixed_settings, _evaluate_prediction))
    settings_by_name = {name: replace(base_settings, method=name) for name in other_methods}
    if benchmark.is_in_paper:
        settings_by_name = {
            "fssc/paper": replace(fixed_settings, graph="paper"),
            **settings_by_name,
            "l2graph/paper": replace(base_settings, method="l2graph", graph="paper"),
        }
    return experiments + [Experiment(name, settings, evaluate_with_grid) for name, settings in settings_by_name.items()]


def _evaluate_fit(dataset: Dataset, stages: PipelineStages, settings: Settings, includes_grid: bool = False) -> Run:
    """Return the metrics of one fit and, if `includes_grid`, the accuracy at each point of the method's grid."""
    result = run_pipeline(dataset, stages, settings)
    metrics = collect_run_metrics(result, stages)
    # Unlike in `fssc.compare`, the runtime includes the parameter search.
    metrics["seconds"] = result.seconds - stages.compute_features(result.plan.feature_spec).elapsed_seconds
    if dataset.class_names == MASK_CLASS_NAMES:
        metrics["iou"] = compute_mean_best_iou(dataset, result.labels)
    if includes_grid:
        metrics["grid"] = _compute_grid_accuracies(dataset, stages, result.plan)
    return metrics


def _evaluate_with_diagnostics(
    dataset: Dataset, stages: PipelineStages, settings: Settings, includes_grid: bool = False
) -> Run:
    """Return the metrics of `_evaluate_fit` and, except for trajectories, those of confidence and stability."""
    metrics = _evaluate_fit(dataset, stages, settings, includes_grid)
    if dataset.kind == "trajectories":
        return metrics
    result = run_pipeline(dataset, stages, settings)
    return metrics | _evaluate_error_detection(result) | {"stability": result.stability.overall}


def _evaluate_queries(dataset: Dataset, _stages: PipelineStages, settings: Settings, n_samples: int | None) -> Run:
    return evaluate_active_learning(cluster(dataset.take(np.arange(dataset.n_samples)[:n_samples]), settings))


def _compute_grid_accuracies(dataset: Dataset, stages: PipelineStages, plan: Plan) -> dict[str, float]:
    """Return the accuracy at each grid point that does not fail, keyed by a description such as "τ = 10, k = 8"."""
    parameters = list(plan.method.parameters)
    if dataset.kind == "trajectories":  # The grid of RSIM's rank differs between sequences, so it is not searched.
        parameters = [parameter for parameter in parameters if parameter.key != "rank"]
    grid = {parameter.key: compute_grid_values(parameter, stages, plan) for parameter in parameters}
    accuracies = evaluate_plans(expand_parameter_grid(plan, grid), partial(compute_plan_accuracy, dataset, stages))
    return {
        ", ".join(f"{item.symbol} = {format_parameter_value(point.parameters[item.key])}" for item in parameters): value
        for point, value in accuracies.items()
    }


def _compute_accuracy(dataset: Dataset, labels: np.ndarray) -> float:
    return score([dataset.get_class_name(index) for index in range(dataset.n_samples)], labels).accuracy


def _evaluate_error_detection(result: Result) -> dict[str, float | None]:
    """Return the ROC AUC of low confidence as an error detector, and the recall in the least confident 10%.

    Both are None if `result.misplaced` is None or constant.
    """
    from scipy.stats import rankdata
    from sklearn.metrics import roc_auc_score

    is_error = result.misplaced
    if is_error is None or not is_error.any() or is_error.all():
        return {"doubt_auc": None, "errors_in_doubtful_tenth": None}
    is_in_least_confident_tenth = rankdata(-result.confidence) > 0.9 * len(is_error)
    return {
        "doubt_auc": float(roc_auc_score(is_error, -result.confidence)),
        "errors_in_doubtful_tenth": float(is_in_least_confident_tenth[is_error].mean()),
    }


def _evaluate_prediction(dataset: Dataset, _stages: PipelineStages, settings: Settings, n_splits: int = 10) -> Run:
    """Return the training and test accuracies of PCA and FSSC on `n_splits` random 50/50 splits of `dataset`."""
    from sklearn.pipeline import make_pipeline

    from fssc.estimators.clusterers import FSSC
    from fssc.estimators.transformers import UncenteredPCA

    plan = resolve_settings(dataset, settings).initial_plan
    train_accuracies = []
    test_accuracies = []
    for seed in range(n_splits):
        permutation = np.random.default_rng(seed).permutation(dataset.n_samples)
        train_set, test_set = map(dataset.take, np.array_split(permutation, 2))
        model = FSSC(dataset.n_classes, **plan.parameters)
        pipeline = make_pipeline(UncenteredPCA(plan.dims), model)
        train_accuracies.append(_compute_accuracy(train_set, pipeline.fit_predict(train_set.data)))
        test_accuracies.append(_compute_accuracy(test_set, pipeline.predict(test_set.data)))
    return {"fitted": train_accuracies, "unseen": test_accuracies}
