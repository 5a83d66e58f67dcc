"""Candidate Plans for point tracks: coordinates with the spectral partitioner, and preferences with merging."""

from typing import Any

from fssc.model_selection.grid import build_auto_parameter_grid
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import ClusteringRequest
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features.preferences import can_sample_motion_hypotheses, should_use_preference_features

# These graphs differ enough that they rarely make the same error.
PREFERENCE_TAU_K_PAIRS = ((3, 20), (0.3, 20), (1, 10))
_COORDINATE_TAU_K = (30, 12)


def build_motion_candidates(stages: PipelineStages, request: ClusteringRequest) -> list[Plan]:
    """List the Plans to compare. Coordinate features come first, so they are selected in a tie."""
    feature_names = _list_candidate_features(stages, request)
    plans = []
    if "method" not in request.auto_keys or feature_names == ("pixels",):
        for features in feature_names:
            restricted_request = restrict_request_to_features(stages, request, features)
            plans += build_auto_parameter_grid(stages, restricted_request.initial_plan, restricted_request.auto_keys)
        return plans

    configurations = [(feature_names[-1], tau_k) for tau_k in PREFERENCE_TAU_K_PAIRS]
    if "pixels" in feature_names:
        configurations = [("pixels", _COORDINATE_TAU_K), *configurations[:-1]]
    for features, (tau, k) in configurations:
        plan = restrict_request_to_features(stages, request, features, tau=tau, k=k).initial_plan
        if plan not in plans:
            plans.append(plan)
    return plans


def restrict_request_to_features(
    stages: PipelineStages, request: ClusteringRequest, features: str, **defaults: Any
) -> ClusteringRequest:
    """Return `request` with `features` fixed, and with the values of `defaults` for settings that are "auto".

    Unless `defaults` overrides them, `method` is "fssc", and `cut` is "merge" for preferences and otherwise "spectral".
    """
    defaults = {"method": "fssc", "cut": "merge" if features == "preferences" else "spectral", **defaults}
    values = {name: value for name, value in defaults.items() if name in request.auto_keys}
    return request.with_fixed_values(stages.dataset, features=features, **values)


def _list_candidate_features(stages: PipelineStages, request: ClusteringRequest) -> tuple[str, ...]:
    if "features" not in request.auto_keys:
        return (request.initial_plan.features,)
    if should_use_preference_features(stages.dataset):
        return ("preferences",)
    return ("pixels", "preferences") if can_sample_motion_hypotheses(stages.dataset.tracks) else ("pixels",)
