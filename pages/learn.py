"""The Learn page: one step of the lesson in `fssc.lesson`, with navigation and export."""

import streamlit as st

from fssc.dashboard.shell import navigate_to_page, render_page
from fssc.dashboard.views.learn import step_view
from fssc.dashboard.widgets.controls import show_view_selector
from fssc.dashboard.widgets.export import show_export_button
from fssc.lesson.steps import STEPS, redirect_url_parameters
from fssc.viewer.bundling import read_static_file

with render_page("learn") as session:
    st.html(f"<style>{read_static_file('learn/page.css')}</style>")
    step_view.apply_lesson_events(session)
    session.view.parameters |= redirect_url_parameters(session.view.parameters)
    tab_labels = {key: step.tab_label for key, step in STEPS.items()}
    step = STEPS[show_view_selector(session, "step", "Step", tab_labels, label_visibility="collapsed", wrap=True)]
    with st.container(gap=None, key="story"):
        st.subheader(step.title, anchor=False)
        st.markdown(step.introduction)
    slider_values = step.parse_slider_values(session.view.parameters)
    step_view.show_step_figure(step, slider_values)
    # After an interrupted run, Streamlit exposes a component's state only once the component is rendered again.
    if step_view.apply_lesson_events(session):
        st.rerun()
    experiment = step.compute_frame(*slider_values).experiment

    def open_experiment_in_explore() -> None:
        assert experiment
        session.open_sample_with_settings(experiment.sample_key, experiment.generator_parameters, experiment.settings)
        navigate_to_page("explore")

    def select_step(key: str) -> None:
        session.view.parameters["step"] = key

    padded_keys = [None, *STEPS, None]
    step_index = padded_keys.index(step.key)
    previous_key, next_key = padded_keys[step_index - 1], padded_keys[step_index + 1]
    with st.container(horizontal=True, gap="xsmall"):
        st.button("Back", on_click=select_step, args=(previous_key,), disabled=previous_key is None)
        st.button("Next", on_click=select_step, args=(next_key,), disabled=next_key is None, type="primary")
        if experiment:
            st.button("Open in Explore", on_click=open_experiment_in_explore, icon=":material/open_in_new:")
        with st.popover("Export", icon=":material/download:"), st.container(gap="xsmall", width=320):
            show_export_button("The whole lesson", step_view.build_lesson_file, "lesson.html")
            st.caption(
                "One HTML file with every step, slider and task. It works offline, and takes up to a minute to make."
            )
