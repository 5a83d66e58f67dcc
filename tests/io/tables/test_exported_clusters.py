"""The clusters in an fssc export are neither true labels nor features when it is read again."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fssc
from fssc.datasets.dataframes import encode_dataframe_rows
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_image,
    load_dataset_from_files,
    load_upload_dataset,
    load_upload_result,
    make_clustered_vectors,
    make_face_images,
    make_track_array,
)

X = make_clustered_vectors()
TABLE = encode_csv_rows([list("abcd"), *X])


def export_clusters(dataset, path):
    result = fssc.cluster(dataset, method="fssc", n_clusters=3)
    fssc.save(result, path)
    return result


@pytest.mark.parametrize("filename", ["x.csv", "x.table.csv", "x.npz", "x.mat", "x.json"])
def test_export_is_rejected_as_labels_file(filename, tmp_path):
    export_clusters(load_upload_dataset("a.csv", TABLE), tmp_path / filename)
    with pytest.raises(fssc.FsscError, match="no true classes"):
        load_upload_dataset("a.csv", TABLE, (filename, (tmp_path / filename).read_bytes()))


def test_labels_export_is_rejected_after_conversion(tmp_path):
    export_clusters(load_upload_dataset("a.csv", TABLE), tmp_path / "x.csv")
    frame = pd.read_csv(tmp_path / "x.csv")
    for content in (frame.to_csv(sep=";").encode(), frame.to_parquet()):
        with pytest.raises(fssc.FsscError, match="no true classes"):
            load_upload_dataset("a.csv", TABLE, ("labels", content))


def test_labels_export_supplies_true_class_or_requested_column(tmp_path):
    result = export_clusters(fssc.Dataset.from_array(X, TRUE_LABELS), tmp_path / "x.csv")
    labels = ("x.csv", (tmp_path / "x.csv").read_bytes())
    assert_array_equal(load_upload_dataset("a.csv", TABLE, labels).labels, TRUE_LABELS)
    dataset = load_upload_dataset("a.csv", TABLE, labels, label_column="cluster")
    assert_array_equal(dataset.labels, result.labels)
    assert any("clusters that fssc saved" in note for note in dataset.notes)


@pytest.mark.parametrize("labels", [None, TRUE_LABELS])
def test_repeated_table_export_preserves_features_and_labels(labels, tmp_path):
    dataset = load_upload_dataset(
        "a.csv", TABLE if labels is None else encode_csv_rows([[*"abcd", "label"], *np.column_stack([X, labels])])
    )
    for index in range(4):
        export_clusters(dataset, path := tmp_path / f"{index}.table.csv")
        loaded = load_upload_result(path.name, path.read_bytes())
        dataset = loaded.dataset
        assert_array_equal(dataset.data, X)
        assert_array_equal(dataset.labels, labels)
        assert "cluster" in loaded.choices["label_column"]


def test_tracks_export_has_no_labels(tmp_path):
    export_clusters(fssc.Dataset.from_array(make_track_array()), tmp_path / "x.tracks.csv")
    assert fssc.load(tmp_path / "x.tracks.csv").labels is None


def test_cluster_directories_are_not_labels():
    files = {
        f"sorted/cluster_{index % 3}/{index}.png": encode_image(image) for index, image in enumerate(make_face_images())
    }
    assert load_dataset_from_files(files).labels is None


def test_prefixed_cluster_column_is_not_a_feature_of_dataframe():
    frame = pd.DataFrame(X, columns=list("abcd")).assign(fssc_cluster=TRUE_LABELS)
    dataset = fssc.Dataset.from_array(frame)
    assert_array_equal(dataset.data, X)
    assert_array_equal(encode_dataframe_rows(frame, dataset.table), X)
    assert_array_equal(load_upload_dataset("a.parquet", frame.to_parquet()).data, X)


def test_cluster_column_of_other_programs_is_still_labels():
    assert_array_equal(
        load_upload_dataset(
            "a.csv", encode_csv_rows([[*"abcd", "cluster"], *np.column_stack([X, TRUE_LABELS])])
        ).labels,
        TRUE_LABELS,
    )
