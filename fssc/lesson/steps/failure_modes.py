"""The step that shows three conditions under which self-expression fails."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from fssc.lesson import panels
from fssc.lesson.definition import ACCURACY_HELP, Frame, Slider, Step, make_switch
from fssc.lesson.experiments import Experiment, get_accuracy
from fssc.lesson.formulas import Formula, highlight_value
from fssc.lesson.panels import Series


@dataclass(frozen=True)
class FailureMode:
    """A sweep of one parameter of the subspace generator, with `values` in order of increasing difficulty.

    `format_equation` returns the LaTeX for one value.
    """

    parameter_name: str
    axis_title: str
    values: tuple[float, ...]
    fixed_parameters: dict[str, float]
    format_equation: Callable[[float], str]
    explanation: str

    def make_experiment(self, value: float) -> Experiment:
        default_parameters = {"n_subspaces": 6, "dimension": 5, "n_per_subspace": 40, "noise": 0.1}
        return Experiment("subspaces", {**default_parameters, **self.fixed_parameters, self.parameter_name: value})


_FAILURE_MODES = {
    "Overlap": FailureMode(
        "dimension",
        "Dimension of each subspace, in a space of 14",
        (2, 4, 6, 8, 10, 12),
        {"n_features": 14},
        lambda value: rf"6 \times {highlight_value(value)} = {6 * value:g} {r'\le' if 6 * value <= 14 else r'\gt'} 14",
        "Six subspaces can be independent only if their dimensions add up to no more than that of the space. "
        "For independent subspaces, no noise and a large τ, C has no weight outside its blocks.",
    ),
    "Noise": FailureMode(
        "noise",
        "Noise",
        (0.1, 0.5, 0.8, 1.1, 1.3, 1.5),
        {},
        lambda value: rf"y = x + e, \quad \|e\| \approx {highlight_value(value)} \, \|x\|",
        "The point x lies on its subspace, but the noise e points anywhere. Only samples from other subspaces "
        "can rebuild most of e.",
    ),
    "Too few samples": FailureMode(
        "n_per_subspace",
        "Samples on each subspace of dimension 5",
        (40, 20, 10, 6, 4, 3),
        {"n_features": 20},
        lambda value: rf"n = {highlight_value(value)} {r'\ge' if value >= 6 else r'\lt'} d + 1 = 6",
        "It takes d samples to span a subspace of dimension d. So a sample can be rebuilt from the others only "
        "if its subspace has n ≥ d + 1 samples.",
    ),
}


@cache
def _compute_score_curves(mode_name: str) -> tuple[list[float], list[float]]:
    """Return the accuracy and the subspace error at each value of a failure mode."""
    mode = _FAILURE_MODES[mode_name]
    results = [mode.make_experiment(value).compute_result() for value in mode.values]
    errors = [result.graph_scores.subspace_error for result in results if result.graph_scores]
    return [get_accuracy(result) for result in results], errors


def _compute_frame(mode_number: int, severity: int) -> Frame:
    mode_name, mode = list(_FAILURE_MODES.items())[mode_number - 1]
    value = mode.values[severity - 1]
    experiment = mode.make_experiment(value)
    accuracies, errors = _compute_score_curves(mode_name)
    series = [Series(accuracies, name="Accuracy"), Series(errors, name="Subspace error")]
    x_ticks = {float(number): f"{value:g}" for number, value in enumerate(mode.values, start=1)}
    figure_panels = [
        panels.build_chart_panel(
            "As the trouble grows",
            list(x_ticks),
            series,
            mode.axis_title,
            x_ticks,
            marker_x=severity,
            slider_name="severity",
            relative_width=1.3,
        ),
        panels.build_matrix_panel("The affinity matrix, by true subspace", experiment.compute_result()),
    ]
    scores = {"Accuracy": accuracies[severity - 1], "Subspace error": errors[severity - 1]}
    return Frame(figure_panels, scores, Formula([mode.format_equation(value)], mode.explanation), experiment)


STEP = Step(
    key="7",
    tab_label="Limits",
    title="Where it fails",
    introduction="Self-expression works when the cheapest way to rebuild a sample is from its own subspace. That "
    "stops being true when the subspaces overlap, when noise drowns them, or when they have too few samples. "
    "Try each kind of trouble on these six subspaces.",
    observation="Each time, the accuracy falls from nearly perfect to about half or less. The blocks fade before "
    "the accuracy falls, so look at the affinity matrix even when you have no labels.",
    sliders=[
        make_switch("trouble", "Trouble", "Three ways to break the method.", list(_FAILURE_MODES)),
        Slider("severity", "Severity", "From mild, on the left, to hopeless.", range(1, 7), 4),
    ],
    compute_frame=_compute_frame,
    score_help={
        "Accuracy": ACCURACY_HELP,
        "Subspace error": "The share of the edge weight that joins different subspaces.",
    },
)
