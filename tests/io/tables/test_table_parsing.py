"""Comments, summary rows, numeric headers, number formats and workbook features."""

import io
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fssc
from fssc.errors import AmbiguousInput, FsscError
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_npz,
    encode_xlsx,
    load_upload_dataset,
    make_random_vectors,
    write_to_bytes,
)

X = make_random_vectors().round(2)
HEADER = ["name", "a", "b", "c", "d"]
ROWS = [[f"item {index}", *values] for index, values in enumerate(X.tolist())]


def has_note(dataset, text):
    return any(text in note for note in dataset.notes)


@pytest.mark.parametrize("name", ["% of adults", "# of rooms", "//server", "## rank"])
@pytest.mark.parametrize("index", [0, 12, 29])
@pytest.mark.parametrize("header", [[HEADER], []])
def test_row_name_may_start_with_comment_marker(name, index, header):
    dataset = load_upload_dataset(
        "a.csv", encode_csv_rows([*header, *ROWS[:index], [name, *X[index]], *ROWS[index + 1 :]])
    )
    assert_array_equal(dataset.data, X)
    assert dataset.sample_names[index] == name


def test_header_may_start_with_percent_sign():
    assert load_upload_dataset("a.csv", encode_csv_rows([["% fat", "b", "c", "d"], *X])).feature_names == (
        "% fat",
        "b",
        "c",
        "d",
    )


def test_comment_lines_are_reported():
    dataset = load_upload_dataset(
        "a.csv", encode_csv_rows([["# Survey", " 2024"], HEADER[1:], *X[:5], ["# 1.5", 2, 3, 4], *X[5:]])
    )
    assert_array_equal(dataset.data, X)
    assert dataset.notes == ("Skipped comment lines (2): line 1, line 8.",)


@pytest.mark.parametrize(
    "header", [[2019, 2020, 2021, 2022], [2020, 2010, 2005, 1990], [400, 410, 420, 430], [443.5, 490, 560.1, 665]]
)
def test_numeric_header_is_not_a_sample(header):
    for content in (encode_csv_rows([header, *X]), encode_csv_rows([["Title"], ["country", *header], *ROWS])):
        dataset = load_upload_dataset("a.csv", content)
        assert_array_equal(dataset.data, X)
        assert dataset.feature_names == tuple(map(str, header))
        assert has_note(dataset, "as column names")
    assert load_upload_dataset("a.csv", encode_csv_rows([header, *X]), header="no").n_samples == 31


@pytest.mark.parametrize(
    "data", [np.sort(X), (X * 5).round() + np.arange(1950, 2011, 20), np.vstack([[1, 2, 3, 4], abs(X * 3).round()])]
)
def test_monotonic_first_sample_is_not_a_header(data):
    assert_array_equal(load_upload_dataset("a.csv", encode_csv_rows(data), label_column="none").data, data)


def test_first_sample_below_header_is_kept():
    assert load_upload_dataset("a.csv", encode_csv_rows([HEADER[1:], [400, 410, 420, 430], *X])).n_samples == 31


@pytest.mark.parametrize("names", [["Average", "SD"], ["Min", "Max", "Median"], ["Grand Total"], ["Std. Dev."]])
def test_trailing_statistics_are_dropped_and_reported(names):
    dataset = load_upload_dataset(
        "a.csv", encode_csv_rows([HEADER, *ROWS, *([name, 1.5, 2.5, 3.5, 4.5] for name in names)])
    )
    assert_array_equal(dataset.data, X)
    assert has_note(dataset, f"below the table ({len(names)})")


@pytest.mark.parametrize("name", ["SD", "Max", "Total fat"])
@pytest.mark.parametrize("footer", [[], [["Total", 1, 2, 3, 4]]])
def test_last_sample_may_have_name_of_statistic(name, footer):
    assert_array_equal(
        load_upload_dataset("a.csv", encode_csv_rows([HEADER, *ROWS[:-1], [name, *X[-1]], *footer])).data, X
    )


def test_subtotals_are_dropped_and_reported():
    north, south = ["North Total", *X[:10].sum(axis=0)], ["South Total", *X[10:].sum(axis=0)]
    dataset = load_upload_dataset("a.csv", encode_csv_rows([HEADER, *ROWS[:10], north, *ROWS[10:], south]))
    assert_array_equal(dataset.data, X)
    assert has_note(dataset, "rows of totals (2): line 12, line 33")


@pytest.mark.parametrize("separator", [";", "\t", ","])
def test_ambiguous_thousands_point_raises_ambiguous_input(separator):
    content = encode_csv_rows([["sales", "visits"], ["1.500", 537], ["994", 602], ["1.373", 395]], separator)
    with pytest.raises(AmbiguousInput, match=r"1\.500 on line 2"):
        load_upload_dataset("a.csv", content)
    assert load_upload_dataset("a.csv", content, decimal="comma").data[:, 0].tolist() == [1500, 994, 1373]
    assert load_upload_dataset("a.csv", content, decimal="point").data[:, 0].tolist() == [1.5, 994, 1.373]


