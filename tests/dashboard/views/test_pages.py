"""Tests of the Explore, Tune, Compare and Inspect pages through Streamlit's AppTest."""

import io
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.io
from streamlit.testing.v1 import AppTest

import fssc
from fssc.dashboard.state import selection
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.io import Upload
from fssc.io.writers.registry import EXPORT_FORMATS
from fssc.samples.catalog import SAMPLE_DATASETS
from fssc.solvers import METHODS
from fssc.utils.paths import APP_DIR
from tests.helpers.pages import (
    find_widget,
    move_sliders,
    open_page,
    read_component_data,
    read_initial_frame,
    resolve_app_settings,
    run_app,
)
from tests.helpers.references import make_noisy_subspaces
from tests.helpers.uploads import make_npz_source

DATA_PAGES = ["explore", "tune", "compare", "inspect"]
# test_page_methods.py runs the Compare page with all methods.
TWO_METHODS = {"methods": "fssc,lrsc"}


def test_default_page_shows_illuminated_faces_where_fssc_outperforms_spectral():
    app = run_app(AppTest.from_file(str(APP_DIR / "app.py"), default_timeout=60))
    faces = fssc.damage(fssc.load_sample("orl").take(range(100)), "light", 0.5)
    fssc_accuracy = fssc.cluster(faces, tau=5, k=6).scores.accuracy
    baseline_accuracy = fssc.cluster(faces, method="spectral").scores.accuracy
    assert f"{read_initial_frame(app)['scores']['Accuracy']:.1%}" == f"{fssc_accuracy:.1%}"
    assert baseline_accuracy < 0.6 < 0.9 < fssc_accuracy
    assert "picked by looking at the true labels" in read_initial_frame(app)["line"]
    assert "true labels" not in read_initial_frame(move_sliders(app, n_clusters=9))["line"]
    assert "Raise k" in read_initial_frame(move_sliders(app, k=1))["warnings"][0]


def test_url_without_classes_selects_ten_classes():
    assert len(read_initial_frame(open_page(data="orl"))["sizes"]) == 10


def visit_pages(pages, **url_parameters):
    """Yield the name and the app of each page, which share a session and so its cached stages."""
    session = None
    for page in pages:
        app = open_page(page, session, **url_parameters)
        session = app.session_state["session"]
        yield page, app


def subsample_dataset(dataset, max_samples=60):
    stride = math.ceil(dataset.n_samples / max_samples)
    return dataset.take(range(0, dataset.n_samples, stride))


@pytest.fixture
def small_samples(monkeypatch):
    """Subsample the built-in datasets to a few samples per class."""
    monkeypatch.setattr(
        selection,
        "load_cached_sample",
        lambda name: subsample_dataset(fssc.load_sample(name), 200 if name == "orl" else 60),
    )
    monkeypatch.setattr(
        selection, "load_sample", lambda name, **parameters: subsample_dataset(fssc.load_sample(name, **parameters))
    )


@pytest.mark.usefixtures("small_samples")
@pytest.mark.parametrize("sample", SAMPLE_DATASETS)
def test_every_page_opens_on_every_sample_dataset(sample):
    for page, app in visit_pages(DATA_PAGES, data=sample, **TWO_METHODS):
        assert SAMPLE_DATASETS[sample].title.split(":")[0] in app.markdown[0].value, page


@pytest.mark.parametrize("sample", ["lit-faces", "two-motions", "subspaces"])
def test_every_page_works_without_labels(sample):
    session = Session()
    session.open_source(make_npz_source(subsample_dataset(fssc.load_sample(sample)), include_labels=False))
    expected = fssc.cluster(session.selection.full_dataset, method="auto").settings
    session.view.compared_methods = ["fssc", "lrsc"]
    for page in DATA_PAGES:
        app = open_page(page, session)
        assert resolve_app_settings(app) == expected
        assert not any("misplaced" in text.value for text in (*app.caption, *app.markdown))
        reports = [panel.get("report") for panel in read_component_data(app, "board")]
        assert "Stability" in str([read_component_data(app, "feed"), read_component_data(app, "matrix"), reports])


@pytest.mark.usefixtures("small_samples")
@pytest.mark.parametrize(
    "url_parameters",
    [
        {"data": "orl", "classes": "1,2,3", "features": "gradients", "cut": "leiden"},
        {"data": "lines-and-plane", "features": "standardised", "cut": "leiden"},
    ],
)
def test_every_page_works_with_non_default_features_and_cut(url_parameters):
    for page, app in visit_pages(DATA_PAGES, **url_parameters, **TWO_METHODS):
        assert resolve_app_settings(app).features == url_parameters["features"], page
        assert find_widget(app.selectbox, "Cut").value == "leiden", page


@pytest.mark.parametrize("method", METHODS)
def test_slider_panel_shows_parameters_of_selected_method(method):
    for page, app in visit_pages(["explore", "tune", "inspect"], method=method, classes="1,2", matrix="coefficients"):
        symbols = {slider["label"].split()[0] for slider in read_component_data(app, "board")[0]["sliders"]}
        assert symbols == {parameter.symbol for parameter in METHODS[method].parameters} | {"Groups"}, page


