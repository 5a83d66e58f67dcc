"""The declarations of a clustering method and its parameters, which the pipeline and all interfaces read."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from fssc.graph.affinity import Affinity
from fssc.settings import parse_number
from fssc.solvers.outputs import OutputKind, SolverOutput

# An n×n affinity matrix of this many samples takes 0.6 GB, and the eigensolver holds three such matrices.
MAX_DENSE_AFFINITY_SAMPLES = 12_000

_LOG_SCALE_MANTISSAS = (1, 1.5, 2, 3, 5, 7)
_LOG_SCALE_MIN_RATIO = 20  # of max_value to min_value
_MAX_INTEGER_STEP_COUNT = 300
_LINEAR_STEP_COUNT = 20

type ParameterValue = float | bool | str


@dataclass(frozen=True)
class Parameter:
    """A parameter of a method: a number with a slider, or one of `choices` with a select box.

    Attributes
    ----------
    key : str
        The name that is unique among all settings. It is used in `Plan.parameters`, URLs and the rows of a sweep.
    symbol, short_description, help : str
        Text for the dashboard.
    min_value, max_value : float
        The range of the slider.
    defaults, grids : mapping
        The default value, and the values that "auto" and sweeps try. Both are looked up by the name of the features,
        then by "gaps" for trajectories with missing points, then by the dataset kind, and finally by "images".
    is_integer : bool
    stage : {"solver", "graph"}
        The stage that receives the parameter.
    argument_name : str
        For a method made by `make_custom_method`, the name of the argument and of its entry in `Settings.params`.
    choices : tuple
        The allowed values, or empty for a number. If it is not empty, `min_value` and `max_value` are unused.
    """

    key: str
    symbol: str
    short_description: str
    help: str
    min_value: float
    max_value: float
    defaults: Mapping[str, Any]
    grids: Mapping[str, tuple[Any, ...]]
    is_integer: bool = False
    stage: Literal["solver", "graph"] = "solver"
    argument_name: str = ""
    choices: tuple[ParameterValue, ...] = ()

    @property
    def name(self) -> str:
        """The keyword by which the method's function receives the parameter."""
        return self.argument_name or self.key

    @property
    def label(self) -> str:
        return f"{self.symbol} ({self.short_description})" if self.short_description else self.symbol

    @property
    def is_logarithmic(self) -> bool:
        has_wide_range = self.min_value > 0 and self.max_value >= _LOG_SCALE_MIN_RATIO * self.min_value
        return has_wide_range and not self._has_unit_steps

    @property
    def _has_unit_steps(self) -> bool:
        return self.is_integer and self.max_value - self.min_value <= _MAX_INTEGER_STEP_COUNT

    def get_default(self, lookup_keys: Sequence[str]) -> Any:
        return next(self.defaults[key] for key in (*lookup_keys, "images") if key in self.defaults)

    def get_grid(self, lookup_keys: Sequence[str]) -> tuple[Any, ...]:
        return next(self.grids[key] for key in (*lookup_keys, "images") if key in self.grids)

    def compute_slider_values(self, *extra_values: float) -> list[Any]:
        """Return the choices, or else the sorted linear or logarithmic steps, bounds, defaults and `extra_values`."""
        if self.choices:
            return list(self.choices)
        if self.is_logarithmic:
            steps = compute_log_spaced_values(self.min_value, self.max_value)
        elif self._has_unit_steps:
            steps = list(range(int(self.min_value), int(self.max_value) + 1))
        else:
            interior_values = np.linspace(self.min_value, self.max_value, _LINEAR_STEP_COUNT + 1)[1:-1]
            steps = [float(f"{value:.6g}") for value in interior_values]
        numeric_defaults = (value for value in self.defaults.values() if not isinstance(value, str))
        values = (*steps, self.min_value, self.max_value, *numeric_defaults, *extra_values)
        return sorted({round(value) if self.is_integer else float(value) for value in values})


@dataclass(frozen=True)
class MultiViewFeatures:
    """The features of all views together and of each view, and the (n_samples, n_views) mask of the present views."""

    features: np.ndarray
    views: list[np.ndarray]
    view_mask: np.ndarray


