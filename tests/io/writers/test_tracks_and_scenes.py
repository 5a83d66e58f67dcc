"""Export of track overlays, track tables and scene label maps."""

import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from PIL import Image, ImageColor, ImageSequence

import fssc
from fssc.io.readers.video.clip import Clip
from fssc.io.writers.registry import EXPORT_FORMATS
from fssc.plotting.palette import get_cluster_color
from fssc.plotting.scene_map import generate_label_colors
from tests.helpers.files import make_incomplete_tracks

# Two points in a frame of 240×160, each twice, so that they can be clustered.
POINTS = np.array([[[30 + 20 * t, 40] for t in range(5)], [[200, 120 - 5 * t] for t in range(5)]], float)[[0, 0, 1, 1]]
GRAY_LEVELS = (20, 70, 120, 170, 220)


@pytest.fixture(scope="module")
def video_result():
    frames = np.array([np.full((80, 120, 3), gray_level, np.uint8) for gray_level in GRAY_LEVELS])
    frame_indices = np.arange(len(frames))
    footage = Clip(frames, (240, 160), frame_indices, frame_indices / 10).to_footage()
    dataset = fssc.Dataset.from_array(POINTS, frame_size=(240, 160), footage=footage)
    return fssc.cluster(dataset, method="kmeans", n_clusters=2)


def read_frames(path):
    if path.suffix == ".mp4":
        return fssc.load(path, kind="images", image_shape="480x720").colours
    return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(Image.open(path))])


@pytest.mark.parametrize("suffix", [".gif", ".mp4"])
def test_overlay_draws_points_in_their_cluster_color_on_the_matching_frame(video_result, suffix, tmp_path):
    fssc.save(video_result, tmp_path / f"overlay{suffix}")
    frames = read_frames(tmp_path / f"overlay{suffix}").astype(int)
    assert frames[:, 5, 5, 0] == pytest.approx(GRAY_LEVELS, abs=8)
    for track, label in zip(POINTS, video_result.labels, strict=True):
        x, y = (3 * track + 1).astype(int).T
        assert np.abs(frames[np.arange(5), y, x] - ImageColor.getrgb(get_cluster_color(label))).max() < 50


@pytest.mark.parametrize("suffix", [".gif", ".mp4"])
def test_overlay_has_a_white_background_without_footage(suffix, tmp_path):
    result = fssc.cluster(fssc.Dataset.from_array(make_incomplete_tracks() / 500 - 0.5), method="fssc", n_clusters=3)
    fssc.save(result, tmp_path / f"overlay{suffix}")
    frames = read_frames(tmp_path / f"overlay{suffix}")
    assert len(frames) == 8
    assert 0.95 < (frames.min(axis=3) > 230).mean() < 0.999


def test_mp4_error_suggests_gif_when_opencv_is_missing(video_result, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cv2", None)
    assert EXPORT_FORMATS[".gif"].supports_result(video_result)
    assert not EXPORT_FORMATS[".mp4"].supports_result(video_result)
    with pytest.raises(fssc.FsscError, match=r"opencv-python-headless.*\.gif"):
        fssc.save(video_result, tmp_path / "overlay.mp4")


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_tracks_csv_round_trips_points_and_labels(is_shuffled, tmp_path):
    points = make_incomplete_tracks() / 3
    points[:, 6] = np.nan
    if is_shuffled:
        dataset = fssc.Dataset.from_array(points, np.arange(30) % 2).take(np.arange(30)[::-1])
    else:
        dataset = fssc.Dataset.from_array(points)
    result = fssc.cluster(dataset, method="fssc", n_clusters=3)
    fssc.save(result, tmp_path / "a.tracks.csv")
    assert_array_equal(fssc.load(tmp_path / "a.tracks.csv").data, result.dataset.data)
    assert_array_equal(fssc.load(tmp_path / "a.tracks.csv", label_column="cluster").labels, result.labels)


def test_labels_are_saved_when_the_tracks_suffix_does_not_apply(video_result, tmp_path):
    fssc.save(video_result, tmp_path / "tracks.csv")
    fssc.save(fssc.cluster(fssc.make_subspaces(2), method="fssc"), tmp_path / "a.tracks.csv")
    assert all(path.read_text("utf-8-sig").startswith("sample,cluster") for path in tmp_path.iterdir())


def test_scene_is_saved_as_a_label_map(tmp_path):
    positions = np.argwhere(np.ones((5, 9)))[:4:-1]
    dataset = replace(fssc.make_subspaces(2, n_per_subspace=20), scene_shape=(5, 9), positions=positions)
    result = fssc.cluster(dataset, method="fssc")
    expected = np.append([-1] * 5, result.labels[::-1]).reshape(5, 9)
    for name in ("a.png", "a.npz", "a.mat"):
        fssc.save(result, tmp_path / name)
    assert_array_equal(np.load(tmp_path / "a.npz")["cluster_map"], expected)
    assert_array_equal(scipy.io.loadmat(tmp_path / "a.mat", spmatrix=False)["cluster_map"], expected)
    expected_colors = [
        [(0,) * 4 if label < 0 else ImageColor.getcolor(get_cluster_color(label), "RGBA") for label in row]
        for row in expected
    ]
    assert_array_equal(Image.open(tmp_path / "a.png"), expected_colors)


def test_label_map_colors_are_unique():
    assert len(np.unique(generate_label_colors(60), axis=0)) == 60
