"""Concatenation of the train, validation and test splits that a file stores as separate variables."""

import re
from collections import defaultdict

import numpy as np

from fssc.io.inference.images.shape_inference import infer_pixel_layout
from fssc.io.name_patterns import score_label_name
from fssc.io.readers.arrays.variables import Variables

SPLIT_NAME_SEPARATOR = "+"
# One pattern per split. An abbreviation must be a separate token, follow X or y, or be capitalized, as in SetTrn.
_SPLIT_PATTERNS = [
    re.compile(rf"(?i:{full_name})|(?:(?<![A-Za-z])|(?<=\b[XYxy])|(?<=[a-z])(?=[A-Z]))(?i:{abbreviation})(?![a-z])")
    for full_name, abbreviation in (
        ("train(?:ing)?", "trn?"),
        ("valid(?:ation)?", "val|vdn|vld"),
        ("test(?:ing)?", "te|tst|ts|tt"),
    )
]


def strip_split_name(name: str) -> str:
    """Return the name that the splits share: ``X`` for ``X_train+X_test``."""
    return _parse_split_name(name.split(SPLIT_NAME_SEPARATOR)[0])[1]


def is_split_name(name: str) -> bool:
    return _parse_split_name(name)[0] is not None


def is_split_group(names: list[str]) -> bool:
    """Return whether `names` are distinct splits of one array, such as ``X_train`` and ``X_test``."""
    splits = [_parse_split_name(name) for name in names]
    split_indices = {split_index for split_index, _ in splits} - {None}
    return len(split_indices) == len(names) > 1 and len({stem.casefold() for _, stem in splits}) == 1


def _parse_split_name(name: str) -> tuple[int | None, str]:
    """Return the split index (0 train, 1 validation, 2 test, or None) and the name without its split token."""
    for split_index, pattern in enumerate(_SPLIT_PATTERNS):
        if pattern.search(name):
            return split_index, pattern.sub("", name, count=1).strip("_.")
    return None, name


def concatenate_named_splits(variables: Variables) -> Variables:
    """Return the concatenation of each group of splits, named like ``X_train+X_test``."""
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    label_counts: dict[int, set[int]] = defaultdict(set)
    splits = {name: _parse_split_name(name) for name, array in variables.items() if array.ndim}
    train_stems = {stem.casefold() for split_index, stem in splits.values() if split_index == 0}
    for name, (split_index, stem) in splits.items():
        # If fea_test exists but fea_train does not, fea is the training split.
        if split_index is not None or stem.casefold() not in train_stems:
            groups[stem.casefold()][split_index or 0] = name
            if variables[name].ndim == 1 or score_label_name(stem) > 1:
                label_counts[split_index or 0].add(max(variables[name].shape))
    concatenated = {}
    for group in groups.values():
        names = [group[split_index] for split_index in sorted(group)]
        arrays = [variables[name] for name in names]
        if len(arrays) > 1 and len({(array.ndim, array.dtype.kind in "US") for array in arrays}) == 1:
            axis = _find_concatenation_axis(arrays, label_counts[min(group)])
            if axis is not None:
                concatenated[SPLIT_NAME_SEPARATOR.join(names)] = np.concatenate(arrays, axis)
    return concatenated


def concatenate_positional_splits(variables: Variables) -> Variables:
    """Concatenate the splits that ``np.savez`` saved positionally, as ``arr_0``, ``arr_1``, …, in any order."""
    if len(variables) not in (4, 6) or not all(re.fullmatch(r"arr_\d", name) for name in variables):
        return {}
    names_by_shape = sorted(variables, key=lambda name: (variables[name].ndim, variables[name].shape[1:]))
    label_names = sorted(names_by_shape[: len(names_by_shape) // 2])
    data_names = sorted(names_by_shape[len(names_by_shape) // 2 :])
    for names in (label_names, data_names):
        if len({(variables[name].shape[1:], variables[name].dtype.kind == "U") for name in names}) > 1:
            return {}
    label_lengths, data_lengths = ([variables[name].shape[:1] for name in names] for names in (label_names, data_names))
    first_labels = variables[label_names[0]]
    if (
        label_lengths != data_lengths
        or () in label_lengths
        or (first_labels.ndim > 1 and not np.isin(first_labels, (0, 1)).all())
    ):
        return {}
    return {
        SPLIT_NAME_SEPARATOR.join(names): np.concatenate([variables[name] for name in names])
        for names in (data_names, label_names)
    }


def concatenate_class_blocks(variables: Variables) -> Variables:
    """Concatenate per-class variables (``train0+test0``, ``train1+test1``, …) to a matrix and its labels."""
    names = [name for name in variables if SPLIT_NAME_SEPARATOR in name and strip_split_name(name).isdecimal()]
    blocks = [variables[name] for name in names]
    if len(blocks) < 2 or len({block.shape[1:] for block in blocks}) > 1 or blocks[0].ndim < 2:
        return {}
    labels = np.repeat([int(strip_split_name(name)) for name in names], [len(block) for block in blocks])
    return {"data": np.concatenate(blocks), "class": labels}


def _find_concatenation_axis(arrays: list[np.ndarray], label_counts: set[int]) -> int | None:
    """Return the sample axis of `arrays`, or None if their shapes differ on more than one axis."""
    first = arrays[0]
    differing_axes = [axis for axis in range(first.ndim) if len({array.shape[axis] for array in arrays}) > 1]
    if differing_axes:
        return differing_axes[0] if len(differing_axes) == 1 else None
    labeled_axes = [axis for axis in range(first.ndim) if first.shape[axis] in label_counts]
    if labeled_axes:
        return labeled_axes[0]
    if first.ndim == 2:
        has_images_in_columns = (
            first.dtype.kind in "biuf" and not infer_pixel_layout(first) and infer_pixel_layout(first.T)
        )
        return 1 if has_images_in_columns else 0
    has_square_images_first = first.ndim > 2 and first.shape[0] == first.shape[1]
    return first.ndim - 1 if has_square_images_first else 0
