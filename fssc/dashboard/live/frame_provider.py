"""Computes the frames of the Explore page from the session, and decides how many to prefetch."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any

from fssc.dashboard.live.frame_server import FrameProvider, serve_frames
from fssc.dashboard.live.slider_panel import build_session_report, get_slider_names
from fssc.dashboard.state.session import Session
from fssc.dashboard.streamlit_internals import Container
from fssc.dashboard.widgets.controls import has_pending_widget_change
from fssc.dashboard.widgets.heatmap import create_component_builder, get_matrix_view_options
from fssc.dashboard.widgets.uploads import has_pending_upload
from fssc.errors import FsscError, format_error_message
from fssc.graph.top_k import compute_search_depth
from fssc.model_selection.cluster_count import ClusterCountCurve
from fssc.pipeline.plan import Plan
from fssc.pipeline.stages import PipelineStages
from fssc.result import Result
from fssc.viewer.baseline import compute_baseline_score
from fssc.viewer.frames import build_frame

# Total computation time to spend on each direction of each slider.
_PREFETCH_BUDGET_SECONDS = 12.0
# A slider is not prefetched if one step takes longer than the maximum. Faster steps are counted as the minimum.
_MIN_STEP_SECONDS = 0.01
_MAX_STEP_SECONDS = 2.5
_MAX_CLUSTER_COUNT_STEPS = 40


def get_frame_context_key(session: Session) -> str:
    """Return a key for everything that a frame depends on, except the slider values."""
    plan = session.settings.resolve_plan()
    choices = [plan.parameters[parameter.key] for parameter in plan.method.choice_parameters]
    return "/".join(map(str, (session.get_frame_cache_key(), *get_matrix_view_options(session), *choices)))


def serve_session_frames(session: Session, container: Container) -> None:
    """Serve the session's frames. If clustering fails, send a failure frame so that the sliders remain usable."""
    plan = session.settings.resolve_plan()
    names = get_slider_names(plan.settings, plan.method)
    values = [plan.adjustable_values[name] for name in names]
    try:
        session.compute_displayed_result()
    except FsscError, MemoryError:  # The page displays the error.
        provider = create_frame_provider(session, [0] * len(values))
        dataset_id = session.selection.working_set.dataset_id
        initial_frame = {"values": values, "dataset": dataset_id, "failure": "This setting cannot run."}
    else:
        provider = create_frame_provider(session, _estimate_prefetch_steps(session.stages, plan))
        initial_frame = _compute_frame(session, names, values)
    serve_frames(container, provider, initial_frame)


def create_frame_provider(session: Session, prefetch_steps: list[int]) -> FrameProvider:
    plan = session.settings.resolve_plan()
    names = get_slider_names(plan.settings, plan.method)
    encode_samples = partial(create_component_builder(session).encode_samples, is_low_resolution=True)
    features_key = f"{session.selection.working_set.dataset_id}/{plan.feature_spec}/{plan.damage}/{plan.seed}"
    return FrameProvider(
        context_key=get_frame_context_key(session),
        prefetch_steps=prefetch_steps,
        compute_frame=partial(_compute_frame, session, names),
        part_factories={
            "look": partial(_compute_part, session, names, encode_samples),
            "rival": partial(_compute_part, session, names, compute_baseline_score),
        },
        part_scope=f"{features_key}/{plan.cut}/{plan.search}/{plan.strays}",
        extra_factories={"counts": (f"{features_key}/{plan.amount}", partial(_compute_count_curve, session, plan))},
        # Streamlit merges a full run into a fragment run if both are requested at once, as when an upload completes.
        needs_full_rerun=lambda: has_pending_upload(session) or has_pending_widget_change(session),
    )


def _compute_slider_result(session: Session, names: list[str], values: list[float]) -> Result:
    """Cluster with the settings that releasing the sliders `names` at `values` would apply."""
    values_by_name = dict(zip(names, values, strict=True))
    return session.compute_result(session.settings.build_slider_settings(values_by_name))


def _compute_frame(session: Session, names: list[str], values: list[float]) -> dict[str, Any]:
    working_set = session.selection.working_set
    try:
        result = working_set.result_history.align_labels(_compute_slider_result(session, names, values)).result
        displayed_indices = create_component_builder(session).get_displayed_indices(result)
        frame = build_frame(result, displayed_indices, *get_matrix_view_options(session))
        frame |= build_session_report(session, result)
        frame["notes"].append(f"From the features to the groups takes {_format_duration(result.fit_seconds)}.")
    except (FsscError, MemoryError) as error:
        frame = {"failure": format_error_message(error)}
    return {"values": values, "dataset": working_set.dataset_id, **frame}


def _format_duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{1000 * seconds:.0f} ms"


def _compute_part(
    session: Session, names: list[str], build_part: Callable[[Result], dict[str, Any]], values: list[float]
) -> dict[str, Any]:
    with suppress(FsscError, MemoryError):
        return build_part(_compute_slider_result(session, names, values))
    return {}


def _compute_count_curve(session: Session, plan: Plan) -> dict[str, Any]:
    with suppress(FsscError, MemoryError):
        return asdict(session.compute_result(plan.settings).count_curve)
    return asdict(ClusterCountCurve((), (), ()))


def _estimate_prefetch_steps(stages: PipelineStages, plan: Plan) -> list[int]:
    """Return, per slider, the number of steps to prefetch in each direction.

    The estimate divides `_PREFETCH_BUDGET_SECONDS` by the measured time of the stages that the slider invalidates.
    """
    method = plan.method
    total_seconds = stages.compute_partition(plan.partition_spec).elapsed_seconds
    solver_steps = _count_steps_within_budget(stages.compute_fit_seconds(plan))
    steps_by_slider = dict.fromkeys(method.parameter_keys, solver_steps)
    if method.uses_top_k:
        # Changing k needs no new neighbor search until it exceeds the number of stored neighbors.
        k = plan.parameters["k"]
        k_steps = _count_steps_within_budget(total_seconds - stages.compute_neighbors(plan).elapsed_seconds)
        steps_by_slider["k"] = k_steps if solver_steps else min(k_steps, compute_search_depth(k) - k)
    if method.has_graph and "n_clusters" not in method.option_names:
        partition_input = stages.compute_affinity(plan)
    else:
        partition_input = stages.compute_features(plan.feature_spec)
    partition_steps = _count_steps_within_budget(total_seconds - partition_input.elapsed_seconds)
    steps_by_slider["amount"] = _count_steps_within_budget(total_seconds)
    steps_by_slider["n_clusters"] = min(partition_steps, _MAX_CLUSTER_COUNT_STEPS)
    return [steps_by_slider[name] for name in get_slider_names(plan.settings, method)]


def _count_steps_within_budget(step_seconds: float) -> int:
    if step_seconds > _MAX_STEP_SECONDS:
        return 0
    return int(_PREFETCH_BUDGET_SECONDS / max(step_seconds, _MIN_STEP_SECONDS))
