"""The cost of fitting one rigid motion to a cluster of tracks, or to a union of clusters.

Each cluster is summarized once by the second moments of its matches. Moments are additive, so evaluating a union does
not revisit the tracks.
"""

from dataclasses import dataclass

import numpy as np

from fssc.motion import two_view_models
from fssc.motion.tracks import compute_clip_to_track_length_ratio, select_frame_pairs, standardize_tracks

# Short tracks span only the smallest offset, and slow motion exceeds the noise only at the largest.
_FRAME_OFFSETS = (1, 3, 6)
_MIN_PAIRS_PER_OFFSET = 5
_MAX_PAIRS_PER_OFFSET = 40
# Errors are squared distances in standardized coordinates. This corresponds to about 0.02 pixels in a typical frame.
_MIN_NOISE_VARIANCE = 1e-8
# The error tolerance, as a multiple of the median error.
_TOLERANCE_FACTOR = 4.0
_MIN_MATCHES_FOR_TOLERANCE = 10
# A row of the flow design matrix is (1, x, y, x², xy, y², Δx, Δy).
_N_AFFINE_TERMS = 3
_N_QUADRATIC_TERMS = 6
_N_REWEIGHTING_ITERATIONS = 3
_EPSILON = 1e-20


@dataclass(frozen=True)
class Correspondences:
    """The standardized positions of all tracks in selected pairs of frames.

    Attributes
    ----------
    points : ndarray of shape (n_frame_pairs, n_tracks, 4)
        The matches (x, y, x′, y′), with zeros where `is_visible` is False.
    is_visible : ndarray of shape (n_frame_pairs, n_tracks)
        Whether the track is visible in both frames.
    frame_offsets : ndarray of shape (n_frame_pairs,)
        The difference between the two frame indices.
    """

    points: np.ndarray
    is_visible: np.ndarray
    frame_offsets: np.ndarray

    @classmethod
    def from_tracks(cls, tracks: np.ndarray) -> Correspondences:
        length_ratio = compute_clip_to_track_length_ratio(tracks)
        max_pairs = int(np.clip(2.5 * length_ratio, _MIN_PAIRS_PER_OFFSET, _MAX_PAIRS_PER_OFFSET))
        offsets = sorted({min(offset, tracks.shape[1] - 1) for offset in _FRAME_OFFSETS})
        pairs = np.concatenate([select_frame_pairs(tracks, offset, max_pairs) for offset in offsets])
        points = standardize_tracks(tracks)[:, pairs].reshape(len(tracks), len(pairs), 4).swapaxes(0, 1)
        is_visible = ~np.isnan(points).any(axis=2)
        return cls(np.where(is_visible[..., None], points, 0), is_visible, pairs[:, 1] - pairs[:, 0])

    def estimate_error_tolerance(self, errors: np.ndarray, is_valid: np.ndarray) -> np.ndarray:
        """Return 4 times the median valid error at each frame pair's offset, of shape (n_frame_pairs, 1).

        `errors` and `is_valid` have one row per frame pair. An offset with no valid error uses the overall median.
        """
        median_errors = np.full((len(self.frame_offsets), 1), _MIN_NOISE_VARIANCE)
        if is_valid.any():
            for offset in np.unique(self.frame_offsets):
                has_offset = self.frame_offsets == offset
                is_valid_at_offset = is_valid & has_offset[:, None]
                mask = is_valid_at_offset if is_valid_at_offset.any() else is_valid
                median_errors[has_offset] = max(np.median(errors[mask]), _MIN_NOISE_VARIANCE)
        return _TOLERANCE_FACTOR * median_errors


