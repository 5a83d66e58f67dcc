"""The cached stages before the solver: the restored images, the feature matrix, its SVD, and its outliers."""

from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np

from fssc.datasets import Dataset
from fssc.pipeline.caching import DatasetCache, Stage
from fssc.pipeline.deduplication import compute_canonical_order
from fssc.pipeline.plan import PartitionSpec, SolverSpec
from fssc.pipeline.view_features import define_view_stage
from fssc.preprocessing import outliers
from fssc.preprocessing.features.extraction import (
    FeatureSpec,
    extract_features,
    reduce_and_normalize_rows,
)
from fssc.preprocessing.features.gradients import compute_gradient_features
from fssc.preprocessing.metric_learning import learn_metric
from fssc.preprocessing.restoration import PREPROCESSORS, RestoredImages, build_restored_dataset
from fssc.settings import CENTERED_FEATURE_NAMES
from fssc.utils.linalg import ThinSVD, compute_thin_svd, normalize_rows, rescale_by_power_of_two

# Centered features keep few principal components by default, which separates cluster centers but hides outliers.
_MIN_OUTLIER_DIMS = 320

# The principal components of the gradient features, and the whitening matrix that maps them into the learned metric.
type _MetricFactors = tuple[np.ndarray, np.ndarray]


def define_feature_stage(cache: DatasetCache, spec: FeatureSpec) -> Stage[np.ndarray]:
    """Define the stage that outputs the feature matrix, of shape (n_samples, n_dims).

    Image gradients and the learned metric are stages of their own, so that all values of `spec.dims` share them.
    """
    if spec.name == "learned":
        return _define_metric_stage(cache, spec).append_stage(partial(_apply_metric, spec), key=spec)
    use_threaded_blas = cache.should_use_threaded_blas
    if spec.name == "gradients":
        return _define_gradient_stage(cache, spec).append_stage(
            lambda gradients: reduce_and_normalize_rows(gradients, spec), spec, use_threaded_blas
        )
    return _define_dataset_stage(cache, spec).append_stage(
        partial(extract_features, spec=spec), spec, use_threaded_blas
    )


def define_restoration_stage(cache: DatasetCache, preprocessing: str) -> Stage[RestoredImages]:
    """Define the stage that applies the preprocessor named `preprocessing`. All features share it."""
    restore_images = PREPROCESSORS[preprocessing].restore_images
    return Stage(cache, ("restored images", preprocessing), lambda dataset: restore_images(dataset.images, None))


def define_svd_stage(features: Stage[np.ndarray]) -> Stage[ThinSVD]:
    return features.append_stage(compute_thin_svd, key=("svd", features.key))


def define_solver_input_stage(features: Stage[np.ndarray], spec: SolverSpec) -> Stage:
    """Define the stage that outputs what `spec.method.input_kind` names."""
    match spec.method.input_kind:
        case "svd":
            return define_svd_stage(features)
        case "features":
            return features
        case "views":
            return define_view_stage(features, spec.features)
        case "matrix":
            return Stage(features.cache, None, attrgetter("edge_weights"))


def _define_dataset_stage(cache: DatasetCache, spec: FeatureSpec) -> Stage[Dataset]:
    """Define the uncached stage that outputs the dataset after `spec.preprocessing`."""
    if spec.preprocessing is None:
        return Stage(cache, None, lambda dataset: dataset)
    build_dataset = partial(build_restored_dataset, cache.dataset, include_colors=spec.name == "pretrained")
    return define_restoration_stage(cache, spec.preprocessing).append_stage(build_dataset, key=None)


def _define_gradient_stage(cache: DatasetCache, spec: FeatureSpec) -> Stage[np.ndarray]:
    return _define_dataset_stage(cache, spec).append_stage(
        lambda dataset: compute_gradient_features(dataset.images), ("gradients", spec.preprocessing)
    )


def _define_metric_stage(cache: DatasetCache, spec: FeatureSpec) -> Stage[_MetricFactors]:
    training_pairs = spec.metric_training_pairs

    def compute_pair_gradients(images: np.ndarray) -> np.ndarray:
        if spec.preprocessing:
            model = define_restoration_stage(cache, spec.preprocessing).compute_output().value.model
            images = PREPROCESSORS[spec.preprocessing].restore_images(images, model).images
        return compute_gradient_features(images)

    def fit_metric(gradients: np.ndarray) -> _MetricFactors:
        pair_gradients = list(map(compute_pair_gradients, training_pairs.images)) if training_pairs else None
        metric = learn_metric(gradients, pair_gradients)
        return metric.project_onto_axes(gradients), metric.whitening_matrix

    return _define_gradient_stage(cache, spec).append_stage(
        fit_metric, ("metric", training_pairs, spec.preprocessing), cache.should_use_threaded_blas
    )


def _apply_metric(spec: FeatureSpec, factors: _MetricFactors) -> np.ndarray:
    components, whitening_matrix = factors
    return reduce_and_normalize_rows(normalize_rows(components @ whitening_matrix), spec)


def compute_outlier_features(cache: DatasetCache, spec: FeatureSpec) -> np.ndarray:
    """Return the float32 features on which outliers are scored."""
    if spec.name == "learned":
        # The learned metric contracts clusters, so their boundary samples would score as outliers.
        components, _ = _define_metric_stage(cache, spec).compute_output().value
        return normalize_rows(components[:, : spec.dims or None]).astype(np.float32)
    if spec.name in CENTERED_FEATURE_NAMES:
        spec = replace(spec, dims=max(spec.dims, _MIN_OUTLIER_DIMS))
    return rescale_by_power_of_two(define_feature_stage(cache, spec).compute_output().value).astype(np.float32)


def compute_outlier_scores(cache: DatasetCache, spec: FeatureSpec) -> np.ndarray:
    return cache.get_or_compute(
        ("outlier scores", spec),
        lambda: outliers.compute_outlier_scores(compute_outlier_features(cache, spec), compute_canonical_order(cache)),
    )


def select_outliers(cache: DatasetCache, spec: PartitionSpec) -> np.ndarray:
    """Return the indices of the `spec.n_outliers` samples with the highest outlier scores, at most n_samples - 1.

    The array is empty unless 0 < `spec.n_outliers` < `spec.n_clusters`.
    """
    if not 0 < spec.n_outliers < spec.n_clusters:
        return np.empty(0, dtype=int)
    ranking = np.argsort(-compute_outlier_scores(cache, spec.features), kind="stable")
    return ranking[: min(spec.n_outliers, len(ranking) - 1)]
