from dataclasses import asdict, replace

import numpy as np
import pytest
from sklearn import datasets
from sklearn.metrics import silhouette_score

import fssc
from fssc.evaluation.battery_generators import make_subspace_union
from fssc.model_selection import subsampling
from fssc.model_selection.cluster_count import compute_cosine_silhouette
from fssc.utils.linalg import normalize_rows
from tests.helpers.references import make_noisy_subspaces


def make_concentric_circles():
    return fssc.Dataset.from_array(*datasets.make_circles(240, noise=0.02, factor=0.4, random_state=0))


def make_mixed_units_dataset():
    rows, labels = datasets.make_blobs(90, centers=8 * np.eye(3, 6), random_state=0)
    return fssc.Dataset.from_array(np.c_[rows, np.random.default_rng(0).normal(0, 500, 90)], labels)


def make_high_dimensional_blobs():
    return fssc.Dataset.from_array(*datasets.make_blobs(70, 400, centers=7, cluster_std=14, random_state=0))


def make_ratings_dataset():
    """Return two clusters of numeric scores, with three binary columns that are independent of them."""
    rows, labels = datasets.make_blobs(400, centers=[[0] * 6, [1.5] * 6], random_state=0)
    return fssc.Dataset.from_array(np.c_[rows * 100, np.random.default_rng(0).random((400, 3)) < 0.12], labels)


def make_intersecting_subspaces():
    return make_subspace_union([150] * 3, dimension=4, n_features=6)


def make_damaged_faces(kind, amount):
    return fssc.damage(fssc.load_sample("orl").take(range(100)), kind, amount)


@pytest.mark.parametrize(
    ("make_dataset", "expected", "min_accuracy", "max_fssc_accuracy"),
    [
        (lambda: fssc.load_sample("orl"), {"features": "learned", "preprocessing": None}, 0.9, 0.85),
        (lambda: fssc.load_sample("lit-faces"), {"features": "pixels"}, 0.98, 1),
        (lambda: make_damaged_faces("block", 0.2), {"preprocessing": "inpaint"}, 0.8, 0.5),
        (lambda: make_damaged_faces("shift", 0.12), {"preprocessing": "align"}, 0.8, 0.5),
        (make_intersecting_subspaces, {"features": "pixels", "method": "fssc"}, 0.88, 1),
        (lambda: fssc.load_sample("lines-and-plane"), {"features": "pixels"}, 0.98, 1),
        (make_concentric_circles, {}, 1, 0.7),
        (make_mixed_units_dataset, {"features": "standardised"}, 0.98, 0.9),
        (make_high_dimensional_blobs, {}, 0.95, 1),
        (make_ratings_dataset, {}, 0.9, 1),
    ],
)
def test_auto_selects_suitable_settings_with_reasons_and_is_reproducible(
    make_dataset, expected, min_accuracy, max_fssc_accuracy, tmp_path
):
    data = make_dataset()
    result = fssc.cluster(data, method="auto")
    assert expected.items() <= asdict(result.settings).items()
    assert "highest score" in result.reasons[0]
    assert result.scores.accuracy >= min_accuracy
    assert fssc.cluster(data, method="fssc").scores.accuracy <= max_fssc_accuracy
    fssc.save(result, tmp_path / "settings.json")
    repeated_result = fssc.cluster(data, fssc.load_settings(tmp_path / "settings.json"))
    assert (repeated_result.settings, repeated_result.reasons) == (result.settings, ())
    np.testing.assert_array_equal(repeated_result.labels, result.labels)


@pytest.mark.parametrize(
    "explicit_settings",
    [
        {"features": "pixels"},
        {"cut": "spectral"},
        {"cut": "leiden"},
        {"tau": 7},
        {"k": 9, "dims": 12, "unit_length": False},
    ],
)
@pytest.mark.parametrize(
    "make_dataset", [lambda: fssc.load_sample("orl").take(range(100)), make_mixed_units_dataset, make_ratings_dataset]
)
def test_auto_preserves_explicit_settings(make_dataset, explicit_settings):
    assert (
        explicit_settings.items()
        <= asdict(fssc.cluster(make_dataset(), method="auto", **explicit_settings).settings).items()
    )


def test_named_method_resolves_auto_features_and_cut():
    settings = fssc.cluster(make_mixed_units_dataset(), method="l2graph", features="auto", cut="auto").settings
    assert (settings.method, settings.features, settings.cut != "auto") == ("l2graph", "standardised", True)


def test_selection_is_independent_of_true_labels():
    data = make_mixed_units_dataset()
    scrambled = replace(data, labels=np.random.default_rng(0).permutation(data.labels))
    first, second = (fssc.cluster(dataset, method="auto", n_clusters="auto") for dataset in (data, scrambled))
    assert (first.settings, first.settings.n_clusters) == (second.settings, 3)


@pytest.mark.parametrize("options", [{}, {"features": "gradients"}, {"method": "auto"}])
def test_estimated_count_is_within_25_percent_on_unlabeled_faces(options):
    result = fssc.cluster(fssc.Dataset.from_array(fssc.load_sample("orl").images), **options)
    assert 30 <= result.settings.n_clusters <= 50
    assert len({result.settings.n_clusters, *result.other_counts}) in (3, 4)


