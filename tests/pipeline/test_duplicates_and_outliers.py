"""The merging of duplicates, and singleton clusters for outliers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import fssc
from fssc.clustering import run_pipeline
from fssc.diagnostics.stability import compute_stability
from fssc.evaluation.trials import simulate_bursts
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.outliers import compute_outlier_scores, count_outliers
from fssc.solvers import METHODS
from tests.helpers.references import is_same_partition, make_noisy_subspaces

DUPLICATED_INDICES = np.r_[:120, np.arange(60) % 10]


@pytest.fixture(scope="module")
def faces():
    return fssc.load_sample("orl").take(range(150))


def make_face_embeddings():
    """Simulate face embeddings: five people with 6 to 30 samples each, and twelve with one sample."""
    rng = np.random.default_rng(0)
    true_labels = np.r_[np.repeat(np.arange(5), [30, 20, 12, 8, 6]), 5:17]
    return fssc.Dataset.from_array(
        rng.normal(size=(17, 128))[true_labels] + 0.6 * rng.normal(size=(88, 128)), true_labels
    )


def test_auto_method_merges_bursts_and_its_settings_reproduce_labels(faces):
    burst_dataset = simulate_bursts(faces, 0)
    result = fssc.cluster(burst_dataset, method="auto", n_clusters="auto")
    names = np.array(burst_dataset.sample_names)
    assert (names[result.copy_of] == names).all()
    assert len(set(result.copy_of)) == 150
    assert (result.labels[result.copy_of] == result.labels).all()
    assert f"Duplicates: {burst_dataset.n_samples - 150}" in " ".join(result.reasons)
    unmerged = fssc.cluster(burst_dataset, method="auto", n_clusters="auto", join_copies=False, features="gradients")
    assert result.scores.ari > 0.8 > 0.6 > unmerged.scores.ari
    np.testing.assert_array_equal(fssc.cluster(burst_dataset, result.settings).labels, result.labels)


def test_burst_larger_than_neighbor_count_is_merged(faces):
    burst = faces.data[:1] + np.random.default_rng(0).normal(0, 0.3, (60, faces.n_features))
    burst_dataset = fssc.Dataset(np.vstack([faces.data, burst]), "images", image_shape=faces.image_shape)
    assert len(set(fssc.cluster(burst_dataset, n_clusters=15, join_copies=True).copy_of)) == 150


def test_named_method_does_not_merge_duplicates_by_default():
    result = fssc.cluster(make_noisy_subspaces().take(np.arange(240) // 2), method="fssc")
    assert (result.settings.join_copies, result.copy_of.tolist()) == (False, list(range(240)))


@pytest.fixture(scope="module")
def unique_and_duplicated_stages():
    """Return stages for all methods to share, so that the comparison graphs of stability are built once."""
    data = make_noisy_subspaces(noise=0.1)
    return PipelineStages(data), PipelineStages(data.take(DUPLICATED_INDICES))


@pytest.mark.parametrize("method", METHODS)
def test_merged_duplicates_give_same_result_as_unique_samples(method, unique_and_duplicated_stages):
    unique_stages, duplicated_stages = unique_and_duplicated_stages
    indices = DUPLICATED_INDICES
    clean = run_pipeline(unique_stages.dataset, unique_stages, fssc.Settings(method))
    merged = run_pipeline(duplicated_stages.dataset, duplicated_stages, fssc.Settings(method, join_copies=True))
    np.testing.assert_array_equal(merged.labels, clean.labels[indices])
    np.testing.assert_allclose(merged.features, clean.features[indices])
    assert merged.stability.overall == clean.stability.overall
    assert len(merged.embedding) == len(merged.confidence) == 180
    if method != "kmeans":
        weights, expected = (sparse.csr_array(result.affinity).toarray() for result in (merged, clean))
        np.testing.assert_allclose(weights[:120, :120], expected)
        assert (weights[np.arange(120, 180), indices[120:]] > 0).all()
    if merged.plan.method.has_coefficients:
        np.testing.assert_allclose(merged.coefficients([3])[:, 0], np.r_[clean.coefficients([3])[:, 0], np.zeros(60)])


def test_few_tight_clusters_are_not_merged_as_duplicates():
    rng = np.random.default_rng(0)
    images = rng.random((4, 12, 12)).repeat(8, axis=0) + 0.01 * rng.random((32, 12, 12))
    result = fssc.cluster(fssc.Dataset.from_array(images), method="auto")
    assert is_same_partition(result.labels, np.arange(32) // 8)


def test_n_clusters_may_exceed_unique_sample_count():
    data = make_noisy_subspaces().take(np.arange(120) % 30)
    for options in ({"method": "auto"}, {"join_copies": True}):
        assert set(fssc.cluster(data, n_clusters=35, **options).labels) == set(range(35))


def test_outlier_score_is_nearest_distance_divided_by_median():
    rows = np.random.default_rng(0).normal(size=(41, 6))
    squares = np.minimum(cdist(rows, rows), cdist(rows, -rows)) ** 2
    expected = np.sort(squares, axis=1)[:, 1] / np.median(squares, axis=1)
    np.testing.assert_allclose(compute_outlier_scores(rows, np.arange(41)), expected, atol=1e-4)


@pytest.mark.parametrize("n_clusters", ["auto", 17])
def test_outliers_get_singleton_clusters(n_clusters):
    data = make_face_embeddings()
    result = fssc.cluster(data, method="auto", n_clusters=n_clusters)
    assert is_same_partition(result.labels, data.labels)
    assert (result.settings.strays, result.settings.n_clusters, result.advice) == (12, 17, [])
    np.testing.assert_array_equal(fssc.cluster(data, result.settings).labels, result.labels)


def test_classes_of_two_samples_are_separate_clusters():
    rng = np.random.default_rng(1)
    true_labels = np.r_[np.repeat(np.arange(14), [40, 25, 9, 5] + [2] * 10), 14:30]
    vectors = rng.normal(size=(30, 128))[true_labels] + 0.6 * rng.normal(size=(len(true_labels), 128))
    result = fssc.cluster(fssc.Dataset(vectors), method="auto")
    assert (result.settings.n_clusters, result.settings.strays) == (30, 16)
    assert fssc.score(true_labels, result.labels).ari > 0.95


def test_outliers_are_ignored_when_n_clusters_is_too_small():
    result = fssc.cluster(make_face_embeddings(), method="auto", n_clusters=5)
    assert result.settings.strays == 0
    assert np.bincount(fssc.cluster(make_face_embeddings(), replace(result.settings, strays=12)).labels).min() > 1


@pytest.mark.parametrize("options", [{"cut": "spectral"}, {"cut": "leiden"}, {"method": "lrr"}, {"method": "kmeans"}])
def test_outliers_are_singletons_for_any_method_and_cut(options):
    labels = fssc.cluster(make_face_embeddings(), strays=12, **options).labels
    assert (labels.max(), np.bincount(labels)[labels[-12:]].tolist()) == (16, [1] * 12)


def test_outlier_count_is_zero_without_gap_in_scores():
    assert count_outliers(1 - np.r_[np.full(80, 0.9), np.full(20, 0.2)]) == 20
    assert count_outliers(1 - np.r_[np.full(60, 0.9), np.linspace(0.1, 0.9, 40)]) == 0


def test_clean_data_has_no_outliers():
    for data in (fssc.load_sample("lit-faces"), make_noisy_subspaces(noise=0.2)):
        assert fssc.cluster(data, method="auto", n_clusters="auto").settings.strays == 0


def test_estimated_count_excludes_outliers_when_all_samples_are_identical():
    identical_samples = fssc.Dataset.from_array(np.ones((3, 8)))
    for method in ("fssc", "auto"):
        result = fssc.cluster(identical_samples, method=method, strays=3)
        assert (result.settings.n_clusters, result.count_curve.marks) == (1, (1,))


def test_correct_result_on_small_clusters_has_no_advice():
    rng = np.random.default_rng(0)
    true_labels = np.arange(80) // 4
    rows = fssc.Dataset.from_array(
        4 * rng.normal(size=(20, 128))[true_labels] + rng.normal(size=(80, 128)), true_labels
    )
    result = fssc.cluster(rows, method="auto", features="centred")
    assert (result.scores.accuracy, result.advice) == (1, [])


def test_small_separated_clusters_are_stable_unless_split():
    rng = np.random.default_rng(0)
    true_labels = np.repeat(np.arange(16), [30, 20, 12, 8] + [2] * 12)
    rows = fssc.Dataset.from_array(
        2 * rng.normal(size=(16, 128))[true_labels] + rng.normal(size=(94, 128)), true_labels
    )
    result = fssc.cluster(rows, method="auto")
    assert (result.scores.accuracy, result.advice) == (1, [])
    split_labels = np.where(np.arange(94) < 10, 16, true_labels)
    assert set(compute_stability(result._stages, result.plan, split_labels).oversegmented_clusters) == {0, 16}


def test_duplicate_groups_can_be_requested_as_clusters():
    rng = np.random.default_rng(0)
    true_labels = np.arange(75) // 3
    rows = fssc.Dataset(rng.normal(size=(25, 64))[true_labels] + 0.02 * rng.normal(size=(75, 64)))
    assert "request 25 clusters" in fssc.cluster(rows, method="auto").advice[-1]
    result = fssc.cluster(rows, method="auto", n_clusters=25)
    assert (result.labels.tolist(), result.stability.verdict) == (true_labels.tolist(), "stable")
