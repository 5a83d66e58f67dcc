"""Measure the accuracy of OMP and EnSC at their defaults, and their speedup over per-sample scikit-learn solvers.

The exit status is 1 if any speedup is below 3.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.linear_model import enet_path, lars_path, orthogonal_mp
from threadpoolctl import threadpool_limits

import fssc
from benchmarks.common import load_real_dataset, measure_median_time, parse_dataset_directory, print_table
from fssc.plotting.subsampling import subsample_indices
from fssc.solvers.ensc import solve_ensc
from fssc.solvers.omp import solve_omp
from fssc.utils import threads

MIN_SPEEDUP = 3
# A baseline takes the same time for every sample, so its total is extrapolated from this many.
N_TIMED_SAMPLES = 40

# Takes a dictionary of shape (n_features, n_samples) and one sample of shape (n_features,).
type SampleSolver = Callable[[np.ndarray, np.ndarray], object]


def estimate_baseline_time(X: np.ndarray, solve_sample: SampleSolver) -> float:
    """Estimate the seconds that `solve_sample` takes to reconstruct every row of X from the other rows."""
    dictionary = np.asfortranarray(X.T.copy())
    sample_indices = subsample_indices(len(X), N_TIMED_SAMPLES)

    def solve_samples() -> None:
        for index in sample_indices:
            dictionary[:, index] = 0  # Excludes the sample without copying the dictionary.
            solve_sample(dictionary, X[index])
            dictionary[:, index] = X[index]

    seconds, _ = measure_median_time(solve_samples, n_repeats=1)
    return seconds * len(X) / len(sample_indices)


def make_omp_baselines(n_nonzero: int) -> dict[str, SampleSolver]:
    return {"orthogonal_mp": partial(orthogonal_mp, n_nonzero_coefs=n_nonzero)}


def make_ensc_baselines(gamma: float, l1_ratio: float) -> dict[str, SampleSolver]:
    """Return an elastic net solver and LARS. LARS is faster, but solves the lasso, which is an easier problem."""

    def compute_alpha(dictionary: np.ndarray, sample: np.ndarray) -> float:
        return np.abs(sample @ dictionary).max() / gamma / len(sample)

    return {
        "enet_path": lambda A, x: enet_path(A, x, l1_ratio=l1_ratio, alphas=[compute_alpha(A, x) / l1_ratio]),
        "lars_path": lambda A, x: lars_path(A, x, method="lasso", alpha_min=compute_alpha(A, x), return_path=False),
    }


# Each method's solver, and the factory of its baselines.
METHODS: dict[str, tuple[Callable, Callable]] = {
    "omp": (solve_omp, make_omp_baselines),
    "ensc": (solve_ensc, make_ensc_baselines),
}


def measure_method(dataset: fssc.Dataset, method: str, dims: int) -> tuple[float, list[str]]:
    """Return the single-threaded speedup of `method` over its fastest baseline, and the table row."""
    solve, make_baselines = METHODS[method]
    result = fssc.cluster(dataset, method=method, dims=dims)
    assert result.scores is not None
    X = result.features.astype(float)
    parameters = {name: value for name, value in result.plan.parameters.items() if name != "k"}
    with threadpool_limits(1):
        seconds, _ = measure_median_time(partial(solve, X, **parameters), n_repeats=3)
        baseline_seconds, baseline_name = min(
            (estimate_baseline_time(X, solver), name) for name, solver in make_baselines(**parameters).items()
        )
    speedup = baseline_seconds / seconds
    time_cells = [f"{seconds:.2f} s", f"{baseline_seconds:.1f} s ({baseline_name})", f"{speedup:.1f}×"]
    return speedup, [dataset.name, method, f"{100 * result.scores.accuracy:.2f}", *time_cells]


def main() -> int:
    warnings.simplefilter("ignore")
    dataset_directory = parse_dataset_directory(__doc__)
    threads.MAX_WORKERS = 1
    datasets_with_dims = [(fssc.make_subspaces(5, 6, n_features=9, n_per_subspace=1000, noise=0), 0)]
    if yale_b := load_real_dataset("yaleb", dataset_directory):
        datasets_with_dims.append((yale_b.take(np.random.default_rng(0).permutation(yale_b.n_samples)), 114))
    measurements = [measure_method(dataset, method, dims) for dataset, dims in datasets_with_dims for method in METHODS]
    speedups, rows = zip(*measurements, strict=True)
    print_table(["Data", "Method", "Accuracy %", "One thread", "Fastest baseline", "Speedup"], rows)
    return 1 if min(speedups) < MIN_SPEEDUP else 0


if __name__ == "__main__":
    sys.exit(main())
