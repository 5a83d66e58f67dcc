"""The Export menu, and the buttons that download a figure."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import streamlit as st

from fssc.dashboard.state.result_history import DisplayedResult
from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.escaping import escape_message
from fssc.dashboard.widgets.heatmap import get_matrix_view_options
from fssc.errors import FsscError, format_error_message
from fssc.io.writers.corruption import restore_uncorrupted_dataset
from fssc.io.writers.files import sanitize_stem
from fssc.io.writers.registry import EXPORT_FORMATS, configure_export
from fssc.pipeline.resolve import get_corruption_amount
from fssc.plotting.publication.captions import format_corruption_caption, format_figure_note
from fssc.result import Result


def show_export_menu(session: Session, displayed_result: DisplayedResult) -> None:
    """Show a popover with three primary export formats, and the other supported formats in an expander."""
    menu = st.popover("Export", icon=":material/download:", key="export", on_change="rerun")
    if not menu.open:
        return
    result = displayed_result.result
    stem = sanitize_stem(result.dataset.name)
    formats_by_suffix = {suffix: export for suffix, export in EXPORT_FORMATS.items() if export.supports_result(result)}
    primary_suffixes = {"A page to share": ".html", "A figure": ".pdf", "The data": _select_data_suffix(result)}
    matrix_view = get_matrix_view_options(session)
    with menu.container(gap="xsmall", width=320):
        for label, suffix in primary_suffixes.items():
            if export := formats_by_suffix.pop(suffix, None):
                container = st.container(gap="xsmall")
                include_sample_names = suffix == ".html" and _show_sample_names_checkbox(result)
                configured_export = configure_export(export, include_sample_names, matrix_view)
                with container:
                    filename = f"{stem}_{export.filename_stem}{suffix}"
                    show_export_button(label, partial(configured_export.serializer, result), filename)
                    st.caption(f"{export.title}. {export.description}")
        with st.expander("More formats"), st.container(gap="xsmall"):
            for suffix, export in formats_by_suffix.items():
                serialize = partial(configure_export(export, False, matrix_view).serializer, result)
                show_export_button(export.title, serialize, f"{stem}_{export.filename_stem}{suffix}")
            snippet = session.generate_snippet()
            st.download_button("Python snippet", snippet, f"{stem}_snippet.py", on_click="ignore", width="stretch")
            st.code(snippet, wrap_lines=True, height=160)


def show_image_download_buttons(session: Session) -> None:
    """Add SVG and PNG download buttons to every figure on the page. The browser generates the files."""
    data = {"stem": f"fssc_{session.view.page_name}", "note": _format_page_note(session)}
    components.show_component("saving/figure_export", "saving", data)


def _format_page_note(session: Session) -> str:
    """Return the settings that all figures on the current page share. A matrix has its own note instead."""
    page_name, settings = session.view.page_name, session.settings.shared
    if page_name == "learn":
        return ""
    if page_name in ("explore", "inspect"):
        with suppress(FsscError, MemoryError):  # The page has already shown the error.
            return format_figure_note(session.settings.resolve_plan())
    has_several_amounts = page_name == "compare" and session.view.parameters.get("view") == "draws"
    return format_corruption_caption(settings.damage, None if has_several_amounts else get_corruption_amount(settings))


def _show_sample_names_checkbox(result: Result) -> bool:
    """Show the checkbox that adds sample names to the HTML export and return its value. Without names, return False."""
    if not result.dataset.sample_names:
        return False
    return st.checkbox("Include sample names in the page")


def _select_data_suffix(result: Result) -> str:
    """Return ".zip" if the dataset has original files, ".table.csv" if it has a source table, and ".csv" otherwise."""
    dataset = restore_uncorrupted_dataset(result).dataset
    if dataset.original_files:
        return ".zip"
    return ".table.csv" if dataset.table else ".csv"


def show_export_button(label: str, serialize: Callable[[], bytes], filename: str) -> None:
    """Show a button that calls `serialize` in the next run and then downloads its output as `filename`.

    Streamlit's deferred downloads lack progress, errors and cancellation, and can be deleted before they are fetched.
    """
    placeholder = st.empty()
    if not placeholder.button(label, width="stretch"):
        return
    try:
        with placeholder, st.spinner("Making the file…"):
            content = serialize()
    except (FsscError, MemoryError) as error:
        placeholder.error(escape_message(format_error_message(error)))
        return
    with placeholder.container(gap=None):
        key = f"made-{uuid.uuid4().hex}"
        st.download_button(label, content, filename, key=key, on_click="ignore", width="stretch", type="primary")
        components.show_component("press", "press", {"key": key})
