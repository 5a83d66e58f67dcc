"""Score figures of a parameter sweep."""

import math
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from fssc.model_selection.sweep import Sweep
from fssc.pipeline.parameters import get_method_from_settings
from fssc.plotting.publication.captions import format_corruption_caption
from fssc.plotting.publication.style import (
    LITERAL_TEXT_OPTIONS,
    SEQUENTIAL_COLORMAP,
    SMALL_FONT_SIZE,
    add_legend,
    ensure_axes,
    extract_percentages,
    get_cluster_style,
    get_contrast_color,
    label_axes,
)
from fssc.solvers.base import format_parameter_value

type ScoreRow = Mapping[str, Any]

_MAX_LABELED_VALUES = 12
_SUGGESTED_LEGEND = "The pick without labels"


def _list_unique_values(rows: Sequence[ScoreRow], key: str) -> list[Any]:
    """Return the values of `key` in ascending order or, if they include strings, in order of first occurrence."""
    values = list(dict.fromkeys(row[key] for row in rows if row.get(key) is not None))
    return values if any(isinstance(value, str) for value in values) else sorted(values)


def draw_sweep(sweep: Sweep, ax: Axes | None) -> Axes:
    """Draw a curve over one parameter or a heatmap over two. Other parameters are fixed at the suggested values."""
    method = get_method_from_settings(sweep.suggested)
    suggested_row = next(row for row in sweep.rows if row["suggested"])
    symbols = {parameter.key: parameter.symbol for parameter in method.parameters}
    varied_keys = [key for key in symbols if len(_list_unique_values(sweep.rows, key)) > 1][-2:] or list(symbols)[:1]
    fixed_keys = [key for key in symbols if key not in varied_keys]
    rows = [row for row in sweep.rows if all(row[key] == suggested_row[key] for key in fixed_keys)]
    if suggested_row["accuracy"] is None:
        score_key, score_title = "agreement", "Agreement with the other settings"
    else:
        score_key, score_title = "accuracy", "Accuracy"
    title = ", ".join(
        [method.title, *(f"{symbols[key]} = {format_parameter_value(suggested_row[key])}" for key in fixed_keys)]
    )
    note = f"\n{format_corruption_caption(sweep.suggested.damage, sweep.suggested.amount)}".rstrip()
    ax = ensure_axes(ax, 3.6)
    if len(varied_keys) == 1:
        is_choice = any(parameter.key == varied_keys[0] for parameter in method.choice_parameters)
        (_draw_sweep_bars if is_choice else _draw_sweep_curve)(ax, rows, varied_keys[0], score_key, suggested_row)
        label_axes(ax, title + note, symbols[varied_keys[0]], f"{score_title}, %")
    else:
        _draw_sweep_heatmap(ax, rows, varied_keys, score_key, suggested_row)
        label_axes(ax, f"{title}: {score_title.lower()}, %{note}", *(symbols[key] for key in varied_keys))
    return ax


def _draw_sweep_bars(ax: Axes, rows: Sequence[ScoreRow], x_key: str, score_key: str, suggested_row: ScoreRow) -> None:
    bars = ax.bar(range(len(rows)), extract_percentages(rows, score_key), 0.6, color=SEQUENTIAL_COLORMAP(0.5))
    suggested_bar = bars[rows.index(suggested_row)]
    suggested_bar.set_edgecolor("black")
    add_legend(ax, [suggested_bar], [_SUGGESTED_LEGEND], loc="upper right", bbox_to_anchor=(1, -0.15), borderaxespad=0)
    ax.set_xticks(range(len(rows)), [format_parameter_value(row[x_key]) for row in rows], **LITERAL_TEXT_OPTIONS)


def _draw_sweep_curve(ax: Axes, rows: Sequence[ScoreRow], x_key: str, score_key: str, suggested_row: ScoreRow) -> None:
    rows = sorted(rows, key=itemgetter(x_key))
    x_values = [row[x_key] for row in rows]
    ax.plot(x_values, extract_percentages(rows, score_key), markersize=4, **get_cluster_style(0))
    marker = ax.scatter(
        suggested_row[x_key], 100 * suggested_row[score_key], s=110, facecolors="none", edgecolors="black"
    )
    add_legend(ax, [marker], [_SUGGESTED_LEGEND])
    if x_values[0] > 0 and x_values[-1] > 20 * x_values[0]:
        ax.set_xscale("log")
    if len(x_values) <= _MAX_LABELED_VALUES:
        ax.set_xticks(x_values, [f"{value:g}" for value in x_values])
        ax.minorticks_off()


def _draw_sweep_heatmap(
    ax: Axes, rows: Sequence[ScoreRow], parameter_keys: Sequence[str], score_key: str, suggested_row: ScoreRow
) -> None:
    x_key, y_key = parameter_keys
    x_values, y_values = _list_unique_values(rows, x_key), _list_unique_values(rows, y_key)
    scores = np.full((len(y_values), len(x_values)), np.nan)
    for row, score in zip(rows, extract_percentages(rows, score_key), strict=True):
        scores[y_values.index(row[y_key]), x_values.index(row[x_key])] = score
    low, high = np.nanmin(scores), np.nanmax(scores)
    mesh = ax.pcolormesh(
        scores, cmap=SEQUENTIAL_COLORMAP, vmin=low - 0.1 * (high - low or 1), vmax=high, edgecolors="white", lw=0.5
    )
    if max(scores.shape) <= _MAX_LABELED_VALUES:
        for y, x in np.argwhere(~np.isnan(scores)):
            text = f"{scores[y, x]:.1f}"
            color = get_contrast_color(mesh.norm(scores[y, x]))
            ax.text(x + 0.5, y + 0.5, text, color=color, fontsize=SMALL_FONT_SIZE, ha="center", va="center")
    else:
        ax.figure.colorbar(mesh, ax=ax).ax.tick_params(labelsize=SMALL_FONT_SIZE)
    suggested_cell = x_values.index(suggested_row[x_key]), y_values.index(suggested_row[y_key])
    for color, width in (("white", 4), ("black", 1.5)):
        outline = ax.add_patch(
            Rectangle(suggested_cell, 1, 1, fill=False, edgecolor=color, linewidth=width, clip_on=False, zorder=3)
        )
    add_legend(ax, [outline], [_SUGGESTED_LEGEND], loc="upper right", bbox_to_anchor=(1, -0.15), borderaxespad=0)
    for axis, values in ((ax.xaxis, x_values), (ax.yaxis, y_values)):
        stride = math.ceil(len(values) / _MAX_LABELED_VALUES)
        labels = [format_parameter_value(value) for value in values[::stride]]
        axis.set_ticks(np.arange(len(values))[::stride] + 0.5, labels, **LITERAL_TEXT_OPTIONS)
    ax.set_frame_on(False)
