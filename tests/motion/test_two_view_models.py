import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from fssc.motion import two_view_models

ROTATION = Rotation.from_rotvec([0.05, -0.1, 0.02]).as_matrix()
TRANSLATION = np.array([0.4, 0.1, -0.3])
ESSENTIAL = np.cross(np.eye(3), TRANSLATION) @ ROTATION


def simulate_matches(n_matches, noise=0.0):
    rng = np.random.default_rng(0)
    source = rng.uniform([-2, -2, 2], [2, 2, 6], (n_matches, 3))
    target = source @ ROTATION.T + TRANSLATION
    return np.c_[source[:, :2] / source[:, 2:], target[:, :2] / target[:, 2:]] + rng.normal(0, noise, (n_matches, 4))


def assert_proportional(actual, expected, tolerance=1e-5):
    actual = actual.ravel() / np.linalg.norm(actual)
    expected = expected.ravel() / np.linalg.norm(expected)
    np.testing.assert_allclose(actual * np.sign(actual @ expected), expected, atol=tolerance)


@pytest.mark.parametrize(
    ("fit_model", "sample_size", "last_row"),
    [(two_view_models.fit_affine_transform, 3, [0, 0, 1]), (two_view_models.fit_homography, 4, [0.2, -0.1, 1])],
)
def test_transform_is_recovered_from_a_minimal_sample_and_error_is_squared_distance(fit_model, sample_size, last_row):
    true_transform = np.array([[1.1, 0.2, 0.3], [-0.1, 0.9, -0.2], last_row])
    source = np.random.default_rng(0).uniform(-1, 1, (9, 2))
    target = np.c_[source, np.ones(9)] @ true_transform.T
    matches = np.c_[source, target[:, :2] / target[:, 2:]]
    actual = fit_model(matches[None, :sample_size])
    assert_proportional(actual, true_transform)
    np.testing.assert_allclose(
        two_view_models.compute_transfer_errors(actual, matches + np.array([0, 0, 0.3, 0.4])), 0.25, rtol=1e-5
    )


def test_eight_point_fit_recovers_the_essential_matrix():
    assert_proportional(two_view_models.fit_fundamental_eight_point(simulate_matches(8)), ESSENTIAL, 1e-4)


def test_sampson_error_approximates_the_geometric_error():
    matches = simulate_matches(6, noise=1e-3)

    def compute_geometric_error(match):
        epipolar_constraint = {
            "type": "eq",
            "fun": lambda corrected_match: np.r_[corrected_match[2:], 1] @ ESSENTIAL @ np.r_[corrected_match[:2], 1],
        }
        return minimize(
            lambda corrected_match: np.sum((corrected_match - match) ** 2),
            match,
            constraints=epipolar_constraint,
            tol=1e-14,
        ).fun

    actual = two_view_models.compute_sampson_errors(ESSENTIAL[None], matches)[:, 0]
    np.testing.assert_allclose(actual, [compute_geometric_error(match) for match in matches], rtol=0.02)


def test_taubin_fit_equals_the_generalized_eigenvector():
    matches = simulate_matches(60, noise=2e-3)
    rows = two_view_models.build_epipolar_design_matrix(matches)
    # The rows are linear in each coordinate, so a unit step gives the exact derivative.
    derivatives = np.concatenate(
        [two_view_models.build_epipolar_design_matrix(matches + step) - rows for step in np.eye(4)]
    )
    moments = rows.T @ rows
    gradient_moments = derivatives.T @ derivatives
    np.testing.assert_allclose(two_view_models.compute_gradient_moments(moments), gradient_moments, atol=1e-10)
    actual = two_view_models.fit_fundamental_taubin(moments, gradient_moments)
    assert_proportional(actual, scipy.linalg.eigh(gradient_moments, moments)[1][:, -1])
    assert_proportional(actual, ESSENTIAL, 0.05)