@dataclass(frozen=True)
class Method:
    """A clustering method. In cache keys, `name` and `version` identify its functions.

    Attributes
    ----------
    name : str
        The value of `Settings.method`.
    title, summary : str
        Text for the dashboard and for messages.
    parameters : tuple of Parameter
    solve : callable
        Takes the input that `input_kind` names, then the solver's parameters and `option_names` by keyword.
    output_kind : {"coefficients", "affinity", "anchor_graph", "embedding", "labels"} or None
        What `solve` returns, from which the capabilities such as `has_graph` follow. For a user's function it is None,
        which counts as "coefficients", until `PipelineStages.bind_output_kind` has seen a return value.
    build_affinity : callable or None
        Takes the coefficients and the graph's parameters. By default the k largest entries per column are kept.
    input_kind : {"svd", "features", "views", "matrix"}
        The thin SVD of the feature matrix, that matrix itself, `MultiViewFeatures`, or the dataset's affinity matrix.
    option_names : tuple of str
        The attributes of `Plan` that `solve` also takes.
    max_samples : int or None
    runtime_rank : int
        Orders the methods from fast to slow.
    preload_modules : tuple of str
        Slow modules to import before the fit is timed.
    is_distance_based : bool
        Whether the method compares distances instead of subspaces.
    supports_approximate_search : bool
    has_spectral_filter : bool
        Whether C = U diag(f) Uᵀ = B Bᵀ, where f is `compute_spectral_filter` of the parameter tau. Then all values
        of tau share one neighbor search, and partitioners can use B.
    scales_tau_with_sample_count : bool
        Whether the default tau is reduced for large datasets under the approximate search.
    defaults_to_preference_features : bool
        Whether suitable trajectories get features="preferences" and cut="merge" by default.
    is_sensitive_to_small_k : bool
        Whether the advice warns about a small k even if the graph has few connected components.
    plugin_path : str
        The file that defined a custom method.
    version : str
        Distinguishes custom methods that were registered under the same name. For a plugin it is a hash of the code.
    """

    name: str
    title: str = field(compare=False)
    summary: str = field(compare=False, repr=False)
    parameters: tuple[Parameter, ...] = field(compare=False, repr=False)
    solve: Callable[..., SolverOutput] = field(compare=False, repr=False)
    output_kind: OutputKind | None = field(default="coefficients", compare=False, repr=False)
    build_affinity: Callable[..., Affinity] | None = field(default=None, compare=False, repr=False)
    input_kind: Literal["svd", "features", "views", "matrix"] = "svd"
    option_names: tuple[str, ...] = ()
    max_samples: int | None = None
    runtime_rank: int = 0
    preload_modules: tuple[str, ...] = ()
    is_distance_based: bool = False
    supports_approximate_search: bool = False
    has_spectral_filter: bool = False
    scales_tau_with_sample_count: bool = False
    defaults_to_preference_features: bool = False
    is_sensitive_to_small_k: bool = False
    plugin_path: str = field(default="", compare=False, repr=False)
    version: str = ""

    def with_output_kind(self, output_kind: OutputKind) -> Method:
        """Return this method with `output_kind`, and without the graph's parameters unless that is "coefficients"."""
        parameters = self.parameters
        if output_kind != "coefficients":
            parameters = tuple(parameter for parameter in parameters if parameter.stage == "solver")
        return replace(self, output_kind=output_kind, parameters=parameters)

    @property
    def has_coefficients(self) -> bool:
        return self.output_kind in ("coefficients", None)

    @property
    def is_self_expressive(self) -> bool:
        """Whether the coefficients reconstruct each sample from the others."""
        return self.has_coefficients and not self.is_distance_based

    @property
    def has_graph(self) -> bool:
        """Whether there is an n_samples × n_samples affinity matrix, which `Settings.cut` partitions."""
        return self.has_coefficients or self.output_kind == "affinity"

    @property
    def uses_n_clusters(self) -> bool:
        return self.output_kind != "labels" or "n_clusters" in self.option_names

    @property
    def plugin_filename(self) -> str:
        return os.path.basename(self.plugin_path)

    @property
    def slider_parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameter for parameter in self.parameters if not parameter.choices)

    @property
    def choice_parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameter for parameter in self.parameters if parameter.choices)

    @property
    def uses_top_k(self) -> bool:
        return self.has_coefficients and self.build_affinity is None

    @property
    def parameter_keys(self) -> tuple[str, ...]:
        return tuple(parameter.key for parameter in self.parameters)


def format_parameter_value(value: ParameterValue) -> str:
    """Return `value` for display.

    >>> [format_parameter_value(value) for value in (10.0, True, "rbf")]
    ['10', 'True', 'rbf']
    """
    return str(value) if isinstance(value, bool | str) else f"{value:g}"


def get_choice_key(value: object) -> float | str:
    """Return a case-insensitive key that is equal for a choice and for its text on a command line or in a URL."""
    return parse_number(str(value))


def compute_log_spaced_values(min_value: float, max_value: float) -> list[float]:
    """Return the values m × 10ⁱ from `min_value` to `max_value`, for each m in `_LOG_SCALE_MANTISSAS`.

    >>> compute_log_spaced_values(1.5, 10)
    [1.5, 2.0, 3.0, 5.0, 7.0, 10.0]
    """
    exponents = range(math.floor(math.log10(min_value)), math.ceil(math.log10(max_value)) + 1)
    values = (float(f"{mantissa}e{exponent}") for exponent in exponents for mantissa in _LOG_SCALE_MANTISSAS)
    return [value for value in values if min_value <= value <= max_value]
