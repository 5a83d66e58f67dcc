"""The Compare page's selectors, and its view that runs each method once on the current dataset."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.controls import bind_widget, show_chart, show_parameter_control, show_view_selector
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.dashboard.widgets.heatmap import NO_GRAPH_CAPTION
from fssc.datasets import Dataset
from fssc.diagnostics.advice import FACE_IDENTITY_WARNING
from fssc.errors import FsscError
from fssc.evaluation.harness import describe_failure
from fssc.evaluation.run_metrics import compute_coefficient_scores
from fssc.evaluation.tuning_protocols import TUNING_PROTOCOLS, run_with_tuning_protocol
from fssc.metrics import GraphScores
from fssc.model_selection.selection import select_plan
from fssc.pipeline.parameters import clear_method_parameters
from fssc.pipeline.plan import describe_parameters
from fssc.pipeline.resolve import resolve_settings
from fssc.plotting.curves import plot_score_vs_runtime
from fssc.plotting.result_matrix import compute_sample_order
from fssc.settings import Settings
from fssc.solvers import get_method_by_name, get_supported_methods
from fssc.solvers.base import Method
from fssc.utils.cache import hash_array
from fssc.utils.progress import is_raised_by_listener
from fssc.viewer.frames import build_matrix_image
from fssc.viewer.messages import compute_display_scores, format_percent

# Slow methods are selected by default only up to this many samples.
_MAX_SAMPLES_FOR_SLOW_METHODS = 3000
# The pursuit methods operate on the feature matrix, so its size (n_samples * n_features) is limited too.
_MAX_MATRIX_SIZE_FOR_PURSUIT = 500_000
_MIN_SLOW_RUNTIME_RANK = 3
_CARD_WIDTH_PIXELS = 260
_REDRAW_INTERVAL_SECONDS = 0.3
_COEFFICIENT_SCORE_HELP = {
    "Subspace error": "The share of the weight in C that goes to other true classes, before top-k, as papers give it.",
    "Connectivity": "How firmly the weakest true class hangs together in C, before top-k. It is 0 if one is in pieces.",
}
_PROTOCOL_TITLES = {name: protocol.title for name, protocol in TUNING_PROTOCOLS.items()} | {"sliders": "Your sliders"}
_PROTOCOL_CAPTIONS = {
    "defaults": "Every method runs at its usual settings.",
    "tuned": "Every method tries many settings, and picks one without the true labels.",
    "best": "Every method tries many settings, and the true labels pick the most accurate. Real use has no such help.",
    "sliders": "Every method runs where its sliders stand, so this need not be a fair contest.",
}


@dataclass(frozen=True)
class MethodSummary:
    """The displayed values of one run. It is cached instead of the result, whose matrices are much larger."""

    title: str
    parameter_text: str
    scores: dict[str, float]
    graph_scores: GraphScores | None
    fit_seconds: float
    matrix_image: dict[str, Any]
    warnings: list[str]


def show_protocol_selector(session: Session) -> str:
    """Show the selector of the tuning protocol, which applies to all methods, and return the protocol's name."""
    has_labels = session.selection.working_set.dataset.labels is not None
    titles = {name: title for name, title in _PROTOCOL_TITLES.items() if has_labels or name != "best"}
    protocol = show_view_selector(session, "basis", "Parameters", titles, label_visibility="collapsed", wrap=True)
    caption = _PROTOCOL_CAPTIONS[protocol]
    if not has_labels:
        caption += " With no true labels there is no accuracy, and stable is not always right."
    st.caption(caption)
    return protocol


def _is_fast_method(method: Method, dataset: Dataset, dims: int) -> bool:
    """Return whether `dataset`, reduced to `dims` features (0: all), is within the default size limits of `method`.

    The limits are `_MAX_SAMPLES_FOR_SLOW_METHODS` and, for pursuit methods, `_MAX_MATRIX_SIZE_FOR_PURSUIT`.
    """
    is_small = dataset.n_samples <= _MAX_SAMPLES_FOR_SLOW_METHODS
    if method.runtime_rank < _MIN_SLOW_RUNTIME_RANK:
        return not method.max_samples or is_small
    # Only user-defined methods have a version, and their complexity is unknown.
    is_pursuit = method.input_kind == "features" and not method.version
    n_features = min(dims or dataset.n_features, dataset.n_features)
    is_wide = dataset.n_samples * n_features > _MAX_MATRIX_SIZE_FOR_PURSUIT
    return is_small and not (is_pursuit and is_wide)


