"""Tests of the Tune, Compare and Inspect pages with built-in and user-defined methods, on each dataset kind."""

import numpy as np
import pytest

import fssc
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.io import LoadOptions
from fssc.solvers import METHODS, get_supported_methods
from tests.helpers.pages import find_widget, open_page, read_component_data, resolve_app_settings, run_app
from tests.helpers.uploads import make_npz_source

FACES = fssc.load_sample("orl").take([*range(6), *range(10, 16)])
VECTORS = fssc.make_subspaces(2, 2, n_features=6, n_per_subspace=8)


def create_session(kind, tmp_path):
    session = Session()
    if kind == "affinity":
        np.savez(tmp_path / "affinity.npz", C=np.abs(VECTORS.data @ VECTORS.data.T), labels=VECTORS.labels)
        session.open_source(DataSource(path=str(tmp_path / "affinity.npz"), options=LoadOptions(kind="affinity")))
    else:
        tracks = fssc.load_sample("two-motions").take(range(0, 314, 20))
        session.open_source(make_npz_source({"images": FACES, "trajectories": tracks, "vectors": VECTORS}[kind]))
    assert (session.selection.full_dataset.kind, session.selection.full_dataset.n_classes) == (kind, 2)
    return session


@pytest.mark.parametrize("kind", ["images", "trajectories", "vectors", "affinity"])
def test_every_method_runs_under_every_tuning_protocol(kind, tmp_path):
    session = create_session(kind, tmp_path)
    accuracies = {}
    for protocol in ("defaults", "tuned", "best", "sliders"):
        session.view.parameters["basis"] = protocol
        app = open_page("compare", session)
        assert [warning.value for warning in app.warning] == []
        accuracies[protocol] = app.dataframe[0].value.set_index("Method")["Accuracy"]
        assert set(accuracies[protocol].index) == {
            method.title for method in get_supported_methods(session.selection.full_dataset).values()
        }
    assert (accuracies["best"] >= np.maximum(accuracies["defaults"], accuracies["tuned"])).all()


def test_pursuit_methods_are_deselected_by_default_on_high_dimensional_data():
    session = Session()
    session.open_source(make_npz_source(fssc.make_subspaces(2, 2, n_features=6000)))
    session.settings.apply_settings(fssc.Settings())
    session.view.parameters["view"] = "draws"
    selected_methods = find_widget(open_page("compare", session).multiselect, "Methods").value
    assert set(METHODS) - set(selected_methods) == {"omp", "ensc"}


def solve_ridge(X, lam=0.1, shift=0.0, power=1):
    if not lam:
        raise ZeroDivisionError("lam must be nonzero")
    gram = X @ X.T
    return (np.linalg.solve(gram + lam * np.eye(len(X)), gram) + shift) ** power


@pytest.fixture(params=[0, 1, 3])
def parameter_ranges(request):
    """Register "ridge" with 0, 1 or 3 parameters. `lam` starts at 0, where it raises, and `shift` below 0."""
    all_ranges = {"lam": (0, 0.1, 2.0), "shift": (-0.01, 0.0, 0.01), "power": (1, 1, 3)}
    selected_ranges = dict(list(all_ranges.items())[: request.param])
    fssc.add_method("ridge", solve_ridge, **selected_ranges)
    yield selected_ranges
    del METHODS["ridge"]


def test_user_defined_method_runs_on_tune_inspect_and_compare(parameter_ranges):
    url_parameters = {"data": "orl", "classes": "1,2", "method": "ridge", "methods": "fssc,ridge"}
    app = open_page("tune", **url_parameters)
    assert len(app.get("plotly_chart")) == len(parameter_ranges) + 4
    if len(parameter_ranges) > 1:
        run_app(find_widget(app.segmented_control, "Across").set_value("shift"))
        assert "best guess here is" in str([caption.value for caption in app.caption])
    assert resolve_app_settings(open_page("inspect", **url_parameters)).method == "ridge"
    for protocol in ("tuned", "best", "sliders"):
        app = open_page("compare", basis=protocol, **url_parameters)
        assert list(app.dataframe[0].value["Method"]) == ["FSSC", "ridge"]
    assert len(app.select_slider) == 3 + len(parameter_ranges)


def test_graph_scores_match_library_and_url_stores_baseline_parameters():
    url_parameters = {"data": "orl", "classes": "1,2,3", "k": "12"}
    result = fssc.cluster(fssc.load_sample("orl").take(range(30)), tau=3, k=12)
    expected = fssc.graph_scores(result.dataset.labels, result.coefficients())
    captions = [caption.value for caption in open_page("tune", **url_parameters).caption]
    assert f"W, the subspace error is {result.graph_scores.subspace_error:.1%}" in str(captions)
    app = open_page("compare", basis="sliders", methods="fssc,l2graph", **url_parameters)
    table = run_app(app.select_slider[-1].set_value(4)).dataframe[0].value
    assert (table["Subspace error"][0] / 100, table["Connectivity"][0]) == pytest.approx(tuple(vars(expected).values()))
    reopened_app = open_page("compare", **read_component_data(app, "address")[0]["parameters"])
    assert list(reopened_app.dataframe[0].value["Parameters"]) == list(table["Parameters"])
    assert table["Parameters"][1].endswith("k = 4")


def test_trial_table_matches_fssc_compare():
    url_parameters = {"data": "orl", "classes": "1,2,3", "methods": "fssc,kmeans", "view": "draws"}
    app = open_page(
        "compare", **url_parameters, **{"draws.classes": "2,3,99", "draws.trials": "1", "draws.damage": "corrupt"}
    )
    assert not app.dataframe
    table = run_app(find_widget(app.button, "Run").click()).dataframe[0].value
    faces = fssc.load_sample("orl").take(range(30))
    rows = fssc.compare(faces, ["fssc", "kmeans"], [2, 3], "corrupt", [0, 0.2, 0.4, 0.6, 0.8], 1).rows
    assert list(table["NMI, %"]) == [f"{100 * row['nmi']:.1f}" for row in rows]
    assert not run_app(find_widget(app.selectbox, "Rising damage").set_value("none")).dataframe
    assert len(run_app(find_widget(app.button, "Run").click()).dataframe[0].value) == 4
