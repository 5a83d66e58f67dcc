"""The cluster view of the Explore page, and its editing controls.

Data that does not depend on the settings is sent to the browser once. The cluster labels are sent with each frame
(see `fssc.dashboard.live`).
"""

from collections.abc import Callable

import numpy as np
import streamlit as st

from fssc.dashboard.corrections.controller import EditController
from fssc.dashboard.state.selection import WorkingSet
from fssc.dashboard.state.session import Session
from fssc.dashboard.views.explore.magnifier import show_magnifier
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.controls import show_pagination
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.dashboard.widgets.heatmap import create_component_builder
from fssc.dashboard.widgets.samples import build_sample_strip, list_cluster_titles
from fssc.plotting.matrix import encode_array
from fssc.plotting.subsampling import compute_similarity_order
from fssc.result import Result
from fssc.viewer.frames import get_corruption_key

_IMAGES_PER_PAGE = 130
_CLOSE_DIALOG_STATE_KEY = "close_cluster_dialog"
_CLICK_HINT = "Click groups to join, split or name them."
_MONTAGE_HINT = "Drag a row onto another to join. Click pictures to move them, or a row's number to name or split it."
_LASSO_HINT = "Click points, or draw a ring round them, to move them to another group."
_POLYLINE_HINT = "Click lines to move them to another group, or a group's name to join, split or name it."
# The widget key and the editing hint of each component kind.
_KEYS_AND_HINTS = {
    "montage": ("montage", _MONTAGE_HINT),
    "player": ("tracks", _CLICK_HINT),
    "scene": ("scene", _CLICK_HINT),
    "cloud": ("points", _LASSO_HINT),
    "subspace_plot": ("subspaces", _LASSO_HINT),
}


def show_clusters(
    session: Session, controller: EditController, result: Result, on_select: Callable[[int], None]
) -> None:
    """Show the clusters as a montage, track player, scene or scatter plot, or as a graph layout if that is enabled.

    Parameters
    ----------
    session : Session
    controller : EditController
        Provides the enlarged state and the request to open a cluster's dialog.
    result : Result
    on_select : callable
        Receives the index of the sample that is clicked in a cluster's dialog.
    """
    working_set = session.selection.working_set
    dataset = result.dataset
    builder = create_component_builder(session)
    is_layout_enabled = _show_toolbar(session, controller)
    is_expanded = controller.is_enlarged or session.view.is_reviewing
    top_placeholder = st.empty()
    if is_layout_enabled:
        main_component = builder.build_layout_component(result, result.plan)
    else:
        *leading_components, main_component = builder.build_cluster_components(result)
        for component in leading_components:
            components.show_component(component.kind, component.kind, component.data)
    key, hint = _KEYS_AND_HINTS[main_component.kind]
    if is_layout_enabled:
        key = "links-map"
    elif dataset.polylines:
        hint = _POLYLINE_HINT
    sample_order = None
    if is_expanded and main_component.kind == "montage":
        sample_order = _encode_similarity_order(working_set, builder.get_displayed_indices(result), result)
    components.show_component(main_component.kind, key, main_component.data | {"order": sample_order})
    bottom_placeholder = st.empty()
    # An expanded view can be several screens tall, so its caption is above it.
    caption_placeholder = top_placeholder if is_expanded else bottom_placeholder
    caption_placeholder.caption(f"{escape_markdown(main_component.caption)} {hint}")
    if not dataset.has_pictures:
        return
    show_magnifier(working_set, dataset)
    if "open" in controller.requested_samples:
        label = int(result.labels[controller.requested_samples["open"]])
        title = escape_markdown(list_cluster_titles(result)[label])
        show_dialog = st.dialog(title, width="large")(_show_cluster_members)
        show_dialog(result, label, on_select)


def _show_toolbar(session: Session, controller: EditController) -> bool:
    """Show the heading and its buttons, and return whether the graph layout is enabled.

    The layout toggle is available only in review mode and in the enlarged view.
    """
    dataset = session.selection.working_set.dataset
    preferences = session.view.get_display_preferences(dataset)
    is_enlarged = controller.is_enlarged
    supports_layout = dataset.kind != "trajectories" and not dataset.scene_shape

    def start_review() -> None:
        session.view.is_reviewing = True

    def toggle_enlarged_view() -> None:
        preferences["enlarged"] = not is_enlarged

    is_layout_enabled = False
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", key="found-tools"):
        st.subheader(dataset.traits.clusters_heading, anchor=False)
        if supports_layout and (session.view.is_reviewing or is_enlarged):
            is_layout_enabled = st.toggle("Map", key="mapped")
        if not session.view.is_reviewing:
            st.button("Correct", on_click=start_review, icon=":material/edit:", key="correct")
            if supports_layout:
                label, icon = ("Shrink", "close_fullscreen") if is_enlarged else ("Enlarge", "open_in_full")
                st.button(label, on_click=toggle_enlarged_view, icon=f":material/{icon}:", key="enlarge")
    return is_layout_enabled


def _encode_similarity_order(working_set: WorkingSet, displayed_indices: np.ndarray, result: Result) -> str:
    """Return the `compute_similarity_order` permutation of the features at `displayed_indices`, encoded as int32."""
    cache_key = ("similarity order", result.plan.feature_spec, get_corruption_key(result))
    return working_set.view_cache.get_or_compute(
        cache_key, lambda: encode_array(compute_similarity_order(result.features[displayed_indices]), "<i4")
    )


def _show_cluster_members(result: Result, label: int, on_select: Callable[[int], None]) -> None:
    """Show the paginated images of cluster `label` in a dialog, misassigned samples first."""

    def handle_selection(sample_index: int) -> None:
        on_select(sample_index)
        st.session_state[_CLOSE_DIALOG_STATE_KEY] = True

    if st.session_state.pop(_CLOSE_DIALOG_STATE_KEY, False):
        st.rerun()
    members = np.flatnonzero(result.labels == label)
    if result.misplaced is not None:
        members = members[np.argsort(~result.misplaced[members], kind="stable")]
    page_indices = members[show_pagination(len(members), _IMAGES_PER_PAGE, "images")]
    components.show_image_strips("cluster", [build_sample_strip(result, page_indices)], 72, on_select=handle_selection)
    st.caption("Click a picture to see why it is here.")
