"""Registration of custom methods, by a call or from a plugin file. No upload, link or settings file can name one."""

import os
import re
import sys
import threading
import time
import traceback
import uuid
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from fssc.errors import FsscError
from fssc.settings import BUILT_IN_METHOD_NAMES
from fssc.solvers import METHODS
from fssc.solvers.base import Method
from fssc.solvers.custom import format_error_location, make_custom_method
from fssc.solvers.plugin_sources import PluginSources, read_plugin_sources
from fssc.solvers.portable import PortableSolver, Solver
from fssc.utils.background_task import BackgroundTask, is_main_thread

# Off the main thread, callers wait for a plugin's top-level code until it has run for this long.
_LOAD_TIMEOUT_SECONDS = 15


@dataclass
class _Plugin:
    """The state of a plugin file.

    Attributes
    ----------
    search_directories : tuple of Path
        Where its helper modules are: its own directory, and those that it has added to `sys.path`.
    sources : PluginSources or None
        The sources of the last execution.
    task : BackgroundTask or None
        The last execution, if it was started off the main thread.
    deadline : float
        The `time.monotonic` value after which callers stop waiting for `task`.
    methods : list of Method
        The methods from the last successful execution.
    error_message : str
        The error of the last execution, if any.
    """

    search_directories: tuple[Path, ...]
    sources: PluginSources | None = None
    task: BackgroundTask[None] | None = None
    deadline: float = 0.0
    methods: list[Method] = field(default_factory=list)
    error_message: str = ""


_plugins: dict[Path, _Plugin] = {}
# In a worker process, the methods of the last executed sources of each plugin.
_worker_plugins: dict[Path, tuple[PluginSources, list[Method]]] = {}
# `_lock` guards the registry, and is never held while a plugin runs.
_lock = threading.RLock()
_worker_lock = threading.RLock()
# While a plugin runs, this collects its methods. They are registered only if the run succeeds.
_pending_methods: ContextVar[list[Method] | None] = ContextVar("fssc_pending_methods", default=None)


