"""Resolution of `Settings` for a dataset: the only place where defaults are applied and the two are checked."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fssc.annotations import SamplePairs
from fssc.datasets import Dataset
from fssc.datasets.corruption import validate_corruption
from fssc.errors import FsscError
from fssc.graph.approximate_search import APPROXIMATE_SEARCH_THRESHOLD
from fssc.partitioning import list_supported_partitioners
from fssc.pipeline.parameters import get_method_from_settings, get_parameter_values
from fssc.pipeline.plan import Plan
from fssc.preprocessing.features import list_supported_features
from fssc.preprocessing.features.extraction import MetricTrainingPairs
from fssc.preprocessing.features.preferences import should_use_preference_features
from fssc.preprocessing.features.vectors import LOW_DIMENSION_THRESHOLD
from fssc.settings import (
    AUTO,
    CENTERED_FEATURE_NAMES,
    DEFAULT_CUT,
    DEFAULT_FEATURES,
    DEFAULT_GRAPH,
    DEFAULT_METHOD,
    SAMPLE_SPECIFIC_FIELDS,
    FrozenParams,
    Settings,
    build_parameter_arguments,
    override_settings,
)
from fssc.solvers.base import Method
from fssc.solvers.precomputed import PRECOMPUTED_METHOD, choose_default_k
from fssc.utils.cache import hash_array

_MIN_DIMS = 5
_MIN_IMAGE_DIMS, _MAX_IMAGE_DIMS = 30, 160
_MIN_CENTERED_DIMS = 8
_MAX_PRETRAINED_DIMS = 128
# Vectors are reduced to _LARGE_VECTOR_DIMS only if both n_samples and n_features exceed the threshold.
_LARGE_VECTOR_THRESHOLD, _LARGE_VECTOR_DIMS = 2000, 320
_ASSUMED_CLUSTER_COUNT = 15
_DEFAULT_CORRUPTION_AMOUNT = 0.5
_MIN_METRIC_TRAINING_PAIRS, _MAX_METRIC_TRAINING_PAIRS = 25, 2000
# A value for one of these is taken to refer to the coordinates of trajectories, so preferences are not the default.
_COORDINATE_SETTINGS = ("features", "cut", "tau", "k", "dims", "unit_length")


@dataclass(frozen=True)
class ClusteringRequest:
    """Settings resolved for one dataset, up to the values that automatic selection must supply.

    Attributes
    ----------
    initial_plan : Plan
        The plan to run if `auto_keys` is empty. Otherwise those keys hold placeholders: their defaults, and n_samples
        for `n_clusters`.
    auto_keys : frozenset of str
        The settings and parameters that are left to automatic selection.
    explicit_settings : Settings
        The user's settings, and the defaults that do not depend on an automatic choice.
    can_use_inferred_class_count : bool
        Whether the number of inferred classes may become `n_clusters` if the clusters agree with those classes.
    """

    initial_plan: Plan
    auto_keys: frozenset[str]
    explicit_settings: Settings
    can_use_inferred_class_count: bool = field(default=False, compare=False)

    @property
    def n_clusters(self) -> int | None:
        return None if "n_clusters" in self.auto_keys else self.initial_plan.n_clusters

    def with_fixed_values(self, dataset: Dataset, **values: Any) -> ClusteringRequest:
        """Return this request with the settings in `values` fixed, and the defaults that depend on them updated."""
        return resolve_settings(dataset, override_settings(self.explicit_settings, values))


def resolve_settings(dataset: Dataset, settings: Settings) -> ClusteringRequest:
    """Apply the defaults for `dataset` to `settings`, and validate the result against `dataset`.

    Parameters
    ----------
    dataset : Dataset
    settings : Settings
        Constraints, edits and names are ignored.

    Returns
    -------
    ClusteringRequest

    Raises
    ------
    FsscError
        If the dataset does not support a setting.
    """
    settings = settings.with_default_method(DEFAULT_METHOD)
    method = resolve_method(dataset, settings)
    is_automatic = settings.method == AUTO
    parameters = get_parameter_values(settings, method)
    if is_automatic and not dataset.traits.is_precomputed:  # A given graph keeps the edges of its default k.
        parameters = {key: AUTO if value is None else value for key, value in parameters.items()}
    has_inferred_class_count = is_automatic and bool(dataset.guessed_from) and settings.n_clusters is None

    defaults = {
        "n_clusters": AUTO if has_inferred_class_count or not dataset.n_classes else dataset.n_classes,
        "affine": dataset.traits.has_affine_subspaces,
        **_get_pipeline_defaults(dataset, settings, method),
    }
    explicit = replace(
        settings,
        search=_resolve_search(dataset, settings, method),
        **{name: value for name, value in defaults.items() if getattr(settings, name) is None},
        **build_parameter_arguments(settings.method, parameters),
        **dict.fromkeys(SAMPLE_SPECIFIC_FIELDS if settings.has_annotations else ()),
    )
    _validate_against_dataset(dataset, explicit, method)

    plan, auto_parameter_keys = _build_initial_plan(dataset, explicit, method, parameters)
    auto_keys = [name for name in ("method", "n_clusters", "features", "cut") if getattr(explicit, name) == AUTO]
    if is_automatic and settings.join_copies is None:
        auto_keys.append("join_copies")
    if is_automatic and settings.preprocessing is None and dataset.traits.preprocessors:
        auto_keys.append("preprocessing")
    return ClusteringRequest(plan, frozenset(auto_keys + auto_parameter_keys), explicit, has_inferred_class_count)


def _build_initial_plan(
    dataset: Dataset, settings: Settings, method: Method, parameters: dict[str, Any]
) -> tuple[Plan, list[str]]:
    """Return the plan with placeholders for all "auto" values, and the keys of the parameters that are "auto"."""
    n_clusters = settings.n_clusters if isinstance(settings.n_clusters, int) else None
    features = settings.features if settings.features and settings.features != AUTO else DEFAULT_FEATURES
    cut = settings.cut if settings.cut and settings.cut != AUTO else DEFAULT_CUT
    search = _resolve_search(dataset, settings, method)

    defaults = _compute_parameter_defaults(dataset, method, features, search)
    parameters = {key: defaults[key] if value is None else value for key, value in parameters.items()}
    auto_keys = [key for key, value in parameters.items() if value == AUTO]
    for key in auto_keys:
        parameters[key] = 1 if defaults[key] == AUTO else defaults[key]  # The default of RSIM's rank is "auto".

    plan = Plan(
        method=method,
        parameters=FrozenParams(parameters),
        n_clusters=n_clusters or dataset.n_samples,
        features=features,
        dims=_compute_default_dims(dataset, features, n_clusters) if settings.dims is None else settings.dims,
        unit_length=_should_normalize_rows(dataset, method) if settings.unit_length is None else settings.unit_length,
        graph=settings.graph or DEFAULT_GRAPH,
        cut=cut,
        search=search,
        affine=bool(settings.affine),
        join_copies=bool(settings.join_copies),
        strays=settings.strays or 0,
        seed=settings.seed,
        damage=settings.damage,
        amount=get_corruption_amount(settings),
        preprocessing=None if settings.preprocessing == "none" else settings.preprocessing,
    )
    return plan, auto_keys


def add_metric_training_pairs(plan: Plan, dataset: Dataset, must_link: SamplePairs) -> Plan:
    """Return `plan` with the images of the first 2,000 `must_link` pairs as `metric_training_pairs`.

    `plan` is returned unchanged unless `plan.features` is "learned" and there are at least 25 pairs.
    """
    if plan.features != "learned" or len(must_link) < _MIN_METRIC_TRAINING_PAIRS:
        return plan
    images = dataset.images[np.array(must_link[:_MAX_METRIC_TRAINING_PAIRS]).T]
    return replace(plan, metric_training_pairs=MetricTrainingPairs(images, hash_array(images)))


def resolve_method(dataset: Dataset, settings: Settings) -> Method:
    """Return the method to run. For an affinity matrix, the default method is replaced by `PRECOMPUTED_METHOD`.

    Raise `FsscError` if the method does not accept the kind of `dataset`.
    """
    method = get_method_from_settings(settings)
    if dataset.traits.is_precomputed:
        if method.name in (DEFAULT_METHOD, PRECOMPUTED_METHOD.name):
            return PRECOMPUTED_METHOD
        raise FsscError(
            f"method={method.name!r} needs the samples themselves, but the dataset is an affinity matrix. "
            "Omit the method."
        )
    if method == PRECOMPUTED_METHOD:
        raise FsscError(
            f"method='affinity' needs a matrix read with kind='affinity', but the dataset's kind is {dataset.kind!r}. "
            "Choose another method."
        )
    return method


def get_corruption_amount(settings: Settings) -> float | None:
    if settings.damage is None:
        return None
    return _DEFAULT_CORRUPTION_AMOUNT if settings.amount is None else settings.amount


def get_n_clusters_or_default(n_clusters: int | None) -> int:
    return n_clusters or _ASSUMED_CLUSTER_COUNT


def _compute_default_dims(dataset: Dataset, features: str, n_clusters: int | None) -> int:
    """Return the default number of principal components, or 0 for no PCA."""
    n_samples = dataset.n_samples
    if features == "pretrained":
        return min(_MAX_PRETRAINED_DIMS, max(n_samples // 2, _MIN_DIMS))
    if features in CENTERED_FEATURE_NAMES:
        # The cluster centers span fewer than n_clusters directions, and most of the others are noise.
        return max(_MIN_CENTERED_DIMS, 2 * get_n_clusters_or_default(n_clusters))
    if dataset.kind == "images":
        # With as many dimensions as samples, each sample would be represented only by itself.
        min_dims = min(_MIN_IMAGE_DIMS, max(n_samples // 3, _MIN_DIMS))
        return max(min_dims, min(n_samples // 5, _MAX_IMAGE_DIMS))
    if dataset.kind == "vectors" and min(dataset.data.shape) > _LARGE_VECTOR_THRESHOLD:
        return _LARGE_VECTOR_DIMS
    return 0


def rescale_tau(tau: float, old_sample_count: int, new_sample_count: int) -> float:
    """Return `tau` × `old_sample_count` / `new_sample_count`, rounded to two significant digits.

    This preserves the spectral filter, which depends on τs², because s² is linear in the sample count.
    """
    return float(f"{tau * old_sample_count / new_sample_count:.2g}")


def has_missing_points(dataset: Dataset) -> bool:
    """Return whether `dataset` holds trajectories with missing points."""
    return dataset.traits.allows_missing_values and bool(np.isnan(dataset.data).any())


def compute_parameter_lookup_keys(dataset: Dataset, features: str) -> tuple[str, ...]:
    """Return the keys for `Parameter.get_default` and `Parameter.get_grid`, the most specific first."""
    return (features, "gaps", dataset.kind) if has_missing_points(dataset) else (features, dataset.kind)


def _get_pipeline_defaults(dataset: Dataset, settings: Settings, method: Method) -> dict[str, Any]:
    if settings.method == AUTO and not dataset.traits.is_precomputed:
        return {"features": AUTO, "cut": AUTO, "join_copies": True}
    defaults = {"features": DEFAULT_FEATURES, "cut": DEFAULT_CUT, "join_copies": False, "strays": 0}
    if settings.method == AUTO:
        defaults["cut"] = AUTO
    if (
        method.defaults_to_preference_features
        and all(getattr(settings, name) is None for name in _COORDINATE_SETTINGS)
        and should_use_preference_features(dataset)
    ):
        defaults |= {"features": "preferences", "cut": "merge"}
    return defaults


def _resolve_search(dataset: Dataset, settings: Settings, method: Method) -> str:
    if not method.supports_approximate_search:
        return "exact"
    if settings.search is None or settings.search == AUTO:
        return "approximate" if dataset.n_samples > APPROXIMATE_SEARCH_THRESHOLD else "exact"
    return settings.search


def _compute_parameter_defaults(dataset: Dataset, method: Method, features: str, search: str) -> dict[str, Any]:
    if dataset.edge_weights is not None:
        return {"k": choose_default_k(dataset.edge_weights)}
    lookup_keys = compute_parameter_lookup_keys(dataset, features)
    defaults = {parameter.key: parameter.get_default(lookup_keys) for parameter in method.parameters}
    is_large = search == "approximate" and dataset.n_samples > APPROXIMATE_SEARCH_THRESHOLD
    if method.scales_tau_with_sample_count and is_large:
        defaults["tau"] = rescale_tau(defaults["tau"], APPROXIMATE_SEARCH_THRESHOLD, dataset.n_samples)
    return defaults


def _should_normalize_rows(dataset: Dataset, method: Method) -> bool:
    """Return the default of `unit_length`.

    It is False if the dataset kind preserves norms, or if `method` is distance-based and the data is tabular with fewer
    than `LOW_DIMENSION_THRESHOLD` features, where distances depend largely on the norms.
    """
    if dataset.traits.preserves_norms:
        return False
    is_low_dimensional = dataset.traits.is_tabular and dataset.n_features < LOW_DIMENSION_THRESHOLD
    return not (method.is_distance_based and is_low_dimensional)


def _validate_against_dataset(dataset: Dataset, settings: Settings, method: Method) -> None:
    n_samples = dataset.n_samples
    if isinstance(settings.n_clusters, int) and settings.n_clusters > n_samples:
        raise FsscError(
            f"n_clusters={settings.n_clusters} exceeds n_samples={n_samples}. Ask for {n_samples:,} or fewer clusters."
        )
    supported_values = {"features": list_supported_features(dataset), "cut": list_supported_partitioners(dataset)}
    for name, choices in supported_values.items():
        value = getattr(settings, name)
        if value not in (*choices, AUTO):
            raise FsscError(f"{name}={value!r} is not for {dataset.kind}. Use one of: {', '.join(choices)}.")
    if settings.preprocessing not in (None, "none", *dataset.traits.preprocessors):
        raise FsscError(
            f"preprocessing={settings.preprocessing!r} needs images, but the dataset's kind is {dataset.kind!r}. "
            "Omit it, or load flattened images with an image_shape."
        )
    if settings.damage is not None:
        validate_corruption(dataset, settings.damage, settings.amount or 0)
    elif settings.amount:
        raise FsscError(f"amount is {settings.amount:g}, but damage is not set. Set damage too.")
    if method.max_samples and n_samples > method.max_samples:
        raise FsscError(
            f"{method.title} compares every pair of samples and takes at most {method.max_samples:,}, but n_samples is "
            f"{n_samples:,}. Use FSSC or L2-graph, which have no such limit, or use fewer samples."
        )
