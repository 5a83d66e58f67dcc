"""Construction of a `Method` from a user's function or scikit-learn clusterer."""

import inspect
import os
import traceback
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fssc.errors import FsscError
from fssc.solvers.base import Method, MultiViewFeatures, Parameter, format_parameter_value
from fssc.solvers.clusterers import ClustererFunction, is_clusterer
from fssc.solvers.declarations import build_parameter
from fssc.solvers.fssc import K_PARAMETER
from fssc.solvers.outputs import InvalidOutputError, SolverOutput, has_only_zeros, validate_output
from fssc.utils.file_access import collect_input_paths
from fssc.utils.iteration_log import log_iteration
from fssc.utils.progress import emit_convergence_warning, is_raised_by_listener, report_progress

# A function receives these by keyword if its signature has them and `add_method` declares no range for them.
# The options are attributes of `Plan`.
_OPTION_NAMES = ("n_clusters", "random_state")
_INJECTED_NAMES = ("views", "view_mask", "log_iteration", *_OPTION_NAMES)


def make_custom_method(
    name: str,
    function: Any,
    declarations: Mapping[str, Any],
    k_parameter: Parameter = K_PARAMETER,
    **method_fields: Any,
) -> Method:
    """Build a method that calls `function` and validates its return value.

    Parameters
    ----------
    name : str
    function : callable or scikit-learn clusterer
        As for `fssc.add_method`.
    declarations : mapping
        For each keyword argument, a tuple (minimum, default, maximum), a list of choices or a `Parameter`.
    k_parameter : Parameter
        The number of coefficients to keep per column. It is dropped if `function` returns anything else.
    **method_fields
        Further fields of `Method`.

    Returns
    -------
    Method
    """
    grid_size = 5 if len(declarations) < 3 else 3
    parameters = [build_parameter(argument, declaration, grid_size) for argument, declaration in declarations.items()]
    if is_clusterer(function):
        adapter = ClustererFunction.from_estimator(name, function, declarations)
        solver = _ValidatingSolver(name, adapter, tuple(adapter.parameter_by_option), takes_features=True)
    elif callable(function):
        solver = _ValidatingSolver(name, function, *_inspect_signature(name, function, declarations))
    else:
        raise FsscError(
            f"The method {name} must be a function of X and its parameters, or a scikit-learn clusterer, "
            f"not {function!r:.60}."
        )
    method = Method(
        name=name,
        title=name,
        summary=(inspect.getdoc(function) or "Your own method.").splitlines()[0],
        parameters=(*parameters, k_parameter),
        solve=solver,
        output_kind=None,
        input_kind="views" if {"views", "view_mask"} & {*solver.injected_names} else "features",
        option_names=tuple(option for option in _OPTION_NAMES if option in solver.injected_names),
        runtime_rank=6,
    )
    if is_clusterer(function):
        method = replace(method.with_output_kind("labels"), is_distance_based=True)
    return replace(method, **method_fields)


def _inspect_signature(
    name: str, function: Callable[..., Any], declared_names: Collection[str]
) -> tuple[tuple[str, ...], bool]:
    """Return the injected arguments of `function`, and whether it takes the features as its first argument.

    Raise `FsscError` if it cannot be called with those and `declared_names`.
    """
    try:
        signature = inspect.signature(function)
    except ValueError:  # A compiled function may have no signature.
        return (), True
    fixed_names = {*declared_names, *(function.keywords if isinstance(function, partial) else ())}
    injected_names = tuple(
        argument for argument in _INJECTED_NAMES if argument in signature.parameters and argument not in fixed_names
    )
    keywords = (*injected_names, *declared_names)
    takes_features = "views" not in injected_names or next(iter(signature.parameters)) not in keywords
    positional_names = ("X",) if takes_features else ()
    try:
        signature.bind(*positional_names, **dict.fromkeys(keywords))
    except TypeError as error:
        raise FsscError(
            f"The method {name} cannot be called as f({', '.join((*positional_names, *keywords))}): {error}. "
            "Give add_method a range or a list of choices for each of the function's arguments, except X, "
            f"{', '.join(_INJECTED_NAMES)}, and for no other."
        ) from None
    return injected_names, takes_features


