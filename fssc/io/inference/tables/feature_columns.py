"""Selection of the feature columns of a table, and construction of the feature matrix."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fssc.datasets.dates import parse_dates_to_days
from fssc.datasets.labels import tokenize_name
from fssc.datasets.polylines import Polylines
from fssc.datasets.table import MAX_MEASUREMENT_COLUMNS, CategoricalColumn
from fssc.errors import FsscError
from fssc.io.inference import missing_values
from fssc.io.inference.arrays import point_tracks
from fssc.io.inference.tables.columns import Column
from fssc.io.inference.tables.label_columns import has_generic_names
from fssc.io.inference.tracks import polylines
from fssc.io.name_patterns import score_label_name
from fssc.io.options import LoadContext
from fssc.io.readers.tables.vector_cells import MIN_EMBEDDING_LENGTH

_PREDICTION_TOKENS = frozenset({"cluster", "pred", "predicted", "prediction"})


def is_measurement_table(features: Sequence[Column]) -> bool:
    """Return whether `features` has at most `MAX_MEASUREMENT_COLUMNS` columns and contains no embedding."""
    return len(features) <= MAX_MEASUREMENT_COLUMNS and not find_embedding_columns(features)


def find_embedding_columns(columns: Sequence[Column]) -> list[Column]:
    """Return the component columns of each vector that qualifies as an embedding.

    Its length must be at least `MIN_EMBEDDING_LENGTH` and at least the number of scalar numeric columns. If any such
    vector has non-integer values, the integer vectors are omitted as token ids or masks.
    """
    components_by_vector = defaultdict(list)
    for column in columns:
        components_by_vector[column.vector_name].append(column)
    scalar_count = sum(column.is_numeric for column in components_by_vector.pop("", []))
    min_length = max(MIN_EMBEDDING_LENGTH, scalar_count)
    long_vectors = [vector for vector in components_by_vector.values() if len(vector) >= min_length]
    float_vectors = [vector for vector in long_vectors if not all(column.is_integer for column in vector)]
    return [column for vector in float_vectors or long_vectors for column in vector]


def select_embedding_features(embedding: Sequence[Column], numeric_columns: Sequence[Column]) -> list[Column]:
    """Return the `numeric_columns` that are in `embedding` or may be concatenated with `embedding`.

    The latter have `can_join_embedding` set, and a sum of squares per `source_name` of at most half the embedding's.
    """

    def compute_sum_of_squares(column: Column) -> float:
        return float(np.nansum(np.square(column.values)))

    sums_of_squares = defaultdict[str, float](float)
    for column in numeric_columns:
        sums_of_squares[column.source_name] += compute_sum_of_squares(column)
    max_sum_of_squares = sum(map(compute_sum_of_squares, embedding)) / 2
    embedding_columns = set(embedding)
    return [
        column
        for column in numeric_columns
        if column in embedding_columns
        or (column.can_join_embedding and sums_of_squares[column.source_name] <= max_sum_of_squares)
    ]


def find_categorical_features(columns: Sequence[Column]) -> list[CategoricalColumn]:
    """Encode the text columns whose values repeat, except dates, train/test splits, labels and predictions."""
    candidates = (
        CategoricalColumn.from_values(column.name, column.as_labels())
        for column in columns
        if not (column.is_numeric or column.is_datetime or column.is_split_indicator)
        and column.declared_role != "feature"
        and score_label_name(column.name) < 2
        and _PREDICTION_TOKENS.isdisjoint(tokenize_name(column.name))
    )
    return [candidate for candidate in candidates if candidate]


def as_forced_feature(column: Column) -> Column:
    """Return a copy of `column` with `is_forced_feature` set, and with dates converted to days since 1970."""
    if column.is_datetime:
        days = parse_dates_to_days(column.to_strings())
        column = replace(column, values=days, is_text=np.isnan(days) & column.is_text)
    return replace(column, is_forced_feature=True)


def build_feature_matrix(
    features: Sequence[Column], context: LoadContext, allow_tracks: bool
) -> tuple[np.ndarray, Polylines | None]:
    """Stack the feature columns, and validate their missing values.

    Parameters
    ----------
    features : sequence of Column
    context : LoadContext
    allow_tracks : bool
        Whether missing values may be the unobserved points of tracks.

    Returns
    -------
    matrix : ndarray of shape (n_samples, n_features)
        uint8 if all values are integers from 0 to 255.
    series : Polylines or None
        Set if the rows are series of unequal length. `matrix` then has them resampled to one length.
    """
    matrix = _stack_columns([column.require_numbers(allow_missing=True) for column in features])
    is_missing = np.isnan(matrix)
    if not is_missing.any() or context.options.kind == "trajectories":
        if all(column.is_integer for column in features) and 0 <= matrix.min() <= matrix.max() <= 255:
            return matrix.astype(np.uint8, copy=False), None
        return matrix, None
    if allow_tracks and any(point_tracks.try_reshape_to_tracks(view) is not None for view in (matrix, matrix.T)):
        return matrix, None
    named_columns = [column for column in features if column.is_named]
    is_generic = not named_columns or has_generic_names(named_columns)
    if not context.options.missing and is_generic and polylines.has_ragged_rows(matrix):
        series = polylines.resample_ragged_rows(matrix, context)
        return series.points[:, :, 1], series
    _validate_missing_values(features, is_missing, context)
    return matrix, None


def _stack_columns(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Stack `arrays` as columns, without a copy if they are all the columns of one matrix."""
    base = arrays[0].base
    shape = (len(arrays[0]), len(arrays))
    if isinstance(base, np.ndarray) and base.shape == shape and all(array.base is base for array in arrays):
        return base
    return np.stack(arrays).T


def _validate_missing_values(features: Sequence[Column], is_missing: np.ndarray, context: LoadContext) -> None:
    """Raise `FsscError` if an unnamed column is over 50% empty, or else if the `missing` option is not set."""
    for column in features:
        if column.is_named:
            continue
        is_filled = (column.cells != "").to_numpy()
        if is_filled.mean() < 0.5:
            line_number = column.line_numbers[is_filled.argmax()]
            raise FsscError(
                f"Line {line_number:,} has a value in {column.name}, where most lines have none. Remove it."
            )
    if context.options.missing is None:
        row_index, column_index = divmod(int(is_missing.argmax()), len(features))
        description = features[column_index].describe_invalid_cell(row_index)
        raise missing_values.make_missing_values_error(description, is_missing)
