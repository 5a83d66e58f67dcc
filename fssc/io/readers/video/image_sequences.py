"""Frames from an image sequence: one file per frame, or the pages of a multi-page image such as a GIF or TIFF."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageFilter

from fssc.datasets import make_natural_sort_key
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.readers.images.decoding import apply_exif_orientation, get_oriented_shape, open_image
from fssc.io.readers.video.clip import (
    DEFAULT_FPS,
    PROBE_PIXELS,
    Clip,
    check_frame_size,
    compute_duration,
    compute_max_frame_pixels,
    limit_frame_size,
    make_start_out_of_range_error,
)
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors
from fssc.utils.threads import map_blocks

_MAX_PROBES = 60
_PROBE_GAP = 2  # The distance in frames within a probe pair.
_DITHER_BLUR_RADIUS = 0.8


class ImageSequenceSource:
    """A `FrameSource` for image files. The constructor opens only the first file.

    Parameters
    ----------
    entries : sequence of FileEntry
        One file per frame, used in natural sort order of the names, or a single multi-page file.
    """

    def __init__(self, entries: Sequence[FileEntry]) -> None:
        self.entries = sorted(entries, key=lambda entry: make_natural_sort_key(entry.name))
        first = self.entries[0]
        self.name = first.name if len(entries) == 1 else first.path.parent.name or "the image sequence"
        with wrap_decoder_errors(first.name), open_image(first) as image:
            height, width = get_oriented_shape(image)
            self.frame_size = (width, height)
            check_frame_size(self.frame_size, first.name)
            self.n_frames = len(entries) if len(entries) > 1 else getattr(image, "n_frames", 1)
            self.timestamps = np.arange(self.n_frames) / DEFAULT_FPS
            if len(entries) == 1:  # Seeking to a page may decode all preceding pages.
                limits.check_bytes(self.n_frames * width * height, self.name)
                if image.format != "TIFF":
                    self.timestamps = _read_animation_timestamps(image, self.n_frames)

    def read_frames(self, frame_indices: Sequence[int], max_pixels: int) -> np.ndarray:
        """Return the RGB frames at the ascending `frame_indices`, downscaled to at most `max_pixels` each."""
        size = limit_frame_size(self.frame_size, max_pixels)
        frames = np.empty((len(frame_indices), size[1], size[0], 3), np.uint8)
        if len(self.entries) == 1:
            with wrap_decoder_errors(self.name), open_image(self.entries[0]) as image:
                for row, frame_index in enumerate(frame_indices):
                    image.seek(frame_index)
                    frames[row] = self._convert_image_to_frame(image, size, f"Page {frame_index + 1} of {self.name}")
            return frames

        def decode_frame(row: int) -> None:
            entry = self.entries[frame_indices[row]]
            with wrap_decoder_errors(entry.name), open_image(entry) as image:
                frames[row] = self._convert_image_to_frame(image, size, entry.name)

        map_blocks(decode_frame, range(len(frame_indices)))
        return frames

    def read_clip(self, start_seconds: float, n_frames: int, stride: int = 1) -> Clip:
        if start_seconds > compute_duration(self.timestamps):
            raise make_start_out_of_range_error(self.name, start_seconds, compute_duration(self.timestamps))
        first_index = int(np.abs(self.timestamps - start_seconds).argmin())
        frame_indices = range(first_index, self.n_frames, stride)[:n_frames]
        return self._read_clip_at_indices(frame_indices, compute_max_frame_pixels(n_frames))

    def read_all_or_probe_frames(self, max_frames: int, probe_spacing: int) -> tuple[Clip, bool]:
        if self.n_frames <= max_frames:
            return self.read_clip(0, self.n_frames), True
        spacing = max(probe_spacing, self.n_frames // _MAX_PROBES, _PROBE_GAP + 1)
        pair_starts = range(0, self.n_frames - _PROBE_GAP, spacing)
        frame_indices = [pair_start + offset for pair_start in pair_starts for offset in (0, _PROBE_GAP)]
        return self._read_clip_at_indices(frame_indices, PROBE_PIXELS), False

    def _read_clip_at_indices(self, frame_indices: Sequence[int], max_pixels: int) -> Clip:
        return Clip(
            self.read_frames(frame_indices, max_pixels), self.frame_size, np.array(frame_indices), self.timestamps
        )

    def _convert_image_to_frame(self, image: Image.Image, size: tuple[int, int], name: str) -> np.ndarray:
        """Return `image` as an RGB array in display orientation, resized to `size` (width, height).

        A GIF frame is blurred to remove dithering. Raise `FsscError` naming `name` if the oriented size of `image`
        differs from `frame_size`.
        """
        height, width = get_oriented_shape(image)
        if (width, height) != self.frame_size:
            raise FsscError(
                f"{name} is {width}×{height} pixels, but the first frame is {self.frame_size[0]}×{self.frame_size[1]}. "
                "All frames must have the same size."
            )
        image.draft("RGB", size if image.size == self.frame_size else size[::-1])
        is_gif = image.format == "GIF"
        image = apply_exif_orientation(image)
        if image.mode.startswith(("I", "F")):
            image = _normalize_contrast(image)
        if image.mode != "RGB":
            image = image.convert("RGB")
        if is_gif:  # Remove the dither pattern, which is static while the scene moves.
            image = image.filter(ImageFilter.GaussianBlur(_DITHER_BLUR_RADIUS))
        if image.size != size:
            image = image.resize(size, Image.Resampling.BILINEAR, reducing_gap=2)
        return np.asarray(image)


def _read_animation_timestamps(animation: Image.Image, n_frames: int) -> np.ndarray:
    """Return the timestamps in seconds, accumulated from the frame durations of `animation`."""
    seconds = [0.0]
    for page in range(n_frames - 1):
        animation.seek(page)
        animation.load()
        seconds.append(animation.info.get("duration", 0) / 1000 or 1 / DEFAULT_FPS)
    return np.cumsum(seconds)


def _normalize_contrast(image: Image.Image) -> Image.Image:
    """Return an 8-bit copy of `image` with the 0.1 to 99.9 percentile range mapped linearly to 0 to 255."""
    values = np.nan_to_num(np.asarray(image, np.float32), posinf=0, neginf=0)
    low, high = np.percentile(values, [0.1, 99.9])
    return Image.fromarray((np.clip((values - low) / (high - low or 1), 0, 1) * 255).astype(np.uint8))
