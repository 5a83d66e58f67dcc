"""Decoding of TIFF codecs, malformed EXIF data and HEIC."""

import io
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from fssc.errors import FsscError
from fssc.io.readers.images import heif
from tests.helpers.files import (
    encode_image,
    load_dataset_from_files,
    load_upload_dataset,
    make_face_images,
    requires_heif,
    write_to_bytes,
)

FACES = make_face_images()
HEIC_CONTENT = Path(__file__).with_name("upright.heic").read_bytes()
PNG_FILES = {"x.png": encode_image(FACES[0]), "y.png": encode_image(FACES[1])}


def encode_tiff(values, photometric="minisblack", **options):
    return write_to_bytes(tifffile.imwrite, values, photometric=photometric, **options)


def encode_recompressed_tiff(values, codec, **layout):
    """Return a TIFF written by tifffile whose strips or tiles are recompressed with `codec` by libtiff."""
    stream = io.BytesIO(encode_tiff(values, compression="zlib", **layout))
    segment_ranges = []
    with tifffile.TiffFile(stream) as file:
        page = file.pages.first
        for offset, size in zip(page.dataoffsets, page.databytecounts, strict=True):
            raw_bytes = np.frombuffer(zlib.decompress(stream.getvalue()[offset : offset + size]), np.uint8)
            content = encode_image(raw_bytes[None], "TIFF", compression=codec)
            tags = Image.open(io.BytesIO(content)).tag_v2
            segment_ranges.append((stream.seek(0, io.SEEK_END), stream.write(content[tags[273][0] :][: tags[279][0]])))
        for tag, value in zip(
            (324, 325) if page.is_tiled else (273, 279), zip(*segment_ranges, strict=True), strict=True
        ):
            page.tags[tag].overwrite(value)
        page.tags[259].overwrite(tags[259])
    return stream.getvalue()


@pytest.mark.parametrize("codec", ["tiff_lzw", "zstd"])
@pytest.mark.parametrize(
    ("dtype", "n_bands", "layout"),
    [
        ("u2", 3, {"photometric": "rgb", "rowsperstrip": 7}),
        ("u1", 4, {"photometric": "rgb", "extrasamples": [0]}),
        ("i2", 6, {"planarconfig": "contig", "tile": (16, 16), "predictor": 2, "byteorder": ">"}),
        ("f4", 6, {"planarconfig": "separate", "rowsperstrip": 7}),
    ],
)
def test_compressed_tiff_keeps_every_bit_and_band(codec, dtype, n_bands, layout):
    cube = np.random.default_rng(0).integers(1, 3000, (20, 35, n_bands)).astype(dtype)
    stored = np.moveaxis(cube, 2, 0) if layout.get("planarconfig") == "separate" else cube
    assert_array_equal(
        load_upload_dataset("a.tif", encode_recompressed_tiff(stored, codec, **layout), samples_in="pixels").data,
        cube.reshape(-1, n_bands),
    )


def test_floating_point_predictor_is_reversed():
    cube = np.random.default_rng(0).normal(size=(20, 35, 3)).astype("f4")
    files = {
        f"{index}.tif": encode_image(cube[..., index], "TIFF", compression="tiff_adobe_deflate", tiffinfo={317: 3})
        for index in range(3)
    }
    assert_array_equal(load_dataset_from_files(files, samples_in="pixels").data, cube.reshape(-1, 3))


def test_missing_codec_is_rejected_with_an_install_hint():
    content = bytearray(encode_tiff(np.ones((20, 35, 3), "u2"), photometric="rgb"))
    content = content.replace(struct.pack("<HHIH", 259, 3, 1, 1), struct.pack("<HHIH", 259, 3, 1, 34887))
    with pytest.raises(FsscError, match="`pip install imagecodecs`, or save it uncompressed"):
        load_upload_dataset("a.tif", bytes(content), samples_in="pixels")


def test_high_bit_depth_lab_and_four_band_tiffs_are_read_as_images():
    rgb_images = np.stack([FACES[:2]] * 3, axis=3)
    high_depth_dataset = load_dataset_from_files(
        {
            f"{index}.tif": encode_recompressed_tiff(image + np.uint16(256), "tiff_lzw", photometric="rgb")
            for index, image in enumerate(rgb_images)
        }
    )
    assert_allclose(high_depth_dataset.images * 257 - 256, FACES[:2], atol=0.01)
    lab_dataset = load_dataset_from_files(
        {
            f"{index}.tif": encode_image(Image.fromarray(image).convert("LAB"), "TIFF")
            for index, image in enumerate(rgb_images)
        }
    )
    assert_allclose(lab_dataset.images, FACES[:2], atol=2)
    four_band_tiff = encode_tiff(np.ones((20, 14, 4), "u1"), photometric="rgb", extrasamples=[0])
    assert "fourth band" in load_dataset_from_files(PNG_FILES | {"z.tif": four_band_tiff}).notes[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "malformed_tag",
    [(282, 2, 3, b"72\0\0"), (305, 5, 1, struct.pack("<I", 8)), (305, 2, 900, struct.pack("<I", 8))],
    ids=["text for a number", "a number for text", "truncated"],
)
def test_orientation_is_applied_despite_a_malformed_exif_tag(malformed_tag):
    tags = [(274, 3, 1, b"\x06\0\0\0"), malformed_tag]
    exif = b"Exif\0\0II*\0\x08\0\0\0\x02\0" + b"".join(struct.pack("<HHI4s", *tag) for tag in tags) + bytes(4)
    dataset = load_dataset_from_files(
        PNG_FILES | {"z.jpg": encode_image(np.rot90(FACES[2]), "JPEG", exif=exif, quality=95)}
    )
    assert not dataset.notes
    assert np.abs(dataset.images[2] - FACES[2].astype(float)).mean() < 2


@requires_heif
def test_heic_is_never_decoded_in_this_process():
    assert load_dataset_from_files({"a.heic": HEIC_CONTENT, "b.heic": HEIC_CONTENT}).image_shape == (96, 64)
    assert "pi_heif" not in sys.modules


@pytest.mark.parametrize(
    ("script", "expected_note"),
    [
        ("import pi_heif_that_is_broken", "pip install pi-heif"),
        ("import os, sys; os.write(1, b'ready\\n'); sys.stdin.readline(); os._exit(3)", "crashed or timed out"),
        ("import os, time; os.write(1, b'ready\\n'); time.sleep(600)", "crashed or timed out"),
        (None, "pip install pi-heif"),
    ],
)
@requires_heif
def test_only_heic_files_are_skipped_when_the_decoder_is_missing_crashes_or_times_out(
    script, expected_note, monkeypatch, tmp_path
):
    (tmp_path / "worker.py").write_text(script or "")
    monkeypatch.setattr(heif, "_WORKER_SCRIPT", tmp_path / "worker.py")
    monkeypatch.setattr(heif, "_idle_workers", [])
    if script is None:
        monkeypatch.setitem(sys.modules, "pi_heif", None)
    elif "sleep" in script:
        monkeypatch.setattr(heif, "DECODE_TIMEOUT_SECONDS", 0.2)
    dataset = load_dataset_from_files(PNG_FILES | {"z.heic": HEIC_CONTENT})
    assert (dataset.n_samples, [file.name for file in dataset.unreadable_files]) == (2, ["z.heic"])
    assert expected_note in dataset.notes[1]
