"""The dimension of a cluster of tracks, with perspective, gaps and the errors of a real tracker."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fssc
from fssc.samples.catalog import SAMPLE_DATASETS


def project_rigid_body(seed, depth=1.0):
    """Return 60 noisy tracks of a turning body under a pinhole camera. With `depth` = 0, the body is flat."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (60, 3)) * (1, 1, depth)
    times = np.linspace(0, 1, 25)[:, None]
    rotations = Rotation.from_rotvec(times * rng.normal(0, 0.4, 3) + times**2 * rng.normal(0, 0.4, 3)).as_matrix()
    positions = np.einsum("fij,pj->pfi", rotations, points) + np.sin(3 * times) * rng.normal(size=3) + (0, 0, 60)
    return 6000 * positions[..., :2] / positions[..., 2:] + rng.normal(0, 0.05, (60, 25, 2))


def estimate_track_dimension(tracks, missing_amount):
    dataset = fssc.damage(fssc.Dataset.from_array(tracks, kind="trajectories"), "missing", missing_amount)
    subspace = fssc.cluster(dataset, method="kmeans", n_clusters=1).subspace(0)
    np.testing.assert_allclose(subspace.basis @ subspace.basis.T, np.eye(subspace.dimension), atol=1e-9)
    return subspace.dimension


@pytest.mark.parametrize("missing_amount", [0, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_one_body_has_dimension_4_and_two_have_more(seed, missing_amount):
    body = project_rigid_body(seed)
    assert estimate_track_dimension(body, missing_amount) == 4
    assert 4 < estimate_track_dimension(np.r_[body, project_rigid_body(seed + 10)], missing_amount) <= 8


def test_translating_body_has_dimension_3():
    rng = np.random.default_rng(0)
    tracks = (
        rng.uniform(0, 400, (60, 1, 2)) + rng.normal(0, 5, (25, 2)).cumsum(axis=0) + rng.normal(0, 0.1, (60, 25, 2))
    )
    assert estimate_track_dimension(tracks, 0) == 3


def test_tracked_video_has_three_bodies_of_dimension_4():
    video = fssc.load_sample("video")
    result = replace(fssc.cluster(video, method="kmeans"), labels=video.labels)
    assert [result.subspace(label).dimension for label in range(3)] == [4, 4, 4]


def test_first_motion_sample_defeats_nearest_neighbors():
    name = next(name for name in SAMPLE_DATASETS if fssc.load_sample(name).kind == "trajectories")
    scene = fssc.load_sample(name)
    assert fssc.cluster(scene, SAMPLE_DATASETS[name].settings).scores.accuracy == 1
    assert fssc.cluster(scene, method="spectral").scores.accuracy < 0.9
