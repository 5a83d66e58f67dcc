"""Widgets that select a sample: the graph layout, the confusion matrix, and the list of low-confidence samples."""

from typing import Any

import numpy as np
import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.controls import show_chart, show_pagination
from fssc.dashboard.widgets.samples import build_sample_strip, format_sample_tooltip, list_cluster_titles
from fssc.io.writers.files import sanitize_stem
from fssc.io.writers.tables import encode_csv_table
from fssc.metrics import compute_contingency_table
from fssc.plotting.grids import plot_confusion_matrix
from fssc.plotting.layout import compute_graph_layout
from fssc.plotting.matrix import encode_array
from fssc.plotting.sprite_sheets import build_sample_sprite_sheet
from fssc.plotting.subsampling import subsample_indices
from fssc.result import Result
from fssc.utils.cache import hash_array
from fssc.viewer import subspace_data
from fssc.viewer.component_data import build_scatter_data, describe_axis_scales, project_samples
from fssc.viewer.frames import encode_cluster_assignments

_MAX_LAYOUT_POINTS = 2500
_MAP_HEIGHT = 440
_MAX_TABLE_ROWS = 200
_IMAGES_PER_PAGE = 36


def get_selected_sample(session: Session, result: Result) -> int:
    """Return the index of the selected sample, which defaults to the sample with the lowest confidence."""
    sample_number = int(session.view.parameters.get("sample", 0))
    if 1 <= sample_number <= len(result.labels):
        return sample_number - 1
    return int(result.confidence.argmin())


def show_layout_picker(
    session: Session, result: Result, sample_index: int, neighbor_indices: np.ndarray, neighbor_weights: np.ndarray
) -> None:
    """Show the samples as a scatter plot. A click selects a sample, and a lasso lists the enclosed samples.

    Data of 2 or 3 features is drawn as it is, with its subspaces and with arrows from `neighbor_indices` that are
    labeled with `neighbor_weights`. Other data is drawn in the layout of its graph.
    """
    dataset = result.dataset
    has_coordinates = subspace_data.supports_subspace_plot(result)
    displayed_indices = subsample_indices(dataset.n_samples, _MAX_LAYOUT_POINTS)
    if has_coordinates:
        click_hint = "Click a point to see its neighbours as arrows." if len(neighbor_indices) else "Click a point."
        scale_note = describe_axis_scales(result, displayed_indices)
        st.caption(f"{subspace_data.describe_plot(result)}{scale_note} {click_hint}")
    else:
        st.caption("Near means linked. Click a point, draw a lasso round several, or zoom in.")
    color_modes = ["Group", "Confidence"] if dataset.labels is None else ["Group", "Class", "Confidence"]
    color_mode = st.segmented_control("Colour by", color_modes, default=color_modes[0], required=True)
    if has_coordinates:
        weights = np.bincount(neighbor_indices, neighbor_weights, dataset.n_samples)[displayed_indices, None]
        selected_position = int(np.searchsorted(displayed_indices, sample_index))
        plot_data = {
            **subspace_data.build_axis_data(result),
            "points": encode_array(project_samples(result, displayed_indices), "<f4"),
            "subspaces": subspace_data.fit_displayed_subspaces(result, displayed_indices),
            "weights": subspace_data.encode_largest_weights(weights, selected_position, len(neighbor_indices) or 1),
            "alt": "The samples, with arrows from the selected sample's neighbours",
            "height": _MAP_HEIGHT,
        }
    else:
        points = result.get_or_compute(
            ("map", result.plan), lambda: compute_graph_layout(result.affinity, result.embedding, displayed_indices)
        )
        plot_data = build_scatter_data(points, "A map of the samples' links", _MAP_HEIGHT)

    def build_static_data() -> dict[str, Any]:
        return {
            "sheet": build_sample_sprite_sheet(dataset, displayed_indices, 48) if dataset.has_pictures else None,
            "samples": encode_array(displayed_indices, "<i4"),
            "hints": [format_sample_tooltip(dataset, index) for index in displayed_indices],
        }

    def store_lasso_selection(indices: list) -> None:
        session.view.lasso_indices = np.intersect1d(indices, displayed_indices).astype(int).tolist()

    component_data = {
        **plot_data,
        "chosen": sample_index,
        "ringed": session.view.lasso_indices,
        **_build_color_data(result, displayed_indices, color_mode),
        **session.selection.working_set.view_cache.get_or_compute(("map", dataset.digest), build_static_data),
    }
    components.show_scatter_plot(
        "subspace_plot" if has_coordinates else "cloud",
        "coordinates" if has_coordinates else "map",
        component_data,
        on_select=session.view.select_sample,
        on_lasso=store_lasso_selection,
    )
    if len(displayed_indices) < dataset.n_samples:
        st.caption(f"The map and its lasso hold {len(displayed_indices):,} of the {dataset.n_samples:,} samples.")
    if session.view.lasso_indices:
        _show_lasso_selection(session, result, np.array(session.view.lasso_indices))


