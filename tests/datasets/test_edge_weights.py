"""A precomputed matrix keeps its meaning: signs, distances, scale and ties."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

import fssc

RNG = np.random.default_rng(0)
LABELS = RNG.permutation(90) % 3
IS_SAME_CLASS = LABELS[:, None] == LABELS
OFF_DIAGONAL = 1 - np.eye(90)
# The first two classes point in opposite directions, so the magnitude of a cosine does not separate them.
POINTS = np.array([[4, 0, 0, 0], [-4, 0, 0, 0], [0, 4, 0, 0]])[LABELS] + RNG.normal(0, 0.6, (90, 4))
DISTANCES = cdist(POINTS, POINTS)
COSINES = 1 - cdist(POINTS, POINTS, "cosine")
SCALED_POINTS = POINTS * np.exp(RNG.normal(0, 1.5, (90, 1)))
NEIGHBOR_DISTANCES = kneighbors_graph(POINTS, 40, mode="distance")
CANNOT_LINKS = ~IS_SAME_CLASS & (RNG.random((90, 90)) < 0.3)

MATRICES = {
    "cosines": (COSINES, "similarities"),
    "cosines without diagonal": (COSINES * OFF_DIAGONAL, "similarities"),
    "upper triangle": (np.triu(COSINES, 1), "similarities"),
    "cannot-links": (np.where(CANNOT_LINKS, -1, np.exp(-DISTANCES)) * OFF_DIAGONAL, "similarities"),
    "gram": (SCALED_POINTS @ SCALED_POINTS.T, "kernel"),
    "distances": (DISTANCES, "distances"),
    "noisy distances": (DISTANCES * RNG.uniform(0.9, 1.1, (90, 90)), "distances"),
    "triangular distances": (np.tril(DISTANCES), "distances"),
    "negated distances with preference": (-(DISTANCES**2) - 50 * np.eye(90), "distances"),
    "distances of duplicates": (1.0 * ~IS_SAME_CLASS, "distances"),
    "sparse neighbor distances": (NEIGHBOR_DISTANCES, "distances"),
    "dense neighbor distances": (NEIGHBOR_DISTANCES.toarray(), "distances"),
    "laplacian": (np.diag(np.exp(-DISTANCES).sum(axis=0)) - np.exp(-DISTANCES), "coefficients"),
}


def make_graph(matrix, **fields):
    return fssc.Dataset.from_array(matrix, LABELS, kind="affinity", **fields)


@pytest.mark.parametrize("name", MATRICES)
def test_matrix_type_is_inferred_and_the_classes_are_recovered(name):
    matrix, expected_type = MATRICES[name]
    dataset = make_graph(matrix)
    assert dataset.matrix_type == expected_type
    assert "matrix_type" in dataset.notes[0]
    assert fssc.cluster(dataset).scores.accuracy == 1


def test_explicit_type_changes_the_graph_but_not_the_sample_identity():
    inferred, explicit = make_graph(COSINES), make_graph(COSINES, matrix_type="coefficients")
    assert (inferred.digest == explicit.digest, inferred.cache_key == explicit.cache_key) == (True, False)
    assert fssc.cluster(explicit).scores.accuracy < 0.9
    assert explicit.take(range(9)).matrix_type == "coefficients"
    with pytest.raises(fssc.FsscError, match="Use one of: similarities"):
        make_graph(COSINES, matrix_type="cosines")


def test_distance_weights_follow_the_formula_in_dense_and_sparse_storage():
    expected = np.exp(-((DISTANCES / np.sort(DISTANCES, axis=0)[7]) ** 2)) * OFF_DIAGONAL
    np.testing.assert_allclose(make_graph(DISTANCES).edge_weights, expected)
    np.testing.assert_allclose(make_graph(sparse.csr_array(DISTANCES)).edge_weights.toarray(), expected)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("graph", ["balanced", "paper"])
def test_top_k_keeps_all_tied_edges(convert, graph):
    edges = np.triu(np.random.default_rng(1).random((90, 90)) < np.where(IS_SAME_CLASS, 0.9, 0.4), 1)
    adjacency = edges | edges.T
    result = fssc.cluster(make_graph(convert(adjacency)), k=5, graph=graph)
    np.testing.assert_array_equal(result.affinity.toarray() > 0, adjacency)
    # With two weights, only the larger one ties with the fifth largest.
    result = fssc.cluster(make_graph(convert(adjacency * (1 + IS_SAME_CLASS))), k=5, graph=graph)
    np.testing.assert_array_equal(result.affinity.toarray() > 0, adjacency & IS_SAME_CLASS)


def test_default_keeps_every_edge_of_a_noisy_sparse_graph():
    rng = np.random.default_rng(2)
    weights = np.triu((rng.random((90, 90)) < np.where(IS_SAME_CLASS, 0.6, 0.15)) * rng.uniform(0.5, 1, (90, 90)), 1)
    result = fssc.cluster(make_graph(sparse.csr_array(weights)))
    assert (result.affinity.nnz, result.scores.accuracy) == (2 * np.count_nonzero(weights), 1)


def test_nodes_without_outgoing_edges_are_not_duplicates():
    result = fssc.cluster(make_graph(sparse.csr_array(np.triu(np.where(IS_SAME_CLASS, COSINES, 0), 1))))
    assert not any("Identical" in message for message in result.advice)
