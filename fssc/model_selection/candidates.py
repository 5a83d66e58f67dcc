"""The pipelines among which `method="auto"` selects. To add one, add a line to the table for its kind of data."""

from dataclasses import dataclass, replace

import numpy as np

from fssc.datasets import Dataset
from fssc.pipeline.plan import Plan, describe_parameters
from fssc.pipeline.resolve import ClusteringRequest, get_n_clusters_or_default
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.assessment import assess_damage
from fssc.preprocessing.features import get_features_title
from fssc.preprocessing.restoration import PREPROCESSORS
from fssc.settings import AUTO
from fssc.solvers import get_method_by_name
from fssc.utils.unique_rows import assign_unique_row_ids

_DIMS_PER_CLUSTER = 10
_MIN_DIMS, _MAX_DIMS = 100, 240
# k is reduced in proportion if the mean cluster size is below this, since edges must otherwise leave the clusters.
_MIN_CLUSTER_SIZE_FOR_FULL_K = 9
_MIN_K = 3
_MIN_METRIC_LEARNING_SAMPLES = 150
# With more clusters, k-means is slow and rarely satisfies `is_reproducible`.
_MAX_KMEANS_CLUSTERS = 20
_CUT_TITLES = {"spectral": "spectral cut", "leiden": "Leiden cut", "tree": "tree cut"}


@dataclass(frozen=True)
class Candidate:
    """The declaration of a pipeline. Fields that are not listed here mean the same as in `Settings`.

    Attributes
    ----------
    k : int or None
        For clusters of at least 9 samples. None selects the method's default.
    preprocessing : str or None
        If set, the candidate is evaluated only if `assess_damage` suggests this preprocessor, or the user sets it.
    has_wide_pca : bool
        Whether PCA keeps 10 dimensions per cluster, from 100 to 240, instead of the default for the features.
    estimates_count : bool
        Whether the number of clusters and of outliers may be estimated from this method and these features.
    needs_unknown_count : bool
        Whether the candidate is evaluated only if `n_clusters` is estimated. Tree cuts tolerate a wrong estimate best.
    needs_unequal_sizes : bool
        Whether the candidate is evaluated only if an earlier round found clusters of unequal size. The other
        partitioners split the same large classes, so their agreement outweighs a single correct tree cut.
    """

    method: str
    features: str
    cut: str = "spectral"
    tau: float | None = None
    k: int | None = None
    unit_length: bool | None = None
    preprocessing: str | None = None
    has_wide_pca: bool = False
    estimates_count: bool = False
    needs_unknown_count: bool = False
    needs_unequal_sizes: bool = False


# Each table is a sequence of rounds. A later round is evaluated only if the earlier ones are not conclusive. The
# earlier candidate wins a tie, and the likelihood term uses the first features that are not scaled to unit length.
type CandidateRounds = tuple[tuple[Candidate, ...], ...]

