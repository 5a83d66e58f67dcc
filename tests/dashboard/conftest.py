"""Fixtures that remove fixed delays from dashboard tests."""

import pytest
from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.testing.v1 import local_script_runner


@pytest.fixture(autouse=True)
def disable_component_discovery(monkeypatch):
    """Prevent each AppTest from reading the metadata of all installed packages, which is slower than a page run."""
    monkeypatch.setattr(BidiComponentManager, "discover_and_register_components", lambda *_, **__: None, raising=False)


@pytest.fixture(autouse=True)
def disable_paint_delay(monkeypatch):
    monkeypatch.setattr("fssc.dashboard.live.scheduler.sleep", lambda _seconds: None)


@pytest.fixture(autouse=True)
def disable_script_polling(monkeypatch):
    """Make AppTest join the script's thread. Its poll would take the GIL from that thread every millisecond."""
    poll_until_stopped = local_script_runner.require_widgets_deltas

    def join_script_thread(runner, timeout):
        runner._script_thread.join(timeout)
        poll_until_stopped(runner, timeout=1)

    monkeypatch.setattr(local_script_runner, "require_widgets_deltas", join_script_thread)
