"""The figures of a method comparison: accuracy, affinity matrices, mean ranks and runtime."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from fssc.errors import FsscError
from fssc.plotting.publication.captions import format_single_line
from fssc.plotting.publication.matrix import add_matrix_image
from fssc.plotting.publication.rendering import render_figure
from fssc.plotting.publication.style import (
    COLUMN_WIDTH_INCHES,
    LITERAL_TEXT_OPTIONS,
    SEQUENTIAL_COLORMAP,
    SMALL_FONT_SIZE,
    add_legend,
    ensure_axes,
    extract_percentages,
    get_cluster_style,
    get_line_style,
    label_axes,
)
from fssc.result import Result

type Rows = Sequence[Mapping[str, Any]]

_ACCURACY_LABEL = "Accuracy, %"
_MAX_TITLE_LENGTH = 24
_MAX_MATRICES_PER_ROW = 4
_MAX_CLASS_BOUNDARIES = 20
# As fractions of the side of a matrix.
_MATRIX_GAP = 0.06
_MATRIX_TITLE_HEIGHT = 0.36
_FIGURE_HEIGHT_INCHES = 2.4
_MARGIN_INCHES = 0.3


def render_comparison_figure(draw: Callable[[Axes], Any], file_format: str) -> bytes:
    """Return the file content of a figure of one column's width, on whose axes `draw` is called."""

    def draw_figure(figure: Figure) -> None:
        ax = figure.subplots()
        draw(ax)
        if ax.child_axes:  # The height of a grid of matrices depends on its number of rows.
            figure.set_figheight(COLUMN_WIDTH_INCHES * ax.get_data_ratio() + _MARGIN_INCHES)

    return render_figure(draw_figure, COLUMN_WIDTH_INCHES, _FIGURE_HEIGHT_INCHES, file_format)


def draw_accuracy(rows: Rows, ax: Axes | None, note: str) -> Axes:
    """Draw each method's accuracy against the dataset, or else the corruption amount, or else the class count.

    The x axis is the first of those that varies in `rows`, and the later ones are fixed at their largest value. If none
    varies, each method gets a bar. `note` is appended to the title. Raise `FsscError` if no row has an accuracy.
    """
    method_titles = _list_distinct_values(rows, "title")
    rows = [row for row in rows if row["accuracy"] is not None]
    if not rows:
        raise FsscError(
            "Cannot plot the comparison: accuracy is None in every row. Print the comparison to see the reasons."
        )
    x_labels = {"dataset": "", "amount": "Amount of damage", "n_classes": "Number of classes"}
    x_key = next((key for key in x_labels if len(_list_distinct_values(rows, key)) > 1), None)
    title = "Accuracy" + (", with one standard deviation" if any(row["trials"] > 1 for row in rows) else "")
    if x_key == "n_classes":
        rows = [row for row in rows if row["n_classes"]]
    elif x_key:
        all_rows, rows = rows, _select_rows_at_maximum(rows, "n_classes")
        if len(rows) < len(all_rows) and len(class_counts := _list_distinct_values(rows, "n_classes")) == 1:
            title += f", on {class_counts[0] or 'all'} classes"
        if x_key == "dataset" and len(_list_distinct_values(rows, "amount")) > 1:
            rows = _select_rows_at_maximum(rows, "amount")
            title += f", at amount {rows[0]['amount']:g}"
    ax = ensure_axes(ax, 3.4)
    if x_key:
        _draw_accuracy_curves(ax, rows, x_key, method_titles)
        axis_labels = [x_labels[x_key], _ACCURACY_LABEL]
    else:
        _draw_accuracy_bars(ax, rows)
        axis_labels = [_ACCURACY_LABEL]
    label_axes(ax, "\n".join(filter(None, (title, format_single_line(note)))), *axis_labels)
    return ax


