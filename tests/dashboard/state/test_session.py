"""Session operations: stable labels, snippets, uploads, automatic selection and stopped runs."""

import gc
import io
import weakref

import numpy as np
import pytest
import scipy.io

import fssc
from fssc.dashboard.state import selection, settings_state
from fssc.dashboard.state import session as session_module
from fssc.dashboard.state.selection import USER_DATA_KEY
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.io import Upload
from fssc.plotting.plotly_style import escape_plotly_text
from tests.helpers.references import make_noisy_subspaces
from tests.helpers.uploads import make_npz_source


def compute_fssc_labels(session, **parameters):
    session.settings.update_shared_settings(method="fssc")
    session.settings.set_method_parameters("fssc", **parameters)
    return session.compute_displayed_result().result.labels


@pytest.mark.parametrize("include_labels", [True, False])
def test_labels_are_aligned_and_independent_of_intermediate_slider_values(include_labels):
    session = Session()
    faces = fssc.load_sample("orl").take(np.random.default_rng(0).permutation(100))
    session.open_source(make_npz_source(faces, include_labels))
    session.settings.update_shared_settings(n_clusters=10)
    initial_labels = compute_fssc_labels(session, tau=3, k=6)
    changed_labels = compute_fssc_labels(session, tau=100, k=6)
    assert (initial_labels == changed_labels).mean() == fssc.score(initial_labels, changed_labels).accuracy < 1
    compute_fssc_labels(session, tau=1000, k=3)
    np.testing.assert_array_equal(compute_fssc_labels(session, tau=3, k=6), initial_labels)


@pytest.mark.parametrize("data_key", ["orl", "subspaces", USER_DATA_KEY])
def test_snippet_reproduces_the_displayed_labels(data_key, tmp_path, monkeypatch):
    session = Session()
    if data_key == USER_DATA_KEY:
        source = make_npz_source(make_noisy_subspaces(noise=0.7), filename="it's\")\nprint(1).npz")
        (tmp_path / source.files[0].name).write_bytes(source.files[0].content)
        monkeypatch.chdir(tmp_path)
        session.open_source(source.with_option("samples_in", "rows"))
        session.select_classes(["0", "2", "3"])
    else:
        session.select_dataset(data_key, {"noise": 0.8} if data_key == "subspaces" else None)
    compute_fssc_labels(session, tau=100, k=4)
    session.settings.update_shared_settings(graph="paper", dims=20)
    displayed = session.compute_displayed_result()
    namespace = {}
    exec(session.generate_snippet(), namespace)
    assert namespace["labels"] == displayed.result.labels.tolist()


def inject_newer_run(monkeypatch, target, function_name, run_newer):
    """Make the next call of `target.<function_name>` complete only after `run_newer` has finished."""
    original_function = getattr(target, function_name)

    def call_after_newer_run(*args, **kwargs):
        monkeypatch.setattr(target, function_name, original_function)
        run_newer()
        return original_function(*args, **kwargs)

    monkeypatch.setattr(target, function_name, call_after_newer_run)


@pytest.mark.parametrize("slow_step", ["load sample", "filter classes", "load upload", "select plan", "cluster"])
def test_stopped_run_does_not_overwrite_the_state_of_a_newer_run(monkeypatch, slow_step):
    session = Session()
    session.select_classes(["1", "2", "3"])

    def load_sample():
        session.select_dataset("lit-faces")
        return session.selection.full_dataset

    def load_upload():
        session.open_source(make_npz_source(make_noisy_subspaces()))

    def select_plan():
        session.settings.enable_automatic_selection()
        session.settings.resolve_settings()

    def run_newer():
        session.select_dataset("three-motions")
        session.compute_displayed_result()

    target, function_name, run_stopped = {
        "load sample": (selection, "load_cached_sample", load_sample),
        "filter classes": (fssc.Dataset, "with_classes", lambda: session.selection.working_set),
        "load upload": (DataSource, "load_data", load_upload),
        "select plan": (settings_state, "select_plan_with_inferred_classes", select_plan),
        "cluster": (session_module, "run_pipeline", session.compute_displayed_result),
    }[slow_step]
    inject_newer_run(monkeypatch, target, function_name, run_newer)
    run_stopped()

    expected = fssc.cluster(fssc.load_sample("three-motions"), tau=30, k=6)
    assert session.selection.key == "three-motions"
    assert session.selection.full_dataset.digest == expected.dataset.digest
    assert session.selection.working_set.result_history.current_result.result.settings == expected.settings
    assert session.settings.resolve_settings() == expected.settings


