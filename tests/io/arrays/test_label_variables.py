"""Declared and inferred labels in array files, and variables that are not labels."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fssc.errors import AmbiguousInput
from tests.helpers.files import (
    TRUE_LABELS,
    encode_mat,
    encode_mat73,
    encode_npy,
    encode_npz,
    load_upload_dataset,
    make_face_images,
    make_random_vectors,
    make_track_array,
)

FACES = make_face_images()
SUBJECT_LABELS = np.arange(30) // 5


def make_cell_grid(items):
    cells = np.empty((6, 5), object)
    for index, item in enumerate(items):
        cells[divmod(index, 5)] = item
    return cells


def make_struct_array(items):
    subjects = np.empty((6, 5), [("Image", object)])
    subjects["Image"] = make_cell_grid(items)
    return subjects


def write_v73_struct_array(file):
    import h5py

    references = [file.create_dataset(f"#refs#/{index}", data=face.T).ref for index, face in enumerate(FACES)]
    file.create_dataset("faces/Image", data=make_cell_grid(references).T, dtype=h5py.ref_dtype)


@pytest.mark.parametrize(
    ("content", "guessed_from"),
    [
        (encode_npz(X=make_random_vectors(), y=TRUE_LABELS), ""),
        (encode_mat(fea=make_random_vectors(), gnd=TRUE_LABELS), ""),
        (encode_npz(X=make_random_vectors(), sex=TRUE_LABELS), "the variable sex"),
        (encode_npy(np.c_[make_random_vectors(), TRUE_LABELS]), "the last column"),
        (encode_npy(FACES.reshape(5, 6, 20, 14)), "the array's shape"),
    ],
)
def test_labels_are_reported_as_inferred_unless_named_as_labels(content, guessed_from):
    dataset = load_upload_dataset("data", content)
    assert dataset.n_classes > 1
    assert (dataset.guessed_from, "a guess" in " ".join(dataset.notes)) == (guessed_from, bool(guessed_from))
    assert load_upload_dataset("data", content, label_column="none").labels is None


@pytest.mark.parametrize(
    "time_variables",
    [
        {"month": TRUE_LABELS},
        {"v": TRUE_LABELS + 2019},
        {"v": TRUE_LABELS + 1577836800},
        {"v": [f"2020-01-0{label + 1}" for label in TRUE_LABELS]},
    ],
)
def test_time_variable_is_used_as_labels_only_on_request(time_variables):
    content = encode_npz(X=make_random_vectors(), **time_variables)
    assert load_upload_dataset("a.npz", content).labels is None
    assert load_upload_dataset("a.npz", content, label_column=next(iter(time_variables))).n_classes == 3


def test_label_minus_one_is_unlabeled():
    dataset = load_upload_dataset(
        "a.npz", encode_npz(X=make_random_vectors(), y=np.where(np.arange(30) < 9, -1, TRUE_LABELS))
    )
    assert (dataset.n_samples, dataset.n_classes) == (30, 3)
    assert (dataset.get_class_name(0), dataset.get_class_name(10)) == ("", "1")


@pytest.mark.parametrize(
    "content",
    [
        encode_mat(faces=make_struct_array(FACES)),
        encode_mat(faces=make_cell_grid(FACES)),
        encode_mat73(write_v73_struct_array),
    ],
)
def test_subject_by_shot_grid_provides_labels_and_sample_names(content):
    dataset = load_upload_dataset("a.mat", content)
    assert_array_equal(dataset.images, FACES)
    assert_array_equal(dataset.labels, SUBJECT_LABELS)
    assert (dataset.sample_names[7], dataset.guessed_from) == ("faces(2,3)", "the rows of faces")
    assert_array_equal(load_upload_dataset("a.mat", content, label_column="faces.column").labels, np.arange(30) % 5)


def test_grid_skips_empty_cells_and_keeps_column_major_order_with_labels():
    assert_array_equal(
        load_upload_dataset("a.mat", encode_mat(faces=make_struct_array([*FACES[:-1], np.empty((0, 0))]))).labels,
        SUBJECT_LABELS[:-1],
    )
    order = np.arange(30).reshape(6, 5).ravel("F")
    dataset = load_upload_dataset(
        "a.mat", encode_mat(S={"faces": make_cell_grid(FACES), "labels": SUBJECT_LABELS[order]})
    )
    assert_array_equal(dataset.images, FACES[order])
    assert_array_equal(dataset.labels, SUBJECT_LABELS[order])


def test_numpy_mask_marks_missing_values():
    rows = np.ma.masked_greater(make_random_vectors(), 1.5)
    for name, content in (("a.npz", encode_npz(data=rows.data, mask=rows.mask)), ("a.npy", encode_npy(rows.toflex()))):
        with pytest.raises(AmbiguousInput, match="lack a value"):
            load_upload_dataset(name, content)
        assert_array_equal(load_upload_dataset(name, content, missing="drop").data, np.ma.compress_rows(rows))
    points = np.ma.masked_array(make_track_array(), False)
    points[3, 5:] = np.ma.masked
    assert_array_equal(
        load_upload_dataset("a.npz", encode_npz(tracks=points.data, mask=points.mask)).tracks, points.filled(np.nan)
    )
    assert_array_equal(load_upload_dataset("a.npz", encode_npz(images=FACES, mask=FACES > 200)).images, FACES)
