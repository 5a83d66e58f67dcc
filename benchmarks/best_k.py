"""Measure how the optimal k depends on the subspace dimension and the cluster size, on synthetic data."""

import argparse

import numpy as np

import fssc
from benchmarks.common import print_table

K_VALUES = (3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40)
DIMENSIONS = (2, 4, 8, 12)
CLUSTER_SIZES = (10, 20, 50, 150)
SEEDS = range(20)


def compute_mean_accuracies(dimension: int, cluster_size: int) -> np.ndarray:
    """Return the accuracy for each of `K_VALUES`, averaged over `SEEDS`.

    The 8 noisy subspaces lie in 3 * `dimension` ambient dimensions, so that the accuracy is sensitive to k.
    """
    accuracies = []
    for seed in SEEDS:
        dataset = fssc.make_subspaces(
            8, dimension, n_features=3 * dimension, n_per_subspace=cluster_size, noise=0.45, seed=seed
        )
        accuracies.append([row["accuracy"] for row in fssc.sweep(dataset, grid={"tau": [3], "k": K_VALUES}).rows])
    return np.mean(accuracies, axis=0)


def measure_table_cell(dimension: int, cluster_size: int) -> str:
    accuracies = compute_mean_accuracies(dimension, cluster_size)
    heuristic_index = np.abs(np.array(K_VALUES) - (dimension + cluster_size**0.5)).argmin()
    optimal, heuristic = (
        f"{K_VALUES[index]}: {accuracies[index]:.0%}" for index in (accuracies.argmax(), heuristic_index)
    )
    return f"{optimal} ({heuristic})"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rows = [[dimension, *(measure_table_cell(dimension, size) for size in CLUSTER_SIZES)] for dimension in DIMENSIONS]
    print("The optimal k and its accuracy; in parentheses, the same for k ≈ dimension + √(cluster size):\n")
    print_table(["Dimension", *(f"{size} per cluster" for size in CLUSTER_SIZES)], rows)


if __name__ == "__main__":
    main()
