"""Dataset loading, timing and Markdown table output for the benchmarks."""

import argparse
import itertools
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import fssc
from fssc.cli.terminal import install_encoding_error_handler
from fssc.evaluation.catalog import BENCHMARKS, load_benchmark_datasets
from fssc.pipeline.resolve import resolve_settings
from fssc.preprocessing.features.extraction import extract_features

install_encoding_error_handler()

# (n_classes, samples per class, subspace dimension) of the synthetic substitute for each public dataset.
_SYNTHETIC_SHAPES = {
    "ar": (100, 14, 4),
    "yaleb": (38, 64, 9),
    "mpie-s2": (203, 10, 3),
    "coil20": (20, 72, 8),
    "usps": (10, 300, 12),
    "usps-all": (10, 1100, 12),
}
_DEFAULT_SYNTHETIC_N_FEATURES = 160


def add_dataset_directory_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "dataset_directory",
        nargs="?",
        type=Path,
        metavar="DIR",
        help="the directory of the public datasets (default: use synthetic or built-in data)",
    )


def parse_dataset_directory(description: str | None) -> Path | None:
    """Parse the command line, and return its optional DIR argument."""
    parser = argparse.ArgumentParser(description=description)
    add_dataset_directory_argument(parser)
    return parser.parse_args().dataset_directory


def load_real_dataset(key: str, dataset_directory: Path | None) -> fssc.Dataset | None:
    """Load the dataset of `BENCHMARKS[key]`, or return None if it is neither built in nor in `dataset_directory`."""
    is_built_in = not BENCHMARKS[key].filename_pattern
    if dataset_directory is None and not is_built_in:
        return None
    datasets, _ = load_benchmark_datasets(key, dataset_directory or Path())
    return datasets[0] if datasets else None


def load_pca_features(key: str, dataset_directory: Path | None) -> fssc.Dataset:
    """Return the features that the paper's pipeline clusters, or synthetic ones if the dataset is unavailable."""
    benchmark = BENCHMARKS[key]
    dataset = load_real_dataset(key, dataset_directory)
    name = benchmark.title
    if dataset is None:
        name = f"Synthetic, shaped like {benchmark.title}"
        n_classes, class_size, dimension = _SYNTHETIC_SHAPES[key]
        n_features = benchmark.dims or _DEFAULT_SYNTHETIC_N_FEATURES
        dataset = fssc.make_subspaces(n_classes, dimension, n_features=n_features, n_per_subspace=class_size, noise=0.6)
    plan = resolve_settings(dataset, fssc.Settings(dims=benchmark.dims)).initial_plan
    return fssc.Dataset.from_array(extract_features(dataset, plan.feature_spec), dataset.labels, name=name)


def make_large_dataset(n_samples: int, seed: int = 0) -> fssc.Dataset:
    """Return samples from 10 noisy subspaces in 64 dimensions."""
    return fssc.make_subspaces(10, 5, n_features=64, n_per_subspace=n_samples // 10, noise=0.3, seed=seed)


def measure_cpu_seconds(function: Callable[[], Any]) -> float:
    """Return the CPU seconds of a single call, without a warm-up call that would fill caches."""
    start_time = time.process_time()
    function()
    return time.process_time() - start_time


def measure_median_time(function: Callable[[], Any], n_repeats: int = 5) -> tuple[float, Any]:
    """Return the median seconds of `n_repeats` calls after one warm-up call, and the last return value."""
    return measure_interleaved_times([function], n_repeats)[0]


def measure_interleaved_times(
    functions: Sequence[Callable[[], Any]], n_repeats: int, n_rounds: int = 1
) -> list[tuple[float, Any]]:
    """Return the median seconds and the last return value of each function.

    In every round, each function gets one warm-up call and `n_repeats` timed calls. With several rounds, variations
    in system load affect all functions equally.
    """
    durations: list[list[float]] = [[] for _ in functions]
    results: list[Any] = [None] * len(functions)
    for _ in range(n_rounds):
        for index, function in enumerate(functions):
            function()
            for _ in range(n_repeats):
                start_time = time.perf_counter()
                results[index] = function()
                durations[index].append(time.perf_counter() - start_time)
    return list(zip(map(statistics.median, durations), results, strict=True))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is available."""
    for cells in itertools.chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
