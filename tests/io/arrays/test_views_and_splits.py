"""Multi-view data, train and test splits, idx pairs and large sparse matrices."""

import gzip

import numpy as np
import pytest
import scipy.sparse

import fssc
from fssc.datasets import sparse_input
from fssc.errors import AmbiguousInput, FsscError
from tests.helpers import files
from tests.helpers.field_files import encode_idx
from tests.helpers.files import (
    TRUE_LABELS,
    encode_mat,
    load_dataset_from_files,
    load_upload_dataset,
    make_cell_array,
    write_directory,
)

VIEWS = np.split(files.make_random_vectors(25), [6, 20], axis=1)


@pytest.mark.parametrize(
    "variables",
    [
        {"X": make_cell_array(VIEWS), "Y": TRUE_LABELS},
        {"X": make_cell_array(VIEWS)},
        {"data": make_cell_array([view.T for view in VIEWS]), "truelabel": make_cell_array([TRUE_LABELS] * 3)},
        {"S": {"fea": make_cell_array([VIEWS[0].T, scipy.sparse.csc_matrix(VIEWS[1]), VIEWS[2]]), "gt": TRUE_LABELS}},
        {
            "X_train": make_cell_array([view[:19] for view in VIEWS]),
            "X_test": make_cell_array([view[19:] for view in VIEWS]),
            "y": TRUE_LABELS,
        },
    ],
    ids=["rows", "no labels", "columns", "mixed", "split"],
)
def test_cell_array_of_views_is_concatenated(variables):
    dataset = load_upload_dataset("a.mat", encode_mat(**variables))
    assert np.array_equal(dataset.data, np.hstack(VIEWS))
    assert dataset.view_widths == (6, 14, 5)
    assert "Joined 3 views" in dataset.notes[0]
    if variables.keys() == {"X"}:
        assert dataset.labels is None
    else:
        assert np.array_equal(dataset.labels, TRUE_LABELS)


def test_wide_unlabeled_views_of_equal_shape_raise_an_ambiguity():
    content = encode_mat(X=make_cell_array(np.split(files.make_random_vectors(100), 2, axis=1)))
    with pytest.raises(AmbiguousInput, match="rows or columns"):
        load_upload_dataset("a.mat", content)
    assert np.array_equal(load_upload_dataset("a.mat", content, samples_in="rows").data, files.make_random_vectors(100))


def test_per_class_split_variables_are_not_views():
    rows = files.make_random_vectors(12)
    splits = {"train": slice(7), "test": slice(7, 10)}
    content = encode_mat(
        **{f"{name}{label}": rows[label::3][split] for name, split in splits.items() for label in range(3)}
    )
    dataset = load_upload_dataset("a.mat", content)
    assert np.array_equal(dataset.data, rows[np.argsort(TRUE_LABELS, kind="stable")])
    assert np.array_equal(dataset.labels, np.sort(TRUE_LABELS))


def test_variable_option_selects_one_view():
    dataset = load_upload_dataset("a.mat", encode_mat(X=make_cell_array(VIEWS), Y=TRUE_LABELS), variable="X{2}")
    assert np.array_equal(dataset.data, VIEWS[1])
    assert not dataset.view_widths


@pytest.mark.parametrize("labels", [{"y": TRUE_LABELS}, {}])
def test_many_views_of_equal_width_are_not_images(labels):
    rows = files.make_random_vectors(12 * 9)
    dataset = load_upload_dataset("a.mat", encode_mat(X=make_cell_array(np.split(rows, 12, axis=1)), **labels))
    assert np.array_equal(dataset.data, rows)
    assert dataset.view_widths == (9,) * 12


@pytest.mark.parametrize("names", [("shape", "texture", "margin"), ("X1", "X2", "X3")])
def test_separately_named_views_are_offered_as_all(names):
    views = [VIEWS[0], files.make_random_vectors(400), VIEWS[2]] if "X1" in names else VIEWS
    content = encode_mat(**dict(zip(names, views, strict=True)), truth=TRUE_LABELS)
    with pytest.raises(AmbiguousInput) as error:
        load_upload_dataset("a.mat", content)
    assert set(error.value.choices) == {"all", *names}
    assert np.array_equal(load_upload_dataset("a.mat", content, variable="all").data, np.hstack(views))


