"""The style of all Matplotlib figures. Hue is always accompanied by a marker, a number or a lightness difference."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from fssc.plotting.palette import get_cluster_color

COLUMN_WIDTH_INCHES = 3.5
SMALL_FONT_SIZE = 7
# Its lightness decreases monotonically, so it is also readable in grayscale.
SEQUENTIAL_COLORMAP = LinearSegmentedColormap.from_list("fssc", ["#FFFFFF", "#6FB0DE", "#082858"])
# By default, Matplotlib parses text between two dollar signs as mathtext.
LITERAL_TEXT_OPTIONS: dict[str, Any] = {"parse_math": False}

_MARKERS = ("o", "s", "^", "D", "v", "*", "P")
N_MARKERS = len(_MARKERS)
_LINE_STYLES = ("-", "--", ":", "-.")


def get_cluster_style(label: int) -> dict[str, Any]:
    return {"color": get_cluster_color(label), "marker": _MARKERS[label % N_MARKERS]}


def get_line_style(index: int) -> str:
    return _LINE_STYLES[index % len(_LINE_STYLES)]


def extract_percentages(rows: Sequence[Mapping[str, Any]], key: str) -> np.ndarray:
    """Return 100 times each row's value of `key`, with NaN for missing values."""
    return 100 * np.array([row.get(key) for row in rows], dtype=float)


def get_contrast_color(intensity: Any) -> str:
    """Return the text color for a cell of `SEQUENTIAL_COLORMAP` at `intensity` in [0, 1]."""
    return "white" if intensity > 0.68 else "black"


def ensure_axes(ax: Axes | None, height_inches: float = 4.2) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure if `ax` is None."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(4.8, height_inches), layout="constrained")[1]


def create_standalone_figure(width_inches: float, height_inches: float) -> Figure:
    """Create a figure that is not registered with pyplot, which would open a window or display it in a notebook."""
    return Figure(figsize=(width_inches, height_inches), layout="constrained", facecolor="white")


def label_axes(ax: Axes, title: str, x_label: str = "", y_label: str = "") -> None:
    ax.set_title(title, fontsize=SMALL_FONT_SIZE + 2, **LITERAL_TEXT_OPTIONS)
    ax.set_xlabel(x_label, fontsize=SMALL_FONT_SIZE + 1, **LITERAL_TEXT_OPTIONS)
    ax.set_ylabel(y_label, fontsize=SMALL_FONT_SIZE + 1, **LITERAL_TEXT_OPTIONS)
    ax.tick_params(labelsize=SMALL_FONT_SIZE)


def add_legend(ax: Axes, handles: list[Any], names: list[str], **legend_options: Any) -> None:
    legend = ax.legend(handles, names, fontsize=SMALL_FONT_SIZE, frameon=False, handletextpad=0.4, **legend_options)
    for text in legend.get_texts():
        text.set(**LITERAL_TEXT_OPTIONS)
