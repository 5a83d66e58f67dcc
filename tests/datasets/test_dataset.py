"""Construction, subsets, description and digest of `Dataset`."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fssc
from fssc.datasets import Corruption

DATASET = fssc.Dataset.from_array(sparse.csr_array(np.arange(8.0).reshape(4, 2)), ["b", "a", "", "c"])


def test_take_keeps_names_and_renumbers_classes():
    subset = DATASET.take([3, 2, 0])
    assert subset.data[:, 0].tolist() == [6, 4, 0]
    assert (subset.labels.tolist(), subset.class_names, subset.sample_names) == (
        [1, -1, 0],
        ("b", "c"),
        ("4", "3", "1"),
    )


def test_take_reads_booleans_as_a_mask():
    assert DATASET.take(DATASET.labels > 0).data[:, 0].tolist() == [0, 6]


@pytest.mark.parametrize(
    "labels",
    [
        ["a", np.nan, "b", "a"],
        ["a", None, "b", "a"],
        pd.Series(["a", pd.NA, "b", "a"], dtype="string"),
        pd.Categorical(["a", None, "b", "a"]),
        np.array(["a", pd.NaT, "b", "a"], dtype=object),
        np.array([b"a", b"", b"b", b"a"]),
        [b"a", np.nan, "b", "a"],
        np.ma.array(["a", "c", "b", "a"], mask=[0, 1, 0, 0]),
    ],
)
def test_missing_text_labels_are_unlabeled_and_bytes_are_decoded(labels):
    dataset = fssc.Dataset.from_array(np.eye(4), labels)
    assert (dataset.class_names, dataset.labels.tolist()) == (("a", "b"), [0, -1, 1, 0])


def test_inferred_labels_are_flagged_while_any_label_remains():
    dataset = fssc.Dataset.from_array(np.eye(4), ["f", "m", "", ""], guessed_from="column 'Sex'")
    assert dataset.describe() == "4 vectors of 4 features, 2 guessed classes"
    assert dataset.take([0, 1]).guessed_from
    assert not dataset.take([2, 3]).guessed_from


def test_corruption_affects_description_and_digest_and_is_subset_by_take():
    clean = fssc.Dataset.from_array(np.eye(4))
    first, second = (
        fssc.Dataset.from_array(np.eye(4) + 1, corruption=Corruption("noise", 0.5, seed, clean)) for seed in (0, 1)
    )
    assert first.describe().endswith("no labels, damaged (noise 0.5)")
    assert first.digest != second.digest
    subset = first.take([3, 1])
    assert np.array_equal(subset.corruption.clean_dataset.data + 1, subset.data)


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        ([3, -1, 0, 3], [1, -1, 0, 1]),
        ([3.0, -1.0, np.nan, 0.0], [1, -1, -1, 0]),
        (["3", "-1", "0", "3"], [1, -1, 0, 1]),
        ([1, -1, 1, -1], [1, 0, 1, 0]),
        ([-2, -1, 0, 1], [0, 1, 2, 3]),
        ([0.5, -1, 1, 1], [1, 0, 2, 2]),
    ],
)
def test_minus_one_is_unlabeled_among_nonnegative_integers(labels, codes):
    assert fssc.Dataset.from_array(np.eye(4), labels).labels.tolist() == codes


def test_masked_values_are_missing_in_tracks_and_rejected_in_vectors():
    values = np.ma.masked_equal(np.arange(24).reshape(3, 4, 2) // 2, 5)
    for tracks in (values, list(values)):
        assert np.argwhere(np.isnan(fssc.Dataset.from_array(tracks).tracks)).tolist() == [[1, 1, 0], [1, 1, 1]]
    with pytest.raises(fssc.FsscError, match=r"mask hides.*sample 2"):
        fssc.Dataset.from_array(values.reshape(3, 8))
    assert fssc.Dataset.from_array(np.ma.array(np.eye(3))).n_samples == 3


def test_from_array_notes_the_samples_that_are_not_scored():
    dataset = fssc.Dataset.from_array(np.eye(5), [0, 1, 2, -1, -1])
    assert [note.partition(" (")[0] for note in dataset.notes] == ["2 of 5 samples are unlabelled"]


def test_digest_equals_the_released_value():
    vectors = fssc.Dataset.from_array(np.arange(12.0).reshape(4, 3))
    corrupted_images = fssc.damage(fssc.Dataset.from_array(np.ones((4, 5, 5), np.uint8)), "block", 1)
    assert vectors.digest == "9b545a524ba3a86b0a0cfd63fd69d77138f86166188f1cce1bef5e782375b49f"
    assert corrupted_images.digest == "d3fc0bc4e5a568ae9920b580e0101dc80f10dbe413bc0de19b2f358c82d33025"
