"""The Compare page with a failing method, and its random draws."""

import pytest

import fssc
from fssc.dashboard.state.session import Session
from fssc.dashboard.views import comparison
from fssc.solvers import METHODS
from tests.helpers.pages import find_widget, open_page, run_app
from tests.helpers.uploads import make_npz_source

FACES = {"data": "orl", "classes": "1,2,3"}


@pytest.fixture
def broken_method():
    fssc.add_method("broken", lambda X: 1 / 0)
    yield
    del METHODS["broken"]


@pytest.mark.parametrize("selected_method", ["fssc", "broken"])
def test_failing_method_leaves_the_others_in_the_table(broken_method, selected_method):
    app = open_page("compare", **FACES, method=selected_method, methods="fssc,kmeans,broken")
    assert list(app.dataframe[0].value["Method"]) == ["FSSC", "k-means"]
    assert "ZeroDivisionError" in app.warning[0].value


def test_failing_selected_method_leaves_the_table_of_unlabeled_data(broken_method):
    session = Session()
    session.open_source(make_npz_source(fssc.Dataset.from_array(fssc.make_subspaces(3, n_per_subspace=15).data)))
    session.settings.apply_settings(fssc.Settings("broken", n_clusters="auto"))
    session.view.compared_methods = ["fssc", "broken"]
    assert list(open_page("compare", session).dataframe[0].value["Method"]) == ["FSSC"]


def test_unexpected_exception_in_one_method_leaves_the_table(monkeypatch):
    monkeypatch.setattr(comparison, "describe_parameters", lambda plan: f"{1 / len(plan.parameters)}")
    app = open_page("compare", **FACES, methods="fssc,kmeans")
    assert list(app.dataframe[0].value["Method"]) == ["FSSC"]


def test_draws_have_no_damage_badge_mark_significance_and_stay_off_the_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("FSSC_CACHE_DIR", str(tmp_path))
    parameters = {"data": "subspaces", "n_per_subspace": "12", "damage": "noise", "methods": "fssc,kmeans"}
    assert "damaged by" in open_page("compare", **parameters).markdown[0].value
    app = open_page("compare", **parameters, view="draws", **{"draws.damage": "none", "draws.trials": "10"})
    assert "damaged by" not in app.markdown[0].value
    run_app(find_widget(app.button, "Run").click())
    assert [text[-1] == "†" for text in app.dataframe[0].value["NMI, %"]] == [False, True]
    run_app(find_widget(app.selectbox, "Test against").set_value("kmeans"))
    assert app.dataframe[0].value["NMI, %"][0].endswith("‡")
    assert not list(tmp_path.rglob("runs*"))
