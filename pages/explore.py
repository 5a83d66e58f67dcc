"""The Explore page: the matrix, the clusters and the scores, updated live from the sliders, and manual corrections."""

import streamlit as st

from fssc.dashboard.corrections.controller import EditController
from fssc.dashboard.corrections.query_card import show_query_card
from fssc.dashboard.live.header import show_explore_header
from fssc.dashboard.shell import navigate_to_page, render_page
from fssc.dashboard.views.explore import clusters, pin
from fssc.dashboard.widgets import export
from fssc.dashboard.widgets.heatmap import get_matrix_view_options, show_live_heatmap
from fssc.dashboard.widgets.restoration import show_restoration_examples
from fssc.viewer.bundling import read_static_file

with render_page("explore") as session:

    def inspect_sample(sample_index: int) -> None:
        session.view.select_sample(sample_index)
        navigate_to_page("inspect")

    controller = EditController(session)
    if "inspect" in controller.requested_samples:
        inspect_sample(controller.requested_samples["inspect"])
        st.rerun()
    st.html(f"<style>{read_static_file('explore.css')}</style>")
    displayed_result, action_container = show_explore_header(session, on_frame_sent=controller.show_component)
    history = session.selection.working_set.result_history
    result = displayed_result.result
    pin_container = st.container(key="settled-pin")
    with st.container(key="stage"):
        query_container = st.container(gap="xsmall", key="asking")
        cluster_container = st.container(gap="xsmall", key="found")
        matrix_container = st.container(gap="xsmall", key="links")
    if result.plan.method.has_graph:
        with matrix_container:
            show_live_heatmap(session, result)
    with cluster_container:
        clusters.show_clusters(session, controller, result, inspect_sample)
    with query_container:
        show_query_card(controller.edit_history, result, session.view.is_reviewing)
    if result.plan.preprocessing:
        with st.container(gap="xsmall", key="settled-page"):
            show_restoration_examples(result, inspect_sample)

    # These come last, so that the images are sent to the browser before they are computed.
    with action_container:
        pin.show_pin_button(history, result)
        export.show_export_menu(session, displayed_result)
    if history.pinned_result:
        with pin_container.container(border=True):
            pin.show_pinned_comparison(history.pinned_result, result, *get_matrix_view_options(session), inspect_sample)
