"""Selection of a spectral cube and its label maps among the variables of a MATLAB, NumPy or HDF5 file."""

import numpy as np

from fssc.io.inference.arrays import metadata_variables
from fssc.io.inference.arrays.label_variables import find_label_candidates, get_leaf_name, select_best_label_names
from fssc.io.inference.arrays.train_test_splits import SPLIT_NAME_SEPARATOR
from fssc.io.inference.arrays.variable_roles import squeeze_variables
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.scenes import cubes
from fssc.io.inference.scenes.label_maps import (
    ExternalLabelMaps,
    find_label_maps,
    is_label_map_name,
    reshape_flat_label_maps,
)
from fssc.io.name_patterns import score_label_name
from fssc.io.options import PIXELS, LoadContext, make_ambiguity_error
from fssc.io.readers.arrays.variables import Variables


def read_scene_from_variables(
    variables: Variables, file_name: str, context: LoadContext, is_matlab: bool, external_maps: ExternalLabelMaps
) -> DatasetDraft | None:
    """Build a dataset from the pixels of the largest cube, or of the cube that the option `variable` names.

    Parameters
    ----------
    variables : mapping of str to ndarray
    file_name : str
    context : LoadContext
    is_matlab : bool
        Whether flattened pixels are in column-major order.
    external_maps : ExternalLabelMaps

    Returns
    -------
    DatasetDraft or None
        None if the data of the file is not a cube.
    """
    if not cubes.can_read_as_cube(context.options):
        return None
    variables = {
        name: array for name, array in squeeze_variables(variables).items() if SPLIT_NAME_SEPARATOR not in name
    }
    is_requested = context.options.samples_in == PIXELS or bool(external_maps.explicit_maps)
    candidates = _find_cube_candidates(variables, is_requested, is_matlab)
    requested_name = context.options.variable
    names = [name for name in candidates if not requested_name or name.casefold() == requested_name.strip().casefold()]
    if not names:
        return None
    cube_name = max(names, key=lambda name: candidates[name].size)
    cube = candidates[cube_name]
    other_variables = {name: array for name, array in variables.items() if name != cube_name}
    if not is_requested:
        if _has_slice_labels(cube, other_variables, context.hints.n_external_labels):
            return None
        if not requested_name and cube.size < max(array.size for array in variables.values()):
            return None
    label_maps = find_label_maps({name: array for name, array in other_variables.items() if array.size < cube.size})
    reshaped_maps = reshape_flat_label_maps(
        {name: array for name, array in other_variables.items() if is_label_map_name(name)}, cube.shape[:2], is_matlab
    )
    source = cube_name if len(variables) > 1 else ""
    band_axes = (2, 0) if variables[cube_name].ndim == 3 else (2,)
    draft = cubes.build_dataset_from_cube(
        cube, {**label_maps, **reshaped_maps}, source, context, external_maps, band_axes
    )
    if draft is None:
        return None
    same_shape_names = [name for name in names if candidates[name].shape == cube.shape]
    if len(same_shape_names) > 1:
        raise make_ambiguity_error(f"{file_name} contains several cubes.", "variable", same_shape_names)
    context.record_option("variable", cube_name, candidates)
    context.report_skipped_items("other cubes", [name for name in names if name != cube_name])
    return draft


def _find_cube_candidates(variables: Variables, is_requested: bool, is_matlab: bool) -> Variables:
    """Return the numeric 3-D arrays, and the pixel-by-band matrices reshaped to a scene shape that the file declares.

    Each axis of a 3-D array must have a length of at least `cubes.MIN_BANDS` - 1, or 2 if `is_requested` is true.
    """
    numeric_arrays = {name: array for name, array in variables.items() if array.dtype.kind in "iuf"}
    min_axis_length = 2 if is_requested else cubes.MIN_BANDS - 1
    candidates = {
        name: array for name, array in numeric_arrays.items() if array.ndim == 3 and min(array.shape) >= min_axis_length
    }
    for height, width in metadata_variables.find_declared_image_shapes(variables):
        for name, matrix in numeric_arrays.items():
            if matrix.ndim == 2 and height * width in matrix.shape and min(height, width) > 1:
                spectra = matrix if len(matrix) == height * width else matrix.T
                candidates[name] = np.reshape(spectra, (height, width, -1), order="F" if is_matlab else "C")
    return candidates


def _has_slice_labels(array: np.ndarray, other_variables: Variables, n_external_labels: int | None) -> bool:
    """Return whether there is one label per 2-D slice of `array`, in which case the slices are the samples.

    A vector of wavelengths or band numbers has the same length, but has no repeated value.
    """
    candidates = find_label_candidates(other_variables, array.shape)
    if n_external_labels in array.shape or any(score_label_name(get_leaf_name(name)) > 1 for name in candidates):
        return True
    return any(len(np.unique(candidates[name])) < len(candidates[name]) for name in select_best_label_names(candidates))
