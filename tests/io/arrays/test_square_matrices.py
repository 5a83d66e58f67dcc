"""Loading of affinity matrices from each file format."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import fssc
from fssc.datasets import sparse_input
from fssc.errors import FsscError
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_image,
    encode_mat,
    encode_npy,
    encode_npz,
    encode_xlsx,
    load_dataset_from_files,
    load_upload_dataset,
    load_upload_result,
    make_face_images,
    write_directory,
    write_to_bytes,
)

RNG = np.random.default_rng(0)
POINTS = np.eye(3)[TRUE_LABELS] * 4 + RNG.normal(size=(30, 3))
SIMILARITIES = np.exp(-cdist(POINTS, POINTS)).round(6)
COEFFICIENTS = (RNG.normal(size=(30, 30)) * (TRUE_LABELS[:, None] == TRUE_LABELS) * (1 - np.eye(30))).round(4)
NAMES = [f"n{number}" for number in range(30)]
IMAGE_FILES = {f"images/{number}.png": encode_image(face) for number, face in enumerate(make_face_images())}
RELEASED_DIRECTORY = Path(__file__).parents[2] / "project" / "released"


def get_dense_affinity(dataset):
    return dataset.affinity_matrix.toarray() if sparse.issparse(dataset.affinity_matrix) else dataset.affinity_matrix


def encode_in_all_formats(matrix):
    frame = pd.DataFrame(matrix, NAMES, NAMES)
    return {
        "a.npy": encode_npy(matrix),
        "a.npz": write_to_bytes(sparse.save_npz, sparse.csc_array(matrix)),
        "a.mat": encode_mat(C=matrix),
        "sparse.mat": encode_mat(C=sparse.csc_array(matrix)),
        "a.csv": encode_csv_rows(matrix),
        "named.csv": frame.to_csv().encode(),
        "reordered.csv": frame[NAMES[::-1]].to_csv().encode(),
        "numbered.csv": pd.DataFrame(matrix).to_csv().encode(),
        "headed.csv": pd.DataFrame(matrix).to_csv(index=False).encode(),
        "a.xlsx": encode_xlsx(weights=matrix.tolist()),
        "a.parquet": frame.to_parquet(),
    }


@pytest.mark.parametrize("matrix", [COEFFICIENTS, SIMILARITIES, (COEFFICIENTS > 0).astype(int)])
def test_affinity_loads_from_every_format_with_a_note_if_inferred(matrix):
    for name, content in encode_in_all_formats(matrix).items():
        explicit_dataset = load_upload_dataset(name, content, kind="affinity")
        inferred_dataset = load_upload_dataset(name, content)
        for dataset in (explicit_dataset, inferred_dataset):
            assert (dataset.kind, dataset.labels) == ("affinity", None), name
            np.testing.assert_allclose(get_dense_affinity(dataset), matrix, err_msg=name)
        assert len(explicit_dataset.notes) == (matrix.min() < 0)
        assert "as an affinity" in inferred_dataset.notes[0]


def test_names_and_labels_are_attached_to_an_affinity():
    table = pd.DataFrame(COEFFICIENTS, NAMES, NAMES).assign(label=TRUE_LABELS).to_csv().encode()
    for dataset in (
        load_upload_dataset("a.csv", table),
        load_upload_dataset("a.npz", encode_npz(X=POINTS, W=COEFFICIENTS, y=TRUE_LABELS, names=NAMES), kind="affinity"),
        load_upload_dataset(
            "a.csv", encode_in_all_formats(COEFFICIENTS)["named.csv"], labels=("y.npy", encode_npy(TRUE_LABELS))
        ),
    ):
        assert (dataset.sample_names, dataset.labels.tolist()) == (tuple(NAMES), TRUE_LABELS.tolist())
        np.testing.assert_allclose(get_dense_affinity(dataset), COEFFICIENTS)


def test_affinity_too_large_to_densify_stays_sparse(monkeypatch):
    monkeypatch.setattr(sparse_input, "_MAX_DENSE_CELLS", 100)
    matrix = sparse.block_diag([sparse.coo_array(COEFFICIENTS)] * 12, "csc")
    classes = np.arange(360) // 30
    for dataset in (
        load_upload_dataset("a.mat", encode_mat(W=matrix, gnd=classes)),
        load_upload_dataset("a.npz", write_to_bytes(sparse.save_npz, matrix)),
    ):
        assert dataset.n_features < 360
        assert (dataset.affinity_matrix != matrix).nnz == 0
    assert load_upload_dataset("a.mat", encode_mat(W=matrix, gnd=classes), kind="affinity").n_classes == 12


def test_samples_in_rows_transposes_the_affinity():
    np.testing.assert_array_equal(
        load_upload_dataset("a.npy", encode_npy(COEFFICIENTS), samples_in="rows").affinity_matrix, COEFFICIENTS.T
    )


@pytest.mark.parametrize("kind", [None, "affinity"])
def test_images_are_paired_with_an_affinity(tmp_path, kind):
    files = {"a.npy": encode_npy(COEFFICIENTS), **IMAGE_FILES}
    write_directory(tmp_path, files)
    explicit_dataset = fssc.load(tmp_path / "a.npy", pictures=tmp_path / "images", kind=kind)
    for dataset in (explicit_dataset, load_dataset_from_files(files, kind=kind)):
        assert (dataset.kind, dataset.sample_names[10], dataset.has_pictures) == ("affinity", "10.png", True)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_exported_affinity_loads_without_its_clusters(tmp_path, suffix):
    result = fssc.cluster(fssc.Dataset.from_array(POINTS, TRUE_LABELS), method="fssc")
    fssc.save(result, tmp_path / f"new.{suffix}")
    np.testing.assert_allclose(get_dense_affinity(fssc.load(tmp_path / f"new.{suffix}")), result.affinity.toarray())
    for path in (tmp_path / f"new.{suffix}", *RELEASED_DIRECTORY.glob(f"*/faces-default.{suffix}")):
        for kind in (None, "affinity", "vectors"):
            dataset = fssc.load(path, kind=kind)
            assert (dataset.kind, dataset.labels) == (kind or "affinity", None)
            assert "are clusters" in dataset.notes[0]


def test_affinity_kind_is_a_choice_if_square_and_a_note_if_likely():
    random_result = load_upload_result("a.npy", encode_npy(np.random.default_rng(0).normal(size=(30, 30))))
    assert (random_result.dataset.kind, random_result.dataset.notes, random_result.choices["kind"][-1]) == (
        "vectors",
        (),
        "affinity",
    )
    assert load_upload_dataset("a.mat", encode_mat(C=SIMILARITIES / SIMILARITIES.sum(axis=0))).kind == "affinity"
    dominant_diagonal = np.random.default_rng(1).normal(size=(30, 30)) + 9 * np.eye(30)
    assert "to affinity" in load_upload_dataset("a.npy", encode_npy(dominant_diagonal)).notes[-1]
    assert "affinity" not in load_upload_result("a.npy", encode_npy(POINTS)).choices["kind"]
    assert set(load_upload_result("a.npy", encode_npy(COEFFICIENTS)).choices["kind"]) == {"vectors", "affinity"}
    assert load_upload_dataset("a.npy", encode_npy(COEFFICIENTS), kind="vectors").kind == "vectors"


def test_distances_load_from_every_format_and_the_type_can_be_overridden():
    for name, content in encode_in_all_formats(cdist(POINTS, POINTS).round(4)).items():
        result = load_upload_result(name, content)
        assert (result.dataset.matrix_type, result.resolved_options.matrix_type) == ("distances", "distances"), name
        assert "as distances" in result.dataset.notes[-1]
        assert load_upload_dataset(name, content, matrix_type="similarities").matrix_type == "similarities"


@pytest.mark.parametrize(
    "files",
    [
        {"a.npy": encode_npy(POINTS)},
        {"a.csv": encode_csv_rows(POINTS)},
        {"a.npy": encode_npy(make_face_images())},
        IMAGE_FILES,
    ],
)
def test_kind_affinity_raises_for_non_square_data(files):
    with pytest.raises(FsscError, match="square matrix"):
        load_dataset_from_files(files, kind="affinity")
