"""The step that shows how the best τ depends on the corruption: side light or random pixels."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fssc.lesson import panels
from fssc.lesson.definition import ACCURACY_HELP, Frame, Slider, Step, Task, make_switch, make_value_grid
from fssc.lesson.experiments import Experiment, get_accuracy, get_true_labels
from fssc.lesson.formulas import Formula, highlight_value
from fssc.lesson.panels import Series, Thumbnail
from fssc.plotting.montages import get_grayscale_images
from fssc.solvers.fssc import TAU_PARAMETER, compute_spectral_filter

_DISPLAYED_INDICES = np.add.outer(range(0, 40, 10), range(4))


class Corruption(NamedTuple):
    """A key of `CORRUPTION_KINDS`, and the smallest amount at which the task counts as done."""

    kind: str
    min_task_amount: float


_CORRUPTIONS = {"Side light": Corruption("light", 0.6), "Noise": Corruption("corrupt", 0.3)}


@cache
def compute_between_class_fractions(kind: str, amount: float) -> np.ndarray:
    """Compute the between-class sum of squares of each unit-norm left singular vector of the corrupted features."""
    result = Experiment("orl", settings_overrides={"damage": kind, "amount": amount}).compute_result()
    vectors = np.linalg.svd(result.features, full_matrices=False)[0]
    true_labels = get_true_labels(result.dataset)
    class_masks = true_labels == np.unique(true_labels)[:, None]
    return np.square(class_masks @ (vectors - vectors.mean(axis=0))).T @ (1 / class_masks.sum(axis=1))


@cache
def _build_sheet_data(kind: str, amount: float) -> dict[str, Any]:
    dataset = Experiment("orl", settings_overrides={"damage": kind, "amount": amount}).compute_result().dataset
    return panels.build_sheet_data(get_grayscale_images(dataset, _DISPLAYED_INDICES.ravel()))


@cache
def _compute_baseline_accuracy(kind: str, amount: float) -> float:
    experiment = Experiment("orl", settings_overrides={"damage": kind, "amount": amount})
    return get_accuracy(experiment.compute_baseline_result("spectral"))


def _compute_frame(corruption_number: int, amount: float, tau: float) -> Frame:
    name, (kind, min_task_amount) = list(_CORRUPTIONS.items())[corruption_number - 1]
    experiment = Experiment("orl", settings_overrides={"damage": kind, "amount": amount, "tau": tau})
    result = experiment.compute_result()
    assert result.misplaced is not None
    thumbnails = [
        Thumbnail(position, f"Person {result.dataset.get_class_name(index)}", is_wrong=result.misplaced[index])
        for position, index in enumerate(_DISPLAYED_INDICES.flat)
    ]
    sheet = _build_sheet_data(kind, amount)
    filter_factors = compute_spectral_filter(result.singular_values, tau)
    series = [
        Series(compute_between_class_fractions(kind, amount), "bars", "Tells people apart"),
        Series(filter_factors, "line", "Kept by τ: f"),
    ]
    ranks = range(1, len(filter_factors) + 1)
    figure_panels = [
        panels.build_strips_panel("Four people; ✕ is misplaced", [thumbnails], 4, 0.8, **sheet),
        panels.build_chart_panel("The data's directions", ranks, series, "From strongest to weakest", (1, 10, 20, 30)),
        panels.build_matrix_panel("The affinity matrix, by person", result, 1.1),
    ]
    formula = Formula(
        [
            r"C = V \, \text{diag}(f) \, V^\top",
            r"f = \frac{\tau s^2}{1 + \tau s^2} = "
            rf"\frac{{{highlight_value(tau)} \, s^2}}{{1 + {highlight_value(tau)} \, s^2}}",
        ],
        "This solves FSSC's equation in one step. V holds the directions of Y, and s is the strength, or "
        "singular value, of each. "
        "The bars use the true labels, which FSSC never sees.",
    )
    scores = {"FSSC": get_accuracy(result), "Nearest neighbours": _compute_baseline_accuracy(kind, amount)}
    task = Task(
        f"with the {name.lower()} at {min_task_amount:g} or more, find a τ that scores at least 90%.",
        amount >= min_task_amount and scores["FSSC"] >= 0.9,
    )
    return Frame(figure_panels, scores, formula, experiment, task)


STEP = Step(
    key="4",
    tab_label="τ",
    title="τ decides how much detail is kept",
    introduction="These are real photographs of ten people, with simulated damage. A small **τ** keeps only the "
    "strongest directions in the data, and a large τ keeps the weak ones too. The **affinity matrix** shows the "
    "largest weights between faces. When all goes well, it has one block for each person.",
    observation="Side light adds strong directions that say nothing about the person, so it needs a large τ, such "
    "as 10. Noise adds weak ones, so it needs a small τ, such as 1. No τ suits all data.",
    sliders=[
        make_switch("damage", "Damage", "Light from a random side, or pixels replaced at random.", list(_CORRUPTIONS)),
        Slider("amount", "Amount", "How strong the damage is.", make_value_grid(0, 1, 0.1), 0.6),
        Slider(
            "tau",
            "τ (detail)",
            TAU_PARAMETER.help,
            (0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20, 30, 100, 300, 1000),
            0.1,
        ),
    ],
    compute_frame=_compute_frame,
    score_help={
        "FSSC": ACCURACY_HELP,
        "Nearest neighbours": "The accuracy of a graph that joins each face to the faces nearest to it.",
    },
)
