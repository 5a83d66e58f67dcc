"""Plotly line and scatter charts of scores, eigenvalues, singular values and feature vectors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from fssc.plotting.palette import ACCENT_COLOR, CLUSTER_COLORS, NEUTRAL_COLOR, get_cluster_color, get_marker_symbol
from fssc.plotting.plotly_style import create_figure, escape_plotly_text
from fssc.solvers.base import ParameterValue, format_parameter_value

_DASH_STYLES = ("solid", "dash", "dot")
_MAX_ITERATION_POINTS = 2000


def _build_log_axis(values: Sequence[float] | np.ndarray) -> dict[str, Any]:
    """Build a log axis with ticks at powers of 10, and at 2 and 5 times those if `values` span at most 1.5 decades."""
    min_exponent, max_exponent = np.log10(np.min(values)), np.log10(np.max(values))
    multipliers = [1] if max_exponent - min_exponent > 1.5 else [1, 2, 5]
    ticks = np.outer(10.0 ** np.arange(np.floor(min_exponent), max_exponent + 1), multipliers).ravel()
    return {"type": "log", "tickvals": ticks, "ticktext": [f"{tick:g}" for tick in ticks]}


def _get_line_style(series_index: int) -> dict[str, str]:
    return {"color": get_cluster_color(series_index), "dash": _DASH_STYLES[series_index % len(_DASH_STYLES)]}


def plot_score_curves(
    x: Sequence[float],
    series: Mapping[str, Sequence[float]],
    x_title: str,
    current_x: float,
    is_log_scale: bool = False,
    height: int = 210,
) -> go.Figure:
    """Plot each series of scores in [0, 1] as percentages against `x`, with a vertical line at `current_x`."""
    traces = [
        go.Scatter(
            x=list(x),
            y=100 * np.array(scores),
            name=name,
            mode="lines+markers",
            line=_get_line_style(index),
            marker={"symbol": get_marker_symbol(index)},
            hovertemplate="%{x}: %{y:.1f}%",
        )
        for index, (name, scores) in enumerate(series.items())
    ]
    min_percent = 100 * min(map(min, series.values()))
    max_percent = 100 * max(map(max, series.values()))
    x_axis = _build_log_axis(x) if is_log_scale else {}
    y_axis = {"range": [min(min_percent - 3, 90), max(100, max_percent) + 2]}
    # This is the shape of `add_vline`, which takes longer than the rest of the figure.
    marker_line = {"type": "line", "xref": "x", "x0": current_x, "x1": current_x, "yref": "y domain", "y0": 0, "y1": 1}
    shapes = [marker_line | {"line": {"color": NEUTRAL_COLOR, "dash": "dot"}}]
    return create_figure(traces, x_title, "%", height, showlegend=True, xaxis=x_axis, yaxis=y_axis, shapes=shapes)


def plot_choice_scores(
    choices: Sequence[ParameterValue],
    series: Mapping[str, Sequence[float]],
    x_title: str,
    current_choice: ParameterValue,
    height: int,
) -> go.Figure:
    """Plot as `plot_score_curves` does, but with unconnected markers at evenly spaced `choices`."""
    positions = range(len(choices))
    figure = plot_score_curves(positions, series, x_title, choices.index(current_choice), height=height)
    figure.update_traces(mode="markers", marker_size=11, hovertemplate="%{y:.1f}%")
    labels = [escape_plotly_text(format_parameter_value(choice)) for choice in choices]
    return figure.update_xaxes(tickvals=list(positions), ticktext=labels, range=[-0.5, len(choices) - 0.5])


def plot_iteration_curve(iterations: np.ndarray, values: np.ndarray, name: str, is_log_scale: bool) -> go.Figure:
    """Plot the logged `values` of `name` against `iterations`, subsampled to at most 2,000 points."""
    indices = np.unique(np.linspace(0, len(values) - 1, _MAX_ITERATION_POINTS).round().astype(int))
    mode = "lines" if len(indices) > 30 else "lines+markers"
    trace = go.Scatter(x=iterations[indices], y=values[indices], mode=mode, line={"color": ACCENT_COLOR})
    y_axis = {"type": "log" if is_log_scale else "linear", "exponentformat": "power"}
    return create_figure([trace], "Iteration", escape_plotly_text(name), 260, yaxis=y_axis)


def plot_eigenvalues(eigenvalues: np.ndarray, n_clusters: int, height: int = 320) -> go.Figure:
    """Plot the smallest Laplacian eigenvalues, and shade the eigengap after the first `n_clusters`."""
    trace = go.Scatter(
        x=np.arange(1, len(eigenvalues) + 1), y=eigenvalues, mode="markers", marker={"color": ACCENT_COLOR, "size": 7}
    )
    figure = create_figure([trace], "Eigenvalue number", "Eigenvalue", height, xaxis={"tickformat": "d"})
    return figure.add_vrect(
        n_clusters,
        n_clusters + 1,
        fillcolor=CLUSTER_COLORS[1],
        opacity=0.3,
        line_width=0,
        annotation_text=f"after {n_clusters}",
        annotation_position="outside top",
    )


def plot_singular_values(singular_values: np.ndarray, dimension: int, height: int = 260) -> go.Figure:
    """Plot the first max(20, 2 * `dimension`) singular values, relative to the largest, on a log axis.

    The first `dimension` markers are filled.
    """
    ratios = np.maximum(singular_values[: max(20, 2 * dimension)] / (singular_values[0] or 1), 1e-8)
    marker = {
        "color": ACCENT_COLOR,
        "size": 9,
        "symbol": ["circle" if index < dimension else "circle-open" for index in range(len(ratios))],
    }
    trace = go.Scatter(x=np.arange(1, len(ratios) + 1), y=ratios, mode="markers", marker=marker)
    y_axis = _build_log_axis(ratios)
    return create_figure(
        [trace], "Direction", "Singular value, relative", height, yaxis=y_axis, xaxis={"tickformat": "d"}
    )


def plot_accuracy_with_error_bars(
    series: Mapping[str, Sequence[tuple[float, float, float]]], x_title: str
) -> go.Figure:
    """Plot each series of (x, mean accuracy, standard deviation) points in percent."""
    traces = []
    for index, (name, points) in enumerate(series.items()):
        x, means, standard_deviations = np.reshape(points, (-1, 3)).T
        trace = go.Scatter(
            x=x,
            y=100 * means,
            error_y={"array": 100 * standard_deviations, "thickness": 1, "width": 2},
            name=escape_plotly_text(name),
            mode="lines+markers",
            line=_get_line_style(index),
            marker={"symbol": get_marker_symbol(index), "size": 9},
        )
        traces.append(trace)
    return create_figure(traces, x_title, "Accuracy, %", 400, showlegend=True, yaxis={"hoverformat": ".1f"})


def plot_feature_vectors(vectors: Mapping[str, np.ndarray], x_title: str = "Feature", height: int = 280) -> go.Figure:
    """Plot each vector as a line against the 1-based feature index."""
    traces = [
        go.Scatter(x=np.arange(1, len(vector) + 1), y=vector, name=name, mode="lines", line=_get_line_style(index))
        for index, (name, vector) in enumerate(vectors.items())
    ]
    return create_figure(traces, x_title, "Value", height, showlegend=True)


def plot_score_vs_runtime(
    names: Sequence[str], seconds: Sequence[float], scores: Sequence[float], score_name: str
) -> go.Figure:
    """Plot one marker per method: its score in percent against its runtime on a log axis."""
    traces = [
        go.Scatter(
            x=[runtime],
            y=[100 * score],
            name=name,
            mode="markers",
            marker={"color": get_cluster_color(index), "symbol": get_marker_symbol(index), "size": 13},
        )
        for index, (name, runtime, score) in enumerate(zip(names, seconds, scores, strict=True))
    ]
    return create_figure(traces, "Seconds", f"{score_name}, %", 330, xaxis=_build_log_axis(seconds), showlegend=True)
