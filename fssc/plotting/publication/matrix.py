"""The affinity matrix figure, with bars for the clusters and the true classes along its margins."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from scipy.ndimage import maximum_filter

from fssc.plotting.matrix import decode_array
from fssc.plotting.palette import NEUTRAL_COLOR, get_cluster_color
from fssc.plotting.publication.captions import append_corruption_caption, format_cluster_label, format_single_line
from fssc.plotting.publication.style import (
    LITERAL_TEXT_OPTIONS,
    SEQUENTIAL_COLORMAP,
    SMALL_FONT_SIZE,
    ensure_axes,
    label_axes,
)
from fssc.plotting.result_matrix import (
    DEFAULT_MATRIX_VIEW,
    ORDER_DESCRIPTIONS,
    MatrixView,
    compute_sample_order,
    render_result_matrix,
)
from fssc.result import Result

_MAX_CELLS_PER_SIDE = 640
_MAX_DENSE_SIDE = 500
# An isolated cell of lower intensity is invisible in print.
_MIN_EDGE_INTENSITY = 0.3
_MAX_BARS = 400
_MAX_TICK_LENGTH = 14
# As fractions of the side of the matrix.
_BAR_THICKNESS = 0.018
_BAR_OFFSET = 1.4 * _BAR_THICKNESS
_MIN_TICK_SPACING = 0.04


class _DilatedImage(AxesImage):
    """An image that is max-filtered at draw time, so that each cell covers at least one pixel and one point."""

    def __init__(self, ax: Axes, cells: np.ndarray, **options: Any) -> None:
        super().__init__(ax, **options)
        self.cells = cells
        self.set_data(cells)

    def draw(self, renderer: Any) -> None:
        resolution = abs(self.get_window_extent().width) / max(renderer.points_to_pixels(1), 1)
        self.set_data(maximum_filter(self.cells, math.ceil(len(self.cells) / max(resolution, 1))))
        super().draw(renderer)
        self.stale = False


def draw_affinity_matrix(result: Result, ax: Axes | None, view: MatrixView = DEFAULT_MATRIX_VIEW) -> Axes:
    """Draw the matrix that `view` selects, or the co-membership matrix if the method builds no graph."""
    true_labels, affinity = result.dataset.labels, result.affinity
    n = len(result.labels)
    order = compute_sample_order(result, view.order_by)
    title = "Who shares a group (this method has no links)" if affinity is None else view.title
    labelings = [result.labels] if true_labels is None else [result.labels, true_labels]
    ax = ensure_axes(ax)
    image = add_matrix_image(ax, result, order, view.show_coefficients)
    margin = len(labelings) * _BAR_OFFSET * n
    ax.set(xlim=(-margin, n), ylim=(n, -margin), aspect="equal", xticks=[], frame_on=False)
    ax.add_patch(Rectangle((0, 0), n, n, fill=False, linewidth=0.4, edgecolor="0.5", clip_on=False))
    for depth, labels in enumerate(labelings, 1):
        _draw_margin_bars(ax, labels[order], depth * _BAR_OFFSET)
    _draw_ticks(result, ax, view.order_by)
    axis_label = f"{n:,} samples, {ORDER_DESCRIPTIONS[view.order_by]}"
    if true_labels is not None:
        axis_label += "\nMargins: true class outside, found group inside"
    label_axes(ax, append_corruption_caption(title, result.dataset), axis_label)
    if affinity is not None:
        saturation = image.get_clim()[1]
        colorbar = ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.025, 0.35)), ticks=[0, saturation])
        colorbar.ax.set_yticklabels(["0", f"≥{saturation:.2g}"], fontsize=SMALL_FONT_SIZE)
        colorbar.outline.set_linewidth(0.4)
    return ax


def add_matrix_image(ax: Axes, result: Result, order: np.ndarray, show_coefficients: bool = False) -> AxesImage:
    """Add the image from `render_result_matrix` to `ax`, with one data unit per sample, and return it."""
    encoded_image = render_result_matrix(result, order, show_coefficients, _MAX_DENSE_SIDE)
    saturation = encoded_image["cap"]
    image = _DilatedImage(
        ax,
        saturation * _decode_intensities(encoded_image),
        extent=(0, len(order), len(order), 0),
        cmap=SEQUENTIAL_COLORMAP,
        norm=Normalize(0, saturation),
        interpolation="none",
        origin="upper",
    )
    ax.add_image(image)
    image.set_clip_path(ax.patch)
    return image


def _decode_intensities(encoded_image: dict[str, Any]) -> np.ndarray:
    """Decode `encoded_image` to a square array of intensities in [0, 1].

    A sparse image is max-pooled to at most `_MAX_CELLS_PER_SIDE` cells per side, and each edge has an intensity of at
    least `_MIN_EDGE_INTENSITY`.
    """
    side = encoded_image["side"]
    levels = decode_array(encoded_image["levels"], "u1") / 255
    if "cells" not in encoded_image:
        return levels.reshape(side, side)
    output_side = min(side, _MAX_CELLS_PER_SIDE)
    rows, columns = np.divmod(decode_array(encoded_image["cells"], "<u4"), side)
    output_cells = rows * output_side // side, columns * output_side // side
    intensities = np.zeros((output_side, output_side))
    np.maximum.at(intensities, output_cells, np.maximum(levels, _MIN_EDGE_INTENSITY))
    return np.maximum(intensities, intensities.T)


def _draw_margin_bars(ax: Axes, ordered_labels: np.ndarray, offset: float) -> None:
    """Draw one bar per run of equal labels, `offset` × n_samples outside the top and left borders.

    If there are more than `_MAX_BARS` runs, the bars have equal lengths and the label of their first sample.
    """
    n = len(ordered_labels)
    starts = np.flatnonzero(np.r_[True, np.diff(ordered_labels) != 0])
    if len(starts) > _MAX_BARS:
        starts = np.arange(_MAX_BARS) * n // _MAX_BARS
    position, thickness = -offset * n, _BAR_THICKNESS * n
    for start, stop in pairwise([*starts.tolist(), n]):
        label = ordered_labels[start]
        color = get_cluster_color(label) if label >= 0 else NEUTRAL_COLOR
        ax.add_patch(Rectangle((start, position), stop - start, thickness, color=color, linewidth=0))
        ax.add_patch(Rectangle((position, start), thickness, stop - start, color=color, linewidth=0))


def _draw_ticks(result: Result, ax: Axes, order_by: str) -> None:
    """Name the clusters or classes that the rows are sorted by, as y-axis ticks.

    A tick less than `_MIN_TICK_SPACING` × n_samples after the previous tick is omitted.
    """
    true_labels = result.dataset.labels if order_by == "class" else None
    labels, sizes = np.unique(result.labels if true_labels is None else true_labels, return_counts=True)
    tick_positions: list[float] = []
    tick_labels: list[str] = []
    for center, label in zip(np.cumsum(sizes) - sizes / 2, labels, strict=True):
        is_spaced = not tick_positions or center - tick_positions[-1] >= _MIN_TICK_SPACING * len(result.labels)
        if is_spaced and label >= 0 and order_by != "input":
            tick_positions.append(center)
            if true_labels is None:
                tick_labels.append(format_cluster_label(result, label))
            else:
                tick_labels.append(format_single_line(result.dataset.class_names[label], _MAX_TICK_LENGTH))
    ax.set_yticks(tick_positions, tick_labels, **LITERAL_TEXT_OPTIONS)
    ax.tick_params(length=0, pad=2)