def show_method_selector(session: Session) -> list[str]:
    """Show the method multiselect, and return the selected names in order of `runtime_rank`."""
    dataset = session.selection.working_set.dataset
    dims = session.settings.resolve_plan().dims
    methods = get_supported_methods(session.selection.full_dataset)
    names = sorted(methods, key=lambda name: methods[name].runtime_rank)
    selected_names = session.view.compared_methods
    if selected_names is None:
        selected_names = [name for name in names if len(names) == 1 or _is_fast_method(methods[name], dataset, dims)]

    def store_selection(method_names: list[str]) -> None:
        session.view.compared_methods = method_names

    bind_widget(
        session,
        "methods",
        st.multiselect,
        selected_names,
        store_selection,
        "Methods",
        names,
        format_func=lambda name: methods[name].title,
        help="On large or wide data, the slow methods run only if you add them.",
    )
    return [name for name in names if name in selected_names]


def build_comparison_settings(protocol: str, session: Session, method_name: str) -> Settings:
    """Return the session's settings for `method_name`. Only the "sliders" protocol retains the method's parameters."""
    settings = session.settings.build_requested_settings(method_name)
    return settings if protocol == "sliders" else clear_method_parameters(settings)


def show_method_sliders(session: Session, method_name: str) -> None:
    settings = session.settings.build_requested_settings(method_name)
    plan = select_plan(session.stages, resolve_settings(session.dataset, settings)).plan
    for parameter in plan.method.parameters:
        show_parameter_control(session, plan, parameter)


def show_method_comparison(session: Session, protocol: str, method_names: list[str]) -> None:
    """Run each method once on the current dataset, and update the score table and plot as the runs finish.

    Parameters
    ----------
    session : Session
    protocol : str
        A key of `TUNING_PROTOCOLS`, or "sliders".
    method_names : list of str
        The methods, in the order in which they run.
    """
    sample_order, order_description = _compute_shared_order(session)
    table_placeholder, plot_placeholder = (column.empty() for column in st.container(key="standings").columns([2, 1]))
    st.subheader("Their links, side by side", anchor=False)
    st.caption(f"Rows and columns are the samples, {order_description}. Clean blocks are clear groups.")
    card_container = st.container(horizontal=True)
    summaries: list[MethodSummary] = []
    last_draw_time = time.monotonic()
    for name in method_names:
        with card_container.container(width=_CARD_WIDTH_PIXELS, border=True, gap="xsmall", key=f"card-{name}"):
            summary = _show_method_card(session, name, protocol, sample_order)
        if summary is not None:
            summaries.append(summary)
        is_last = name == method_names[-1]
        # Cached results arrive within one interval, so they are drawn only once.
        if summaries and (is_last or time.monotonic() - last_draw_time > _REDRAW_INTERVAL_SECONDS):
            with table_placeholder:
                _show_score_table(summaries)
            with plot_placeholder:
                _show_runtime_plot(summaries, is_final=is_last)
            last_draw_time = time.monotonic()
    if not method_names:
        table_placeholder.info("Choose a method or two above.")


def _compute_shared_order(session: Session) -> tuple[np.ndarray, str]:
    """Return the sample permutation for all matrices (by class if labeled, else by cluster) and its description."""
    dataset = session.selection.working_set.dataset
    order = np.arange(dataset.n_samples), "in their input order"
    # The method that is selected in the sidebar may fail, and the other methods must still be compared.
    with suppress(FsscError, MemoryError):
        order = compute_sample_order(session.compute_displayed_result().result, "cluster"), "by the groups on Explore"
    return order if dataset.labels is None else (np.argsort(dataset.labels, kind="stable"), "by true class")


