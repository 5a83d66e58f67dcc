"""The label-free criterion by which `method="auto"` ranks its candidates.

A wrong partition can be stable, and each graph favors its own partition. Therefore every term except stability and
balance evaluates all partitions against the same evidence: the other partitions, all graphs, and one feature space.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fssc.datasets import Dataset
from fssc.model_selection.cluster_count import MAX_TABULAR_FEATURES
from fssc.model_selection.consensus import compute_ari
from fssc.partitioning import PARTITIONERS
from fssc.partitioning.base import AffinityGraph
from fssc.partitioning.normalized_graph import to_sparse_without_diagonal
from fssc.pipeline.plan import Plan
from fssc.pipeline.stages import PipelineStages
from fssc.solvers.baselines import compute_kmeans_labels
from fssc.utils.linalg import normalize_rows

# A candidate whose first subset has this ARI is not evaluated on further subsets.
HIGH_STABILITY = 0.95
_N_FOLDS = 5
_MAX_EVALUATED_FOLDS = 3
_MIN_VOTE_WEIGHT = 1e-6
_MIN_BINARY_VALUE_FRACTION = 0.05
# As in the hierarchical partitioner, this power discounts the weak edges that a small cluster is forced to keep.
_WEIGHT_EXPONENT = 3
# A relative cut far below this value counts as no cut.
_MIN_RELATIVE_CUT = 0.001
_MAX_LIKELIHOOD_DIMS = 30
_MIN_SAMPLES_PER_LIKELIHOOD_DIM = 4
_MIN_RELATIVE_SINGULAR_VALUE = 1e-9


@dataclass(frozen=True)
class CriterionWeights:
    """The weights of the terms, relative to that of stability × balance. They were fitted with labels."""

    agreement: float = 1.0
    separation: float = 2.5
    isolation: float = 3.5
    likelihood: float = 1.25


@dataclass(frozen=True)
class CriterionTerms:
    """The terms of one partition. Each is at most 1, and higher is better.

    Attributes
    ----------
    stability : float
        The mean ARI with the partitions of up to three subsets of 80% of the samples.
    balance : float
        The entropy of the cluster sizes, divided by its maximum. Splitting off a few samples is stable but useless.
    agreement : float
        The mean ARI with the other candidates, weighted by their stability, times the mean stability of all.
    separation : float
        1 minus the relative cut, averaged over the graphs of all candidates with cubed weights.
    isolation : float
        The negative logarithm of the smallest relative cut of any graph, scaled to equal `balance` if no edge is cut.
    likelihood : float
        1 minus the deficit in `compute_gaussian_log_likelihood` to the best candidate, but at least 0. It is 1 unless
        the samples are vectors.
    """

    stability: float
    balance: float
    agreement: float
    separation: float
    isolation: float
    likelihood: float

    def compute_score(self, weights: CriterionWeights) -> float:
        """Return the weighted mean of stability × balance and the other terms."""
        weighted_sum = sum(weight * getattr(self, name) for name, weight in vars(weights).items())
        return (self.stability * self.balance + weighted_sum) / (1 + sum(vars(weights).values()))


@dataclass(frozen=True)
class CandidateFit:
    """The `labels` of a Plan for all samples, their `stability` and `balance`, and the `graph` unless it is k-means."""

    plan: Plan
    labels: np.ndarray
    stability: float
    balance: float
    graph: sparse.coo_array | None


def is_reproducible(stages: PipelineStages, plan: Plan) -> bool:
    """Return False for a k-means `plan` whose labels change with the seed, and True for any other.

    Those labels also change with the order of the samples. Candidates are scored on sorted samples, so the score would
    describe a different local optimum than the labels of the result.
    """
    if plan.method.has_graph:
        return True
    reseeded_labels = stages.compute_labels(replace(plan, seed=plan.seed + 1))
    return compute_ari(stages.compute_labels(plan), reseeded_labels) >= HIGH_STABILITY


def fit_candidate(stages: PipelineStages, plan: Plan) -> CandidateFit:
    """Partition all samples and up to three subsets of the inliers. The subsets reuse the features and the graph."""

    def compute_fit() -> CandidateFit:
        labels = stages.compute_labels(plan)
        order = stages.compute_canonical_order()
        inliers = order[~np.isin(order, stages.select_outliers(plan.partition_spec))]
        inliers = np.random.default_rng(plan.seed).permutation(inliers)
        graph = stages.build_graph(plan.partition_spec) if plan.method.has_graph else None
        fallback = graph.build_fallback_affinity() if graph and graph.build_fallback_affinity else None

        def compute_subset_ari(indices: np.ndarray, seed: int) -> float:
            n_clusters = len(np.unique(labels[indices]))
            if n_clusters < 2:
                return 1.0
            if graph is None:
                features = stages.compute_features(plan.feature_spec).value
                subset_labels = compute_kmeans_labels(features[indices], n_clusters, seed)
            else:
                subgraph = AffinityGraph(
                    graph.affinity[indices][:, indices],
                    None if fallback is None else lambda: fallback[indices][:, indices],
                    basis=None if graph.basis is None else graph.basis[indices],
                )
                subset_labels = PARTITIONERS[plan.cut].partition_graph(subgraph, n_clusters, seed).labels
            return compute_ari(labels[indices], subset_labels)

        folds = np.arange(len(inliers)) % _N_FOLDS
        aris: list[float] = []
        for fold in range(_MAX_EVALUATED_FOLDS):
            aris.append(compute_subset_ari(inliers[folds != fold], plan.seed + fold + 1))
            if aris[0] >= HIGH_STABILITY:
                break
        edges = None if graph is None else to_sparse_without_diagonal(graph.affinity).tocoo()
        return CandidateFit(plan, labels, float(np.mean(aris)), compute_balance(labels[inliers]), edges)

    return replace(stages.get_or_compute(("candidate fit", plan.partition_spec), compute_fit), plan=plan)


def compute_criterion_terms(stages: PipelineStages, fits: Sequence[CandidateFit]) -> list[CriterionTerms]:
    """Evaluate each of `fits`, which have the same number of clusters, against the others."""
    # The learned metric is fitted to separate its own clusters, so its graph is evidence only if there is no other.
    independent_fits = [fit for fit in fits if fit.plan.features != "learned"] or fits
    graphs = [fit.graph for fit in independent_fits if fit.graph is not None]
    if has_categorical_columns(stages.dataset):
        graphs = []
    log_likelihoods = np.zeros(len(fits))
    if stages.dataset.traits.is_tabular:
        plan = next((fit.plan for fit in fits if not fit.plan.unit_length), fits[0].plan)
        points = whiten_principal_components(
            dequantize_columns(stages.compute_features(plan.feature_spec).value, plan.seed)
        )
        if stages.dataset.n_features > MAX_TABULAR_FEATURES:
            # The norms of wide rows, such as word counts, are heavy-tailed, so Gaussians would favor a split by norm.
            points = normalize_rows(points) * np.sqrt(points.shape[1])
        log_likelihoods = np.array([compute_gaussian_log_likelihood(points, fit.labels) for fit in fits])

    terms = []
    for fit, log_likelihood in zip(fits, log_likelihoods, strict=True):
        cubed_cuts = [compute_relative_cut(graph, fit.labels, _WEIGHT_EXPONENT) for graph in graphs]
        min_cut = min((compute_relative_cut(graph, fit.labels) for graph in graphs), default=1)
        terms.append(
            CriterionTerms(
                stability=fit.stability,
                balance=fit.balance,
                agreement=_compute_agreement(fit, fits),
                separation=1 - float(np.mean(cubed_cuts or [1])),
                isolation=fit.balance * _compute_isolation(min_cut),
                likelihood=max(1 + float(log_likelihood - log_likelihoods.max()), 0.0),
            )
        )
    return terms


def _compute_isolation(relative_cut: float) -> float:
    """Map a relative cut of 0 to 1, and one of 1 or more to 0, on a logarithmic scale."""
    return abs(float(np.log(min(relative_cut + _MIN_RELATIVE_CUT, 1)) / np.log(_MIN_RELATIVE_CUT)))


def _compute_agreement(fit: CandidateFit, fits: Sequence[CandidateFit]) -> float:
    other_fits = [other for other in fits if other is not fit] or [fit]
    aris = [compute_ari(fit.labels, other.labels) for other in other_fits]
    weights = [max(other.stability, _MIN_VOTE_WEIGHT) for other in other_fits]
    return float(np.average(aris, weights=weights) * np.mean([other.stability for other in fits]))


def has_categorical_columns(dataset: Dataset) -> bool:
    """Return whether `dataset` is a table with a categorical column, or a narrow one with a binary column.

    The graphs of such a table separate along the values of that column, so a small cut is no evidence of clusters.
    """
    if dataset.table is not None and dataset.table.categorical_columns:
        return True
    if not dataset.traits.is_tabular or dataset.n_features > MAX_TABULAR_FEATURES:
        return False
    min_counts = (dataset.data == dataset.data.min(axis=0)).sum(axis=0)
    max_counts = (dataset.data == dataset.data.max(axis=0)).sum(axis=0)
    is_binary = min_counts + max_counts == dataset.n_samples
    is_frequent = np.minimum(min_counts, max_counts) >= _MIN_BINARY_VALUE_FRACTION * dataset.n_samples
    return bool((is_binary & is_frequent).any())


def compute_balance(labels: np.ndarray) -> float:
    """Return the entropy of the cluster sizes divided by log(n_clusters), or 1 for a single cluster.

    >>> compute_balance(np.array([0, 0, 1, 1])), round(compute_balance(np.array([0] * 9 + [1])), 2)
    (1.0, 0.47)
    """
    fractions = np.unique(labels, return_counts=True)[1] / len(labels)
    return float(-(fractions @ np.log(fractions)) / np.log(len(fractions))) if len(fractions) > 1 else 1.0


def compute_relative_cut(graph: sparse.coo_array, labels: np.ndarray, exponent: float = 1) -> float:
    """Return the weight between clusters, divided by its expectation if the edges of the symmetric `graph` were random.

    The weights are first raised to `exponent`. The result is 1 if at most one cluster has edges.
    """
    weights = (graph.data / (graph.data.max(initial=0) or 1)) ** exponent
    source_labels = labels[graph.row]
    volumes = np.bincount(source_labels, weights)
    expected_cut = volumes @ (volumes.sum() - volumes)
    if expected_cut <= 0:
        return 1.0
    return float(weights @ (source_labels != labels[graph.col]) * volumes.sum() / expected_cut)


def dequantize_columns(rows: np.ndarray, seed: int) -> np.ndarray:
    """Add uniform noise to each column, as wide as the median gap between its distinct values.

    Without it, a split along a binary column would leave no variance in that column, and get an unbounded likelihood.
    """
    gaps = [np.diff(np.unique(column)) for column in rows.T]
    widths = np.array([np.median(column_gaps) if len(column_gaps) else 0 for column_gaps in gaps])
    return rows + widths * np.random.default_rng(seed).uniform(-0.5, 0.5, rows.shape)


def whiten_principal_components(rows: np.ndarray) -> np.ndarray:
    """Return the leading principal components of `rows` at unit variance: at most 30, and one for every 4 samples."""
    centered = rows - rows.mean(axis=0)
    centered /= np.abs(centered).max() or 1
    left_vectors, singular_values, _ = np.linalg.svd(centered, full_matrices=False)
    max_dims = np.clip(len(rows) // _MIN_SAMPLES_PER_LIKELIHOOD_DIM, 1, _MAX_LIKELIHOOD_DIMS)
    rank = np.count_nonzero(singular_values > _MIN_RELATIVE_SINGULAR_VALUE * singular_values[0])
    return left_vectors[:, : min(rank, max_dims)] * np.sqrt(len(rows))


def compute_gaussian_log_likelihood(points: np.ndarray, labels: np.ndarray) -> float:
    """Return the mean log-likelihood of whitened `points`, up to a constant, with one Gaussian for each cluster.

    A full covariance describes a subspace as well as a compact cluster, so the two kinds are compared on equal terms.
    Each covariance is regularized by one pseudo-sample of the identity.
    """
    n_samples, n_dims = points.shape
    log_likelihood = 0.0
    cluster_sizes = np.unique(labels, return_counts=True)[1]
    for members in np.split(points[np.argsort(labels)], np.cumsum(cluster_sizes)[:-1]):
        size = len(members)
        residuals = members - members.mean(axis=0)
        covariance = (residuals.T @ residuals + np.eye(n_dims)) / (size + 1)
        log_likelihood += size * (np.log(size / n_samples) - np.linalg.slogdet(covariance)[1] / 2)
    return float(log_likelihood / n_samples)
