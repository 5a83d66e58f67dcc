"""The stages of a load, which are the same for paths and uploads: from a list of files to a validated dataset."""

import codecs
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from fssc.datasets import Dataset, make_natural_sort_key
from fssc.datasets.labels import describe_label_coverage
from fssc.errors import FsscError
from fssc.io.inference.directories.companion_loading import (
    SiblingProvider,
    attach_footage_or_backdrop,
    resolve_companion_files,
)
from fssc.io.inference.directories.contents import InputFiles, resolve_input_files
from fssc.io.inference.directories.labeled_data import read_labeled_dataset
from fssc.io.inference.missing_values import drop_incomplete_samples
from fssc.io.options import (
    AFFINITY,
    INFERRED_LABELS_NOTE_PREFIX,
    NO_LABELS,
    PATHS,
    LoadContext,
    LoadOptions,
    LoadResult,
    format_option_name,
)
from fssc.io.sources.entries import (
    FileEntry,
    collect_disk_paths,
)
from fssc.io.sources.output_detection import is_fssc_output

_ARCHIVE_SUFFIX_PATTERN = re.compile(r"(?i)(?<=.)(\.tar)?\.(zip|tar|tgz|gz|bz2|xz)$")
# No reader opens these, so they are not inputs, and an export may overwrite them.
_DOCUMENT_SUFFIXES = (".pdf", ".md", ".tex")


@dataclass(frozen=True)
class Sources:
    """The files passed to one load.

    Attributes
    ----------
    name : str
        The name of the file, directory or upload.
    entries : sequence of FileEntry
    explicit_entries : collection of FileEntry
        The entries that the user selected individually. They are read even if fssc wrote them.
    label_entry : FileEntry or None
        The `labels` argument.
    image_entries : sequence of FileEntry
        The images in the `pictures` argument.
    list_siblings : callable
        Returns the other files in the directory of a file on disk.
    is_single_path : bool
        Whether the entries come from one path on disk, rather than from files that the user selected together.
    """

    name: str
    entries: Sequence[FileEntry]
    explicit_entries: Collection[FileEntry]
    label_entry: FileEntry | None
    image_entries: Sequence[FileEntry] = ()
    list_siblings: SiblingProvider = list
    is_single_path: bool = False


def read_sources(sources: Sources, context: LoadContext) -> LoadResult:
    """Run the stages of a load: assign a role to each file, read the data, validate it, and complete the notes."""
    label_entry = sources.label_entry
    if label_entry and not context.ignores_labels:
        _reject_exported_labels(label_entry)
    read_context = context
    if context.options.matrix_type and context.options.kind is None:
        read_context = context.with_options(kind=AFFINITY)
    elif sources.image_entries and context.options.kind is None:
        read_context = context.with_options(kind="vectors").with_hints(is_kind_implied=True)

    # A damaged file can hold any bit pattern. Dataset rejects non-finite values, so NumPy need not warn about them.
    with np.errstate(all="ignore"):
        entries = [entry for entry in sources.entries if not _is_same_file(entry, label_entry)] or sources.entries
        files = resolve_input_files(
            entries, sources.name, read_context, sources.explicit_entries, sources.is_single_path
        )
        if sources.image_entries:
            files.image_files = list(sources.image_entries)
            files.requires_image_pairing = True
        list_siblings = cache(lambda: files.sibling_files or sources.list_siblings())
        external_maps = resolve_companion_files(files, label_entry, list_siblings)
        sample_label_entry = None if external_maps.explicit_maps else label_entry
        draft = read_labeled_dataset(files, sample_label_entry, external_maps, read_context)
        dataset = drop_incomplete_samples(draft, context)

    _validate_dataset_kind(dataset, sources, files, context)
    if not dataset.scene_shape:
        if external_maps.explicit_maps:
            raise FsscError(
                f"{next(iter(external_maps.explicit_maps))} is a label map, but the data is not a cube of its size. "
                f"Set {format_option_name('labels')} to a file with one label per sample."
            )
        files.unused_files += files.label_map_files
    if dataset.kind == "trajectories" and files.data_file and dataset.footage is None:
        dataset = attach_footage_or_backdrop(dataset, files, list_siblings(), context)

    _report_unused_inputs(files, context)
    dataset = _drop_cluster_directory_labels(dataset, context)
    dataset = _report_inferred_labels(dataset, context)
    context.notes.extend(describe_label_coverage(dataset.labels, dataset.class_names))
    dataset = replace(
        dataset,
        name=files.name or _ARCHIVE_SUFFIX_PATTERN.sub("", sources.name),
        notes=tuple(context.notes),
        input_paths=_collect_input_paths(sources, files),
    )
    return LoadResult(dataset, LoadOptions(**context.resolved_options), context.choices)


