"""Thread management: single-threaded BLAS, and a thread pool over blocks of rows for large computations.

On small matrices, multithreaded BLAS contends with the browser and with other sessions. Row blocks parallelize better.
"""

import sys
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache, partial
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller detects it)
from threadpoolctl import ThreadpoolController

from fssc.utils.progress import report_progress

MAX_WORKERS: int = 8
# Importing these modules loads further thread pools.
_THREADED_MODULES = ("sklearn", "cv2")

_lock = threading.Lock()
_active_limit_count = 0
_thread_state = threading.local()
_process_limiters: list[Any] = []


def _get_controller(user_api: str) -> ThreadpoolController:
    return _create_controller(user_api, tuple(name in sys.modules for name in _THREADED_MODULES))


@cache
def _create_controller(user_api: str, _import_state: tuple[bool, ...]) -> ThreadpoolController:
    """Return a controller of the loaded `user_api` libraries. The slow scan is cached for each `_import_state`."""
    return ThreadpoolController().select(user_api=user_api)


@cache
def get_worker_count() -> int:
    import joblib  # Slow to import, and not needed for small data.

    return min(joblib.cpu_count(), MAX_WORKERS)


@contextmanager
def limit_blas_threads() -> Generator[None]:
    """Limit BLAS to one thread, and restore the previous limit afterward, even if calls overlap across threads."""
    global _active_limit_count
    if getattr(_thread_state, "controller", None) is _get_controller("blas"):
        yield
        return
    # Some BLAS builds have a process-wide limit. The first thread to enter sets it, and the last restores it.
    with _lock:
        if _active_limit_count == 0 and any(
            library.num_threads != 1 for library in _get_controller("blas").lib_controllers
        ):
            _run_on_temporary_thread(lambda: _process_limiters.append(_get_controller("blas").limit(limits=1)))
        _active_limit_count += 1
    try:
        # Other builds have a per-thread limit.
        _thread_state.controller = _get_controller("blas")
        with _thread_state.controller.limit(limits=1):
            yield
    finally:
        _thread_state.controller = None
        with _lock:
            _active_limit_count -= 1
            if _active_limit_count == 0 and _process_limiters:
                _run_on_temporary_thread(_process_limiters.pop().restore_original_limits)


def limit_openmp_threads() -> AbstractContextManager[Any]:
    """Return a context manager that limits OpenMP to one thread. The caller must import sklearn first.

    With more threads, scikit-learn's short parallel loops stall if one core is busy.
    """
    return _get_controller("openmp").limit(limits=1)


def _run_on_temporary_thread(action: Callable[[], None]) -> None:
    """Run `action` on a new thread and wait for that thread to exit.

    While the thread that set a process-wide BLAS limit is alive, no other thread can change the limit.
    """
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


def make_row_slices(n_rows: int, block_size: int) -> list[slice]:
    return [slice(start, min(start + block_size, n_rows)) for start in range(0, n_rows, block_size)]


def map_blocks[Item, Value](function: Callable[[Item], Value], blocks: Sequence[Item], task: str = "") -> list[Value]:
    """Return `function(block)` for each of `blocks`, in input order.

    Two or more blocks run in a thread pool with single-threaded BLAS, and report progress as `task` if it is not empty.
    """
    if len(blocks) <= 1:
        return [function(block) for block in blocks]
    results = []
    with limit_blas_threads():
        # A per-thread limit ends with its thread, so it need not be restored.
        pool = ThreadPoolExecutor(get_worker_count(), initializer=partial(_get_controller("blas").limit, limits=1))
        try:
            for result in pool.map(function, blocks):
                results.append(result)
                if task:
                    report_progress(task, len(results) / len(blocks))
        finally:
            # If a progress listener cancels the run, the pending blocks must not start.
            pool.shutdown(cancel_futures=True)
    return results
