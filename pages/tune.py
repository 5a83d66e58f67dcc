"""The Tune page: scores as a function of the method's parameters, as in Figure 1 of the paper."""

import streamlit as st

from fssc.dashboard.live.slider_panel import show_static_slider_panel
from fssc.dashboard.shell import render_page
from fssc.dashboard.views import tuning
from fssc.dashboard.widgets import summary
from fssc.dashboard.widgets.controls import enable_chart_taps, preload_chart_library
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.dashboard.widgets.sidebar import show_sidebar
from fssc.viewer.messages import format_count

with render_page("tune") as session, preload_chart_library(session):
    plan = show_sidebar(session)
    note = ""
    if correction_count := session.annotations.correction_count:
        note = f"The plots leave out your {format_count(correction_count, 'answer')}."
    summary.show_dataset_heading(session, note)
    result = show_static_slider_panel(session, plan)

    if not plan.method.parameters:
        st.info(f"{escape_markdown(plan.method.title)} has no parameter to tune. Choose another method in the sidebar.")
    else:
        body = st.container(key="settled-page")
        heatmap_column, curve_column = body.columns(2, gap="medium")
        with heatmap_column.container(gap="xsmall"):
            st.subheader("Every setting at a glance", anchor=False)
            st.caption("Darker is better. Click a cell to move the sliders there.")
            tuning.show_parameter_heatmap(session, plan)
        with curve_column.container(gap="xsmall"):
            st.subheader("One slider at a time", anchor=False)
            st.caption("As in the paper's Figure 1. The dotted line is where you are; the other sliders stay put.")
            tuning.show_score_curves(session, plan)
        if plan.method.has_graph:
            bottom_columns = body.columns(2 if result.scores else 1, gap="medium")
            with bottom_columns[0].container(gap="xsmall"):
                st.subheader("How many groups?", anchor=False)
                st.caption(
                    "Each dot (an eigenvalue) shows how hard one more group is to cut off. Count up to the jump."
                )
                tuning.show_eigenvalue_plot(session, plan, result.count_curve.marks[0])
            if result.scores:
                with bottom_columns[1].container(gap="xsmall"):
                    tuning.show_graph_tradeoff_plot(session, plan)
        enable_chart_taps()
