import numpy as np
import pytest
from scipy import sparse
from scipy.stats import multivariate_normal

import fssc
from fssc.evaluation.battery_generators import (
    build_similarity_graph,
    make_block_graph,
    make_categorical_table,
    make_gaussian_clusters,
    make_subspace_union,
    make_topic_counts,
)
from fssc.model_selection import candidates
from fssc.model_selection.criterion import (
    compute_gaussian_log_likelihood,
    compute_relative_cut,
    dequantize_columns,
    whiten_principal_components,
)


def test_relative_cut_matches_the_modularity_matrix():
    rng = np.random.default_rng(0)
    weights = np.triu(rng.random((20, 20)), 1)
    weights += weights.T
    labels = rng.integers(3, size=20)
    cubed = weights**3
    expected_weights = np.outer(cubed.sum(axis=0), cubed.sum(axis=0)) / cubed.sum()
    is_cut = labels[:, None] != labels
    expected = cubed[is_cut].sum() / expected_weights[is_cut].sum()
    assert compute_relative_cut(sparse.coo_array(weights), labels, 3) == pytest.approx(expected)


def test_gaussian_log_likelihood_matches_scipy_up_to_a_constant():
    dataset = make_gaussian_clusters([3000, 1000], 3, 6, shear=0.5)
    points, labels = whiten_principal_components(dataset.data), dataset.labels
    clusters = [points[labels == label] for label in (0, 1)]
    expected = sum(
        (multivariate_normal(rows.mean(axis=0), np.cov(rows.T)).logpdf(rows) + np.log(len(rows) / 4000)).sum()
        for rows in clusters
    )
    constant = 3 / 2 * np.log(2 * np.pi * np.e)
    assert compute_gaussian_log_likelihood(points, labels) - constant == pytest.approx(expected / 4000, abs=0.02)


def test_likelihood_prefers_subspaces_to_compact_halves():
    dataset = make_subspace_union([100, 100], 2, 3, noise=0.01)
    points = whiten_principal_components(dataset.data)
    halves = (points[:, 0] > 0).astype(int)
    assert compute_gaussian_log_likelihood(points, dataset.labels) > compute_gaussian_log_likelihood(points, halves) + 1


def test_dequantization_removes_the_gain_of_a_split_along_a_binary_column():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=1000)
    rows = np.c_[labels, rng.normal(size=1000)]

    def compute_gain(rows):
        points = whiten_principal_components(rows)
        return compute_gaussian_log_likelihood(points, labels) - compute_gaussian_log_likelihood(points, 0 * labels)

    assert compute_gain(rows) > 2
    assert abs(compute_gain(dequantize_columns(rows, 0))) < 0.1


@pytest.mark.parametrize(
    "make_dataset",
    [
        lambda: make_categorical_table(90, 5, 0),
        lambda: make_gaussian_clusters([40] * 3, 4, 2),
        lambda: fssc.load_sample("orl").take(range(60)),
        lambda: make_block_graph([30] * 3, 0.3, 0.1),
        lambda: build_similarity_graph(make_gaussian_clusters([40] * 3, 4, 2), "gaussian"),
    ],
    ids=["tied distances", "overlapping clusters", "images", "unweighted graph", "weighted graph"],
)
def test_scores_do_not_depend_on_the_sample_order(make_dataset):
    dataset = make_dataset()
    shuffled = dataset.take(np.random.default_rng(0).permutation(dataset.n_samples))
    first, second = (fssc.cluster(data, method="auto").candidates for data in (dataset, shuffled))
    assert [entry.settings for entry in first] == [entry.settings for entry in second]
    assert [entry.score for entry in first] == pytest.approx([entry.score for entry in second], abs=1e-4)


@pytest.mark.parametrize(("separation", "expected_kmeans_count"), [(5, 0), (20, 2)])
def test_kmeans_is_a_candidate_only_if_its_labels_are_reproducible(separation, expected_kmeans_count):
    result = fssc.cluster(make_gaussian_clusters([10] * 6, 50, separation), method="auto")
    assert [entry.settings.method for entry in result.candidates].count("kmeans") == expected_kmeans_count


def test_documents_are_clustered_by_topic_and_not_by_length():
    assert fssc.cluster(make_topic_counts([80, 40], 0.15, n_words=300), method="auto").scores.accuracy > 0.85


def test_a_declared_candidate_is_evaluated_and_can_win(monkeypatch):
    rounds = ((candidates.Candidate("kmeans", "centred"), candidates.Candidate("l2graph", "pixels", k=8)),)
    monkeypatch.setattr(candidates, "VECTOR_CANDIDATES", rounds)
    result = fssc.cluster(make_subspace_union([40] * 3, 3, 12), method="auto")
    assert [entry.settings.method for entry in result.candidates] == ["l2graph", "kmeans"]
    assert (result.settings, result.scores.accuracy) == (result.candidates[0].settings, 1)


def test_later_rounds_are_skipped_only_after_a_conclusive_one():
    faces = fssc.load_sample("orl")
    assert {entry.settings.features for entry in fssc.cluster(faces, method="auto").candidates} == {"learned"}
    few_faces_result = fssc.cluster(faces.take(range(40)), method="auto")
    assert {entry.settings.features for entry in few_faces_result.candidates} == {"gradients", "pixels"}


@pytest.mark.parametrize(("class_sizes", "expected_tree_count"), [((10, 10, 10), 2), ((10, 10, 3, 2), 3)])
def test_unequal_cluster_sizes_add_a_tree_cut(class_sizes, expected_tree_count):
    faces = fssc.load_sample("orl")
    indices = [np.flatnonzero(faces.labels == label)[:size] for label, size in enumerate(class_sizes)]
    result = fssc.cluster(faces.take(np.concatenate(indices)), method="auto")
    assert [entry.settings.cut for entry in result.candidates].count("tree") == expected_tree_count
