"""The registry of export formats, and `save`, which selects one by the suffix of the output path."""

import io
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fssc.errors import FsscError
from fssc.io.writers.animations import encode_overlay_gif, encode_overlay_mp4, encode_overlay_webm
from fssc.io.writers.corruption import add_caption, add_corruption_caption, restore_uncorrupted_dataset
from fssc.io.writers.files import check_output_is_not_input, is_directory_path, write_directory_atomically
from fssc.io.writers.images import encode_png, iter_image_files_by_cluster, write_images_zip
from fssc.io.writers.matrices import serialize_affinity_mat, serialize_affinity_npz
from fssc.io.writers.provenance import write_output
from fssc.io.writers.settings_file import encode_settings_json
from fssc.io.writers.tables import build_label_columns, encode_labels_csv, encode_source_table_csv, encode_tracks_csv
from fssc.plotting.montages import render_montage
from fssc.plotting.publication.captions import format_figure_note
from fssc.plotting.result_matrix import DEFAULT_MATRIX_VIEW, MatrixView
from fssc.plotting.scene_map import render_label_map
from fssc.result import Result
from fssc.settings import PARAMETER_NAMES
from fssc.utils.opencv import OPENCV_MISSING_MESSAGE, has_opencv


@dataclass(frozen=True)
class Requirement:
    """A precondition of an export format.

    Attributes
    ----------
    is_met : callable
        Returns whether a result satisfies the precondition.
    message_template : str
        The error message otherwise. "{title}" is replaced with the title of the format.
    """

    is_met: Callable[[Result], bool]
    message_template: str


def _make_requirement(description: str, is_met: Callable[[Result], bool]) -> Requirement:
    return Requirement(is_met, f"{{title}} needs {description}. Save the labels as .csv instead.")


def _has_images_or_original_files(result: Result) -> bool:
    return result.dataset.has_pictures or bool(restore_uncorrupted_dataset(result).dataset.original_files)


_IMAGES = _make_requirement("images", lambda result: result.dataset.has_pictures)
_IMAGE_FILES = _make_requirement("images", _has_images_or_original_files)
_TRACKS = _make_requirement("tracks", lambda result: result.dataset.kind == "trajectories")
_TABLE = _make_requirement("data that was read from a table", lambda result: result.dataset.table is not None)
_SCENE = _make_requirement("the pixels of a scene", lambda result: result.dataset.scene_shape is not None)
_GRAPH = Requirement(
    lambda result: result.affinity is not None,
    "{title} needs a method that builds a graph. Set the method to fssc, or save the labels as .csv instead.",
)
_OPENCV = Requirement(lambda _: has_opencv(), f"{OPENCV_MISSING_MESSAGE} A .gif can be saved without it.")


@dataclass(frozen=True)
class ExportFormat:
    """A file format that a result can be saved in.

    Attributes
    ----------
    title : str
        The label in the dashboard and in error messages.
    filename_stem : str
        The stem of the default filename.
    serializer : callable
        Converts a result to the content of the file. It may be slow, so it is called only on request.
    requirements : tuple of Requirement
    description : str
        Help text on the content of the file.
    """

    title: str
    filename_stem: str
    serializer: Callable[[Result], bytes]
    requirements: tuple[Requirement, ...] = ()
    description: str = ""

    def supports_result(self, result: Result) -> bool:
        return all(requirement.is_met(result) for requirement in self.requirements)


def count_duplicates(result: Result) -> int:
    """Return the number of samples that are duplicates of another sample, not counting the originals."""
    return int((result.copy_of != np.arange(len(result.labels))).sum())


def build_result_record(result: Result) -> dict[str, Any]:
    """Return the settings, scores and labels of `result` as JSON-serializable values."""
    dataset, settings, scores = result.dataset, result.settings, result.scores
    return {
        "kind": dataset.kind,
        "n_samples": dataset.n_samples,
        "n_features": dataset.n_features,
        **{
            name: getattr(settings, name)
            for name in ("method", "n_clusters", *PARAMETER_NAMES, "graph", "features", "dims", "cut", "search")
        },
        "params": dict(settings.params),
        "preprocessing": settings.preprocessing,
        "damage": settings.damage,
        "amount": settings.amount,
        **{name: getattr(scores, name, None) for name in ("accuracy", "nmi", "ari")},
        "stability": result.stability.overall,
        "reasons": list(result.reasons),
        "seconds": result.seconds,
        "n_copies": count_duplicates(result),
        "cluster_names": list(result.names),
        "labels": result.labels.tolist(),
    }


