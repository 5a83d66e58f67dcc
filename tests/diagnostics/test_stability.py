"""Stability scores, null models and the advice derived from them."""

import pickle

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import fssc
from fssc.clustering import run_pipeline
from fssc.diagnostics.stability import _compare_partitions
from fssc.pipeline.stages import PipelineStages
from tests.helpers.references import make_noisy_subspaces


def test_sample_scores_equal_mean_jaccard_index():
    rng = np.random.default_rng(0)
    labels, partitions = rng.integers(3, size=40), list(rng.integers(4, size=(2, 40)))
    partitions[0][:30] = labels[:30]
    stability = _compare_partitions(labels, np.arange(40), partitions, True)
    for sample in range(40):
        members = labels == labels[sample]
        reference_masks = [partition == partition[sample] for partition in partitions]
        assert stability.sample_scores[sample] == pytest.approx(
            np.mean([(members & mask).sum() / (members | mask).sum() for mask in reference_masks])
        )
    assert stability.overall == pytest.approx(
        np.mean([adjusted_rand_score(labels, partition) for partition in partitions])
    )


def test_correct_partition_is_stable_without_advice():
    result = fssc.cluster(make_noisy_subspaces(noise=0.1), method="fssc")
    assert (result.stability.verdict, result.advice) == ("stable", [])
    assert result.stability.clusters.min() > 0.95


@pytest.mark.parametrize("cut", ["spectral", "leiden"])
def test_merged_and_split_classes_are_detected(cut):
    data = make_noisy_subspaces(noise=0.1)
    merged, split = (fssc.cluster(data, n_clusters=count, cut=cut) for count in (3, 5))
    assert merged.stability.undersegmented_clusters == (np.bincount(merged.labels).argmax(),)
    assert "more clusters" in merged.advice[-1]
    assert np.bincount(split.labels).argmin() in split.stability.oversegmented_clusters
    assert "fewer clusters" in split.advice[-1]
    assert max(merged.stability.clusters.min(), split.stability.clusters.min()) < 0.6


def test_stability_is_low_when_n_clusters_is_too_small():
    result = fssc.cluster(fssc.load_sample("orl"), method="fssc", n_clusters=2)
    assert result.stability.verdict == "unstable"
    assert result.confidence.mean() < 0.2


@pytest.mark.parametrize("shape", [(300, 30), (500, 5), (150, 16, 16)])
def test_gaussian_noise_has_no_clear_structure(shape):
    """The two runs share their stages, as on the dashboard, so each null model is simulated once."""
    noise = fssc.Dataset.from_array(np.random.default_rng(0).normal(size=shape))
    stages = PipelineStages(noise)
    for settings in (fssc.Settings("fssc", n_clusters=3), fssc.Settings("auto")):
        assert "no clear structure" in run_pipeline(noise, stages, settings).advice[-1], settings.method


def test_split_duplicates_get_advice_and_zero_confidence():
    rows = fssc.Dataset(np.eye(2).repeat(10, axis=0))
    assert not any("Identical" in message for message in fssc.cluster(rows, method="fssc", n_clusters=2).advice)
    result = fssc.cluster(rows, method="fssc", n_clusters=4)
    assert any("Identical" in message for message in result.advice)
    assert result.confidence.min() == 0
    assert fssc.cluster(fssc.Dataset(np.ones((20, 3))), method="fssc").settings.n_clusters == 1


@pytest.mark.parametrize(
    ("distribution", "shape"), [("lognormal", (300, 10)), ("exponential", (300, 6)), ("random", (150, 10, 2))]
)
def test_non_gaussian_noise_has_no_clear_structure(distribution, shape):
    noise = fssc.Dataset.from_array(getattr(np.random.default_rng(0), distribution)(size=shape))
    assert fssc.cluster(noise, method="auto").stability.verdict == "no clear structure"


def test_bimodal_column_counts_as_structure():
    rows = np.random.default_rng(0).normal(size=(300, 3)) + np.outer(np.arange(300) % 2, [7, 0, 0])
    assert fssc.cluster(fssc.Dataset.from_array(rows), method="auto").stability.has_structure


def test_confidence_is_unchanged_after_pickling():
    result = fssc.cluster(fssc.make_subspaces(3), method="fssc")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result, protocol=4)).confidence, result.confidence)


def test_stability_is_undefined_for_one_cluster_or_few_samples():
    single_cluster = fssc.cluster(make_noisy_subspaces(noise=0.1), method="fssc", n_clusters=1).stability
    assert (single_cluster.verdict, single_cluster.overall) == ("not judged: one cluster", 0)
    small_result = fssc.cluster(fssc.load_sample("orl").take([0, 1, 10, 11, 20, 21, 30, 31, 40]), method="auto")
    assert small_result.stability.verdict == "not judged: too few samples"
    assert "too few samples" in small_result.advice[-1]


def test_advice_names_integer_column_that_determines_clusters():
    rng = np.random.default_rng(0)
    rows = np.c_[rng.normal(size=(300, 3)), rng.integers(2, size=300), 2019 + rng.integers(3, size=300) * 9]
    table = fssc.Dataset(rows, feature_names=("a", "b", "c", "sex", "year"))
    advice = fssc.cluster(table, method="kmeans", n_clusters=3, features="centred").advice
    assert "“year”" in advice[0]
    assert "leave_out" in advice[0]
    assert not any(
        "column" in message
        for message in fssc.cluster(fssc.Dataset(rows[:, :4] * 1.0), n_clusters=3, seed=1, method="kmeans").advice
    )
