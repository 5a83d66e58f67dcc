"""Loading of ENVI files, GeoTIFF no-data values, and scenes with few bands."""

import gzip

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import fssc
from fssc.errors import AmbiguousInput, FsscError
from tests.helpers import files
from tests.helpers.field_files import encode_geotiff, encode_tiff, make_envi_files, make_hyperspectral_scene
from tests.helpers.files import (
    encode_image,
    encode_npy,
    encode_zip,
    load_dataset_from_files,
    load_upload_dataset,
    load_upload_result,
    write_directory,
    write_to_bytes,
)

CUBE, LABEL_MAP = make_hyperspectral_scene()
HAS_DATA = np.indices(LABEL_MAP.shape).sum(axis=0) > 4
ALL_PIXELS = np.ones_like(HAS_DATA)


def assert_pixels(dataset, cube=CUBE, pixel_mask=ALL_PIXELS):
    assert dataset.scene_shape == LABEL_MAP.shape
    assert_array_equal(dataset.data, cube[pixel_mask])
    assert_array_equal(dataset.positions, np.argwhere(pixel_mask))


def make_cube_with_fill(fill_value, dtype):
    return np.where(HAS_DATA[..., None], CUBE.astype(dtype), np.array(fill_value, dtype))


@pytest.mark.parametrize("interleave", ["bsq", "bil", "BIP"])
@pytest.mark.parametrize(("dtype", "offset"), [("<u2", 0), (">i2", 7), (">f4", 128), ("<f8", 0)])
def test_envi_loads_with_any_interleave_dtype_and_offset(interleave, dtype, offset):
    assert_pixels(load_dataset_from_files(make_envi_files(CUBE.astype(dtype), interleave, offset)))


@pytest.mark.parametrize("names", [("a.hdr", "a.img"), ("A.HDR", "A.DAT"), ("a.bil.hdr", "a.bil"), ("a.hdr", "a")])
def test_envi_loads_from_the_header_the_data_file_or_the_directory(names, tmp_path):
    envi_files = make_envi_files(CUBE, filenames=names)
    directory = write_directory(tmp_path, envi_files)
    for path in (directory, directory / names[0], directory / names[1], [directory / name for name in names]):
        dataset = fssc.load(path)
        assert_pixels(dataset)
        assert not dataset.notes
    assert_pixels(load_upload_dataset("a.zip", encode_zip(envi_files)))


def test_envi_ignore_value_bad_bands_and_gzip_are_applied():
    extra_header = "data ignore value = 7.0e+00\nbbl = {\n0, 0.0, " + ",\n".join(["1"] * 22) + "}\nfile compression = 1"
    envi_files = make_envi_files(make_cube_with_fill(7, "i2"), extra_header=extra_header)
    dataset = load_dataset_from_files(
        {
            "scene.hdr": envi_files["scene.hdr"].replace(b"\n", b"\r\n"),
            "scene.img": gzip.compress(envi_files["scene.img"]),
        }
    )
    assert_pixels(dataset, CUBE[..., 2:], HAS_DATA)
    assert "marked as bad (2): 1, 2" in dataset.notes[0]


def test_envi_label_map_and_spectral_library_are_loaded(tmp_path):
    directory = write_directory(
        tmp_path,
        make_envi_files(CUBE) | make_envi_files(LABEL_MAP[..., None], filenames=("scene_gt.hdr", "scene_gt.img")),
    )
    cube = directory / "scene.hdr"
    for dataset in (fssc.load(directory), fssc.load(cube), fssc.load(cube, labels=directory / "scene_gt.img")):
        assert_pixels(dataset, pixel_mask=LABEL_MAP > 0)
        assert_array_equal(dataset.labels + 1, LABEL_MAP[LABEL_MAP > 0])
    library = make_envi_files(
        files.make_random_vectors(9)[..., None],
        extra_header="file type = ENVI Spectral Library",
        filenames=("a.hdr", "a.sli"),
    )
    assert_array_equal(load_dataset_from_files(library).data, files.make_random_vectors(9))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"lines = 12", b"lines = 13", "has 8,640 bytes, but scene.hdr describes 9,360"),
        (b"type = 12", b"type = 1", "describes 4,320"),
        (b"type = 12", b"type = 6", "with real numbers"),
        (b"samples", b"width", "has no integer for 'samples'"),
    ],
)
def test_inconsistent_envi_header_is_rejected_with_the_cause(old, new, message):
    envi_files = make_envi_files(CUBE)
    with pytest.raises(FsscError, match=message):
        load_dataset_from_files(envi_files | {"scene.hdr": envi_files["scene.hdr"].replace(old, new)})


