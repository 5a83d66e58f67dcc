"""Images encoded as data URLs for the browser: sprite sheets of thumbnails, and video frames."""

import base64
import io
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from PIL import Image

from fssc.datasets import Dataset
from fssc.plotting.montages import compute_aspect_ratios, get_display_images
from fssc.utils.threads import make_row_slices

_MAX_PNG_VALUES = 600_000
_TARGET_SHEET_PIXELS = 5_000_000
# Scales both limits above for a low-resolution sprite sheet.
_LOW_RESOLUTION_FACTOR = 0.3
_MIN_TILE_SIDE = 56
_MAX_TILE_SIDE = 128
_MAX_VIDEO_BYTES = 5_000_000
_VIDEO_FRAME_SIDES = (1280, 960, 640, 480, 320)


def build_sprite_sheet(
    images: Iterable[np.ndarray], max_side: int, max_png_values: float = _MAX_PNG_VALUES
) -> dict[str, Any]:
    """Pack images into a square grid in row-major order.

    Parameters
    ----------
    images : iterable of uint8 ndarray
        Grayscale or RGB images. All are resized to the tile size of the first.
    max_side : int
        The maximum width and height of a tile, in pixels.
    max_png_values : float
        The sheet is a PNG if its pixels times channels do not exceed this, and a JPEG otherwise.

    Returns
    -------
    dict
        `address` (the data URL), the `width` and `height` of a tile, and the number of `columns`.
    """
    tiles: list[Image.Image] = []
    for image in images:
        factor = max(max(image.shape[:2]) / max_side, 1)
        size = tiles[0].size if tiles else [max(1, round(length / factor)) for length in image.shape[1::-1]]
        tiles.append(Image.fromarray(image).resize(size, Image.Resampling.BOX))
    width, height = tiles[0].size
    column_count = math.ceil(math.sqrt(len(tiles)))
    mode = "L" if all(tile.mode == "L" for tile in tiles) else "RGB"
    sprite_sheet = Image.new(mode, (column_count * width, math.ceil(len(tiles) / column_count) * height))
    for index, tile in enumerate(tiles):
        row, column = divmod(index, column_count)
        sprite_sheet.paste(tile, (column * width, row * height))
    if sprite_sheet.width * sprite_sheet.height * len(sprite_sheet.getbands()) <= max_png_values:
        url = encode_data_url(sprite_sheet, "png", compress_level=1)
    else:
        url = encode_data_url(sprite_sheet, "jpeg", quality=82)
    return {"address": url, "width": width, "height": height, "columns": column_count}


def build_sample_sprite_sheet(
    dataset: Dataset, indices: np.ndarray, max_side: int | None = None, is_low_resolution: bool = False
) -> dict[str, Any]:
    """Build a sprite sheet of the samples at `indices`, with their original aspect ratios under the key `shapes`.

    By default, `max_side` is 56 to 128 pixels and decreases with the number of samples.
    """
    if not max_side:
        max_side = min(max(math.isqrt(_TARGET_SHEET_PIXELS // len(indices)), _MIN_TILE_SIDE), _MAX_TILE_SIDE)
    max_png_values = _MAX_PNG_VALUES
    if is_low_resolution:
        max_side = min(max_side, int((_LOW_RESOLUTION_FACTOR * _TARGET_SHEET_PIXELS / len(indices)) ** 0.5))
        max_png_values *= _LOW_RESOLUTION_FACTOR
    batches = (get_display_images(dataset, indices[rows]) for rows in make_row_slices(len(indices), 256))
    sprite_sheet = build_sprite_sheet((image for batch in batches for image in batch), max_side, max_png_values)
    return sprite_sheet | {"shapes": compute_aspect_ratios(dataset, indices).round(3).tolist()}


def encode_background_frames(dataset: Dataset) -> list[str]:
    """Return JPEG data URLs of the video frames, or of the backdrop if there is no video, or [] if there is neither.

    Frames that exceed `_MAX_VIDEO_BYTES` in total are downscaled to the largest of `_VIDEO_FRAME_SIDES` whose
    estimated total is within that limit, or else to the smallest.
    """
    if dataset.footage is None:
        if dataset.backdrop is None:
            return []
        return [encode_data_url(Image.fromarray(dataset.backdrop), "jpeg", quality=80)]
    frames = dataset.footage.frames
    if sum(map(len, frames)) <= _MAX_VIDEO_BYTES:
        return [format_data_url(frame, "jpeg") for frame in frames]
    for max_side in _VIDEO_FRAME_SIDES:
        if len(_encode_downscaled_frame(frames[0], max_side)) * len(frames) <= _MAX_VIDEO_BYTES:
            break
    return [_encode_downscaled_frame(frame, max_side) for frame in frames]


def _encode_downscaled_frame(frame: bytes, max_side: int) -> str:
    image = Image.open(io.BytesIO(frame))
    image.thumbnail((max_side, max_side))
    return encode_data_url(image, "jpeg", quality=70)


def encode_data_url(image: Image.Image, file_format: str, **save_options: Any) -> str:
    buffer = io.BytesIO()
    image.save(buffer, file_format, **save_options)
    return format_data_url(buffer.getvalue(), file_format)


def format_data_url(content: bytes, file_format: str) -> str:
    return f"data:image/{file_format};base64,{base64.b64encode(content).decode()}"
