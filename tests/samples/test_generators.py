"""The geometry of the generators in the package, checked by independent computations."""

from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import orth, subspace_angles

from fssc.errors import FsscError
from fssc.samples.generators.faces import render_face
from fssc.samples.generators.subspaces import make_subspaces


def compute_class_bases(dataset):
    return [orth(dataset.data[dataset.labels == code].T, 1e-9) for code in range(dataset.n_classes)]


def compute_principal_angles(dataset):
    return [np.degrees(subspace_angles(*pair)) for pair in combinations(compute_class_bases(dataset), 2)]


@pytest.mark.parametrize("angle", [2, 35, 90])
@pytest.mark.parametrize(("dimensions", "n_features"), [((4,) * 5, 30), ((2, 5, 3), 10), ((1, 2), 3)])
def test_principal_angles_equal_angle_when_subspaces_are_independent(dimensions, n_features, angle):
    dataset = make_subspaces(len(dimensions), dimensions, n_features=n_features, noise=0, angle=angle)
    assert tuple(basis.shape[1] for basis in compute_class_bases(dataset)) == dimensions
    np.testing.assert_allclose(np.concatenate(compute_principal_angles(dataset)), angle, atol=1e-4)


@pytest.mark.parametrize("angle", [5, 40, 60, 90])
@pytest.mark.parametrize(("dimensions", "max_angle"), [((1, 1, 2), 60), ((2, 1, 2), 60), ((2, 2), 90), ((2, 2, 2), 90)])
def test_lines_and_planes_in_3d_meet_at_angle_up_to_the_feasible_maximum(dimensions, max_angle, angle):
    dataset = make_subspaces(len(dimensions), dimensions, n_features=3, noise=0, angle=angle)
    np.testing.assert_allclose(
        [pair.max() for pair in compute_principal_angles(dataset)], min(angle, max_angle), atol=1e-4
    )


@pytest.mark.parametrize(("count", "dimension", "n_features"), [(10, 4, 30), (6, 2, 5), (4, 1, 3), (3, 1, 2)])
def test_dependent_subspaces_converge_as_angle_decreases(count, dimension, n_features):
    datasets = [
        make_subspaces(count, dimension, n_features=n_features, noise=0, angle=angle) for angle in (1, 15, 30, 60, 90)
    ]
    mean_angles = [np.mean(compute_principal_angles(dataset)) for dataset in datasets]
    assert mean_angles[0] < 2 < 30 < mean_angles[-1]
    assert (np.diff(mean_angles) > -1e-6).all()


def test_noise_is_relative_to_sample_norm_and_points_are_centered_and_shuffled():
    clean, noisy = (make_subspaces(3, 1, n_per_subspace=1000, noise=noise) for noise in (0, 0.2))
    assert np.linalg.norm(noisy.data - clean.data) / np.linalg.norm(clean.data) == pytest.approx(0.2, rel=0.03)
    assert np.linalg.norm(clean.data.mean(axis=0)) < 0.05
    assert (np.diff(clean.labels) != 0).mean() > 0.5


@pytest.mark.parametrize(("dimensions", "n_features"), [((1, 1, 2), 3), ((2, 2, 2), 3), ((3, 3, 3), 9), ((3, 3, 3), 6)])
def test_points_vary_continuously_with_angle(dimensions, n_features):
    point_sets = [make_subspaces(3, dimensions, n_features=n_features, angle=angle).data for angle in range(1, 91)]
    assert np.abs(np.diff(point_sets, axis=0)).max() < 0.25


@pytest.mark.parametrize(
    ("generate", "arguments", "message"),
    [
        (make_subspaces, {"n_subspaces": 0}, "n_subspaces is 0"),
        (make_subspaces, {"dimension": 2.5}, "dimension is 2.5"),
        (make_subspaces, {"dimension": (1, 2)}, "2 dimensions for 5 subspaces"),
        (make_subspaces, {"dimension": 30}, "raise n_features"),
        (make_subspaces, {"noise": np.nan}, "noise is nan"),
        (make_subspaces, {"angle": 0}, "angle is 0"),
        (make_subspaces, {"seed": -1}, "seed is -1"),
        (render_face, {"person": 1, "azimuth": np.inf, "elevation": 0}, "azimuth inf"),
    ],
)
def test_error_names_the_invalid_argument(generate, arguments, message):
    with pytest.raises(FsscError, match=message):
        generate(**arguments)


def test_face_is_brighter_on_the_side_of_the_light():
    from_right, from_above, from_below = (render_face(1, *light) for light in [(60, 0), (0, 60), (0, -60)])
    assert (from_right.shape, from_right.dtype) == ((56, 48), np.uint8)
    assert from_right[:, 24:].mean() > 2 * from_right[:, :24].mean()
    assert from_above[:14].mean() > 2 * from_below[:14].mean()
