"""Exclusion of generated files from a directory: fssc's outputs, and the thumbnails of other programs."""

import hashlib
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import accumulate

from fssc.datasets import make_natural_sort_key
from fssc.errors import FsscError
from fssc.io.inference.directories.roles import group_files_by_role, is_label_file, is_metadata_file, matches_entry_name
from fssc.io.options import LoadContext, format_name_list
from fssc.io.sources.entries import FileEntry
from fssc.io.sources.output_detection import is_fssc_output

_THUMBNAIL_DIRECTORY_PATTERN = re.compile(
    r"(?i)(.*?/)??(@eaDir|\.?@__thumb|[@#$]recycle(\.bin)?|_?thumbnails?|_thumbs|[^/]*\.lrdata)/"
)
_CLUSTER_DIRECTORY_PATTERN = re.compile(r"cluster_\d+")
# The header of an exported table. Group 1 holds the source's column names.
_EXPORTED_TABLE_PATTERN = re.compile(rb"\xef\xbb\xbf([^\n]*,[^\n]*),cluster(,cluster_name)?\r\n")


def exclude_generated_files(
    entries: Sequence[FileEntry], context: LoadContext, explicit_entries: Collection[FileEntry]
) -> tuple[list[FileEntry], set[FileEntry]]:
    """Remove thumbnails and fssc's outputs, unless they are selected explicitly or are the only data.

    Returns
    -------
    remaining_entries : list of FileEntry
    output_files : set of FileEntry
        The removed files that fssc wrote, other than the copies in directories of sorted images.
    """
    entries = list(entries)
    if len(entries) < 2:
        return entries, set()
    sequence = context.options.sequence
    entries = _exclude_thumbnails(entries, context)
    entries, export_directories = _exclude_sorted_image_exports(entries, sequence)
    output_files = {
        entry
        for entry in entries
        if entry not in explicit_entries
        and not matches_entry_name(entry, sequence)
        and (is_fssc_output(entry) or _is_exported_table(entry, entries))
    }
    if output_files and not _contains_data([entry for entry in entries if entry not in output_files]):
        # The outputs are the only data: use their images if there are several, and otherwise all of them.
        images = group_files_by_role(entries).images
        output_files = output_files.difference(images) if len(images) > 1 else set()
    if names := sorted([*export_directories, *(entry.name for entry in output_files)], key=make_natural_sort_key):
        context.add_note(
            f"Skipped what fssc itself saved here ({len(names):,}): {format_name_list(names)}. "
            "To read one of these, pass its path."
        )
    return [entry for entry in entries if entry not in output_files], output_files


def _exclude_thumbnails(entries: list[FileEntry], context: LoadContext) -> list[FileEntry]:
    """Remove the files in thumbnail directories, unless no other image exists."""
    directories = {entry: match[0] for entry in entries if (match := _THUMBNAIL_DIRECTORY_PATTERN.match(entry.name))}
    remaining_entries = [entry for entry in entries if entry not in directories]
    if not directories or not group_files_by_role(remaining_entries).images:
        return entries
    context.report_skipped_items(
        "directories of thumbnails", sorted(set(directories.values()), key=make_natural_sort_key)
    )
    return remaining_entries


def _contains_data(entries: Sequence[FileEntry]) -> bool:
    files = group_files_by_role(entries)
    candidates = files.arrays + files.tables + files.text_files + files.videos + files.archives
    return len(files.images) > 1 or any(
        not is_label_file(entry) and not is_metadata_file(entry) for entry in candidates
    )


def _is_exported_table(entry: FileEntry, entries: Sequence[FileEntry]) -> bool:
    """Return whether `entry` is an fssc export of another table in `entries`, with a cluster column appended.

    The header pattern alone is not sufficient, since Excel saves a user's label file in the same dialect.
    """
    with suppress(FsscError):
        if entry.suffix == ".csv" and (match := _EXPORTED_TABLE_PATTERN.match(entry.header_bytes)):
            names = [name.strip(b'"') for name in match[1].split(b",") if not re.fullmatch(rb"column \d+", name)]
            tables = group_files_by_role([other for other in entries if other is not entry]).tables
            # A binary table, such as a workbook, does not show its column names in its header bytes.
            return any(
                all(name in table.header_bytes for name in names) or (b"\0" in table.header_bytes and len(names) > 2)
                for table in tables
                if not _EXPORTED_TABLE_PATTERN.match(table.header_bytes)
            )
    return False


