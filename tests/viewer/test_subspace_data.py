"""2-D and 3-D data is drawn with its origin, subspaces and weights, on Explore and on Inspect."""

import numpy as np
import pytest
from scipy.linalg import subspace_angles

import fssc
from fssc.plotting.matrix import decode_array
from fssc.samples.generators.subspaces import make_subspaces
from fssc.viewer.component_data import ComponentBuilder
from fssc.viewer.frames import build_frame
from fssc.viewer.subspace_data import fit_cluster_subspaces
from tests.helpers.pages import open_page, read_component_data


def decode_weights(weights):
    shape = (-1, weights["count"])
    return decode_array(weights["indices"], "<u2").reshape(shape), decode_array(weights["values"], "<f4").reshape(shape)


def test_frame_has_the_true_subspaces_and_the_largest_weights():
    clean_dataset = fssc.load_sample("lines-and-plane", noise=0)
    result = fssc.cluster(fssc.load_sample("lines-and-plane"), method="fssc", tau=10, k=10)
    frame = build_frame(result, np.arange(300))
    assert sorted(len(subspace["basis"]) for subspace in frame["subspaces"]) == [1, 1, 2]
    for subspace in frame["subspaces"]:
        clean_points = clean_dataset.data[result.labels == subspace["label"]]
        true_basis = np.linalg.svd(clean_points)[2][: len(subspace["basis"])]
        assert subspace_angles(true_basis.T, np.transpose(subspace["basis"])).max() < 0.02
    gram = result.features @ result.features.T
    expected_columns = np.linalg.solve(gram + np.eye(300) / 10, gram)
    indices, values = decode_weights(frame["weights"])
    np.testing.assert_allclose(values, np.take_along_axis(expected_columns, indices, axis=1), atol=1e-6)
    np.testing.assert_allclose(np.abs(values), -np.sort(-np.abs(expected_columns))[:, :6], atol=1e-6)


def test_blobs_and_tiny_clusters_get_no_subspace():
    points = np.random.default_rng(0).normal(size=(102, 3))
    assert fit_cluster_subspaces(points, np.repeat([0, 2], [100, 2])) == []


@pytest.mark.parametrize(
    ("offset", "options", "expects_origin"),
    [(0, {}, True), (0, {"method": "kmeans"}, True), (50, {}, False), (0, {"features": "standardised"}, False)],
)
def test_plot_is_centered_on_the_origin_only_if_that_is_near(offset, options, expects_origin):
    data = make_subspaces(3, 1, n_features=2).data + offset
    result = fssc.cluster(fssc.Dataset.from_array(data), **{"method": "fssc", "n_clusters": 3} | options)
    (component,) = ComponentBuilder("name").build_cluster_components(result)
    points = decode_array(component.data["points"], "<f4").reshape(-1, 2)
    frame = build_frame(result, np.arange(len(data)))
    assert (component.kind, component.data["hasOrigin"]) == ("subspace_plot", expects_origin)
    assert np.allclose(points * np.linalg.norm(data, axis=1).max(), data, atol=1e-5) == expects_origin
    assert expects_origin or frame["subspaces"] == []
    assert (frame["weights"] is None) == ("method" in options)


def test_arrows_on_inspect_have_the_weights_of_the_table():
    app = open_page("inspect", data="lines-and-plane", sample="7")
    (plot,) = read_component_data(app, "subspace_plot")
    indices, values = decode_weights(plot["weights"])
    table = next(element.value for element in app.dataframe if "Weight" in element.value)
    assert plot["weights"]["firstIndex"] == plot["chosen"] == 6
    expected = dict(zip(table["Sample"].astype(int) - 1, table["Weight"], strict=True))
    assert dict(zip(indices[0], values[0], strict=True)) == pytest.approx(expected, abs=1e-3)
