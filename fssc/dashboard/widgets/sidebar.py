"""The sidebar with the dataset, method and generator settings. The method's parameter sliders are in the main area."""

from functools import partial
from typing import Any

import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.streamlit_internals import Container
from fssc.dashboard.widgets import load_options, uploads
from fssc.dashboard.widgets.controls import bind_widget, show_parameter_control
from fssc.dashboard.widgets.dataset_menu import show_dataset_menu
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.dashboard.widgets.pretrained_notice import show_pretrained_notice
from fssc.datasets.corruption import CORRUPTION_KINDS, list_supported_corruptions
from fssc.errors import FsscError
from fssc.partitioning import PARTITIONERS, list_supported_partitioners
from fssc.pipeline.plan import Plan
from fssc.preprocessing.features import FEATURE_EXTRACTORS, get_features_title, list_selectable_features
from fssc.preprocessing.restoration import PREPROCESSORS
from fssc.samples.catalog import SAMPLE_DATASETS
from fssc.settings import AUTO
from fssc.solvers import get_supported_methods
from fssc.solvers.base import Parameter

_GRAPH_SUMMARIES = {
    "balanced": "First scales every sample's weights alike, which usually does better.",
    "paper": "Keeps the k largest weights as they are.",
}
_HELP_TEXTS = {
    "classes": "Only these true classes are grouped. Leave it empty for all of them.",
    "damage": "Corrupt a copy of the data, to see how robust each method is.",
    "method": "FSSC is the paper's method. The others are baselines; Compare shows them side by side.",
    "suggest": "Choose all the settings for this data, without the true labels.",
    "paper": "FSSC as in the paper: the values as read, the paper's graph, the spectral cut, and the default τ and k.",
    "dims": "The number of principal components that each sample is first reduced to. 0 turns PCA off.",
    "unit_length": "Scale every sample to length 1, so that bright and dark ones count alike. Not for tracks.",
    "affine": "Make each sample's weights add up to 1, as suits motion.",
    "seed": "The seed of the random steps. The same seed gives the same groups.",
}
_STAGE_DESCRIPTIONS = {
    "preprocessing": "How the pictures are restored before they are compared.",
    "features": "What is compared.",
    "cut": "How the linked samples are divided into groups.",
    "graph": "How each sample's k links are picked.",
}
_MAX_INTEGER_INPUT = 2**32


def show_sidebar(session: Session, notice_container: Container | None = None) -> Plan:
    """Show the sidebar, and resolve its settings.

    Parameters
    ----------
    session : Session
        The state that the widgets display and change.
    notice_container : Container, optional
        Where notices about the data are shown. By default, at the current position in the main area.

    Returns
    -------
    Plan
        The resolved settings.
    """
    notice_container = notice_container or st.container()
    with st.sidebar:
        st.subheader("1. Data", anchor=False)
        selector_container = st.container()
        uploads.show_upload_controls(session)
        with selector_container:
            show_dataset_menu(session)
        with notice_container:
            load_options.show_session_notices(session)
        with st.container(key="some-classes"):
            _show_class_selector(session)
        _show_corruption_selector(session)
        st.subheader("2. Method", anchor=False)
        try:
            plan = session.settings.resolve_plan()
        except FsscError, MemoryError:
            _show_method_selector(session)  # lets the user replace the invalid settings
            raise
        _show_method_selector(session)
        for parameter in plan.method.choice_parameters:
            show_parameter_control(session, plan, parameter)
        if plan.method.input_kind != "matrix":
            _show_preprocessing_selector(session, plan)
            _show_features_selector(session, plan)
        with st.expander("More settings"):
            _show_advanced_settings(session, plan)
        _show_generator_sliders(session)
    with notice_container:
        show_pretrained_notice(session)
    return plan


def _bind_shared_setting(
    session: Session, name: str, widget: Any, value: Any, *widget_args: Any, **widget_options: Any
) -> None:
    """Show a widget for the setting `name`, which applies to all methods."""

    def update_setting(new_value: Any) -> None:
        if name == "features":
            session.settings.set_features(new_value)
        else:
            session.settings.update_shared_settings(**{name: new_value})

    widget_options.setdefault("help", _HELP_TEXTS.get(name))
    bind_widget(session, name, widget, value, update_setting, *widget_args, **widget_options)


def _show_generator_sliders(session: Session) -> None:
    selection = session.selection
    parameters = SAMPLE_DATASETS[selection.key].parameters if selection.generator_parameters else ()
    if parameters:
        st.subheader("3. Generator", anchor=False)
    for parameter in parameters:
        bind_widget(
            session,
            f"{selection.key}-{parameter.name}",
            st.slider,
            selection.generator_parameters[parameter.name],
            partial(session.set_generator_parameter, parameter.name),
            parameter.label,
            parameter.min_value,
            parameter.max_value,
            step=parameter.step,
            help=parameter.help,
        )


def _show_class_selector(session: Session) -> None:
    class_names = session.selection.full_dataset.class_names
    if len(class_names) <= 1:
        return
    selected_names = list(session.selection.classes)
    label = f"Classes: {len(selected_names or class_names)} of {len(class_names)}"
    with st.popover(label, width="stretch", key="classes"):
        bind_widget(
            session,
            f"classes-{session.selection.key}-{len(class_names)}",
            st.multiselect,
            selected_names,
            session.select_classes,
            "Only these",
            class_names,
            placeholder="All",
            help=_HELP_TEXTS["classes"],
        )


