"""Conversion of a Dataset to the solver's input: feature extraction, PCA and normalization."""

from dataclasses import dataclass, field, replace

import numpy as np

from fssc.datasets import Dataset
from fssc.preprocessing.features import FEATURE_EXTRACTORS
from fssc.preprocessing.features.pca import compute_principal_axes, project_onto_axes
from fssc.preprocessing.features.scene_smoothing import smooth_scene_pixels
from fssc.preprocessing.features.vectors import append_constant_feature, normalize_view_rows, normalize_view_variances
from fssc.settings import CENTERED_FEATURE_NAMES
from fssc.utils.linalg import normalize_rows
from fssc.utils.progress import report_progress
from fssc.utils.threads import make_row_slices

_ROWS_PER_BLOCK = 8192


@dataclass(frozen=True)
class MetricTrainingPairs:
    """Must-link pairs, as `images` of shape (2, n_pairs, height, width), compared by their `digest`.

    They are stored as images and not as indices, so they are valid for any subset of the data.
    """

    images: np.ndarray = field(compare=False, repr=False)
    digest: bytes


@dataclass(frozen=True)
class FeatureSpec:
    """The settings that determine the feature matrix.

    Attributes
    ----------
    name : str
        A key of `FEATURE_EXTRACTORS`.
    dims : int
        The number of principal components, or 0 for no PCA.
    unit_length : bool
        Whether to scale each row to unit norm.
    use_float32 : bool
        Whether to store the result in single precision.
    seed : int
        0 unless the extractor is randomized.
    merge_duplicates : bool
        Whether each group of duplicates is replaced by one representative.
    metric_training_pairs : MetricTrainingPairs or None
        Must-link pairs for the learned metric.
    preprocessing : str or None
        A key of `PREPROCESSORS`. `fssc.pipeline.features` applies it before `extract_features`.
    """

    name: str
    dims: int
    unit_length: bool
    use_float32: bool = False
    seed: int = 0
    merge_duplicates: bool = False
    metric_training_pairs: MetricTrainingPairs | None = None
    preprocessing: str | None = None


def apply_scene_denoising(dataset: Dataset) -> Dataset:
    """Return scene pixels spatially smoothed and without their `positions`, and any other dataset unchanged.

    Smoothing helps because adjacent pixels usually belong to the same class.
    """
    if dataset.positions is None:
        return dataset
    return replace(dataset, data=smooth_scene_pixels(dataset), positions=None, scene_shape=None, full_scene=None)


def extract_features(dataset: Dataset, spec: FeatureSpec) -> np.ndarray:
    """Extract the features named by `spec`, reduce them by PCA and normalize them.

    Parameters
    ----------
    dataset : Dataset
        The samples. Scene pixels are smoothed first, and multiple views are scaled to equal variance.
    spec : FeatureSpec
        The extractor and the reduction to apply.

    Returns
    -------
    ndarray of shape (n_samples, n_output_features)
        One row per sample.
    """
    dataset = apply_scene_denoising(dataset)
    view_widths = dataset.view_widths
    if view_widths:
        dataset = replace(dataset, data=normalize_view_rows(dataset.data, view_widths))
    rows = FEATURE_EXTRACTORS[spec.name].extract_features(dataset, spec.seed)
    if view_widths:
        rows = normalize_view_variances(rows, view_widths)
    return reduce_and_normalize_rows(rows, spec)


def reduce_and_normalize_rows(rows: np.ndarray, spec: FeatureSpec) -> np.ndarray:
    """Apply PCA, append a constant to centered features, and scale the rows to unit norm, as `spec` requests."""
    if spec.dims and spec.dims < rows.shape[1]:
        report_progress("Reducing by PCA")
        axes = compute_principal_axes(rows, spec.dims)
        if axes.size:  # Identical samples have no principal axes.
            rows = project_onto_axes(rows, axes)
    if spec.name in CENTERED_FEATURE_NAMES:
        rows = append_constant_feature(np.asarray(rows, dtype=float))
    # The approximate search does not need float64, and float32 halves the memory of large data.
    features = np.empty(rows.shape, dtype=np.float32 if spec.use_float32 else float)
    # Dividing by the largest magnitude first prevents overflow and underflow in the norms.
    max_magnitude = max(float(rows.max()), -float(rows.min())) or 1
    for block in make_row_slices(len(rows), _ROWS_PER_BLOCK):
        block_rows = np.asarray(rows[block], dtype=float)
        features[block] = normalize_rows(block_rows / max_magnitude) if spec.unit_length else block_rows
    return features
