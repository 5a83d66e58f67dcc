"""Detection of labels or a row index in the first or last row or column of a matrix."""

from dataclasses import replace

import numpy as np

from fssc.io.inference.arrays.sample_axes import SourceArray
from fssc.io.inference.images.shape_inference import draw_scaled_subsample, infer_pixel_layout
from fssc.io.options import NO_LABELS, LoadContext, make_ambiguity_error

# For each position: the value of `samples_in` that it implies, and its index within a sample.
_POSITIONS = {
    "first column": ("rows", 0),
    "last column": ("rows", -1),
    "first row": ("columns", 0),
    "last row": ("columns", -1),
}
_MIN_SAMPLES = 8


def find_embedded_label_candidates(source: SourceArray, samples_in: str | None) -> dict[str, np.ndarray]:
    """Return the values at each position that holds between 2 and n_samples / 2 distinct integers."""
    vectors = _find_integer_vectors(source, samples_in)
    return {position: values for position, values in vectors.items() if 1 < len(np.unique(values)) <= len(values) / 2}


def infer_embedded_label_position(source: SourceArray, candidates: dict[str, np.ndarray]) -> str | None:
    """Return the key of `candidates` that holds the labels, or None.

    That is the position of consecutive class codes among non-integer features, or else one whose removal leaves
    flattened images. Raise `AmbiguousInput` if several positions hold such codes.
    """
    positions = [
        position
        for position, values in candidates.items()
        if _has_consecutive_codes(values) and _has_non_integer_features(source, position)
    ]
    if len(positions) > 1:
        raise make_ambiguity_error(
            "Several rows or columns of the matrix could hold the classes.", "label_column", [*positions, NO_LABELS]
        )
    if positions:
        return positions[0]

    def rank_position(position: str) -> tuple[bool, int]:
        # If either end could hold the labels, the corner pixel is the one with the more frequent mode.
        values = candidates[position]
        return not _has_consecutive_codes(values), int(np.unique(values, return_counts=True)[1].max())

    positions = [position for position in candidates if _is_image_without_position(source, position)]
    return min(positions, key=rank_position, default=None)


def extract_embedded_labels(source: SourceArray, position: str, labels: np.ndarray) -> SourceArray:
    """Return a copy of `source` that has `labels`, and whose array lacks the row or column at `position`."""
    return replace(
        _remove_position(source, position),
        labels=labels,
        source=" and ".join(filter(None, (source.source, position))),
        guessed_from=f"the {position}",
    )


def drop_index_column(source: SourceArray, context: LoadContext) -> SourceArray:
    """Return `source` without the first column if that column is a row index, and otherwise unchanged.

    A row index counts at least `_MIN_SAMPLES` rows from 0 or 1, and the second column does not also increase by 1.
    """
    values = _find_integer_vectors(source, context.options.samples_in).get("first column")
    if values is None or len(values) < _MIN_SAMPLES or values[0] not in (0, 1):
        return source
    is_counter = (np.diff(source.array[:, :2].astype(float), axis=0) == 1).all(axis=0)
    if not is_counter[0] or is_counter[1] or (source.labels is not None and len(source.labels) != len(values)):
        return source
    context.add_note("The first column is a row index, so it is not a feature.")
    return _remove_position(source, "first column")


def _get_samples(source: SourceArray, position: str) -> np.ndarray:
    """Return the matrix with one sample per row, in the orientation that `position` implies."""
    samples_in, _ = _POSITIONS[position]
    return source.array if samples_in == "rows" else source.array.T


def _drop_feature(samples: np.ndarray, position: str) -> np.ndarray:
    _, index = _POSITIONS[position]
    return samples[:, 1:] if index == 0 else samples[:, :-1]


def _remove_position(source: SourceArray, position: str) -> SourceArray:
    samples_in, _ = _POSITIONS[position]
    features = _drop_feature(_get_samples(source, position), position)
    return replace(source, array=features if samples_in == "rows" else features.T, samples_in=samples_in)


def _find_integer_vectors(source: SourceArray, requested_samples_in: str | None) -> dict[str, np.ndarray]:
    """Return the values at each position that holds only integers and is consistent with the sample axis."""
    if source.array.ndim != 2 or min(source.array.shape) < 3:
        return {}
    known_samples_in = requested_samples_in or source.samples_in
    vectors = {
        position: _get_samples(source, position)[:, index]
        for position, (samples_in, index) in _POSITIONS.items()
        if known_samples_in in (None, samples_in)
    }
    return {position: values for position, values in vectors.items() if (values.astype(float) % 1 == 0).all()}


def _has_consecutive_codes(values: np.ndarray) -> bool:
    """Return whether there are at least `_MIN_SAMPLES` values, and they are consecutive class codes.

    The distinct values must be consecutive integers from -1, 0 or 1, or exactly -1 and 1.
    """
    codes = np.unique(values).astype(float)
    is_consecutive = codes[0] in (-1, 0, 1) and (np.diff(codes) == 1).all()
    return len(values) >= _MIN_SAMPLES and bool(is_consecutive or codes.tolist() == [-1, 1])


def _has_non_integer_features(source: SourceArray, position: str) -> bool:
    """Return whether at most min(2, n_features / 3) features other than `position` are integers, in a subsample."""
    samples = _get_samples(source, position)
    features = _drop_feature(samples[:: max(len(samples) // 400, 1)], position)
    if features.dtype.kind != "f":
        return False
    integer_feature_count = int((np.nan_to_num(features) % 1 == 0).all(axis=0).sum())
    return integer_feature_count <= min(2, features.shape[1] / 3)


def _is_image_without_position(source: SourceArray, position: str) -> bool:
    """Return whether the samples are flattened images only after the value at `position` is removed."""
    samples = draw_scaled_subsample(_get_samples(source, position))
    return infer_pixel_layout(samples) is None and infer_pixel_layout(_drop_feature(samples, position)) is not None
