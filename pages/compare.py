"""The Compare page: scores of several methods on the same dataset."""

import streamlit as st

from fssc.dashboard.live.slider_panel import show_shared_slider_panel
from fssc.dashboard.shell import render_page
from fssc.dashboard.views import comparison, trials
from fssc.dashboard.widgets import summary
from fssc.dashboard.widgets.controls import preload_chart_library, show_view_selector
from fssc.dashboard.widgets.sidebar import show_sidebar
from fssc.viewer.messages import format_count

VIEW_TITLES = {"methods": "This data", "draws": "Random draws, rising damage"}

with render_page("compare") as session, preload_chart_library(session):
    plan = show_sidebar(session)
    note = "Every method gets the same features, cut and number of groups."
    if correction_count := session.annotations.correction_count:
        note += f" None gets your {format_count(correction_count, 'answer')}."
    heading_container = st.container()
    view = "methods"
    if session.selection.working_set.dataset.n_classes > 1:
        view = show_view_selector(session, "view", "View", VIEW_TITLES, label_visibility="collapsed", wrap=True)
    if view == "draws" and session.settings.shared.damage:
        note += " The draws start from the undamaged data."
    with heading_container:
        summary.show_dataset_heading(session, note, uses_corruption=view == "methods")
    if view == "methods":
        show_shared_slider_panel(session, plan)
    protocol = comparison.show_protocol_selector(session)
    method_names = comparison.show_method_selector(session)
    if view == "draws":
        trials.show_trial_comparison(session, protocol, method_names)
    else:
        comparison.show_method_comparison(session, protocol, method_names)