def _show_corruption_selector(session: Session) -> None:
    """Show the selector of the corruption kind. The slider for the amount is with the method's sliders."""
    kinds = {name: CORRUPTION_KINDS[name] for name in list_supported_corruptions(session.selection.working_set.dataset)}
    if not kinds:
        return

    def set_corruption(kind_name: str) -> None:
        amount = session.settings.shared.amount if kind_name else None
        session.settings.update_shared_settings(damage=kind_name or None, amount=amount or None)

    titles = {"": "None"} | {name: kind.title for name, kind in kinds.items()}
    help_lines = [_HELP_TEXTS["damage"], *(f"**{kind.title}.** {kind.description}" for kind in kinds.values())]
    bind_widget(
        session,
        "damage",
        st.selectbox,
        session.settings.shared.damage or "",
        set_corruption,
        "Damage",
        list(titles),
        format_func=titles.get,
        help="  \n".join(help_lines),
    )


def _show_method_selector(session: Session) -> None:
    settings, dataset = session.settings, session.selection.full_dataset
    method_name = None if settings.shared.method == AUTO else settings.shared.method
    titles = {name: method.title for name, method in get_supported_methods(dataset).items()}
    _bind_shared_setting(session, "method", st.selectbox, method_name, "Method", list(titles), format_func=titles.get)
    with st.container(horizontal=True, wrap=False, gap="xsmall"):
        st.button("Suggest", on_click=settings.enable_automatic_selection, width="stretch", help=_HELP_TEXTS["suggest"])
        if not dataset.traits.is_precomputed:
            st.button("As in the paper", on_click=settings.apply_paper_defaults, help=_HELP_TEXTS["paper"])


def _show_preprocessing_selector(session: Session, plan: Plan) -> None:
    if names := session.selection.working_set.dataset.traits.preprocessors:
        titles = {"none": "None"} | {name: PREPROCESSORS[name].title for name in names}
        summaries = {name: PREPROCESSORS[name].summary for name in names}
        _show_stage_selector(session, "preprocessing", plan, titles, summaries)


def _show_features_selector(session: Session, plan: Plan) -> None:
    dataset = session.selection.working_set.dataset
    names = (*list_selectable_features(dataset), plan.features)
    titles = {name: get_features_title(name, dataset.kind) for name in names}
    _show_stage_selector(session, "features", plan, titles, {name: FEATURE_EXTRACTORS[name].summary for name in titles})


def _show_stage_selector(
    session: Session, name: str, plan: Plan, titles: dict[str, str], summaries: dict[str, str]
) -> None:
    """Show a selector for the pipeline stage `name`, with the summary of each option in its tooltip."""
    option_lines = (f"**{titles[option]}.** {summary}" for option, summary in summaries.items())
    _bind_shared_setting(
        session,
        name,
        st.selectbox,
        getattr(plan, name) or "none",
        name.capitalize(),
        list(titles),
        format_func=titles.get,
        help="  \n".join([_STAGE_DESCRIPTIONS[name], *option_lines]),
    )


def _show_exact_value_input(session: Session, plan: Plan, parameter: Parameter) -> None:
    def set_parameter(value: float) -> None:
        session.settings.set_method_parameters(plan.method.name, **{parameter.key: value})

    min_value, max_value = (parameter.min_value, parameter.max_value) if parameter.argument_name else (1e-30, 1e30)
    bind_widget(
        session,
        f"exact-{plan.method.name}-{parameter.key}",
        st.number_input,
        plan.parameters[parameter.key],
        set_parameter,
        f"Exact {escape_markdown(parameter.symbol)}",
        min_value=float(min_value),
        max_value=float(max_value),
        step=1.0,
        format="%g",
        help="For a value between the slider's steps.",
    )


def _show_integer_input(session: Session, name: str, value: int, label: str) -> None:
    _bind_shared_setting(session, name, st.number_input, min(value, _MAX_INTEGER_INPUT), label, 0, _MAX_INTEGER_INPUT)


def _show_advanced_settings(session: Session, plan: Plan) -> None:
    method = plan.method
    if method.has_graph:
        titles = {
            name: name.capitalize() for name in list_supported_partitioners(session.selection.working_set.dataset)
        }
        _show_stage_selector(session, "cut", plan, titles, {name: PARTITIONERS[name].summary for name in titles})
    if method.uses_top_k:
        titles = {name: name.capitalize() for name in _GRAPH_SUMMARIES}
        _show_stage_selector(session, "graph", plan, titles, _GRAPH_SUMMARIES)
    for parameter in method.slider_parameters:
        if not parameter.is_integer:
            _show_exact_value_input(session, plan, parameter)
    if method.input_kind != "matrix":
        _show_integer_input(session, "dims", plan.dims, "PCA size")
        _bind_shared_setting(session, "unit_length", st.toggle, plan.unit_length, "Unit length")
    _show_integer_input(session, "seed", plan.seed, "Seed")
    if "affine" in method.option_names:
        _bind_shared_setting(session, "affine", st.toggle, plan.affine, "Affine")
    uploads.show_settings_uploader(session)
