"""The Compare page's view of `fssc.compare`: scores over random class subsets at increasing corruption levels.

Its options are stored in the URL parameters `draws.*`.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.views.comparison import build_comparison_settings, show_method_sliders
from fssc.dashboard.widgets.controls import bind_widget, show_chart
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.datasets.corruption import CORRUPTION_KINDS, list_supported_corruptions
from fssc.errors import FsscError
from fssc.evaluation.comparison import compare
from fssc.evaluation.comparison_result import Comparison
from fssc.evaluation.run_cache import MemoryRunCache
from fssc.evaluation.tuning_protocols import TUNING_PROTOCOLS
from fssc.io.writers.files import sanitize_stem
from fssc.plotting.curves import plot_accuracy_with_error_bars
from fssc.solvers import get_method_by_name

_CORRUPTION_AMOUNTS = (0, 0.2, 0.4, 0.6, 0.8)
_TRIAL_COUNT_OPTIONS = ("1", "3", "5", "10", "20", "50")
_DEFAULT_TRIAL_COUNT = "5"
_DEFAULT_CLASS_COUNT = 10
# The suffix and the output of `Comparison.save`, by button label.
_EXPORTS = {
    "CSV": (".csv", "table"),
    "Markdown": (".md", "table"),
    "LaTeX": (".tex", "table"),
    "Every run": (".csv", "trials"),
    "Ranks": (".pdf", "ranks"),
    "Runtime": (".pdf", "runtime"),
    "Matrices": (".pdf", "matrices"),
}
_COMPARISON_STATE_KEY = "trial_comparison"
_RUN_CACHE_STATE_KEY = "trial_run_cache"


def show_trial_comparison(session: Session, protocol: str, method_names: Sequence[str]) -> None:
    """Show the trial options and the comparison. `compare` can take minutes, so it runs only on a button click.

    Parameters
    ----------
    session : Session
    protocol : str
        A key of `TUNING_PROTOCOLS`, or "sliders".
    method_names : sequence of str
        The methods to compare.
    """
    working_set = session.selection.working_set
    dataset = working_set.dataset
    shared_settings = session.settings.shared
    corruption_titles = {kind: CORRUPTION_KINDS[kind].title for kind in list_supported_corruptions(dataset)}
    corruption_titles["none"] = "None"
    if protocol == "sliders":
        _show_slider_rows(session, method_names)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        class_counts = _show_class_count_selector(session)
        corruption_kind = _show_option_selector(
            session,
            "draws.damage",
            "Rising damage",
            corruption_titles,
            default=shared_settings.damage or next(iter(corruption_titles)),
            help_text="Every draw is run undamaged, and at rising amounts of this.",
        )
        trial_count_text = _show_option_selector(
            session,
            "draws.trials",
            "Draws",
            {option: option for option in _TRIAL_COUNT_OPTIONS},
            default=_DEFAULT_TRIAL_COUNT,
            help_text="Papers take about 20.",
        )
        is_run_requested = st.button("Run the comparison", type="primary", disabled=not method_names)
    n_trials = int(trial_count_text)
    # The cluster count and the outliers of the full dataset do not apply to a subset.
    method_settings = tuple(
        replace(build_comparison_settings(protocol, session, name), n_clusters=None, strays=None)
        for name in method_names
    )
    corruption = None if corruption_kind == "none" else corruption_kind
    amounts = (0,) if corruption is None else _CORRUPTION_AMOUNTS
    cache_key = (
        working_set.dataset_id,
        protocol,
        method_settings,
        tuple(map(get_method_by_name, method_names)),
        tuple(class_counts),
        corruption_kind,
        n_trials,
    )
    if is_run_requested:
        comparison = compare(
            dataset,
            method_settings,
            class_counts,
            corruption,
            amounts,
            n_trials,
            shared_settings.seed,
            basis=protocol if protocol in TUNING_PROTOCOLS else "defaults",
            # A user's runs stay in the session, so nothing about an upload reaches the disk or other users.
            cache=st.session_state.setdefault(_RUN_CACHE_STATE_KEY, MemoryRunCache()),
        )
        st.session_state[_COMPARISON_STATE_KEY] = cache_key, comparison
    stored_key, stored_comparison = st.session_state.get(_COMPARISON_STATE_KEY, (None, None))
    if stored_key == cache_key:
        if len(method_names) > 1 and n_trials > 1:
            stored_comparison = _show_reference_selector(session, stored_comparison)
        _show_comparison(stored_comparison, sanitize_stem(dataset.name))
    else:
        n_runs = len(method_names) * len(class_counts) * len(amounts) * n_trials
        st.caption(f"All methods see the same draws, and are told the number of classes. That makes {n_runs:,} runs.")


def _show_slider_rows(session: Session, method_names: Sequence[str]) -> None:
    """Show one row of sliders for each method that has parameters."""
    for name in method_names:
        method = get_method_by_name(name)
        if not method.parameters:
            continue
        # The comparison table reports the error of a method that cannot run.
        with st.container(horizontal=True, vertical_alignment="center"), suppress(FsscError):
            st.markdown(f"**{escape_markdown(method.title)}**", width=140)
            show_method_sliders(session, name)


def _show_option_selector(
    session: Session, key: str, label: str, titles: dict[str, str], default: str, help_text: str
) -> str:
    """Show a selectbox bound to the URL parameter `key`, and return the selected key of `titles`.

    `default` is selected if the URL parameter is missing or not in `titles`.
    """
    url_parameters = session.view.parameters
    value = url_parameters[key] if url_parameters.get(key) in titles else default

    def store_option(option: str) -> None:
        url_parameters[key] = option

    widget_options = {"format_func": titles.get, "help": help_text, "width": 190}
    bind_widget(session, key, st.selectbox, value, store_option, label, list(titles), **widget_options)
    return value


def _show_class_count_selector(session: Session) -> list[int]:
    """Show the multiselect for the number of classes per trial, and return the selected counts in ascending order."""
    n_classes = session.selection.working_set.dataset.n_classes
    options = list(range(2, n_classes + 1))
    requested_counts = session.view.parameters.get("draws.classes", "").split(",")
    selected_counts = [count for count in options if str(count) in requested_counts]
    if not selected_counts:
        selected_counts = [min(n_classes, _DEFAULT_CLASS_COUNT)]

    def store_counts(counts: list[int]) -> None:
        session.view.parameters["draws.classes"] = ",".join(map(str, counts))

    bind_widget(
        session,
        "draws.classes",
        st.multiselect,
        selected_counts,
        store_counts,
        "Classes in a draw",
        options,
        help="Each draw takes this many classes at random.",
        width=280,
    )
    return selected_counts


def _show_reference_selector(session: Session, comparison: Comparison) -> Comparison:
    """Show the selector of the reference method, and return a copy of `comparison` that is tested against it."""
    titles = {row["method"]: row["title"] for row in comparison.rows}
    reference = _show_option_selector(
        session,
        "draws.reference",
        "Test against",
        titles,
        default=next(iter(titles)),
        help_text="The table marks each score that differs significantly from this method's.",
    )
    comparison = replace(comparison)
    comparison.test_significance(titles[reference])
    return comparison


def _show_comparison(comparison: Comparison, filename_stem: str) -> None:
    """Show the accuracy plot, the score table and the download buttons.

    The x axis is the corruption amount at the largest class count or, without corruption, the class count.
    """
    corruption = comparison.rows[0]["damage"]
    max_class_count = max(row["n_classes"] for row in comparison.rows)
    if corruption:
        x_column = "amount"
        x_label = f"{CORRUPTION_KINDS[corruption].title}: amount, on {max_class_count} classes"
    else:
        x_column = "n_classes"
        x_label = "Classes in a draw"
    series: dict[str, list] = {}
    for row in comparison.rows:
        points = series.setdefault(row["title"], [])
        if row["accuracy"] is not None and (not corruption or row["n_classes"] == max_class_count):
            points.append((row[x_column], row["accuracy"], row["accuracy_sd"]))
    show_chart(plot_accuracy_with_error_bars(series, x_label), "spread", f"Accuracy against {x_label}")
    st.caption(escape_markdown(comparison.caption))
    table = comparison.build_table()
    rows = [dict(zip(table.header, (cell.text + cell.mark for cell in row), strict=True)) for row in table.rows]
    st.dataframe(rows, hide_index=True)
    with st.container(horizontal=True):
        for title, (suffix, output_name) in _EXPORTS.items():
            filename = f"{filename_stem}_{'comparison' if output_name == 'table' else output_name}{suffix}"
            encode = partial(comparison.to_bytes, suffix, output_name)
            st.download_button(title, encode, filename, on_click="ignore", icon=":material/download:")
    st.caption("  \n".join(["**Notes**", *map(escape_markdown, table.notes)]))
