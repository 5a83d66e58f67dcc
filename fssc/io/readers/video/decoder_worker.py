"""Subprocess of decoding.py that decodes the video on stdin according to the JSON request in argv[1].

It writes to stdout the raw RGB frames, the float64 timestamps of all frames, a newline, and JSON metadata.
It does not import fssc, so that it starts quickly. FFmpeg receives a stream, never a path.
"""

import io
import json
import math
import os
import random
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import cv2
import numpy as np

MEMORY_LIMIT_BYTES = 4 * 2**30
# A seek decodes from the preceding keyframe, so up to this many frames are faster to decode sequentially.
MAX_SEQUENTIAL_FRAMES = 250
# A video with more pixels than this over all frames is probed in random order.
MAX_SEQUENTIAL_PIXELS = 1_000_000_000
# Evenly spaced sampling spans at most this many pixels of source frames.
MAX_SAMPLING_SPAN_PIXELS = 4_000_000_000
# OpenCV seeks by the mean frame rate and may overshoot. The seek is retried this many seconds before the target.
SEEK_MARGINS_SECONDS = (0, 1, 4, 16, 64)
MIN_FPS, MAX_FPS = 0.01, 1000
MAX_EXTRAPOLATED_FRAMES = 10_000_000
# Packets are stored slightly out of presentation order. A larger displacement indicates concatenated recordings.
MAX_REORDER_DISTANCE = 64
# The frame counter may exceed the index implied by the frame's timestamp by at most this much.
MAX_INDEX_DRIFT = 2
MAX_BAD_PACKETS = 8
MAX_PIXEL_ASPECT_RATIO = 4
# The distance in frames within a probe pair.
PROBE_GAP = 2
MAX_PROBES = 400
TIMESTAMP_TIMEOUT_SECONDS = 5
PROBE_TIMEOUT_SECONDS = 10

FrameIterator = Iterator[tuple[int, np.ndarray]]


