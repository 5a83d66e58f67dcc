from itertools import pairwise
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform

import fssc
from fssc.evaluation.trials import sample_long_tail_subset
from fssc.partitioning import coarsening
from fssc.partitioning.base import AffinityGraph
from fssc.partitioning.hierarchical import ClusterHierarchy, partition_by_average_linkage
from fssc.partitioning.linkage import compute_average_linkage, compute_labels_from_merges
from fssc.partitioning.refinement import _sum_coefficients_by_cluster
from fssc.pipeline.stages import PipelineStages
from fssc.solvers import METHODS
from tests.helpers.references import is_same_partition, make_noisy_subspaces


def test_sparse_average_linkage_matches_scipy():
    upper = sparse.triu(sparse.random_array((60, 60), density=0.15, rng=0), 1)
    adjacency = (upper + upper.T).tocsr()
    merges = compute_average_linkage(adjacency, np.ones(60))
    expected_linkage = linkage(squareform(2 - adjacency.toarray(), checks=False), "average")
    assert len(merges) == 59
    for n_clusters in (2, 5, 17, 40):
        assert is_same_partition(
            compute_labels_from_merges(merges[: 60 - n_clusters], 60), cut_tree(expected_linkage, n_clusters).ravel()
        )


def test_linkage_gives_a_complete_dendrogram_when_weights_are_tied():
    merges = compute_average_linkage(sparse.csr_array(np.ones((9, 9))), np.ones(9))
    assert (len(merges), compute_labels_from_merges(merges, 9).max()) == (8, 0)


def test_coefficient_sums_match_leave_one_out_ridge_regression():
    rows = np.random.default_rng(0).random((12, 5))
    labels = np.arange(12) % 3
    vectors, values, _ = np.linalg.svd(rows, full_matrices=False)
    coefficient_sums = _sum_coefficients_by_cluster(vectors * values / np.sqrt(values**2 + 0.5), labels)
    weights = np.linalg.solve(rows[1:] @ rows[1:].T + 0.5 * np.eye(11), rows[1:] @ rows[0])
    np.testing.assert_allclose(coefficient_sums[0], np.bincount(labels[1:], weights), rtol=1e-5)


def test_hierarchical_is_more_accurate_than_spectral_on_long_tailed_classes():
    faces = sample_long_tail_subset(fssc.load_sample("orl"), 0)
    results = {cut: fssc.cluster(faces, features="gradients", tau=3, k=9, cut=cut) for cut in ("tree", "spectral")}
    assert results["tree"].scores.accuracy > results["spectral"].scores.accuracy + 0.05
    assert fssc.cluster(faces, method="auto").settings.cut == "tree"


def test_dendrogram_levels_are_nested():
    hierarchy = ClusterHierarchy.from_affinity_graph(
        AffinityGraph(fssc.cluster(make_noisy_subspaces(), method="fssc").affinity)
    )
    levels = [hierarchy.compute_flat_labels(n_clusters) for n_clusters in range(1, 121)]
    assert [level.max() + 1 for level in levels] == list(range(1, 121))
    for coarse, fine in pairwise(levels):
        assert len(set(zip(coarse, fine, strict=True))) == fine.max() + 1


def test_dendrogram_is_reused_when_n_clusters_changes(monkeypatch):
    data = make_noisy_subspaces()
    stages = PipelineStages(data)
    build_spy = Mock(wraps=ClusterHierarchy.from_affinity_graph)
    monkeypatch.setattr(ClusterHierarchy, "from_affinity_graph", build_spy)
    for n_clusters in (2, 4, 9):
        fssc.clustering.run_pipeline(data, stages, fssc.Settings(cut="tree", n_clusters=n_clusters))
    assert build_spy.call_count == 1


@pytest.mark.parametrize("k", [1, 2, 40])
@pytest.mark.parametrize("n_clusters", [1, 7, 119, 120])
def test_partition_has_exactly_n_clusters(n_clusters, k):
    assert set(fssc.cluster(make_noisy_subspaces(), cut="tree", n_clusters=n_clusters, k=k).labels) == set(
        range(n_clusters)
    )


@pytest.mark.parametrize(
    "method", [name for name, method in METHODS.items() if method.has_graph and not method.is_distance_based]
)
def test_hierarchical_is_accurate_with_every_self_expressive_method(method):
    assert fssc.cluster(make_noisy_subspaces(noise=0.05), method=method, cut="tree").scores.accuracy > 0.97


@pytest.mark.parametrize("options", [{"cut": "tree"}, {"cut": "tree", "method": "spectral"}, {"method": "auto"}])
def test_partition_is_independent_of_sample_order(options):
    faces = fssc.load_sample("orl").take(range(200))
    order = np.random.default_rng(0).permutation(200)
    first, second = (fssc.cluster(dataset, **options).labels for dataset in (faces, faces.take(order)))
    assert is_same_partition(first[order], second)


def test_hierarchical_is_accurate_on_a_coarsened_graph(monkeypatch):
    monkeypatch.setattr(coarsening, "MAX_NODES_WITHOUT_COARSENING", 300)
    data = make_noisy_subspaces(n_per_subspace=500, noise=0.2)
    labels = partition_by_average_linkage(
        AffinityGraph(fssc.cluster(data, method="fssc").affinity, allows_coarsening=True), 4, 0
    ).labels
    assert fssc.score(data.labels, labels).accuracy > 0.99
