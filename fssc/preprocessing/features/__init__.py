"""The registry of feature extractors, by the value of the `features` setting."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fssc.datasets import KIND_TRAITS, Dataset, DatasetKind
from fssc.preprocessing.features.gradients import compute_gradient_features
from fssc.preprocessing.features.preferences import compute_preference_features
from fssc.preprocessing.features.tables import compute_table_features, is_mixed_table
from fssc.preprocessing.features.trajectories import compute_trajectory_features
from fssc.preprocessing.features.vectors import center_features, standardize_features
from fssc.preprocessing.pretrained import compute_pretrained_features, list_image_sources


@dataclass(frozen=True)
class FeatureExtractor:
    """One value of the `features` setting. `KindTraits.features` lists the values that apply to each kind of dataset.

    Attributes
    ----------
    summary : str
        The help text that the dashboard shows.
    extract_features : callable
        Takes the dataset and a seed, and returns one row per sample.
    """

    summary: str
    extract_features: Callable[[Dataset, int], np.ndarray]


def _extract_raw_features(dataset: Dataset, _seed: int) -> np.ndarray:
    return compute_trajectory_features(dataset.tracks) if dataset.kind == "trajectories" else dataset.data


def _extract_centered_pretrained_features(dataset: Dataset, _seed: int) -> np.ndarray:
    """Subtract the mean embedding, which is large and uninformative, unless all embeddings are equal."""
    rows = compute_pretrained_features(list_image_sources(dataset))
    return rows - rows.mean(axis=0) if np.ptp(rows, axis=0).any() else rows


FEATURE_EXTRACTORS = {
    "pixels": FeatureExtractor("The values as read, as in the paper.", _extract_raw_features),
    "gradients": FeatureExtractor(
        "Which way the edges run, which lighting changes less. Hard shadows mislead them.",
        lambda dataset, _: compute_gradient_features(dataset.images),
    ),
    "learned": FeatureExtractor(
        "Gradients, with less weight on what varies within small groups of like pictures, such as light and pose.",
        lambda dataset, _: compute_gradient_features(dataset.images),
    ),
    "pretrained": FeatureExtractor(
        "What a picture shows, as a pretrained network sees it. For photographs of things and places; it cannot tell "
        "people apart. The first use downloads 88 MB, and no picture is sent.",
        _extract_centered_pretrained_features,
    ),
    "preferences": FeatureExtractor(
        "Which of many guessed motions fit a track best. They suit real footage, with its gaps and perspective.",
        compute_preference_features,
    ),
    "centred": FeatureExtractor("Measured from the mean, for groups that lie round centres.", center_features),
    "standardised": FeatureExtractor("Centred, with every column on one scale, for mixed units.", standardize_features),
    "table": FeatureExtractor(
        "Standardised, with the columns of categories, and without years, dates and row numbers.",
        compute_table_features,
    ),
}


def list_supported_features(dataset: Dataset) -> tuple[str, ...]:
    return dataset.traits.features


def list_selectable_features(dataset: Dataset) -> tuple[str, ...]:
    """List the supported features, omitting "table" where it is equivalent to "standardised"."""
    return tuple(name for name in list_supported_features(dataset) if name != "table" or is_mixed_table(dataset))


def get_features_title(name: str, kind: DatasetKind) -> str:
    """Return the display name of the features `name` for a dataset of this `kind`."""
    if name == "pixels":
        return KIND_TRAITS[kind].raw_features_title
    return name.capitalize()