class ClusterMotionModels:
    """Fits a fundamental matrix and a quadratic flow field to unions of clusters, in each frame pair.

    A fundamental matrix allows arbitrary depths, but also fits a plane together with a body that translates past it.
    The flow field detects that discontinuity.

    Parameters
    ----------
    matches : Correspondences
        The matches of all tracks.
    labels : ndarray of shape (n_tracks,)
        The cluster of each track. The argument `unions` of the methods is a binary matrix of shape
        (n_unions, n_clusters), with a 1 for each cluster in a union.
    """

    def __init__(self, matches: Correspondences, labels: np.ndarray) -> None:
        n_clusters = labels.max() + 1
        cluster_moments = [
            _compute_robust_moments(matches.points[:, labels == label], matches.is_visible[:, labels == label])
            for label in range(n_clusters)
        ]
        epipolar_moments, flow_moments = zip(*cluster_moments, strict=True)
        self._epipolar_moments = np.stack(epipolar_moments, axis=1)
        self._flow_moments = np.stack(flow_moments, axis=1)
        self._gradient_moments = two_view_models.compute_gradient_moments(self._epipolar_moments)
        self.correspondence_counts = self._flow_moments[..., 0, 0]

        counts = self.correspondence_counts
        training_errors = np.diagonal(self._compute_epipolar_errors(np.eye(n_clusters)), axis1=1, axis2=2)
        unbiased_errors = training_errors * counts / np.maximum(counts - 6, 1)
        tolerance = matches.estimate_error_tolerance(unbiased_errors, counts >= _MIN_MATCHES_FOR_TOLERANCE)
        self._tolerance = tolerance[:, None]

    def fit_fundamental_matrices(self, unions: np.ndarray) -> np.ndarray:
        """Return each union's fundamental matrix by Taubin's method, as an array (n_frame_pairs, n_unions, 3, 3)."""
        return two_view_models.fit_fundamental_taubin(
            _sum_moments(unions, self._epipolar_moments), _sum_moments(unions, self._gradient_moments)
        )

    def compute_fit_costs(self, unions: np.ndarray) -> np.ndarray:
        """Return Σ log(1 + error / tolerance) over each union's matches, in two columns: epipolar and flow."""
        errors = np.stack(
            [self._compute_epipolar_errors(unions), self._compute_flow_errors(unions) / _TOLERANCE_FACTOR]
        )
        return (np.log1p(errors / self._tolerance) * unions * self.correspondence_counts[:, None]).sum(axis=(1, 3)).T

    def _compute_epipolar_errors(self, unions: np.ndarray) -> np.ndarray:
        """Return each cluster's mean Sampson error under each union's model: (n_frame_pairs, n_unions, n_clusters)."""
        models = self.fit_fundamental_matrices(unions).reshape(len(self.correspondence_counts), len(unions), 9, 1)
        squared_residuals = _evaluate_quadratic_forms(models, self._epipolar_moments)
        return squared_residuals / (_evaluate_quadratic_forms(models, self._gradient_moments) + _EPSILON)

    def _compute_flow_errors(self, unions: np.ndarray) -> np.ndarray:
        models = _fit_flow(_sum_moments(unions, self._flow_moments), _N_QUADRATIC_TERMS)
        return _evaluate_quadratic_forms(models, self._flow_moments) / (self.correspondence_counts[:, None] + _EPSILON)


def _compute_robust_moments(points: np.ndarray, is_visible: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a cluster's epipolar and flow moments per frame pair, down-weighting the outliers of its affine flow."""
    x, y, next_x, next_y = np.moveaxis(points, -1, 0)
    flow_rows = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y, next_x - x, next_y - y], axis=-1)
    weights = is_visible.astype(float)
    median_indices = is_visible.sum(axis=1, keepdims=True) // 2
    for _ in range(_N_REWEIGHTING_ITERATIONS):
        residuals = flow_rows @ _fit_flow((flow_rows * weights[..., None]).mT @ flow_rows, _N_AFFINE_TERMS)
        errors = residuals[..., 0] ** 2 + residuals[..., 1] ** 2
        medians = np.take_along_axis(np.sort(np.where(is_visible, errors, np.inf), axis=1), median_indices, axis=1)
        weights = is_visible / (1 + errors / (_TOLERANCE_FACTOR * medians + _MIN_NOISE_VARIANCE)) ** 2
    epipolar_rows = two_view_models.build_epipolar_design_matrix(points)
    return (epipolar_rows * weights[..., None]).mT @ epipolar_rows, (flow_rows * weights[..., None]).mT @ flow_rows


def _fit_flow(moments: np.ndarray, n_terms: int) -> np.ndarray:
    """Fit the first `n_terms` terms by least squares. Return the 8×2 matrices that map a flow row to its residuals."""
    coefficients = np.zeros((*moments.shape[:-1], 2))
    coefficients[..., :n_terms, :] = two_view_models.solve_regularized_system(
        moments[..., :n_terms, :n_terms], moments[..., :n_terms, _N_QUADRATIC_TERMS:]
    )
    coefficients[..., _N_QUADRATIC_TERMS:, :] = -np.eye(2)
    return coefficients


def _sum_moments(unions: np.ndarray, moments: np.ndarray) -> np.ndarray:
    return (unions @ _flatten_matrices(moments)).reshape(len(moments), len(unions), *moments.shape[2:])


def _evaluate_quadratic_forms(models: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return trace(Aᵀ M A) for each frame pair, model A and cluster moment matrix M."""
    return np.maximum(_flatten_matrices(models @ models.mT) @ _flatten_matrices(moments).mT, 0)


def _flatten_matrices(matrices: np.ndarray) -> np.ndarray:
    return matrices.reshape(*matrices.shape[:2], matrices.shape[2] ** 2)
