"""Simulated corruption of images, tracks and vectors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import fssc
from fssc.datasets import Dataset
from fssc.datasets.corruption import CORRUPTION_KINDS, damage, list_supported_corruptions
from fssc.datasets.polylines import Polylines

RNG = np.random.default_rng(0)
LABELS = np.repeat(list("abcd"), [2, 3, 10, 25])
DATASETS = {
    "images": Dataset.from_array(RNG.integers(1, 256, (40, 20, 30), dtype=np.uint8), LABELS),
    "trajectories": Dataset.from_array(RNG.normal(size=(40, 30, 2)).cumsum(axis=1), LABELS),
    "vectors": Dataset.from_array(RNG.normal(size=(40, 50)), LABELS),
}
SUPPORTED_CASES = [
    pytest.param(dataset, kind, id=f"{dataset.kind}-{kind}")
    for dataset in DATASETS.values()
    for kind in list_supported_corruptions(dataset)
]


@pytest.mark.parametrize(("dataset", "kind"), SUPPORTED_CASES)
def test_larger_amount_extends_the_same_random_draw(dataset, kind):
    clean_values = dataset.data.copy()
    unchanged, mild, severe = (damage(dataset, kind, amount) for amount in (0, 0.2, 0.5))
    assert (unchanged.digest, unchanged.corruption) == (dataset.digest, None)
    assert (severe.corruption.kind, severe.corruption.amount, severe.corruption.clean_dataset) == (kind, 0.5, dataset)
    assert severe.digest == damage(dataset, kind, 0.5).digest != damage(dataset, kind, 0.5, seed=1).digest
    assert kind in CORRUPTION_KINDS
    np.testing.assert_array_equal(dataset.data, clean_values)
    if kind in ("light", "noise"):
        np.testing.assert_allclose(severe.data - clean_values, 2.5 * (mild.data - clean_values), atol=1e-3)
    elif kind != "shift":
        is_changed = mild.data != clean_values
        np.testing.assert_array_equal(severe.data[is_changed], mild.data[is_changed])
        assert 0 < is_changed.sum() < (severe.data != clean_values).sum()


@pytest.mark.parametrize(("dataset", "kind"), SUPPORTED_CASES)
def test_dataset_can_be_clustered_and_scored_at_maximum_amount(dataset, kind):
    assert 0 < fssc.cluster(damage(dataset, kind, 1), method="fssc").scores.accuracy <= 1


def test_illumination_gain_is_a_plane_with_slope_equal_to_amount():
    dataset = DATASETS["images"]
    y, x = np.meshgrid(np.linspace(-1, 1, 20), np.linspace(-1, 1, 30), indexing="ij")
    gains = (damage(dataset, "light", 0.6).data / dataset.data).T
    planes, residuals, *_ = np.linalg.lstsq(np.c_[np.ones(600), x.ravel(), y.ravel()], gains)
    np.testing.assert_allclose([planes[0], np.hypot(*planes[1:]) / 0.6, residuals + 1], 1, atol=1e-5)
    assert damage(dataset, "light", 1).data.min() == 0


@pytest.mark.parametrize("amount", [0.1, 0.5, 0.9])
@pytest.mark.parametrize(("dataset_kind", "kind"), [("images", "block"), ("images", "corrupt"), ("vectors", "corrupt")])
def test_fraction_of_changed_values_equals_amount(dataset_kind, kind, amount):
    assert (damage(DATASETS[dataset_kind], kind, amount).data != DATASETS[dataset_kind].data).mean() == pytest.approx(
        amount, abs=0.03
    )


def test_outliers_are_unlabeled_and_limited_to_half_per_class():
    dataset = DATASETS["vectors"]
    corrupted = damage(dataset, "outliers", 1)
    np.testing.assert_array_equal(corrupted.labels == -1, (corrupted.data != dataset.data).any(axis=1))
    assert np.bincount(corrupted.labels + 1).tolist() == [19, 1, 2, 5, 13]
    assert damage(replace(dataset, labels=None, class_names=()), "outliers", 1).labels is None


def test_gaps_leave_two_points_of_a_short_track():
    tracks = DATASETS["trajectories"].tracks.copy()
    tracks[0, 3:] = np.nan
    is_visible = ~np.isnan(damage(Dataset.from_array(tracks), "missing", 1).tracks[:, :, 0])
    assert is_visible.sum(axis=1).tolist() == [2] + [3] * 39


@pytest.mark.parametrize("kind", list_supported_corruptions(DATASETS["vectors"]))
def test_polylines_and_categorical_columns_are_corrupted_too(kind):
    dataset = DATASETS["vectors"]
    corrupted = damage(replace(dataset, polylines=Polylines(3 * dataset.data.reshape(40, -1, 2) + 7)), kind, 0.5)
    np.testing.assert_allclose(corrupted.polylines.points.reshape(40, -1), 3 * corrupted.data + 7)
    table = Dataset.from_array(pd.DataFrame({"x": dataset.data[:, 0], "y": dataset.data[:, 1], "sort": LABELS}))
    assert (damage(table, kind, 1).table.categorical_columns[0].codes != table.table.categorical_columns[0].codes).any()


def test_thumbnails_are_corrupted_and_only_the_clean_dataset_keeps_the_files(tmp_path):
    for index in range(4):
        Image.new("RGB", (300, 300), (200, 50 * index, 90)).save(tmp_path / f"{index}.png")
    dataset = fssc.load(tmp_path)
    corrupted = damage(damage(dataset, "light", 0.1), "block", 0.5)
    assert (np.asarray(corrupted.picture(0, 300)).max(axis=2) < 20).mean() == pytest.approx(0.5, abs=0.05)
    assert not corrupted.original_files
    assert len(corrupted.corruption.clean_dataset.original_files) == 4


@pytest.mark.parametrize(
    ("kind", "amount", "message"),
    [("light", 0.5, "noise, corrupt"), ("noise", 1.5, "0 to 1"), ("noise", np.nan, "0 to 1")],
)
def test_error_lists_the_valid_kinds_or_amounts(kind, amount, message):
    with pytest.raises(fssc.FsscError, match=message):
        damage(DATASETS["vectors"], kind, amount)
