"""Serves the high-resolution image of the hovered thumbnail to viewer/static/corrections/loupe.js."""

from typing import Any

import streamlit as st

from fssc.dashboard.state.selection import WorkingSet
from fssc.dashboard.widgets import components
from fssc.datasets import Dataset
from fssc.plotting.thumbnails import render_thumbnail_url

_COMPONENT_KEY = "loupe"
_IMAGE_SIDE_PIXELS = 520


@st.fragment
def show_magnifier(working_set: WorkingSet, dataset: Dataset) -> None:
    """Mount the magnifier component, with the last requested image if the request names a sample of `working_set`."""
    data: dict[str, Any] = {"dataset": working_set.dataset_id, "hasFiles": bool(dataset.original_files)}
    request = (st.session_state.get(_COMPONENT_KEY) or {}).get("wanted")
    if isinstance(request, dict) and request.get("dataset") == working_set.dataset_id:
        sample_index = request.get("sample")
        if type(sample_index) is int and 0 <= sample_index < dataset.n_samples:
            image_url = working_set.stages.get_or_compute(
                ("magnifier", dataset.digest, sample_index),
                lambda: render_thumbnail_url(dataset, sample_index, _IMAGE_SIDE_PIXELS),
            )
            data["sharp"] = {"dataset": working_set.dataset_id, "sample": sample_index, "picture": image_url}
    components.show_component("loupe", _COMPONENT_KEY, data, on_wanted_change=lambda: None)
