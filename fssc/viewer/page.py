"""The standalone page: a result as one HTML file with working sliders, also used as notebook output."""

import html
import re
from collections.abc import Sequence
from string import Template
from typing import Any

from fssc import edits
from fssc.io.sources.output_detection import OUTPUT_SIGNATURE
from fssc.pipeline.plan import describe_method_and_parameters, describe_pipeline_options
from fssc.plotting.result_matrix import DEFAULT_MATRIX_VIEW, MatrixView
from fssc.result import Result
from fssc.viewer.anonymization import remove_sample_names
from fssc.viewer.bundling import bundle_scripts, bundle_styles, read_static_file
from fssc.viewer.component_data import (
    PALETTE,
    ComponentBuilder,
    get_uncorrupted_dataset,
)
from fssc.viewer.compression import compress_json
from fssc.viewer.frame_grid import FrameGrid
from fssc.viewer.messages import SCORE_HELP, TRUE_LABELS_NOTICE, describe_corruption_kind, format_count

FORMAT_VERSION = 1
MAX_PAGE_BYTES = 20_000_000
_DATASET_ID = "saved"
_ENTRY_MODULE = "saved/view"
# The directory part of a path that starts at a root, a drive or a home directory.
_DIRECTORY_PATTERN = re.compile(
    r"""(?<![^\s'"(])(?:[A-Za-z]:|~|\\)?[\\/](?:[^\s\\/](?:(?!, class |: )[^\\/\n])*[\\/])+"""
)
# The keys whose values can contain paths, from sample names or from a plugin's error message.
_FREE_TEXT_KEYS = ("hints", "classNames", "names", "warnings", "failure", "why", "caption")


def render_page_html(
    result: Result, include_sample_names: bool = False, matrix_view: MatrixView = DEFAULT_MATRIX_VIEW
) -> str:
    """Render `result` as a self-contained HTML page, with one clustering per slider grid point. Report progress.

    Parameters
    ----------
    result : Result
        The result that the page opens with.
    include_sample_names : bool
        Whether samples are identified by name instead of by number. Directories are removed in both cases.
    matrix_view : MatrixView
        The order and the content of the matrix.

    Returns
    -------
    str
        The HTML document.
    """
    builder = ComponentBuilder(_DATASET_ID, can_fill_window=False)
    sections = _build_sections(result if include_sample_names else remove_sample_names(result), builder, matrix_view)
    script = bundle_scripts(_ENTRY_MODULE)
    max_frame_bytes = MAX_PAGE_BYTES - len(compress_json(sections)) - len(script)
    grid = FrameGrid(result, builder, max_frame_bytes, include_sample_names, matrix_view)
    data = {
        "version": FORMAT_VERSION,
        "board": _build_slider_panel_data(result, grid),
        "sections": sections,
        "frames": grid.frames,
        "parts": grid.shared_parts,
        "palette": PALETTE,
        "corrected": edits.list_corrected_samples(result.settings),
    }
    return render_document(
        title=_strip_directories(result.dataset.name),
        description=_strip_directories(_describe_dataset(result)),
        notes=_build_footer_notes(result, grid),
        style=bundle_styles(_ENTRY_MODULE),
        script=script,
        data=_strip_directories_recursively(data),
    )


def render_document(*, title: str, description: str, notes: Sequence[str], style: str, script: str, data: Any) -> str:
    """Fill in the HTML template. `title`, `description` and `notes` are escaped, and `data` is compressed."""
    return Template(read_static_file(f"{_ENTRY_MODULE}.html")).substitute(
        mark=OUTPUT_SIGNATURE.decode(),
        version=FORMAT_VERSION,
        title=html.escape(title),
        description=html.escape(description),
        notes="".join(f"<p>{html.escape(note)}</p>" for note in notes),
        style=style,
        script=script,
        frames=compress_json(data),
    )


