from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from sklearn.preprocessing import scale

import fssc
from fssc.preprocessing.features import scene_smoothing
from fssc.preprocessing.features.extraction import apply_scene_denoising
from fssc.preprocessing.features.scene_smoothing import apply_bilateral_filter
from fssc.preprocessing.features.vectors import standardize_features
from tests.helpers.field_files import make_hyperspectral_scene
from tests.helpers.files import encode_npy, encode_npz, load_upload_dataset


def test_standardize_features_matches_sklearn_scale():
    rows = np.random.default_rng(0).random((20, 4)) * [1, 1e5, 0, 1e-3] + 0.1
    np.testing.assert_allclose(standardize_features(fssc.Dataset.from_array(rows)), scale(rows), atol=1e-9)


def test_bilateral_filter_equals_masked_gaussian_filter_without_edge_weighting(monkeypatch):
    monkeypatch.setattr(scene_smoothing, "_EDGE_CONTRAST", 1e9)
    rng = np.random.default_rng(0)
    cube = rng.random((9, 11, 3))
    is_sample = rng.random((9, 11)) < 0.7
    positions = rng.permutation(np.argwhere(is_sample))
    sums, weights = (
        gaussian_filter(values * is_sample[:, :, None], (1, 1, 0), mode="constant", truncate=3)
        for values in (cube, 1.0)
    )
    np.testing.assert_allclose(
        apply_bilateral_filter(cube[*positions.T], positions), (sums / weights)[*positions.T], atol=1e-6
    )


@pytest.mark.parametrize("noise", [0, 0.02])
def test_bilateral_filter_preserves_edges_between_uniform_regions(noise):
    rng = np.random.default_rng(0)
    positions = np.argwhere(np.ones((12, 12)))
    clean_rows = rng.normal(size=(3, 20))[positions[:, 1] // 4]
    assert (
        np.abs(
            apply_bilateral_filter(clean_rows + rng.normal(0, noise, clean_rows.shape), positions) - clean_rows
        ).max()
        < 3 * noise + 1e-6
    )


def test_smoothed_features_are_independent_of_which_pixels_are_samples():
    cube, classes = make_hyperspectral_scene()
    content = encode_npz(cube=cube, gt=classes)
    smoothed_cube = apply_scene_denoising(load_upload_dataset("a.npz", content, label_column="none")).data.reshape(
        cube.shape
    )
    labeled = load_upload_dataset("a.npz", content)
    for subset in (labeled, labeled.with_classes(["2"]), labeled.take([1, 0])):
        np.testing.assert_array_equal(apply_scene_denoising(subset).data, smoothed_cube[*subset.positions.T])
    cube[classes == 0] += 50
    assert load_upload_dataset("a.npz", encode_npz(cube=cube, gt=classes)).digest != labeled.digest


def test_smoothing_uses_samples_modified_after_loading():
    dataset = load_upload_dataset("a.npy", encode_npy(make_hyperspectral_scene()[0]), samples_in="pixels")
    assert apply_scene_denoising(replace(dataset, data=dataset.data[:, :5])).n_features == 5


def test_smoothing_improves_accuracy_on_a_noisy_scene():
    rng = np.random.default_rng(0)
    positions = np.argwhere(np.ones((24, 24)))
    labels = positions[:, 1] // 8
    rows = rng.normal(size=(3, 12))[labels] + rng.normal(0, 2, (576, 12))
    vector_dataset = fssc.Dataset.from_array(rows, labels)
    scene_dataset = fssc.Dataset.from_array(rows, labels, scene_shape=(24, 24), positions=positions)
    accuracies = [fssc.cluster(dataset, method="auto").scores.accuracy for dataset in (vector_dataset, scene_dataset)]
    assert accuracies[0] < 0.85 < 0.93 < accuracies[1]


def test_views_have_equal_variance_for_any_scale_and_width():
    rng = np.random.default_rng(0)
    rows = np.c_[rng.random((50, 3)) * 1e4, rng.random((50, 40))]
    features = fssc.cluster(
        fssc.Dataset.from_array(rows, view_widths=(3, 40)), n_clusters=2, unit_length=False
    ).features
    np.testing.assert_allclose(features[:, :3].var(axis=0).sum(), features[:, 3:].var(axis=0).sum())