@pytest.mark.parametrize(
    ("fill_value", "dtype", "nodata_tag"),
    [
        (-999, "i2", "-999"),
        (65535, "u2", "65535"),
        (0, "u2", "0"),
        (np.finfo("f4").min, "f4", "-3.4028234663852886e+38"),
        (np.finfo("f4").min, "f4", "-3.40282e+38"),
        (-999.9, "f4", "-999.9"),
        (np.nan, "f4", "nan"),
    ],
)
def test_declared_nodata_pixels_are_excluded(fill_value, dtype, nodata_tag):
    cube = make_cube_with_fill(fill_value, dtype)
    bands = np.moveaxis(cube, 2, 0)
    for dataset in (
        load_upload_dataset("a.tif", encode_geotiff(cube, nodata_tag, planarconfig="contig")),
        load_upload_dataset(
            "a.TIF", encode_geotiff(bands, nodata_tag, planarconfig="separate", compression="zlib", tile=(16, 16))
        ),
        load_dataset_from_files(
            {f"{index}.tif": encode_geotiff(band, nodata_tag) for index, band in enumerate(bands)}, samples_in="pixels"
        ),
    ):
        assert_pixels(dataset, pixel_mask=HAS_DATA)
        assert "no value in any band (15)" in dataset.notes[0]


@pytest.mark.parametrize(("fill_value", "dtype"), [(np.finfo("f8").max, "f8"), (9.96921e36, "f4"), (-9999, "i2")])
def test_common_fill_value_is_detected_without_a_nodata_tag(fill_value, dtype):
    assert_pixels(
        load_upload_dataset("a.npy", encode_npy(make_cube_with_fill(fill_value, dtype)), samples_in="pixels"),
        pixel_mask=HAS_DATA,
    )


def test_alpha_band_or_mask_page_excludes_pixels():
    alpha = np.dstack([CUBE, (HAS_DATA * 255).astype("u2")])
    assert_pixels(
        load_upload_dataset("a.tif", encode_tiff(alpha, planarconfig="contig", extrasamples=[0] * 23 + [2])),
        pixel_mask=HAS_DATA,
    )

    def write_tiff_with_mask(file):
        with tifffile.TiffWriter(file) as writer:
            writer.write(CUBE, photometric="minisblack", planarconfig="contig")
            writer.write(HAS_DATA, photometric="mask", subfiletype=4)

    assert_pixels(load_upload_dataset("a.tif", write_to_bytes(write_tiff_with_mask)), pixel_mask=HAS_DATA)


def test_nodata_in_some_bands_is_a_missing_value_unless_it_is_zero():
    cube = CUBE.copy()
    cube[3, 4, 5] = 1
    is_complete = ALL_PIXELS.copy()
    is_complete[3, 4] = False
    content = encode_geotiff(cube, "1", planarconfig="contig")
    with pytest.raises(AmbiguousInput, match="1 of 180"):
        load_upload_dataset("a.tif", content)
    assert_pixels(load_upload_dataset("a.tif", content, missing="drop"), pixel_mask=is_complete)
    assert_pixels(load_upload_dataset("a.tif", encode_geotiff(cube - 1, "0", planarconfig="contig")), cube - 1)


