"""Conversion of a user's pandas or Polars DataFrame to the data, labels and source table of a dataset."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from fssc.datasets.cluster_columns import find_cluster_columns
from fssc.datasets.dates import is_datetime_column, parse_dates_to_days
from fssc.datasets.labels import encode_labels, format_label
from fssc.datasets.metadata_columns import DATE_COLUMN_TYPE, find_metadata_columns, is_serial_date
from fssc.datasets.table import (
    MAX_MEASUREMENT_COLUMNS,
    CategoricalColumn,
    MetadataColumn,
    SourceTable,
    build_frame,
    encode_one_hot_columns,
    make_unique_name,
)
from fssc.errors import FsscError

# By column name: a numeric array, an object array of text, or a matrix for a column of vectors.
type _ColumnArrays = dict[str, np.ndarray]

_MAX_LISTED_COLUMNS = 20


def is_dataframe(data: object) -> bool:
    """Return whether `data` is a DataFrame, without importing pandas or Polars."""
    return hasattr(data, "columns") and hasattr(data, "dtypes") and hasattr(data, "to_numpy")


def read_dataframe(
    frame: Any, labels: Any, keep: Collection[str], allow_missing: bool
) -> tuple[np.ndarray, Any, dict[str, Any]]:
    """Split a DataFrame into features, labels and metadata. Unlike in a file, no label column is inferred.

    Parameters
    ----------
    frame : pandas.DataFrame or polars.DataFrame
        One sample per row.
    labels : str, array-like of shape (n_samples,) or None
        The true classes, or the name of their column.
    keep : str or collection of str
        Columns that are features even if they look like years, dates, row numbers or exported clusters.
    allow_missing : bool
        Whether the features may contain NaN.

    Returns
    -------
    data : ndarray of shape (n_samples, n_features)
    labels : array-like of shape (n_samples,) or None
    fields : dict
        The `feature_names`, `table`, `sample_names` and `notes` of the dataset.
    """
    source_columns = _extract_columns(frame)
    keep = [keep] if isinstance(keep, str) else keep
    _validate_column_names([*keep, labels] if isinstance(labels, str) else keep, source_columns)
    columns = dict(source_columns)
    if isinstance(labels, str):
        labels = columns.pop(labels)
    cluster_names = [
        name for name in find_cluster_columns(list(source_columns)) if name in columns and name not in keep
    ]
    columns = {name: cells for name, cells in columns.items() if name not in cluster_names}

    numeric_columns, text_columns, date_names = _split_columns_by_type(columns, keep)
    candidates = (CategoricalColumn.from_values(name, cells) for name, cells in text_columns.items())
    categorical_columns = [column for column in candidates if column and not _matches_labels(column, labels)]
    if numeric_columns:
        data, feature_names = _stack_columns(numeric_columns, allow_missing), tuple(numeric_columns)
    elif categorical_columns:
        data, feature_names = encode_one_hot_columns(categorical_columns)
    else:
        raise FsscError("The DataFrame has no numeric column and no categorical column. Add a column of features.")

    if len(numeric_columns) > MAX_MEASUREMENT_COLUMNS or any(cells.ndim > 1 for cells in columns.values()):
        categorical_columns, metadata_columns = [], []
    else:
        metadata_columns = find_metadata_columns(numeric_columns, keep, bool(categorical_columns))
        metadata_columns += [MetadataColumn(name, DATE_COLUMN_TYPE) for name in date_names if name not in keep]

    index_column = _extract_index_column(frame)
    table = SourceTable(
        build_frame(_expand_vectors(index_column | source_columns).items()),
        sample_keys=np.arange(len(data)),
        categorical_columns=tuple(categorical_columns),
        metadata_columns=tuple(metadata_columns),
        has_numeric_features=bool(numeric_columns),
        feature_columns=tuple(numeric_columns),
    )
    name_candidates = (index_column | text_columns).values()
    sample_names = next((tuple(names) for names in name_candidates if len(set(names)) == len(frame)), ())
    notes = table.build_notes()
    if cluster_names:
        notes += (f"Ignored the columns that look like clusters that fssc saved: {', '.join(cluster_names)}.",)
    return data, labels, {"feature_names": feature_names, "table": table, "sample_names": sample_names, "notes": notes}


def encode_dataframe_rows(frame: Any, table: SourceTable) -> np.ndarray:
    """Encode new rows with the features of the DataFrame from which `table` was built.

    Parameters
    ----------
    frame : pandas.DataFrame or polars.DataFrame
    table : SourceTable

    Returns
    -------
    ndarray of shape (n_rows, n_features)
    """
    columns = _extract_columns(frame)
    ignored_names = {*find_cluster_columns(list(columns)), *(column.name for column in table.metadata_columns)}
    for name in ignored_names.difference(table.feature_columns):
        columns.pop(name, None)
    if table.has_numeric_features:
        return _stack_columns(_select_numeric_columns(columns), allow_missing=False)
    indicators = [columns[column.name][:, None] == np.array(column.levels) for column in table.categorical_columns]
    return np.hstack(indicators).astype(float)


def _validate_column_names(names: Collection[str], columns: _ColumnArrays) -> None:
    for name in names:
        if name not in columns:
            name_list = ", ".join(list(columns)[:_MAX_LISTED_COLUMNS])
            raise FsscError(f"The DataFrame has no column {name!r}. Use one of: {name_list}.")


def _extract_columns(frame: Any) -> _ColumnArrays:
    if not len(frame.columns) or not len(frame):
        raise FsscError("The DataFrame is empty. Give one with a row for each sample.")
    is_polars = hasattr(frame, "get_columns")
    columns: _ColumnArrays = {}
    for series in frame.get_columns() if is_polars else (series for _, series in frame.items()):
        columns[make_unique_name(str(series.name), columns, len(columns) + 1)] = _convert_series(series)
    return columns


def _convert_series(series: Any) -> np.ndarray:
    """Return numbers with NaN for missing values, durations in seconds, a matrix for list cells, or else text."""
    cells = np.asarray(series.to_numpy())
    if cells.dtype.kind in "biuf":
        return cells
    if cells.dtype.kind == "m":
        return cells / np.timedelta64(1, "s")
    items = series.to_list()
    with suppress(TypeError, ValueError):
        if isinstance(items[0], list | tuple | np.ndarray):
            return np.array(items, float).reshape(len(items), -1)
    texts = np.array([format_label(item) for item in items], object)
    is_categorical = str(series.dtype).lower().startswith(("categor", "enum"))
    with suppress(TypeError, ValueError):
        if any(texts) and not is_categorical:
            return np.array([float(item) if text else np.nan for item, text in zip(items, texts, strict=True)])
    return texts


def _extract_index_column(frame: Any) -> _ColumnArrays:
    """Return the pandas index as {name: text array}, or an empty dict if the index is absent or is 0, 1, 2, …"""
    row_numbers = range(len(frame))
    index_texts = list(map(str, getattr(frame, "index", row_numbers)))
    if index_texts == list(map(str, row_numbers)):
        return {}
    return {str(frame.index.name or "index"): np.array(index_texts, object)}


def _split_columns_by_type(
    columns: _ColumnArrays, keep: Collection[str]
) -> tuple[_ColumnArrays, _ColumnArrays, list[str]]:
    """Return the numeric columns, the text columns and the names of the date columns. Dates in `keep` are numeric."""
    text_columns = {name: cells for name, cells in columns.items() if cells.dtype == object}
    date_names = [name for name, cells in text_columns.items() if is_datetime_column(cells.tolist())]
    text_columns = {name: cells for name, cells in text_columns.items() if name not in date_names}
    day_columns = {name: parse_dates_to_days(columns[name].tolist()) for name in date_names if name in keep}
    numeric_columns = _select_numeric_columns(columns | day_columns)
    serial_date_names = [
        name for name, values in numeric_columns.items() if name not in keep and is_serial_date(name, values)
    ]
    if len(serial_date_names) < len(numeric_columns) <= MAX_MEASUREMENT_COLUMNS:
        numeric_columns = {name: values for name, values in numeric_columns.items() if name not in serial_date_names}
        date_names += serial_date_names
    return numeric_columns, text_columns, date_names


def _expand_vectors(columns: _ColumnArrays) -> _ColumnArrays:
    """Replace each column of vectors by its components, named "<name> 1", "<name> 2", and so on."""
    expanded: _ColumnArrays = {}
    for name, cells in columns.items():
        if cells.ndim > 1:
            expanded |= {f"{name} {number}": component for number, component in enumerate(cells.T, 1)}
        else:
            expanded[name] = cells
    return expanded


def _select_numeric_columns(columns: _ColumnArrays) -> _ColumnArrays:
    """Return the components of the vector columns if there are any, and otherwise the numeric scalar columns."""
    vector_columns = {name: cells for name, cells in columns.items() if cells.ndim > 1}
    return _expand_vectors(vector_columns) or {name: cells for name, cells in columns.items() if cells.dtype != object}


def _stack_columns(numeric_columns: _ColumnArrays, allow_missing: bool) -> np.ndarray:
    data = np.column_stack(list(numeric_columns.values()))
    if not allow_missing and np.isnan(data).any():
        row_index, column_index = np.argwhere(np.isnan(data))[0]
        raise FsscError(
            f"Row {row_index + 1:,} has NaN in column {list(numeric_columns)[column_index]!r}. Fill in the missing "
            "values, or drop their rows (dropna in pandas, drop_nulls in Polars)."
        )
    return data


def _matches_labels(column: CategoricalColumn, labels: Any) -> bool:
    """Return whether `column` has the same levels and codes as the encoded `labels`; False if `labels` is None."""
    if labels is None:
        return False
    codes, class_names = encode_labels(labels)
    return column.levels == class_names and np.array_equal(column.codes, codes)
