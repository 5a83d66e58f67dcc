"""Cleanup of closed sessions, with Streamlit's private API mocked. tests/browser/test_server.py uses the real one."""

import ast
import time

import pytest

import fssc
from fssc.dashboard import streamlit_internals
from fssc.dashboard.state import cleanup
from fssc.dashboard.state.session import Session
from fssc.utils.paths import APP_DIR
from tests.helpers.pages import open_page
from tests.helpers.uploads import make_npz_source


@pytest.mark.parametrize(
    ("is_active", "elapsed_seconds", "is_released"),
    [(True, 200, False), (None, 200, False), (False, 50, False), (False, 200, True)],
)
def test_closed_session_is_released_after_the_reconnect_timeout(monkeypatch, is_active, elapsed_seconds, is_released):
    session = Session()
    session.open_source(make_npz_source(fssc.load_sample("orl").take(range(30))))
    start_time = time.monotonic()
    tracked = cleanup._TrackedSession(session, timeout_seconds=120, last_active_time=start_time)
    monkeypatch.setattr(cleanup, "_tracked_sessions", {"session-id": tracked})
    monkeypatch.setattr(streamlit_internals, "is_session_active", lambda _: is_active)
    cleanup.release_closed_sessions(start_time + elapsed_seconds)
    assert (session.user_data is None) == is_released


def test_page_opens_when_private_streamlit_modules_are_missing(monkeypatch):
    monkeypatch.setattr(streamlit_internals, "import_module", lambda name: __import__(f"{name}_was_renamed"))
    monkeypatch.setattr(cleanup, "_tracked_sessions", {})
    assert open_page(data="orl", classes="1,2").subheader
    assert cleanup._tracked_sessions == {}
    assert streamlit_internals.remove_uploaded_file(None) is None
    assert streamlit_internals.create_session_finalizer() is None


def test_only_streamlit_internals_uses_the_private_streamlit_api():
    def is_private_api_use(node):
        if isinstance(node, ast.ImportFrom):
            return (node.module or "").split(".")[0] == "streamlit"
        if isinstance(node, ast.Attribute):
            return ast.unparse(node) in ("st.runtime", "st.delta_generator", "st.web", "st.config", "st.elements")
        return isinstance(node, ast.alias) and node.name.startswith("streamlit.")

    filenames = []
    for path in [APP_DIR / "app.py", *APP_DIR.glob("pages/*.py"), *APP_DIR.glob("fssc/**/*.py")]:
        source = path.read_text("utf-8")
        if "streamlit" in source and any(map(is_private_api_use, ast.walk(ast.parse(source)))):
            filenames.append(path.name)
    assert filenames == ["streamlit_internals.py"]
