"""The component data that does not depend on the method parameters: sprite sheets, tracks, scene grids and points.

The corruption amount is the only slider that changes it. The keys of the returned dicts are read by the JavaScript.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fssc.datasets import Dataset
from fssc.diagnostics.profiles import supports_cluster_profiles
from fssc.plotting.layout import compute_graph_layout
from fssc.plotting.matrix import encode_array
from fssc.plotting.palette import CLUSTER_COLORS, ERROR_COLOR, NEUTRAL_COLOR
from fssc.plotting.result_matrix import ORDER_DESCRIPTIONS
from fssc.plotting.scene_map import generate_label_colors
from fssc.plotting.sprite_sheets import build_sample_sprite_sheet, encode_background_frames
from fssc.plotting.subsampling import subsample_indices, subsample_scene_pixels
from fssc.preprocessing.features.pca import compute_principal_axes
from fssc.preprocessing.features.tables import compute_table_features
from fssc.result import Result
from fssc.utils.cache import Cache
from fssc.viewer import subspace_data
from fssc.viewer.frames import get_corruption_key, select_displayed_indices

PALETTE = {"colours": CLUSTER_COLORS, "neutral": NEUTRAL_COLOR, "error": ERROR_COLOR}
_N_SCENE_COLORS = 64
_COMPONENT_HEIGHT = 480
_MAX_PCA_ROWS = 2000


@dataclass(frozen=True)
class ComponentSpec:
    """A component to mount. `kind` names the module in static/ that receives `data`."""

    kind: str
    caption: str
    data: dict[str, Any]


@dataclass(frozen=True)
class ComponentBuilder:
    """Builds the components of one dataset, and caches the parts that are slow to compute.

    Attributes
    ----------
    dataset_id : str
        The components display the frames whose `dataset` equals this.
    cache : Cache
        Holds the displayed indices, the sprite sheets, the tooltips and the layouts.
    can_fill_window : bool
        Whether the player's maximum height follows the window height, instead of being constant.
    """

    dataset_id: str
    cache: Cache = field(default_factory=Cache)
    can_fill_window: bool = True

    def get_displayed_indices(self, result: Result) -> np.ndarray:
        return self.cache.get_or_compute("displayed_indices", lambda: select_displayed_indices(result.dataset))

    def build_matrix_component(self, result: Result, order_by: str = "cluster") -> ComponentSpec:
        axis_caption = f"{format_axis_caption(order_by)} Clean blocks are clear groups."
        data = build_matrix_data(result.dataset, axis_caption, _COMPONENT_HEIGHT)
        return ComponentSpec("matrix", "", data | {"live": self.dataset_id})

    def build_cluster_components(self, result: Result) -> list[ComponentSpec]:
        """Build the component that shows the samples by cluster, preceded by the cluster profiles for a table."""
        sample_component = self._build_sample_component(result)
        if supports_cluster_profiles(result.dataset):
            return [ComponentSpec("profiles", "", {"live": self.dataset_id}), sample_component]
        return [sample_component]

    def build_layout_component(self, result: Result, layout_key: Any) -> ComponentSpec:
        """Build a scatter plot of the graph layout. The layout of `result` is computed once per `layout_key`."""
        points = self.cache.get_or_compute(
            ("graph_layout", layout_key),
            lambda: compute_graph_layout(result.affinity, result.embedding, self.get_displayed_indices(result)),
        )
        data = self._build_tooltips_and_images(result)
        data |= build_scatter_data(points, "A map of the samples' links", _COMPONENT_HEIGHT)
        caption = "Linked samples lie close together."
        if result.dataset.has_pictures:
            caption += " Zoom in for the pictures."
        return self._build_component_spec(result, "cloud", caption, data | {"look": None})

    def encode_samples(self, result: Result, is_low_resolution: bool = False) -> dict[str, Any]:
        """Encode the displayed samples after corruption, as coordinates ("points") or as a sprite sheet ("sheet").

        Return {} for a scene or a precomputed matrix without images. `is_low_resolution` reduces the size of the
        sprite sheet, for callers that encode one per corruption amount.
        """
        dataset, indices = result.dataset, self.get_displayed_indices(result)
        if dataset.kind == "trajectories" or dataset.polylines:
            return {"points": encode_array(_get_screen_paths(dataset)[indices], "<f4")}
        if dataset.has_pictures:
            return {"sheet": build_sample_sprite_sheet(dataset, indices, is_low_resolution=is_low_resolution)}
        if dataset.scene_shape or dataset.traits.is_precomputed:
            return {}
        return {"points": encode_array(project_samples(result, indices), "<f4")}

    def _build_sample_component(self, result: Result) -> ComponentSpec:
        dataset = result.dataset
        if dataset.kind == "trajectories" or dataset.polylines:
            return self._build_player_component(result)
        if dataset.scene_shape:
            data = self.cache.get_or_compute("scene", lambda: _build_scene_data(get_uncorrupted_dataset(result)))
            return self._build_component_spec(result, "scene", "Each pixel is a sample, in its group's colour.", data)
        if dataset.has_pictures:
            caption = "" if dataset.labels is None else "✕ marks a picture in the wrong group."
            data = self._build_tooltips_and_images(result) | {"isColour": dataset.colours is not None}
            return self._build_component_spec(result, "montage", caption, data)
        if dataset.traits.is_precomputed:
            return self.build_layout_component(result, "precomputed")
        return self._build_scatter_component(result)

    def _build_scatter_component(self, result: Result) -> ComponentSpec:
        dataset = result.dataset
        data = {
            **self._build_tooltips_and_images(result),
            **self._get_encoded_samples(result),
            "axes": 2,
            "height": 320 if supports_cluster_profiles(dataset) else 460,
            "alt": "The samples, coloured by group",
        }
        scale_note = self.cache.get_or_compute(
            ("scale_note", result.plan.features),
            lambda: describe_axis_scales(result, self.get_displayed_indices(result)),
        )
        if subspace_data.supports_subspace_plot(result):
            caption = subspace_data.describe_plot(result)
            if subspace_data.has_frame_weights(result):
                caption += " Arrows show a clicked point's largest weights."
            data |= subspace_data.build_axis_data(result)
            return self._build_component_spec(result, "subspace_plot", caption + scale_note, data)
        caption = "Each point is a sample."
        if dataset.n_features > 3 or result.plan.features == "table":
            caption = "The samples, seen from the side that spreads them most. Groups may overlap."
        return self._build_component_spec(result, "cloud", caption + scale_note, data)

    def _build_player_component(self, result: Result) -> ComponentSpec:
        dataset, indices = result.dataset, self.get_displayed_indices(result)
        player_data = self.cache.get_or_compute(
            "player", lambda: build_player_data(get_uncorrupted_dataset(result), indices)
        )
        true_label_panel = None
        if dataset.labels is not None:
            true_label_panel = build_track_panel("True", dataset.labels[indices], dataset.class_names)
        data = {
            **player_data,
            **self._get_encoded_samples(result),
            "panels": [build_track_panel("Found", None)],
            "beside": true_label_panel,
            "most": None if self.can_fill_window else _COMPONENT_HEIGHT,
        }
        caption = "Each mark is a point followed through the video, in its group's colour."
        if dataset.polylines:
            x_name, y_name = dataset.polylines.axis_names
            caption = "Each line is a sample, in its group's colour, "
            caption += f"marked at its start: {x_name} across, {y_name} up."
            data["lines"] = "the samples as lines"
        return self._build_component_spec(result, "player", caption, data)

    def _get_encoded_samples(self, result: Result) -> dict[str, Any]:
        key = ("encoded_samples", result.dataset.digest, result.plan.features)
        return self.cache.get_or_compute(key, lambda: self.encode_samples(result))

    def _build_tooltips_and_images(self, result: Result) -> dict[str, Any]:
        dataset, indices = result.dataset, self.get_displayed_indices(result)
        tooltips = self.cache.get_or_compute(
            ("tooltips", dataset.digest), lambda: [format_sample_tooltip(dataset, index) for index in indices]
        )
        return {"hints": tooltips, **(self._get_encoded_samples(result) if dataset.has_pictures else {})}

    def _build_component_spec(self, result: Result, kind: str, caption: str, data: dict[str, Any]) -> ComponentSpec:
        indices, n_samples = self.get_displayed_indices(result), result.dataset.n_samples
        if len(indices) < n_samples:
            caption += f" Drawn from {len(indices):,} of the {n_samples:,} samples."
        defaults = {
            "samples": encode_array(indices, "<i4"),
            "live": self.dataset_id,
            "look": get_corruption_key(result),
        }
        return ComponentSpec(kind, caption.strip(), defaults | data)


def format_axis_caption(order_by: str) -> str:
    return f"Rows and columns are the samples, {ORDER_DESCRIPTIONS[order_by]}."


def format_sample_tooltip(dataset: Dataset, index: int) -> str:
    tooltip = dataset.get_sample_name(index)
    is_filename = dataset.uncorrupted.original_files and dataset.sample_names
    if not is_filename:
        tooltip = f"Sample {tooltip}"
    if class_name := dataset.get_class_name(index):
        tooltip += f", class {class_name}"
    return tooltip


def build_matrix_data(dataset: Dataset, axis_caption: str, max_height: int) -> dict[str, Any]:
    """Build the data of static/matrix.js, except for the image."""
    return {"n": dataset.n_samples, "classNames": dataset.class_names, "axis": axis_caption, "most": max_height}


def build_scatter_data(points: np.ndarray, alt_text: str, height: int) -> dict[str, Any]:
    """Build the data of static/cloud.js for `points` of shape (n, 2) or (n, 3)."""
    return {
        "points": encode_array(_scale_points_to_unit_box(points, points), "<f4"),
        "axes": points.shape[1],
        "alt": alt_text,
        "height": height,
    }


def build_track_panel(title: str, labels: np.ndarray | None, names: Sequence[str] | None = None) -> dict[str, Any]:
    """Build the data of one player panel. If `labels` is None, the player uses the labels of the current frame."""
    return {"title": title, "names": names, "labels": None if labels is None else encode_array(labels, "<i4")}


def build_player_data(dataset: Dataset, indices: np.ndarray) -> dict[str, Any]:
    """Build the data of static/player.js: the paths at `indices`, the bounds (x, y, width, height), the background."""
    paths = _get_screen_paths(dataset)
    if dataset.frame_size:
        bounds = [0.0, 0.0, *dataset.frame_size]
        background_urls = encode_background_frames(dataset)
    else:
        low, high = np.nanmin(paths, axis=(0, 1)), np.nanmax(paths, axis=(0, 1))
        margin = 0.04 * (float((high - low).max()) or 1)
        bounds = [*(low - margin), *(high - low + 2 * margin)]
        background_urls = []
    return {
        "points": encode_array(paths[indices], "<f4"),
        "frames": paths.shape[1],
        "bounds": [float(value) for value in bounds],
        "pictures": background_urls,
        "fps": dataset.footage.fps if dataset.footage else None,
    }


def get_uncorrupted_dataset(result: Result) -> Dataset:
    """Return `result.dataset` as it was before the corruption that `result.plan` applied, if any."""
    return result.dataset.uncorrupted if result.plan.damage else result.dataset


def _get_screen_paths(dataset: Dataset) -> np.ndarray:
    return dataset.polylines.to_screen_coordinates() if dataset.polylines else dataset.tracks


def _scale_points_to_unit_box(points: np.ndarray, reference_points: np.ndarray) -> np.ndarray:
    """Apply to `points` the translation and uniform scaling that fit `reference_points` into [-1, 1]."""
    center = (reference_points.min(axis=0) + reference_points.max(axis=0)) / 2
    return (points - center) / (np.abs(reference_points - center).max() or 1)


def project_samples(result: Result, indices: np.ndarray) -> np.ndarray:
    """Return 2-D or 3-D coordinates of the samples at `indices`, scaled so that the uncorrupted data fits [-1, 1].

    Table features, and data with more than 3 features, are projected onto two principal axes. If the plot would
    collapse to a line, each axis gets its own scale.
    """
    points, reference_points = _compute_plot_coordinates(result, indices)
    if subspace_data.has_visible_origin(result):
        return subspace_data.scale_points_to_unit_ball(points, reference_points)
    if subspace_data.has_dominant_axis(reference_points):
        extents = np.ptp(reference_points, axis=0)
        scale = np.where(extents, extents, 1)
        points, reference_points = points / scale, reference_points / scale
    return _scale_points_to_unit_box(points, reference_points)


def describe_axis_scales(result: Result, indices: np.ndarray) -> str:
    """Return a sentence to append to the caption if `project_samples` scales each axis separately, or else ""."""
    if subspace_data.has_visible_origin(result):
        return ""
    _, reference_points = _compute_plot_coordinates(result, indices)
    if not subspace_data.has_dominant_axis(reference_points):
        return ""
    second_extent, max_extent = np.sort(np.ptp(reference_points, axis=0))[-2:]
    ratio = float(f"{max_extent / second_extent:.2g}")
    return f" Each axis has its own scale: one spans about {ratio:,.0f} times the range of the next."


def _compute_plot_coordinates(result: Result, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the unscaled 2-D or 3-D coordinates of the samples at `indices`, after and before corruption."""
    is_table = result.plan.features == "table"
    if is_table:  # `dataset.data` lacks the categorical columns
        points = reference_points = compute_table_features(result.dataset)[indices]
    else:
        points = result.dataset.data[indices].astype(float)
        reference_points = get_uncorrupted_dataset(result).data[indices].astype(float)
    if result.plan.features == "standardised":  # otherwise the column with the largest scale dominates
        std = reference_points.std(axis=0)
        scale = np.where(std, std, 1)
        points, reference_points = points / scale, reference_points / scale
    if points.shape[1] > 3 or is_table:
        axes = compute_principal_axes(reference_points[subsample_indices(len(indices), _MAX_PCA_ROWS)], 2)
        points, reference_points = points @ axes, reference_points @ axes
    padding = ((0, 0), (0, max(0, 2 - points.shape[1])))
    return np.pad(points, padding), np.pad(reference_points, padding)


def _build_scene_data(dataset: Dataset) -> dict[str, Any]:
    sample_indices, cell_indices, shape = subsample_scene_pixels(dataset)
    return {
        "cells": encode_array(cell_indices, "<i4"),
        "shape": shape,
        "truth": None if dataset.labels is None else encode_array(dataset.labels[sample_indices], "<i4"),
        "colours": ["#{:02x}{:02x}{:02x}".format(*color) for color in generate_label_colors(_N_SCENE_COLORS)],
        "bands": dataset.n_features,
    }
