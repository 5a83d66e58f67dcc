"""Simulated corruption in exports: input data is exported uncorrupted, and rendered images get a caption."""

from dataclasses import replace

from PIL import Image, ImageDraw, ImageFont

from fssc.datasets import Dataset
from fssc.plotting.publication.captions import format_dataset_corruption
from fssc.result import Result

_LINE_HEIGHT = 24
_CAPTION_MARGIN = 4
_FONT_SIZE = 14


def restore_uncorrupted_dataset(result: Result) -> Result:
    """Return `result` with the same labels, and with the dataset as it was before any simulated corruption."""
    corruption = result.dataset.corruption
    return replace(result, dataset=corruption.clean_dataset) if corruption else result


def add_corruption_caption(image: Image.Image, dataset: Dataset) -> Image.Image:
    """Return a copy of `image` with a caption below if `dataset` is corrupted, and `image` itself otherwise."""
    caption = format_dataset_corruption(dataset)
    return add_caption(image, caption) if caption else image


def add_caption(image: Image.Image, caption: str) -> Image.Image:
    """Return a copy of `image` with the lines of `caption` below.

    An even width or height stays even, as video codecs require.
    """
    from matplotlib.font_manager import findfont  # Slow to import.

    lines = caption.splitlines()
    # Matplotlib ships this font. Unlike Pillow's default, it has Greek and Cyrillic letters.
    font = ImageFont.truetype(findfont("DejaVu Sans"), _FONT_SIZE)
    caption_width = 2 * (int(max(map(font.getlength, lines)) / 2) + 1 + _CAPTION_MARGIN)
    canvas = Image.new(image.mode, (max(image.width, caption_width), image.height + len(lines) * _LINE_HEIGHT), "white")
    canvas.paste(image)
    for index, line in enumerate(lines):
        position = (_CAPTION_MARGIN, image.height + index * _LINE_HEIGHT + _CAPTION_MARGIN)
        ImageDraw.Draw(canvas).text(position, line, "black", font)
    return canvas
