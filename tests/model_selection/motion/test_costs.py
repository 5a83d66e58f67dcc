import numpy as np
import pytest

import fssc
from fssc.model_selection.motion.costs import CODING_DISTORTION, compute_coding_cost, find_min_coding_cost_index
from tests.helpers.references import make_random_unit_rows
from tests.helpers.scenes import make_street_dataset


def test_coding_cost_matches_the_log_determinant_formula():
    rows = np.c_[make_random_unit_rows(30, 6), np.ones(30)]
    labels = np.arange(30) % 2
    log_determinants = [
        np.linalg.slogdet(np.eye(6) + np.cov(rows[labels == j, :6].T, bias=True) / CODING_DISTORTION)[1] for j in (0, 1)
    ]
    assert compute_coding_cost(rows, labels) == pytest.approx((15 + 6) / 2 * sum(log_determinants) + 30 * np.log(2))


def test_partition_with_a_singleton_cluster_is_rejected_despite_lower_cost():
    rows = np.r_[np.zeros((40, 6)), np.ones((1, 6))]
    singleton_labels = (np.arange(41) >= 40).astype(int)
    balanced_labels = np.arange(41) % 2
    assert compute_coding_cost(rows, singleton_labels) < compute_coding_cost(rows, balanced_labels)
    assert find_min_coding_cost_index(rows, [singleton_labels, balanced_labels]) == 1


def test_rsim_selects_the_rank_with_the_lowest_coding_cost():
    scene = make_street_dataset(300, 20, 20, track_length_range=None, camera_speed=2)
    result = fssc.cluster(scene, method="rsim")
    costs = [
        compute_coding_cost(result.features, fssc.cluster(scene, method="rsim", rank=rank).labels)
        for rank in range(3, 13)
    ]
    assert compute_coding_cost(result.features, result.labels) == pytest.approx(min(costs)) and min(costs) < max(costs)
