"""Parallel execution through joblib, whose worker processes (including Dask's) have only the built-in methods."""

import uuid
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import joblib

from fssc.errors import FsscError
from fssc.solvers import METHODS
from fssc.solvers.base import Method
from fssc.solvers.plugins import register_method

DASK_TIMEOUT_SECONDS = 10
_PROCESS_ID = uuid.uuid4().hex


def run_jobs_in_parallel[Value](
    task: Callable[..., Value], jobs: Iterable[Sequence[Any]], method_names: Collection[str], n_jobs: int | None
) -> Iterator[Value]:
    """Yield `task(*job)` for each job, in order of completion. The plugins in `method_names` go to the workers."""
    plugins = [method for method in METHODS.values() if method.version and method.name in method_names]
    calls = (joblib.delayed(_run_task_with_plugins)(plugins, _PROCESS_ID, task, *job) for job in jobs)
    return iter(joblib.Parallel(n_jobs, return_as="generator_unordered")(calls))


def _run_task_with_plugins[Value](
    plugins: Sequence[Method], parent_process_id: str, task: Callable[..., Value], *arguments: Any
) -> Value:
    if parent_process_id != _PROCESS_ID:
        for method in plugins:
            register_method(method)
    # Under Dask, a nested parameter search would otherwise send its stages back to the cluster.
    with joblib.parallel_config("sequential"):
        return task(*arguments)


@contextmanager
def use_dask_cluster(address: str | None) -> Generator[None]:
    """Make the Dask scheduler at `address` joblib's backend inside the block. Do nothing if `address` is None.

    Raise `FsscError` if Dask is not installed, the scheduler does not answer, it has no worker, or a worker lacks fssc.
    """
    if address is None:
        yield
        return
    if find_spec("distributed") is None:
        raise FsscError('--dask needs Dask. Run `pip install "dask[distributed]"`, here and on each worker.')
    try:
        client = import_module("distributed").Client(address, timeout=DASK_TIMEOUT_SECONDS)
    except (OSError, ValueError) as error:
        raise FsscError(
            f"Cannot connect to a Dask scheduler at {address}: {error}. Give the address that `dask scheduler` prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=DASK_TIMEOUT_SECONDS)
        except TimeoutError:
            raise FsscError(f"The Dask scheduler at {address} has no worker. Run `dask worker {address}`.") from None
        for worker_address, spec in client.run(find_spec, "fssc").items():
            if spec is None:
                raise FsscError(f"The Dask worker at {worker_address} cannot import fssc. Install fssc there.")
        # joblib runs jobs in this process if the backend reports one thread.
        thread_count = max(sum(client.nthreads().values()), 2)
        with joblib.parallel_config("dask"):
            vars(joblib.parallel.get_active_backend()[0])["effective_n_jobs"] = lambda *_, **__: thread_count
            yield