@dataclass(frozen=True)
class _ValidatingSolver:
    """Calls `function`, and reports an exception or invalid output as an `FsscError` with the source location.

    `input_paths` accumulates the files that `function` has read in any call, since it may cache their content.
    """

    name: str
    function: Callable[..., Any]
    injected_names: tuple[str, ...]
    takes_features: bool
    input_paths: set[Path] = field(default_factory=set, compare=False)

    def __call__(self, data: np.ndarray | MultiViewFeatures, /, **arguments: Any) -> SolverOutput:
        features = data.features if isinstance(data, MultiViewFeatures) else data
        # All arrays are copies, which the function may modify.
        positional = (features.astype(float),) if self.takes_features else ()
        try:
            with collect_input_paths(self.input_paths):
                returned_value = self.function(*positional, **self._build_injected_arguments(data), **arguments)
        except (Exception, SystemExit) as error:
            if isinstance(error, MemoryError) or is_raised_by_listener(error):
                raise
            raise self._build_error(f"raised {type(error).__name__}: {error}", arguments, error) from error
        try:
            output = validate_output(returned_value, len(features))
        except InvalidOutputError as error:
            raise self._build_error(f"returned {error}", arguments) from None
        if has_only_zeros(output):
            emit_convergence_warning(f"The method {self.name} returned only zeros, so the clusters are arbitrary.")
        return output

    def _build_injected_arguments(self, data: np.ndarray | MultiViewFeatures) -> dict[str, Any]:
        context = copy_context()  # The function may log from a thread of its own.

        def log_and_report_iteration(*arguments: Any, **values: Any) -> None:
            if arguments:
                raise TypeError("log_iteration takes only named values, as in log_iteration(objective=value)")
            context.copy().run(log_iteration, **values)
            report_progress(f"Running {self.name}", 0.0)

        values: dict[str, Any] = {"log_iteration": log_and_report_iteration}
        if isinstance(data, MultiViewFeatures):
            values["view_mask"] = data.view_mask.copy()
            values["views"] = [view.astype(float) for view in data.views]
            if "view_mask" in self.injected_names:  # The function handles absent views, so it gets no imputed rows.
                for view, has_view in zip(values["views"], data.view_mask.T, strict=True):
                    view[~has_view] = 0
        return {name: value for name, value in values.items() if name in self.injected_names}

    def _build_error(self, problem: str, arguments: Mapping[str, Any], cause: BaseException | None = None) -> FsscError:
        location = ""
        if not isinstance(self.function, ClustererFunction):
            # The function may be a functools.partial, a decorated function or a callable object.
            function = inspect.unwrap(getattr(self.function, "func", self.function))
            with suppress(AttributeError):
                code = getattr(function, "__code__", None) or type(function).__call__.__code__
                location = f" ({format_error_location(code.co_filename, cause, code.co_firstlineno)})"
        values = ", ".join(
            f"{name}={format_parameter_value(value)}"
            for name, value in arguments.items()
            if name not in self.injected_names
        )
        hint = f"Fix the function, or try values other than {values}." if values else "Fix the function."
        return FsscError(f"The method {self.name}{location} {problem.rstrip('. ')}. {hint}")


def format_error_location(path: str, error: BaseException | None, default_line: int) -> str:
    """Return "<filename>, line <number>" for the innermost frame of `error` in the directory of the file `path`.

    The location is `default_line` of `path` if `error` is None or has no such frame.
    """
    frames = traceback.extract_tb(error.__traceback__) if error else []
    locations = [(path, default_line)]
    locations += [
        (frame.filename, frame.lineno or 1)
        for frame in frames
        if os.path.dirname(frame.filename) == os.path.dirname(path)
    ]
    filename, line_number = locations[-1]
    return f"{os.path.basename(filename)}, line {line_number}"
