"""Detection of the header row and of the first data row of a raw table."""

import re

import numpy as np

from fssc.io.name_patterns import score_id_name, score_label_name
from fssc.io.readers.tables.cell_parsing import MISSING_VALUE_TOKENS, is_number, to_number
from fssc.io.readers.tables.raw_table import subsample_rows
from fssc.io.readers.tables.vector_cells import tokenize_vector

MAX_HEADING_ROWS = 40
_MAX_SAMPLED_ROWS = 200
_MAX_CATEGORICAL_ROWS = 2000
_MAX_AXIS_COLUMNS = 100
_MIN_BODY_ROWS = 4
_MIN_YEAR, _MAX_YEAR = 1800, 2100


def find_header(cells: np.ndarray, has_header: bool | None) -> tuple[int | None, int]:
    """Find the header among the heading rows, which are the titles, column names and units above the data.

    Parameters
    ----------
    cells : str ndarray of shape (n_rows, n_columns)
    has_header : bool or None
        Whether there is a header. None infers it.

    Returns
    -------
    header_index : int or None
        The heading row with the most distinct names, if it names at least half of the columns.
    body_start : int
        The index of the first data row.
    """
    is_numeric = find_numeric_columns(cells)
    is_used = (subsample_rows(cells[len(cells) // 3 :], _MAX_SAMPLED_ROWS) != "").any(axis=0)
    used_count = int(is_used.sum())
    name_counts: dict[int, int] = {}  # By index of heading row.
    body_start = 0
    for index, row in enumerate(cells[:MAX_HEADING_ROWS]):
        is_filled = row != ""
        is_short = bool((is_filled & is_used).sum() <= used_count / 2)
        lacks_header = max(name_counts.values(), default=0) <= used_count / 2
        if is_numeric.any():
            is_title = (
                index == body_start and is_filled.sum() == 1 < used_count - 1 and not is_number(row[is_filled][0])
            )
            is_heading = (
                is_title
                or _is_heading_of_numeric_table(cells, index, is_numeric)
                or (not is_short and lacks_header and has_numeric_header(cells, index))
            )
        else:
            can_be_heading = not name_counts or (index == body_start and lacks_header)
            has_role = any(score_label_name(text) > 1 or score_id_name(text) for text in row.tolist())
            is_heading = can_be_heading and (is_short or has_role or has_categorical_header(cells[index:]))
        if is_heading:
            name_counts[index] = len(set(row[is_used].tolist()) - {""})
            if (is_filled & ~is_used).sum() > used_count:  # Most of the row lies outside the table.
                name_counts[index] -= 1
            body_start = index + 1
        elif not is_short or not any(text and not is_number(text) for text in row.tolist()):
            break
    best_index = max(name_counts, key=lambda index: (name_counts[index], _has_role_name(cells[index])), default=None)
    header_index = best_index if best_index is not None and name_counts[best_index] >= used_count / 2 else None
    if has_header and header_index is None:
        return min(body_start, len(cells) - 1), body_start + 1
    if has_header is False and header_index is not None:
        return None, header_index
    return header_index, body_start


def find_numeric_columns(cells: np.ndarray) -> np.ndarray:
    """Return a mask of the columns in which at least half of the non-empty cells are numbers or vectors.

    The fraction is estimated from at most 40 evenly spaced rows in the last two thirds of `cells`.
    """
    sample = subsample_rows(cells[len(cells) // 3 :], max(5, min(40, 20_000 // cells.shape[1])))
    value_counts = np.vectorize(_is_number_or_vector, otypes=[bool])(sample.astype(object)).sum(axis=0)
    return (value_counts > 0) & (value_counts >= (sample != "").sum(axis=0) / 2)


def has_categorical_header(cells: np.ndarray) -> bool:
    """Return whether the first row's value is unique in at least 2, and over half, of the categorical columns.

    A column is categorical if its distinct count is below half of its length plus 1, in the first
    `_MAX_CATEGORICAL_ROWS` rows.
    """
    columns = cells[:_MAX_CATEGORICAL_ROWS].T.tolist()
    repeating_columns = [column for column in columns if len(set(column)) < len(column) / 2 + 1]
    return sum(column[0] not in column[1:] for column in repeating_columns) > max(1, len(repeating_columns) / 2)


def has_numeric_header(cells: np.ndarray, row_index: int) -> bool:
    """Return whether row `row_index` names the numeric columns by numbers such as years or wavelengths."""
    cells = cells[:, :_MAX_AXIS_COLUMNS]
    rows = np.vstack([cells[row_index], subsample_rows(cells[row_index + 1 :], _MAX_SAMPLED_ROWS)])
    return _is_first_row_an_axis(rows[:, find_numeric_columns(rows)])


def _is_number_or_vector(text: str) -> bool:
    """Return whether `text` is a number, or a vector with more than two digit runs, unlike the bin name "[0, 10]"."""
    return is_number(text) or (tokenize_vector(text) is not None and len(re.findall(r"\d+", text[:200])) > 2)


def _has_role_name(row: np.ndarray) -> bool:
    """Return whether a non-numeric cell of `row` has the maximum `score_label_name` or `score_id_name`."""
    return any(score_label_name(text) == 3 or score_id_name(text) == 2 for text in row.tolist() if not is_number(text))


def _is_heading_of_numeric_table(cells: np.ndarray, row_index: int, is_numeric: np.ndarray) -> bool:
    row = cells[row_index]
    texts = [text for text in row[is_numeric].tolist() if text.lower() not in MISSING_VALUE_TOKENS]
    numbers = [text for text in texts if _is_number_or_vector(text)]
    if len(numbers) < len(texts) / 2:
        return True
    if not texts:
        # A title above a column of names, or a row of units that are all "-". A track may also lack every value.
        return len(set(row.tolist()) - {""}) == 1 and (row_index == 0 or "-" in row.tolist())
    if row_index + 1 == len(cells):
        return False
    # Numbers can be names too: 0, 1, 2, … from pandas, or wavelengths and years next to "id" or an empty corner.
    body = cells[row_index + 1 : row_index + _MAX_SAMPLED_ROWS]
    is_column_index = any(numbers == [str(start + step) for step in range(len(numbers))] for start in (0, 1))
    if len(numbers) > 1 and is_column_index:
        has_fractions = not all(text.lstrip("-").isdigit() for text in body[:5, is_numeric].ravel().tolist() if text)
        if len(numbers) > 4 or has_fractions:
            return True
    for column_index in {0, 1 % len(row), len(row) - 1}:
        text = row[column_index]
        if _has_role_name(row[column_index : column_index + 1]) and not re.search(r"\d", text):
            return bool((body[:, column_index] != text).all())
    first_column = body[:, 0].tolist()
    has_row_names = len(set(first_column)) == len(first_column) > 2 and all(
        text and not re.fullmatch(r".*\d[.,]\d+", text) for text in first_column
    )
    return not row[0] and has_row_names and len(set(numbers)) == len(numbers)


def _is_first_row_an_axis(cells: np.ndarray) -> bool:
    """Return whether the first row of `cells`, the numeric columns of a raw table, is an axis and not a sample.

    An axis is strictly monotonic, and meets one of three conditions. It consists of years, while under 25% of the other
    values lie in the year range. Over 70% of its values lie more than 3 column ranges outside the range of their
    column. Or it is evenly spaced, while under 25% of the other rows are monotonic in the same direction.
    """
    header = _parse_cells_with_either_mark(cells[0])
    column_indices = np.flatnonzero(np.isfinite(header))
    header = header[column_indices]
    steps = np.diff(header)
    if len(header) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    body = _parse_cells_with_either_mark(cells[1:, column_indices])
    if len(body) < _MIN_BODY_ROWS:
        return False
    if (_is_in_year_range(header) & (header % 1 == 0)).all():
        return bool(_is_in_year_range(body).mean() < 0.25)
    minimum, maximum = np.fmin.reduce(body), np.fmax.reduce(body)
    is_distant = np.maximum(minimum - header, header - maximum) > 3 * (maximum - minimum)
    is_evenly_spaced = len(header) > 2 and np.allclose(steps, steps[0], rtol=0.01, atol=0)
    if is_distant.mean() > 0.7 and (is_evenly_spaced or len(header) > 3):
        return True
    monotonic_fraction = (np.diff(body) * steps > 0).all(axis=1).mean()
    recurring_fraction = (body == header).any(axis=0).mean()
    return bool(is_evenly_spaced and len(header) > 3 and monotonic_fraction < 0.25 and recurring_fraction < 0.5)


def _is_in_year_range(values: np.ndarray) -> np.ndarray:
    return (values >= _MIN_YEAR) & (values <= _MAX_YEAR)


def _parse_cells_with_either_mark(cells: np.ndarray) -> np.ndarray:
    """Return `cells` as a float array, trying a decimal point and then a decimal comma. Non-numeric text is NaN."""
    numbers = [to_number(text, "point") or to_number(text, "comma") for text in cells.ravel().tolist()]
    return np.array(numbers, float).reshape(cells.shape)
