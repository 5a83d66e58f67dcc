"""The merge order of disconnected components and the near-duplicate threshold, which accuracy is too coarse to test."""

import numpy as np
import pytest

from fssc.partitioning.hierarchical import _append_component_merges
from fssc.partitioning.linkage import compute_labels_from_merges
from fssc.preprocessing.duplicates import _label_near_duplicates
from tests.helpers.references import is_same_partition


def test_disconnected_components_merge_from_smallest_to_largest():
    # Components of 30, 9, 4 and 20 samples. That of 9 has the most leaves, and that of 30 has the smallest leaf.
    sizes, edge_merges = np.array([1, 29, 3, 3, 3, 4, 20]), np.array([[0, 1], [2, 3], [3, 4]])
    merges = _append_component_merges(edge_merges, sizes)
    for merge_count, expected in ((4, [0, 0, 1, 1, 1, 1, 2]), (5, [0, 0, 1, 1, 1, 1, 1]), (6, [0] * 7)):
        assert is_same_partition(compute_labels_from_merges(merges[:merge_count], 7), np.array(expected))


@pytest.mark.parametrize(("gap", "are_duplicates"), [(0.5, True), (0.7, False)])
def test_near_duplicate_must_be_within_threshold_of_both_samples(gap, are_duplicates):
    """Two samples lie at distances 4 and 4 + `gap` from a tight cluster."""
    tight_cluster = np.random.default_rng(0).normal(scale=1e-3, size=(40, 2))
    rows = np.vstack([[4, 0], [4 + gap, 0], tight_cluster]).astype(np.float32)
    # A gap of 0.7 is below 0.16 × 4.7 for the second sample, but above 0.16 × 4 for the first.
    group_ids = _label_near_duplicates(rows, 0.16)
    assert (group_ids[0] == group_ids[1]) == are_duplicates
    assert group_ids[0] not in group_ids[2:]
