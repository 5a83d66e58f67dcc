"""The data of static/subspace_plot.js, which draws 2-D or 3-D samples with the origin and their subspaces."""

from typing import Any

import numpy as np

from fssc.diagnostics.subspaces import fit_subspace
from fssc.plotting.matrix import encode_array
from fssc.result import Result

_MAX_SUBSPACES = 12
# A subspace is drawn only if its last singular value exceeds the next by this factor.
_MIN_GAP_RATIO = 2
# A weight below this fraction of its column's maximum gets no arrow.
_MIN_RELATIVE_WEIGHT = 0.01
# The origin is shown if including it shrinks the displayed bounding box of the samples by at most this factor.
_MAX_ORIGIN_SHRINKAGE = 3
# A plot looks like a line if the range of one axis exceeds those of all other axes by this factor.
_MIN_DOMINANT_RANGE_RATIO = 10
# Every slider frame holds the weights of all samples, which takes n_samples² time.
_MAX_SAMPLES_WITH_WEIGHTS = 500
_WEIGHTS_PER_SAMPLE = 6


def supports_subspace_plot(result: Result) -> bool:
    """Return whether the samples are numeric vectors of 2 or 3 features, which can be drawn as they are."""
    dataset = result.dataset
    has_other_view = dataset.has_pictures or dataset.polylines or dataset.scene_shape
    is_numeric = dataset.kind == "vectors" and result.plan.features != "table"
    return is_numeric and dataset.n_features in (2, 3) and not has_other_view


def has_visible_origin(result: Result) -> bool:
    """Return whether the plot of `result` is centered on the origin. This does not depend on the method or its sliders.

    It is False for standardized features, for samples that are far from the origin, such as map coordinates, and for
    samples with a dominant axis.
    """
    if not supports_subspace_plot(result) or result.plan.features == "standardised":
        return False
    points = result.dataset.uncorrupted.data.astype(float)
    is_near_origin = np.abs(points).max() <= _MAX_ORIGIN_SHRINKAGE * np.ptp(points, axis=0).max() / 2
    return bool(is_near_origin) and not has_dominant_axis(points)


def has_dominant_axis(points: np.ndarray) -> bool:
    """Return whether `points` vary along several axes, but look like a line if all axes have the same scale."""
    second_extent, max_extent = np.sort(np.ptp(points, axis=0))[-2:]
    return bool(0 < _MIN_DOMINANT_RANGE_RATIO * second_extent < max_extent)


def scale_points_to_unit_ball(points: np.ndarray, reference_points: np.ndarray) -> np.ndarray:
    """Scale `points` about the origin, by the factor that gives `reference_points` a maximum norm of 1."""
    return points / (np.hypot.reduce(reference_points, axis=1).max() or 1)


def build_axis_data(result: Result) -> dict[str, Any]:
    """Build the data of the plot's coordinate system."""
    dataset = result.dataset
    return {
        "axes": dataset.n_features,
        "axisNames": list(dataset.feature_names or "xyz"),
        "hasOrigin": has_visible_origin(result),
    }


def describe_plot(result: Result) -> str:
    caption = "Each point is a sample."
    if has_visible_origin(result):
        caption += " A group that fits a line or plane through the origin is drawn with it."
    return caption + (" Drag to turn them." if result.dataset.n_features == 3 else "")


def fit_displayed_subspaces(result: Result, displayed_indices: np.ndarray) -> list[dict[str, Any]]:
    """Apply `fit_cluster_subspaces` to the samples at `displayed_indices`, if the plot shows the origin."""
    if not has_visible_origin(result):
        return []
    return fit_cluster_subspaces(result.dataset.data[displayed_indices], result.labels[displayed_indices])


def has_frame_weights(result: Result) -> bool:
    """Return whether `build_frame_geometry` includes weights, in which case every sample is displayed."""
    return result.plan.method.is_self_expressive and result.dataset.n_samples <= _MAX_SAMPLES_WITH_WEIGHTS


def build_frame_geometry(result: Result, displayed_indices: np.ndarray) -> dict[str, Any]:
    """Build the part of a slider frame that the plot reads, or {} if `result` does not support the plot."""
    if not supports_subspace_plot(result):
        return {}
    weights = (
        encode_largest_weights(result.coefficients(), 0, _WEIGHTS_PER_SAMPLE) if has_frame_weights(result) else None
    )
    return {"subspaces": fit_displayed_subspaces(result, displayed_indices), "weights": weights}


def fit_cluster_subspaces(points: np.ndarray, labels: np.ndarray) -> list[dict[str, Any]]:
    """Return the `label` and orthonormal `basis` of each cluster that lies on a line or plane through the origin.

    Only the `_MAX_SUBSPACES` largest clusters are fitted. A cluster with at most as many samples as `points` has
    columns is skipped, since it would fit trivially.
    """
    n_features = points.shape[1]
    sizes = np.bincount(labels)
    subspaces = []
    for label in np.sort(np.argsort(-sizes, kind="stable")[:_MAX_SUBSPACES]).tolist():
        if sizes[label] <= n_features:
            continue
        subspace = fit_subspace(points[labels == label])
        dimension, singular_values = subspace.dimension, subspace.singular_values
        if 0 < dimension < n_features and singular_values[dimension - 1] >= _MIN_GAP_RATIO * singular_values[dimension]:
            subspaces.append({"label": label, "basis": subspace.basis.round(4).tolist()})
    return subspaces


def encode_largest_weights(columns: np.ndarray, first_index: int, max_count: int) -> dict[str, Any]:
    """Encode the largest weights of consecutive columns of C, which the plot draws as arrows.

    Parameters
    ----------
    columns : ndarray of shape (n_points, n_columns)
        Column j reconstructs the point `first_index + j`.
    first_index : int
    max_count : int
        The number of weights per column.

    Returns
    -------
    dict
        `indices` and `values` hold `count` entries per column, by descending magnitude. Negligible values are 0.
    """
    negated_magnitudes = -np.abs(columns.T)
    candidates = np.argpartition(negated_magnitudes, min(max_count, len(columns)) - 1, axis=1)[:, :max_count]
    order = np.argsort(np.take_along_axis(negated_magnitudes, candidates, axis=1), axis=1)
    indices = np.take_along_axis(candidates, order, axis=1)
    values = np.take_along_axis(columns.T, indices, axis=1)
    values[np.abs(values) < _MIN_RELATIVE_WEIGHT * np.abs(values[:, :1])] = 0
    return {
        "firstIndex": first_index,
        "count": indices.shape[1],
        "indices": encode_array(indices, "<u2"),
        "values": encode_array(values, "<f4"),
    }
