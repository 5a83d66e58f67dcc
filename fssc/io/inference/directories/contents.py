"""Resolution of a directory, an archive or a list of files to images or one data file, and their companions."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from fssc.datasets import make_natural_sort_key
from fssc.errors import FsscError
from fssc.io import unsupported_formats
from fssc.io.formats import IMAGE_FORMAT, RasterFormat, detect_format, unpack_archives, unpack_entries
from fssc.io.inference.arrays.train_test_splits import is_split_group
from fssc.io.inference.directories.companions import find_best_name_match, get_sequence_name
from fssc.io.inference.directories.file_selection import find_data_candidates, select_data_file, select_image_files
from fssc.io.inference.directories.ignored_files import exclude_generated_files
from fssc.io.inference.directories.map_files import find_label_map_candidates, read_label_maps
from fssc.io.inference.directories.roles import (
    FilesByRole,
    contains_image_names,
    group_files_by_role,
    is_label_file,
    matches_entry_name,
)
from fssc.io.inference.directories.vector_files import find_vector_files
from fssc.io.options import PIXELS, LoadContext, LoadOptions, format_name_list
from fssc.io.readers.arrays.numpy_files import bundle_npy_files, is_npy
from fssc.io.sources.entries import FileEntry


@dataclass
class InputFiles:
    """The role of each file in one load.

    Attributes
    ----------
    image_files : list of FileEntry
        The samples if `data_file` is None, and otherwise the images that may be paired with its vectors.
    data_file : FileEntry or None
    vector_files : list of FileEntry
        The samples, if there is one .npy file for each.
    unreadable_images : list of FileEntry
        Files that are named as images but cannot be decoded.
    requires_image_pairing : bool
        Whether a failure to pair `image_files` with the vectors is an error.
    label_file : FileEntry or None
    metadata_file : FileEntry or None
        A file with one row per sample, which may hold the sample names.
    has_metadata_names : bool
        Whether names were read from `metadata_file`.
    sibling_files : list of FileEntry
        All other files that were passed with `data_file`.
    unused_files : list of FileEntry
        The files that have no role so far. A note lists them.
    label_map_files : list of FileEntry
        Files that hold only label maps for a cube.
    companion_files : list of FileEntry
        The footage, preview and label map files that were read with the data.
    output_files : set of FileEntry
        Files that fssc wrote, which are skipped.
    """

    image_files: list[FileEntry] = field(default_factory=list)
    data_file: FileEntry | None = None
    vector_files: list[FileEntry] = field(default_factory=list)
    unreadable_images: list[FileEntry] = field(default_factory=list)
    requires_image_pairing: bool = False
    label_file: FileEntry | None = None
    metadata_file: FileEntry | None = None
    has_metadata_names: bool = False
    sibling_files: list[FileEntry] = field(default_factory=list)
    unused_files: list[FileEntry] = field(default_factory=list)
    label_map_files: list[FileEntry] = field(default_factory=list)
    companion_files: list[FileEntry] = field(default_factory=list)
    output_files: set[FileEntry] = field(default_factory=set)

    @property
    def name(self) -> str:
        return get_sequence_name(self.data_file) if self.data_file else ""

    def mark_files_used(self, entries: Sequence[FileEntry]) -> None:
        used_entries = set(entries)
        self.unused_files = [entry for entry in self.unused_files if entry not in used_entries]


def resolve_input_files(
    entries: Sequence[FileEntry],
    name: str,
    context: LoadContext,
    explicit_entries: Collection[FileEntry],
    is_single_path: bool,
) -> InputFiles:
    """Unpack archives, and assign a role to each file.

    Parameters
    ----------
    entries : sequence of FileEntry
    name : str
        The name of the directory, archive or upload, for messages.
    context : LoadContext
    explicit_entries : collection of FileEntry
        The entries that are used even if fssc wrote them.
    is_single_path : bool
        Whether `entries` come from one path on disk, rather than from files that the user selected together.

    Returns
    -------
    InputFiles
    """
    entries = unpack_entries(entries)
    if len(entries) == 1:
        return _resolve_single_file(entries[0])
    entries, output_files = exclude_generated_files(entries, context, explicit_entries)
    label_map_files = _find_label_map_files(entries, context.options)
    entries = [entry for entry in entries if entry not in label_map_files]
    if len(entries) == 1:
        input_files = _resolve_single_file(entries[0])
    else:
        input_files = _resolve_multiple_files(entries, name, context, is_single_path)
    input_files.output_files = output_files
    input_files.sibling_files += label_map_files
    input_files.label_map_files = label_map_files
    return input_files


def _find_label_map_files(entries: Sequence[FileEntry], options: LoadOptions) -> list[FileEntry]:
    """Return the `entries` that hold only label maps, or [] if no other entry can hold a cube.

    A map file must be smaller than half the total size of the other entries, and not be named by `options.sequence`.
    """
    candidates = [
        entry for entry in find_label_map_candidates(entries) if not matches_entry_name(entry, options.sequence)
    ]
    if not candidates:
        return []
    others = group_files_by_role([entry for entry in entries if entry not in candidates])
    has_array_cube = others.arrays or any(isinstance(detect_format(entry), RasterFormat) for entry in others.tables)
    has_image_cube = len(others.images) == 1 or (others.images and options.samples_in == PIXELS)
    if not (has_array_cube or has_image_cube):
        return []
    other_bytes = sum(entry.size for entry in others.entries)
    return [entry for entry in candidates if entry.size < other_bytes / 2 and read_label_maps(entry)]


def _resolve_single_file(entry: FileEntry) -> InputFiles:
    return InputFiles(image_files=[entry]) if detect_format(entry) is IMAGE_FORMAT else InputFiles(data_file=entry)


def _resolve_multiple_files(
    entries: Sequence[FileEntry], name: str, context: LoadContext, is_single_path: bool
) -> InputFiles:
    entries = _bundle_split_files(entries, name, context.options.sequence)
    files = _group_and_unpack_files(entries, context, is_single_path)
    context.report_skipped_items(
        "directories and files that could not be opened; check their permissions",
        _list_sorted_names(files.inaccessible),
    )
    if vector_files := find_vector_files(files, context.options.sequence):
        label_file = files.label_files[0] if len(files.label_files) == 1 else None
        input_files = InputFiles(vector_files=vector_files, label_file=label_file, unused_files=files.entries)
        input_files.mark_files_used([*vector_files, *files.inaccessible, *filter(None, [label_file])])
        return input_files
    candidates, default_choice = find_data_candidates(files, context, is_single_path)
    if not candidates and not files.images:
        raise _make_no_data_error(files, name)
    if data_file := select_data_file(candidates, files.images, default_choice, name, context):
        input_files = _build_data_inputs(data_file, candidates, files)
        input_files.requires_image_pairing = data_file is default_choice and context.options.sequence is None
    else:
        input_files = _build_image_inputs(select_image_files(files.images, name, context), files)
    companions = [entry for entry in (input_files.label_file, input_files.metadata_file) if entry]
    input_files.mark_files_used(files.backdrops + files.inaccessible + companions)
    return input_files


def _bundle_split_files(entries: Sequence[FileEntry], name: str, sequence: str | None) -> Sequence[FileEntry]:
    """Combine X_train.npy, X_test.npy and their labels into one .npz entry, unless `sequence` selects one of them."""
    npy_files = [entry for entry in entries if entry.suffix == ".npy" and not entry.is_system_file]
    if (
        not is_split_group([entry.stem for entry in npy_files if not is_label_file(entry)])
        or len({entry.path.parent for entry in npy_files}) > 1
        or not all(map(is_npy, npy_files))
        or any(matches_entry_name(entry, sequence) for entry in npy_files)
    ):
        return entries
    return [bundle_npy_files(npy_files, f"{name}.npz"), *(entry for entry in entries if entry not in npy_files)]


def _group_and_unpack_files(entries: Sequence[FileEntry], context: LoadContext, is_single_path: bool) -> FilesByRole:
    """Group files by role. Archives are unpacked only if no other file can be the data, or for images to pair."""
    files = group_files_by_role(entries)
    if files.images or not files.archives:
        return files
    if not (files.arrays or files.tables):
        return group_files_by_role(
            [*files.text_files, *files.videos, *files.inaccessible, *unpack_archives(files.archives, context)]
        )
    if len(files.archives) == 1:
        with suppress(FsscError):
            images = group_files_by_role(unpack_archives(files.archives, context)).images
            unpacked = group_files_by_role([*(entry for entry in entries if entry not in files.archives), *images])
            if len(images) > 1:
                _, default_choice = find_data_candidates(unpacked, context, is_single_path)
                if isinstance(default_choice, FileEntry):
                    return unpacked
    return files


def _build_data_inputs(data_file: FileEntry, candidates: Sequence[FileEntry], files: FilesByRole) -> InputFiles:
    # With several candidates, the files in other directories belong to other sequences and are not reported.
    related_files = [
        entry for entry in files.entries if len(candidates) == 1 or entry.path.parent == data_file.path.parent
    ]
    input_files = InputFiles(
        image_files=files.images if len(files.images) > 1 else [],
        data_file=data_file,
        label_file=find_best_name_match(data_file, files.label_files),
        metadata_file=find_best_name_match(data_file, files.metadata_files),
        sibling_files=[entry for entry in files.entries if entry is not data_file],
        unused_files=related_files,
    )
    input_files.mark_files_used(candidates)
    return input_files


def _build_image_inputs(images: list[FileEntry], files: FilesByRole) -> InputFiles:
    label_files = files.label_files
    if not label_files and len(files.tables) == 1 and contains_image_names(files.tables[0], files.images):
        label_files = files.tables
    input_files = InputFiles(
        image_files=images, label_file=label_files[0] if len(label_files) == 1 else None, unused_files=files.entries
    )
    if len(images) == len(files.images) > 1:
        input_files.unreadable_images = files.unreadable_images
    input_files.mark_files_used(images)
    return input_files


def _make_no_data_error(files: FilesByRole, name: str) -> FsscError:
    unclassified = [entry for entry in files.unclassified if not entry.is_system_file]
    for entry in unclassified:
        with suppress(FsscError):
            if unsupported_formats.is_download_placeholder(entry):
                return unsupported_formats.make_unsupported_format_error(entry)
    if files.inaccessible:
        details = f"Check the permissions of {format_name_list(_list_sorted_names(files.inaccessible))}."
    else:
        file_list = format_name_list([entry.name for entry in files.entries if not entry.is_system_file])
        details = f"It holds {file_list or 'nothing'}."
    with suppress(FsscError):
        if unsupported_file := next(filter(unsupported_formats.is_known_unsupported, unclassified), None):
            details += f" {unsupported_formats.make_unsupported_format_error(unsupported_file)}"
    return FsscError(f"{name} has no images and no data file that can be read. {details}")


def _list_sorted_names(entries: Sequence[FileEntry]) -> list[str]:
    return sorted((entry.name for entry in entries), key=make_natural_sort_key)
