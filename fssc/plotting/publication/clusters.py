"""The cluster figure: image rows, tracks, polylines, a label map, a profile heatmap or a scatter plot.

The function for each kind of data returns the axis labels: (x_label,) or (x_label, y_label).
"""

import io
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from PIL import Image

from fssc.datasets import Dataset
from fssc.diagnostics.profiles import compute_cluster_profiles, supports_cluster_profiles
from fssc.plotting.layout import project_features_for_display
from fssc.plotting.palette import get_cluster_color
from fssc.plotting.publication.captions import append_corruption_caption, format_cluster_label, format_single_line
from fssc.plotting.publication.image_rows import draw_image_rows
from fssc.plotting.publication.style import (
    LITERAL_TEXT_OPTIONS,
    N_MARKERS,
    SEQUENTIAL_COLORMAP,
    SMALL_FONT_SIZE,
    add_legend,
    ensure_axes,
    get_cluster_style,
    get_contrast_color,
    label_axes,
)
from fssc.plotting.scene_map import build_label_map, render_label_map
from fssc.plotting.subsampling import subsample_indices
from fssc.result import Result

# These limits bound the file size.
_MAX_POINTS = 2000
_MAX_LINES = 800
_MAX_VERTICES_PER_LINE = 20
_MAX_ANNOTATED_CLUSTERS = 60
_SCENE_SIDE = 600

_MAX_PROFILE_CLUSTERS = 7
_MAX_PROFILE_COLUMNS = 10
# In standard deviations.
_MIN_EFFECT_SIZE_FOR_ARROW = 0.5


def draw_clusters(result: Result, ax: Axes | None) -> Axes:
    """Draw the clusters as tracks, a label map, image rows, profiles, polylines or a scatter plot, by dataset type.

    Return `ax`, or new axes if `ax` is None.
    """
    dataset = result.dataset
    ax = ensure_axes(ax)
    if dataset.kind == "trajectories":
        axis_labels = _draw_tracks(result, ax)
    elif dataset.scene_shape:
        axis_labels = _draw_scene(result, ax)
    elif dataset.has_pictures:
        axis_labels = draw_image_rows(result, ax)
    elif (
        supports_cluster_profiles(dataset)
        and not _is_two_dimensional(dataset)
        and len(np.unique(result.labels)) <= _MAX_PROFILE_CLUSTERS
    ):
        axis_labels = _draw_profiles(result, ax)
    elif dataset.polylines:
        axis_labels = _draw_polylines(result, ax)
    else:
        axis_labels = _draw_scatter_plot(result, ax)
    label_axes(ax, append_corruption_caption(dataset.traits.clusters_heading, dataset), *axis_labels)
    return ax


def _is_two_dimensional(dataset: Dataset) -> bool:
    """Return whether the samples are vectors with two numeric features and no categorical column."""
    has_categories = dataset.table and dataset.table.categorical_columns
    return dataset.traits.is_tabular and dataset.n_features == 2 and not has_categories


def _format_subsample_note(indices: np.ndarray, result: Result) -> str:
    n_samples = len(result.labels)
    return f" ({len(indices):,} of {n_samples:,} drawn)" if len(indices) < n_samples else ""


def _draw_tracks(result: Result, ax: Axes) -> tuple[str, ...]:
    dataset = result.dataset
    indices = subsample_indices(len(result.labels), _MAX_LINES)
    if dataset.frame_size:
        width, height = dataset.frame_size
        background = Image.open(io.BytesIO(dataset.footage.frames[0])) if dataset.footage else dataset.backdrop
        if background is not None:
            ax.imshow(np.asarray(background), extent=(0, width, height, 0), alpha=0.35, interpolation="none")
        ax.set(xlim=(0, width), ylim=(height, 0))
    _draw_lines(result, ax, indices, dataset.tracks[indices])
    ax.yaxis.set_inverted(True)
    ax.set(aspect="equal", xticks=[], yticks=[])
    return (f"Each track is marked where it starts{_format_subsample_note(indices, result)}",)


