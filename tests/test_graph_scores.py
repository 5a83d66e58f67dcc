"""Subspace-preserving error and connectivity."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import laplacian

from fssc.errors import FsscError
from fssc.metrics import graph_scores


def compute_reference_scores(truth, coefficients):
    weights = np.abs(coefficients - np.diag(np.diag(coefficients)))
    error = np.mean(
        [column[truth != label].sum() / column.sum() for column, label in zip(weights.T, truth, strict=True)]
    )
    weights /= np.linalg.norm(weights, axis=0)
    blocks = [(weights + weights.T)[np.ix_(truth == label, truth == label)] for label in set(truth)]
    return error, min(np.linalg.eigvalsh(laplacian(block, normed=True))[1] for block in blocks)


def make_random_coefficients(sizes, density):
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    shape = (len(truth),) * 2
    return truth, rng.normal(size=shape) * (rng.random(shape) < density) * rng.uniform(1, 9, len(truth))


@pytest.mark.parametrize("to_matrix", [np.asarray, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize(("sizes", "density"), [((6, 11, 30), 0.7), ((320, 350), 0.03)])
def test_scores_match_their_definitions(to_matrix, sizes, density):
    truth, coefficients = make_random_coefficients(sizes, density)
    scores = graph_scores(truth, to_matrix(coefficients))
    expected = compute_reference_scores(truth, coefficients)
    assert expected[1] > 0.1
    assert (scores.subspace_error, scores.connectivity) == pytest.approx(expected)


@pytest.mark.parametrize("to_matrix", [np.asarray, sparse.csr_array])
def test_unlabeled_samples_are_ignored(to_matrix):
    truth, coefficients = make_random_coefficients((6, 11, 30), 0.7)
    is_labeled = truth > 0
    scores = graph_scores(truth - 1, to_matrix(coefficients))
    expected = compute_reference_scores(truth[is_labeled], coefficients[is_labeled][:, is_labeled])
    assert (scores.subspace_error, scores.connectivity) == pytest.approx(expected)


def test_disconnected_class_has_zero_connectivity():
    pairs = np.kron(np.eye(3), [[0, 1], [1, 0]])
    assert vars(graph_scores([1, 1, 1, 1, -1, -1], pairs)) == {"subspace_error": 0, "connectivity": 0}
    assert vars(graph_scores(list("aabbcc"), np.eye(6))) == {"subspace_error": 0, "connectivity": 0}


def test_sparse_coefficients_are_not_densified():
    n = 6000
    coefficients = sparse.random_array((n, n), density=20 / n, rng=np.random.default_rng(0))
    tracemalloc.start()
    graph_scores(np.arange(n) % 2, coefficients)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n / 2


@pytest.mark.parametrize(("matrix", "message"), [(np.eye(3), "square"), (np.full((4, 4), np.nan), "NaN")])
def test_invalid_coefficients_are_rejected(matrix, message):
    with pytest.raises(FsscError, match=message):
        graph_scores(list("aabb"), matrix)
