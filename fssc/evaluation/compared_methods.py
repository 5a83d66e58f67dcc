"""The methods of a comparison: their settings and grids, and the footnotes that describe them."""

import itertools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.evaluation.design import to_list
from fssc.evaluation.estimator_methods import make_estimator_method, register_methods_temporarily
from fssc.evaluation.harness import Configuration
from fssc.evaluation.run_cache import Run
from fssc.evaluation.run_metrics import evaluate_method
from fssc.evaluation.sources import make_names_unique
from fssc.evaluation.tuning_protocols import TUNING_PROTOCOLS, list_unset_parameters
from fssc.pipeline.parameters import get_method_from_settings, get_parameter_values, validate_parameter_value
from fssc.pipeline.resolve import resolve_method
from fssc.settings import AUTO, BUILT_IN_METHOD_NAMES, DEFAULT_METHOD, Settings, get_parameter_key, override_settings
from fssc.solvers import get_supported_methods
from fssc.solvers.base import Method, format_parameter_value
from fssc.solvers.clusterers import is_clusterer
from fssc.solvers.rsim import RANK_PARAMETER

_DEFAULT_METHODS = ("fssc", "spectral", "kmeans")


@dataclass(frozen=True)
class ComparedMethod:
    """A method with its settings, and how its remaining parameters are selected.

    Attributes
    ----------
    title : str
        Its unique name in the table.
    method : Method
    settings : Settings
    basis : str
        A key of `TUNING_PROTOCOLS`.
    grid : dict
        The values to try, by parameter key. It is empty for the method's own grid.
    is_estimator : bool
        Whether `method` wraps a scikit-learn clusterer, and is registered only inside `register_estimators`.
    """

    title: str
    method: Method
    settings: Settings
    basis: str
    grid: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    is_estimator: bool = False

    @property
    def name(self) -> str:
        return AUTO if self.settings.method == AUTO else self.method.name

    def to_configuration(self) -> Configuration:
        return Configuration(self.title, self.settings, partial(evaluate_method, basis=self.basis, grid=self.grid))

    def map_keys_to_names(self, keys: Collection[str]) -> dict[str, str]:
        """Return a distinct name for each parameter key. The graph's k is "graph_k" if the function also has a k."""
        declared_names = {parameter.key: parameter.name for parameter in self.method.parameters}
        names = {key: declared_names.get(key, key) for key in keys}
        return names | {"k": "graph_k"} if "k" in keys and get_parameter_key("k") in keys else names

    def describe(self, runs: Sequence[Run]) -> str:
        """Describe how the parameters were selected, and their most frequent values in `runs`."""
        successful_runs = [run for run in runs if "error" not in run]
        # Only a run shows whether a custom method has the parameter k.
        used_keys = {key for run in successful_runs for key in run["values"]}
        parts = [self._describe_selection(used_keys if successful_runs else self.method.parameter_keys)]
        parameter_counts = Counter(run["parameters"] for run in successful_runs)
        if parameter_counts and (parameters := parameter_counts.most_common()[0][0]):
            parts.append(f"most often {parameters}" if len(parameter_counts) > 1 else parameters)
        if self.settings.n_clusters == AUTO:
            parts.append("the number of clusters estimated")
        return "; ".join(parts)

    def _describe_selection(self, used_keys: Collection[str]) -> str:
        if self.settings.method == AUTO:
            return "chosen for each draw without the true labels"
        parameters = [parameter for parameter in self.method.parameters if parameter.key in used_keys]
        if not parameters:
            return "as given" if self.is_estimator else "it has no parameters"
        if not self.grid.keys().isdisjoint(used_keys):
            axes = [
                f"{parameter.symbol} in {{{', '.join(map(format_parameter_value, self.grid[parameter.key]))}}}"
                for parameter in parameters
                if parameter.key in self.grid
            ]
            if max(map(len, self.grid.values())) == 1:
                return "as given"
            protocol = TUNING_PROTOCOLS["best" if self.basis == "best" else "tuned"]
            return f"{protocol.description.replace('its grid', ' and '.join(axes))}, for each draw"
        unset_keys = [key for key in list_unset_parameters(self.settings) if key in used_keys]
        if not unset_keys:
            return "as given"
        has_auto_value = AUTO in get_parameter_values(self.settings, self.method).values() or (
            RANK_PARAMETER in parameters and RANK_PARAMETER.key in unset_keys
        )
        basis = "tuned" if self.basis == "defaults" and has_auto_value else self.basis
        description = TUNING_PROTOCOLS[basis].description + ("" if basis == "defaults" else ", for each draw")
        if fixed_symbols := [parameter.symbol for parameter in parameters if parameter.key not in unset_keys]:
            return f"{' and '.join(fixed_symbols)} as given, and else {description}"
        return description


