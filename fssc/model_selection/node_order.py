"""An order of a graph's nodes that does not depend on how they are numbered."""

import numpy as np

from fssc.datasets.affinity import DenseOrSparseMatrix

_MAX_REFINEMENT_ROUNDS = 10
# Sums that are equal to this many decimals are tied, since their rounding error depends on the numbering.
_DECIMALS = 10


def compute_canonical_node_order(matrix: DenseOrSparseMatrix) -> np.ndarray:
    """Sort the nodes by color refinement, which is the one-dimensional Weisfeiler-Leman algorithm.

    The rows of `matrix` cannot serve as sort keys, because renumbering the nodes also permutes the columns. Instead,
    each round splits the nodes of one color by the weighted sums of their neighbors' colors.

    Parameters
    ----------
    matrix : ndarray or sparse array of shape (n_nodes, n_nodes)
        The edge weights. It need not be symmetric.

    Returns
    -------
    ndarray of shape (n_nodes,)
        The node indices. Nodes that the refinement cannot distinguish, as in a ring, stay in their input order.
    """
    n_nodes = matrix.shape[0]
    color_values = np.random.default_rng(0).uniform(1, 2, n_nodes)
    colors = np.zeros(n_nodes, dtype=int)
    for _ in range(_MAX_REFINEMENT_ROUNDS):
        sums = np.column_stack([matrix @ color_values[colors], matrix.T @ color_values[colors]])
        rounded_sums = np.round(sums / (np.abs(sums).max() or 1), _DECIMALS)
        refined_colors = np.unique(np.column_stack([colors, rounded_sums]), axis=0, return_inverse=True)[1]
        if np.array_equal(refined_colors, colors):
            break
        colors = refined_colors
    return np.argsort(colors, kind="stable")
