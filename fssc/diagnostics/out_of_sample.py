"""Out-of-sample prediction without refitting.

The ridge coefficients of a new sample over the training samples are inner products in a whitened space. Each training
sample votes for its cluster with a power of the absolute cosine in that space.
"""

import math
from dataclasses import dataclass

import numpy as np

from fssc.utils.linalg import normalize_rows
from fssc.utils.threads import make_row_slices, map_blocks

_CANDIDATE_POWERS = (3, 10, 30, 100, 1000)
_MAX_VALIDATION_SAMPLES = 1000
_MAX_SAMPLES_WITHOUT_SUBSAMPLING = 20_000
_SUBSAMPLE_SIZE = 5000
# A vote sums many coefficients, so it tolerates less regularization than a top-k graph does.
_TAU_MULTIPLIER = 10
# The training labels contain errors, so the tolerance is proportional to the error count of the best power.
_MAX_ERROR_RATIO = 4


@dataclass(frozen=True)
class CosineVoteClassifier:
    """A weighted vote among the training samples, whose whitened, unit-length features are `directions`."""

    whitening_matrix: np.ndarray
    directions: np.ndarray
    labels: np.ndarray
    power: int

    def predict(self, features: np.ndarray) -> np.ndarray:
        query_directions = normalize_rows(features @ self.whitening_matrix)

        def predict_block(rows: slice) -> np.ndarray:
            return _predict_labels_by_vote(np.abs(query_directions[rows] @ self.directions.T), self.labels, self.power)

        return np.concatenate(map_blocks(predict_block, make_row_slices(len(query_directions), 256), "Labelling"))


def fit_vote_classifier(features: np.ndarray, labels: np.ndarray, tau: float) -> CosineVoteClassifier:
    """Fit a `CosineVoteClassifier`, selecting its power from `_CANDIDATE_POWERS` by leave-one-out validation.

    The lowest power with at most `_MAX_ERROR_RATIO` times the minimum error count is selected.

    A low power has the lowest variance, but subspaces at small angles need a high one.

    Parameters
    ----------
    features : ndarray of shape (n_samples, n_features)
        The training samples.
    labels : ndarray of shape (n_samples,)
        Their cluster labels.
    tau : float
        The weight of the reconstruction error in the FSSC objective.

    Returns
    -------
    CosineVoteClassifier
    """
    if len(labels) > _MAX_SAMPLES_WITHOUT_SUBSAMPLING:
        first_member_indices = np.unique(labels, return_index=True)[1]
        indices = np.union1d(np.random.default_rng(0).choice(len(labels), _SUBSAMPLE_SIZE), first_member_indices)
        tau = tau * len(labels) / len(indices)
        features = features[indices].astype(float)
        labels = labels[indices]
    _, singular_values, axes = np.linalg.svd(features, full_matrices=False)
    whitening_matrix = axes.T / np.hypot(singular_values, (_TAU_MULTIPLIER * tau) ** -0.5)
    directions = normalize_rows(features @ whitening_matrix)

    validation_indices = np.arange(0, len(labels), math.ceil(len(labels) / _MAX_VALIDATION_SAMPLES))
    error_counts = np.zeros(len(_CANDIDATE_POWERS))
    for rows in make_row_slices(len(validation_indices), 128):
        indices = validation_indices[rows]
        cosines = np.abs(directions[indices] @ directions.T)
        cosines[np.arange(len(cosines)), indices] = 0
        error_counts += [
            (_predict_labels_by_vote(cosines, labels, power) != labels[indices]).sum() for power in _CANDIDATE_POWERS
        ]
    power = _CANDIDATE_POWERS[np.argmax(error_counts <= _MAX_ERROR_RATIO * error_counts.min())]
    return CosineVoteClassifier(whitening_matrix, directions, labels, power)


def _predict_labels_by_vote(cosines: np.ndarray, labels: np.ndarray, power: int) -> np.ndarray:
    relative_cosines = cosines / np.maximum(cosines.max(axis=1, keepdims=True), np.finfo(cosines.dtype).tiny)
    votes = np.array([np.bincount(labels, weights) for weights in relative_cosines**power])
    # Dividing by the square root of the cluster size offsets the bias toward large clusters.
    return (votes / np.sqrt(np.bincount(labels))).argmax(axis=1)
