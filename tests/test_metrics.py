"""The scores of a partition."""

from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, f1_score, normalized_mutual_info_score

import fssc
from fssc.metrics import compute_misclassified_mask


@pytest.mark.parametrize(("n_classes", "n_clusters"), [(4, 4), (2, 5), (5, 2), (1, 1), (1, 3), (3, 1)])
def test_scores_match_brute_force_and_scikit_learn(n_classes, n_clusters):
    rng = np.random.default_rng(0)
    truth, labels = rng.integers(n_classes, size=60), rng.integers(n_clusters, size=60)
    scores = fssc.score(truth, labels)
    assert scores.accuracy == max((np.array(mapping)[labels] == truth).mean() for mapping in permutations(range(5)))
    assert scores.nmi == pytest.approx(normalized_mutual_info_score(truth, labels), abs=1e-12)
    assert scores.ari == pytest.approx(adjusted_rand_score(truth, labels), abs=1e-12)
    assert scores.purity == sum(Counter(truth[labels == label]).most_common()[0][1] for label in set(labels)) / 60
    first, second = np.triu_indices(60, 1)
    assert scores.pairwise_f1 == pytest.approx(f1_score(truth[first] == truth[second], labels[first] == labels[second]))
    assert compute_misclassified_mask(truth, labels).mean() == pytest.approx(1 - scores.accuracy)


def test_unlabeled_samples_are_not_scored():
    assert fssc.score(["a", "", "b", "b"], [0, 1, 1, 1]).accuracy == 1
