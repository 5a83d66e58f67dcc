"""Preference features for point tracks (after Xu, Cheong and Li).

Many motion hypotheses are fitted to minimal samples of neighboring points in two frames. Tracks on one rigid body have
their smallest residuals under the same hypotheses, even with strong perspective. A track needs only the frames in
which it is visible.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.motion import two_view_models
from fssc.motion.tracks import (
    compute_canonical_track_order,
    compute_clip_to_track_length_ratio,
    compute_visibility_mask,
    select_frame_pairs,
    standardize_tracks,
    subsample_evenly,
)
from fssc.utils.linalg import normalize_rows
from fssc.utils.progress import report_progress


class _ModelType(NamedTuple):
    fit_models: Callable[[np.ndarray], np.ndarray]
    compute_errors: Callable[[np.ndarray, np.ndarray], np.ndarray]
    minimal_sample_size: int


_MODEL_TYPES = (
    _ModelType(two_view_models.fit_affine_transform, two_view_models.compute_transfer_errors, 3),
    _ModelType(two_view_models.fit_homography, two_view_models.compute_transfer_errors, 4),
    _ModelType(two_view_models.fit_fundamental_eight_point, two_view_models.compute_sampson_errors, 8),
)
# Both counts are per model type and frame pair.
_N_HYPOTHESES = 120
_N_PREFERRED_HYPOTHESES = 12
_N_NEIGHBORS = 20
_N_FRAME_PAIRS = 20
_N_COMPONENTS = 60
# The numbers of frame pairs and of components grow in proportion once the clip is this many times as long as a track.
_BASE_CLIP_TO_TRACK_RATIO = 3
_MAX_GROWTH_FACTOR = 6
# The hypotheses and the principal axes are computed from at most this many tracks, which bounds the memory.
_MAX_TRACKS = 1500
# Squared errors up to this value are rounding error, and count as an exact fit.
_SQUARED_ERROR_TOLERANCE = 1e-11
_MIN_TRACKS = 40


@dataclass(frozen=True)
class MotionHypotheses:
    """Candidate motions between two frames. `models` has one array of shape (120, 3, 3) per model type."""

    frame_pair: np.ndarray
    models: tuple[np.ndarray, ...]

    @classmethod
    def sample_from_tracks(
        cls, tracks: np.ndarray, frame_pair: np.ndarray, rng: np.random.Generator
    ) -> MotionHypotheses:
        """Fit each hypothesis to a random minimal sample from the neighborhood of a random track."""
        matches = subsample_evenly(_get_matches(tracks, frame_pair)[1], _MAX_TRACKS)
        # Points that are close in both position and displacement are rarely on different bodies.
        displacements = matches[:, 2:] - matches[:, :2]
        displacement_scale = displacements.std(axis=0).mean() + _SQUARED_ERROR_TOLERANCE**0.5
        points = np.c_[matches[:, :2], displacements / displacement_scale]
        centers = points[rng.integers(len(points), size=(len(_MODEL_TYPES), _N_HYPOTHESES))]
        _, neighbors = scipy.spatial.KDTree(points).query(centers, np.arange(min(_N_NEIGHBORS, len(points))) + 1)
        shuffled_neighborhoods = matches[rng.permuted(neighbors, axis=2)]
        models = tuple(
            model_type.fit_models(neighborhoods[:, : model_type.minimal_sample_size]).astype(np.float32)
            for model_type, neighborhoods in zip(_MODEL_TYPES, shuffled_neighborhoods, strict=True)
        )
        return cls(frame_pair, models)

    def compute_preferences(self, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the tracks visible in both frames, and a unit-norm indicator row for each.

        A row marks the `_N_PREFERRED_HYPOTHESES` lowest-error models of each type, and any that fit exactly.
        """
        visible_indices, matches = _get_matches(tracks, self.frame_pair)
        indicators = []
        for model_type, models in zip(_MODEL_TYPES, self.models, strict=True):
            errors = model_type.compute_errors(models, matches.astype(np.float32))
            thresholds = np.sort(errors, axis=1)[:, _N_PREFERRED_HYPOTHESES - 1, None]
            indicators.append(errors <= np.maximum(thresholds, _SQUARED_ERROR_TOLERANCE))
        return visible_indices, normalize_rows(np.hstack(indicators).astype(np.float32))


def should_use_preference_features(dataset: Dataset) -> bool:
    """Return whether `dataset` has tracks with missing points that satisfy `can_sample_motion_hypotheses`."""
    return (
        "preferences" in dataset.traits.features
        and not compute_visibility_mask(dataset.tracks).all()
        and can_sample_motion_hypotheses(dataset.tracks)
    )


def can_sample_motion_hypotheses(tracks: np.ndarray) -> bool:
    """Return whether at least 40 tracks, and 90% of those with two points, are visible in consecutive frames."""
    is_visible = compute_visibility_mask(tracks)
    usable_count = (is_visible[:, :-1] & is_visible[:, 1:]).any(axis=1).sum()
    return bool(usable_count >= max(_MIN_TRACKS, 0.9 * (is_visible.sum(axis=1) > 1).sum()))


