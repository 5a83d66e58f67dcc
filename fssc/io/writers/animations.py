"""Encoding of the track overlay as GIF, WebM or MP4."""

import io
import math
import os
import re
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor

from fssc.errors import FsscError
from fssc.io.sources.output_detection import OUTPUT_SIGNATURE
from fssc.io.writers.corruption import add_corruption_caption
from fssc.io.writers.video_integrity import is_complete_mp4, is_complete_webm
from fssc.plotting.overlay import TrackOverlay
from fssc.plotting.palette import CLUSTER_COLORS
from fssc.result import Result
from fssc.utils.opencv import import_opencv
from fssc.utils.progress import report_progress

_GIF_SIDE_PIXELS = 720
_GIF_PALETTE_SIZE = 256
# Browsers slow down a GIF whose frames have a shorter duration.
_MIN_GIF_FRAME_MILLISECONDS = 20
_VIDEO_SIDE_PIXELS = 960
_MIN_VIDEO_FPS = 0.1
_MAX_VIDEO_FPS = 240
_MAX_HEADER_BYTES = 1024
_VOID_SEARCH_BYTES = 256
_STDERR_DESCRIPTOR = 2
_stderr_lock = threading.Lock()


def encode_overlay_gif(result: Result) -> bytes:
    """Encode the track overlay of `result` as a looping GIF."""
    overlay = TrackOverlay(result.dataset, result.labels, _GIF_SIDE_PIXELS)
    frames = list(_iter_captioned_frames(overlay))
    palette = _build_shared_palette(frames)
    first_frame, *other_frames = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    # GIF stores durations in units of 10 ms.
    frame_milliseconds = max(round(100 / overlay.fps) * 10, _MIN_GIF_FRAME_MILLISECONDS)
    buffer = io.BytesIO()
    first_frame.save(
        buffer,
        "GIF",
        save_all=True,
        append_images=other_frames,
        duration=frame_milliseconds,
        loop=0,
        optimize=False,
        comment=OUTPUT_SIGNATURE,
    )
    return buffer.getvalue()


def encode_overlay_webm(result: Result) -> bytes:
    """Encode the track overlay as VP8, which browsers support. OpenCV's wheels have no H.264 encoder."""
    video = _encode_video(result, "webm", "VP80", is_complete_webm)
    # The signature is stored in the Void element near the start of the file, which players ignore.
    void_match = re.search(rb"(?s)\xec\x01\0{6}.(\0{%d})" % len(OUTPUT_SIGNATURE), video[:_VOID_SEARCH_BYTES])
    if not void_match:
        return video
    return video[: void_match.start(1)] + OUTPUT_SIGNATURE + video[void_match.end(1) :]


def encode_overlay_mp4(result: Result) -> bytes:
    """Encode the track overlay as MPEG-4 Part 2, which desktop players and slides support, but browsers do not."""
    signature_box = (8 + len(OUTPUT_SIGNATURE)).to_bytes(4, "big") + b"free" + OUTPUT_SIGNATURE
    return _encode_video(result, "mp4", "mp4v", is_complete_mp4) + signature_box


def _build_shared_palette(frames: list[Image.Image]) -> Image.Image:
    """Build a palette image with `CLUSTER_COLORS`, white, and adaptive colors sampled from all `frames`.

    Sharing one palette between frames prevents flicker.
    """
    reserved_colors = [ImageColor.getrgb(color) for color in (*CLUSTER_COLORS, "white")]
    stride = 2 * math.isqrt(len(frames))
    sampled_pixels = np.concatenate([np.asarray(frame)[::stride, ::stride].copy() for frame in frames])
    adaptive_color_count = _GIF_PALETTE_SIZE - len(reserved_colors)
    palette = Image.fromarray(sampled_pixels).quantize(adaptive_color_count)
    adaptive_channels = (palette.getpalette() or [])[: 3 * adaptive_color_count]
    palette.putpalette([*chain.from_iterable(reserved_colors), *adaptive_channels])
    return palette


def _encode_video(result: Result, suffix: str, codec: str, is_complete: Callable[[bytes], bool]) -> bytes:
    """Return the track overlay of `result` encoded with `codec`, using a temporary file because OpenCV needs a path.

    Raise `FsscError` if the temporary file cannot be written or its content fails `is_complete`.
    """
    try:
        with tempfile.TemporaryDirectory(prefix="fssc-") as directory:
            path = Path(directory, f"overlay.{suffix}")
            # OpenCV reports a failure to write the header in the same way as a missing codec.
            path.write_bytes(bytes(_MAX_HEADER_BYTES))
            _write_video(result, path, codec)
            video = path.read_bytes()
    except OSError as error:
        raise _make_temporary_file_error(suffix, error.strerror or str(error)) from None
    if not is_complete(video):
        raise _make_temporary_file_error(suffix, f"The file was truncated at {len(video):,} bytes")
    return video


def _write_video(result: Result, path: Path, codec: str) -> None:
    cv2 = import_opencv()
    overlay = TrackOverlay(result.dataset, result.labels, _VIDEO_SIDE_PIXELS)
    frames = _iter_captioned_frames(overlay)
    first_frame = next(frames)
    fps = float(np.clip(round(overlay.fps, 2), _MIN_VIDEO_FPS, _MAX_VIDEO_FPS))
    # OpenCV prints that WebM is "not supported", bypassing its logger, and then encodes it correctly.
    with _suppress_stderr():
        writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*codec), fps, first_frame.size)
    try:
        if not writer.isOpened():
            raise FsscError(f"This build of OpenCV cannot write {path.suffix}. Save the overlay as .gif instead.")
        for frame in chain([first_frame], frames):
            writer.write(cv2.cvtColor(np.asarray(frame), cv2.COLOR_RGB2BGR))
    finally:
        writer.release()


def _make_temporary_file_error(suffix: str, reason: str) -> FsscError:
    return FsscError(
        f"Cannot write the .{suffix} video to the temporary directory: {reason}. Nothing was saved. "
        "Free some disk space, or set TMPDIR to a directory on another disk."
    )


@contextmanager
def _suppress_stderr() -> Generator[None]:
    """Redirect the stderr file descriptor to the null device, so that native code is silenced too."""
    with _stderr_lock, ExitStack() as cleanup:
        with suppress(OSError), open(os.devnull, "wb") as null_device:
            original_descriptor = os.dup(_STDERR_DESCRIPTOR)
            cleanup.callback(os.close, original_descriptor)
            cleanup.callback(os.dup2, original_descriptor, _STDERR_DESCRIPTOR)
            os.dup2(null_device.fileno(), _STDERR_DESCRIPTOR)
        yield


def _iter_captioned_frames(overlay: TrackOverlay) -> Iterator[Image.Image]:
    """Yield the frames of `overlay`, with a caption if the data is corrupted, and report progress."""
    for index, frame in enumerate(overlay):
        report_progress("Drawing the overlay", index / len(overlay.frame_indices))
        yield add_corruption_caption(frame, overlay.dataset)
