"""The Inspect page's plots of the values that an iterative solver logged."""

import streamlit as st

from fssc.dashboard.widgets.controls import show_chart
from fssc.plotting.curves import plot_iteration_curve
from fssc.plotting.iteration_curves import extract_iteration_curves, should_use_log_scale
from fssc.result import Result

_PLOTS_PER_ROW = 3


def show_convergence_plots(result: Result) -> None:
    """Show one plot per logged value, since their scales differ. Show nothing if the method logged none."""
    curves = extract_iteration_curves(result.iteration_log)
    if not curves:
        return
    st.subheader("Convergence", anchor=False, help="The values that the method logged at each iteration.")
    columns = st.columns(min(len(curves), _PLOTS_PER_ROW))
    for index, (name, (iterations, values)) in enumerate(curves.items()):
        with columns[index % len(columns)]:
            figure = plot_iteration_curve(iterations, values, name, should_use_log_scale(values))
            show_chart(figure, f"convergence-{index}", f"{name} at each iteration")
