"""Reading of word2vec, fastText and GloVe text files: a word and its vector per line, after an optional count line.

They are not read as delimited text, because a word may be a quotation mark, "#" or "label".
"""

import re
from typing import TYPE_CHECKING, NamedTuple

from fssc.errors import FsscError
from fssc.io.options import LoadContext
from fssc.io.readers.tables.cell_parsing import is_number
from fssc.io.readers.tables.frames import TableSchema, build_table, to_text_array
from fssc.io.readers.tables.raw_table import build_raw_table
from fssc.io.readers.tables.text_encoding import iter_text_lines, read_first_lines
from fssc.io.readers.tables.vector_cells import MIN_EMBEDDING_LENGTH, NUMBER_PATTERN
from fssc.io.sources.entries import FileEntry

if TYPE_CHECKING:
    import pandas as pd

_COUNT_LINE = re.compile(r"(\d{1,12}) (\d{1,12})")
_VECTOR_LINE = re.compile(rf"""(?!["']\S+["'] )\S+(?: {NUMBER_PATTERN})++""")
_MIN_DISTINCT_ID_FRACTION = 0.9


class _Layout(NamedTuple):
    declared_word_count: int | None
    vector_length: int


def is_word_vectors(entry: FileEntry) -> bool:
    return _detect_layout(entry) is not None


def read_word_vectors(entry: FileEntry, context: LoadContext) -> pd.DataFrame:
    """Read a file of word vectors as a table.

    Parameters
    ----------
    entry : FileEntry
    context : LoadContext

    Returns
    -------
    pandas.DataFrame
        Unnamed text columns: the words, then one for each component.
    """
    declared_count, length = _detect_layout(entry) or (None, 0)
    lines = enumerate(iter_text_lines(entry, context), 1)
    rows = ((line_number, line.rstrip().rsplit(" ", length)) for line_number, line in lines if line.strip())
    if declared_count is not None:
        next(rows)
    raw_table = build_raw_table(entry.name, rows)
    row_count = len(raw_table.cells)
    if declared_count is not None and declared_count != row_count:
        context.add_note(
            f"{entry.name} declares {declared_count:,} vectors but has {row_count:,}. It may be truncated."
        )
    short_lines = raw_table.line_numbers[raw_table.cells[:, -1] == ""]
    if short_lines.size:
        raise FsscError(
            f"Line {short_lines[0]:,} of {entry.name} has fewer than {length:,} values. Correct or remove it."
        )
    columns = {f"column {number}": to_text_array(cells) for number, cells in enumerate(raw_table.cells.T, 1)}
    is_id = declared_count is not None or len(columns["column 1"].unique()) > _MIN_DISTINCT_ID_FRACTION * row_count
    schema = TableSchema({"column 1": "id"} if is_id else {}, unnamed_columns=frozenset(columns), is_typed=True)
    return build_table(columns, raw_table.line_numbers, schema)


def _detect_layout(entry: FileEntry) -> _Layout | None:
    """Return the declared word count and the vector length from the first 6 lines, or None for another format."""
    first_line, *other_lines = read_first_lines(entry, comment_prefix=(), max_lines=6) or [""]
    if not other_lines or not all(map(_VECTOR_LINE.fullmatch, other_lines[:3])):
        return None
    length = other_lines[0].count(" ")
    if counts := _COUNT_LINE.fullmatch(first_line):
        return _Layout(int(counts[1]), length) if int(counts[2]) == length > 1 else None
    if not _VECTOR_LINE.fullmatch(first_line) or first_line.count(" ") != length:
        return None
    first_vector = list(map(float, first_line.split(" ")[1:]))
    is_header = sorted(first_vector) in (first_vector, first_vector[::-1])  # Column numbers or wavelengths.
    words = [line.partition(" ")[0] for line in (first_line, *other_lines)]
    has_words = len(set(words)) == len(words) and sum(map(is_number, words)) < len(words) / 2
    return _Layout(None, length) if has_words and not is_header and length >= MIN_EMBEDDING_LENGTH else None
