"""Read a set of image files, or the pages of one file, as a Dataset."""

import math
import posixpath
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageSequence

from fssc.datasets import Dataset, DatasetKind, make_natural_sort_key
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.inference.images.classes_from_paths import describe_path_label_source, infer_classes_from_paths
from fssc.io.inference.images.colors import compute_color_downsample_factor, compute_downsampled_shape, has_color
from fssc.io.inference.images.originals import SourceFile, SourceImageFile
from fssc.io.options import SAMPLE_KINDS, LoadContext, format_name_list, format_option_name
from fssc.io.readers.images.decoding import (
    decode_gray_pixels,
    decode_rgb_pixels,
    get_oriented_shape,
    has_color_mode,
    has_unused_bands,
    open_image,
)
from fssc.io.sources.entries import FileEntry, make_memory_entry, wrap_decoder_errors
from fssc.utils.progress import report_progress
from fssc.utils.threads import map_blocks

MAX_IMAGE_SIDE = 256
_MAX_TOTAL_PIXELS = 128_000_000
_MAX_PIXELS_PER_BYTE = 100
# Images up to this fraction of the upper-quartile area are treated as icons or thumbnails.
_THUMBNAIL_AREA_FRACTION = 1 / 3
# Threads slow down the decoding of small images, and decoding several huge images at once would exhaust memory.
_MIN_PIXELS_FOR_THREADS = 50_000
_MAX_PIXELS_FOR_THREADS = 30_000_000
_PROGRESS_INTERVAL = 16
_PROGRESS_LABEL = "Reading the pictures"


class _DecodedImage(NamedTuple):
    name: str
    gray_pixels: np.ndarray
    color_pixels: np.ndarray | None
    file: SourceImageFile | None = None


class _ImageBatch:
    """Decodes images to a common shape and collects the results. Color is kept only for images that have it."""

    def __init__(self, image_count: int, shape: tuple[int, int], include_color: bool) -> None:
        self.shape = shape
        self.color_shape: tuple[int, int] | None = None
        if include_color:
            self.color_shape = compute_downsampled_shape(shape, compute_color_downsample_factor(image_count, shape))
        self.images: list[_DecodedImage] = []
        self.errors: dict[FileEntry, FsscError] = {}

    def decode_image(self, name: str, image: Image.Image, entry: FileEntry) -> _DecodedImage:
        had_color_mode = has_color_mode(image)
        gray_pixels = decode_gray_pixels(image, self.shape)
        if not (self.color_shape and had_color_mode):
            return _DecodedImage(name, gray_pixels, None)
        # A large JPEG is decoded directly to grayscale, so it must be reopened for its color.
        with nullcontext(image) if has_color_mode(image) else open_image(entry) as color_image:
            color_pixels = decode_rgb_pixels(color_image, self.color_shape)
        return _DecodedImage(name, gray_pixels, color_pixels if has_color(color_pixels) else None)

    def decode_file(self, entry: FileEntry) -> _DecodedImage | FsscError:
        """Return the decoded image, or the `FsscError` that decoding raised, so that the batch can continue."""
        try:
            content = entry.read()
            memory_entry = make_memory_entry(entry.name, content)
            with wrap_decoder_errors(entry.name), open_image(memory_entry) as image:
                file = SourceImageFile.from_content(entry, content, get_oriented_shape(image))
                return self.decode_image(entry.name, image, memory_entry)._replace(file=file)
        except FsscError as error:
            return error

    def pop_color_images(self) -> np.ndarray | None:
        """Move the color pixels out of `images` into one array (n, height, width, 3), and return that array.

        Return None if `color_shape` is None or all images are grayscale.
        """
        if not self.color_shape or all(image.color_pixels is None for image in self.images):
            return None
        color_images = np.empty((len(self.images), *self.color_shape, 3), np.uint8)
        for index, image in enumerate(self.images):
            if image.color_pixels is None:
                color_images[index] = decode_rgb_pixels(Image.fromarray(image.gray_pixels), self.color_shape)
            else:
                color_images[index] = image.color_pixels
            self.images[index] = image._replace(color_pixels=None)
        return color_images


