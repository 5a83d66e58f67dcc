"""Wilcoxon tests, Holm's correction and mean ranks, against brute force."""

import itertools

import numpy as np
import pytest

import fssc
from fssc.evaluation.significance import (
    adjust_holm,
    compare_with_reference,
    compute_mean_ranks,
    compute_wilcoxon_test,
    find_indistinguishable_groups,
)


def enumerate_wilcoxon_p_value(differences):
    """Return the fraction of all sign assignments whose signed rank sum is as extreme as the observed one."""
    differences = np.round(differences, 9)
    differences = differences[differences != 0]
    ranks = np.array(
        [(abs(differences) < size).sum() + (abs(differences) <= size).sum() + 1 for size in abs(differences)]
    )
    signs = np.array(list(itertools.product((-1, 1), repeat=len(differences))))
    return (abs(signs @ ranks) >= abs(np.sign(differences) @ ranks)).mean()


def compute_closed_test_p_values(p_values):
    """Return the largest Bonferroni p-value of any subset that contains each hypothesis, which defines Holm's."""
    indices = range(len(p_values))
    subsets = [subset for size in indices for subset in itertools.combinations(indices, size + 1)]
    return [
        min(1, max(len(subset) * min(p_values[i] for i in subset) for subset in subsets if index in subset))
        for index in indices
    ]


@pytest.mark.parametrize("seed", range(6))
def test_wilcoxon_matches_enumeration_with_ties_and_zeros(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(20, 26, 12) / 30, rng.integers(19, 24, 12) / 30
    for differences in (first - second, rng.normal(0.5, 1, 12)):
        assert compute_wilcoxon_test(differences)[0] == pytest.approx(enumerate_wilcoxon_p_value(differences))
    assert compute_wilcoxon_test(first - first) == (1, 0)


@pytest.mark.parametrize("seed", range(4))
def test_holm_matches_closed_testing(seed):
    p_values = (np.random.default_rng(seed).random(6) ** 2).round(2).tolist()
    assert adjust_holm(p_values) == pytest.approx(compute_closed_test_p_values(p_values))


def test_outcome_follows_the_direction_of_the_metric_and_skips_failures():
    reference = np.linspace(0.4, 0.6, 8)
    scores = np.column_stack([reference + 0.1, reference, reference - 0.1, reference[::-1], [np.nan, *reference[1:]]])
    for is_higher_better, expected in ((True, ["better", "worse"]), (False, ["worse", "better"])):
        results = compare_with_reference(scores, 1, is_higher_better, 0.05)
        assert {index: result["outcome"] for index, result in results.items()} == dict(
            zip((0, 2, 3), [*expected, "not significant"], strict=True)
        )


def test_ranks_share_ties_and_groups_exclude_significant_pairs():
    assert compute_mean_ranks(np.array([[0.9, 0.1 + 0.2, 0.3], [np.nan, 0.5, 0.2]])).tolist() == [2, 1.75, 2.25]
    noise = np.tile([0.01, -0.01], 6)
    assert find_indistinguishable_groups(np.column_stack([1 + noise, 1 - noise, noise, -noise]), 0.05) == [
        (0, 1),
        (2, 3),
    ]


def test_comparison_pairs_the_trials_and_marks_its_tables():
    methods = {"Ours": "fssc", "Same": "fssc", "Centres": "kmeans"}
    comparison = fssc.compare(fssc.make_subspaces(6, n_per_subspace=15), methods, [3], trials=8, metrics=["nmi"])
    assert "†" not in comparison.to_markdown()
    tests = comparison.test_significance("ours")

    scores = comparison.to_frame().pivot(index="trial", columns="title", values="nmi")
    p_value = enumerate_wilcoxon_p_value((scores["Centres"] - scores["Ours"]).to_numpy())
    assert [(test["title"], test["p_holm"], test["outcome"]) for test in tests] == [
        ("Same", 1, "not significant"),
        ("Centres", pytest.approx(2 * p_value), "worse"),
    ]
    assert [line.split(" | ")[1] for line in comparison.to_markdown().splitlines() if "† |" in line] == ["Centres"]
    assert comparison.to_latex().count(r"$^{\dagger}$") == 1
    with pytest.raises(fssc.FsscError, match="several compared methods"):
        comparison.test_significance("fssc")


def test_several_datasets_are_also_paired_by_dataset():
    datasets = [fssc.make_subspaces(3, n_per_subspace=15, seed=seed) for seed in range(6)]
    comparison = fssc.compare(datasets, ["fssc", "kmeans"], trials=1, metrics=["accuracy"])
    (pooled_test,) = [test for test in comparison.test_significance("fssc") if test["dataset"] is None]
    assert (pooled_test["n_pairs"], pooled_test["p_holm"], pooled_test["outcome"]) == (6, 2 / 2**6, "worse")
    assert "across the datasets: k-means worse (p = 0.031)" in comparison.to_markdown()
    assert "fewer than 6 trials" in comparison.to_markdown()
