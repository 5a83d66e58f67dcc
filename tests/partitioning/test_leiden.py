import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

import fssc
from fssc.model_selection.consensus import compute_separation_score
from fssc.partitioning import coarsening
from fssc.partitioning.base import AffinityGraph
from fssc.partitioning.cluster_count import merge_clusters_to_count, sum_weights_between_clusters
from fssc.partitioning.leiden import CommunityGraph, make_leiden_detector, partition_by_leiden
from fssc.partitioning.spectral.partition import partition_by_spectral_clustering
from fssc.solvers import METHODS
from tests.helpers.references import is_same_partition, make_noisy_subspaces


@pytest.fixture(scope="module")
def faces_result():
    return fssc.cluster(fssc.load_sample("orl"), method="fssc")


def compute_modularity(weights, labels, resolution=1):
    fractions = weights / weights.sum()
    degrees = fractions.sum(axis=1)
    return ((fractions - resolution * np.outer(degrees, degrees)) * (labels[:, None] == labels)).sum()


@pytest.mark.parametrize("resolution", [0.5, 1, 2])
def test_detector_maximizes_modularity_on_a_small_graph_with_self_loops(resolution):
    true_labels = np.array([0, 0, 0, 1, 1, 2])
    weights = np.random.default_rng(0).random((6, 6)) * np.where(true_labels[:, None] == true_labels, 1, 0.25)
    weights += weights.T + np.diag([3, 0, 1, 0, 2, 9])
    all_partitions = (
        np.array((0, *remaining_labels)) for remaining_labels in itertools.product(*(range(n) for n in range(2, 7)))
    )
    max_modularity = max(compute_modularity(weights, labels, resolution) for labels in all_partitions)
    detected_labels = make_leiden_detector(sparse.csr_array(weights / weights.sum()))(resolution)
    assert compute_modularity(weights, detected_labels, resolution) == pytest.approx(max_modularity)


def test_modularity_is_preserved_when_detecting_on_the_aggregated_graph(faces_result):
    adjacency = CommunityGraph.from_affinity_graph(AffinityGraph(faces_result.affinity), 0).adjacency
    fine_labels = make_leiden_detector(adjacency)(8)
    aggregated_labels = make_leiden_detector(sum_weights_between_clusters(adjacency, fine_labels))(1)[fine_labels]
    direct_labels = make_leiden_detector(adjacency)(1)
    assert (
        compute_modularity(adjacency.toarray(), aggregated_labels)
        > compute_modularity(adjacency.toarray(), direct_labels) - 0.01
    )


def test_separation_score_equals_scaled_modularity(faces_result):
    weights = faces_result.affinity.toarray() * (1 - np.eye(len(faces_result.labels)))
    expected_intra_fraction = np.square(np.bincount(faces_result.labels, weights.sum(axis=1)) / weights.sum()).sum()
    expected = compute_modularity(weights, faces_result.labels) / np.sqrt(1 - expected_intra_fraction)
    assert compute_separation_score(faces_result.affinity, faces_result.labels) == pytest.approx(expected)


@pytest.mark.parametrize("allows_coarsening", [False, True])
def test_fallback_affinity_restores_accuracy_on_a_disconnected_graph(allows_coarsening, monkeypatch):
    monkeypatch.setattr(coarsening, "MAX_NODES_WITHOUT_COARSENING", 300)
    data = make_noisy_subspaces(n_per_subspace=200, noise=0.05)
    sparse_affinity, dense_affinity = (fssc.cluster(data, k=k).affinity for k in (2, 20))
    labels_without_fallback, labels_with_fallback = (
        partition_by_leiden(
            AffinityGraph(sparse_affinity, build_fallback, allows_coarsening=allows_coarsening), 4, 0
        ).labels
        for build_fallback in (None, lambda: dense_affinity)
    )
    assert fssc.score(data.labels, labels_without_fallback).accuracy < 0.7
    assert fssc.score(data.labels, labels_with_fallback).accuracy > 0.99


def test_partition_is_independent_of_sample_order(faces_result):
    order = np.random.default_rng(1).permutation(len(faces_result.labels))
    first, second = (
        fssc.cluster(dataset, cut="leiden").labels
        for dataset in (faces_result.dataset, faces_result.dataset.take(order))
    )
    assert is_same_partition(first[order], second)


