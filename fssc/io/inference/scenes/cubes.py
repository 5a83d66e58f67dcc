"""Conversion of a spectral cube (height, width, n_bands) to a dataset that has one sample per pixel."""

from collections.abc import Sequence

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import AmbiguousInput, FsscError
from fssc.io import limits
from fssc.io.inference import missing_values
from fssc.io.inference.arrays.sample_axes import SourceArray, build_dataset_from_array
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.scenes.cube_detection import (
    Confidence,
    compute_nodata_mask,
    has_8_bit_depth,
    score_spectral_axis,
)
from fssc.io.inference.scenes.label_maps import (
    ExternalLabelMaps,
    LabelMaps,
    select_default_label_map,
    select_label_maps_by_shape,
)
from fssc.io.options import NO_LABELS, PIXELS, LoadContext, LoadOptions, format_option_name

MIN_BANDS = 5  # An array with fewer bands is a cube only on request, or if a label map matches it.


def can_read_as_cube(options: LoadOptions) -> bool:
    """Return whether `options` allow pixels as the samples."""
    if options.samples_in:
        return options.samples_in == PIXELS
    return options.kind in (None, "vectors") and not options.image_shape and not options.pixel_order


def build_dataset_from_raster(
    raster: np.ndarray, file_name: str, context: LoadContext, external_maps: ExternalLabelMaps
) -> DatasetDraft:
    """Build a dataset from a file format that declares its band axis.

    Parameters
    ----------
    raster : ndarray of shape (height, width, n_bands) or (n_samples, n_bands)
        May be a masked array.
    file_name : str
    context : LoadContext
    external_maps : ExternalLabelMaps

    Returns
    -------
    DatasetDraft
        For a 3-D raster, the samples are the pixels, or the bands if the load options exclude pixels.
    """
    if raster.ndim == 2:
        return build_dataset_from_array(SourceArray(raster, kind="vectors", samples_in="rows"), context)
    if raster.shape[2] == 1:
        raise FsscError(f"{file_name} has a single band, but clustering pixels requires at least 2. Use more bands.")
    if can_read_as_cube(context.options):
        draft = build_dataset_from_cube(raster, {}, "", context, external_maps, band_axes=(2,), is_declared_cube=True)
        if draft:
            return draft
    return build_dataset_from_array(SourceArray(np.ma.filled(raster, 0), samples_in="columns"), context)


def build_dataset_from_cube(
    array: np.ndarray,
    embedded_maps: LabelMaps,
    source: str,
    context: LoadContext,
    external_maps: ExternalLabelMaps,
    band_axes: Sequence[int],
    is_declared_cube: bool = False,
) -> DatasetDraft | None:
    """Build a dataset of pixels if `samples_in`, a matching label map or the values identify `array` as a cube.

    Parameters
    ----------
    array : ndarray with 3 dimensions
        May be a masked array.
    embedded_maps : mapping of str to ndarray
        The label maps stored in the same file as `array`.
    source : str
        The variable name of `array`, or "".
    context : LoadContext
    external_maps : ExternalLabelMaps
    band_axes : sequence of int
        The axes of `array` that may be the band axis.
    is_declared_cube : bool, default=False
        Whether the file format identifies `array` as a cube.

    Returns
    -------
    DatasetDraft or None
        None if `array` is not a cube.

    Raises
    ------
    AmbiguousInput
        If the values fit both a cube and an image stack.
    """
    is_known_cube = is_declared_cube or context.options.samples_in == PIXELS
    cubes_by_axis = {axis: np.moveaxis(array, axis, 2) for axis in band_axes}
    for axis, cube in cubes_by_axis.items():
        matching_maps = select_label_maps_by_shape(external_maps.explicit_maps or embedded_maps, cube.shape[:2])
        if not matching_maps:
            matching_maps = select_label_maps_by_shape(external_maps.load_sibling_maps(), cube.shape[:2])
        if matching_maps:
            return _build_pixel_dataset(cube, matching_maps, source, axis, context)

    scores = {axis: score_spectral_axis(cube) for axis, cube in cubes_by_axis.items()}
    band_axis = max(cubes_by_axis, key=lambda axis: (scores[axis], axis))
    cube = cubes_by_axis[band_axis]
    confidence, _ = scores[band_axis]
    if external_maps.explicit_maps and (is_known_cube or confidence != Confidence.NONE):
        name, label_map = next(iter(external_maps.explicit_maps.items()))
        raise FsscError(_describe_shape_mismatch(name, label_map, array))
    if not is_known_cube:
        if confidence == Confidence.NONE or cube.shape[2] < MIN_BANDS or has_8_bit_depth(cube):
            return None
        if confidence == Confidence.AMBIGUOUS:
            raise _make_ambiguous_cube_error(cube, band_axis)
    for name, label_map in {**embedded_maps, **external_maps.load_sibling_maps()}.items():
        if label_map.ndim == 2 and not context.ignores_labels:
            context.add_note(_describe_shape_mismatch(name, label_map, cube))
    return _build_pixel_dataset(cube, {}, source, band_axis, context)


