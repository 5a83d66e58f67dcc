"""Inference of the sample axis and the sample type (vectors, images, tracks or affinity) of an array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fssc.datasets import Dataset, DatasetKind
from fssc.datasets.edge_weights import MATRIX_TYPES, describe_conversion
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.inference import missing_values
from fssc.io.inference.arrays import point_tracks
from fssc.io.inference.arrays.flat_images import MIN_PIXEL_COUNT, record_image_shape_choices, unflatten_images
from fssc.io.inference.arrays.square_matrices import is_affinity, suggest_affinity_kind
from fssc.io.inference.draft import DatasetDraft
from fssc.io.inference.images.colors import extract_display_colors
from fssc.io.inference.images.shape_inference import compute_axis_roughness, infer_pixel_layout, to_grayscale
from fssc.io.options import (
    AFFINITY,
    AXIS_NAMES,
    PIXELS,
    SAMPLE_KINDS,
    LoadContext,
    format_option_name,
    make_ambiguity_error,
)

_CHANNEL_COUNTS = (3, 4)


@dataclass(frozen=True)
class SourceArray:
    """An array, with the metadata that its file provides.

    Attributes
    ----------
    array : ndarray or sparse array
        Sparse only for an affinity matrix.
    labels : ndarray of shape (n_samples,) or None
    sample_names : sequence of str
    source, guessed_from : str
        See `Dataset`.
    kind : str or None
        The sample type that the file implies. The `kind` option overrides it.
    samples_in : {"rows", "columns"} or None
        The sample axis that the file implies.
    is_orientation_applied : bool
        Whether the caller has already applied the `samples_in` option, which otherwise overrides the attribute.
    image_shapes : sequence of (height, width)
        The image shapes that other variables suggest.
    mask : ndarray of shape (n_tracks, n_frames) or its transpose, or None
        The visibility of each tracked point.
    is_occlusion_mask : bool
        Whether `mask` is nonzero for hidden points rather than for visible ones.
    is_matlab : bool
        Whether MATLAB conventions apply: samples on the last axis, and pixels in column-major order.
    allow_tracks : bool
        Whether the rows of a matrix may be inferred to be tracks.
    track_metadata : dict
        `Dataset` fields that apply only if the samples are tracks.
    """

    array: Any
    labels: np.ndarray | None = None
    sample_names: Sequence[str] = ()
    source: str = ""
    guessed_from: str = ""
    kind: DatasetKind | None = None
    samples_in: str | None = None
    is_orientation_applied: bool = False
    image_shapes: Sequence[tuple[int, int]] = ()
    mask: np.ndarray | None = None
    is_occlusion_mask: bool = False
    is_matlab: bool = False
    allow_tracks: bool = True
    track_metadata: dict[str, object] = field(default_factory=dict)


def build_dataset_from_array(source: SourceArray, context: LoadContext) -> DatasetDraft:
    """Infer the sample axis and the sample type of an array, and build a dataset from it.

    Parameters
    ----------
    source : SourceArray
        An array with 2 to 4 axes.
    context : LoadContext
        Records the resolved `kind`, `samples_in`, `image_shape`, `pixel_order` and `missing`.

    Returns
    -------
    DatasetDraft
    """
    if is_affinity(source.array, context):
        return DatasetDraft(build_affinity_dataset(source, context))
    options = context.options
    array = source.array.astype(source.array.dtype.newbyteorder("="), copy=False)
    if array.dtype == bool:
        array = array.view(np.uint8)
    if options.samples_in == PIXELS:
        raise FsscError(
            f"The data has shape {array.shape}, so it is not a cube of height × width × bands. "
            f"Set {format_option_name('samples_in')} to rows or columns, whichever holds the pixels."
        )
    if not array.size or not 2 <= array.ndim <= 4:
        raise FsscError(
            f"The data has shape {array.shape}. Expected a matrix, a stack of images or an array of tracks."
        )
    source = replace(source, array=array)
    requested_kind = options.kind or ("images" if options.image_shape else None)
    if array.ndim == 2:
        draft = _build_draft_from_matrix(source, context, requested_kind or source.kind)
        suggest_affinity_kind(array, context)
        return draft
    if array.ndim == 3 and requested_kind != "images":
        assume_tracks = "trajectories" in (requested_kind, source.kind)
        coordinate_axis = point_tracks.find_coordinate_axis(array, assume_tracks)
        if coordinate_axis is not None:
            return _build_draft_from_points(point_tracks.extract_xy_points(array, coordinate_axis), source, context)
    if requested_kind == "trajectories":
        raise FsscError(
            f"An array of shape {array.shape} has no axis for x and y. Expected shape (n_tracks, n_frames, 2)."
        )
    return _build_draft_from_stack(source, context)


def build_dataset_from_rows(source: SourceArray, context: LoadContext) -> DatasetDraft:
    """Build a dataset for a format whose samples are always on the first axis, so that `samples_in` does not apply."""
    draft = build_dataset_from_array(replace(source, samples_in="rows", is_orientation_applied=True), context)
    context.choices.pop("samples_in", None)
    context.resolved_options.pop("samples_in", None)
    return draft


def build_affinity_dataset(source: SourceArray, context: LoadContext) -> Dataset:
    """Build an affinity dataset from the square `source.array`, in which column j reconstructs sample j.

    The matrix is transposed first if the `samples_in` option is "rows".
    """
    matrix = source.array
    samples_in = context.options.samples_in
    if samples_in in AXIS_NAMES:
        context.record_option("samples_in", samples_in, AXIS_NAMES)
    if samples_in == "rows":
        matrix = matrix.T
    if isinstance(matrix, np.ndarray):
        matrix = np.require(matrix, matrix.dtype.newbyteorder("="), ["C", "W"])
    if context.options.kind != AFFINITY:
        context.add_note(
            "Read this square matrix as an affinity, with a row and a column for each sample. "
            f"If its rows are vectors, set {format_option_name('kind')} to vectors."
        )
    context.record_option("kind", AFFINITY, ("vectors",))
    dataset = _create_dataset(matrix, "affinity", source, matrix_type=context.options.matrix_type or "")
    context.record_option("matrix_type", dataset.matrix_type, MATRIX_TYPES)
    if not context.options.matrix_type:
        for note in describe_conversion(matrix, dataset.matrix_type, format_option_name("matrix_type")):
            context.add_note(note)
    return dataset


def _find_labeled_axes(shape: Sequence[int], source: SourceArray, n_external_labels: int | None) -> list[int]:
    """Return the axes whose length equals the number of labels."""
    label_count = n_external_labels if source.labels is None else len(source.labels)
    return [axis for axis, length in enumerate(shape) if length == label_count]


def _find_known_sample_axis(shape: Sequence[int], source: SourceArray, context: LoadContext) -> int | None:
    """Return the sample axis given by the `samples_in` option, `source.samples_in` or the label count, or None."""
    samples_in = source.samples_in
    if context.options.samples_in and not source.is_orientation_applied:
        samples_in = context.options.samples_in
    if samples_in:
        return 0 if samples_in == "rows" else len(shape) - 1
    labeled_axes = _find_labeled_axes(shape, source, context.hints.n_external_labels)
    return labeled_axes[0] if len(labeled_axes) == 1 else None


def _build_draft_from_matrix(source: SourceArray, context: LoadContext, kind: str | None) -> DatasetDraft:
    """Build a draft of `kind` from a 2-D array. If `kind` is None, try images, then tracks, then vectors."""
    sample_axis = _find_known_sample_axis(source.array.shape, source, context)
    if sample_axis is None:
        sample_axis = _infer_matrix_sample_axis(source, context, kind)
    context.record_option("samples_in", AXIS_NAMES[sample_axis], AXIS_NAMES)
    samples = source.array.T if sample_axis else source.array
    n_samples, n_features = samples.shape
    if sample_axis and len(source.sample_names) != n_samples:
        source = replace(source, sample_names=())
    _check_size_limits(samples)

    if kind == "images" or (kind is None and (source.image_shapes or n_features >= MIN_PIXEL_COUNT)):
        images = unflatten_images(samples, source.image_shapes, source.is_matlab, context, force=kind == "images")
        if images is not None:
            return _build_draft(images, "images", source, context, SAMPLE_KINDS)

    if kind == "trajectories" or (kind is None and source.allow_tracks):
        points = point_tracks.try_reshape_to_tracks(samples)
        if points is None and kind == "trajectories":
            if n_features % 2:
                raise FsscError(f"A track has {n_features} values. Expected an x and a y for each frame.")
            points = samples.reshape(n_samples, -1, 2)
        if points is not None:
            return _build_track_draft(points.astype(float, order="C"), source, context, SAMPLE_KINDS)

    if n_features >= MIN_PIXEL_COUNT:
        record_image_shape_choices(n_features, context)
    if n_features == 1:
        context.add_note(
            "Each sample has only one feature, so all lie on one line. The automatic method suits that best."
        )
    return _build_draft(samples, "vectors", source, context, SAMPLE_KINDS)


def _infer_matrix_sample_axis(source: SourceArray, context: LoadContext, kind: str | None) -> int:
    """Return the sample axis, 0 or 1, for which the samples are detected as images or tracks, and otherwise 0.

    Without such evidence, raise `AmbiguousInput` for a MATLAB matrix with n_rows <= n_columns, unless the matrix is
    symmetric or n_rows equals `context.hints.n_images`.
    """
    matrix = source.array
    n_rows, n_columns = matrix.shape
    samples_by_axis = (matrix, matrix.T)
    image_shapes = [context.options.image_shape] if context.options.image_shape else source.image_shapes
    image_sizes = {math.prod(shape) * n_channels for shape in image_shapes for n_channels in (1, 3)}
    matching_axes = [axis for axis in (0, 1) if samples_by_axis[axis].shape[1] in image_sizes]
    if len(matching_axes) == 1 and kind != "trajectories":
        return matching_axes[0]

    # Sorted samples can resemble images or planar tracks, so the tests run in order of reliability.
    track_axes = (0, 1) if kind == "trajectories" or (kind != "images" and matrix.itemsize > 1) else ()
    for axis in track_axes:
        allow_planar_layout = axis == 0 and n_rows > n_columns and not source.is_matlab
        if point_tracks.try_reshape_to_tracks(samples_by_axis[axis], allow_planar_layout) is not None:
            return axis
    if kind != "trajectories":
        layouts = {axis: layout for axis in (0, 1) if (layout := infer_pixel_layout(samples_by_axis[axis]))}
        if layouts:
            return min(layouts, key=lambda axis: layouts[axis].roughness)
    for axis in track_axes:
        if point_tracks.try_reshape_to_tracks(samples_by_axis[axis]) is not None:
            return axis

    if n_rows == context.hints.n_images or (n_rows == n_columns and np.allclose(matrix[:50], matrix[:, :50].T)):
        return 0
    size = f"{n_rows:,}×{n_columns:,}"
    if source.is_matlab and n_rows <= n_columns:
        raise make_ambiguity_error(
            f"The samples of this {size} matrix could be its rows or columns.", "samples_in", AXIS_NAMES
        )
    if source.is_matlab or n_rows < n_columns:
        context.add_note(
            f"Read each row of the {size} matrix as a sample; {format_option_name('samples_in')} changes that."
        )
    return 0


def _build_draft_from_points(points: np.ndarray, source: SourceArray, context: LoadContext) -> DatasetDraft:
    """Build a draft of tracks. `points` has shape (n_tracks, n_frames, 2) or (n_frames, n_tracks, 2)."""
    track_axis = _find_known_sample_axis(points.shape[:2], source, context)
    if track_axis is None:
        visible_points = np.where((points == 0).all(axis=2, keepdims=True), np.nan, points)
        # Adjacent tracks of a regular grid are also close, so frames come first only by a margin of 1.5.
        track_axis = int(compute_axis_roughness(visible_points, 1) > 1.5 * compute_axis_roughness(visible_points, 0))
    context.record_option("samples_in", AXIS_NAMES[track_axis], AXIS_NAMES)
    points = np.ascontiguousarray(points.swapaxes(0, track_axis))
    return _build_track_draft(points, source, context, ("trajectories", "vectors"))


def _build_draft_from_stack(source: SourceArray, context: LoadContext) -> DatasetDraft:
    """Build images from an array with 3 axes, or with 4 if it has color channels or one block per class."""
    array = source.array
    pixels = gray_stack = array
    if array.ndim == 4:
        channel_axes = [axis for axis in (3, 2, 1) if array.shape[axis] in _CHANNEL_COUNTS]
        if not channel_axes:
            return _build_draft_from_class_blocks(source, context)
        labeled_axes = _find_labeled_axes(array.shape, source, context.hints.n_external_labels)
        channel_axes.sort(key=lambda axis: (axis in labeled_axes, compute_axis_roughness(array, axis)))
        pixels = np.moveaxis(array, channel_axes[0], -1)
        gray_stack = to_grayscale(pixels)
    sample_axis = _find_known_sample_axis(gray_stack.shape, source, context)
    if sample_axis is None:
        if _is_first_axis_a_flat_image(gray_stack if source.is_matlab else gray_stack.T):
            return _build_draft_from_class_blocks(replace(source, array=gray_stack), context)
        sample_axis = _infer_stack_sample_axis(gray_stack, source.is_matlab)
    if sample_axis != 1:
        choices = (*AXIS_NAMES, PIXELS) if array.ndim == 3 else AXIS_NAMES
        context.record_option("samples_in", "columns" if sample_axis else "rows", choices)
    if array.ndim == 3 and min(array.shape) <= 4 and not (context.options.samples_in or context.options.kind):
        context.add_note(
            f"If this is one scene of {min(array.shape)} bands, set {format_option_name('samples_in')} to {PIXELS}."
        )
    return _build_image_draft(np.moveaxis(pixels, sample_axis, 0), source, context)


def _is_first_axis_a_flat_image(array: np.ndarray) -> bool:
    first_roughness, *other_roughness = (compute_axis_roughness(array, axis) for axis in range(3))
    return (
        first_roughness < max(other_roughness)
        and array.shape[0] > max(array.shape[1:])
        and bool(infer_pixel_layout(array[:, :, 0].T))
    )


def _infer_stack_sample_axis(stack: np.ndarray, is_matlab: bool) -> int:
    """Return the sample axis of the 3-D `stack`, 0 or 2.

    The default is the axis that leaves square images, or else 2 if `is_matlab` and 0 if not. The other axis is returned
    if its roughness exceeds the default's by a factor of 3 (square images are possible) or 1.2 (they are not).
    """
    first_length, middle_length, last_length = stack.shape
    can_be_square = middle_length in (first_length, last_length)
    if can_be_square and first_length != last_length:
        default_axis = 0 if middle_length == last_length else 2
    else:
        default_axis = 2 if is_matlab else 0
    other_axis = 2 - default_axis
    # Consecutive video frames differ less than adjacent pixels, so overriding square images needs a larger margin.
    margin = 3 if can_be_square else 1.2
    if compute_axis_roughness(stack, other_axis) > margin * compute_axis_roughness(stack, default_axis):
        return other_axis
    return default_axis


def _build_draft_from_class_blocks(source: SourceArray, context: LoadContext) -> DatasetDraft:
    """Build labeled images from an array that has one axis for the classes and one for the shots.

    MATLAB's layouts are (height, width, n_shots, n_classes), (n_shots, n_classes, height, width) and
    (n_pixels, n_shots, n_classes). NumPy's start with (n_classes, n_shots).
    """
    array = source.array
    if source.is_matlab:
        roughness = [compute_axis_roughness(array, axis) for axis in range(array.ndim)]
        if array.ndim == 4 and max(roughness[2:]) < min(roughness[:2]):
            array = array.swapaxes(0, 1)
        else:
            array = np.moveaxis(array, (-1, -2), (0, 1))
    n_classes, n_shots = array.shape[:2]
    labels = source.labels
    if labels is None or len(labels) != n_classes * n_shots:
        if labels is None or len(labels) != n_classes:
            labels = np.arange(1, n_classes + 1)
            source = replace(source, guessed_from="the array's shape")
        labels = np.repeat(labels, n_shots)
        context.add_note(f"Read the array as {n_classes:,} classes of {n_shots:,} images each.")
    source = replace(source, labels=None if context.ignores_labels else labels)
    samples = array.reshape(-1, *array.shape[2:])
    if samples.ndim == 3:
        return _build_image_draft(samples, source, context)
    images = unflatten_images(samples, source.image_shapes, source.is_matlab, context, force=True)
    assert images is not None
    return _build_draft(images, "images", source, context)


def _build_track_draft(
    points: np.ndarray, source: SourceArray, context: LoadContext, kind_choices: Sequence[DatasetKind]
) -> DatasetDraft:
    """Set the hidden points in `points`, of shape (n_tracks, n_frames, 2), to NaN, and build the draft."""
    mask = source.mask
    if mask is not None and points.shape[:2] in (mask.shape, mask.T.shape):
        aligned_mask = mask if mask.shape == points.shape[:2] else mask.T
        point_tracks.apply_visibility_mask(points, aligned_mask, source.is_occlusion_mask)
    point_tracks.mask_sentinel_points(points, context)
    if points.shape[1] == 2 and source.labels is not None and len(source.labels) == len(points):
        source = replace(source, labels=point_tracks.mask_outlier_match_labels(points, source.labels, context))
    return _build_draft(points, "trajectories", source, context, kind_choices)


def _build_image_draft(images: np.ndarray, source: SourceArray, context: LoadContext) -> DatasetDraft:
    """Transpose each image if `pixel_order` or `image_shape` requires it, and build the draft."""
    requested_shape = context.options.image_shape
    pixel_order = context.options.pixel_order
    if not pixel_order:
        pixel_order = "columns" if requested_shape and requested_shape != images.shape[1:3] else "rows"
    if pixel_order == "columns":
        images = images.swapaxes(1, 2)
    height, width = images.shape[1:3]
    if requested_shape and requested_shape != (height, width):
        raise FsscError(
            f"{format_option_name('image_shape')} is {requested_shape[0]}x{requested_shape[1]}, "
            f"but the file holds images of {height}×{width}. Remove the option."
        )
    context.resolved_options["image_shape"] = (height, width)
    context.record_option("pixel_order", pixel_order, AXIS_NAMES)
    return _build_draft(images, "images", source, context)


def _build_draft(
    samples: np.ndarray,
    kind: DatasetKind,
    source: SourceArray,
    context: LoadContext,
    kind_choices: Sequence[DatasetKind] = ("images", "vectors"),
) -> DatasetDraft:
    """Build a draft from `samples`, after checking the size limits and the label count.

    Color is converted to grayscale, samples are flattened if the `kind` option is "vectors", and missing values are
    imputed except in tracks.
    """
    requests_vectors = context.options.kind == "vectors"
    is_tracks = kind == "trajectories" and not requests_vectors
    metadata = dict(source.track_metadata) if is_tracks else {}
    if samples.ndim == 4:
        metadata["colours"] = None if requests_vectors else extract_display_colors(samples)
        samples = to_grayscale(samples)
    _check_size_limits(samples)
    if requests_vectors:
        kind = "vectors"
        samples = samples.reshape(len(samples), -1)
    context.record_option("kind", kind, kind_choices)
    if source.labels is not None and len(source.labels) != len(samples):
        raise FsscError(
            f"There are {len(source.labels):,} labels for {len(samples):,} samples. "
            f"Change {format_option_name('samples_in')}, "
            f"or set {format_option_name('label_column')} to other labels or to none."
        )
    incomplete_indices: list[int] = []
    if not is_tracks:  # In tracks, NaN marks a hidden point.
        samples, incomplete_indices = missing_values.impute_missing_values(samples, context)
    samples = np.require(samples, requirements=["C", "W"])
    return DatasetDraft(_create_dataset(samples, kind, source, **metadata), incomplete_indices)


def _create_dataset(samples: Any, kind: DatasetKind, source: SourceArray, **metadata: Any) -> Dataset:
    return Dataset.from_array(
        samples,
        source.labels,
        kind=kind,
        sample_names=tuple(source.sample_names),
        source=source.source,
        guessed_from=source.guessed_from,
        **metadata,
    )


def _check_size_limits(samples: np.ndarray) -> None:
    limits.check_count(len(samples), limits.MAX_SAMPLES, "samples")
    limits.check_count(samples[0].size, limits.MAX_FEATURES, "values in a sample")
