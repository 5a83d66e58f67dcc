"""Detection and normalization of the y direction of tracks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from fssc.errors import FsscError
from fssc.io import LoadOptions
from fssc.io.loading import load, read_path
from fssc.io.writers.settings_file import encode_settings_json, parse_settings_json
from fssc.settings import Settings
from tests.helpers.files import encode_image, encode_mat, encode_npz, write_directory

WIDTH, HEIGHT = 320, 240
LABELS = np.arange(80) % 2 + 1


def make_texture(seed, shape=(HEIGHT, WIDTH)):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2)
    return (128 + 20 * noise / noise.std()).clip(0, 255).astype(np.uint8)


def make_tracks(frame_count=6, velocity=(2.1, 1.3)):
    start = np.random.default_rng(0).uniform((20, 20), (260, 170), (80, 1, 2))
    return start + np.arange(frame_count)[:, None] * velocity


def flip_tracks(tracks):
    return tracks * (1, -1) + (0, HEIGHT)


def make_hopkins_file(tracks):
    homogeneous = np.dstack([tracks, np.ones(tracks.shape[:2])]).transpose(2, 0, 1)
    return encode_mat(y=homogeneous, s=LABELS, width=WIDTH, height=HEIGHT)


def make_preview(tracks, feature="marks"):
    image = np.dstack([make_texture(1)] * 3)
    for x, y in tracks[:, 0].round().astype(int):
        if feature == "marks":
            image[y, x - 4 : x + 5] = image[y - 4 : y + 5, x] = (255, 40, 0)
        else:
            image[y - 4 : y, x - 4 : x] = image[y : y + 4, x : x + 4] = 230
    return encode_image(image, "JPEG")


@pytest.mark.parametrize("feature", ["marks", "corners"])
@pytest.mark.parametrize("is_y_up", [False, True])
def test_preview_determines_the_direction(tmp_path, feature, is_y_up):
    expected = make_tracks()
    content = make_hopkins_file(flip_tracks(expected) if is_y_up else expected)
    write_directory(tmp_path, {"a_truth.mat": content, "preview.jpg": make_preview(expected, feature)})
    result = read_path(tmp_path / "a_truth.mat", LoadOptions())
    assert_allclose(result.dataset.tracks, expected)
    assert (result.resolved_options.flip_y, result.choices["flip_y"]) == ("yes" if is_y_up else "no", ("yes", "no"))
    assert any("Flipped" in note for note in result.dataset.notes) == is_y_up


@pytest.mark.parametrize("is_y_up", [False, True])
def test_frames_determine_the_direction_of_tracks_that_are_not_at_corners(tmp_path, is_y_up):
    expected = make_tracks(velocity=(3, 7))
    scene = make_texture(2)
    expected[::3, 4:] = np.nan
    frames = {f"a/{index}.png": encode_image(np.roll(scene, (7 * index, 3 * index), (0, 1))) for index in range(6)}
    write_directory(tmp_path, frames | {"a.npz": encode_npz(tracks=flip_tracks(expected) if is_y_up else expected)})
    assert_allclose(load(tmp_path / "a.npz").tracks, expected)


@pytest.mark.parametrize("seed", range(5))
def test_unrelated_preview_does_not_flip(tmp_path, seed):
    preview = encode_image(make_texture(seed), "JPEG")
    write_directory(tmp_path, {"a_truth.mat": make_hopkins_file(make_tracks()), "preview.jpg": preview})
    assert_array_equal(load(tmp_path).tracks, make_tracks())


@pytest.mark.parametrize(
    ("name", "frame_count", "is_flipped"),
    [("cars1", 20, True), ("cars10_g12", 31, True), ("cars1", 21, False), ("cars2_06", 30, False), ("a", 20, False)],
)
def test_hopkins_name_and_frame_count_determine_the_direction_without_an_image(tmp_path, name, frame_count, is_flipped):
    stored = make_tracks(frame_count)
    write_directory(tmp_path, {f"{name}_truth.mat": make_hopkins_file(stored)})
    assert_array_equal(load(tmp_path).tracks, flip_tracks(stored) if is_flipped else stored)


def test_image_takes_precedence_over_the_name_and_flip_y_over_both(tmp_path):
    stored = make_tracks(20)
    write_directory(tmp_path, {"cars1_truth.mat": make_hopkins_file(stored), "preview.jpg": make_preview(stored)})
    assert_array_equal(load(tmp_path).tracks, stored)
    assert_array_equal(load(tmp_path, flip_y=True).tracks, flip_tracks(stored))


def test_flip_without_frame_size_preserves_the_range(tmp_path):
    write_directory(tmp_path, {"a.npz": encode_npz(tracks=make_tracks())})
    y, flipped_y = make_tracks()[..., 1], load(tmp_path, flip_y="yes").tracks[..., 1]
    assert_allclose(flipped_y.max() - flipped_y, y - y.min(), atol=1e-9)
    assert flipped_y.max() == pytest.approx(y.max())


def test_flip_preserves_the_digest_but_not_the_cache_key(tmp_path):
    write_directory(tmp_path, {"cars1_truth.mat": make_hopkins_file(make_tracks(20))})
    flipped, stored = load(tmp_path), load(tmp_path, flip_y=False)
    assert flipped.digest == stored.digest
    assert flipped.take([5, 2, 9]).digest == stored.take([5, 2, 9]).digest
    assert flipped.cache_key != stored.cache_key
    assert replace(flipped, data=flipped.data * 2).digest != stored.digest


def test_constraints_saved_on_an_unflipped_subset_apply_to_the_flipped_tracks(tmp_path):
    write_directory(tmp_path, {"cars1_truth.mat": make_hopkins_file(make_tracks(20))})
    subset = load(tmp_path, flip_y=False).take(np.arange(5, 70))
    content = encode_settings_json(Settings(must_link=((3, 7),)), subset)
    assert parse_settings_json(content, load(tmp_path)).must_link == ((8, 12),)


@pytest.mark.parametrize("value", ["up", 2, ["yes"]])
def test_invalid_flip_y_is_rejected(value):
    with pytest.raises(FsscError, match="flip_y"):
        LoadOptions(flip_y=value)
