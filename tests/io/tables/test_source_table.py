"""The DataFrame that a dataset keeps of its table."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import fssc
from fssc.io.inference.tables import source_table
from fssc.io.readers.tables import table_parsing
from fssc.io.writers.tables import encode_source_table_csv
from tests.helpers.files import encode_csv_rows, load_upload_dataset

COLUMNS = {"name": list("pqrstu"), "a": [1.5, 2.5, 3.5, 4.5, 5.5, 6.5], "b": [7, 3, 9, 3, 20, 8]}


def test_files_and_dataframes_give_equal_source_tables():
    frame = pd.DataFrame(COLUMNS)
    for dataset in (
        load_upload_dataset("a.csv", frame.to_csv(index=False).encode()),
        load_upload_dataset("a.json", frame.to_json(orient="records").encode()),
        load_upload_dataset("a.parquet", frame.to_parquet()),
        fssc.Dataset.from_array(frame),
        fssc.Dataset.from_array(pl.DataFrame(COLUMNS)),
    ):
        assert isinstance(dataset.table.frame, pd.DataFrame)
        assert dataset.table.format_row(1) == {"name": "q", "a": "2.5", "b": "3"}


def test_source_table_is_indexed_by_line_number():
    dataset = load_upload_dataset("a.csv", b"Title\na,b,c\n1.50,2,3.5\n\n4.5,5,6.5\n")
    assert dataset.table.frame["a"].to_dict() == {3: "1.50", 5: "4.5"}


@pytest.mark.parametrize("name_format", ["{}", "{:03}"])
def test_large_table_stores_numbers_and_reads_like_small_table(name_format, monkeypatch):
    names = tuple(name_format.format(index) for index in range(30))
    X = np.random.default_rng(0).normal(size=(30, 3))
    content = encode_csv_rows([["", *"abc"], *([name, *row] for name, row in zip(names, X, strict=True))])
    for module in (table_parsing, source_table):
        monkeypatch.setattr(module, "MAX_CELLS_AS_TEXT", 10)
    dataset = load_upload_dataset("a.csv", content)
    assert_array_equal(dataset.data, X)
    assert dataset.sample_names == names
    assert np.shares_memory(dataset.table.frame["a"].to_numpy(), dataset.data)


@pytest.mark.parametrize(
    "code_format", ["{:03}", "{}.50", "{:03}.0", "1234567890123456789{:02}", "12345678901234567{}.5"]
)
def test_large_table_exports_text_of_non_feature_columns(code_format, monkeypatch):
    codes = [code_format.format(index) for index in range(30)]
    labels = ["1.00", "2.00"] * 15
    X = np.random.default_rng(0).normal(size=(30, 3))
    rows = ([code, code, label, *row] for code, label, row in zip(codes, labels, X, strict=True))
    content = encode_csv_rows([["id", "tariff", "label", *"abc"], *rows])
    for module in (table_parsing, source_table):
        monkeypatch.setattr(module, "MAX_CELLS_AS_TEXT", 10)
    dataset = load_upload_dataset("a.csv", content, leave_out=("tariff",))
    assert_array_equal(dataset.data, X)
    exported_lines = encode_source_table_csv(fssc.cluster(dataset, method="kmeans", n_clusters=2)).decode().splitlines()
    expected_cells = [[code, code, label] for code, label in zip(codes, labels, strict=True)]
    assert [line.split(",")[:3] for line in exported_lines[1:]] == expected_cells


def test_loading_an_array_does_not_import_pandas(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).integers(0, 999, (30, 4)))
    code = "import sys, fssc; fssc.load(sys.argv[1]); print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "a.npy"], text=True).strip() == "False"
