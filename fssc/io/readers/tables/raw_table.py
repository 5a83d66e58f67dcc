"""The grid of text that a delimited file or a worksheet is split into, before its header is detected."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from fssc.errors import FsscError
from fssc.io import limits

STRING_DTYPE: Any = np.dtypes.StringDType()
_MAX_BLOCK_ROWS = 1000
_MAX_BLOCK_CELLS = 200_000
_MAX_QUOTED_LENGTH = 40

type NumberedRow = tuple[int, list[str]]


@dataclass(frozen=True)
class RawTable:
    """A grid of text that may still contain titles, headers and totals.

    It is no DataFrame, because header detection reads it by rows, and may transpose it.

    Attributes
    ----------
    name : str
        The name of the file or worksheet.
    cells : str ndarray of shape (n_rows, n_columns)
        Stripped of whitespace, without empty rows.
    line_numbers : int ndarray of shape (n_rows,)
    is_typed : bool
        Whether the source has its own representation of a missing value, so that "NA" is ordinary text.
    separator : str
        The field separator of a text file.
    has_export_dialect : bool
        Whether the file has the CSV dialect that fssc writes: UTF-8 with a byte-order mark, commas and CRLF.
    """

    name: str
    cells: np.ndarray
    line_numbers: np.ndarray
    is_typed: bool = False
    separator: str = ""
    has_export_dialect: bool = False


def build_raw_table(name: str, rows: Iterable[NumberedRow]) -> RawTable:
    """Build a `RawTable` from `rows`, one block at a time to bound the memory used by Python strings.

    Parameters
    ----------
    name : str
    rows : iterable of (int, list of str)
        The line number and the fields of each row. Short rows are padded with empty cells.

    Returns
    -------
    RawTable
    """
    rows = iter(rows)
    blocks: list[np.ndarray] = []
    line_numbers: list[int] = []
    width = 0
    while block := list(_iter_block(rows)):
        block_width = max(len(row) for _, row in block)
        width = max(width, block_width)
        line_numbers += [line_number for line_number, _ in block]
        limits.check_count(len(line_numbers), limits.MAX_TABLE_ROWS, f"rows in {name}")
        limits.check_count(len(line_numbers) * width, limits.MAX_CELLS, f"cells in {name}")
        padded_rows = [row + [""] * (block_width - len(row)) for _, row in block]
        blocks.append(np.strings.strip(np.array(padded_rows, STRING_DTYPE)))
    cells = np.empty((len(line_numbers), width), STRING_DTYPE, order="F")  # They are parsed by column.
    stop = len(line_numbers)
    while blocks:
        block_cells = blocks.pop()
        cells[stop - len(block_cells) : stop, : block_cells.shape[1]] = block_cells
        stop -= len(block_cells)
    is_filled = (cells != "").any(axis=1)
    return RawTable(name, cells if is_filled.all() else cells[is_filled], np.array(line_numbers, int)[is_filled])


def _iter_block(rows: Iterator[NumberedRow]) -> Iterator[NumberedRow]:
    """Yield up to `_MAX_BLOCK_ROWS` of `rows`, stopping once the cell count exceeds `_MAX_BLOCK_CELLS`."""
    cell_count = 0
    for numbered_row in islice(rows, _MAX_BLOCK_ROWS):
        yield numbered_row
        cell_count += len(numbered_row[1])
        if cell_count > _MAX_BLOCK_CELLS:
            return


def subsample_rows(values: np.ndarray, max_count: int) -> np.ndarray:
    """Return at most `max_count` evenly spaced rows of `values`, starting with the first."""
    return values[:: len(values) // max_count + 1]


def quote_truncated_text(text: str) -> str:
    """Quote `text` for a message, truncated to 40 characters."""
    return repr(text if len(text) <= _MAX_QUOTED_LENGTH else f"{text[: _MAX_QUOTED_LENGTH - 1]}…")


def make_empty_table_error(name: str) -> FsscError:
    return FsscError(f"{name} has no rows of numbers. Give a table with one sample per row and one feature per column.")
