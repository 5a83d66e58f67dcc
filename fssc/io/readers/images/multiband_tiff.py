"""Read TIFFs as raster data with tifffile: any number of bands, unscaled values, and GDAL's no-data mask."""

import io
from contextlib import suppress
from typing import Any

import numpy as np

from fssc.io import limits
from fssc.io.readers.images.decoding import is_tiff
from fssc.io.readers.images.nodata import mask_nodata
from fssc.io.readers.images.tiff_values import decode_tiff_page
from fssc.io.sources.entries import FileEntry

NO_DATA_TAG = 42113
_GRAY_PHOTOMETRICS = (0, 1)  # WhiteIsZero and BlackIsZero
_ALPHA_EXTRA_SAMPLES = (1, 2)  # Associated and unassociated alpha


def is_multiband_tiff(entry: FileEntry) -> bool:
    """Return whether `entry` is a TIFF with more bands than a grayscale or color image with alpha has."""
    if not is_tiff(entry):
        return False
    import tifffile

    # A malformed file is passed on to Pillow, which reports the error.
    with suppress(Exception), entry.open() as stream, tifffile.TiffFile(stream, name="scene") as file:
        page = file.pages.first
        max_image_bands = 4
        if page.photometric in _GRAY_PHOTOMETRICS:
            max_image_bands = 2 if _has_alpha(page) else 1
        return bool(page.samplesperpixel > max_image_bands)
    return False


def can_pillow_decode_losslessly(entry: FileEntry) -> bool:
    """Return whether every page has one band or three 8-bit bands, which Pillow decodes without loss."""
    import tifffile

    with entry.open() as stream, tifffile.TiffFile(stream, name="scene") as file:
        pages = (frame.aspage() for frame in file.pages)
        return all(page.samplesperpixel == 1 or (page.samplesperpixel, page.bitspersample) == (3, 8) for page in pages)


def read_multiband_tiff(entry: FileEntry) -> np.ndarray:
    """Return the first page, with shape (height, width, n_bands)."""
    return read_tiff_pages(entry, limits.SizeBudget(entry.name), max_pages=1)[0]


def read_tiff_pages(entry: FileEntry, budget: limits.SizeBudget, max_pages: int | None = None) -> list[np.ndarray]:
    """Return up to `max_pages` pages as arrays of shape (height, width, n_bands), masked where there is no data.

    Reduced-resolution pages after the first page are skipped. The decoded sizes are charged to `budget`.
    """
    import tifffile

    with tifffile.TiffFile(io.BytesIO(entry.read())) as file:
        rasters: list[np.ndarray] = []
        for page in (frame.aspage() for frame in file.pages):
            budget.consume_bytes(0)
            if rasters and page.is_mask and page.shape == rasters[-1].shape[:2]:
                rasters[-1] = _mask_pixels(rasters[-1], decode_tiff_page(page, entry.name, budget) == 0)
            elif len(rasters) != max_pages and not (rasters and page.is_reduced):
                rasters.append(_read_masked_page(page, entry.name, budget))
        return rasters


def _has_alpha(page: Any) -> bool:
    return bool(page.extrasamples) and page.extrasamples[-1] in _ALPHA_EXTRA_SAMPLES


def _read_masked_page(page: Any, filename: str, budget: limits.SizeBudget) -> np.ndarray:
    values = decode_tiff_page(page, filename, budget)
    # Writers tag a fourth band as alpha by default, so it is treated as alpha only if it is binary.
    alpha = values[..., -1:]
    if _has_alpha(page) and alpha.any() and ((alpha == 0) | (alpha == alpha.max())).all():
        values = _mask_pixels(values[..., :-1], alpha == 0)
    return mask_nodata(values, page.tags.valueof(NO_DATA_TAG))


def _mask_pixels(raster: np.ndarray, is_masked: np.ndarray) -> np.ndarray:
    return np.ma.masked_array(raster, np.broadcast_to(is_masked, raster.shape).copy())
