"""The figure of a track or polyline and its neighbors."""

import numpy as np
import pytest

import fssc
from fssc.datasets.polylines import Polylines
from fssc.plotting.neighbors import plot_path_neighbors

PATHS = np.random.default_rng(0).random((6, 4, 2))
LABELS = np.array([0, 0, 0, 1, 1, 1])
TRACKS = fssc.Dataset.from_array(PATHS, kind="trajectories")
POLYLINES = fssc.Dataset.from_array(PATHS.reshape(6, -1), polylines=Polylines(PATHS))


@pytest.mark.parametrize("dataset", [TRACKS, POLYLINES], ids=["tracks", "polylines"])
def test_neighbors_have_widths_by_weight_and_one_legend_entry_per_cluster(dataset):
    figure = plot_path_neighbors(dataset, LABELS, 0, np.array([1, 2, 4]), np.array([0.9, 0.5, 0.1]))
    neighbor_traces = [trace for trace in figure.data if trace.legendgroup]
    np.testing.assert_allclose([np.c_[trace.x, trace.y] for trace in neighbor_traces], PATHS[[1, 2, 4]], atol=1e-6)
    assert (np.diff([trace.line.width for trace in neighbor_traces]) < 0).all()
    assert [trace.showlegend for trace in neighbor_traces] == [True, False, True]


def test_sample_without_neighbors_is_drawn_with_its_reconstruction():
    figure = plot_path_neighbors(TRACKS, LABELS, 3, np.zeros(0, int), np.zeros(0), PATHS[5].ravel())
    points_by_name = {trace.name: np.c_[trace.x, trace.y] for trace in figure.data}
    assert list(points_by_name) == ["Others", "Chosen", "Rebuilt"]
    np.testing.assert_allclose([points_by_name["Chosen"], points_by_name["Rebuilt"]], PATHS[[3, 5]], atol=1e-6)