def _make_ambiguous_cube_error(cube: np.ndarray, band_axis: int) -> AmbiguousInput:
    height, width, n_bands = cube.shape
    stack_option = _get_stack_option(band_axis)
    return AmbiguousInput(
        f"This could be one scene of {height}×{width} pixels in {n_bands:,} bands, or {n_bands:,} images. "
        f"Set {format_option_name('samples_in')} to {PIXELS} for the scene, or to {stack_option} for the images.",
        "samples_in",
        (PIXELS, stack_option),
    )


def _describe_shape_mismatch(map_name: str, label_map: np.ndarray, cube: np.ndarray) -> str:
    shapes = "{}×{}, but the cube is {}×{}×{}".format(*label_map.shape, *cube.shape)
    return f"The map {map_name} is {shapes}, so it cannot be used. Provide the label map of this scene."


def _get_stack_option(band_axis: int) -> str:
    """Return the value of `samples_in` that reads the slices along `band_axis` as images."""
    return "columns" if band_axis else "rows"


def _build_pixel_dataset(
    cube: np.ndarray, label_maps: LabelMaps, source: str, band_axis: int, context: LoadContext
) -> DatasetDraft:
    """Return a draft with one sample per pixel of `cube` (height, width, n_bands), labeled by one of `label_maps`.

    Empty bands, no-data pixels and, by default, unlabeled pixels are excluded. `context` receives the notes and
    resolved options. `band_axis` is the band axis in the file.
    """
    context.record_option("samples_in", PIXELS, (PIXELS, _get_stack_option(band_axis)))
    context.record_option("kind", "vectors", ())
    limits.check_count(cube.shape[2], limits.MAX_FEATURES, "values in a sample")
    values, is_missing = _drop_empty_bands(cube, context)
    is_sample = np.asarray(~is_missing.all(axis=2))
    if not is_sample.all():
        context.add_note(f"Excluded the pixels that have no value in any band ({(~is_sample).sum():,}).")
    map_name = _select_map_name(label_maps, context)
    labels = None
    if map_name:
        label_map = label_maps[map_name]
        is_sample = _exclude_unlabeled_pixels(is_sample, label_map > 0, context)
        labels = np.where(label_map > 0, label_map, np.nan)[is_sample]
    n_samples = int(is_sample.sum())
    if n_samples < 2:
        raise FsscError(
            f"At least 2 pixels must have values and a class, got {n_samples}. "
            f"Set {format_option_name('unlabelled')} to keep."
        )
    limits.check_count(n_samples, limits.MAX_SAMPLES, "samples")

    spectra = values[is_sample]
    spectra_missing_mask = is_missing[is_sample]
    incomplete_indices: list[int] = []
    if spectra_missing_mask.any():
        if context.options.missing is None:
            description = _describe_first_missing_value(cube, is_sample)
            raise missing_values.make_missing_values_error(description, spectra_missing_mask)
        spectra, incomplete_indices = missing_values.impute_missing_values(
            np.where(spectra_missing_mask, np.nan, spectra), context
        )
    positions = np.argwhere(is_sample)
    dataset = Dataset.from_array(
        spectra,
        labels,
        kind="vectors",
        source=" and ".join(filter(None, (source, map_name))),
        sample_names=tuple(f"r{row}c{column}" for row, column in (positions + 1).tolist()),
        scene_shape=cube.shape[:2],
        positions=positions,
        full_scene=_build_full_scene(values, is_missing, spectra, is_sample, keep_imputed=not incomplete_indices),
    )
    return DatasetDraft(dataset, incomplete_indices)


