"""The panel of sliders and scores. Slider values are applied to the session when a slider is released."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import streamlit as st

from fssc.dashboard.state.session import DEFAULT_SAMPLE_KEY, INITIAL_SETTINGS, Session
from fssc.dashboard.streamlit_internals import Container
from fssc.dashboard.widgets import components
from fssc.errors import FsscError
from fssc.model_selection.selection import MIN_INFERRED_CLASS_ARI
from fssc.pipeline.parameters import get_method_from_settings
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import get_corruption_amount, resolve_settings
from fssc.result import Result
from fssc.samples.catalog import SAMPLE_DATASETS
from fssc.settings import Settings
from fssc.solvers.base import Method
from fssc.viewer.messages import SCORE_HELP, TRUE_LABELS_NOTICE, build_result_report
from fssc.viewer.sliders import MIN_CLUSTER_SLIDER_LENGTH, build_cluster_slider_spec, build_slider_specs

_COMPONENT_KEY = "sliders"
_CLUSTER_SLIDER_HELP = (
    "How many groups (clusters) to make. The curve shows how well each number fits, judged without the true labels, "
    "and ▲ marks the best estimates. They can miss the true number if classes look alike. You can also type a number."
)
_INITIAL_VIEW_SUMMARY = (
    "Ten real people under simulated side light: distance gets about half right, FSSC nearly all. "
    "Drag τ: groups and blocks form and dissolve."
)
_UNRELATED_CLASSES_HINT = (
    " The scores are against guessed classes, which these groups do not follow. "
    "If you are not sorting by those, click “Drop guessed classes” on Explore."
)


def apply_slider_move(session: Session) -> bool:
    """Apply the panel's review request, slider move and candidate to `session`, and return whether the move was new.

    The browser repeats its last event in every run, so events carry sequence numbers and are processed only once.
    """
    events = st.session_state.get(_COMPONENT_KEY) or {}
    if (events.get("check") or 0) > session.widgets.processed_review_count:
        session.widgets.processed_review_count = events["check"]
        session.view.is_reviewing = True
    move = events.get("move")
    if not move or move["number"] <= session.widgets.processed_move_count:
        return False
    session.widgets.processed_move_count = move["number"]
    shared = session.settings.shared
    if move["method"] == shared.method and move["dataset"] == session.selection.working_set.dataset_id:
        with suppress(FsscError):  # A reloaded plugin may have different ranges.
            method = get_method_from_settings(shared)
            names = (*get_slider_names(shared, method), "n_clusters")  # Compare always has the latter.
            values = {name: move["values"][name] for name in names if name in move["values"]}
            session.settings.apply_slider_values(values)
            if "candidate" in move:
                session.settings.apply_candidate(move["candidate"])
    return True


def get_slider_names(settings: Settings, method: Method) -> list[str]:
    """Return the names of the sliders in display order."""
    names = [parameter.key for parameter in method.slider_parameters]
    if settings.damage:
        names.append("amount")
    return [*names, "n_clusters"] if method.uses_n_clusters else names


def show_live_slider_panel(session: Session, plan: Plan, context_key: str, container: Container) -> None:
    """Show sliders whose scores and curves follow the frames of `context_key` during a drag."""
    _show_panel(session, plan, _build_sliders(session, plan), container, context=context_key)


def show_shared_slider_panel(session: Session, plan: Plan) -> None:
    """Show only the sliders that all methods share."""
    corruption_sliders = build_slider_specs(plan)[len(plan.method.slider_parameters) :]
    _show_panel(session, plan, [*corruption_sliders, _build_cluster_slider(session, plan)])


def show_static_slider_panel(session: Session, plan: Plan) -> Result:
    """Show sliders that update the page on release, and return the displayed result.

    If clustering raises `FsscError` or `MemoryError`, show the sliders without scores and re-raise.
    """
    sliders = _build_sliders(session, plan)
    try:
        result = session.compute_displayed_result().result
    except FsscError, MemoryError:
        _show_panel(session, plan, sliders)
        raise
    _show_panel(session, plan, sliders, report=build_session_report(session, result), counts=asdict(result.count_curve))
    return result


def _build_sliders(session: Session, plan: Plan) -> list[dict[str, Any]]:
    sliders = build_slider_specs(plan)
    return [*sliders, _build_cluster_slider(session, plan)] if plan.method.uses_n_clusters else sliders


def _build_cluster_slider(session: Session, plan: Plan) -> dict[str, Any]:
    return build_cluster_slider_spec(_update_cluster_slider_length(session, plan)) | {
        "help": _CLUSTER_SLIDER_HELP,
        "typedUpTo": session.selection.working_set.dataset.n_samples,
    }


def _update_cluster_slider_length(session: Session, plan: Plan) -> int:
    """Return the largest cluster count on the slider, which is at most `n_samples`.

    `session.view.max_slider_clusters` is increased only when `plan.n_clusters` reaches it, so that the scale does not
    change on every move.
    """
    if plan.n_clusters >= session.view.max_slider_clusters:
        choice = session.settings.automatic_choice
        alternative_counts = choice.alternative_cluster_counts if choice else ()
        session.view.max_slider_clusters = max(
            2 * plan.n_clusters, *(count + 1 for count in alternative_counts), MIN_CLUSTER_SLIDER_LENGTH
        )
    return min(session.view.max_slider_clusters, session.selection.working_set.dataset.n_samples)


def _show_panel(
    session: Session,
    plan: Plan,
    sliders: Sequence[dict[str, Any]],
    container: Container | None = None,
    **extra_data: Any,
) -> None:
    dataset = session.selection.working_set.dataset
    data = {
        "method": plan.method.name,
        "dataset": session.selection.working_set.dataset_id,
        "sliders": sliders,
        "values": [plan.adjustable_values[slider["name"]] for slider in sliders],
        "why": explain_settings(session),
        "candidates": build_candidate_rows(session, plan),
        "classCount": 0 if dataset.guessed_from else dataset.n_classes,
        "taken": session.widgets.processed_move_count,
        "checks": session.widgets.processed_review_count,
        "help": SCORE_HELP,
        "context": "",
        **extra_data,
    }
    with container or st.container(key="board"):
        components.show_component(
            "board", _COMPONENT_KEY, data, on_move_change=lambda: None, on_check_change=lambda: None
        )
    # If the previous run ended before it reached the panel, Streamlit exposes the panel's state only from here on.
    if apply_slider_move(session):
        st.rerun()


def build_session_report(session: Session, result: Result) -> dict[str, Any]:
    """Return the scores and summary of `result`.

    The summary discloses a preset that was tuned on the true labels, and inferred classes that the clusters contradict.
    """
    report = build_result_report(result, session.annotations.correction_count)
    selection = session.selection
    sample = SAMPLE_DATASETS.get(selection.key)
    is_initial_view = (
        selection.key == DEFAULT_SAMPLE_KEY
        and bool(selection.classes)
        and _matches_preset(session, result, INITIAL_SETTINGS)
    )
    if is_initial_view:
        report["line"] = _INITIAL_VIEW_SUMMARY
    if is_initial_view or (sample and _matches_preset(session, result, sample.settings)):
        report["line"] += " These settings were picked by looking at the true labels."
    has_inferred_classes = selection.user_data is not None and bool(result.dataset.guessed_from)
    if has_inferred_classes and result.scores and result.scores.ari < MIN_INFERRED_CLASS_ARI:
        report["line"] += _UNRELATED_CLASSES_HINT
    return report


def _matches_preset(session: Session, result: Result, preset: Settings) -> bool:
    """Return whether `result` uses `preset` on an unmodified sample dataset, without corrections."""
    selection = session.selection
    plan = result.plan
    defaults = {parameter.name: parameter.default for parameter in SAMPLE_DATASETS[selection.key].parameters}
    if (
        session.settings.automatic_choice
        or session.annotations.correction_count
        or selection.generator_parameters != defaults
        or selection.classes not in ((), selection.get_default_classes())
        or (plan.damage, plan.amount, plan.seed) != (preset.damage, get_corruption_amount(preset), preset.seed)
    ):
        return False
    # With the corruption fixed, `result.dataset` is the same for all frames, so `preset` is resolved only once.
    preset_plan = selection.working_set.view_cache.get_or_compute(
        ("preset plan", preset), lambda: resolve_settings(result.dataset, preset).initial_plan
    )
    return plan == preset_plan


def build_candidate_rows(session: Session, plan: Plan) -> list[dict[str, Any]]:
    """Return the rows of static/candidates.js for the last automatic selection, where `plan` is the displayed plan."""
    choice = session.settings.automatic_choice
    active_index = session.settings.find_active_candidate(plan)
    return [
        {
            "title": candidate.title,
            "score": f"{candidate.score:.2f}",
            "terms": ", ".join(f"{name} {value:.2f}" for name, value in candidate.terms.items()),
            "isSelected": candidate.is_selected,
            "isActive": index == active_index,
        }
        for index, candidate in enumerate(choice.candidates if choice else ())
    ]


def explain_settings(session: Session) -> list[str]:
    """Return the paragraphs that state how the settings were selected."""
    paragraphs = []
    if session.selection.working_set.dataset.labels is not None:
        paragraphs.append(TRUE_LABELS_NOTICE)
    choice = session.settings.automatic_choice
    if choice is None or not choice.reasons:
        return [*paragraphs, "Suggest, in the sidebar, chooses the settings for you without any labels."]
    if session.settings.is_automatic:
        paragraphs.append("The settings were chosen for you:")
    else:
        paragraphs.append("You have since changed this choice:")
    return [*paragraphs, *choice.reasons]