def _show_method_card(
    session: Session, method_name: str, protocol: str, sample_order: np.ndarray
) -> MethodSummary | None:
    """Run one method, show its matrix and return its summary. If it fails, show the error and return None."""
    method = get_method_by_name(method_name)
    working_set = session.selection.working_set
    st.markdown(f"**{escape_markdown(method.title)}**", help=escape_markdown(method.summary))
    matrix_container = st.container()
    control_container = st.container()

    def compute_summary() -> MethodSummary:
        unaligned_result = run_with_tuning_protocol(protocol, session.dataset, session.stages, settings)
        result = working_set.result_history.align_labels(unaligned_result).result
        return MethodSummary(
            title=method.title,
            fit_seconds=result.fit_seconds,
            matrix_image=build_matrix_image(result, sample_order, max_side=_CARD_WIDTH_PIXELS),
            parameter_text=describe_parameters(result.plan),
            scores=compute_display_scores(result),
            graph_scores=compute_coefficient_scores(result),
            warnings=[message for message in result.settings_advice if message != FACE_IDENTITY_WARNING],
        )

    try:
        settings = build_comparison_settings(protocol, session, method_name)
        if protocol == "sliders":
            with control_container:
                show_method_sliders(session, method_name)
        cache_key = (protocol, method, settings, hash_array(sample_order))
        summary = working_set.view_cache.get_or_compute(cache_key, compute_summary)
    except Exception as error:
        if is_raised_by_listener(error):
            raise
        matrix_container.warning(escape_markdown(describe_failure(error)))
        return None
    score_name, score = next(iter(summary.scores.items()))
    frame = {**summary.matrix_image, "headline": f"{score_name} {format_percent(score)}"}
    caption = "" if method.has_graph else NO_GRAPH_CAPTION
    with matrix_container:
        components.show_matrix(f"matrix-{method_name}", frame, working_set.dataset, caption, _CARD_WIDTH_PIXELS)
    if summary.warnings:
        control_container.caption(f":material/warning: {summary.warnings[0]}")
    return summary


def _show_score_table(summaries: list[MethodSummary]) -> None:
    score_names = list(dict.fromkeys(name for summary in summaries for name in summary.scores))
    rows = []
    for summary in summaries:
        row: dict[str, Any] = {"Method": summary.title, "Parameters": summary.parameter_text or "none"}
        for name in score_names:
            if name != "ARI":
                row[name] = 100 * summary.scores[name] if name in summary.scores else None
        if "Accuracy" in score_names:
            row |= _build_graph_score_columns(summary.graph_scores)
        row["Seconds"] = summary.fit_seconds
        rows.append(row)
    number_formats = dict.fromkeys((*score_names, "Subspace error"), "%.1f%%")
    number_formats |= {"Connectivity": "%.2f", "Seconds": "%.3f"}
    column_config = {
        name: st.column_config.NumberColumn(format=number_format, help=_COEFFICIENT_SCORE_HELP.get(name))
        for name, number_format in number_formats.items()
    }
    st.dataframe(rows, height="content", hide_index=True, column_config=column_config, placeholder="–")


def _build_graph_score_columns(scores: GraphScores | None) -> dict[str, float | None]:
    if scores is None:
        return {"Subspace error": None, "Connectivity": None}
    return {"Subspace error": 100 * scores.subspace_error, "Connectivity": scores.connectivity}


def _show_runtime_plot(summaries: list[MethodSummary], is_final: bool) -> None:
    """Plot the first score against `fit_seconds`. Widget keys must be unique, so one is set only if `is_final`."""
    score_name = next(iter(summaries[0].scores))
    titles = [summary.title for summary in summaries]
    fit_seconds = [summary.fit_seconds for summary in summaries]
    scores = [summary.scores[score_name] for summary in summaries]
    figure = plot_score_vs_runtime(titles, fit_seconds, scores, score_name)
    show_chart(figure, "time" if is_final else None, f"{score_name} against time for each method")
