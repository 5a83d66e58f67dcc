import numpy as np
import pytest
from scipy import sparse

from fssc.model_selection.node_order import compute_canonical_node_order

WEIGHTS = np.random.default_rng(0).random((40, 40))
MATRICES = {
    "signed": WEIGHTS - 0.5,
    "equal row sums": WEIGHTS / WEIGHTS.sum(axis=1, keepdims=True),
    "boolean": (WEIGHTS + WEIGHTS.T) < 0.6,
    "float32": (WEIGHTS + WEIGHTS.T).astype(np.float32),
}


@pytest.mark.parametrize("to_matrix", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", MATRICES)
def test_renumbered_graphs_are_equal_once_sorted(name, to_matrix):
    def sort_nodes(matrix):
        order = compute_canonical_node_order(to_matrix(matrix))
        return matrix[np.ix_(order, order)]

    permutation = np.random.default_rng(1).permutation(40)
    matrix = MATRICES[name]
    np.testing.assert_array_equal(sort_nodes(matrix[np.ix_(permutation, permutation)]), sort_nodes(matrix))


def test_nodes_of_a_ring_keep_their_order():
    ring = np.roll(np.eye(8), 1, axis=0)
    assert compute_canonical_node_order(ring + ring.T).tolist() == list(range(8))
