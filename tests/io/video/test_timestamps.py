"""Tests of frame timestamps, seeking, and the frame stride for slow motion."""

import numpy as np
import pytest

import fssc
from tests.helpers.files import load_upload_dataset, load_upload_result
from tests.helpers.videos import (
    compute_fraction_with_velocity,
    encode_padded_avi,
    encode_variable_rate_mp4,
    encode_video,
    make_three_motion_frames,
    trim_with_edit_list,
)

pytestmark = pytest.mark.usefixtures("in_process_decoding")
MOTION_FRAMES = make_three_motion_frames(20)
# The intensity encodes the frame index modulo 30.
INDEXED_FRAMES = [np.full((32, 32, 3), 8 * (t % 30), np.uint8) for t in range(700)]


def estimate_motion_count(dataset):
    return fssc.cluster(dataset, method="auto").settings.n_clusters


def test_late_motion_has_correct_timestamp_in_variable_rate_video():
    content = encode_variable_rate_mp4(
        [MOTION_FRAMES[0]] * 50 + [*MOTION_FRAMES] + [MOTION_FRAMES[-1]] * 10, [0.2] * 50 + [0.02] * 30
    )
    automatic_dataset = load_upload_dataset("phone.mp4", content, frames=12, points=300)
    assert (
        10 <= automatic_dataset.footage.start_seconds <= 10.2
        and automatic_dataset.footage.duration_seconds == pytest.approx(10.6, abs=0.01)
    )
    explicit_dataset = load_upload_dataset("phone.mp4", content, start=10, frames=12, points=300)
    assert (explicit_dataset.source, explicit_dataset.notes, estimate_motion_count(explicit_dataset)) == (
        "10.0 to 10.2 s",
        (),
        3,
    )


def test_long_first_frame_is_not_reported_as_truncation():
    dataset = load_upload_dataset(
        "screen.mp4", encode_variable_rate_mp4(MOTION_FRAMES[:12], [6] + [0.1] * 11), points=300
    )
    assert (dataset.tracks.shape[1], dataset.source, dataset.notes, estimate_motion_count(dataset)) == (
        12,
        "0.0 to 7.0 s",
        (),
        3,
    )


def test_avi_with_empty_frames_has_correct_timestamps_and_no_truncation_note():
    dataset = load_upload_dataset("remux.avi", encode_padded_avi(MOTION_FRAMES, 10), start=0.8, points=300)
    assert (dataset.source, dataset.footage.duration_seconds, dataset.notes, estimate_motion_count(dataset)) == (
        "0.8 to 1.9 s",
        2,
        (),
        3,
    )


@pytest.mark.parametrize(
    ("make_video", "start"),
    [
        (lambda: encode_video(INDEXED_FRAMES, fps=25), 24.52),
        (lambda: encode_video(INDEXED_FRAMES, ".m2ts", 25), 24.52),
        (lambda: encode_video(INDEXED_FRAMES, ".mpg", 25), 24.52),
        (lambda: encode_variable_rate_mp4(INDEXED_FRAMES, [0.125] * 300 + [1 / 64] * 400), 42.39),
        (lambda: encode_variable_rate_mp4(INDEXED_FRAMES, [1 / 64] * 300 + [0.125] * 400), 43.8),
    ],
    ids=["mp4", "m2ts", "mpg", "slow then fast", "fast then slow"],
)
def test_distant_seek_is_frame_accurate(make_video, start):
    dataset = load_upload_dataset("count", make_video(), kind="images", start=start, frames=3)
    assert dataset.source.startswith(f"{start:.1f} to")
    assert dataset.data.mean(axis=1) == pytest.approx([104, 112, 120], abs=3.9)


def test_trimmed_video_starts_at_edit_list_offset_without_truncation_note():
    dataset = load_upload_dataset(
        "trimmed.mp4", trim_with_edit_list(encode_video(INDEXED_FRAMES[:20]), 0.7), kind="images"
    )
    assert (dataset.source, dataset.notes) == ("0.0 to 1.2 s", ())
    assert dataset.data[0].mean() == pytest.approx(56, abs=3.9)


def test_concatenated_recordings_are_indexed_continuously():
    dataset = load_upload_dataset(
        "joined.ts", encode_video(INDEXED_FRAMES[:100], ".ts", 25) * 2, kind="images", start=5, frames=2
    )
    assert dataset.data.mean(axis=1) == pytest.approx([200, 208], abs=3.9)


@pytest.fixture(scope="module")
def slow_motion_video():
    return encode_video(make_three_motion_frames(120, slowdown_factor=8), fps=240)


@pytest.mark.parametrize("frames", [None, 8, 120])
def test_slow_motion_has_three_clusters_for_any_frame_count(slow_motion_video, frames):
    dataset = load_upload_dataset("slow.mp4", slow_motion_video, frames=frames, points=300)
    assert "motion is slow" in " ".join(dataset.notes) and dataset.footage.fps < 60
    assert compute_fraction_with_velocity(dataset.tracks, np.multiply((3, 1), 30 / dataset.footage.fps)) > 0.1
    assert estimate_motion_count(dataset) == 3


def test_very_slow_motion_is_detected_late_in_video():
    frames = make_three_motion_frames(200, slowdown_factor=36)
    dataset = load_upload_dataset(
        "slower.mp4", encode_video([frames[0]] * 150 + [*frames], fps=100), frames=12, points=300
    )
    assert dataset.footage.start_seconds > 1 and estimate_motion_count(dataset) == 3


def test_resolved_options_reproduce_strided_tracks(slow_motion_video):
    result = load_upload_result("slow.mp4", slow_motion_video, frames=8, points=100)
    reloaded = load_upload_dataset(
        "slow.mp4",
        slow_motion_video,
        start=result.resolved_options.start,
        frames=result.resolved_options.frames,
        points=100,
    )
    np.testing.assert_array_equal(reloaded.data, result.dataset.data)


def test_stride_is_not_increased_when_static_start_precedes_fast_motion():
    dataset = load_upload_dataset(
        "late.mp4",
        encode_video([MOTION_FRAMES[0]] * 40 + [*MOTION_FRAMES] + [MOTION_FRAMES[-1]] * 70),
        start=0,
        frames=8,
        points=100,
    )
    assert dataset.notes[0].startswith("Nothing moves from 0.0 to 0.7 s")
