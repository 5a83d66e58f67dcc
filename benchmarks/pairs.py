"""Measure the accuracy that `method="auto"` gains from random true constraints, half must-link and half cannot-link."""

import numpy as np
from sklearn.datasets import load_digits, load_wine

import fssc
from benchmarks.common import parse_dataset_directory, print_table
from fssc.clustering import rerun_pipeline
from fssc.settings import override_settings

PAIR_COUNTS = (20, 100)
SEEDS = range(200, 220)
# The stems of the .mat files that were used for tuning, and of those that were not.
TUNING_DATASETS = ("Yale", "ORL_32x32", "UMIST", "Isolet", "tr45")
HELD_OUT_DATASETS = ("lung_small", "COIL20", "MNIST_blackBg_1000train_100test", "AR_55_40")
# Random pairs drawn per constraint, since few pairs are must-links if there are many classes.
OVERSAMPLING_FACTOR = 400


def compute_constrained_accuracy(initial_result: fssc.Result, pair_count: int, seed: int) -> float:
    """Return the accuracy after adding `pair_count` random true constraints to `initial_result`."""
    true_labels = np.asarray(initial_result.dataset.labels)
    pairs = np.random.default_rng(seed).integers(len(true_labels), size=(OVERSAMPLING_FACTOR * pair_count, 2))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    is_same_class = true_labels[pairs[:, 0]] == true_labels[pairs[:, 1]]
    constraints = {
        "must_link": pairs[is_same_class][: pair_count // 2],
        "cannot_link": pairs[~is_same_class][: pair_count // 2],
    }
    result = rerun_pipeline(initial_result, override_settings(initial_result.settings, constraints))
    return fssc.score(true_labels, result.labels).accuracy


def compute_accuracy_gains(dataset: fssc.Dataset) -> np.ndarray:
    """Return the unconstrained accuracy, then the mean and minimum gain for each of `PAIR_COUNTS`, in percent."""
    shuffled_dataset = dataset.take(np.random.default_rng(0).permutation(dataset.n_samples))
    initial_result = fssc.cluster(shuffled_dataset, method="auto")
    unconstrained_accuracy = compute_constrained_accuracy(initial_result, pair_count=0, seed=0)
    summary = [unconstrained_accuracy]
    for pair_count in PAIR_COUNTS:
        accuracies = np.array([compute_constrained_accuracy(initial_result, pair_count, seed) for seed in SEEDS])
        gains = accuracies - unconstrained_accuracy
        summary += [gains.mean(), gains.min()]
    return 100 * np.array(summary)


def main() -> None:
    dataset_directory = parse_dataset_directory(__doc__)
    paths = {path.stem: path for path in dataset_directory.rglob("*.mat")} if dataset_directory else {}
    summaries = {}
    for name, load_arrays in {"wine": load_wine, "digits": load_digits}.items():
        summaries[name] = compute_accuracy_gains(fssc.Dataset.from_array(*load_arrays(return_X_y=True)))
    for name in TUNING_DATASETS:
        if name in paths:
            summaries[name] = compute_accuracy_gains(fssc.load(paths[name]))
    summaries["Mean"] = np.mean(list(summaries.values()), axis=0)
    for name in HELD_OUT_DATASETS:
        if name in paths:
            summaries[f"{name}, held out"] = compute_accuracy_gains(fssc.load(paths[name]))

    header = ["Data", "No pairs"]
    for pair_count in PAIR_COUNTS:
        header += [f"{pair_count} pairs", "Minimum gain"]
    rows = [
        [name, f"{accuracy:.1f}", *(f"{gain:+.1f}" for gain in gains)] for name, (accuracy, *gains) in summaries.items()
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()
