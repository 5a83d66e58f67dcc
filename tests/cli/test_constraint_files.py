"""The CSV files of --must-link and --cannot-link."""

import numpy as np
import pytest

import fssc
from fssc import cli
from fssc.cli.constraint_files import read_constraint_file

VECTORS = fssc.make_subspaces(3, n_per_subspace=10).data
NAMED_DATASET = fssc.Dataset.from_array(VECTORS[:3], sample_names=("a/1.png", "a/2.png", "b/2.png"))


@pytest.mark.parametrize("text", ["a/1.png,b/2.png", "Pairs\n\nfirst;second\r\n1.png;b\\2.png;\r\n"])
def test_samples_are_matched_by_full_name_or_unique_basename(text, tmp_path):
    (tmp_path / "pairs.csv").write_text(text, encoding="utf-16")
    assert read_constraint_file(str(tmp_path / "pairs.csv"), NAMED_DATASET) == ((0, 2),)


def test_exact_sample_name_takes_precedence_over_its_normalized_spelling(tmp_path):
    dataset = fssc.Dataset.from_array(VECTORS[:4], sample_names=("2", "2.0", "a\\x", "3"))
    (tmp_path / "pairs.csv").write_text("2.0,a\\x\n2,3.0\n")
    assert read_constraint_file(str(tmp_path / "pairs.csv"), dataset) == ((1, 2), (0, 3))


@pytest.mark.parametrize(
    ("text", "expected_message"),
    [("x.png,y.png", "Line 1 .* names x.png"), ("1.png,2.png", "names 2.png"), ("1.png", "two"), ("a,b", "no pair")],
)
def test_row_without_two_valid_sample_names_raises(text, expected_message, tmp_path):
    (tmp_path / "pairs.csv").write_text(text)
    with pytest.raises(fssc.FsscError, match=expected_message):
        read_constraint_file(str(tmp_path / "pairs.csv"), NAMED_DATASET)


def test_sample_numbers_are_one_based_and_constraints_are_saved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("rows.npy", VECTORS)
    for name, text in {"must.csv": "1,30", "cannot.csv": "1,2", "conflict.csv": "30,1"}.items():
        (tmp_path / name).write_text(text)
    command = ["cluster", "rows.npy", "--samples-in", "rows", "--clusters", "3", "--must-link", "must.csv"]
    assert cli.main([*command, "--cannot-link", "cannot.csv", "--out", "saved.json"]) == 0
    settings = fssc.load_settings("saved.json")
    assert (settings.must_link, settings.cannot_link) == (((0, 29),), ((0, 1),))
    assert cli.main([*command, "--cannot-link", "conflict.csv"]) != 0
    assert "cannot_link has (30, 1), but must_link has (1, 30)" in capsys.readouterr().err