def test_estimated_count_is_robust_to_a_few_atypical_images():
    faces = fssc.load_sample("orl").images[:200]
    atypical_images = np.random.default_rng(0).integers(0, 9, (12, *faces.shape[1:])) + 200 * (
        np.indices(faces.shape[1:]).sum(0) // 4 % 2
    )
    assert (
        15
        <= fssc.cluster(
            fssc.Dataset.from_array(np.concatenate([faces, atypical_images])), method="auto"
        ).settings.n_clusters
        <= 27
    )


def test_concentric_circles_are_separated_by_auto_and_by_spectral():
    assert fssc.cluster(make_concentric_circles(), method="auto", n_clusters="auto").scores.accuracy == 1
    assert fssc.cluster(make_concentric_circles(), method="spectral").scores.accuracy == 1


def test_large_data_is_selected_on_a_random_subsample(monkeypatch):
    monkeypatch.setattr(subsampling, "_DEFAULT_SUBSAMPLE_SIZE", 200)
    monkeypatch.setattr(subsampling, "_MAX_SAMPLES_WITHOUT_SUBSAMPLING", 300)
    result = fssc.cluster(make_noisy_subspaces(n_per_subspace=250, noise=0.1), method="auto", n_clusters="auto")
    assert "a random 200" in " ".join(result.reasons)
    assert result.scores.accuracy > 0.99
    assert result.confidence.min() > 0.5


@pytest.mark.filterwarnings("ignore::fssc.ConvergenceWarning")
@pytest.mark.parametrize("n_clusters", ["auto", 1, 2])
@pytest.mark.parametrize(
    "data",
    [
        np.eye(2),
        np.arange(9.0)[:, None],
        np.ones((12, 3)),
        np.eye(3).repeat(10, axis=0),
        np.random.default_rng(0).random((30, 5)) < 0.3,
        np.random.default_rng(0).random((5, 300)) * 1e200,
        np.random.default_rng(0).random((4, 1, 3)),
        np.full((9, 8, 8), 7, dtype=np.uint8),
    ],
    ids=["two", "one column", "constant", "duplicates", "booleans", "huge", "tiny images", "blank images"],
)
def test_auto_returns_valid_result_on_degenerate_data(data, n_clusters):
    result = fssc.cluster(fssc.Dataset.from_array(data), method="auto", n_clusters=n_clusters)
    assert len(result.labels) == len(data)
    assert ((result.confidence >= 0) & (result.confidence <= 1)).all()
    assert all(isinstance(line, str) for line in result.advice)


def make_hierarchical_clusters(seed, subcluster_scale):
    """Return three clusters of three subclusters each, like the pretrained embeddings of photographs."""
    rng = np.random.default_rng(seed)
    labels = np.arange(9).repeat(10)
    centroids = rng.normal(size=(3, 200)).repeat(3, axis=0) + subcluster_scale * rng.normal(size=(9, 200))
    return fssc.Dataset.from_array(centroids[labels] + 0.6 * rng.normal(size=(90, 200)), labels)


def test_fine_level_is_selected_only_when_subclusters_are_separated():
    fine_result = fssc.cluster(make_hierarchical_clusters(0, 0.5), n_clusters="auto", features="centred")
    assert (fine_result.scores.accuracy, fine_result.count_curve.broad, fine_result.other_counts[0]) == (1, 3, 3)
    assert "two scales" in " ".join(fine_result.reasons)
    coarse_result = fssc.cluster(make_hierarchical_clusters(0, 0), n_clusters="auto", features="centred")
    assert (coarse_result.settings.n_clusters, coarse_result.count_curve.broad) == (3, None)


def test_cosine_silhouette_matches_sklearn():
    rows = normalize_rows(make_hierarchical_clusters(1, 0.5).data)
    labels = np.r_[np.arange(89) % 4, 4]
    assert compute_cosine_silhouette(rows, labels) == pytest.approx(silhouette_score(rows, labels, metric="cosine"))


@pytest.mark.parametrize("n_clusters", ["auto", None])
def test_subsample_contains_complete_clusters_when_clusters_are_small(n_clusters, monkeypatch):
    monkeypatch.setattr(subsampling, "_DEFAULT_SUBSAMPLE_SIZE", 200)
    monkeypatch.setattr(subsampling, "_MAX_SAMPLES_WITHOUT_SUBSAMPLING", 300)
    rng = np.random.default_rng(0)
    labels = np.arange(1000) % 200
    data = fssc.Dataset.from_array(rng.normal(size=(200, 64))[labels] + 0.3 * rng.normal(size=(1000, 64)), labels)
    result = fssc.cluster(data, method="auto", n_clusters=n_clusters)
    assert (result.scores.accuracy, result.stability.verdict) == (1, "stable")
    assert "complete clusters" in " ".join(result.reasons)


def test_inferred_classes_set_n_clusters_only_when_clusters_agree():
    data = make_high_dimensional_blobs()
    unrelated_classes = replace(
        data, labels=np.arange(70) % 2, class_names=("2019", "2020"), guessed_from="the directory names"
    )
    assert fssc.cluster(unrelated_classes, method="auto").settings.n_clusters == 7
    assert fssc.cluster(unrelated_classes, method="fssc").settings.n_clusters == 2
    similar_classes = replace(unrelated_classes, labels=data.labels.clip(max=5), class_names=tuple("abcdef"))
    assert fssc.cluster(similar_classes, method="auto").settings.n_clusters == 6


def test_auto_is_accurate_on_a_small_subspace_dataset():
    subspaces = fssc.make_subspaces(3, n_per_subspace=10)
    result = fssc.cluster(fssc.Dataset.from_array(subspaces.data), method="auto")
    assert fssc.score(subspaces.labels, result.labels).ari > 0.9
