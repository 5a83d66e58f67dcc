"""Selection of the data and label variables, and inference of image layouts."""

import gzip

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from fssc.errors import AmbiguousInput, FsscError
from tests.helpers.files import (
    TRUE_LABELS,
    encode_mat,
    encode_mat73,
    encode_npy,
    encode_npz,
    load_upload_dataset,
    load_upload_result,
    make_face_images,
    make_random_vectors,
    write_to_bytes,
)

X = make_random_vectors(5)
NAMES = np.array(["cat", "dog", "émeu"])[TRUE_LABELS]
FACES = make_face_images()


@pytest.mark.parametrize(
    "content",
    [
        encode_mat(fea=X, gnd=TRUE_LABELS + 1),
        encode_mat(compressed=True, whatever=X.T, which=TRUE_LABELS * 10, order=np.arange(30)),
        encode_mat(set={"inner": {"A": X, "kinds": NAMES.astype(object)}}),
        encode_mat(X=X, Y=NAMES),
        encode_mat(X=scipy.sparse.csc_matrix(X), Y=np.eye(3)[TRUE_LABELS]),
        encode_mat(X=X, W=X @ X.T, labels=TRUE_LABELS),
        encode_mat(TrainData=X[:20].T, TestData=X[20:].T, TrainLabels=TRUE_LABELS[:20], TestLabels=TRUE_LABELS[20:]),
        encode_npz(x_train=X[:15], x_test=X[15:], y_train=TRUE_LABELS[:15], y_test=TRUE_LABELS[15:]),
        encode_npz(arr_0=X.astype(">f8"), arr_1=NAMES),
        encode_npz(data=np.asfortranarray(X), target=TRUE_LABELS[:, None], target_names=["a", "b", "c"]),
    ],
    ids=range(10),
)
def test_data_and_labels_are_detected_under_any_names(content):
    dataset = load_upload_dataset("file", content)
    assert dataset.kind == "vectors"
    assert_array_equal(dataset.data, X)
    assert_array_equal(dataset.labels, TRUE_LABELS)


@pytest.mark.parametrize("sparse_format", ["csr", "csc", "coo"])
def test_scipy_sparse_file_loads_as_dense_data(sparse_format):
    matrix = scipy.sparse.coo_matrix(X * (X > 0)).asformat(sparse_format)
    assert_array_equal(
        load_upload_dataset("a.npz", write_to_bytes(scipy.sparse.save_npz, matrix)).data, matrix.toarray()
    )


def test_v73_struct_with_sparse_data_and_text_labels_loads():
    h5py = pytest.importorskip("h5py")

    def write_variables(file):
        matrix = scipy.sparse.csc_matrix(X)
        group = file.create_group("set/fea")
        group.attrs["MATLAB_sparse"] = 30
        group["data"], group["ir"], group["jc"] = matrix.data, matrix.indices, matrix.indptr
        cells = file.create_dataset("set/gnd", (1, 30), h5py.ref_dtype)
        for index, name in enumerate(NAMES):
            text = file.create_dataset(f"#refs#/{index}", data=np.array([[ord(letter)] for letter in name], "u2"))
            text.attrs["MATLAB_class"] = np.bytes_("char")
            cells[0, index] = text.ref

    dataset = load_upload_dataset("a.mat", encode_mat73(write_variables))
    assert_array_equal(dataset.data, X)
    assert dataset.class_names == ("cat", "dog", "émeu")
    assert dataset.source == "set.fea and set.gnd"


def test_v73_image_stack_is_upright():
    content = encode_mat73(lambda file: file.create_dataset("I", data=FACES.transpose(0, 2, 1), compression="gzip"))
    assert_array_equal(load_upload_dataset("a.mat", content).images, FACES)


