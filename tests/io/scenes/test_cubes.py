"""Detection of spectral cubes, and matching of their label maps."""

import numpy as np
import pytest

import fssc
from fssc.errors import AmbiguousInput, FsscError
from tests.helpers import files
from tests.helpers.field_files import encode_tiff, make_hyperspectral_scene
from tests.helpers.files import (
    encode_image,
    encode_mat,
    encode_npy,
    encode_npz,
    load_dataset_from_files,
    load_upload_dataset,
    write_directory,
)

CUBE, LABEL_MAP = make_hyperspectral_scene()
BANDS_FIRST = np.moveaxis(CUBE, 2, 0)
TRAIN_MAP = LABEL_MAP * (np.indices(LABEL_MAP.shape).sum(axis=0) % 3 == 0)
TEST_MAP = LABEL_MAP - TRAIN_MAP
COLOR_MAP = np.array([[0, 0, 0], [0, 0, 200], [0, 200, 0], [200, 0, 0]], np.uint8)[LABEL_MAP]
FILES_BY_LAYOUT = {
    "one file": {"a.mat": encode_mat(scene=CUBE, scene_gt=LABEL_MAP, wavelengths=np.linspace(400, 900, 24).round())},
    "bands first": {"a.npz": encode_npz(X=BANDS_FIRST, y=LABEL_MAP)},
    "split maps": {"a.mat": encode_mat(input=CUBE, TR=TRAIN_MAP, TE=TEST_MAP)},
    "complete and split maps": {"a.mat": encode_mat(input=CUBE, train_gt=TRAIN_MAP, gt=LABEL_MAP)},
    "flattened": {"a.mat": encode_mat(Y=CUBE.reshape(-1, 24, order="F").T, nRow=12, nCol=15, gt=LABEL_MAP.ravel("F"))},
    "separate map file": {
        "Field_corrected.mat": encode_mat(field=CUBE),
        "Field_gt.mat": encode_mat(field_gt=LABEL_MAP),
    },
    "split files": {
        "field.npy": encode_npy(CUBE),
        "field_train_gt.npy": encode_npy(TRAIN_MAP),
        "field_test_gt.npy": encode_npy(TEST_MAP),
    },
    "common name suffix": {"HSI_Field.mat": encode_mat(HSI=CUBE), "GT_Field.mat": encode_mat(GT=LABEL_MAP)},
    "uninformative names": {
        "site.tif": encode_tiff(CUBE, planarconfig="contig"),
        "site_gr.tif": encode_tiff(LABEL_MAP),
    },
    "pages": {"bands.tif": encode_tiff(BANDS_FIRST), "map.png": encode_image(LABEL_MAP)},
    "channels": {
        "a.tif": encode_tiff(CUBE, planarconfig="contig", compression="zlib"),
        "a_labels.tif": encode_tiff(LABEL_MAP),
    },
    "planes, color map": {
        "a.tif": encode_tiff(BANDS_FIRST, planarconfig="separate"),
        "gt.png": encode_image(COLOR_MAP),
    },
}


def assert_labeled_pixels(dataset):
    assert (dataset.kind, dataset.scene_shape) == ("vectors", LABEL_MAP.shape)
    assert np.array_equal(dataset.data, CUBE[LABEL_MAP > 0])
    assert np.array_equal(dataset.labels + 1, LABEL_MAP[LABEL_MAP > 0])
    assert np.array_equal(dataset.positions, np.argwhere(LABEL_MAP))


@pytest.mark.parametrize("layout", FILES_BY_LAYOUT)
def test_cube_with_a_label_map_loads_its_labeled_pixels(layout, tmp_path):
    uploaded = load_dataset_from_files(FILES_BY_LAYOUT[layout])
    assert_labeled_pixels(uploaded)
    assert [note[:8] for note in uploaded.notes] == ["Excluded"]
    directory = write_directory(tmp_path, FILES_BY_LAYOUT[layout])
    assert_labeled_pixels(fssc.load(directory))
    assert_labeled_pixels(fssc.load(directory / next(iter(FILES_BY_LAYOUT[layout]))))


def test_explicit_label_map_is_matched_by_shape_regardless_of_name():
    assert_labeled_pixels(load_upload_dataset("a.npy", encode_npy(CUBE), ("b.mat", encode_mat(anything=LABEL_MAP))))
    assert_labeled_pixels(load_upload_dataset("a.tif", encode_tiff(BANDS_FIRST), ("b.tif", encode_tiff(LABEL_MAP))))
    assert_labeled_pixels(load_upload_dataset("a.npy", encode_npy(CUBE), ("b.npy", encode_npy(LABEL_MAP.ravel()))))
    with pytest.raises(FsscError, match="is 11×15, but the cube is 12×15×24"):
        load_upload_dataset("a.npy", encode_npy(CUBE), ("b.npy", encode_npy(LABEL_MAP[1:])))
    with pytest.raises(FsscError, match="not a cube"):
        load_upload_dataset("a.npy", encode_npy(files.make_random_vectors()), ("b.npy", encode_npy(LABEL_MAP)))


