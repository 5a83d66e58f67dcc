import numpy as np

from fssc.motion.rigidity import ClusterMotionModels, Correspondences
from tests.helpers.scenes import simulate_street_tracks

# The three single clusters, then the unions {0, 1} and {0, 2}.
UNIONS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1]], dtype=float)


def compute_cost_increases(tracks, body_labels):
    """Return the increase in both fit costs per match when half of body 0 is merged with its other half, or body 1."""
    cluster_labels = np.where(body_labels == 1, 2, np.arange(len(body_labels)) % 2)
    models = ClusterMotionModels(Correspondences.from_tracks(tracks), cluster_labels)
    fit_costs = models.compute_fit_costs(UNIONS)
    return (fit_costs[3:] - fit_costs[0] - fit_costs[1:3]) / models.correspondence_counts.sum(axis=0)[1:, None]


def test_epipolar_cost_increases_only_when_distinct_motions_are_merged():
    same_motion, distinct_motion = compute_cost_increases(*simulate_street_tracks((300, 80)))[:, 0]
    assert same_motion < 0.1 and distinct_motion > 1


def test_only_flow_cost_detects_translation_past_a_static_background():
    rng = np.random.default_rng(0)
    body_labels = np.arange(400) // 300
    translations = body_labels[:, None, None] * np.arange(10)[:, None] * [3, 1]
    tracks = rng.uniform(0, 500, (400, 1, 2)) + translations + rng.normal(0, 0.2, (400, 10, 2))
    same_motion, (epipolar_increase, flow_increase) = compute_cost_increases(tracks, body_labels)
    assert same_motion.max() < 0.1 and epipolar_increase < 0.1 and flow_increase > 3


def test_fit_costs_are_robust_to_a_few_outlier_tracks():
    tracks, body_labels = simulate_street_tracks((300, 80))
    tracks[np.flatnonzero(body_labels == 0)[:6]] += np.random.default_rng(0).normal(0, 200, (6, 16, 2))
    same_motion, distinct_motion = compute_cost_increases(tracks, body_labels)[:, 0]
    assert same_motion < 0.2 and distinct_motion > 1
