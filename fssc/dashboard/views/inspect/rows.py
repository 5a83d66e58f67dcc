"""Inspect views for tabular datasets: the values of one row, and the column profile of each cluster."""

from typing import Any

import numpy as np
import streamlit as st

from fssc.dashboard.widgets.components import show_component
from fssc.dashboard.widgets.controls import show_pagination
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.datasets import Dataset
from fssc.diagnostics.profiles import ClusterProfiles, compute_cluster_profiles
from fssc.result import Result
from fssc.viewer.frames import build_profile_data

_MAX_ROW_COLUMNS = 120
_MAX_CELL_LENGTH = 200
_MAX_PROFILE_COLUMNS = 12
_CLUSTERS_PER_PAGE = 10


def _compute_profiles(result: Result) -> ClusterProfiles:
    return compute_cluster_profiles(result.dataset, result.labels, result.plan.features)


def _format_row(dataset: Dataset, sample_index: int) -> dict[str, str]:
    """Return the sample's cell texts by column name, limited by `_MAX_ROW_COLUMNS` and `_MAX_CELL_LENGTH`.

    The texts come from `dataset.table`, or from the feature values if there is no table or the data is corrupted.
    """
    if dataset.table is None or dataset.corruption:
        values = (f"{value:.4g}" for value in dataset.data[sample_index])
        cells = dict(zip(dataset.feature_names, values, strict=False))
    else:
        cells = dataset.table.format_row(dataset.table.sample_keys[sample_index])
    return {name: cells[name][:_MAX_CELL_LENGTH] for name in list(cells)[:_MAX_ROW_COLUMNS]}


def show_row_values(result: Result, sample_index: int) -> None:
    """Show the sample's values next to the typical values inside and outside its cluster."""
    row = _format_row(result.dataset, sample_index)
    profiles = _compute_profiles(result)
    label = int(result.labels[sample_index])
    values_by_column = {
        name: profiles.format_typical_values(label, column_index)
        for column_index, name in enumerate(profiles.column_names)
    }
    typical_values = [values_by_column.get(name, ("", "")) for name in row]
    columns = {
        "Column": list(row),
        "This row": list(row.values()),
        f"Usual in group {label}": [inside for inside, _ in typical_values],
        "In the rest": [outside for _, outside in typical_values],
    }
    st.dataframe(columns, hide_index=True)


def append_source_columns(columns: dict[str, Any], dataset: Dataset, indices: np.ndarray) -> dict[str, Any]:
    """Return `columns` followed by the dataset's columns for the samples at `indices`, omitting duplicate names."""
    rows = [_format_row(dataset, index) for index in indices]
    return columns | {name: [row[name] for row in rows] for name in rows[0] if name not in columns}


def show_cluster_profiles(result: Result) -> None:
    """Show a text summary and a bar chart of the columns that distinguish each cluster."""
    profiles = _compute_profiles(result)
    all_labels = np.unique(result.labels).tolist()
    st.subheader("What sets each group apart", anchor=False)
    labels = all_labels[show_pagination(len(all_labels), _CLUSTERS_PER_PAGE, "profiles")]
    for label in labels:
        name_suffix = f" ({escape_markdown(result.names[label])})" if result.names[label] else ""
        summary = escape_markdown(profiles.describe_cluster(label))
        st.markdown(f"**Group {label}**{name_suffix}, {profiles.cluster_sizes[label]:,} rows: {summary}")
    st.caption("Each group's mean, or its typical category. Its bar points up if above the rest, and down if below.")
    frame = {
        "profiles": build_profile_data(profiles, labels, _MAX_PROFILE_COLUMNS, include_values=True),
        "sizes": profiles.cluster_sizes.tolist(),
        "groupNames": result.names,
    }
    show_component("profiles", "profiles", {"frame": frame})
