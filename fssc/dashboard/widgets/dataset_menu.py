"""The Dataset menu, the sequence picker, and the prompt that precedes the download of a benchmark."""

from functools import partial

import streamlit as st

from fssc.dashboard.state.selection import USER_DATA_KEY
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.url import apply_query_parameters
from fssc.dashboard.widgets.controls import bind_widget
from fssc.dashboard.widgets.progress import ProgressBar
from fssc.errors import FsscError
from fssc.samples.benchmarks import PUBLIC_BENCHMARKS, list_sequences
from fssc.samples.catalog import SAMPLE_DATASETS
from fssc.samples.downloading import describe_download, download_benchmark, list_missing_files
from fssc.samples.names import get_default_key, requires_download
from fssc.utils.progress import use_progress_listener

_MENU_HELP = "Built-in samples, public benchmarks that are downloaded when you agree, and your own uploaded data."
_PROMPT_WIDTH = 720


def show_dataset_menu(session: Session) -> None:
    """Show the dataset selector and, for a motion benchmark, the sequence selector."""
    pending_parameters = session.notices.pending_download
    key = pending_parameters["data"] if pending_parameters else session.selection.key
    name, _, sequence = key.partition("/")
    titles = {name: sample.title for name, sample in SAMPLE_DATASETS.items()}
    titles |= {name: f"Benchmark: {benchmark.title}" for name, benchmark in PUBLIC_BENCHMARKS.items()}
    if session.user_data:
        titles[USER_DATA_KEY] = f"Yours: {session.user_data.load_result.dataset.name}"
    on_change = partial(_request_dataset, session)
    bind_widget(
        session, "data", st.selectbox, name, on_change, "Dataset", list(titles), format_func=titles.get, help=_MENU_HELP
    )
    if sequence:
        bind_widget(
            session,
            f"sequence-{name}",
            st.selectbox,
            sequence,
            lambda new_sequence: on_change(f"{name}/{new_sequence}"),
            "Sequence",
            list_sequences(name),
        )


def _request_dataset(session: Session, name: str) -> None:
    """Select the dataset `name`, or set `pending_download` if it is a benchmark that is not cached."""
    key = get_default_key(name)
    session.notices.error_message = ""
    session.notices.pending_download = {"data": key} if requires_download(key) else {}
    if not session.notices.pending_download and key != session.selection.key:
        session.select_dataset(key)


def show_download_prompt(session: Session) -> None:
    """Show the size, terms and citation of the pending benchmark. Only a click on its button starts the download."""
    notices = session.notices
    parameters = notices.pending_download
    name = parameters["data"].partition("/")[0]
    if not requires_download(parameters["data"]):  # The download is complete, or the files were saved manually.
        notices.clear_pending_download()
        apply_query_parameters(session, parameters)
        st.rerun()
    with st.sidebar:
        st.subheader("1. Data", anchor=False)
        show_dataset_menu(session)
    with st.container(border=True, width=_PROMPT_WIDTH, key="download-prompt"):
        st.subheader(f"Download {PUBLIC_BENCHMARKS[name].title}?", anchor=False)
        st.markdown(f"{PUBLIC_BENCHMARKS[name].description} It is downloaded once, and then works offline.")
        if missing_files := list_missing_files(name):
            for heading, text in describe_download(missing_files).items():
                st.markdown(f"**{heading}:** {text}")
        with st.container(horizontal=True):
            download_placeholder = st.empty()
            is_confirmed = download_placeholder.button("Download", type="primary", icon=":material/download:")
            st.button("Cancel", on_click=notices.clear_pending_download)
        status_placeholder = st.empty()
    if is_confirmed:
        # The download runs in the script and not in a callback, so that any other interaction cancels it.
        download_placeholder.button("Downloading…", disabled=True)
        notices.error_message = ""
        try:
            with use_progress_listener(ProgressBar(status_placeholder)):
                download_benchmark(name)
        except FsscError as error:
            if requires_download(parameters["data"]):
                notices.error_message = str(error)
            else:  # Only another sequence failed, so the selected one opens.
                notices.warnings.append(str(error))
        st.rerun()
    if notices.error_message:
        with status_placeholder.container():
            st.error("The download failed.", icon=":material/error:")
            # Unlike escaped Markdown, a code block lets the user copy the URL and the path unchanged.
            st.code(notices.error_message, language=None, wrap_lines=True)