def test_affinity_is_invariant_to_the_scale_of_a_view():
    views = [np.eye(3, 12)[TRUE_LABELS] + 0.1 * files.make_random_vectors(12), files.make_random_vectors(30)[:, 12:]]
    first, second = (
        fssc.cluster(
            load_upload_dataset("a.mat", encode_mat(X=make_cell_array([views[0], scale * views[1]]), Y=TRUE_LABELS)),
            method="fssc",
        )
        for scale in (1, 1e4)
    )
    assert np.allclose(first.affinity.toarray(), second.affinity.toarray(), atol=1e-5)


def test_affinity_stack_is_averaged_or_selected_but_per_sample_matrices_load():
    graphs = [np.abs(np.corrcoef(view)) * (1 - np.eye(30)) for view in VIEWS]
    for stack in (np.dstack(graphs), np.stack(graphs), make_cell_array(graphs)):
        content = encode_mat(A=stack, truth=TRUE_LABELS)
        for kind in (None, "affinity"):
            dataset = load_upload_dataset("a.mat", content, kind=kind)
            assert (dataset.kind, dataset.n_classes) == ("affinity", 3)
            np.testing.assert_allclose(dataset.data, np.mean([graph / graph.max() for graph in graphs], axis=0))
        np.testing.assert_allclose(load_upload_dataset("a.mat", content, variable="A{2}").data, graphs[1])
    covariances = np.einsum("ni,nj->ijn", *[files.make_random_vectors(8)] * 2)
    assert load_upload_dataset("a.mat", encode_mat(C=covariances, y=TRUE_LABELS)).n_samples == 30


@pytest.mark.parametrize(
    ("fill_value", "mask_name", "absent_flag"),
    [(np.nan, "", 0), (0, "mask", 0), (0, "A", 1), (np.nan, "MissingStatus", 0), (None, "missing", 1)],
)
def test_absent_views_are_not_data(fill_value, mask_name, absent_flag):
    rng = np.random.default_rng(0)
    is_present = np.arange(30)[:, None] % 4 != np.arange(3)
    views = [5 * np.eye(width)[TRUE_LABELS] + 3 + rng.normal(0, 0.2, (30, width)) for width in (4, 5, 6)]
    stored_views = [
        np.where(has_view[:, None], view, rng.normal(size=view.shape) if fill_value is None else fill_value).T
        for view, has_view in zip(views, is_present.T, strict=True)
    ]
    variables = {mask_name: np.where(is_present, 1 - absent_flag, absent_flag)} if mask_name else {}
    dataset = load_upload_dataset("a.mat", encode_mat(X=make_cell_array(stored_views), Y=TRUE_LABELS, **variables))
    np.testing.assert_array_equal(dataset.view_mask, is_present)
    np.testing.assert_allclose(dataset.data, np.hstack(views), atol=1)


def test_splits_are_concatenated_for_several_naming_schemes():
    rows = files.make_random_vectors(12)
    one_hot_labels = np.eye(3)[TRUE_LABELS]
    implicit_train_variables = {
        "fea": rows[:20],
        "gnd": TRUE_LABELS[:20],
        "fea_test": rows[20:],
        "gnd_test": TRUE_LABELS[20:],
    }
    thirds = {"Trn": slice(10), "Vdn": slice(10, 20), "Tst": slice(20, 30)}
    abbreviated_variables = {f"Set{name}": rows[split] for name, split in thirds.items()}
    abbreviated_variables |= {f"Set{name}Lbls": one_hot_labels[split] for name, split in thirds.items()}
    for variables in (
        implicit_train_variables,
        abbreviated_variables,
        {name: array.T for name, array in abbreviated_variables.items()},
    ):
        dataset = load_upload_dataset("a.mat", encode_mat(**variables))
        assert np.array_equal(dataset.data, rows)
        assert np.array_equal(dataset.labels, TRUE_LABELS)


def test_pixel_by_shot_by_subject_array_ignores_auxiliary_variables():
    faces = files.make_face_images().astype(float)
    blocks = faces.reshape(5, 6, 20, 14).transpose(2, 3, 1, 0)
    auxiliary_variables = {"Ind": make_cell_array([np.array([[1, 2], [2, 3]]), np.array([[1, 2, 3]])])}
    auxiliary_variables["s"] = make_cell_array([np.repeat(np.arange(1, count + 1), 6) for count in (1, 2)])
    for image_variables in ({}, {"I": blocks}, {"I": blocks.transpose(2, 3, 0, 1)}):
        dataset = load_upload_dataset(
            "a.mat", encode_mat(Y=blocks.reshape(280, 6, 5, order="F"), **image_variables, **auxiliary_variables)
        )
        assert np.array_equal(dataset.images, faces)
        assert np.array_equal(dataset.labels, np.repeat(range(5), 6))


