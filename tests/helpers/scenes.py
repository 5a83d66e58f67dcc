"""Simulated tracks under strong perspective: a camera moves along a street with independently moving boxes."""

import numpy as np
from scipy.spatial.transform import Rotation

import fssc

# The center, velocity and angular velocity (degrees) of each box, per frame of a 16-frame sequence.
BOXES = [
    ([-4, 0.5, 16], [0.2, 0.02, 0.2], [0, 1.0, 0]),
    ([5, 0, 20], [-0.05, -0.12, 0.1], [0.8, 0, 0.5]),
    ([0, -5, 22], [-0.25, 0, 0.3], [0, 0, -1.0]),
]


def simulate_street_tracks(
    sizes=(300, 50, 50), n_frames=16, track_length_range=(6, 16), noise=0.2, camera_speed=1.0, seed=0
):
    """Return shuffled tracks in pixels and their labels. `sizes` has the point counts of the street and the boxes."""
    rng = np.random.default_rng(seed)
    times = np.linspace(0, 15, n_frames)[:, None]
    depths = rng.uniform(14, 50, (sizes[0], 1))
    street = np.c_[rng.uniform(-0.6, 0.6, (sizes[0], 2)) * [1, 0.6], np.ones(sizes[0])] * depths
    world_points = [np.repeat(street[:, None], n_frames, axis=1)]
    for size, (center, velocity, angular_velocity) in zip(sizes[1:], BOXES, strict=False):
        poses = Rotation.from_rotvec(times * angular_velocity, degrees=True).as_matrix()
        world_points.append(np.einsum("fij,pj->pfi", poses, rng.uniform(-1, 1, (size, 3))) + center + times * velocity)
    camera = Rotation.from_rotvec(camera_speed * times * [0, 0.2, 0], degrees=True).as_matrix()
    camera_points = np.einsum(
        "fji,pfj->pfi", camera, np.concatenate(world_points) - camera_speed * times * [0.02, 0, 0.35]
    )
    tracks = (
        700 * camera_points[..., :2] / camera_points[..., 2:]
        + [640, 360]
        + rng.normal(0, noise, (*camera_points.shape[:2], 2))
    )
    if track_length_range:
        lengths = rng.integers(track_length_range[0], track_length_range[1] + 1, (len(tracks), 1))
        starts = np.clip(rng.integers(-lengths // 2, n_frames - lengths // 2), 0, n_frames - lengths)
        tracks[(np.arange(n_frames) < starts) | (np.arange(n_frames) >= starts + lengths)] = np.nan
    order = rng.permutation(len(tracks))
    return tracks[order], np.repeat(np.arange(len(sizes)), sizes)[order]


def make_street_dataset(*sizes, **options):
    return fssc.Dataset.from_array(*simulate_street_tracks(sizes or (300, 50, 50), **options))
