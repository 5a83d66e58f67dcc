"""One-line summaries of the selected dataset and of a result's scores."""

import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.result import Result
from fssc.samples.names import find_dataset_spec
from fssc.viewer.messages import compute_display_scores, describe_corruption_kind, format_percent


def show_dataset_heading(session: Session, purpose: str = "", uses_corruption: bool = True) -> None:
    """Show the dataset's name and size, with a badge if `uses_corruption` and the sidebar corrupts it."""
    dataset = session.selection.working_set.dataset
    heading = f"**{escape_markdown(dataset.name)}**: {escape_markdown(dataset.describe())}. "
    if uses_corruption and (corruption_kind := session.settings.shared.damage):
        heading += f":orange-badge[damaged by {describe_corruption_kind(corruption_kind)}] "
    sample_spec = find_dataset_spec(session.selection.key)
    st.markdown(heading + purpose, help=sample_spec.description if sample_spec else None)


def format_score_summary(result: Result) -> str:
    """Format accuracy and NMI, or the stability if there are no true labels."""
    scores = list(compute_display_scores(result).items())[:2]
    return ", ".join(f"{name} {format_percent(score)}" for name, score in scores)
