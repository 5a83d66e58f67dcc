"""Reading of Parquet files with pyarrow.

`pandas.read_parquet` is not used, because the size limits must be checked before text and lists are expanded.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from fssc.datasets.table import make_unique_name
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.options import LoadContext
from fssc.io.readers.tables.frames import (
    ColumnRole,
    TableSchema,
    build_table,
    to_categorical_array,
    to_text_array,
    to_vector_array,
)
from fssc.io.readers.tables.raw_table import STRING_DTYPE, make_empty_table_error
from fssc.io.sources.entries import FileEntry

if TYPE_CHECKING:
    import pandas as pd


def is_parquet(entry: FileEntry) -> bool:
    return entry.header_bytes.startswith(b"PAR1") and not entry.header_bytes[4:5].isalnum()


def read_parquet(entry: FileEntry, context: LoadContext) -> pd.DataFrame:
    """Read a Parquet file as a table.

    Parameters
    ----------
    entry : FileEntry
    context : LoadContext

    Returns
    -------
    pandas.DataFrame
        Structs are flattened. A pandas index is an id column; the non-unique levels of a MultiIndex are categorical.
    """
    import pandas as pd

    budget = limits.SizeBudget(entry.name)
    arrow_table = _read_arrow_table(entry, budget)
    pandas_metadata = arrow_table.schema.pandas_metadata or {}
    index_names = [name for name in pandas_metadata.get("index_columns", ()) if isinstance(name, str)]
    categorical_names = {
        column["field_name"] for column in pandas_metadata.get("columns", ()) if column["pandas_type"] == "categorical"
    }
    columns: dict[str, Any] = {}
    roles: dict[str, ColumnRole] = {}
    skipped_names = []
    for name, chunks in zip(arrow_table.column_names, arrow_table.columns, strict=True):
        cells = _convert_column(chunks.combine_chunks(), name in categorical_names, budget)
        if cells is None:
            skipped_names.append(name)
            continue
        is_index = name in index_names and not isinstance(cells.dtype, pd.ArrowDtype)
        is_id = is_index and (len(index_names) == 1 or pd.Index(cells).is_unique)
        if is_index and not is_id:
            cells = to_categorical_array(np.asarray(cells).astype(STRING_DTYPE))
        unique_name = make_unique_name("index" if is_id and name.startswith("__") else name, columns, len(columns) + 1)
        columns[unique_name] = cells
        if is_id:
            roles[unique_name] = "id"
    if any(name.endswith(".bytes") for name in skipped_names):
        raise FsscError(
            f"{entry.name} stores complete files, such as images, in its column {skipped_names[0].partition('.')[0]}. "
            "Write them to one directory per class, and load the parent directory."
        )
    context.report_skipped_items("columns that are not numbers, text or lists of one length", skipped_names)
    schema = TableSchema(roles, is_typed=True, can_join_embedding=True)
    return build_table(columns, np.arange(arrow_table.num_rows) + 1, schema, row_noun="Row")


def _read_arrow_table(entry: FileEntry, budget: limits.SizeBudget) -> Any:
    """Return `entry` as a `pyarrow.Table` with flattened structs, after charging the declared sizes to `budget`.

    Raise `FsscError` if the file exceeds a limit, has no rows, or contains sparse Spark vectors.
    """
    import pyarrow
    import pyarrow.parquet

    source = pyarrow.BufferReader(entry.read())
    metadata = pyarrow.parquet.read_metadata(source)
    limits.check_count(metadata.num_rows, limits.MAX_TABLE_ROWS, f"rows in {entry.name}")
    row_groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = [row_group.column(index) for row_group in row_groups for index in range(row_group.num_columns)]
    limits.check_count(sum(abs(chunk.num_values) for chunk in chunks), limits.MAX_CELLS, f"cells in {entry.name}")
    for chunk in chunks:
        budget.consume_bytes(chunk.total_uncompressed_size)
    # Text stays dictionary-encoded until its decoded size is known.
    text_paths = list({chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"})
    file = pyarrow.parquet.ParquetFile(source, metadata=metadata, read_dictionary=text_paths)
    if not metadata.num_rows:
        raise make_empty_table_error(entry.name)
    # pyarrow cannot read nested dictionaries from several row groups at once.
    table = pyarrow.concat_tables(file.read_row_group(index, use_threads=False) for index in range(file.num_row_groups))
    table.validate(full=True)
    while any(pyarrow.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    # Spark stores a vector as a struct of its type, size, indices and values.
    for prefix in (name.removesuffix("indices") for name in table.column_names if name.endswith(".indices")):
        if table[f"{prefix}indices"].null_count < table.num_rows:
            raise FsscError(f"{entry.name} holds sparse vectors in {prefix[:-1]}. Save them with vector_to_array.")
        table = table.select([name for name in table.column_names if not name.startswith(prefix) or "values" in name])
    return table


def _convert_column(array: Any, is_categorical: bool, budget: limits.SizeBudget) -> Any:
    """Convert an Arrow array to a numeric, vector, categorical or text array. Return None for any other type."""
    import pyarrow

    if not is_categorical and (matrix := _convert_array_to_matrix(array)) is not None:
        return matrix[:, 0] if matrix.shape[1] == 1 else to_vector_array(matrix)
    texts = _convert_array_to_texts(array, budget)
    if texts is None:
        return None
    if is_categorical or pyarrow.types.is_temporal(array.type):
        return to_categorical_array(texts)
    return to_text_array(texts)


def _convert_array_to_matrix(array: Any) -> np.ndarray | None:
    """Return one row per element if the elements are numbers, durations or numeric lists of one length, else None."""
    import pyarrow
    from pyarrow import types

    dtype = array.type
    if isinstance(dtype, pyarrow.BaseExtensionType):  # A tensor is stored as a list.
        return _convert_array_to_matrix(array.storage)
    if types.is_list(dtype) or types.is_large_list(dtype) or types.is_fixed_size_list(dtype):
        lengths = array.value_lengths().drop_null().unique().to_pylist()
        items = _convert_array_to_matrix(array.flatten()) if len(lengths) == 1 and lengths[0] else None
        if items is None:
            return None
        is_valid = array.is_valid().to_numpy(zero_copy_only=False)
        width = items.size // int(is_valid.sum())
        limits.check_count(len(array) * width, limits.MAX_CELLS, "cells in the table")
        matrix = np.full((len(array), width), np.nan)
        matrix[is_valid] = items.reshape(-1, width)
        return matrix
    if types.is_duration(dtype):
        return array.to_numpy(zero_copy_only=False)[:, None] / np.timedelta64(1, "s")
    if types.is_integer(dtype) and not array.null_count:
        return array.to_numpy()[:, None]
    if types.is_integer(dtype) or types.is_floating(dtype) or types.is_boolean(dtype) or types.is_decimal(dtype):
        return array.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False)[:, None]
    return None


def _convert_array_to_texts(array: Any, budget: limits.SizeBudget) -> np.ndarray | None:
    """Return `array` as stripped strings, with "" for null, or None if its type cannot be cast to a string.

    The decoded size is charged to `budget`.
    """
    import pyarrow

    try:
        encoded = array if pyarrow.types.is_dictionary(array.type) else array.dictionary_encode()
        dictionary = [text or "" for text in encoded.dictionary.cast(pyarrow.string()).to_pylist()]
    except pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid:
        return None
    codes = encoded.indices.cast(pyarrow.int64()).fill_null(len(dictionary)).to_numpy()
    dictionary.append("")
    budget.consume_bytes(int(np.array(list(map(len, dictionary)))[codes].sum()))
    return np.strings.strip(np.array(dictionary, STRING_DTYPE))[codes]
