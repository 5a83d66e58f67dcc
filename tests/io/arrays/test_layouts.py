"""Array layouts: embedded labels, split files, class blocks, long-format tracks and MATLAB v4."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits

from fssc.errors import AmbiguousInput, FsscError
from tests.helpers.files import (
    TRUE_LABELS,
    encode_mat,
    encode_npy,
    encode_npz,
    load_dataset_from_files,
    load_upload_dataset,
    load_upload_result,
    make_cell_array,
    make_face_images,
    make_incomplete_tracks,
    make_random_vectors,
    write_to_bytes,
)

X = make_random_vectors(5)
FACES = make_face_images()
ROW_MAJOR_FACES = FACES.reshape(30, -1)


@pytest.mark.parametrize(
    ("content", "data"),
    [
        (encode_npy(np.c_[X, TRUE_LABELS]), X),
        (encode_npy(np.c_[np.arange(30), X, TRUE_LABELS]), X),
        (encode_npz(X=np.c_[np.arange(30), X], y=TRUE_LABELS), X),
        (encode_mat(A=np.c_[TRUE_LABELS + 1, X].T), X),
        (encode_npy(np.c_[TRUE_LABELS, ROW_MAJOR_FACES]), ROW_MAJOR_FACES),
        (
            encode_npy(np.c_[make_incomplete_tracks().reshape(30, -1), TRUE_LABELS]),
            make_incomplete_tracks().reshape(30, -1),
        ),
        (encode_npy(np.rec.fromarrays([*X.T, TRUE_LABELS], names="a,b,c,d,e,label")), X),
    ],
    ids=range(7),
)
def test_embedded_labels_and_row_index_are_not_features(content, data):
    result = load_upload_result("file", content)
    assert_array_equal(result.dataset.data, data)
    assert_array_equal(result.dataset.labels, TRUE_LABELS)
    assert load_upload_result("file", content, **vars(result.resolved_options)).dataset.digest == result.dataset.digest


def test_label_column_disables_or_selects_embedded_labels():
    assert load_upload_dataset("a.npy", encode_npy(np.c_[X, TRUE_LABELS]), label_column="none").n_features == 6
    counts = np.c_[(X * 2).round(), TRUE_LABELS]
    assert load_upload_dataset("a.npy", encode_npy(counts)).labels is None
    assert_array_equal(load_upload_dataset("a.npy", encode_npy(counts), label_column="last column").labels, TRUE_LABELS)
    with pytest.raises(AmbiguousInput):
        load_upload_dataset("a.npy", encode_npy(np.c_[TRUE_LABELS // 2, X, TRUE_LABELS]))


@pytest.mark.parametrize("label_name", ["y_{}", "labels_{}", "{}_labels"])
def test_train_and_test_files_are_concatenated(label_name):
    files = {"README.txt": b"About the data."}
    for split, rows in (("train", slice(20)), ("test", slice(20, None))):
        files |= {
            f"X_{split}.npy": encode_npy(X[rows]),
            f"{label_name.format(split)}.npy": encode_npy(TRUE_LABELS[rows]),
        }
    dataset = load_dataset_from_files(files)
    assert_array_equal(dataset.data, X)
    assert_array_equal(dataset.labels, TRUE_LABELS)
    assert_array_equal(load_dataset_from_files(files, variable="X_test").labels, TRUE_LABELS[20:])
    assert_array_equal(load_dataset_from_files(files, sequence="X_test").labels, TRUE_LABELS[20:])


def test_concatenated_splits_are_one_sequence_choice():
    files = {"X_train.npy": encode_npy(X[:20]), "X_test.npy": encode_npy(X[20:]), "other.npz": encode_npz(X=X[:9])}
    with pytest.raises(AmbiguousInput) as error:
        load_dataset_from_files(files)
    assert {load_dataset_from_files(files, sequence=choice).n_samples for choice in error.value.choices} == {9, 30}


def test_splits_with_different_stems_raise_an_ambiguity():
    with pytest.raises(AmbiguousInput):
        load_dataset_from_files({"cats_train.npy": encode_npy(X), "dogs_test.npy": encode_npy(X)})


def test_long_format_matrix_loads_as_tracks():
    points = make_incomplete_tracks()
    track, frame = np.nonzero(np.isfinite(points[..., 0]))
    assert_array_equal(
        load_upload_dataset("a.npy", encode_npy(np.c_[track, frame, points[track, frame]])).tracks, points
    )


@pytest.mark.parametrize("sizes", [[10, 10, 10], [6, 11, 13]])
@pytest.mark.parametrize("images", [FACES, ROW_MAJOR_FACES], ids=["stacks", "vectors"])
def test_cell_array_of_image_blocks_gives_one_class_per_cell(images, sizes):
    blocks = [np.moveaxis(block, 0, -1) for block in np.split(images, np.cumsum(sizes)[:-1])]
    dataset = load_upload_dataset("a.mat", encode_mat(people=make_cell_array(blocks)))
    assert_array_equal(dataset.images, FACES)
    assert_array_equal(dataset.labels, np.repeat(range(3), sizes))


def test_class_by_shot_by_pixel_array_loads_as_labeled_images():
    dataset = load_upload_dataset("a.npy", encode_npy(ROW_MAJOR_FACES.reshape(3, 10, -1)))
    assert_array_equal(dataset.images, FACES)
    assert dataset.n_classes == 3


def test_cell_array_of_views_is_not_read_as_class_blocks():
    dataset = load_upload_dataset(
        "a.mat", encode_mat(X=make_cell_array([ROW_MAJOR_FACES.T, 255 - ROW_MAJOR_FACES.T]), Y=TRUE_LABELS)
    )
    assert_array_equal(dataset.data, np.c_[ROW_MAJOR_FACES, 255 - ROW_MAJOR_FACES])


@pytest.mark.parametrize("matrix", [X, scipy.sparse.csc_matrix(X)], ids=["full", "sparse"])
def test_matlab_v4_file_loads_and_raises_if_truncated(matrix):
    content = write_to_bytes(
        scipy.io.savemat, {"fea": matrix, "gnd": np.array(["cat", "dog", "emu"])[TRUE_LABELS]}, format="4"
    )
    dataset = load_upload_dataset("file", content)
    assert_array_equal(dataset.data, X)
    assert dataset.class_names == ("cat", "dog", "emu")
    with pytest.raises(FsscError):
        load_upload_dataset("file", content[:-5])


def test_flattened_8x8_digits_load_as_images():
    digits = load_digits()
    is_selected = digits.target < 3
    assert_array_equal(
        load_upload_dataset("a.npy", encode_npy(digits.data[is_selected])).images, digits.images[is_selected]
    )
    assert_array_equal(
        load_upload_dataset("a.npz", encode_npz(data=digits.data, images=digits.images)).images, digits.images
    )
