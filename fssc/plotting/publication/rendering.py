"""Reproducible rendering of a Matplotlib figure to a file's content."""

import io
import threading
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names

from fssc.io.sources.output_detection import OUTPUT_SIGNATURE
from fssc.plotting.publication.style import create_standalone_figure

# Text is stored as text, not as outlines. The fixed salt and the omitted dates make the output reproducible.
_RC_PARAMS = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": "fssc"}
_METADATA = {
    "svg": {"Date": None, "Creator": OUTPUT_SIGNATURE.decode()},
    "pdf": {"CreationDate": None, "Creator": OUTPUT_SIGNATURE.decode()},
}
# Matplotlib's default font has no CJK glyphs. These are used as fallbacks if they are installed.
_CJK_FONTS = {"Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic"}
# rcParams are global, and dashboard sessions are threads of one process.
_rc_params_lock = threading.Lock()


def render_figure(
    draw: Callable[[Figure], Any], width_inches: float, height_inches: float, file_format: str, dpi: int = 300
) -> bytes:
    """Call `draw` on a new figure, ignoring the user's Matplotlib style, and return the figure in `file_format`."""
    buffer = io.BytesIO()
    fonts = {"font.family": ["sans-serif", *sorted(_CJK_FONTS & set(get_font_names()))]}
    with _rc_params_lock, matplotlib.style.context(["default", _RC_PARAMS, fonts]), warnings.catch_warnings():
        if file_format == "svg":  # the program that displays an SVG supplies the fonts
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = create_standalone_figure(width_inches, height_inches)
        draw(figure)
        figure.savefig(buffer, format=file_format, dpi=dpi, metadata=_METADATA.get(file_format), bbox_inches="tight")
    return buffer.getvalue()
