"""The entry points that load a dataset from paths on disk or from uploaded files."""

import os
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

from fssc.datasets import Dataset
from fssc.errors import AmbiguousInput, FsscError
from fssc.io import limits
from fssc.io.formats import unpack_entries
from fssc.io.inference.directories.companions import list_sibling_entries, resolve_file_entry
from fssc.io.inference.directories.ignored_files import exclude_generated_files
from fssc.io.inference.directories.roles import group_files_by_role
from fssc.io.inference.images.originals import mark_originals_local
from fssc.io.inference.load_stages import Sources, read_sources
from fssc.io.options import (
    MAX_NOTES,
    LoadContext,
    LoadOptions,
    LoadResult,
    format_option_name,
)
from fssc.io.sources.entries import (
    FileEntry,
    Upload,
    collect_disk_paths,
    list_directory_entries,
    make_disk_entry,
    make_memory_entry,
    wrap_decoder_errors,
)

PathLike = str | os.PathLike[str]


def load(
    path: PathLike | Sequence[PathLike],
    *,
    variable: str | None = None,
    labels: PathLike | None = None,
    label_column: str | None = None,
    samples_in: str | None = None,
    image_shape: tuple[int, int] | str | None = None,
    pixel_order: str | None = None,
    kind: str | None = None,
    sequence: str | None = None,
    header: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: str | None = None,
    unlabelled: str | None = None,
    start: float | None = None,
    frames: int | None = None,
    points: int | None = None,
    leave_out: str | Sequence[str] | None = None,
    pictures: PathLike | Sequence[PathLike] | None = None,
    keep: str | Sequence[str] | None = None,
    flip_y: bool | str | None = None,
    matrix_type: str | None = None,
) -> Dataset:
    """Load images, a video, arrays, tracks or a table. Each omitted parameter is inferred from the files.

    Parameters
    ----------
    path : path or list of paths
        A file, a directory, an archive, or several of them.
    variable : str, optional
        The variable, or the sheet of a workbook, that holds the data.
    labels : path, optional
        A separate file with the true classes. They are matched by sample name if it has names, else by order.
    label_column : str, optional
        The column or variable that holds the true classes, or "none".
    samples_in : {"rows", "columns", "pixels"}, optional
        Whether a sample is a row, a column, or a pixel of a cube of shape (height, width, n_bands).
    image_shape : (height, width) or "HxW", optional
        The shape of an upright image. Image files are resized to it.
    pixel_order : {"rows", "columns"}, optional
        Whether a flattened image is in row-major or column-major order.
    kind : {"images", "trajectories", "vectors", "affinity", "paths"}, optional
        The type of the samples. An affinity is a square matrix of similarities or coefficients, in which column j
        reconstructs sample j. Paths are polylines or series that share no frames.
    sequence : str, optional
        The sequence or data file to open in a directory or archive.
    header : {"yes", "no"}, optional
        Whether the first row of a table names its columns.
    decimal : {"point", "comma"}, optional
        The decimal mark of a table.
    encoding : str, optional
        The encoding of a text file.
    missing : {"drop", "fill"}, optional
        Drop the samples that have a missing value, or impute the median of the feature.
    unlabelled : {"drop", "keep"}, optional
        Whether to drop the pixels of a cube whose label is 0. The default is "drop".
    start : float, optional
        The start time in a video, in seconds.
    frames : int, optional
        The number of video frames to read.
    points : int, optional
        The number of points to track in a video.
    leave_out : str or list of str, optional
        Table columns to exclude from the features, such as ``"year"`` or ``"year,batch"``.
    pictures : path or list of paths, optional
        For vectors or an affinity: a directory or archive with the image of each sample, used only for display and
        export. Images are matched by a column of file names, or else in natural sort order.
    keep : str or list of str, optional
        Table columns to use as features even if they look like a year, a date or a row number.
    flip_y : bool or {"yes", "no"}, optional
        Whether to flip tracks vertically, because y points up in the file. By default this is inferred from the
        preview image or the frames in the same directory.
    matrix_type : {"similarities", "kernel", "distances", "coefficients"}, optional
        What the entries of a square matrix or the weights of an edge list are. It implies ``kind="affinity"``.

    Returns
    -------
    Dataset
        The samples and any true classes. `notes` lists what was assumed or skipped.

    Raises
    ------
    AmbiguousInput
        If the file has several interpretations. The error names the parameter to set, and its valid values.
    FsscError
        If the file is missing, damaged or exceeds a size limit.
    """
    arguments = locals()
    options = LoadOptions(**{option.name: arguments[option.name] for option in fields(LoadOptions)})
    return read_path(path, options, labels, pictures).dataset


def read_path(
    path: PathLike | Sequence[PathLike],
    options: LoadOptions,
    labels: PathLike | None = None,
    pictures: PathLike | Sequence[PathLike] | None = None,
) -> LoadResult:
    """Load a dataset from disk, and report how each option was resolved.

    Parameters
    ----------
    path : path or list of paths
    options : LoadOptions
    labels : path, optional
    pictures : path or list of paths, optional
        See `load`.

    Returns
    -------
    LoadResult
    """
    paths = _to_path_list(path, "path")
    label_entry = None
    if labels is not None:
        label_path = _to_path(labels, "labels")
        label_entry = resolve_file_entry(label_path, label_path.name)
    context = LoadContext(options)
    image_entries: list[FileEntry] = []
    image_paths: set[str] = set()
    if pictures is not None:
        image_entries, image_paths = _list_images(_to_path_list(pictures, "pictures"), context)
    entries = _list_entries(paths)
    explicit_paths = {os.fspath(path.absolute()) for path in paths}
    root = os.path.abspath(paths[0]) if len(paths) == 1 else _find_common_directory(paths)
    sources = Sources(
        name=os.path.basename(root) or "data",
        entries=entries,
        explicit_entries={entry for entry in entries if entry.disk_path in explicit_paths},
        label_entry=label_entry,
        image_entries=image_entries,
        list_siblings=partial(list_sibling_entries, paths[0]) if os.path.isfile(paths[0]) else list,
        is_single_path=len(paths) == 1,
    )
    result = read_sources(sources, context)
    dataset = result.dataset
    if dataset.original_files:
        dataset = mark_originals_local(dataset)
    if image_paths:
        dataset = replace(dataset, input_paths=tuple(sorted(image_paths.union(dataset.input_paths))))
    return replace(result, dataset=dataset)


