"""The selected sample's cluster assignment, neighbors and reconstruction, and the subspace of each cluster."""

from dataclasses import dataclass, replace

import numpy as np
import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.views.inspect import rows
from fssc.dashboard.views.inspect.pickers import build_sample_columns
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.components import ImageStrip, Tile
from fssc.dashboard.widgets.controls import bind_widget, show_chart, show_pagination
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.dashboard.widgets.restoration import describe_restoration, render_restoration
from fssc.dashboard.widgets.samples import build_sample_strip
from fssc.diagnostics.profiles import supports_cluster_profiles
from fssc.diagnostics.reconstruction import reconstruct_from_edges
from fssc.diagnostics.subspaces import Subspace
from fssc.metrics import match_clusters
from fssc.plotting import curves
from fssc.plotting.montages import get_display_images, normalize_contrast, scale_images_to_uint8
from fssc.plotting.neighbors import plot_path_neighbors
from fssc.preprocessing.restoration import build_restored_dataset
from fssc.result import Result
from fssc.utils.cache import hash_array
from fssc.viewer.component_data import format_sample_tooltip
from fssc.viewer.subspace_data import supports_subspace_plot

_MAX_NEIGHBORS = 40
_MAX_NEIGHBORS_WITHOUT_TOP_K = 10
_MAX_LISTED_CLUSTERS = 3
_MIN_LISTED_FRACTION = 0.005  # A smaller fraction would be displayed as 0%.
_MAX_BASIS_IMAGES = 10
_SINGLE_IMAGE_HEIGHT = 220
_IMAGE_PAIR_HEIGHT = 140
_RESTORED_IMAGE_HEIGHT = 110
_CLUSTERS_PER_PAGE = 10
_WEIGHTS_HELP = (
    "These are the weights of its links in the affinity matrix, all scaled by one factor, and negative for a neighbour "
    "that points the opposite way. Its link to itself, which for FSSC is usually the strongest, is left out."
)


@dataclass(frozen=True)
class SampleEdges:
    """One sample's highest-weight edges in the affinity matrix W.

    Attributes
    ----------
    indices : ndarray of shape (n_neighbors,)
        The neighbors, in descending order of edge weight.
    weights : ndarray of shape (n_neighbors,)
        The weights of the edges to those neighbors.
    cluster_fractions : ndarray of shape (n_clusters,)
        The fraction of the sample's total edge weight that goes to each cluster.
    """

    indices: np.ndarray
    weights: np.ndarray
    cluster_fractions: np.ndarray


def find_strongest_edges(result: Result, sample_index: int) -> SampleEdges:
    """Return the sample's highest-weight edges, excluding the self-loop, and its weight fraction per cluster.

    The edge limit is `_MAX_NEIGHBORS` if `k` is set, else `_MAX_NEIGHBORS_WITHOUT_TOP_K`. If `result.affinity` is None,
    there are no edges.
    """
    affinity = result.affinity
    weights = np.zeros(len(result.labels))
    if isinstance(affinity, np.ndarray):
        weights[:] = affinity[sample_index]
    elif affinity is not None:
        weights[:] = affinity[[sample_index]].toarray()[0]
    weights[sample_index] = 0
    max_neighbors = _MAX_NEIGHBORS if result.settings.k else _MAX_NEIGHBORS_WITHOUT_TOP_K
    indices = np.argsort(-weights, kind="stable")[: min(np.count_nonzero(weights), max_neighbors)]
    cluster_fractions = np.bincount(result.labels, weights) / (weights.sum() or 1)
    return SampleEdges(indices, weights[indices], cluster_fractions)


def show_assignment_summary(session: Session, result: Result, sample_index: int, edges: SampleEdges) -> None:
    """Show the sample number input, and the sample's cluster, confidence and edge weight per cluster."""
    bind_widget(
        session,
        "sample",
        st.number_input,
        sample_index + 1,
        lambda number: session.view.select_sample(number - 1),
        "Sample number",
        1,
        len(result.labels),
        width=170,
        help="Its position in the data, counted from 1.",
    )
    sample_title = escape_markdown(format_sample_tooltip(result.dataset, sample_index))
    cluster_title = _format_cluster_title(result, result.labels[sample_index])
    text = f"**{sample_title}** is in **{cluster_title}**{_describe_misassignment(result, sample_index)}. "
    text += f"Confidence: {result.confidence[sample_index]:.0%}. "
    original_index = result.copy_of[sample_index]
    if original_index != sample_index:
        text += f"It is a copy of sample {escape_markdown(result.dataset.get_sample_name(original_index))}. "
    if result.affinity is None:
        text += f"{escape_markdown(result.plan.method.title)} has no links between samples to show."
    elif not len(edges.indices):
        text += "It has no link to any other sample."
    else:
        fractions = edges.cluster_fractions
        descriptions = [
            f"{fractions[label]:.0%} to {_format_cluster_title(result, label)}"
            for label in np.argsort(-fractions)[:_MAX_LISTED_CLUSTERS]
            if fractions[label] >= _MIN_LISTED_FRACTION
        ]
        text += f"Its links pull it {', '.join(descriptions)}."
    st.markdown(text)