def _list_distinct_values(rows: Rows, key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _select_rows_at_maximum(rows: Rows, key: str) -> Rows:
    """Return the rows that have their dataset's largest value of `key`. None, which means all, is the largest."""
    values = [math.inf if row[key] is None else row[key] for row in rows]
    maxima: dict[str, float] = defaultdict(float)
    for row, value in zip(rows, values, strict=True):
        maxima[row["dataset"]] = max(maxima[row["dataset"]], value)
    return [row for row, value in zip(rows, values, strict=True) if value == maxima[row["dataset"]]]


def _get_method_style(index: int) -> dict[str, Any]:
    return {"markersize": 4, "linestyle": get_line_style(index), **get_cluster_style(index)}


def _add_method_legend(ax: Axes, handles: list[Any], titles: Sequence[str]) -> None:
    names = [format_single_line(title, _MAX_TITLE_LENGTH) for title in titles]
    add_legend(ax, handles, names, loc="upper left", bbox_to_anchor=(1, 1), handlelength=3)


def _draw_accuracy_curves(ax: Axes, rows: Rows, x_key: str, method_titles: Sequence[str]) -> None:
    x_values = _list_distinct_values(rows, x_key)
    handles = []
    for index, title in enumerate(method_titles):
        method_rows = sorted((row for row in rows if row["title"] == title), key=itemgetter(x_key))
        positions = [row[x_key] for row in method_rows]
        style = _get_method_style(index)
        if x_key == "dataset":  # Datasets have no order, so the methods are separate markers side by side.
            positions = [x_values.index(name) + 0.6 * ((index + 0.5) / len(method_titles) - 0.5) for name in positions]
            style["linestyle"] = "none"
        means, deviations = (extract_percentages(method_rows, key) for key in ("accuracy", "accuracy_sd"))
        handles.append(ax.errorbar(positions, means, deviations, capsize=2, elinewidth=0.6, **style)[0])
    if x_key == "dataset":
        names = [format_single_line(name, _MAX_TITLE_LENGTH) for name in x_values]
        ax.set_xticks(range(len(names)), names, rotation=30, ha="right", **LITERAL_TEXT_OPTIONS)
    else:
        ax.set_xticks(x_values)
    _add_method_legend(ax, handles, method_titles)


def _draw_accuracy_bars(ax: Axes, rows: Rows) -> None:
    positions = -np.arange(len(rows))
    means, deviations = (extract_percentages(rows, key) for key in ("accuracy", "accuracy_sd"))
    bars = ax.barh(positions, means, 0.6, xerr=deviations, color=SEQUENTIAL_COLORMAP(0.5), capsize=2)
    ax.bar_label(bars, fmt="%.1f", fontsize=SMALL_FONT_SIZE, padding=3)
    titles = [format_single_line(row["title"], _MAX_TITLE_LENGTH) for row in rows]
    ax.set_yticks(positions, titles, **LITERAL_TEXT_OPTIONS)
    ax.set(xlim=(0, 115), xticks=range(0, 101, 20))


def draw_matrices(results: Mapping[str, Result | None], ax: Axes | None) -> Axes:
    """Draw the affinity matrices of `results`, which share one labeled dataset, as inset axes in class order.

    A method without a graph shows which samples share a cluster, and one whose result is None an empty frame.
    """
    row_count = math.ceil(len(results) / _MAX_MATRICES_PER_ROW)
    column_count = math.ceil(len(results) / row_count)
    cell_width, cell_height = 1 + _MATRIX_GAP, 1 + _MATRIX_TITLE_HEIGHT
    ax = ensure_axes(ax, 4.8 * row_count * cell_height / max(column_count * cell_width, 2))
    ax.set(xlim=(0, column_count * cell_width - _MATRIX_GAP), ylim=(-row_count * cell_height, 0), aspect="equal")
    ax.set_axis_off()
    for index, (title, result) in enumerate(results.items()):
        row, column = divmod(index, column_count)
        inset = ax.inset_axes((column * cell_width, -(row + 1) * cell_height, 1, 1), transform=ax.transData)
        inset.set(xticks=[], yticks=[])
        inset.spines[:].set(linewidth=0.4, edgecolor="0.5")
        subtitle = "failed"
        if result is not None:
            true_labels, scores = result.dataset.labels, result.scores
            assert true_labels is not None and scores is not None
            add_matrix_image(inset, result, np.argsort(true_labels, kind="stable"))
            inset.set(xlim=(0, len(true_labels)), ylim=(len(true_labels), 0))
            if result.dataset.n_classes <= _MAX_CLASS_BOUNDARIES:
                boundaries = np.cumsum(np.bincount(true_labels))[:-1]
                inset.set_xticks(boundaries, [])
                inset.tick_params(length=1.5, width=0.4, color="0.5")
            subtitle = f"{scores.accuracy:.1%}" + (" (clusters)" if result.affinity is None else "")
        text = f"{format_single_line(title, 56 // column_count)}\n{subtitle}"
        inset.set_title(text, fontsize=SMALL_FONT_SIZE, pad=2, **LITERAL_TEXT_OPTIONS)
    return ax


def draw_ranks(
    ranks: Mapping[str, float], groups: Sequence[tuple[int, int]], alpha: float, ax: Axes | None, title: str
) -> Axes:
    """Draw the ascending mean `ranks`, and a bar beside each (first, last) range of method indices in `groups`."""
    method_count = len(ranks)
    ax = ensure_axes(ax, 1.4 + 0.25 * method_count)
    ax.set_box_aspect(min(0.1 * method_count, 0.7))
    values = list(ranks.values())
    ax.hlines(range(method_count), 1, values, color="0.8", linewidth=0.8)
    ax.scatter(values, range(method_count), s=18, color=SEQUENTIAL_COLORMAP(0.9), zorder=3)
    for position, value in enumerate(values):
        ax.annotate(
            f"{value:.2f}", (value, position), (4, 0), textcoords="offset points", va="center", fontsize=SMALL_FONT_SIZE
        )
    spacing = 0.04 * method_count
    for index, (first, last) in enumerate(groups):
        ax.vlines(1 - (index + 1.5) * spacing, first - 0.15, last + 0.15, color="black", linewidth=2)
    titles = [format_single_line(name, _MAX_TITLE_LENGTH) for name in ranks]
    ax.set_yticks(range(method_count), titles, **LITERAL_TEXT_OPTIONS)
    ax.set(xlim=(1 - (len(groups) + 1.5) * spacing, 1.15 * method_count), ylim=(method_count - 0.5, -0.5))
    ax.set_xticks(range(1, method_count + 1))
    ax.spines[["top", "right"]].set_visible(False)
    legend = f"\nBar: no significant difference (Wilcoxon–Holm, {alpha:g})" if groups else ""
    label_axes(ax, title, f"Mean rank (1 is best){legend}")
    return ax


def draw_runtime(trials: Rows, ax: Axes | None) -> Axes:
    """Draw each run's seconds against its sample count, and lines through the medians per dataset and class count.

    Sequences are grouped by the nearest power of two of their sample count instead.
    """
    ax = ensure_axes(ax, 3.4)
    method_titles = _list_distinct_values(trials, "title")
    handles = []
    for index, title in enumerate(method_titles):
        points_by_condition = defaultdict(list)
        for trial in trials:
            if trial["title"] == title and not trial["failure"]:
                size_class = round(math.log2(trial["n_samples"])) if trial["sequence"] else trial["n_classes"]
                points_by_condition[trial["dataset"], size_class].append((trial["n_samples"], trial["seconds"]))
        style = _get_method_style(index)
        for points in points_by_condition.values():
            ax.scatter(*zip(*points, strict=True), s=3, color=style["color"], alpha=0.3, linewidths=0)
        medians = sorted(tuple(np.median(points, axis=0)) for points in points_by_condition.values())
        handles += ax.plot(*np.reshape(medians, (-1, 2)).T, linewidth=1, **style)
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        if high < 5 * low:
            axis.set_major_locator(MaxNLocator(4, integer=axis is ax.xaxis))
        else:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        axis.set_minor_formatter(NullFormatter())
    _add_method_legend(ax, handles, method_titles)
    label_axes(ax, "Runtime: each run, and medians", "Number of samples", "Seconds")
    return ax