@pytest.mark.parametrize("options", [{"n_clusters": "auto"}, {"n_clusters": "auto", "tau": "auto"}, {"method": "auto"}])
def test_automatic_settings_match_the_library_and_are_idempotent(options):
    session = Session()
    settings = fssc.Settings(features="standardised", **options)
    digits = fssc.Dataset.from_array(fssc.load_sample("digits").data[:150, 1:-2])
    session.open_source(make_npz_source(digits, include_labels=False))
    session.settings.apply_settings(settings)
    expected = fssc.cluster(session.selection.full_dataset, settings).settings
    assert session.settings.resolve_settings() == expected
    assert session.settings.resolve_settings() == expected


def test_features_of_incomplete_tracks_change_only_when_set_explicitly():
    session = Session()
    video = fssc.load_sample("video")
    session.open_source(make_npz_source(video.take(range(0, video.n_samples, 5))))
    dataset = session.selection.full_dataset
    settings = session.settings
    assert fssc.cluster(dataset, method="fssc").settings.features == "preferences"

    settings.apply_paper_defaults()
    paper_settings = fssc.cluster(dataset, features="pixels", cut="spectral", graph="paper").settings
    assert settings.resolve_settings() == paper_settings
    settings.set_features("preferences")
    assert settings.resolve_settings() == fssc.cluster(dataset, features="preferences", graph="paper").settings
    settings.apply_slider_values({"tau": 5, "k": 7})
    assert settings.resolve_settings().features == "preferences"
    settings.set_features("pixels")
    assert settings.resolve_settings() == paper_settings


def test_plan_is_resolved_again_only_after_the_settings_or_the_data_change():
    session = Session()
    plan = session.settings.resolve_plan()
    assert session.settings.resolve_plan() is plan
    session.settings.set_method_parameters("fssc", k=9)
    assert session.settings.resolve_plan().parameters["k"] == 9
    session.settings.update_shared_settings(seed=3)
    assert session.settings.resolve_plan().seed == 3
    session.selection = session.selection.with_classes(["1", "2"])
    assert session.settings.resolve_plan().n_clusters == 2


def test_corrections_apply_only_to_their_dataset():
    session = Session()
    session.load_settings(fssc.Settings(tau=7, same=[(0, 10)]))
    assert session.annotations.correction_count == 1
    assert session.settings.resolve_settings().same == ()
    session.select_dataset("two-motions")
    assert session.compute_displayed_result().result.settings.same == ()
    session.select_dataset("orl")
    assert session.compute_displayed_result().result.settings.same == ((0, 10),)


def test_failed_upload_leaves_data_and_settings_unchanged():
    session = Session()
    session.open_source(make_npz_source(make_noisy_subspaces()))
    labels = compute_fssc_labels(session, tau=7, k=5)
    settings = session.settings.resolve_settings()
    session.open_source(DataSource([Upload("broken.mat", b"MATLAB 5.0 MAT-file" + bytes(200))]))
    assert "broken.mat" in session.notices.error_message
    assert session.compute_displayed_result().result.labels is labels
    assert session.settings.resolve_settings() == settings


def test_ambiguous_upload_loads_once_the_missing_option_is_set():
    session = Session()
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, {"Y": make_noisy_subspaces().data.T})
    session.open_source(DataSource([Upload("wide.mat", buffer.getvalue())]))
    source, ambiguity = session.notices.pending_ambiguity
    session.open_source(source.with_option(ambiguity.option, "columns"))
    assert session.notices.pending_ambiguity is None
    assert session.selection.full_dataset.n_samples == 120


def test_user_text_is_escaped_for_markdown_and_plotly():
    assert escape_markdown("*a* :red[b] $c$") == "\\*a\\* \\:\u2060red\\[b\\] \\$c\\$"
    assert not any(token in escape_markdown("www.a.test b -> c").replace("\\", "") for token in ("www.", "->"))
    assert escape_plotly_text("<a href='x'>%{y}") == "&lt;a href='x'&gt;%&#123;y}"


@pytest.mark.parametrize("event", ["new upload", "session closed"])
def test_upload_and_derived_arrays_are_garbage_collected(event):
    session = Session()
    session.open_source(make_npz_source(fssc.load_sample("orl").take(range(30))))
    result = session.compute_displayed_result().result
    references = list(map(weakref.ref, (session.user_data.source.files[0], result.dataset.data, result.features)))
    del result
    if event == "session closed":
        session.release_resources()
    else:
        session.open_source(make_npz_source(make_noisy_subspaces()))
    gc.collect()
    assert [reference() for reference in references] == [None, None, None]