def read_uploads(files: Sequence[Upload], options: LoadOptions, labels: Upload | None = None) -> LoadResult:
    """Load a dataset from uploaded files. An `Upload.name` is never used as a path on disk.

    Parameters
    ----------
    files : sequence of Upload
        One file, several files, or the files of a directory.
    options : LoadOptions
    labels : Upload, optional
        A separate file with the true classes.

    Returns
    -------
    LoadResult
    """
    if not files:
        raise FsscError("Nothing was uploaded. Choose a file or a directory.")
    total_bytes = sum(len(file.content) for file in files) + (len(labels.content) if labels else 0)
    if total_bytes > limits.MAX_UPLOAD_BYTES:
        raise FsscError(
            f"The upload is larger than {limits.MAX_UPLOAD_BYTES // 2**20} MB, which is the limit. "
            "Upload a subset of it, or open it from disk with the command line."
        )
    limits.check_count(len(files), limits.MAX_FILES, "files in the upload")
    entries = [make_memory_entry(file.name, file.content) for file in files]
    top_level_names = {entry.path.parts[0] for entry in entries if not entry.is_system_file}
    sources = Sources(
        name=top_level_names.pop() if len(top_level_names) == 1 else "upload",
        entries=entries,
        # Among files selected together, an exported matrix is the data for the images. An exported table is incidental.
        explicit_entries={entry for entry in entries if "/" not in entry.name and entry.suffix in (".npz", ".mat")},
        label_entry=make_memory_entry(labels.name, labels.content) if labels else None,
    )
    return read_sources(sources, LoadContext(options))


def read_first_valid_sequence(
    read: Callable[[LoadOptions], LoadResult], options: LoadOptions
) -> tuple[LoadOptions, LoadResult]:
    """Load a dataset and, if `sequence` is ambiguous, select the first sequence that can be read.

    Parameters
    ----------
    read : callable
        `read_path` or `read_uploads`, with every argument bound except the options.
    options : LoadOptions

    Returns
    -------
    options : LoadOptions
        The input options, with `sequence` set if one was selected.
    result : LoadResult
        `result.dataset` has a note for each sequence that failed.
    """
    try:
        return options, read(options)
    except AmbiguousInput as ambiguity:
        if ambiguity.option != "sequence" or options.sequence or not ambiguity.choices:
            raise
        sequences = ambiguity.choices
    errors: list[FsscError] = []
    for sequence in sequences[:MAX_NOTES]:
        sequence_options = replace(options, sequence=sequence)
        try:
            result = read(sequence_options)
        except AmbiguousInput:
            raise
        except FsscError as error:
            errors.append(error)
            continue
        notes = (*(f"Skipped a sequence. {error}" for error in errors), *result.dataset.notes)
        return sequence_options, replace(result, dataset=replace(result.dataset, notes=notes))
    raise errors[0]


def _to_path(value: object, parameter: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        received = "an empty string" if isinstance(value, str) else type(value).__name__
        raise FsscError(f"{parameter} must be a path, not {received}. For arrays in memory, use Dataset.from_array.")
    return Path(os.path.expanduser(os.fsdecode(value)))


def _to_path_list(value: object, parameter: str) -> list[Path]:
    items = value if isinstance(value, list | tuple) else [value]
    if not items:
        raise FsscError(f"{parameter} is an empty list. Expected at least one file or directory.")
    return [_to_path(item, parameter) for item in items]


def _find_common_directory(paths: Sequence[Path]) -> str:
    try:
        return os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])
    except ValueError:  # The paths are on different drives.
        return ""


def _list_entries(paths: Sequence[Path]) -> list[FileEntry]:
    """List the files at or below `paths`.

    Entry names are relative to the directory if `paths` is one directory, and otherwise to the common parent.
    """
    root = _find_common_directory(paths)
    entries = []
    for path in dict.fromkeys(paths):
        name = os.path.abspath(path).removeprefix(root)
        with wrap_decoder_errors(str(path)):
            if os.path.isdir(path):
                entries += list_directory_entries(path, name if len(paths) > 1 else "")
            elif len(paths) > 1:
                entries.append(make_disk_entry(path, name))
            else:
                entries.append(resolve_file_entry(path, name))
    return entries


def _list_images(paths: Sequence[Path], context: LoadContext) -> tuple[list[FileEntry], set[str]]:
    """Return the image entries under `paths`, and the disk paths of all files there except fssc's outputs.

    Raise `FsscError` if there are fewer than 2 images.
    """
    entries = _list_entries(paths)
    user_files, output_files = exclude_generated_files(unpack_entries(entries), context, ())
    images = group_files_by_role(user_files).images
    if len(images) < 2:
        content = "a single image" if images else "no images"
        raise FsscError(
            f"{paths[0]} holds {content}. "
            f"Set {format_option_name('pictures')} to a directory with one image for each vector."
        )
    return images, collect_disk_paths(entries) - {entry.disk_path for entry in output_files}
