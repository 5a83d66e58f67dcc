"""Tests of the datasets and notes produced from videos, including edge cases."""

import cv2
import numpy as np
import pytest

import fssc
from fssc.io.inference.video import datasets
from fssc.io.readers.video import clip
from tests.helpers.files import (
    encode_image,
    encode_npz,
    load_dataset_from_files,
    load_upload_dataset,
    load_upload_result,
)
from tests.helpers.videos import (
    FRAME_SIZE,
    compute_fraction_with_velocity,
    encode_mirrored_mkv,
    encode_video,
    make_moving_square_video,
    make_three_motion_frames,
    with_display_matrix,
    with_pixel_aspect_ratio,
)

pytestmark = pytest.mark.usefixtures("in_process_decoding")
FRAMES = make_moving_square_video()[0]


def join_notes(dataset):
    return " ".join(dataset.notes)


@pytest.mark.parametrize(
    ("matrix", "transform"),
    [
        ((0, 1, -1, 0), lambda frame: np.rot90(frame, -1)),
        ((-1, 0, 0, -1), lambda frame: np.rot90(frame, 2)),
        ((-1, 0, 0, 1), np.fliplr),
        ((1, 0, 0, -1), np.flipud),
        ((0, 1, 1, 0), lambda frame: frame.swapaxes(0, 1)),
    ],
    ids=["quarter turn", "half turn", "mirror", "upside down", "turned mirror"],
)
def test_display_matrix_is_applied_to_frames_and_tracks(matrix, transform):
    content = with_display_matrix(encode_video(FRAMES[:3]), *matrix)
    dataset = load_upload_dataset("phone.mp4", content, points=100)
    expected_frame = transform(FRAMES[0])
    assert dataset.frame_size == expected_frame.shape[1::-1]
    assert np.abs(dataset.backdrop - expected_frame.astype(float)).mean() < 8
    assert compute_fraction_with_velocity(dataset.tracks, (-2 * matrix[0], -2 * matrix[1])) > 0.5


def test_matroska_video_is_mirrored_when_yaw_is_180_degrees():
    dataset = load_upload_dataset("a.mkv", encode_mirrored_mkv(FRAMES[:3]))
    assert np.abs(dataset.backdrop - FRAMES[0, :, ::-1].astype(float)).mean() < 8


def test_pixel_aspect_ratio_is_applied():
    frames = make_three_motion_frames()
    content = with_pixel_aspect_ratio(encode_video([cv2.resize(frame, (120, 180)) for frame in frames]), 2)
    dataset = load_upload_dataset("anamorphic.mp4", content, points=300)
    assert (dataset.frame_size, dataset.backdrop.shape) == ((240, 180), frames[0].shape)
    assert compute_fraction_with_velocity(dataset.tracks, (3, 1)) > 0.1
    assert fssc.cluster(dataset, method="auto").settings.n_clusters == 3
    rotated_dataset = load_upload_dataset("rotated.mp4", with_display_matrix(content, 0, 1, -1, 0), points=50)
    assert rotated_dataset.frame_size == (180, 240)


def test_downscaled_video_has_tracks_in_display_coordinates(monkeypatch):
    monkeypatch.setattr(clip, "MAX_RESIZED_FRAME_PIXELS", 240 * 180)
    dataset = load_upload_dataset("large.mp4", encode_video(FRAMES))
    assert (dataset.backdrop.shape, dataset.frame_size) == ((180, 240, 3), FRAME_SIZE)
    assert compute_fraction_with_velocity(dataset.tracks, (-2, 0)) > 0.6


@pytest.mark.parametrize(("as_images", "side"), [(False, 60), (True, 60), (False, 10)])
def test_segment_with_motion_is_selected_in_long_video(as_images, side):
    frames = make_moving_square_video(80, pan_speed=0, moving_frames=range(40, 60), square_side=side)[0][:, :140, :160]
    if as_images:
        dataset = load_dataset_from_files(
            {f"{t}.bmp": encode_image(frame, "BMP") for t, frame in enumerate(frames)}, kind="trajectories"
        )
    else:
        dataset = load_upload_dataset("long.mp4", encode_video(frames))
    assert 25 <= dataset.footage.start_seconds * dataset.footage.fps <= 45
    assert f"{'Selected' if side > 10 else 'from'} {dataset.footage.start_seconds:.1f} to" in join_notes(dataset)


def test_resolved_options_reproduce_tracks():
    content = encode_video(
        make_moving_square_video(70, pan_speed=0, moving_frames=range(40, 60))[0][:, :140, :160], fps=29.97
    )
    result = load_upload_result("a.mp4", content, points=100)
    reloaded = load_upload_dataset(
        "a.mp4", content, start=result.resolved_options.start, frames=result.resolved_options.frames, points=100
    )
    assert result.dataset.n_samples == 100
    np.testing.assert_array_equal(reloaded.data, result.dataset.data)


def test_object_is_separated_from_background_when_camera_is_static():
    dataset = load_upload_dataset("tripod.mp4", encode_video(make_moving_square_video(pan_speed=0)[0]), points=300)
    is_moving = np.nanmedian(np.diff(dataset.tracks[:, :, 1]), axis=1) > 2
    assert dataset.notes == ()
    assert fssc.score(is_moving, fssc.cluster(dataset, method="auto", n_clusters=2).labels).accuracy > 0.95


def test_static_scene_is_reported_despite_noise():
    noise = np.random.default_rng(0).normal(0, 4, (10, *FRAME_SIZE[::-1], 1))
    dataset = load_upload_dataset("rest.mp4", encode_video(np.clip(FRAMES[0] + noise, 0, 255).astype(np.uint8)))
    assert "Nothing moves" in join_notes(dataset)