def _serialize_labels(result: Result) -> bytes:
    return encode_labels_csv(build_label_columns(result))


def _serialize_tracks(result: Result) -> bytes:
    return encode_tracks_csv(restore_uncorrupted_dataset(result))


def _serialize_montage(result: Result) -> bytes:
    montage = render_montage(result.dataset, result.labels, result.misplaced, result.names)
    return encode_png(add_caption(montage, format_figure_note(result.plan)))


def _serialize_label_map(result: Result) -> bytes:
    return encode_png(add_corruption_caption(render_label_map(result.dataset, result.labels), result.dataset))


def _serialize_html_page(
    result: Result, include_sample_names: bool = False, matrix_view: MatrixView = DEFAULT_MATRIX_VIEW
) -> bytes:
    from fssc.viewer.page import render_page_html

    return render_page_html(result, include_sample_names, matrix_view).encode()


def _serialize_figure(file_format: str, result: Result, matrix_view: MatrixView = DEFAULT_MATRIX_VIEW) -> bytes:
    from fssc.plotting.publication.overview import render_overview_figure

    return render_overview_figure(result, file_format, matrix_view=matrix_view)


def _serialize_images_zip(result: Result) -> bytes:
    buffer = io.BytesIO()
    write_images_zip(restore_uncorrupted_dataset(result), buffer)
    return buffer.getvalue()


def _serialize_settings_file(result: Result) -> bytes:
    return encode_settings_json(result.settings, result.dataset, result=build_result_record(result))


_FIGURE_DESCRIPTION = "The matrix beside the groups, with the settings and scores."
_HTML_DESCRIPTION = (
    "Its sliders move with no network or Python. It carries thumbnails of your pictures, or frames of your video."
)
EXPORT_FORMATS = {
    ".html": ExportFormat("Live page (HTML)", "view", _serialize_html_page, description=_HTML_DESCRIPTION),
    ".csv": ExportFormat(
        "Labels (CSV)", "labels", _serialize_labels, description="Each sample's group, for a spreadsheet."
    ),
    ".table.csv": ExportFormat(
        "Your table with a cluster column (CSV)", "clusters", encode_source_table_csv, (_TABLE,)
    ),
    ".tracks.csv": ExportFormat("Tracks with their clusters (CSV)", "clusters", _serialize_tracks, (_TRACKS,)),
    ".pdf": ExportFormat("Figure (PDF)", "figure", partial(_serialize_figure, "pdf"), description=_FIGURE_DESCRIPTION),
    ".svg": ExportFormat("Figure (SVG)", "figure", partial(_serialize_figure, "svg"), description=_FIGURE_DESCRIPTION),
    ".webm": ExportFormat("Overlay for browsers (WebM)", "overlay", encode_overlay_webm, (_TRACKS, _OPENCV)),
    ".gif": ExportFormat("Overlay (GIF)", "overlay", encode_overlay_gif, (_TRACKS,)),
    ".mp4": ExportFormat("Overlay (MP4)", "overlay", encode_overlay_mp4, (_TRACKS, _OPENCV)),
    ".map.png": ExportFormat("Map of the scene (PNG)", "clusters", _serialize_label_map, (_SCENE,)),
    ".npz": ExportFormat("Affinity matrix (SciPy .npz)", "affinity", serialize_affinity_npz, (_GRAPH,)),
    ".mat": ExportFormat("Affinity matrix (MATLAB .mat)", "affinity", serialize_affinity_mat, (_GRAPH,)),
    ".png": ExportFormat("Montage (PNG)", "montage", _serialize_montage, (_IMAGES,)),
    ".zip": ExportFormat(
        "Pictures, sorted into folders (zip)",
        "clusters",
        _serialize_images_zip,
        (_IMAGE_FILES,),
        "Your own files, unchanged.",
    ),
    ".json": ExportFormat("Settings (JSON)", "settings", _serialize_settings_file),
}


