"""The content of the files that `fssc.save` writes."""

import csv
import io
import json
import os
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from PIL import Image
from scipy import sparse

import fssc
from fssc.io.writers.settings_file import parse_settings_json

SAMPLE_NAMES = ("=1+1", "../../up.png", 'Zoë, "Z"', "@sum", "-3", "a\\b:c")

# Written by the first release. Every later release must load it.
SETTINGS_VERSION_1 = b"""{"format": "fssc-settings", "version": 1, "settings": {"method": "fssc", "n_clusters": 10,
"tau": 3.0, "k": 6, "graph": "paper", "features": "gradients",
"dims": 30, "unit_length": true, "affine": false, "seed": 2}}"""


@pytest.fixture(scope="module")
def result():
    faces = fssc.load_sample("orl").images[[0, 1, 2, 10, 11, 12]]
    return fssc.cluster(fssc.Dataset.from_array(faces, ["+x"] * 3 + ["y"] * 3, sample_names=SAMPLE_NAMES), k=3)


def test_labels_csv_escapes_spreadsheet_formulas(result, tmp_path):
    fssc.save(result, tmp_path / "labels.csv")
    content = (tmp_path / "labels.csv").read_bytes()
    assert content.startswith(b"\xef\xbb\xbfsample,cluster,true_class\r\n")
    names, clusters, classes = zip(*list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))[1:], strict=True)
    assert names == ("'=1+1", "../../up.png", 'Zoë, "Z"', "'@sum", "-3", "a\\b:c")
    assert list(map(int, clusters)) == result.labels.tolist()
    assert classes == ("'+x",) * 3 + ("y",) * 3


def test_affinity_matrix_round_trips_through_npz_and_mat(result, tmp_path):
    fssc.save(result, tmp_path / "w.npz")
    fssc.save(result, tmp_path / "w.mat")
    assert (sparse.load_npz(tmp_path / "w.npz") != result.affinity).nnz == 0
    content = scipy.io.loadmat(tmp_path / "w.mat", spmatrix=False)
    np.testing.assert_array_equal(content["W"].toarray(), result.affinity.toarray())
    assert content["format_version"] == np.load(tmp_path / "w.npz")["format_version"] == 1


def test_zip_has_safe_filenames_and_the_original_pixels(result, tmp_path):
    fssc.save(result, tmp_path / "sorted.zip")
    with zipfile.ZipFile(tmp_path / "sorted.zip") as archive:
        for name, label, image in zip(archive.namelist(), result.labels, result.dataset.images, strict=True):
            directory, filename = name.split("/")
            assert directory == f"cluster_{label}"
            assert not set(filename.removesuffix(".png")) & set('.\\:"=@')
            np.testing.assert_array_equal(Image.open(archive.open(name)), image)


def test_montage_highlights_errors_only_when_samples_are_misclassified(tmp_path):
    faces = fssc.load_sample("lit-faces").with_classes("123")
    for n_clusters, has_errors in ((3, False), (2, True)):
        fssc.save(fssc.cluster(faces, method="fssc", n_clusters=n_clusters), tmp_path / "montage.png")
        assert (np.asarray(Image.open(tmp_path / "montage.png")) == (224, 34, 59)).all(axis=2).any() == has_errors


def test_settings_round_trip_and_version_1_files_load(result, tmp_path):
    fssc.save(result, tmp_path / "settings.json")
    assert fssc.load_settings(tmp_path / "settings.json") == result.settings
    expected = fssc.Settings(
        "fssc",
        10,
        3,
        6,
        graph="paper",
        features="gradients",
        dims=30,
        unit_length=True,
        affine=False,
        seed=2,
        cut="spectral",
        search="exact",
    )
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert parse_settings_json(SETTINGS_VERSION_1.decode().encode(encoding)) == expected


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"version": 99}, "Upgrade"),
        ({"format": "x"}, "not an fssc"),
        ({"settings": {"t": 1}}, "no setting named"),
        ({"settings": {"k": []}}, "an integer"),
    ],
)
def test_invalid_settings_file_raises_a_specific_error(overrides, message):
    with pytest.raises(fssc.FsscError, match=message):
        parse_settings_json(json.dumps(json.loads(SETTINGS_VERSION_1) | overrides).encode())


def test_failed_write_leaves_the_previous_file_intact(result, tmp_path, monkeypatch):
    def simulate_full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "labels.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", simulate_full_disk)
    with pytest.raises(fssc.FsscError, match="No space"):
        fssc.save(result, tmp_path / "labels.csv")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"labels.csv": "old"}


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such permissions.")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_overwriting_a_file_preserves_its_permissions(result, mode, tmp_path):
    (tmp_path / "labels.csv").touch()
    (tmp_path / "labels.csv").chmod(mode)
    (tmp_path / "reference").touch()
    for name in ("labels.csv", "new.csv"):
        fssc.save(result, tmp_path / name)
    assert (tmp_path / "labels.csv").stat().st_mode & 0o777 == mode
    assert (tmp_path / "new.csv").stat().st_mode == (tmp_path / "reference").stat().st_mode


def test_labels_align_with_source_rows_when_rows_were_dropped(tmp_path):
    dataset = replace(fssc.make_subspaces(2, n_per_subspace=10), dropped_rows=((0, "1"), (7, "8"), (22, "23")))
    result = fssc.cluster(dataset, method="fssc")
    fssc.save(result, tmp_path / "labels.csv")
    names, clusters, _ = zip(*list(csv.reader((tmp_path / "labels.csv").read_text().splitlines()))[1:], strict=True)
    assert names == tuple(map(str, range(1, 24)))
    assert [index for index, cluster in enumerate(clusters) if not cluster] == [0, 7, 22]
    assert [int(cluster) for cluster in clusters if cluster] == result.labels.tolist()


def test_color_images_are_saved_in_color(result, tmp_path):
    colors = np.full((6, 90, 70, 3), (200, 120, 10), np.uint8)
    color_result = fssc.cluster(replace(result.dataset, colours=colors), k=3)
    fssc.save(color_result, tmp_path / "montage.png")
    fssc.save(color_result, tmp_path / "sorted.zip")
    assert (np.asarray(Image.open(tmp_path / "montage.png")) == colors[0, 0, 0]).all(axis=2).mean() > 0.3
    with zipfile.ZipFile(tmp_path / "sorted.zip") as archive:
        np.testing.assert_array_equal([Image.open(archive.open(name)) for name in archive.namelist()], colors)


def test_result_record_contains_stability_and_reasons(tmp_path):
    result = fssc.cluster(fssc.make_subspaces(2), method="fssc", n_clusters="auto")
    fssc.save(result, tmp_path / "run.json")
    content = json.loads((tmp_path / "run.json").read_text())["result"]
    assert (content["stability"], content["reasons"][0]) == (result.stability.overall, result.reasons[0])
