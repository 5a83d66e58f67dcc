"""The pipeline on degenerate data, extreme settings and invalid input."""

import itertools

import numpy as np
import pytest

import fssc
from fssc.clustering import run_pipeline
from fssc.pipeline.stages import PipelineStages
from fssc.solvers import METHODS
from fssc.utils.cache import Cache
from tests.helpers.references import is_same_partition, make_noisy_subspaces, make_random_unit_rows

ORTHOGONAL_SUBSPACES = fssc.make_subspaces(4, 3, n_per_subspace=25, noise=0)
DEGENERATE_DATA = {
    "one sample": np.ones((1, 3)),
    "two samples": np.eye(2),
    "identical": np.ones((12, 4)),
    "orthogonal": np.eye(12),
    "one feature": np.arange(-5.0, 7)[:, None],
    "mostly zero": np.r_[np.zeros((10, 3)), np.ones((1, 3))],
    "huge": make_random_unit_rows(20, 4) * 1e200,
    "tiny": make_random_unit_rows(20, 4) * 1e-200,
    "many identical": np.repeat(np.eye(2), 250, axis=0),
}


@pytest.mark.parametrize("n_clusters", [1, 2, 4, 6])
def test_clusters_respect_connected_components(n_clusters):
    labels = fssc.cluster(ORTHOGONAL_SUBSPACES, method="fssc", n_clusters=n_clusters).labels
    assert len(set(labels)) == n_clusters
    assert len(set(zip(labels, ORTHOGONAL_SUBSPACES.labels, strict=True))) == max(n_clusters, 4)


@pytest.mark.parametrize("k", [1, 2])
def test_fragmented_graph_is_merged_and_advice_suggests_larger_k(k):
    result = fssc.cluster(make_noisy_subspaces(noise=0.05), k=k)
    assert result.scores.accuracy == 1
    assert "Raise k" in result.advice[0]


@pytest.mark.parametrize("method", ["fssc", "l2graph", "lrsc", "rsim"])
def test_zero_and_duplicate_rows_form_no_cluster(method):
    rows = np.r_[ORTHOGONAL_SUBSPACES.data, np.zeros((3, 30)), ORTHOGONAL_SUBSPACES.data[:5]]
    result = fssc.cluster(fssc.Dataset(rows), n_clusters=4, method=method)
    assert is_same_partition(result.labels[:100], ORTHOGONAL_SUBSPACES.labels)
    np.testing.assert_array_equal(result.labels[103:], result.labels[:5])
    assert result.confidence[100:103].max() == 0


def test_redundant_features_do_not_change_partition():
    data = make_noisy_subspaces()
    padded = np.c_[data.data, data.data, np.zeros((120, 200))]
    assert is_same_partition(fssc.FSSC(4).fit_predict(padded), fssc.FSSC(4).fit_predict(data.data))


def test_k_above_sample_count_keeps_all_edges():
    rows = make_random_unit_rows(25, 5)
    at_limit, above_limit = (fssc.FSSC(2, k=k).fit(rows).affinity_matrix_ for k in (25, 10**9))
    assert above_limit.nnz == 25 * 25
    assert (at_limit != above_limit).nnz == 0


def test_clusters_are_singletons_when_n_clusters_equals_n_samples():
    assert sorted(fssc.FSSC(9).fit_predict(make_random_unit_rows(9, 4))) == list(range(9))


@pytest.mark.filterwarnings("ignore::fssc.ConvergenceWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", DEGENERATE_DATA)
def test_every_method_labels_degenerate_data(name):
    """The methods share their stages, as on the dashboard, so the cluster count and stability are computed once."""
    full_dataset = fssc.Dataset(DEGENERATE_DATA[name])
    # EnSC spreads each weight over all duplicates of a sample, at a cost that is cubic in their number.
    subset = full_dataset.take(range(0, full_dataset.n_samples, 6 if name == "many identical" else 1))
    cache = Cache()
    for method, n_clusters in itertools.product([*METHODS, "auto"], (min(2, full_dataset.n_samples), "auto")):
        data = subset if method == "ensc" else full_dataset
        result = run_pipeline(data, PipelineStages(data, cache), fssc.Settings(method, n_clusters))
        assert result.labels.shape == (data.n_samples,), method
        assert set(result.labels) <= set(range(result.settings.n_clusters)), method
        assert np.all((result.confidence >= 0) & (result.confidence <= 1)), method


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_clusters": 101}, "100 or fewer"),
        ({"n_clusters": 0}, "1 or more"),
        ({"tau": 0}, "above 0"),
        ({"tau": -1}, "above 0"),
        ({"tau": float("nan")}, "above 0"),
        ({"k": 2.5}, "an integer"),
        ({"k": True}, "an integer"),
        ({"graph": "dense"}, "'balanced' or 'paper'"),
        ({"method": "pca"}, "fssc, l2graph"),
        ({"features": "gradients"}, "not for vectors"),
        ({"method": "lrsc", "tau": 1e-4}, "Raise τ"),
        ({"lambda_": 1}, "no setting named"),
    ],
)
def test_invalid_setting_raises_error_with_hint(options, message):
    with pytest.raises(fssc.FsscError, match=message):
        fssc.cluster(ORTHOGONAL_SUBSPACES, **options)


def test_invalid_data_raises_error_with_cause():
    rows = make_random_unit_rows(9, 3)
    rows[4, 1] = np.nan
    with pytest.raises(fssc.FsscError, match="sample 5, feature 2"):
        fssc.Dataset(rows)
    with pytest.raises(ValueError, match="NaN"):
        fssc.FSSC(2).fit(rows)
    with pytest.raises(fssc.FsscError, match="Every sample is zero"):
        fssc.FSSC(2).fit(np.zeros((9, 3)))


def test_advice_gives_direction_of_change():
    def get_advice_text(**options):
        result = fssc.cluster(make_noisy_subspaces(n_features=150, noise=0.5), method="fssc", **options)
        return " ".join(result.advice)

    assert get_advice_text(tau=1) == ""
    assert "Lower τ" in get_advice_text(tau=1000)
    assert "Raise τ" in get_advice_text(tau=0.01)
    assert "Lower k" in get_advice_text(tau=1, k=60)