def _draw_polylines(result: Result, ax: Axes) -> tuple[str, ...]:
    polylines = result.dataset.polylines
    assert polylines is not None
    indices = subsample_indices(len(result.labels), _MAX_LINES)
    _draw_lines(result, ax, indices, polylines.points[indices])
    ax.set_aspect(polylines.aspect_ratio or "auto", adjustable="datalim")
    ax.locator_params(nbins=5)
    x_label, y_label = (format_single_line(name, 40) for name in polylines.axis_names)
    return x_label + _format_subsample_note(indices, result), y_label


def _draw_lines(result: Result, ax: Axes, indices: np.ndarray, lines: np.ndarray) -> None:
    """Draw `lines` of shape (len(indices), n_points, 2), with a marker at each line's first point that is not NaN."""
    is_visible = ~np.isnan(lines).any(axis=2)
    vertex_indices = np.unique(np.linspace(0, lines.shape[1] - 1, _MAX_VERTICES_PER_LINE).astype(int))
    colors = [get_cluster_color(label) for label in result.labels[indices]]
    ax.add_collection(LineCollection(list(lines[:, vertex_indices]), colors=colors, linewidths=0.5, alpha=0.6))
    _draw_markers(result, ax, indices, lines[np.arange(len(lines)), is_visible.argmax(axis=1)])


def _draw_profiles(result: Result, ax: Axes) -> tuple[str, ...]:
    """Draw a heatmap of absolute effect sizes, annotated with cluster means or categories. Return the axis labels."""
    profiles = compute_cluster_profiles(result.dataset, result.labels, result.plan.features)
    clusters = np.unique(result.labels)
    columns = profiles.select_top_columns(_MAX_PROFILE_COLUMNS)
    effect_sizes = profiles.effect_sizes[clusters][:, columns].T
    mesh = ax.pcolormesh(
        np.abs(effect_sizes), cmap=SEQUENTIAL_COLORMAP, vmin=0, vmax=3, edgecolors="white", linewidth=0.5
    )
    for (y, x), effect_size in np.ndenumerate(effect_sizes):
        level = profiles.cluster_levels[clusters[x], columns[y]]
        mean = profiles.cluster_means[clusters[x], columns[y]]
        if level:
            text = f"{format_single_line(level, 50 // len(clusters))}\n{mean:.0%}"
        else:
            text = f"{float(f'{mean:.3g}'):,.6g}"
            if abs(effect_size) >= _MIN_EFFECT_SIZE_FOR_ARROW:
                text += " ↑" if effect_size > 0 else " ↓"
        ax.text(
            x + 0.5,
            y + 0.5,
            text,
            color=get_contrast_color(mesh.norm(abs(effect_size))),
            fontsize=SMALL_FONT_SIZE - 1,
            ha="center",
            va="center",
            **LITERAL_TEXT_OPTIONS,
        )
    cluster_names = [format_cluster_label(result, label, 9) for label in clusters]
    column_names = [format_single_line(profiles.column_names[column], 16) for column in columns]
    ax.set_xticks(np.arange(len(clusters)) + 0.5, cluster_names, **LITERAL_TEXT_OPTIONS)
    ax.set_yticks(np.arange(len(columns)) + 0.5, column_names, **LITERAL_TEXT_OPTIONS)
    ax.set(ylim=(len(columns), 0), frame_on=False)
    return ("Each group's means; darker is further from the rest",)


