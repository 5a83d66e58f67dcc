"""Images beside their restored versions and outlier masks, for a result that has `preprocessing`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import streamlit as st

from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.components import ImageStrip
from fssc.dashboard.widgets.samples import build_sample_strip
from fssc.plotting.montages import scale_images_to_uint8
from fssc.preprocessing.restoration import PREPROCESSORS, RestoredImages
from fssc.result import Result

_N_EXAMPLES = 12
_EXAMPLE_HEIGHT = 72


def render_restoration(result: Result, indices: np.ndarray) -> dict[str, np.ndarray]:
    """Return the uint8 restored images at `indices` and any outlier masks, by title. Empty without preprocessing."""
    restored = result.restored
    if restored is None or result.plan.preprocessing is None:
        return {}
    title = PREPROCESSORS[result.plan.preprocessing].participle.capitalize()
    images = {title: scale_images_to_uint8(result.dataset, restored.images[indices])}
    if restored.outlier_mask is not None:
        images["Outlier mask"] = restored.outlier_mask[indices] * np.uint8(255)
    return images


def describe_restoration(restored: RestoredImages, sample_index: int) -> str:
    """Return a sentence that quantifies how one image was changed."""
    if restored.transforms is None:
        assert restored.outlier_mask is not None
        return f"{restored.outlier_mask[sample_index].mean():.0%} of its pixels were outliers, and were replaced."
    dy, dx, angle, log_scale = restored.transforms[sample_index]
    return (
        f"It was moved {abs(dx):.0%} {'left' if dx > 0 else 'right'} and {abs(dy):.0%} {'up' if dy > 0 else 'down'}, "
        f"rotated {abs(math.degrees(angle)):.0f}° {'anticlockwise' if angle > 0 else 'clockwise'}, "
        f"and scaled to {math.exp(-log_scale):.0%}."
    )


def show_restoration_examples(result: Result, on_select: Callable[[int], None]) -> None:
    """Show evenly spaced samples above their restored versions. Show nothing if `result` has no preprocessing."""
    restored = result.restored
    if restored is None:
        return
    n_samples = result.dataset.n_samples
    indices = np.linspace(0, n_samples - 1, min(_N_EXAMPLES, n_samples)).astype(int)
    input_strip = build_sample_strip(result, indices, title="Input")
    tiles = [
        replace(tile, hint=describe_restoration(restored, index), wrong=False)
        for tile, index in zip(input_strip.tiles, indices, strict=True)
    ]
    strips = [ImageStrip(images, tiles, title) for title, images in render_restoration(result, indices).items()]
    st.subheader("Before and after preprocessing", anchor=False)
    st.caption("The groups are found from the second row. Click a picture to inspect it.")
    components.show_image_strips(
        "restoration", [input_strip, *strips], _EXAMPLE_HEIGHT, wrap=False, on_select=on_select
    )
