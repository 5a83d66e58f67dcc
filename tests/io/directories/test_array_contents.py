"""Classification of array files as data or labels by their variables."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from tests.helpers.files import encode_image, encode_mat, encode_npy, encode_npz, load_dataset_from_files

RNG = np.random.default_rng(0)
LABELS = np.repeat([1, 2, 3], 8)
AFFINITY = RNG.random((24, 24)) * (LABELS[:, None] == LABELS) * (1 - np.eye(24))
VECTORS = RNG.normal(size=(24, 64))
IMAGES = {f"{index:02}.png": encode_image(RNG.integers(0, 255, (12, 10), np.uint8)) for index in range(24)}


@pytest.mark.parametrize(
    ("name", "content", "expected_kind"),
    [
        ("C_gnd.mat", encode_mat(C=AFFINITY, gnd=LABELS), "affinity"),
        ("C_gnd.mat", encode_mat(C=sparse.csc_array(AFFINITY), gnd=LABELS), "affinity"),
        ("C_labels.npz", encode_npz(C=AFFINITY, labels=LABELS), "affinity"),
        ("X_y.npz", encode_npz(X=VECTORS, y=LABELS), "vectors"),
        ("Y.mat", encode_mat(Y=VECTORS.T, s=LABELS), "vectors"),
    ],
    ids=range(5),
)
def test_matrix_in_a_file_named_as_labels_is_the_data(name, content, expected_kind):
    dataset = load_dataset_from_files(IMAGES | {name: content})
    assert (dataset.kind, dataset.has_pictures) == (expected_kind, True)
    assert_array_equal(dataset.labels, LABELS - 1)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("gnd.mat", encode_mat(gnd=LABELS)),
        ("labels.npy", encode_npy(np.eye(3)[LABELS - 1])),
        ("labels.npz", encode_npz(labels=LABELS, boxes=RNG.random((24, 4)))),
        ("annotation.mat", encode_mat(gnd=LABELS)),
    ],
    ids=range(4),
)
@pytest.mark.parametrize(("data", "expected_kind"), [(IMAGES, "images"), ({"X.npy": encode_npy(VECTORS)}, "vectors")])
def test_file_without_a_data_matrix_gives_the_labels(name, content, data, expected_kind):
    dataset = load_dataset_from_files(data | {name: content})
    assert dataset.kind == expected_kind
    assert_array_equal(dataset.labels, LABELS - 1)
