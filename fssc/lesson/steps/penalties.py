"""The step in which the user drags a point off its subspace, and compares the weights under three penalties."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fssc.graph.coefficients import Coefficients
from fssc.lesson.definition import Frame, Slider, Step, Task, make_switch, make_value_grid
from fssc.lesson.formulas import Formula, format_weighted_sum, highlight_value
from fssc.lesson.panels import Panel
from fssc.plotting.matrix import encode_array, encode_axis_labels, render_dense_matrix_image
from fssc.solvers.fssc import solve_fssc
from fssc.solvers.lrr import solve_lrr
from fssc.solvers.ssc import solve_ssc
from fssc.utils.linalg import ThinSVD, compute_thin_svd
from fssc.viewer.subspace_data import encode_largest_weights, fit_cluster_subspaces

# No two points of the plane are nearly collinear, so a sparse solution needs two of them.
_PLANE_ANGLES = np.radians([5, 42, 80, 118, 155, 204, 241, 279, 316])
_PLANE_RADII = np.array([0.95, 0.85, 0.95, 0.85, 0.95, 0.9, 0.95, 0.85, 0.9])
_LINE_DIRECTION = np.array([0.28, 0, 0.96])
_LINE_COORDINATES = (-0.9, -0.55, 0.4, 0.65, 0.95)
POINTS = np.r_[
    _PLANE_RADII[:, None] * np.column_stack([np.cos(_PLANE_ANGLES), np.sin(_PLANE_ANGLES), 0 * _PLANE_ANGLES]),
    np.outer(_LINE_COORDINATES, _LINE_DIRECTION),
]
LABELS = np.repeat([0, 1], [len(_PLANE_ANGLES), len(_LINE_COORDINATES)])
# For each point, a unit vector that is orthogonal to its subspace.
_DRAG_DIRECTIONS = np.array([[0, 0, 1], np.cross([0, 1, 0], _LINE_DIRECTION)])[LABELS]
_MAX_OFFSET = 0.6
_MIN_NONZERO_WEIGHT = 0.005  # A smaller weight would be displayed as 0.00.
_MAX_FORMULA_TERMS = 3


class Penalty(NamedTuple):
    """A solver for C, with the LaTeX lines and the explanation of the problem that it solves."""

    solve_coefficients: Callable[[ThinSVD], Coefficients]
    equations: tuple[str, ...]
    explanation: str


PENALTIES = {
    "Ridge": Penalty(
        partial(solve_fssc, tau=100),
        (r"\underset{C}{\min} \; \class{slider-value}{\|C\|_F^2} + \tau \|Y - YC\|_F^2",),
        "FSSC adds up the squared weights. Two weights of ½ cost less than one weight of 1, so it spreads the "
        "weight over every point that can help, including the point itself.",
    ),
    "ℓ₁": Penalty(
        partial(solve_ssc, alpha=100, affine=False),
        (r"\underset{C}{\min} \; \class{slider-value}{\|C\|_1} + \lambda \|Y - YC\|_F^2",),
        "SSC adds up the absolute weights, and forbids a point to use itself. Two weights of ½ cost as much as "
        "one weight of 1, so it uses only the few points that help most.",
    ),
    "Nuclear norm": Penalty(
        partial(solve_lrr, lam=1),
        (r"\underset{C}{\min} \; \class{slider-value}{\|C\|_*} + \lambda \|Y - YC\|_{2,1}",),
        "LRR adds up the singular values of C. That favours a low rank: all points of a subspace share the same "
        "few patterns of weights, so few weights are zero.",
    ),
}


def compute_coefficients(penalty: Penalty, point_index: int, offset: float) -> tuple[np.ndarray, np.ndarray]:
    """Move one point by `offset` off its subspace. Return the points and C, whose column j reconstructs point j."""
    points = POINTS.copy()
    points[point_index] += offset * _DRAG_DIRECTIONS[point_index]
    return points, penalty.solve_coefficients(compute_thin_svd(points)).compute_columns(slice(None)).T


def _build_coefficient_panel(coefficients: np.ndarray) -> Panel:
    order = np.arange(len(coefficients))
    image = render_dense_matrix_image(np.abs(coefficients.T).__getitem__, order)
    return {
        "kind": "matrix",
        "title": "The size of every weight: |C|",
        "share": 1,
        "n": len(order),
        "axis": "Column j holds the weights that rebuild point j.",
        "picture": image | {"strips": encode_axis_labels(order, len(order), cluster=LABELS)},
    }


def _compute_frame(penalty_number: int, point_number: int, offset: float) -> Frame:
    penalty_name, penalty = list(PENALTIES.items())[penalty_number - 1]
    point_index = point_number - 1
    points, coefficients = compute_coefficients(penalty, point_index, offset)
    weights = coefficients[:, point_index]
    weights = np.where(np.abs(weights) < _MIN_NONZERO_WEIGHT, 0, weights)
    used_indices = np.argsort(-np.abs(weights), kind="stable")[: np.count_nonzero(weights)]
    within_subspace_fraction = float(np.abs(weights)[LABELS[point_index] == LABELS].sum() / np.abs(weights).sum())
    plot_panel = {
        "kind": "draggable",
        "title": f"Point {point_number} is rebuilt from {len(used_indices)} of the {len(points)} points",
        "share": 1.9,
        "points": encode_array(points, "<f4"),
        "chosen": point_index,
        "offset": offset,
        "weights": encode_largest_weights(weights[:, None], point_index, len(points)),
    }
    is_truncated = len(used_indices) > _MAX_FORMULA_TERMS
    term_indices = used_indices[: _MAX_FORMULA_TERMS - is_truncated]
    weighted_sum = format_weighted_sum(weights[term_indices].tolist(), (term_indices + 1).tolist(), is_truncated)
    formula = Formula(
        [*penalty.equations, rf"y_{{{highlight_value(point_number)}}} \approx {weighted_sum}"],
        f"The penalty is in colour, and the other term is the error. {penalty.explanation}",
    )
    is_done = penalty_name == "ℓ₁" and LABELS[point_index] == 0 and within_subspace_fraction < 1
    task = Task("make ℓ₁ use a point of the line to rebuild a point of the plane.", is_done)
    panels = [plot_panel, _build_coefficient_panel(coefficients)]
    return Frame(panels, {"Own subspace": within_subspace_fraction}, formula, task=task)


def _build_static_data() -> dict[int, Any]:
    plot_data = {
        "alt": "Points on a plane and a line, with arrows from the points that rebuild the selected one",
        "axes": 3,
        "hasOrigin": True,
        "labels": encode_array(LABELS, "<i4"),
        "samples": encode_array(np.arange(len(POINTS)), "<i4"),
        "hints": [f"Point {index + 1}" for index in range(len(POINTS))],
        "subspaces": fit_cluster_subspaces(POINTS, LABELS),
        "basePoints": POINTS.round(4).tolist(),
        "maxOffset": _MAX_OFFSET,
        "dragDirections": _DRAG_DIRECTIONS.tolist(),
    }
    return {0: plot_data}


STEP = Step(
    key="weights",
    tab_label="Weights",
    title="Each point is a weighted sum of points on its subspace",
    introduction="We do not know the bases, so we rebuild each point from the points themselves. This is "
    "**self-expression**: the points are the columns of Y, and the weights form a matrix C. Many sums would do, and "
    "a **penalty** chooses one. Click a point to see its weights (dashed if negative), then drag it.",
    observation="While a point lies on its own subspace, it needs no help from the other subspace, so C has two "
    "blocks. Drag it off, and the weight leaks across. ℓ₁ is **sparse**: it uses only a few points. Ridge and the "
    "nuclear norm are **dense** and almost equal, but ridge is solved in one step.",
    sliders=[
        make_switch("penalty", "Penalty", "What makes one set of weights cheaper than another.", list(PENALTIES)),
        Slider("point", "Point", "The point to rebuild.", range(1, len(POINTS) + 1), 9, widget="range"),
        Slider(
            "offset",
            "Off its subspace",
            "How far the point is moved.",
            make_value_grid(-_MAX_OFFSET, _MAX_OFFSET, 0.05),
            0,
        ),
    ],
    compute_frame=_compute_frame,
    score_help={"Own subspace": "The share of the point's weight that falls on points of its own subspace."},
    build_static_data=_build_static_data,
)
