"""Two-way binding of Streamlit widgets to the Session, and wrappers for charts and pagination."""

import itertools
import math
from collections.abc import Callable, Generator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.state.view_state import WidgetBinding
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.pipeline.plan import Plan
from fssc.solvers.base import Parameter, format_parameter_value

_TOOLBAR_CONFIG = {"displaylogo": False, "modeBarButtonsToRemove": ["select2d", "lasso2d", "autoScale2d", "toImage"]}

_key_counter = itertools.count()


def apply_widget_changes(session: Session) -> None:
    """Call `on_change` for each bound widget whose value differs from the last applied value.

    Streamlit's callbacks are lost if another change interrupts the run, whereas this comparison repeats on every run.
    """
    for binding in list(session.widgets.bindings.values()):
        value = st.session_state.get(binding.key, binding.value)
        if value != binding.value:
            if value is not None:  # a cleared input reverts to the session's value
                binding.on_change(value)
            binding.value = value


def has_pending_widget_change(session: Session) -> bool:
    bindings = session.widgets.bindings.values()
    return any(st.session_state.get(binding.key, binding.value) != binding.value for binding in bindings)


def bind_widget(
    session: Session,
    name: str,
    widget: Callable[..., Any],
    value: Any,
    on_change: Callable[[Any], None],
    *widget_args: Any,
    **widget_options: Any,
) -> None:
    """Show a widget whose value is stored in the session.

    If `value` was changed by anything but this widget, the widget gets a new key. The old widget can still report its
    old value, during rapid changes or from a closed popover, and that must not be taken for user input.

    Parameters
    ----------
    session : Session
        Stores the binding.
    name : str
        A unique name, which is the prefix of the widget key.
    widget : callable
        A Streamlit widget function, such as `st.slider`.
    value : object
        The value to display.
    on_change : callable
        Receives the new value at the start of the run after the user changes it.
    *widget_args, **widget_options
        Passed to `widget`. For a selection widget, `widget_args` is (label, options).
    """
    abort_superseded_run()
    # The browser reports a selection by its label, so changed labels also require a new key.
    option_labels = []
    if "format_func" in widget_options:
        option_labels = [widget_options["format_func"](option) for option in widget_args[1]]
    binding = session.widgets.bindings.get(name)
    if binding and (binding.value, binding.option_labels) == (value, option_labels):
        key = binding.key
    else:
        key = f"{name}-{next(_key_counter)}"
    session.widgets.bindings[name] = WidgetBinding(key, value, on_change, option_labels)
    if widget is st.selectbox:
        widget_options["index"] = None if value is None else widget_args[1].index(value)
    elif widget in (st.multiselect, st.segmented_control):
        widget_options["default"] = value
    else:
        widget_options["value"] = value
    widget(*widget_args, key=key, **widget_options)


def abort_superseded_run() -> None:
    """Abort the run if a rerun is pending, by accessing `st.session_state`, which is a Streamlit yield point."""
    st.session_state.get("session")


def show_view_selector(
    session: Session, name: str, label: str, choices: Mapping[str, str], **widget_options: Any
) -> str:
    """Show a segmented control for the URL parameter `name`, and return its value. The first choice is the default."""
    parameters = session.view.parameters
    value = parameters[name] if parameters.get(name) in choices else next(iter(choices))
    on_change = partial(parameters.__setitem__, name)
    widget_options |= {"format_func": choices.get, "required": True}
    bind_widget(session, name, st.segmented_control, value, on_change, label, list(choices), **widget_options)
    return value


def show_parameter_control(session: Session, plan: Plan, parameter: Parameter) -> None:
    """Show a native Streamlit slider that sets `parameter` of `plan.method` on release, or a select box for choices."""
    value = plan.parameters[parameter.key]

    def set_parameter(new_value: Any) -> None:
        session.settings.set_method_parameters(plan.method.name, **{parameter.key: new_value})

    bind_widget(
        session,
        f"{plan.method.name}-{parameter.key}",
        st.selectbox if parameter.choices else st.select_slider,
        value,
        set_parameter,
        escape_markdown(parameter.label),
        parameter.compute_slider_values(value),
        format_func=format_parameter_value,
        help=escape_markdown(parameter.help),
    )


def show_chart(
    figure: Any,
    key: str | None,
    alt_text: str,
    on_click: Callable[[int], None] | None = None,
    is_zoomable: bool = False,
) -> None:
    """Show a Plotly figure. `on_click` receives the `customdata` of the clicked point.

    The toolbar covers the legend, so it is shown only if `is_zoomable`.
    """
    config = _TOOLBAR_CONFIG if is_zoomable else {"displayModeBar": False}
    if not on_click:
        figure.layout.dragmode = False
        st.plotly_chart(figure, key=key, alt=alt_text, config=config)
        return

    def handle_selection() -> None:
        values = [point["customdata"] for point in st.session_state[str(key)].selection.points if "customdata" in point]
        if values:
            on_click(int(values[0]))

    st.plotly_chart(figure, key=key, alt=alt_text, config=config, on_select=handle_selection, selection_mode="points")


@contextmanager
def preload_chart_library(session: Session) -> Generator[None]:
    """Mount a hidden chart during the block, once per session, so that the browser loads Plotly meanwhile.

    Streamlit loads Plotly's 5 MB of JavaScript on the first chart, which would otherwise follow the computation.
    """
    from fssc.plotting.plotly_style import create_figure

    with st.container(key="chart-preload"):
        placeholder = st.empty()
    if not session.widgets.has_preloaded_charts:
        session.widgets.has_preloaded_charts = True
        placeholder.plotly_chart(create_figure([]))
    yield
    placeholder.empty()


def enable_chart_taps() -> None:
    """Mount the component that adds touch support to Plotly charts. Call once per page with a clickable chart."""
    with st.container(key="hidden-feed"):
        components.show_component("dashboard/taps", "taps", {})


def show_pagination(item_count: int, page_size: int, key: str) -> slice:
    """Show a page selector if there are several pages, and return the slice of the current page's items."""
    page_count = math.ceil(item_count / page_size)
    page = st.pagination(page_count, key=f"{key}-{page_count}", max_visible_pages=7) if page_count > 1 else 1
    return slice((page - 1) * page_size, page * page_size)
