"""Image strips of samples and titles of clusters, as input for the components."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fssc.dashboard.widgets.components import ImageStrip, Tile
from fssc.plotting.montages import compute_aspect_ratios, get_display_images
from fssc.result import Result
from fssc.viewer.component_data import format_sample_tooltip


def build_sample_strip(
    result: Result, indices: np.ndarray, captions: Sequence[str] = (), **strip_options: Any
) -> ImageStrip:
    """Build a strip of the images at `indices`, with their tooltips, cluster labels and misplaced flags."""
    misplaced = result.misplaced
    aspect_ratios = compute_aspect_ratios(result.dataset, indices)
    tiles = [
        Tile(
            hint=format_sample_tooltip(result.dataset, index),
            sample=int(index),
            wrong=misplaced is not None and bool(misplaced[index]),
            caption=caption,
            group=int(result.labels[index]),
            shape=aspect_ratio,
        )
        for index, caption, aspect_ratio in zip(indices, captions or [""] * len(indices), aspect_ratios, strict=True)
    ]
    return ImageStrip(get_display_images(result.dataset, indices), tiles, **strip_options)


def list_cluster_titles(result: Result) -> list[str]:
    return [name or f"Group {label}" for label, name in enumerate(result.names)]