def configure_export(
    export: ExportFormat, include_sample_names: bool, matrix_view: MatrixView = DEFAULT_MATRIX_VIEW
) -> ExportFormat:
    """Return `export` with `include_sample_names` applied to a page, and `matrix_view` to a page or a figure."""
    options: dict[str, Any] = {"matrix_view": matrix_view}
    if export is EXPORT_FORMATS[".html"]:
        options["include_sample_names"] = include_sample_names
    elif export not in (EXPORT_FORMATS[".pdf"], EXPORT_FORMATS[".svg"]):
        return export
    return replace(export, serializer=partial(export.serializer, **options))


def resolve_export_format(path: str | os.PathLike[str], result: Result | None = None) -> ExportFormat:
    """Select the export format for `path`.

    Parameters
    ----------
    path : str or path-like
        A directory selects the zip format. A filename with no suffix or with ".txt" selects CSV.
    result : Result, optional
        If several formats share the last suffix, as ".png" and ".map.png" do, one that supports `result` is preferred.

    Returns
    -------
    ExportFormat
    """
    if is_directory_path(path):
        return EXPORT_FORMATS[".zip"]
    filename = Path(path).name.lower()
    suffix = Path(path).suffix.lower()
    if suffix in ("", ".txt"):
        suffix = ".csv"
    if suffix not in EXPORT_FORMATS:
        raise FsscError(
            f"The output suffix {suffix} is not supported. "
            f"End the name in one of: {', '.join(EXPORT_FORMATS)}, or / for a directory."
        )
    compound_suffixes = [key for key in EXPORT_FORMATS if key.endswith(suffix) and key != suffix]
    matching_suffixes = [key for key in compound_suffixes if filename.endswith(key)]
    candidates = [EXPORT_FORMATS[key] for key in (*matching_suffixes, suffix, *compound_suffixes)]
    if result is not None:
        for candidate in candidates:
            if candidate.supports_result(result):
                return candidate
    return candidates[0]


def save(result: Result, path: str | os.PathLike[str], *, include_sample_names: bool = False) -> None:
    """Save a result in the format that the suffix of `path` selects.

    The write is atomic, and an existing file keeps its permissions. Original files, tables and tracks are saved without
    any simulated corruption.

    Parameters
    ----------
    result : Result
        The return value of `fssc.cluster`. The return value of `fssc.compare` is also accepted, and is saved by its
        `save` method, which supports other suffixes.
    path : str or path-like
        The output path, with one of these suffixes:

        - ``.csv``, ``.txt`` or none: the cluster label of each sample.
        - ``.table.csv``: the source table, with a cluster column.
        - ``.json``: the settings, for `fssc.load_settings`.
        - ``.npz`` or ``.mat``: the affinity matrix and the labels.
        - ``.svg`` or ``.pdf``: a figure of the affinity matrix and the clusters.
        - ``.html``: a standalone page with working sliders. It embeds thumbnails of the images.
        - ``.png``: a montage of the images or, for the pixels of a scene, the label map (also ``.map.png``).
        - ``.zip``: the original image files, in one directory per cluster.
        - ``/``, or an existing empty directory: the same files as ``.zip``, without an archive.
        - ``.tracks.csv``: the tracks, with their cluster labels.
        - ``.webm`` (for browsers), ``.gif`` or ``.mp4``: an animation of the tracks over their video frames.
    include_sample_names : bool, default=False
        Whether the HTML page identifies samples by name instead of by number. It affects no other format.

    Raises
    ------
    FsscError
        If the suffix is unknown or its format does not support `result`, or if `path` is an input file of the dataset,
        is a non-empty directory or cannot be written.

    See Also
    --------
    load_settings : Read a saved ``.json`` file.
    """
    if not isinstance(result, Result) and hasattr(result, "save"):  # A comparison has different formats.
        result.save(path)
        return
    export = configure_export(resolve_export_format(path, result), include_sample_names)
    is_directory = is_directory_path(path)
    for requirement in export.requirements:
        if not requirement.is_met(result):
            title = "A directory of images" if is_directory else export.title
            raise FsscError(requirement.message_template.format(title=title))
    check_output_is_not_input(path, result.dataset.input_paths)
    if is_directory:
        write_directory_atomically(path, iter_image_files_by_cluster(restore_uncorrupted_dataset(result)))
    elif export is EXPORT_FORMATS[".zip"]:  # The archive is streamed, because it may not fit in memory.
        write_output(path, partial(write_images_zip, restore_uncorrupted_dataset(result)))
    else:
        write_output(path, export.serializer(result))
