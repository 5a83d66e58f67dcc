"""The clustering settings that a user has requested, and their resolution to a `Plan`."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

from fssc.clustering import run_pipeline
from fssc.dashboard.state.selection import DataSelection
from fssc.errors import FsscError
from fssc.model_selection.choice import PlanSelection
from fssc.model_selection.inferred_classes import verify_inferred_class_count
from fssc.model_selection.selection import select_plan_with_inferred_classes
from fssc.pipeline.parameters import (
    clear_method_parameters,
    get_method_from_settings,
    get_parameter_values,
    validate_parameter_value,
    with_parameter_values,
)
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import (
    ClusteringRequest,
    compute_parameter_lookup_keys,
    get_corruption_amount,
    resolve_settings,
)
from fssc.preprocessing.pretrained import InferenceCost
from fssc.settings import AUTO, DEFAULT_CUT, DEFAULT_FEATURES, DEFAULT_METHOD, Settings, override_settings
from fssc.solvers import METHODS
from fssc.solvers.precomputed import PRECOMPUTED_METHOD

# Automatic selection skips pretrained features if the estimated inference time exceeds this. The page then offers them.
_INFERENCE_TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class InferenceBudget:
    """The timeout for pretrained features, and why the last automatic selection skipped them, if it did."""

    timeout_seconds: float
    skipped_inference_cost: InferenceCost | None = None
    unavailable_reason: str = ""


@dataclass(frozen=True)
class SettingsSnapshot:
    """The attributes of a `SettingsState`, saved while another dataset is selected."""

    shared: Settings
    method_parameters: dict[str, dict[str, Any]]
    automatic_choice: PlanSelection | None
    inference_budget: InferenceBudget
    estimated_n_clusters: int


class SettingsState:
    """The values of the settings controls.

    A stopped run can outlive the start of the next run. The result of a slow computation is therefore stored only if
    the working set and the requested settings are unchanged when it completes.

    Attributes
    ----------
    shared : Settings
        The method name and the settings common to all methods, without method parameters or annotations.
    method_parameters : dict of str to dict
        Parameter values by method name. They are separate because τ and k differ in meaning between methods.
    automatic_choice : PlanSelection or None
        The outcome of the last automatic selection.
    inference_budget : InferenceBudget
        The timeout for pretrained features, and why they were skipped, if they were.
    estimated_n_clusters : int
        The cluster count if automatic selection estimated it, otherwise 0.
    """

    def __init__(self, get_selection: Callable[[], DataSelection]) -> None:
        self._get_selection = get_selection
        self.shared = Settings(DEFAULT_METHOD)
        self.method_parameters: dict[str, dict[str, Any]] = {}
        self.automatic_choice: PlanSelection | None = None
        self.inference_budget = InferenceBudget(_INFERENCE_TIMEOUT_SECONDS)
        self.estimated_n_clusters = 0
        # Single-entry caches. Each entry is stored together with its inputs, so a stopped run cannot make it stale.
        self._last_requested: tuple[Settings, object, Settings] | None = None
        self._last_request: tuple[Settings, str, ClusteringRequest] | None = None
        self._last_failed_fit: tuple[Plan, str] | None = None

    def reset_selection_state(self) -> None:
        self.automatic_choice = None
        self.inference_budget = InferenceBudget(_INFERENCE_TIMEOUT_SECONDS)

    def create_snapshot(self) -> SettingsSnapshot:
        return SettingsSnapshot(
            self.shared, self.method_parameters, self.automatic_choice, self.inference_budget, self.estimated_n_clusters
        )

    def restore_snapshot(self, snapshot: SettingsSnapshot) -> None:
        self.shared = snapshot.shared
        self.method_parameters = snapshot.method_parameters
        self.automatic_choice = snapshot.automatic_choice
        self.inference_budget = snapshot.inference_budget
        self.estimated_n_clusters = snapshot.estimated_n_clusters

    # Changing the settings

    def apply_settings(self, settings: Settings) -> None:
        """Replace the shared settings and the parameters of `settings.method`. Other methods keep their parameters."""
        selection = self._get_selection()
        settings = settings.with_default_method(DEFAULT_METHOD)
        if settings.method == DEFAULT_METHOD and selection.user_data and selection.full_dataset.traits.is_precomputed:
            settings = replace(settings, method=PRECOMPUTED_METHOD.name)
        method = get_method_from_settings(settings)
        method_name = AUTO if settings.method == AUTO else method.name
        self.method_parameters[method_name] = get_parameter_values(settings, method)
        self.shared = replace(clear_method_parameters(settings.drop_annotations()), method=method_name)
        self.automatic_choice = None
        self.estimated_n_clusters = 0

    def apply_first_valid_settings(self, candidates: Sequence[Settings]) -> None:
        """Apply the first of `candidates` that is valid for the selected data, if any is.

        As in `fssc.cluster`, an inferred class column sets the cluster count only if the clusters agree with it.
        """
        working_set = self._get_selection().working_set
        for settings in candidates:
            with suppress(FsscError):
                resolve_settings(working_set.dataset, settings)
                verified_settings, reasons = verify_inferred_class_count(
                    working_set.dataset, working_set.stages, settings
                )
                self.apply_settings(verified_settings)
                if reasons and isinstance(verified_settings.n_clusters, int):
                    self.estimated_n_clusters = verified_settings.n_clusters
                break

    def update_shared_settings(self, **changes: Any) -> None:
        self.shared = replace(self.shared, **changes)

    def set_features(self, features: str) -> None:
        """Set `features`. If FSSC's defaults change, reset the method parameters, `dims` and `unit_length`."""
        dataset = self._get_selection().working_set.dataset
        old_keys = compute_parameter_lookup_keys(dataset, self.build_requested_settings().features or DEFAULT_FEATURES)
        new_keys = compute_parameter_lookup_keys(dataset, features)
        self.update_shared_settings(features=features)
        parameters = METHODS["fssc"].parameters
        if any(parameter.get_default(old_keys) != parameter.get_default(new_keys) for parameter in parameters):
            self.method_parameters = {}
            self.update_shared_settings(dims=None, unit_length=None)

    def set_method_parameters(self, method_name: str, /, **values: Any) -> None:
        self.method_parameters.setdefault(method_name, {}).update(values)

    def apply_slider_values(self, values: Mapping[str, Any]) -> None:
        settings = self.build_slider_settings(values)
        self.update_shared_settings(n_clusters=settings.n_clusters, amount=settings.amount)
        parameter_values = get_parameter_values(settings, get_method_from_settings(settings))
        self.set_method_parameters(settings.method or DEFAULT_METHOD, **parameter_values)

    def apply_paper_defaults(self) -> None:
        """Select the paper's pipeline with its default parameters and the current cluster count."""
        estimated_n_clusters = self.estimated_n_clusters
        self.apply_settings(replace(self._build_default_settings("fssc", self.shared.n_clusters), graph="paper"))
        self.estimated_n_clusters = estimated_n_clusters

    def enable_automatic_selection(self) -> None:
        """Select all settings automatically, except a cluster count that the user specified."""
        self.apply_settings(self._build_automatic_settings())

    def apply_candidate(self, index: int) -> None:
        """Apply a candidate of `automatic_choice`, which is retained. Do nothing if there is no such candidate.

        The corruption and the cluster count keep their current values.
        """
        choice, estimated_n_clusters = self.automatic_choice, self.estimated_n_clusters
        if choice is None or index not in range(len(choice.candidates)):
            return
        plan = self._adapt_candidate_plan(choice.candidates[index].plan)
        base_settings = self._build_default_settings(plan.method.name, plan.n_clusters)
        self._apply_plan(plan, replace(base_settings, features=plan.features, cut=plan.cut))
        self.automatic_choice, self.estimated_n_clusters = choice, estimated_n_clusters

    def find_active_candidate(self, plan: Plan) -> int | None:
        """Return the index of the candidate of `automatic_choice` that `plan` runs, or None."""
        candidates = self.automatic_choice.candidates if self.automatic_choice else ()
        plans = [self._adapt_candidate_plan(candidate.plan) for candidate in candidates]
        return plans.index(plan) if plan in plans else None

    def _adapt_candidate_plan(self, plan: Plan) -> Plan:
        """Return `plan` with the current corruption, and with the current cluster count if the user has changed it."""
        shared, choice = self.shared, self.automatic_choice
        if choice and isinstance(shared.n_clusters, int) and shared.n_clusters != choice.plan.n_clusters:
            plan = replace(plan, n_clusters=shared.n_clusters)
        return replace(plan, damage=shared.damage, amount=get_corruption_amount(shared))

    def _apply_plan(self, plan: Plan, base_settings: Settings) -> None:
        """Apply `base_settings`, and those values of `plan` that they do not resolve to. The others stay unset."""
        with_defaults = self._resolve_request(self._get_selection(), base_settings).initial_plan.settings
        self.apply_settings(override_settings(base_settings, _find_changed_fields(plan.settings, with_defaults)))

    def select_plan_without_timeout(self) -> None:
        """Run automatic selection with no inference timeout, then switch to automatic settings.

        Nothing changes if the run is interrupted, or if the data or settings were changed during the run.
        """
        selection = self._get_selection()
        requested = self.build_requested_settings()
        run_pipeline(selection.working_set.dataset, selection.working_set.stages, self._build_automatic_settings())
        if self._is_current(selection, requested):
            self.inference_budget = InferenceBudget(math.inf)
            self.enable_automatic_selection()

    # Building `Settings` from the controls

    def build_requested_settings(self, method_name: str | None = None) -> Settings:
        """Combine the shared settings with the parameters of `method_name`, by default the selected method.

        Unless the method is "auto", `features` and `cut` are marked as explicit, so that changing another control
        cannot change their defaults.
        """
        shared = self.shared
        method_name = method_name or shared.method or DEFAULT_METHOD
        values = dict(self.method_parameters.get(method_name, {}))
        inputs = (method_name, METHODS.get(method_name), values)  # Reloading a plugin replaces its `Method`.
        cached = self._last_requested
        if cached is None or cached[0] is not shared or cached[1] != inputs:
            cached = (shared, inputs, _combine_settings(shared, method_name, values))
            self._last_requested = cached
        return cached[2]

    def build_slider_settings(self, values: Mapping[str, Any]) -> Settings:
        """Return the requested settings overridden by the slider `values`.

        If `n_clusters` is None and its slider value equals `n_classes`, `n_clusters` stays None.
        """
        requested = self.build_requested_settings()
        n_classes = self._get_selection().working_set.dataset.n_classes
        if requested.n_clusters is None and n_classes and values.get("n_clusters") == n_classes:
            values = {**values, "n_clusters": None}
        return with_parameter_values(requested, values)

    def list_fallback_settings(self, is_same_kind: bool) -> list[Settings]:
        """Return candidate settings for a reload of the same data, from most to fewest current values retained.

        Unless `is_same_kind`, the current preprocessing settings are not among the candidates.
        """
        automatic = self._build_automatic_settings()
        if automatic.n_clusters == AUTO:
            automatic = replace(automatic, n_clusters=None)
        if self.is_automatic:
            return [automatic]
        requested = replace(self.build_requested_settings(), n_clusters=automatic.n_clusters, strays=None)
        parameter_values = get_parameter_values(requested, get_method_from_settings(requested))
        method_only = with_parameter_values(replace(automatic, method=requested.method), parameter_values)
        if is_same_kind:
            return [requested, replace(requested, n_clusters=None), method_only, automatic]
        return [method_only, automatic]

    def _build_automatic_settings(self) -> Settings:
        is_count_estimated = self.shared.n_clusters == self.estimated_n_clusters
        return self._build_default_settings(AUTO, AUTO if is_count_estimated else self.shared.n_clusters)

    def _build_default_settings(self, method_name: str, n_clusters: Any) -> Settings:
        """Return default settings with the current seed, search and corruption."""
        shared = self.shared
        return Settings(
            method_name, n_clusters, seed=shared.seed, search=shared.search, damage=shared.damage, amount=shared.amount
        )

    # Resolving defaults and "auto"

    @property
    def is_automatic(self) -> bool:
        """Whether the settings are unchanged since the last automatic selection, or one is pending."""
        if self.automatic_choice is None:
            return self.shared.method == AUTO
        try:
            request = self._resolve_request(self._get_selection(), self.build_requested_settings())
        except FsscError:
            return False
        return not request.auto_keys and request.initial_plan == self.automatic_choice.plan

    def resolve_plan(self) -> Plan:
        """Return the plan for the requested settings, running automatic selection if any value is "auto".

        The selected values replace the "auto" values in this state, so the selection runs only once.
        """
        selection = self._get_selection()
        requested = self.build_requested_settings()
        request = self._resolve_request(selection, requested)
        if not request.auto_keys:
            return self._bind_output_kind(selection, request.initial_plan)
        dataset, stages = selection.working_set.apply_corruption(requested)
        timeout_seconds = self.inference_budget.timeout_seconds
        choice = select_plan_with_inferred_classes(dataset, stages, request, inference_timeout_seconds=timeout_seconds)
        if self._is_current(selection, requested):
            if requested.method == AUTO:
                self.inference_budget = InferenceBudget(
                    timeout_seconds, choice.skipped_inference_cost, choice.model_unavailable_reason
                )
            self._store_automatic_choice(choice, request, requested)
        return self._bind_output_kind(selection, choice.plan)

    def _bind_output_kind(self, selection: DataSelection, plan: Plan) -> Plan:
        """Return `plan` with the `output_kind` of a custom method, which decides the controls, unless the fit fails."""
        fit = (plan, selection.working_set.dataset_id)
        if plan.method.output_kind or fit == self._last_failed_fit:
            return plan
        try:
            return selection.working_set.apply_corruption(plan.settings)[1].bind_output_kind(plan)
        except FsscError, MemoryError:  # The page displays the error when it computes the result.
            self._last_failed_fit = fit
            return plan

    def resolve_settings(self) -> Settings:
        return self.resolve_plan().settings

    def _is_current(self, selection: DataSelection, requested: Settings) -> bool:
        return self._get_selection() is selection and self.build_requested_settings() == requested

    def _resolve_request(self, selection: DataSelection, settings: Settings) -> ClusteringRequest:
        working_set = selection.working_set
        cached = self._last_request
        if cached is None or cached[0] is not settings or cached[1] != working_set.dataset_id:
            dataset, _ = working_set.apply_corruption(settings)
            cached = (settings, working_set.dataset_id, resolve_settings(dataset, settings))
            self._last_request = cached
        return cached[2]

    def _store_automatic_choice(self, choice: PlanSelection, request: ClusteringRequest, requested: Settings) -> None:
        """Store `choice` in `automatic_choice`, and apply its values that were "auto" or differ from the defaults."""
        selected = choice.plan.settings
        previous_estimate = self.estimated_n_clusters
        shared_names = request.auto_keys - {*request.initial_plan.parameters}
        shared_values = {name: getattr(selected, name) for name in shared_names}
        parameter_values = {key: value for key, value in choice.plan.parameters.items() if key in request.auto_keys}
        explicit = with_parameter_values(override_settings(requested, shared_values), parameter_values)
        self._apply_plan(choice.plan, explicit)
        self.estimated_n_clusters = previous_estimate if request.n_clusters else choice.plan.n_clusters
        stored_plan = self._resolve_request(self._get_selection(), self.build_requested_settings()).initial_plan
        self.automatic_choice = replace(choice, plan=stored_plan)


def _combine_settings(shared: Settings, method_name: str, parameter_values: Mapping[str, Any]) -> Settings:
    """Return `shared` with the method and those of `parameter_values` that are valid for it."""
    if method_name == AUTO:
        settings = replace(shared, method=AUTO)
    else:
        features, cut = shared.features or DEFAULT_FEATURES, shared.cut or DEFAULT_CUT
        settings = replace(shared, method=method_name, features=features, cut=cut)
    valid_values = {}
    for parameter in get_method_from_settings(settings).parameters:
        if (value := parameter_values.get(parameter.key)) is not None:
            with suppress(FsscError):  # A reloaded plugin may have different ranges.
                valid_values[parameter.key] = validate_parameter_value(parameter, value)
    return with_parameter_values(settings, valid_values)


def _find_changed_fields(settings: Settings, reference: Settings) -> dict[str, Any]:
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    return {name: value for name, value in values.items() if value != getattr(reference, name)}
