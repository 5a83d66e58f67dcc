"""Conversion of tracks whose y axis points up to image coordinates, in which it points down."""

import re
from dataclasses import replace

import numpy as np

from fssc.datasets import Dataset
from fssc.io.inference.tracks.image_alignment import detect_y_up
from fssc.io.options import LoadContext, format_option_name

# The Hopkins 155 sequences in which y points up, with their frame counts. The files do not record the direction,
# and many copies of the benchmark have no images. A subset such as cars10_g12 has the direction of its sequence.
_HOPKINS_Y_UP_FRAME_COUNTS = {
    "arm": 30,
    "cars1": 20,
    "cars2": 30,
    "cars2b": 30,
    "cars3": 20,
    "cars4": 54,
    "cars5": 37,
    "cars6": 31,
    "cars7": 25,
    "cars8": 25,
    "cars9": 61,
    "cars10": 31,
    "kanatani2": 17,
    "kanatani3": 100,
    "people1": 41,
    "people2": 30,
    "truck1": 30,
    "truck2": 22,
}
_HOPKINS_FILE_NAME = re.compile(r"([a-z0-9]+)(_g\d\d)?_truth\b.*\.mat")


def normalize_y_axis(dataset: Dataset, file_name: str, context: LoadContext) -> Dataset:
    """Flip the tracks vertically if their y axis points up.

    The direction comes from `flip_y` if it is set, else from the images, else from the list of Hopkins 155 sequences.

    Parameters
    ----------
    dataset : Dataset
        A dataset of tracks.
    file_name : str
    context : LoadContext

    Returns
    -------
    Dataset
        The tracks in image coordinates.
    """
    if context.options.flip_y is not None:
        should_flip = context.options.flip_y == "yes"
        reason = f"{format_option_name('flip_y')} is yes"
    elif (is_y_up := detect_y_up(dataset)) is not None:
        should_flip = is_y_up
        reason = "they match the image only with y pointing up"
    else:
        should_flip = _is_hopkins_y_up(dataset, file_name)
        reason = "y points up in this Hopkins 155 sequence"
    context.record_option("flip_y", "yes" if should_flip else "no", ("yes", "no"))
    if not should_flip:
        return dataset
    y_offset = _compute_y_offset(dataset)
    undo_hint = (
        "" if context.options.flip_y else f" To keep the file's values, set {format_option_name('flip_y')} to no."
    )
    context.add_note(f"Flipped the tracks vertically (y became {y_offset:g} − y), because {reason}.{undo_hint}")
    tracks = dataset.tracks.astype(float)
    tracks[..., 1] = y_offset - tracks[..., 1]
    return replace(dataset, data=tracks.reshape(dataset.data.shape), unflipped_data=dataset.data)


def _is_hopkins_y_up(dataset: Dataset, file_name: str) -> bool:
    match = _HOPKINS_FILE_NAME.fullmatch(file_name.casefold())
    return match is not None and _HOPKINS_Y_UP_FRAME_COUNTS.get(match[1]) == dataset.tracks.shape[1]


def _compute_y_offset(dataset: Dataset) -> float:
    """Return the frame height or, without `frame_size`, the offset that preserves the range of y."""
    if dataset.frame_size:
        return dataset.frame_size[1]
    y = dataset.tracks[..., 1]
    y = y[np.isfinite(y)]
    return float(y.min()) + float(y.max()) if y.size else 0.0
