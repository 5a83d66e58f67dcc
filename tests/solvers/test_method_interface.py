"""The arguments that a custom method can declare, and the types that it can return."""

import json
import pickle
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.cluster import DBSCAN, AgglomerativeClustering, KMeans
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fssc
from fssc import cli
from fssc.clustering import rerun_with_values
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.url import apply_query_parameters, build_query_parameters
from fssc.partitioning.spectral.anchors import partition_anchor_graph

LABELS = np.repeat(np.arange(3), 20)
RNG = np.random.default_rng(0)
VIEWS = [3 * RNG.normal(size=(3, width))[LABELS] + RNG.normal(size=(60, width)) for width in (12, 20)]
DATA = fssc.Dataset.from_array(VIEWS[0], LABELS)
MULTI_VIEW_DATA = fssc.Dataset.from_array(VIEWS, LABELS)


def compute_kernel(X, Y):
    return np.exp(5 * (X @ Y.T - 1))


FUNCTION_BY_OUTPUT_KIND = {
    "coefficients": lambda X: X @ X.T,
    "affinity": lambda X: fssc.Affinity(compute_kernel(X, X)),
    "sparse_affinity": lambda X: fssc.Affinity(sparse.coo_matrix(np.where(X @ X.T > 0.7, X @ X.T, 0))),
    "anchor_graph": lambda X: fssc.AnchorGraph(compute_kernel(X[::5], X)),
    "sparse_anchor_graph": lambda X: fssc.AnchorGraph(sparse.csc_matrix(X[::5] @ X.T > 0.7)),
    "embedding": lambda X: fssc.Embedding(X @ X[::10].T),
    "labels": lambda X: np.array(list("cab"))[(X @ X[[0, 25, 50]].T).argmax(axis=1)].tolist(),
}


@pytest.mark.parametrize("kind", FUNCTION_BY_OUTPUT_KIND)
def test_result_offers_what_the_output_kind_has(kind, tmp_path):
    fssc.add_method("mine", FUNCTION_BY_OUTPUT_KIND[kind])
    result = fssc.cluster(DATA, method="mine")
    has_graph = kind in ("coefficients", "affinity", "sparse_affinity")
    assert result.scores.accuracy == 1
    assert (result.settings.k is not None) == (kind == "coefficients")
    assert (result.affinity is not None) == (result.graph_scores is not None) == has_graph
    assert len(result.embedding) == len(result.confidence) == 60
    assert result.iteration_log == {}
    assert fssc.cluster(DATA, method="mine").settings == result.settings
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).confidence, result.confidence)
    if kind != "coefficients":
        with pytest.raises(fssc.FsscError, match="has no coefficients"):
            result.coefficients()
    if not has_graph:
        with pytest.raises(fssc.FsscError, match="needs a method that builds a graph"):
            fssc.save(result, tmp_path / "graph.npz")


@pytest.mark.parametrize("kind", FUNCTION_BY_OUTPUT_KIND)
def test_constraints_duplicates_and_outliers_apply_to_every_output_kind(kind):
    fssc.add_method("mine", FUNCTION_BY_OUTPUT_KIND[kind])
    with_duplicates = DATA.take([*range(60), 0, 59])
    assert fssc.cluster(with_duplicates, method="mine", join_copies=True).scores.accuracy == 1
    result = fssc.cluster(DATA, method="mine", must_link=[(0, 59)], cannot_link=[(1, 2)])
    assert result.labels[0] == result.labels[59]
    assert result.labels[1] != result.labels[2]
    assert result.next_question() is not None
    sizes = np.bincount(fssc.cluster(DATA, method="mine", n_clusters=4, strays=1).labels)
    assert sorted(sizes) == [1, 19, 20, 20]


def test_affinity_is_used_as_it_is():
    weights = np.random.default_rng(1).random((60, 60))
    fssc.add_method("mine", lambda X, symmetric: fssc.Affinity(weights + symmetric * weights.T), symmetric=[1, 0])
    result = fssc.cluster(DATA, method="mine", k=2)
    np.testing.assert_array_equal(result.affinity, weights + weights.T)
    np.testing.assert_allclose(rerun_with_values(result, {"symmetric": 0}).affinity, (weights + weights.T) / 2)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_anchor_graph_embedding_matches_the_full_graph(convert):
    weights = np.random.default_rng(2).random((9, 40)) ** 4
    full_graph = weights.T @ np.diag(1 / weights.sum(axis=1)) @ weights
    degrees = full_graph.sum(axis=1)
    eigenvalues, eigenvectors = np.linalg.eigh(full_graph / np.sqrt(np.outer(degrees, degrees)))
    expected = eigenvectors[:, -3:] / np.linalg.norm(eigenvectors[:, -3:], axis=1, keepdims=True)
    embedding = partition_anchor_graph(convert(weights), 3, seed=0).embedding
    np.testing.assert_allclose(embedding.eigenvalues[:3], 1 - eigenvalues[::-1][:3], atol=1e-4)
    np.testing.assert_allclose(embedding.vectors @ embedding.vectors.T, expected @ expected.T, atol=1e-3)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda X: fssc.Affinity(-X @ X.T), "negative weights"),
        (lambda X: fssc.Affinity(X), r"shape \(60, 12\).*Affinity of shape \(60, 60\)"),
        (lambda X: fssc.AnchorGraph(X), r"\(n_anchors, 60\)"),
        (lambda X: fssc.AnchorGraph(X.T[:2]), "2 anchors with edges, but n_clusters is 3"),
        (lambda X: fssc.Embedding(X.T), r"\(60, n_dimensions\)"),
        (lambda X: fssc.Embedding(X * np.nan), "NaN"),
        (lambda X: X[:, 0], "non-integers"),
        (lambda X: (X @ X.T, [1.0]), "a tuple of 2 values"),
        (lambda X, log_iteration: log_iteration(loss=X), "takes real numbers, but loss"),
    ],
)
def test_invalid_output_is_rejected(function, message):
    fssc.add_method("mine", function)
    with pytest.raises(fssc.FsscError, match=message):
        fssc.cluster(DATA, method="mine")


