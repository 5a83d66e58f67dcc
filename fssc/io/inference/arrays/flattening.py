"""Conversion of nested structs, cell arrays and sparse matrices to a flat mapping of dense arrays."""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fssc.datasets import sparse_input
from fssc.datasets.affinity import build_feature_rows
from fssc.io.inference.arrays.square_matrices import is_affinity, is_square
from fssc.io.inference.images.shape_inference import compute_axis_roughness, infer_pixel_layout
from fssc.io.limits import SizeBudget
from fssc.io.name_patterns import score_label_name
from fssc.io.options import LoadContext
from fssc.io.readers.arrays.variables import (
    ArrayFile,
    CellArray,
    NestedValue,
    SparseMatrix,
    Variables,
    check_densified_size,
)

# Suffixes of the variables that hold each image's row and column in a 2-D cell array.
ROW_FIELD, COLUMN_FIELD = "row", "column"
# A cell array with at most this many matrices is never stacked into samples.
_MAX_VIEW_COUNT = 8
# A cell array with at most this many elements can become one variable per element.
_MAX_EXPANDED_CELLS = 200
# An axis of at most this length holds color channels or coordinates.
_MAX_CHANNEL_COUNT = 4


@dataclass(frozen=True)
class FlatVariables:
    """The variables of an array file as dense arrays.

    Attributes
    ----------
    arrays : dict of str to ndarray
        The arrays by MATLAB-style name, such as ``Data.ySparse`` or ``X{2}``.
    sparse_affinities : list of (ndarray, sparse array)
        Pairs of a dense array in `arrays` and the sparse affinity matrix that the array represents.
    is_matlab : bool
    """

    arrays: Variables
    sparse_affinities: list[tuple[np.ndarray, SparseMatrix]]
    is_matlab: bool

    def get_original_matrix(self, array: np.ndarray) -> np.ndarray | SparseMatrix:
        """Return the sparse affinity matrix that `array` represents, or else `array`."""
        return next((matrix for dense_array, matrix in self.sparse_affinities if dense_array is array), array)


def flatten_variables(array_file: ArrayFile, context: LoadContext) -> FlatVariables:
    """Flatten the structs and cell arrays of a file, and densify its sparse matrices.

    Parameters
    ----------
    array_file : ArrayFile
        The parsed file, which is not modified.
    context : LoadContext
        Receives a note for the variables that are skipped.

    Returns
    -------
    FlatVariables
    """
    tree = dict(array_file.tree)
    budget = copy.copy(array_file.budget)
    vector_lengths = set(_iter_vector_lengths(tree))
    variables: Variables = {}
    sparse_affinities = []
    unsupported_names = []

    def densify_value(value: NestedValue) -> NestedValue:
        if not isinstance(value, sparse.coo_array):
            return value
        # scipy.sparse.save_npz stores no labels, so other vectors in such a file do not indicate the sample axis.
        matrix = densify_unless_affinity(value, context, budget, vector_lengths if array_file.is_matlab else ())
        if isinstance(matrix, np.ndarray):
            return matrix
        dense_array = build_feature_rows(sparse.csr_array(matrix))
        sparse_affinities.append((dense_array, matrix))
        return dense_array

    def visit_value(name: str, value: NestedValue) -> None:
        value, position_variables = _reorder_image_grid(name, value, tree, context.hints.n_external_labels)
        value = [densify_value(item) for item in value] if isinstance(value, list) else densify_value(value)
        blocks = _find_class_blocks(value) if isinstance(value, list) else []
        # If a label vector fits every single block, the blocks are views of the same samples.
        label_counts = vector_lengths - {len(blocks)}
        if blocks and not all(label_counts & {len(block), block[0].size} for block in blocks):
            variables[f"{name}.cell"] = np.repeat(np.arange(len(blocks)) + 1, [len(block) for block in blocks])
            value = np.concatenate(blocks)
        if isinstance(value, list) and len(value) == 1:
            visit_value(name, value[0])
            return
        if isinstance(value, list):
            value = _stack_cells(value, budget, vector_lengths)
        if isinstance(value, dict):
            for key, item in value.items():
                visit_value(f"{name}.{key}" if name else key, item)
        elif isinstance(value, list) and len(value) <= _MAX_EXPANDED_CELLS:
            for number, item in enumerate(value, 1):
                visit_value(f"{name}{{{number}}}", item)
        elif isinstance(value, np.ndarray):
            variables[name] = value
        else:
            unsupported_names.append(name)
        for key, array in position_variables.items():
            variables.setdefault(key, array)

    for reason, names in array_file.skipped_variables.items():
        context.report_skipped_items(reason, names)
    visit_value("", tree)
    context.report_skipped_items(
        "variables that are not plain numbers or text; convert with double or cellstr", unsupported_names
    )
    return FlatVariables(variables, sparse_affinities, array_file.is_matlab)


