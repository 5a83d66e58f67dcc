"""Label maps of a scene, which is a dataset whose samples are the pixels of one image."""

import colorsys

import numpy as np
from PIL import Image, ImageColor

from fssc.datasets import UNLABELED, Dataset
from fssc.plotting.palette import CLUSTER_COLORS

# The inverse golden ratio spreads any number of consecutive hues evenly.
_HUE_STEP = 0.618034
_LIGHTNESS_CYCLE = (0.3, 0.75, 0.5)


def build_label_map(dataset: Dataset, labels: np.ndarray) -> np.ndarray:
    """Return an int32 array of `dataset.scene_shape` with each sample's label, and -1 where there is no sample."""
    assert dataset.scene_shape is not None and dataset.positions is not None
    label_map = np.full(dataset.scene_shape, UNLABELED, np.int32)
    label_map[tuple(dataset.positions.T)] = labels
    return label_map


def generate_label_colors(n_labels: int) -> np.ndarray:
    """Return distinct uint8 RGB colors of shape (n_labels, 3): `CLUSTER_COLORS`, followed by generated hues."""
    extra_colors = [
        np.multiply(colorsys.hls_to_rgb(index * _HUE_STEP % 1, _LIGHTNESS_CYCLE[index % 3], 0.7), 255)
        for index in range(n_labels - len(CLUSTER_COLORS))
    ]
    return np.array([*map(ImageColor.getrgb, CLUSTER_COLORS), *extra_colors], np.uint8)[:n_labels]


def render_label_map(dataset: Dataset, labels: np.ndarray) -> Image.Image:
    """Render the label map as an RGBA image that is transparent where there is no sample or the label is -1."""
    opaque_colors = np.insert(generate_label_colors(max(int(labels.max()) + 1, 1)), 3, 255, axis=1)
    color_table = np.vstack([opaque_colors, np.zeros(4, np.uint8)])
    return Image.fromarray(color_table[build_label_map(dataset, labels)])
