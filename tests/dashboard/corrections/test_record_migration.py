"""Records of version 2 keep applying after they are stored again as edit logs."""

import io
import json
from pathlib import Path

import numpy as np

import fssc
from fssc.dashboard.state.source import DataSource
from fssc.io import Upload
from tests.helpers.simulated_user import SimulatedUser, make_csv_source

RELEASED_RECORD = Path(__file__).parents[2] / "project/released/2a7683f/browser/subspaces.json"


def test_record_with_exact_hashes_applies_to_rounded_data_after_a_reload(tmp_path, monkeypatch):
    monkeypatch.setenv("FSSC_CACHE_DIR", str(tmp_path))
    stored = json.loads(RELEASED_RECORD.read_text(encoding="utf-8"))
    content = io.BytesIO()
    np.save(content, fssc.make_subspaces().data.astype(np.float32))
    user = SimulatedUser()
    user.browser_storage[stored["key"]] = json.loads(stored["value"])
    user.upload_source(DataSource([Upload("rows.npy", content.getvalue())]), settings=fssc.Settings(n_clusters=2, k=5))
    assert user.restore_all_records() == 1
    user.reload_page(data="upload")
    assert list(user.render_assignments().values()) == stored["labels"]
    assert (list(user.compute_result().names), user.list_offers()) == (stored["names"], [])
    assert user.browser_storage[stored["key"]]["version"] == 3


def test_absent_sample_of_a_record_is_inactive_until_it_returns():
    dataset, settings = fssc.make_subspaces(3, n_per_subspace=10), fssc.Settings(n_clusters=3, k=5)
    user = SimulatedUser(has_user_storage=False)
    user.upload_source(make_csv_source(dataset, range(30)), settings=settings)
    user.submit_action("move", samples=["s0", "s29"], groups=[])
    (record,) = user.browser_storage.values()
    subset = make_csv_source(dataset, range(29))
    origin = record["origins"][0] | {"digest": subset.load_data()[1].dataset.digest, "numbers": []}
    answers = [{"kind": "new", "edits": [{"kind": "move", "samples": [0, 29]}]}]
    legacy_record = {"version": 2, "time": 1, "answers": answers, "names": [], "origin": origin}

    user = SimulatedUser(has_user_storage=False)
    user.browser_storage["fssc-answers/legacy"] = legacy_record | {"settings": record["settings"]}
    for source, expected_members in ((subset, ["s0"]), (make_csv_source(dataset, range(30)), ["s0", "s29"])):
        user.reload_page(data="lines-and-plane")
        user.upload_source(source, settings=settings)
        assert user.restore_all_records() == 1
        assignments = user.render_assignments()
        assert [name for name, label in assignments.items() if label == assignments["s0"]] == expected_members
