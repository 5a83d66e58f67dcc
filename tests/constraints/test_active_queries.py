"""Active queries, answered by a simulated oracle."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import fssc
from fssc.evaluation.active_learning import compute_learning_curve, get_oracle_choice, simulate_oracle_replies

DATA = fssc.make_subspaces(6, n_per_subspace=25)


@pytest.mark.parametrize("count", [2, 10])
def test_replies_correct_wrong_n_clusters_and_settings_reproduce_labels(count):
    initial = fssc.cluster(DATA, method="fssc", n_clusters=count)
    *_, result = islice(simulate_oracle_replies(initial), 10)
    assert initial.scores.accuracy < 0.85
    assert result.scores.accuracy == 1
    np.testing.assert_array_equal(fssc.cluster(DATA, result.settings).labels, result.labels)


def test_query_selection_ignores_true_labels():
    unlabeled = replace(DATA, labels=None, class_names=())
    assert (
        fssc.cluster(unlabeled, method="fssc", n_clusters=4).next_question()
        == fssc.cluster(DATA, method="fssc", n_clusters=4).next_question()
    )
    with pytest.raises(fssc.FsscError, match="no true labels"):
        next(simulate_oracle_replies(fssc.cluster(unlabeled, method="fssc", n_clusters=4)))


def test_incorrect_reply_is_verified_and_outvoted():
    initial = fssc.cluster(DATA, method="fssc")
    query = initial.next_question()
    incorrect_option = next(option for option in query.options if option != get_oracle_choice(query, DATA.labels))
    after_error = initial.answered(query, incorrect_option)
    *_, recovered = islice(simulate_oracle_replies(after_error), 3)
    assert after_error.scores.accuracy < 0.95
    assert (recovered.misplaced.sum(), recovered.labels[query.sample]) == (1, recovered.labels[incorrect_option])


def test_incorrect_merge_of_confirmed_clusters_is_corrected():
    initial = fssc.cluster(DATA, method="fssc")
    first_queries = [initial.next_question(clusters=[cluster]) for cluster in (0, 1)]
    cluster_samples = [query.sample for query in first_queries if query.current_cluster_option is None]
    queries = [initial.next_question(cluster_samples, clusters=[cluster]) for cluster in (0, 1)]
    confirmed = [(query.sample, query.current_cluster_option) for query in queries]
    after_error = fssc.cluster(
        DATA, method="fssc", same=[*confirmed, (queries[0].current_cluster_option, queries[1].current_cluster_option)]
    )
    *_, recovered = islice(simulate_oracle_replies(after_error), 5)
    assert (after_error.misplaced.sum(), recovered.misplaced.sum()) == (25, 2)


@pytest.mark.parametrize("error_rate", [0, 0.5])
def test_replies_stay_consistent_and_queries_terminate(error_rate):
    result = fssc.cluster(DATA.take(range(0, 150, 8)), method="fssc", n_clusters=3)
    queries = []
    for next_result in islice(simulate_oracle_replies(result, error_rate), 200):
        query = result.next_question()
        queries.append(query)
        assert 0 < len(set(query.options) - {query.sample}) == len(query.options) <= 6
        for choice in query.options:
            labels = result.answered(query, choice).labels
            assert labels[query.sample] == labels[choice]
        result = next_result
    assert len(set(queries)) == len(queries)
    assert result.next_question() is None


@pytest.mark.parametrize("seed", range(3))
def test_queries_terminate_and_improve_accuracy_with_links(seed):
    data = fssc.make_subspaces(4, n_per_subspace=12, noise=0.5, seed=seed)
    first, second, third, fourth = (np.flatnonzero(data.labels == label) for label in range(4))
    links = {"must_link": [first[:2], third[:2]], "cannot_link": [(first[2], second[0]), (second[1], fourth[0])]}
    initial = fssc.cluster(data, method="fssc", n_clusters=2, **links)
    results = list(islice(simulate_oracle_replies(initial), 2 * data.n_samples))
    assert results[-1].next_question() is None
    assert results[-1].scores.accuracy > 0.85 > initial.scores.accuracy
    np.testing.assert_array_equal(fssc.cluster(data, results[-1].settings).labels, results[-1].labels)


def test_queries_can_be_skipped_or_restricted_to_clusters():
    result = fssc.cluster(DATA, method="fssc")
    first_query = result.next_question()
    assert result.next_question(skip=[first_query.sample]).sample != first_query.sample
    assert [result.labels[result.next_question(clusters=[cluster]).sample] for cluster in range(6)] == list(range(6))
    with pytest.raises(fssc.FsscError, match="must be one of"):
        result.answered(first_query, first_query.sample)


def test_duplicates_are_not_queried():
    initial = fssc.cluster(DATA.take([*range(150), *range(0, 150, 2)]), n_clusters=4, join_copies=True)
    *_, result = islice(simulate_oracle_replies(initial), 8)
    constrained_indices = np.unique(result.settings.same + result.settings.different)
    np.testing.assert_array_equal(result.copy_of[constrained_indices], constrained_indices)


def test_learning_curve_converges_and_gain_becomes_minor():
    initial = fssc.cluster(DATA, method="fssc", n_clusters=3)
    assert compute_learning_curve(initial) == {0: initial.scores.accuracy, 10: 1, 20: 1, 40: 1}
    *_, final = islice(simulate_oracle_replies(initial), 20)
    assert not initial.next_question().is_minor
    assert final.next_question().is_minor
