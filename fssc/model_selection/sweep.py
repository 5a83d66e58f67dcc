"""Scores over a grid of a method's parameters, as in Figure 1 of the paper."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fssc import display
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.metrics import compute_contingency_table, score_contingency_table
from fssc.model_selection.grid import (
    GridResult,
    compute_grid_agreement,
    compute_grid_values,
    evaluate_grid,
    expand_parameter_grid,
)
from fssc.model_selection.inferred_classes import verify_inferred_class_count
from fssc.model_selection.selection import select_best_grid_result, select_non_parameter_settings
from fssc.pipeline.corruption import apply_corruption_settings
from fssc.pipeline.parameters import get_parameter_values
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.settings import AUTO, Settings, override_settings
from fssc.solvers.base import Method

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Sweep:
    """The result of `sweep`.

    Attributes
    ----------
    rows : list of dict
        One dict per grid point, with its parameter values and the keys "n_clusters", "accuracy", "nmi", "ari",
        "eigengap", "agreement" and "suggested". Accuracy, NMI and ARI are None without true labels.
    suggested : Settings
        The best grid point, selected without the true labels.
    reason : str
        Why it was selected.
    """

    rows: list[dict[str, Any]]
    suggested: Settings
    reason: str

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the accuracy at each grid point or, without true labels, its agreement with the other grid points.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the plot.
        """
        return display.plot_sweep(self, ax)


def sweep(
    dataset: Dataset,
    settings: Settings | None = None,
    *,
    grid: Mapping[str, Sequence[Any]] | None = None,
    n_jobs: int | None = -1,
    **options: Any,
) -> Sweep:
    """Cluster at every combination of the method's parameter values, reusing the stages that they share.

    Parameters
    ----------
    dataset : Dataset
        The samples to cluster.
    settings : Settings, optional
        As for `fssc.cluster`. A parameter that is set to a number is fixed at that value, unless `grid` has it.
    grid : dict, optional
        The values to try, such as ``{"tau": [1, 10], "k": [5, 8]}``. Other parameters use the method's default grid.
    n_jobs : int, default=-1
        The number of joblib workers. -1 uses all cores.
    **options
        Overrides for fields of `settings`.

    Returns
    -------
    Sweep
        The scores of every grid point, and the suggested settings.
    """
    if not isinstance(dataset, Dataset):
        raise FsscError(
            f"dataset has type {type(dataset).__name__}, but sweep takes a Dataset. "
            "Read a file with fssc.load, or wrap an array with Dataset.from_array."
        )
    stages = PipelineStages(dataset)
    settings, _ = verify_inferred_class_count(dataset, stages, override_settings(settings, options))
    dataset, stages, settings = apply_corruption_settings(dataset, stages, settings)
    request = resolve_settings(dataset, settings)
    if "method" in request.auto_keys:
        raise FsscError("Method 'auto' cannot be swept. Name one method; its features and cut may still be auto.")
    method = request.initial_plan.method
    requested_axes = _validate_grid(grid or {}, method)
    base_plan = select_non_parameter_settings(stages, request).plan
    explicit_values = get_parameter_values(settings, method)

    axes: dict[str, Sequence[Any]] = {}
    for parameter in method.parameters:
        if parameter.key in requested_axes:
            axes[parameter.key] = requested_axes[parameter.key]
        elif explicit_values.get(parameter.key) not in (None, AUTO):
            axes[parameter.key] = [explicit_values[parameter.key]]
        else:
            axes[parameter.key] = compute_grid_values(parameter, stages, base_plan)
    plans = stages.bind_grid_output_kind(expand_parameter_grid(base_plan, axes))
    results = list(evaluate_grid(stages, plans, n_jobs))
    return summarize_sweep(dataset, stages, results)


def _validate_grid(grid: Mapping[str, Sequence[Any]], method: Method) -> dict[str, list[Any]]:
    """Return `grid` with parameter names replaced by parameter keys.

    Raise `FsscError` unless `grid` maps parameters of `method` to non-empty lists without "auto".
    """
    if not isinstance(grid, Mapping) or any(
        isinstance(values, str) or not isinstance(values, Iterable) for values in grid.values()
    ):
        raise FsscError(f"grid is {grid!r:.80}. Give a list of values per parameter, such as {{'tau': [1, 10]}}.")
    key_by_name = {parameter.name: parameter.key for parameter in method.parameters}
    key_by_name |= {key: key for key in method.parameter_keys}
    axes = {key_by_name.get(name, name): list(values) for name, values in grid.items()}
    if not key_by_name:
        raise FsscError(f"Method {method.name!r} cannot be swept, since it has no parameters. Name another method.")
    for key, values in axes.items():
        if key not in key_by_name:
            raise FsscError(
                f"Method {method.name!r} cannot be swept over {key}. "
                f"Its parameters are {', '.join(method.parameter_keys)}."
            )
        if not values:
            raise FsscError(f"Method {method.name!r} cannot be swept over {key} with no values. Give at least one.")
        if AUTO in values:
            raise FsscError(f"The grid for {key} must contain numbers, not auto. Omit {key} to try its default values.")
    return axes


def summarize_sweep(dataset: Dataset, stages: PipelineStages, results: Sequence[GridResult]) -> Sweep:
    """Score the grid points, and select the suggested one."""
    best_result, reason = select_best_grid_result(stages, results)
    rows = [
        {**build_score_row(dataset, result), "agreement": float(agreement), "suggested": result is best_result}
        for result, agreement in zip(results, compute_grid_agreement(results), strict=True)
    ]
    return Sweep(rows, best_result.plan.settings, reason)


def build_score_row(dataset: Dataset, result: GridResult) -> dict[str, Any]:
    """Return the entries of a `Sweep` row that do not depend on the other grid points."""
    scores = dict.fromkeys(("accuracy", "nmi", "ari"))
    if dataset.labels is not None:
        all_scores = score_contingency_table(compute_contingency_table(dataset.labels, result.labels))
        scores = {name: getattr(all_scores, name) for name in scores}
    return {**result.plan.parameters, "n_clusters": result.plan.n_clusters, **scores, "eigengap": result.eigengap}
