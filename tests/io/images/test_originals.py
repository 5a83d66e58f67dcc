"""The source files and thumbnails of image datasets."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fssc
from tests.helpers.drawings import make_shape_image
from tests.helpers.files import (
    encode_image,
    encode_tar,
    encode_zip,
    load_dataset_from_files,
    load_upload_dataset,
    requires_heif,
    write_directory,
)

SHAPES = ((300, 900), (600, 300), (300, 900))
PIXELS = [make_shape_image(kind, kind, shape) for kind, shape in enumerate(SHAPES)]
FILES = {f"set/{index}.png": encode_image(pixels) for index, pixels in enumerate(PIXELS)}


@pytest.fixture
def directory_dataset(tmp_path):
    return fssc.load(write_directory(tmp_path, FILES))


def test_original_files_are_readable_after_pickling_for_every_source(directory_dataset):
    uploads = [
        load_dataset_from_files(FILES),
        load_upload_dataset("a.zip", encode_zip(FILES)),
        load_upload_dataset("a.tar.gz", encode_tar(FILES)),
    ]
    for dataset in (directory_dataset, *uploads):
        files = pickle.loads(pickle.dumps(dataset.take([2, 0]))).original_files
        assert [(file.name, file.read()) for file in files] == [
            (f"{index}.png", FILES[f"set/{index}.png"]) for index in (2, 0)
        ]
        assert (dataset.digest, files[0].is_local) == (directory_dataset.digest, dataset is directory_dataset)


def test_thumbnail_keeps_its_aspect_ratio_and_renders_after_the_file_is_deleted(directory_dataset, tmp_path):
    assert [directory_dataset.picture(index, 60).size for index in range(3)] == [(60, 20), (30, 60), (60, 20)]
    np.testing.assert_array_equal(directory_dataset.picture(1, 2000), PIXELS[1])
    (tmp_path / "set/1.png").unlink()
    assert 0 < np.abs(np.asarray(directory_dataset.picture(1, 2000), float) - PIXELS[1]).mean() < 10


def test_digest_differs_when_only_the_color_differs():
    def encode_solid_image(*color):
        return encode_image(Image.new("RGB", (8, 8), color))

    red, green = (
        load_dataset_from_files({"a.png": encode_solid_image(*color), "b.png": encode_solid_image(9, 9, 9)})
        for color in ((98, 0, 0), (0, 50, 0))
    )
    np.testing.assert_array_equal(red.data, green.data)
    assert red.digest != green.digest
    assert len({fssc.Dataset.from_array(red.images, colours=dataset.colours).digest for dataset in (red, green)}) == 2


def test_images_can_be_attached_to_vectors(directory_dataset):
    vectors = fssc.Dataset.from_array(np.eye(3))
    with_images = vectors.with_pictures(directory_dataset)
    assert (vectors.has_pictures, with_images.has_pictures, with_images.sample_names) == (
        False,
        True,
        directory_dataset.sample_names,
    )
    assert with_images.take([1]).picture(0, 60) == directory_dataset.picture(1, 60)
    gray_dataset = fssc.Dataset.from_array(directory_dataset.images)
    np.testing.assert_array_equal(
        vectors.with_pictures(gray_dataset).picture(2).getchannel(0), directory_dataset.images[2]
    )
    with pytest.raises(fssc.FsscError, match="2 images for 3 vectors"):
        vectors.with_pictures(directory_dataset.take([0, 1]))


@requires_heif
def test_rotated_heic_and_jpeg_are_decoded_upright():
    """upright.heic is stored rotated, with the rotation in both its container and its EXIF data, as phones write it."""
    upright = np.zeros((96, 64, 3), np.uint8)
    upright[:32, :, 0] = upright[:, :16, 2] = 200
    exif = Image.Exif()
    exif[0x0112] = 6
    heic = Path(__file__).with_name("upright.heic").read_bytes()
    dataset = load_dataset_from_files(
        {"a.HEIC": heic, "b.jpg": encode_image(np.rot90(upright), "JPEG", exif=exif), "c.HEIC": heic[:-40]}
    )
    assert (dataset.sample_names, dataset.image_shape) == (("a.HEIC", "b.jpg"), (96, 64))
    assert "c.HEIC" in " ".join(dataset.notes)
    for index, file in enumerate(dataset.original_files):
        for pixels in (dataset.picture(index), file.read_pixels(file.shape)):
            assert np.abs(np.asarray(pixels, float) - upright).mean() < 6
