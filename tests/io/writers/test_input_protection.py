"""Exports never overwrite an input, are skipped when the input is reloaded, and are atomic."""

import csv
import os
import stat
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import fssc
from fssc.cli import main
from fssc.io.writers.files import OutputFile, write_directory_atomically
from tests.helpers.field_files import encode_tiff, make_hyperspectral_scene
from tests.helpers.files import (
    TRUE_LABELS,
    encode_csv_rows,
    encode_image,
    encode_npy,
    encode_zip,
    load_dataset_from_files,
    make_clustered_vectors,
    make_track_array,
    write_directory,
)

FACES = fssc.load_sample("orl").images[[0, 0, 0, 10, 10, 10]] + np.uint8([0, 3, 6] * 2)[:, None, None]
IMAGE_FILES = {f"IMG_100{index}.JPG": encode_image(face, "JPEG") for index, face in enumerate(FACES)}
KMEANS_OPTIONS = {"n_clusters": 2, "method": "kmeans"}
SOURCE_TIMESTAMP = 1_500_000_001


def run_cluster_command(*arguments):
    return main(["cluster", *map(str, arguments), "--clusters", "2"])


def list_files(directory):
    return sorted(path.relative_to(directory).as_posix() for path in directory.rglob("*") if path.is_file())


@pytest.fixture
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("path", "load_options", "output_path"),
    [
        ("q", {}, "q/data.csv"),
        ("q", {}, "q/labels.csv"),
        ("q", {}, "link.csv"),
        ("q/data.csv", {"labels": "q/labels.csv"}, "q/../q/labels.csv"),
        ("six.npy", {"pictures": "pics.zip"}, "pics.zip"),
        ("cube.npy", {}, "cube_gt.npz"),
    ],
)
def test_output_does_not_overwrite_an_input_file(working_directory, capsys, path, load_options, output_path):
    scene = np.repeat([[1, 2]], 8, axis=0).repeat(4, axis=1)
    files = {
        "q/data.csv": encode_csv_rows(make_clustered_vectors()),
        "q/labels.csv": encode_csv_rows(TRUE_LABELS[:, None]),
        "pics.zip": encode_zip(IMAGE_FILES),
    }
    write_directory(
        working_directory,
        files
        | {
            "six.npy": encode_npy(make_clustered_vectors()[:6]),
            "cube.npy": encode_npy(np.random.default_rng(0).random((8, 8, 9))),
        },
    )
    np.savez("cube_gt.npz", gt=scene)
    os.symlink("q/data.csv", "link.csv")
    original_content = (working_directory / output_path).read_bytes()
    assert (
        run_cluster_command(
            path, *(f"--{name}={value}" for name, value in load_options.items()), "--out", output_path, "--force"
        )
        == 2
    )
    assert "would overwrite the data" in capsys.readouterr().err
    with pytest.raises(fssc.FsscError, match="would overwrite the data"):
        fssc.save(
            fssc.cluster(fssc.load(path, **load_options).take(range(6)), method="fssc", n_clusters=2), output_path
        )
    assert (working_directory / output_path).read_bytes() == original_content


def test_output_does_not_overwrite_the_settings_file_or_another_input(working_directory):
    write_directory(
        working_directory,
        {
            "a.csv": encode_csv_rows(make_clustered_vectors()),
            "q/data.csv": encode_csv_rows(make_clustered_vectors()),
            "old.csv": b"unrelated",
        },
    )
    assert (
        run_cluster_command("a.csv", "--out", "s.json")
        == run_cluster_command("a.csv", "--out", "old.csv", "--force")
        == 0
    )
    assert run_cluster_command("a.csv", "--settings", "s.json", "--out", "s.json", "--force") == 2
    assert run_cluster_command("a.csv", "q", "--out", "q/data.csv", "--force") == 2
    assert main(["sweep", "q", "--tau", "1", "--k", "3", "--out", "q/data.csv", "--force"]) == 2
    assert (working_directory / "q/data.csv").read_bytes() == encode_csv_rows(make_clustered_vectors())