# fmt: off
VECTOR_CANDIDATES: CandidateRounds = ((
    Candidate("fssc", "pixels", "spectral", tau=10, k=10, estimates_count=True),
    Candidate("fssc", "pixels", "spectral", tau=1, k=20),
    Candidate("fssc", "pixels", "tree", tau=3, k=11),
    Candidate("fssc", "centred", "leiden", tau=0.1, k=11, estimates_count=True),
    Candidate("fssc", "centred", "tree", tau=1, k=11),
    Candidate("fssc", "standardised", "leiden", tau=0.1, k=11),
    Candidate("spectral", "centred", "leiden", k=10, unit_length=False, has_wide_pca=True),
    Candidate("spectral", "standardised", "leiden", k=10, unit_length=False, has_wide_pca=True, estimates_count=True),
    Candidate("kmeans", "standardised", unit_length=False, has_wide_pca=True),
    Candidate("kmeans", "pixels", unit_length=True, has_wide_pca=True),
),)
IMAGE_CANDIDATES: CandidateRounds = ((
    Candidate("fssc", "learned", "leiden", 0.3, 8, preprocessing="inpaint", has_wide_pca=True, estimates_count=True),
    Candidate("fssc", "gradients", "leiden", 3, 8, preprocessing="inpaint", has_wide_pca=True, estimates_count=True),
    Candidate("fssc", "pixels", "leiden", 3, 8, preprocessing="inpaint", has_wide_pca=True, estimates_count=True),
    Candidate("fssc", "pixels", "spectral", 10, 8, preprocessing="inpaint"),
    Candidate("fssc", "learned", "leiden", 0.3, 8, preprocessing="align", has_wide_pca=True, estimates_count=True),
    Candidate("fssc", "gradients", "leiden", 3, 8, preprocessing="align", has_wide_pca=True, estimates_count=True),
    Candidate("fssc", "pixels", "leiden", 3, 8, preprocessing="align", has_wide_pca=True, estimates_count=True),
    Candidate("fssc", "learned", "leiden", tau=0.3, k=8, has_wide_pca=True, estimates_count=True),
    Candidate("fssc", "learned", "tree", tau=0.3, k=11, has_wide_pca=True),
), (
    Candidate("fssc", "learned", "leiden", tau=0.1, k=11, has_wide_pca=True),
    Candidate("fssc", "gradients", "leiden", tau=3, k=8, has_wide_pca=True, estimates_count=True),
    Candidate("fssc", "gradients", "spectral", tau=3, k=6, has_wide_pca=True),
    Candidate("fssc", "gradients", "tree", tau=3, k=11, has_wide_pca=True),
    Candidate("fssc", "gradients", "tree", tau=1, k=14, has_wide_pca=True, needs_unknown_count=True),
    Candidate("fssc", "pixels", "leiden", tau=3, k=8, has_wide_pca=True, estimates_count=True),
    Candidate("fssc", "pixels", "tree", tau=3, k=11, has_wide_pca=True),
), (
    Candidate("fssc", "gradients", "tree", tau=1, k=9, has_wide_pca=True, needs_unequal_sizes=True),
))
PHOTOGRAPH_CANDIDATES: CandidateRounds = ((
    Candidate("fssc", "pretrained", "leiden", tau=0.1, k=11, estimates_count=True),
    Candidate("fssc", "pretrained", "leiden", tau=1, k=8),
    Candidate("fssc", "pretrained", "leiden", tau=0.1, k=20),
    Candidate("fssc", "pretrained", "tree", tau=0.1, k=11, needs_unknown_count=True),
),)
AFFINITY_CANDIDATES: CandidateRounds = ((
    Candidate("affinity", "pixels", "spectral", estimates_count=True),
    Candidate("affinity", "pixels", "leiden"),
    Candidate("affinity", "pixels", "tree"),
),)
# fmt: on


def get_candidate_rounds(dataset: Dataset, request: ClusteringRequest) -> CandidateRounds:
    """Return the table for the kind of `dataset`, or that for photographs if `request` names pretrained features."""
    if request.explicit_settings.features == "pretrained":
        return PHOTOGRAPH_CANDIDATES
    return {"images": IMAGE_CANDIDATES, "vectors": VECTOR_CANDIDATES, "affinity": AFFINITY_CANDIDATES}[dataset.kind]