def read_image_files(entries: Sequence[FileEntry], context: LoadContext) -> Dataset:
    """Read image files as a dataset, in natural order of their names.

    Parameters
    ----------
    entries : sequence of FileEntry
        Several image files, or one multi-page TIFF or animation. Unreadable files are skipped with a note.
    context : LoadContext
        Supplies the options `kind`, `image_shape` and `label_column`, and receives the notes and resolved options.

    Returns
    -------
    Dataset
        Grayscale images of a common shape, with classes inferred from the paths.
    """
    ambient_names = {entry.name for entry in entries if entry.path.stem.lower().endswith("_ambient")}
    context.report_skipped_items("ambient frames, which were shot without a flash", sorted(ambient_names))
    entries = [entry for entry in entries if entry.name not in ambient_names]
    entries.sort(key=lambda entry: make_natural_sort_key(entry.name))
    batch = _read_pages(entries[0], context) if len(entries) == 1 else _read_files(entries, context)

    # Without the common directory, the names are the same for a directory, its archive and its upload.
    common_directory = find_common_directory([image.name for image in batch.images])
    names = [image.name.removeprefix(common_directory) for image in batch.images]
    labels, label_source = infer_classes_from_paths(names, context) if len(entries) > 1 else (None, "")

    samples = np.stack([image.gray_pixels for image in batch.images])
    context.resolved_options["image_shape"] = samples.shape[1:]
    kind: DatasetKind = "images"
    if context.options.kind == "vectors":
        kind = "vectors"
        samples = samples.reshape(len(samples), -1)
    context.record_option("kind", kind, SAMPLE_KINDS)

    original_files = tuple(
        replace(image.file, name=name) for image, name in zip(batch.images, names, strict=True) if image.file
    )
    unreadable_files = {
        index: replace(SourceFile.from_entry(entry), name=entry.name.removeprefix(common_directory))
        for index, entry in enumerate(entries)
        if entry in batch.errors
    }
    return Dataset.from_array(
        samples,
        labels,
        kind=kind,
        sample_names=tuple(names),
        source=label_source,
        guessed_from=describe_path_label_source(label_source),
        colours=batch.pop_color_images(),
        original_files=original_files,
        unreadable_files=tuple(unreadable_files.values()),
        dropped_rows=tuple((index, file.name) for index, file in unreadable_files.items()),
    )


def _read_files(entries: Sequence[FileEntry], context: LoadContext) -> _ImageBatch:
    errors: dict[FileEntry, FsscError] = {}
    shapes: dict[FileEntry, tuple[int, int]] = {}
    for entry in entries:
        try:
            with wrap_decoder_errors(entry.name), open_image(entry) as image:
                shapes[entry] = get_oriented_shape(image)
                if has_unused_bands(image):
                    context.add_note("Some TIFFs have a fourth band, which is ignored when they are read as images.")
        except FsscError as error:
            errors[entry] = error
    # Each image is downscaled as it is read, so the total is limited only for nearly blank images, which waste time.
    total_pixels = sum(map(math.prod, shapes.values()))
    if total_pixels > _MAX_PIXELS_PER_BYTE * sum(entry.size for entry in shapes):
        limits.check_bytes(total_pixels, "The images")

    shape = _select_output_shape(list(shapes.values()), context) if shapes else (1, 1)
    batch = _ImageBatch(len(shapes), shape, include_color=context.options.kind != "vectors")
    for entry, outcome in zip(shapes, _decode_files(batch, shapes), strict=True):
        if isinstance(outcome, FsscError):
            errors[entry] = outcome
        else:
            batch.images.append(outcome)
    first_error = next(iter(errors.values()), None)
    if len(batch.images) < 2:
        raise FsscError(f"Fewer than two images could be read. {first_error or 'Add more images.'}")
    context.report_skipped_items("images that could not be read", [entry.name for entry in errors])
    if first_error:
        context.add_note(str(first_error))
    batch.errors = errors
    return batch


def _decode_files(batch: _ImageBatch, shapes: dict[FileEntry, tuple[int, int]]) -> list[_DecodedImage | FsscError]:
    max_pixels = max(map(math.prod, shapes.values()), default=0)
    if _MIN_PIXELS_FOR_THREADS < max_pixels < _MAX_PIXELS_FOR_THREADS:
        return map_blocks(batch.decode_file, list(shapes), _PROGRESS_LABEL)
    outcomes = []
    for index, entry in enumerate(shapes):
        if index % _PROGRESS_INTERVAL == 0:
            report_progress(_PROGRESS_LABEL, index / len(shapes))
        outcomes.append(batch.decode_file(entry))
    return outcomes


