"""scikit-learn clusterers as the methods of `fssc.compare`."""

import pytest
from matplotlib.figure import Figure
from sklearn.cluster import DBSCAN, AgglomerativeClustering, KMeans
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

import fssc
from fssc.evaluation import harness
from fssc.solvers import METHODS

DATA = fssc.make_subspaces(3, n_per_subspace=12, noise=0.3)


def test_estimator_scores_the_same_as_when_it_is_added_by_name(add_method):
    estimators = [AgglomerativeClustering(linkage="single"), AgglomerativeClustering(), KMeans]
    for index, estimator in enumerate(estimators):
        add_method(f"added_{index}", estimator)
    rows = fssc.compare(DATA, [*estimators, "added_0", "added_1", "added_2"], trials=2).rows
    assert [row["title"] for row in rows[:3]] == ["AgglomerativeClustering 1", "AgglomerativeClustering 2", "KMeans"]
    assert [row["nmi"] for row in rows[:3]] == [row["nmi"] for row in rows[3:]]
    assert rows[0]["nmi"] != rows[1]["nmi"]


def test_estimators_are_plotted_and_tested_without_staying_registered():
    registered_names = list(METHODS)
    methods = {"KMeans": KMeans(), "Reduced": make_pipeline(PCA(3), KMeans()), "Density": DBSCAN(), "Ours": "kmeans"}
    comparison = fssc.compare(DATA, methods, trials=2)
    assert [trial["failure"] for trial in comparison.trials] == [None] * 8
    assert comparison.notes[0].startswith("KMeans: as given")
    assert {test["reference"] for test in comparison.test_significance("kmeans")} == {"Ours"}
    assert len(comparison.plot("matrices", Figure().subplots()).child_axes) == 4
    assert list(METHODS) == registered_names


def test_cached_runs_depend_on_the_parameters_of_the_estimator(monkeypatch):
    fssc.compare(DATA, KMeans(n_init=2), trials=1)
    monkeypatch.setattr(harness, "_evaluate_capturing_errors", lambda *_: {"error": "not cached"})
    assert fssc.compare(DATA, KMeans(n_init=2), trials=1).rows[0]["accuracy"] > 0
    with pytest.raises(fssc.FsscError, match="not cached"):
        fssc.compare(DATA, KMeans(n_init=3), trials=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": [PCA()]}, "fit_predict"),
        ({"methods": [DBSCAN()], "grids": {"DBSCAN": {"eps": [1, 2]}}}, "add_method"),
        ({"methods": [DBSCAN(), "unknown"]}, "no method named"),
    ],
)
def test_invalid_use_raises_and_leaves_no_method_registered(arguments, message):
    registered_names = list(METHODS)
    with pytest.raises(fssc.FsscError, match=message):
        fssc.compare(DATA, **arguments)
    assert list(METHODS) == registered_names
