"""The frames of an exported animation: tracks colored by cluster, over the video frames if there are any."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from fssc.datasets import Dataset
from fssc.plotting.palette import get_cluster_color

_TRAIL_FRAMES = 5
_TRAIL_ALPHA_HEX = "B0"
_MAX_TRACKS = 3000
_MAX_FRAMES = 300
_DEFAULT_FPS = 12.0
_MARGIN_FRACTION = 0.04
# Points with a larger pixel coordinate are treated as missing.
_MAX_COORDINATE = 1e5
# Pillow draws shapes without anti-aliasing.
_OVERSAMPLING = 2
_MARKER_RADIUS = 3.5 * _OVERSAMPLING


@dataclass(frozen=True)
class TrackOverlay:
    """An iterable of RGB frames. Above 3,000 tracks or 300 frames, a strided subset is drawn.

    Attributes
    ----------
    dataset : Dataset
        Trajectories.
    labels : ndarray of shape (n_samples,)
        Cluster labels.
    max_side : int
        The longer side of each frame, in pixels.
    """

    dataset: Dataset
    labels: np.ndarray
    max_side: int

    @property
    def frame_indices(self) -> range:
        n_frames = self.dataset.tracks.shape[1]
        return range(0, n_frames, math.ceil(n_frames / _MAX_FRAMES))

    @property
    def fps(self) -> float:
        footage = self.dataset.footage
        return footage.fps / self.frame_indices.step if footage else _DEFAULT_FPS

    def __iter__(self) -> Iterator[Image.Image]:
        stride = math.ceil(self.dataset.n_samples / _MAX_TRACKS)
        tracks = self.dataset.tracks[::stride]
        labels = self.labels[::stride].tolist()
        origin, extent = self._compute_bounds(tracks)
        # Video codecs require an even width and height.
        width, height = (max(2 * round(side / extent.max() * self.max_side / 2), 16) for side in extent)
        scale = np.array([width, height]) * _OVERSAMPLING / extent
        for frame_index in self.frame_indices:
            trails = (tracks[:, max(frame_index - _TRAIL_FRAMES, 0) : frame_index + 1] - origin) * scale
            layer = Image.new("RGBA", (width * _OVERSAMPLING, height * _OVERSAMPLING))
            _draw_trails(ImageDraw.Draw(layer), trails, labels)
            layer = layer.reduce(_OVERSAMPLING)
            image = self._render_background(frame_index, (width, height))
            image.paste(layer, mask=layer)
            yield image

    def _compute_bounds(self, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the top-left corner and the (width, height) of the visible region, in track coordinates."""
        if self.dataset.frame_size:
            return np.full(2, -0.5), np.array(self.dataset.frame_size, float)
        low, high = np.nanmin(tracks, axis=(0, 1)), np.nanmax(tracks, axis=(0, 1))
        margin = _MARGIN_FRACTION * ((high - low).max() or 1)
        return low - margin, high - low + 2 * margin

    def _render_background(self, frame_index: int, size: tuple[int, int]) -> Image.Image:
        dataset = self.dataset
        if dataset.frame_size and dataset.footage:
            image = Image.open(io.BytesIO(dataset.footage.frames[frame_index]), formats=["JPEG"])
            return image.convert("RGB").resize(size, Image.Resampling.BICUBIC)
        white = Image.new("RGB", size, "white")
        if dataset.frame_size and dataset.backdrop is not None:
            # A static background is faded, because it does not move with the tracks.
            return Image.blend(Image.fromarray(dataset.backdrop).resize(size, Image.Resampling.BICUBIC), white, 0.45)
        return white


def _draw_trails(draw: ImageDraw.ImageDraw, trails: np.ndarray, labels: list[int]) -> None:
    """Draw a marker for each track that is visible in the last frame, and a line through its trailing visible points.

    `trails` has shape (n_tracks, n_frames, 2), in pixels.
    """
    is_visible = (np.abs(trails) < _MAX_COORDINATE).all(axis=2)
    trail_lengths = np.cumprod(is_visible[:, ::-1], axis=1).sum(axis=1)
    visible_indices = np.flatnonzero(trail_lengths).tolist()
    for index in visible_indices:
        if trail_lengths[index] > 1:
            coordinates = trails[index, -trail_lengths[index] :].ravel().tolist()
            draw.line(coordinates, get_cluster_color(labels[index]) + _TRAIL_ALPHA_HEX, width=3)
    radius = _MARKER_RADIUS
    for index in visible_indices:
        x, y = trails[index, -1].tolist()
        color = get_cluster_color(labels[index])
        shape_index = labels[index] % 3  # circle, square, triangle
        if shape_index == 0:
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), fill=color, outline="white", width=1)
        else:
            draw.regular_polygon((x, y, 1.3 * radius), 5 - shape_index, 0, fill=color, outline="white", width=1)
