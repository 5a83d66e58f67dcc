"""The step that draws the top-k graph, and plots its scores over k."""

from functools import cache

import numpy as np

from fssc.lesson import panels
from fssc.lesson.definition import Frame, Slider, Step, Task
from fssc.lesson.experiments import Experiment, get_true_labels
from fssc.lesson.formulas import Formula, highlight_value
from fssc.lesson.panels import Series
from fssc.metrics import compute_misclassified_mask
from fssc.partitioning.spectral.partition import run_spectral_clustering
from fssc.solvers.fssc import K_PARAMETER
from fssc.viewer.messages import format_count

_K_VALUES = (*range(1, 13), 15, 20, 25, 30)
_CLASS_CIRCLE_RADIUS = 0.17


def _make_experiment(k: int) -> Experiment:
    return Experiment("orl", settings_overrides={"k": k})


@cache
def compute_scores(k: int) -> dict[str, float]:
    """Score the top-k graph. Unlike the pipeline, this never joins connected components by weaker edges."""
    result = _make_experiment(k).compute_result()
    assert result.affinity is not None
    assert result.graph_scores
    labels = run_spectral_clustering(result.affinity, len(result.dataset.class_names)).labels
    return {
        "Accuracy": 1 - float(compute_misclassified_mask(get_true_labels(result.dataset), labels).mean()),
        "Subspace error": result.graph_scores.subspace_error,
        "Connectivity": result.graph_scores.connectivity,
    }


def _compute_class_layout(true_labels: np.ndarray) -> np.ndarray:
    """Return positions with each class on a small circle, and the centers of those circles on a large one."""
    positions = np.empty((len(true_labels), 2))
    for label, center in enumerate(panels.compute_circle_positions(true_labels.max() + 1)):
        is_member = true_labels == label
        offsets = panels.compute_circle_positions(int(is_member.sum()))
        positions[is_member] = (1 - _CLASS_CIRCLE_RADIUS) * center + _CLASS_CIRCLE_RADIUS * offsets
    return positions


def _compute_frame(k: int) -> Frame:
    experiment = _make_experiment(k)
    result = experiment.compute_result()
    assert result.affinity is not None
    true_labels = get_true_labels(result.dataset)
    scores = compute_scores(k)
    series = [Series([compute_scores(value)[name] for value in _K_VALUES], name=name) for name in scores]
    figure_panels = [
        panels.build_graph_panel(
            f"The graph has {format_count(result.n_connected_components, 'connected component')}",
            result.affinity,
            _compute_class_layout(true_labels),
            true_labels,
            relative_width=1.4,
            edgeNames=["Same person", "Different people"],
        ),
        panels.build_chart_panel(
            f"Connectivity {scores['Connectivity']:.2f}",
            _K_VALUES,
            series,
            "k",
            (1, 5, 10, 20, 30),
            marker_x=k,
            slider_name="k",
        ),
    ]
    formula = Formula(
        [
            rf"\hat C = \text{{top}}_{{{highlight_value(k)}}} (\text{{|}} C \text{{|}})",
            r"W = \hat C + \hat C^\top",
        ],
        "Each column keeps its k largest weights, counting its own. The columns are first balanced to one scale. "
        "This step scores the edges of W alone. Elsewhere, fssc adds weaker edges if the graph falls apart.",
    )
    task = Task(
        "keep every person connected (connectivity above 0), with a subspace error below 20%.",
        scores["Connectivity"] > 0 and scores["Subspace error"] < 0.2,
    )
    return Frame(
        figure_panels, {name: scores[name] for name in ("Accuracy", "Subspace error")}, formula, experiment, task
    )


STEP = Step(
    key="5",
    tab_label="k",
    title="k turns the weights into a graph",
    introduction="Most weights are small, so each face keeps only its **k** largest. They become the **edges** of a "
    "graph, whose **nodes** are the faces. Each ring below is one person. The **subspace error** is the share of "
    "weight between different people. The **connectivity** is 0 if any person falls into pieces.",
    observation="With too few edges, the graph falls apart and the clustering fails. With more, each person holds "
    "together, but more weight leaks to other people. From k = 4 on, at least nine faces in ten are right.",
    sliders=[Slider("k", "k (weights kept)", K_PARAMETER.help, _K_VALUES, 3)],
    compute_frame=_compute_frame,
    score_help={
        "Accuracy": "The share of faces in the right cluster, when only the edges of this graph are used.",
        "Subspace error": "The share of the edge weight that joins different people.",
    },
)
