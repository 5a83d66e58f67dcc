"""Delimited text and workbooks: layouts, invalid cells, ambiguities, label files and column options."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fssc.errors import AmbiguousInput, FsscError
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_mat,
    encode_npy,
    encode_xlsx,
    load_dataset_from_files,
    load_upload_dataset,
    load_upload_result,
    make_face_images,
    make_random_vectors,
    write_to_bytes,
)

X = make_random_vectors()
CLASS_NAMES = np.array(["big cat", "dog", "émeu"])[TRUE_LABELS].tolist()
SAMPLE_NAMES = [f"item {number}" for number in range(30)]
HEADER = ["id", "length", "width", "mass", "tilt", "label"]
ROWS = [[name, *values, label] for name, values, label in zip(SAMPLE_NAMES, X.tolist(), CLASS_NAMES, strict=True)]
CLEAN_CSV = encode_csv_rows([HEADER, *ROWS])
UNLABELED_CSV = encode_csv_rows(row[:-1] for row in [HEADER, *ROWS])
NUMERIC_ROWS = [[*values, label] for values, label in zip(X.tolist(), TRUE_LABELS.tolist(), strict=True)]

VARIANTS = {
    "clean": CLEAN_CSV,
    **{name: CLEAN_CSV.decode().encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "CR line endings": CLEAN_CSV.replace(b"\n", b"\r"),
    "empty rows": CLEAN_CSV.replace(b"\n", b",\r\n,,,\r\n \r\n"),
    "tabs": CLEAN_CSV.replace(b",", b"\t"),
    "decimal commas": b"sep=;\n" + CLEAN_CSV.replace(b",", b";").replace(b".", b","),
    "quoted decimal commas": encode_csv_rows(
        [f'"{cell}"'.replace(".", ",") for cell in row] for row in [HEADER, *ROWS]
    ),
    "title, units and total": encode_csv_rows(
        [["Report"], ["Year", 2024], HEADER, ["", *"mmg-"], *ROWS, ["Total", 1, 2, 3, 4]]
    ),
    "upper case, label inside": encode_csv_rows(
        [*row[:2], row[-1], *row[2:-1]] for row in [[name.upper() for name in HEADER], *ROWS]
    ),
    "class in another case": CLEAN_CSV.replace(b"dog", b"DOG", 1),
    "units in cells": encode_csv_rows([HEADER, *([row[0], f"{row[1]} mm", *row[2:]] for row in ROWS)]),
    "minus in brackets": encode_csv_rows(
        [HEADER, *([row[0], f"({-row[1]})" if row[1] < 0 else row[1], *row[2:]] for row in ROWS)]
    ),
    "constant text column": encode_csv_rows([[*HEADER, "remark"], *([*row, "checked"] for row in ROWS)]),
    "second label column": encode_csv_rows([[*HEADER, "cluster"], *([*row, int(row[1] > 0)] for row in ROWS)]),
    "customer numbers": encode_csv_rows(
        [["CustomerNo", *HEADER[1:]], *([7 * index + 900, *row[1:]] for index, row in enumerate(ROWS))]
    ),
    "no header": encode_csv_rows(ROWS),
    "numbers only": encode_csv_rows(NUMERIC_ROWS),
    "numbered rows": encode_csv_rows([number + 1, *row] for number, row in enumerate(NUMERIC_ROWS)),
    "pandas": encode_csv_rows(
        [["", 0, 1, 2, 3, 4], *([7 * number % 31, *row] for number, row in enumerate(NUMERIC_ROWS))]
    ),
    "wavelengths": encode_csv_rows([["Sample ID", 400, 410, 420, 430, "class"], *ROWS]),
    "R": encode_csv_rows([HEADER[1:], *ROWS]),
    "savetxt": write_to_bytes(np.savetxt, NUMERIC_ROWS, header="a b c d y"),
    "transposed": encode_csv_rows(zip(HEADER, *ROWS, strict=True)),
    "gzip": gzip.compress(CLEAN_CSV),
    "xlsx": encode_xlsx(Notes=[["Read me"]], Data=[[], [None, "Title"], *([None, *row] for row in [HEADER, *ROWS])]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variant_reads_like_clean_file(variant):
    result = load_upload_result("table", VARIANTS[variant])
    for dataset in (result.dataset, load_upload_dataset("table", VARIANTS[variant], **vars(result.resolved_options))):
        assert dataset.kind == "vectors"
        assert_array_equal(dataset.data, X)
        assert_array_equal(dataset.labels, TRUE_LABELS)


def test_sample_names_come_from_id_column():
    dataset = load_upload_dataset("a.csv", VARIANTS["cp1252"])
    assert (dataset.sample_names, dataset.class_names) == (tuple(SAMPLE_NAMES), ("big cat", "dog", "émeu"))


@pytest.mark.parametrize("cell", ["", "n/a", "inf", "#DIV/0!", "about 3", "3_7"])
@pytest.mark.parametrize("line_number", [2, 31])
def test_invalid_cell_error_names_line_and_column(cell, line_number):
    rows = [list(row) for row in [HEADER, *ROWS]]
    rows[line_number - 1][2] = cell
    with pytest.raises(FsscError, match=f"Line {line_number}, column 'width'"):
        load_upload_dataset("a.csv", encode_csv_rows(rows))


def test_overlong_row_error_names_line():
    with pytest.raises(FsscError, match="Line 6 has a value in column 5"):
        load_upload_dataset("a.csv", encode_csv_rows([*X[:5], [*X[5], 1.5], *X[6:]]))


def test_unclosed_quote_is_rejected():
    with pytest.raises(FsscError, match=r"Line 3 .* unclosed quote"):
        load_upload_dataset("a.csv", CLEAN_CSV.replace(b"dog", b'"dog', 1))


def test_thousands_separator_follows_from_decimal_mark():
    assert load_upload_dataset("a.csv", b"a;b\n1.234;2,5\n2.500;1.000,25\n").data.tolist() == [
        [1234, 2.5],
        [2500, 1000.25],
    ]
    assert load_upload_dataset("a.csv", b'a,b\n"1,234",2.5\n"2,500",7.25\n').data.tolist() == [
        [1234, 2.5],
        [2500, 7.25],
    ]


@pytest.mark.parametrize(
    ("content", "option", "choice"),
    [
        (b"a;b\n1,234;2,500\n3,100;4,750\n", "decimal", "comma"),
        (CLEAN_CSV.decode().replace("émeu", "Ѓуро").encode("cp1251"), "encoding", "cp1251"),
        (encode_csv_rows([["length", "width", "mass", "tilt", "rooms"], *NUMERIC_ROWS]), "label_column", "rooms"),
        (
            encode_csv_rows([[*HEADER[:-1], "animal", "side"], *([*row, "lr"[row[1] > 0]] for row in ROWS)]),
            "label_column",
            "side",
        ),
        (encode_xlsx(May=ROWS, June=ROWS), "variable", "June"),
    ],
    ids=range(5),
)
def test_ambiguous_input_names_option_that_resolves_it(content, option, choice):
    with pytest.raises(AmbiguousInput) as error_info:
        load_upload_dataset("table", content)
    assert error_info.value.option == option
    assert choice in error_info.value.choices
    assert getattr(load_upload_result("table", content, **{option: choice}).resolved_options, option) == choice


def test_label_column_none_makes_only_inferred_labels_a_feature():
    assert load_upload_dataset("a.csv", encode_csv_rows(NUMERIC_ROWS), label_column="none").n_features == 5
    assert (
        load_upload_dataset(
            "a.csv", encode_csv_rows([["a", "b", "c", "d", "class"], *NUMERIC_ROWS]), label_column="none"
        ).n_features
        == 4
    )


def test_header_and_samples_in_options_override_inference():
    assert_array_equal(load_upload_dataset("a.csv", encode_csv_rows([[4.5, 5, 5.5, 6], *X]), header="yes").data, X)
    assert_array_equal(load_upload_dataset("a.csv", encode_csv_rows(X.T), samples_in="columns").data, X)


def test_pixel_columns_next_to_label_column_are_images():
    dataset = load_upload_dataset(
        "a.csv", encode_csv_rows(np.column_stack([TRUE_LABELS, make_face_images().reshape(30, -1)]))
    )
    assert dataset.data.dtype == np.uint8
    assert_array_equal(dataset.images, make_face_images())
    assert_array_equal(dataset.labels, TRUE_LABELS)


@pytest.mark.parametrize(
    "labels",
    [
        encode_csv_rows([name] for name in CLASS_NAMES),
        encode_csv_rows([name] for name in ["animal", *CLASS_NAMES]),
        encode_csv_rows([code] for code in [0, *TRUE_LABELS]),
        encode_csv_rows([TRUE_LABELS], " "),
        encode_csv_rows([["Label", "Name"], *zip(CLASS_NAMES[::-1], SAMPLE_NAMES[::-1], strict=True)]),
        encode_csv_rows([*zip(SAMPLE_NAMES[::-1], CLASS_NAMES[::-1], strict=True), ("another", "dog")], ";"),
        encode_csv_rows(zip(SAMPLE_NAMES, CLASS_NAMES, strict=True), ", ").replace(b"big ", b""),
        encode_csv_rows([["", "cluster"], *enumerate(TRUE_LABELS)]),
        encode_xlsx(Sheet1=[["id", "class"], *zip(SAMPLE_NAMES[::-1], CLASS_NAMES[::-1], strict=True)]),
        encode_npy(TRUE_LABELS),
        encode_mat(gnd=TRUE_LABELS + 1, order=np.arange(30)),
    ],
    ids=range(11),
)
def test_labels_are_read_from_separate_file(labels):
    result = load_upload_result("a.csv", UNLABELED_CSV, ("labels", labels))
    assert_array_equal(result.dataset.labels, TRUE_LABELS)
    assert_array_equal(
        load_upload_dataset("a.csv", UNLABELED_CSV, ("labels", labels), **vars(result.resolved_options)).labels,
        TRUE_LABELS,
    )


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (encode_csv_rows([name] for name in CLASS_NAMES[1:]), "29 labels for 30 samples"),
        (encode_csv_rows([name] for name in [*CLASS_NAMES, "dog"]), "31 labels for 30 samples"),
        (
            encode_csv_rows([f"other {name}", label] for name, label in zip(SAMPLE_NAMES, CLASS_NAMES, strict=True)),
            "Use the same names",
        ),
        (
            encode_csv_rows([*zip(SAMPLE_NAMES, CLASS_NAMES, strict=True), (SAMPLE_NAMES[0], "dog")]),
            "more than one label for item 0",
        ),
    ],
    ids=range(4),
)
def test_mismatched_label_file_is_rejected(labels, message):
    with pytest.raises(FsscError, match=message):
        load_upload_dataset("a.csv", UNLABELED_CSV, ("labels.csv", labels))


def test_label_file_determines_sample_axis():
    dataset = load_dataset_from_files({"X.npy": encode_npy(X.T), "y.npy": encode_npy(TRUE_LABELS)})
    assert_array_equal(dataset.data, X)
    assert_array_equal(dataset.labels, TRUE_LABELS)


def test_feature_names_come_from_header():
    assert load_upload_dataset("a.csv", CLEAN_CSV).feature_names == ("length", "width", "mass", "tilt")
    assert load_upload_dataset("a.csv", encode_csv_rows(X)).feature_names == ()


@pytest.mark.parametrize("names", ["width,tilt", "Width, TILT", ["width", "tilt"]])
def test_leave_out_excludes_columns(names):
    result = load_upload_result("a.csv", CLEAN_CSV, leave_out=names)
    assert_array_equal(result.dataset.data, X[:, [0, 2]])
    assert (result.dataset.feature_names, result.resolved_options.leave_out) == (("length", "mass"), ("width", "tilt"))
    assert set(result.choices["leave_out"]) == set(HEADER[1:5])
    assert not result.dataset.notes


def test_leave_out_accepts_name_with_comma_and_rejects_unknown_name():
    assert load_upload_dataset("a.csv", CLEAN_CSV.replace(b"mass", b'"mass, kg"'), leave_out="mass, kg").n_features == 3
    with pytest.raises(FsscError, match=r"names year, which is not a column\. Use: id, length"):
        load_upload_dataset("a.csv", CLEAN_CSV, leave_out="width,year")
