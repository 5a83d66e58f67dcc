"""Notebook summaries of a Dataset and a Result: static HTML with inline images, which saved notebooks retain."""

from collections.abc import Callable, Iterable
from html import escape

import numpy as np

from fssc.datasets import Dataset
from fssc.plotting.montages import render_sample_image
from fssc.plotting.publication.captions import build_result_caption, format_cluster_label, format_single_line
from fssc.plotting.sprite_sheets import encode_data_url, format_data_url
from fssc.plotting.subsampling import subsample_indices
from fssc.result import Result

_MAX_LISTED_LABELS = 12
_MAX_NOTES = 5
_MAX_THUMBNAILS = 12
_THUMBNAIL_SIDE = 64
_MAX_PREVIEW_ROWS = 5
_MAX_PREVIEW_COLUMNS = 8


def render_dataset_html(dataset: Dataset) -> str:
    """Render the class sizes, the notes, and up to 12 thumbnails or the first 5 rows of `dataset` as HTML."""
    lines = [escape(format_single_line(note, 300)) for note in dataset.notes[:_MAX_NOTES]]
    if dataset.labels is not None:
        sizes = np.bincount(dataset.labels[dataset.labels >= 0], minlength=dataset.n_classes)
        lines.insert(0, _render_sizes_html("Classes", dataset.class_names, sizes))
    preview = _render_thumbnails_html(dataset) if dataset.has_pictures else _render_preview_table_html(dataset)
    return _render_summary_html(f"{dataset.name}: {dataset.describe()}", lines, preview)


def render_result_html(result: Result) -> str:
    """Render the settings, the scores, the cluster sizes and the overview figure."""
    dataset_sentence, settings_sentence, *score_sentences = build_result_caption(result)
    clusters, sizes = np.unique(result.labels, return_counts=True)
    names = [format_cluster_label(result, label, 40) for label in clusters]
    lines = [
        *map(escape, (dataset_sentence, *score_sentences)),
        _render_sizes_html("Groups", names, sizes),
        *map(escape, result.reasons[:_MAX_NOTES]),
    ]
    return _render_summary_html(settings_sentence, lines, _render_overview_html(result))


def render_static_view_html(result: Result, redact: Callable[[str], str]) -> str:
    """Render the static fallback of the interactive view. `redact` is applied to each line of text."""
    dataset_sentence, settings_sentence, *score_sentences = map(redact, build_result_caption(result))
    lines = (dataset_sentence, *score_sentences, "Trust this notebook, or run this cell again, to get the sliders.")
    return _render_summary_html(settings_sentence, map(escape, lines), _render_overview_html(result))


def _render_overview_html(result: Result) -> str:
    from fssc.plotting.publication.overview import render_overview_figure

    figure_url = format_data_url(render_overview_figure(result, "png", 150, has_caption=False), "png")
    return _render_image_html(figure_url, "The matrix beside the groups", "width:720px")


def _render_summary_html(heading: str, html_lines: Iterable[str], body_html: str) -> str:
    # The CSS classes stop MathJax from parsing dollar signs in names as a formula.
    paragraph = "<br>".join([f"<b>{escape(format_single_line(heading, 300))}</b>", *html_lines])
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{paragraph}</p>{body_html}</div>'


def _render_sizes_html(heading: str, names: Iterable[str], sizes: np.ndarray) -> str:
    entries = (
        f"{format_single_line(name, 40)} ({size:,})"
        for name, size in zip(names, sizes[:_MAX_LISTED_LABELS], strict=False)
    )
    text = f"{heading}: {', '.join(entries)}"
    if len(sizes) > _MAX_LISTED_LABELS:
        text += f" and {len(sizes) - _MAX_LISTED_LABELS:,} more"
    return escape(text)


def _render_image_html(url: str, alt_text: str, style: str) -> str:
    return f'<img src="{url}" alt="{escape(format_single_line(alt_text))}" style="max-width:100%;{style}">'


def _render_thumbnails_html(dataset: Dataset) -> str:
    style = f"display:inline;height:{_THUMBNAIL_SIDE}px;margin:1px"
    elements = []
    for index in subsample_indices(dataset.n_samples, _MAX_THUMBNAILS):
        url = encode_data_url(render_sample_image(dataset, index, _THUMBNAIL_SIDE), "png")
        elements.append(_render_image_html(url, dataset.get_sample_name(index), style))
    return "".join(elements)


def _render_preview_table_html(dataset: Dataset) -> str:
    columns = range(min(dataset.n_features, _MAX_PREVIEW_COLUMNS))
    if dataset.feature_names:
        column_names = dataset.feature_names[:_MAX_PREVIEW_COLUMNS]
    elif dataset.kind == "trajectories":
        column_names = [f"{'xy'[column % 2]}{column // 2 + 1}" for column in columns]
    else:
        column_names = [str(column + 1) for column in columns]
    ellipsis = ["…"] if dataset.n_features > _MAX_PREVIEW_COLUMNS else []
    rows = [_render_row_html("th", ["", *column_names, *ellipsis])]
    for index, values in enumerate(dataset.data[:_MAX_PREVIEW_ROWS, :_MAX_PREVIEW_COLUMNS].astype(float)):
        cells = [dataset.get_sample_name(index), *(f"{value:.5g}" for value in values), *ellipsis]
        rows.append(_render_row_html("td", cells))
    return f"<table>{''.join(rows)}</table>"


def _render_row_html(cell_tag: str, cells: Iterable[str]) -> str:
    elements = (f"<{cell_tag}>{escape(format_single_line(cell, 40))}</{cell_tag}>" for cell in cells)
    return f"<tr>{''.join(elements)}</tr>"
