"""Decode image files to upright grayscale or RGB pixels."""

import io
import re
import threading
import warnings
from collections.abc import Generator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np
from PIL import Image, features

from fssc.datasets.media import to_rgb_image
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.readers.images.heif import HeifImage
from fssc.io.readers.images.tiff_values import MissingCodecError, decode_tiff_page
from fssc.io.sources.entries import FileEntry
from fssc.io.unsupported_formats import is_download_placeholder, make_unsupported_format_error

LUMA_WEIGHTS = np.array([0.299, 0.587, 0.114], np.float32)

# Pillow supports more formats, but it decodes some of them by running external programs.
_FORMAT_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "PPM": rb"P[1-6]\s+(#|\d+\s+\d+\s)",
    "GIF": rb"GIF8[79]a",
    "BMP": rb"BM.{4}\0\0\0\0",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "WEBP": rb"RIFF.{4}WEBP",
    "JPEG2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "AVIF": rb".{4}ftyp(avi[fs]|m[is]f1.{4}(.{4}){0,3}avi[fs])",
    "HEIF": rb".{4}ftyp(hei[cxms]|hev[cxms]|m[is]f1)",
}
_OPTIONAL_CODECS = {"AVIF": "avif", "WEBP": "webp", "JPEG2000": "jpg_2000"}
_ORIENTATION_TAG = 274
_SAMPLES_PER_PIXEL_TAG = 277
_TRANSPOSE_BY_ORIENTATION = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_AXIS_SWAPPING_ORIENTATIONS = (5, 6, 7, 8)
_UINT16_TO_UINT8_DIVISOR = 257
_MIN_WHITE_LEVEL = 240
_MAX_BACKDROP_SIDE = 1280


