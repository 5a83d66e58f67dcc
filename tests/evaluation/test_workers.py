"""Work distributed through joblib gives the same results in worker processes."""

import os
import socket
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

import fssc
from fssc.cli import main
from fssc.evaluation import workers
from fssc.solvers import METHODS
from tests.helpers.references import make_noisy_subspaces

FACES = fssc.load_sample("orl").take(range(60))
LOOPBACK_OPTIONS = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
HELPER_SOURCE = """
import os, pathlib
def multiply(X):
    with pathlib.Path(__file__).with_name("process_ids").open("a") as file:
        print(os.getpid(), file=file)
    return X @ X.T
"""


@pytest.fixture
def ridge():
    fssc.add_method(
        "ridge", lambda x, lam: np.linalg.solve(x @ x.T + lam * np.eye(len(x)), x @ x.T), lam=(0.01, 0.1, 9)
    )
    yield "ridge"
    del METHODS["ridge"]


def compute_accuracies(method, n_jobs):
    comparison = fssc.compare(FACES, [method], [3], "light", [0.9], 2, cache=False, n_jobs=n_jobs)
    return [trial["accuracy"] for trial in comparison.trials]


def test_joblib_workers_run_plugin_method(ridge):
    assert compute_accuracies(ridge, 2) == compute_accuracies(ridge, 1)


@pytest.fixture(scope="module")
def dask_cluster():
    """Start a scheduler and one single-threaded worker process on loopback."""
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK_OPTIONS) as cluster:
        yield cluster


def test_dask_flag_runs_a_plugin_with_a_helper_on_the_workers(dask_cluster, add_method, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("dask_helper.py").write_text(HELPER_SOURCE)
    Path("plugin.py").write_text("import fssc, dask_helper\nfssc.add_method('gram', dask_helper.multiply)")
    command = [
        "compare",
        "subspaces",
        "--plugin",
        "plugin.py",
        "--methods",
        "gram,fssc",
        "--n-classes",
        "3",
        "--trials",
        "3",
        "--metrics",
        "nmi",
    ]
    dask_flag = f"--dask={dask_cluster.scheduler_address}"

    def run_and_list_process_ids(*arguments):
        Path("process_ids").write_text("")
        assert main(arguments) == 0
        return Path("process_ids").read_text().split(), capsys.readouterr().out

    worker_ids = [str(worker.pid) for worker in dask_cluster.workers.values()]
    process_ids, table = run_and_list_process_ids(*command, dask_flag)
    assert process_ids == worker_ids * 3
    assert run_and_list_process_ids(*command) == ([], table)
    assert run_and_list_process_ids(*command, "--no-cache") == ([str(os.getpid())] * 3, table)
    bench_command = ["bench", ".", "--datasets", "wine", "--methods", "gram", "--plugin", "plugin.py"]
    assert run_and_list_process_ids(*bench_command, dask_flag)[0] == worker_ids


def test_joblib_dask_backend_runs_sweep_and_comparison(dask_cluster, ridge):
    def run_sweep(n_jobs):
        options = {"features": "centred", "cut": "leiden", "search": "approximate"}
        return fssc.sweep(
            make_noisy_subspaces(noise=0.6), grid={"tau": [1, 10, 100], "k": [4, 8]}, n_jobs=n_jobs, **options
        )

    dask_cluster.scale(2)
    with Client(dask_cluster) as client:
        client.wait_for_workers(2)
        for task in (run_sweep, partial(compute_accuracies, ridge)):
            with joblib.parallel_config("dask"), get_task_stream() as tasks:
                result = task(-1)
            assert tasks.data
            assert result == task(1)


def test_dask_flag_reports_a_scheduler_without_workers_and_a_closed_port(monkeypatch, capsys):
    # Only the waits that must fail are shortened, since connecting can be slow on a loaded machine.
    wait_for_workers = Client.wait_for_workers
    monkeypatch.setattr(Client, "wait_for_workers", lambda self, count, timeout: wait_for_workers(self, count, 0.1))
    with LocalCluster(n_workers=0, **LOOPBACK_OPTIONS) as cluster:
        assert main(["compare", "subspaces", f"--dask={cluster.scheduler_address}"]) == 2
        assert "has no worker" in capsys.readouterr().err
    monkeypatch.setattr(workers, "DASK_TIMEOUT_SECONDS", 0.2)
    with socket.socket() as reserved_socket:
        reserved_socket.bind(("127.0.0.1", 0))
        assert main(["compare", "subspaces", f"--dask=tcp://127.0.0.1:{reserved_socket.getsockname()[1]}"]) == 2
        assert "Cannot connect" in capsys.readouterr().err