def list_sliders(app):
    return [*app.slider, *app.select_slider]


@pytest.mark.usefixtures("small_samples")
@pytest.mark.parametrize(
    ("page", "parameters"),
    [
        ("compare", {"classes": "1,2,3", "basis": "sliders"}),
        ("explore", {"data": "subspaces"}),
        ("explore", {"data": "lines-and-plane"}),
    ],
)
def test_every_slider_accepts_its_minimum_and_maximum(page, parameters):
    app = open_page(page, **parameters)
    initial_values = [slider.value for slider in list_sliders(app)]
    for index, slider in enumerate(list_sliders(app)):
        bounds = (slider.min, slider.max) if slider.type == "slider" else (slider.options[0], slider.options[-1])
        for bound in bounds:
            # The previous slider is reset in the same run, so that only one slider is at a bound.
            values = initial_values.copy()
            values[index] = type(values[index])(float(bound))
            for current_slider, value in zip(list_sliders(app), values, strict=True):
                current_slider.set_value(value)
            assert not app.run().exception
            assert list_sliders(app)[index].value == values[index]


@pytest.mark.parametrize(("tau", "k"), [(0.01, 1), (1000, 40)])
def test_pages_accept_extreme_tau_and_k(tau, k):
    for page, app in visit_pages(DATA_PAGES, classes="1,2,3", tau=str(tau), k=str(k)):
        settings = resolve_app_settings(app)
        assert (settings.tau, settings.k) == (tau, k), page


@pytest.mark.parametrize("n_clusters", ["1", "30"])
def test_pages_accept_n_clusters_of_one_and_of_n_samples(n_clusters):
    for page, app in visit_pages(DATA_PAGES, classes="1,2,3", clusters=n_clusters):
        assert resolve_app_settings(app).n_clusters == int(n_clusters), page


def test_suggest_applies_automatic_settings_and_paper_button_reverts_them():
    app = run_app(find_widget(open_page(tau="1000", k="40", dims="7", method="l2graph").button, "Suggest").click())
    faces = fssc.load_sample("orl").take(range(100))
    expected = fssc.cluster(faces, method="auto")
    assert resolve_app_settings(app) == expected.settings
    assert read_component_data(app, "board")[0]["values"] == [expected.settings.tau, expected.settings.k, 10]
    board = read_component_data(app, "board")[0]
    assert expected.reasons[0] in board["why"]
    assert [row["title"] for row in board["candidates"]] == [candidate.title for candidate in expected.candidates]
    run_app(find_widget(app.button, "As in the paper").click())
    assert resolve_app_settings(app) == fssc.cluster(faces, graph="paper").settings


def read_cluster_count_steps(app):
    return read_component_data(app, "board")[0]["sliders"][-1]["steps"]


def test_cluster_count_slider_includes_candidates_and_extends_at_its_maximum():
    session = Session()
    session.open_source(make_npz_source(fssc.load_sample("orl").take(range(100)), include_labels=False))
    app = open_page(session=session)
    steps = read_cluster_count_steps(app)
    candidate_counts = session.compute_displayed_result().result.count_curve.marks
    assert len(candidate_counts) > 1
    assert set(candidate_counts) <= set(steps)
    assert len(read_initial_frame(move_sliders(app, n_clusters=candidate_counts[1]))["sizes"]) == candidate_counts[1]
    assert read_cluster_count_steps(app) == steps
    assert read_cluster_count_steps(move_sliders(app, n_clusters=steps[-1]))[-1] > steps[-1]


def test_constraints_affect_scores_but_not_url_or_method_comparison():
    session = Session()
    faces = fssc.load_sample("orl").take(range(30))
    session.select_classes(["1", "2", "3"])
    session.view.compared_methods = ["fssc"]
    session.load_settings(fssc.Settings(tau=3, k=6, same=[(0, 10)]))
    unconstrained_accuracy = fssc.cluster(faces, tau=3, k=6, same=()).scores.accuracy
    constrained_accuracy = fssc.cluster(faces, tau=3, k=6, same=[(0, 10)]).scores.accuracy
    app = open_page(session=session)
    assert (
        read_initial_frame(app)["scores"]["Accuracy"]
        == pytest.approx(constrained_accuracy, abs=1e-3)
        != unconstrained_accuracy
    )
    assert (
        read_initial_frame(app)["answers"]
        == read_component_data(open_page("inspect", session), "board")[0]["report"]["answers"]
        == "with 1 answer"
    )
    assert "same" not in read_component_data(app, "address")[0]["parameters"]
    session.view.parameters["basis"] = "sliders"
    app = open_page("compare", session)
    assert app.dataframe[0].value["Accuracy"][0] == pytest.approx(100 * unconstrained_accuracy)
    assert "1 answer" in app.markdown[0].value