def test_other_cells_resolve_thousands_point():
    assert load_upload_dataset("a.csv", b"a;b\n1.500;5\n994;7\n1.200.300;9\n").data[:, 0].tolist() == [
        1500,
        994,
        1200300,
    ]
    assert load_upload_dataset("a.csv", b"a;b\n1.500;0.5\n994;7\n").data[:, 0].tolist() == [1.5, 994]


def test_unquoted_decimal_commas_are_joined():
    rows = [[row[0], *(f"{value:.2f}".replace(".", ",") for value in row[1:])] for row in ROWS]
    dataset = load_upload_dataset("a.csv", encode_csv_rows([HEADER, *rows]))
    assert_array_equal(dataset.data, X)
    assert dataset.feature_names == tuple(HEADER[1:])
    with pytest.raises(FsscError, match="has 6 fields, but the rows have up to 10"):
        load_upload_dataset("a.csv", encode_csv_rows([[*HEADER, "count"], *([*row, 3] for row in rows)]))


def test_merged_cells_label_all_spanned_rows():
    workbook = openpyxl.load_workbook(io.BytesIO(encode_xlsx(Data=[[*HEADER, "label"], *ROWS])))
    for line_number, name in ((2, "ant"), (12, "bee"), (22, "cat")):
        workbook["Data"][f"F{line_number}"] = name
        workbook["Data"].merge_cells(f"F{line_number}:F{line_number + 9}")
    assert_array_equal(load_upload_dataset("a.xlsx", write_to_bytes(workbook.save)).labels, np.arange(30) // 10)


@pytest.mark.parametrize("empty_cells", [[], [None, None]])
def test_side_notes_are_dropped_and_reported(empty_cells):
    rows = [HEADER, [*ROWS[0], *empty_cells, "checked by Ann"], [*ROWS[1], *empty_cells, 42], *ROWS[2:]]
    dataset = load_upload_dataset("a.xlsx", encode_xlsx(Data=rows))
    assert_array_equal(dataset.data, X)
    assert dataset.labels is None
    assert has_note(dataset, "beside the table (2): 'checked by Ann' on line 2, '42' on line 3")


def test_durations_are_seconds_in_every_format():
    seconds = np.random.default_rng(0).integers(60, 200_000, 30)
    durations = [timedelta(seconds=int(value)) for value in seconds]
    frame = pd.DataFrame(X, columns=HEADER[1:]).assign(duration=durations)
    rows = [list(frame), *([*values, duration] for values, duration in zip(X.tolist(), durations, strict=True))]
    for dataset in (
        load_upload_dataset("a.xlsx", encode_xlsx(Data=rows)),
        load_upload_dataset("a.parquet", frame.to_parquet()),
        fssc.Dataset.from_array(frame),
    ):
        assert_array_equal(dataset.data, np.column_stack([X, seconds]))


def test_serial_dates_are_not_a_feature_unless_kept():
    frame = pd.DataFrame(X, columns=HEADER[1:]).assign(joined=45000 + np.arange(30) ** 2)
    content = frame.to_csv(index=False).encode()
    for dataset in (load_upload_dataset("a.csv", content), fssc.Dataset.from_array(frame)):
        assert_array_equal(dataset.data, X)
        assert has_note(dataset, "joined (a date)")
    assert_array_equal(load_upload_dataset("a.csv", content, keep="joined").data, frame)


def test_ternary_labels_are_three_classes():
    dataset = load_upload_dataset(
        "a.csv", encode_csv_rows([[*HEADER[1:], "label"], *np.column_stack([X, TRUE_LABELS - 1])])
    )
    assert dataset.class_names == ("-1", "0", "1")
    assert has_note(dataset, "read as 3 classes")
    true_labels, clusters = np.array([-1, -1, 0, 1]), [0, 1, 0, 1]
    assert (fssc.score(true_labels, clusters).accuracy, fssc.score(true_labels.astype(str), clusters).accuracy) == (
        1,
        0.5,
    )


@pytest.mark.parametrize("missing_label", [-1, np.nan])
def test_unlabeled_samples_are_reported(missing_label):
    labels = np.where(np.arange(30) % 10 == 1, missing_label, TRUE_LABELS)
    frame = pd.DataFrame(X, columns=HEADER[1:]).assign(label=labels)
    for dataset in (
        load_upload_dataset("a.csv", frame.to_csv(index=False).encode()),
        load_upload_dataset("a.npz", encode_npz(X=X, y=labels)),
        load_upload_dataset("a.csv", encode_csv_rows(X), ("y.npz", encode_npz(y=labels))),
        fssc.Dataset.from_array(frame, "label"),
    ):
        assert has_note(dataset, "3 of 30 samples are unlabelled")
