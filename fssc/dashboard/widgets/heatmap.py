"""The heatmap of a result's affinity or coefficient matrix, and its view options."""

import numpy as np
import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.controls import show_view_selector
from fssc.pipeline.parameters import get_method_from_settings
from fssc.plotting.result_matrix import MatrixView, compute_sample_order
from fssc.result import Result
from fssc.viewer.component_data import ComponentBuilder, format_axis_caption
from fssc.viewer.frames import build_matrix_image

NO_GRAPH_CAPTION = "This method makes no links, so a cell is filled where two samples share a group."


def create_component_builder(session: Session) -> ComponentBuilder:
    working_set = session.selection.working_set
    return ComponentBuilder(working_set.dataset_id, working_set.view_cache)


def show_heatmap(
    key: str,
    result: Result,
    order_by: str,
    show_coefficients: bool = False,
    max_side: int = 480,
    order: np.ndarray | None = None,
) -> None:
    """Show the matrix of a fixed `result`. An explicit `order` overrides the one computed from `order_by`."""
    if order is None:
        order = compute_sample_order(result, order_by)
    image = build_matrix_image(result, order, show_coefficients, max_side)
    components.show_matrix(key, image, result.dataset, format_axis_caption(order_by), max_side)


def get_matrix_view_options(session: Session) -> MatrixView:
    """Return the view in the URL parameters, without the choices that the data or the method does not offer."""
    order_by = session.view.parameters.get("order", "cluster")
    if order_by == "class" and session.selection.working_set.dataset.labels is None:
        order_by = "cluster"
    show_coefficients = session.view.parameters.get("matrix") == "coefficients"
    return MatrixView(
        order_by, show_coefficients and get_method_from_settings(session.settings.shared).is_self_expressive
    )


def show_live_heatmap(session: Session, result: Result) -> None:
    """Show the matrix of the current slider frame, with selectors for its order and content."""
    method = result.plan.method
    if method.is_distance_based:
        heading_help = "Samples are linked if they lie near each other. Clean blocks are clear groups."
    elif method.is_self_expressive:
        heading_help = "Samples are linked if they help rebuild each other. Clean blocks are clear groups."
    else:
        heading_help = "The affinity matrix that the method returned. Clean blocks are clear groups."
    matrix_view = get_matrix_view_options(session)
    st.subheader(matrix_view.title, anchor=False, help=heading_help)
    component = create_component_builder(session).build_matrix_component(result, matrix_view.order_by)
    components.show_component("matrix", "heatmap", component.data)
    order_titles = {"cluster": "Group", "class": "True class", "input": "As read"}
    if result.dataset.labels is None:
        del order_titles["class"]
    with st.container(horizontal=True, gap="xsmall"):
        order_help = "Sort the samples by found group, by true class, or as they were read."
        show_view_selector(session, "order", "Order by", order_titles, help=order_help)
        if method.is_self_expressive:
            matrix_titles = {"affinity": "Links", "coefficients": "All weights"}
            matrix_help = (
                "Samples rebuild each other with many weights (the paper's C). The links are the strongest of them."
            )
            show_view_selector(session, "matrix", "Show", matrix_titles, help=matrix_help)