class _PillowWarningSuppressor:
    """A thread-safe context manager that ignores Pillow's warnings about large images and malformed tags.

    `limits.MAX_IMAGE_PIXELS` replaces the former, and the latter are harmless. Warning filters are shared by all
    threads, so entries are counted and the last exit restores the filters.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entry_count = 0
        self._exit_stack = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._entry_count:
                self._exit_stack.enter_context(
                    warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning)
                )
                warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.(Tiff|Jpeg)ImagePlugin")
            self._entry_count += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entry_count -= 1
            if not self._entry_count:
                self._exit_stack.close()


_warning_suppressor = _PillowWarningSuppressor()


def _detect_image_format(entry: FileEntry) -> str | None:
    for image_format, signature in _FORMAT_SIGNATURES.items():
        if re.match(signature, entry.header_bytes, re.DOTALL):
            return image_format
    return None


def is_image_file(entry: FileEntry) -> bool:
    return _detect_image_format(entry) is not None


def is_tiff(entry: FileEntry) -> bool:
    return _detect_image_format(entry) == "TIFF"


@contextmanager
def open_image(entry: FileEntry) -> Generator[Image.Image]:
    """Open an image file, deferring the decoding of its pixels where the format allows.

    Parameters
    ----------
    entry : FileEntry
        The format is detected from its content.

    Yields
    ------
    PIL.Image.Image

    Raises
    ------
    FsscError
        If the format is unsupported, its codec is missing, or the image exceeds `limits.MAX_IMAGE_PIXELS`.
    """
    content = entry.read()
    image_format = _detect_image_format(entry)
    if image_format is None:
        if is_download_placeholder(entry) or not content:
            raise make_unsupported_format_error(entry)
        raise FsscError(f"{entry.name} is damaged or has an unsupported image format. Save it as PNG or JPEG.")
    if content.startswith((b"P5\r\n", b"P6\r\n")):
        content = _revert_crlf_conversion(content)
    try:
        with _warning_suppressor, _open_content(entry.name, content, image_format) as image:
            _check_pixel_count(*image.size)
            yield image
    except Image.DecompressionBombError:
        raise _make_pixel_limit_error(entry.name) from None
    except (KeyError, OSError) as error:
        if not _has_decoder(image_format):
            raise FsscError(
                f"{entry.name} is in the {image_format} format, which the installed Pillow cannot decode. "
                "Run `pip install --upgrade pillow`, or save the images as PNG or JPEG."
            ) from error
        if isinstance(error, Image.UnidentifiedImageError):
            raise FsscError(
                f"{entry.name} is truncated or is an unsupported variant of {image_format}. "
                "Save it as a standard PNG or JPEG."
            ) from error
        raise


def _open_content(filename: str, content: bytes, image_format: str) -> Image.Image:
    if image_format == "HEIF":
        return HeifImage(filename, content)
    if image_format == "TIFF" and (image := _decode_high_bit_depth_tiff(filename, content)):
        return image
    return Image.open(io.BytesIO(content), formats=[image_format])


def _decode_high_bit_depth_tiff(filename: str, content: bytes) -> Image.Image | None:
    """Decode a single-page RGB TIFF with more than 8 bits per channel; return None for any other TIFF.

    Pillow has no such mode, so the result is rescaled to 8 bits for display, and its attribute `full_precision_gray`
    has the unquantized grayscale image.
    """
    import tifffile

    with (
        suppress(MissingCodecError, tifffile.TiffFileError, IndexError),
        tifffile.TiffFile(io.BytesIO(content)) as file,
    ):
        page = file.pages.first
        is_single_page = all(other_page.aspage().is_reduced for other_page in file.pages[1:])
        if page.photometric == tifffile.PHOTOMETRIC.RGB and page.bitspersample > 8 and is_single_page:
            _check_pixel_count(page.imagewidth, page.imagelength)
            bands = decode_tiff_page(page, filename, limits.SizeBudget(filename))
            pixels = np.nan_to_num(bands[..., :3], posinf=0, neginf=0)
            divisor = 1 if pixels.dtype.kind == "f" else _UINT16_TO_UINT8_DIVISOR
            gray_image = Image.fromarray((pixels @ LUMA_WEIGHTS).astype(np.float32) / divisor)
            orientation = page.tags.valueof(_ORIENTATION_TAG)
            image = _apply_orientation(to_rgb_image(pixels), orientation)
            vars(image).update(
                full_precision_gray=_apply_orientation(gray_image, orientation),
                tag_v2={_SAMPLES_PER_PIXEL_TAG: page.samplesperpixel},
            )
            return image
    return None


def _has_decoder(image_format: str) -> bool:
    if image_format not in Image.OPEN:
        return False
    return image_format not in _OPTIONAL_CODECS or _OPTIONAL_CODECS[image_format] in features.get_supported()


def _check_pixel_count(width: int, height: int) -> None:
    if width * height > limits.MAX_IMAGE_PIXELS:
        raise _make_pixel_limit_error(f"An image of {width:,}×{height:,}")


def _make_pixel_limit_error(subject: str) -> FsscError:
    return FsscError(f"{subject} has more than {limits.MAX_IMAGE_PIXELS:,} pixels, which is the limit. Downscale it.")


def _revert_crlf_conversion(content: bytes) -> bytes:
    """Return the `content` of a binary PGM or PPM file with the CRLF from a text-mode transfer replaced by LF.

    The pixel bytes are changed only if their count differs from the size that the header declares.
    """
    header = re.match(rb"P([56])\s+(?:#[^\n]*\s+)?(\d+)\s+(\d+)\s+(\d+)\r\n", content[:1000])
    if not header:
        return content
    format_number, width, height, max_value = map(int, header.groups())
    channel_count = 3 if format_number == 6 else 1
    bytes_per_value = 2 if max_value > 255 else 1
    pixels = content[header.end() :]
    if len(pixels) != width * height * channel_count * bytes_per_value:
        pixels = pixels.replace(b"\r\n", b"\n")
    return header[0].replace(b"\r\n", b"\n") + pixels


def _read_orientation(image: Image.Image) -> int:
    """Return the EXIF orientation, or 1 if the EXIF data is malformed, since the pixels are still usable."""
    with suppress(Exception):
        return int(image.getexif().get(_ORIENTATION_TAG, 1))
    return 1


def _apply_orientation(image: Image.Image, orientation: int) -> Image.Image:
    if orientation in _TRANSPOSE_BY_ORIENTATION:
        return image.transpose(_TRANSPOSE_BY_ORIENTATION[orientation])
    return image


def apply_exif_orientation(image: Image.Image) -> Image.Image:
    """Return `image` loaded and transposed by its EXIF orientation, with mode LAB converted to RGB.

    `ImageOps.exif_transpose` is unsuitable, because it also rewrites the tags and fails on malformed ones.
    """
    image.load()
    image = _apply_orientation(image, _read_orientation(image))
    return image.convert("RGB") if image.mode == "LAB" else image


def _has_swapped_axes(image: Image.Image) -> bool:
    # Pillow applies the orientation of a TIFF itself, and would decode an entire PNG to search for EXIF data.
    if image.format == "TIFF" or (image.format == "PNG" and "exif" not in image.info):
        return False
    return _read_orientation(image) in _AXIS_SWAPPING_ORIENTATIONS


def get_oriented_shape(image: Image.Image) -> tuple[int, int]:
    """Return (height, width) after applying the EXIF orientation."""
    return (image.width, image.height) if _has_swapped_axes(image) else (image.height, image.width)


def has_unused_bands(image: Image.Image) -> bool:
    """Return whether an RGB TIFF has more than three bands, such as an infrared band."""
    return image.mode in ("RGB", "RGBX") and getattr(image, "tag_v2", {}).get(_SAMPLES_PER_PIXEL_TAG, 3) > 3


def has_color_mode(image: Image.Image) -> bool:
    return Image.getmodebase(image.mode) != "L"


def decode_gray_pixels(image: Image.Image, shape: tuple[int, int]) -> np.ndarray:
    """Return upright grayscale pixels resized to `shape` (height, width).

    The type is uint8, or float32 on the same scale if the image has more than 8 bits per value.
    """
    _check_pixel_count(*image.size)
    if image.width * image.height > 16 * shape[0] * shape[1]:
        # A JPEG decodes faster at a reduced scale.
        image.draft("L", (2 * max(shape), 2 * max(shape)))
    gray_image = getattr(image, "full_precision_gray", None) or _to_gray_image(apply_exif_orientation(image))
    if gray_image.size != shape[::-1]:
        gray_image = gray_image.resize(shape[::-1], Image.Resampling.BILINEAR, reducing_gap=2)
    return np.asarray(gray_image)


def decode_rgb_pixels(image: Image.Image, shape: tuple[int, int], high_quality: bool = False) -> np.ndarray:
    """Return upright uint8 RGB pixels resized to `shape` (height, width): bicubic if `high_quality`, else bilinear."""
    image.draft("RGB", (max(shape), max(shape)))
    image = apply_exif_orientation(image)
    if image.mode.startswith(("I", "F")):
        image = to_rgb_image(np.asarray(_to_gray_image(image)))
    rgb_image = _flatten_alpha(image, "RGB") if image.has_transparency_data else image.convert("RGB")
    resampling, reducing_gap = (Image.Resampling.BICUBIC, 3) if high_quality else (Image.Resampling.BILINEAR, 2)
    return np.asarray(rgb_image.resize(shape[::-1], resampling, reducing_gap=reducing_gap))


def _to_gray_image(image: Image.Image) -> Image.Image:
    if image.mode.startswith("I"):
        # convert("L") would clip integer modes at 255.
        return Image.fromarray(np.asarray(image, np.float32) / _UINT16_TO_UINT8_DIVISOR)
    if image.mode == "F":
        return Image.fromarray(np.nan_to_num(np.asarray(image), posinf=0, neginf=0))
    return _flatten_alpha(image, "L") if image.has_transparency_data else image.convert("L")


def _flatten_alpha(image: Image.Image, mode: str) -> Image.Image:
    """Return `image` in `mode`, composited on white, or on black if no visible pixel is below `_MIN_WHITE_LEVEL`."""
    rgba_image = image.convert("RGBA")
    alpha = rgba_image.getchannel("A")
    is_all_white = not any(rgba_image.convert("L").histogram(alpha)[:_MIN_WHITE_LEVEL])
    background = Image.new(mode, rgba_image.size, "black" if is_all_white else "white")
    return Image.composite(rgba_image.convert(mode), background, alpha)


def read_backdrop(entry: FileEntry) -> tuple[np.ndarray, tuple[int, int]]:
    """Return the RGB pixels, downscaled to at most 1,280 per side, and the original (width, height)."""
    with open_image(entry) as image:
        original_size = image.size
        image.thumbnail((_MAX_BACKDROP_SIDE, _MAX_BACKDROP_SIDE))
        return np.asarray(image.convert("RGB")), original_size