def densify_unless_affinity(
    matrix: SparseMatrix, context: LoadContext, budget: SizeBudget, label_counts: Collection[int] = ()
) -> np.ndarray | SparseMatrix:
    """Return `matrix` unchanged if it is an affinity matrix, and otherwise as a dense array.

    A matrix that is too large to densify is reduced by a truncated SVD along its feature axis. The sample axis is
    given by the `samples_in` option, or else by `label_counts`, the lengths of the possible label vectors.
    """
    if context.options.samples_in:
        has_samples_in_columns = context.options.samples_in == "columns"
    else:
        sample_counts = {*label_counts, context.hints.n_external_labels}
        has_samples_in_columns = matrix.shape[1] in sample_counts and matrix.shape[0] not in sample_counts
    samples = matrix.T if has_samples_in_columns else matrix
    check_densified_size(samples, budget)
    if is_square(matrix) and is_affinity(matrix, context):
        return matrix
    if not sparse_input.is_too_large_to_densify(samples):
        return matrix.toarray()
    reduced_samples, note = sparse_input.reduce_sparse_matrix(samples)
    context.add_note(note)
    return reduced_samples.T if has_samples_in_columns else reduced_samples


def _iter_vector_lengths(value: NestedValue, excluded_value: NestedValue = None) -> Iterator[int]:
    """Yield the length of each possible label vector: a 1-D array, or a cell array of scalars."""
    if isinstance(value, dict | list):
        items = list(value.values() if isinstance(value, dict) else value)
        if isinstance(value, list) and all(isinstance(item, np.ndarray) and item.size <= 1 for item in items):
            yield len(items)
        for item in items[:_MAX_EXPANDED_CELLS]:
            if item is not excluded_value:
                yield from _iter_vector_lengths(item, excluded_value)
    elif isinstance(value, np.ndarray) and value.size == max(value.shape, default=0) > 1:
        yield value.size


def _reorder_image_grid(
    name: str, value: NestedValue, tree: NestedValue, n_external_labels: int | None
) -> tuple[NestedValue, Variables]:
    """Reorder a 2-D cell or struct array of images, such as subjects × shots, to row-major order.

    Return the value without its empty cells, and variables with each image's 1-based row, column and name.
    Any other value is returned unchanged, with no variables.
    """
    fields = value if isinstance(value, dict) else {"": value}
    grids = {key: field for key, field in fields.items() if isinstance(field, CellArray) and not score_label_name(key)}
    images = next(filter(_is_image_grid, grids.values()), None)
    if not (name and images) or len(grids) < len(fields) or len(set(map(len, grids.values()))) > 1:
        return value, {}
    # Labels that are stored elsewhere are in MATLAB's column-major order.
    if len(images) in {*_iter_vector_lengths(tree, excluded_value=value), n_external_labels}:
        return value, {}
    indices = np.arange(len(images)).reshape(-1, images.n_rows).T.ravel()
    indices = indices[[getattr(images[index], "size", 0) > 0 for index in indices]]
    columns, rows = np.add(np.divmod(indices, images.n_rows), 1)
    sample_names = np.array([f"{name}({row},{column})" for row, column in zip(rows, columns, strict=True)])
    reordered: dict[str, NestedValue] = {key: [grid[index] for index in indices] for key, grid in grids.items()}
    position_variables = {
        f"{name}.{ROW_FIELD}": rows,
        f"{name}.{COLUMN_FIELD}": columns,
        f"{name}.place_id": sample_names,
    }
    return reordered.get("", reordered), position_variables