def compute_preference_features(dataset: Dataset, seed: int) -> np.ndarray:
    """Project each track's preference vector onto the principal axes of all preference vectors.

    Parameters
    ----------
    dataset : Dataset
        Point tracks. The result does not depend on their order.
    seed : int
        The seed for sampling hypotheses.

    Returns
    -------
    ndarray of shape (n_tracks, n_components)
        Unit-norm rows. A track that is visible in none of the sampled frame pairs has a zero row.
    """
    order = compute_canonical_track_order(dataset.tracks)
    tracks = standardize_tracks(dataset.tracks[order])
    length_ratio = compute_clip_to_track_length_ratio(tracks)
    growth_factor = np.clip(length_ratio / _BASE_CLIP_TO_TRACK_RATIO, 1, _MAX_GROWTH_FACTOR)
    frame_pairs = select_frame_pairs(tracks, 1, round(growth_factor * _N_FRAME_PAIRS))
    if not len(frame_pairs):
        raise FsscError(
            "features='preferences' needs points that are visible in two consecutive frames, but there are none. "
            "Check the file's visibility mask, or use the coordinates (features='pixels')."
        )
    rng = np.random.default_rng(seed)
    hypothesis_sets = []
    for index, frame_pair in enumerate(frame_pairs):
        report_progress("Sampling motion hypotheses", index / len(frame_pairs))
        hypothesis_sets.append(MotionHypotheses.sample_from_tracks(tracks, frame_pair, rng))
    embedding = compute_preference_embedding(tracks, hypothesis_sets, round(growth_factor * _N_COMPONENTS))
    return normalize_rows(embedding)[np.argsort(order)]


def compute_preference_embedding(
    tracks: np.ndarray, hypothesis_sets: list[MotionHypotheses], n_components: int
) -> np.ndarray:
    """Compute rows whose inner products approximate the cosine similarities of the tracks' preference vectors.

    The kernel of at most `_MAX_TRACKS` landmark tracks is factorized, and the other tracks are projected onto its
    eigenvectors (the Nyström method).
    """
    is_visible = compute_visibility_mask(tracks)
    visible_pair_counts = sum(is_visible[:, hypotheses.frame_pair].all(axis=1) for hypotheses in hypothesis_sets)
    landmark_indices = subsample_evenly(np.flatnonzero(visible_pair_counts), _MAX_TRACKS)
    landmarks = tracks[landmark_indices]
    n_landmarks = len(landmarks)
    landmark_scales = np.maximum(visible_pair_counts, 1)[landmark_indices, None] ** np.float32(-0.5)

    kernel = np.zeros((n_landmarks, n_landmarks), np.float32)
    for index, hypotheses in enumerate(hypothesis_sets):
        report_progress("Comparing the tracks' preferences", index / len(hypothesis_sets))
        visible_indices, preferences = hypotheses.compute_preferences(landmarks)
        padded = np.zeros((n_landmarks, preferences.shape[1]), np.float32)
        padded[visible_indices] = preferences * landmark_scales[visible_indices]
        kernel += padded @ padded.T
    index_range = (max(n_landmarks - n_components, 0), n_landmarks - 1)
    eigenvalues, eigenvectors = scipy.linalg.eigh(kernel, subset_by_index=index_range)
    significant_indices = np.flatnonzero(eigenvalues > 1e-5 * eigenvalues[-1])[::-1]
    singular_values = np.sqrt(eigenvalues[significant_indices])
    eigenvectors = eigenvectors[:, significant_indices]

    embedding = np.zeros((len(tracks), len(significant_indices)))
    remaining_indices = np.setdiff1d(np.flatnonzero(visible_pair_counts), landmark_indices)
    if len(remaining_indices):
        for index, hypotheses in enumerate(hypothesis_sets):
            report_progress("Projecting the remaining tracks", index / len(hypothesis_sets))
            visible_indices, preferences = hypotheses.compute_preferences(landmarks)
            scaled_preferences = preferences * landmark_scales[visible_indices]
            axes = scaled_preferences.T @ (eigenvectors[visible_indices] / singular_values)
            for block in np.array_split(remaining_indices, len(remaining_indices) // _MAX_TRACKS + 1):
                visible_indices, preferences = hypotheses.compute_preferences(tracks[block])
                embedding[block[visible_indices]] += preferences @ axes
    embedding /= np.sqrt(np.maximum(visible_pair_counts, 1))[:, None]
    embedding[landmark_indices] = eigenvectors * singular_values
    return embedding


def _get_matches(tracks: np.ndarray, frame_pair: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the tracks visible in both frames, and their rows (x1, y1, x2, y2)."""
    matches = tracks[:, frame_pair].reshape(-1, 4)
    visible_indices = np.flatnonzero(~np.isnan(matches).any(axis=1))
    return visible_indices, matches[visible_indices]