def _format_cluster_title(result: Result, label: int) -> str:
    return f"group {label} ({escape_markdown(result.names[label])})" if result.names[label] else f"group {label}"


def _has_pixel_features(result: Result) -> bool:
    """Return whether the features derive from pixels, so that a weighted sum of images approximates the model."""
    return result.dataset.kind == "images" and result.settings.features != "pretrained"


def _describe_misassignment(result: Result, sample_index: int) -> str:
    """Return a clause that names the class matched to the sample's cluster, or "" unless the sample is misassigned."""
    if result.misplaced is None or result.dataset.labels is None or not result.misplaced[sample_index]:
        return ""
    class_index = match_clusters(result.dataset.labels, result.labels)[result.labels[sample_index]]
    class_text = f"class {escape_markdown(result.dataset.class_names[class_index])}" if class_index >= 0 else "no class"
    return f", which stands for {class_text}, so it is misplaced"


def show_sample_neighbors(session: Session, result: Result, sample_index: int, edges: SampleEdges) -> SampleEdges:
    """Show the sample, its neighbors, and their weighted sum. Return `edges` with the weights that are shown.

    The reconstruction is omitted for tables, polylines, and images without pixel-based features.
    """
    dataset = result.dataset
    is_table = supports_cluster_profiles(dataset)
    has_neighbors = len(edges.indices) > 0
    supports_reconstruction = _has_pixel_features(result) or not (dataset.has_pictures or is_table or dataset.polylines)
    reconstruction = relative_error = None
    if has_neighbors and supports_reconstruction:
        restored = result.restored
        clustered_dataset = build_restored_dataset(dataset, restored) if restored else dataset
        fit = reconstruct_from_edges(clustered_dataset, sample_index, edges.indices, edges.weights)
        reconstruction, relative_error = fit.values, fit.relative_error
        edges = replace(edges, weights=fit.weights)
    chart_key = f"evidence-{sample_index}"
    if dataset.has_pictures:
        _show_image_neighbors(session, result, sample_index, edges, reconstruction)
    elif dataset.kind == "trajectories" or dataset.polylines:
        figure = plot_path_neighbors(dataset, result.labels, sample_index, edges.indices, edges.weights, reconstruction)
        subject = "The path" if dataset.polylines else "The track, its reconstruction"
        show_chart(figure, chart_key, f"{subject} and its neighbours")
    elif is_table:
        rows.show_row_values(result, sample_index)
    else:
        vectors = {"Sample": dataset.data[sample_index]}
        if reconstruction is not None:
            vectors["Rebuilt"] = reconstruction
        if supports_subspace_plot(result):  # The map draws the sample, with an arrow from each neighbor.
            for name, vector in vectors.items():
                st.markdown(f"**{name}:** ({', '.join(f'{value:.3g}' for value in vector)})")
        else:
            show_chart(curves.plot_feature_vectors(vectors), chart_key, "The sample and its reconstruction")
    if relative_error is not None:
        st.caption(
            f"“Rebuilt” is the sum of its neighbours with the weights shown, and is {relative_error:.1%} off.",
            help=_WEIGHTS_HELP,
        )
    if has_neighbors and not dataset.has_pictures:
        columns = {**build_sample_columns(result, edges.indices), "Weight": edges.weights.round(3)}
        if is_table:
            columns = rows.append_source_columns(columns, dataset, edges.indices)
        height = min(250, 36 * (len(edges.indices) + 1))
        st.markdown("**Its neighbours**")
        st.dataframe(columns, hide_index=True, height=height, column_config={"Cluster": "Group"})
    return edges


