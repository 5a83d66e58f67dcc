"""The notice shown when pretrained features were skipped because they are slow or unavailable."""

import streamlit as st

from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets.escaping import escape_message
from fssc.dashboard.widgets.progress import format_approximate_duration


def show_pretrained_notice(session: Session) -> None:
    """Warn if the network is unavailable, or offer to run it if it was skipped for its estimated inference time."""
    budget = session.settings.inference_budget
    if budget.unavailable_reason:
        reason = escape_message(budget.unavailable_reason)
        st.warning(f"These groups may be poor, because photographs need pretrained features. {reason}")
    cost = budget.skipped_inference_cost
    if cost is None or session.settings.shared.features == "pretrained":
        return
    cost_description = format_approximate_duration(cost.estimated_seconds)
    if cost.download_bytes > 0:
        cost_description += f", with one download of {cost.download_bytes / 1e6:.0f} MB"
    with st.container(horizontal=True, vertical_alignment="center", key="offer"):
        st.markdown(
            "These groups are a quick first try. A trained network can sort photographs by what they show. "
            f"It takes {cost_description}, and sends no picture anywhere."
        )
        placeholder = st.empty()
    # Inference runs in the script and not in a callback, so that any other interaction cancels it.
    if placeholder.button("Use the network", type="primary"):
        placeholder.button("Stop", help="The pictures that are done by then need not be done again.")
        session.settings.select_plan_without_timeout()
        st.rerun()
