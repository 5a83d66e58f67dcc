import numpy as np
import pytest
from scipy.linalg import subspace_angles
from sklearn.decomposition import PCA

import fssc
from fssc.preprocessing.features import pca
from fssc.preprocessing.features.gradients import compute_gradient_features
from fssc.preprocessing.features.trajectories import compute_trajectory_features, impute_missing_points


def mask_track_ends(tracks, seed=0):
    """Return a copy in which every second track has missing points at its start and end."""
    rng = np.random.default_rng(seed)
    incomplete_tracks = tracks.astype(float)
    for track in incomplete_tracks[::2]:
        track[: rng.integers(10)] = track[-1 - rng.integers(10) :] = np.nan
    return incomplete_tracks


@pytest.mark.parametrize(("shape", "max_exact_size"), [((60, 20), 100), ((20, 60), 100), ((60, 40), 10)])
def test_pca_fits_centered_axes_and_projects_uncentered_samples(monkeypatch, shape, max_exact_size):
    monkeypatch.setattr(pca, "_MAX_EXACT_PCA_SIZE", max_exact_size)
    rows = np.random.default_rng(0).standard_normal(shape) * 0.7 ** np.arange(shape[1]) + 5
    model = fssc.UncenteredPCA(4).fit(rows)
    expected_components = PCA(4).fit(rows).components_
    assert subspace_angles(model.components_.T, expected_components.T).max() < 1e-3
    np.testing.assert_allclose(np.abs(model.transform(rows)), np.abs(rows @ expected_components.T), atol=1e-2)


def test_gradient_features_are_independent_of_brightness_and_batch():
    images = fssc.load_sample("orl").images[:70]
    features = compute_gradient_features(images)
    np.testing.assert_allclose(compute_gradient_features(images[66:] / 255), features[66:], atol=1e-3)
    np.testing.assert_allclose(fssc.GradientFeatures((56, 46)).fit_transform(images.reshape(70, -1)), features)


def test_gradient_features_distinguish_opposite_directions():
    ramp = np.tile(np.arange(24.0), (24, 1))
    rising, falling, flat = compute_gradient_features(np.array([ramp, ramp[:, ::-1], 0 * ramp]))
    assert rising @ falling == pytest.approx(0, abs=1e-4)
    assert rising @ rising == pytest.approx(1)
    assert not flat.any()


def test_gradient_features_are_more_accurate_than_pixels_on_orl():
    faces = fssc.load_sample("orl")
    faces = faces.take(np.random.default_rng(0).permutation(400))
    pixel_accuracy, gradient_accuracy = (
        fssc.cluster(faces, tau=10, k=6, features=name).scores.accuracy for name in ("pixels", "gradients")
    )
    assert pixel_accuracy < 0.87 <= gradient_accuracy


def test_trajectory_features_are_invariant_to_translation_and_scale():
    tracks = mask_track_ends(fssc.load_sample("two-motions").tracks)
    np.testing.assert_allclose(
        compute_trajectory_features(tracks), compute_trajectory_features((tracks - [320, 240]) / 320), atol=1e-6
    )


def test_imputation_is_accurate_and_preserves_visible_points():
    tracks = fssc.load_sample("three-motions").tracks / 320
    incomplete_tracks = mask_track_ends(tracks)
    imputed = impute_missing_points(incomplete_tracks).reshape(tracks.shape)
    is_missing = np.isnan(incomplete_tracks)
    np.testing.assert_array_equal(imputed[~is_missing], incomplete_tracks[~is_missing])
    assert 320 * np.abs(imputed - tracks)[is_missing].mean() < 1


def test_incomplete_tracks_are_clustered_accurately():
    scene = fssc.load_sample("three-motions")
    incomplete_tracks = mask_track_ends(scene.tracks)
    incomplete_tracks[0] = np.nan
    assert fssc.cluster(fssc.Dataset.from_array(incomplete_tracks, scene.labels), method="fssc").scores.accuracy > 0.97


def simulate_affine_tracks(n_tracks, n_frames):
    """Return noise-free tracks and labels of three bodies under random affine motion."""
    rng = np.random.default_rng(0)
    labels = np.arange(n_tracks) % 3
    cameras = np.eye(2, 4) + np.cumsum(rng.normal(size=(3, n_frames, 2, 4)) * [0.004, 0.004, 0.004, 2], axis=1)
    points = np.c_[rng.uniform(-100, 100, (n_tracks, 3)), np.ones(n_tracks)]
    return np.einsum("pfij,pj->pfi", cameras[labels], points), labels


def test_imputation_is_accurate_when_tracks_span_half_of_a_long_video():
    true_tracks, labels = simulate_affine_tracks(1500, 300)
    rng = np.random.default_rng(1)
    frames_since_start = np.arange(300) - rng.integers(151, size=(1500, 1))
    is_missing = (frames_since_start < 0) | (frames_since_start >= 150)
    incomplete_tracks = true_tracks + rng.normal(scale=0.3, size=true_tracks.shape)
    incomplete_tracks[is_missing] = np.nan
    assert (
        np.abs(200 * impute_missing_points(incomplete_tracks / 200).reshape(true_tracks.shape) - true_tracks)[
            is_missing
        ].mean()
        < 0.5
    )
    assert (
        fssc.cluster(
            fssc.Dataset.from_array(incomplete_tracks, labels, kind="trajectories"), method="fssc"
        ).scores.accuracy
        > 0.99
    )


def test_clustering_is_accurate_when_a_frame_has_no_visible_point():
    tracks, labels = simulate_affine_tracks(150, 20)
    tracks[:, 7] = np.nan
    assert (
        fssc.cluster(fssc.Dataset.from_array(tracks, labels, kind="trajectories"), method="fssc").scores.accuracy > 0.99
    )


@pytest.mark.parametrize("min_scale", [0.1, 1e-5])
def test_pca_axes_of_float32_data_match_float64_for_any_variance_ratio(min_scale, monkeypatch):
    monkeypatch.setattr(pca, "_FLOAT32_SIZE_THRESHOLD", 10)
    rng = np.random.default_rng(0)
    samples = (rng.normal(size=(40, 6)) * np.geomspace(1, min_scale, 6) @ rng.normal(size=(6, 50))).astype(np.float32)
    expected = np.linalg.svd(samples - samples.mean(axis=0, dtype=float))[2][:6]
    np.testing.assert_allclose(np.abs(expected @ pca.compute_principal_axes(samples, 6)), np.eye(6), atol=1e-3)
