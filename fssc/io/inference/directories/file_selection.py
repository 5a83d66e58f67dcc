"""Selection of the data file or the images among several files, by the `sequence` option or by default."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fssc.datasets import Dataset, make_natural_sort_key
from fssc.errors import AmbiguousInput, FsscError
from fssc.io.formats import ArrayFormat, detect_format
from fssc.io.inference.data_files import read_data_file
from fssc.io.inference.directories.companions import (
    find_frames_directory,
    get_sequence_name,
    group_entries_by_directory,
    matches_data_file_name,
)
from fssc.io.inference.directories.roles import FilesByRole, contains_image_names, matches_entry_name
from fssc.io.options import AFFINITY, NO_LABELS, LoadContext, LoadOptions, format_option_name, make_ambiguity_error
from fssc.io.readers.tables.vector_cells import MIN_EMBEDDING_LENGTH
from fssc.io.sources.entries import FileEntry

# The value of `sequence` that selects the images rather than a data file.
IMAGES_CHOICE = "(pictures)"
_MAX_PROBED_TEXT_BYTES = 64 * 2**20
_MAX_PROBED_TEXT_FILES = 3
# Values whose lower quartile exceeds this are pixel coordinates, such as landmarks, rather than an embedding.
_MAX_EMBEDDING_QUARTILE = 10


def find_data_candidates(
    files: FilesByRole, context: LoadContext, is_single_path: bool
) -> tuple[list[FileEntry], FileEntry | str | None]:
    """Find the files that can be the data, and the default among them.

    Returns
    -------
    candidates : list of FileEntry
    default_choice : FileEntry, str or None
        A candidate, `IMAGES_CHOICE`, or None if the user must choose.
    """
    options = context.options
    images = files.images
    companions = files.label_files
    companions += [entry for entry in files.metadata_files if not matches_entry_name(entry, options.sequence)]
    tables = [entry for entry in files.arrays + files.tables if entry not in companions]
    text_files = [entry for entry in files.text_files if entry not in companions]

    # If a file holds tracks or embeddings, the images or videos next to it are only for display.
    probes: dict[FileEntry, Dataset | None] = {}
    if (len(images) > 1 or files.videos) and len(tables) <= 1 and len(text_files) <= _MAX_PROBED_TEXT_FILES:
        probes = _probe_files(tables + text_files, images, options)
    datasets = {entry: dataset for entry, dataset in probes.items() if dataset}
    track_files = [
        entry
        for entry, dataset in datasets.items()
        if dataset.kind == "trajectories" and not contains_image_names(entry, images)
    ]
    embedding_files = [entry for entry, dataset in datasets.items() if _is_image_embedding(dataset, entry, images)]

    data_files = tables + [entry for entry in track_files + embedding_files if entry in text_files]
    if not data_files and len(images) < 2:
        data_files = [entry for entry in text_files if entry not in probes or entry in datasets]
    if not data_files and not images and not files.videos:
        data_files = files.label_files or files.json_files
    candidates = data_files + [
        video for video in files.videos if not any(matches_data_file_name(entry, video.stem) for entry in data_files)
    ]

    if len(track_files) == 1 and options.kind in (None, "trajectories"):
        return candidates, track_files[0]
    # A table next to many images is usually their metadata, whereas an array file is likely to be the data.
    prefers_images = len(images) > max(len(candidates), 2) and set(data_files).isdisjoint(files.arrays)
    if len(embedding_files) == 1 and options.kind in (None, "vectors", AFFINITY) and not options.image_shape:
        if not (prefers_images and is_single_path):
            return candidates, embedding_files[0]
        if options.sequence is None:
            context.add_note(
                f"To cluster the vectors in {embedding_files[0].name} and only display the images, "
                f"set {format_option_name('sequence')} to that file."
            )
    if prefers_images:
        return candidates, IMAGES_CHOICE
    if len(data_files) == 1 and len(images) < 2:
        return candidates, data_files[0]
    return candidates, None


def _probe_files(
    entries: Sequence[FileEntry], images: Sequence[FileEntry], options: LoadOptions
) -> dict[FileEntry, Dataset | None]:
    """Return the dataset of each entry, read with ``missing="fill"``, or None for an entry that raises `FsscError`.

    A text file of at least `_MAX_PROBED_TEXT_BYTES` is omitted unless it names one of `images`.
    """
    kind = AFFINITY if options.kind == AFFINITY else None
    probe_options = LoadOptions(encoding=options.encoding, label_column=NO_LABELS, missing="fill", kind=kind)
    datasets: dict[FileEntry, Dataset | None] = {}
    for entry in entries:
        if entry.size < _MAX_PROBED_TEXT_BYTES or b"\0" in entry.header_bytes or contains_image_names(entry, images):
            try:
                datasets[entry] = _probe_file(entry, probe_options)
            except FsscError:
                datasets[entry] = None
    return datasets


def _probe_file(entry: FileEntry, options: LoadOptions) -> Dataset:
    if isinstance(detect_format(entry), ArrayFormat):
        # The length of the file's label vector determines the sample axis.
        with suppress(AmbiguousInput):
            return read_data_file(entry, LoadContext(replace(options, label_column=None))).dataset
    return read_data_file(entry, LoadContext(options)).dataset


def _is_image_embedding(dataset: Dataset, entry: FileEntry, images: Sequence[FileEntry]) -> bool:
    """Return whether `dataset` is an affinity matrix or an embedding of `images`, rather than their annotations.

    An embedding has at least `MIN_EMBEDDING_LENGTH` features, over 75% of them non-integer, and a lower quartile of at
    most `_MAX_EMBEDDING_QUARTILE`. Unless `entry` names an image, `images` must number at least n_samples / 2.
    """
    if len(images) < dataset.n_samples / 2 and not contains_image_names(entry, images):
        return False
    if dataset.kind == AFFINITY:
        return True
    if dataset.kind != "vectors" or dataset.scene_shape or dataset.n_features < MIN_EMBEDDING_LENGTH:
        return False
    first_rows = dataset.data[:100]
    non_integer_fraction = (first_rows % 1).any(axis=0).mean()
    return bool(non_integer_fraction > 0.75 and np.quantile(first_rows, 0.25) <= _MAX_EMBEDDING_QUARTILE)


def select_data_file(
    candidates: Sequence[FileEntry],
    images: list[FileEntry],
    default_choice: FileEntry | str | None,
    name: str,
    context: LoadContext,
) -> FileEntry | None:
    """Return the candidate that `sequence` or else `default_choice` selects, or None if the images are selected.

    Raise `AmbiguousInput` if neither selects one of several choices.
    """
    sequence = context.options.sequence
    entries_by_name = {get_sequence_name(entry): entry for entry in candidates}
    if len(entries_by_name) < len(candidates):
        entries_by_name = {entry.name: entry for entry in candidates}
    if not candidates or (sequence in group_entries_by_directory(images) and sequence not in entries_by_name):
        return None
    choices = sorted(entries_by_name, key=make_natural_sort_key)
    if len(images) > max(len(candidates), 1):
        choices.append(IMAGES_CHOICE)
    matches = [key for key, entry in entries_by_name.items() if matches_entry_name(entry, sequence)]
    choice = matches[0] if len(matches) == 1 else context.get_explicit_choice("sequence", choices)
    if not choice:
        choice = next((key for key in choices if entries_by_name.get(key, key) == default_choice), None)
    if choice is None:
        if len(choices) > 1:
            raise make_ambiguity_error(f"{name} holds {len(choices):,} sequences or data files.", "sequence", choices)
        choice = choices[0]
    if len(choices) > 1 or sequence:
        context.record_option("sequence", choice, choices)
    return entries_by_name.get(choice)


def select_image_files(images: list[FileEntry], name: str, context: LoadContext) -> list[FileEntry]:
    """Return all `images`, or those of one directory if `sequence` names a directory or `kind` is "trajectories".

    Raise `AmbiguousInput` if the directory of frames cannot be inferred among several.
    """
    sequence = context.options.sequence
    directories = group_entries_by_directory(images)
    if sequence not in directories and (len(directories) < 2 or context.options.kind != "trajectories"):
        return images
    choices = sorted(directories, key=make_natural_sort_key)
    explicit_choice = None if sequence == IMAGES_CHOICE else context.get_explicit_choice("sequence", choices)
    choice = explicit_choice or find_frames_directory(choices)
    if choice is None:
        raise make_ambiguity_error(f"{name} holds {len(choices):,} directories of frames.", "sequence", choices)
    context.record_option("sequence", choice, choices)
    return directories[choice]
