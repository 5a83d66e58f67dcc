"""`same` and `different` constraints, and cluster names, as a stage of the pipeline."""

import pickle
from unittest.mock import Mock

import numpy as np
import pytest

import fssc
from fssc.clustering import run_pipeline
from fssc.pipeline.stages import PipelineStages
from fssc.solvers import METHODS

DATA = fssc.make_subspaces(4, n_per_subspace=25)


def select_pair(first, second):
    return int(np.flatnonzero(first)[0]), int(np.flatnonzero(second)[-1])


def make_random_pairs(n_samples, seed):
    """Return mutually consistent pairs that are independent of the data."""
    rng = np.random.default_rng(seed)
    random_labels = rng.integers(3, size=n_samples)
    pairs = rng.integers(n_samples, size=(30, 2))
    is_same = random_labels[pairs[:, 0]] == random_labels[pairs[:, 1]]
    return {"same": pairs[is_same], "different": pairs[~is_same]}


def assert_constraints_hold(result):
    labels = result.labels
    assert all(labels[first] == labels[second] for first, second in result.settings.same)
    assert all(labels[first] != labels[second] for first, second in result.settings.different)
    assert np.bincount(labels).all()


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in METHODS),
        *({"cut": cut} for cut in ("leiden", "tree")),
        {"method": "auto"},
        {"features": "centred"},
        {"k": 1},
        {"n_clusters": 1},
        {"n_clusters": 100},
        {"strays": 2},
        {"search": "approximate"},
    ],
    ids=str,
)
def test_constraints_hold_before_and_after_a_reply(options):
    result = fssc.cluster(DATA, fssc.Settings("fssc"), **options, **make_random_pairs(100, 0))
    assert_constraints_hold(result)
    assert_constraints_hold(result.answered(result.next_question(), None))


def test_constraints_hold_on_trajectories():
    tracks = fssc.load_sample("two-motions")
    assert_constraints_hold(fssc.cluster(tracks, method="fssc", **make_random_pairs(tracks.n_samples, 1)))


@pytest.mark.parametrize("size", [25, 400])
def test_different_pair_splits_two_merged_classes(size):
    data = fssc.make_subspaces(2, n_per_subspace=size)
    assert fssc.cluster(data, method="fssc", n_clusters=1).scores.accuracy == 0.5
    assert (
        fssc.cluster(
            data, method="fssc", n_clusters=1, different=[select_pair(data.labels == 0, data.labels == 1)]
        ).scores.accuracy
        == 1
    )


def test_same_pair_merges_only_its_two_clusters():
    before = fssc.cluster(DATA, method="fssc").labels
    after = fssc.cluster(DATA, method="fssc", same=[select_pair(before == 1, before == 3)]).labels
    assert fssc.score(np.where(before == 3, 1, before), after).ari == 1


def test_satisfied_pairs_do_not_change_labels():
    before = fssc.cluster(DATA, method="fssc").labels
    same, different = [select_pair(before == 0, before == 0)], [select_pair(before == 0, before == 1)]
    np.testing.assert_array_equal(fssc.cluster(DATA, method="fssc", same=same, different=different).labels, before)


def test_duplicates_move_together_unless_constrained():
    data = DATA.take([*range(100), 0, 0, 0])
    other = int(np.flatnonzero(data.labels != data.labels[0])[0])
    same_class_index = int(np.flatnonzero(data.labels == data.labels[0])[1])
    labels = fssc.cluster(data, join_copies=True, same=[(101, other)], different=[(101, same_class_index)]).labels
    assert set(labels[[0, 100, 101, 102]]) == {labels[other]}
    separated = fssc.cluster(data, join_copies=True, different=[(100, 101)])
    assert_constraints_hold(separated)
    assert_constraints_hold(separated.answered(separated.next_question(), None))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"same": [(1, 2), (7, 8), (3, 2)], "different": [(1, 3)]}, r"\(1, 3\), but same has \(1, 2\), \(3, 2\), by"),
        ({"different": [(4, 4)]}, "differ from itself"),
        ({"same": [(0, 100)]}, "sample 100, but the samples run from 0 to 99"),
        ({"names": {"oak": 100}}, "sample 100"),
        *(
            ({"same": invalid_value}, "pairs of samples")
            for invalid_value in ([(0, -1)], [(0, 1.5)], (0, 1), "01", [(0, 1, 2)])
        ),
        *(({"names": invalid_value}, "each name") for invalid_value in ({3: "oak"}, {"": 1}, {"oak": []}, "oak")),
    ],
)
def test_invalid_constraints_raise_descriptive_error(options, message):
    with pytest.raises(fssc.FsscError, match=message):
        fssc.cluster(DATA, **options)


def test_constraints_do_not_recompute_earlier_stages(monkeypatch):
    stages = PipelineStages(DATA)
    unconstrained = run_pipeline(DATA, stages, fssc.Settings("auto"))
    monkeypatch.setattr("fssc.pipeline.algorithm.PARTITIONERS", {})
    monkeypatch.setattr("fssc.pipeline.features.extract_features", Mock(side_effect=AssertionError))
    result = run_pipeline(DATA, stages, fssc.Settings("auto", names={"oak": 0}, **make_random_pairs(100, 2)))
    assert result.settings.drop_annotations() == unconstrained.settings


def test_name_is_assigned_to_cluster_of_its_sample():
    for count in (2, 4, 6):
        result = fssc.cluster(DATA, method="fssc", n_clusters=count, names={"oak": 60})
        assert [name for name in result.names if name] == [result.names[result.labels[60]]] == ["oak"]


def test_constrained_cluster_is_not_reported_as_unstable():
    before = fssc.cluster(DATA, method="fssc", n_clusters=3)
    (undersegmented_cluster,) = before.stability.undersegmented_clusters
    members = np.flatnonzero(before.labels == undersegmented_cluster)
    pair = select_pair(*(DATA.labels == label for label in np.unique(DATA.labels[members])))
    after = pickle.loads(pickle.dumps(fssc.cluster(DATA, method="fssc", n_clusters=3, same=[pair])))
    assert after.stability.undersegmented_clusters == ()
    assert before.confidence[list(pair)].max() < 1 == after.confidence[list(pair)].min()
    assert len(after.advice) < len(before.advice)
