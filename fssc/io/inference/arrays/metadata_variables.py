"""Extraction of metadata from the other variables of an array file: image shapes, masks, frame size and names."""

import re
from dataclasses import replace

import numpy as np

from fssc.datasets import Dataset
from fssc.io.name_patterns import score_id_name, tokenize_name
from fssc.io.options import LoadContext
from fssc.io.readers.arrays.variables import Variables

_HEIGHT_TOKENS = {"h", "height", "row", "rows", "nrow", "nrows"}
_WIDTH_TOKENS = {"w", "width", "col", "cols", "ncol", "ncols", "columns"}
_SHAPE_TOKENS = {"shape", "size", "sz", "dim", "dims", "imsize", "imgsize"}
_OCCLUSION_NAME_PATTERN = re.compile(r"hidden|occlu|missing|invisible|invalid", re.IGNORECASE)
_MASK_NAME_PATTERN = re.compile(
    rf"vis|mask|valid|observed|seen|present|{_OCCLUSION_NAME_PATTERN.pattern}", re.IGNORECASE
)
_MAX_SIZE_VARIABLES = 20


def _get_field_name(name: str) -> str:
    return name.rpartition(".")[2]


def _find_size_variables(variables: Variables, shape: tuple[int, ...], name_tokens: set[str]) -> list[np.ndarray]:
    """Return the arrays of `shape` that hold integers in [1, 1e6) and have one of `name_tokens` in their name."""
    sizes = []
    for name, array in variables.items():
        if (
            array.shape == shape
            and array.dtype.kind != "U"
            and name_tokens.intersection(tokenize_name(_get_field_name(name)))
        ):
            values = array.astype(float)
            if ((values >= 1) & (values < 1e6) & (values % 1 == 0)).all():
                sizes.append(values.astype(int))
    return sizes[:_MAX_SIZE_VARIABLES]


def find_declared_image_shapes(variables: Variables) -> list[tuple[int, int]]:
    """Return each (height, width) from a pair of scalars named as height and width, or a 2-vector named as a shape."""
    heights = _find_size_variables(variables, (), _HEIGHT_TOKENS)
    widths = _find_size_variables(variables, (), _WIDTH_TOKENS)
    pairs = [(int(height), int(width)) for height in heights for width in widths]
    return pairs + [(int(height), int(width)) for height, width in _find_size_variables(variables, (2,), _SHAPE_TOKENS)]


def _is_mask(name: str, array: np.ndarray) -> bool:
    is_named = array.ndim == 2 and array.dtype.kind != "U" and _MASK_NAME_PATTERN.search(_get_field_name(name))
    return bool(is_named and ((array == 0) | (array == 1)).all())


def is_auxiliary_variable(name: str, array: np.ndarray) -> bool:
    return name == "backdrop" or _is_mask(name, array)


def find_visibility_mask_name(variables: Variables, data_name: str) -> str:
    """Return the name of the binary mask with one value per point of the tracks in `data_name`, or ""."""
    shape = variables[data_name].shape
    point_shapes = [[*shape[:axis], *shape[axis + 1 :]] for axis in range(len(shape))]
    if len(shape) == 2:
        point_shapes = [[shape[0], shape[1] // 2], [shape[0] // 2, shape[1]]]
    sorted_shapes = [sorted(point_shape) for point_shape in point_shapes]
    return next(
        (name for name, mask in variables.items() if sorted(mask.shape) in sorted_shapes and _is_mask(name, mask)), ""
    )


def apply_missing_value_masks(variables: Variables, context: LoadContext) -> Variables:
    """Return `variables` with NaN for the masked values of each saved masked array, and without the applied masks.

    NumPy saves a masked array as two variables of equal shape: the values and a Boolean mask.
    """
    variables = dict(variables)
    for name, mask in list(variables.items()):
        if mask.dtype != bool or not (match := re.fullmatch(r"(.*?)([._]*)mask", name)):
            continue
        prefix, separator = match.groups()
        target_names = [other for other, array in variables.items() if other != name and array.shape == mask.shape]
        target_names = [other for other in target_names if not prefix or other in (prefix, f"{prefix}{separator}data")]
        # A mask of an image stack is a segmentation, a 1-D mask selects a split, and a mostly true one marks validity.
        is_missing_value_mask = mask.ndim == 2 or (mask.ndim == 3 and min(mask.shape) <= 3) or (separator == "._")
        if (
            len(target_names) == 1
            and is_missing_value_mask
            and mask.mean() < 0.5
            and variables[target_names[0]].dtype.kind in "iuf"
        ):
            variables[target_names[0]] = np.where(variables.pop(name), np.nan, variables[target_names[0]])
            context.add_note(f"Treated the values that {name} marks as missing ({mask.sum():,}), as NumPy does.")
    return variables


def is_occlusion_mask_name(name: str) -> bool:
    return bool(_OCCLUSION_NAME_PATTERN.search(_get_field_name(name)))


def extract_frame_metadata(variables: Variables, data: np.ndarray) -> dict[str, object]:
    """Return the `frame_size` and `backdrop` fields found in `variables`, or {} if `data` is floats in [-2, 2]."""
    if data.dtype.kind == "f" and not ((data > 2) | (data < -2)).any():
        return {}
    metadata: dict[str, object] = {}
    sizes = [tuple(map(int, size)) for size in _find_size_variables(variables, (2,), {"frame"})]
    heights = _find_size_variables(variables, (), {"height"})
    widths = _find_size_variables(variables, (), {"width"})
    if sizes or (heights and widths):
        metadata["frame_size"] = sizes[0] if sizes else (int(widths[0]), int(heights[0]))
    backdrop = variables.get("backdrop")
    if backdrop is not None and backdrop.dtype == np.uint8 and backdrop.shape[2:] == (3,):
        metadata["backdrop"] = backdrop
    return metadata


def find_sample_names(variables: Variables, n_samples: int, label_name: str) -> tuple[str, ...]:
    """Return the first string vector of length `n_samples` with an id name other than `label_name`, or ()."""
    for name, array in variables.items():
        if (
            name != label_name
            and array.shape == (n_samples,)
            and array.dtype.kind == "U"
            and score_id_name(_get_field_name(name))
        ):
            return tuple(array.tolist())
    return ()


def attach_sample_and_class_names(dataset: Dataset, variables: Variables, label_name: str) -> Dataset:
    """Return `dataset` with the sample names in `variables`, and with their class names if the classes are numbered."""
    dataset = replace(dataset, sample_names=find_sample_names(variables, dataset.n_samples, label_name))
    numeric_class_names = [tuple(str(first_code + code) for code in range(dataset.n_classes)) for first_code in (0, 1)]
    for name, array in variables.items():
        is_named = re.fullmatch(r"(?i)(class|label|target)_?names|classes", _get_field_name(name))
        if is_named and array.dtype.kind == "U" and array.ndim == 1 and dataset.class_names in numeric_class_names:
            names = tuple(array.tolist())
            if len(names) == len(set(names)) == dataset.n_classes:
                return replace(dataset, class_names=names)
    return dataset