def _is_image_grid(grid: CellArray) -> bool:
    """Return whether `grid` is 2-D and its non-empty cells are images of one shape, not views or folds."""
    if not 1 < grid.n_rows < len(grid) or len(grid) % grid.n_rows:
        return False
    arrays = [item for item in grid if isinstance(item, np.ndarray) and item.size]
    if len(arrays) <= _MAX_VIEW_COUNT or not all(isinstance(item, np.ndarray) for item in grid):
        return False
    if len({array.shape for array in arrays}) > 1 or any(array.dtype.kind not in "uif" for array in arrays):
        return False
    shape = arrays[0].shape
    return len(shape) >= 2 and min(shape[:2]) > _MAX_CHANNEL_COUNT and not _is_multiview(arrays, set())


def _find_class_blocks(cells: list[NestedValue]) -> list[np.ndarray]:
    """Return `cells` with the sample axis first if each holds several images of one shape, and otherwise []."""
    arrays = [cell for cell in cells if isinstance(cell, np.ndarray) and cell.size and cell.dtype.kind in "uif"]
    if len(arrays) < max(len(cells), 2) or {array.ndim for array in arrays} not in ({2}, {3}):
        return []
    for sample_axis in (-1, 0):
        blocks = [np.moveaxis(array, sample_axis, 0) for array in arrays]
        if len({block.shape[1:] for block in blocks}) > 1:
            continue
        sample_counts = {len(block) for block in blocks}
        first_block = blocks[0]
        if first_block.ndim == 3:
            has_images = sample_axis == -1 and min(max(sample_counts), *first_block.shape[1:]) > _MAX_CHANNEL_COUNT
        else:
            is_sample_axis = len(sample_counts) > 1 or first_block.shape[1] > 4 * len(first_block)
            has_images = is_sample_axis and infer_pixel_layout(first_block) is not None
        if has_images:
            return blocks
    return []


def _stack_cells(cells: list[NestedValue], budget: SizeBudget, label_counts: set[int]) -> NestedValue:
    """Return `cells` as one array if they are scalars or samples, and otherwise unchanged.

    Samples are more than `_MAX_VIEW_COUNT` arrays of equal shape and dtype kind that fail `_is_multiview`.
    """
    arrays = [cell for cell in cells if isinstance(cell, np.ndarray)]
    if not arrays or len(arrays) < len(cells):
        return cells
    if all(array.size <= 1 for array in arrays):
        if all(array.dtype.kind != "U" for array in arrays):
            return np.array([array.item() if array.size else np.nan for array in arrays])
        budget.consume_bytes(len(arrays) * max(array.itemsize for array in arrays))
        return np.array([str(array.item()) if array.size else "" for array in arrays])
    if len(arrays) > _MAX_VIEW_COUNT and len({(array.shape, array.dtype.kind) for array in arrays}) == 1:
        return cells if _is_multiview(arrays, label_counts) else np.stack(arrays)
    return cells


def _is_multiview(arrays: list[np.ndarray], label_counts: set[int]) -> bool:
    """Return whether matrices of equal shape are views of the same samples, rather than images or tracks."""
    first = arrays[0]
    if first.ndim != 2 or min(first.shape) <= 3 or len(arrays) in label_counts or len(arrays) > _MAX_EXPANDED_CELLS:
        return False
    if label_counts.intersection(first.shape):
        return True
    # Images are smooth along both axes. A view is smooth only along its sample axis, and only if it is sorted.
    mean_deviation = np.mean([np.abs(array - array.mean()).mean() for array in arrays])
    max_roughness = max(np.mean([compute_axis_roughness(array, axis) for array in arrays]) for axis in (0, 1))
    return first.dtype.kind == "f" and max(first.shape) > 2 * len(arrays) and bool(max_roughness > mean_deviation)
