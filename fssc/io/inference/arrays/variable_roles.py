"""Selection of the data and its labels among the variables of a MATLAB, NumPy or HDF5 file."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from fssc.errors import FsscError
from fssc.io.inference.arrays import embedded_labels, metadata_variables, point_tracks, views
from fssc.io.inference.arrays.flattening import FlatVariables
from fssc.io.inference.arrays.label_variables import (
    collect_label_lengths,
    describe_inferred_label_variable,
    find_label_candidates_for_variable,
    get_leaf_name,
    select_best_label_names,
    select_label_variable,
    to_label_vector,
)
from fssc.io.inference.arrays.sample_axes import SourceArray, build_dataset_from_array
from fssc.io.inference.arrays.square_matrices import is_affinity, is_fssc_affinity_export, is_square
from fssc.io.inference.arrays.train_test_splits import (
    SPLIT_NAME_SEPARATOR,
    concatenate_class_blocks,
    concatenate_named_splits,
    concatenate_positional_splits,
)
from fssc.io.inference.draft import DatasetDraft
from fssc.io.name_patterns import score_label_name, tokenize_name
from fssc.io.options import AFFINITY, LoadContext, format_name_list, make_ambiguity_error
from fssc.io.readers.arrays.variables import Variables

_DATA_NAMES = {"x", "data", "dat", "fea", "feat", "features", "images", "imgs", "faces", "tracks", "trajectories"}
# The name of the variable that stacks separate matrices of x and y coordinates.
_XY_NAME = "x,y"
_MAX_DATA_CANDIDATES = 50


def squeeze_variables(variables: Variables) -> Variables:
    """Return the non-empty numeric and string arrays, without axes of length 1 and with bytes decoded to str."""
    arrays = {}
    for name, array in variables.items():
        if array.size and array.dtype.kind in "biufUS" and array.itemsize:
            arrays[name] = np.squeeze(np.strings.decode(array, errors="replace") if array.dtype.kind == "S" else array)
    return arrays


def normalize_variables(variables: Variables) -> Variables:
    """Squeeze the variables, and add the concatenation of each group of train and test splits."""
    arrays = squeeze_variables(variables)
    return concatenate_named_splits(arrays) | arrays


def is_data_name(name: str) -> bool:
    """Return whether a variable has a conventional name for the samples, such as ``X``, ``fea`` or ``data{2}``."""
    return re.sub(r"\{\d+\}$", "", get_leaf_name(name)).casefold() in _DATA_NAMES


def build_dataset_from_variables(flat_variables: FlatVariables, file_name: str, context: LoadContext) -> DatasetDraft:
    """Select the data variable and its labels, and build a dataset from them.

    Parameters
    ----------
    flat_variables : FlatVariables
    file_name : str
        Used in error messages.
    context : LoadContext
        Records the resolved `variable` and `label_column`.

    Returns
    -------
    DatasetDraft
    """
    variables = _prepare_variables(flat_variables, context)
    label_counts = collect_label_lengths(variables, context.hints.n_external_labels)
    variables = views.split_affinity_stacks(variables, label_counts, context)
    candidates = [name for name, array in variables.items() if array.ndim >= 2 and array.dtype.kind != "U"]
    if not candidates:
        content = format_name_list([f"{name} {array.shape}" for name, array in variables.items()]) or "no numbers"
        raise FsscError(
            f"{file_name} has no matrix of real numbers: it holds {content}. "
            "Save the samples as one matrix with a row per sample, which is a single column if there is one feature."
        )
    if context.options.kind == AFFINITY:
        candidates = _filter_names_or_keep_all(
            candidates, lambda name: is_square(flat_variables.get_original_matrix(variables[name]))
        )
    view_groups = views.find_multiview_candidates(variables, candidates, label_counts, context.options.samples_in)
    choices = [*(name for name in view_groups if name != views.ALL_VIEWS), *candidates, *view_groups]
    data_name = context.get_explicit_choice("variable", choices)
    if not data_name:
        data_name = _infer_data_variable(variables, candidates, view_groups, file_name, context)
    context.record_option("variable", data_name, choices)
    if data_name in view_groups:
        return views.build_dataset_from_views(view_groups[data_name], data_name, variables, label_counts, context)

    label_name, source = _attach_labels(
        _build_source_array(data_name, variables, flat_variables), variables, data_name, context
    )
    is_mtpv_layout = (get_leaf_name(data_name), get_leaf_name(label_name)) == ("ySparse", "GtLabel")
    if flat_variables.is_matlab and is_mtpv_layout and source.labels is not None:
        source = replace(source, labels=point_tracks.mask_faulty_track_labels(source.labels, context))
    draft = build_dataset_from_array(source, context)
    return draft.with_dataset(metadata_variables.attach_sample_and_class_names(draft.dataset, variables, label_name))


def _prepare_variables(flat_variables: FlatVariables, context: LoadContext) -> Variables:
    """Apply masks, squeeze the arrays, and add the variables that result from concatenating or stacking others."""
    raw_variables = flat_variables.arrays
    if is_fssc_affinity_export(raw_variables):
        context.add_note("fssc saved this matrix. Its labels are clusters, not true classes, so they are not used.")
        raw_variables = {name: raw_variables[name] for name in ("W", "data") if name in raw_variables}
    if not flat_variables.is_matlab:
        raw_variables = metadata_variables.apply_missing_value_masks(raw_variables, context)
    variables = _restore_column_vectors(normalize_variables(raw_variables), raw_variables)
    return (
        concatenate_class_blocks(variables)
        | concatenate_positional_splits(variables)
        | _stack_xy_matrices(variables)
        | variables
    )


def _restore_column_vectors(variables: Variables, raw_variables: Variables) -> Variables:
    """If no matrix remains after squeezing, restore the (n, 1) shape of the numeric columns that are not labels."""
    if any(array.ndim > 1 for array in variables.values()):
        return variables
    vectors = {name: array for name, array in variables.items() if array.ndim and name in raw_variables}
    label_names = select_best_label_names(vectors)
    return variables | {
        name: raw_variables[name]
        for name, vector in vectors.items()
        if raw_variables[name].shape[1:] == (1,) and name not in label_names and vector.dtype.kind != "U"
    }


def _stack_xy_matrices(variables: Variables) -> Variables:
    """Return {"x,y": the matrices x and y stacked on a last axis} if they are track coordinates, and otherwise {}."""
    x, y = (variables.get(name, variables.get(name.upper())) for name in "xy")
    if x is None or y is None or x.ndim != 2 or x.shape != y.shape or "U" in (x.dtype.kind, y.dtype.kind):
        return {}
    points = np.stack([x, y], axis=2)
    for tracks in (points, points.swapaxes(0, 1)):
        if point_tracks.try_reshape_to_tracks(tracks.reshape(len(tracks), -1)) is not None:
            return {_XY_NAME: points}
    return {}


def _build_source_array(data_name: str, variables: Variables, flat_variables: FlatVariables) -> SourceArray:
    array = variables[data_name]
    mask_name = metadata_variables.find_visibility_mask_name(variables, data_name)
    has_track_name = not {"tracks", "trajectories"}.isdisjoint(tokenize_name(get_leaf_name(data_name)))
    return SourceArray(
        flat_variables.get_original_matrix(array),
        source=data_name if len(variables) > 1 else "",
        kind="trajectories" if has_track_name or data_name == _XY_NAME else None,
        samples_in="rows" if not flat_variables.is_matlab and "format_version" in variables else None,
        image_shapes=metadata_variables.find_declared_image_shapes(variables),
        mask=variables[mask_name] if mask_name else None,
        is_occlusion_mask=metadata_variables.is_occlusion_mask_name(mask_name),
        is_matlab=flat_variables.is_matlab,
        track_metadata=metadata_variables.extract_frame_metadata(variables, array),
    )


def _attach_labels(
    source: SourceArray, variables: Variables, data_name: str, context: LoadContext
) -> tuple[str, SourceArray]:
    """Return the label name and `source` with labels from another variable, or else from a row or column of the data.

    The name is "" if there are no labels. A leading index column is also dropped, except from an affinity matrix.
    """
    is_affinity_matrix = is_square(source.array) and is_affinity(source.array, context)
    embedded_candidates = {}
    if not is_affinity_matrix:
        embedded_candidates = embedded_labels.find_embedded_label_candidates(source, context.options.samples_in)
    label_name, labels = select_label_variable(variables, data_name, list(embedded_candidates), context)
    if labels is not None:
        source = replace(
            source,
            labels=labels,
            source=f"{data_name} and {label_name}",
            guessed_from=describe_inferred_label_variable(label_name),
        )
    elif context.options.label_column is None and context.hints.n_external_labels is None:
        label_name = embedded_labels.infer_embedded_label_position(source, embedded_candidates) or label_name
    if labels is None and label_name in embedded_candidates:
        context.resolved_options["label_column"] = label_name
        source = embedded_labels.extract_embedded_labels(source, label_name, embedded_candidates[label_name])
    if not is_affinity_matrix:
        source = embedded_labels.drop_index_column(source, context)
    return label_name, source


def _infer_data_variable(
    variables: Variables,
    candidates: list[str],
    view_groups: dict[str, views.MultiViewData],
    file_name: str,
    context: LoadContext,
) -> str:
    """Return the name of the variable or the cell array of views that holds the data, or raise AmbiguousInput."""
    # The largest view represents its cell array in the ranking.
    cell_arrays = {name: group.matrices for name, group in view_groups.items() if name != views.ALL_VIEWS}
    cell_names_by_view = {
        max(matrices, key=lambda view_name: variables[view_name].size): cell_name
        for cell_name, matrices in cell_arrays.items()
    }
    view_names = [view_name for matrices in cell_arrays.values() for view_name in matrices]
    names = [name for name in candidates if name in cell_names_by_view or name not in view_names]
    names = _exclude_components(_rank_data_candidates(names, variables), view_names)
    if {"x", "y"} <= set(names) and variables["x"].shape == variables["y"].shape and variables["y"].ndim == 3:
        # Hopkins 155 stores every track twice: x is normalized, and y is in pixels.
        return "y" if np.abs(np.nan_to_num(variables["y"])).max() > 2 else "x"
    finalists = _select_largest_candidates(names, variables)
    best_names = [cell_names_by_view.get(name, name) for name in _filter_names_or_keep_all(finalists, is_data_name)]
    data_name = _require_unique_name(best_names, view_groups, file_name)
    finalist_names = [cell_names_by_view.get(name, name) for name in finalists]
    context.report_skipped_items("other arrays", [name for name in finalist_names if name != data_name])
    return data_name


def _filter_names_or_keep_all(names: list[str], predicate: Callable[[str], object]) -> list[str]:
    """Return the names that satisfy `predicate`, or all of them if none does."""
    return [name for name in names if predicate(name)] or names


def _rank_data_candidates(names: list[str], variables: Variables) -> list[str]:
    """Return up to `_MAX_DATA_CANDIDATES` of `names`, sorted by decreasing array size.

    Masks, one-hot labels and arrays below 1/200 of the largest size are removed, and then arrays without a matching
    label variable. A filter that would remove every name is skipped.
    """

    def has_named_labels(name: str) -> bool:
        label_names = select_best_label_names(find_label_candidates_for_variable(variables, name))
        return any(score_label_name(get_leaf_name(label_name)) for label_name in label_names)

    names = _filter_names_or_keep_all(
        names, lambda name: not metadata_variables.is_auxiliary_variable(name, variables[name])
    )
    names = _filter_names_or_keep_all(names, lambda name: to_label_vector(variables[name]) is None)
    names = sorted(names, key=lambda name: -variables[name].size)[:_MAX_DATA_CANDIDATES]
    names = [name for name in names if variables[name].size >= variables[names[0]].size / 200]
    return _filter_names_or_keep_all(names, has_named_labels)


def _exclude_components(names: list[str], view_names: list[str]) -> list[str]:
    """Remove the variables that are part of a combined one, such as ``X_train+X_test`` or ``x,y``."""
    components = {
        component
        for name in (*names, *view_names)
        for separator in (SPLIT_NAME_SEPARATOR, ",")
        if separator in name
        for component in name.split(separator)
    }
    if _XY_NAME in names:
        components |= {"X", "Y"}
    return _filter_names_or_keep_all(names, lambda name: name not in components)


def _select_largest_candidates(names: list[str], variables: Variables) -> list[str]:
    """Return the `names` that pass `is_data_name` or have at least 1/10 of the size of `names[0]`.

    Flattened copies of an image stack among them are omitted.
    """
    names = [name for name in names if variables[name].size >= variables[names[0]].size / 10 or is_data_name(name)]
    stacks = [variables[name] for name in names if variables[name].ndim > 2]
    return _filter_names_or_keep_all(
        names, lambda name: not any(_is_flattened_copy(variables[name], stack) for stack in stacks)
    )


def _require_unique_name(names: list[str], view_groups: dict[str, views.MultiViewData], file_name: str) -> str:
    """Return the only name, or raise AmbiguousInput, which offers "all" if the arrays can be joined as views."""
    separate_views = list(view_groups[views.ALL_VIEWS].matrices) if views.ALL_VIEWS in view_groups else []
    # X1, X2, … are all views, regardless of their size.
    prefix = re.sub(r"\d+$", "", names[0])
    if prefix != names[0]:
        names = names + [name for name in separate_views if re.fullmatch(re.escape(prefix) + r"\d+", name)]
    names = list(dict.fromkeys(names))
    if len(names) == 1:
        return names[0]
    message = f"{file_name} has several arrays that could be the data"
    if len(set(names) & set(separate_views)) > 1:
        raise make_ambiguity_error(
            f"{message}; {views.ALL_VIEWS!r} joins them as views of the same samples.",
            "variable",
            [views.ALL_VIEWS, *names],
        )
    raise make_ambiguity_error(f"{message}.", "variable", names)


def _is_flattened_copy(array: np.ndarray, stack: np.ndarray) -> bool:
    """Return whether `array` holds the images of `stack` as vectors, by comparing the pixel sum of each image."""
    if array.size != stack.size or array.ndim != stack.ndim - 1:
        return False
    for pixel_axis, height_axis in product((0, array.ndim - 1), repeat=2):
        sample_shape = array.shape[:pixel_axis] + array.shape[pixel_axis + 1 :]
        if sample_shape == stack.shape[:height_axis] + stack.shape[height_axis + 2 :]:
            array_sums = array.sum(pixel_axis, dtype=float).ravel()
            stack_sums = stack.sum((height_axis, height_axis + 1), dtype=float).ravel()
            return bool(np.allclose(array_sums, stack_sums) or np.corrcoef(array_sums, stack_sums)[0, 1] > 0.999)
    return False
