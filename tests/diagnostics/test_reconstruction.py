"""A reconstruction is the sum of the neighbors with the reported weights, which follow the edge weights."""

import numpy as np
import pytest

import fssc
from fssc.diagnostics.reconstruction import reconstruct_from_edges

NEIGHBORS, EDGE_WEIGHTS = np.array([1, 2, 3]), np.array([3.0, 2.0, 1.0])


@pytest.mark.parametrize("name", ["orl", "subspaces", "three-motions"])
def test_values_are_the_sum_with_the_reported_weights(name):
    dataset = fssc.load_sample(name)
    reconstruction = reconstruct_from_edges(dataset, 0, NEIGHBORS, EDGE_WEIGHTS)
    expected = sum(
        weight * dataset.data[index] for weight, index in zip(reconstruction.weights, NEIGHBORS, strict=True)
    )
    np.testing.assert_allclose(reconstruction.values, expected, rtol=1e-5)
    np.testing.assert_allclose(np.abs(reconstruction.weights / reconstruction.weights[2]), EDGE_WEIGHTS)


def test_point_on_a_line_is_rebuilt_exactly_from_neighbors_on_both_sides_of_the_origin():
    line = fssc.Dataset(np.outer([2, 1, -3, 5], [1.0, 2.0, 2.0]))
    reconstruction = reconstruct_from_edges(line, 0, NEIGHBORS, EDGE_WEIGHTS)
    np.testing.assert_allclose(reconstruction.weights, np.array([3, -2, 1]) / 7)
    assert reconstruction.relative_error == pytest.approx(0, abs=1e-7)


def test_hidden_points_are_left_out_of_the_sum():
    tracks = np.arange(4.0)[:, None, None] + np.zeros((4, 4, 2))
    tracks[0, 0] = tracks[1, 1] = tracks[1:, 2] = np.nan
    reconstruction = reconstruct_from_edges(
        fssc.Dataset.from_array(tracks, kind="trajectories"), 0, NEIGHBORS, EDGE_WEIGHTS
    )
    np.testing.assert_allclose(reconstruction.values[::2], [np.nan, 7 / 3, np.nan, 10 / 6])
