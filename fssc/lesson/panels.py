"""Serialization of the panels of a lesson figure for viewer/static/learn/figure.js.

A panel's fraction of the figure width is its `relative_width` divided by the sum over all panels.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.plotting.matrix import encode_array
from fssc.plotting.result_matrix import compute_sample_order
from fssc.plotting.sprite_sheets import build_sprite_sheet
from fssc.result import Result
from fssc.viewer.component_data import build_matrix_data, format_axis_caption
from fssc.viewer.frames import build_matrix_image

Panel = dict[str, Any]
_PERCENT_TICKS = {0.0: "0", 0.5: "50%", 1.0: "100%"}
_MAX_THUMBNAIL_SIDE = 128  # pixels
# A sprite sheet with more values (pixels × channels) is encoded as JPEG.
_MAX_PNG_VALUES = 60_000


class Series(NamedTuple):
    """One data series of a chart. `color_labels`, if given, sets the color of each point."""

    y: ArrayLike
    chart_type: Literal["line", "dots", "bars"] = "line"
    name: str = ""
    color_labels: list[int] | None = None


def build_chart_panel(
    title: str,
    x: ArrayLike,
    series: Sequence[Series],
    x_name: str,
    x_ticks: Mapping[float, str] | Sequence[float],
    y_ticks: Mapping[float, str] = _PERCENT_TICKS,
    marker_x: float | None = None,
    slider_name: str | None = None,
    relative_width: float = 1,
) -> Panel:
    """Build a chart in coordinates normalized to [0, 1].

    The y axis spans `y_ticks` rather than the data, so its range is constant. `marker_x` marks one x value. A click
    or a drag on the chart sets the slider `slider_name`, if that is given, to the nearest of `x`.
    """
    x_ticks = x_ticks if isinstance(x_ticks, Mapping) else {tick: f"{tick:g}" for tick in x_ticks}
    x_values = np.r_[x, list(x_ticks)]

    def normalize_x(values: ArrayLike) -> Any:
        return np.interp(np.asarray(values, float), (x_values.min(), x_values.max()), (0.02, 0.98)).round(4).tolist()

    def normalize_y(values: ArrayLike) -> Any:
        return np.interp(np.asarray(values, float), (min(y_ticks), max(y_ticks)), (0, 1)).round(4).tolist()

    def serialize_series(data_series: Series) -> dict[str, Any]:
        return {
            "x": normalize_x(x)[: np.size(data_series.y)],
            "y": normalize_y(data_series.y),
            "look": data_series.chart_type,
            "name": data_series.name,
            "groups": data_series.color_labels,
        }

    return {
        "kind": "chart",
        "title": title,
        "share": relative_width,
        "series": [serialize_series(data_series) for data_series in series],
        "xName": x_name,
        "xTicks": [(normalize_x(tick), text) for tick, text in x_ticks.items()],
        "yTicks": [(normalize_y(tick), text) for tick, text in y_ticks.items()],
        "zero": normalize_y(0),
        "mark": None if marker_x is None else normalize_x(marker_x),
        "slider": slider_name and {"name": slider_name, "values": np.asarray(x).tolist()},
    }


def build_matrix_panel(title: str, result: Result, relative_width: float = 1) -> Panel:
    """Build a heatmap of the affinity matrix, with the samples ordered by class."""
    data = build_matrix_data(result.dataset, format_axis_caption("class"), 0)
    data["picture"] = build_matrix_image(result, compute_sample_order(result, "class"))
    return {"kind": "matrix", "title": title, "share": relative_width, **data}


def build_graph_panel(
    title: str, affinity: Affinity, positions: np.ndarray, labels: np.ndarray, relative_width: float, **data: Any
) -> Panel:
    """Build a node-link diagram.

    Parameters
    ----------
    title : str
    affinity : array or sparse array of shape (n_nodes, n_nodes)
        The symmetric edge weights. Self-loops are not drawn.
    positions : ndarray of shape (n_nodes, 2)
        In [-1, 1].
    labels : ndarray of shape (n_nodes,)
        The nodes' colors. An edge between different labels is highlighted.
    relative_width : float
    **data
        Further properties of `GraphData` in static/learn/graph.js.

    Returns
    -------
    Panel
    """
    edges = sparse.triu(affinity, k=1, format="coo")
    edges.eliminate_zeros()
    return {
        "kind": "graph",
        "title": title,
        "share": relative_width,
        "positions": encode_array(positions, "<f4"),
        "labels": encode_array(labels, "u1"),
        "edges": encode_array(np.column_stack([edges.row, edges.col]), "<u2"),
        "weights": encode_array(np.round(255 * edges.data / (edges.data.max(initial=0) or 1)), "u1"),
        **data,
    }


def compute_circle_positions(count: int) -> np.ndarray:
    """Return `count` evenly spaced points on the unit circle, clockwise from the top."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([np.sin(angles), np.cos(angles)])


class Thumbnail(NamedTuple):
    """One image of a strips panel.

    Attributes
    ----------
    index : int
        The image's index in the panel's sprite sheet.
    description : str
        The tooltip and alternative text.
    caption : str
    is_wrong : bool
        Whether the image is marked with a cross.
    slider_values : mapping of str to float, optional
        The values that a click on the image sets, by slider name.
    """

    index: int | np.integer
    description: str
    caption: str = ""
    is_wrong: bool = False
    slider_values: Mapping[str, float] | None = None


def build_sheet_data(images: Iterable[np.ndarray]) -> dict[str, Any]:
    """Build the sprite sheet of a strips panel, for `Step.build_static_data` or `build_strips_panel`."""
    return {"sheet": build_sprite_sheet(images, _MAX_THUMBNAIL_SIDE, _MAX_PNG_VALUES)}


def build_strips_panel(
    title: str,
    rows: Sequence[Sequence[Thumbnail]],
    column_count: int,
    relative_width: float = 1,
    row_titles: Sequence[str] = (),
    **data: Any,
) -> Panel:
    """Build a panel of thumbnail `rows`, scaled so that `column_count` thumbnails fit the panel's width.

    `data` holds the result of `build_sheet_data`, unless that is static, and can override any other property.
    """

    def serialize_thumbnail(thumbnail: Thumbnail) -> dict[str, Any]:
        return {
            "tile": int(thumbnail.index),
            "hint": thumbnail.description,
            "caption": thumbnail.caption,
            "wrong": bool(thumbnail.is_wrong),
            "sample": thumbnail.slider_values,
            "group": None,
        }

    serialized_rows = [
        {"title": row_title, "note": "", "group": None, "items": [serialize_thumbnail(item) for item in row]}
        for row_title, row in zip(row_titles or [""] * len(rows), rows, strict=True)
    ]
    return {
        "kind": "strips",
        "title": title,
        "share": relative_width,
        "rows": serialized_rows,
        "columnCount": column_count,
        "lineCount": sum(math.ceil(len(row) / column_count) for row in rows),
        "wrap": True,
        "clickable": True,
        **data,
    }


def build_player_panel(title: str, track_panels: Sequence[Panel], relative_width: float = 1) -> Panel:
    """Build a track player. Its tracks and video frames are sent once, by `Step.build_static_data`."""
    return {"kind": "player", "title": title, "share": relative_width, "panels": track_panels}
