"""Repair of comma-separated files whose unquoted decimal commas split each number into two fields."""

from dataclasses import replace

import numpy as np

from fssc.errors import FsscError
from fssc.io.options import LoadContext, format_option_name
from fssc.io.readers.tables.cell_parsing import is_number
from fssc.io.readers.tables.header_detection import MAX_HEADING_ROWS
from fssc.io.readers.tables.raw_table import RawTable, subsample_rows
from fssc.io.readers.tables.summary_rows import find_footer_start

_MAX_SAMPLED_ROWS = 200
_MAX_SAMPLED_COLUMNS = 50


def join_split_decimals(raw_table: RawTable, context: LoadContext) -> RawTable:
    """Return `raw_table` with each pair of integer fields that a decimal comma split joined into one cell.

    The table is unchanged if `decimal` is "point", or unless most rows have at least 2 more fields than the header. A
    single extra field is an R row name. Add a note if fields are joined, and raise `FsscError` if the field counts do
    not determine the pairs.
    """
    cells = raw_table.cells
    first_rows = enumerate(cells[:MAX_HEADING_ROWS, :_MAX_SAMPLED_COLUMNS])
    start = next((index for index, row in first_rows if _is_integer(row).sum() > 2), 0)
    if not start or context.options.decimal == "point":
        return raw_table
    header = np.trim_zeros(cells[start - 1].tolist(), "b")
    if not len(header) + 2 <= cells.shape[1] <= 2 * len(header) + 1:
        return raw_table
    body = cells[start : start + find_footer_start(cells[start:])]
    sample = subsample_rows(body, _MAX_SAMPLED_ROWS)
    is_overlong = (sample[:, len(header) + 1 :] != "").any(axis=1)
    if is_overlong.mean() <= 0.5 or any(map(is_number, sample[~_is_integer(sample)].tolist())):
        return raw_table
    width = int(np.flatnonzero((body != "").any(axis=0))[-1]) + 1
    indices = np.flatnonzero(_is_integer(body).all(axis=0))
    integer_indices, fraction_indices = indices[::2], indices[1::2]
    is_paired = len(indices) == 2 * (width - len(header)) and (fraction_indices == integer_indices + 1).all()
    if not is_paired or not np.strings.isdecimal(body[:, fraction_indices]).all():
        raise FsscError(
            f"The header on line {raw_table.line_numbers[start - 1]:,} of {raw_table.name} has {len(header):,} fields, "
            f"but the rows have up to {width:,}. If commas are also decimal marks, save the file with semicolons as "
            f"separators. Otherwise set {format_option_name('decimal')} to point."
        )
    rows = cells[start:].copy()
    rows[:, integer_indices] = np.strings.strip(rows[:, integer_indices] + "," + rows[:, fraction_indices], ",")
    rows = np.delete(rows, fraction_indices, axis=1)
    context.add_note(
        f"The header has {len(header):,} fields and the rows have {width:,}, so commas were also read as decimal "
        f"marks. Set {format_option_name('decimal')} to point to read each field as a number."
    )
    return replace(raw_table, cells=np.vstack([cells[:start, : rows.shape[1]], rows]))


def _is_integer(cells: np.ndarray) -> np.ndarray:
    return np.strings.isdecimal(np.strings.lstrip(cells, "+-"))
