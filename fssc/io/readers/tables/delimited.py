"""Reading of CSV, TSV and space-separated text, with detection of the separator and of comment lines.

`pandas.read_csv` is not used: it gives no line numbers, and rejects the ragged rows of titles and footers.
"""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.options import LoadContext, format_name_list
from fssc.io.readers.tables import vector_cells
from fssc.io.readers.tables.cell_parsing import MISSING_VALUE_TOKENS, is_number
from fssc.io.readers.tables.raw_table import NumberedRow, RawTable, build_raw_table
from fssc.io.readers.tables.split_decimals import join_split_decimals
from fssc.io.readers.tables.text_encoding import iter_text_lines
from fssc.io.sources.entries import FileEntry

# In order of preference. The comma comes late, because it may be a decimal mark.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_MAX_SAMPLED_LINES = 60
_MAX_SAMPLED_CHARACTERS = 2_000_000
_MAX_SAMPLED_FIELDS = 200
_MIN_CONSISTENT_FRACTION = 0.7
_COMMENT_MARKER = re.compile(r"\s*(#\s|##|#$|%\s|//|```)")
_EXCEL_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


def read_delimited(entry: FileEntry, context: LoadContext) -> list[RawTable]:
    """Split a delimited text file into cells.

    Parameters
    ----------
    entry : FileEntry
    context : LoadContext

    Returns
    -------
    list of RawTable
        One table, without the comment lines.
    """
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE_CHARACTERS))  # A cell may be a long vector.
    lines = vector_cells.join_multiline_vectors(iter_text_lines(entry, context))
    first_lines = _read_sample_lines(lines)
    if first_lines and (match := _EXCEL_SEPARATOR_LINE.fullmatch(first_lines[0])):
        separator = match[1]
        first_lines[0] = "\n"
    else:
        data_lines = filter(_is_data_line, first_lines)
        separator = _detect_separator([vector_cells.replace_vectors_with_zero(line) for line in data_lines])
    lines = _clear_comments(_restore_commented_header(first_lines, separator), lines, separator, context)
    lines = (vector_cells.quote_vectors(line, separator) for line in lines)
    raw_table = build_raw_table(entry.name, _iter_numbered_rows(lines, separator, entry.name))
    has_crlf = entry.header_bytes.count(b"\n") == entry.header_bytes.count(b"\r\n")
    has_export_dialect = separator == "," and entry.header_bytes.startswith(codecs.BOM_UTF8) and has_crlf
    raw_table = replace(raw_table, separator=separator, has_export_dialect=has_export_dialect)
    return [join_split_decimals(raw_table, context) if separator == "," else raw_table]


def _read_sample_lines(lines: Iterator[str]) -> list[str]:
    """Consume and return `lines` until `_MAX_SAMPLED_LINES` non-empty lines or `_MAX_SAMPLED_CHARACTERS` are read."""
    sample: list[str] = []
    character_count = nonempty_count = 0
    for line in lines:
        sample.append(line)
        character_count += len(line)
        if line != "\n":
            nonempty_count += 1
        if nonempty_count >= _MAX_SAMPLED_LINES or character_count >= _MAX_SAMPLED_CHARACTERS:
            break
    return sample


def _is_data_line(line: str) -> bool:
    return bool(line.strip()) and not _COMMENT_MARKER.match(line)