@pytest.mark.parametrize(("compress", "suffix"), [(gzip.compress, "-idx{}-ubyte.gz"), (bytes, ".idx{}-ubyte")])
def test_idx_image_file_is_paired_with_its_label_file(compress, suffix, tmp_path):
    faces = files.make_face_images(16, 16)
    idx_files = {}
    for split, order in (("t10k", slice(None)), ("train", slice(None, None, -1))):
        idx_files[f"{split}-images{suffix.format(3)}"] = compress(encode_idx(faces[order]))
        idx_files[f"{split}-labels{suffix.format(1)}"] = compress(encode_idx(TRUE_LABELS[order]))
    images, labels, *_ = idx_files
    directory = write_directory(tmp_path, idx_files)
    with pytest.raises(AmbiguousInput) as error:
        fssc.load(directory)
    assert len(error.value.choices) == 2
    for dataset in (
        fssc.load(directory / images),
        fssc.load(directory, sequence=error.value.choices[0]),
        load_dataset_from_files({name: idx_files[name] for name in (images, labels)}),
        load_upload_dataset(images, idx_files[images], ("any", idx_files[labels])),
    ):
        assert np.array_equal(dataset.images, faces)
        assert np.array_equal(dataset.labels, TRUE_LABELS)
        assert not dataset.notes


def test_reduction_of_a_large_sparse_matrix_preserves_inner_products(monkeypatch):
    monkeypatch.setattr(sparse_input, "_MAX_DENSE_CELLS", 1000)
    matrix = scipy.sparse.random_array((30, 900), density=0.05, random_state=0).tocsr()[np.arange(330) % 30]
    for name, content in {
        "a.npz": files.write_to_bytes(scipy.sparse.save_npz, matrix),
        "a.mat": encode_mat(X=matrix.T.tocsc(), y=np.tile(TRUE_LABELS, 11)),
    }.items():
        dataset = load_upload_dataset(name, content)
        assert dataset.n_features < 900
        assert np.allclose(dataset.data @ dataset.data.T, (matrix @ matrix.T).toarray(), atol=1e-3)
        assert "Reduced 900 sparse features" in dataset.notes[0]


@pytest.mark.parametrize(
    "labels", [TRUE_LABELS, np.array(list("abc"))[TRUE_LABELS], np.eye(3)[TRUE_LABELS]], ids=range(3)
)
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
@pytest.mark.parametrize("train_size", [15, 22])
def test_positional_npz_arrays_with_labels_are_concatenated_as_splits(train_size, order, labels):
    rows = files.make_random_vectors(12)
    splits = (rows[:train_size], labels[:train_size], rows[train_size:], labels[train_size:])
    dataset = load_upload_dataset("a.npz", files.write_to_bytes(np.savez, *(splits[index] for index in order)))
    assert np.array_equal(dataset.data, rows)
    assert np.array_equal(dataset.labels, TRUE_LABELS)


def test_four_positional_matrices_are_offered_as_views():
    with pytest.raises(AmbiguousInput, match="as views"):
        load_upload_dataset(
            "a.npz", files.write_to_bytes(np.savez, *np.split(files.make_random_vectors(40), 4, axis=1))
        )


def test_single_feature_column_loads_as_a_matrix():
    values = 10 * TRUE_LABELS[:, None] + files.make_random_vectors(1)
    for content in (files.encode_npz(X=values, y=TRUE_LABELS), encode_mat(X=values, y=TRUE_LABELS[:, None])):
        dataset = load_upload_dataset("file", content)
        assert np.array_equal(dataset.data, values)
        assert np.array_equal(dataset.labels, TRUE_LABELS)
        assert "only one feature" in dataset.notes[-1]
    assert (
        load_upload_dataset("a.mat", encode_mat(X=values), samples_in="rows").n_samples
        == load_upload_dataset("a.npy", files.encode_npy(values)).n_samples
        == 30
    )
    with pytest.raises(FsscError, match=r"holds a \(30,\).*if there is one feature"):
        load_upload_dataset("a.npy", files.encode_npy(values.ravel()))