@pytest.mark.parametrize("input_files", [IMAGE_FILES, {"data.npy": encode_npy(FACES)}])
def test_saved_outputs_are_skipped_unless_requested_explicitly(working_directory, input_files):
    original = fssc.load(write_directory(working_directory / "in", input_files))
    result = fssc.cluster(original, n_clusters=2, k=2)
    outputs = ("labels.csv", "m.png", "s.json", "sorted.zip", "sorted/", "w.mat", "w.npz")
    for name in outputs:
        fssc.save(result, f"in/{name}")
    reloaded = fssc.load("in")
    assert (reloaded.digest, reloaded.labels) == (original.digest, None)
    assert f"saved here (7): {', '.join(outputs)}." in reloaded.notes[0]
    fssc.save(fssc.cluster(reloaded, **KMEANS_OPTIONS), "in/labels.csv")
    assert fssc.load("in", labels="in/labels.csv", label_column="cluster").n_classes == 2
    assert (fssc.load("in/sorted").n_samples, fssc.load("in/sorted").labels) == (original.n_samples, None)
    assert fssc.load("in", sequence="w.npz").kind == "affinity"


def test_exported_directory_is_skipped_when_renamed_extracted_or_uploaded(working_directory):
    files = {f"raw/{'ab'[index % 2]}/{name}": content for index, (name, content) in enumerate(IMAGE_FILES.items())}
    original = fssc.load(write_directory(working_directory / "in", files))
    fssc.save(fssc.cluster(original, **KMEANS_OPTIONS), "sorted.zip")
    fssc.save(fssc.cluster(original, **KMEANS_OPTIONS), "in/again/")
    for label, name in enumerate(("Ann", "Bo")):
        os.rename(f"in/again/cluster_{label}", f"in/again/{name}")
    with zipfile.ZipFile("sorted.zip") as archive:
        archive.extractall("in")
        uploaded = load_dataset_from_files(
            files | {f"sorted/{name}": archive.read(name) for name in archive.namelist()}
        )
    assert fssc.load("in").sample_names == uploaded.sample_names == original.sample_names


def test_user_files_with_output_like_names_are_loaded():
    files = {
        f"mine/cluster_1/{name}" if index > 2 else name: content
        for index, (name, content) in enumerate(IMAGE_FILES.items())
    }
    rows = [("sample", "cluster"), *zip(IMAGE_FILES, "aabbcc", strict=True)]
    dataset = load_dataset_from_files(
        files | {"labels.csv": b"\xef\xbb\xbf" + encode_csv_rows(rows).replace(b"\n", b"\r\n")}
    )
    assert (dataset.n_samples, dataset.class_names) == (6, ("a", "b", "c"))


@pytest.mark.parametrize("directory_exists", [False, True])
def test_killed_export_leaves_no_output_and_the_next_export_cleans_up(working_directory, directory_exists):
    if directory_exists:
        os.mkdir("out")
    exiting_generator = "((f'a/{n}', b'x', None) if n < 3 else os._exit(9) for n in range(9))"
    imports = "import os; from fssc.io.writers.files import write_directory_atomically"
    script = f"{imports}; write_directory_atomically('out', {exiting_generator})"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert len(list_files(working_directory)) == 3
    assert (os.listdir("out") == []) if directory_exists else not os.path.exists("out")
    write_directory_atomically("out", [OutputFile("b/1", b"y")])
    assert (os.listdir(), list_files(working_directory)) == (["out"], ["out/b/1"])


def test_working_directory_is_populated_without_being_replaced(working_directory):
    write_directory_atomically(".", [OutputFile("b/1", b"y")])
    assert (os.listdir(), list_files(working_directory)) == (["b"], ["b/1"])


def test_exports_preserve_mtimes_and_have_default_permissions(working_directory):
    for name in list_files(write_directory(working_directory / "in", IMAGE_FILES)):
        os.chmod(working_directory / "in" / name, 0o400)
        os.utime(working_directory / "in" / name, (SOURCE_TIMESTAMP, SOURCE_TIMESTAMP))
    result = fssc.cluster(fssc.load("in"), **KMEANS_OPTIONS)
    fssc.save(result, "out/")
    fssc.save(result, "out.zip")
    fssc.save(fssc.cluster(fssc.load("out.zip"), **KMEANS_OPTIONS), "through_zip/")
    write_directory(working_directory, {"reference/file": b""})
    for path in (*working_directory.glob("out/*/*"), *working_directory.glob("through_zip/*/*")):
        assert (path.stat().st_mtime, path.stat().st_mode) == (SOURCE_TIMESTAMP, os.stat("reference/file").st_mode)
    assert os.stat("out").st_mode == os.stat("reference").st_mode
    with zipfile.ZipFile("out.zip") as archive:
        modes_and_dates = {(stat.S_IMODE(info.external_attr >> 16), info.date_time[:2]) for info in archive.infolist()}
    assert modes_and_dates == {(0o644, (2017, 7))}