def _describe_first_missing_value(cube: np.ndarray, is_sample: np.ndarray) -> str:
    """Describe the first missing value of a sample, ignoring empty bands. Positions are 1-based."""
    is_missing = compute_nodata_mask(cube)
    is_reportable = is_missing & is_sample[..., None] & ~is_missing.all(axis=(0, 1))
    row, column, band = np.unravel_index(is_reportable.argmax(), is_reportable.shape)
    value = np.ma.getdata(cube)[row, column, band]
    return f"Pixel r{row + 1}c{column + 1} has no data in band {band + 1}: it holds {value:g}."


def _drop_empty_bands(cube: np.ndarray, context: LoadContext) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, in native byte order, and the no-data mask of the bands that have any data.

    Report the dropped bands to `context`. Raise `FsscError` if all bands are empty.
    """
    values = np.ma.getdata(cube).astype(cube.dtype.newbyteorder("="), copy=False)
    is_missing = compute_nodata_mask(cube)
    is_empty = is_missing.all(axis=(0, 1))
    if is_empty.all():
        raise FsscError("Every pixel of the scene is marked as no data. Provide a region that has data.")
    if not is_empty.any():
        return values, is_missing
    band_numbers = [str(index + 1) for index in np.flatnonzero(is_empty)]
    context.report_skipped_items("bands that are empty or marked as bad", band_numbers)
    return values[..., ~is_empty], is_missing[..., ~is_empty]


def _select_map_name(label_maps: LabelMaps, context: LoadContext) -> str | None:
    """Record and return the option `label_column`, or else the name of the default map. Return None for no labels."""
    if not label_maps:
        return None
    choices = [*label_maps, NO_LABELS]
    if context.ignores_labels:
        name = NO_LABELS
    else:
        name = context.get_explicit_choice("label_column", choices) or select_default_label_map(label_maps)
    context.record_option("label_column", name, choices)
    return name if name in label_maps else None


def _build_full_scene(
    values: np.ndarray, is_missing: np.ndarray, spectra: np.ndarray, is_sample: np.ndarray, keep_imputed: bool
) -> Dataset:
    """Return a dataset of the pixels that have no missing value, plus the imputed samples if `keep_imputed` is true."""
    is_included = ~is_missing.any(axis=2)
    if keep_imputed:
        is_included = is_included | is_sample
    if np.array_equal(is_included, is_sample) or not is_included.any():
        return Dataset(spectra, positions=np.argwhere(is_sample))
    scene_spectra = values[is_included].astype(spectra.dtype, copy=False)
    scene_spectra[is_sample[is_included]] = spectra[is_included[is_sample]]
    return Dataset(scene_spectra, positions=np.argwhere(is_included))


def _exclude_unlabeled_pixels(is_sample: np.ndarray, is_labeled: np.ndarray, context: LoadContext) -> np.ndarray:
    """Return `is_sample & is_labeled`, or `is_sample` if the option `unlabelled` is "keep".

    `context` receives the resolved option and a note on the excluded pixels.
    """
    n_unlabeled = int((is_sample & ~is_labeled).sum())
    if n_unlabeled or context.options.unlabelled:
        context.record_option("unlabelled", context.options.unlabelled or "drop", ("drop", "keep"))
    if not n_unlabeled or context.options.unlabelled == "keep":
        return is_sample
    context.add_note(
        f"Excluded the {n_unlabeled:,} pixels that are 0 in the label map. "
        f"To cluster them too, set {format_option_name('unlabelled')} to keep."
    )
    return is_sample & is_labeled
