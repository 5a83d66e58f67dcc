"""Growth of a standalone page's grid within a time budget. Whole frames are timed, so this covers any method."""

import itertools
import math
import statistics
import time
from collections.abc import Callable, Mapping

from fssc.utils.progress import report_as_single_step

type Axes = dict[str, list[float]]
# One value per axis.
type GridPoint = tuple[float, ...]

PROGRESS_LABEL = "Working out the page's settings"
# The budget of a fast fit. It shrinks in proportion if the solver takes longer than a typical frame.
_MIN_BUDGET_SECONDS = 5.0
_BUDGET_FACTOR = 6
# For a slow fit, the budget grows by this smaller factor, starting from the offset.
_SLOW_BUDGET_FACTOR = 2
_SLOW_BUDGET_OFFSET_SECONDS = 15.0
# A slice that takes at most this fraction of the budget is added even if slower slices have spent the budget.
_NEGLIGIBLE_BUDGET_FRACTION = 0.02
# A shorter measurement is too noisy to revise the estimate of a slice.
_MIN_EXTRAPOLATED_BUDGET_FRACTION = 0.05
_MIN_FRAME_SECONDS = 1e-3


class BudgetedGrid:
    """A grid that grows outward from the saved values, by one value of one axis at a time.

    Each value adds a slice: one point for each combination of the other axes' values. The cost of a frame can vary a
    hundredfold over the grid, so the cost of a slice is estimated from its neighbor and revised as it runs.

    Parameters
    ----------
    axes : dict
        The candidate values of each axis, in ascending order. Earlier axes get their second value first.
    saved_values : mapping
        The value of each axis at the first point, whose frame the caller has computed.
    fit_seconds, solver_seconds : float
        The uncached time of the fit at `saved_values`, and of its solver alone.
    compute_frame : callable
        Computes and stores the frame of a point. It is called at most once per point.
    """

    def __init__(
        self,
        axes: Axes,
        saved_values: Mapping[str, float],
        fit_seconds: float,
        solver_seconds: float,
        compute_frame: Callable[[GridPoint], object],
    ) -> None:
        self._axes = axes
        self._fit_seconds = fit_seconds
        self._solver_seconds = solver_seconds
        self._compute_frame = compute_frame
        # The values are in order of addition, so the saved one is first.
        self._selected = {name: [saved_values[name]] for name in axes}
        self._candidates = {name: _order_by_priority(values, saved_values[name]) for name, values in axes.items()}
        self._saved_point = tuple(saved_values[name] for name in axes)
        self._durations: dict[GridPoint, float] = {}
        self._progress = 0.0

    def grow_axes(self) -> Axes:
        """Compute frames until the budget is spent, and return the values whose slices are complete.

        The first value is added regardless of the budget, so one axis has two values.
        """
        while names := [name for name, candidates in self._candidates.items() if candidates]:
            name = min(names, key=self._compute_growth_cost)
            value = self._candidates[name].pop(0)
            if self._compute_slice(name, value):
                self._selected[name].append(value)
            else:
                self._discard_candidates_beyond(name, value)
        return {name: sorted(values) for name, values in self._selected.items()}

    def _compute_growth_cost(self, name: str) -> float:
        """Return the estimated time of the axis's next slice, weighted so that axes of equal cost grow equally."""
        n_added_values = len(self._selected[name]) - 1
        return sum(self._estimate_durations(name, self._candidates[name][0])) * n_added_values**2

    def _list_slice_points(self, name: str, value: float) -> list[GridPoint]:
        return list(itertools.product(*(self._selected | {name: [value]}).values()))

    def _estimate_durations(self, name: str, value: float) -> list[float]:
        """Return the durations of the slice that is nearest to `value`.

        The slice of the saved value is used only if there is no other, since it ran the stages that slices share.
        """
        get_index = self._axes[name].index
        references = self._selected[name][1:] or self._selected[name]
        nearest_value = min(references, key=lambda reference: abs(get_index(reference) - get_index(value)))
        return [
            max(self._fit_seconds if point == self._saved_point else self._durations[point], _MIN_FRAME_SECONDS)
            for point in self._list_slice_points(name, nearest_value)
        ]

    def _compute_slice(self, name: str, value: float) -> bool:
        """Compute the frames of `value` unless they are projected to exceed the budget, and return whether they were.

        A slice that is more than half done is always completed.
        """
        estimates = self._estimate_durations(name, value)
        budget_seconds = self._compute_budget_seconds()
        elapsed_seconds = 0.0
        for index, point in enumerate(self._list_slice_points(name, value)):
            remaining_seconds = sum(estimates[index:])
            if elapsed_seconds > _MIN_EXTRAPOLATED_BUDGET_FRACTION * budget_seconds:
                # The lower of two projections, since a slice's first frame may run stages that the others reuse.
                work_ratio = min(remaining_seconds / sum(estimates[:index]), (len(estimates) - index) / index)
                remaining_seconds = work_ratio * elapsed_seconds
            spent_seconds = sum(self._durations.values())
            available_seconds = max(budget_seconds - spent_seconds, _NEGLIGIBLE_BUDGET_FRACTION * budget_seconds)
            if self._durations and remaining_seconds > max(available_seconds, elapsed_seconds):
                return False
            with report_as_single_step(PROGRESS_LABEL, self._update_progress(spent_seconds / budget_seconds)):
                start_time = time.perf_counter()
                self._compute_frame(point)
                self._durations[point] = time.perf_counter() - start_time
            elapsed_seconds += self._durations[point]
        return True

    def _compute_budget_seconds(self) -> float:
        """Return the time allowed for all frames: a multiple of one fit, or of a typical frame if that takes longer."""
        frame_seconds = max(statistics.median_low(self._durations.values() or [0.0]), _MIN_FRAME_SECONDS)
        unit_seconds = max(self._fit_seconds, frame_seconds)
        return max(
            min(_BUDGET_FACTOR * unit_seconds, _SLOW_BUDGET_OFFSET_SECONDS + _SLOW_BUDGET_FACTOR * unit_seconds),
            _MIN_BUDGET_SECONDS * frame_seconds / max(self._solver_seconds, frame_seconds),
        )

    def _update_progress(self, budget_fraction: float) -> float:
        grid_fraction = len(self._durations) / math.prod(map(len, self._axes.values()))
        self._progress = min(max(self._progress, grid_fraction, budget_fraction), 1)
        return self._progress

    def _discard_candidates_beyond(self, name: str, value: float) -> None:
        is_above_saved = value > self._selected[name][0]
        self._candidates[name] = [other for other in self._candidates[name] if (other < value) == is_above_saved]


def _order_by_priority(values: list[float], saved_value: float) -> list[float]:
    """Return the other `values` by distance from `saved_value`, first every second one, to cover a wide range early.

    >>> _order_by_priority([1, 2, 3, 4, 5, 6, 7], 3)
    [1, 5, 7, 2, 4, 6]
    """
    distances = [abs(index - values.index(saved_value)) for index in range(len(values))]
    indices = sorted(range(len(values)), key=lambda index: (distances[index] % 2, distances[index]))
    return [values[index] for index in indices if distances[index]]
