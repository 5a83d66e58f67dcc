"""Compare the time of `fssc.compare` on a parameter grid with that of a plain loop over the same fits."""

import itertools
import tempfile
from functools import partial
from typing import Any

import numpy as np

import fssc
from benchmarks.common import load_real_dataset, measure_interleaved_times, parse_dataset_directory, print_table
from fssc.evaluation.trials import sample_class_subset

TRIAL_COUNT = 3
CLASS_COUNT = 8
GRIDS: dict[str, dict[str, list[Any]]] = {
    "fssc": {"tau": [1, 10, 100], "k": [4, 6, 8, 11]},
    "ridge": {"lam": [0.01, 0.1, 1], "k": [4, 6, 8, 11]},
}


def solve_ridge(X: np.ndarray, lam: float) -> np.ndarray:
    gram = X @ X.T
    return np.linalg.solve(gram + lam * np.eye(len(X)), gram)


def run_plain_loop(dataset: fssc.Dataset, method: str) -> list[float]:
    """Return the best accuracy of each trial, with one call of `fssc.cluster` per grid point."""
    grid = GRIDS[method]
    best_accuracies = []
    for trial in range(TRIAL_COUNT):
        subset, _ = sample_class_subset(dataset, CLASS_COUNT, trial)
        results = (
            fssc.cluster(subset, method=method, params=dict(zip(grid, values, strict=True)), seed=trial)
            for values in itertools.product(*grid.values())
        )
        best_accuracies.append(max(result.scores.accuracy for result in results if result.scores))
    return best_accuracies


def run_harness(dataset: fssc.Dataset, method: str, cache: bool | str) -> list[float]:
    grids = {method: GRIDS[method]}
    comparison = fssc.compare(
        dataset, [method], [CLASS_COUNT], trials=TRIAL_COUNT, basis="best", grids=grids, cache=cache
    )
    return [trial["accuracy"] for trial in comparison.trials]


def run_harness_with_empty_cache(dataset: fssc.Dataset, method: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache_directory:
        return run_harness(dataset, method, cache_directory)


def main() -> None:
    dataset = load_real_dataset("yaleb", parse_dataset_directory(__doc__)) or fssc.load_sample("lit-faces")
    fssc.add_method("ridge", solve_ridge, lam=(0.001, 0.1, 100))
    rows = []
    for method in GRIDS:
        with tempfile.TemporaryDirectory() as cache_directory:
            functions = (run_plain_loop, run_harness_with_empty_cache, partial(run_harness, cache=cache_directory))
            timings = measure_interleaved_times([partial(function, dataset, method) for function in functions], 3)
        seconds, accuracies = zip(*timings, strict=True)
        assert accuracies[0] == accuracies[1] == accuracies[2], "The loop and the harness must give the same scores."
        rows.append([dataset.name, method, *(f"{value:.2f} s" for value in seconds), f"{seconds[0] / seconds[1]:.1f}×"])
    print_table(["Data", "Method", "Plain loop", "`compare`", "`compare`, cached", "Speedup without the cache"], rows)


if __name__ == "__main__":
    main()
