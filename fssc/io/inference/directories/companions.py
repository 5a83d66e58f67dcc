"""Name-based search for the companion files of a data file: its footage, its labels and its ENVI header."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath

from fssc.errors import FsscError
from fssc.io.name_patterns import tokenize_name
from fssc.io.readers.images import envi
from fssc.io.readers.images.decoding import is_image_file
from fssc.io.readers.video.containers import VIDEO_SUFFIXES, is_video
from fssc.io.sources.entries import FileEntry, list_directory_entries, make_disk_entry
from fssc.io.sources.output_detection import is_fssc_output

_MAX_SIBLING_COUNT = 20_000
_FRAMES_DIRECTORY_PATTERN = re.compile(r"(?i)(jpeg)?(frames?|images?|imgs?|rgb)\d?")
# Text that trackers append to a video's name, such as "_tracks" or "DLC_resnet50".
_TRACKER_SUFFIX_PATTERN = r"([_. -].*|DLC.*|DeepCut.*)?"

EntriesByDirectory = dict[str, list[FileEntry]]


def get_sequence_name(entry: FileEntry) -> str:
    """Return the stem without "_truth" or "_tracks": ``cars1`` for ``cars1_truth.mat``."""
    return re.sub(r"(?i)(?<=.)_(truth|tracks)$", "", entry.stem)


def list_sibling_entries(path: Path) -> list[FileEntry]:
    """List the other files in the directory of `path`, and in the subdirectories that may hold its frames."""
    data_file = make_disk_entry(path, path.name)
    entries = []
    with suppress(OSError, FsscError), os.scandir(path.parent) as listing:
        for sibling in islice(listing, _MAX_SIBLING_COUNT):
            if os.path.isfile(sibling) and sibling.name != path.name:
                entries.append(make_disk_entry(Path(sibling), sibling.name))
            elif os.path.isdir(sibling) and (
                matches_data_file_name(data_file, sibling.name) or _is_frames_directory_name(sibling.name)
            ):
                entries += list_directory_entries(Path(sibling), sibling.name)
    return envi.join_envi_files([entry for entry in entries if not entry.is_system_file and not is_fssc_output(entry)])


def resolve_file_entry(path: Path, name: str) -> FileEntry:
    """Return the entry for a single path. The header or the data file of an ENVI cube resolves to the pair."""
    entry = make_disk_entry(path, name)
    header_paths = [Path(path.parent, stem + suffix) for stem in (path.stem, path.name) for suffix in (".hdr", ".HDR")]
    if any(map(os.path.isfile, header_paths)):
        for candidate in envi.join_envi_files([entry, *list_sibling_entries(path)]):
            if isinstance(candidate, envi.EnviEntry) and entry.name in (candidate.name, candidate.data_file.name):
                return candidate
    return entry


def find_best_name_match(data_file: FileEntry, entries: Sequence[FileEntry]) -> FileEntry | None:
    """Return the entry in the directory of `data_file` that shares the most name tokens with `data_file`.

    Return None on a tie, or if `entries` has no other file in that directory.
    """
    tokens = set(tokenize_name(data_file.stem))
    shared_counts = {
        entry: len(tokens.intersection(tokenize_name(entry.stem)))
        for entry in entries
        if entry.path.parent == data_file.path.parent and entry is not data_file
    }
    max_count = max(shared_counts.values(), default=0)
    best_entries = [entry for entry, count in shared_counts.items() if count == max_count]
    return best_entries[0] if len(best_entries) == 1 else None


def matches_data_file_name(data_file: FileEntry, name: str) -> bool:
    """Return whether `name`, of a video or a directory, corresponds to `data_file`, ignoring case.

    Either the stem of `data_file` is `name` plus an optional tracker suffix, or `name` is the sequence name plus
    "_frames".
    """
    if re.fullmatch(re.escape(name) + _TRACKER_SUFFIX_PATTERN, data_file.stem, re.IGNORECASE):
        return True
    return name.casefold() == f"{get_sequence_name(data_file)}_frames".casefold()


def group_entries_by_directory(entries: Iterable[FileEntry]) -> EntriesByDirectory:
    entries_by_directory = defaultdict(list)
    for entry in entries:
        entries_by_directory[str(entry.path.parent)].append(entry)
    return entries_by_directory


def find_frames_directory(directories: Sequence[str]) -> str | None:
    """Return the only directory, or else the only one with a name such as ``frames``, or None."""
    if len(directories) == 1:
        return directories[0]
    matches = list(filter(_is_frames_directory_name, directories))
    return matches[0] if len(matches) == 1 else None


def find_footage_entries(track_file: FileEntry, n_frames: int, siblings: Sequence[FileEntry]) -> list[FileEntry]:
    """Return the video, or the images of one directory, that shows the tracks in `track_file`, or [].

    Footage that satisfies `matches_data_file_name` takes precedence. Other footage is used only if no other file in the
    directory of `track_file` has the same suffix, since the footage could belong to that file.
    """
    siblings = [entry for entry in siblings if not entry.is_backdrop and not entry.is_system_file]
    videos = [entry for entry in siblings if entry.suffix in VIDEO_SUFFIXES]
    directories = group_entries_by_directory(
        entry for entry in siblings if entry.suffix not in (track_file.suffix, *VIDEO_SUFFIXES)
    )
    if footage := _find_video_by_name(track_file, videos) or _find_frames_by_name(track_file, directories):
        return footage
    if any(entry.suffix == track_file.suffix and entry.path.parent == track_file.path.parent for entry in siblings):
        return []
    return _find_unique_footage(track_file, n_frames, videos, directories)


def _find_video_by_name(track_file: FileEntry, videos: Sequence[FileEntry]) -> list[FileEntry]:
    """Return at most one video, preferring the same directory and then the longest matching name."""
    matches = [video for video in videos if matches_data_file_name(track_file, video.stem) and _is_footage(video)]
    return sorted(matches, key=lambda video: (video.path.parent != track_file.path.parent, -len(video.stem)))[:1]


def _find_frames_by_name(track_file: FileEntry, directories: EntriesByDirectory) -> list[FileEntry]:
    def has_matching_component(directory: str) -> bool:
        components = [name for name in directory.split("/") if name not in track_file.path.parent.parts]
        return any(matches_data_file_name(track_file, name) for name in components)

    matches = {name: entries for name, entries in directories.items() if has_matching_component(name)}
    return _select_frames(_filter_image_sequences(matches))


def _find_unique_footage(
    track_file: FileEntry, n_frames: int, videos: Sequence[FileEntry], directories: EntriesByDirectory
) -> list[FileEntry]:
    """Return the only video in the directory of `track_file`, or else one image sequence in that tree, or [].

    An image sequence must have `n_frames` images or a directory name that matches `_FRAMES_DIRECTORY_PATTERN`.
    """
    root = track_file.path.parent
    if root.name.casefold() == "gt":  # MOT stores gt/gt.txt next to img1/.
        root = root.parent
    videos = [video for video in videos if video.path.parent == root]
    if len(videos) == 1 and _is_footage(videos[0]):
        return videos
    sequences = _filter_image_sequences(
        {name: entries for name, entries in directories.items() if PurePosixPath(name).is_relative_to(root)}
    )
    return _select_frames(
        {
            name: images
            for name, images in sequences.items()
            if len(images) == n_frames or _is_frames_directory_name(name)
        }
    )


def _filter_image_sequences(directories: EntriesByDirectory) -> EntriesByDirectory:
    """Return the images of each directory that has at least two."""
    images_by_directory = {name: list(filter(_is_footage, entries)) for name, entries in directories.items()}
    return {name: images for name, images in images_by_directory.items() if len(images) > 1}


def _select_frames(sequences: EntriesByDirectory) -> list[FileEntry]:
    directory = find_frames_directory(list(sequences))
    return sequences[directory] if directory else []


def _is_frames_directory_name(directory: str) -> bool:
    return bool(_FRAMES_DIRECTORY_PATTERN.fullmatch(PurePosixPath(directory).name))


def _is_footage(entry: FileEntry) -> bool:
    """Return whether `entry` is a readable video or image."""
    with suppress(FsscError):
        return is_video(entry) if entry.suffix in VIDEO_SUFFIXES else is_image_file(entry)
    return False
