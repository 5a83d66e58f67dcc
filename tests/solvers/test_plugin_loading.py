"""Plugins with helper modules: reloading, worker processes, endless loops and the exported code."""

import os
import pickle
import runpy
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import pytest

import fssc
from fssc.dashboard.state.session import Session
from fssc.solvers import METHODS
from fssc.utils.progress import use_progress_listener

DATA = fssc.make_subspaces(3, n_per_subspace=12)
PLUGIN_SOURCE = """
import functools
import os
import sys

import numpy as np
import fssc

sys.path.insert(0, os.path.join(os.path.dirname(__file__), "vendored"))
import plugin_vendored
from plugin_helper import OFFSET
from plugin_package.inner import FACTOR

@functools.cache
def make_identity(n):
    return np.eye(n)

def solve(X, log_iteration, lam):
    import plugin_lazy
    log_iteration(total=OFFSET + FACTOR + plugin_lazy.VALUE + plugin_vendored.VALUE)
    return np.linalg.solve(X @ X.T + lam * make_identity(len(X)), X @ X.T)

fssc.add_method("mine", solve, lam=(0.01, 0.1, 1))
"""
HELPER_SOURCES = {
    "plugin_helper.py": "OFFSET = 1",
    "plugin_lazy.py": "VALUE = 1",
    "plugin_package/inner.py": "from .constants import FACTOR",
    "plugin_package/constants.py": "FACTOR = 1",
    "vendored/plugin_vendored.py": "VALUE = 1",
}


@pytest.fixture
def plugin_path(tmp_path):
    for filename, source in {"mine.py": PLUGIN_SOURCE, **HELPER_SOURCES}.items():
        path = tmp_path / "plugin" / filename
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    yield tmp_path / "plugin" / "mine.py"
    for name in [name for name in sys.modules if name.startswith("plugin_")]:
        del sys.modules[name]


def load_and_get_total(path):
    fssc.load_plugin(path)
    return fssc.cluster(DATA, method="mine").iteration_log["total"][0]


def test_edited_helper_is_reloaded_even_if_its_size_and_timestamp_are_unchanged(plugin_path):
    totals = [load_and_get_total(plugin_path)]
    for filename, source in HELPER_SOURCES.items():
        if source.endswith("1"):
            path = plugin_path.parent / filename
            status = path.stat()
            path.write_text(source.replace("1", "2"))
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
            totals.append(load_and_get_total(plugin_path))
    assert totals == [4, 5, 6, 7, 8]


def test_broken_or_deleted_helper_is_reported(plugin_path):
    helper_path = plugin_path.with_name("plugin_helper.py")
    fssc.load_plugin(plugin_path)
    for source, message in (("\n\ndef (", r"line 3\)\. SyntaxError"), ("\n1 / 0", r"line 2\)\. ZeroDivisionError")):
        helper_path.write_text(source)
        with pytest.raises(fssc.FsscError, match=f"plugin_helper.py, {message}"):
            fssc.load_plugin(plugin_path)
    helper_path.unlink()
    with pytest.raises(fssc.FsscError, match="No module named 'plugin_helper'"):
        fssc.load_plugin(plugin_path)


def test_dask_workers_run_a_plugin_whose_files_they_cannot_read(plugin_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        fssc.load_plugin(plugin_path)
        expected = fssc.sweep(DATA, method="mine", grid={"k": [5]}, n_jobs=1).rows
        shutil.rmtree(plugin_path.parent)
        with joblib.parallel_config("dask"):
            assert fssc.sweep(DATA, method="mine", grid={"k": [5]}, n_jobs=2).rows == expected
        assert list(client.run(lambda: "plugin_lazy" in sys.modules).values()) == [True]


def test_cached_function_of_a_script_is_pickled_by_value(tmp_path):
    script = """
import functools, pickle, sys
import fssc
from fssc.solvers import METHODS

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

fssc.add_method("mine", lambda X: fssc.Embedding(factorial(3) * X))
sys.stdout.buffer.write(pickle.dumps(METHODS["mine"]))
"""
    process = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True, cwd=Path(__file__).parents[2]
    )
    assert (pickle.loads(process.stdout).solve(DATA.data).matrix == 6 * DATA.data).all()


def test_exported_snippet_loads_the_plugin(plugin_path, tmp_path, monkeypatch):
    fssc.load_plugin(plugin_path)
    session = Session()
    session.select_dataset("subspaces")
    session.settings.apply_settings(fssc.Settings("mine", params={"lam": 0.5}))
    assert str(tmp_path) not in session.generate_snippet()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "snippet.py").write_text(session.generate_snippet())
    expected_labels = session.compute_displayed_result().result.labels.tolist()
    del METHODS["mine"]
    monkeypatch.setattr("fssc.solvers.plugins._plugins", {})
    assert runpy.run_path(str(tmp_path / "snippet.py"))["labels"] == expected_labels


def call_with_listener(function, listener):
    with use_progress_listener(listener):
        return function()


def wait_for_new_threads(old_threads):
    """Return whether all threads that are not in `old_threads` end within 10 seconds each."""
    new_threads = set(threading.enumerate()) - old_threads
    for thread in new_threads:
        thread.join(10)
    return not any(thread.is_alive() for thread in new_threads)


@pytest.mark.parametrize("stop_reason", ["edit", "listener"])
def test_endless_loop_in_a_method_is_stopped_off_the_main_thread(plugin_path, stop_reason):
    plugin_path.write_text(PLUGIN_SOURCE.replace("    import plugin_lazy", "    while True:\n        pass"))
    fssc.load_plugin(plugin_path)
    old_threads = set(threading.enumerate())

    def stop_method(task, _fraction):
        if task == "Running mine" and stop_reason == "listener":
            raise InterruptedError
        if task == "Running mine":
            plugin_path.write_text(PLUGIN_SOURCE)

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(call_with_listener, lambda: fssc.cluster(DATA, method="mine"), stop_method)
        assert type(future.exception(60)) is {"edit": fssc.FsscError, "listener": InterruptedError}[stop_reason]
    assert wait_for_new_threads(old_threads)


def test_endless_loop_at_the_top_level_blocks_no_caller_and_ends_with_the_fix(plugin_path, monkeypatch):
    fssc.load_plugin(plugin_path)
    old_threads = set(threading.enumerate())
    plugin_path.write_text("while True: pass\n" + PLUGIN_SOURCE)
    with ThreadPoolExecutor(2) as pool:
        with monkeypatch.context() as patch:
            patch.setattr("fssc.solvers.plugins._LOAD_TIMEOUT_SECONDS", 0.5)
            for future in [pool.submit(fssc.load_plugin, plugin_path) for _ in range(2)]:
                assert "still loading (mine.py, line 1)" in str(future.exception(60))
        assert "mine" in METHODS
        plugin_path.write_text(PLUGIN_SOURCE.replace("total=", "total=10 + "))
        assert pool.submit(load_and_get_total, plugin_path).result(60) == 14
    assert wait_for_new_threads(old_threads)