def resolve_compared_methods(
    dataset: Dataset, methods: Any, grids: Any, basis: str, options: dict[str, Any]
) -> list[ComparedMethod]:
    """Validate the arguments of `fssc.compare` that define the methods. `dataset` determines the default methods."""
    if basis not in TUNING_PROTOCOLS:
        raise FsscError(f"basis is {basis!r}. Use one of: {', '.join(TUNING_PROTOCOLS)}.")
    if methods is None:
        methods = _list_default_methods(dataset)
    has_labels = isinstance(methods, Mapping)
    items = list(methods.values()) if has_labels else to_list(methods)
    if not items:
        raise FsscError("methods is empty, so there is no method to compare. Name one or more.")
    estimator_methods: dict[str, Method] = {}
    for index, item in enumerate(items):
        if is_clusterer(item):
            method = make_estimator_method(item, estimator_methods)
            estimator_methods[method.name] = method
            items[index] = method.name

    with register_methods_temporarily(estimator_methods.values()):
        all_settings = [_to_settings(item, options) for item in items]
        if not has_labels:
            all_settings = list(dict.fromkeys(all_settings))
        resolved_methods = [_find_method(dataset, settings) for settings in all_settings]
    compared_methods = [
        ComparedMethod("Automatic", method, settings, "defaults")
        if settings.method == AUTO
        else ComparedMethod(method.title, method, settings, basis, is_estimator=method.name in estimator_methods)
        for method, settings in zip(resolved_methods, all_settings, strict=True)
    ]
    titles = [str(label) for label in methods] if has_labels else [method.title for method in compared_methods]
    compared_methods = [
        replace(method, title=title) for method, title in zip(compared_methods, make_names_unique(titles), strict=True)
    ]
    return _attach_grids(compared_methods, {} if grids is None else grids)


def register_estimators(methods: Sequence[ComparedMethod]) -> AbstractContextManager[None]:
    """Return a context in which the settings of all `methods` can be fitted."""
    return register_methods_temporarily(compared.method for compared in methods if compared.is_estimator)


def find_method_indices(methods: Sequence[ComparedMethod], label: Any, argument_name: str) -> list[int]:
    """Return the indices of the methods whose title, or else whose name, is `label`. An exact match takes precedence.

    Raise `FsscError` naming `argument_name` if there is none, even ignoring case.
    """
    titles, names = [method.title for method in methods], [method.name for method in methods]
    for normalize, candidates in itertools.product((str, str.lower), (titles, names)):
        if indices := [index for index, text in enumerate(candidates) if normalize(text) == normalize(str(label))]:
            return indices
    raise FsscError(f"{argument_name} names {label!r}, which is not compared. Use one of: {', '.join(titles)}.")


def _list_default_methods(dataset: Dataset) -> list[str]:
    """Return those of `_DEFAULT_METHODS` and the plugins that accept `dataset`, or else all methods that do."""
    supported_names = list(get_supported_methods(dataset))
    default_names = [name for name in _DEFAULT_METHODS if name in supported_names]
    plugin_names = [name for name in supported_names if name not in BUILT_IN_METHOD_NAMES]
    return (default_names + plugin_names) or supported_names


def _to_settings(method: Any, options: dict[str, Any]) -> Settings:
    if not isinstance(method, str | Settings):
        raise FsscError(
            f"methods has {method!r:.80}. Give names, Settings or scikit-learn clusterers, which have fit_predict; "
            "fssc.add_method gives a function a name."
        )
    settings = override_settings(Settings(method) if isinstance(method, str) else method, options).drop_annotations()
    # Reject unknown method and parameter names before any trial runs.
    get_parameter_values(settings, get_method_from_settings(settings))
    # Each trial sets the corruption and the number of classes.
    n_clusters = AUTO if settings.n_clusters == AUTO else None
    return replace(settings.with_default_method(DEFAULT_METHOD), damage=None, amount=None, n_clusters=n_clusters)


def _find_method(dataset: Dataset, settings: Settings) -> Method:
    with suppress(FsscError):  # The runs report that the method does not accept this dataset.
        return resolve_method(dataset, settings)
    return get_method_from_settings(settings)


def _attach_grids(methods: list[ComparedMethod], grids: Any) -> list[ComparedMethod]:
    if not isinstance(grids, Mapping) or not all(isinstance(grid, Mapping) for grid in grids.values()):
        raise FsscError(f"grids is {grids!r:.80}. Give one grid per method, such as {{'fssc': {{'tau': [1, 10]}}}}.")
    methods = list(methods)
    for label, grid in grids.items():
        for index in find_method_indices(methods, label, "grids"):
            methods[index] = replace(methods[index], grid=methods[index].grid | _validate_grid(methods[index], grid))
    return methods


def _validate_grid(compared: ComparedMethod, grid: Mapping[str, Any]) -> dict[str, tuple[Any, ...]]:
    """Return the validated values of `grid` by parameter key, without the parameters that the settings fix."""
    if compared.name == AUTO:
        raise FsscError("grids names the method 'auto', which selects its own parameters. Remove that grid.")
    if compared.is_estimator:
        raise FsscError(
            f"grids names {compared.title}, which is an estimator with fixed parameters. "
            "Declare its parameters with fssc.add_method(name, estimator, parameter=[…]), and compare that name."
        )
    parameters = {parameter.name: parameter for parameter in reversed(compared.method.parameters)}
    unset_keys = list_unset_parameters(compared.settings)
    axes = {}
    for name, values in grid.items():
        if name not in parameters:
            expected = f"Use one of: {', '.join(reversed(parameters))}" if parameters else "It has none"
            raise FsscError(f"grids has {name!r}, which is not a parameter of {compared.title}. {expected}.")
        parameter = parameters[name]
        values = tuple(dict.fromkeys(validate_parameter_value(parameter, value) for value in to_list(values)))
        if not values or AUTO in values:
            raise FsscError(f"The grid of {name} for {compared.title} is {list(values)}. Give values other than auto.")
        if parameter.key in unset_keys:
            axes[parameter.key] = values
    return axes
