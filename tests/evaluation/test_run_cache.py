"""The run cache resumes a comparison, and is never stale, unbounded or a copy of the data."""

import functools
import os
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

import fssc
from fssc.evaluation import harness, run_cache
from fssc.evaluation.fingerprint import compute_fingerprint
from fssc.evaluation.run_cache import DiskRunCache
from fssc.solvers.plugins import load_plugin
from fssc.utils.progress import use_progress_listener

DATA = fssc.make_subspaces(4, n_per_subspace=12, noise=0.4)
PLUGIN_SOURCE = """
import fssc, numpy as np, cached_helper
SHIFT = np.loadtxt(__file__ + ".txt")
fssc.add_method("mine", lambda X: cached_helper.multiply(X) + SHIFT)
"""


@pytest.fixture
def count_runs(monkeypatch):
    """Return a function that calls `fssc.compare`, and returns the number of runs that were computed."""
    calls = []
    evaluate = harness._evaluate_capturing_errors
    monkeypatch.setattr(harness, "_evaluate_capturing_errors", lambda *args: calls.append(0) or evaluate(*args))

    def count_computed_runs(**arguments):
        calls.clear()
        fssc.compare(**{"dataset": DATA, "methods": ["fssc"], "n_classes": [2], "trials": 2} | arguments)
        return len(calls)

    return count_computed_runs


def test_interrupted_comparison_resumes_with_the_same_scores(count_runs):
    def interrupt_halfway(_task, fraction):
        if fraction >= 0.5:
            raise KeyboardInterrupt

    with use_progress_listener(interrupt_halfway), pytest.raises(KeyboardInterrupt):
        count_runs(trials=4)
    assert [count_runs(trials=4), count_runs(trials=4), count_runs(trials=4, methods=["lrsc", "fssc"])] == [2, 0, 4]
    cached, fresh = (fssc.compare(DATA, ["fssc"], [2], trials=4, cache=cache).to_frame() for cache in (True, False))
    assert cached.drop(columns="seconds").equals(fresh.drop(columns="seconds"))


def test_any_input_of_a_run_invalidates_it(count_runs, monkeypatch):
    assert [count_runs(), count_runs(dataset=replace(DATA, name="renamed")), count_runs(metrics=["ari"])] == [2, 0, 0]
    changes = [
        {"dataset": replace(DATA, data=DATA.data[::-1])},
        {"dataset": replace(DATA, labels=np.roll(DATA.labels, 1))},
        {"methods": [fssc.Settings(tau=3)]},
        {"graph": "paper"},
        {"seed": 1},
        {"subsample": 0.9},
        {"basis": "best"},
        {"grids": {"fssc": {"k": [3, 4]}}},
        {"grids": {"fssc": {"k": [3, 5]}}},
        {"damage": "noise", "amounts": [0.1]},
        {"damage": "noise", "amounts": [0.2]},
    ]
    assert [count_runs(**change) for change in changes] == [2] * len(changes)
    monkeypatch.setattr(harness, "compute_environment_fingerprint", lambda: "another version")
    assert count_runs() == 2


def test_method_is_identified_by_its_code_and_the_values_that_it_reads(count_runs, add_method):
    def count_runs_with_exponent(exponent):
        add_method("mine", lambda X: (X @ X.T) ** exponent)
        return count_runs(methods=["mine"])

    assert [count_runs_with_exponent(exponent) for exponent in (2, 2, 3, 2)] == [2, 0, 2, 0]


def test_failures_and_unidentifiable_methods_are_not_cached(count_runs, add_method):
    lock = threading.Lock()
    add_method("broken", lambda X: 1 / 0)
    add_method("locked", lambda X: lock and X @ X.T)
    assert [count_runs(methods=["fssc", "broken", "locked"]) for _ in range(2)] == [6, 4]


def test_plugin_resumes_in_a_new_process_until_it_or_its_inputs_change(count_runs, add_method, tmp_path):
    plugin_path, helper_path = tmp_path / "plugin.py", tmp_path / "cached_helper.py"
    plugin_path.write_text(PLUGIN_SOURCE)
    helper_path.write_text("def multiply(X):\n    return X @ X.T if 'a' in {'a', 'b', 'c'} else None")
    (tmp_path / "plugin.py.txt").write_text("0")
    script = (
        "import sys, fssc.solvers.plugins\n"
        "fssc.solvers.plugins.load_plugin(sys.argv[1])\n"
        "fssc.compare(fssc.make_subspaces(4, n_per_subspace=12, noise=0.4), ['mine'], [2], trials=2)"
    )
    subprocess.run([sys.executable, "-c", script, plugin_path], check=True)

    def reload_and_count_runs():
        load_plugin(plugin_path)
        return count_runs(methods=["mine"])

    assert reload_and_count_runs() == 0
    helper_path.write_text("def multiply(X):\n    return (X @ X.T) ** 3")
    assert reload_and_count_runs() == 2