class VideoDecoder:
    """Random access to the frames of a video. A frame index refers to `timestamps`, in seconds from the first frame."""

    def __init__(self, stream: Any, thread_count: int, is_mirrored: bool) -> None:
        self.stream = stream
        self.thread_count = thread_count
        self.is_mirrored = is_mirrored
        self.capture = self.open_capture(cv2.CAP_PROP_N_THREADS, thread_count)
        width = self.get_integer_property(cv2.CAP_PROP_FRAME_WIDTH)
        height = self.get_integer_property(cv2.CAP_PROP_FRAME_HEIGHT)
        self.stored_size = [width, height]
        self.codec = self.get_integer_property(cv2.CAP_PROP_FOURCC).to_bytes(4, "little").decode("latin-1")
        self.header_frame_count = self.get_integer_property(cv2.CAP_PROP_FRAME_COUNT)
        self.header_fps = self.capture.get(cv2.CAP_PROP_FPS)
        self.quarter_turns = round(self.capture.get(cv2.CAP_PROP_ORIENTATION_META) / 90) % 4
        aspect_denominator = self.get_integer_property(cv2.CAP_PROP_SAR_DEN) or 1
        pixel_aspect_ratio = self.get_integer_property(cv2.CAP_PROP_SAR_NUM) / aspect_denominator
        if not 1 / MAX_PIXEL_ASPECT_RATIO <= pixel_aspect_ratio <= MAX_PIXEL_ASPECT_RATIO:
            pixel_aspect_ratio = 1
        self.display_size = self.rotate_size([math.ceil(width * pixel_aspect_ratio - 0.5), height])
        self.timestamps = np.empty(0)
        self.has_timestamps = False
        self.frame_index = -1
        self.max_decoded_index = -1
        self.first_timestamp = 0.0

    def open_capture(self, *parameters: int) -> Any:
        self.stream.seek(0)
        capture = cv2.VideoCapture(self.stream, cv2.CAP_FFMPEG, parameters)
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
        return capture

    def get_integer_property(self, property_id: int) -> int:
        """Return a capture property as an integer, or 0 if it is outside (0, 2**32)."""
        value = self.capture.get(property_id)
        return int(value) if 0 < value < 2**32 else 0

    def rotate_size(self, size: list[int]) -> list[int]:
        return size[::-1] if self.quarter_turns % 2 else size

    def get_timestamp(self) -> float:
        return self.capture.get(cv2.CAP_PROP_POS_MSEC) / 1000

    def read_timestamps(self, default_fps: float) -> None:
        """Set `timestamps` and `has_timestamps` from the packets without decoding them, then seek to the start.

        If the packet timestamps are repeated or out of order, and for packets unread after `TIMESTAMP_TIMEOUT_SECONDS`,
        timestamps are computed from `header_fps`, or from `default_fps` if `header_fps` is out of range.
        """
        self.capture.release()
        self.capture = self.open_capture(cv2.CAP_PROP_FORMAT, -1)
        deadline = time.monotonic() + TIMESTAMP_TIMEOUT_SECONDS
        packet_times = []
        while not (timed_out := time.monotonic() >= deadline):
            if not any(self.capture.grab() for _ in range(MAX_BAD_PACKETS)):
                break
            packet_times.append(self.get_timestamp())
        # Frames removed by an edit list have negative timestamps.
        timestamps = np.array([seconds for seconds in packet_times if seconds >= 0])
        reorder_distances = np.abs(np.argsort(timestamps, kind="stable") - np.arange(len(timestamps)))
        are_distinct = len(np.unique(timestamps)) > max(len(timestamps) / 2, 1)
        self.has_timestamps = are_distinct and reorder_distances.max() <= MAX_REORDER_DISTANCE
        fps = self.header_fps if MIN_FPS <= self.header_fps < MAX_FPS else default_fps
        if self.has_timestamps:
            self.timestamps = np.sort(timestamps) - timestamps.min()
        else:
            self.timestamps = np.arange(len(timestamps)) / fps
        if timed_out:
            last_timestamp = self.timestamps[-1] if len(self.timestamps) else -1 / fps
            header_duration = self.header_frame_count / max(self.header_fps, MIN_FPS)
            remaining_count = min((header_duration - last_timestamp) * fps, MAX_EXTRAPOLATED_FRAMES)
            self.timestamps = np.r_[self.timestamps, last_timestamp + np.arange(1, remaining_count) / fps]
        self.seek_to_start()

    def find_nearest_index(self, seconds: float) -> int:
        index = min(int(np.searchsorted(self.timestamps, seconds)), len(self.timestamps) - 1)
        if index and seconds - self.timestamps[index - 1] < self.timestamps[index] - seconds:
            return index - 1
        return index

    def seek_to_start(self) -> None:
        self.capture.release()
        self.capture = self.open_capture(cv2.CAP_PROP_N_THREADS, self.thread_count)
        if self.capture.grab():
            self.frame_index = 0
            self.first_timestamp = self.get_timestamp()
        else:
            self.timestamps = self.timestamps[:0]

    def advance_frame(self) -> bool:
        """Advance by one frame and update `frame_index`. Return False if no frame can be read."""
        if not self.capture.grab():
            return False
        seconds = self.get_timestamp() - self.first_timestamp
        self.frame_index += 1
        if self.has_timestamps and seconds > 0:  # The last frames of an AVI file have no timestamp.
            nearest_index = self.find_nearest_index(seconds)
            self.frame_index = min(max(self.frame_index, nearest_index), nearest_index + MAX_INDEX_DRIFT)
        return True

    def seek_to_frame(self, index: int) -> None:
        """Seek to frame `index` or to an earlier frame."""
        for margin in SEEK_MARGINS_SECONDS:
            if self.has_timestamps and self.timestamps[index] > margin:
                self.capture.set(cv2.CAP_PROP_POS_MSEC, 1000 * (self.timestamps[index] - margin))
                self.frame_index = -1
                if self.advance_frame() and 0 < self.frame_index <= index:
                    return
        self.seek_to_start()

    def read_frame(self, index: int, max_pixels: int) -> np.ndarray | None:
        """Return frame `index`, or the next decodable one, as RGB in display orientation, or None on failure.

        The frame is downscaled to `max_pixels`. If the stream ends before `index`, `timestamps` is truncated.
        """
        if index < self.frame_index or (self.has_timestamps and index > self.frame_index + MAX_SEQUENTIAL_FRAMES):
            self.seek_to_frame(index)
        while self.frame_index < index:
            if not self.advance_frame():
                # If a later frame was decoded before, this is a corrupt section and not the end of the video.
                if self.frame_index >= self.max_decoded_index:
                    self.timestamps = self.timestamps[: self.frame_index + 1]
                return None
        is_read, frame = self.capture.retrieve()
        if not is_read or self.frame_index >= len(self.timestamps):
            return None
        self.max_decoded_index = max(self.max_decoded_index, self.frame_index)
        scale = min(1, math.sqrt(max_pixels / math.prod(self.display_size)))
        size = self.rotate_size([max(round(side * scale), 1) for side in self.display_size])
        interpolation = cv2.INTER_AREA if size[0] <= frame.shape[1] else cv2.INTER_CUBIC
        frame = cv2.cvtColor(cv2.resize(frame, size, interpolation=interpolation), cv2.COLOR_BGR2RGB)
        # OpenCV's angle is the rotation of the top edge, so a mirrored frame is flipped vertically before rotating.
        return np.rot90(frame[::-1] if self.is_mirrored else frame, -self.quarter_turns)


