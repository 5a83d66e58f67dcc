"""Clustering of a precomputed affinity matrix."""

import numpy as np
import pytest
from scipy import sparse

import fssc
from fssc.graph import top_k
from fssc.graph.coefficients import as_coefficients
from fssc.pipeline.stages import PipelineStages
from tests.helpers.references import make_noisy_subspaces

DATA = make_noisy_subspaces(noise=0.3)
REFERENCE_RESULT = fssc.cluster(DATA, k=6)


def make_affinity_dataset(matrix):
    return fssc.Dataset.from_array(matrix, DATA.labels, kind="affinity")


@pytest.mark.parametrize("convert", [np.asarray, sparse.csc_matrix, lambda matrix: matrix * 1e-60])
def test_precomputed_coefficients_give_same_graph_as_their_method(convert):
    result = fssc.cluster(make_affinity_dataset(convert(REFERENCE_RESULT.coefficients())), k=6)
    np.testing.assert_allclose(result.affinity.toarray(), REFERENCE_RESULT.affinity.toarray(), atol=1e-4)
    np.testing.assert_array_equal(result.labels, REFERENCE_RESULT.labels)


def test_sparse_matrix_keeps_all_edges_by_default():
    result = fssc.cluster(make_affinity_dataset(REFERENCE_RESULT.affinity), graph="paper")
    expected = 2 * REFERENCE_RESULT.affinity.toarray() * (1 - np.eye(DATA.n_samples))
    np.testing.assert_allclose(result.affinity.toarray(), expected, rtol=1e-5)


def test_cluster_count_is_estimated_and_random_matrix_has_no_structure():
    result = fssc.cluster(make_affinity_dataset(REFERENCE_RESULT.coefficients()), method="auto", n_clusters="auto")
    assert (result.settings.method, result.settings.n_clusters) == ("affinity", DATA.n_classes)
    assert (result.stability.verdict, result.next_question() is None) == ("stable", False)
    noise = fssc.cluster(
        make_affinity_dataset(np.random.default_rng(0).normal(size=(DATA.n_samples,) * 2)),
        method="fssc",
        n_clusters="auto",
    )
    assert noise.stability.verdict == "no clear structure"


def test_take_selects_rows_and_columns():
    subset = make_affinity_dataset(REFERENCE_RESULT.affinity).take([5, 1, 70])
    np.testing.assert_array_equal(subset.data, REFERENCE_RESULT.affinity.toarray()[np.ix_([5, 1, 70], [5, 1, 70])])


def test_invalid_matrix_or_method_raises_error_with_hint():
    for matrix, message in ((DATA.data, "square"), (np.zeros((DATA.n_samples,) * 2), "all zeros")):
        with pytest.raises(fssc.FsscError, match=message):
            make_affinity_dataset(matrix)
    with pytest.raises(fssc.FsscError, match="needs the samples themselves"):
        fssc.cluster(make_affinity_dataset(REFERENCE_RESULT.affinity), method="kmeans")


@pytest.mark.parametrize("graph", ["balanced", "paper"])
def test_sparse_search_matches_blockwise_search(graph, monkeypatch):
    monkeypatch.setattr(top_k, "_ROWS_PER_BLOCK", 32)
    matrix = sparse.random_array((90, 90), density=0.1, format="csr", random_state=0)
    sparse_affinity, blockwise_affinity = (
        top_k.sparsify_top_k(top_k.find_neighbors(as_coefficients(array), graph, 20), 9)
        for array in (matrix, matrix.toarray())
    )
    np.testing.assert_allclose(sparse_affinity.toarray(), blockwise_affinity.toarray(), atol=1e-6)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_unweighted_graph_keeps_every_tied_edge_in_the_fallback_affinity(convert):
    is_edge = np.triu(np.random.default_rng(0).random((60, 60)) < 0.6, 1)
    adjacency = (is_edge | is_edge.T).astype(float)
    dataset = fssc.Dataset.from_array(convert(adjacency), kind="affinity")
    plan = fssc.cluster(dataset, method="affinity", n_clusters=2, k=5).plan
    fallback = PipelineStages(dataset).build_graph(plan.partition_spec).build_fallback_affinity()
    np.testing.assert_array_equal(fallback.toarray() > 0, adjacency > 0)
