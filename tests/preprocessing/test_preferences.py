import tracemalloc

import numpy as np
import pytest

import fssc
from fssc.clustering import run_pipeline
from fssc.motion.tracks import standardize_tracks
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features import preferences
from fssc.preprocessing.features.preferences import (
    MotionHypotheses,
    compute_preference_embedding,
    compute_preference_features,
    should_use_preference_features,
)
from fssc.utils.progress import use_progress_listener
from tests.helpers.scenes import make_street_dataset, simulate_street_tracks

PREFERENCE_SETTINGS = {"features": "preferences", "cut": "merge"}


@pytest.fixture(scope="module")
def tracks_and_hypotheses():
    tracks = standardize_tracks(simulate_street_tracks((40, 20), n_frames=5, track_length_range=(2, 5))[0])
    rng = np.random.default_rng(0)
    return tracks, [
        MotionHypotheses.sample_from_tracks(tracks, np.array([frame, frame + 1]), rng) for frame in range(4)
    ]


def compute_reference_cosines(tracks, hypothesis_sets):
    """Compute cosine similarities from the explicit preference vectors of all frame pairs."""
    indicators = np.zeros((len(tracks), len(hypothesis_sets), 360))
    for index, hypotheses in enumerate(hypothesis_sets):
        visible_indices, pair_indicators = hypotheses.compute_preferences(tracks)
        indicators[visible_indices, index] = pair_indicators
    indicators = indicators.reshape(len(tracks), -1)
    indicators /= np.linalg.norm(indicators, axis=1, keepdims=True)
    return indicators @ indicators.T


def test_preferences_select_the_hypotheses_with_smallest_error(tracks_and_hypotheses):
    tracks, (hypotheses, *_) = tracks_and_hypotheses
    visible_indices, indicators = hypotheses.compute_preferences(tracks)
    np.testing.assert_array_equal(visible_indices, np.flatnonzero(np.isfinite(tracks[:, :2]).all(axis=(1, 2))))
    for (before, after), track_indicators in zip(tracks[visible_indices, :2], indicators, strict=True):
        distances = np.linalg.norm((hypotheses.models[0] @ np.r_[before, 1])[:, :2] - after, axis=1)
        is_preferred = track_indicators[:120] > 0
        assert is_preferred.sum() >= 12
        assert distances[is_preferred].max() < np.sort(distances)[11] + 1e-5


def test_embedding_inner_products_equal_preference_cosines(tracks_and_hypotheses):
    rows = compute_preference_embedding(*tracks_and_hypotheses, n_components=60)
    np.testing.assert_allclose(rows @ rows.T, compute_reference_cosines(*tracks_and_hypotheses), atol=1e-3)


def test_embedding_preserves_cosines_to_landmarks_when_subsampled(tracks_and_hypotheses, monkeypatch):
    monkeypatch.setattr(preferences, "_MAX_TRACKS", 30)
    rows = compute_preference_embedding(*tracks_and_hypotheses, n_components=60)
    landmarks = np.linspace(0, 59, 30).round().astype(int)
    np.testing.assert_allclose(
        rows @ rows[landmarks].T, compute_reference_cosines(*tracks_and_hypotheses)[:, landmarks], atol=1e-3
    )


def test_features_have_unit_norm_and_depend_on_seed_but_not_track_order():
    scene = make_street_dataset()
    order = np.random.default_rng(1).permutation(400)
    rows = compute_preference_features(scene, 0)
    np.testing.assert_allclose(np.linalg.norm(rows, axis=1), 1)
    np.testing.assert_array_equal(compute_preference_features(scene.take(order), 0), rows[order])
    assert not np.allclose(compute_preference_features(scene, 1), rows)


@pytest.mark.parametrize("scale", [1 / 640, 1e200])
def test_features_are_invariant_to_coordinate_units(scale):
    tracks, _ = simulate_street_tracks()
    pixel_features, rescaled_features = (
        compute_preference_features(fssc.Dataset.from_array(coordinates), 0)
        for coordinates in (tracks, (tracks - 500) * scale)
    )
    np.testing.assert_allclose(pixel_features @ pixel_features.T, rescaled_features @ rescaled_features.T, atol=0.02)


def test_hypotheses_are_not_resampled_when_tau_k_or_n_clusters_change():
    scene = make_street_dataset()
    reported_tasks = []
    stages = PipelineStages(scene)
    with use_progress_listener(lambda task, _: reported_tasks.append(task)):
        run_pipeline(scene, stages, fssc.Settings(**PREFERENCE_SETTINGS))
        assert "Sampling motion hypotheses" in reported_tasks
        reported_tasks.clear()
        run_pipeline(scene, stages, fssc.Settings(**PREFERENCE_SETTINGS, tau=7, k=11, n_clusters=2))
    assert "Merging segments that move as one" in reported_tasks and "Sampling motion hypotheses" not in reported_tasks


def test_peak_memory_is_below_a_dense_square_matrix_for_many_tracks():
    scene = make_street_dataset(9000, 1500, 1500, n_frames=6, track_length_range=(4, 6))
    tracemalloc.start()
    result = fssc.cluster(scene, **PREFERENCE_SETTINGS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.scores.accuracy > 0.97 and peak < 2 * scene.n_samples**2


def test_preferences_are_used_only_for_enough_incomplete_tracks():
    assert should_use_preference_features(make_street_dataset())
    assert not should_use_preference_features(make_street_dataset(track_length_range=None))
    assert not should_use_preference_features(make_street_dataset(15, 10))
    assert not should_use_preference_features(fssc.Dataset.from_array(np.ones((50, 8))))


def test_coordinates_are_used_when_no_track_is_visible_in_consecutive_frames():
    tracks, labels = simulate_street_tracks(track_length_range=None)
    tracks[:, ::2] = np.nan
    scene = fssc.Dataset.from_array(tracks, labels)
    assert fssc.cluster(scene, method="fssc").settings.features == "pixels"
    with pytest.raises(fssc.FsscError, match="two consecutive frames"):
        fssc.cluster(scene, **PREFERENCE_SETTINGS)
