"""Clear structure in dense graphs, hierarchies and two-view matches is recognized, and their noise is not."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fssc
from fssc.diagnostics.null_model import has_coherent_motion


def cluster_affinity(affinity, labels, **options):
    return fssc.cluster(fssc.Dataset.from_array(affinity, labels, kind="affinity"), **options)


@pytest.mark.parametrize(("intra_probability", "verdict"), [(0.8, "stable"), (0.45, "no clear structure")])
@pytest.mark.parametrize("n_blocks", [2, 3])
def test_dense_block_model_has_structure_unless_it_is_uniform(n_blocks, intra_probability, verdict):
    labels = np.arange(180) % n_blocks
    probabilities = np.where(labels[:, None] == labels, intra_probability, 0.45)
    edges = np.triu(np.random.default_rng(0).random(probabilities.shape) < probabilities, 1)
    assert cluster_affinity((edges + edges.T).astype(float), labels).stability.verdict == verdict


def test_fine_level_of_a_hierarchy_is_stable():
    labels = np.repeat(range(3), 30)
    kernel = np.array([[1, 0.45, 0], [0.45, 1, 0], [0, 0, 1]])[labels][:, labels]
    points = np.random.default_rng(0).normal(size=(90, 3))
    kernel *= np.exp(-cdist(points, points) / 2)
    result = cluster_affinity(kernel, labels)
    assert result.scores.accuracy == 1
    assert (result.stability.verdict, result.stability.oversegmented_clusters) == ("stable", ())
    assert cluster_affinity(kernel, labels, n_clusters=5).stability.verdict != "stable"


@pytest.mark.parametrize("n_points", [40, 400])
def test_matches_of_opposite_motions_are_coherent_and_shuffled_matches_are_not(n_points):
    rng = np.random.default_rng(0)
    first_view = rng.uniform(-1, 1, (n_points, 2))
    second_view = first_view * np.where(np.arange(n_points) % 2, 1, -1)[:, None]
    assert has_coherent_motion(np.stack([first_view, second_view], axis=1))
    assert not has_coherent_motion(np.stack([first_view, rng.permutation(second_view)], axis=1))
