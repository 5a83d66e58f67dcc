"""Tests of the decoder subprocess: container support, isolation and resource limits."""

import io
import struct
import sys
from contextlib import suppress

import cv2
import numpy as np
import pytest
from PIL import Image

import fssc
from fssc.io.options import LoadContext, LoadOptions
from fssc.io.readers.video import clip, decoding
from fssc.io.readers.video.containers import is_video
from fssc.io.sources.entries import make_memory_entry
from fssc.utils import opencv
from tests.helpers.files import load_upload_dataset
from tests.helpers.videos import (
    CODECS,
    FRAME_SIZE,
    compute_fraction_with_velocity,
    encode_video,
    make_moving_square_video,
)

FRAMES = make_moving_square_video(6)[0][:, :96, :128]


@pytest.mark.parametrize("suffix", CODECS)
def test_container_is_detected_by_content_and_decoded_without_console_output(suffix, capfd):
    frames = make_moving_square_video()[0]
    content = encode_video(frames, suffix, fps=25)
    capfd.readouterr()
    dataset = load_upload_dataset("no suffix", content, points=200)
    assert compute_fraction_with_velocity(dataset.tracks, (-2, 0)) > 0.5
    assert compute_fraction_with_velocity(dataset.tracks, (3, 4)) > 0.05
    assert (dataset.frame_size, dataset.notes) == (FRAME_SIZE, ())
    assert (dataset.footage.fps, dataset.footage.duration_seconds) == pytest.approx((25, 0.4))
    decoded_frames = np.array([Image.open(io.BytesIO(jpeg)) for jpeg in dataset.footage.frames], float)
    assert np.abs(decoded_frames - frames)[:, 60:80, 50:80].mean() < 10
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "header",
    [
        b"#EXTM3U\n#EXTINF:1,\nother.mp4\n",
        b"ffconcat version 1.0\nfile other.mp4\n",
        b"\0\0\0\x18ftypheic\0\0\0\0",
        b"\0\0\0\x1cftypavif\0\0\0\0",
        b"\0\0\0\x1cftypM4A \0\0\0\0",
        b"RIFF\0\0\0\0WAVEfmt ",
        b"sim_mdata,x\n1,2\n",
    ],
)
def test_playlists_images_and_audio_are_not_detected_as_video(header):
    assert not is_video(make_memory_entry("a.mp4", header))


@pytest.mark.parametrize(
    ("header", "expected_message"),
    [
        (b"\x06\x0e\x2b\x34\x02\x05\x01\x01", "MXF"),
        (b".RMF\0", "RealMedia"),
        (b"\0\0\0\x01\x67\x64", "raw H.264"),
        (b"YUV4MPEG2 W320 H240", "Y4M"),
    ],
)
def test_unsupported_container_error_names_format(header, expected_message):
    with pytest.raises(fssc.FsscError, match=f"{expected_message}.*Convert it to MP4"):
        load_upload_dataset("film", header + bytes(range(256)))


def test_protocol_whitelist_blocks_other_files_when_concat_demuxer_is_allowed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.avi").write_bytes(encode_video(FRAMES, ".avi"))
    monkeypatch.setattr(decoding, "detect_container", lambda entry: "concat,avi")
    monkeypatch.setattr(decoding, "is_mirrored", lambda entry: False)
    playlist = decoding.VideoFile(
        make_memory_entry("list", b"ffconcat version 1.0\nfile other.avi\n"), LoadContext(LoadOptions())
    )
    with pytest.raises(fssc.FsscError, match="no readable video stream"):
        playlist.read_clip(0, 3)
    monkeypatch.setattr(decoding, "_FFMPEG_CAPTURE_OPTIONS", "format_whitelist;{container}")
    assert len(playlist.read_clip(0, 3)) == 3


