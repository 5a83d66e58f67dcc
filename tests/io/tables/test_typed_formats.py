"""ARFF, LIBSVM, Parquet and tracker files, missing values, and the selection of the label column."""

import csv
import io

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

import fssc
from fssc.datasets import sparse_input
from fssc.errors import AmbiguousInput, FsscError
from tests.helpers import field_files, files
from tests.helpers.field_files import TEXT_FILES
from tests.helpers.files import TRUE_LABELS, encode_csv_rows, load_upload_dataset

X = files.make_random_vectors()
EXPECTED_BY_FILE = {
    "a.arff": (X, TRUE_LABELS),
    "a.libsvm": (X.clip(0), TRUE_LABELS),
    "Tracks8.dat": (files.make_incomplete_tracks(), TRUE_LABELS),
    "gt.txt": (files.make_incomplete_tracks(), None),
    "spots.csv": (files.make_incomplete_tracks(), None),
    "poses.csv": (files.make_track_array()[:5], None),
}
TEXT_VARIANTS = {
    "as written": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CR line endings": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
}


@pytest.mark.parametrize("variant", TEXT_VARIANTS)
@pytest.mark.parametrize("name", TEXT_FILES)
def test_text_format_gives_expected_values_and_labels(name, variant):
    values, labels = EXPECTED_BY_FILE[name]
    dataset = load_upload_dataset(name, TEXT_VARIANTS[variant](TEXT_FILES[name].decode()))
    assert dataset.kind == ("trajectories" if values.ndim == 3 else "vectors")
    np.testing.assert_allclose(dataset.data, values.reshape(len(values), -1))
    assert dataset.labels is None if labels is None else np.array_equal(dataset.labels, labels)


def test_arff_supports_long_header_sparse_rows_and_strings():
    assert np.array_equal(load_upload_dataset("a.arff", field_files.make_arff_bytes(comment_count=500)).data, X)
    header = "@relation r\n@attribute name string\n@attribute a real\n@attribute b real\n@attribute class {é,'x y'}\n"
    dataset = load_upload_dataset(
        "a.arff", (header + "@data\n{0 p,1 2.5}\n{0 q,2 4,3 'x y'}\nr,1,1,é % why\n").encode()
    )
    assert dataset.data.tolist() == [[2.5, 0], [0, 4], [1, 1]]
    assert [dataset.get_class_name(row) for row in range(3)] == ["é", "x y", "é"]
    with pytest.raises(FsscError, match=r"Line 7 of a\.arff has 2 values for 4"):
        load_upload_dataset("a.arff", (header + "@data\np,1\n").encode())


def test_parquet_joins_scalar_and_list_columns():
    dataset = load_upload_dataset("a.parquet", field_files.make_parquet_bytes(embedding=list(2 * X)))
    assert np.array_equal(dataset.data, np.c_[X, 2 * X])
    assert (dataset.class_names, dataset.labels.tolist()) == (("u", "v", "w"), TRUE_LABELS.tolist())


def encode_incomplete_csv():
    rows = [
        [f"s{number}", *row, label] for number, (row, label) in enumerate(zip(X.tolist(), TRUE_LABELS, strict=True))
    ]
    rows[4][1], rows[9][3] = "", "NA"
    return encode_csv_rows([["id", *"abcd", "class"], *rows])


def test_missing_values_require_option_and_are_dropped_or_filled():
    with pytest.raises(AmbiguousInput, match="Line 6, column 'a'") as error_info:
        load_upload_dataset("a.csv", encode_incomplete_csv())
    assert (error_info.value.option, error_info.value.choices) == ("missing", ("drop", "fill"))
    dropped, filled = (
        load_upload_dataset("a.csv", encode_incomplete_csv(), missing=choice) for choice in error_info.value.choices
    )
    assert np.array_equal(dropped.data, np.delete(X, [4, 9], axis=0))
    assert np.array_equal(dropped.labels, np.delete(TRUE_LABELS, [4, 9]))
    assert "s4, s9" in dropped.notes[0]
    assert filled.data[4, 0] == np.median(np.delete(X[:, 0], 4))
    assert "Filled" in filled.notes[0]


