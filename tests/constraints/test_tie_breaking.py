"""Tie-breaking, cache keys and fitted weights, which affect the labels only in borderline cases."""

import numpy as np
import pytest

import fssc
from fssc.clustering import run_pipeline
from fssc.constraints.cluster_pairs import _replay_merges_with_constraints
from fssc.constraints.dendrogram import Dendrogram
from fssc.constraints.membership import MEMBERSHIP_FEATURE_WEIGHTS, compute_membership_probabilities
from fssc.constraints.pairwise import ConstraintClosure
from fssc.pipeline.stages import PipelineStages

DATA = fssc.make_subspaces(4, n_per_subspace=25)


def test_cache_key_depends_on_constraint_kind_samples_and_partition():
    stages = PipelineStages(DATA)
    pair = [(0, 99)]
    option_sets = [{"same": pair}, {"different": pair}, {"same": [(0, 50)]}, {"same": pair, "n_clusters": 2}]
    cached_labels = [run_pipeline(DATA, stages, fssc.Settings(**options)).labels.tolist() for options in option_sets]
    assert cached_labels == [fssc.cluster(DATA, method="fssc", **options).labels.tolist() for options in option_sets]
    assert len({*map(tuple, cached_labels)}) == len(option_sets)


@pytest.mark.parametrize(
    ("left", "right", "external_anchors", "expected_side"),
    [
        ("aa", "a..", [], "left"),
        ("a..", "aa", [], "right"),
        ("a..", "a.", [], "left"),
        ("a.", "a..", [2], "right"),
        ("a..", "a.", [0], "left"),
        ("a.", "a.", [2], "left"),
        ("a.", "a.", [0], "right"),
        ("a.", "a.", [], "right"),
    ],
)
def test_rejected_merge_prefers_anchor_count_then_size_then_base_cluster(left, right, external_anchors, expected_side):
    """Each side is a chain of samples in which "a" marks an anchor. One more sample is merged last."""
    split = len(left)
    end = len(left + right)
    merges = [
        (start, index, index + 1) for start, stop in ((0, split), (split, end)) for index in range(start + 1, stop)
    ]
    dendrogram = Dendrogram(np.arange(end + 1), *np.array([*merges, (0, split, end), (0, end, end + 1)]).T)
    anchors = np.where([letter == "a" for letter in f"{left}{right}."], np.arange(end + 1), -1)
    closure = ConstraintClosure(cannot_link=[(0, split)])
    assignments = _replay_merges_with_constraints(dendrogram, anchors, closure, np.array(external_anchors, int))
    assert closure.find_roots(assignments).tolist() == [0] * split + [split] * len(right) + [
        0 if expected_side == "left" else split
    ]


def test_options_are_ordered_by_cosine_when_cluster_is_disconnected():
    rng = np.random.default_rng(0)
    angles = np.array([0, 3.6, 0.5, 2.0, 5.1])
    centers = np.c_[np.cos(angles), np.sin(angles), np.ones(5)].repeat(30, axis=0)
    rows = fssc.Dataset.from_array(centers + 0.002 * rng.normal(size=centers.shape))
    result = fssc.cluster(rows, method="spectral", n_clusters=5, k=5)
    skipped_indices = []
    clusters = [result.labels[0]]
    while (query := result.next_question(skipped_indices, clusters)).current_cluster_option is not None:
        skipped_indices.append(query.sample)
    assert [option // 30 for option in query.options] == [2, 4, 3, 1]


def test_log_odds_are_linear_in_features_with_fitted_weights():
    """The scores in docs/results.md were measured with these weights."""
    expected_weights = [1.4, 0.8, 0.7, 1.8, -0.6, -0.6, 1.0, -1.0, 1.1, 3.1, -2.5, 0.65]
    features = dict(zip(MEMBERSHIP_FEATURE_WEIGHTS, np.eye(len(MEMBERSHIP_FEATURE_WEIGHTS))[:, :, None], strict=True))
    probabilities = compute_membership_probabilities(features, np.ones((len(MEMBERSHIP_FEATURE_WEIGHTS), 1), bool))[
        :, 0
    ]
    np.testing.assert_allclose(np.log(probabilities / (1 - probabilities)), expected_weights)
