"""The grid of a standalone page follows the runtime of its frames, which these tests simulate."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import fssc
from fssc.pipeline import caching
from fssc.solvers import METHODS
from fssc.viewer import frame_grid, time_budget
from fssc.viewer.page import render_page_html
from fssc.viewer.time_budget import BudgetedGrid
from tests.viewer.test_page import decode_base64_array, decode_page_data

AXES = {"a": list(range(12)), "b": list(range(12))}
SAVED_VALUES = {"a": 5, "b": 6}
MIN_BUDGET_SECONDS = 3.0


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """Replace the clock of the budget and of the stages with one that advances only through `seconds`."""
    fake_clock = SimpleNamespace(seconds=0.0)
    fake_clock.perf_counter = lambda: fake_clock.seconds
    monkeypatch.setattr(time_budget, "time", fake_clock)
    monkeypatch.setattr(caching, "time", fake_clock)
    monkeypatch.setattr(time_budget, "_MIN_BUDGET_SECONDS", MIN_BUDGET_SECONDS)
    return fake_clock


def grow_grid(clock, fit_seconds, get_frame_seconds):
    """Return the selected axes, and assert that each of their points was computed exactly once."""
    points = [tuple(SAVED_VALUES.values())]

    def compute_frame(point):
        points.append(point)
        clock.seconds += get_frame_seconds(*point)

    axes = BudgetedGrid(AXES, SAVED_VALUES, fit_seconds, 0, compute_frame).grow_axes()
    assert len(points) == len(set(points))
    assert set(itertools.product(*axes.values())) <= set(points)
    return axes


@pytest.mark.parametrize("fit_seconds", [0.01, 0.4])
def test_fast_frames_keep_all_values_even_if_the_saved_fit_was_delayed(clock, fit_seconds):
    assert grow_grid(clock, fit_seconds, lambda a, b: 0.015) == AXES


def test_slow_frames_shorten_the_axes_equally_and_keep_their_range(clock):
    axes = grow_grid(clock, 0.08, lambda a, b: 0.08)
    assert axes == {"a": [1, 3, 5, 7, 9, 11], "b": [0, 2, 4, 6, 8, 10]}
    assert clock.seconds <= MIN_BUDGET_SECONDS


def test_slow_extreme_values_are_dropped_after_one_frame(clock):
    axes = grow_grid(clock, 0.01, lambda a, b: 1 if b >= 10 else 0.01)
    assert axes == {"a": AXES["a"], "b": list(range(10))}
    assert clock.seconds <= MIN_BUDGET_SECONDS


def test_axes_stop_growing_when_other_values_are_slower_than_the_saved_ones(clock):
    assert math.prod(map(len, grow_grid(clock, 1, lambda a, b: 100).values())) <= 4


def test_budget_follows_the_frames_if_they_are_slower_than_the_fit(clock):
    axes = grow_grid(clock, 0.01, lambda a, b: 2)
    assert math.prod(map(len, axes.values())) >= 6


@pytest.mark.parametrize(("solver_seconds", "expected_run_count"), [(0.001, 12), (0.125, 6), (1, 6), (60, 3)])
def test_page_of_a_plugin_follows_its_runtime(clock, solver_seconds, expected_run_count):
    solved_values = []

    def solve_ridge(X, lam=1.0):
        solved_values.append(lam)
        clock.seconds += solver_seconds
        return np.linalg.solve(X @ X.T + lam * np.eye(len(X)), X @ X.T)

    dataset = fssc.make_subspaces(2, n_per_subspace=10)
    fssc.add_method("timed_ridge", solve_ridge, lam=(0.001, 1.0, 1000))
    try:
        result = fssc.cluster(dataset, method="timed_ridge")
        data = decode_page_data(render_page_html(result))
    finally:
        del METHODS["timed_ridge"]
    steps = [slider["steps"] for slider in data["board"]["sliders"]]
    assert len(steps[0]) == expected_run_count
    assert len(steps[1]) == 12
    assert sorted(solved_values) == steps[0]
    assert len(data["frames"]) == math.prod(map(len, steps))
    saved_frame = next(frame for frame in data["frames"] if frame["values"] == data["board"]["values"])
    np.testing.assert_array_equal(decode_base64_array(saved_frame["labels"]), result.labels)


def test_page_follows_the_runtime_after_the_solver_and_holds_only_the_parts_of_its_frames(clock, monkeypatch):
    build_frame = frame_grid.build_frame

    def build_slow_frame(result, *arguments):
        clock.seconds += 2 if result.plan.amount > 0.6 else 0.05
        return build_frame(result, *arguments)

    monkeypatch.setattr(frame_grid, "build_frame", build_slow_frame)
    result = fssc.cluster(fssc.load_sample("orl").take(range(20)), tau=3, k=6, damage="light", amount=0.4)
    html = render_page_html(result)
    data = decode_page_data(html)
    assert "coarser" in html
    steps_by_name = {slider["name"]: slider["steps"] for slider in data["board"]["sliders"]}
    assert max(steps_by_name["amount"]) <= 0.6
    assert set(data["parts"]) < {frame[key] for frame in data["frames"] for key in ("look", "rival")}