def _clear_comments(
    first_lines: list[str], other_lines: Iterable[str], separator: str, context: LoadContext
) -> Iterator[str]:
    """Yield `first_lines` and `other_lines` with each comment replaced by an empty line, and report the comments.

    A line with a comment marker is data if it has the fields of a row, as "% of adults,4.5,5.2" does.
    """
    if not first_lines:
        return
    data_indices = [
        index
        for index, line in enumerate(first_lines)
        if line.strip(f"{separator} \n") and not _COMMENT_MARKER.match(line)
    ] or [0]
    first_data_index = data_indices[0]
    template = _split_line(first_lines[data_indices[len(data_indices) // 2]], separator)
    has_header = not _matches_row(_split_line(first_lines[first_data_index], separator), template)

    def is_data(index: int, marker: str, fields: list[str]) -> bool:
        if separator == " " or len(template) < 2:
            return False
        is_named_row = not is_number(template[0]) and _matches_row(fields, template)
        if index >= first_data_index:
            return is_named_row
        is_header = index == first_data_index - 1 and marker.startswith("%") and len(fields) == len(template)
        return not has_header and (is_header or (is_named_row and sum(map(is_number, template)) > 1))

    comment_locations, data_locations = [], []
    for index, line in enumerate(chain(first_lines, other_lines)):
        if match := _COMMENT_MARKER.match(line):
            if is_data(index, match[1], _split_line(line[match.end() :], separator)):
                data_locations.append(f"line {index + 1}")
            else:
                comment_locations.append(f"line {index + 1}")
                line = "\n"
        yield line
    context.report_skipped_items("comment lines", comment_locations)
    if data_locations:
        location_list = format_name_list(data_locations)
        context.add_note(f"Kept the lines that start like a comment but have the fields of a row: {location_list}.")


def _matches_row(fields: list[str], template: list[str]) -> bool:
    """Return whether `fields` has the length of `template`, and is numeric or missing where `template` is numeric."""
    return len(fields) == len(template) and all(
        is_number(field) or field.lower() in MISSING_VALUE_TOKENS
        for field, expected in zip(fields, template, strict=True)
        if is_number(expected)
    )


def _split_line(line: str, separator: str) -> list[str]:
    return [field.strip() for field in next(_split_lines([line], separator), [])]


def _split_lines(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _iter_numbered_rows(lines: Iterable[str], separator: str, file_name: str) -> Iterator[NumberedRow]:
    line_number = 1
    try:
        for row in _split_lines(lines, separator):
            newline_count = "".join(row).count("\n")
            if newline_count and _has_unclosed_quote(row, separator):
                raise csv.Error
            if row:
                yield line_number, row
            line_number += 1 + newline_count
    except csv.Error:
        raise FsscError(
            f"Line {line_number:,} of {file_name} has an unclosed quote or an overlong cell. Correct it."
        ) from None


def _has_unclosed_quote(row: list[str], separator: str) -> bool:
    """Return whether a multiline cell of `row` has the separators of a full row. `csv` raises no error for this.

    A row with a vector is exempt, because the source text of an embedding may contain any lines.
    """
    contains_rows = any("\n" in cell and cell.count(separator) >= max(len(row) - 1, 2) for cell in row)
    return contains_rows and not any(map(vector_cells.tokenize_vector, row))


def _detect_separator(lines: list[str]) -> str:
    """Return the element of `_SEPARATORS` with the highest `_score_separator`, or a tab if none is plausible."""
    scores = {separator: _score_separator(lines, separator) for separator in _SEPARATORS}
    best_separator = max(scores, key=scores.__getitem__)
    is_plausible, _ = scores[best_separator]
    return best_separator if is_plausible else "\t"


def _score_separator(lines: list[str], separator: str) -> tuple[bool, float]:
    """Return whether `separator` is plausible, and a score based on the fraction of numeric cells that it gives."""
    try:
        rows = list(_split_lines(lines, separator))
    except csv.Error:
        return False, 0
    body = rows[len(rows) // 3 :]  # The first third may be titles and headers.
    if not body or sum(len(row) > 1 for row in body) < _MIN_CONSISTENT_FRACTION * len(body):
        return False, 0
    cells = [cell.strip() for row in body for cell in islice(row, _MAX_SAMPLED_FIELDS) if cell.strip()]
    numeric_fraction = sum(map(is_number, cells)) / max(len(cells), 1)
    if separator == " ":
        # Labels such as "big cat" are one column, and "1, 2" is not split at its space.
        is_table = numeric_fraction > 0 or len({row[0] for row in body if row}) == len(body)
        unsplit_count = sum(
            cell[-1] in ",;" or (bool(re.search("[,;|]", cell)) and not is_number(cell)) for cell in cells
        )
        is_plausible = is_table and not _has_space_separated_vectors(lines) and unsplit_count < len(body) / 2
        return is_plausible, numeric_fraction - 0.01  # Any other separator wins a near tie.
    is_consistent = Counter(map(len, body)).most_common(1)[0][1] >= _MIN_CONSISTENT_FRACTION * len(body)
    bonus = 1 if is_consistent and separator != "," else 0
    return True, numeric_fraction + bonus


def _has_space_separated_vectors(lines: list[str]) -> bool:
    """Return whether commas separate the cells, and spaces only the numbers in a cell, such as an image's pixels."""
    last_lines = [line for line in lines if line.strip(", \n")][-3:]
    rows = [line.split(",") for line in last_lines]
    has_vectors = all(any(vector_cells.tokenize_vector(cell.strip()) for cell in row) for row in rows)
    return has_vectors and len({len(row) for row in rows}) == 1 and 1 < len(rows[0]) < last_lines[-1].count(" ") / 2


def _restore_commented_header(lines: list[str], separator: str) -> list[str]:
    """Return `lines` with the column names uncommented, if `numpy.savetxt` wrote them as a comment above the data."""
    first_data_index = next((index for index, line in enumerate(lines) if _is_data_line(line)), 0)
    if not first_data_index or not lines[first_data_index - 1].startswith("#"):
        return lines
    header = lines[first_data_index - 1].lstrip("# ")
    names, row = (next(_split_lines([line], separator), []) for line in (header, lines[first_data_index]))
    if len(names) == len(row) and ":" not in header and any(map(is_number, row)) and not any(map(is_number, names)):
        return [*lines[: first_data_index - 1], header, *lines[first_data_index:]]
    return lines