def _read_pages(entry: FileEntry, context: LoadContext) -> _ImageBatch:
    """Return a batch of the pages of a TIFF or the frames of an animation. Raise `FsscError` for a single image."""
    with wrap_decoder_errors(entry.name), open_image(entry) as image:
        page_count = getattr(image, "n_frames", 1)
        if page_count < 2:
            raise FsscError(f"{entry.name} is a single image. Give a directory, an archive or several images.")
        limits.check_count(page_count, limits.MAX_SAMPLES, "samples")
        limits.check_bytes(page_count * image.width * image.height, entry.name)
        # Only TIFF pages can differ in size, and seeking to a frame of an animation would decode it.
        pages = ImageSequence.Iterator(image) if image.format == "TIFF" else [image] * page_count
        shape = _select_output_shape([get_oriented_shape(page) for page in pages], context)
        batch = _ImageBatch(page_count, shape, include_color=context.options.kind != "vectors")
        for page_index in range(page_count):
            image.seek(page_index)
            batch.images.append(batch.decode_image(f"{entry.path.name} {page_index + 1}", image, entry))
        if image.info.get("duration") and context.options.kind is None:
            context.add_note(
                f"{entry.path.name} is an animation, and each frame was read as a separate image. "
                f"To segment its motion, set {format_option_name('kind')} to trajectories."
            )
    return batch


def _find_typical_shape(shapes: Sequence[tuple[int, int]]) -> tuple[int, int]:
    """Return the shape that at least half of `shapes` have, or else the median shape.

    If the area of that shape is at most `_THUMBNAIL_AREA_FRACTION` of the upper-quartile area, repeat with only the
    shapes above that threshold.
    """
    (height, width), count = Counter(shapes).most_common(1)[0]
    if count < len(shapes) / 2:
        height, width = map(int, np.median(shapes, axis=0))
    upper_quartile_area = np.quantile([math.prod(shape) for shape in shapes], 0.75, method="higher")
    max_thumbnail_area = _THUMBNAIL_AREA_FRACTION * upper_quartile_area
    larger_shapes = [shape for shape in shapes if math.prod(shape) > max_thumbnail_area]
    if height * width <= max_thumbnail_area and len(larger_shapes) < len(shapes):
        return _find_typical_shape(larger_shapes)
    return height, width


def _select_output_shape(shapes: Sequence[tuple[int, int]], context: LoadContext) -> tuple[int, int]:
    """Return the option `image_shape`, or the typical shape limited by `MAX_IMAGE_SIDE` and `_MAX_TOTAL_PIXELS`.

    Record the choices of `image_shape` and a note on resized images in `context`. Raise `FsscError` if the result
    exceeds the feature or memory limit.
    """
    height, width = _find_typical_shape(shapes)
    scale = min(1, MAX_IMAGE_SIDE / max(height, width), math.sqrt(_MAX_TOTAL_PIXELS / (len(shapes) * height * width)))
    suggested_shapes = [
        (max(round(height * scale / factor), 1), max(round(width * scale / factor), 1)) for factor in (1, 2, 4)
    ]
    output_shape = context.options.image_shape or suggested_shapes[0]
    limits.check_count(math.prod(output_shape), limits.MAX_FEATURES, "values in a sample")
    limits.check_bytes(len(shapes) * math.prod(output_shape), "The images")
    choices = ["{}x{}".format(*shape) for shape in (*suggested_shapes, output_shape)]
    context.choices["image_shape"] = tuple(dict.fromkeys(choices))

    shape_counts = Counter(shapes)
    if other_shapes := ["{}×{}".format(*shape) for shape in shape_counts if shape != output_shape]:
        resized_count = len(shapes) - shape_counts[output_shape]
        context.add_note(
            f"Resized {resized_count:,} of the images to {output_shape[0]}×{output_shape[1]}, "
            f"from {format_name_list(other_shapes, 3)}. The files themselves are not changed."
        )
    return output_shape


def find_common_directory(paths: list[str]) -> str:
    """Return the deepest directory that contains all `paths`, with a trailing slash, or "" if there is none."""
    return posixpath.join(posixpath.commonpath([posixpath.dirname(path) for path in paths]), "")
