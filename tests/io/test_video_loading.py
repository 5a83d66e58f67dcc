"""Loading of videos and frame sequences from paths, archives and uploads."""

import io

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.ndimage import gaussian_filter

from fssc import cluster
from fssc.errors import AmbiguousInput
from fssc.io.loading import load
from fssc.io.writers.tables import encode_tracks_csv
from tests.helpers.files import (
    encode_csv_rows,
    encode_image,
    encode_npz,
    encode_tar,
    encode_zip,
    load_dataset_from_files,
    load_upload_dataset,
    load_upload_result,
    make_track_array,
    write_directory,
)
from tests.helpers.videos import make_three_motion_frames

TEXTURE = gaussian_filter(np.random.default_rng(0).normal(size=(96, 160)), 1.5)
# A camera pan: every point moves two pixels to the left per frame.
FRAMES = [np.clip(128 + 300 * TEXTURE[:, 2 * index : 2 * index + 128], 0, 255).astype(np.uint8) for index in range(8)]
POINTS = make_track_array() / 5
TRACK_FILE = encode_npz(tracks=POINTS)
TRACK_TABLE = encode_csv_rows([["track", "frame", "x", "y"], *([*key, *POINTS[key]] for key in np.ndindex(30, 8))])


def make_frame_files(directory):
    return {f"{directory}{index + 1}.png": encode_image(frame) for index, frame in enumerate(FRAMES)}


def encode_multiframe_image(image_format):
    return encode_image(
        FRAMES[0], image_format, save_all=True, append_images=[Image.fromarray(frame) for frame in FRAMES[1:]]
    )


@pytest.fixture(scope="module")
def video_bytes(tmp_path_factory):
    path = tmp_path_factory.mktemp("video") / "pan.avi"
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 10, (128, 96))
    for frame in FRAMES:
        writer.write(np.dstack([frame] * 3))
    writer.release()
    return path.read_bytes()


def assert_tracks_match_pan(dataset, n_frames=8):
    assert_allclose(np.nanmedian(np.diff(dataset.tracks, axis=1), axis=(0, 1)), (-2, 0), atol=0.1)
    assert (dataset.frame_size, len(dataset.footage.frames)) == ((128, 96), n_frames)


def test_video_is_tracked_from_a_path_a_zip_and_a_tar(video_bytes, tmp_path):
    files = {"pan.avi": video_bytes, "info.txt": b"Shot on a Tuesday.", "cover.png": encode_image(FRAMES[0])}
    write_directory(tmp_path, files)
    for dataset in (
        load(tmp_path / "pan.avi"),
        load_upload_dataset("a.zip", encode_zip(files)),
        load_upload_dataset("a.tgz", encode_tar({"pan": video_bytes})),
    ):
        assert_tracks_match_pan(dataset)
        assert dataset.name == "pan"


@pytest.mark.usefixtures("in_process_decoding")
def test_video_options_are_applied_and_recorded(video_bytes):
    result = load_upload_result("pan.avi", video_bytes, start="0.1", frames="7", points="50")
    assert_tracks_match_pan(result.dataset, 7)
    options = result.resolved_options
    assert (options.start, options.frames, options.points) == (0.1, 7, 50)
    assert_allclose(load_upload_dataset("pan.avi", video_bytes, kind="images").images.astype(float), FRAMES, atol=30)


def test_several_videos_raise_an_ambiguity(video_bytes):
    with pytest.raises(AmbiguousInput) as error:
        load_dataset_from_files({"a.avi": video_bytes, "b.avi": video_bytes})
    assert (error.value.option, error.value.choices) == ("sequence", ("a", "b"))


@pytest.mark.parametrize(
    "files",
    [
        make_frame_files(""),
        make_frame_files("frames/") | make_frame_files("masks/"),
        {"a.gif": encode_multiframe_image("GIF")},
        {"a.tif": encode_multiframe_image("TIFF")},
    ],
    ids=["directory", "with masks", "gif", "tiff"],
)
def test_images_are_tracked_when_kind_is_trajectories(files):
    assert load_dataset_from_files(files).kind == "images"
    assert_tracks_match_pan(load_dataset_from_files(files, kind="trajectories"))


