"""The fully resolved settings of a fit, and the part of them that each stage depends on:

    FeatureSpec -> SolverSpec -> SearchSpec -> GraphSpec -> PartitionSpec

Each spec contains the previous one, so it is both the complete input of its stage and the stage's cache key.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from fssc.pipeline.parameters import validate_parameter_value
from fssc.preprocessing.features.extraction import FeatureSpec, MetricTrainingPairs
from fssc.preprocessing.restoration import PREPROCESSORS
from fssc.settings import DEFAULT_CUT, DEFAULT_FEATURES, FrozenParams, Settings, build_parameter_arguments
from fssc.solvers.base import Method, format_parameter_value


@dataclass(frozen=True)
class SolverSpec:
    """The method, and the keyword arguments of its `solve`."""

    features: FeatureSpec
    method: Method
    arguments: FrozenParams


@dataclass(frozen=True)
class SearchSpec:
    """The top-k search. `ranking` is the value of `Settings.graph`. The search is exact if `seed` is None."""

    solver: SolverSpec
    ranking: str
    seed: int | None

    @property
    def features(self) -> FeatureSpec:
        return self.solver.features


@dataclass(frozen=True)
class GraphSpec:
    """The keyword arguments for the construction of the affinity matrix, such as k."""

    search: SearchSpec
    arguments: FrozenParams

    @property
    def solver(self) -> SolverSpec:
        return self.search.solver

    @property
    def features(self) -> FeatureSpec:
        return self.search.features


@dataclass(frozen=True)
class PartitionSpec:
    """The partition of the graph. `n_clusters` includes the `n_outliers` singleton clusters."""

    graph: GraphSpec
    partitioner_name: str
    n_clusters: int
    n_outliers: int
    seed: int

    @property
    def features(self) -> FeatureSpec:
        return self.graph.features


@dataclass(frozen=True)
class Plan:
    """Settings in which no value is unset or "auto". Fields that are not listed here mean the same as in `Settings`.

    Attributes
    ----------
    method : Method
    parameters : FrozenParams
        The value of each parameter of the method, by key.
    preprocessing : str or None
        A key of `PREPROCESSORS`, or None for the setting "none".
    metric_training_pairs : MetricTrainingPairs or None
        The must-link pairs that the learned metric is trained on.
    """

    method: Method
    parameters: FrozenParams
    n_clusters: int
    features: str
    dims: int
    unit_length: bool
    graph: str
    cut: str
    search: str
    affine: bool
    join_copies: bool
    strays: int
    seed: int
    damage: str | None = None
    amount: float | None = None
    metric_training_pairs: MetricTrainingPairs | None = None
    preprocessing: str | None = None

    @property
    def adjustable_values(self) -> dict[str, Any]:
        """The values that have a slider, by key."""
        values = {**self.parameters, "n_clusters": self.n_clusters}
        if self.damage:
            values["amount"] = self.amount
        return values

    def with_values(self, values: Mapping[str, Any]) -> Plan:
        """Return a copy of this plan updated with `values`, which is keyed by `Parameter.key` or by field name."""
        new_parameters = {
            parameter.key: validate_parameter_value(parameter, values[parameter.key])
            for parameter in self.method.parameters
            if parameter.key in values
        }
        other_fields = {key: value for key, value in values.items() if key not in new_parameters}
        return replace(self, parameters=FrozenParams({**self.parameters, **new_parameters}), **other_fields)

    def with_method(self, method: Method, **values: Any) -> Plan:
        """Return a copy of this plan with `method` and `values`, which must cover `method.parameter_keys`."""
        parameters = FrozenParams({key: values[key] for key in method.parameter_keys})
        values = {key: value for key, value in values.items() if key in parameters or key not in self.parameters}
        return replace(self, method=method, parameters=parameters).with_values(values)

    @cached_property
    def settings(self) -> Settings:
        """The settings that resolve to this plan."""
        shared_fields = {name: getattr(self, name) for name in _SHARED_FIELD_NAMES}
        parameter_arguments = build_parameter_arguments(self.method.name, self.parameters)
        return Settings(self.method.name, **shared_fields, **parameter_arguments)

    @cached_property
    def feature_spec(self) -> FeatureSpec:
        use_float32 = self.search == "approximate" and self.unit_length
        seed = self.seed if self.features == "preferences" else 0
        return FeatureSpec(
            self.features,
            self.dims,
            self.unit_length,
            use_float32,
            seed,
            self.join_copies,
            self.metric_training_pairs,
            self.preprocessing,
        )

    @property
    def random_state(self) -> int:
        """The seed, within the range that scikit-learn accepts."""
        return self.seed % 2**32

    @cached_property
    def solver_spec(self) -> SolverSpec:
        options = {name: getattr(self, name) for name in self.method.option_names}
        if "n_clusters" in options and self.strays < self.n_clusters:
            options["n_clusters"] -= self.strays  # The outliers get their clusters afterwards.
        return SolverSpec(self.feature_spec, self.method, FrozenParams(self._get_stage_arguments("solver"), **options))

    @cached_property
    def graph_spec(self) -> GraphSpec:
        search = SearchSpec(self.solver_spec, self.graph, self.seed if self.search == "approximate" else None)
        return GraphSpec(search, self._get_stage_arguments("graph"))

    @cached_property
    def partition_spec(self) -> PartitionSpec:
        return PartitionSpec(self.graph_spec, self.cut, self.n_clusters, self.strays, self.seed)

    def _get_stage_arguments(self, stage: str) -> FrozenParams:
        parameters = (parameter for parameter in self.method.parameters if parameter.stage == stage)
        return FrozenParams({parameter.name: self.parameters[parameter.key] for parameter in parameters})


_SHARED_FIELD_NAMES = tuple(
    field.name for field in fields(Plan) if field.name not in ("method", "parameters", "metric_training_pairs")
)


def describe_parameters(plan: Plan) -> str:
    """Return the method's parameters with their symbols, such as "τ = 3, k = 6"."""
    return ", ".join(
        f"{parameter.symbol} = {format_parameter_value(plan.parameters[parameter.key])}"
        for parameter in plan.method.parameters
    )


def describe_method_and_parameters(plan: Plan) -> str:
    if not plan.method.parameters:
        return plan.method.title
    return f"{plan.method.title} with {describe_parameters(plan)}"


def describe_pipeline_options(plan: Plan) -> str:
    """Return the stages that differ from the paper's, such as " (aligned, gradients, leiden cut)".

    Return "" if none differs.
    """
    differences = [PREPROCESSORS[plan.preprocessing].participle] if plan.preprocessing else []
    if plan.features != DEFAULT_FEATURES:
        differences.append(plan.features)
    if plan.cut != DEFAULT_CUT:
        differences.append(f"{plan.cut} cut")
    if plan.search == "approximate":
        differences.append("approximate search")
    return f" ({', '.join(differences)})" if differences else ""
