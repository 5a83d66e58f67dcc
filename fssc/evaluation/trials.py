"""Random resampling of a benchmark: class subsets, long-tailed class sizes, and bursts of near-duplicates."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fssc.datasets import Dataset
from fssc.datasets.corruption import damage as apply_corruption

N_REPETITIONS = 3
# The number of classes to use from each benchmark of the burst trial; None uses all.
BURST_DATASETS = {"yaleb": 15, "umist": None, "usps": None, "coil20": None, "orl32": None}
_SMALLEST_CLASS_FRACTION = 0.1
_MIN_CLASS_SIZE = 2
_BURST_BASELINE_SIZE = 600
_BURST_FRACTION = 0.2
_BURST_SIZE_RANGE = (3, 11)
_MAX_EXPOSURE_CHANGE = 0.03
_RELATIVE_NOISE_STD = 0.01


def sample_trial(
    dataset: Dataset,
    n_classes: int,
    repetition: int,
    seed: int = 0,
    fraction: float = 1.0,
    damage: str | None = None,
    amount: float = 0.0,
) -> Dataset:
    """Return the dataset of one trial of a comparison: the subset from `sample_class_subset`, corrupted."""
    subset, corruption_seed = sample_class_subset(dataset, n_classes, repetition, seed, fraction)
    return apply_corruption(subset, damage, amount, corruption_seed) if damage else subset


def sample_class_subset(
    dataset: Dataset, n_classes: int, repetition: int, seed: int = 0, fraction: float = 1.0
) -> tuple[Dataset, int]:
    """Return a random `fraction` of each of `n_classes` random classes, and a seed for the subset's corruption.

    The samples are shuffled, so that their order does not leak the labels.
    """
    assert dataset.labels is not None
    classes, rng = _draw_classes(dataset.n_classes, n_classes, repetition, seed)
    members = rng.permutation(np.flatnonzero(np.isin(dataset.labels, classes)))
    if fraction < 1:
        is_selected = np.zeros(len(members), bool)
        for label in classes:
            positions = np.flatnonzero(dataset.labels[members] == label)
            is_selected[positions[: max(round(fraction * len(positions)), _MIN_CLASS_SIZE)]] = True
        members = members[is_selected]
    return dataset.take(members), int(rng.integers(2**31))


def _draw_classes(
    total_count: int, n_classes: int, repetition: int, seed: int
) -> tuple[np.ndarray, np.random.Generator]:
    """Return the classes of `repetition` and its generator. No subset recurs until all subsets have been drawn."""
    subset_count = math.comb(total_count, n_classes)
    drawn_subsets: set[frozenset[int]] = set()
    for index in range(repetition - repetition % subset_count, repetition + 1):
        rng = np.random.default_rng([seed, n_classes, index])
        classes = rng.choice(total_count, n_classes, replace=False)
        while frozenset(classes.tolist()) in drawn_subsets:
            classes = rng.choice(total_count, n_classes, replace=False)
        drawn_subsets.add(frozenset(classes.tolist()))
    return classes, rng


def sample_long_tail_subset(dataset: Dataset, repetition: int) -> Dataset:
    """Subsample the classes, in random order, to geometrically decreasing fractions from 1 to 0.1."""
    rng = np.random.default_rng(repetition)
    fractions = compute_long_tail_fractions(dataset.n_classes)
    fraction_by_label = dict(zip(rng.permutation(dataset.n_classes).tolist(), fractions, strict=True))
    return dataset.take(rng.permutation(draw_class_fractions(dataset, fraction_by_label, rng)))


def compute_long_tail_fractions(n_classes: int) -> np.ndarray:
    return np.geomspace(1, _SMALLEST_CLASS_FRACTION, n_classes)


def draw_class_fractions(
    dataset: Dataset, fraction_by_label: Mapping[int, float], rng: np.random.Generator
) -> np.ndarray:
    """Return the indices of a random fraction of each class, but of at least 2 samples, grouped by class."""
    indices = []
    for label, fraction in fraction_by_label.items():
        members = rng.permutation(np.flatnonzero(dataset.labels == label))
        indices.append(members[: max(round(fraction * len(members)), _MIN_CLASS_SIZE)])
    return np.concatenate(indices)


def sample_burst_baseline(dataset: Dataset, repetition: int) -> Dataset:
    """Return up to `_BURST_BASELINE_SIZE` random samples of `dataset`, seeded by `repetition`."""
    return dataset.take(np.random.default_rng(repetition).permutation(dataset.n_samples)[:_BURST_BASELINE_SIZE])


def simulate_bursts(dataset: Dataset, repetition: int) -> Dataset:
    """Return the subsample from `sample_burst_baseline`, with 20% of its samples repeated 3 to 11 times each.

    Every image then gets a random exposure change and Gaussian noise.
    """
    baseline = sample_burst_baseline(dataset, repetition)
    rng = np.random.default_rng([repetition, 1])
    repeat_counts = np.ones(baseline.n_samples, dtype=int)
    burst_indices = rng.permutation(baseline.n_samples)[: round(_BURST_FRACTION * baseline.n_samples)]
    repeat_counts[burst_indices] = rng.integers(*_BURST_SIZE_RANGE, len(burst_indices), endpoint=True)
    duplicated = baseline.take(rng.permutation(np.repeat(np.arange(baseline.n_samples), repeat_counts)))
    exposure = rng.uniform(1 - _MAX_EXPOSURE_CHANGE, 1 + _MAX_EXPOSURE_CHANGE, (duplicated.n_samples, 1))
    noise = rng.normal(0, _RELATIVE_NOISE_STD * baseline.data.std(dtype=float), duplicated.data.shape)
    return replace(duplicated, data=(duplicated.data * exposure + noise).astype(np.float32))


TRIALS = {"long-tail": sample_long_tail_subset, "before-bursts": sample_burst_baseline, "bursts": simulate_bursts}


def sample_benchmark_trial(dataset: Dataset, trial_kind: str, repetition: int, n_classes: int | None) -> Dataset:
    """Apply `TRIALS[trial_kind]` to the first `n_classes` classes of `dataset`, or to all if that is None."""
    if n_classes:
        dataset = dataset.with_classes(dataset.class_names[:n_classes])
    return TRIALS[trial_kind](dataset, repetition)
