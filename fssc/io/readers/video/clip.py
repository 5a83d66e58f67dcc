"""The `Clip` of decoded frames, the `FrameSource` protocol, and limits on frame count and size."""

import io
import math
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from PIL import Image

from fssc.datasets import Footage
from fssc.errors import FsscError
from fssc.io.options import format_option_name
from fssc.utils.threads import map_blocks

MAX_FRAME_PIXELS = 8192 * 4352
MAX_TRACKED_FRAMES = 300
MAX_FRAMES = 5_000
MAX_POINTS = 10_000
DEFAULT_FPS = 24.0
PROBE_PIXELS = 320 * 180
MAX_RESIZED_FRAME_PIXELS = 540 * 960
_MAX_CLIP_PIXELS = 60_000_000
_JPEG_QUALITY = 80


@dataclass(frozen=True)
class Clip:
    """A selection of decoded frames from a video or an image sequence.

    Attributes
    ----------
    frames : ndarray of shape (n_frames, height, width, 3)
        RGB frames in display orientation, possibly downscaled from `display_size`.
    display_size : tuple of int
        The (width, height) at which a player displays the source.
    frame_indices : ndarray of shape (n_frames,)
        The index of each frame in the source.
    source_timestamps : ndarray of shape (n_source_frames,)
        The presentation time in seconds of every frame of the source.
    """

    frames: np.ndarray = field(repr=False)
    display_size: tuple[int, int]
    frame_indices: np.ndarray
    source_timestamps: np.ndarray = field(repr=False)

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def start_seconds(self) -> float:
        return float(self.source_timestamps[self.frame_indices[0]])

    @property
    def end_seconds(self) -> float:
        return float(self.source_timestamps[self.frame_indices[-1]])

    @property
    def time_range_text(self) -> str:
        return f"{self.start_seconds:.1f} to {self.end_seconds:.1f} s"

    @property
    def covers_source(self) -> bool:
        """Whether the clip spans the source from its first frame to within one stride of its last."""
        return bool(
            self.frame_indices[0] == 0
            and self.frame_indices[-1] + np.diff(self.frame_indices).max(initial=1) >= len(self.source_timestamps)
        )

    def select_frames(self, selection: slice | np.ndarray) -> Clip:
        return replace(self, frames=self.frames[selection], frame_indices=self.frame_indices[selection])

    def to_footage(self) -> Footage:
        """Return a `Footage` with the JPEG-encoded frames, their indices and their timestamps."""
        fps = DEFAULT_FPS
        if self.end_seconds > self.start_seconds:
            fps = round((len(self) - 1) / (self.end_seconds - self.start_seconds), 3)
        return Footage(
            tuple(map_blocks(_encode_jpeg, list(self.frames))),
            fps,
            self.start_seconds,
            compute_duration(self.source_timestamps),
            tuple(self.frame_indices.tolist()),
            tuple(self.source_timestamps[self.frame_indices].tolist()),
        )


class FrameSource(Protocol):
    """A video file or an image sequence."""

    name: str

    def read_clip(self, start_seconds: float, n_frames: int, stride: int = 1) -> Clip:
        """Read up to `n_frames` frames, `stride` apart, from the frame nearest to `start_seconds`."""

    def read_all_or_probe_frames(self, max_frames: int, probe_spacing: int) -> tuple[Clip, bool]:
        """Return (all frames, True) if there are at most `max_frames`, and otherwise (probe frames, False).

        Probe frames are low-resolution pairs sampled across the source, at least `probe_spacing` frames apart.
        """


def compute_duration(timestamps: np.ndarray) -> float:
    """Return the duration in seconds, assuming that the last frame lasts as long as the previous one."""
    return round(float(2 * timestamps[-1] - timestamps[-2:][0]), 6) if len(timestamps) else 0.0


def _encode_jpeg(frame: np.ndarray) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(frame).save(stream, "JPEG", quality=_JPEG_QUALITY)
    return stream.getvalue()


def compute_max_frame_pixels(n_frames: int) -> int:
    """Return the maximum pixel count per frame for a clip of `n_frames` frames."""
    return min(MAX_RESIZED_FRAME_PIXELS, _MAX_CLIP_PIXELS // n_frames)


def limit_frame_size(size: tuple[int, int], max_pixels: int) -> tuple[int, int]:
    """Return `size` scaled to an area of at most `max_pixels` before rounding, preserving the aspect ratio.

    >>> limit_frame_size((1920, 1080), 540 * 960), limit_frame_size((48, 32), 540 * 960)
    ((960, 540), (48, 32))
    """
    scale = min(1, math.sqrt(max_pixels / math.prod(size)))
    return max(round(size[0] * scale), 1), max(round(size[1] * scale), 1)


def check_frame_size(size: tuple[int, int], name: str) -> None:
    if math.prod(size) > MAX_FRAME_PIXELS:
        raise FsscError(
            f"{name} has frames of {size[0]:,}×{size[1]:,} pixels, and the limit is {MAX_FRAME_PIXELS / 1e6:.0f} "
            "megapixels (8K). Export it at a smaller size."
        )


def check_option_range(option: str, value: int | None, min_value: int, max_value: int) -> None:
    if value is not None and not min_value <= value <= max_value:
        raise FsscError(
            f"{format_option_name(option)} is {value:,}, which is out of range. Use {min_value} to {max_value:,}."
        )


def make_start_out_of_range_error(name: str, start_seconds: float, duration_seconds: float) -> FsscError:
    return FsscError(
        f"{format_option_name('start')} is {start_seconds:g} s, but {name} ends at {duration_seconds:.1f} s. "
        "Use an earlier start."
    )
