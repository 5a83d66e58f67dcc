"""Graph ensembles, and scores that need no labels.

A true cluster structure appears in graphs with different tau and k, and cuts few of their edges.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.metrics import compute_adjusted_rand_index, compute_contingency_table
from fssc.pipeline.plan import Plan
from fssc.pipeline.stages import PipelineStages
from fssc.settings import CENTERED_FEATURE_NAMES
from fssc.solvers import baselines, fssc
from fssc.solvers.precomputed import PRECOMPUTED_METHOD

_SUBSPACE_TAU_K_PAIRS = ((3, 8), (1, 11), (10, 6), (1, 6), (3, 6), (10, 11))
_LEARNED_METRIC_TAU_K_PAIRS = ((0.3, 8), (0.1, 11), (1, 8), (0.3, 6), (0.1, 6), (1, 11))
_CENTERED_TAU_K_PAIRS = ((0.1, 11), (0.3, 15), (1, 8), (0.1, 20), (0.3, 8), (1, 15))
_NEAREST_NEIGHBOR_K_VALUES = (10, 12, 7, 9, 15, 6)
# The estimation of n_clusters uses only this many of the graphs above.
_REDUCED_ENSEMBLE_SIZE = 4
# If n_clusters is unknown, k is limited to this factor times √n_samples, since small data has small clusters.
_MAX_K_PER_SQRT_SAMPLES = 0.9
# Above this fraction of intra-cluster edge weight, the clusters count as disconnected.
_DISCONNECTED_WEIGHT_FRACTION = 0.999
# About the probability that two random edges lie in different clusters when the samples are split 70 to 30.
_MIN_BALANCED_IMPURITY = 0.4


def build_leiden_ensemble(stages: PipelineStages, plan: Plan, is_n_clusters_known: bool = True) -> list[Plan]:
    """Return Plans with the features of `plan`, the Leiden partitioner, and varied tau and k."""
    if not is_n_clusters_known:
        plan = replace(plan, n_clusters=stages.dataset.n_samples)
    ensemble = _build_graph_variants(plan)
    n_outliers = len(stages.select_outliers(plan.partition_spec))
    n_inliers = stages.dataset.n_samples - n_outliers
    if is_n_clusters_known:
        # If k exceeds the cluster size, some edges must leave the cluster.
        max_k = 0.9 * n_inliers / (plan.n_clusters - n_outliers)
    else:
        ensemble = ensemble[:_REDUCED_ENSEMBLE_SIZE]
        max_k = _MAX_K_PER_SQRT_SAMPLES * n_inliers**0.5
    k_scale = min(1, max_k / ensemble[0].parameters["k"])
    return [
        member.with_values({"cut": "leiden", "k": max(3, round(member.parameters["k"] * k_scale))})
        for member in ensemble
    ]


def _build_graph_variants(plan: Plan) -> list[Plan]:
    base_plan = replace(plan, affine=False, search="exact")
    if plan.method.is_distance_based:
        return [base_plan.with_method(baselines.KNN_SPECTRAL_METHOD, k=k) for k in _NEAREST_NEIGHBOR_K_VALUES]
    if plan.method == PRECOMPUTED_METHOD:
        return [base_plan.with_method(PRECOMPUTED_METHOD, k=k) for k in _NEAREST_NEIGHBOR_K_VALUES]
    if plan.features in CENTERED_FEATURE_NAMES:
        tau_k_pairs = _CENTERED_TAU_K_PAIRS
    elif plan.features == "learned":
        tau_k_pairs = _LEARNED_METRIC_TAU_K_PAIRS
    else:
        tau_k_pairs = _SUBSPACE_TAU_K_PAIRS
    return [base_plan.with_method(fssc.METHOD, tau=tau, k=k) for tau, k in tau_k_pairs]


def compute_ari(labels: np.ndarray, other_labels: np.ndarray) -> float:
    """Return the adjusted Rand index of two label arrays of shape (n_samples,)."""
    return compute_adjusted_rand_index(compute_contingency_table(labels, other_labels))


def compute_mean_ari(labels: np.ndarray, partitions: Sequence[np.ndarray]) -> float:
    """Return the mean adjusted Rand index of `labels` with each of `partitions`."""
    return float(np.mean([compute_ari(labels, partition) for partition in partitions]))


def compute_mean_pairwise_ari(partitions: Sequence[np.ndarray]) -> float:
    return float(np.mean([compute_ari(first, second) for first, second in itertools.combinations(partitions, 2)]))


def compute_separation_score(affinity: Affinity, labels: np.ndarray) -> float:
    """Return Q / √Q_max, where Q is the modularity and Q_max its upper bound for these cluster volumes.

    The score is near 1 if no edge leaves a cluster, and 0 at chance level. Q itself favors many clusters, and
    Q / Q_max gives a perfect score to splitting off one tiny component.
    """
    graph = affinity if isinstance(affinity, sparse.csr_array) else sparse.csr_array(affinity)
    source_indices = np.repeat(np.arange(len(labels)), np.diff(graph.indptr))
    weights = np.where(source_indices == graph.indices, 0, graph.data)
    source_labels = labels[source_indices]
    volumes = np.bincount(source_labels, weights)
    total_volume = volumes.sum()
    if total_volume <= 0:
        return 0.0
    intra_fraction = weights.sum(where=source_labels == labels[graph.indices], dtype=float) / total_volume
    gini_impurity = 1 - ((volumes / total_volume) ** 2).sum()
    if intra_fraction > _DISCONNECTED_WEIGHT_FRACTION and gini_impurity > _MIN_BALANCED_IMPURITY:
        # Large connected components are clusters, even if there are few. The second term favors more of them.
        return float(0.99 + 0.01 * gini_impurity)
    return float((intra_fraction - 1 + gini_impurity) / np.sqrt(max(gini_impurity, 1e-9)))
