"""Paired Wilcoxon signed-rank tests with Holm's correction, and mean ranks, as in Demšar (JMLR, 2006)."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

# Scores are ratios of integers. Rounding their differences keeps floating-point error from breaking ties.
_DECIMALS = 12


def compute_wilcoxon_test(differences: np.ndarray) -> tuple[float, int]:
    """Return the two-sided p-value of the signed-rank test, and the sign of the sum of the signed ranks.

    Zero differences are dropped. The p-value is exact for up to 50 differences, and up to 13 if there are ties.

    >>> compute_wilcoxon_test(np.array([1, 2, 3, 4, 5, 6, 0]))
    (0.03125, 1)
    """
    from scipy.stats import rankdata, wilcoxon

    differences = np.round(differences, _DECIMALS)
    differences = differences[differences != 0]
    if len(differences) < 2:
        return 1.0, int(np.sign(differences.sum()))
    return float(wilcoxon(differences).pvalue), int(np.sign(np.sign(differences) @ rankdata(abs(differences))))


def adjust_holm(p_values: Sequence[float]) -> list[float]:
    """Return Holm's adjusted p-values, which control the family-wise error rate.

    >>> adjust_holm([0.04, 0.01, 0.25])
    [0.08, 0.03, 0.25]
    """
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1).tolist()


def compare_with_reference(
    scores: np.ndarray, reference_index: int, is_higher_better: bool, alpha: float
) -> dict[int, dict[str, Any]]:
    """Test each column of `scores` against the reference column, as one family.

    Parameters
    ----------
    scores : ndarray of shape (n_pairs, n_methods)
        NaN marks a missing score. Its column is not tested, since the other pairs would be a biased sample.
    reference_index : int
    is_higher_better : bool
    alpha : float
        The family-wise significance level.

    Returns
    -------
    dict
        By column index: `n_pairs`, the mean `difference` from the reference, `p_value`, `p_holm`, and the `outcome`,
        which is "better", "worse" or "not significant".
    """
    differences = scores - scores[:, [reference_index]]
    indices = [
        index
        for index in range(scores.shape[1])
        if index != reference_index and np.isfinite(differences[:, index]).all()
    ]
    tests = [compute_wilcoxon_test(differences[:, index]) for index in indices]
    results = {}
    for index, (p_value, sign), p_holm in zip(indices, tests, adjust_holm([test[0] for test in tests]), strict=True):
        direction = "better" if (sign > 0) == is_higher_better else "worse"
        results[index] = {
            "n_pairs": len(scores),
            "difference": float(differences[:, index].mean()),
            "p_value": p_value,
            "p_holm": p_holm,
            "outcome": direction if p_holm < alpha else "not significant",
        }
    return results


def compute_mean_ranks(scores: np.ndarray) -> np.ndarray:
    """Return each column's mean rank within the rows of `scores`. The highest score has rank 1, and NaN ranks last."""
    from scipy.stats import rankdata

    return rankdata(-np.nan_to_num(scores.round(_DECIMALS), nan=-np.inf), axis=1).mean(axis=0)


def find_indistinguishable_groups(scores: np.ndarray, alpha: float) -> list[tuple[int, int]]:
    """Return the maximal ranges of two or more adjacent columns in which no pair differs significantly.

    Each range is (first, last), inclusive. All pairs of columns of `scores` form one family for Holm's correction.
    """
    method_count = scores.shape[1]
    pairs = list(itertools.combinations(range(method_count), 2))
    p_values = adjust_holm([compute_wilcoxon_test(scores[:, i] - scores[:, j])[0] for i, j in pairs])
    significant_pairs = [pair for pair, p_value in zip(pairs, p_values, strict=True) if p_value < alpha]
    groups: list[tuple[int, int]] = []
    for first in range(method_count):
        last = min((j for i, j in significant_pairs if i >= first), default=method_count) - 1
        if last > first and (not groups or last > groups[-1][1]):
            groups.append((first, last))
    return groups