def test_untrackable_motion_is_not_reported_as_static():
    frames = make_moving_square_video(pan_speed=0, square_side=1)[0]
    rng = np.random.default_rng(0)
    for frame, (x, y) in zip(frames, rng.integers(0, 190, (10, 2)), strict=True):
        frame[y : y + 40, x : x + 50] = rng.integers(0, 40)
    dataset = load_upload_dataset("traffic.mp4", encode_video(frames), points=300)
    result = fssc.cluster(dataset, method="auto")
    assert "change in regions where no point could be tracked" in join_notes(dataset)
    assert "Nothing moves" not in join_notes(dataset) and "move as one" not in " ".join(result.reasons)


def test_duplicate_frames_on_textureless_background_are_not_a_shot_boundary():
    ball = make_moving_square_video(1)[0][0, 20:60, 20:60]
    frames = np.full((24, 200, 320, 3), 200, np.uint8)
    for frame, x in zip(frames, 7 * (np.arange(24) * 2 // 5), strict=True):
        frame[150:190, x : x + 40] = ball
    dataset = load_upload_dataset("ball.mp4", encode_video(frames, fps=60))
    assert join_notes(dataset).startswith("Most of the frame has no texture") and len(dataset.notes) == 1
    assert dataset.tracks.shape[1] <= 12 and compute_fraction_with_velocity(dataset.tracks, (7, 0)) > 0.8


def test_track_loss_without_frame_change_is_not_a_shot_boundary():
    frames = np.full((14, 200, 320, 3), 200, np.uint8)
    for t, frame in enumerate(frames):
        frame[150:190, 4 * t : 4 * t + 40] = make_moving_square_video(1, seed=t // 8)[0][0, 20:60, 20:60]
    dataset = load_upload_dataset("spin.mp4", encode_video(frames))
    assert dataset.tracks.shape[1] == 14 and "cut" not in join_notes(dataset)


@pytest.mark.parametrize(("n_frames_before", "n_frames_after", "start"), [(8, 14, 0.8), (14, 3, 0)])
def test_longest_shot_is_tracked(n_frames_before, n_frames_after, start):
    dataset = load_upload_dataset(
        "cut.mp4",
        encode_video(
            [*make_moving_square_video(n_frames_before)[0], *make_moving_square_video(n_frames_after, seed=5)[0]]
        ),
    )
    assert (dataset.tracks.shape[1], len(dataset.footage.frames), dataset.footage.start_seconds) == (14, 14, start)
    assert join_notes(dataset).startswith(f"There is a cut at {n_frames_before / 10} s")


def test_truncated_video_loads_decodable_frames_with_note():
    content = encode_video(make_moving_square_video(20)[0], ".avi")
    dataset = load_upload_dataset("half.avi", content[: len(content) * 6 // 10])
    assert 10 <= dataset.tracks.shape[1] <= 13
    assert "truncated" in join_notes(dataset)


@pytest.mark.parametrize(
    ("frames", "options", "expected_message"),
    [
        (FRAMES[:1], {}, "single frame"),
        (FRAMES[:1], {"kind": "images"}, "single frame"),
        (FRAMES * 0, {}, "Too few points"),
        (FRAMES, {"start": 1.5}, "ends at 1.0 s"),
        (FRAMES, {"start": 1e30}, "ends at 1.0 s"),
        (FRAMES, {"frames": 301}, "2 to 300"),
        (FRAMES, {"points": 10**6}, "8 to 10,000"),
    ],
)
def test_untrackable_video_or_invalid_option_raises(frames, options, expected_message):
    with pytest.raises(fssc.FsscError, match=expected_message):
        load_upload_dataset("a.mp4", encode_video(frames), **options)


def test_frame_samples_preserve_color_and_span_long_video(monkeypatch):
    monkeypatch.setattr(datasets, "DEFAULT_SAMPLE_COUNT", 4)
    dataset = load_upload_dataset("a.mp4", encode_video(FRAMES), kind="images", image_shape="24x32")
    assert dataset.sample_names == ("frame 1", "frame 4", "frame 7", "frame 10")
    assert (dataset.image_shape, dataset.colours.shape) == ((24, 32), (4, 24, 32, 3))
    assert dataset.colours[0, 5, 5, 0] > 1.5 * dataset.colours[0, 5, 5, 2]
    assert "4 of the 10 frames" in join_notes(dataset)


def test_frame_size_mismatch_error_names_file():
    files = {"1.png": encode_image(FRAMES[0]), "2.png": encode_image(FRAMES[1, :100])}
    with pytest.raises(fssc.FsscError, match=r"2\.png is 320×100"):
        load_dataset_from_files(files, kind="trajectories")


@pytest.mark.parametrize(
    ("video", "expected_message"),
    [
        (encode_video(FRAMES[:4]), "it has 4 frames"),
        (encode_video(FRAMES[:, :64, :64]), "outside"),
        (encode_video(FRAMES)[:99], "truncated"),
    ],
    ids=["short", "small", "damaged"],
)
def test_mismatched_footage_is_skipped_and_tracks_are_unchanged(video, expected_message):
    tracks = np.random.default_rng(0).uniform(10, 200, (30, 1, 2)) + np.arange(10)[:, None]
    dataset = load_dataset_from_files({"a.npz": encode_npz(tracks=tracks), "a.mp4": video})
    np.testing.assert_array_equal(dataset.tracks, tracks)
    assert dataset.footage is None
    assert expected_message in join_notes(dataset)
