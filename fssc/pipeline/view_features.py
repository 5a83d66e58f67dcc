"""The cached stage that extracts the features of each view separately, for methods that take views."""

from dataclasses import replace
from functools import partial

import numpy as np

from fssc.datasets import Dataset
from fssc.datasets.views import split_views
from fssc.pipeline.caching import Stage
from fssc.preprocessing.features.extraction import FeatureSpec, extract_features
from fssc.preprocessing.features.vectors import LOW_DIMENSION_THRESHOLD
from fssc.solvers.base import MultiViewFeatures


def define_view_stage(features: Stage[np.ndarray], spec: FeatureSpec) -> Stage[MultiViewFeatures]:
    """Define the stage after `features` that adds the views. Single-view data has `features` as its only view."""
    dataset = features.cache.dataset
    key = ("views", spec) if dataset.view_widths else None
    return features.append_stage(partial(_extract_view_features, dataset, spec), key)


def _extract_view_features(dataset: Dataset, spec: FeatureSpec, features: np.ndarray) -> MultiViewFeatures:
    views = [features]
    if dataset.view_widths:
        views = [_extract_single_view(view, spec) for view in split_views(dataset.data, dataset.view_widths)]
    view_mask = np.ones((dataset.n_samples, len(views)), dtype=bool) if dataset.view_mask is None else dataset.view_mask
    return MultiViewFeatures(features, views, view_mask)


def _extract_single_view(view: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """Extract the features of `view` as if it were a separate dataset.

    In a view of fewer than 10 features the row norms are informative, so they are only scaled to an RMS of 1.
    """
    if not spec.unit_length or view.shape[1] >= LOW_DIMENSION_THRESHOLD:
        return extract_features(Dataset(view), spec)
    rows = extract_features(Dataset(view), replace(spec, unit_length=False))
    return rows / (np.linalg.norm(rows) / np.sqrt(len(rows)) or 1)
