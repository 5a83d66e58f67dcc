"""Features for plain vectors, whose clusters usually lie around centroids and not on linear subspaces."""

import numpy as np

from fssc.datasets import Dataset
from fssc.utils.linalg import normalize_rows

# With fewer features than this, normalizing a sample to unit norm discards much of its information.
LOW_DIMENSION_THRESHOLD = 10


def center_features(dataset: Dataset, _seed: int = 0) -> np.ndarray:
    return dataset.data - dataset.data.mean(axis=0, dtype=float)


def standardize_features(dataset: Dataset, _seed: int = 0) -> np.ndarray:
    """Scale each column to mean 0 and standard deviation 1. Constant columns become 0."""
    rows = center_features(dataset)
    is_varying = np.ptp(dataset.data.astype(float, copy=False), axis=0) > 0
    rows /= np.where(is_varying, np.abs(rows).max(axis=0), 1)
    rows /= np.where(is_varying, rows.std(axis=0), np.inf)
    return rows


def append_constant_feature(rows: np.ndarray) -> np.ndarray:
    """Scale `rows` to a maximum magnitude of 1, and append a constant column equal to the resulting RMS row norm."""
    rows = rows / (np.abs(rows).max() or 1)
    rms_norm = np.sqrt(np.einsum("ij,ij->", rows, rows) / len(rows))
    return np.c_[rows, np.full(len(rows), rms_norm or 1)]


def normalize_view_rows(rows: np.ndarray, view_widths: tuple[int, ...]) -> np.ndarray:
    """Scale each sample to unit norm within each view of at least `LOW_DIMENSION_THRESHOLD` columns."""
    views = _split_views(rows, view_widths)
    return np.hstack([view if view.shape[1] < LOW_DIMENSION_THRESHOLD else normalize_rows(view) for view in views])


def normalize_view_variances(rows: np.ndarray, view_widths: tuple[int, ...]) -> np.ndarray:
    """Scale each view to a total variance of 1."""
    return np.hstack([view / (np.sqrt(view.var(axis=0).sum()) or 1) for view in _split_views(rows, view_widths)])


def _split_views(rows: np.ndarray, view_widths: tuple[int, ...]) -> list[np.ndarray]:
    return np.split(rows.astype(float), np.cumsum(view_widths)[:-1], axis=1)
