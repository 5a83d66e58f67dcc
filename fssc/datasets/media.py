"""The image files and video frames attached to samples, and the conversion of samples to RGB images."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from PIL import Image

from fssc.errors import FsscError

# In-memory pixels look blurred when they are enlarged by more than this factor.
_MAX_UPSCALE_FACTOR = 1.5


class ExportableFile(Protocol):
    """A picklable reference to an input file that an export can copy.

    Attributes
    ----------
    name : str
        The path relative to the opened directory.
    modified : int or None
        The modification time in nanoseconds, if known.
    companions : tuple of ExportableFile
        The files to export with it, such as the raw file and the sidecar of a JPEG.
    """

    @property
    def name(self) -> str: ...
    @property
    def modified(self) -> int | None: ...
    @property
    def companions(self) -> tuple[ExportableFile, ...]: ...

    def read(self) -> bytes:
        """Return the content. Raise `FsscError` if the file is missing, or is a sample's file and has changed."""


class OriginalImageFile(ExportableFile, Protocol):
    """The image file that a sample was read from.

    Attributes
    ----------
    shape : (height, width)
        The shape after applying the orientation.
    digest : bytes
        The SHA-256 of the content.
    is_local : bool
        Whether the file was read from the local disk, in which case derived data may be cached on disk.
    """

    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def digest(self) -> bytes: ...
    @property
    def is_local(self) -> bool: ...

    def read_pixels(self, shape: tuple[int, int]) -> np.ndarray:
        """Return the upright uint8 RGB pixels, resized to `shape` (height, width)."""

    def load_into_memory(self) -> OriginalImageFile:
        """Return a copy that stores the content, for a worker process that may have no access to the file."""


@dataclass(frozen=True)
class Footage:
    """The video frames of a trajectory dataset.

    Attributes
    ----------
    frames : tuple of bytes
        One JPEG per trajectory frame, at any resolution.
    fps : float
    start_seconds, duration_seconds : float
        The timestamp of the first frame, and the duration of the full video; 0 if unknown.
    frame_indices : tuple of int
    timestamps : tuple of float
        The zero-based index in the video and the time in seconds of each frame; empty if unknown.
    """

    frames: tuple[bytes, ...] = field(repr=False)
    fps: float = 24.0
    start_seconds: float = 0.0
    duration_seconds: float = 0.0
    frame_indices: tuple[int, ...] = field(default=(), repr=False)
    timestamps: tuple[float, ...] = field(default=(), repr=False)

    def compute_timeline(self) -> list[tuple[int, float]]:
        """Return (index in the video, timestamp) per frame. Empty `frame_indices` or `timestamps` derive from `fps`."""
        uniform_timestamps = [self.start_seconds + index / self.fps for index in range(len(self.frames))]
        frame_indices = self.frame_indices or [round(timestamp * self.fps) for timestamp in uniform_timestamps]
        return list(zip(frame_indices, self.timestamps or uniform_timestamps, strict=True))


def limit_image_shape(shape: tuple[int, ...], max_side: int) -> tuple[int, int]:
    """Return (height, width) scaled down to at most `max_side`, preserving the aspect ratio.

    >>> limit_image_shape((3000, 4000), 200), limit_image_shape((32, 32), 200)
    ((150, 200), (32, 32))
    """
    scale = min(1, max_side / max(shape[:2]))
    return max(round(shape[0] * scale), 1), max(round(shape[1] * scale), 1)


def to_rgb_image(pixels: np.ndarray) -> Image.Image:
    """Convert grayscale or RGB pixels to an RGB image. Types other than uint8 are scaled so the maximum is 255."""
    if pixels.dtype != np.uint8:
        values = pixels.astype(float)
        values -= min(values.min(), 0)
        pixels = np.rint(values / (values.max() or 1) * 255).astype(np.uint8)
    return Image.fromarray(np.ascontiguousarray(pixels)).convert("RGB")


def to_rgb_stack(gray_images: np.ndarray) -> np.ndarray:
    """Convert grayscale images (n, height, width) to a read-only uint8 array (n, height, width, 3)."""
    intensities = np.array([to_rgb_image(image).getchannel(0) for image in gray_images])
    return np.broadcast_to(intensities[..., None], (*intensities.shape, 3))


def render_thumbnail(pixels: np.ndarray, shape: tuple[int, int], file: OriginalImageFile | None) -> Image.Image:
    """Return an RGB image of `shape` (height, width), resized from `pixels` or decoded from `file`.

    `file` is used only if `pixels` would be enlarged by more than `_MAX_UPSCALE_FACTOR` and `file` is readable.
    """
    height, width = shape
    if file is not None and max(height / pixels.shape[0], width / pixels.shape[1]) > _MAX_UPSCALE_FACTOR:
        with suppress(FsscError):
            return Image.fromarray(file.read_pixels(shape))
    return to_rgb_image(pixels).resize((width, height), Image.Resampling.BICUBIC)
