"""Detection and selection of label maps, which hold the class of each pixel of a scene, or 0 if it is unlabeled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from fssc.io.inference.arrays.train_test_splits import SPLIT_NAME_SEPARATOR, is_split_name, strip_split_name
from fssc.io.name_patterns import score_label_name, tokenize_name

type LabelMaps = Mapping[str, np.ndarray]

_LABEL_MAP_TOKENS = frozenset(
    {"map", "maps", "gt", "gnd", "truth", "groundtruth", "label", "labels", "classes", "ref", "reference", "y"}
)
_MIN_MAP_SIDE = 4
_MAX_CLASSES = 255


@dataclass(frozen=True)
class ExternalLabelMaps:
    """Label maps from files other than the data file.

    Attributes
    ----------
    explicit_maps : mapping of str to ndarray
        The maps in the file passed as `labels`.
    load_sibling_maps : callable
        Returns the maps in the data file's directory. It is called only if the data may be a cube.
    """

    explicit_maps: LabelMaps = field(default_factory=dict)
    load_sibling_maps: Callable[[], LabelMaps] = dict


NO_EXTERNAL_MAPS = ExternalLabelMaps()


def is_label_map_name(name: str) -> bool:
    tokens = tokenize_name(name)
    return not _LABEL_MAP_TOKENS.isdisjoint(tokens) and "with" not in tokens


def find_label_maps(arrays: Mapping[str, np.ndarray], is_named_as_map: bool = False) -> LabelMaps:
    """Find the 2-D integer-valued arrays that have 2 to `_MAX_CLASSES` distinct values and are not one-hot encodings.

    Parameters
    ----------
    arrays : mapping of str to ndarray
    is_named_as_map : bool, default=False
        Whether to treat every array as named like a label map. An array that is not must have at least 3 distinct
        values, and most of its labeled pixels must equal the pixel above.

    Returns
    -------
    mapping of str to ndarray of shape (height, width)
        The maps as floats, with negative and non-finite values replaced by 0.
    """
    label_maps = {}
    for name, array in arrays.items():
        if array.ndim != 2 or min(array.shape) < _MIN_MAP_SIDE or array.dtype.kind not in "biuf":
            continue
        # A subset of the rows rejects fractional data before the full array is copied.
        if array.dtype.kind == "f" and (np.nan_to_num(array[:: max(len(array) // 16, 1)]) % 1).any():
            continue
        codes = np.nan_to_num(array.astype(float), posinf=0, neginf=0).clip(0)
        values = np.unique(codes)
        is_one_hot = values[-1] == 1 and any((codes.sum(axis=axis) == 1).all() for axis in (0, 1))
        if is_one_hot or not 1 < len(values) <= min(_MAX_CLASSES, array.size / 4) or (values % 1).any():
            continue
        has_uniform_regions = len(values) > 2 and np.mean((codes[1:] == codes[:-1])[codes[1:] > 0]) > 0.5
        if is_named_as_map or is_label_map_name(name) or is_split_name(name) or has_uniform_regions:
            label_maps[name] = codes
    return label_maps


def reshape_flat_label_maps(arrays: Mapping[str, np.ndarray], shape: tuple[int, ...], is_matlab: bool) -> LabelMaps:
    """Reshape the flattened label maps among `arrays` to `shape`, in column-major order if `is_matlab` is true."""
    reshaped_arrays = {
        name: np.reshape(array, shape, order="F" if is_matlab else "C")
        for name, array in arrays.items()
        if array.shape == (shape[0] * shape[1],)
    }
    return find_label_maps(reshaped_arrays, is_named_as_map=True)


def select_label_maps_by_shape(label_maps: LabelMaps, shape: tuple[int, ...]) -> LabelMaps:
    """Return the maps that have or can be reshaped to `shape`, plus the union of 2 or 3 disjoint train/test splits."""
    matching_maps = {name: codes for name, codes in label_maps.items() if codes.shape == shape}
    for name, codes in label_maps.items():
        matching_maps |= reshape_flat_label_maps({name: codes}, shape, name.casefold().endswith(".mat"))
    splits = {name: codes for name, codes in matching_maps.items() if is_split_name(name)}
    if 1 < len(splits) <= 3 and not any((first * second).any() for first, second in combinations(splits.values(), 2)):
        matching_maps[SPLIT_NAME_SEPARATOR.join(splits)] = np.sum(list(splits.values()), axis=0)
    return matching_maps


def select_default_label_map(label_maps: LabelMaps) -> str:
    """Return the name of the default map.

    A complete map precedes a train/test split, then a name with `score_label_name` above 1, then the first map.
    """

    def score_map_name(name: str) -> tuple[bool, bool]:
        is_complete = SPLIT_NAME_SEPARATOR in name or not is_split_name(name)
        return is_complete, score_label_name(strip_split_name(name)) > 1

    return max(label_maps, key=score_map_name)
