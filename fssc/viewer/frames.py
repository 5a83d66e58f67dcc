"""Frames: the data that the browser displays for one set of slider values, with a size bounded for any dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fssc.datasets import Dataset
from fssc.diagnostics.profiles import ClusterProfiles, compute_cluster_profiles, supports_cluster_profiles
from fssc.pipeline.plan import describe_method_and_parameters
from fssc.plotting.matrix import (
    encode_array,
    encode_axis_labels,
)
from fssc.plotting.publication.captions import format_figure_note
from fssc.plotting.result_matrix import compute_sample_order, render_result_matrix
from fssc.plotting.subsampling import subsample_indices, subsample_scene_pixels
from fssc.result import Result
from fssc.utils.cache import hash_array
from fssc.viewer.baseline import get_baseline_key
from fssc.viewer.subspace_data import build_frame_geometry

_MAX_DISPLAYED_SAMPLES = 3000
_MAX_TRACK_POINTS = 120_000
# More polylines would occlude each other.
_MAX_POLYLINES = 1000
# The graph layout is slow for more samples.
_MAX_LAYOUT_SAMPLES = 1000
_MAX_SPECTRA = 30
_MAX_SPECTRUM_BANDS = 256
_MAX_PIXELS_PER_SPECTRUM = 10_000
_MAX_PROFILE_CLUSTERS = 60
_MAX_PROFILE_COLUMNS = 8


def select_displayed_indices(dataset: Dataset) -> np.ndarray:
    """Return the indices of the samples whose image, track or coordinates are sent to the browser."""
    if dataset.scene_shape:
        return subsample_scene_pixels(dataset)[0]
    if dataset.kind == "trajectories":
        max_count = max(_MAX_TRACK_POINTS // (dataset.n_features // 2), 1)
    elif dataset.traits.is_precomputed and not dataset.has_pictures:
        max_count = _MAX_LAYOUT_SAMPLES
    elif dataset.polylines:
        max_count = _MAX_POLYLINES
    else:
        max_count = _MAX_DISPLAYED_SAMPLES
    return subsample_indices(dataset.n_samples, max_count)


def get_corruption_key(result: Result) -> str:
    """Return a key that is equal for frames with the same corrupted samples, or "" without corruption."""
    return f"{result.plan.damage}/{result.plan.amount:g}" if result.plan.damage else ""


def encode_cluster_assignments(result: Result, indices: np.ndarray) -> dict[str, Any]:
    """Encode the labels of the samples at `indices` and, if there are true labels, their misplaced flags."""
    misplaced = result.misplaced
    return {
        "labels": encode_array(result.labels[indices], "<i4"),
        "wrong": None if misplaced is None else encode_array(misplaced[indices], "u1"),
    }


def build_frame(
    result: Result, displayed_indices: np.ndarray, order_by: str = "cluster", show_coefficients: bool = False
) -> dict[str, Any]:
    """Build the JSON-serializable frame of a result.

    Parameters
    ----------
    result : Result
        The clustering for one set of slider values.
    displayed_indices : ndarray of shape (n_displayed,)
        The samples from `select_displayed_indices`.
    order_by : {"cluster", "class", "input"}
        The order of the matrix rows and columns.
    show_coefficients : bool
        Whether the matrix is |C| before sparsification instead of the affinity W.

    Returns
    -------
    dict
        The keys are read by the JavaScript in static/. A part that does not apply to the result is None.
    """
    sizes = np.bincount(result.labels)
    misplaced = result.misplaced
    has_stability = not result.scores and not result.stability.undefined_reason
    matrix_image = None
    if result.plan.method.has_graph:
        matrix_image = build_matrix_image(result, compute_sample_order(result, order_by), show_coefficients)
    profile_data = None
    if supports_cluster_profiles(result.dataset):
        profiles = compute_cluster_profiles(result.dataset, result.labels, result.plan.features)
        profile_data = build_profile_data(profiles, np.unique(result.labels)[:_MAX_PROFILE_CLUSTERS].tolist())
    return {
        "matrix": matrix_image,
        "sizes": sizes.tolist(),
        "groupNames": result.names,
        "members": _select_one_member_per_cluster(result.labels).tolist(),
        "copies": _encode_duplicate_counts(result, displayed_indices) if result.dataset.has_pictures else None,
        "misplaced": None
        if misplaced is None
        else np.bincount(result.labels[misplaced], minlength=len(sizes)).tolist(),
        "stability": np.nan_to_num(result.stability.clusters).round(2).tolist() if has_stability else None,
        "spectra": _compute_mean_spectra(result) if result.dataset.scene_shape else None,
        "profiles": profile_data,
        "look": get_corruption_key(result),
        "rival": get_baseline_key(result),
        **encode_cluster_assignments(result, displayed_indices),
        **build_frame_geometry(result, displayed_indices),
    }


def build_matrix_image(
    result: Result, order: np.ndarray, show_coefficients: bool = False, max_side: int = 480
) -> dict[str, Any]:
    """Build the data of static/matrix.js: the cached image of `render_result_matrix`, its margins and its caption."""

    cache_key = ("matrix_image", result.plan, result.settings, show_coefficients, max_side, hash_array(order))
    image = result.get_or_compute(cache_key, lambda: render_result_matrix(result, order, show_coefficients, max_side))
    axis_labels = encode_axis_labels(order, image["side"], cluster=result.labels, truth=result.dataset.labels)
    return {
        **image,
        "strips": axis_labels,
        "stamp": describe_method_and_parameters(result.plan),
        "note": format_figure_note(result.plan),
    }


def build_profile_data(
    profiles: ClusterProfiles,
    labels: Sequence[int],
    max_columns: int = _MAX_PROFILE_COLUMNS,
    include_values: bool = False,
) -> dict[str, Any]:
    """Build the data of static/profiles.js for the clusters `labels` and the most discriminative columns.

    `include_values` adds each cluster's mean or typical category, which is displayed below its bar.
    """
    columns = profiles.select_top_columns(max_columns)
    clusters = []
    for label in labels:
        cluster = {
            "label": label,
            "line": profiles.describe_cluster(label),
            "bars": profiles.effect_sizes[label, columns].round(2).tolist(),
            "traits": [profiles.describe_column(label, column) for column in columns],
        }
        if include_values:
            cluster["values"] = [profiles.format_typical_values(label, column)[0] for column in columns]
        clusters.append(cluster)
    return {"columns": [profiles.column_names[column] for column in columns], "groups": clusters}


def _select_one_member_per_cluster(labels: np.ndarray) -> np.ndarray:
    members = np.zeros(labels.max() + 1, int)
    members[labels] = np.arange(len(labels))
    return members


def _encode_duplicate_counts(result: Result, displayed_indices: np.ndarray) -> str | None:
    """Encode one count per displayed sample: the size of its set of duplicates within its cluster.

    The count is 0 for all but the first displayed sample of a set. Return None if no cluster contains duplicates.
    """
    set_keys = result.copy_of * (result.labels.max() + 1) + result.labels
    _, set_by_sample, set_sizes = np.unique(set_keys, return_inverse=True, return_counts=True)
    if set_sizes.max() == 1:
        return None
    displayed_sets, first_indices = np.unique(set_by_sample[displayed_indices], return_index=True)
    counts = np.zeros(len(displayed_indices), int)
    counts[first_indices] = set_sizes[displayed_sets]
    return encode_array(counts, "<i4")


def _compute_mean_spectra(result: Result) -> list[list[float]]:
    """Return the mean spectrum of each of the first 30 clusters of a scene, to 4 significant digits.

    Bands are subsampled to `_MAX_SPECTRUM_BANDS`, and each cluster's pixels to `_MAX_PIXELS_PER_SPECTRUM`.
    """
    data = result.dataset.data
    bands = subsample_indices(data.shape[1], _MAX_SPECTRUM_BANDS)
    spectra = []
    for label in range(min(result.labels.max() + 1, _MAX_SPECTRA)):
        members = np.flatnonzero(result.labels == label)
        pixels = data[members[subsample_indices(len(members), _MAX_PIXELS_PER_SPECTRUM)]][:, bands]
        spectra.append([float(f"{value:.4g}") for value in pixels.mean(axis=0, dtype=float)] if len(pixels) else [])
    return spectra
