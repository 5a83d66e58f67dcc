"""A multinomial logistic model of the cluster that a query candidate belongs to.

The log-odds of each cluster against "none of them" is a weighted sum of features. The weights were fitted to oracle
replies on public datasets (docs/answers.md), and are the same for all data.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fssc.annotations import SamplePairs
from fssc.constraints.candidates import QueryCandidate
from fssc.constraints.propagation_graph import DendrogramForest
from fssc.partitioning.cluster_count import sum_weights_by_cluster
from fssc.settings import Settings

MEMBERSHIP_FEATURE_WEIGHTS = {
    "intercept": 1.4,
    "log_edge_fraction": 0.8,
    "log_walk_fraction": 0.7,
    "relative_cosine": 1.8,
    "log_relative_size": -0.6,
    "log_size_fraction": -0.6,
    "shares_unconstrained_cluster": 1.0,
    "is_cluster_merge": -1.0,
    "is_current_cluster": 1.1,
    "has_must_link": 3.1,
    "has_cannot_link": -2.5,
    "reply_log_odds": 0.65,
}
# Added to fractions before taking their logarithm.
_SMOOTHING = 0.003
_MAX_REFERENCE_SAMPLES = 3000


def compute_membership_probabilities(features: dict[str, np.ndarray], is_allowed: np.ndarray) -> np.ndarray:
    """Return probabilities of shape (n_candidates, n_clusters). One minus a row's sum is the probability of none."""
    odds = np.exp(sum(weight * features[name] for name, weight in MEMBERSHIP_FEATURE_WEIGHTS.items())) * is_allowed
    return odds / (1 + odds.sum(axis=1, keepdims=True))


