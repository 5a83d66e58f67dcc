"""Reshaping of flattened images, with inference of their shape, pixel order and color layout."""

import math
from collections.abc import Sequence

import numpy as np

from fssc.errors import FsscError
from fssc.io.inference.images import shape_inference
from fssc.io.options import (
    AXIS_NAMES,
    UNCERTAIN_ORIENTATION_NOTE_PREFIX,
    LoadContext,
    format_option_name,
    make_ambiguity_error,
)

# No image shape is inferred or offered as a choice below this side length.
_MIN_SIDE_LENGTH = 3
MIN_PIXEL_COUNT = _MIN_SIDE_LENGTH**2


def unflatten_images(
    samples: np.ndarray, declared_shapes: Sequence[tuple[int, int]], is_matlab: bool, context: LoadContext, force: bool
) -> np.ndarray | None:
    """Reshape each row to an upright image.

    The shape is the `image_shape` option, or else the first matching declared shape, or else it is inferred.

    Parameters
    ----------
    samples : ndarray of shape (n_samples, n_values)
    declared_shapes : sequence of (height, width)
        The shapes that the file suggests.
    is_matlab : bool
        Whether the default pixel order is column-major.
    context : LoadContext
    force : bool
        Whether to reshape the rows even if no pixel layout is detected.

    Returns
    -------
    ndarray of shape (n_samples, height, width) or (n_samples, height, width, 3), or None
        None if the rows are not images.
    """
    n_values = samples.shape[1]
    default_order = "columns" if is_matlab else "rows"
    shape = context.options.image_shape
    order = context.options.pixel_order
    is_order_certain = True
    if shape and n_values not in (math.prod(shape), 3 * math.prod(shape)):
        raise FsscError(
            f"Each sample has {n_values:,} values, but {format_option_name('image_shape')} {shape[0]}x{shape[1]} has "
            f"{math.prod(shape):,}. Set a height and width whose product is {n_values:,}, "
            f"or change {format_option_name('samples_in')}."
        )
    shape = shape or next((declared for declared in declared_shapes if n_values / math.prod(declared) in (1, 3)), None)
    if shape:
        color_layout = shape_inference.infer_color_layout(samples) if n_values != math.prod(shape) else ""
        if not order:
            gray_samples = shape_inference.to_grayscale_vectors(samples, color_layout)
            order, is_order_certain = shape_inference.infer_pixel_order(gray_samples, shape, default_order)
    else:
        layout = shape_inference.infer_pixel_layout(samples)
        if layout is None and not force:
            return None
        layout = layout or _make_square_layout(n_values)
        color_layout = layout.color_layout
        gray_samples = shape_inference.to_grayscale_vectors(samples, color_layout)
        if not order:
            order, is_order_certain = shape_inference.infer_pixel_order_from_symmetry(
                gray_samples, layout.line_length, default_order
            )
        n_lines = gray_samples.shape[1] // layout.line_length
        shape = (n_lines, layout.line_length) if order == "rows" else (layout.line_length, n_lines)
        context.add_note(
            "The file declares no image shape, so the shape and orientation were inferred from the pixels."
        )
    if not is_order_certain:
        other_order = "columns" if order == "rows" else "rows"
        context.add_note(
            f"{UNCERTAIN_ORIENTATION_NOTE_PREFIX}. "
            f"If the images appear sideways, set {format_option_name('pixel_order')} to {other_order}."
        )
    context.resolved_options["image_shape"] = shape
    record_image_shape_choices(math.prod(shape), context, shape)
    context.record_option("pixel_order", order, AXIS_NAMES)
    return shape_inference.reshape_to_images(shape_inference.to_channels_last(samples, color_layout), shape, order)


def _make_square_layout(n_values: int) -> shape_inference.PixelLayout:
    """Return the layout of a square grayscale image, or raise FsscError if `n_values` is not a square number."""
    side_length = math.isqrt(n_values)
    if side_length * side_length == n_values:
        return shape_inference.PixelLayout(side_length, 1)
    if choices := _list_shape_choices(n_values):
        raise make_ambiguity_error(
            f"No image shape can be inferred from the {n_values:,} values of a sample.", "image_shape", choices
        )
    raise FsscError(
        f"The {n_values:,} values of a sample fit no common image shape. Set {format_option_name('image_shape')}."
    )


def _list_shape_choices(n_values: int) -> list[str]:
    heights = shape_inference.list_side_lengths(n_values, min_length=_MIN_SIDE_LENGTH)
    return [f"{height}x{n_values // height}" for height in heights]


def record_image_shape_choices(
    n_values: int, context: LoadContext, current_shape: tuple[int, int] | None = None
) -> None:
    """Record `current_shape` and the (height, width) factorizations of `n_values` as the `image_shape` choices."""
    choices = _list_shape_choices(n_values)
    if current_shape:
        choices.append(f"{current_shape[0]}x{current_shape[1]}")
    if choices:
        context.choices["image_shape"] = tuple(dict.fromkeys(choices))
