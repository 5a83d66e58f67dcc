"""A test of whether two clusters of tracks are parts of one articulated body, such as an animal's neck and legs."""

import numpy as np
import scipy

from fssc.motion.rigidity import Correspondences
from fssc.motion.two_view_models import to_homogeneous

# The distance between the parts, divided by the standard deviation of their union.
_MAX_RELATIVE_DISTANCE = 0.3
# The difference of the parts' displacements, divided by the larger displacement.
_MAX_RELATIVE_DISPLACEMENT_DIFFERENCE = 0.5
_MIN_MATCHES = 5


def is_articulated_pair(
    matches: Correspondences, first_mask: np.ndarray, second_mask: np.ndarray, background_mask: np.ndarray
) -> bool:
    """Return whether two clusters are adjacent and have similar displacements relative to the background.

    The limits are `_MAX_RELATIVE_DISTANCE` and `_MAX_RELATIVE_DISPLACEMENT_DIFFERENCE`.

    Each mask has shape (n_tracks,). Only the frame pairs with the largest offset are used.
    """
    relative_distances = []
    displacements = []
    has_max_offset = matches.frame_offsets == matches.frame_offsets.max(initial=0)
    for points, is_visible in zip(matches.points[has_max_offset], matches.is_visible[has_max_offset], strict=True):
        first, second, background = (points[is_visible & mask] for mask in (first_mask, second_mask, background_mask))
        if min(len(first), len(second), len(background)) < _MIN_MATCHES:
            continue
        background_transform = np.linalg.lstsq(to_homogeneous(background[:, :2]), background[:, 2:])[0]
        residuals = [part[:, 2:] - to_homogeneous(part[:, :2]) @ background_transform for part in (first, second)]
        displacements.append([np.median(residual, axis=0) for residual in residuals])
        union_size = np.linalg.norm(np.r_[first, second][:, :2].std(axis=0))
        distance = scipy.spatial.KDTree(second[:, :2]).query(first[:, :2])[0].min()
        relative_distances.append(distance / (union_size or 1))
    if not relative_distances:
        return False
    mean_displacements = np.mean(displacements, axis=0)
    difference = np.linalg.norm(mean_displacements[0] - mean_displacements[1])
    max_difference = _MAX_RELATIVE_DISPLACEMENT_DIFFERENCE * np.linalg.norm(mean_displacements, axis=1).max()
    return bool(difference < max_difference and np.median(relative_distances) < _MAX_RELATIVE_DISTANCE)


def estimate_background_mask(matches: Correspondences, labels: np.ndarray) -> np.ndarray:
    """Return the mask of the cluster whose image positions have the largest standard deviation."""
    is_visible = matches.is_visible.any(axis=0)
    first_positions = matches.points[matches.is_visible.argmax(axis=0), np.arange(len(labels)), :2]

    def compute_spatial_extent(label: int) -> float:
        return first_positions[is_visible & (labels == label)].std(axis=0).sum()

    return labels == max(np.unique(labels[is_visible]), key=compute_spatial_extent, default=0)