@pytest.mark.parametrize("k", [1, 2, 8, 40])
@pytest.mark.parametrize("n_clusters", [1, 2, 7, 40, 119, 120])
def test_partition_has_exactly_n_clusters(n_clusters, k):
    assert set(fssc.cluster(make_noisy_subspaces(), cut="leiden", n_clusters=n_clusters, k=k).labels) == set(
        range(n_clusters)
    )


@pytest.mark.parametrize(
    "method", [name for name, method in METHODS.items() if method.has_graph and not method.is_distance_based]
)
def test_leiden_is_accurate_with_every_self_expressive_method(method):
    result = fssc.cluster(make_noisy_subspaces(noise=0.05), method=method, cut="leiden")
    assert result.scores.accuracy > 0.97
    assert result.embedding.shape == (120, 4)
    assert result.confidence.mean() > 0.5


def test_labels_depend_only_on_the_seed_when_run_concurrently():
    data = make_noisy_subspaces(noise=1.2)
    with ThreadPoolExecutor(4) as pool:
        partitions = list(
            pool.map(lambda seed: fssc.cluster(data, cut="leiden", seed=seed).labels.tolist(), [1, 2] * 3)
        )
    assert partitions[0] != partitions[1]
    assert partitions == partitions[:2] * 3


def test_merge_selects_the_pair_with_highest_normalized_weight():
    adjacency = np.array([[90, 3, 0, 0], [3, 90, 2, 0], [0, 2, 4, 1], [0, 0, 1, 4]], dtype=float)
    assert merge_clusters_to_count(np.arange(4), 3, adjacency).tolist() == [0, 1, 2, 2]


def test_weights_between_clusters_match_dense_product(monkeypatch):
    monkeypatch.setattr("fssc.partitioning.cluster_count._CLUSTERS_PER_BLOCK", 3)
    adjacency = sparse.random_array((40, 40), density=0.2, format="csr", rng=0)
    labels = np.random.default_rng(0).choice([0, 1, 2, 4, 7], 40)
    membership = np.eye(8)[labels]
    weights = sum_weights_between_clusters(adjacency, labels)
    np.testing.assert_allclose(weights.toarray(), membership.T @ adjacency.toarray() @ membership)


@pytest.mark.parametrize("partition_graph", [partition_by_spectral_clustering, partition_by_leiden])
def test_coarsened_graph_gives_the_same_partition(partition_graph, monkeypatch):
    monkeypatch.setattr(coarsening, "_NODES_PER_BLOCK", 512)
    monkeypatch.setattr(coarsening, "MAX_NODES_WITHOUT_COARSENING", 300)
    affinity = fssc.cluster(make_noisy_subspaces(n_per_subspace=500, noise=0.45), method="fssc").affinity
    coarse_nodes, coarse_adjacency = coarsening.coarsen_graph(affinity, 4)
    assert coarse_nodes.max() < 300
    assert coarse_adjacency.sum() == pytest.approx(affinity.sum())
    exact_labels, approximate_labels = (
        partition_graph(AffinityGraph(affinity, allows_coarsening=allows_coarsening), 4, 0).labels
        for allows_coarsening in (False, True)
    )
    assert fssc.score(exact_labels, approximate_labels).accuracy > 0.99


def test_isolated_samples_do_not_form_a_cluster():
    data = make_noisy_subspaces(noise=0.05)
    labels = fssc.cluster(fssc.Dataset(np.vstack([data.data, np.zeros((3, 30))])), cut="leiden", n_clusters=4).labels
    assert is_same_partition(labels[:-3], data.labels)


def test_edge_pruning_gives_the_same_partition(monkeypatch):
    data = make_noisy_subspaces(n_per_subspace=250, noise=0.45)
    exact_labels = fssc.cluster(data, cut="leiden").labels
    monkeypatch.setattr("fssc.partitioning.leiden._EDGE_PRUNING_SAMPLE_THRESHOLD", 100)
    assert fssc.score(exact_labels, fssc.cluster(data, cut="leiden").labels).accuracy > 0.99
