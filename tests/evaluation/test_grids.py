"""A comparison reports what its grid search did."""

import numpy as np
import pytest

import fssc

DATA = fssc.make_subspaces(3, n_per_subspace=12, noise=0.2)


@pytest.mark.parametrize("basis", ["tuned", "best"])
def test_failed_grid_points_are_reported_also_from_the_cache(add_method, basis):
    add_method("fragile", lambda X, lam: X @ X.T * (1 if lam < 1 else np.nan), lam=(0.1, 0.5, 10))
    for _ in range(2):
        comparison = fssc.compare(DATA, ["fragile"], trials=2, basis=basis, grids={"fragile": {"lam": [0.1, 2, 5]}})
        assert "4 of the fits on its grid failed and were skipped, first with lam = 2" in comparison.notes[-1]


def test_argument_k_is_distinct_from_the_k_of_the_graph(add_method):
    received_values = []

    def solve(X, k, shift):
        received_values.append((k, shift))
        return X @ X.T + shift

    add_method("mine", solve, k=(1, 2, 4), shift=(0.0, 0.0, 1.0))
    comparison = fssc.compare(DATA, ["mine"], trials=1, grids={"mine": {"k": [3]}}, k=7)
    assert comparison.trials[0]["params"] == {"k": 3, "shift": 0, "graph_k": 7}
    comparison.plot("matrices")
    assert received_values == [(3, 0), (3, 0)]
