import numpy as np
import pytest

import fssc
from tests.helpers.scenes import make_street_dataset, simulate_street_tracks

MERGE_SETTINGS = {"features": "preferences", "cut": "merge"}


def compute_accuracy(tracks, true_labels, **options):
    return fssc.cluster(fssc.Dataset.from_array(tracks, true_labels), **MERGE_SETTINGS, **options).scores.accuracy


def test_merging_preserves_a_background_that_spectral_clustering_splits():
    scene = make_street_dataset(500, 25, 25)
    assert fssc.cluster(scene, features="preferences", cut="spectral", k=40).scores.accuracy < 0.9
    assert fssc.cluster(scene, **MERGE_SETTINGS, k=40).scores.accuracy > 0.97


@pytest.mark.parametrize(
    "scene",
    [
        {"seed": 1},
        {"sizes": (300, 50, 50, 50), "seed": 2},
        {"n_frames": 2, "track_length_range": None},
        {"n_frames": 8, "track_length_range": (2, 5)},
        {"sizes": (900, 300), "n_frames": 150, "track_length_range": (10, 30), "noise": 0.05},
        {"sizes": (40, 25)},
        {"camera_speed": 0},
        {"camera_speed": 0, "noise": 0},
        {"noise": 0},
    ],
    ids=str,
)
def test_merging_is_accurate_on_perspective_scenes(scene):
    assert compute_accuracy(*simulate_street_tracks(**scene)) > 0.95


@pytest.mark.parametrize("method", ["l2graph", "lrsc", "lrr", "ssc", "rsim", "spectral"])
def test_merging_is_accurate_with_other_methods(method):
    assert compute_accuracy(*simulate_street_tracks((150, 50)), method=method) > 0.95


@pytest.mark.parametrize("n_clusters", [1, 2, 7, 40, 120])
def test_partition_has_exactly_n_clusters(n_clusters):
    assert set(fssc.cluster(make_street_dataset(90, 30), **MERGE_SETTINGS, n_clusters=n_clusters).labels) == set(
        range(n_clusters)
    )


def test_invisible_tracks_do_not_form_a_cluster():
    tracks, true_labels = simulate_street_tracks()
    tracks[:5] = np.nan
    tracks[5:10, 1:] = np.nan
    labels = fssc.cluster(fssc.Dataset.from_array(tracks), **MERGE_SETTINGS, n_clusters=3).labels
    assert fssc.score(true_labels[10:], labels[10:]).accuracy > 0.97


@pytest.mark.parametrize("n_tracks", [2, 3, 9, 100])
@pytest.mark.parametrize("spread", [0, 100])
def test_static_tracks_are_split_into_n_clusters(n_tracks, spread):
    tracks = np.random.default_rng(0).uniform(0, spread, (n_tracks, 1, 2)).repeat(5, axis=1)
    assert set(fssc.cluster(fssc.Dataset.from_array(tracks), **MERGE_SETTINGS, n_clusters=2).labels) == {0, 1}


def test_smallest_body_is_merged_when_n_clusters_is_too_small():
    tracks, true_labels = simulate_street_tracks((300, 30, 150))
    labels = fssc.cluster(fssc.Dataset.from_array(tracks), **MERGE_SETTINGS, n_clusters=2).labels
    assert fssc.score(true_labels[true_labels != 1], labels[true_labels != 1]).accuracy > 0.97


def test_partition_is_independent_of_track_order():
    scene = make_street_dataset()
    order = np.random.default_rng(1).permutation(400)
    labels, shuffled_labels = (fssc.cluster(dataset, **MERGE_SETTINGS).labels for dataset in (scene, scene.take(order)))
    assert fssc.score(labels[order], shuffled_labels).accuracy == 1
