"""Group each photograph with its camera raw file and its metadata sidecars."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields

from fssc.io.name_patterns import is_image_filename
from fssc.io.sources.entries import FileEntry

_RAW_SUFFIX = re.compile(r"\.(dng|cr[23w]|nef|nrw|arw|sr[2fw]|raf|orf|rw[2l]|pef|x3f|3fr|iiq|erf|mrw|kdc|gpr)")
_SIDECAR_SUFFIXES = (".xmp", ".aae", ".pp3", ".dop", ".json")
# Google Takeout's ".supplemental-metadata", which it truncates to varying lengths.
_TAKEOUT_SUFFIX = re.compile(r"\.supp[\w-]*$")


@dataclass(frozen=True, eq=False)
class ImageWithSidecars(FileEntry):
    """An image entry with the raw and sidecar files that belong to it. `open` reads the image."""

    companions: tuple[FileEntry, ...]

    @property
    def constituent_files(self) -> tuple[FileEntry, ...]:
        return self, *self.companions


def is_camera_raw(entry: FileEntry) -> bool:
    return bool(_RAW_SUFFIX.fullmatch(entry.suffix))


def attach_sidecars(entries: Sequence[FileEntry]) -> list[FileEntry]:
    """Return `entries` with files such as IMG_1.DNG, IMG_1.xmp and IMG_1.JPG.json attached to IMG_1.JPG."""
    candidates = [
        entry
        for entry in entries
        if (is_camera_raw(entry) or entry.suffix in _SIDECAR_SUFFIXES) and not entry.is_system_file
    ]
    if not candidates:
        return list(entries)
    images = [entry for entry in entries if is_image_filename(entry.name)]
    images.sort(key=lambda entry: (entry.suffix not in (".jpg", ".jpeg"), entry.name))
    primary_by_stem: dict[str, FileEntry] = {}
    primary_by_name: dict[str, FileEntry] = {}
    for entry in (*images, *filter(is_camera_raw, candidates)):
        first_with_stem = primary_by_stem.setdefault(_get_casefolded_stem(entry), entry)
        primary_by_name[entry.name.casefold()] = first_with_stem if is_camera_raw(entry) else entry
    companions = defaultdict(list)
    for entry in candidates:
        primary = primary_by_name.get(_TAKEOUT_SUFFIX.sub("", _get_casefolded_stem(entry)))
        # A JSON file that shares only the stem of an image may be a data file, with the image as its preview.
        if not primary and entry.suffix != ".json":
            primary = primary_by_stem.get(_get_casefolded_stem(entry))
        if primary and primary is not entry:
            companions[primary].append(entry)
    attached_entries = {entry for group in companions.values() for entry in group}
    return [
        _attach_companions(entry, companions[entry]) if entry in companions else entry
        for entry in entries
        if entry not in attached_entries
    ]


def _get_casefolded_stem(entry: FileEntry) -> str:
    return entry.name.casefold().removesuffix(entry.suffix)


def _attach_companions(image: FileEntry, companions: Sequence[FileEntry]) -> ImageWithSidecars:
    return ImageWithSidecars(
        **{field.name: getattr(image, field.name) for field in fields(FileEntry)}, companions=tuple(companions)
    )
