"""Learning curves of the active queries, answered by an oracle that knows the true labels."""

from collections.abc import Iterator

import numpy as np

from fssc.constraints.active_queries import Query
from fssc.datasets import UNLABELED
from fssc.errors import FsscError
from fssc.evaluation.trials import N_REPETITIONS
from fssc.result import Result

QUERY_CHECKPOINTS = (0, 10, 20, 40)
ORACLE_ERROR_RATE = 0.1
# The number of samples to use from each benchmark; None uses all.
ACTIVE_LEARNING_DATASETS = {
    **dict.fromkeys(("yale", "orl32", "umist", "coil20", "digits", "isolet", "lung", "tr45")),
    "usps": 2000,
}


def get_oracle_choice(query: Query, true_labels: np.ndarray) -> int | None:
    """Return the first option that has the class of the queried sample, or None."""
    return next((option for option in query.options if true_labels[option] == true_labels[query.sample]), None)


def simulate_oracle_replies(result: Result, error_rate: float = 0.0, seed: int = 0) -> Iterator[Result]:
    """Answer each query from the true labels, and yield the updated result.

    With probability `error_rate`, the reply is a random incorrect choice. Raise `FsscError` if the dataset has no true
    labels.
    """
    true_labels = result.dataset.labels
    if true_labels is None:
        raise FsscError("The dataset has no true labels to answer the queries with. Answer them on the dashboard.")
    rng = np.random.default_rng(seed)
    unlabeled_indices = np.flatnonzero(true_labels == UNLABELED).tolist()
    while query := result.next_question(skip=unlabeled_indices):
        choice = get_oracle_choice(query, true_labels)
        if rng.random() < error_rate:
            incorrect_choices = [option for option in (*query.options, None) if option != choice]
            choice = incorrect_choices[rng.integers(len(incorrect_choices))]
        result = result.answered(query, choice)
        yield result


def compute_learning_curve(initial_result: Result, error_rate: float = 0.0, seed: int = 0) -> dict[int, float]:
    """Return the accuracy, in [0, 1], after each number of replies in `QUERY_CHECKPOINTS`."""
    results = simulate_oracle_replies(initial_result, error_rate, seed)
    result = initial_result
    curve = {}
    for reply_count in range(QUERY_CHECKPOINTS[-1] + 1):
        if reply_count > 0:
            result = next(results, result)
        if reply_count in QUERY_CHECKPOINTS:
            assert result.scores
            curve[reply_count] = result.scores.accuracy
    return curve


def evaluate_active_learning(initial_result: Result) -> dict[str, float | list[float]]:
    """Return the error-free learning curve, and the final accuracy of each repetition with a noisy oracle."""
    # The seed depends on n_samples, so that the datasets do not all get their errors at the same queries.
    seeds = [initial_result.dataset.n_samples + repetition for repetition in range(N_REPETITIONS)]
    noisy_accuracies = [
        compute_learning_curve(initial_result, ORACLE_ERROR_RATE, seed)[QUERY_CHECKPOINTS[-1]] for seed in seeds
    ]
    curve = compute_learning_curve(initial_result)
    return {**{f"after_{count}": accuracy for count, accuracy in curve.items()}, "with_slips": noisy_accuracies}
