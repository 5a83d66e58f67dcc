"""The step that shows two lines and a plane in 3-D, clustered by FSSC and by k-means."""

from functools import cache

import numpy as np

from fssc.lesson.definition import ACCURACY_HELP, NOISE_HELP, Frame, Slider, Step, Task
from fssc.lesson.experiments import Experiment, get_accuracy, get_true_labels
from fssc.lesson.formulas import Formula, highlight_value
from fssc.lesson.panels import Panel
from fssc.plotting.matrix import encode_array
from fssc.samples.generators.subspaces import NORM_RANGE
from fssc.utils.linalg import normalize_rows
from fssc.viewer.subspace_data import fit_cluster_subspaces

_PLANE_LABEL = 2


def _make_experiment(noise: float, angle: float) -> Experiment:
    return Experiment("lines-and-plane", {"noise": noise, "angle": angle})


@cache
def _compute_rotation(angle: float) -> np.ndarray:
    """Return orthonormal columns in whose coordinates the plane is z = 0. They are continuous in `angle`."""
    dataset = _make_experiment(0, angle).load_dataset()
    labels = get_true_labels(dataset)
    normal = np.linalg.svd(dataset.data[labels == _PLANE_LABEL], full_matrices=False)[2][-1]
    directions = normalize_rows(np.array([dataset.data[labels == label][0] for label in range(_PLANE_LABEL)]))
    normal *= np.sign(normal @ directions[0])
    difference = directions[0] - directions[1] * np.sign(normal @ directions[1])
    x_axis = difference / np.linalg.norm(difference)
    return np.column_stack([x_axis, np.cross(normal, x_axis), normal])


def _build_plot_panel(title: str, points: np.ndarray, labels: np.ndarray, has_subspaces: bool) -> Panel:
    return {
        "kind": "subspaces",
        "title": title,
        "share": 1,
        "alt": title,
        "axes": 3,
        "hasOrigin": True,
        "points": encode_array(points, "<f4"),
        "labels": encode_array(labels, "<i4"),
        "subspaces": fit_cluster_subspaces(points, labels) if has_subspaces else [],
    }


def _compute_frame(noise: float, angle: float) -> Frame:
    experiment = _make_experiment(noise, angle)
    result = experiment.compute_result()
    kmeans_result = experiment.compute_baseline_result("kmeans", unit_length=False)
    points = result.dataset.data @ _compute_rotation(angle) / NORM_RANGE[1]
    panels = [
        _build_plot_panel("FSSC, with a subspace fitted to each cluster", points, result.labels, has_subspaces=True),
        _build_plot_panel("k-means", points, kmeans_result.labels, has_subspaces=False),
    ]
    formula = Formula(
        [
            r"y = a_1 b_1 + \dots + a_d b_d + e",
            rf"\|e\| \approx {highlight_value(noise)}, \quad \theta = {highlight_value(angle)}\text{{°}}",
        ],
        "A sample y is a weighted sum of d basis vectors b, plus noise e. The dimension d is 1 for a line "
        "and 2 for a plane. The subspaces meet at the angle θ.",
    )
    scores = {"FSSC": get_accuracy(result), "k-means": get_accuracy(kmeans_result)}
    task = Task("make FSSC fail (below 60%) with a noise of 0.02 or less.", noise <= 0.02 and scores["FSSC"] < 0.6)
    return Frame(panels, scores, formula, experiment, task)


STEP = Step(
    key="1",
    tab_label="Subspaces",
    title="Some clusters are lines and planes",
    introduction="A **subspace** is a line or a plane through the origin, or the same thing in more dimensions. "
    "These points lie on two lines and a plane. **Subspace clustering** sorts them into groups, or **clusters**, "
    "without knowing where the subspaces are. Drag a plot to turn it.",
    observation="k-means groups points that lie close together, so it gets about half of them wrong. FSSC, the method "
    "of this lesson, follows the subspaces. But when they meet at 10° or less, even a little noise mixes them up.",
    sliders=[
        Slider("noise", "Noise", NOISE_HELP, (0, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4), 0.02),
        Slider("angle", "Angle, in degrees", "Between the lines and the plane.", (2, *range(5, 61, 5)), 60),
    ],
    compute_frame=_compute_frame,
    score_help={"FSSC": ACCURACY_HELP, "k-means": ACCURACY_HELP},
)