@pytest.mark.parametrize("prefix", [b"", b"\0\0\0\x08free", b"\x1a\x45\xdf\xa3"])
def test_playlist_referencing_sibling_video_is_rejected(prefix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.mp4").write_bytes(encode_video(FRAMES))
    with pytest.raises(fssc.FsscError):
        load_upload_dataset("list.mp4", prefix + b"ffconcat version 1.0\nfile other.mp4\n")


def test_only_detected_demuxer_is_used(monkeypatch):
    monkeypatch.setattr(decoding, "detect_container", lambda entry: "avi")
    assert load_upload_dataset("a.avi", encode_video(FRAMES, ".avi")).kind == "trajectories"
    with pytest.raises(fssc.FsscError, match="no readable video stream"):
        load_upload_dataset("a.mp4", encode_video(FRAMES))


def test_frames_above_pixel_limit_are_not_decoded(monkeypatch):
    outputs = []
    run_script = decoding.run_script_in_subprocess

    def run_and_record_output(*args):
        outputs.append(run_script(*args))
        return outputs[-1]

    monkeypatch.setattr(decoding, "run_script_in_subprocess", run_and_record_output)
    for module in (clip, decoding):
        monkeypatch.setattr(module, "MAX_FRAME_PIXELS", 128 * 96 - 1)
    with pytest.raises(fssc.FsscError, match="128×96 pixels, and the limit"):
        load_upload_dataset("a.mp4", encode_video(FRAMES))
    assert len(outputs[0]) < FRAMES[0].size


def test_implausible_header_frame_rate_is_ignored():
    content = bytearray(encode_video(FRAMES, ".mkv"))
    offset = content.index(b"\x23\xe3\x83\x84") + 4  # Matroska's DefaultDuration, in nanoseconds
    content[offset : offset + 4] = struct.pack(">I", 1_000_000)
    dataset = load_upload_dataset("screen.mkv", bytes(content))
    assert (dataset.footage.fps, dataset.notes) == (pytest.approx(10), ())


@pytest.mark.parametrize(
    ("script", "expected_message"), [("import os; os.abort()", "damaged"), ("while True: pass", "more than")]
)
def test_decoder_crash_or_timeout_raises_fssc_error(script, expected_message, tmp_path, monkeypatch):
    (tmp_path / "worker.py").write_text(script)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(decoding, "_WORKER_SCRIPT", tmp_path / "worker.py")
    monkeypatch.setattr(decoding, "DECODE_TIMEOUT_SECONDS", 1 if "True" in script else 60)
    with pytest.raises(fssc.FsscError, match=expected_message):
        load_upload_dataset("a.mp4", encode_video(FRAMES))


@pytest.mark.parametrize(
    ("case_index", "suffix"), [*enumerate([".mp4", ".avi", ".mkv", ".m2ts", ".mpg", ".wmv", ".flv", ".ogv"])]
)
def test_corrupted_video_loads_or_raises_fssc_error(case_index, suffix, capfd):
    """Each load starts a subprocess, so each container is tested with only two of the five corruptions."""
    original = np.frombuffer(encode_video(FRAMES, suffix, 25), np.uint8)
    rng = np.random.default_rng(0)
    corrupted_files = [original[: len(original) // 2], np.r_[original, original[99:999]]]
    for low, high in [(12, 700), (700, len(original)), (len(original) - 700, len(original))]:
        corrupted_files.append(original.copy())
        corrupted_files[-1][rng.integers(low, high, 12)] = rng.integers(0, 256, 12)
    capfd.readouterr()
    with pytest.raises(fssc.FsscError):
        load_upload_dataset(f"a{suffix}", original[:40].tobytes())
    for content in (corrupted_files[case_index % 5], corrupted_files[(case_index + 2) % 5]):
        with suppress(fssc.FsscError):
            assert load_upload_dataset(f"a{suffix}", content.tobytes(), points=50).kind == "trajectories"
    assert capfd.readouterr() == ("", "")


def test_missing_opencv_error_names_package(monkeypatch):
    content = encode_video(FRAMES)
    monkeypatch.setitem(sys.modules, "cv2", None)
    with pytest.raises(fssc.FsscError, match=r"opencv-python-headless.*video"):
        load_upload_dataset("a.mp4", content)


def test_opencv_without_ffmpeg_error_names_cause(monkeypatch):
    monkeypatch.setattr(cv2.videoio_registry, "hasBackend", lambda backend: backend != cv2.CAP_FFMPEG)
    with pytest.raises(fssc.FsscError, match="built without FFmpeg"):
        load_upload_dataset("a.mp4", encode_video(FRAMES))


def test_opencv_respects_thread_limit(monkeypatch):
    original_thread_count = cv2.getNumThreads()
    monkeypatch.setattr(opencv, "get_worker_count", lambda: 1)
    cv2.setNumThreads(4)
    try:
        assert opencv.import_opencv().getNumThreads() == 1
    finally:
        cv2.setNumThreads(original_thread_count)
