"""Detection and concatenation of multi-view data: matrices of different features for the same samples."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from fssc.datasets.affinity import validate_affinity_matrix
from fssc.datasets.edge_weights import compute_edge_weights, infer_matrix_type
from fssc.datasets.views import build_view_fields, split_views
from fssc.io import limits
from fssc.io.inference.arrays import metadata_variables
from fssc.io.inference.arrays.label_variables import (
    describe_inferred_label_variable,
    select_label_variable,
    to_label_vector,
)
from fssc.io.inference.arrays.sample_axes import SourceArray, build_affinity_dataset, build_dataset_from_array
from fssc.io.inference.arrays.square_matrices import is_affinity
from fssc.io.inference.arrays.train_test_splits import SPLIT_NAME_SEPARATOR, strip_split_name
from fssc.io.inference.draft import DatasetDraft
from fssc.io.options import (
    AFFINITY,
    AXIS_NAMES,
    LoadContext,
    format_name_list,
    format_option_name,
    make_ambiguity_error,
)
from fssc.io.readers.arrays.variables import Variables

ALL_VIEWS = "all"
_MAX_AFFINITY_STACK_SIZE = 20


@dataclass(frozen=True)
class MultiViewData:
    """Views by variable name, each of shape (n_samples, width), unless `is_axis_ambiguous`."""

    matrices: Variables
    is_axis_ambiguous: bool = False

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(matrix.shape[1] for matrix in self.matrices.values())

    def concatenate_views(self) -> np.ndarray:
        matrices = list(self.matrices.values())
        limits.check_bytes(len(matrices[0]) * sum(self.widths) * np.result_type(*matrices).itemsize, "The views")
        return np.hstack(matrices)


def find_multiview_candidates(
    variables: Variables, candidates: list[str], label_counts: set[int], samples_in: str | None
) -> dict[str, MultiViewData]:
    """Return the groups of views: one per cell array, keyed by its name, and one keyed by `ALL_VIEWS`.

    The `ALL_VIEWS` group has the matrices outside cell arrays that share an axis length.
    """
    split_names = {
        split_name
        for name in candidates
        if SPLIT_NAME_SEPARATOR in name
        for split_name in name.split(SPLIT_NAME_SEPARATOR)
    }
    matrices = {
        name: variables[name]
        for name in candidates
        if name not in split_names
        and not strip_split_name(name).isdecimal()
        and to_label_vector(variables[name]) is None
        and not metadata_variables.is_auxiliary_variable(name, variables[name])
    }
    groups = {name: cell for name, cell in _group_cell_elements(variables).items() if cell.keys() <= matrices.keys()}
    separate_matrices = {
        name: matrix for name, matrix in matrices.items() if not name.endswith("}") and matrix.ndim == 2
    }
    if ALL_VIEWS not in variables and separate_matrices:
        axis_lengths = label_counts or set(max(separate_matrices.values(), key=np.size).shape)
        n_samples = max(
            axis_lengths,
            key=lambda length: (sum(length in matrix.shape for matrix in separate_matrices.values()), length),
        )
        groups[ALL_VIEWS] = {name: matrix for name, matrix in separate_matrices.items() if n_samples in matrix.shape}
    view_groups = {name: _build_view_group(group, label_counts, samples_in) for name, group in groups.items()}
    return {name: group for name, group in view_groups.items() if group}


def build_dataset_from_views(
    view_group: MultiViewData, name: str, variables: Variables, label_counts: set[int], context: LoadContext
) -> DatasetDraft:
    """Build a draft from the concatenated views of `view_group`, with labels from the other `variables`.

    Views that are affinity matrices are averaged instead. Raise `AmbiguousInput` if the sample axis is ambiguous.
    """
    is_stack = _is_affinity_stack(view_group.matrices.values(), label_counts, context)
    if view_group.is_axis_ambiguous and not is_stack:
        raise make_ambiguity_error(
            f"The samples of the views in {name} could be their rows or columns.", "samples_in", AXIS_NAMES
        )
    samples = _average_affinities(view_group, context) if is_stack else view_group.concatenate_views()
    # Passing one column ensures that labels are matched only against the sample axis.
    other_variables = {other: array for other, array in variables.items() if other not in view_group.matrices}
    label_name, labels = select_label_variable(other_variables | {name: samples[:, 0]}, name, [], context)
    source = format_name_list(list(view_group.matrices)) if name == ALL_VIEWS else name
    if label_name:
        source += f" and {label_name}"
    source_array = SourceArray(
        samples,
        labels,
        source=source,
        guessed_from=describe_inferred_label_variable(label_name),
        kind="vectors",
        samples_in="rows",
        is_orientation_applied=True,
    )
    if is_stack:
        context.add_note(
            f"Averaged {len(view_group.matrices)} affinity matrices with equal weight; "
            f"{format_option_name('variable')} selects one."
        )
        graph_context = context.with_options(kind=AFFINITY, matrix_type="similarities", samples_in=None)
        dataset = build_affinity_dataset(source_array, graph_context)
        return DatasetDraft(metadata_variables.attach_sample_and_class_names(dataset, variables, label_name))

    # An absent view is not a missing value, so it is zero-filled during the check for missing values.
    sample_views = split_views(samples, view_group.widths)
    is_nan_row = np.column_stack([np.isnan(view).all(axis=1) for view in sample_views])
    is_nan_row &= ~is_nan_row.all(axis=1, keepdims=True) & (context.options.missing != "drop")
    is_absent_value = is_nan_row.repeat(view_group.widths, axis=1)
    samples[is_absent_value] = 0
    view_mask = _find_view_mask(other_variables, np.column_stack([~view.any(axis=1) for view in sample_views]))
    draft = build_dataset_from_array(source_array, context)
    if draft.dataset.kind != "vectors":
        return draft
    widths = format_name_list([f"{width:,}" for width in dict.fromkeys(view_group.widths)])
    context.add_note(
        f"Joined {len(view_group.widths)} views of equal weight (widths {widths}); "
        f"{format_option_name('variable')} selects one."
    )
    context.resolved_options["samples_in"] = context.options.samples_in
    for option in ("samples_in", "image_shape", "kind"):
        context.choices.pop(option, None)
    rows = np.where(is_absent_value, np.nan, draft.dataset.data) if is_nan_row.any() else draft.dataset.data
    view_fields = build_view_fields(split_views(rows, view_group.widths), view_mask)
    for note in view_fields.pop("notes"):
        context.add_note(note)
    dataset = replace(draft.dataset, **view_fields)
    return draft.with_dataset(metadata_variables.attach_sample_and_class_names(dataset, variables, label_name))


def _find_view_mask(variables: Variables, is_blank: np.ndarray) -> np.ndarray | None:
    """Return the mask of the present views from a binary variable, or None. Its shape is that of `is_blank`.

    Files use both 0 and 1 for "absent", under any name. The value that means absent is the one at all blank rows,
    and every sample must keep a view. If no row is blank, the variable must be named as a mask, and the rarer value is
    tried first.
    """
    for name, array in variables.items():
        mask = array if array.shape == is_blank.shape else array.T
        if mask.shape != is_blank.shape or mask.dtype.kind == "U" or not np.isin(mask, (0, 1)).all():
            continue
        is_named = metadata_variables.is_auxiliary_variable(name, array)
        for is_present in sorted((mask == 1, mask == 0), key=np.mean, reverse=True):
            is_consistent = not is_present[is_blank].any() if is_named else (is_present != is_blank).all()
            if is_consistent and is_present.any(axis=1).all():
                return is_present
    return None


def _average_affinities(view_group: MultiViewData, context: LoadContext) -> np.ndarray:
    """Return the mean of the edge weights of the matrices, each scaled to a maximum of 1."""
    total = 0
    for matrix in map(validate_affinity_matrix, view_group.matrices.values()):
        weights = abs(compute_edge_weights(matrix, context.options.matrix_type or infer_matrix_type(matrix)))
        total = total + weights / (weights.max() or 1)
    return np.asarray(total) / len(view_group.matrices)


def _build_view_group(
    matrices: Variables, label_counts: Collection[int], samples_in: str | None
) -> MultiViewData | None:
    """Return `matrices` as views with one sample per row, or None unless at least 2 matrices share a sample axis.

    None is also returned if all widths are at most 3, or if the widths' sum, not the shared length, is in
    `label_counts`.
    """
    shapes = [matrix.shape for matrix in matrices.values()]
    if len(shapes) < 2 or any(len(shape) != 2 for shape in shapes):
        return None
    shared_lengths = set.intersection(*map(set, shapes))
    if len(shared_lengths) > 1 and samples_in:
        shared_lengths = {shapes[0][1] if samples_in == "columns" else shapes[0][0]}
    n_samples = max(shared_lengths.intersection(label_counts) or shared_lengths, default=0)
    widths = [shape[1] if shape[0] == n_samples else shape[0] for shape in shapes]
    # If the labels match the sum of the widths, the matrices are blocks of samples. Widths up to 3 are coordinates.
    if not n_samples or (n_samples not in label_counts and sum(widths) in label_counts) or max(widths) <= 3:
        return None
    has_samples_in_columns = all(shape[1] == n_samples for shape in shapes) and any(
        shape[0] != n_samples for shape in shapes
    )
    oriented_matrices = {
        name: matrix.T if has_samples_in_columns or len(matrix) != n_samples else matrix
        for name, matrix in matrices.items()
    }
    return MultiViewData(
        oriented_matrices,
        is_axis_ambiguous=len(shared_lengths) > 1 and has_samples_in_columns and n_samples not in label_counts,
    )


def _group_cell_elements(variables: Variables) -> dict[str, Variables]:
    """Group the elements of each cell array, such as ``X{1}`` and ``X{2}``, under its name."""
    cells: dict[str, Variables] = defaultdict(dict)
    for name, array in variables.items():
        if name.endswith("}"):
            cells[re.sub(r"\{\d+\}(?=\+|$)", "", name)][name] = array
    return cells


def split_affinity_stacks(variables: Variables, label_counts: Collection[int], context: LoadContext) -> Variables:
    """Replace each 3-D array of affinity matrices, such as ``K``, by the cell elements ``K{1}``, ``K{2}``, …"""
    split_variables = {}
    for name, array in variables.items():
        matrices = np.moveaxis(array, int(np.argmin(array.shape)), 0) if array.ndim == 3 else ()
        if len(matrices) and array.dtype.kind != "U" and _is_affinity_stack(matrices, label_counts, context):
            split_variables |= {f"{name}{{{number}}}": matrix for number, matrix in enumerate(matrices, 1)}
        else:
            split_variables[name] = array
    return split_variables


def _is_affinity_stack(matrices: Collection[np.ndarray], label_counts: Collection[int], context: LoadContext) -> bool:
    """Return whether `matrices` are n × n affinity matrices of the same samples, rather than samples or features.

    That holds if all pass `is_affinity`, or if there are at most 6, all over half zeros, and n is in `label_counts`.
    They are always samples if their count is in `label_counts`, or if n is not and their count exceeds min(20, n / 2).
    """
    shapes = {matrix.shape for matrix in matrices}
    size = max(max(shapes))
    if shapes != {(size, size)} or len(matrices) in label_counts:
        return False
    if size not in label_counts and len(matrices) > min(_MAX_AFFINITY_STACK_SIZE, size / 2):
        return False
    is_sparse_stack = size in label_counts and len(matrices) <= 6 and all(map(_is_mostly_zero, matrices))
    return (is_sparse_stack and context.can_infer_affinity) or all(is_affinity(matrix, context) for matrix in matrices)


def _is_mostly_zero(matrix: np.ndarray) -> bool:
    return bool(np.count_nonzero(matrix) < matrix.size / 2)
