"""Conversion of image samples to uint8 and Pillow images, and the montage of all clusters."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from fssc.datasets import Dataset
from fssc.plotting.palette import ERROR_COLOR, get_cluster_color

_MAX_RANGE_SAMPLES = 200
# uint8 data whose maximum is at most this is stretched to the full range.
_MAX_LOW_RANGE_VALUE = 63
_MAX_MONTAGE_COLUMNS = 32
_MAX_MONTAGE_IMAGES = 10_000
_MAX_CAPTION_LENGTH = 13
# In pixels.
_CAPTION_WIDTH = 84
_CAPTION_HEIGHT = 28
_MAX_TILE_SIDE = 64
_MAX_UPSCALED_TILE_SIDE = 32


def get_display_images(dataset: Dataset, indices: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Return uint8 images of shape (n, height, width, 3) if the dataset has color, or else (n, height, width)."""
    return get_grayscale_images(dataset, indices) if dataset.colours is None else dataset.colours[indices]


def get_grayscale_images(dataset: Dataset, indices: np.ndarray | slice = slice(None)) -> np.ndarray:
    return scale_images_to_uint8(dataset, dataset.images[indices])


def compute_aspect_ratios(dataset: Dataset, indices: np.ndarray) -> np.ndarray:
    """Return width / height of each image at `indices`, from the original files if `dataset` has them."""
    files = dataset.uncorrupted.original_files
    shapes = [files[index].shape if files else dataset.get_pixels(index).shape for index in indices]
    return np.array([shape[1] / shape[0] for shape in shapes])


def render_sample_image(dataset: Dataset, index: int, max_side: int) -> Image.Image:
    """Render the sample at `index` with its original aspect ratio, at most `max_side` pixels wide and high."""
    if dataset.original_files or dataset.colours is not None:
        return dataset.picture(index, max_side)
    return Image.fromarray(_downsample_images(get_grayscale_images(dataset, np.array([index])), max_side)[0])


def scale_images_to_uint8(dataset: Dataset, images: np.ndarray) -> np.ndarray:
    """Convert `images` to uint8 by mapping the value range of the uncorrupted `dataset` to 0..255, with clipping.

    The range is estimated from at most 200 samples. For uint8 data with a maximum above 63, the range is 0..255.
    """
    dataset = dataset.uncorrupted
    subsample = dataset.data[:: math.ceil(dataset.n_samples / _MAX_RANGE_SAMPLES)]
    low, high = float(subsample.min()), float(subsample.max())
    if dataset.data.dtype == np.uint8 and high > _MAX_LOW_RANGE_VALUE:
        low, high = 0, 255
    return np.clip((images - np.float32(low)) * (255 / (high - low or 1)) + 0.5, 0, 255).astype(np.uint8)


def normalize_contrast(images: np.ndarray) -> np.ndarray:
    """Min-max scale each of `images`, of shape (n, height, width), to uint8 values in 0..255."""
    low, high = images.min(axis=(1, 2), keepdims=True), images.max(axis=(1, 2), keepdims=True)
    return np.round(255 * (images - low) / np.where(high > low, high - low, 1)).astype(np.uint8)


def render_montage(
    dataset: Dataset, labels: np.ndarray, misplaced: np.ndarray | None, cluster_names: Sequence[str] = ()
) -> Image.Image:
    """Render the images in one horizontal section per cluster.

    Parameters
    ----------
    dataset : Dataset
        A dataset with images. Above 10,000 samples, only the first members of each cluster are shown.
    labels : ndarray of shape (n_samples,)
        Cluster labels.
    misplaced : boolean ndarray of shape (n_samples,), or None
        The images to mark with a border and a cross.
    cluster_names : sequence of str
        The caption of each cluster. Clusters without a name are numbered.

    Returns
    -------
    PIL.Image.Image
    """
    members_by_label = {label: np.flatnonzero(labels == label) for label in np.unique(labels).tolist()}
    max_members = None
    if dataset.n_samples > _MAX_MONTAGE_IMAGES:
        max_members = max(_MAX_MONTAGE_COLUMNS, _MAX_MONTAGE_IMAGES // (labels.max() + 1))
    displayed_members = [members[:max_members] for members in members_by_label.values()]
    tiles = _render_tiles(dataset, np.concatenate(displayed_members))
    cell_height = max(_CAPTION_HEIGHT, *(tile.height for tile in tiles)) + 2
    cell_width = max(tile.width for tile in tiles) + 2
    column_count = min(_MAX_MONTAGE_COLUMNS, max(map(len, displayed_members)))
    section_heights = [cell_height * math.ceil(len(members) / column_count) + 6 for members in displayed_members]

    montage = Image.new("RGB", (_CAPTION_WIDTH + column_count * cell_width, sum(section_heights)), "white")
    draw = ImageDraw.Draw(montage)
    tile_iterator = iter(tiles)
    top = 0
    for label, members, section_height in zip(members_by_label, displayed_members, section_heights, strict=True):
        title = f"Cluster {label}"
        if cluster_names and cluster_names[label]:
            title = " ".join(cluster_names[label].split())[:_MAX_CAPTION_LENGTH]
        draw.rectangle((0, top, 5, top + section_height - 9), fill=get_cluster_color(label))
        draw.text((10, top), f"{title}\n{len(members_by_label[label]):,} images", fill="black")
        for position, sample_index in enumerate(members):
            row, column = divmod(position, column_count)
            x, y = _CAPTION_WIDTH + column * cell_width, top + row * cell_height
            tile = next(tile_iterator)
            montage.paste(tile, (x, y))
            if misplaced is not None and misplaced[sample_index]:
                _draw_misplaced_marker(draw, x, y, *tile.size)
        top += section_height
    return montage


def _downsample_images(images: np.ndarray, max_side: int) -> np.ndarray:
    """Resize grayscale or RGB `images` with a box filter if their width or height exceeds `max_side`."""
    factor = max(images.shape[1:3]) / max_side
    if factor <= 1:
        return images
    size = (max(1, round(images.shape[2] / factor)), max(1, round(images.shape[1] / factor)))
    return np.array([np.asarray(Image.fromarray(image).resize(size, Image.Resampling.BOX)) for image in images])


def _render_tiles(dataset: Dataset, indices: np.ndarray) -> list[Image.Image]:
    """Render thumbnails of the samples at `indices`, at most `_MAX_TILE_SIDE` pixels per side.

    All are upscaled by the largest integer factor, if any, that keeps every side within `_MAX_UPSCALED_TILE_SIDE`.
    """
    if dataset.original_files:
        tiles = [dataset.picture(index, _MAX_TILE_SIDE) for index in indices]
    else:
        images = _downsample_images(get_display_images(dataset, indices), _MAX_TILE_SIDE)
        tiles = [Image.fromarray(image) for image in images]
    factor = max(1, _MAX_UPSCALED_TILE_SIDE // max(max(tile.size) for tile in tiles))
    return [tile.resize((factor * tile.width, factor * tile.height), Image.Resampling.NEAREST) for tile in tiles]


def _draw_misplaced_marker(draw: ImageDraw.ImageDraw, x: int, y: int, width: int, height: int) -> None:
    draw.rectangle((x, y, x + width - 1, y + height - 1), outline=ERROR_COLOR, width=2)
    draw.rectangle((x, y, x + 11, y + 11), fill=ERROR_COLOR)
    draw.line((x + 2, y + 2, x + 9, y + 9), fill="white", width=2)
    draw.line((x + 2, y + 9, x + 9, y + 2), fill="white", width=2)
