"""Saved constraints and cluster names, applied to a dataset that has changed."""

import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import fssc
from fssc import cli
from fssc.annotations import Edit
from fssc.io.writers.settings_file import encode_settings_json, parse_settings_json
from fssc.io.writers.snippet import generate_code_snippet

FACES = fssc.load_sample("orl").take(range(40))
ANNOTATIONS = {"same": [(5, 15), (15, 25)], "different": [(31, 32)], "names": {"it's =A1": [5, 6]}}


def write_images(directory, images, first_number=0):
    directory.mkdir(exist_ok=True)
    for number, image in enumerate(images, first_number):
        Image.fromarray(image.astype(np.uint8)).save(directory / f"{number:03}.png")


@pytest.fixture
def settings_path(tmp_path):
    write_images(tmp_path / "faces", FACES.images, 100)
    result = fssc.cluster(fssc.load(tmp_path / "faces"), method="fssc", n_clusters=4, **ANNOTATIONS)
    fssc.save(result, tmp_path / "settings.json")
    assert fssc.load_settings(tmp_path / "settings.json") == result.settings
    return tmp_path / "settings.json"


def test_constraints_apply_after_images_are_added_removed_and_renamed(settings_path, capsys):
    directory = settings_path.with_name("faces")
    write_images(directory, FACES.images[:3, ::-1])
    (directory / "115.png").unlink()
    (directory / "131.png").rename(directory / "renamed.png")
    dataset = fssc.load(directory)
    get_index = dataset.sample_names.index
    result = fssc.cluster(dataset, fssc.load_settings(settings_path))
    assert [set(pair) for pair in result.settings.same] == [{get_index("105.png"), get_index("125.png")}]
    assert result.settings.different == ((get_index("renamed.png"), get_index("132.png")),)
    assert result.settings.names == (("it's =A1", (get_index("105.png"), get_index("106.png"))),)
    assert "lacks 1" in result.reasons[-1]
    assert parse_settings_json(settings_path.read_bytes(), dataset) == result.settings
    assert cli.main(["cluster", str(directory), "--settings", str(settings_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["labels"] == result.labels.tolist()


@pytest.mark.parametrize(
    ("first_number", "message"), [(100, "105.png and others hold other values"), (0, "none of their")]
)
def test_other_images_are_rejected_even_with_the_same_names(settings_path, first_number, message):
    write_images(settings_path.with_name("others"), FACES.images[:, ::-1], first_number)
    with pytest.raises(fssc.FsscError, match=message):
        fssc.cluster(fssc.load(settings_path.with_name("others")), fssc.load_settings(settings_path))


def test_unnamed_rows_must_keep_their_indices():
    dataset = fssc.Dataset.from_array(FACES.data)
    settings = parse_settings_json(encode_settings_json(fssc.Settings(n_clusters=4, **ANNOTATIONS), dataset))
    extended = fssc.Dataset.from_array(np.r_[FACES.data, FACES.data[:2] // 2])
    assert fssc.cluster(extended, settings).settings.same == settings.same
    with pytest.raises(fssc.FsscError, match="other data"):
        fssc.cluster(replace(dataset, data=dataset.data[::-1]), settings)


@pytest.mark.parametrize("outlier_count", [0, 2])
def test_outliers_are_recounted_when_some_were_removed(outlier_count):
    rng = np.random.default_rng(0)
    true_labels = np.r_[np.arange(36) // 12, 3:9]
    dataset = fssc.Dataset.from_array(4 * rng.normal(size=(9, 64))[true_labels] + rng.normal(size=(42, 64)))
    first_result = fssc.cluster(dataset, method="auto")
    settings = parse_settings_json(encode_settings_json(first_result.settings, dataset))
    subset = dataset.take(range(36 + outlier_count))
    second_result = fssc.cluster(subset, settings)
    assert (settings.strays, second_result.labels.tolist()) == (6, true_labels[: 36 + outlier_count].tolist())
    assert "saved on other samples" in second_result.reasons[0]
    assert fssc.cluster(subset, settings, n_clusters=8).labels.max() == 7


def test_constraints_apply_when_the_saved_n_clusters_exceeds_the_sample_count(settings_path):
    subset = fssc.load(settings_path.with_name("faces")).take([5, 31, 32])
    assert fssc.cluster(subset, fssc.load_settings(settings_path)).labels.tolist() == [0, 1, 2]


def test_samples_that_share_an_image_keep_separate_constraints(settings_path):
    source_images = fssc.load(settings_path.with_name("faces")).take(np.arange(20) // 2)
    faces = fssc.Dataset.from_array(FACES.data[:20]).with_pictures(source_images)
    content = encode_settings_json(fssc.Settings(different=[(10, 11)], names={"second": 11}), faces)
    migrated = parse_settings_json(content, faces.take(range(2, 20)))
    assert (migrated.different, migrated.names) == (((8, 9),), (("second", (9,)),))


def test_invalid_origin_is_reported(settings_path):
    with pytest.raises(fssc.FsscError, match=r"origin.*damaged"):
        parse_settings_json(json.dumps(json.loads(settings_path.read_text()) | {"origin": {"samples": [1]}}).encode())


@pytest.mark.parametrize(("version", "merges_duplicates"), [(1, False), (2, False), (3, True)])
def test_auto_method_merges_duplicates_only_from_format_version_3(version, merges_duplicates):
    content = json.dumps({"format": "fssc-settings", "version": version, "settings": {"method": "auto"}}).encode()
    assert (
        bool(fssc.cluster(FACES.take([0, *range(40)]), parse_settings_json(content)).settings.join_copies)
        == merges_duplicates
    )


def test_snippet_reproduces_constraints_and_cluster_names():
    result = fssc.cluster(FACES, method="fssc", **ANNOTATIONS)
    namespace = {"faces": FACES}
    exec(generate_code_snippet("faces", (), result, range(result.labels.max() + 1)), namespace)
    assert namespace["labels"] == result.labels.tolist()
    assert namespace["names"][5] == "it's =A1"


def test_oversized_settings_file_is_rejected(tmp_path, monkeypatch):
    monkeypatch.setattr("fssc.io.writers.settings_file.MAX_SETTINGS_FILE_MB", 1)
    (tmp_path / "large.json").write_bytes(encode_settings_json(fssc.Settings(), padding=" " * 1_000_000))
    with pytest.raises(fssc.FsscError, match="too large: the limit is 1 MB"):
        fssc.load_settings(tmp_path / "large.json")


def test_explicit_must_link_indices_refer_to_the_new_dataset(settings_path):
    subset = fssc.load(settings_path.with_name("faces")).take(range(3, 40))
    result = fssc.cluster(subset, fssc.load_settings(settings_path), must_link=[(0, 30)])
    assert (result.settings.must_link, result.settings.different) == (((0, 30),), ((28, 29),))


def test_large_edit_round_trips_and_requires_unchanged_row_indices(monkeypatch):
    monkeypatch.setattr("fssc.io.writers.serialization._MAX_UNCOMPRESSED_SAMPLES", 5)
    for module in ("sample_identity", "sample_mapping"):
        monkeypatch.setattr(f"fssc.constraints.{module}.MAX_RECORDED_SAMPLES", 5)
    monkeypatch.setattr("fssc.constraints.sample_identity._MAX_SAMPLES_FOR_FULL_RECORD", 5)
    settings = fssc.Settings(edits=(Edit("group", tuple(range(3, 31))),))
    content = encode_settings_json(settings, FACES.take(range(38)))
    assert isinstance(json.loads(content)["settings"]["edits"][0]["samples"], str)
    assert parse_settings_json(content, FACES).edits == settings.edits
    with pytest.raises(fssc.FsscError, match="too many samples"):
        parse_settings_json(content, FACES.take(range(1, 40)))