def _exclude_sorted_image_exports(entries: list[FileEntry], sequence: str | None) -> tuple[list[FileEntry], list[str]]:
    """Return `entries` without the exports that have one image directory per cluster, and the removed directories.

    Such an export holds only copies of the user's files, so detection uses directory names and duplicate content.
    """
    images = group_files_by_role(entries).images if any("/" in entry.name for entry in entries) else []
    removed_directories: list[str] = []
    for directories, exported_images in _find_export_candidates(images, sequence):
        if exported_images.isdisjoint(images):
            continue
        other_images = [image for image in images if image not in exported_images]
        other_entries = [entry for entry in entries if not entry.name.startswith(directories)]
        if _is_sorted_image_export(exported_images, other_images, other_entries):
            entries = other_entries
            images = other_images
            removed_directories += directories
    return entries, removed_directories


def _find_export_candidates(
    images: Sequence[FileEntry], sequence: str | None
) -> list[tuple[tuple[str, ...], set[FileEntry]]]:
    """Return the directory prefixes and the images of each possible export.

    A candidate is a directory whose images are all exactly one level down, or a group of sibling cluster directories.
    Candidates with cluster directories come first, and ties are ordered by decreasing ctime.
    """
    images_by_grandparent = defaultdict(list)
    descendant_counts = Counter[str]()
    for image in images:
        ancestors = list(accumulate((f"{name}/" for name in image.name.split("/")[:-1]), initial=""))
        descendant_counts.update(ancestors)
        if len(ancestors) > 1 and ancestors[-1] != f"{sequence}/":
            images_by_grandparent[ancestors[-2]].append(image)

    def get_priority(directory: str) -> tuple[bool, int]:
        grandchildren = images_by_grandparent[directory]
        return any(map(_is_in_cluster_directory, grandchildren)), _get_ctime_ns(grandchildren[0])

    candidates: list[tuple[tuple[str, ...], set[FileEntry]]] = []
    for directory in sorted(images_by_grandparent, key=get_priority)[::-1]:
        grandchildren = images_by_grandparent[directory]
        if directory and descendant_counts[directory] == len(grandchildren):
            candidates.append(((directory,), set(grandchildren)))
        if clustered_images := set(filter(_is_in_cluster_directory, grandchildren)):
            candidates.append((tuple({f"{image.path.parent}/" for image in clustered_images}), clustered_images))
    return candidates


def _is_sorted_image_export(
    images: Collection[FileEntry], other_images: Sequence[FileEntry], other_entries: Sequence[FileEntry]
) -> bool:
    duplicates_by_image = _iter_duplicates(images, other_images)
    if any(map(_is_in_cluster_directory, images)):
        if all(map(is_fssc_output, other_images)) and _contains_data(other_entries):
            return True
        return sum(bool(duplicates) for _, duplicates in duplicates_by_image) > len(images) / 2
    # The user has named every cluster, so each image must be an exported copy.
    if len({image.path.parent for image in images}) < 2:
        return False
    return all(
        any(_is_exported_copy(image, duplicate) for duplicate in duplicates)
        for image, duplicates in duplicates_by_image
    )


def _iter_duplicates(
    entries: Collection[FileEntry], others: Sequence[FileEntry]
) -> Iterator[tuple[FileEntry, list[FileEntry]]]:
    """Yield each entry with the files in `others` that have identical content."""
    get_digest = cache(_compute_digest)
    others_by_header = defaultdict(list)
    for other in others:
        others_by_header[other.size, other.header_bytes].append(other)
    for entry in entries:
        candidates = others_by_header[entry.size, entry.header_bytes]
        yield entry, [candidate for candidate in candidates if get_digest(candidate) == get_digest(entry)]


def _is_exported_copy(entry: FileEntry, original: FileEntry) -> bool:
    """Return whether the modification times are equal and the directory names differ, as in an export.

    A backup preserves the directory name, and an ordinary copy has a new modification time.
    """
    has_same_time = bool(entry.disk_path) and entry.modified == original.modified
    return has_same_time and entry.path.parent.name != original.path.parent.name


def _is_in_cluster_directory(entry: FileEntry) -> bool:
    return bool(_CLUSTER_DIRECTORY_PATTERN.fullmatch(entry.path.parent.name))


def _get_ctime_ns(entry: FileEntry) -> int:
    with suppress(OSError):
        return os.stat(entry.disk_path).st_ctime_ns
    return 0


def _compute_digest(entry: FileEntry) -> bytes:
    return hashlib.sha256(entry.read()).digest()
