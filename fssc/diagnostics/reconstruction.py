"""Reconstruction of one raw sample from its neighbors, used to display self-expression."""

from dataclasses import dataclass

import numpy as np

from fssc.datasets import Dataset


@dataclass(frozen=True)
class Reconstruction:
    """A sample approximated as `weights @ neighbors`.

    Attributes
    ----------
    values : ndarray of shape (n_features,)
        NaN where the sample, or every neighbor, is unobserved.
    weights : ndarray of shape (n_neighbors,)
    relative_error : float
        The norm of the residual divided by the norm of the sample, or by the spread of the scene for trajectories.
    """

    values: np.ndarray
    weights: np.ndarray
    relative_error: float


def reconstruct_from_edges(
    dataset: Dataset, sample_index: int, neighbor_indices: np.ndarray, edge_weights: np.ndarray
) -> Reconstruction:
    """Sum the neighbors of a sample, with weights that are proportional to those of its edges in the graph.

    Edge weights have neither a sign nor the data's units. A weight is therefore negated if its neighbor points away
    from the sample, and one factor scales the sum to fit the sample. For trajectories, the weights instead sum to 1
    over the neighbors that are visible in each frame.

    Parameters
    ----------
    dataset : Dataset
    sample_index : int
    neighbor_indices : ndarray of shape (n_neighbors,)
    edge_weights : ndarray of shape (n_neighbors,)
        Positive.

    Returns
    -------
    Reconstruction
    """
    target = dataset.data[sample_index].astype(float)
    neighbors = dataset.data[neighbor_indices].astype(float)
    weights = edge_weights / edge_weights.sum()
    if dataset.kind == "trajectories":
        values = np.ma.average(np.ma.masked_invalid(neighbors), axis=0, weights=weights).filled(np.nan)
        values[np.isnan(target)] = np.nan
        # The norm of a trajectory depends on the arbitrary origin of the frame.
        reference_norm = np.nanstd(dataset.tracks, axis=(0, 1)).mean() * np.sqrt(np.isfinite(values).sum())
    else:
        weights = np.where(neighbors @ target < 0, -weights, weights)
        unscaled_values = weights @ neighbors
        weights = weights * (unscaled_values @ target) / (unscaled_values @ unscaled_values or 1)
        values = weights @ neighbors
        reference_norm = np.linalg.norm(target)
    return Reconstruction(values, weights, float(np.sqrt(np.nansum((values - target) ** 2)) / (reference_norm or 1)))
