"""Applying an advice message must not lower the accuracy, unless the accuracy was near chance."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import fssc
from fssc.clustering import rerun_with_values
from fssc.samples.catalog import SAMPLE_DATASETS

ACCURACY_TOLERANCE = 0.015


def iter_applied_advice(result):
    """Yield each advice message with the result of applying it."""
    values = result.plan.adjustable_values
    for message in result.settings_advice or result.advice:  # Advice on the settings has priority.
        if match := re.search(r"(?:Raise|Lower) k to (\d+)", message):
            yield message, rerun_with_values(result, {"k": int(match[1])})
        for phrase, key, factor in (("Raise τ", "tau", 3), ("Lower τ", "tau", 1 / 3)):
            if phrase in message:
                yield message, rerun_with_values(result, {key: values[key] * factor})
        for phrase, step in (("try more clusters", 1), ("try fewer clusters", -1)):
            if phrase in message and " k to " not in message:
                yield message, rerun_with_values(result, {"n_clusters": values["n_clusters"] + step})


@pytest.mark.parametrize("name", [*SAMPLE_DATASETS, "orl: ten people"])
def test_applying_advice_does_not_lower_accuracy(name):
    sample_name, _, subset_name = name.partition(":")
    dataset = fssc.load_sample(sample_name)
    initial_result = fssc.cluster(
        dataset.take(range(100)) if subset_name else dataset, SAMPLE_DATASETS[sample_name].settings
    )
    n_classes = dataset.n_classes if not subset_name else 10
    overrides = [{}, {"tau": 0.01}, {"tau": 0.3}, {"tau": 1}, {"k": 1}, {"k": 3}, {"k": 40}]
    overrides += [{"n_clusters": max(n_classes // 2, 2)}, {"n_clusters": 2 * n_classes}]
    results = [rerun_with_values(initial_result, override) for override in overrides]
    outcomes = [(message, before, after) for before in results for message, after in iter_applied_advice(before)]
    assert outcomes
    assert [
        (message, before.plan.adjustable_values, before.scores.accuracy, after.scores.accuracy)
        for message, before, after in outcomes
        if after.scores.accuracy < before.scores.accuracy - ACCURACY_TOLERANCE
        and before.scores.accuracy > 1.5 / n_classes
    ] == []
    assert not any("asked for" in message for message, _, _ in outcomes)


def test_settings_advice_is_empty_at_best_parameters_and_raises_a_small_k():
    result = fssc.cluster(fssc.load_sample("orl"), tau=1, k=6)
    assert result.settings_advice == []
    assert "Raise k to 6" in rerun_with_values(result, {"k": 3, "tau": 3}).settings_advice[0]


def test_advice_names_year_column_used_as_feature():
    rows = fssc.make_subspaces(2, 2, n_features=4).data
    table = fssc.Dataset.from_array(pd.DataFrame(rows, columns=list("abcd")).assign(year=[2019, 2020] * 50))
    assert "“year” looks like a year" in fssc.cluster(table, method="kmeans", n_clusters=2).advice[0]
    assert "looks like" not in str(fssc.cluster(replace(table, table=None), method="kmeans", n_clusters=2).advice)