def test_output_kind_must_not_depend_on_parameters():
    fssc.add_method("mine", lambda X, kind: FUNCTION_BY_OUTPUT_KIND[kind](X), kind=["affinity", "labels"])
    with pytest.raises(fssc.FsscError, match="returned labels here and affinity before"):
        fssc.sweep(DATA, method="mine", n_jobs=1)


def test_declared_arguments_are_injected_unless_they_have_a_range():
    calls = []

    def record_call(n_clusters, views, random_state, lam):
        calls.append((len(views), n_clusters, random_state, lam))
        return LABELS

    fssc.add_method("mine", record_call, lam=(0, 1, 2))
    result = fssc.cluster(MULTI_VIEW_DATA, method="mine", seed=7)
    rerun_with_values(result, {"n_clusters": 5})
    fssc.add_method("mine", partial(record_call, random_state=9), lam=(0, 1, 2), n_clusters=(2, 4, 8))
    fssc.cluster(DATA, method="mine", n_clusters=6)
    assert calls == [(2, 3, 7, 1), (2, 5, 7, 1), (1, 4, 9, 1)]


@pytest.mark.parametrize("features", DATA.traits.features)
@pytest.mark.parametrize("dims", [0, 5])
def test_views_get_the_features_of_separate_datasets(features, dims):
    received_views = []
    fssc.add_method("mine", lambda views: received_views.extend(views) or LABELS)
    fssc.cluster(MULTI_VIEW_DATA, method="mine", features=features, dims=dims)
    for actual, view in zip(received_views, VIEWS, strict=True):
        expected = fssc.cluster(fssc.Dataset.from_array(view, LABELS), features=features, dims=dims).features
        np.testing.assert_allclose(actual, expected, atol=1e-9)


def test_absent_views_are_imputed_unless_the_function_takes_the_mask():
    view_mask = np.ones((60, 2), dtype=bool)
    view_mask[::7, 1] = False
    data, received = fssc.Dataset.from_array(VIEWS, LABELS, view_mask=view_mask), []
    fssc.add_method("imputed", lambda views: received.append(views[1]) or LABELS)
    fssc.add_method("masked", lambda views, view_mask: received.extend([views[1], view_mask]) or LABELS)
    for method in ("imputed", "masked"):
        fssc.cluster(data, method=method)
    imputed_view, masked_view, received_mask = received
    np.testing.assert_allclose(np.linalg.norm(imputed_view, axis=1), 1)
    np.testing.assert_array_equal(masked_view, imputed_view * view_mask[:, [1]])
    np.testing.assert_array_equal(received_mask, view_mask)


def test_iteration_log_survives_the_cache_and_is_plotted():
    def run_iterations(X, log_iteration):
        for step in range(4):
            log_iteration(objective=np.float32(10) ** -step, **({"gap": 0.5} if step == 2 else {}))
        return X @ X.T

    fssc.add_method("mine", run_iterations)
    result = rerun_with_values(fssc.cluster(DATA, method="mine"), {"k": 5})
    np.testing.assert_array_equal(result.iteration_log["gap"], [np.nan, np.nan, 0.5, np.nan])
    panels = result.plot("convergence", Figure().subplots()).child_axes
    assert [(panel.get_ylabel(), panel.get_yscale()) for panel in panels] == [("objective", "log"), ("gap", "linear")]
    np.testing.assert_allclose(panels[0].lines[0].get_xydata(), [[1, 1], [2, 0.1], [3, 0.01], [4, 0.001]], rtol=1e-6)
    assert panels[1].lines[0].get_xydata().tolist() == [[3, 0.5]]
    with pytest.raises(fssc.FsscError, match="logs no iterations"):
        fssc.cluster(DATA).plot("convergence")


@pytest.mark.parametrize(("method", "name"), [("lrr", "primal_residual"), ("ssc", "max_residual")])
def test_built_in_solvers_log_their_residuals(method, name):
    residuals = fssc.cluster(DATA, method=method).iteration_log[name]
    assert residuals[-1] < 1e-3 < residuals[0]


