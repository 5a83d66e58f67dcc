"""Reading of JSON and JSON Lines with one record per sample, as embedding services and DataFrames write them."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.options import LoadContext
from fssc.io.readers.tables.frames import TableSchema, build_table, to_text_array, to_vector_array
from fssc.io.readers.tables.raw_table import make_empty_table_error
from fssc.io.readers.tables.text_encoding import read_first_lines, read_text
from fssc.io.readers.tables.vector_cells import stack_vectors
from fssc.io.sources.entries import FileEntry

if TYPE_CHECKING:
    import pandas as pd

_DOCUMENT_START = re.compile(r"""\{\s*["']|\[\s*["{\[]""")
# Whitespace, commas, comments and Markdown code fences.
_DOCUMENT_SEPARATOR = re.compile(r"(?:[\s,]++|(?:#|//|```).*+)*+")
_ROW_NOUN = "Record"
_MAX_COLUMN_LISTS = 7


def is_json(entry: FileEntry) -> bool:
    prefix = "".join(line[:10] for line in read_first_lines(entry, comment_prefix=("#", "//", "```"), max_lines=3))
    return bool(_DOCUMENT_START.match(prefix)) or (entry.suffix == ".json" and prefix.startswith(("[", "{")))


def read_json(entry: FileEntry, context: LoadContext) -> pd.DataFrame:
    """Read a JSON or JSON Lines file as a table.

    Parameters
    ----------
    entry : FileEntry
    context : LoadContext

    Returns
    -------
    pandas.DataFrame
        One row per record. Nested fields have names such as "metadata.label".
    """
    limits.check_count(entry.read().count(b","), limits.MAX_CELLS, f"cells in {entry.name}")
    documents = list(_iter_documents(entry, context))
    records = [
        dict(_iter_fields(record))
        for document in documents
        for record in _extract_records(document, is_only_document=len(documents) == 1)
    ]
    names = list(dict.fromkeys(name for record in records for name in record))
    limits.check_count(len(records), limits.MAX_TABLE_ROWS, f"rows in {entry.name}")
    limits.check_count(len(records) * len(names), limits.MAX_CELLS, f"cells in {entry.name}")
    if len(records) < 2:
        raise make_empty_table_error(entry.name)
    record_numbers = np.arange(len(records)) + 1
    arrays = {name: _convert_field(name, [record.get(name) for record in records], record_numbers) for name in names}
    skipped_names = [name for name, array in arrays.items() if array is None]
    context.report_skipped_items("fields that are not numbers, text or lists of one length", skipped_names)
    columns = {name: array for name, array in arrays.items() if array is not None}
    return build_table(columns, record_numbers, TableSchema(is_typed=True), _ROW_NOUN)


def _iter_documents(entry: FileEntry, context: LoadContext) -> Iterator[Any]:
    """Yield the concatenated JSON documents of a file. Numeric lists become arrays while parsing, to save memory."""
    decoder = json.JSONDecoder(object_hook=lambda record: {key: _pack_numbers(value) for key, value in record.items()})
    text = read_text(entry, context)
    offset = 0
    try:
        while (separator := _DOCUMENT_SEPARATOR.match(text, offset)) and separator.end() < len(text):
            document, offset = decoder.raw_decode(text, separator.end())
            yield _pack_numbers(document)
    except json.JSONDecodeError as error:
        raise FsscError(
            f"Line {error.lineno:,} of {entry.name} is not valid JSON ({error.msg}). Correct or remove it."
        ) from None


def _pack_numbers(value: Any) -> Any:
    """Convert a list of numbers, or of quoted floats, to an array. Return any other `value` unchanged."""
    item_types = set(map(type, value)) - {type(None)} if isinstance(value, list) else None
    if item_types and (item_types <= {int, float} or (item_types == {str} and "." in str(value[0]))):
        with suppress(ValueError):
            return np.array(value, float)
    return value


def _extract_records(document: Any, is_only_document: bool) -> list[Any]:
    """Return the records in `document`.

    Unless `is_only_document`, the document is one record, or a page of several records in a list or under "data".
    """
    items = document.get("data") if isinstance(document, dict) else document
    if isinstance(items, list) and items and isinstance(items[0], dict) and (is_only_document or len(items) > 1):
        return items
    if is_only_document and isinstance(document, dict):
        return (
            _extract_records_from_dicts(document)
            or _extract_named_records(document)
            or _extract_records_from_lists(document)
        )
    if is_only_document and isinstance(document, list):
        return [_pack_numbers(row) for row in document]
    return [document]


def _extract_records_from_dicts(document: dict[str, Any]) -> list[Any]:
    """Return the records of ``{"label": {"0": "cat", …}, …}``, pandas' default layout, or [] for another layout."""
    first_column: Any = next(iter(document.values()), {})
    is_frame = all(isinstance(column, dict) and column.keys() == first_column.keys() for column in document.values())
    if not (is_frame and all(map(str.isdecimal, first_column))):
        return []
    return [{name: column[row_key] for name, column in document.items()} for row_key in first_column]


def _extract_named_records(document: dict[str, Any]) -> list[Any]:
    """Return the records of ``{"a.jpg": […], …}``, which maps sample names to vectors or records, or else []."""
    value_types = set(map(type, document.values()))
    if value_types == {np.ndarray} and len(document) > 1 and not _is_column_oriented(document):
        return [{"name": name, "vector": vector} for name, vector in document.items()]
    return [{"name": name, **record} for name, record in document.items()] if value_types == {dict} else []


def _extract_records_from_lists(document: dict[str, Any]) -> list[Any]:
    """Return the records of ``{"ids": […], "embeddings": [[…], …]}``, whose longest lists are the columns."""
    lists = {name: value for name, value in document.items() if isinstance(value, list | np.ndarray)}
    row_count = max(map(len, lists.values()), default=0)
    columns = {name: value for name, value in lists.items() if len(value) == row_count}
    return [{name: _pack_numbers(column[row]) for name, column in columns.items()} for row in range(row_count)]


def _is_column_oriented(arrays: dict[str, np.ndarray]) -> bool:
    """Return whether `arrays` are columns rather than samples.

    There must be at most `_MAX_COLUMN_LISTS` arrays, the first longer than `10 * len(arrays)`, and no "." in a key.
    """
    length = len(next(iter(arrays.values())))
    return len(arrays) <= _MAX_COLUMN_LISTS and length > 10 * len(arrays) and not any("." in name for name in arrays)


def _iter_fields(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and the value of each leaf field. A list with one item is replaced by that item."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _iter_fields(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and len(value) == 1:
        yield from _iter_fields(_pack_numbers(value[0]), name)
    elif isinstance(value, list) and not name:
        for number, item in enumerate(value, 1):
            yield from _iter_fields(_pack_numbers(item), f"column {number}")
    else:
        yield name or "vector", value


def _flatten_matrix(rows: list[Any]) -> Any:
    """Return `rows` concatenated to one vector if all are numeric lists, and otherwise unchanged."""
    vectors = [_pack_numbers(row) for row in rows]
    return np.concatenate(vectors) if vectors and all(isinstance(vector, np.ndarray) for vector in vectors) else rows


def _format_value(value: Any) -> str:
    text = "" if value is None else str(value).strip().encode(errors="replace").decode()
    return text.removesuffix(".0") if isinstance(value, float) else text


def _convert_field(name: str, values: list[Any], record_numbers: np.ndarray) -> Any:
    """Return the `values` of one field as a vector array or a text array, or None if they are neither."""
    values = [_flatten_matrix(value) if isinstance(value, list) else value for value in values]
    if any(isinstance(value, np.ndarray) for value in values):
        vectors = [value if isinstance(value, np.ndarray) else None for value in values]
        matrix = stack_vectors(name, vectors, record_numbers, _ROW_NOUN)
        return None if matrix is None else to_vector_array(matrix)
    if any(isinstance(value, list) for value in values) or all(value is None for value in values):
        return None
    return to_text_array(list(map(_format_value, values)))