def _draw_scatter_plot(result: Result, ax: Axes) -> tuple[str, ...]:
    dataset = result.dataset
    indices = subsample_indices(len(result.labels), _MAX_POINTS)
    note = _format_subsample_note(indices, result)
    if _is_two_dimensional(dataset):
        _draw_markers(result, ax, indices, dataset.data[indices])
        x_label, y_label = (
            format_single_line(name, 40) for name in dataset.feature_names or ("Feature 1", "Feature 2")
        )
        return x_label + note, y_label
    features = result.embedding if dataset.traits.is_precomputed else result.features
    # Zero-padding makes `project_features_for_display` apply PCA to three or fewer features too.
    points = project_features_for_display(np.pad(features[indices].astype(float), ((0, 0), (0, 3))))
    _draw_markers(result, ax, indices, points)
    ax.set(xticks=[], yticks=[])
    return f"First principal axis{note}", "Second principal axis"


def _draw_markers(result: Result, ax: Axes, indices: np.ndarray, points: np.ndarray) -> None:
    """Draw `points`, the coordinates of the samples at `indices`, by cluster, with a cross on each misplaced sample.

    Clusters are identified by a legend if their marker shapes are distinct, and by annotations otherwise.
    """
    labels = result.labels[indices]
    clusters = np.unique(labels)
    marker_size = 16 if len(indices) < 500 else 9
    x, y = points.T
    handles = [
        ax.scatter(
            x[labels == label],
            y[labels == label],
            s=marker_size,
            edgecolors="0.1",
            linewidths=0.25,
            **get_cluster_style(label),
        )
        for label in clusters
    ]
    names = [format_cluster_label(result, label) for label in clusters]
    if len(set(clusters % N_MARKERS)) < len(clusters):
        _annotate_clusters(result, ax, labels, points)
        handles, names = [], []
    if result.misplaced is not None and (misplaced := result.misplaced[indices]).any():
        handles.append(ax.scatter(x[misplaced], y[misplaced], s=marker_size, marker="x", color="0.15", linewidths=0.4))
        names.append("misplaced")
    if handles:
        add_legend(ax, handles, names, loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0, handlelength=1)


def _annotate_clusters(result: Result, ax: Axes, labels: np.ndarray, points: np.ndarray) -> None:
    """Annotate each of the 60 largest clusters with its name, at the member with the least L1 distance to the median.

    The median itself can lie in another cluster.
    """
    clusters, sizes = np.unique(labels, return_counts=True)
    box_style = {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.9, "linewidth": 0}
    for label in clusters[np.argsort(-sizes, kind="stable")[:_MAX_ANNOTATED_CLUSTERS]]:
        members = points[labels == label]
        distances = np.abs(members - np.nanmedian(members, axis=0)).sum(axis=1)
        x, y = members[np.nan_to_num(distances, nan=np.inf).argmin()]
        name = format_cluster_label(result, label)
        ax.text(x, y, name, fontsize=SMALL_FONT_SIZE, ha="center", va="center", bbox=box_style, **LITERAL_TEXT_OPTIONS)


def _draw_scene(result: Result, ax: Axes) -> tuple[str, ...]:
    """Draw the label map with cluster names and black cluster boundaries, and return the axis labels."""
    dataset = result.dataset
    assert dataset.scene_shape and dataset.positions is not None
    height, width = dataset.scene_shape
    # Resampling to a fixed size makes the boundary width independent of the size of the scene.
    rows, columns = (
        np.linspace(0, side, math.ceil(side * _SCENE_SIDE / max(height, width)), endpoint=False).astype(int)
        for side in (height, width)
    )
    label_map = build_label_map(dataset, result.labels)[rows][:, columns]
    pixels = np.array(render_label_map(dataset, result.labels))[rows][:, columns]
    opaque_black = (0, 0, 0, 255)
    pixels[1:][label_map[1:] != label_map[:-1]] = opaque_black
    pixels[:, 1:][label_map[:, 1:] != label_map[:, :-1]] = opaque_black
    ax.imshow(pixels, extent=(0, width, height, 0), interpolation="none")
    indices = subsample_indices(len(result.labels), 10 * _MAX_POINTS)
    _annotate_clusters(result, ax, result.labels[indices], dataset.positions[indices, ::-1] + 0.5)
    ax.set(xticks=[], yticks=[])
    return (f"A scene of {height}×{width} pixels",)