def test_scenes_in_one_directory_are_paired_with_their_maps(tmp_path):
    scenes = {
        "north.npy": encode_npy(CUBE),
        "north_gt.npy": encode_npy(LABEL_MAP),
        "northeast.npy": encode_npy(CUBE[::-1]),
    }
    directory = write_directory(tmp_path, scenes | {"northeast_gt.npy": encode_npy(LABEL_MAP[::-1])})
    assert_labeled_pixels(fssc.load(directory / "north.npy"))
    assert np.array_equal(fssc.load(directory, sequence="northeast").positions, np.argwhere(LABEL_MAP[::-1]))
    with pytest.raises(AmbiguousInput) as error_info:
        fssc.load(directory)
    assert error_info.value.choices == ("north", "northeast")


def test_unlabeled_pixels_are_kept_on_request():
    content = encode_mat(scene=CUBE, gt=LABEL_MAP)
    full_dataset = load_upload_dataset("a.mat", content, unlabelled="keep")
    assert np.array_equal(full_dataset.labels, LABEL_MAP.ravel().astype(int) - 1)
    assert full_dataset.get_sample_name(16) == "r2c2"
    unlabeled_dataset = load_upload_dataset("a.mat", content, label_column="none")
    assert (unlabeled_dataset.n_samples, unlabeled_dataset.labels) == (LABEL_MAP.size, None)


@pytest.mark.parametrize(("name", "encode"), [("a.npy", encode_npy), ("a.tif", encode_tiff)])
def test_cube_without_a_map_loads_unless_its_values_are_ambiguous(name, encode):
    assert (
        load_upload_dataset(name, encode(np.moveaxis(make_hyperspectral_scene(band_offset=6000)[0], 2, 0))).scene_shape
        == LABEL_MAP.shape
    )
    with pytest.raises(AmbiguousInput) as error_info:
        load_upload_dataset(name, encode(BANDS_FIRST))
    assert (error_info.value.option, error_info.value.choices) == ("samples_in", ("pixels", "rows"))
    assert np.array_equal(
        load_upload_dataset(name, encode(BANDS_FIRST), samples_in="pixels").data, CUBE.reshape(-1, 24)
    )
    assert load_upload_dataset(name, encode(BANDS_FIRST), samples_in="rows").image_shape == LABEL_MAP.shape
    assert load_upload_dataset(name, encode(BANDS_FIRST), kind="images").kind == "images"


def test_image_stacks_are_not_read_as_cubes():
    faces = files.make_face_images()
    static_frames = (faces[0] + np.random.default_rng(0).integers(0, 3, faces.shape)).astype(np.uint8)
    for stack in (faces, faces + np.random.default_rng(0).random(faces.shape), static_frames, static_frames / 255):
        assert load_upload_dataset("a.npy", encode_npy(stack)).kind == "images"
    assert load_upload_dataset("a.npz", encode_npz(X=BANDS_FIRST, y=np.arange(24) % 2)).image_shape == LABEL_MAP.shape
    assert load_upload_dataset(
        "a.mat", encode_mat(X=np.moveaxis(faces, 0, 2), mask=faces[0] > 120, mean=faces[0] // 8)
    ).image_shape == (
        20,
        14,
    )


def test_splits_of_a_matrix_with_few_distinct_values_are_not_label_maps():
    rows = (files.make_random_vectors(40) > 0) * np.arange(40)
    splits = {
        "train": rows[:20],
        "test": rows[20:],
        "train_labels": files.TRUE_LABELS[:20],
        "test_labels": files.TRUE_LABELS[20:],
    }
    assert load_dataset_from_files({f"{name}.npy": encode_npy(array) for name, array in splits.items()}).n_samples == 30


def test_cube_with_spikes_is_detected_and_fading_video_is_ambiguous():
    cube_with_spikes = make_hyperspectral_scene(band_offset=6000)[0]
    cube_with_spikes[np.arange(24) % 12, np.arange(24) % 15, np.arange(24)] = 65535
    assert load_upload_dataset("a.npy", encode_npy(cube_with_spikes)).scene_shape == LABEL_MAP.shape
    fading_frames = (5000.0 + files.make_face_images()[0]) * np.linspace(1, 0.4, 30)[:, None, None]
    with pytest.raises(AmbiguousInput):
        load_upload_dataset("a.tif", encode_tiff(fading_frames.astype(np.uint16)))


def test_band_files_load_as_a_cube_when_samples_in_is_pixels():
    bands = {f"band{number + 1}.png": encode_image(band) for number, band in enumerate(BANDS_FIRST)}
    assert_labeled_pixels(load_dataset_from_files(bands | {"gt.png": encode_image(LABEL_MAP)}, samples_in="pixels"))
    with pytest.raises(FsscError, match="not a cube"):
        load_upload_dataset("a.npy", encode_npy(files.make_random_vectors()), samples_in="pixels")


def test_all_nan_pixels_are_excluded():
    cube = CUBE.astype(float)
    cube[0] = np.nan
    dataset = load_upload_dataset("a.npy", encode_npy(cube), samples_in="pixels")
    assert np.array_equal(dataset.positions, np.argwhere(~np.isnan(cube[..., 0])))


def test_auto_method_recovers_the_label_map():
    result = fssc.cluster(load_upload_dataset("a.mat", encode_mat(scene=CUBE, gt=LABEL_MAP)), method="auto")
    assert result.scores.accuracy > 0.98
