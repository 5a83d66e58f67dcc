"""Compare the time and accuracy of FSSC with scikit-learn's SpectralClustering.

`FSSC.fit` is compared with its fastest configuration, and `method="auto"` with its default label assignment.
"""

import warnings
from functools import partial

import numpy as np
from sklearn.cluster import SpectralClustering

import fssc
from benchmarks.common import (
    load_pca_features,
    load_real_dataset,
    measure_interleaved_times,
    measure_median_time,
    parse_dataset_directory,
    print_table,
)

FIT_DATASET_KEYS = ("orl", "digits", "coil20", "ar", "yaleb", "mpie-s2", "usps", "usps-all")
AUTO_DATASET_KEYS = ("orl", "yaleb")


def make_spectral_baseline(n_clusters: int, assign_labels: str = "kmeans", n_neighbors: int = 10) -> SpectralClustering:
    return SpectralClustering(
        n_clusters, affinity="nearest_neighbors", n_neighbors=n_neighbors, assign_labels=assign_labels, random_state=0
    )


def format_accuracies(dataset: fssc.Dataset, fssc_labels: np.ndarray, baseline_labels: np.ndarray) -> str:
    true_labels = np.asarray(dataset.labels)
    accuracies = [fssc.score(true_labels, labels).accuracy for labels in (fssc_labels, baseline_labels)]
    return " / ".join(f"{100 * accuracy:.1f}" for accuracy in accuracies)


def measure_fit_row(dataset: fssc.Dataset) -> list[str]:
    estimators = [fssc.FSSC(dataset.n_classes), make_spectral_baseline(dataset.n_classes, "cluster_qr")]
    fit_functions = [partial(estimator.fit_predict, dataset.data) for estimator in estimators]
    n_repeats = 9 if dataset.n_samples < 2000 else 1
    timings = measure_interleaved_times(fit_functions, n_repeats, n_rounds=5)
    (fssc_seconds, fssc_labels), (baseline_seconds, baseline_labels) = timings
    return [
        dataset.name,
        f"{fssc_seconds * 1e3:.0f} ms",
        f"{baseline_seconds * 1e3:.0f} ms",
        f"{baseline_seconds / fssc_seconds:.1f}×",
        format_accuracies(dataset, fssc_labels, baseline_labels),
    ]


def measure_auto_row(dataset: fssc.Dataset) -> list[str]:
    auto_seconds, result = measure_median_time(partial(fssc.cluster, dataset, method="auto"), n_repeats=3)
    fit_baseline = partial(make_spectral_baseline(dataset.n_classes).fit_predict, dataset.data.astype(float))
    baseline_seconds, baseline_labels = measure_median_time(fit_baseline, n_repeats=3)
    return [
        dataset.name,
        f"{auto_seconds:.2f} s",
        f"{baseline_seconds:.2f} s",
        f"{auto_seconds / baseline_seconds:.1f}×",
        format_accuracies(dataset, result.labels, baseline_labels),
    ]


def main() -> None:
    warnings.filterwarnings("ignore", "Graph is not fully connected")
    dataset_directory = parse_dataset_directory(__doc__)
    accuracy_header = "Accuracy %, FSSC / baseline"

    feature_datasets = [load_pca_features(key, dataset_directory) for key in FIT_DATASET_KEYS]
    fit_rows = [measure_fit_row(dataset) for dataset in feature_datasets]
    print_table(["Data", "`FSSC.fit`", "Baseline", "Speedup", accuracy_header], fit_rows)

    image_datasets = (load_real_dataset(key, dataset_directory) for key in AUTO_DATASET_KEYS)
    auto_rows = [measure_auto_row(dataset) for dataset in image_datasets if dataset]
    print()
    print_table(["Pixels", '`method="auto"`', "Default baseline", "Slowdown", accuracy_header], auto_rows)


if __name__ == "__main__":
    main()
