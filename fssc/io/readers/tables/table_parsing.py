"""Conversion of a raw table to a DataFrame, without its titles, totals and side notes."""

import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fssc.datasets.cluster_columns import find_cluster_columns, has_appended_cluster
from fssc.datasets.table import make_unique_name
from fssc.io.name_patterns import score_id_name
from fssc.io.options import LoadContext, format_option_name, make_ambiguity_error
from fssc.io.readers.tables.cell_parsing import detect_decimal_mark, try_parse_plain_numbers
from fssc.io.readers.tables.frames import MAX_CELLS_AS_TEXT, TableSchema, build_table, to_text_array
from fssc.io.readers.tables.header_detection import (
    MAX_HEADING_ROWS,
    find_header,
    find_numeric_columns,
    has_numeric_header,
)
from fssc.io.readers.tables.raw_table import RawTable, make_empty_table_error
from fssc.io.readers.tables.side_notes import is_annotation, remove_side_notes, report_side_notes
from fssc.io.readers.tables.summary_rows import find_footer_start, find_subtotal_rows

if TYPE_CHECKING:
    import pandas as pd

# A worksheet with fewer numeric cells than the largest, by this factor, is not considered as the data.
_MAX_WORKSHEET_SIZE_RATIO = 5
_MAX_SIDE_NOTE_FRACTION = 0.25
_MAX_EXACT_INTEGER = 2**53


def select_raw_table(raw_tables: Sequence[RawTable], file_name: str, context: LoadContext) -> RawTable:
    """Return the worksheet that the `variable` option names, or else the one with the most numeric cells.

    Record the selection in `context`. Raise `AmbiguousInput` if `variable` is unset and another worksheet's numeric
    cell count is within a factor of `_MAX_WORKSHEET_SIZE_RATIO`, and `FsscError` if all are empty.
    """
    raw_tables = [raw_table for raw_table in raw_tables if raw_table.cells.size]
    if not raw_tables:
        raise make_empty_table_error(file_name)
    names = [raw_table.name for raw_table in raw_tables]
    if names == [file_name]:
        return raw_tables[0]
    selected_name = context.get_explicit_choice("variable", names)
    if selected_name is None:
        sizes = [raw_table.cells.size * find_numeric_columns(raw_table.cells).mean() for raw_table in raw_tables]
        min_size = max(sizes) / _MAX_WORKSHEET_SIZE_RATIO
        candidates = [name for name, size in zip(names, sizes, strict=True) if size >= min_size]
        if len(candidates) > 1:
            raise make_ambiguity_error(f"{file_name} has several sheets with data.", "variable", candidates)
        selected_name = candidates[0]
        context.report_skipped_items("other sheets", [name for name in names if name != selected_name])
    context.record_option("variable", selected_name, names)
    return raw_tables[names.index(selected_name)]


def transpose_raw_table(raw_table: RawTable) -> RawTable:
    """Drop the title rows and transpose the rest. The column numbers become the line numbers."""
    filled_counts = (raw_table.cells[:MAX_HEADING_ROWS] != "").sum(axis=1)
    cells = raw_table.cells[int(np.argmax(filled_counts > filled_counts.max() / 2)) :].T
    is_filled = (cells != "").any(axis=1)
    return RawTable(raw_table.name, cells[is_filled], np.flatnonzero(is_filled) + 1, separator=raw_table.separator)


