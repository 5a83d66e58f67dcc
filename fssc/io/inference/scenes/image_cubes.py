"""Assembly of a spectral cube from the pages or channels of one image file, or from one file per band."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from PIL import ImageSequence

from fssc.datasets import Dataset, make_natural_sort_key
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.scenes import cubes
from fssc.io.inference.scenes.cube_detection import has_spectral_axis
from fssc.io.inference.scenes.label_maps import ExternalLabelMaps
from fssc.io.options import PIXELS, LoadContext, format_option_name, make_ambiguity_error
from fssc.io.readers.images import multiband_tiff
from fssc.io.readers.images.decoding import has_color_mode, is_tiff, open_image
from fssc.io.readers.images.nodata import mask_nodata
from fssc.io.readers.images.tiff_values import MissingCodecError
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors

_BAND_NAME_PATTERN = re.compile(
    r"(?i)(^|[_. -])(band[_ -]?\d+|b\d\d?a?|\d{3,4}(\.\d+)?[_ ]?nm|red|green|blue|red[_-]?edge\d?|nir\d*|swir\d*)"
    r"([_-]\d+m)?$"
)
# Band names that are also common among ordinary image files.
_AMBIGUOUS_BAND_NAME_PATTERN = re.compile(r"(?i)(^|[_. -])(b\d+|red|green|blue)$")
_MAX_SUGGESTED_BANDS = 400


def read_scene_from_images(
    entries: Sequence[FileEntry], context: LoadContext, external_maps: ExternalLabelMaps
) -> DatasetDraft | None:
    """Build a dataset of pixels if the image files are the bands of one scene.

    Parameters
    ----------
    entries : sequence of FileEntry
    context : LoadContext
    external_maps : ExternalLabelMaps

    Returns
    -------
    DatasetDraft or None
        None if the files are to be read as separate images.

    Raises
    ------
    AmbiguousInput
        If the files may be a scene and `samples_in` is not set.
    """
    if not cubes.can_read_as_cube(context.options):
        if context.options.samples_in == "rows":
            context.record_option("samples_in", "rows", (PIXELS, "rows"))
        return None
    if context.options.samples_in == PIXELS or external_maps.explicit_maps:
        return _read_scene_from_band_files(entries, context, external_maps)
    if len(entries) == 1:
        return _read_scene_from_tiff(entries[0], context, external_maps)
    band_entries = _find_band_files(entries)
    if band_entries and _has_band_evidence(band_entries):
        message = (
            f"These {len(band_entries)} files could be the bands of one scene ({PIXELS}), or separate images (rows)."
        )
        raise make_ambiguity_error(message, "samples_in", (PIXELS, "rows"))
    return None


def suggest_scene_option(dataset: Dataset, entries: Sequence[FileEntry], context: LoadContext) -> None:
    """Add a note and record the option `samples_in` if the grayscale images of `dataset` may be bands of one scene.

    There must be at most `_MAX_SUGGESTED_BANDS` images, of one shape and in one directory. The images must also be
    deeper than 8 bits, be named as bands, or satisfy `has_spectral_axis`.
    """
    if dataset.kind != "images" or dataset.colours is not None or not cubes.can_read_as_cube(context.options):
        return
    shapes = {file.shape for file in dataset.original_files}
    has_subdirectories = any("/" in name for name in dataset.sample_names)
    if len(shapes) != 1 or dataset.n_samples > _MAX_SUGGESTED_BANDS or has_subdirectories:
        return
    has_high_bit_depth = dataset.data.dtype != np.uint8
    if has_high_bit_depth or _find_band_files(entries) or has_spectral_axis(np.moveaxis(dataset.images, 0, 2)):
        context.record_option("samples_in", "rows", (PIXELS, "rows"))
        context.add_note(
            f"If these images are the bands of one scene, set {format_option_name('samples_in')} to {PIXELS}."
        )


def _find_band_files(entries: Sequence[FileEntry]) -> list[FileEntry]:
    """Return the `entries` whose stems match `_BAND_NAME_PATTERN`, which excludes previews and quality masks.

    The result is empty unless the matches are the majority of `entries`, name distinct bands and share one directory.
    """
    band_names = {entry: match[2].lower() for entry in entries if (match := _BAND_NAME_PATTERN.search(entry.stem))}
    is_distinct_majority = len(set(band_names.values())) == len(band_names) > len(entries) / 2
    if is_distinct_majority and len({entry.path.parent for entry in band_names}) == 1:
        return list(band_names)
    return []


def _has_band_evidence(entries: Sequence[FileEntry]) -> bool:
    """Return whether the files that Pillow can open are grayscale and equal in size.

    If all names are ambiguous, such as "B1" or "red", a file must also be deeper than 8 bits.
    """
    sizes = set()
    is_band_specific = not all(_AMBIGUOUS_BAND_NAME_PATTERN.search(entry.stem) for entry in entries)
    for entry in entries:
        with suppress(FsscError), wrap_decoder_errors(entry.name), open_image(entry) as image:
            sizes.add(None if has_color_mode(image) else image.size)
            is_band_specific |= image.mode.startswith(("I", "F"))
    return None not in sizes and len(sizes) <= 1 and (is_band_specific or not sizes)


def _read_scene_from_band_files(
    entries: Sequence[FileEntry], context: LoadContext, external_maps: ExternalLabelMaps
) -> DatasetDraft | None:
    band_entries = sorted(_find_band_files(entries) or entries, key=lambda entry: make_natural_sort_key(entry.name))
    skipped_names = [entry.name for entry in entries if entry not in band_entries]
    context.report_skipped_items("images that are not named as bands", skipped_names)
    budget = limits.SizeBudget(band_entries[0].name if len(band_entries) == 1 else "The bands")
    planes = [plane for entry in band_entries for plane in read_image_planes(entry, budget)]
    n_sizes = len({plane.shape[:2] for plane in planes})
    if n_sizes > 1:
        raise FsscError(
            f"The images have {n_sizes} different sizes, but the bands of one scene must have the same size. "
            f"Provide bands of one size, or omit {format_option_name('samples_in')}."
        )
    return _build_dataset_from_planes(planes, context, external_maps)


def _read_scene_from_tiff(
    entry: FileEntry, context: LoadContext, external_maps: ExternalLabelMaps
) -> DatasetDraft | None:
    """Return a draft of the pixels if `entry` is a TIFF whose pages form a cube, and otherwise None.

    Raise `AmbiguousInput` if the TIFF is one multichannel page.
    """
    if not is_tiff(entry):
        return None
    try:
        planes = read_image_planes(entry, limits.SizeBudget(entry.name))
    except MissingCodecError:
        raise
    except FsscError:
        return None  # The image reader downsamples the pages, so it may still succeed.
    n_channels = planes[0].shape[2]
    if len(planes) == 1 and n_channels > 1:
        message = (
            f"{entry.name} is a single image. "
            f"Provide more images, or cluster its pixels as a scene of {n_channels} bands."
        )
        raise make_ambiguity_error(message, "samples_in", (PIXELS,))
    if n_channels != 1 or len({plane.shape for plane in planes}) != 1:
        return None
    return _build_dataset_from_planes(planes, context, external_maps)


def _build_dataset_from_planes(
    planes: Sequence[np.ndarray], context: LoadContext, external_maps: ExternalLabelMaps
) -> DatasetDraft | None:
    cube = np.ma.concatenate(planes, axis=2)
    if cube.shape[2] <= 1:
        return None
    return cubes.build_dataset_from_cube(np.moveaxis(cube, 2, 0), {}, "", context, external_maps, band_axes=(0,))


def read_image_planes(entry: FileEntry, budget: limits.SizeBudget) -> list[np.ndarray]:
    """Return each page as an array (height, width, n_channels) of the stored values, with no-data values masked."""
    with wrap_decoder_errors(entry.name):
        if is_tiff(entry):
            try:
                return multiband_tiff.read_tiff_pages(entry, budget)
            except MissingCodecError:  # Pillow supports JPEG and fax compression.
                if not multiband_tiff.can_pillow_decode_losslessly(entry):
                    raise
                with suppress(FsscError, OSError):
                    return _read_planes_with_pillow(entry, budget)
                raise
        return _read_planes_with_pillow(entry, budget)


def _read_planes_with_pillow(entry: FileEntry, budget: limits.SizeBudget) -> list[np.ndarray]:
    planes = []
    with wrap_decoder_errors(entry.name), open_image(entry) as image:
        for page in ImageSequence.Iterator(image):
            if page.mode in ("I", "F"):
                bytes_per_pixel = 4
            elif page.mode.startswith("I"):
                bytes_per_pixel = 2
            else:
                bytes_per_pixel = len(page.getbands())
            budget.consume_bytes(page.width * page.height * bytes_per_pixel)
            nodata_value = getattr(page, "tag_v2", {}).get(multiband_tiff.NO_DATA_TAG)
            planes.append(mask_nodata(np.atleast_3d(np.asarray(page)), nodata_value))
    return planes