def test_unreadable_images_get_a_directory_and_a_csv_row(working_directory):
    unreadable_files = {"IMG_1002b.JPG": IMAGE_FILES["IMG_1000.JPG"][:700], "empty.png": b"", "junk.jpg": b"\1\2\3"}
    result = fssc.cluster(
        fssc.load(write_directory(working_directory / "in", IMAGE_FILES | unreadable_files)), **KMEANS_OPTIONS
    )
    fssc.save(result, "out/")
    fssc.save(result, "out.csv")
    assert {
        path.name: path.read_bytes() for path in (working_directory / "out/unreadable").iterdir()
    } == unreadable_files
    rows = list(csv.DictReader((working_directory / "out.csv").read_text("utf-8-sig").splitlines()))
    assert {row["sample"]: row["cluster"] for row in rows} == dict.fromkeys(unreadable_files, "") | dict(
        zip(IMAGE_FILES, "000111", strict=True)
    )
    fssc.save(result, "in/sorted/")
    assert [file.name for file in fssc.load("in").unreadable_files] == ["empty.png", "IMG_1002b.JPG", "junk.jpg"]


def test_raw_and_sidecar_files_are_not_samples_and_are_exported_with_their_image(working_directory):
    thumbnail, suffixes = encode_image(FACES[0][:5, :6], "TIFF"), (".DNG", ".JPG", ".JPG.json", ".xmp")
    files = {}
    for index, content in enumerate(IMAGE_FILES.values()):  # Two directories with the same filenames.
        contents = (thumbnail + bytes([index]), content, b"{}", f"<x:xmpmeta {index}>".encode())
        files |= {
            f"{'ab'[index // 3]}/IMG_{index % 3}{suffix}": file_content
            for suffix, file_content in zip(suffixes, contents, strict=True)
        }
    for output_path, dataset in (
        ("disk", fssc.load(write_directory(working_directory / "in", files))),
        ("upload", load_dataset_from_files(files)),
    ):
        assert dataset.images.shape == FACES.shape
        fssc.save(fssc.cluster(dataset, **KMEANS_OPTIONS), f"{output_path}/")
        expected = {
            f"cluster_{'ab'.index(name[0])}/{name.replace('/', '_')}": file_content
            for name, file_content in files.items()
        }
        assert {
            name: (working_directory / output_path / name).read_bytes()
            for name in list_files(working_directory / output_path)
        } == expected


def test_cli_reports_classes_inferred_from_directory_names(working_directory, capsys):
    write_directory(
        working_directory,
        {f"in/{'ab'[index // 3]}/{name}": content for index, (name, content) in enumerate(IMAGE_FILES.items())},
    )
    assert run_cluster_command("in") == run_cluster_command("in", "--json") == 0
    stdout, stderr = capsys.readouterr()
    assert "against the guessed classes" in stdout
    assert '"guessed_from": "the folders\' names"' in stdout
    assert "--label-column) to none" in stderr


@pytest.mark.parametrize(
    ("input_files", "outputs"),
    [
        (
            {"data.csv": encode_csv_rows([("a", "b", "c", "d"), *make_clustered_vectors()])},
            ("labels.table.csv", "figure.pdf", "figure.svg"),
        ),
        ({"cars.npy": encode_npy(make_track_array())}, ("cars.tracks.csv", "cars.gif", "labels.csv")),
        (
            {"cube.tif": encode_tiff(make_hyperspectral_scene()[0], planarconfig="contig")},
            ("cube.map.png", "labels.npz"),
        ),
    ],
)
def test_table_track_and_scene_outputs_are_skipped_on_reload(working_directory, input_files, outputs):
    original = fssc.load(write_directory(working_directory / "in", input_files))
    result = fssc.cluster(original, method="fssc", n_clusters=2)
    for name in outputs:
        fssc.save(result, f"in/{name}")
    for reloaded in (fssc.load("in"), fssc.load(f"in/{next(iter(input_files))}")):
        assert (reloaded.digest, reloaded.labels, reloaded.footage, reloaded.input_paths) == (
            original.digest,
            None,
            None,
            original.input_paths,
        )


def test_sweep_and_comparison_outputs_are_skipped_on_reload(working_directory):
    write_directory(
        working_directory / "in", {"data.npy": encode_npy(make_clustered_vectors()), "y.npy": encode_npy(TRUE_LABELS)}
    )
    assert main(["sweep", "in", "--tau", "1", "--k", "3", "--jobs", "1", "--out", "in/s.csv"]) == 0
    assert main(["compare", "in", "--methods", "kmeans", "--trials", "1", "--jobs", "1", "--out", "in/c.csv"]) == 0
    assert "saved here (2): c.csv, s.csv" in fssc.load("in").notes[0]
