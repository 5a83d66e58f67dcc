"""Benchmarks in the Dataset menu. Only the Download button may cause a request."""

import pytest

from fssc.dashboard.state.url import build_query_parameters
from tests.helpers.mirror import serve_benchmarks
from tests.helpers.pages import find_widget, open_page, resolve_app_settings, run_app


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    with serve_benchmarks(monkeypatch, tmp_path) as server:
        yield server


def click_button(app, label):
    find_widget(app.button, label).click()
    return app.run()


def test_link_waits_for_the_button_and_then_applies_its_settings(mirror):
    link = {"data": "hopkins155/cars10", "method": "fssc", "tau": "7", "k": "9"}
    app = run_app(open_page(**link))
    session = app.session_state["session"]
    text = " ".join(element.value for element in app.markdown)
    assert all(expected in text for expected in (" MB in 2 files", "redistribute", "Tron and Vidal"))
    assert (mirror.requested_paths, build_query_parameters(session)) == ([], link)

    app = click_button(app, "Download")
    settings = resolve_app_settings(app)
    assert (session.dataset.name, settings.tau, settings.k) == ("cars10", 7, 9)
    assert build_query_parameters(session).items() >= link.items()
    assert "fssc.fetch_dataset(" in session.generate_snippet()

    find_widget(app.selectbox, "Sequence").select("cars2")
    run_app(app)
    assert (session.dataset.name, len(mirror.requested_paths)) == ("cars2", 2)


def test_failed_download_is_not_repeated_by_a_rerun_and_can_be_cancelled(mirror):
    mirror.faults["/isolet/Isolet.mat"] = "truncated"
    app = open_page(data="lines-and-plane")
    find_widget(app.selectbox, "Dataset").select("isolet")
    app = run_app(app)
    assert mirror.requested_paths == []

    app = click_button(app, "Download").run()
    assert "save it as" in app.code[0].value
    assert len(mirror.requested_paths) == 1

    app = click_button(app, "Cancel")
    assert (find_widget(app.selectbox, "Dataset").value, len(app.error)) == ("lines-and-plane", 0)


def test_command_line_name_is_the_initial_selection(mirror, monkeypatch):
    monkeypatch.setenv("FSSC_INITIAL_DATASET", "hopkins155")
    app = open_page()
    assert find_widget(app.selectbox, "Sequence").value == "cars2"
    assert mirror.requested_paths == []