def test_export_has_rows_for_dropped_samples(tmp_path):
    result = fssc.cluster(load_upload_dataset("a.csv", encode_incomplete_csv(), missing="drop"), method="fssc")
    fssc.save(result, tmp_path / "out.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text("utf-8-sig"))))
    assert [row["sample"] for row in rows] == [f"s{number}" for number in range(30)]
    assert [number for number, row in enumerate(rows) if not row["cluster"]] == [4, 9]


def test_label_column_accepts_position():
    integers = (X * 3).round()
    for position, rows in {
        "last column": np.c_[integers, TRUE_LABELS],
        "First Column": np.c_[TRUE_LABELS, integers],
    }.items():
        dataset = load_upload_dataset("a.data", encode_csv_rows(rows), label_column=position)
        assert np.array_equal(dataset.data, integers)
        assert np.array_equal(dataset.labels, TRUE_LABELS)


def test_target_with_unique_values_is_neither_labels_nor_feature():
    dataset = load_upload_dataset("a.csv", encode_csv_rows([[*"abcd", "class"], *np.c_[X, 7 * np.arange(30) % 31]]))
    assert dataset.labels is None
    assert np.array_equal(dataset.data, X)


def test_sparse_arff_equals_dense_arff(monkeypatch):
    counts = np.random.default_rng(0).poisson(0.05, (30, 400)) / 2
    header = (
        "@relation r\n@attribute class {a,b,c}\n"
        + "".join(f"@attribute w{index} numeric\n" for index in range(400))
        + "@data\n"
    )
    rows = [["abc"[label], *row] for label, row in zip(TRUE_LABELS, counts.tolist(), strict=True)]
    pairs = (",".join(f"{index} {value}" for index, value in enumerate(row) if value not in (0, "a")) for row in rows)
    sparse = (header + "".join(f"{{{line}}}\n" for line in pairs)).encode()
    for dataset in (
        load_upload_dataset("a.arff", header.encode() + encode_csv_rows(rows)),
        load_upload_dataset("a.arff", sparse),
    ):
        assert np.array_equal(dataset.data, counts)
        assert np.array_equal(dataset.labels, TRUE_LABELS)
        assert dataset.feature_names[:2] == ("w0", "w1")
    with pytest.raises(FsscError, match="Line 434, column 'w4', holds 'many'"):
        load_upload_dataset("a.arff", sparse + b"{5 many}\n")
    monkeypatch.setattr(sparse_input, "_MAX_DENSE_CELLS", 1000)
    reduced = load_upload_dataset("a.arff", sparse)
    assert reduced.n_features < 400
    np.testing.assert_allclose(reduced.data @ reduced.data.T, counts @ counts.T, atol=1e-4)
    assert np.array_equal(reduced.labels, TRUE_LABELS)


def encode_parquet(**columns):
    return files.write_to_bytes(
        lambda file: pyarrow.parquet.write_table(pyarrow.table(columns), file, row_group_size=7)
    )


def test_parquet_supports_row_groups_nested_text_and_tensors():
    names = np.array(list("uvw"))[TRUE_LABELS].tolist()
    nested = {
        "tags": [[name, str(row)] for row, name in enumerate(names)],
        "about": [{"label": name} for name in names],
    }
    for values in (list(X), pyarrow.FixedShapeTensorArray.from_numpy_ndarray(X.reshape(30, 2, 2))):
        dataset = load_upload_dataset("a.parquet", encode_parquet(values=values, **nested))
        assert np.array_equal(dataset.data, X)
        assert np.array_equal(dataset.labels, TRUE_LABELS)
        assert "tags" in dataset.notes[0]


def test_na_is_a_class_only_in_typed_formats():
    regions = [None, *np.array(["AS", "EU", "NA"])[TRUE_LABELS[1:]].tolist()]
    rows = [(*row, region) for row, region in zip(X[:, :2].tolist(), regions, strict=True)]
    header = b"@relation r\n@attribute a real\n@attribute b real\n@attribute class {AS,EU,NA}\n@data\n"
    for content in (
        header + encode_csv_rows(rows).replace(b"None", b"?"),
        encode_parquet(a=X[:, 0], b=X[:, 1], label=regions),
        field_files.encode_json_lines(dict(zip(("a", "b", "label"), row, strict=True)) for row in rows),
        files.encode_npz(a=X[:, 0], b=X[:, 1], label=[region or "" for region in regions]),
    ):
        dataset = load_upload_dataset("file", content)
        assert (dataset.class_names, dataset.labels.tolist()) == (("AS", "EU", "NA"), [-1, *TRUE_LABELS[1:]])
    assert load_upload_dataset("file", encode_parquet(a=X[:, 0], b=X[:, 1], label=["NA", "None"] * 15)).class_names == (
        "NA",
        "None",
    )
    untyped = load_upload_dataset("a.csv", encode_csv_rows([["a", "b", "label"], *rows[1:]]))
    assert untyped.class_names == ("AS", "EU")
    assert "Read 'NA'" in untyped.notes[0]


@pytest.mark.parametrize("has_animals", [False, True])
@pytest.mark.parametrize("modification", ["moved", "renamed", "dropped", "reversed"])
def test_deeplabcut_is_detected_when_first_column_is_modified(modification, has_animals):
    rows = [line.split(",") for line in TEXT_FILES["poses.csv"].decode().splitlines()]
    if has_animals:
        rows.insert(1, ["individuals", *["ann"] * 9, *["bob"] * 6])
    modified_rows = {
        "moved": [[*row[1:], row[0]] for row in rows],
        "renamed": [[f"line {line}", *row[1:]] for line, row in enumerate(rows)],
        "dropped": [row[1:] for row in rows],
        "reversed": [row[::-1] for row in rows],
    }[modification]
    dataset = load_upload_dataset("a.csv", encode_csv_rows(modified_rows))
    assert np.array_equal(dataset.tracks[:: -1 if modification == "reversed" else 1], files.make_track_array()[:5])
    assert dataset.class_names == (("ann", "bob") if has_animals else ())


def test_mot_note_states_rigid_body_assumption():
    assert "points on rigid bodies" in load_upload_dataset("gt.txt", TEXT_FILES["gt.txt"]).notes[0]