def test_two_frame_directories_raise_an_ambiguity():
    files = make_frame_files("left/") | make_frame_files("right/")
    with pytest.raises(AmbiguousInput) as error:
        load_dataset_from_files(files, kind="trajectories")
    assert_tracks_match_pan(load_dataset_from_files(files, kind="trajectories", sequence=error.value.choices[0]))


@pytest.mark.usefixtures("in_process_decoding")
@pytest.mark.parametrize(
    ("name", "footage"),
    [
        ("clip1_Tracks.npz", "clip1/"),
        ("clip1_Tracks.npz", "clip1.avi"),
        ("clip1DLC_resnet50.csv", "clip1.avi"),
        ("points.csv", "frames/"),
        ("points.txt", ""),
        ("points.csv", "street.avi"),
    ],
)
def test_sibling_frames_or_video_are_attached_as_footage(name, footage, video_bytes, tmp_path):
    files = {name: TRACK_FILE if name.endswith("npz") else TRACK_TABLE}
    files |= {footage: video_bytes} if footage.endswith("avi") else make_frame_files(footage)
    write_directory(tmp_path, files)
    for dataset in (
        load(tmp_path / name),
        load(tmp_path),
        load_upload_dataset("all.zip", encode_zip(files)),
        load_dataset_from_files(files),
    ):
        assert_array_equal(dataset.tracks, POINTS)
        assert (dataset.frame_size, len(dataset.footage.frames), dataset.notes) == ((128, 96), 8, ())


@pytest.mark.usefixtures("in_process_decoding")
def test_footage_is_matched_to_its_sequence_by_name(video_bytes, tmp_path):
    files = {f"clip{number}_Tracks.npz": TRACK_FILE for number in (1, 10, 2)} | make_frame_files("clip1/")
    write_directory(tmp_path, files | {"clip2.avi": video_bytes})
    for name, has_footage in {"clip1": True, "clip2": True, "clip10": False}.items():
        for dataset in (load(tmp_path / f"{name}_Tracks.npz"), load(tmp_path, sequence=name)):
            assert_array_equal(dataset.tracks, POINTS)
            assert (dataset.footage is not None) == has_footage


def test_dithered_gif_uses_its_frame_durations_and_has_three_motions():
    gray_palette = Image.new("P", (1, 1))
    gray_palette.putpalette(np.repeat(np.linspace(0, 255, 8).astype(np.uint8), 3).tolist())
    first_frame, *other_frames = (
        Image.fromarray(frame).quantize(palette=gray_palette) for frame in make_three_motion_frames()
    )
    file = io.BytesIO()
    first_frame.save(file, "GIF", save_all=True, append_images=other_frames, duration=[900] + [100] * 11)
    dataset = load_upload_dataset("a.gif", file.getvalue(), kind="trajectories", points=300)
    assert (dataset.source, cluster(dataset, method="auto").settings.n_clusters) == ("0.0 to 1.9 s", 3)


def test_animation_loaded_as_images_suggests_kind_trajectories():
    gif = encode_image(
        FRAMES[0], "GIF", save_all=True, append_images=list(map(Image.fromarray, FRAMES[1:])), duration=40
    )
    assert "(--kind) to trajectories" in " ".join(load_upload_dataset("a.gif", gif).notes)
    assert "trajectories" not in " ".join(
        load_upload_dataset("a.tif", encode_multiframe_image("TIFF")).notes
        + load_upload_dataset("a.gif", gif, kind="images").notes
    )


def test_exported_tracks_have_the_source_frame_numbers_and_times(video_bytes):
    result = cluster(load_upload_dataset("pan.avi", video_bytes, start=0.3, frames=4), method="fssc", n_clusters=2)
    header, *rows = (line.split(",") for line in encode_tracks_csv(result).decode("utf-8-sig").splitlines())
    assert header == ["track", "frame", "x", "y", "cluster", "source_frame", "time"]
    assert {(row[1], *row[-2:]) for row in rows} == {
        (str(index - 2), str(index), str(index / 10)) for index in range(3, 7)
    }