def add_method(name: str, function: Any, /, **parameters: tuple[float, float, float] | list[Any]) -> None:
    """Register `function` as a clustering method for the library, the command line and the dashboard.

    Parameters
    ----------
    name : str
        Up to 40 letters, digits, `_` and `-`. It replaces an earlier custom method of the same name.
    function : callable or scikit-learn clusterer
        Takes X of shape (n_samples, n_features), after feature extraction and PCA, and the parameters by keyword.
        It also receives `views` (which may replace X), `view_mask`, `n_clusters`, `random_state` and `log_iteration`
        if it declares them. It returns an `Affinity`, an `Embedding`, an `AnchorGraph`, labels of shape (n_samples,),
        or C of shape (n_samples, n_samples), dense or sparse, whose column j reconstructs sample j.
    **parameters : (minimum, default, maximum) or list
        Three integers declare an integer parameter. A list declares choices, of which the first is the default.
        A value is set with ``params={name: value}``.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]{0,39}", name):
        raise FsscError(f"name is {name!r:.60}. A method's name must be up to 40 letters, digits, _ and -.")
    if name.lower() in BUILT_IN_METHOD_NAMES:
        raise FsscError(f"{name} is the name of a built-in method. Choose another name, such as my_{name}.")
    method = make_custom_method(name, function, parameters)
    if (pending_methods := _pending_methods.get()) is None:
        register_method(replace(method, solve=PortableSolver(name, method.solve), version=uuid.uuid4().hex))
    else:
        pending_methods.append(method)


def register_method(method: Method) -> None:
    """Add `method` to `METHODS`, replacing any method of the same name, compared case-insensitively."""
    if isinstance(method.solve, PortableSolver):
        with suppress(FsscError):  # The error recurs in the fit.
            method.solve.load_solver()  # In a worker, the plugin's imports would otherwise be timed with the first fit.
    with _lock:
        for name in list(METHODS):
            if name != method.name and name.lower() == method.name.lower():
                del METHODS[name]
        METHODS[method.name] = method


def update_registered_method(method: Method) -> None:
    """Store `method` in `METHODS` if the entry of its name has the same version."""
    with _lock:
        if METHODS.get(method.name) == method:
            METHODS[method.name] = method


def load_plugin(path: str | os.PathLike[str]) -> None:
    """Execute a plugin file and register its methods, as `--plugin` does.

    Nothing is executed if the file and its helper modules are unchanged since the last call.

    Parameters
    ----------
    path : str or path-like
        A Python file that calls `add_method`.

    Raises
    ------
    FsscError
        If the last execution failed. The methods of the last successful execution stay registered.
    """
    plugin = _get_or_create_plugin(path)
    with _lock:
        sources = read_plugin_sources(Path(path).expanduser().absolute(), plugin.search_directories)
        is_modified = sources != plugin.sources
        if is_modified:
            if plugin.task:
                plugin.task.cancel_execution()
            plugin.sources, plugin.task = sources, None
            plugin.deadline = time.monotonic() + _LOAD_TIMEOUT_SECONDS
            plugin.error_message = f"The plugin {sources.path.name} did not finish loading. Save it again."
            if not is_main_thread():
                plugin.task = BackgroundTask(partial(_reload_plugin, plugin, sources), f"Loading {sources.path.name}")
        task = plugin.task
    if is_modified and not task:
        try:
            _reload_plugin(plugin, sources)
        except KeyboardInterrupt:
            plugin.sources = None
            raise
    if task and not task.wait_for_completion(lambda: time.monotonic() > plugin.deadline or sources.has_changed()):
        raise FsscError(_describe_unfinished_load(task, sources.path))
    if plugin.error_message:
        raise FsscError(plugin.error_message)


def get_plugin_state(path: str | os.PathLike[str]) -> tuple[str, bool] | None:
    """Return the digest of the plugin's last executed sources, and whether they are still running in the background.

    Return None if the files have changed since.
    """
    plugin = _get_or_create_plugin(path)
    if (sources := plugin.sources) is None or sources.has_changed():
        return None
    return sources.digest, bool(plugin.task and plugin.task.is_running)


def _get_or_create_plugin(path: str | os.PathLike[str]) -> _Plugin:
    path = Path(path).expanduser().absolute()
    return _plugins.setdefault(path, _Plugin((path.parent,)))


def _describe_unfinished_load(task: BackgroundTask[None], path: Path) -> str:
    frame = task.get_current_frame()
    frames = traceback.extract_stack(frame) if frame else []
    line_number = next((summary.lineno for summary in reversed(frames) if summary.filename == str(path)), 1)
    return (
        f"The plugin is still loading ({path.name}, line {line_number}), and its earlier methods stay in use. "
        "If that is an endless loop, fix the file and save it."
    )


def _reload_plugin(plugin: _Plugin, sources: PluginSources) -> None:
    """Execute `sources` and register their methods, unless newer sources have replaced them meanwhile."""
    original_sys_path = {*sys.path, str(sources.path.parent)}
    methods, error_message = [], ""
    try:
        methods = _execute_plugin(sources)
    except FsscError as error:
        error_message = str(error)
    with _lock:
        if plugin.sources is not sources:
            return
        if added_directories := [Path(entry).absolute() for entry in sys.path if entry not in original_sys_path]:
            plugin.search_directories = tuple(dict.fromkeys((*plugin.search_directories, *added_directories)))
            all_helpers = read_plugin_sources(sources.path, plugin.search_directories).helpers
            sources = plugin.sources = replace(
                sources, helpers=all_helpers | sources.helpers, search_directories=plugin.search_directories
            )
        plugin.error_message = error_message
        if error_message:
            return
        methods = [_attach_sources(method, plugin, sources) for method in methods]
        for method in methods:
            register_method(method)
        for old_method in plugin.methods:
            if old_method not in methods and METHODS.get(old_method.name) == old_method:
                del METHODS[old_method.name]
        plugin.methods = methods


def _attach_sources(method: Method, plugin: _Plugin, sources: PluginSources) -> Method:
    """Return `method` with the version of `sources`, and a solver that a worker can restore from them."""

    def is_outdated() -> bool:
        # The methods of older sources stay in use while the files on disk are known to be broken.
        latest_sources = plugin.sources or sources
        return latest_sources.has_changed() or versioned_method not in plugin.methods

    restore_solver = partial(_restore_plugin_solver, sources, method.name)
    solver = PortableSolver(method.name, method.solve, restore_solver, is_outdated)
    versioned_method = replace(method, solve=solver, version=sources.digest, plugin_path=str(sources.path))
    return versioned_method


def _restore_plugin_solver(sources: PluginSources, method_name: str) -> Solver:
    """Return the solver of `method_name` in a worker, which executes `sources` unless it has just done so."""
    with _worker_lock:
        loaded_sources, methods = _worker_plugins.get(sources.path, (None, []))
        if loaded_sources != sources:
            methods = _execute_plugin(sources)
            _worker_plugins[sources.path] = (sources, methods)
    if solver := {method.name: method.solve for method in methods}.get(method_name):
        return solver
    raise FsscError(f"The plugin {sources.path.name} does not add the method {method_name} when a worker runs it.")


def _execute_plugin(sources: PluginSources) -> list[Method]:
    """Run `sources` and return the methods that they add, without registering them."""
    path = sources.path
    if sources.content is None:
        raise FsscError(f"Cannot read the plugin {path.name}. Check its path.")
    methods: list[Method] = []
    token = _pending_methods.set(methods)
    try:
        sources.execute_module()
    except (Exception, SystemExit) as error:
        if isinstance(error, SyntaxError) and error.filename:
            location = format_error_location(str(error.filename), None, error.lineno or 1)
        else:
            location = format_error_location(str(path), error, 1)
        if isinstance(error, FsscError):
            cause = str(error)
        else:
            cause = f"{type(error).__name__}: {getattr(error, 'msg', error)}"
        raise FsscError(f"The plugin failed ({location}). {cause.rstrip('.')}. Fix the file and save it.") from error
    finally:
        _pending_methods.reset(token)
    if not methods:
        raise FsscError(f"The plugin {path.name} adds no method. Call fssc.add_method in it, at the top level.")
    return methods
