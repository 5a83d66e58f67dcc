"""Guessed class columns, the verdict "no clear structure", and data without any variation."""

import numpy as np
import pandas as pd
import pytest

import fssc
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.viewer.messages import build_result_report

RNG = np.random.default_rng(0)
BLOB_LABELS = np.arange(160) % 4
CORNERS = 12 * np.eye(4)[BLOB_LABELS] + RNG.normal(size=(160, 4))
# Blobs along a line through the origin, which scaling to unit length merges.
COLLINEAR = 30 * (BLOB_LABELS[:, None] + 1) + RNG.normal(size=(160, 2)) * (BLOB_LABELS[:, None] + 1)


def load_table(tmp_path, rows, segments, **load_options):
    frame = pd.DataFrame(rows).add_prefix("measure_").assign(segment=np.array(["ash", "elm", "fir", "oak"])[segments])
    frame.to_csv(tmp_path / "table.csv", index=False)
    return fssc.load(tmp_path / "table.csv", **load_options)


@pytest.mark.parametrize("method", [None, "fssc", "kmeans", "lrr"])
def test_unrelated_column_does_not_set_the_cluster_count(tmp_path, method):
    dataset = load_table(tmp_path, CORNERS, np.arange(160) // 80)
    result = fssc.cluster(dataset, method=method)
    assert (dataset.n_classes, result.settings.n_clusters) == (2, 4)
    assert any("do not agree" in reason for reason in result.reasons)


def test_sweep_ignores_an_unrelated_column(tmp_path):
    assert (
        fssc.sweep(load_table(tmp_path, CORNERS, np.arange(160) // 80), tau=1, k=8, n_jobs=1).suggested.n_clusters == 4
    )


def test_dashboard_ignores_an_unrelated_column_when_it_reloads_with_a_named_method(tmp_path):
    load_table(tmp_path, CORNERS, np.arange(160) // 80)
    session, source = Session(), DataSource(path=str(tmp_path / "table.csv"))
    session.open_source(source)
    session.settings.resolve_plan()
    session.settings.update_shared_settings(method="lrr")
    session.open_source(source, is_same_source=True)
    plan = session.settings.resolve_plan()
    assert (plan.method.name, plan.n_clusters) == ("lrr", 4)


def test_named_column_always_sets_the_cluster_count(tmp_path):
    dataset = load_table(tmp_path, CORNERS, np.arange(160) // 80, label_column="segment")
    assert fssc.cluster(dataset, method="fssc").settings.n_clusters == 2


def test_column_sets_the_cluster_count_if_only_the_method_fails(tmp_path):
    dataset = load_table(tmp_path, COLLINEAR, BLOB_LABELS)
    result = fssc.cluster(dataset, method="fssc")
    assert dataset.guessed_from
    assert result.scores.ari < 0.5
    assert (result.settings.n_clusters, result.reasons) == (4, ())


def test_data_is_not_blamed_if_another_candidate_finds_structure():
    result = fssc.cluster(fssc.Dataset.from_array(COLLINEAR), method="fssc", n_clusters=4)
    assert result.stability.verdict == "unstable"
    assert "no more structure than there is in noise, but" in result.advice[-1]


@pytest.mark.parametrize("method", ["fssc", "kmeans", "auto"])
@pytest.mark.filterwarnings("ignore:Only 1 samples")
def test_constant_images_get_the_first_warning_despite_true_labels(method):
    images = fssc.Dataset.from_array(np.full((30, 16, 16), 3, np.uint8), np.arange(30) // 10)
    assert "All 30 samples are identical" in build_result_report(fssc.cluster(images, method=method), 0)["warnings"][0]
