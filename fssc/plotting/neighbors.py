"""The Plotly figure of one track or polyline and its neighbors in the affinity graph."""

import math
from typing import Any

import numpy as np
import plotly.graph_objects as go

from fssc.datasets import Dataset
from fssc.plotting.palette import ERROR_COLOR, NEUTRAL_COLOR, get_cluster_color
from fssc.plotting.plotly_style import create_figure, escape_plotly_text
from fssc.plotting.subsampling import subsample_indices

_MAX_BACKGROUND_POINTS = 3000
_MAX_BACKGROUND_LINES = 300
_HEIGHT = 380


def plot_path_neighbors(
    dataset: Dataset,
    labels: np.ndarray,
    sample_index: int,
    neighbor_indices: np.ndarray,
    weights: np.ndarray,
    reconstruction: np.ndarray | None = None,
) -> go.Figure:
    """Plot one sample and its neighbors as paths, over the other samples in gray.

    Parameters
    ----------
    dataset : Dataset
        Trajectories, or a dataset with `polylines`.
    labels : ndarray of shape (n_samples,)
        Cluster labels, which set the colors.
    sample_index : int
        The sample to highlight.
    neighbor_indices, weights : ndarray of shape (n_neighbors,)
        Its neighbors, and the edge weights, which set the line widths.
    reconstruction : ndarray of shape (2 * n_points,), optional
        The sample's reconstruction from its neighbors.

    Returns
    -------
    plotly.graph_objects.Figure
    """
    if polylines := dataset.polylines:
        paths = polylines.points
        x_title, y_title = map(escape_plotly_text, polylines.axis_names)
        y_axis = {"scaleanchor": "x", "scaleratio": polylines.aspect_ratio} if polylines.aspect_ratio else {}
        # A NaN point after each path separates the paths within one trace.
        background_paths = paths[subsample_indices(len(paths), _MAX_BACKGROUND_LINES)]
        background_points = np.pad(background_paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        background_style = {"line": {"color": NEUTRAL_COLOR, "width": 1}, "opacity": 0.3}
    else:
        paths = dataset.tracks
        x_title, y_title = "x", "y"
        y_axis = {"scaleanchor": "x", "autorange": "reversed"}
        background_points = paths[:: math.ceil(len(paths) / _MAX_BACKGROUND_POINTS), paths.shape[1] // 2]
        background_style = {"mode": "markers", "marker": {"color": NEUTRAL_COLOR, "size": 3}, "opacity": 0.4}

    traces = [_build_trace(background_points, "Others", hoverinfo="skip", **background_style)]
    max_width = 1.5 if polylines else 4  # polylines overlap much more than tracks
    traces += _build_neighbor_traces(paths[neighbor_indices], labels[neighbor_indices], weights, max_width)
    color = get_cluster_color(labels[sample_index])
    mode, width = ("lines", 4) if polylines else ("lines+markers", 2)
    traces.append(_build_trace(paths[sample_index], "Chosen", mode=mode, line={"color": color, "width": width}))
    if polylines and polylines.aspect_ratio:  # a path in the plane, whose direction is otherwise not visible
        start_marker = {"color": color, "size": 12}
        traces.append(_build_trace(paths[sample_index, 0], "Its start", mode="markers", marker=start_marker))
    if reconstruction is not None:
        traces.append(_build_trace(reconstruction, "Rebuilt", line={"color": ERROR_COLOR, "dash": "dot"}))
    return create_figure(traces, x_title, y_title, _HEIGHT, yaxis=y_axis)


def _build_neighbor_traces(
    paths: np.ndarray, labels: np.ndarray, weights: np.ndarray, max_width: float
) -> list[go.Scatter]:
    """Build one trace per neighbor, with one legend entry per cluster."""
    first_indices = np.unique(labels, return_index=True)[1]
    return [
        _build_trace(
            path,
            f"Neighbours in group {label}",
            line={"color": get_cluster_color(label), "width": 1 + (max_width - 1) * weight / weights.max()},
            opacity=0.6,
            hoverinfo="text",
            hovertext=f"Group {label}, weight {weight:.2g}",
            legendgroup=str(label),
            showlegend=bool(index in first_indices),
        )
        for index, (path, label, weight) in enumerate(zip(paths, labels, weights, strict=True))
    ]


def _build_trace(points: np.ndarray, name: str, **style: Any) -> go.Scatter:
    x, y = points.reshape(-1, 2).T
    return go.Scatter(x=x, y=y, name=name, **{"mode": "lines", "hoverinfo": "name", **style})
