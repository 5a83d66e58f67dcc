"""`fssc.compare` and the output formats of its result."""

import csv

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import fssc
from fssc.evaluation.comparison import compare
from fssc.evaluation.trials import sample_class_subset
from fssc.utils.progress import use_progress_listener

FACES = fssc.load_sample("orl").take(range(60))


@pytest.fixture(scope="module")
def comparison():
    return compare(FACES, ["fssc", "kmeans"], [2, 4], "light", [0, 0.7], trials=3, seed=5)


def test_row_has_mean_and_std_of_independent_runs(comparison):
    conditions = [(row["n_classes"], row["amount"], row["method"]) for row in comparison.rows]
    assert conditions == [(n, amount, name) for n in (2, 4) for amount in (0, 0.7) for name in ("fssc", "kmeans")]
    subsets = [sample_class_subset(FACES, 4, trial, 5) for trial in range(3)]
    assert len({subset.class_names for subset, _ in subsets}) > 1
    results = [
        fssc.cluster(fssc.damage(subset, "light", 0.7, seed), method="fssc", seed=trial)
        for trial, (subset, seed) in enumerate(subsets)
    ]
    scores = [
        vars(result.scores) | vars(fssc.graph_scores(result.dataset.labels, result.coefficients()))
        for result in results
    ]
    fssc_row, baseline_row = comparison.rows[-2:]
    for name in ("accuracy", "nmi", "ari", "purity", "pairwise_f1", "subspace_error", "connectivity"):
        values = [trial_scores[name] for trial_scores in scores]
        assert (fssc_row[name], fssc_row[f"{name}_sd"]) == pytest.approx((np.mean(values), np.std(values, ddof=1)))
    assert fssc_row["accuracy"] > baseline_row["accuracy"] + 0.2
    assert baseline_row["connectivity"] is None
    assert fssc_row["seconds"] > 0


def test_methods_share_subsets_and_failure_affects_only_its_row(add_method):
    inputs_by_method = {"one": [], "two": []}
    progress_fractions = []
    for name, calls in inputs_by_method.items():
        add_method(name, lambda rows, calls=calls: calls.append(rows) or rows @ rows.T)
    add_method("broken", lambda rows: 1 / 0)
    with use_progress_listener(lambda task, fraction: progress_fractions.append(fraction)):
        comparison = compare(FACES, ["one", "broken", "two"], [3], "corrupt", [0.3], trials=2)
    np.testing.assert_array_equal(inputs_by_method["one"], inputs_by_method["two"])
    assert not np.array_equal(*inputs_by_method["one"])
    assert [row["accuracy"] is None for row in comparison.rows] == [False, True, False]
    assert "ZeroDivisionError" in comparison.notes[-1]
    assert sorted(progress_fractions) == progress_fractions
    assert set(progress_fractions) == {count / 6 for count in range(7)}


def test_settings_column_describes_parameter_selection():
    def compute_rows(*methods, **arguments):
        return compare(FACES, methods, [4], "light", [0.7], trials=2, **arguments).rows

    (default_row, fixed_row, rsim_row), (best_row,), (tuned_row,) = (
        compute_rows("fssc", fssc.Settings(tau=0.01, k=6, graph="paper", dims=9), "rsim"),
        compute_rows("fssc", basis="best"),
        compute_rows(fssc.Settings(k=6), basis="tuned"),
    )
    assert default_row["settings"] == "default parameters; τ = 10, k = 8 (balanced graph)"
    assert (fixed_row["title"], fixed_row["settings"]) == (
        "FSSC 2",
        "as given; τ = 0.01, k = 6 (paper graph, dims = 9)",
    )
    assert "without the true labels" in rsim_row["settings"]
    assert "with the true labels" in best_row["settings"]
    assert tuned_row["settings"].startswith("k as given, and else picked from its grid without")
    assert best_row["accuracy"] >= max(default_row["accuracy"], tuned_row["accuracy"]) > fixed_row["accuracy"]


def test_all_formats_contain_same_scores(comparison, tmp_path):
    for suffix in ("csv", "md", "tex"):
        comparison.save(tmp_path / f"table.{suffix}")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["accuracy"]) for row in rows] == [row["accuracy"] for row in comparison.rows]
    for suffix, separator in (("md", " ± "), ("tex", r"\,$\pm$\,")):
        text = (tmp_path / f"table.{suffix}").read_text("utf-8")
        last_row = comparison.rows[-1]
        assert f"{100 * last_row['accuracy']:.1f}{separator}{100 * last_row['accuracy_sd']:.1f}" in text
        assert "FSSC: default parameters" in text
    with pytest.raises(fssc.FsscError, match=r"\.tex"):
        comparison.save(tmp_path / "table.doc")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_classes": [7]}, "from 2 to 6"),
        ({"amounts": [0.2]}, "Give damage"),
        ({"damage": "missing"}, "light"),
        ({"methods": ["pca"]}, "no method named"),
        ({"metrics": ["f1"]}, "pairwise_f1"),
        ({"subsample": 2}, "at most 1"),
        ({"grids": {"tau": [1]}}, "one grid per method"),
        ({"grids": {"ssc": {"alpha": [1]}}}, "not compared"),
        ({"grids": {"fssc": {"lam": [1]}}}, "tau, k"),
        ({"grids": {"fssc": {"tau": [-1]}}}, "above 0"),
        ({"dataset": []}, "empty"),
        ({"dataset": FACES.data}, "from_array"),
        ({"trials": 0}, "1 or more"),
        ({"features": "preferences"}, "not for images"),
        ({"dataset": fssc.Dataset(FACES.data)}, "labels"),
    ],
)
def test_invalid_arguments_raise_with_hint(arguments, message):
    with pytest.raises(fssc.FsscError, match=message):
        compare(**{"dataset": FACES, "trials": 1} | arguments)


def test_comparison_can_be_plotted_and_saved(comparison, tmp_path):
    pyplot.switch_backend("agg")
    assert {"FSSC", "k-means"} <= {text.get_text() for text in comparison.plot().figure.findobj(Text)}
    pyplot.close("all")
    fssc.save(comparison, tmp_path / "table.md")
    assert "k-means" in (tmp_path / "table.md").read_text("utf-8")
