"""Detection and reading of the files that hold only label maps for a spectral cube."""

from collections.abc import Sequence
from contextlib import suppress
from difflib import SequenceMatcher

import numpy as np

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.formats import IMAGE_FORMAT, ArrayFormat, RasterFormat, detect_format, unpack_entries
from fssc.io.inference.arrays.flattening import flatten_variables
from fssc.io.inference.arrays.label_variables import find_label_candidates, select_best_label_names
from fssc.io.inference.arrays.train_test_splits import is_split_name
from fssc.io.inference.scenes.image_cubes import read_image_planes
from fssc.io.inference.scenes.label_maps import LabelMaps, find_label_maps, is_label_map_name
from fssc.io.name_patterns import tokenize_name
from fssc.io.options import LoadContext, LoadOptions
from fssc.io.readers.arrays.variables import ArrayFile
from fssc.io.sources.entries import FileEntry, wrap_decoder_errors

_MAX_MAP_FILE_BYTES = 64 * 2**20
# Among at most this many files, one below 1/8 of the largest size is a candidate regardless of its name.
_MAX_FILES_FOR_SIZE_RULE = 4
# More candidates than this are segmentation masks of images, not label maps of a cube.
_MAX_CANDIDATE_COUNT = 40


def read_label_maps(entry: FileEntry, is_explicit: bool = False) -> LabelMaps:
    """Return the label maps in `entry`, or {} if it is unreadable or also holds other data.

    A single map is named after the file. `is_explicit` means that the user passed the file as `labels`.
    """
    is_named_as_map = is_explicit or _has_label_map_name(entry)
    maps: LabelMaps = {}
    with suppress(FsscError), wrap_decoder_errors(entry.name):
        (member,) = unpack_entries([entry])
        file_format = detect_format(member)
        if file_format is IMAGE_FORMAT:
            (image,) = read_image_planes(member, limits.SizeBudget(entry.name))
            maps = find_label_maps({"": _convert_colors_to_labels(np.ma.filled(image, 0))}, is_named_as_map)
        elif isinstance(file_format, RasterFormat):
            maps = find_label_maps({"": np.ma.filled(file_format.read(member), 0).squeeze()}, is_named_as_map)
        elif isinstance(file_format, ArrayFormat):
            maps = _extract_label_maps(file_format.read(member), is_named_as_map)
    return {entry.path.name: next(iter(maps.values()))} if len(maps) == 1 else maps


def _extract_label_maps(array_file: ArrayFile, is_named_as_map: bool) -> LabelMaps:
    """Return the label maps if one of them is the largest variable and the file has no label vector."""
    variables = flatten_variables(array_file, LoadContext(LoadOptions())).arrays
    arrays = {name: np.squeeze(array) for name, array in variables.items()}
    maps = find_label_maps(arrays, is_named_as_map)
    max_other_size = max((array.size for name, array in arrays.items() if name not in maps), default=0)
    if not maps or max_other_size >= max(label_map.size for label_map in maps.values()):
        return {}
    label_vector_names = select_best_label_names(find_label_candidates(arrays, None))
    return {} if any(map(is_label_map_name, label_vector_names)) else maps


def _convert_colors_to_labels(image: np.ndarray) -> np.ndarray:
    """Return a 2-D label map for `image`, which has shape (height, width, n_channels).

    Each color becomes a class, with black as 0. A grayscale image keeps its values.
    """
    if image.shape[2] < 3 or (image[..., :3] == image[..., :1]).all():
        return image[..., 0]
    rgb_codes = image[..., :3].astype(np.int64) @ [65536, 256, 1]
    return np.searchsorted(np.union1d(rgb_codes, [0]), rgb_codes)


def find_label_map_candidates(entries: Sequence[FileEntry]) -> list[FileEntry]:
    """Return the `entries` below `_MAX_MAP_FILE_BYTES` that may be label maps, or [] if over `_MAX_CANDIDATE_COUNT`.

    A candidate has a label map name or, among at most `_MAX_FILES_FOR_SIZE_RULE` files, under 1/8 of the largest size.
    """
    size_threshold = 0.0
    if 0 < len(entries) <= _MAX_FILES_FOR_SIZE_RULE:
        size_threshold = max(entry.size for entry in entries) / 8
    candidates = [
        entry
        for entry in entries
        if entry.size < _MAX_MAP_FILE_BYTES and (entry.size < size_threshold or _has_label_map_name(entry))
    ]
    return candidates if len(candidates) <= _MAX_CANDIDATE_COUNT else []


def _has_label_map_name(entry: FileEntry) -> bool:
    return is_label_map_name(entry.stem) or (is_split_name(entry.stem) and len(tokenize_name(entry.stem)) == 1)


def find_sibling_label_maps(cube_file: FileEntry, siblings: Sequence[FileEntry]) -> dict[FileEntry, LabelMaps]:
    """Return the label maps of each file in the directory of `cube_file`, by decreasing similarity of the stems.

    A map file is omitted if `_compute_name_overlap` is higher for another cube file with the same suffix.
    """
    siblings = [entry for entry in siblings if entry.path.parent == cube_file.path.parent and entry is not cube_file]
    candidates = find_label_map_candidates([cube_file, *siblings])
    maps_by_file = {entry: read_label_maps(entry) for entry in candidates if entry is not cube_file}
    other_cubes = [entry for entry in siblings if entry.suffix == cube_file.suffix and not maps_by_file.get(entry)]

    def has_max_overlap_with_cube(map_file: FileEntry) -> bool:
        overlap = _compute_name_overlap(map_file, cube_file)
        return all(overlap >= _compute_name_overlap(map_file, other_cube) for other_cube in other_cubes)

    map_files = [entry for entry, maps in maps_by_file.items() if maps and has_max_overlap_with_cube(entry)]
    # Pavia_gt and PaviaU_gt both overlap fully with PaviaU, so the similarity of the full stems orders them.
    map_files.sort(key=lambda entry: -SequenceMatcher(None, entry.stem.casefold(), cube_file.stem.casefold()).ratio())
    return {entry: maps_by_file[entry] for entry in map_files}


def _compute_name_overlap(map_file: FileEntry, cube_file: FileEntry) -> float:
    """Return the length of the longest common substring of the two stems, divided by the length of the map's stem.

    Tokens such as "gt" and "train" are first removed from the map's stem. The result is 1 if no token remains.
    """
    map_name = "".join(
        token for token in tokenize_name(map_file.stem) if not is_label_map_name(token) and not is_split_name(token)
    )
    if not map_name:
        return 1
    cube_name = "".join(tokenize_name(cube_file.stem))
    return SequenceMatcher(None, map_name, cube_name).find_longest_match().size / len(map_name)