def test_fingerprint_covers_globals_classes_caches_and_local_imports(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "lazy_helper.py").write_text("OFFSET = 0")
    source = (
        "SCALE = 1\n"
        "@functools.cache\n"
        "def count_down(n, step=2): return n and count_down(n - step)\n"
        "class Solver:\n"
        "    @property\n"
        "    def weight(self): return [SCALE * 3 for _ in 'ab']\n"
        "def solve(X):\n"
        "    import lazy_helper\n"
        "    return Solver().weight, count_down(4), lazy_helper.OFFSET\n"
    )

    def compute_source_fingerprint(text):
        namespace = {"functools": functools, "__name__": "script"}
        exec(text, namespace)
        return compute_fingerprint(namespace["solve"])

    fingerprints = [compute_source_fingerprint(source.replace(digit, "9")) for digit in "01234"]
    assert compute_source_fingerprint(f"# A comment\n{source}") == fingerprints[0]
    monkeypatch.setattr("lazy_helper.OFFSET", 1)
    assert len({*fingerprints, compute_source_fingerprint(source)} - {None}) == 6


def test_cache_is_private_and_holds_no_names(cache_directory, add_method):
    def raise_private_message(X):
        raise ValueError("secret value")

    add_method("broken", raise_private_message)
    names = [f"secret {label}" for label in DATA.labels]
    dataset = fssc.Dataset.from_array(DATA.data, names, name="secret", sample_names=tuple(names))
    fssc.compare(dataset, {"secret label": "fssc", "broken": "broken"}, trials=2, cache=False)
    assert not cache_directory.exists()
    fssc.compare(dataset, {"secret label": "fssc", "broken": "broken"}, trials=2)
    (path,) = cache_directory.iterdir()
    assert b"accuracy" in path.read_bytes()
    assert b"secret" not in path.read_bytes()
    assert os.name == "nt" or path.stat().st_mode & 0o077 == 0


def test_cache_evicts_the_least_recently_used_run_and_survives_corruption(monkeypatch):
    monkeypatch.setattr(run_cache, "MAX_CACHED_RUNS", 2)
    cache = DiskRunCache()
    for key in "abc":
        cache.store_run(key, {"key": key})
        cache.load_runs(["a"])
    assert cache.load_runs("abc").keys() == {"a", "c"}
    cache.path.write_bytes(b"not a database" * 100)
    assert cache.load_runs("abc") == {}
    cache.store_run("d", {})
    assert cache.load_runs("ad") == {"d": {}}


def test_array_modified_in_place_is_not_served_from_the_cache(count_runs):
    data = DATA.data.copy()
    dataset = fssc.Dataset.from_array(data, DATA.labels)
    assert [count_runs(dataset=dataset), count_runs(dataset=dataset)] == [2, 0]
    dataset.data[:, 0] += 1
    assert count_runs(dataset=dataset) == 2


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_runs_of_a_method_that_reads_a_file_are_not_cached(add_method, tmp_path, n_jobs):
    path = tmp_path / "power.npy"
    add_method("reader", lambda X: fssc.Affinity(abs(X @ X.T) ** np.load(path)))
    errors = []
    for power in (1, 9):
        np.save(path, power)
        errors.append(fssc.compare(DATA, ["reader"], trials=2, n_jobs=n_jobs).rows[0]["subspace_error"])
    assert errors[1] < errors[0]


def test_file_read_through_functools_cache_prevents_caching_of_later_runs(add_method, count_runs, tmp_path):
    np.save(tmp_path / "shift.npy", 1)
    load_shift = functools.cache(lambda: np.load(tmp_path / "shift.npy"))
    add_method("reader", lambda X: X @ X.T + load_shift())
    count_runs(methods=["reader"])
    load_shift.cache_clear()
    add_method("reader", lambda X: X @ X.T + load_shift())
    assert count_runs(methods=["reader"]) == 2


def test_runs_of_a_method_that_writes_a_file_are_cached(add_method, count_runs, tmp_path):
    path = tmp_path / "calls.txt"
    path.touch()

    def solve(X):
        path.write_text(path.read_text() + "call\n")
        return X @ X.T

    add_method("writer", solve)
    assert [count_runs(methods=["writer"]), count_runs(methods=["writer"])] == [2, 0]