@pytest.mark.parametrize(
    ("variables", "option", "choice"),
    [
        ({"first": X, "second": X + 1}, "variable", "first"),
        ({"X": X, "pose": TRUE_LABELS, "light": TRUE_LABELS // 2}, "label_column", "pose"),
        ({"X": X.T}, "samples_in", "columns"),
    ],
)
def test_ambiguity_names_the_option_that_resolves_it(variables, option, choice):
    with pytest.raises(AmbiguousInput, match=f"--{option.replace('_', '-')}") as error:
        load_upload_dataset("a.mat", encode_mat(**variables))
    assert error.value.option == option
    assert choice in error.value.choices
    assert_array_equal(load_upload_dataset("a.mat", encode_mat(**variables), **{option: choice}).data, X)


def test_labels_can_be_disabled_and_mismatches_are_reported():
    assert load_upload_dataset("a.mat", encode_mat(X=X, labels=TRUE_LABELS), label_column="none").labels is None
    assert "labels" in load_upload_dataset("a.npz", encode_npz(X=X, labels=TRUE_LABELS[:-1])).notes[0]
    with pytest.raises(FsscError, match="Use one of: X"):
        load_upload_dataset("a.npz", encode_npz(X=X), variable="Z")


RGB = np.stack([FACES] * 3, axis=-1)
ROW_MAJOR_FACES = FACES.reshape(30, -1)
COLUMN_MAJOR_FACES = FACES.transpose(0, 2, 1).reshape(30, -1)


@pytest.mark.parametrize(
    "content",
    [
        *map(encode_npy, [FACES, FACES[:, None], FACES.transpose(1, 2, 0), RGB, RGB.transpose(0, 3, 1, 2)]),
        *map(
            encode_npy,
            [
                ROW_MAJOR_FACES,
                COLUMN_MAJOR_FACES,
                ROW_MAJOR_FACES.T,
                RGB.reshape(30, -1),
                RGB.transpose(0, 3, 1, 2).reshape(30, -1),
            ],
        ),
        encode_mat(I=FACES),
        encode_mat(I=FACES.transpose(1, 2, 0)),
        encode_mat(I=RGB.transpose(1, 2, 3, 0), labels=TRUE_LABELS),
        encode_mat(I=FACES.reshape(5, 6, 20, 14).transpose(2, 3, 1, 0)),
        encode_mat(Y=COLUMN_MAJOR_FACES.reshape(5, 6, -1).T),
        encode_mat(DAT=COLUMN_MAJOR_FACES.T),
        encode_mat(DAT=ROW_MAJOR_FACES.T, par={"height": 20, "width": 14, "rows": 99}),
        encode_npz(images=FACES, labels=TRUE_LABELS, format_version=1),
    ],
    ids=range(18),
)
def test_images_are_upright_for_every_layout(content):
    result = load_upload_result("file", content)
    assert result.dataset.data.dtype == np.uint8
    assert_array_equal(result.dataset.images, FACES)
    assert load_upload_result("file", content, **vars(result.resolved_options)).dataset.digest == result.dataset.digest


def test_asymmetric_strokes_are_oriented_upright():
    rng = np.random.default_rng(0)
    rows, columns = np.mgrid[:16, :16] - 8
    offsets = columns - rng.uniform(-3, 3, (80, 1, 1)) - rows * rng.uniform(-0.2, 0.5, (80, 1, 1))
    strokes = np.exp(-(offsets**2) / 3) * (abs(rows) < 7)
    assert_array_equal(
        load_upload_dataset("a.npy", encode_npy(strokes.transpose(0, 2, 1).reshape(80, -1))).images, strokes
    )


def test_options_override_the_inferred_image_layout():
    result = load_upload_result("a.npy", encode_npy(ROW_MAJOR_FACES))
    assert (result.resolved_options.image_shape, result.resolved_options.pixel_order) == ((20, 14), "rows")
    assert "14x20" in result.choices["image_shape"]
    assert_array_equal(
        load_upload_dataset("a.npy", encode_npy(ROW_MAJOR_FACES), pixel_order="columns").images,
        FACES.transpose(0, 2, 1),
    )
    assert_array_equal(load_upload_dataset("a.npy", encode_npy(COLUMN_MAJOR_FACES), image_shape="20x14").images, FACES)
    assert (
        load_upload_dataset("a.npy", encode_npy(FACES), kind="vectors").describe()
        == "30 vectors of 280 features, no labels"
    )
    with pytest.raises(FsscError, match="280 values"):
        load_upload_dataset("a.npy", encode_npy(ROW_MAJOR_FACES), image_shape=(9, 9))


@pytest.mark.parametrize("n_features", [12, 64, 144])
def test_generic_vectors_are_neither_images_nor_tracks(n_features):
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(96, n_features))
    centers = 8 * rng.normal(size=(4, n_features))
    for matrix in (
        noise,
        noise[:, :3] @ centers[:3],
        noise + np.repeat(centers, 24, axis=0),
        noise + np.tile(centers[:2], (48, 1)),
        noise.cumsum(axis=1),
        noise / 10 + np.sin(np.arange(n_features) * np.pi / 6 + rng.uniform(0, 7, (96, 1))),
    ):
        dataset = load_upload_dataset("a.npy", encode_npy(matrix))
        assert dataset.kind == "vectors"
        assert_array_equal(dataset.data, matrix)


COLOR_FACES = np.stack([FACES, FACES * 0.8, FACES * 0.9 + 20], axis=-1).astype(np.uint8)


@pytest.mark.parametrize(
    "content",
    [
        encode_npy(COLOR_FACES),
        encode_npy(COLOR_FACES / 255),
        encode_npy(COLOR_FACES.transpose(0, 3, 1, 2).astype(float)),
        encode_npy(COLOR_FACES.reshape(30, -1)),
        encode_mat(I=COLOR_FACES.transpose(1, 2, 3, 0), labels=TRUE_LABELS),
        encode_mat(X=COLOR_FACES.transpose(0, 3, 2, 1).reshape(30, -1), labels=TRUE_LABELS, height=20, width=14),
    ],
    ids=range(6),
)
def test_color_arrays_keep_their_colors(content):
    dataset = load_upload_dataset("file", content)
    assert_array_equal(dataset.colours, COLOR_FACES)
    assert np.corrcoef(dataset.images.ravel(), FACES.ravel())[0, 1] > 0.999
    assert load_upload_dataset("file", content, kind="vectors").colours is None


def test_uncertain_orientation_is_noted_and_can_be_overridden():
    transposed_faces = FACES.transpose(0, 2, 1)
    content = encode_mat(X=ROW_MAJOR_FACES.T, labels=TRUE_LABELS)
    result = load_upload_result("a.mat", content)
    assert "uncertain" in result.dataset.notes[-1]
    assert result.dataset.notes[-1].endswith("to columns.")
    assert result.choices["pixel_order"] == ("rows", "columns")
    transposed_dataset = load_upload_dataset("a.mat", content, pixel_order="columns")
    assert_array_equal(transposed_dataset.images, transposed_faces)
    assert "uncertain" not in str(transposed_dataset.notes) + str(
        load_upload_dataset("a.npy", encode_npy(ROW_MAJOR_FACES)).notes
    )


@pytest.mark.parametrize("user_block", [0, 512, 4096, 2**16])
def test_hdf5_records_load_after_any_user_block_size(user_block):
    h5py = pytest.importorskip("h5py")
    records = np.empty(30, [*((name, "f8") for name in "abcde"), ("id", "S4"), ("label", h5py.string_dtype())])
    records[:] = [(*values, f"s{row}", NAMES[row].item()) for row, values in enumerate(X)]

    def write_records(buffer):
        with h5py.File(buffer, "w", userblock_size=user_block) as file:
            file["study/table"] = records

    dataset = load_upload_dataset("a.h5", write_to_bytes(write_records))
    assert_array_equal(dataset.data, X)
    assert (dataset.class_names, dataset.sample_names[1]) == (("cat", "dog", "émeu"), "s1")


@pytest.mark.filterwarnings("ignore:Stored array in format 3.0")
def test_npy_field_names_may_be_non_ascii():
    content = encode_npy(np.rec.fromarrays([*X.T, NAMES], names="длина,ширина,高さ,d,e,вид"))
    for name, file_bytes in {"a.npy": content, "a.npy.gz": gzip.compress(content)}.items():
        dataset = load_upload_dataset(name, file_bytes, label_column="вид")
        assert_array_equal(dataset.data, X)
        assert dataset.source == "column 'вид'"
