"""The merging partitioner (`cut="merge"`): oversegment the tracks, then merge segments that move as one rigid body.

With exactly as many clusters as motions, spectral clustering tends to split a large background instead of separating
a small object from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fssc.motion.rigidity import ClusterMotionModels, Correspondences
from fssc.motion.tracks import compute_canonical_track_order, subsample_evenly
from fssc.partitioning.base import AffinityGraph, Partition
from fssc.partitioning.cluster_count import sum_weights_between_clusters
from fssc.partitioning.spectral.assignment import relabel_by_first_occurrence
from fssc.partitioning.spectral.partition import partition_by_spectral_clustering
from fssc.utils.progress import report_progress

# Two clusters with a higher merge cost are considered distinct motions.
DISTINCT_MOTION_COST = 100
_MAX_EXTRA_SEGMENTS = 8
_MIN_TRACKS_PER_SEGMENT = 12
_MAX_FITTED_TRACKS_PER_SEGMENT = 300
_MAX_CANDIDATE_PAIRS = 100
# The weights of the epipolar fit cost and of the smooth flow fit cost.
_FIT_COST_WEIGHTS = np.array([1.0, 0.1])
# Added to the numerator and denominator of the merge cost, since smaller values are uninformative.
_COST_INCREASE_OFFSET = 0.05
_CONNECTIVITY_OFFSET = 0.003


@dataclass(frozen=True)
class MergeStep:
    """One merge of two clusters.

    Attributes
    ----------
    labels : ndarray of shape (n_tracks,)
        The labels after the merge.
    merged_masks : two boolean ndarrays of shape (n_tracks,)
        The tracks of the two merged clusters.
    cost : float
        The lowest merge cost among the candidate pairs of this step.
    """

    labels: np.ndarray
    merged_masks: tuple[np.ndarray, np.ndarray]
    cost: float


def partition_by_motion_merging(graph: AffinityGraph, n_clusters: int, seed: int) -> Partition:
    """Merge an oversegmentation of the tracks until `n_clusters` remain.

    Parameters
    ----------
    graph : AffinityGraph
        The graph, whose `dataset` must hold the point tracks.
    n_clusters : int
        The number of motions.
    seed : int
        The seed for the spectral oversegmentation.

    Returns
    -------
    Partition
        The labels, without an embedding.
    """
    segment_labels = compute_oversegmentation(graph, n_clusters, seed)
    if segment_labels.max() < n_clusters:
        return Partition(segment_labels)
    labels = next(step.labels for step in iter_merge_steps(graph, segment_labels) if step.labels.max() < n_clusters)
    return Partition(relabel_by_first_occurrence(labels))


def compute_oversegmentation(graph: AffinityGraph, n_clusters: int, seed: int) -> np.ndarray:
    """Run spectral clustering with up to 8 extra segments, as long as segments average at least 12 tracks."""
    n_tracks = graph.affinity.shape[0]
    n_segments = np.clip(n_tracks // _MIN_TRACKS_PER_SEGMENT, n_clusters, n_clusters + _MAX_EXTRA_SEGMENTS)
    return partition_by_spectral_clustering(graph, int(n_segments), seed).labels


def iter_merge_steps(graph: AffinityGraph, segment_labels: np.ndarray) -> Iterator[MergeStep]:
    """Merge clusters greedily by cost until one remains, and yield each step.

    The cost of a pair is the increase in fit cost per correspondence of the smaller cluster, divided by the fraction
    of the smaller cluster's edge weight that connects it to the other.
    """
    assert graph.dataset is not None
    models = _build_segment_models(graph.dataset.tracks, segment_labels)
    n_segments = segment_labels.max() + 1
    segment_weights = sum_weights_between_clusters(graph.affinity, segment_labels).toarray()
    segment_match_counts = models.correspondence_counts.sum(axis=0)
    membership = np.eye(n_segments)  # One row per cluster, one column per segment.
    fit_costs = models.compute_fit_costs(membership)
    pair_fit_costs = np.full((n_segments, n_segments, 2), np.nan)  # NaN until computed.
    while len(membership) > 1:
        report_progress("Merging segments that move as one", 1 - len(membership) / n_segments)
        first, second, connectivity = _find_candidate_pairs(membership @ segment_weights @ membership.T)
        is_missing = np.isnan(pair_fit_costs[first, second, 0])
        pair_membership = membership[first[is_missing]] + membership[second[is_missing]]
        pair_fit_costs[first[is_missing], second[is_missing]] = models.compute_fit_costs(pair_membership)

        increases = pair_fit_costs[first, second] - fit_costs[first] - fit_costs[second]
        weighted_increases = np.maximum(increases, 0) @ _FIT_COST_WEIGHTS
        match_counts = membership @ segment_match_counts
        smaller_counts = np.maximum(np.minimum(match_counts[first], match_counts[second]), 1)
        costs = (weighted_increases / smaller_counts + _COST_INCREASE_OFFSET) / (connectivity + _CONNECTIVITY_OFFSET)

        # Large parts of one body have a short boundary for their size, so they are slightly favored. If distinct
        # motions must be merged, small clusters are merged first.
        size_exponent = 1 if costs.min() > DISTINCT_MOTION_COST else -0.25
        best_index = (costs * smaller_counts**size_exponent).argmin()
        target = first[best_index]
        source = second[best_index]
        merged_masks = (membership[target, segment_labels] > 0, membership[source, segment_labels] > 0)

        membership[target] += membership[source]
        fit_costs[target] = pair_fit_costs[target, source]
        pair_fit_costs[target] = pair_fit_costs[:, target] = np.nan
        is_remaining = np.arange(len(membership)) != source
        membership = membership[is_remaining]
        fit_costs = fit_costs[is_remaining]
        pair_fit_costs = pair_fit_costs[is_remaining][:, is_remaining]
        yield MergeStep(membership.argmax(axis=0)[segment_labels], merged_masks, float(costs.min()))


def _find_candidate_pairs(cluster_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return both cluster indices and the connectivity (weight / smaller volume) of the 100 most connected pairs."""
    volumes = cluster_weights.sum(axis=1)
    first, second = np.triu_indices(len(cluster_weights), 1)
    connectivity = cluster_weights[first, second] / np.maximum(np.minimum(volumes[first], volumes[second]), 1e-30)
    pair_indices = np.argsort(-connectivity, kind="stable")[:_MAX_CANDIDATE_PAIRS]
    return first[pair_indices], second[pair_indices], connectivity[pair_indices]


def _build_segment_models(tracks: np.ndarray, segment_labels: np.ndarray) -> ClusterMotionModels:
    order = compute_canonical_track_order(tracks)
    indices_by_segment = [
        subsample_evenly(order[segment_labels[order] == label], _MAX_FITTED_TRACKS_PER_SEGMENT)
        for label in range(segment_labels.max() + 1)
    ]
    track_indices = np.concatenate(indices_by_segment)
    return ClusterMotionModels(Correspondences.from_tracks(tracks[track_indices]), segment_labels[track_indices])
