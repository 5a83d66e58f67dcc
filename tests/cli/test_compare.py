"""`fssc compare`, and plugin methods in `compare` and `bench`."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import fssc
from fssc.cli import main
from fssc.cli.output_formats import matches_output_format
from fssc.evaluation.experiments import list_experiments
from fssc.solvers import METHODS

PLUGIN_SOURCE = "import fssc\nfssc.add_method('Gram', lambda X: X @ X.T)\n"


@pytest.fixture
def faces_path(tmp_path):
    dataset = fssc.load_sample("orl").take(range(40))
    np.savez(tmp_path / "faces.npz", images=dataset.images, labels=dataset.labels)
    yield str(tmp_path / "faces.npz")
    METHODS.pop("Gram", None)


def test_compare_writes_the_same_rows_as_the_library_with_a_plugin_method(faces_path, tmp_path, capsys):
    (tmp_path / "plugin.py").write_text(PLUGIN_SOURCE)
    flags = ["--n-classes=2,3", "--damage=light", "--amounts", "0", "0.8", "--trials=2", "--seed=4"]
    flags += ["--methods", "fssc", "gram"]
    assert (
        main(["compare", faces_path, *flags, "--plugin", str(tmp_path / "plugin.py"), "--out", str(tmp_path / "t.csv")])
        == 0
    )
    rows = csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())
    expected = fssc.compare(fssc.load(faces_path), ["fssc", "Gram"], [2, 3], "light", [0, 0.8], 2, 4).rows
    assert [(row["method"], float(row["nmi"])) for row in rows] == [(row["method"], row["nmi"]) for row in expected]
    assert f"Saved {tmp_path / 't.csv'}." in capsys.readouterr().err
    assert main(["compare", faces_path, "--trials", "1"]) == 0
    assert "| 4 | Gram |" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "expected_message"),
    [
        ("--out t.doc", ".tex"),
        ("--n-classes two", "integers"),
        ("--grid tau=1", "METHOD.NAME"),
        ("--reference ssc", "not compared"),
        ("--save ranks r.png", ".pdf"),
    ],
)
def test_invalid_flags_exit_with_code_2(faces_path, capsys, flags, expected_message):
    assert main(["compare", faces_path, *flags.split()]) == 2
    assert expected_message in capsys.readouterr().err


def test_bench_loads_a_plugin_in_workers_and_reruns_it_after_a_change(faces_path, tmp_path, capsys):
    Path(faces_path).rename(tmp_path / "AR_few.npz")
    arguments = ["bench", str(tmp_path), "--datasets=ar", "--methods=gram", "--jobs=2", f"--out={tmp_path / 'out'}"]
    report_rows = []
    for source in (PLUGIN_SOURCE, PLUGIN_SOURCE.replace("X @ X.T", "(X @ X.T)[::-1] ** 9")):
        (tmp_path / "plugin.py").write_text(source)
        assert main([*arguments, f"--plugin={tmp_path / 'plugin.py'}"]) == 0
        report_rows.append(next(line for line in capsys.readouterr().out.splitlines() if line.startswith("| Gram")))
    assert report_rows[0] != report_rows[1]


def test_bench_runs_plugins_and_named_methods_on_datasets_outside_the_paper(faces_path, tmp_path, capsys):
    Path(faces_path).rename(tmp_path / "Yale.npz")
    (tmp_path / "plugin.py").write_text(PLUGIN_SOURCE)
    arguments = ["bench", str(tmp_path), f"--out={tmp_path / 'out'}", f"--plugin={tmp_path / 'plugin.py'}"]
    assert main([*arguments, "--datasets=yale,orl", "--methods=gram,lrsc"]) == 0
    results = json.loads((tmp_path / "out" / "results.json").read_text())["results"]
    assert {key: set(runs) for key, runs in results.items()} == {"yale": {"Gram", "lrsc"}, "orl": {"Gram", "lrsc"}}
    output = capsys.readouterr().out
    assert "| Dataset | LRSC | Gram |" in output
    assert f"| {100 * results['yale']['Gram']['accuracy']:.2f} / " in output
    for key in ("yale", "orl", "msrc"):
        names = {experiment.name for experiment in list_experiments(key, fssc.load(tmp_path / "Yale.npz"), None)}
        assert names & {"Gram", "lrsc"} == {"Gram"}
    del METHODS["Gram"]
    assert matches_output_format(tmp_path / "out" / "results.md")


def test_bench_grid_has_choices_and_omits_a_point_that_fails(faces_path, tmp_path, capsys):
    Path(faces_path).rename(tmp_path / "AR.npz")
    (tmp_path / "plugin.py").write_text(
        "import fssc\n"
        "def solve(X, power):\n"
        "    return fssc.Affinity((X @ X.T) ** {'square': 2, 'fourth': 4}[power])\n"
        "fssc.add_method('Gram', solve, power=['square', 'unknown', 'fourth'])"
    )
    flags = [f"--out={tmp_path / 'out'}", f"--plugin={tmp_path / 'plugin.py'}", "--datasets=ar", "--methods=gram"]
    assert main(["bench", str(tmp_path), *flags, "--json"]) == 0
    run = json.loads(capsys.readouterr().out)["results"]["ar"]["Gram"]
    assert list(run["grid"]) == ["power = square", "power = fourth"]
    assert run["grid"]["power = square"] == run["accuracy"]


def test_compare_takes_labels_grids_a_reference_and_further_outputs(faces_path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fssc.save(fssc.cluster(fssc.load(faces_path), k=2), "sparse.json")
    flags = "--methods Tuned=fssc,Sparse=sparse.json --grid fssc.k=5,6 --trials 10 --reference tuned --metrics ari"
    assert main(["compare", faces_path, *flags.split(), "--save", "trials", "trials.csv"]) == 0
    assert re.search(r"\| 4 \| Sparse \| [\d.]+ ± [\d.]+† \|", capsys.readouterr().out)
    trials = list(csv.DictReader(Path("trials.csv").read_text("utf-8-sig").splitlines()))
    assert len(trials) == 20
    assert all(re.search("k = [56]" if trial["title"] == "Tuned" else "k = 2", trial["parameters"]) for trial in trials)
