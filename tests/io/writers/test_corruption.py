"""Exports of a dataset with simulated corruption."""

import zipfile

import numpy as np
import pytest
from PIL import Image

import fssc
from fssc.datasets.corruption import damage
from tests.helpers.files import encode_image, load_dataset_from_files, make_incomplete_tracks
from tests.helpers.network import make_tinted_noise_images

FILES = {f"{index}.png": encode_image(pixels) for index, pixels in enumerate(make_tinted_noise_images(9))}
TRACKS = fssc.Dataset.from_array(make_incomplete_tracks())


def cluster_and_save(dataset, path):
    fssc.save(fssc.cluster(dataset, method="kmeans", n_clusters=1), path)
    return path


def test_original_files_and_tracks_are_saved_uncorrupted(tmp_path):
    corrupted_images = damage(load_dataset_from_files(FILES), "block", 0.5)
    with zipfile.ZipFile(cluster_and_save(corrupted_images, tmp_path / "a.zip")) as archive:
        assert {name.rpartition("/")[2]: archive.read(name) for name in archive.namelist()} == FILES
    cluster_and_save(corrupted_images, f"{tmp_path}/sorted/")
    assert {path.name: path.read_bytes() for path in tmp_path.glob("sorted/*/*")} == FILES
    noisy_path = cluster_and_save(damage(TRACKS, "noise", 0.5), tmp_path / "a.tracks.csv")
    assert noisy_path.read_bytes() == cluster_and_save(TRACKS, tmp_path / "b.tracks.csv").read_bytes()


@pytest.mark.parametrize("suffix", [".png", ".gif"])
def test_rendered_image_has_a_caption_when_the_data_is_corrupted(suffix, tmp_path):
    dataset, kind = (load_dataset_from_files(FILES), "light") if suffix == ".png" else (TRACKS, "missing")
    clean_path = cluster_and_save(dataset, tmp_path / f"clean{suffix}")
    corrupted_path = cluster_and_save(damage(dataset, kind, 0.01), tmp_path / f"corrupted{suffix}")
    with Image.open(clean_path) as clean_image, Image.open(corrupted_path) as captioned_image:
        assert np.asarray(captioned_image.convert("L"))[clean_image.height :].min() < 100
