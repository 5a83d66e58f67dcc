"""Reading of Excel workbooks (.xlsx) with openpyxl."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from fssc.io import limits
from fssc.io.options import LoadContext
from fssc.io.readers.tables.cell_parsing import AMBIGUOUS_DECIMAL_PATTERN
from fssc.io.readers.tables.raw_table import NumberedRow, RawTable, build_raw_table
from fssc.io.sources.archives import is_zip, read_zip_entries
from fssc.io.sources.entries import FileEntry

_MAX_WORKSHEET_ROWS = 2**20
_MERGED_RANGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})""")


def is_workbook(entry: FileEntry) -> bool:
    return is_zip(entry) and any(member.name == "xl/workbook.xml" for member in read_zip_entries(entry))


def read_workbook(entry: FileEntry, context: LoadContext) -> list[RawTable]:
    """Read the cells of a workbook as text.

    Parameters
    ----------
    entry : FileEntry
    context : LoadContext

    Returns
    -------
    list of RawTable
        One for each worksheet. A formula gives its cached value, and a duration its seconds.
    """
    import openpyxl

    workbook = openpyxl.load_workbook(io.BytesIO(entry.read()), read_only=True, data_only=True, keep_links=False)
    budget = limits.SizeBudget(entry.name)
    members = {member.name: member for member in read_zip_entries(entry)}
    raw_tables = []
    for worksheet in workbook.worksheets:
        merged_ranges = _read_merged_ranges(members[worksheet._worksheet_path])
        raw_table = build_raw_table(worksheet.title, _iter_numbered_rows(worksheet, merged_ranges))
        budget.consume_bytes(raw_table.cells.nbytes)
        raw_tables.append(raw_table)
    return raw_tables


def _read_merged_ranges(worksheet: FileEntry) -> dict[int, dict[int, int]]:
    """Return the merged ranges as {first line: {first column index: last line}}.

    The XML is searched directly, because openpyxl omits merged ranges in read-only mode.
    """
    from openpyxl.utils import column_index_from_string

    ranges: dict[int, dict[int, int]] = defaultdict(dict)
    for column, first_line, last_line in _MERGED_RANGE.findall(worksheet.read()):
        ranges[int(first_line)][column_index_from_string(column.decode()) - 1] = int(last_line)
    return ranges


def _iter_numbered_rows(worksheet: Any, merged_ranges: dict[int, dict[int, int]]) -> Iterator[NumberedRow]:
    """Yield the non-empty rows with their line numbers. A merged cell repeats its value in each row that it spans."""
    merged_cells: dict[int, tuple[int, str]] = {}  # The last line and the text, by column index.
    worksheet.reset_dimensions()  # The declared size is often too large or too small.
    for line_number, row in enumerate(worksheet.iter_rows(values_only=True), 1):
        limits.check_count(line_number, _MAX_WORKSHEET_ROWS, f"rows in {worksheet.title}")
        if row.count(None) == len(row):
            continue
        texts = [_format_value(value) for value in row]
        merged_cells = {index: cell for index, cell in merged_cells.items() if cell[0] >= line_number}
        for index, (_, text) in merged_cells.items():
            texts += [""] * (index + 1 - len(texts))
            texts[index] = text
        for index, last_line in merged_ranges.get(line_number, {}).items():
            if index < len(texts):
                merged_cells[index] = last_line, texts[index]
        yield line_number, texts


def _format_value(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    text = "" if value is None else str(value)
    # The point of a stored float 1.234 is a decimal mark. A trailing 0 prevents it from being read as thousands.
    return f"{text}0" if isinstance(value, float) and AMBIGUOUS_DECIMAL_PATTERN.fullmatch(text) else text
