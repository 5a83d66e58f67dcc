"""The cluster figure for images: rows of thumbnails per cluster, fitted into a square."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from PIL import Image

from fssc.plotting.montages import compute_aspect_ratios, render_sample_image
from fssc.plotting.palette import get_cluster_color
from fssc.plotting.publication.captions import format_cluster_label
from fssc.plotting.publication.style import LITERAL_TEXT_OPTIONS, SMALL_FONT_SIZE
from fssc.plotting.subsampling import subsample_indices
from fssc.result import Result

_MAX_CLUSTERS = 60
_TARGET_IMAGE_COUNT = 120
_MIN_IMAGES_PER_CLUSTER = 6
# In pixels.
_CANVAS_SIDE = 960
_NUMBER_LABEL_WIDTH = 84
_NAME_LABEL_WIDTH = 210
_COLOR_BAR_WIDTH = 10
_CLUSTER_GAP = 8


@dataclass(frozen=True)
class _TileLayout:
    """Clusters are arranged in `panel_count` vertical panels. Each cluster has `row_count` × `column_count` tiles."""

    panel_count: int
    row_count: int
    column_count: int
    tile_width: int
    tile_height: int


def _compute_tile_layout(
    n_clusters: int, images_per_cluster: int, aspect_ratio: float, label_width: int
) -> _TileLayout:
    """Return the layout with the largest tiles that fits `images_per_cluster` tiles for every cluster."""
    total_rows = 4
    while True:
        tile_height = _CANVAS_SIDE // total_rows
        tile_width = max(round(tile_height * aspect_ratio), 1)
        for panel_count in (1, 2, 3):
            max_rows = total_rows // math.ceil(n_clusters / panel_count)
            column_count = (_CANVAS_SIDE // panel_count - label_width) // tile_width
            if column_count > 0 and max_rows * column_count >= images_per_cluster:
                row_count = math.ceil(images_per_cluster / column_count)
                return _TileLayout(panel_count, row_count, column_count, tile_width, tile_height)
        total_rows += 1


def _select_members(members: np.ndarray, is_misplaced: np.ndarray, max_count: int) -> np.ndarray:
    """Select at most `max_count` of `members`, stratified by `is_misplaced`, with the misplaced samples last.

    The number of misplaced samples is rounded up, but leaves room for one correct sample if there is one.
    """
    correct, misplaced = members[~is_misplaced[members]], members[is_misplaced[members]]
    max_misplaced = max_count - 1 if len(correct) else max_count
    n_misplaced = min(math.ceil(max_count * len(misplaced) / len(members)), max_misplaced)
    correct = correct[subsample_indices(len(correct), max_count - n_misplaced)]
    misplaced = misplaced[subsample_indices(len(misplaced), max(n_misplaced, 1))]
    return np.concatenate([correct, misplaced])[:max_count]


def draw_image_rows(result: Result, ax: Axes) -> tuple[str, ...]:
    """Draw thumbnails of the 60 largest clusters, and return the axis labels."""
    dataset, labels = result.dataset, result.labels
    is_misplaced = np.zeros(len(labels), bool) if result.misplaced is None else result.misplaced
    all_clusters, sizes = np.unique(labels, return_counts=True)
    clusters = np.sort(all_clusters[np.argsort(-sizes, kind="stable")[:_MAX_CLUSTERS]])
    label_width = _NAME_LABEL_WIDTH if any(result.names) else _NUMBER_LABEL_WIDTH
    images_per_cluster = min(int(sizes.max()), max(_TARGET_IMAGE_COUNT // len(clusters), _MIN_IMAGES_PER_CLUSTER))
    aspect_ratios = compute_aspect_ratios(dataset, subsample_indices(len(labels), 50))
    aspect_ratio = float(np.clip(np.median(aspect_ratios), 0.4, 2.5))
    layout = _compute_tile_layout(len(clusters), images_per_cluster, aspect_ratio, label_width)
    clusters_per_panel = math.ceil(len(clusters) / layout.panel_count)
    cluster_height = layout.row_count * layout.tile_height

    canvas = Image.new("RGB", (_CANVAS_SIDE, clusters_per_panel * (cluster_height + _CLUSTER_GAP)), "white")
    cross_positions = []
    n_displayed = 0
    for cluster_index, label in enumerate(clusters):
        panel_index, index_in_panel = divmod(cluster_index, clusters_per_panel)
        left = panel_index * (_CANVAS_SIDE // layout.panel_count) + label_width
        top = index_in_panel * (cluster_height + _CLUSTER_GAP)
        members = _select_members(np.flatnonzero(labels == label), is_misplaced, layout.row_count * layout.column_count)
        for position, sample_index in enumerate(members):
            row, column = divmod(position, layout.column_count)
            x, y = left + column * layout.tile_width, top + row * layout.tile_height
            image = render_sample_image(dataset, sample_index, 2 * layout.tile_height)
            canvas.paste(_resize_image_to_fit(image, layout.tile_width - 2, layout.tile_height - 2), (x, y))
            if is_misplaced[sample_index]:
                cross_positions.append((x + 10, y + 10))
        n_displayed += len(members)
        _draw_cluster_label(result, ax, label, left - _COLOR_BAR_WIDTH - 3, top, cluster_height)

    ax.imshow(canvas, extent=(0, *canvas.size, 0), interpolation="none")
    ax.set(xlim=(0, _CANVAS_SIDE), ylim=(canvas.height, 0), xticks=[], yticks=[], frame_on=False)
    notes = []
    if len(clusters) < len(all_clusters):
        notes.append(f"The {len(clusters)} largest groups")
    if n_displayed < len(labels):
        notes.append(f"{n_displayed:,} of {len(labels):,} pictures")
    if cross_positions:
        cross_x, cross_y = np.transpose(cross_positions)
        ax.scatter(cross_x, cross_y, s=30, marker="X", color="black", edgecolors="white", linewidths=0.6)
        notes.append("✖ misplaced")
    return ("; ".join(notes),)


def _draw_cluster_label(result: Result, ax: Axes, label: int, left: int, top: int, height: int) -> None:
    """Draw a bar in the color of cluster `label` at (`left`, `top`), and the cluster name to the left of the bar."""
    ax.add_patch(Rectangle((left, top), _COLOR_BAR_WIDTH, height - 2, color=get_cluster_color(label), linewidth=0))
    name = format_cluster_label(result, label, 10)
    ax.text(left - 5, top + height / 2, name, fontsize=SMALL_FONT_SIZE, ha="right", va="center", **LITERAL_TEXT_OPTIONS)


def _resize_image_to_fit(image: Image.Image, max_width: int, max_height: int) -> Image.Image:
    scale = min(max_width / image.width, max_height / image.height)
    size = max(round(image.width * scale), 1), max(round(image.height * scale), 1)
    return image.resize(size, Image.Resampling.LANCZOS if scale < 1.5 else Image.Resampling.NEAREST)
