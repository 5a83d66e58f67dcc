"""The wrapper of a custom method's solver, which can be sent to worker processes and interrupted in the dashboard."""

import functools
import io
import pickle
from collections.abc import Callable
from typing import Any

from fssc.errors import FsscError
from fssc.solvers.outputs import SolverOutput
from fssc.utils.background_task import BackgroundTask, is_main_thread
from fssc.utils.progress import has_progress_listener

type Solver = Callable[..., SolverOutput]


class PortableSolver:
    """A picklable wrapper of a solver. A worker restores it on first use, since Dask hangs if unpickling raises.

    Parameters
    ----------
    name : str
        The name of the method.
    solver : callable or None
        None defers to `restore_solver`.
    restore_solver : callable, optional
        A picklable function that returns an equal solver in another process. By default `solver` itself is pickled.
    is_outdated : callable, optional
        Returns whether the solver's source code has changed, in which case a call in the dashboard is canceled.
    """

    def __init__(
        self,
        name: str,
        solver: Solver | None,
        restore_solver: Callable[[], Solver] | None = None,
        is_outdated: Callable[[], bool] = lambda: False,
    ) -> None:
        self._name = name
        self._solver = solver
        self._restore_solver = restore_solver
        self._is_outdated = is_outdated

    @property
    def solver(self) -> Solver | None:
        """The wrapped solver, which is None in a worker until the first call."""
        return self._solver

    @property
    def has_read_files(self) -> bool:
        """Whether a call in this process has read a file, so that the code alone does not determine the output."""
        return bool(getattr(self._solver, "input_paths", None))

    def __reduce__(self) -> tuple[Any, ...]:
        restore_solver = self._restore_solver or functools.partial(_unpickle_solver, self._name, self._pickle_solver())
        return PortableSolver, (self._name, None, restore_solver)

    def load_solver(self) -> Solver:
        if self._solver is None:
            assert self._restore_solver is not None
            self._solver = self._restore_solver()
        return self._solver

    def __call__(self, data: Any, /, **arguments: Any) -> SolverOutput:
        solver = self.load_solver()
        if is_main_thread() or not has_progress_listener():
            return solver(data, **arguments)
        task = BackgroundTask(functools.partial(solver, data, **arguments), f"Running {self._name}")
        try:
            if not task.wait_for_completion(self._is_outdated):
                raise FsscError(f"The method {self._name} was stopped, because its plugin has changed.")
            return task.get_result()
        finally:
            task.cancel_execution()

    def _pickle_solver(self) -> bytes:
        import cloudpickle

        class CacheAwarePickler(cloudpickle.Pickler):
            def reducer_override(self, obj: Any) -> Any:
                # pickle stores a functools.cache wrapper by name, which a worker cannot find in a script or notebook.
                is_cache_wrapper = isinstance(obj, functools._lru_cache_wrapper)
                if is_cache_wrapper and (obj.__module__ == "__main__" or "<" in obj.__qualname__):
                    return _create_cache_wrapper, (obj.__wrapped__, obj.cache_parameters())
                return super().reducer_override(obj)

        buffer = io.BytesIO()
        CacheAwarePickler(buffer).dump(self._solver)
        return buffer.getvalue()


def _create_cache_wrapper(function: Callable[..., Any], cache_parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**cache_parameters)(function)


def _unpickle_solver(name: str, payload: bytes) -> Solver:
    try:
        return pickle.loads(payload)
    except ImportError as error:
        raise FsscError(
            f"A worker cannot load the method {name}: {error}. Install that module on the workers, or define the "
            "method in a plugin, whose helper modules are sent with it."
        ) from error