def _show_image_neighbors(
    session: Session, result: Result, sample_index: int, edges: SampleEdges, reconstruction: np.ndarray | None
) -> None:
    dataset = result.dataset
    tiles = [Tile(format_sample_tooltip(dataset, sample_index), caption="The sample")]
    restoration = render_restoration(result, np.array([sample_index]))
    if reconstruction is None and not restoration:
        images = [np.asarray(dataset.picture(sample_index, 2 * _SINGLE_IMAGE_HEIGHT))]
        height = _SINGLE_IMAGE_HEIGHT
    else:
        images = [*get_display_images(dataset, np.array([sample_index])), *(stack[0] for stack in restoration.values())]
        tiles += [Tile(title, caption=title) for title in restoration]
        height = _RESTORED_IMAGE_HEIGHT if restoration else _IMAGE_PAIR_HEIGHT
    if reconstruction is not None:
        images.append(scale_images_to_uint8(dataset, reconstruction.reshape(dataset.images.shape[1:])))
        tiles.append(Tile("Rebuilt from its neighbours", caption="Rebuilt"))
    components.show_image_strips("sample", [ImageStrip(images, tiles)], height)
    if restored := result.restored:
        st.caption(describe_restoration(restored, sample_index))
    if len(edges.indices):
        st.markdown("**Its neighbours**, with their weights and groups")
        labels = result.labels[edges.indices]
        captions = [f"{weight:.2g}\ngroup {label}" for weight, label in zip(edges.weights, labels, strict=True)]
        strip = build_sample_strip(result, edges.indices, captions)
        components.show_image_strips("neighbours", [strip], 72, on_select=session.view.select_sample)


def show_cluster_subspaces(result: Result, sample_index: int) -> None:
    """Show each cluster's dimension and stability, and the singular values of the cluster of `sample_index`.

    Basis images are added for image datasets, and cluster profiles for tables. The subspaces are omitted if `features`
    is "pretrained" or "table".
    """
    dataset = result.dataset
    if supports_cluster_profiles(dataset):
        rows.show_cluster_profiles(result)
    # The subspaces are fitted to the raw data, so they are unrelated to clusters computed from these features.
    if result.settings.features in ("pretrained", "table"):
        return
    st.subheader("Each group's subspace", anchor=False)
    caption = "A group's samples are close to weighted sums of a few patterns. The number of patterns is its dimension."
    if dataset.kind == "trajectories":
        caption += (
            " One rigid body has dimension 4, or less if it is flat or shows no depth. More suggests several bodies."
        )
    st.caption(caption)
    basis_column, spectrum_column = st.columns([3, 2], gap="medium")
    with basis_column:
        all_labels = np.unique(result.labels).tolist()
        labels = all_labels[show_pagination(len(all_labels), _CLUSTERS_PER_PAGE, "bases")]
        if dataset.kind == "images":
            strips = [_build_basis_strip(result, label) for label in labels]
            components.show_image_strips("bases", strips, 56, wrap=False)
        else:
            columns = {
                "Group": labels,
                "Samples": np.bincount(result.labels)[labels],
                "Dimension": [_get_subspace(result, label).dimension for label in labels],
                "Stability": [_format_stability(result, label) for label in labels],
            }
            st.dataframe(columns, hide_index=True)
    with spectrum_column:
        selected_label = result.labels[sample_index]
        subspace = _get_subspace(result, selected_label)
        remainder = "noise, perspective and tracking error" if dataset.kind == "trajectories" else "noise"
        st.caption(
            f"Group {selected_label} has dimension {subspace.dimension} (the filled dots). The rest is {remainder}."
        )
        figure = curves.plot_singular_values(subspace.singular_values, subspace.dimension)
        show_chart(figure, "spectrum", "The chosen group's singular values")


def _get_subspace(result: Result, label: int) -> Subspace:
    """Return the subspace of cluster `label`, cached by the cluster's members."""
    key = ("subspace", hash_array(result.labels == label), result.plan.preprocessing)
    return result.get_or_compute(key, lambda: result.subspace(label))


def _format_stability(result: Result, label: int) -> str:
    return "" if result.stability.undefined_reason else f"{result.stability.clusters[label]:.0%}"


def _build_basis_strip(result: Result, label: int) -> ImageStrip:
    subspace = _get_subspace(result, label)
    basis_images = subspace.basis[:_MAX_BASIS_IMAGES].reshape(-1, *result.dataset.images.shape[1:])
    tiles = [Tile(f"Basis image {index + 1}") for index in range(len(basis_images))]
    subtitle = f"dimension {subspace.dimension}"
    if stability_text := _format_stability(result, label):
        subtitle += f", {stability_text}\u00a0stable"
    n_omitted = subspace.dimension - len(basis_images)
    return ImageStrip(normalize_contrast(basis_images), tiles, f"Group {label}", subtitle, label, n_omitted)
