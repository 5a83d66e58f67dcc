"""The candidates of automatic selection are listed with their scores, and each can be applied."""

import json
import pickle

import numpy as np
import pytest

import fssc
from fssc import cli
from fssc.dashboard.live.slider_panel import build_candidate_rows
from fssc.dashboard.state.session import Session

DATA = fssc.make_subspaces(3, n_per_subspace=25, noise=0.2)


@pytest.fixture(scope="module")
def result():
    return fssc.cluster(DATA)


def test_reasons_list_every_candidate_with_its_score(result):
    assert len(result.candidates) > 2
    assert [candidate.settings for candidate in result.candidates if candidate.is_selected] == [result.settings]
    for candidate in result.candidates:
        assert any(candidate.title in reason and f"{candidate.score:.2f}" in reason for reason in result.reasons)


def test_applied_candidate_equals_a_fit_with_its_settings(result):
    restored = pickle.loads(pickle.dumps(result))
    accuracies = set()
    for index, candidate in enumerate(result.candidates):
        applied, expected = restored.with_candidate(index), fssc.cluster(DATA, candidate.settings)
        np.testing.assert_array_equal(applied.labels, expected.labels)
        assert (applied.settings, applied.scores) == (expected.settings, expected.scores)
        accuracies.add(applied.scores.accuracy)
    assert len(accuracies) > 1


def test_applied_candidate_keeps_constraints_and_names():
    result = fssc.cluster(DATA, must_link=[(0, 74)], names={"oak": 30})
    applied = result.with_candidate(len(result.candidates) - 1)
    assert applied.labels[0] == applied.labels[74]
    assert applied.names[applied.labels[30]] == "oak"


def test_missing_candidate_is_an_error(result):
    with pytest.raises(fssc.FsscError, match="Expected 0 to"):
        result.with_candidate(99)
    with pytest.raises(fssc.FsscError, match="has none"):
        fssc.cluster(DATA, tau=1).with_candidate(0)


def test_command_line_applies_a_candidate(result, tmp_path, capsys):
    np.savez(tmp_path / "data.npz", X=DATA.data, labels=DATA.labels)
    index = len(result.candidates) - 1
    assert cli.main(["cluster", str(tmp_path / "data.npz"), "--json", f"--candidate={index}"]) == 0
    assert json.loads(capsys.readouterr().out)["labels"] == result.with_candidate(index).labels.tolist()


def test_dashboard_applies_candidates_and_retains_a_changed_cluster_count():
    session = Session()
    session.select_dataset("subspaces", {"n_subspaces": 3, "n_per_subspace": 25})
    state = session.settings
    state.enable_automatic_selection()
    state.resolve_plan()
    candidates = state.automatic_choice.candidates
    for index, candidate in enumerate(candidates):
        state.apply_candidate(index)
        assert state.resolve_plan() == candidate.plan
        assert state.is_automatic == candidate.is_selected
        assert [row["isActive"] for row in build_candidate_rows(session, state.resolve_plan())].index(True) == index
    state.apply_slider_values({"n_clusters": 5})
    state.apply_candidate(0)
    assert state.resolve_plan() == candidates[0].plan.with_values({"n_clusters": 5})
