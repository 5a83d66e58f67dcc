"""The frames of a standalone page: one full clustering per point of a parameter grid around the saved settings."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from fssc import edits
from fssc.clustering import rerun_with_values
from fssc.constraints.cluster_names import match_cluster_ids
from fssc.constraints.pairwise import has_corrections
from fssc.errors import ConvergenceWarning, FsscError, format_error_message
from fssc.plotting.result_matrix import MatrixView
from fssc.result import Result
from fssc.utils.cache import mark_as_prefetch
from fssc.utils.progress import report_as_single_step
from fssc.viewer.anonymization import remove_sample_names
from fssc.viewer.baseline import compute_baseline_score
from fssc.viewer.component_data import ComponentBuilder
from fssc.viewer.compression import compress_json, encode_compact_frame
from fssc.viewer.frames import build_frame, get_corruption_key
from fssc.viewer.messages import build_result_report
from fssc.viewer.sliders import MIN_CLUSTER_SLIDER_LENGTH, build_cluster_slider_spec, build_slider_specs
from fssc.viewer.time_budget import PROGRESS_LABEL, Axes, BudgetedGrid

_MAX_FRAMES = 1200
# At least one slider has two values, even if their frames exceed the size limit.
_MIN_FRAMES = 2
# Bounds n_frames * n_samples, so that the grid of large data spans the sliders' ranges with few values.
_MAX_TOTAL_SAMPLES = 500_000
_MIN_FRAME_BUDGET = 9
# Intermediate results of smaller data are cached as prefetched entries, which evict no other session's entries.
_MAX_PREFETCH_DATA_BYTES = 10_000_000

_MAX_VALUES_PER_PARAMETER = 12
# Distances from the saved value, in slider steps. The grid is densest near the saved value.
_PREFERRED_STEP_OFFSETS = (1, 2, 4, 7, 11, 15, 21, 28)
_CORRUPTION_AMOUNTS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


class FrameGrid:
    """The frames for a grid of slider values, computed on construction.

    Parameters
    ----------
    result : Result
        The saved result, whose parameter values are on the grid.
    builder : ComponentBuilder
        The builder of the page's components.
    max_bytes : int
        The size limit of the compressed frames.
    include_sample_names : bool
        Whether the frames may contain sample names.
    matrix_view : MatrixView
        The order and the content of each frame's matrix.

    Attributes
    ----------
    sliders : list of dict
        The specification of each slider, with its grid values as "steps". A method without parameters gets a slider
        for the number of clusters. A parameter whose axis is reduced to its saved value gets no slider.
    initial_values : dict
        The saved value of each slider.
    axes : dict
        The grid values of each slider.
    frames : list of dict
        One frame per grid point. A frame whose clustering failed has the error message under `failure`.
    shared_parts : dict
        Corrupted samples and baseline scores, by the keys that the frames hold under `look` and `rival`.
    is_coarse : bool
        Whether grid values were dropped to stay within the size or runtime limit.
    """

    def __init__(
        self,
        result: Result,
        builder: ComponentBuilder,
        max_bytes: int,
        include_sample_names: bool,
        matrix_view: MatrixView,
    ) -> None:
        self._result = result
        self._builder = builder
        self._include_sample_names = include_sample_names
        self._n_corrections = len(edits.extract_corrections(result.settings))
        self.shared_parts: dict[str, Any] = {}
        self._matrix_view = matrix_view
        self._frames_by_values: dict[frozenset[tuple[str, float]], dict[str, Any]] = {}
        sliders = build_slider_specs(result.plan, include_choices=True)
        has_parameter_slider = any(len(slider["steps"]) > 1 for slider in sliders[: len(result.plan.parameters)])
        if not has_parameter_slider and result.plan.method.uses_n_clusters:
            max_clusters = max(2 * result.plan.n_clusters, MIN_CLUSTER_SLIDER_LENGTH)
            sliders.append(build_cluster_slider_spec(min(max_clusters, result.dataset.n_samples)))
        steps_by_name = {slider["name"]: slider["steps"] for slider in sliders}
        self.initial_values = {name: result.plan.adjustable_values[name] for name in steps_by_name}
        full_axes = {}
        for name, value in self.initial_values.items():
            if name == "amount":
                full_axes[name] = sorted({*_CORRUPTION_AMOUNTS, value})
            else:
                full_axes[name] = select_parameter_values(steps_by_name[name], value)
        is_small = result.dataset.data.nbytes < _MAX_PREFETCH_DATA_BYTES
        with warnings.catch_warnings(), mark_as_prefetch() if is_small else nullcontext():
            warnings.simplefilter("ignore", ConvergenceWarning)  # reported in the frame's `warnings` instead
            with report_as_single_step(PROGRESS_LABEL, 0):
                axes = self._coarsen_axes_to_limits(full_axes, max_bytes)
            axes |= self._compute_frames_within_budget(axes)
        self.axes = {name: values for name, values in axes.items() if len(values) > 1}
        self.frames = self._list_frames()
        self.initial_values = {name: self.initial_values[name] for name in self.axes}
        used_keys = {frame.get(key) for frame in self.frames for key in ("look", "rival")}
        self.shared_parts = {key: part for key, part in self.shared_parts.items() if key in used_keys}
        self.is_coarse = axes != full_axes
        self.sliders = [
            slider | {"steps": self.axes[slider["name"]]} for slider in sliders if slider["name"] in self.axes
        ]

    def _coarsen_axes_to_limits(self, axes: dict[str, list[float]], max_bytes: int) -> dict[str, list[float]]:
        frame_budget = max(_MAX_TOTAL_SAMPLES // self._result.dataset.n_samples, _MIN_FRAME_BUDGET)
        axes = coarsen_grid(axes, self.initial_values, min(frame_budget, _MAX_FRAMES))
        # The size of a frame is dominated by its edges, whose number grows with k.
        densest_values = self.initial_values | ({"k": axes["k"][-1]} if "k" in axes else {})
        frame_bytes = max(
            len(compress_json(self._get_or_compute_frame(values))) for values in (self.initial_values, densest_values)
        )
        if "amount" in axes:
            encoded_samples = self._builder.encode_samples(self._result, is_low_resolution=True)
            max_bytes -= len(axes["amount"]) * len(compress_json(encoded_samples))
        return coarsen_grid(axes, self.initial_values, max(max_bytes // frame_bytes, _MIN_FRAMES))

    def _compute_frames_within_budget(self, axes: Axes) -> Axes:
        """Compute the frames of as many values of `axes` as the time budget allows, and return those values."""
        plan = self._result.plan
        graph_keys = {parameter.key for parameter in plan.method.parameters if parameter.stage != "solver"}
        # The axes that reuse the solver's output come first, before a slow solver can exhaust the budget.
        names = sorted(axes, key=lambda name: name not in graph_keys)
        return BudgetedGrid(
            {name: axes[name] for name in names},
            self.initial_values,
            self._result.fit_seconds,
            self._result._stages.compute_solver_seconds(plan),
            lambda point: self._get_or_compute_frame(dict(zip(names, point, strict=True))),
        ).grow_axes()

    def _list_frames(self) -> list[dict[str, Any]]:
        """Return the computed frame of each point of `axes`, with the values of the sliders."""
        frames = []
        for point in itertools.product(*self.axes.values()):
            frame = self._get_or_compute_frame(self.initial_values | dict(zip(self.axes, point, strict=True)))
            frames.append({"values": list(point), "dataset": self._builder.dataset_id} | frame)
        return frames

    def _get_or_compute_frame(self, values: dict[str, float]) -> dict[str, Any]:
        key = frozenset(values.items())
        if key not in self._frames_by_values:
            self._frames_by_values[key] = self._compute_frame(values)
        return self._frames_by_values[key]

    def _compute_frame(self, values: dict[str, float]) -> dict[str, Any]:
        try:
            result = self._result
            if values != self.initial_values:
                result = self._align_labels(rerun_with_values(self._result, values))
            displayed_result = result if self._include_sample_names else remove_sample_names(result)
            view = self._matrix_view
            frame = build_frame(
                displayed_result, self._builder.get_displayed_indices(result), view.order_by, view.show_coefficients
            )
            frame |= build_result_report(displayed_result, self._n_corrections)
        except (FsscError, MemoryError) as error:
            return {"failure": format_error_message(error)}
        corruption_key, baseline_key = frame["look"], frame["rival"]
        if corruption_key != get_corruption_key(self._result) and corruption_key not in self.shared_parts:
            self.shared_parts[corruption_key] = self._builder.encode_samples(result, is_low_resolution=True)
        if baseline_key and baseline_key not in self.shared_parts:
            self.shared_parts[baseline_key] = compute_baseline_score(result)
        return encode_compact_frame(frame)

    def _align_labels(self, result: Result) -> Result:
        """Return a copy of `result` with the clusters renumbered to match those of the saved result."""
        mapping = match_cluster_ids(result.labels, self._result.labels, allow_gaps=has_corrections(result.settings))
        return replace(result, labels=mapping[result.labels])


def select_parameter_values(steps: Sequence[float], saved_value: float) -> list[float]:
    """Select at most 12 of a slider's `steps`, always including `saved_value`, the first and the last.

    >>> select_parameter_values(range(1, 41), 6)
    [1, 2, 4, 5, 6, 7, 8, 10, 13, 17, 21, 40]
    """
    saved_index = steps.index(saved_value)

    def get_priority(index: int) -> tuple[int, int]:
        offset = abs(index - saved_index)
        if index in (0, saved_index, len(steps) - 1):
            return 0, offset
        return 1 if offset in _PREFERRED_STEP_OFFSETS else 2, offset

    selected_indices = sorted(range(len(steps)), key=get_priority)[:_MAX_VALUES_PER_PARAMETER]
    return [steps[index] for index in sorted(selected_indices)]


def coarsen_grid(
    axes: Mapping[str, list[float]], saved_values: Mapping[str, float], max_points: float
) -> dict[str, list[float]]:
    """Return `axes` subsampled to at most `max_points` grid points, by repeatedly shortening the longest axis.

    Each axis retains its value in `saved_values`.

    >>> coarsen_grid({"k": [1, 2, 3, 4, 5, 6], "tau": [1, 10, 100]}, {"k": 3, "tau": 10}, 9)
    {'k': [2, 3, 5], 'tau': [1, 10, 100]}
    """
    counts = {name: len(values) for name, values in axes.items()}
    while math.prod(counts.values()) > max(max_points, 1):
        counts[max(counts, key=counts.__getitem__)] -= 1
    return {name: _subsample_axis(values, counts[name], saved_values[name]) for name, values in axes.items()}


def _subsample_axis(values: list[float], count: int, saved_value: float) -> list[float]:
    """Select up to `count` of `values` at evenly spaced indices, with `saved_value` replacing the closest selection."""
    if count >= len(values):
        return list(values)
    saved_index = values.index(saved_value)
    indices = [round((2 * stratum + 1) * (len(values) - 1) / (2 * count)) for stratum in range(count)]
    nearest_index = min(indices, key=lambda index: abs(index - saved_index))
    indices[indices.index(nearest_index)] = saved_index
    return [values[index] for index in sorted(set(indices))]