def build_candidate_plan(candidate: Candidate, dataset: Dataset, request: ClusteringRequest) -> Plan:
    """Return the Plan of `candidate`, in which the explicit settings of `request` replace the declared values."""
    explicit = request.explicit_settings
    values = {
        "features": _adapt_features_to_table(candidate.features, dataset),
        "cut": candidate.cut,
        "tau": candidate.tau,
        "k": candidate.k,
        "unit_length": candidate.unit_length,
        "preprocessing": candidate.preprocessing,
    }
    values = {name: value for name, value in values.items() if getattr(explicit, name) in (None, AUTO)}
    if candidate.has_wide_pca and explicit.dims is None:
        dims = int(np.clip(_DIMS_PER_CLUSTER * get_n_clusters_or_default(request.n_clusters), _MIN_DIMS, _MAX_DIMS))
        # With as many dimensions as samples, each sample could be expressed only by itself.
        values["dims"] = min(dims, max(dataset.n_samples // 2, 5))
    return request.with_fixed_values(dataset, method=candidate.method, search="exact", **values).initial_plan


def _adapt_features_to_table(features: str, dataset: Dataset) -> str:
    """Return "table" for a mixed table, whose other features would omit its categories or include its row numbers.

    If all columns are categorical, their unweighted one-hot encoding is tried too, as "centred".
    """
    if dataset.table is None or not dataset.table.has_mixed_columns:
        return features
    return "table" if dataset.table.has_numeric_features or features == "standardised" else "centred"


def suggest_preprocessing(stages: PipelineStages, request: ClusteringRequest) -> str | None:
    """Return the explicit preprocessor, or else the one that `assess_damage` suggests, if any."""
    if "preprocessing" not in request.auto_keys:
        return request.initial_plan.preprocessing
    return stages.get_or_compute("damage assessment", lambda: assess_damage(stages.dataset.images)).preprocessing


def is_candidate_applicable(candidate: Candidate, stages: PipelineStages, request: ClusteringRequest) -> bool:
    """Return whether `candidate` uses each explicit one of tau, k and `cut`, and suits the data.

    A preprocessor must be the suggested one, and the learned metric needs at least 150 samples.
    """
    if candidate.needs_unknown_count and request.n_clusters:
        return False
    if candidate.features == "learned" and stages.dataset.n_samples < _MIN_METRIC_LEARNING_SAMPLES:
        return False
    if candidate.preprocessing and candidate.preprocessing != suggest_preprocessing(stages, request):
        return False
    method = get_method_by_name(candidate.method)
    fixed_keys = {*request.initial_plan.parameters, "cut"} - request.auto_keys
    return fixed_keys <= {*method.parameter_keys, *(("cut",) if method.has_graph else ())}


def apply_cluster_count(
    stages: PipelineStages, plan: Plan, n_clusters: int, n_outliers: int, request: ClusteringRequest
) -> Plan | None:
    """Return `plan` with these counts and a k that suits the cluster size, or None if its method does not suit them."""
    plan = replace(plan, n_clusters=n_clusters, strays=n_outliers)
    n_singletons = n_outliers if n_outliers < n_clusters else 0
    if not plan.method.has_graph:
        n_distinct_rows = assign_unique_row_ids(stages.compute_features(plan.feature_spec).value).max() + 1
        return plan if n_clusters <= min(n_distinct_rows, _MAX_KMEANS_CLUSTERS + n_singletons) else None
    if "k" not in request.auto_keys:
        return plan
    k, n_samples = plan.parameters["k"], stages.dataset.n_samples
    if plan.cut == "tree":
        # This partitioner discounts weak edges, and needs more of them to keep large clusters intact.
        max_k = n_samples // 4
    else:
        max_k = round(k * (n_samples - n_singletons) / (n_clusters - n_singletons) / _MIN_CLUSTER_SIZE_FOR_FULL_K)
    return plan.with_values({"k": min(k, max(max_k, _MIN_K))})


def describe_candidate(plan: Plan, dataset: Dataset) -> str:
    """Return a title such as "FSSC, centred, Leiden cut (τ = 0.1, k = 11)"."""
    parts = [plan.method.title]
    if plan.preprocessing:
        parts.append(PREPROCESSORS[plan.preprocessing].participle)
    if not dataset.traits.is_precomputed:
        parts.append(get_features_title(plan.features, dataset.kind).lower())
    if not plan.method.has_graph:
        return ", ".join([*parts, "unit length"] if plan.unit_length else parts)
    return f"{', '.join(parts)}, {_CUT_TITLES[plan.cut]} ({describe_parameters(plan)})"