@pytest.mark.parametrize("n_bands", [2, 3])
def test_tiff_with_few_bands_is_a_scene_and_npy_gets_a_hint(n_bands):
    assert_pixels(
        load_upload_dataset("a.tif", encode_tiff(CUBE[..., :n_bands].astype("i2"), planarconfig="contig")),
        CUBE[..., :n_bands],
    )
    assert (
        "--samples-in"
        in load_upload_dataset("a.npy", encode_npy(np.moveaxis(CUBE[..., :n_bands], 2, 0).astype("u1"))).notes[0]
    )


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_single_color_tiff_offers_samples_in_pixels(dtype):
    cube = CUBE[..., :3].astype(dtype)
    content = write_to_bytes(tifffile.imwrite, cube, photometric="rgb")
    with pytest.raises(AmbiguousInput) as error_info:
        load_upload_dataset("a.tif", content)
    assert (error_info.value.option, error_info.value.choices) == ("samples_in", ("pixels",))
    assert_pixels(load_upload_dataset("a.tif", content, samples_in="pixels"), cube)


@pytest.mark.parametrize("name", ["band{}.tif", "LC08_SR_B{}.TIF", "T33_B0{}_10m.tif", "leaf_4{}0nm.tif"])
def test_files_named_as_bands_are_ambiguous(name):
    bands = {name.format(number + 1): encode_tiff(CUBE[..., number]) for number in range(4)}
    bands["thumbnail.jpg"] = encode_image(files.make_face_images()[0], "JPEG")
    with pytest.raises(AmbiguousInput, match="bands of one scene") as error_info:
        load_dataset_from_files(bands)
    assert error_info.value.choices == ("pixels", "rows")
    assert_pixels(load_dataset_from_files(bands, samples_in="pixels"), CUBE[..., :4])
    assert load_dataset_from_files(bands, samples_in="rows").kind == "images"


def test_8_bit_images_with_ambiguous_band_names_load_with_a_hint():
    dataset = load_dataset_from_files(
        {f"B{number}.png": encode_image(face) for number, face in enumerate(files.make_face_images()[:6])}
    )
    assert dataset.kind == "images" and "--samples-in" in dataset.notes[-1]


def test_16_bit_images_get_a_scene_hint_and_faces_do_not():
    result = load_upload_result(
        "a.zip", encode_zip({f"{number}.tif": encode_tiff(CUBE[..., number]) for number in range(4)})
    )
    assert "--samples-in" in result.dataset.notes[-1]
    assert result.choices["samples_in"] == ("pixels", "rows")
    assert not load_dataset_from_files(
        {f"{number}.png": encode_image(face) for number, face in enumerate(files.make_face_images())}
    ).notes


def test_missing_value_error_names_the_pixel_band_and_value():
    cube = CUBE.astype("i2")
    cube[..., 0] = cube[2, 3, 6] = -999
    content = encode_geotiff(cube, "-999", planarconfig="contig")
    with pytest.raises(AmbiguousInput, match="Pixel r3c4 has no data in band 7: it holds -999"):
        load_upload_dataset("a.tif", content)
    assert load_upload_dataset("a.tif", content, missing="drop").n_samples == LABEL_MAP.size - 1


@pytest.mark.parametrize("name", ["scene_gt.npy", "labels.npy", "other.npy", "gt.png"])
def test_label_map_with_a_mismatched_shape_is_reported(name):
    mismatched_map = (
        encode_image(LABEL_MAP[1:].astype("u1")) if name.endswith("png") else encode_npy(LABEL_MAP[1:].astype("u1"))
    )
    dataset = load_dataset_from_files({"scene.npy": encode_npy(CUBE), name: mismatched_map}, samples_in="pixels")
    assert f"The map {name} is 11×15, but the cube is 12×15×24" in " ".join(dataset.notes)
