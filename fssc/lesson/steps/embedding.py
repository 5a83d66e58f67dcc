"""The step that colors a graph by its Laplacian eigenvectors, and animates it into the spectral embedding."""

from functools import cache

import numpy as np

from fssc.lesson import panels
from fssc.lesson.definition import ACCURACY_HELP, NOISE_HELP, Frame, Slider, Step, Task, make_value_grid
from fssc.lesson.experiments import Experiment, get_accuracy
from fssc.lesson.formulas import Formula, highlight_value
from fssc.lesson.panels import Series
from fssc.partitioning.spectral.embedding import SpectralEmbedding, compute_spectral_embedding
from fssc.plotting.matrix import encode_array
from fssc.result import Result
from fssc.utils.linalg import normalize_rows

_N_SUBSPACES = 3
_N_PER_SUBSPACE = 20
_N_NODES = _N_SUBSPACES * _N_PER_SUBSPACE
_N_CHART_EIGENVALUES = 10


def _make_experiment(noise: float) -> Experiment:
    parameters = {"n_subspaces": _N_SUBSPACES, "dimension": 3, "n_per_subspace": _N_PER_SUBSPACE, "noise": noise}
    return Experiment("subspaces", parameters, {"tau": 1, "k": 8})


@cache
def compute_eigenpairs(noise: float) -> tuple[Result, SpectralEmbedding]:
    """Return the clustering at `noise`, and all eigenpairs of its graph's normalized Laplacian."""
    result = _make_experiment(noise).compute_result()
    assert result.affinity is not None
    return result, compute_spectral_embedding(result.affinity, _N_NODES)


def _compute_frame(noise: float, eigenvector_number: int) -> Frame:
    result, eigenpairs = compute_eigenpairs(noise)
    assert result.affinity is not None
    graph_data = {
        "edgeNames": ["Within a cluster", "Cut"],
        "embedding": encode_array(normalize_rows(eigenpairs.vectors[:, :_N_SUBSPACES])[:, 1:], "<f4"),
        "axisNames": ["v₂", "v₃"],
    }
    title = "The graph, coloured by cluster"
    eigen_equation = r"L \, v = \lambda \, v"
    if eigenvector_number:
        vector = eigenpairs.vectors[:, eigenvector_number - 1]
        graph_data["nodeValues"] = encode_array(np.round(127 * vector / np.abs(vector).max()), "i1")
        title = f"The graph, coloured by eigenvector {eigenvector_number}"
        symbol = rf"v_{{{highlight_value(eigenvector_number)}}}"
        eigen_equation = rf"L \, {symbol} = {eigenpairs.eigenvalues[eigenvector_number - 1]:.3f} \, {symbol}"
    numbers = range(1, _N_CHART_EIGENVALUES + 1)
    color_labels = [0 if number <= _N_SUBSPACES else -1 for number in numbers]
    figure_panels = [
        panels.build_graph_panel(
            title, result.affinity, panels.compute_circle_positions(_N_NODES), result.labels, 1.8, **graph_data
        ),
        panels.build_chart_panel(
            "The smallest eigenvalues; click one",
            numbers,
            [Series(eigenpairs.eigenvalues[:_N_CHART_EIGENVALUES], "dots", color_labels=color_labels)],
            "Eigenvector",
            numbers,
            {0.0: "0", 0.2: "0.2", 0.4: "0.4", 0.6: "0.6"},
            marker_x=eigenvector_number if eigenvector_number in numbers else None,
            slider_name="eigenvector",
        ),
    ]
    formula = Formula(
        [r"L = I - D^{-1\text{/}2} \, W \, D^{-1\text{/}2}", eigen_equation],
        "D holds each node's total edge weight. An eigenvector v with a small eigenvalue changes little along the "
        "edges. In the embedding, each node's (v₁, v₂, v₃) is scaled to length 1.",
    )
    accuracy = get_accuracy(result)
    task = Task("watch the eigenvalues, and raise the noise until the accuracy falls below 70%.", accuracy < 0.7)
    return Frame(figure_panels, {"Accuracy": accuracy}, formula, _make_experiment(noise), task)


STEP = Step(
    key="6",
    tab_label="The cut",
    title="Eigenvectors untangle the graph",
    introduction="This graph joins 60 points from three subspaces, but its clusters are hard to see. Each "
    "**eigenvector** of its **Laplacian** L gives every node a number. Colour the nodes by eigenvector 2, and then by "
    "eigenvector 3. Press **Embed** to use those numbers as coordinates, as **spectral clustering** does.",
    observation="Three subspaces give three small eigenvalues and then a gap. In the embedding they form three "
    "clumps, and the cut crosses few edges. Noise closes the gap, and the clumps run together.",
    sliders=[
        Slider("noise", "Noise", NOISE_HELP, make_value_grid(0, 1.2, 0.1), 0.5),
        Slider(
            "eigenvector",
            "Colour by",
            "The clusters, or an eigenvector of the Laplacian, counted from the smallest eigenvalue.",
            range(_N_NODES + 1),
            2,
            ["cluster", *(f"eigenvector {number}" for number in range(1, _N_NODES + 1))],
            "range",
        ),
    ],
    compute_frame=_compute_frame,
    score_help={"Accuracy": ACCURACY_HELP},
)
