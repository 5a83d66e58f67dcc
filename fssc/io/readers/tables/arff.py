"""Reading of Weka's ARFF files, dense or sparse.

`scipy.io.arff` rejects sparse rows, string attributes and non-ASCII text, and its errors give no line number.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from fssc.datasets.sparse_input import is_too_large_to_densify, reduce_sparse_matrix
from fssc.datasets.table import make_unique_name
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.name_patterns import score_label_name
from fssc.io.options import LoadContext
from fssc.io.readers.arrays.variables import build_coo_matrix, check_densified_size
from fssc.io.readers.tables.cell_parsing import parse_numbers
from fssc.io.readers.tables.frames import (
    ColumnRole,
    TableSchema,
    build_table,
    to_categorical_array,
    to_text_array,
    to_vector_array,
)
from fssc.io.readers.tables.raw_table import STRING_DTYPE, build_raw_table, make_empty_table_error, quote_truncated_text
from fssc.io.readers.tables.text_encoding import iter_text_lines, read_first_lines
from fssc.io.sources.entries import FileEntry

if TYPE_CHECKING:
    import pandas as pd

_QUOTED_TEXT = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED_TEXT}|[^\s{{]+)\s*(\S.*)")
_TOKEN = re.compile(rf"{_QUOTED_TEXT}|,|%.*|[^,\s]+")
_INSTANCE_WEIGHT = re.compile(r",\s*\{[\d.]+\}$")
_NUMERIC_TYPES = ("numeric", "real", "integer")
_TEXT_TYPES = ("string", "date")

# A dense row, or a sparse row by attribute index.
type _Row = list[str] | dict[int, str]
type _NumberedRows = Iterator[tuple[int, _Row]]
# The cells and the role of each column, by name.
type _Columns = dict[str, tuple[Any, ColumnRole]]


@dataclass(frozen=True)
class _Attribute:
    """An @attribute declaration. `default` is its value in a sparse row that omits it."""

    name: str
    type_name: str
    default: str


def is_arff(entry: FileEntry) -> bool:
    return any(re.match(r"@(relation|attribute)\b", line) for line in read_first_lines(entry, comment_prefix="%")[:2])


def read_arff(entry: FileEntry, context: LoadContext) -> pd.DataFrame:
    """Read an ARFF file as a table.

    Parameters
    ----------
    entry : FileEntry
    context : LoadContext

    Returns
    -------
    pandas.DataFrame
        One column per attribute. The numeric attributes of a sparse file that is too large to densify are reduced to
        one vector column.
    """
    all_lines = enumerate(map(str.strip, iter_text_lines(entry, context)), 1)
    lines = ((line_number, line) for line_number, line in all_lines if line and not line.startswith("%"))
    attributes = _parse_attributes(lines, entry.name)
    first_line = next(lines, None)
    if first_line is None:
        raise make_empty_table_error(entry.name)
    rows = (
        (line_number, _parse_row(line, len(attributes), f"Line {line_number:,} of {entry.name}"))
        for line_number, line in chain([first_line], lines)
    )
    if first_line[1].startswith("{"):
        columns, line_numbers = _read_sparse_columns(rows, attributes, entry.name, context)
    else:
        columns, line_numbers = _read_dense_columns(rows, attributes, entry.name)
    schema = TableSchema({name: role for name, (_, role) in columns.items()}, is_typed=True)
    return build_table({name: cells for name, (cells, _) in columns.items()}, line_numbers, schema)


def _read_dense_columns(
    rows: _NumberedRows, attributes: Sequence[_Attribute], file_name: str
) -> tuple[_Columns, np.ndarray]:
    """Return the columns and the line numbers of the rows."""
    raw_table = build_raw_table(file_name, ((line_number, _to_dense_row(row, attributes)) for line_number, row in rows))
    class_attribute = _find_class_attribute(attributes)
    columns = {
        attribute.name: _convert_column(attribute, cells, is_class=attribute is class_attribute)
        for attribute, cells in zip(attributes, raw_table.cells.T, strict=True)
    }
    return columns, raw_table.line_numbers


def _to_dense_row(row: _Row, attributes: Sequence[_Attribute]) -> list[str]:
    if isinstance(row, list):
        return row
    return [row.get(index, attribute.default) for index, attribute in enumerate(attributes)]


def _convert_column(attribute: _Attribute, cells: np.ndarray, is_class: bool) -> tuple[Any, ColumnRole]:
    """Return the array and the role of a column. A nominal attribute whose values are all numbers is a feature."""
    texts = to_text_array(cells)
    is_nominal_text = attribute.type_name == "nominal" and parse_numbers(texts, "point", is_typed=True)[1].any()
    if is_class or is_nominal_text or attribute.type_name in _TEXT_TYPES:
        return to_categorical_array(np.where(cells == "?", "", cells)), "class" if is_class else ""
    return texts, "feature"


def _read_sparse_columns(
    rows: _NumberedRows, attributes: Sequence[_Attribute], file_name: str, context: LoadContext
) -> tuple[_Columns, np.ndarray]:
    """Return the columns and the line numbers of the sparse `rows`, without creating text for the omitted zeros.

    If `is_too_large_to_densify`, the numeric attributes are reduced to one vector column, and a note is added.
    """
    line_numbers, row_indices, column_indices, cells = _collect_stored_cells(rows, file_name)
    row_count = len(line_numbers)
    values, is_text = parse_numbers(to_text_array(cells), "point")
    class_attribute = _find_class_attribute(attributes)
    is_numeric = np.array([attribute.default == "0" and attribute is not class_attribute for attribute in attributes])
    is_numeric[column_indices[is_text]] = False

    limits.check_count(row_count * int((~is_numeric).sum()), limits.MAX_CELLS, f"cells in {file_name}")
    columns: _Columns = {}
    for index in np.flatnonzero(~is_numeric).tolist():
        attribute, is_in_column = attributes[index], column_indices == index
        column_cells = np.full(row_count, attribute.default, STRING_DTYPE)
        column_cells[row_indices[is_in_column]] = cells[is_in_column]
        columns[attribute.name] = _convert_column(attribute, column_cells, is_class=attribute is class_attribute)

    numeric_indices, is_in_matrix = np.flatnonzero(is_numeric), is_numeric[column_indices]
    matrix = build_coo_matrix(
        (row_count, len(numeric_indices)),
        row_indices[is_in_matrix],
        np.searchsorted(numeric_indices, column_indices[is_in_matrix]),
        values[is_in_matrix],
    )
    if is_too_large_to_densify(matrix):
        check_densified_size(matrix, limits.SizeBudget(file_name))
        reduced, note = reduce_sparse_matrix(matrix)
        context.add_note(note)
        return {make_unique_name("direction", columns, 1): (to_vector_array(reduced), ""), **columns}, line_numbers
    limits.check_count(row_count * len(numeric_indices), limits.MAX_CELLS, f"cells in {file_name}")
    dense = matrix.astype(np.uint8 if np.isin(matrix.data, np.arange(256)).all() else float).toarray()
    for index, column_values in zip(numeric_indices.tolist(), dense.T, strict=True):
        columns[attributes[index].name] = (column_values, "feature")
    return {attribute.name: columns[attribute.name] for attribute in attributes}, line_numbers


def _collect_stored_cells(rows: _NumberedRows, file_name: str) -> tuple[np.ndarray, ...]:
    """Return the line number of each row, and the row index, column index and text of each stored cell."""
    line_numbers, indices_by_row = [], []
    texts: list[str] = []
    for line_number, row in rows:
        texts_by_index = dict(enumerate(row)) if isinstance(row, list) else row
        line_numbers.append(line_number)
        indices_by_row.append(np.fromiter(texts_by_index, int))
        texts += texts_by_index.values()
        limits.check_count(len(line_numbers), limits.MAX_TABLE_ROWS, f"rows in {file_name}")
        limits.check_count(len(texts), limits.MAX_CELLS, f"cells in {file_name}")
    row_indices = np.repeat(np.arange(len(line_numbers)), list(map(len, indices_by_row)))
    return np.array(line_numbers), row_indices, np.concatenate(indices_by_row), np.asarray(texts, dtype=STRING_DTYPE)


def _parse_attributes(lines: Iterator[tuple[int, str]], file_name: str) -> list[_Attribute]:
    """Consume `lines` up to and including @data, and return the declared attributes."""
    attributes: dict[str, _Attribute] = {}
    for line_number, line in lines:
        if line.lower().startswith("@data") and attributes:
            return list(attributes.values())
        if not line.lower().startswith("@attribute"):
            continue
        match = _ATTRIBUTE.match(line)
        name, declaration = (_strip_quotes(match[1]), match[2]) if match else ("", "?")
        name = make_unique_name(name, attributes, len(attributes) + 1)
        type_name = re.split(r"\W", declaration.lower())[0]
        if declaration.startswith("{"):
            attributes[name] = _Attribute(name, "nominal", _split_values(declaration[1:].partition("}")[0])[0])
        elif type_name in _NUMERIC_TYPES + _TEXT_TYPES:
            attributes[name] = _Attribute(name, type_name, "0" if type_name in _NUMERIC_TYPES else "")
        else:
            raise FsscError(
                f"Line {line_number:,} of {file_name} declares an attribute of type "
                f"{quote_truncated_text(declaration)}. "
                "Only numeric, nominal, string and date are supported. Save the data with one flat row per sample."
            )
        limits.check_count(len(attributes), limits.MAX_FEATURES, "values in a sample")
    raise FsscError(f"{file_name} lacks the @attribute lines or the @data line of an ARFF file. Save it again.")


def _find_class_attribute(attributes: Sequence[_Attribute]) -> _Attribute | None:
    """Return the nominal attribute that holds the classes, or None if there is none or the target is not nominal.

    In order of precedence, it is an attribute with a `score_label_name` of at least 2, the last attribute (as in Weka),
    or the only nominal attribute.
    """
    nominal_attributes = [attribute for attribute in attributes if attribute.type_name == "nominal"]
    candidate = max(
        reversed(attributes), key=lambda attribute: (score_label_name(attribute.name), attribute.type_name == "nominal")
    )
    name_score = score_label_name(candidate.name)
    if name_score >= 2 and candidate.type_name == "nominal":
        return candidate
    if name_score == 3:  # The target is not nominal.
        return None
    return nominal_attributes[-1] if len(nominal_attributes) == 1 or attributes[-1].type_name == "nominal" else None


def _strip_quotes(token: str) -> str:
    return re.sub(r"\\(.)", r"\1", token[1:-1]) if re.fullmatch(_QUOTED_TEXT, token) else token


def _tokenize_line(line: str) -> list[str]:
    """Return the value and comma tokens of `line`, without any trailing % comment."""
    return [token for token in _TOKEN.findall(line) if not token.startswith("%")]


def _split_values(line: str) -> list[str]:
    """Split `line` at the commas outside quotes, and unquote the values."""
    if not re.search(r"""['"%]""", line):
        return [value.strip() for value in line.split(",")]
    tokens_by_value: list[list[str]] = [[]]
    for token in _tokenize_line(line):
        if token == ",":
            tokens_by_value.append([])
        else:
            tokens_by_value[-1].append(_strip_quotes(token))
    return [" ".join(tokens) for tokens in tokens_by_value]


def _parse_row(line: str, attribute_count: int, location: str) -> _Row:
    if line.endswith("}"):
        line = _INSTANCE_WEIGHT.sub("", line)
    if line.startswith("{"):
        return _parse_sparse_row(line, attribute_count, location)
    row = _split_values(line)
    if len(row) != attribute_count:
        # Weka also accepts spaces and tabs between the values, and a trailing comma.
        row = [_strip_quotes(token) for token in _tokenize_line(line) if token != ","]
    if len(row) != attribute_count:
        raise FsscError(f"{location} has {len(row):,} values for {attribute_count:,} attributes. Correct or remove it.")
    return row


def _parse_sparse_row(line: str, attribute_count: int, location: str) -> dict[int, str]:
    content, closing_brace, _ = line[1:].rpartition("}")
    pairs = [value.split(maxsplit=1) for value in _split_values(content) if value]
    has_valid_pairs = all(len(pair) == 2 and pair[0].isdecimal() and int(pair[0]) < attribute_count for pair in pairs)
    if not closing_brace or not has_valid_pairs:
        raise FsscError(f"{location} is not a sparse row of {attribute_count:,} attributes. Correct or remove it.")
    return {int(index): value for index, value in pairs}
