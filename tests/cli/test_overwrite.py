"""Without --force, a command replaces only unmodified fssc outputs."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from PIL import Image

import fssc
from fssc.cli import bench, cluster, compare, main, options
from fssc.cli.output_formats import matches_output_format
from fssc.io.writers.registry import EXPORT_FORMATS
from fssc.viewer import frame_grid
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_npy,
    make_clustered_vectors,
    make_track_array,
    write_directory,
)

RELEASE_DIRECTORY = Path(__file__).parents[1] / "project" / "released"
FACE_IMAGES = fssc.load_sample("orl").images[5:15]
# Automatic selection is slow, so it runs only for the formats that record its outcome.
AUTOMATIC = "cluster a.csv --clusters 3"
TABLE = f"{AUTOMATIC} --method fssc"
IMAGES = "cluster images.npy --clusters 2 --k 2"
TRACKS = "cluster tracks.npy --clusters 3 --method fssc"
SWEEP = "sweep a.csv --tau 1 --k 3 --jobs 1"
COMPARE = "compare a.csv --methods kmeans,fssc --trials 1 --jobs 1"
BENCH = "bench . --datasets wine --methods kmeans --jobs 1 --out ."
OUTPUTS = [
    *((TABLE, f"out{suffix}") for suffix in ("", ".txt", ".csv", ".json", ".npz", ".mat", ".pdf", ".svg", ".html")),
    *((AUTOMATIC, f"out{suffix}") for suffix in (".csv", ".json")),
    *((IMAGES, f"out{suffix}") for suffix in (".png", ".zip")),
    *((TRACKS, f"out{suffix}") for suffix in (".tracks.csv", ".gif", ".mp4", ".webm")),
    *((COMPARE, f"out{suffix}") for suffix in (".csv", ".md", ".tex")),
    ("cluster a.csv tracks.npy --clusters 3 --method fssc", "out.csv"),
    (SWEEP, "out.csv"),
]


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FSSC_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(frame_grid, "_MAX_FRAMES", 1)
    rows = [
        ("a", "b", "c", "d", "label"),
        *((*row, label) for row, label in zip(make_clustered_vectors(), TRUE_LABELS, strict=True)),
    ]
    write_directory(
        tmp_path,
        {
            "a.csv": encode_csv_rows(rows),
            "images.npy": encode_npy(FACE_IMAGES),
            "tracks.npy": encode_npy(make_track_array(4)),
        },
    )


def run_command(command, filename, *flags):
    return main([*command.split(), "--out", filename, *flags])


def assert_rejected(command, filename, capsys):
    content = Path(filename).read_bytes()
    assert run_command(command, filename) == 2
    assert "--force" in capsys.readouterr().err
    assert Path(filename).read_bytes() == content


@pytest.mark.parametrize(("command", "filename"), [*OUTPUTS, (TABLE, "out.table.csv")])
def test_unrelated_file_is_rejected_before_reading_the_data(command, filename, capsys, monkeypatch):
    Path(filename).write_text("name,grade\nAnn,1\n")
    monkeypatch.setattr(options, "load_dataset", lambda *_: pytest.fail("The data was read."))
    assert_rejected(command, filename, capsys)


@pytest.mark.parametrize(("command", "filename"), OUTPUTS)
def test_forced_output_is_recognized_until_it_is_modified(command, filename, capsys):
    Path(filename).write_text("unrelated")
    assert run_command(command, filename, "--force") == 0
    assert matches_output_format(Path(filename))
    assert run_command(command, filename) == 0
    with open(filename, "ab") as file:
        file.write(b"\n")
    assert_rejected(command, filename, capsys)


def test_table_export_is_replaced_but_a_users_table_with_the_same_columns_is_not(capsys):
    assert run_command(TABLE, "out.table.csv") == run_command(f"{TABLE} --k 3", "out.table.csv") == 0
    shutil.copy("out.table.csv", "custom.table.csv")
    assert_rejected(TABLE, "custom.table.csv", capsys)


def test_library_output_is_replaced():
    assert run_command(TABLE, "out.csv") == 0
    fssc.save(fssc.cluster(fssc.load("a.csv"), method="fssc", n_clusters=2), "out.csv")
    assert run_command(TABLE, "out.csv") == 0


def test_output_is_replaced_when_the_cache_directory_is_unwritable():
    Path("cache").write_text("A file blocks the directory.")
    assert run_command(TABLE, "out.csv") == run_command(TABLE, "out.csv") == 0


@pytest.mark.parametrize(
    ("command", "filename", "edit"),
    [
        (TABLE, "out.csv", lambda text: text.replace("\n", ",note\n")),
        (SWEEP, "out.csv", lambda text: "".join(f"note,{line}" for line in text.lstrip("\ufeff").splitlines(True))),
        (COMPARE, "out.csv", lambda text: text.replace("\n", ",note\n")),
        (COMPARE, "out.tex", lambda text: f"\\section{{Results}}\n{text}"),
        (COMPARE, "out.tex", lambda text: text.replace("\\end{table}\n", "\\end{table}\nOur discussion.\n")),
        (COMPARE, "out.md", lambda text: f"# Results\n\n{text}"),
        (COMPARE, "out.md", lambda text: f"{text}- Our discussion.\n"),
        (TABLE, "out.html", lambda text: text.replace("</body>", "<p>Our discussion.</p>\n</body>")),
        (TABLE, "out.json", lambda text: text.replace("{", '{"note": 1,', 1)),
    ],
)
def test_extended_copy_is_rejected_without_a_checksum(command, filename, edit, capsys):
    assert run_command(command, filename) == 0
    Path(f"copy-{filename}").write_text(edit(Path(filename).read_text("utf-8")), "utf-8")
    assert_rejected(command, f"copy-{filename}", capsys)


def test_extended_binary_output_is_rejected_without_a_checksum(capsys):
    filenames = ("out.zip", "out.npz", "out.mat", "out.png")
    assert [run_command(IMAGES, filename) for filename in filenames] == [0] * 4
    shutil.rmtree("cache")
    for filename in ("out.zip", "out.npz"):
        with zipfile.ZipFile(filename, "a") as archive:
            archive.writestr("notes.npy", b"custom")
    with open("out.mat", "ab") as file:
        scipy.io.savemat(file, {"notes": np.ones(3)})
    Image.open("out.png").rotate(90).save("out.png")
    for filename in filenames:
        assert_rejected(IMAGES, filename, capsys)


def test_outputs_of_earlier_releases_are_recognized():
    paths = [
        path for path in RELEASE_DIRECTORY.glob("*/*.*") if path.suffix in EXPORT_FORMATS and path.stem != "surface"
    ]
    assert len(paths) > 30
    assert [path for path in paths if not matches_output_format(path)] == []


@pytest.mark.parametrize(("module", "command"), [(cluster, TABLE), (compare, COMPARE)])
def test_file_created_during_the_computation_is_not_replaced(module, command, monkeypatch):
    name = command.split()[0]
    compute = getattr(module, name)

    def create_file_and_compute(*arguments, **keywords):
        Path("out.csv").write_text("custom")
        return compute(*arguments, **keywords)

    monkeypatch.setattr(module, name, create_file_and_compute)
    assert run_command(command, "out.csv") == 2
    assert Path("out.csv").read_text() == "custom"


@pytest.mark.parametrize("filename", ["results.md", "results.json"])
def test_bench_replaces_only_unmodified_reports(filename, monkeypatch):
    Path(filename).write_text("custom")
    with monkeypatch.context() as patch:
        patch.setattr(bench, "run_benchmarks", lambda *_: pytest.fail("The benchmark started."))
        assert main(BENCH.split()) == 2
    assert Path(filename).read_text() == "custom"
    assert main([*BENCH.split(), "--force"]) == main(BENCH.split()) == 0
    shutil.rmtree("cache")
    assert main(BENCH.split()) == 0


@pytest.mark.parametrize("command", [TABLE, SWEEP, COMPARE])
def test_force_never_replaces_an_input(command):
    content = Path("a.csv").read_bytes()
    assert run_command(command, "a.csv", "--force") == 2
    assert Path("a.csv").read_bytes() == content
