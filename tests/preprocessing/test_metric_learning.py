from unittest.mock import Mock

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power
from sklearn.pipeline import make_pipeline

import fssc
from fssc.clustering import run_pipeline
from fssc.pipeline import features, stages
from fssc.preprocessing.metric_learning import compute_whitening_matrix, compute_within_cluster_scatter, learn_metric

FACES = fssc.load_sample("orl").take(range(200))


def test_whitening_matrix_is_inverse_square_root_of_regularized_scatter():
    points = np.random.default_rng(0).normal(size=(40, 5)) * [1, 2, 3, 4, 5]
    labels = np.arange(40) % 6
    scatter = sum(np.cov(points[labels == label].T, ddof=0) * (labels == label).sum() for label in range(6))
    inverse_root = fractional_matrix_power(scatter / np.linalg.eigvalsh(scatter).mean() + np.eye(5), -0.5)
    whitening_matrix = compute_whitening_matrix(compute_within_cluster_scatter(points, [labels]))
    np.testing.assert_allclose(whitening_matrix @ whitening_matrix.T, inverse_root @ inverse_root, atol=1e-10)


def test_metric_downweights_within_cluster_direction_for_any_sample_order():
    rng = np.random.default_rng(0)
    labels = np.arange(300) % 20
    rows = 2 + rng.normal(size=(20, 30))[labels] + rng.normal(size=(300, 30)) * np.r_[2, np.full(29, 0.2)]
    metric = learn_metric(rows)
    shuffled_metric = learn_metric(rng.permutation(rows))
    weights = np.linalg.norm(metric.axes @ metric.whitening_matrix, axis=1)
    assert weights[0] < weights[1:].min() / 2
    np.testing.assert_allclose(metric.transform(rows), shuffled_metric.transform(rows), atol=1e-9)


def test_metric_is_cached_across_settings_and_matches_the_transformer(monkeypatch):
    cached_stages = stages.PipelineStages(FACES)
    learn_metric_spy = Mock(wraps=learn_metric)
    monkeypatch.setattr(features, "learn_metric", learn_metric_spy)
    for overrides in ({"tau": 1}, {"k": 5}, {"n_clusters": 9}, {"dims": 50}, {"dims": 60, "cut": "leiden"}):
        result = run_pipeline(FACES, cached_stages, fssc.Settings(features="learned", **overrides))
    assert learn_metric_spy.call_count == 1
    steps = fssc.GradientFeatures(), fssc.LearnedMetric(), fssc.UncenteredPCA(60), fssc.FSSC(20, tau=0.3, cut="leiden")
    model = make_pipeline(*steps).fit(FACES.images)
    np.testing.assert_allclose(model[-1].coefficients(), result.coefficients(), atol=1e-6)
    model.set_params(fssc__k=4).fit(FACES.images[::2])
    assert fssc.score(FACES.labels[1::2], model.predict(FACES.images[1::2])).accuracy > 0.8


@pytest.mark.parametrize(("step", "has_enough_pairs"), [(1, True), (2, False)])
def test_must_link_pairs_change_the_metric_only_above_the_minimum_count(step, has_enough_pairs):
    pairs = [(index, index + 3) for index in range(0, 200, 5)][::step]
    unconstrained = fssc.cluster(FACES, features="learned").features
    constrained = fssc.cluster(FACES, features="learned", must_link=pairs).features
    before, after = (
        np.mean([rows[first] @ rows[second] for first, second in pairs]) for rows in (unconstrained, constrained)
    )
    if has_enough_pairs:
        assert after > before + 0.01
    else:
        assert after == before
