"""Reading sets of image files as datasets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.loading import load
from tests.helpers.files import (
    encode_csv_rows,
    encode_image,
    encode_npy,
    encode_tar,
    encode_zip,
    load_dataset_from_files,
    load_upload_dataset,
    make_face_images,
    write_directory,
)

FACES = make_face_images()[:4]
FACE = FACES[0]
NAMES = ("s2/1.png", "s2/10.png", "s10/1.png", "s10/2.png")
IMAGE_FILES = {f"set/{name}": encode_image(face) for name, face in zip(NAMES, FACES, strict=True)}
IGNORED_FILES = {
    "__MACOSX/set/s2/._1.png": encode_image(FACE),
    "set/.DS_Store": b"\0\0\0\1",
    "set/s2/Thumbs.db": b"\xd0\xcf",
    "set/notes.txt": b"1 2 3",
    "set/s2/s2_Ambient.pgm": encode_image(FACE, "PPM"),
    "set/s2/broken.png": encode_image(FACE)[:60],
}


def test_directory_archives_and_upload_give_the_same_dataset(tmp_path):
    files = IMAGE_FILES | IGNORED_FILES
    directory = write_directory(tmp_path, files) / "set"
    archives = [
        load_upload_dataset("set.zip", encode_zip(files)),
        load_upload_dataset("set.tar.gz", encode_tar(files)),
        load_upload_dataset("set.tar", encode_tar(files, "w")),
    ]
    for dataset in (
        load(directory),
        load_dataset_from_files(files),
        load([directory / "s2", directory / "s10"]),
        *archives,
    ):
        assert_array_equal(dataset.images, FACES)
        assert (dataset.name, dataset.sample_names, dataset.class_names) == ("set", NAMES, ("s2", "s10"))
        notes = " ".join(dataset.notes)
        assert all(name in notes for name in ("Ambient", "broken.png"))
        assert not any(name in notes for name in ("__MACOSX", ".DS_Store", "Thumbs.db"))


def test_notes_list_hidden_files_but_not_metadata_files():
    files = IMAGE_FILES | dict.fromkeys(("set/s2/.3.png", "set/s2/._1.png"), encode_image(FACE))
    assert "Skipped other files (1): set/s2/.3.png." in load_dataset_from_files(files).notes


@pytest.mark.parametrize(
    ("names", "classes"),
    [
        ("subject04.sad subject04.wink subject11.sad subject11.gif", ("subject04", "subject11")),
        ("obj12__35.png obj12__0.png obj2__35.png obj2__1.png", ("obj2", "obj12")),
        ("face_s3_7.pgm face_s3_8.pgm face_s4_7.pgm face_s4_8.pgm", ("face_s3", "face_s4")),
        ("cat1.png cat2.png dog1.png dog2.png", ("cat", "dog")),
        ("train/a/1 train/b/1 test/a/1 test/b/1", ("a", "b")),
        ("x/a/img/1 x/a/img/2 x/b/img/1 x/b/img/2", ("a", "b")),
        ("1.png 2.png 3.png 4.png", ()),
        ("IMG_20240101_1.jpg IMG_20240101_2.jpg IMG_20240102_1.jpg IMG_20240102_2.jpg", ()),
    ],
)
def test_classes_are_inferred_from_directories_or_prefixes(names, classes):
    assert load_dataset_from_files(dict.fromkeys(names.split(), encode_image(FACE))).class_names == classes


def encode_rotated_face(image_format):
    exif = Image.Exif()
    exif[0x0112] = 6
    return encode_image(np.rot90(FACE), image_format, exif=exif, **({"quality": 100} if image_format == "JPEG" else {}))


@pytest.mark.parametrize(
    "content",
    [
        encode_image(np.dstack([FACE] * 3), "BMP"),
        encode_image(np.dstack([FACE] * 3 + [np.full_like(FACE, 255)])),
        encode_image(Image.fromarray(FACE).convert("P"), "GIF"),
        encode_image(FACE.astype(np.uint16) * 257),
        encode_image(FACE.astype(np.uint16) * 257, "PPM"),
        encode_image(FACE.astype(np.uint16) * 257, "TIFF"),
        encode_image(FACE, "PPM").replace(b"\n", b"\r\n"),
        *map(encode_rotated_face, ["JPEG", "PNG", "TIFF"]),
    ],
    ids=range(10),
)
def test_every_pixel_format_gives_the_same_gray_values(content):
    assert_allclose(load_dataset_from_files({"a": content, "b": content}).images[0].astype(float), FACE, atol=2)


def test_transparent_pixels_are_background():
    rgba_pixels = np.zeros((8, 8, 4), np.uint8)
    rgba_pixels[2:4, :, 3] = 255
    assert_array_equal(
        load_dataset_from_files({"a": encode_image(rgba_pixels), "b": encode_image(rgba_pixels)}).images[0],
        255 - rgba_pixels[..., 3],
    )


def test_images_are_resized_to_a_common_limited_shape():
    photo = encode_image(Image.fromarray(FACE).resize((1400, 2000)), "JPEG")
    mixed = load_dataset_from_files(IMAGE_FILES | {"set/s2/big.jpg": photo})
    assert_allclose(mixed.images[2].astype(float), FACE, atol=15)
    assert "Resized 1 " in mixed.notes[0]
    assert load_dataset_from_files({"a": photo, "b": photo}).image_shape == (256, 179)
    assert load_dataset_from_files(IMAGE_FILES, image_shape="10x7").image_shape == (10, 7)


def test_single_image_is_rejected_unless_it_has_several_pages():
    with pytest.raises(FsscError, match="single image"):
        load_upload_dataset("a.png", encode_image(FACE))
    pages = encode_image(FACE, "TIFF", save_all=True, append_images=[Image.fromarray(face) for face in FACES[1:]])
    assert_array_equal(load_upload_dataset("a.tif", pages).images, FACES)


def test_labels_file_may_omit_extensions_and_samples():
    files = {f"{name}.png": encode_image(FACE) for name in "abcd"}
    dataset = load_dataset_from_files(
        files | {"labels.csv": encode_csv_rows([["file", "label"], ["D", 7], ["b", 7], ["a", 5]])}
    )
    assert dataset.labels.tolist() == [0, 1, -1, 1]
    assert any("c.png" in note for note in dataset.notes)


def test_unrelated_table_next_to_images_is_read_only_on_request():
    files = IMAGE_FILES | {"set/sizes.csv": encode_csv_rows([[1.5, 2], [3, 4], [5, 6.5]])}
    assert load_dataset_from_files(files).kind == "images"
    assert load_dataset_from_files(files, sequence="sizes").kind == "vectors"


def test_archive_names_become_classes():
    archive = encode_zip({"1.png": encode_image(FACE), "2.png": encode_image(FACE)})
    assert load_dataset_from_files({"ann.zip": archive, "bob.zip": archive}).class_names == ("ann", "bob")


def test_classes_are_inferred_from_name_suffixes():
    dataset = load_dataset_from_files(
        {f"img_{index:03}_class{index % 3}.png": encode_image(face) for index, face in enumerate(make_face_images())}
    )
    assert dataset.class_names == ("class0", "class1", "class2")


def test_table_of_filenames_provides_the_classes():
    files = {f"images/{index}.png": encode_image(face) for index, face in enumerate(make_face_images())}
    table = "file,label\n" + "".join(f"{index}.png,{index % 3}\n" for index in reversed(range(30)))
    assert load_dataset_from_files(files | {"train.csv": table.encode()}).labels.tolist() == [0, 1, 2] * 10


PHOTOS = np.stack([FACES, FACES // 2, 255 - FACES], axis=-1)


def test_color_is_kept_for_display_without_changing_the_gray_values():
    dataset = load_dataset_from_files(
        {f"{index}.png": encode_image(photo) for index, photo in enumerate([*PHOTOS, FACE])}
    )
    assert_array_equal(dataset.colours, [*PHOTOS, np.dstack([FACE] * 3)])
    assert_array_equal(dataset.images[0], Image.fromarray(PHOTOS[0]).convert("L"))
    assert load_dataset_from_files({name: encode_image(np.dstack([FACE] * 3), "JPEG") for name in "ab"}).colours is None


def test_color_image_of_a_large_rotated_jpeg_is_upright():
    exif = Image.Exif()
    exif[0x0112] = 6
    photo = encode_image(Image.fromarray(np.rot90(PHOTOS[0])).resize((1000, 700)), "JPEG", exif=exif)
    dataset = load_dataset_from_files({"a": photo, "b": photo}, image_shape=FACE.shape)
    assert_allclose(dataset.colours[0].astype(float), PHOTOS[0], atol=15)


def test_color_images_are_downsampled_to_fit_max_color_bytes(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLOR_BYTES", PHOTOS.nbytes // 3)
    for dataset in (
        load_dataset_from_files({f"{index}": encode_image(photo) for index, photo in enumerate(PHOTOS)}),
        load_upload_dataset("a.npy", encode_npy(PHOTOS)),
    ):
        assert (dataset.image_shape, dataset.colours.shape) == ((20, 14), (4, 10, 7, 3))


@pytest.mark.filterwarnings("error")
def test_max_image_pixels_replaces_the_pillow_limit(monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", FACE.size - 1)
    assert_array_equal(
        load_dataset_from_files({"a": encode_image(FACE, "TIFF"), "b": encode_image(FACE)}).images, [FACE, FACE]
    )
    monkeypatch.undo()
    for side in (13_000, 40_000):
        with pytest.raises(FsscError, match="pixels, which is the limit"):
            load_upload_dataset("a.pgm", f"P5 {side} {side} 255 ".encode())


def test_missing_pillow_decoder_is_not_reported_as_a_damaged_file(monkeypatch):
    content = encode_image(FACE, "AVIF")
    assert load_dataset_from_files({"a": content, "b": content}).n_samples == 2
    monkeypatch.delitem(Image.OPEN, "AVIF")
    with pytest.raises(FsscError, match="AVIF format, which the installed Pillow cannot decode"):
        load_dataset_from_files({"a": content, "b": content})
    assert "upgrade pillow" in load_dataset_from_files(IMAGE_FILES | {"set/s2/a.avif": content}).notes[1]


def test_thumbnail_directories_are_skipped_unless_there_are_no_other_images():
    thumbnail = encode_image(make_face_images()[0][:10, :7])
    thumbnails = {name.replace("/s", "/@eaDir/s") + "/THUMB.png": thumbnail for name in IMAGE_FILES}
    dataset = load_dataset_from_files(IMAGE_FILES | thumbnails)
    assert (dataset.digest, dataset.class_names) == (
        load_dataset_from_files(IMAGE_FILES).digest,
        load_dataset_from_files(IMAGE_FILES).class_names,
    )
    assert "directories of thumbnails (1): set/@eaDir/" in dataset.notes[0]
    assert load_dataset_from_files({f"thumbnails/{index}.png": thumbnail for index in range(3)}).n_samples == 3


@pytest.mark.parametrize("sides", [(2, 40), (2, 2, 40, 41), (2, 40, 40)])
def test_thumbnail_sized_images_do_not_determine_the_image_shape(sides):
    files = {f"{index}.png": encode_image(np.full((side, side), index, np.uint8)) for index, side in enumerate(sides)}
    first_page, *other_pages = (Image.new("L", (side, side)) for side in sides)
    pages = encode_image(first_page, "TIFF", save_all=True, append_images=other_pages)
    assert (
        load_dataset_from_files(files).image_shape
        == load_dataset_from_files({"a.tif": pages}, kind="images").image_shape
        == (40, 40)
    )
