"""`must_link` and `cannot_link`: minimal relabeling and branch reassignment."""

from itertools import product

import numpy as np
import pytest

import fssc
from fssc.constraints.minimal_relabeling import count_violated_constraints

CLEAN = fssc.make_subspaces(4, n_per_subspace=25)
TINY = fssc.make_subspaces(3, n_per_subspace=3)


def sample_pairs_from_labels(labels, count, seed=0):
    pairs = np.random.default_rng(seed).integers(len(labels), size=(50 * count, 2))
    is_same = np.equal(*labels[pairs.T])
    return {"must_link": pairs[is_same][:count], "cannot_link": pairs[~is_same][:count]}


@pytest.mark.parametrize("field", ["must_link", "cannot_link"])
def test_single_pair_moves_only_one_of_its_samples(field):
    before = fssc.cluster(CLEAN, method="fssc").labels
    other = int(np.flatnonzero((before == before[0]) == (field == "cannot_link"))[-1])
    assert np.flatnonzero(fssc.cluster(CLEAN, method="fssc", **{field: [(0, other)]}).labels != before).tolist() in (
        [0],
        [other],
    )


def test_must_link_moves_the_misplaced_sample():
    noisy = fssc.make_subspaces(4, n_per_subspace=25, noise=0.8)
    initial = fssc.cluster(noisy, method="fssc")
    is_correct = ~initial.misplaced
    error_counts = []
    for misplaced_index in np.flatnonzero(initial.misplaced)[:8]:
        same_class_index = np.argmax(initial.confidence * is_correct * (noisy.labels == noisy.labels[misplaced_index]))
        error_counts.append(
            fssc.cluster(noisy, method="fssc", must_link=[(same_class_index, misplaced_index)]).misplaced.sum()
        )
    assert set(error_counts) == {initial.misplaced.sum() - 1}


@pytest.mark.parametrize("seed", range(12))
def test_n_clusters_is_preserved_when_feasible(seed):
    """The reference is an exhaustive search over all labelings."""
    rng = np.random.default_rng(seed)
    count = 2 + seed % 2
    pairs = sample_pairs_from_labels(rng.integers(count + (seed % 3 == 0), size=9), 12, seed)
    must = pairs["must_link"][: seed % 4]
    cannot = pairs["cannot_link"]
    labelings = np.array(list(product(range(count), repeat=9)))
    is_feasible = (labelings[:, must[:, 0]] == labelings[:, must[:, 1]]).all(1)
    is_feasible &= (labelings[:, cannot[:, 0]] != labelings[:, cannot[:, 1]]).all(1)
    labels = fssc.cluster(TINY, n_clusters=count, k=2, must_link=must, cannot_link=cannot).labels
    assert count_violated_constraints(labels, must, cannot) == 0
    assert np.bincount(labels).all()
    assert labels.max() + 1 == count + (not is_feasible.any())


def test_cluster_emptied_by_must_link_is_refilled():
    for count, expected in ((8, 8), (9, 8)):
        before = fssc.cluster(TINY, n_clusters=count, k=2).labels
        pair = np.flatnonzero(np.bincount(before)[before] == 1)[:2]
        labels = fssc.cluster(TINY, n_clusters=count, k=2, must_link=[pair]).labels
        assert labels[pair[0]] == labels[pair[1]]
        assert len(set(labels)) == labels.max() + 1 == expected


@pytest.mark.parametrize("options", [{"method": "kmeans"}, {"method": "auto"}, {"n_clusters": 1}], ids=str)
def test_all_four_pair_kinds_are_satisfied_with_duplicates(options):
    data = CLEAN.take([*range(100), *range(10)])
    must, cannot = sample_pairs_from_labels(np.random.default_rng(1).integers(3, size=110), 40).values()
    constraints = {"same": must[:2], "must_link": must[2:], "different": cannot[:2], "cannot_link": cannot[2:]}
    result = fssc.cluster(data, **options, **constraints)
    query = result.next_question()
    labels = result.answered(query, query.options[-1]).labels
    assert (
        count_violated_constraints(result.labels, must, cannot) == count_violated_constraints(labels, must, cannot) == 0
    )
    assert labels[query.sample] == labels[query.options[-1]]


def test_many_consistent_pairs_merge_two_clusters_and_split_a_third():
    """Of five subspaces, the pairs separate the two that the partition merged, and merge two others."""
    data = fssc.make_subspaces(5, n_per_subspace=60)
    before = fssc.cluster(data, method="fssc", n_clusters=4).labels
    first, second = np.unique(data.labels[np.bincount(before)[before] == 60])[:2]
    expected_labels = np.where(data.labels == second, first, data.labels)
    assert fssc.score(expected_labels, before).accuracy == 0.6
    assert (
        fssc.score(
            expected_labels,
            fssc.cluster(data, method="fssc", n_clusters=4, **sample_pairs_from_labels(expected_labels, 40)).labels,
        ).accuracy
        == 1
    )


def test_estimators_accept_pairwise_constraints():
    pairs = sample_pairs_from_labels(np.arange(100) % 4, 5)
    assert count_violated_constraints(fssc.FSSC(4).fit(CLEAN.data).labels_, *pairs.values()) > 0
    assert count_violated_constraints(fssc.FSSC(4).fit_predict(CLEAN.data, **pairs), *pairs.values()) == 0


def test_error_messages_use_zero_based_indices():
    dataset = CLEAN.take(range(1, 100))
    with pytest.raises(fssc.FsscError, match=r"cannot_link has \(0, 1\), but must_link has \(1, 0\), by which those"):
        fssc.cluster(dataset, method="fssc", must_link=[(1, 0)], cannot_link=[(0, 1)])
    with pytest.raises(fssc.FsscError, match="must_link refers to sample 99, but the samples run from 0 to 98"):
        fssc.cluster(dataset, method="fssc", must_link=[(1, 99)])
