"""Detection of numeric columns that record when or in what order a row was written: years, dates and row numbers."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from fssc.datasets.labels import tokenize_name
from fssc.datasets.table import MetadataColumn

YEAR_COLUMN_TYPE = "a year"
DATE_COLUMN_TYPE = "a date"
ROW_NUMBER_COLUMN_TYPE = "a row number"

_YEAR_TOKENS = frozenset({"year", "yr", "jahr", "année", "annee", "año", "ano", "anno", "born", "built", "vintage"})
_DATE_TOKENS = frozenset(
    {"date", "datetime", "time", "timestamp", "ts", "day", "dt", "dob", "datum", "fecha", "when", "at", "on"}
    | {"created", "updated", "recorded", "joined", "born"}
)
# These also name durations and other measurements.
_AMBIGUOUS_DATE_TOKENS = frozenset({"time", "ts", "day", "dt", "when", "at", "on"})
# A column is classified by its values alone only if it has this many.
_MIN_VALUE_COUNT = 10
# More columns than this that match by their values alone are measurements of one instrument.
_MAX_UNNAMED_MATCHES = 2


class _ValueRanges(NamedTuple):
    """The ranges in which values are years or dates: if the column name says so, and under any name."""

    named: tuple[float, float]
    unnamed: tuple[float, float]


_YEAR_RANGES = _ValueRanges((1500, 2100), (1950, 2040))
_SERIAL_DATE_RANGES = (
    _ValueRanges((15_000, 65_000), (39_000, 48_000)),  # Excel days
    _ValueRanges((3e8, 3e9), (1.1e9, 2e9)),  # Unix seconds
    _ValueRanges((3e11, 3e12), (1.1e12, 2e12)),  # Unix milliseconds
)


def infer_metadata_type(name: str, values: np.ndarray) -> str:
    """Return the metadata type of a numeric column, or "" if it is a measurement.

    >>> infer_metadata_type("year", np.array([2007, 2009])), infer_metadata_type("mass", np.array([2007, 2009]))
    ('a year', '')
    """
    values = values[np.isfinite(values)].astype(float)
    if not values.size:
        return ""
    minimum, maximum = values.min(), values.max()
    tokens = tokenize_name(name)
    is_integer = bool((values == np.floor(values)).all())
    can_infer_from_values = is_integer and len(values) >= _MIN_VALUE_COUNT and minimum < maximum

    def is_within(bounds: tuple[float, float]) -> bool:
        return bounds[0] <= minimum and maximum <= bounds[1]

    is_named_year = tokens in (["year"], ["yr"]) or (
        _YEAR_TOKENS.intersection(tokens) and is_within(_YEAR_RANGES.named)
    )
    if (is_integer and is_named_year) or (can_infer_from_values and is_within(_YEAR_RANGES.unnamed)):
        return YEAR_COLUMN_TYPE
    has_date_name = not _DATE_TOKENS.isdisjoint(tokens)
    for ranges in _SERIAL_DATE_RANGES:
        if has_date_name and is_within(ranges.named):
            return DATE_COLUMN_TYPE
        if can_infer_from_values and is_within(ranges.unnamed) and (values % 10).any():
            return DATE_COLUMN_TYPE
    if is_integer and (has_date_name or can_infer_from_values) and _is_yyyymmdd(values):
        return DATE_COLUMN_TYPE
    is_id = tokens[-1:] == ["id"] and len(np.unique(values)) == len(values)
    return ROW_NUMBER_COLUMN_TYPE if can_infer_from_values and (is_id or _is_row_numbering(values)) else ""


def is_serial_date(name: str, values: np.ndarray) -> bool:
    """Return whether both `name` and `values` indicate dates stored as numbers. Like text dates, they are no feature.

    >>> is_serial_date("joined", np.array([45267, 44997])), is_serial_date("time", np.array([45267, 44997]))
    (True, False)
    """
    tokens = [token for token in tokenize_name(name) if token not in ("at", "on")]
    has_date_name = bool(tokens) and tokens[-1] in _DATE_TOKENS - _AMBIGUOUS_DATE_TOKENS
    return has_date_name and infer_metadata_type(name, values) == DATE_COLUMN_TYPE


def find_metadata_columns(
    features: Mapping[str, np.ndarray], keep: Collection[str], has_categorical_columns: bool
) -> list[MetadataColumn]:
    """Find the numeric features that are years, dates or row numbers.

    Parameters
    ----------
    features : mapping of str to ndarray of shape (n_samples,)
        The columns of the data matrix, in order.
    keep : collection of str
        The names of columns that are never returned.
    has_categorical_columns : bool
        Whether the table has categorical features too.

    Returns
    -------
    list of MetadataColumn
        Empty if no feature would remain without them.
    """
    columns = [
        MetadataColumn(name, inferred_type, feature_index)
        for feature_index, (name, values) in enumerate(features.items())
        if (inferred_type := infer_metadata_type(name, values))
    ]
    name_tokens = _YEAR_TOKENS | _DATE_TOKENS
    named_columns = [column for column in columns if name_tokens.intersection(tokenize_name(column.name))]
    if len(columns) - len(named_columns) > _MAX_UNNAMED_MATCHES:
        columns = named_columns
    columns = [column for column in columns if column.name not in keep]
    return columns if has_categorical_columns or len(columns) < len(features) else []


def _is_yyyymmdd(values: np.ndarray) -> bool:
    """Return whether all `values` are dates from 1900 to 2099 in the form 20210301."""
    if not 19e6 < values.min() <= values.max() < 21e6:
        return False
    months, days = values // 100 % 100, values % 100
    return bool(((months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)).all())


def _is_row_numbering(values: np.ndarray) -> bool:
    """Return whether `values` are consecutive in any order, or monotonic with a minimum step of 1 and a median ≤ 2."""
    steps = np.diff(np.sort(values))
    is_monotonic = abs(np.sign(np.diff(values)).sum()) == len(steps)
    return bool(steps.min() == 1 and (steps.max() == 1 or (is_monotonic and np.median(steps) <= 2)))
