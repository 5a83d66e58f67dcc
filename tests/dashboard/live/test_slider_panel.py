"""Processing of the slider events that the browser repeats in every run."""

import pytest

from fssc.dashboard.live import slider_panel
from fssc.dashboard.state.session import Session


@pytest.fixture
def session():
    session = Session()
    session.select_dataset("subspaces")
    return session


@pytest.fixture
def send_move(session, monkeypatch):
    def send_event(number, tau, **overrides):
        dataset_id = session.selection.working_set.dataset_id
        move = {"number": number, "method": "fssc", "dataset": dataset_id, "values": {"tau": tau}, **overrides}
        monkeypatch.setattr(slider_panel.st, "session_state", {"sliders": {"move": move}})
        return slider_panel.apply_slider_move(session)

    return send_event


@pytest.mark.parametrize(("number", "is_new"), [(1, False), (2, False), (3, True)])
def test_move_is_applied_only_if_its_number_exceeds_the_last_processed(session, send_move, number, is_new):
    assert send_move(2, tau=7)
    assert session.settings.resolve_settings().tau == 7
    session.settings.set_method_parameters("fssc", tau=20)

    assert send_move(number, tau=7) == is_new
    assert session.settings.resolve_settings().tau == (7 if is_new else 20)


@pytest.mark.parametrize("overrides", [{"method": "l2graph"}, {"dataset": "previous"}])
def test_move_for_another_method_or_dataset_is_consumed_without_effect(session, send_move, overrides):
    expected = session.settings.resolve_settings()
    assert send_move(1, tau=7, **overrides)
    assert session.widgets.processed_move_count == 1
    assert session.settings.resolve_settings() == expected
