from dataclasses import replace

import numpy as np
import pytest

import fssc
from tests.helpers.references import make_noisy_subspaces

GRID = {"tau": [1, 10, 100], "k": [4, 8]}


@pytest.mark.parametrize(
    ("name", "method"), [("lit-faces", "fssc"), ("three-motions", "auto"), ("subspaces", "l2graph")]
)
def test_selection_is_unchanged_when_labels_are_removed_or_shuffled(name, method):
    data = fssc.load_sample(name)
    variants = (
        data,
        replace(data, labels=None, class_names=()),
        replace(data, labels=np.random.default_rng(0).permutation(data.labels)),
    )
    labeled_result, *other_results = (
        fssc.cluster(variant, method=method, n_clusters="auto", tau="auto", k="auto") for variant in variants
    )
    assert labeled_result.scores.accuracy > 0.97
    for result in other_results:
        assert result.settings == labeled_result.settings
        np.testing.assert_array_equal(result.labels, labeled_result.labels)


@pytest.mark.parametrize(("count", "dimension", "size"), [(2, 1, 40), (3, 2, 200), (5, 4, 30), (12, 3, 15)])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_estimated_count_is_exact_for_well_separated_subspaces(count, dimension, size, noise):
    rows = fssc.make_subspaces(count, dimension, n_features=50, n_per_subspace=size, noise=noise).data
    assert fssc.cluster(fssc.Dataset(rows), method="fssc").settings.n_clusters == count


def test_auto_tau_improves_accuracy_and_preserves_explicit_k():
    data = make_noisy_subspaces(n_features=150, angle=30)
    assert fssc.cluster(data, tau=100, k=8).scores.accuracy < 0.7
    tuned = fssc.cluster(data, tau="auto", k=7)
    assert (tuned.scores.accuracy > 0.95, tuned.settings.k) == (True, 7)
    assert f"τ = {tuned.settings.tau:g}" in tuned.reasons[0]


def test_sweep_scores_equal_those_of_separate_fits():
    data = make_noisy_subspaces(noise=0.6)
    sweep = fssc.sweep(data, grid=GRID)
    assert [(row["tau"], row["k"]) for row in sweep.rows] == [(tau, k) for tau in GRID["tau"] for k in GRID["k"]]
    assert [row["nmi"] for row in sweep.rows] == [
        fssc.cluster(data, tau=row["tau"], k=row["k"]).scores.nmi for row in sweep.rows
    ]
    assert fssc.sweep(data, grid=GRID, n_jobs=1) == sweep
    assert fssc.sweep(data).suggested == fssc.cluster(data, tau="auto", k="auto").settings


@pytest.mark.parametrize("grid", [{"tau": 5}, {"tau": "12"}, [1, 10]])
def test_sweep_rejects_a_grid_that_is_not_a_dict_of_lists(grid):
    with pytest.raises(fssc.FsscError, match="list of values per parameter"):
        fssc.sweep(fssc.make_subspaces(2), grid=grid)


def test_sweep_rejects_a_bare_array():
    with pytest.raises(fssc.FsscError, match="from_array"):
        fssc.sweep(np.eye(4))
