"""Plotly heatmaps with clickable cells: the confusion matrix and the scores of a parameter grid."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from fssc.plotting.palette import CLUSTER_COLORS, ERROR_COLOR
from fssc.plotting.plotly_style import create_figure, escape_plotly_text
from fssc.solvers.base import format_parameter_value

_COLOR_SCALE = [[0, "#EAF2F9"], [0.5, "#6FB0DE"], [1, "#0A3F6E"]]
_MAX_ANNOTATED_SIDE = 20
_MAX_TICKS = 40
_MAX_TICK_LABEL_LENGTH = 18


def _build_cell_traces(
    values: np.ndarray, cell_texts: np.ndarray, hover_texts: np.ndarray, marker_size: float, zmin: float | None = None
) -> list[Any]:
    """Build a heatmap and a transparent scatter trace over it, because a heatmap trace emits no click events.

    A click reports the cell's flat index. NaN cells are empty and not clickable.
    """
    rows, columns = np.nonzero(~np.isnan(values))
    cell_values = values[rows, columns]
    low = cell_values.min(initial=np.inf) if zmin is None else zmin
    high = cell_values.max(initial=-np.inf)
    gap = 2 if max(values.shape) <= _MAX_ANNOTATED_SIDE else 0
    return [
        go.Heatmap(
            z=values,
            colorscale=_COLOR_SCALE,
            xgap=gap,
            ygap=gap,
            hoverinfo="skip",
            zmin=zmin,
            zmax=high if high > low else None,
            showscale=False,
        ),
        go.Scatter(
            x=columns,
            y=rows,
            mode="markers+text",
            marker={"symbol": "square", "size": marker_size, "color": "rgba(0,0,0,0)"},
            text=cell_texts[rows, columns],
            textfont={"color": ["white" if value - low > 0.6 * (high - low) else "#10202E" for value in cell_values]},
            hovertext=hover_texts[rows, columns],
            hoverinfo="text",
            customdata=(rows * values.shape[1] + columns).tolist(),
            unselected={"marker": {"opacity": 1}},
            showlegend=False,
        ),
    ]


def _format_tick_label(name: str) -> str:
    if len(name) > _MAX_TICK_LABEL_LENGTH:
        name = f"{name[: _MAX_TICK_LABEL_LENGTH - 1]}…"
    return escape_plotly_text(name)


def _build_category_axis(names: Sequence[str]) -> dict[str, Any]:
    ticks = list(range(0, len(names), math.ceil(len(names) / _MAX_TICKS)))
    return {
        "tickvals": ticks,
        "ticktext": [_format_tick_label(names[index]) for index in ticks],
        "range": [-0.5, len(names) - 0.5],
        "showgrid": False,
        "zeroline": False,
    }


def plot_confusion_matrix(counts: np.ndarray, class_names: Sequence[str]) -> go.Figure:
    """Plot the (n_classes, n_clusters) contingency table `counts`. A click reports the cell's flat index."""
    hover_texts = np.full(counts.shape, "", dtype=object)
    for row, column in zip(*np.nonzero(counts), strict=True):
        class_name = escape_plotly_text(class_names[row])
        hover_texts[row, column] = f"{counts[row, column]} of class {class_name} in group {column}"
    cell_texts = counts.astype(str) if max(counts.shape) <= _MAX_ANNOTATED_SIDE else np.full(counts.shape, "")
    marker_size = 260 / max(counts.shape) + 3
    traces = _build_cell_traces(np.where(counts > 0, counts, np.nan), cell_texts, hover_texts, marker_size, zmin=0)
    x_axis = _build_category_axis([str(label) for label in range(counts.shape[1])])
    y_axis = _build_category_axis(class_names)
    y_axis["range"].reverse()
    return create_figure(traces, "Found group", "True class", 400, xaxis=x_axis, yaxis=y_axis)


def plot_parameter_heatmap(
    scores: np.ndarray,
    axes: Sequence[tuple[str, Sequence[float]]],
    current: Sequence[float],
    suggested: Sequence[float] | None,
) -> go.Figure:
    """Plot the scores of a two-parameter grid in percent.

    Parameters
    ----------
    scores : ndarray of shape (n_x_values, n_y_values)
        Scores in [0, 1]. NaN leaves the cell empty.
    axes : pair of (str, sequence of float)
        The name and the values of the x and the y parameter. An empty y name hides that axis.
    current, suggested : pair of float
        The parameter values to mark. `suggested` may be None.

    Returns
    -------
    plotly.graph_objects.Figure
    """
    (x_name, x_values), (y_name, y_values) = axes
    percentages = 100 * scores.T
    x_labels, y_labels = ([format_parameter_value(value) for value in values] for _, values in axes)
    hover_texts = np.array(
        [
            [escape_plotly_text(f"{x_name} = {x}" + (f", {y_name} = {y}" if y_name else "")) for x in x_labels]
            for y in y_labels
        ]
    )
    traces = _build_cell_traces(percentages, np.char.mod("%.1f", percentages), hover_texts, marker_size=44)
    for name, parameter_values, marker in (
        ("Current", current, {"symbol": "square-open", "size": 46, "color": CLUSTER_COLORS[1]}),
        ("Pick without labels", suggested, {"symbol": "circle-open", "size": 38, "color": ERROR_COLOR}),
    ):
        if parameter_values is None:
            continue
        x_value, y_value = parameter_values
        trace = go.Scatter(
            x=[_interpolate_grid_position(x_value, x_values)],
            y=[_interpolate_grid_position(y_value, y_values)],
            mode="markers",
            name=name,
            hoverinfo="skip",
            cliponaxis=False,
            marker={**marker, "line": {"width": 3}},
            unselected={"marker": {"opacity": 1}},
        )
        traces.append(trace)
    return create_figure(
        traces,
        escape_plotly_text(x_name),
        escape_plotly_text(y_name),
        420,
        xaxis={**_build_category_axis(x_labels), "fixedrange": True},
        yaxis={**_build_category_axis(y_labels), "fixedrange": True, "visible": bool(y_name)},
        legend={"itemsizing": "constant"},
    )


def _interpolate_grid_position(value: float, grid: Sequence[float]) -> float:
    """Return the fractional index of `value` in `grid`, or -0.5 or len(grid) - 0.5 if `value` is out of range.

    The interpolation is logarithmic if `value` and all of `grid` are positive, and linear otherwise.
    """
    if value in grid:  # Always true for a choice, which need not be a number.
        return grid.index(value)
    coordinates = np.log([value, *grid]) if min(value, *grid) > 0 else np.array([value, *grid])
    return float(np.interp(coordinates[0], coordinates[1:], np.arange(len(grid)), left=-0.5, right=len(grid) - 0.5))
