"""Tuning protocols: ways of setting the parameters that apply equally to all compared methods."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from fssc.clustering import run_pipeline
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.metrics import compute_contingency_table, score_contingency_table
from fssc.model_selection.grid import build_auto_parameter_grid, evaluate_grid_point, expand_parameter_grid
from fssc.model_selection.selection import select_best_grid_result, select_plan
from fssc.pipeline.corruption import apply_corruption_settings
from fssc.pipeline.parameters import get_method_from_settings, get_parameter_values, with_parameter_values
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.result import Result
from fssc.settings import AUTO, Settings
from fssc.utils.progress import report_as_single_step

type ParameterGrid = Mapping[str, Sequence[Any]]


class TuningProtocol(NamedTuple):
    """The display title of a protocol, and the phrase that describes it in a comparison's notes."""

    title: str
    description: str


TUNING_PROTOCOLS = {
    "defaults": TuningProtocol("Defaults", "default parameters"),
    "tuned": TuningProtocol("Tuned without labels", "picked from its grid without the true labels"),
    "best": TuningProtocol("Best with labels", "the most accurate of its grid, picked with the true labels"),
}


def list_unset_parameters(settings: Settings) -> list[str]:
    """Return the keys of the method's parameters whose value is None or "auto"."""
    return [
        key
        for key, value in get_parameter_values(settings, get_method_from_settings(settings)).items()
        if value in (None, AUTO)
    ]


def run_with_tuning_protocol(
    basis: str,
    dataset: Dataset,
    stages: PipelineStages,
    settings: Settings,
    grid: ParameterGrid | None = None,
    on_failure: Callable[[Plan], None] | None = None,
) -> Result:
    """Cluster `dataset`, setting the unspecified parameters by a tuning protocol.

    Parameters
    ----------
    basis : {"defaults", "tuned", "best"}
        A key of `TUNING_PROTOCOLS`. "best" requires true labels.
    dataset : Dataset
    stages : PipelineStages
        The cached stages of `dataset`.
    settings : Settings
    grid : mapping, optional
        The values to try, by parameter key, instead of the method's own grid. Only these parameters are searched, and
        without the true labels unless `basis` is "best".
    on_failure : callable, optional
        Receives each grid point that is skipped because the method fails there.

    Returns
    -------
    Result
    """
    keys = list_unset_parameters(settings)
    if not grid and (basis != "best" or not keys):
        auto_values = dict.fromkeys(keys if basis == "tuned" else (), AUTO)
        return run_pipeline(dataset, stages, with_parameter_values(settings, auto_values) if auto_values else settings)

    if grid:
        settings = with_parameter_values(settings, {key: values[0] for key, values in grid.items()})
    corrupted, corrupted_stages, corrupted_settings = apply_corruption_settings(dataset, stages, settings)
    base_plan = select_plan(corrupted_stages, resolve_settings(corrupted, corrupted_settings)).plan
    if grid:
        plans = expand_parameter_grid(base_plan, grid)
    else:
        base_plan = corrupted_stages.bind_output_kind(base_plan)
        plans = [base_plan, *build_auto_parameter_grid(corrupted_stages, base_plan, keys)]
    if basis == "best":
        accuracies = evaluate_plans(plans, partial(compute_plan_accuracy, corrupted, corrupted_stages), on_failure)
        best_plan = max(accuracies, key=accuracies.__getitem__)
    else:
        results = evaluate_plans(
            plans,
            lambda plan: evaluate_grid_point(corrupted_stages, corrupted_stages.bind_output_kind(plan)),
            on_failure,
        )
        best_plan = select_best_grid_result(corrupted_stages, list(results.values()))[0].plan
    return run_pipeline(dataset, stages, best_plan.settings)


def evaluate_plans[Value](
    plans: Sequence[Plan], evaluate: Callable[[Plan], Value], on_failure: Callable[[Plan], None] | None = None
) -> dict[Plan, Value]:
    """Return the value of each plan that does not fail, as a method may at the extremes of its grid.

    `on_failure` receives the other plans. If all plans fail, raise the first `FsscError`.
    """
    values = {}
    errors = []
    for index, plan in enumerate(plans):
        with report_as_single_step("Trying settings", index / len(plans)):
            try:
                values[plan] = evaluate(plan)
            except FsscError as error:
                errors.append(error)
                if on_failure:
                    on_failure(plan)
    if not values:
        raise errors[0]
    return values


def compute_plan_accuracy(dataset: Dataset, stages: PipelineStages, plan: Plan) -> float:
    assert dataset.labels is not None
    return score_contingency_table(compute_contingency_table(dataset.labels, stages.compute_labels(plan))).accuracy