def iter_frames(video: VideoDecoder, index: int, n_frames: int, stride: int, max_pixels: int) -> FrameIterator:
    """Yield (index, frame) for up to `n_frames` frames, `stride` apart, starting at `index`."""
    for _ in range(n_frames):
        if index >= len(video.timestamps) or (frame := video.read_frame(index, max_pixels)) is None:
            return
        yield video.frame_index, frame
        index = video.frame_index + stride


def iter_probe_frames(video: VideoDecoder, spacing: int, max_pixels: int) -> FrameIterator:
    """Yield (index, frame) for pairs of frames `PROBE_GAP` apart, which start at least `spacing` frames apart.

    Stop after `PROBE_TIMEOUT_SECONDS` of CPU time. The pairs are shuffled if the video has timestamps and more than
    `MAX_SEQUENTIAL_PIXELS` pixels over all frames.
    """
    frame_count = len(video.timestamps)
    deadline = time.process_time() + PROBE_TIMEOUT_SECONDS
    indices = list(range(0, frame_count, max(spacing, frame_count // MAX_PROBES, PROBE_GAP + 1)))
    if video.has_timestamps and frame_count * math.prod(video.stored_size) > MAX_SEQUENTIAL_PIXELS:
        indices[1:] = random.Random(0).sample(indices[1:], len(indices) - 1)
    for index in indices:
        pair = list(iter_frames(video, index, 2, PROBE_GAP, max_pixels))
        if len(pair) == 2:
            yield from pair
        if time.process_time() > deadline:
            return


def select_requested_frames(video: VideoDecoder, request: dict[str, Any]) -> tuple[bool, FrameIterator]:
    """Return whether the selected frames are probe pairs, and an iterator over them."""
    if not 0 < max(math.prod(video.display_size), math.prod(video.stored_size)) <= request["max_source_pixels"]:
        return False, iter(())
    video.read_timestamps(request["default_fps"])
    timestamps, n_frames, stride = video.timestamps, request["n_frames"], request["stride"]
    if request["probes"] and len(timestamps) > n_frames:
        return True, iter_probe_frames(video, *request["probes"])
    if not len(timestamps) or request["start_seconds"] > 2 * timestamps[-1] - timestamps[-2:][0]:
        return False, iter(())
    first_index = video.find_nearest_index(request["start_seconds"])
    if request["evenly_spaced"]:
        span = min(len(timestamps) - first_index, MAX_SAMPLING_SPAN_PIXELS // math.prod(video.stored_size))
        stride = math.ceil(span / n_frames)
    return False, iter_frames(video, first_index, n_frames, stride, request["max_pixels"])


def handle_request(request: dict[str, Any], stream: Any, output: IO[bytes]) -> None:
    """Decode the requested frames of `stream`, and write the frames, timestamps and metadata to `output`."""
    video = VideoDecoder(stream, request["thread_count"], request["is_mirrored"])
    is_probe, frames = select_requested_frames(video, request)
    frame_indices = []
    frame_shape = (0, 0, 3)
    for index, frame in frames:
        output.write(frame.tobytes())
        frame_indices.append(index)
        frame_shape = frame.shape
    output.write(video.timestamps.tobytes())
    metadata = {
        "display_size": video.display_size,
        "stored_size": video.stored_size,
        "codec": video.codec,
        "header_frame_count": video.header_frame_count,
        "header_fps": video.header_fps,
        "is_probe": is_probe,
        "frame_indices": frame_indices,
        "frame_shape": frame_shape,
        "timestamp_count": len(video.timestamps),
    }
    output.write(b"\n" + json.dumps(metadata).encode())


def main() -> None:
    request = json.loads(sys.argv[1])
    # Redirect library output to stderr, since stdout must contain only the response.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    stream: Any = sys.stdin.buffer if stat.S_ISREG(os.fstat(0).st_mode) else io.BytesIO(sys.stdin.buffer.read())
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT_BYTES + request["file_size"],) * 2)
    cv2.setNumThreads(1)
    handle_request(request, stream, output)
    output.close()


if __name__ == "__main__":
    main()
