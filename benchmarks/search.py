"""Measure the speedup and the accuracy loss of the approximate search."""

from functools import partial
from pathlib import Path

import fssc
from benchmarks.common import (
    load_real_dataset,
    make_large_dataset,
    measure_median_time,
    parse_dataset_directory,
    print_table,
)

SEARCH_SAMPLE_COUNTS = (5000, 10_000, 20_000, 40_000)
SEARCH_MODES = ("exact", "approximate")


def print_search_speedup_table() -> None:
    speedups = []
    for dataset in map(make_large_dataset, SEARCH_SAMPLE_COUNTS):
        exact_seconds, approximate_seconds = (
            measure_median_time(partial(fssc.cluster, dataset, search=mode), n_repeats=1)[0] for mode in SEARCH_MODES
        )
        speedups.append(f"{exact_seconds / approximate_seconds:.1f}×")
    header = ["Samples", *(f"{n_samples:,}" for n_samples in SEARCH_SAMPLE_COUNTS)]
    print_table(header, [["Speedup of the approximate search", *speedups]])


def print_search_accuracy_table(dataset_directory: Path | None) -> None:
    rows = []
    for key in ("usps-all", "mnist-all"):
        dataset = load_real_dataset(key, dataset_directory)
        if dataset is None:
            continue
        auto_settings = fssc.cluster(dataset, method="auto").settings
        for title, settings in (("defaults", fssc.Settings("fssc")), ("auto", auto_settings)):
            scores_by_mode = [fssc.cluster(dataset, settings, search=mode).scores for mode in SEARCH_MODES]
            accuracies = [f"{scores.accuracy:.2%}" for scores in scores_by_mode if scores]
            rows.append([f"{dataset.n_samples:,} of {dataset.name}, {title}", *accuracies])
    print_table(["Accuracy", "Exact", "Approximate"], rows)


def main() -> None:
    dataset_directory = parse_dataset_directory(__doc__)
    print_search_speedup_table()
    print()
    print_search_accuracy_table(dataset_directory)


if __name__ == "__main__":
    main()