def parse_table(raw_table: RawTable, context: LoadContext, has_header: bool | None = None) -> pd.DataFrame:
    """Extract the data rows and the non-empty columns of a raw table.

    Parameters
    ----------
    raw_table : RawTable
    context : LoadContext
        Records the `header` and `decimal` options, and notes on what is skipped.
    has_header : bool or None
        Whether a row names the columns. None infers it.

    Returns
    -------
    pandas.DataFrame
        As described in `fssc.io.readers.tables.frames`.
    """
    raw_table = remove_side_notes(raw_table, context)
    header, body, line_numbers = _split_header_and_body(raw_table, context, has_header)
    decimal = detect_decimal_mark(body, line_numbers, context, raw_table.separator)
    if subtotal_rows := find_subtotal_rows(body, decimal):
        context.report_skipped_items("rows of totals", [f"line {line_numbers[row]}" for row in subtotal_rows])
        body, line_numbers = np.delete(body, subtotal_rows, axis=0), np.delete(line_numbers, subtotal_rows)

    names = header or [""] * body.shape[1]
    cluster_names = _find_exported_clusters(names, body, raw_table.has_export_dialect)
    is_filled = (body != "").any(axis=0)
    if names[0] and not names[-1] and is_filled[-1] and _has_unnamed_row_names(body, names):
        names = ["", *names[:-1]]
    context.report_skipped_items(
        "empty columns", [names[index] for index in np.flatnonzero(~is_filled) if names[index]]
    )

    is_large = len(body) * is_filled.sum() > MAX_CELLS_AS_TEXT
    columns: dict[str, Any] = {}
    source_texts: dict[str, np.ndarray] = {}
    unnamed_columns, cluster_columns = set(), set()
    for index in np.flatnonzero(is_filled).tolist():
        name, cells = unicodedata.normalize("NFC", names[index]), body[:, index]
        if header and not name and (cells != "").mean() < _MAX_SIDE_NOTE_FRACTION and is_annotation(cells):
            report_side_notes(cells[:, None], line_numbers, context)
            continue
        unique_name = make_unique_name(name, columns, index + 1) or f"column {index + 1}"
        if raw_table.is_typed and (cells == "nan").all():  # A float array without any value.
            columns[unique_name] = np.full(len(cells), np.nan)
        elif is_large and not score_id_name(name):
            columns[unique_name] = _to_compact_array(cells, decimal)
            if isinstance(columns[unique_name], np.ndarray):
                source_texts[unique_name] = cells
        else:
            columns[unique_name] = to_text_array(cells)
        if not name:
            unnamed_columns.add(unique_name)
        if name in cluster_names:
            cluster_columns.add(unique_name)
    schema = TableSchema(
        unnamed_columns=frozenset(unnamed_columns),
        cluster_columns=frozenset(cluster_columns),
        decimal=decimal,
        is_typed=raw_table.is_typed,
        source_texts=source_texts,
    )
    return build_table(columns, line_numbers, schema)


def _split_header_and_body(
    raw_table: RawTable, context: LoadContext, has_header: bool | None
) -> tuple[list[str] | None, np.ndarray, np.ndarray]:
    """Return the column names or None, the data rows and their line numbers. Report the other rows as skipped."""
    cells, line_numbers = raw_table.cells, raw_table.line_numbers
    header_index, start = find_header(cells, has_header)
    context.record_option("header", "no" if header_index is None else "yes", ("yes", "no"))
    stop = start + find_footer_start(cells[start:])
    skipped_rows = [row for row in (*range(start), *range(stop, len(cells))) if row != header_index]
    context.report_skipped_items(
        "lines above or below the table", [f"line {line_numbers[row]}" for row in skipped_rows]
    )
    body = cells[start:stop]
    if not body.size:
        raise make_empty_table_error(raw_table.name)
    if header_index is None:
        return None, body, line_numbers[start:stop]
    header = cells[header_index].tolist()
    is_column_index = [name for name in header if name][:3] in (["0", "1", "2"], ["1", "2", "3"])
    if has_header is None and not is_column_index and has_numeric_header(cells, header_index):
        context.add_note(
            f"Used the numbers on line {line_numbers[header_index]:,} as column names. "
            f"If they are a sample, set {format_option_name('header')} to no."
        )
    return header, body, line_numbers[start:stop]


def _find_exported_clusters(names: list[str], body: np.ndarray, has_export_dialect: bool) -> list[str]:
    """Return the `names` of the columns in which an fssc export stores clusters.

    A table export has no marker. Its signature is the CSV dialect and a final column `cluster` that counts from 0.
    """
    is_table_export = False
    if has_export_dialect and has_appended_cluster(names):
        values = set(body[:, names.index("cluster")].tolist()) - {""}
        is_table_export = "0" in values and all(map(str.isdecimal, values))
    return find_cluster_columns(names, is_table_export)


def _has_unnamed_row_names(body: np.ndarray, names: list[str]) -> bool:
    """Return whether the first column has row names that the header omits, as in R's output."""
    first_column = body[:, 0].tolist()
    is_complete = all(names[:-1]) and bool((body[:, -1] != "").all())
    is_unique = len(set(first_column)) == len(first_column)
    return is_complete and is_unique and not score_id_name(names[0]) and "." not in "".join(first_column[:20])


def _to_compact_array(cells: np.ndarray, decimal: str) -> Any:
    """Return a numeric array if all `cells` are finite numbers, else a text array.

    Integers that do not round-trip, such as 007 or values from `_MAX_EXACT_INTEGER` up, also give a text array.
    """
    import pandas as pd
    import pyarrow

    texts = to_text_array(cells)
    values = try_parse_plain_numbers(texts, decimal)
    if values is None or not np.isfinite(values).all():
        return texts
    if (values % 1).any() or "." in cells[0]:
        return values
    if np.abs(values).max() >= _MAX_EXACT_INTEGER:
        return texts
    integers = values.astype(np.int64)
    is_lossless = pyarrow.array(integers).cast(pyarrow.large_string()).equals(pyarrow.array(texts))
    return pd.to_numeric(integers, downcast="integer") if is_lossless else texts
