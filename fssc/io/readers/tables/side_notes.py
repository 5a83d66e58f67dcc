"""Removal of annotations that lie next to a table."""

from dataclasses import replace

import numpy as np

from fssc.io.name_patterns import score_label_name
from fssc.io.options import LoadContext
from fssc.io.readers.tables.cell_parsing import MISSING_VALUE_TOKENS, is_number
from fssc.io.readers.tables.raw_table import RawTable, quote_truncated_text


def remove_side_notes(raw_table: RawTable, context: LoadContext) -> RawTable:
    """Return `raw_table` without the annotation blocks that an empty column separates from the data, and add a note.

    An annotation block has under half as many non-empty rows as the longest block, and either has at most 2 such rows
    or satisfies `is_annotation`.
    """
    is_filled = raw_table.cells != ""
    used_indices = np.flatnonzero(is_filled.any(axis=0))
    blocks = np.split(used_indices, np.flatnonzero(np.diff(used_indices) > 1) + 1)
    if len(blocks) == 1:
        return raw_table
    row_counts = [is_filled[:, block].any(axis=1).sum() for block in blocks]
    note_indices = [
        index
        for block, row_count in zip(blocks, row_counts, strict=True)
        if row_count < max(row_counts) / 2 and (row_count <= 2 or is_annotation(raw_table.cells[:, block]))
        for index in block
    ]
    if not note_indices:
        return raw_table
    report_side_notes(raw_table.cells[:, note_indices], raw_table.line_numbers, context)
    cells = raw_table.cells.copy(order="F")
    cells[:, note_indices] = ""
    has_cells = (cells != "").any(axis=1)
    return replace(raw_table, cells=cells[has_cells], line_numbers=raw_table.line_numbers[has_cells])


def is_annotation(cells: np.ndarray) -> bool:
    """Return whether `cells` contain non-numeric text, and the first non-empty cell is not a label column name."""
    texts = cells[cells != ""].tolist()
    return score_label_name(texts[0]) < 3 and any(
        text.lower() not in MISSING_VALUE_TOKENS and not is_number(text) for text in texts
    )


def report_side_notes(cells: np.ndarray, line_numbers: np.ndarray, context: LoadContext) -> None:
    """Add a note that lists the non-empty `cells` with their line numbers."""
    descriptions = [
        f"{quote_truncated_text(cells[row, column])} on line {line_numbers[row]}"
        for row, column in np.argwhere(cells != "")
    ]
    context.report_skipped_items("cells beside the table", descriptions)
