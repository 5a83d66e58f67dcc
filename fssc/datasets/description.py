"""Format the one-line description of a dataset.

`Dataset.describe` imports this module, so the dataset is typed `Any` to avoid an import cycle.
"""

from typing import Any

import numpy as np


def describe_dataset(dataset: Any) -> str:
    """Return the number and type of the samples, the class count, the source and the corruption, if any."""
    parts = [f"{dataset.n_samples:,} {_SAMPLE_DESCRIBERS[dataset.kind](dataset)}", _describe_classes(dataset)]
    if dataset.source:
        parts.append(f"from {dataset.source}")
    if dataset.corruption:
        parts.append(f"damaged ({dataset.corruption.kind} {dataset.corruption.amount:g})")
    return ", ".join(parts)


def _describe_classes(dataset: Any) -> str:
    count = f"{dataset.n_classes:,}" if dataset.n_classes else "no"
    noun = {0: "labels", 1: "class"}.get(dataset.n_classes, "classes")
    return f"{count} guessed {noun}" if dataset.guessed_from else f"{count} {noun}"


def _describe_images(dataset: Any) -> str:
    height, width = dataset.image_shape
    return f"images of {height}×{width}"


def _describe_trajectories(dataset: Any) -> str:
    description = f"tracks over {dataset.n_features // 2} frames"
    incomplete_count = int(np.isnan(dataset.data).any(axis=1).sum())
    return f"{description} ({incomplete_count:,} with gaps)" if incomplete_count else description


def _describe_vectors(dataset: Any) -> str:
    if dataset.scene_shape:
        height, width = dataset.scene_shape
        return f"pixels of {dataset.n_features:,} bands in a scene of {height}×{width}"
    if dataset.polylines:
        return "paths" if dataset.polylines.aspect_ratio else f"series, brought to {dataset.n_features:,} values"
    if dataset.table and not dataset.table.has_numeric_features:
        return f"rows of {len(dataset.table.categorical_columns):,} columns of categories"
    description = f"vectors of {dataset.n_features:,} features"
    if dataset.view_widths:
        description += f" in {len(dataset.view_widths)} views"
    if dataset.view_mask is not None:
        description += f" ({(~dataset.view_mask.all(axis=1)).sum():,} with an absent view)"
    if dataset.has_pictures:
        description += " with pictures"
    return description


def _describe_affinity(dataset: Any) -> str:
    description = "samples linked by a given matrix"
    return f"{description}, with pictures" if dataset.has_pictures else description


_SAMPLE_DESCRIBERS = {
    "images": _describe_images,
    "trajectories": _describe_trajectories,
    "vectors": _describe_vectors,
    "affinity": _describe_affinity,
}
