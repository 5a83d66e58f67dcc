"""The output, error messages and exit codes of the commands."""

import csv
import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stdout, suppress

import numpy as np
import pytest
import scipy.io

import fssc
from fssc.cli import main
from fssc.evaluation import harness
from fssc.utils.paths import SAMPLE_DIR
from tests.helpers.references import make_noisy_subspaces

FACES = str(SAMPLE_DIR / "simulated_faces.npz")
MOTION = str(SAMPLE_DIR / "simulated_two_motions.npz")


@pytest.fixture
def run_cli(capsys, tmp_path, monkeypatch):
    """Return a function that runs the command and returns (exit code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    np.save("vectors.npy", make_noisy_subspaces(noise=0.05).data)
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def test_json_output_has_one_line_per_path(run_cli):
    exit_code, stdout, _ = run_cli("cluster", FACES, MOTION, "vectors.npy", "--tau", "20", "--k", "7", "--json")
    faces, motion, vectors = map(json.loads, stdout.splitlines())
    assert exit_code == 0
    assert [
        (record["kind"], record["n_samples"], record["n_features"], record["n_clusters"])
        for record in (faces, motion, vectors)
    ] == [
        ("images", 320, 56 * 48, 10),
        ("trajectories", 314, 60, 2),
        ("vectors", 120, 30, 4),
    ]
    assert [vectors[key] for key in ("path", "tau", "k", "accuracy", "nmi")] == ["vectors.npy", 20, 7, None, None]
    assert faces["labels"] == fssc.cluster(fssc.load(FACES), tau=20, k=7).labels.tolist()
    assert motion["accuracy"] == 1
    assert motion["seconds"] > 0


def test_json_reports_the_automatically_selected_settings(run_cli):
    record = json.loads(run_cli("cluster", MOTION, "--method", "auto", "--clusters", "auto", "--json")[1])
    assert (record["method"], record["n_clusters"], record["accuracy"]) == ("fssc", 2, 1)
    assert isinstance(record["k"], int)


def test_flags_override_saved_settings(run_cli):
    np.save("faces.npy", fssc.load_sample("orl").images[:30])
    run_cli("cluster", "faces.npy", "--tau", "2", "--k", "5", "--graph", "paper", "--out", "saved.json")
    overridden = json.loads(run_cli("cluster", "faces.npy", "--settings", "saved.json", "--k", "9", "--json")[1])
    assert (overridden["tau"], overridden["k"], overridden["graph"]) == (2, 9, "paper")
    other_method = json.loads(
        run_cli("cluster", "faces.npy", "--settings", "saved.json", "--method", "l2graph", "--json")[1]
    )
    assert other_method["tau"] == 0.02


def test_labels_of_several_paths_are_written_to_one_csv(run_cli, tmp_path):
    run_cli("cluster", MOTION, "vectors.npy", "--method", "fssc", "--out", "labels.csv")
    rows = list(csv.DictReader((tmp_path / "labels.csv").read_text("utf-8-sig").splitlines()))
    assert [row["path"] for row in rows] == [MOTION] * 314 + ["vectors.npy"] * 120


@pytest.mark.parametrize(
    ("arguments", "expected_message"),
    [
        (["cluster", "absent.mat"], "absent.mat"),
        (["cluster", "vectors.npy", "--tau", "0"], "above 0"),
        (["cluster", "vectors.npy", "--k", "many"], "an integer"),
        (["cluster", "vectors.npy", "--clusters", "500"], "120 or fewer"),
        (["cluster", "vectors.npy", "--image-shape", "7x7"], "7"),
        (["cluster", "vectors.npy", "--out", "vectors.npy"], "overwrite"),
        (["cluster", "vectors.npy", "--out", "no/labels.csv"], "directory does not exist"),
        (["cluster", "vectors.npy", "--method", "fssc", "--out", "montage.png"], "needs images"),
        (["cluster", "vectors.npy", "--settings", "vectors.npy"], "not valid JSON"),
        (["sweep", "vectors.npy", "--method", "kmeans"], "cannot be swept"),
        (["bench", "."], "None of the datasets"),
        (["bench", ".", "--methods", "pca"], "no method named"),
        (["app", "absent.mat"], "absent.mat"),
        (["app", "hopkins155/car1"], "closest names are: cars1"),
        (["cluster", "orl", "--kind", "vectors"], "built-in dataset"),
    ],
)
def test_bad_input_exits_with_code_2_and_an_error_message(run_cli, arguments, expected_message):
    exit_code, stdout, stderr = run_cli(*arguments)
    assert (exit_code, stdout) == (2, "")
    assert expected_message in stderr


def test_sweep_prints_the_same_rows_as_the_library(run_cli):
    rows = list(csv.DictReader(run_cli("sweep", FACES, "--tau", "1,100", "--k", "4,8")[1].splitlines()))
    expected = fssc.sweep(fssc.load(FACES), grid={"tau": [1, 100], "k": [4, 8]}).rows
    assert rows == [{name: str(value) for name, value in row.items()} for row in expected]


def test_bench_resumes_after_an_interrupt_and_reports_missing_datasets(run_cli, tmp_path, monkeypatch):
    faces = fssc.load_sample("orl").with_classes("1234")
    scene = fssc.load_sample("two-motions").take(range(0, 314, 3))
    scipy.io.savemat("AR_small.mat", {"images": faces.images, "labels": faces.labels})
    points = np.concatenate([scene.tracks, np.ones((scene.n_samples, 30, 1))], axis=2).transpose(2, 0, 1)
    scipy.io.savemat("scene_truth.mat", {"x": points, "s": scene.labels + 1})
    arguments = ("bench", ".", "--methods", "fssc", "lrsc", "--datasets", "ar,yaleb,hopkins155")
    calls = []
    evaluate = harness._evaluate_capturing_errors

    def raise_on_third_call(*call_arguments):
        calls.append(call_arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return evaluate(*call_arguments)

    monkeypatch.setattr(harness, "_evaluate_capturing_errors", raise_on_third_call)
    assert run_cli(*arguments)[0] == 130
    exit_code, stdout, stderr = run_cli(*arguments)
    assert exit_code == 0
    assert f"2 of {len(calls) - 1} runs are already done" in stderr
    assert all(
        text in stdout
        for text in ("(86.94 / 94.31)", "(1.78)", "Not found: Yale B", "AR has 40 samples here", "`paper` graph")
    )
    results = json.loads((tmp_path / "fssc-bench" / "results.json").read_text())["results"]
    assert results["hopkins155"]["fssc"]["mean_error"] == 0
    assert results["ar"]["fssc"]["accuracy"] == fssc.cluster(faces, tau=45, k=8, dims=167).scores.accuracy


def test_host_config_overrides_the_packaged_config(run_cli, tmp_path, monkeypatch):
    streamlit_arguments = []
    monkeypatch.setattr("streamlit.web.cli.main", lambda arguments, **_: streamlit_arguments.extend(arguments))
    monkeypatch.setenv("STREAMLIT_BROWSER_GATHER_USAGE_STATS", "false")
    (tmp_path / ".streamlit").mkdir()
    (tmp_path / ".streamlit" / "config.toml").write_text(
        '[server]\nmaxUploadSize = 7\n[theme]\nprimaryColor = "red"\n[browser]\ngatherUsageStats = true\n'
    )
    run_cli("app")
    assert streamlit_arguments[2:] == [
        "--server.maxUploadSize=7",
        "--theme.light.primaryColor=red",
        "--theme.dark.primaryColor=red",
    ]


def test_interrupt_during_imports_prints_no_traceback():
    script = (
        "import sys, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"  # A background job inherits SIG_IGN.
        "sys.addaudithook(lambda event, args: (event, args[:1]) == ('import', ('numpy',)) and signal.raise_signal(2))\n"
        "from fssc.cli import main\n"
        "sys.exit(main(['cluster', 'faces.npz']))"
    )
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (process.returncode, process.stderr.strip()) == (130, "fssc: interrupted")


def test_module_runs_on_a_cp1252_console_without_importing_unused_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "fssc", "cluster", MOTION]
    process = subprocess.run(command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "cp1252"}, check=True)
    assert b"accuracy 100.00%" in process.stdout
    assert rb"\u03c4 " in process.stdout
    assert not any(name in process.stderr for name in (b"streamlit", b"sklearn", b"plotly", b"tqdm"))


@pytest.mark.parametrize(
    ("command", "expected"),
    [("cluster --help", b"parameter tau "), ("bench . --datasets lit-faces --methods fssc", rb"\u03c4 ")],
)
def test_help_and_report_print_on_a_cp1252_console(command, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "fssc.evaluation.catalog._load_built_in_dataset", lambda key: fssc.load_sample(key).take(range(0, 128, 3))
    )
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)) as console, suppress(SystemExit):
        assert main(command.split()) == 0
    assert expected in console.buffer.getvalue()


def test_file_takes_precedence_over_a_built_in_dataset_of_the_same_name(run_cli):
    arguments = ("cluster", "two-motions", "--method", "fssc", "--json")
    assert json.loads(run_cli(*arguments)[1])["n_samples"] == 314
    os.rename("vectors.npy", "two-motions")
    assert json.loads(run_cli(*arguments)[1])["n_samples"] == 120