def compute_membership_features(
    candidates: Sequence[QueryCandidate],
    forest: DendrogramForest,
    labels: np.ndarray,
    representatives: np.ndarray,
    settings: Settings,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the features by name, and a mask of the allowed assignments, all of shape (n_candidates, n_clusters).

    The features of a candidate's current cluster are computed without the candidate's members.
    """
    n_clusters = len(representatives)
    samples = np.array([candidate.sample for candidate in candidates])
    kinds = np.array([[candidate.kind] for candidate in candidates])
    is_current = labels[samples, None] == np.arange(n_clusters)
    member_counts = np.array([len(candidate.members) for candidate in candidates])
    member_indices = np.concatenate([candidate.members for candidate in candidates])
    indicator = sparse.csr_array(
        (np.ones(len(member_indices), np.float32), member_indices, np.r_[0, np.cumsum(member_counts)]),
        shape=(len(candidates), len(labels)),
    )
    cluster_sizes = np.bincount(labels, forest.is_representative)
    merged_sizes = np.where(is_current, cluster_sizes, cluster_sizes + member_counts[:, None])

    are_clusters_separated = np.zeros((n_clusters, n_clusters), bool)
    first_labels, second_labels = labels[np.array(settings.different, int).reshape(-1, 2).T]
    are_clusters_separated[first_labels, second_labels] = True
    are_clusters_separated[second_labels, first_labels] = True
    has_cannot_link = are_clusters_separated[labels[samples]] & (kinds != "branch")
    split_log_odds, merge_log_odds = _compute_reply_log_odds(forest.labels, settings)
    features = {
        "intercept": np.ones(is_current.shape),
        **_compute_graph_features(forest.adjacency, indicator, labels, is_current),
        "relative_cosine": _compute_relative_cosines(
            forest.normalized_features, samples, indicator, labels, representatives
        ),
        "log_relative_size": np.log(merged_sizes * cluster_sizes.sum() / (cluster_sizes @ cluster_sizes)),
        "log_size_fraction": np.log(merged_sizes / cluster_sizes.sum()),
        "shares_unconstrained_cluster": ~is_current & (forest.labels[samples, None] == forest.labels[representatives]),
        "is_cluster_merge": (kinds == "cluster") & ~is_current,
        "is_current_cluster": is_current,
        "has_must_link": is_current & (kinds == "verification"),
        "has_cannot_link": has_cannot_link,
        "reply_log_odds": np.where(is_current, -split_log_odds, merge_log_odds),
    }
    is_allowed = (merged_sizes > member_counts[:, None]) & ~(has_cannot_link & (kinds == "cluster"))
    return features, is_allowed


def _compute_graph_features(
    adjacency: sparse.csr_array, indicator: sparse.csr_array, labels: np.ndarray, is_current: np.ndarray
) -> dict[str, np.ndarray]:
    """Return "log_edge_fraction" and "log_walk_fraction", each of shape (n_candidates, n_clusters).

    The edge fraction is the cut weight between a candidate and a cluster, divided by the smaller of their volumes. The
    walk fraction is the fraction of the candidate's two-step random walks that end in the cluster.
    """
    degrees = adjacency.sum(axis=1) + np.float32(1e-12)
    volumes = (indicator @ degrees)[:, None]
    neighbor_weights = indicator @ adjacency
    internal_weights = (neighbor_weights * indicator).sum(axis=1)[:, None]
    cut_weights = sum_weights_by_cluster(neighbor_weights, labels).toarray() - is_current * internal_weights
    min_volumes = np.minimum(volumes, np.maximum(np.bincount(labels, degrees) - is_current * volumes, 1e-12))

    scaled_weights = neighbor_weights @ sparse.diags_array(1 / degrees)
    returning_walks = (scaled_weights * neighbor_weights).sum(axis=1)[:, None]
    walks = (scaled_weights @ sum_weights_by_cluster(adjacency, labels)).toarray() - is_current * returning_walks
    walks = walks.clip(0) / volumes
    return {
        "log_edge_fraction": np.log((cut_weights / min_volumes).clip(0, 1) + _SMOOTHING),
        "log_walk_fraction": np.log((walks + _SMOOTHING) / (walks.sum(axis=1, keepdims=True) + 10 * _SMOOTHING)),
    }


def _compute_relative_cosines(
    points: np.ndarray,
    samples: np.ndarray,
    indicator: sparse.csr_array,
    labels: np.ndarray,
    representatives: np.ndarray,
) -> np.ndarray:
    """Return the maximum cosine between each of `samples` and each cluster, minus the maximum over all clusters.

    The members of the sample's own candidate are excluded. This feature ranks the clusters to which a candidate has no
    edge.
    """
    step = math.ceil(len(labels) / _MAX_REFERENCE_SAMPLES)
    reference_indices = np.union1d(np.arange(0, len(labels), step), representatives)
    reference_indices = reference_indices[np.argsort(labels[reference_indices], kind="stable")]
    cosines = points[samples] @ points[reference_indices].T
    cosines[indicator[:, reference_indices].nonzero()] = -1
    cluster_starts = np.searchsorted(labels[reference_indices], np.arange(len(representatives)))
    max_cosines = np.maximum.reduceat(cosines, cluster_starts, axis=1)
    return max_cosines - max_cosines.max(axis=1, keepdims=True)


def _compute_reply_log_odds(base_labels: np.ndarray, settings: Settings) -> tuple[float, float]:
    """Return the smoothed log-odds that a reply splits a cluster of `base_labels`, and that a reply merges two.

    Both are estimated from `settings.same` and `settings.different`.
    """

    def get_queried_samples(pairs: SamplePairs, is_within_cluster: bool) -> set[int]:
        return {first for first, second in pairs if (base_labels[first] == base_labels[second]) == is_within_cluster}

    split = get_queried_samples(settings.different, is_within_cluster=True)
    confirmed = get_queried_samples(settings.same, is_within_cluster=True)
    merged = get_queried_samples(settings.same, is_within_cluster=False)
    unmerged = {first for first, _ in settings.different} - confirmed - merged
    return np.log((len(split) + 2) / (len(confirmed) + 2)), np.log((len(merged) + 2) / (len(unmerged) + 2))
