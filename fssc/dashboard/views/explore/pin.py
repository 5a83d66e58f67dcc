"""Side-by-side comparison of a pinned result and the current result."""

from collections.abc import Callable

import numpy as np
import streamlit as st

from fssc.dashboard.state.result_history import ResultHistory, align_cluster_labels
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.controls import show_pagination
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.dashboard.widgets.heatmap import show_heatmap
from fssc.dashboard.widgets.samples import build_sample_strip, list_cluster_titles
from fssc.dashboard.widgets.summary import format_score_summary
from fssc.datasets.corruption import CORRUPTION_KINDS
from fssc.pipeline.plan import describe_method_and_parameters
from fssc.plotting.result_matrix import compute_sample_order
from fssc.preprocessing.features import get_features_title
from fssc.result import Result
from fssc.viewer.component_data import build_player_data, build_track_panel
from fssc.viewer.frames import select_displayed_indices

_IMAGES_PER_PAGE = 60
_MAX_TABLE_ROWS = 1000
# The label of each field of `Plan` that is listed if the two results differ in it.
_SETTING_LABELS = {
    "n_clusters": "groups",
    "graph": "graph",
    "preprocessing": "preprocessing",
    "features": "features",
    "cut": "cut",
    "search": "search",
    "dims": "PCA size",
    "unit_length": "unit length",
    "affine": "affine",
    "join_copies": "join copies",
    "strays": "outliers",
    "seed": "seed",
    "damage": "damage",
    "amount": "amount",
}


def show_pin_button(history: ResultHistory, result: Result) -> None:
    """Show the button that pins `result`, or unpins the pinned result."""
    is_pinned = history.pinned_result is not None

    def toggle_pin() -> None:
        history.pinned_result = None if is_pinned else result

    help_text = "Keep this result beside the next ones, and see which samples change group."
    st.button(
        "Unpin" if is_pinned else "Pin", on_click=toggle_pin, icon=":material/push_pin:", help=help_text, key="pin"
    )


def show_pinned_comparison(
    pinned: Result, current: Result, order_by: str, show_coefficients: bool, on_select: Callable[[int], None]
) -> None:
    """Show the matrices of both results, and the samples whose cluster differs after aligning the labels.

    Parameters
    ----------
    pinned, current : Result
    order_by : str
        The sample order of both matrices, which `compute_sample_order` computes from `current`.
    show_coefficients : bool
        Whether to show the coefficient matrices instead of the affinity matrices.
    on_select : callable
        Receives the index of the sample whose image is clicked.
    """
    pinned = align_cluster_labels(pinned, current.labels).result
    results = {"Pinned": pinned, "Current": current}
    changed_indices = np.flatnonzero(pinned.labels != current.labels)
    differing_settings = [name for name in _SETTING_LABELS if getattr(pinned.plan, name) != getattr(current.plan, name)]
    sample_order = compute_sample_order(current, order_by)
    for column, (title, result) in zip(st.columns(2), results.items(), strict=True):
        with column:
            description = escape_markdown(_describe_settings(result, differing_settings))
            st.markdown(f"**{title}**: {description}  \n{format_score_summary(result)}")
            show_heatmap(f"pin-{title}", result, order_by, show_coefficients, 380, sample_order)
    st.markdown(f"**{len(changed_indices):,} of {len(current.labels):,} samples changed group**")
    if not len(changed_indices):
        return
    dataset = current.dataset
    if dataset.has_pictures:
        indices = changed_indices[show_pagination(len(changed_indices), _IMAGES_PER_PAGE, "changed")]
        captions = [f"{pinned.labels[index]}→{current.labels[index]}" for index in indices]
        strip = build_sample_strip(current, indices, captions)
        components.show_image_strips("changed", [strip], 56, on_select=on_select)
    elif dataset.kind == "trajectories":
        indices = changed_indices[select_displayed_indices(dataset.take(changed_indices))]
        panels = [
            build_track_panel(title, result.labels[indices], list_cluster_titles(result))
            for title, result in results.items()
        ]
        components.show_track_player("changed", build_player_data(dataset, indices), panels, 300)
    else:
        indices = changed_indices[:_MAX_TABLE_ROWS]
        columns = {
            "Sample": [dataset.get_sample_name(index) for index in indices],
            "Pinned group": pinned.labels[indices],
            "Current group": current.labels[indices],
        }
        st.dataframe(columns, hide_index=True, height=min(250, 38 + 35 * len(indices)))


def _describe_settings(result: Result, setting_names: list[str]) -> str:
    """Return one line with the method, its parameters, and the values of `setting_names`."""
    descriptions = [describe_method_and_parameters(result.plan)]
    for name in setting_names:
        if name != "amount" or result.plan.damage:
            descriptions.append(f"{_SETTING_LABELS[name]}: {_format_setting_value(result, name)}")
    return "; ".join(descriptions)


def _format_setting_value(result: Result, name: str) -> str:
    """Format the field `name` of `result.plan` with the title that the sidebar uses for its value."""
    value = getattr(result.plan, name)
    if value is None:
        return "none"
    if isinstance(value, bool):
        return "on" if value else "off"
    if name == "damage":
        return CORRUPTION_KINDS[value].title.lower()
    if name == "features":
        return get_features_title(value, result.dataset.kind).lower()
    return str(value)
