import json

import numpy as np
import pytest
from scipy.io import savemat
from sklearn.datasets import make_blobs

from fssc.cli import main
from fssc.datasets import Dataset
from fssc.evaluation import battery
from fssc.evaluation.battery_datasets import BATTERY, BatteryEntry, load_battery_dataset
from fssc.evaluation.battery_generators import make_gaussian_clusters, make_subspace_union, take_long_tail
from fssc.evaluation.run_cache import DiskRunCache


def test_bench_reports_all_families_and_the_missing_files(tmp_path, monkeypatch):
    rows, labels = make_blobs(45, 4, cluster_std=0.3, random_state=0)
    savemat(tmp_path / "blobs.mat", {"X": rows, "Y": labels[:, None] + 1})
    entries = {
        "tables": [BatteryEntry("blobs", "blobs.mat"), BatteryEntry("absent", "absent.mat")],
        "subspaces": [BatteryEntry("planes", lambda: make_subspace_union([25] * 2, 2, 8))],
    }
    monkeypatch.setattr(battery, "BATTERY", entries)
    arguments = ["bench", str(tmp_path), "--battery", "--jobs", "1", "--out", str(tmp_path / "report")]
    assert main(arguments) == 0
    runs = json.loads((tmp_path / "report/results.json").read_text())["battery"]
    assert [run.get("accuracy") for run in runs] == [1, None, 1]
    markdown = (tmp_path / "report/results.md").read_text()
    assert "| subspaces | 1 | 100.0 | 100.0 | 0.0 | 0 |" in markdown
    assert "| all vectors | 2 |" in markdown
    assert "- tables, absent: not found" in markdown


def test_battery_resumes_after_an_interruption_and_reports_a_failed_run(tmp_path, monkeypatch):
    entries = [
        BatteryEntry("planes", lambda: make_subspace_union([15] * 2, 2, 8)),
        BatteryEntry("blobs", lambda: make_gaussian_clusters([15] * 2, 4, 9)),
        BatteryEntry("unlabeled", lambda: Dataset.from_array(np.random.default_rng(0).random((20, 4)))),
    ]
    monkeypatch.setattr(battery, "BATTERY", {"tables": entries})

    def interrupt_after_first_run(message):
        if message.startswith("[1/"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        battery.run_battery(None, DiskRunCache(tmp_path), 1, interrupt_after_first_run)
    messages = []
    runs = battery.run_battery(None, DiskRunCache(tmp_path), 1, messages.append)
    assert messages[:2] == ["1 of 3 runs are already done.", "[1/2] blobs: selection battery"]
    assert ["error" in run for run in runs] == [False, False, True]
    assert runs == battery.run_battery(None, None, 1, messages.append)


def test_weights_are_validated_without_the_left_out_family():
    def make_run(family, likelihood_winner_accuracy):
        terms = dict.fromkeys(("stability", "balance", "agreement", "separation", "isolation", "likelihood"), 1.0)
        candidates = [
            {"terms": terms | {"likelihood": 0.0}, "accuracy": 0.5},
            {"terms": terms | {"stability": 0.0}, "accuracy": likelihood_winner_accuracy},
        ]
        return {"family": family, "candidates": candidates}

    # Each family is best served by the weights that are worst for the other.
    assert battery.cross_validate_weights([make_run("a", 0.9), make_run("b", 0.1)]).tolist() == [0.5, 0.1]


@pytest.mark.parametrize("family", BATTERY)
def test_every_family_has_a_labeled_dataset_without_files(family):
    entry = next(entry for entry in BATTERY[family] if callable(entry.source))
    dataset = load_battery_dataset(entry, None)
    assert dataset.n_classes >= 2
    assert dataset.n_samples <= 1000


def test_long_tail_keeps_between_all_and_a_tenth_of_each_class():
    sizes = np.bincount(take_long_tail(make_gaussian_clusters([100] * 3, 2, 5)).labels)
    assert sorted(sizes) == [10, 32, 100]