def _is_same_file(entry: FileEntry, other: FileEntry | None) -> bool:
    """Return whether `entry` and `other` have the same base name and size. Uploads have no disk path to compare."""
    return other is not None and (entry.path.name, entry.size) == (other.path.name, other.size)


def _reject_exported_labels(label_entry: FileEntry) -> None:
    # A CSV export, which starts with a byte-order mark, may have a column of true classes. The label reader checks it.
    if not label_entry.header_bytes.startswith(codecs.BOM_UTF8) and is_fssc_output(label_entry):
        raise FsscError(
            f"fssc saved {label_entry.name}, so it holds clusters and no true classes. "
            f"Set {format_option_name('labels')} to a file of true classes."
        )


def _validate_dataset_kind(dataset: Dataset, sources: Sources, files: InputFiles, context: LoadContext) -> None:
    """Raise FsscError if `kind` or `pictures` requests a type of data that the files do not hold."""
    kind = context.options.kind
    if kind in (AFFINITY, PATHS) and context.resolved_options.get("kind") != kind:
        expected = "a square matrix" if kind == AFFINITY else "a table of paths"
        raise FsscError(
            f"{format_option_name('kind')} is {kind!r}, but {sources.name} is not {expected}: "
            f"it holds {dataset.describe()}. Remove the option."
        )
    if sources.image_entries and not (files.data_file and dataset.traits.accepts_images and dataset.has_pictures):
        raise FsscError(
            f"{format_option_name('pictures')} requires a file of vectors, but {sources.name} is not one. "
            "Remove the option."
        )


def _report_unused_inputs(files: InputFiles, context: LoadContext) -> None:
    """Add notes for the files and the explicit options that had no effect."""
    unused_names = [entry.name for entry in files.unused_files if not entry.is_metadata_file]
    context.report_skipped_items("other files", sorted(unused_names, key=make_natural_sort_key))
    for option in fields(context.options):
        if getattr(context.options, option.name) is not None and option.name not in context.resolved_options:
            context.add_note(f"{format_option_name(option.name)} does not apply to this data, and was not used.")


def _drop_cluster_directory_labels(dataset: Dataset, context: LoadContext) -> Dataset:
    """Return `dataset` without labels that were inferred from exported directories: cluster_0, cluster_1, …

    If labels are dropped, add a note and record `label_column` as `NO_LABELS`.
    """
    has_inferred_labels = dataset.guessed_from and not context.options.label_column
    if not (has_inferred_labels and dataset.original_files and "cluster_0" in dataset.class_names):
        return dataset
    context.add_note(
        "Directories such as cluster_0 hold clusters that fssc saved, so they are not used as true classes. "
        f"To use them, set {format_option_name('label_column')} to {context.resolved_options.get('label_column')}."
    )
    context.resolved_options["label_column"] = NO_LABELS
    return replace(dataset, labels=None, class_names=())


def _report_inferred_labels(dataset: Dataset, context: LoadContext) -> Dataset:
    """Add a note if the labels were inferred, and return `dataset`.

    If the `label_column` option is set, add no note, and return a copy with `guessed_from` cleared.
    """
    if not dataset.guessed_from:
        return dataset
    if context.options.label_column:
        return replace(dataset, guessed_from="")
    context.notes.append(
        f"{INFERRED_LABELS_NOTE_PREFIX}, from {dataset.guessed_from}. "
        f"To drop them, set {format_option_name('label_column')} to {NO_LABELS}."
    )
    return dataset


def _collect_input_paths(sources: Sources, files: InputFiles) -> tuple[str, ...]:
    """Return the sorted paths of the files on disk that an export must not overwrite."""
    paths = collect_disk_paths(sources.entries) - {entry.disk_path for entry in files.output_files}
    paths |= collect_disk_paths([files.label_file, files.metadata_file, *files.companion_files])
    paths -= collect_disk_paths(entry for entry in files.unused_files if entry.suffix in _DOCUMENT_SUFFIXES)
    paths |= collect_disk_paths([sources.label_entry])
    return tuple(sorted(paths))
