"""Round trips between a session and its URL query parameters."""

from fssc.dashboard.state.session import Session
from fssc.dashboard.state.url import apply_query_parameters, build_query_parameters


def open_url(parameters):
    session = Session()
    apply_query_parameters(session, parameters)
    return session


def test_url_reproduces_data_settings_and_view():
    session = Session()
    session.select_dataset("subspaces", {"noise": 0.45, "n_subspaces": 6})
    session.select_classes(session.selection.full_dataset.class_names[1:4])
    session.settings.update_shared_settings(
        method="lrr", n_clusters=4, unit_length=False, seed=7, cut="leiden", search="exact", features="centred"
    )
    session.settings.set_method_parameters("lrr", lam=0.123456789)
    session.view.parameters["order"] = "input"
    restored = open_url(build_query_parameters(session))
    assert restored.notices.warnings == []
    assert restored.settings.resolve_settings() == session.settings.resolve_settings()
    assert restored.view.parameters == session.view.parameters
    assert restored.selection.working_set.dataset.digest == session.selection.working_set.dataset.digest


def test_url_with_paper_defaults_overrides_the_initial_settings_of_the_sample():
    session = Session()
    session.select_dataset("video")
    session.settings.apply_paper_defaults()
    settings = open_url(build_query_parameters(session)).settings.resolve_settings()
    assert settings == session.settings.resolve_settings()
    assert (settings.features, settings.cut) == ("pixels", "spectral")


def test_automatic_selection_preserves_the_requested_search():
    session = Session()
    session.select_classes(["1", "2", "3"])
    session.settings.enable_automatic_selection()
    assert session.settings.resolve_settings().search == "exact"
    assert "search" not in build_query_parameters(session)
    apply_query_parameters(session, {"data": "orl", "classes": "1,2,3", "search": "exact"})
    session.settings.enable_automatic_selection()
    session.settings.resolve_settings()
    assert build_query_parameters(session)["search"] == "exact"


def test_initial_corruption_applies_only_to_a_url_without_parameters():
    default_session = open_url({})
    explicit_session = open_url({"data": "orl"})
    assert default_session.settings.resolve_plan().damage == "light"
    assert explicit_session.settings.resolve_plan().damage is None
    assert default_session.selection.classes == explicit_session.selection.classes


def test_url_stores_parameters_of_compared_methods_and_lesson_steps():
    parameters = {"data": "orl", "lrr.lam": "2", "l2graph.k": "9", "methods": "fssc,lrr", "step4.tau": "10"}
    session = open_url(parameters | {"ssc.alpha": "-1"})
    assert session.settings.build_requested_settings("lrr").lam == 2
    assert len(session.notices.warnings) == 1
    assert parameters.items() <= build_query_parameters(session).items()


def test_lesson_parameters_do_not_change_the_initial_view_of_other_pages():
    lesson_parameters = {"step": "4", "step4.tau": "10"}
    expected = build_query_parameters(open_url({})) | lesson_parameters
    assert build_query_parameters(open_url(lesson_parameters)) == expected