CHOICES = {"kernel": ["rbf", "L1", "v1.0", "inf", "1e-3"], "flag": [True, False], "weight": [0.5, 0], "k": [3, "x"]}


@pytest.mark.parametrize(("name", "value"), [(name, value) for name in CHOICES for value in CHOICES[name]])
def test_choice_reaches_the_function_through_every_interface(name, value, tmp_path, capsys):
    received = []
    fssc.add_method("mine", lambda X, **arguments: received.append(arguments[name]) or X @ X.T, **{name: CHOICES[name]})
    result = fssc.cluster(DATA, fssc.Settings("mine", params={name: value}))
    fssc.save(result, tmp_path / "settings.json")
    fssc.cluster(DATA, fssc.load_settings(tmp_path / "settings.json"))

    np.save(tmp_path / "data.npy", DATA.data)
    flags = ["--method", "mine", "--clusters", "3", "--param", f"{name}={value}", "--json"]
    assert cli.main(["cluster", str(tmp_path / "data.npy"), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["params"] == {name: value}

    session, restored_session = Session(), Session()
    session.select_dataset("subspaces")
    session.settings.apply_settings(result.settings)
    apply_query_parameters(restored_session, build_query_parameters(session))
    restored_value = restored_session.settings.resolve_settings().params[name]
    assert {(type(actual), actual) for actual in (*received, restored_value)} == {(type(value), value)}


def test_sweep_tries_every_choice_and_omits_k_without_coefficients():
    fssc.add_method("mine", lambda X, kernel, flag: fssc.Embedding(X), kernel=["rbf", 0], flag=[False, True])
    sweep = fssc.sweep(DATA, method="mine", n_jobs=1)
    assert [tuple(row.values())[:3] for row in sweep.rows] == [
        ("rbf", False, 3),
        ("rbf", True, 3),
        (0, False, 3),
        (0, True, 3),
    ]
    assert [label.get_text() for label in sweep.plot(Figure().subplots()).get_xticklabels()] == ["rbf", "0"]
    ax = fssc.sweep(DATA, method="mine", params={"kernel": 0}, n_jobs=1).plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["False", "True"]
    with pytest.raises(fssc.FsscError, match=r"kernel is 'poly'\. It must be one of: rbf, 0, or auto"):
        fssc.cluster(DATA, method="mine", params={"kernel": "poly"})


@pytest.mark.parametrize("choices", [[], [None, 1], [1, True], ["l1", "L1"], ["auto", "exact"], [np.inf], [[1]]])
def test_invalid_choices_are_rejected(choices):
    with pytest.raises(fssc.FsscError, match="choices"):
        fssc.add_method("mine", lambda X, option: X, option=choices)


@pytest.mark.parametrize(
    ("clusterer", "parameters"),
    [
        (KMeans, {}),
        (GaussianMixture(covariance_type="diag"), {}),
        (AgglomerativeClustering(), {"linkage": ["ward", "average"]}),
        (make_pipeline(StandardScaler(), KMeans(n_init=5)), {}),
    ],
)
def test_clusterer_receives_the_cluster_count_and_the_seed(clusterer, parameters):
    fssc.add_method("mine", clusterer, **parameters)
    assert fssc.cluster(DATA, method="mine").scores.accuracy == 1
    first, second = (fssc.cluster(DATA, method="mine", n_clusters=9).labels for _ in range(2))
    assert (first.max(), first.tolist()) == (8, second.tolist())


def test_clusterer_without_a_cluster_count_reports_its_label_count():
    fssc.add_method("dbscan", DBSCAN(), eps=(0.01, 0.5, 2))
    result = fssc.cluster(DATA, method="dbscan", n_clusters=7)
    assert fssc.score(DBSCAN(0.5).fit_predict(result.features), result.labels).ari == 1
    assert result.settings.n_clusters == result.labels.max() + 1 < 7
    selected = fssc.cluster(fssc.Dataset.from_array(DATA.data), method="dbscan", params={"eps": "auto"})
    assert selected.reasons[0] == "dbscan finds the number of clusters."
    assert selected.labels.max() > 0
    with pytest.raises(fssc.FsscError, match="epsilon, which is not a parameter of DBSCAN"):
        fssc.add_method("dbscan", DBSCAN(), epsilon=(0.01, 0.5, 2))


@pytest.mark.parametrize("method", ["fssc", "mine"])
def test_unknown_name_is_an_error_in_params_and_ignored_as_a_keyword(method):
    fssc.add_method("mine", FUNCTION_BY_OUTPUT_KIND["coefficients"])
    assert fssc.cluster(DATA, fssc.Settings(method, alpha=2), seed=1).settings.parameters.keys() <= {"tau", "k"}
    for run in (fssc.cluster, fssc.sweep, partial(fssc.cluster, seed=1, damage="noise")):
        with pytest.raises(fssc.FsscError, match=f"'alpha', which is not a parameter of {method}"):
            run(DATA, fssc.Settings(method, params={"alpha": 2}))
