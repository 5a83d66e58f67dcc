"""Detection of rows that summarize a table: totals, subtotals, statistics and footnotes."""

import re

import numpy as np

from fssc.io.readers.tables.cell_parsing import is_number, parse_numbers
from fssc.io.readers.tables.frames import to_text_array
from fssc.io.readers.tables.vector_cells import tokenize_vector

_STATISTIC = re.compile(
    r"(?i)((grand|overall|sub)[ -]?)?(totals?|sum|summe|gesamt(summe|ergebnis)?|mean|average|avg|mittelwert|median"
    r"|minimum|maximum|variance|standardabweichung|(standard|std?\.?) ?(dev(iation)?|err(or)?))\.?:?"
)
# These can also name a sample: SD is a state and Max a person.
_AMBIGUOUS_STATISTIC = re.compile(r"(?i)(s\.?d|std|sem?|var|cv|min|max|range|count|n|(25|50|75)%)\.?:?")
_TOTAL_KEYWORD = re.compile(r"(?i)\b(sub)?totals?\b|\bsum\b|summe\b|ergebnis\b")
_MAX_TOTAL_NAME_LENGTH = 80
_MAX_CHECKED_COLUMNS = 8
_RELATIVE_TOLERANCE = 2e-3


def find_footer_start(body: np.ndarray) -> int:
    """Return the index of the first row of the trailing statistics and footnotes, or `len(body)` if there are none."""
    start = len(body)
    ambiguous_rows = []
    while start > 1:
        row = body[start - 1].tolist()
        first_cell, *other_cells = (text for text in row if text)
        if _STATISTIC.fullmatch(first_cell) or _AMBIGUOUS_STATISTIC.fullmatch(first_cell):
            if (body[:, row.index(first_cell)] == first_cell).sum() > 1:
                break
            if not _STATISTIC.fullmatch(first_cell):
                ambiguous_rows.append(start - 1)
        elif other_cells or len(row) <= 2 or not _is_phrase(first_cell):
            break
        start -= 1
    # A single ambiguous name is a statistic only below another statistic.
    return start + 1 if ambiguous_rows == [start] else start


def _is_phrase(text: str) -> bool:
    return " " in text and not is_number(text) and not tokenize_vector(text)


def find_subtotal_rows(body: np.ndarray, decimal: str) -> list[int]:
    """Return the indices of the rows that match `_TOTAL_KEYWORD` in one of the first two columns and equal a sum.

    The sum is over the rows since the previous subtotal, or over all other rows. The first `_MAX_CHECKED_COLUMNS`
    columns are compared within `_RELATIVE_TOLERANCE`.
    """
    candidate_rows = {
        index
        for cells in body.T[:2]
        for index, text in enumerate(cells.tolist())
        if len(text) < _MAX_TOTAL_NAME_LENGTH and not text[-1:].isdigit() and _TOTAL_KEYWORD.search(text)
    }
    if not candidate_rows:
        return []
    checked_columns = body.T[:_MAX_CHECKED_COLUMNS]
    values = np.column_stack([parse_numbers(to_text_array(cells), decimal)[0] for cells in checked_columns])
    cumulative_sums = np.vstack([np.zeros(values.shape[1]), np.nancumsum(values, axis=0)])
    subtotal_rows = []
    group_start = 0
    for index in sorted(candidate_rows):
        row = values[index]
        is_compared = np.isfinite(row) & (row != 0)
        totals = (cumulative_sums[index] - cumulative_sums[group_start], cumulative_sums[-1] - row)
        matches_total = any(np.allclose(row[is_compared], total[is_compared], _RELATIVE_TOLERANCE) for total in totals)
        if is_compared.any() and matches_total:
            subtotal_rows.append(index)
            group_start = index + 1
    return subtotal_rows
