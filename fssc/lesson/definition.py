"""The types that define a lesson step, and their serialization for viewer/static/learn/figure.js."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from fssc.lesson.experiments import Experiment
from fssc.lesson.formulas import Formula, convert_latex_to_mathml
from fssc.lesson.panels import Panel
from fssc.viewer.messages import round_score

ACCURACY_HELP = "The share of samples in the right cluster."
NOISE_HELP = "How far points stray from their subspace, relative to their length."


@dataclass(frozen=True)
class Slider:
    """A control over discrete `values`.

    Attributes
    ----------
    name : str
        The suffix of its URL parameter.
    label, help : str
    values : sequence of float
    default : float
    value_labels : sequence of str, optional
        The text that is displayed for each value.
    widget : {"curve", "range", "switch", "hidden"}
        A range input with or without the curve of the first score, radio buttons, or no widget.
    """

    name: str
    label: str
    help: str
    values: Sequence[float]
    default: float
    value_labels: Sequence[str] | None = None
    widget: Literal["curve", "range", "switch", "hidden"] = "curve"

    def parse_value(self, text: str | None) -> float:
        """Return the element of `values` nearest to `float(text)`, or `default` if that is not a finite number."""
        try:
            requested_value = float(text or "nan")
        except ValueError:
            return self.default
        if not math.isfinite(requested_value):
            return self.default
        return min(self.values, key=lambda value: abs(value - requested_value))


def make_switch(name: str, label: str, help: str, value_labels: Sequence[str]) -> Slider:
    """Return radio buttons whose values are the 1-based indices of `value_labels`."""
    return Slider(name, label, help, range(1, len(value_labels) + 1), 1, value_labels, "switch")


def make_value_grid(min_value: float, max_value: float, step: float) -> list[float]:
    """Return `min_value`, `min_value + step`, ..., `max_value`, rounded to 2 decimals and without a negative zero."""
    return (np.arange(min_value, max_value + step / 2, step).round(2) + 0).tolist()


class Task(NamedTuple):
    """An exercise for the user, and whether the current slider values solve it."""

    text: str
    is_done: bool


@dataclass(frozen=True)
class Frame:
    """The content of a step at one combination of slider values.

    Attributes
    ----------
    panels : list of Panel
    scores : dict of str to float
        Fractions in [0, 1], by title.
    formula : Formula
    experiment : Experiment, optional
        The dataset and settings that the "Open in Explore" button loads.
    task : Task, optional
        Until it is done, the step's observation is hidden.
    buttons : mapping, optional
        The slider values that each button sets, by the button's label.
    """

    panels: list[Panel]
    scores: dict[str, float]
    formula: Formula
    experiment: Experiment | None = None
    task: Task | None = None
    buttons: Mapping[str, Mapping[str, float]] | None = None


@dataclass(frozen=True, kw_only=True)
class Step:
    """One step of the lesson. In `introduction` and `observation`, `**` delimits bold text.

    Attributes
    ----------
    key : str
        The value of the `step` URL parameter. It must not change when steps are reordered.
    tab_label, title, introduction, observation : str
    sliders : sequence of Slider
    compute_frame : callable
        Takes one value per slider, in order, and returns the frame.
    score_help : mapping of str to str
        The tooltip of each score, by title.
    build_static_data : callable
        Returns the data that no slider changes, by panel index.
    """

    key: str
    tab_label: str
    title: str
    introduction: str
    observation: str
    sliders: Sequence[Slider]
    compute_frame: Callable[..., Frame]
    score_help: Mapping[str, str]
    build_static_data: Callable[[], dict[int, Any]] = dict

    @property
    def context_key(self) -> str:
        """The key of this step's frames in the browser, and the prefix of its sliders' URL parameters."""
        return f"step{self.key}"

    def parse_slider_values(self, url_parameters: Mapping[str, str]) -> list[float]:
        """Read the slider values from the URL parameters `<context_key>.<slider name>`."""
        return [slider.parse_value(url_parameters.get(f"{self.context_key}.{slider.name}")) for slider in self.sliders]

    def serialize_frame(self, values: Sequence[float]) -> dict[str, Any]:
        """Compute the frame at the slider `values`, as JSON-serializable data."""
        frame = self.compute_frame(*values)
        return {
            "values": list(values),
            "dataset": self.context_key,
            "stamp": " ".join([self.context_key, *(f"{value:g}" for value in values)]),
            "scores": {title: round_score(score) for title, score in frame.scores.items()},
            "panels": frame.panels,
            "equations": [convert_latex_to_mathml(equation) for equation in frame.formula.equations],
            "explanation": frame.formula.explanation,
            "task": frame.task and {"text": frame.task.text, "isDone": bool(frame.task.is_done)},
            "buttons": frame.buttons or {},
        }

    def serialize_figure(self, values: Sequence[float]) -> dict[str, Any]:
        """Return the data that all frames of this step share, with the sliders at `values`."""
        sliders = [
            {
                "name": slider.name,
                "label": slider.label,
                "help": slider.help,
                "steps": list(slider.values),
                "titles": slider.value_labels,
                "widget": slider.widget,
            }
            for slider in self.sliders
        ]
        return {
            "step": self.key,
            "context": self.context_key,
            "sliders": sliders,
            "values": list(values),
            "scoreHelp": self.score_help,
            "observation": self.observation,
            "staticData": self.build_static_data(),
        }
