"""Video decoding in a subprocess, since FFmpeg can crash or hang on a corrupt file."""

import json
import math
from pathlib import Path

import numpy as np

from fssc.errors import FsscError
from fssc.io.options import LoadContext, format_option_name
from fssc.io.readers.video.clip import (
    DEFAULT_FPS,
    MAX_FRAME_PIXELS,
    PROBE_PIXELS,
    Clip,
    check_frame_size,
    compute_duration,
    compute_max_frame_pixels,
    make_start_out_of_range_error,
)
from fssc.io.readers.video.containers import detect_container, has_complete_mp4_boxes, is_mirrored
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors
from fssc.utils.child_process import run_script_in_subprocess
from fssc.utils.opencv import require_ffmpeg
from fssc.utils.progress import report_progress
from fssc.utils.threads import get_worker_count

_WORKER_SCRIPT = Path(__file__).with_name("decoder_worker.py")
DECODE_TIMEOUT_SECONDS = 90.0
# Restrict FFmpeg to the detected demuxer, and prevent it from opening other files or URLs.
_FFMPEG_CAPTURE_OPTIONS = "format_whitelist;{container}|protocol_whitelist;none"
# Some containers store an approximate duration, or that of the audio track.
_MIN_COMPLETE_FRACTION = 0.9


class VideoFile:
    """A `FrameSource` for a video file. Each read starts one decoder subprocess.

    Parameters
    ----------
    entry : FileEntry
        The video file.
    context : LoadContext
        Receives a note if the file appears to be truncated.
    """

    def __init__(self, entry: FileEntry, context: LoadContext) -> None:
        self.entry = entry
        self.name = entry.name
        self.context = context
        self.container = detect_container(entry)
        require_ffmpeg()
        with wrap_decoder_errors(entry.name):
            self.is_mirrored = is_mirrored(entry)
            self.is_complete_mp4 = self.container == "mov" and has_complete_mp4_boxes(entry)

    def read_clip(self, start_seconds: float, n_frames: int, stride: int = 1) -> Clip:
        clip, _ = self._decode_frames(start_seconds, n_frames, compute_max_frame_pixels(n_frames), stride=stride)
        return clip

    def read_all_or_probe_frames(self, max_frames: int, probe_spacing: int) -> tuple[Clip, bool]:
        max_pixels = compute_max_frame_pixels(max_frames)
        clip, is_probe = self._decode_frames(0.0, max_frames, max_pixels, probes=(probe_spacing, PROBE_PIXELS))
        return clip, not is_probe

    def sample_frames(self, start_seconds: float, n_frames: int, max_pixels: int, evenly_spaced: bool) -> Clip:
        """Read up to `n_frames` frames from `start_seconds`, each downscaled to `max_pixels`.

        The frames are consecutive or, if `evenly_spaced`, spread over the rest of the video up to the worker's
        `MAX_SAMPLING_SPAN_PIXELS`.
        """
        clip, _ = self._decode_frames(start_seconds, n_frames, max_pixels, evenly_spaced=evenly_spaced)
        return clip

    def _decode_frames(
        self,
        start_seconds: float,
        n_frames: int,
        max_pixels: int,
        *,
        stride: int = 1,
        evenly_spaced: bool = False,
        probes: tuple[int, int] | None = None,
    ) -> tuple[Clip, bool]:
        """Return the decoded clip and whether it consists of probe pairs.

        `probes` is the (spacing, max_pixels) of the pairs to read if the video has more than `n_frames` frames.
        """
        report_progress("Reading the video")
        request = {
            "start_seconds": start_seconds,
            "n_frames": n_frames,
            "max_pixels": max_pixels,
            "stride": stride,
            "evenly_spaced": evenly_spaced,
            "probes": probes,
            "default_fps": DEFAULT_FPS,
            "max_source_pixels": MAX_FRAME_PIXELS,
            "file_size": self.entry.size,
            "thread_count": get_worker_count(),
            "is_mirrored": self.is_mirrored,
        }
        output = self._run_worker(json.dumps(request))
        metadata = json.loads(output[output.rindex(b"\n") :])
        display_size = tuple(metadata["display_size"])
        check_frame_size(max(metadata["stored_size"], display_size, key=math.prod), self.name)
        frame_indices = np.array(metadata["frame_indices"], int)
        shape = (len(frame_indices), *metadata["frame_shape"])
        frames = np.frombuffer(output, np.uint8, math.prod(shape)).reshape(shape)
        timestamps = np.frombuffer(output, float, metadata["timestamp_count"], frames.size).copy()
        if not len(frames) and start_seconds and len(timestamps):
            raise make_start_out_of_range_error(self.name, start_seconds, compute_duration(timestamps))
        if not len(frames) and not (metadata["is_probe"] and len(timestamps)):
            raise _make_decode_error(self.entry, metadata["codec"] if all(display_size) else "")
        self._report_truncation(timestamps, metadata["header_frame_count"], metadata["header_fps"])
        return Clip(frames, display_size, frame_indices, timestamps), metadata["is_probe"]

    def _report_truncation(self, timestamps: np.ndarray, header_frame_count: int, header_fps: float) -> None:
        """Add a note if both frame count and duration are below `_MIN_COMPLETE_FRACTION` of the header's values.

        The header of a complete file may overstate one of the two. A trimmed MP4 overstates both, so no note is added
        if `is_complete_mp4`.
        """
        duration = compute_duration(timestamps)
        header_duration = header_frame_count / header_fps if header_fps > 0 else 0
        if (
            len(timestamps) < _MIN_COMPLETE_FRACTION * header_frame_count - 1
            and duration < _MIN_COMPLETE_FRACTION * header_duration
            and not self.is_complete_mp4
        ):
            self.context.add_note(
                f"{self.name} ends at {duration:.1f} s, but its header declares {header_duration:.1f} s. "
                "The file may be truncated."
            )

    def _run_worker(self, request: str) -> bytes:
        environment = {
            "OPENCV_FFMPEG_LOGLEVEL": "-8",
            "OPENCV_LOG_LEVEL": "OFF",
            "OPENCV_FFMPEG_CAPTURE_OPTIONS": _FFMPEG_CAPTURE_OPTIONS.format(container=self.container),
        }
        with wrap_decoder_errors(self.name), self.entry.open() as stream:
            try:
                return run_script_in_subprocess(_WORKER_SCRIPT, [request], stream, DECODE_TIMEOUT_SECONDS, environment)
            except TimeoutError:
                raise FsscError(
                    f"{self.name} took more than {DECODE_TIMEOUT_SECONDS:g} s to read, and may be damaged. "
                    f"Request fewer {format_option_name('frames')}, or export a short part of it as MP4."
                ) from None


def _make_decode_error(entry: FileEntry, codec: str) -> FsscError:
    if codec.strip().isalnum():
        return FsscError(
            f"No frame of {entry.name} can be decoded: it is truncated, or OpenCV lacks its codec ({codec.strip()}). "
            "Download it again, or export it as an H.264 MP4."
        )
    return FsscError(
        f"{entry.name} contains no readable video stream: it is truncated or damaged, or has only audio. "
        "Download it again, or export it as an H.264 MP4."
    )
