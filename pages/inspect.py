"""The Inspect page: the neighbors and the subspace that explain a sample's cluster assignment."""

import streamlit as st

from fssc.dashboard.live.slider_panel import show_static_slider_panel
from fssc.dashboard.shell import render_page
from fssc.dashboard.views.inspect import convergence, evidence, pickers
from fssc.dashboard.widgets import summary
from fssc.dashboard.widgets.controls import enable_chart_taps
from fssc.dashboard.widgets.sidebar import show_sidebar

# The view function and the caption of each sample picker other than the map, by title.
LIST_PICKERS = {
    "Mistakes": (pickers.show_confusion_picker, "Counts off the diagonal are mistakes. Click a cell."),
    "Doubtful": (
        pickers.show_low_confidence_picker,
        "The samples whose group is least sure, judged without labels. Click one.",
    ),
}

with render_page("inspect") as session:
    plan = show_sidebar(session)
    summary.show_dataset_heading(session)
    result = show_static_slider_panel(session, plan)
    sample_index = pickers.get_selected_sample(session, result)

    body = st.container(key="settled-page")
    picker_column, evidence_column = body.columns(2, gap="medium")
    with evidence_column.container(gap="xsmall"):
        st.subheader("Why it landed there", anchor=False)
        edges = evidence.find_strongest_edges(result, sample_index)
        evidence.show_assignment_summary(session, result, sample_index, edges)
        edges = evidence.show_sample_neighbors(session, result, sample_index, edges)
    with body:
        convergence.show_convergence_plots(result)
        evidence.show_cluster_subspaces(result, sample_index)

    # The graph layout is the slowest computation, so the picker is rendered last.
    with picker_column.container(gap="xsmall"):
        st.subheader("Pick a sample", anchor=False)
        picker_titles = ["Map", *(title for title in LIST_PICKERS if title != "Mistakes" or result.scores)]
        title = st.segmented_control(
            "From", picker_titles, default=picker_titles[0], required=True, label_visibility="collapsed"
        )
        if title == "Map":
            pickers.show_layout_picker(session, result, sample_index, edges.indices, edges.weights)
        else:
            show_picker, caption = LIST_PICKERS[title]
            st.caption(caption)
            show_picker(session, result, sample_index)
    enable_chart_taps()