def _build_color_data(result: Result, indices: np.ndarray, color_mode: str) -> dict[str, Any]:
    """Return the component data that colors the samples at `indices` by "Group", "Class" or "Confidence"."""
    if color_mode == "Confidence":
        return {"shades": encode_array(255 * result.confidence[indices], "u1")}
    dataset = result.dataset
    color_data: dict[str, Any] = {**encode_cluster_assignments(result, indices), "names": list_cluster_titles(result)}
    if color_mode == "Class" and dataset.labels is not None:
        color_data |= {"labels": encode_array(dataset.labels[indices], "<i4"), "names": dataset.class_names}
    return color_data


def _show_lasso_selection(session: Session, result: Result, indices: np.ndarray) -> None:
    columns = {
        "Number": indices + 1,
        **build_sample_columns(result, indices, mark_misassigned=False),
        "Confidence": result.confidence[indices].round(3),
    }
    header = [name.lower().replace(" ", "_") for name in columns]
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{len(indices):,} in the lasso**")
        filename = f"{sanitize_stem(result.dataset.name)}_lasso.csv"
        st.download_button(
            "Export them (CSV)", encode_csv_table(header, rows), filename, on_click="ignore", icon=":material/download:"
        )
        st.button("Clear", on_click=session.view.lasso_indices.clear)
    _show_sample_list(session, result, indices, "ringed")


def show_confusion_picker(session: Session, result: Result, sample_index: int) -> None:
    """Show the confusion matrix and the samples in the cell of `sample_index`.

    Clicking a cell selects the lowest-confidence sample in that cell.
    """
    true_labels = result.dataset.labels
    assert true_labels is not None
    contingency_table = compute_contingency_table(true_labels, result.labels)

    def find_cell_samples(class_index: int, cluster_label: int) -> np.ndarray:
        indices = np.flatnonzero((true_labels == class_index) & (result.labels == cluster_label))
        return indices[np.argsort(result.confidence[indices], kind="stable")]

    def handle_click(cell_index: int) -> None:
        indices = find_cell_samples(*divmod(cell_index, contingency_table.shape[1]))
        if len(indices):
            session.view.select_sample(indices[0])

    figure = plot_confusion_matrix(contingency_table, result.dataset.class_names)
    show_chart(figure, "confusion", "True classes against the groups found", handle_click, is_zoomable=True)
    cell_samples = find_cell_samples(true_labels[sample_index], result.labels[sample_index])
    st.caption(f"The chosen sample's cell holds {len(cell_samples):,}, the most doubtful first:")
    _show_sample_list(session, result, cell_samples, "cell")


def show_low_confidence_picker(session: Session, result: Result, _sample_index: int) -> None:
    """List up to `_MAX_TABLE_ROWS` samples in ascending order of confidence."""
    indices = np.argsort(result.confidence, kind="stable")[:_MAX_TABLE_ROWS]
    _show_sample_list(session, result, indices, "doubtful", max_height=420)


def _show_sample_list(session: Session, result: Result, indices: np.ndarray, key: str, max_height: int = 180) -> None:
    """Show the samples as selectable thumbnails, or as a table if the dataset has no images."""
    if result.dataset.has_pictures:
        page_indices = indices[show_pagination(len(indices), _IMAGES_PER_PAGE, key)]
        strip = build_sample_strip(result, page_indices)
        components.show_image_strips(key, [strip], 64, on_select=session.view.select_sample)
    else:
        _show_sample_table(session, result, indices[:_MAX_TABLE_ROWS], key, max_height)


def _show_sample_table(session: Session, result: Result, indices: np.ndarray, key_prefix: str, max_height: int) -> None:
    # The key depends on `indices`, so that the highlight is reset when the rows refer to other samples.
    key = f"{key_prefix}-{hash_array(indices).hex()}"

    def handle_selection() -> None:
        for row, _ in st.session_state[key].selection.cells:
            session.view.select_sample(indices[row])

    column_config: dict[str, Any] = {
        "Cluster": "Group",
        "Confidence": st.column_config.ProgressColumn(min_value=0, max_value=1, format="%.2f"),
    }
    st.dataframe(
        {**build_sample_columns(result, indices), "Confidence": result.confidence[indices]},
        hide_index=True,
        height=min(max_height, 36 * (len(indices) + 1)),
        column_config=column_config,
        key=key,
        on_select=handle_selection,
        selection_mode="single-cell",
    )


def build_sample_columns(result: Result, indices: np.ndarray, mark_misassigned: bool = True) -> dict[str, Any]:
    """Return table columns with each sample's name, cluster and, if known, true class.

    If `mark_misassigned`, "✕" is appended to the true class of each misassigned sample.
    """
    dataset = result.dataset
    columns: dict[str, Any] = {
        "Sample": [dataset.get_sample_name(index) for index in indices],
        "Cluster": result.labels[indices],
    }
    if result.misplaced is not None:
        suffixes = np.where(result.misplaced[indices] & mark_misassigned, "  ✕", "")
        columns["True class"] = [
            dataset.get_class_name(index) + suffix for index, suffix in zip(indices, suffixes, strict=True)
        ]
    return columns