def _build_sections(result: Result, builder: ComponentBuilder, matrix_view: MatrixView) -> list[dict[str, Any]]:
    cluster_components = [vars(component) for component in builder.build_cluster_components(result)]
    sections = [{"name": "found", "title": result.dataset.traits.clusters_heading, "drawings": cluster_components}]
    if result.plan.method.has_graph:
        matrix_component = vars(builder.build_matrix_component(result, matrix_view.order_by))
        sections.append({"name": "links", "title": matrix_view.title, "drawings": [matrix_component]})
    return sections


def _build_slider_panel_data(result: Result, grid: FrameGrid) -> dict[str, Any]:
    notices = [] if result.dataset.labels is None else [TRUE_LABELS_NOTICE]
    return {
        "method": result.plan.method.name,
        "sliders": grid.sliders,
        "values": list(grid.initial_values.values()),
        "why": [*notices, *result.reasons],
        "dataset": _DATASET_ID,
        "context": _DATASET_ID,
        "taken": 0,
        "help": SCORE_HELP,
    }


def _describe_dataset(result: Result) -> str:
    """Describe the dataset without the corruption amount, which a slider changes."""
    if not result.plan.damage:
        return f"{result.dataset.describe()}."
    return f"{get_uncorrupted_dataset(result).describe()}, damaged by {describe_corruption_kind(result.plan.damage)}."


def _build_footer_notes(result: Result, grid: FrameGrid) -> list[str]:
    notes = []
    if names := [name for name in result.names if name]:
        notes.append(f"Named groups: {', '.join(names)}.")
    if n_corrections := len(edits.extract_corrections(result.settings)):
        notes.append(f"Every setting obeys {format_count(n_corrections, 'correction')}. A yellow rim marks where.")
    grid_note = f"Saved from {describe_method_and_parameters(result.plan)}{describe_pipeline_options(result.plan)}."
    if len(grid.frames) > 1:
        grid_note += f" The page holds {len(grid.frames):,} settings, each worked out in full."
    if grid.is_coarse:
        grid_note += " Their grid is coarser than usual, to keep the file small and quick to write."
    return [*notes, grid_note]


def _strip_directories(text: str) -> str:
    r"""Reduce each absolute path in `text` to its filename.

    >>> _strip_directories("/home/ann/my faces/1.png, class a/b")
    '1.png, class a/b'
    >>> _strip_directories(r"line 3 of 'C:\Users\Ann\ridge.py'")
    "line 3 of 'ridge.py'"
    """
    return _DIRECTORY_PATTERN.sub("", text)


def _strip_directories_recursively(data: Any, is_free_text: bool = False) -> Any:
    """Return a copy of `data` with `_strip_directories` applied to the strings under `_FREE_TEXT_KEYS`.

    `is_free_text` is whether `data` itself is the value of such a key.
    """
    if isinstance(data, dict):
        return {
            key: value if key == "matrix" else _strip_directories_recursively(value, key in _FREE_TEXT_KEYS)
            for key, value in data.items()
        }
    if isinstance(data, list | tuple):
        return [_strip_directories_recursively(item, is_free_text) for item in data]
    return _strip_directories(data) if is_free_text and isinstance(data, str) else data


class NotebookView:
    """The return value of `Result.view`: the standalone page in an iframe, which isolates it from other views.

    A static summary precedes the iframe, which an untrusted notebook removes. The page hides the summary on load.

    Parameters
    ----------
    result : Result
        The result that the page opens with.
    include_sample_names : bool
        Whether samples are identified by name instead of by number.
    """

    def __init__(self, result: Result, include_sample_names: bool = False) -> None:
        from fssc.plotting.publication.html_repr import render_static_view_html

        self._summary_html = render_static_view_html(result, _strip_directories)
        self._page_html = render_page_html(result, include_sample_names)
        self._title = describe_method_and_parameters(result.plan)

    def __repr__(self) -> str:
        return f"<Interactive view of {self._title}. It is displayed only in a trusted notebook.>"

    def _repr_html_(self) -> str:
        page, title = html.escape(self._page_html), html.escape(self._title)
        iframe = f'<iframe data-fit title="{title}" style="width:100%;height:760px;border:0" srcdoc="{page}"></iframe>'
        return self._summary_html + iframe
