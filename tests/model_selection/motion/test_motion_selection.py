from dataclasses import asdict, replace

import numpy as np
import pytest

import fssc
from fssc.model_selection.motion import motion_count
from fssc.model_selection.motion.costs import compute_epipolar_costs
from tests.helpers.scenes import make_street_dataset, simulate_street_tracks


def test_auto_selects_preferences_for_incomplete_tracks_and_is_reproducible():
    scene = make_street_dataset(camera_speed=2)
    result = fssc.cluster(scene, method="auto")
    assert (result.settings.features, result.settings.cut) == ("preferences", "merge")
    assert fssc.cluster(scene, features="pixels").scores.accuracy < 0.9 < 0.97 < result.scores.accuracy
    assert "auto" not in asdict(result.settings).values() and "gaps" in " ".join(result.reasons)
    np.testing.assert_array_equal(fssc.cluster(scene, result.settings).labels, result.labels)


def test_auto_selects_coordinates_for_complete_tracks_in_a_tie():
    result = fssc.cluster(fssc.load_sample("two-motions"), method="auto")
    assert (result.settings.features, result.settings.cut, result.scores.accuracy) == ("pixels", "spectral", 1)


def test_auto_selects_preferences_for_complete_tracks_when_more_rigid():
    scene = make_street_dataset(300, 20, 20, track_length_range=None, camera_speed=2)
    result = fssc.cluster(scene, method="auto")
    assert result.settings.features == "preferences"
    assert result.scores.accuracy > fssc.cluster(scene, features="pixels", k=12).scores.accuracy


@pytest.mark.parametrize(
    "explicit_settings",
    [{"tau": 0.5}, {"k": 13}, {"features": "pixels"}, {"cut": "leiden"}, {"dims": 12}, {"n_clusters": 4}],
    ids=str,
)
def test_auto_preserves_explicit_settings(explicit_settings):
    assert (
        explicit_settings.items()
        <= asdict(fssc.cluster(make_street_dataset(100, 40), method="auto", **explicit_settings).settings).items()
    )


def test_named_method_resolves_auto_features_and_cut():
    settings = fssc.cluster(make_street_dataset(100, 40), method="l2graph", features="auto", cut="auto").settings
    assert (settings.method, settings.features, settings.cut) == ("l2graph", "preferences", "merge")


def test_selection_is_independent_of_true_labels():
    scene = make_street_dataset(150, 40)
    shuffled_scene = replace(scene, labels=np.random.default_rng(0).permutation(scene.labels))
    assert fssc.cluster(shuffled_scene, method="auto").settings == fssc.cluster(scene, method="auto").settings


@pytest.mark.parametrize("track_length_range", [(6, 16), None])
@pytest.mark.parametrize("sizes", [(300,), (300, 60), (300, 60, 60), (300, 60, 60, 60)], ids=len)
def test_estimated_count_equals_the_number_of_motions(sizes, track_length_range):
    result = fssc.cluster(
        make_street_dataset(*sizes, track_length_range=track_length_range), method="fssc", n_clusters="auto"
    )
    assert result.settings.n_clusters == len(sizes)
    assert len(set(result.other_counts) - {len(sizes)}) == 2


def make_moving_squares(*bodies, n_frames=12):
    """Return tracks of a static background and of 60-point squares, each given as (center, velocity, angular velocity).

    Centers and velocities are complex numbers x + iy, and velocities are per frame.
    """
    rng = np.random.default_rng(0)
    t = np.arange(n_frames)
    paths = [np.repeat(rng.uniform(0, 600, (200, 1)) + 1j * rng.uniform(0, 400, (200, 1)), n_frames, axis=1)]
    for center, velocity, angular_velocity in bodies:
        points = rng.uniform(-30, 30, (60, 1)) + 1j * rng.uniform(-30, 30, (60, 1))
        paths.append(center + velocity * t + points * np.exp(1j * angular_velocity * t))
    tracks = np.concatenate(paths)
    return fssc.Dataset.from_array(np.dstack([tracks.real, tracks.imag]) + rng.normal(0, 0.05, (*tracks.shape, 2)))


def estimate_motion_count(dataset):
    return fssc.cluster(dataset, method="fssc", n_clusters="auto").settings.n_clusters


def test_adjacent_parts_with_equal_translation_count_as_one_motion(monkeypatch):
    articulated_scene = make_moving_squares((200 + 200j, 5, 0.03), (260 + 200j, 5, -0.03))
    assert estimate_motion_count(articulated_scene) == 2
    assert estimate_motion_count(make_moving_squares((200 + 200j, 5, 0.03), (400 + 200j, 5, -0.03))) == 3
    assert estimate_motion_count(make_moving_squares((200 + 200j, 5j, 0.03), (260 + 200j, -5j, -0.03))) == 3
    monkeypatch.setattr(motion_count, "is_articulated_pair", lambda *masks: False)
    assert estimate_motion_count(articulated_scene) == 3


def test_estimated_count_is_exact_for_eight_motions():
    directions = np.exp(2j * np.pi * np.arange(7) / 7)
    assert (
        estimate_motion_count(
            make_moving_squares(
                *((300 + 200j + 160 * direction, 3j * direction, 0.02 * direction.real) for direction in directions)
            )
        )
        == 8
    )


@pytest.mark.parametrize("n_people", [12, 60])
def test_reason_states_rigidity_assumption_for_independent_tracks(n_people):
    rng = np.random.default_rng(0)
    tracks = rng.uniform(0, 900, (n_people, 1, 2)) + rng.normal(0, 3, (n_people, 1, 2)) * np.arange(30)[:, None]
    reason = fssc.cluster(fssc.Dataset.from_array(tracks), method="auto").reasons[0]
    assert "assumed to be points on rigid bodies" in reason and "as one" not in reason


def test_static_scene_counts_as_one_motion():
    tracks, _ = simulate_street_tracks((300,), camera_speed=0, noise=0)
    assert fssc.cluster(fssc.Dataset.from_array(tracks), method="auto").settings.n_clusters == 1


@pytest.mark.parametrize("n_tracks", [1, 2, 3, 10, 45])
def test_auto_labels_every_track_of_a_tiny_dataset(n_tracks):
    tracks = simulate_street_tracks()[0][:n_tracks]
    assert len(fssc.cluster(fssc.Dataset.from_array(tracks), method="auto").labels) == n_tracks


def test_true_partition_has_the_lowest_epipolar_cost():
    tracks, bodies = simulate_street_tracks()
    split_background_labels = np.where(bodies > 0, 2, np.nanmean(tracks[:, :, 0], axis=1) > 640)
    corrupted_labels = np.where(np.arange(400) < 40, (bodies + 1) % 3, bodies)
    assert compute_epipolar_costs(tracks, [split_background_labels, bodies, corrupted_labels]).argmin() == 1


def test_sweep_on_preferences_suggests_the_accurate_grid_point():
    rows = fssc.sweep(make_street_dataset(), features="preferences", cut="merge", grid={"tau": [3], "k": [2, 15]}).rows
    assert rows[0]["accuracy"] < 0.95 < rows[1]["accuracy"] and rows[1]["suggested"]
