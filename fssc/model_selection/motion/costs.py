"""Two costs that measure how far a partition of tracks is from a set of rigid motions.

The epipolar cost allows perspective and missing points. The coding cost (after Ma, Derksen, Hong and Wright) is lowest
for the correct partition because the tracks of one rigid motion span few dimensions.
"""

from collections.abc import Sequence

import numpy as np

from fssc.motion.rigidity import ClusterMotionModels, Correspondences
from fssc.motion.tracks import compute_canonical_track_order, subsample_evenly
from fssc.motion.two_view_models import compute_sampson_errors

_MAX_TRACKS = 3000
# The variance ε of the tracking error that is not encoded. It was tuned on the labels of Hopkins 155.
CODING_DISTORTION = 3e-5
# Any four tracks fit one rigid motion, so a smaller cluster is no evidence of a motion.
MIN_TRACKS_PER_CLUSTER = 5


def compute_epipolar_costs(tracks: np.ndarray, partitions: Sequence[np.ndarray]) -> np.ndarray:
    """Return the mean of log(1 + Sampson error / tolerance) for each partition, on at most 3,000 tracks."""
    track_indices = subsample_evenly(compute_canonical_track_order(tracks), _MAX_TRACKS)
    matches = Correspondences.from_tracks(tracks[track_indices])
    if not matches.is_visible.any():
        return np.zeros(len(partitions))
    unique_partitions = {labels.tobytes(): labels for labels in partitions}
    errors_by_partition = {
        key: _compute_epipolar_errors(matches, labels[track_indices]) for key, labels in unique_partitions.items()
    }
    tolerances = [
        matches.estimate_error_tolerance(errors, matches.is_visible) for errors in errors_by_partition.values()
    ]
    tolerance = np.min(tolerances, axis=0)
    costs = [np.log1p(errors_by_partition[labels.tobytes()] / tolerance) for labels in partitions]
    return np.array([cost[matches.is_visible].mean() for cost in costs])


def _compute_epipolar_errors(matches: Correspondences, labels: np.ndarray) -> np.ndarray:
    """Return each match's Sampson error under its cluster's fundamental matrix, of shape (n_frame_pairs, n_tracks)."""
    _, labels = np.unique(labels, return_inverse=True)
    fundamental_matrices = ClusterMotionModels(matches, labels).fit_fundamental_matrices(np.eye(labels.max() + 1))
    assigned_entries = (np.arange(len(labels)), labels)
    return np.array(
        [
            compute_sampson_errors(models, points)[assigned_entries]
            for models, points in zip(fundamental_matrices, matches.points, strict=True)
        ]
    )


def compute_coding_cost(features: np.ndarray, labels: np.ndarray) -> float:
    """Return Σⱼ [(nⱼ + D)/2 · Σᵢ log(1 + sᵢⱼ² / (nⱼ ε)) − nⱼ log(nⱼ / n)].

    Cluster j has nⱼ tracks and, after centering, singular values sᵢⱼ. D excludes the constant column of `features`.
    """
    n_tracks, n_features = features.shape
    cost = 0.0
    for label in np.unique(labels):
        members = features[labels == label]
        size = len(members)
        singular_values = np.linalg.svd(members - members.mean(axis=0), compute_uv=False)
        log_determinant = np.log1p(singular_values**2 / (size * CODING_DISTORTION)).sum()
        cost += (size + n_features - 1) / 2 * log_determinant - size * np.log(size / n_tracks)
    return float(cost)


def find_min_coding_cost_index(features: np.ndarray, partitions: list[np.ndarray]) -> int:
    """Return the index of the partition with the lowest coding cost.

    A partition with a cluster of fewer than `MIN_TRACKS_PER_CLUSTER` tracks ranks after all others.
    """
    unique_partitions = {labels.tobytes(): labels for labels in partitions}
    sort_keys = {
        key: (np.bincount(labels).min() < MIN_TRACKS_PER_CLUSTER, compute_coding_cost(features, labels))
        for key, labels in unique_partitions.items()
    }
    return min(range(len(partitions)), key=lambda index: sort_keys[partitions[index].tobytes()])
