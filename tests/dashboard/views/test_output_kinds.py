"""The pages show what a custom method's output has, and omit the rest."""

import numpy as np
import pytest
from sklearn.cluster import DBSCAN

import fssc
from fssc.solvers import METHODS
from tests.helpers.pages import find_widget, open_page, read_component_data, read_initial_frame, run_app

URL_PARAMETERS = {"data": "orl", "classes": "1,2", "method": "mine"}
WRAPPER_BY_OUTPUT_KIND = {
    "affinity": fssc.Affinity,
    "anchor_graph": lambda weights: fssc.AnchorGraph(weights[::3]),
    "embedding": fssc.Embedding,
    "labels": lambda weights: weights[0] > weights[-1],
}


@pytest.fixture(autouse=True)
def unregister_method():
    yield
    METHODS.pop("mine", None)


def list_slider_names(app):
    return [slider["name"] for slider in read_component_data(app, "board")[0]["sliders"]]


@pytest.mark.parametrize("kind", WRAPPER_BY_OUTPUT_KIND)
def test_pages_follow_the_output_kind(kind):
    def solve(X, log_iteration, kernel, gamma):
        log_iteration(objective=1, residual=2)
        return WRAPPER_BY_OUTPUT_KIND[kind](np.exp(gamma * X @ X.T) if kernel == "rbf" else np.abs(X @ X.T))

    fssc.add_method("mine", solve, kernel=["rbf", "linear"], gamma=(1, 20, 21))
    has_graph = kind == "affinity"
    app = open_page("explore", matrix="coefficients", **URL_PARAMETERS)
    assert list_slider_names(app) == (["gamma"] if kind == "labels" else ["gamma", "n_clusters"])
    assert (read_initial_frame(app)["matrix"] is not None) == has_graph
    assert {"Cut", "Graph"} & {selectbox.label for selectbox in app.selectbox} == ({"Cut"} if has_graph else set())
    old_context = read_component_data(app, "feed")[0]["context"]
    app = run_app(find_widget(app.selectbox, "kernel").set_value("linear"))
    assert read_initial_frame(app)["stamp"] == "mine with kernel = linear, gamma = 20"
    assert read_component_data(app, "feed")[0]["context"] != old_context
    assert read_component_data(app, "address")[0]["parameters"]["kernel"] == "linear"

    session = app.session_state["session"]
    assert len(open_page("tune", session).get("plotly_chart")) == (5 if has_graph else 3)
    assert "Convergence" in [subheader.value for subheader in open_page("inspect", session).subheader]


def test_clusterer_without_parameters_or_a_cluster_count_has_no_slider():
    fssc.add_method("mine", DBSCAN(0.15, min_samples=2))
    app = open_page("explore", **URL_PARAMETERS)
    assert (list_slider_names(app), "failure" in read_initial_frame(app)) == ([], False)
    assert "mine has no parameter to tune" in open_page("tune", **URL_PARAMETERS).info[0].value
    assert "Convergence" not in [subheader.value for subheader in open_page("inspect", **URL_PARAMETERS).subheader]