def test_export_serializes_only_the_requested_format(monkeypatch):
    serialized_suffixes = []

    def serialize_result(suffix, _result):
        serialized_suffixes.append(suffix)
        if suffix == ".zip":
            raise fssc.FsscError("An image file is missing.")
        return b"content"

    for suffix, export_format in EXPORT_FORMATS.items():
        monkeypatch.setitem(
            EXPORT_FORMATS, suffix, replace(export_format, serializer=partial(serialize_result, suffix))
        )
    app = open_page(classes="1,2")
    for title, expected in (None, []), (EXPORT_FORMATS[".zip"].title, [".zip"]), ("The data", [".zip", ".csv"]):
        app.session_state["export"] = True
        if title:
            find_widget(app.button, title).click()
        app.run()
        assert serialized_suffixes == expected
        expected_errors = ["An image file is missing."] if expected == [".zip"] else []
        assert [error.value for error in app.error] == expected_errors


def test_button_resolves_ambiguous_sample_axis():
    file = io.BytesIO()
    session = Session()
    scipy.io.savemat(file, {"Y": make_noisy_subspaces(noise=0.05).data.T})
    session.open_source(DataSource([Upload("wide.mat", file.getvalue())]))
    run_app(find_widget(open_page(session=session).button, "Samples in: columns").click())
    assert (session.notices.pending_ambiguity, session.selection.full_dataset.n_samples) == (None, 120)


def test_button_transposes_images_with_ambiguous_orientation():
    digits = fssc.load_sample("digits").images[:40].repeat(2, axis=1).repeat(2, axis=2)
    session = Session()
    session.open_source(
        make_npz_source(fssc.Dataset.from_array((digits + digits.transpose(0, 2, 1) / 2).reshape(40, -1)))
    )
    original_images = session.selection.full_dataset.images
    run_app(find_widget(open_page(session=session).button, "Turn the images").click())
    np.testing.assert_array_equal(session.selection.full_dataset.images, original_images.transpose(0, 2, 1))


def test_pinned_comparison_counts_reassigned_samples():
    app = run_app(find_widget(open_page(data="orl").button, "Pin").click())
    move_sliders(app, tau=1000)
    faces = fssc.load_sample("orl").take(range(100))
    agreement = fssc.score(*(fssc.cluster(faces, tau=tau, k=6).labels for tau in (3, 1000))).accuracy
    assert f"**{round(100 - 100 * agreement)} of 100 samples changed group**" in [text.value for text in app.markdown]


def test_pinned_comparison_names_differing_settings_as_the_sidebar_does():
    app = run_app(find_widget(open_page(classes="1,2").button, "Pin").click())
    app.session_state["session"].settings.update_shared_settings(damage="light", unit_length=False)
    pinned, current = (text.value.replace("\\", "") for text in run_app(app).markdown if "unit length" in text.value)
    assert "; unit length: on; damage: none  \n" in pinned
    assert "; unit length: off; damage: side light; amount: 0.5  \n" in current


def test_compare_applies_same_tuning_protocol_to_every_method():
    faces = fssc.load_sample("orl").take(range(50))
    accuracies = {}
    for protocol in ("defaults", "tuned", "best"):
        session = Session()
        session.select_classes(faces.class_names)
        session.view.parameters["basis"] = protocol
        session.view.compared_methods = None if protocol == "defaults" else ["fssc", "l2graph"]
        app = open_page("compare", session)
        accuracies[protocol] = app.dataframe[0].value.set_index("Method")["Accuracy"] / 100
        assert len(read_component_data(app, "matrix")) == len(accuracies[protocol])
    assert set(accuracies["defaults"].index) == {method.title for method in METHODS.values()}
    for name in ("fssc", "l2graph"):
        default_accuracy = fssc.cluster(faces, method=name, tau=None, k=None).scores.accuracy
        tuned_accuracy = fssc.cluster(faces, method=name, tau="auto", k="auto").scores.accuracy
        best_accuracy = max(
            default_accuracy, *(row["accuracy"] for row in fssc.sweep(faces, method=name, n_jobs=1).rows)
        )
        assert [column[METHODS[name].title] for column in accuracies.values()] == pytest.approx(
            [default_accuracy, tuned_accuracy, best_accuracy]
        )


def test_invalid_url_values_fall_back_to_defaults_with_warning():
    app = open_page(
        data="![x](y)", tau="-1", k="9", clusters="5000", order="sideways", classes="99", method="pca", sample="0"
    )
    settings = resolve_app_settings(app)
    assert (settings.tau, settings.k, settings.n_clusters) == (3, 9, 10)
    assert app.warning[0].value.count("was not used") == 7
    assert "![x](y)" not in app.warning[0].value


def test_method_selector_remains_usable_after_method_error(monkeypatch):
    monkeypatch.setitem(METHODS, "lrr", replace(METHODS["lrr"], max_samples=19))
    app = find_widget(open_page(classes="1,2").selectbox, "Method").set_value("lrr").run()
    assert "Use FSSC" in app.error[0].value
    assert run_app(find_widget(app.selectbox, "Method").set_value("fssc")).subheader


def test_pinned_comparison_plays_reassigned_trajectories_in_two_panels():
    app = run_app(find_widget(open_page(data="two-motions").button, "Pin").click())
    panels = read_component_data(move_sliders(app, n_clusters=3), "player")[0]["panels"]
    assert [panel["title"] for panel in panels] == ["Pinned", "Current"]
