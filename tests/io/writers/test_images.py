"""Export of image files, with one directory per cluster."""

import csv
import os
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import fssc
from fssc.cli import main
from fssc.io.writers.registry import EXPORT_FORMATS
from tests.helpers.files import encode_image, load_dataset_from_files, write_directory

FACES = fssc.load_sample("orl").images[[0, 0, 0, 10, 10, 10]] + np.uint8([0, 3, 6] * 2)[:, None, None]
CONTENTS = [encode_image(face, "JPEG", comment=b"metadata") for face in FACES]
FILES = dict(zip(("a/1.jpg", "a/Zoë 2.JPG", "b/1.jpg", "b/3.jpg", "b/4.jpg", "b/5.jpg"), CONTENTS, strict=True))
KMEANS_OPTIONS = {"n_clusters": 2, "method": "kmeans"}


def read_files(directory):
    return {
        path.relative_to(directory).as_posix(): path.read_bytes() for path in directory.rglob("*") if path.is_file()
    }


@pytest.fixture
def result(tmp_path):
    return fssc.cluster(fssc.load(write_directory(tmp_path / "in", FILES)), **KMEANS_OPTIONS)


def test_directory_zip_and_cli_exports_copy_the_original_files(result, tmp_path, capsys):
    names = ("0/a_1.jpg", "0/Zoë 2.JPG", "0/b_1.jpg", "1/3.jpg", "1/4.jpg", "1/5.jpg")
    expected = {f"cluster_{name}": content for name, content in zip(names, CONTENTS, strict=True)}
    fssc.save(result, f"{tmp_path}/new/")
    fssc.save(result, tmp_path / "sorted.zip")
    zipfile.ZipFile(tmp_path / "sorted.zip").extractall(tmp_path / "unpacked")
    (tmp_path / "empty").mkdir()
    assert main(["cluster", str(tmp_path / "in"), "--method", "kmeans", "--out", str(tmp_path / "empty")]) == 0
    assert "2 clusters of 3 samples" in capsys.readouterr().out
    assert [read_files(tmp_path / name) for name in ("new", "unpacked", "empty", "in")] == [*[expected] * 3, FILES]
    assert len(EXPORT_FORMATS[".zip"].serializer(result)) == (tmp_path / "sorted.zip").stat().st_size


def test_existing_files_are_not_overwritten(tmp_path, capsys):
    files = {f"{index}.png": encode_image(face) for index, face in enumerate(FACES)}
    result = fssc.cluster(fssc.load(write_directory(tmp_path, files)), **KMEANS_OPTIONS)
    for path in (tmp_path, f"{tmp_path}/0.png/", tmp_path / "0.png"):
        with pytest.raises(fssc.FsscError, match="overwritten"):
            fssc.save(result, path)
    assert main(["cluster", "never read", "--out", str(tmp_path)]) == 2
    assert "already in use" in capsys.readouterr().err
    assert read_files(tmp_path) == files


def test_deleted_source_file_leaves_no_partial_output(result, tmp_path):
    (tmp_path / "in/b/5.jpg").unlink()
    for name in ("out/", "out.zip"):
        with pytest.raises(fssc.FsscError, match=r"b/5\.jpg no longer exists"):
            fssc.save(result, f"{tmp_path}/{name}")
    assert os.listdir(tmp_path) == ["in"]


@pytest.mark.parametrize(
    ("names", "expected_directories"),
    [
        (("Ann", "ann"), {"Ann", "ann (2)"}),
        (("../../up", ".."), {"_.._up", "_"}),
        (("cluster_1", ""), {"cluster_1", "cluster_1 (2)"}),
        (("C:\\x", "con"), {"C__x", "_con"}),
    ],
)
def test_unsafe_names_neither_escape_the_output_directory_nor_collide(names, expected_directories, tmp_path):
    unsafe_names = ("../../a.jpg", "x/A.jpg", "x_A.jpg", "x/a.jpg", "C:\\b?.jpg", "é" * 300 + ".jpg")
    dataset = load_dataset_from_files(dict(zip(unsafe_names, CONTENTS, strict=True)))
    labels = fssc.cluster(dataset, **KMEANS_OPTIONS).labels
    named_clusters = {name: tuple(np.flatnonzero(labels == label)) for label, name in enumerate(names) if name}
    fssc.save(fssc.cluster(dataset, **KMEANS_OPTIONS, names=named_clusters), f"{tmp_path}/deep/out/")
    output_files = read_files(tmp_path)
    assert sorted(output_files.values()) == sorted(CONTENTS)
    assert {path.rpartition("/")[0] for path in output_files} == {
        f"deep/out/{directory}" for directory in expected_directories
    }
    assert len({path.casefold() for path in output_files if path.endswith(".jpg")}) == len(unsafe_names)


def test_image_shared_by_vectors_is_saved_once_per_cluster(result, tmp_path):
    rows = np.repeat(np.eye(2), 3, axis=0) + np.random.default_rng(0).normal(0, 0.01, (6, 2))
    vectors = fssc.Dataset.from_array(rows).with_pictures(result.dataset.take([3, 3, 4, 3, 5, 5]))
    fssc.save(fssc.cluster(vectors, **KMEANS_OPTIONS), f"{tmp_path}/out/")
    assert sorted(read_files(tmp_path / "out")) == [f"cluster_{name}.jpg" for name in ("0/3", "0/4", "1/3", "1/5")]


def test_labels_csv_escapes_cluster_names_and_lists_duplicates(tmp_path):
    faces = fssc.load_sample("orl").take([*range(30), 4])
    dataset = replace(faces, sample_names=tuple(f"p{index}" for index in range(31)))
    fssc.save(fssc.cluster(dataset, join_copies=True, names={"=Ann()": (0,)}), tmp_path / "labels.csv")
    rows = list(csv.DictReader((tmp_path / "labels.csv").read_text("utf-8-sig").splitlines()))
    assert [{row["sample"], row["copy_of"]} for row in rows if row["copy_of"]] == [{"p4", "p30"}]
    assert {row["cluster_name"] for row in rows} == {"'=Ann()", ""}
    assert {row["cluster"] for row in rows if row["cluster_name"]} == {rows[0]["cluster"]}
