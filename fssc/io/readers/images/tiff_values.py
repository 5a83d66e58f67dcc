"""Decode a TIFF page without loss.

tifffile lacks some common codecs, and Pillow, which has them, keeps only 8 bits. For those codecs, each strip or tile
is decompressed by Pillow as raw bytes and then reassembled.
"""

import io
import logging
import math
import struct
from itertools import product
from typing import Any

import numpy as np
from PIL import Image

from fssc.errors import FsscError
from fssc.io import limits

# Compression codes that operate on raw bytes: none, LZW, both deflate codes, PackBits, LZMA and Zstandard.
_BYTE_CODECS = (1, 5, 8, 32946, 32773, 34925, 50000)
_HORIZONTAL_PREDICTOR = 2
_FLOATING_POINT_PREDICTOR = 3
_PLANAR_CONFIG_SEPARATE = 2

# tifffile would log warnings to stderr about no-data values that GDAL commonly writes.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


class MissingCodecError(FsscError):
    """The page can be decoded only with the optional package imagecodecs."""


def decode_tiff_page(page: Any, filename: str, budget: limits.SizeBudget) -> np.ndarray:
    """Decode a tifffile `page` to an array of shape (height, width, n_bands), and charge its size to `budget`.

    Raise `FsscError` for complex values, and `MissingCodecError` if decoding requires imagecodecs.
    """
    budget.consume_bytes(max(math.prod(page.shape), math.prod(page.chunks)) * max(page.bitspersample // 8, 1))
    if page.dtype is not None and page.dtype.kind == "c":
        raise FsscError(f"{filename} contains complex numbers. Save their magnitudes instead.")
    try:
        values = page.asarray(maxworkers=1)
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
            raise
        if not _can_assemble_segments(page) or not _has_pillow_codec(page.compression):
            raise MissingCodecError(
                f"{filename} uses a compression or bit depth that needs another package. "
                "Run `pip install imagecodecs`, or save it uncompressed, with 8, 16 or 32 bits per value."
            ) from error
        return _assemble_segments(page)
    return np.moveaxis(values, page.axes.index("S"), 2) if "S" in page.axes else np.atleast_3d(values)


def _can_assemble_segments(page: Any) -> bool:
    """Return whether `_assemble_segments` supports the layout, codec and predictor of `page`."""
    is_byte_aligned = page.dtype is not None and page.bitspersample == 8 * page.dtype.itemsize and page.fillorder == 1
    has_supported_encoding = page.compression in _BYTE_CODECS and page.predictor <= _FLOATING_POINT_PREDICTOR
    return is_byte_aligned and has_supported_encoding and page.imagedepth == 1 and not page.is_subsampled


def _has_pillow_codec(codec: int) -> bool:
    from PIL.TiffImagePlugin import COMPRESSION_INFO

    try:
        Image.new("L", (1, 1)).save(io.BytesIO(), "TIFF", compression=COMPRESSION_INFO[codec])
    except KeyError, OSError:
        return False
    return True


def _assemble_segments(page: Any) -> np.ndarray:
    """Decode a page from its strips or tiles, which are ordered by band if the bands are separate, then row-major."""
    height, width, n_bands = page.imagelength, page.imagewidth, page.samplesperpixel
    segment_height, segment_width = (
        (page.tilelength, page.tilewidth) if page.is_tiled else (min(page.rowsperstrip, height), width)
    )
    segment_bands = 1 if page.planarconfig == _PLANAR_CONFIG_SEPARATE else n_bands
    values = np.zeros((height, width, n_bands), page.dtype)
    file = page.parent.filehandle
    segment_origins = product(
        range(0, n_bands, segment_bands), range(0, height, segment_height), range(0, width, segment_width)
    )
    for (band, top, left), offset, byte_count in zip(
        segment_origins, page.dataoffsets, page.databytecounts, strict=True
    ):
        segment = values[top : top + segment_height, left : left + segment_width, band : band + segment_bands]
        if not byte_count:  # GDAL omits tiles that have no data.
            segment[:] = page.nodata
            continue
        file.seek(offset)
        compressed = file.read(min(byte_count, file.size))
        lines = _decompress_segment(
            compressed, page.compression, len(segment), segment_width * segment_bands * values.itemsize
        )
        segment[:] = _decode_segment_values(lines, page, segment_bands)[:, : segment.shape[1]]
    return values


def _decompress_segment(compressed: bytes, codec: int, n_lines: int, line_bytes: int) -> np.ndarray:
    """Return `compressed` decompressed by `codec`, as a uint8 array of shape (n_lines, line_bytes).

    Pillow decodes the segment as the only strip of an 8-bit grayscale TIFF.
    """
    # Width, height, bits per sample, compression, photometric, strip offset, rows per strip and strip size.
    tags = {256: line_bytes, 257: n_lines, 258: 8, 259: codec, 262: 1, 273: 8, 278: n_lines, 279: len(compressed)}
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", tag, 4, 1, tags[tag]) for tag in tags)
    tiff_content = b"II*\0" + struct.pack("<I", 8 + len(compressed)) + compressed + directory + bytes(4)
    with Image.open(io.BytesIO(tiff_content), formats=["TIFF"]) as image:
        return np.asarray(image)


def _decode_segment_values(lines: np.ndarray, page: Any, segment_bands: int) -> np.ndarray:
    """Convert decompressed bytes to values of shape (n_lines, width, segment_bands), reversing the predictor.

    A predictor stores the difference from the value to the left. The floating-point predictor does so per byte, after
    grouping the bytes of a line by significance, most significant first.
    """
    item_size = page.dtype.itemsize
    byte_order = page.parent.byteorder
    if page.predictor == _FLOATING_POINT_PREDICTOR:
        lines = lines.reshape(len(lines), -1, segment_bands).cumsum(axis=1, dtype=np.uint8)
        lines = lines.reshape(len(lines), item_size, -1).swapaxes(1, 2).reshape(len(lines), -1)
        byte_order = ">"
    bits = (
        np.ascontiguousarray(lines)
        .view(f"{byte_order}u{item_size}")
        .astype(f"u{item_size}")
        .reshape(len(lines), -1, segment_bands)
    )
    if page.predictor == _HORIZONTAL_PREDICTOR:
        bits = bits.cumsum(axis=1, dtype=bits.dtype)
    return bits.view(page.dtype)
