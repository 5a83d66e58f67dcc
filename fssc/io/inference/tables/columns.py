"""The columns of a table's DataFrame, with their numeric values and the statistics that role inference uses."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fssc.datasets.cluster_columns import find_cluster_columns
from fssc.datasets.dates import is_datetime_column
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.name_patterns import score_id_name, score_label_name
from fssc.io.options import LoadContext, format_name_list, format_option_name
from fssc.io.readers.tables.cell_parsing import is_number, parse_numbers
from fssc.io.readers.tables.frames import ColumnRole, get_schema, to_matrix, to_text_array
from fssc.io.readers.tables.raw_table import quote_truncated_text, subsample_rows
from fssc.io.readers.tables.vector_cells import MIN_EMBEDDING_LENGTH, parse_vector, stack_vectors, tokenize_vector

if TYPE_CHECKING:
    import pandas as pd

_MISSING_LABEL_TOKENS = frozenset({"nan", "NaN", "NA", "N/A", "n/a", "#N/A", "?"})
_SPLIT_NAME = re.compile(r"(?i)(public|private)?[ _]?(train(ing)?|test(ing)?|val(id(ation)?)?|dev|holdout)([ _]?set)?")
_MAX_SPLIT_COUNT = 5
_MIN_ROW_INDEX_LENGTH = 4


@dataclass(frozen=True, eq=False)
class Column:
    """A pandas Series with its numeric interpretation. Columns are compared by identity.

    Attributes
    ----------
    name : str
    cells : pandas.Series
        Text or numbers as the file has them, indexed by line number.
    values : ndarray of shape (n_rows,)
        The number in each cell, or NaN.
    is_text : bool ndarray of shape (n_rows,)
        Whether each cell is neither a number nor a missing value.
    is_named : bool
        False if `name` was generated.
    declared_role : {"", "id", "class", "feature"}
        The role that the file format gives the column.
    vector_name : str
        The name of the vector column of which this is one component, if any.
    is_typed : bool
        Whether the format has its own representation of a missing value, so that "NA" is ordinary text.
    can_join_embedding : bool
        Whether `select_embedding_features` may concatenate the column with an embedding.
    is_forced_feature : bool
        Whether the `keep` option names it.
    is_exported_cluster : bool
        Whether it has the clusters of an fssc export.
    source_text : str ndarray of shape (n_rows,) or None
        The text of the file, if `cells` has the numbers that were parsed from it.
    """

    name: str
    cells: pd.Series
    values: np.ndarray
    is_text: np.ndarray
    is_named: bool = True
    declared_role: ColumnRole = ""
    vector_name: str = ""
    is_typed: bool = False
    can_join_embedding: bool = False
    is_forced_feature: bool = False
    is_exported_cluster: bool = False
    source_text: np.ndarray | None = None

    @classmethod
    def from_series(cls, name: str, cells: pd.Series, decimal: str = "point", **fields: Any) -> Column:
        """Interpret numeric, categorical or text `cells`. `fields` are further attributes of the column."""
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy()
            # A declared feature stays uint8, which keeps a densified sparse file small.
            if fields.get("declared_role") != "feature":
                values = values.astype(float, copy=False)
            is_text = np.broadcast_to(False, len(cells))
        elif cells.dtype.name == "category":
            cells = cells.astype(str)
            values, is_text = np.full(len(cells), np.nan), np.asarray(cells.array != "")
        else:
            values, is_text = parse_numbers(cells.array, decimal, fields.get("is_typed", False))
        return cls(name, cells, values, is_text, **fields)

    @classmethod
    def from_text(cls, name: str, texts: np.ndarray, line_numbers: np.ndarray, decimal: str = "point") -> Column:
        return cls.from_series(name, _build_series(to_text_array(texts), line_numbers), decimal)

    @classmethod
    def from_numbers(cls, name: str, numbers: np.ndarray, line_numbers: np.ndarray) -> Column:
        return cls.from_series(name, _build_series(numbers, line_numbers))

    @property
    def row_count(self) -> int:
        return len(self.values)

    @property
    def line_numbers(self) -> np.ndarray:
        return self.cells.index.to_numpy()

    @property
    def display_name(self) -> str:
        return f"column {quote_truncated_text(self.name)}" if self.is_named else self.name

    @property
    def source_name(self) -> str:
        """The column's name in the file: `vector_name` for a component of a vector, and otherwise `name`."""
        return self.vector_name or self.name

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the column has at least as many numeric cells as text cells."""
        return bool(np.count_nonzero(self.is_text) <= np.count_nonzero(~np.isnan(self.values)))

    @cached_property
    def is_integer(self) -> bool:
        numbers = self.values[~np.isnan(self.values)]
        return self.is_numeric and bool(np.isfinite(numbers).all() and (numbers == np.floor(numbers)).all())

    @cached_property
    def n_distinct(self) -> int:
        return len(np.unique(self.values)) if self.is_numeric else self.cells.nunique()

    @property
    def is_unique(self) -> bool:
        return self.n_distinct == self.row_count

    @property
    def has_repeated_values(self) -> bool:
        """Whether `n_distinct` is at most max(2, `row_count` / 2)."""
        return self.n_distinct <= max(2, self.row_count / 2)

    @cached_property
    def is_datetime(self) -> bool:
        """Whether the column holds dates or times of day as text."""
        return not self.is_numeric and is_datetime_column(self.sample_text_cells(200))

    @property
    def is_split_indicator(self) -> bool:
        """Whether over half of at most `_MAX_SPLIT_COUNT` distinct values are split names such as "train"."""
        if self.is_numeric or self.n_distinct > _MAX_SPLIT_COUNT:
            return False
        levels = set(self.cells.unique()) - {""}
        return sum(bool(_SPLIT_NAME.fullmatch(level)) for level in levels) > len(levels) / 2

    @property
    def is_row_index(self) -> bool:
        """Whether the column numbers at least `_MIN_ROW_INDEX_LENGTH` rows from 0 or 1, in any order."""
        if not self.is_integer or self.row_count < _MIN_ROW_INDEX_LENGTH or self.values.min() not in (0, 1):
            return False
        return bool(np.ptp(self.values) == self.row_count - 1 and self.is_unique)

    def sample_text_cells(self, max_count: int) -> list[str]:
        """Return at most `max_count` evenly spaced cells that are not numbers."""
        return self.cells.array[subsample_rows(np.flatnonzero(self.is_text), max_count)].tolist()

    def to_strings(self) -> list[str]:
        cells = self.cells if self.source_text is None else self.source_text
        return [unicodedata.normalize("NFC", str(cell)) for cell in cells.tolist()]

    def as_keys(self) -> np.ndarray:
        """Return `values` if no cell is text, so that 1 equals 1.0, and otherwise strings, with "" if missing."""
        first_cells = map(str, self.cells.array[:20].tolist())
        has_boolean_text = any(text[:1].isalpha() and is_number(text) for text in first_cells)
        if not self.is_text.any() and not has_boolean_text:
            return self.values
        missing_tokens = () if self.is_typed else _MISSING_LABEL_TOKENS
        return np.array(["" if text in missing_tokens else text for text in self.to_strings()], object)

    def as_labels(self, context: LoadContext | None = None) -> np.ndarray:
        """Return `as_keys()` with variants such as "Dog", "DOG" and "dog." merged into the most frequent one.

        Codes of up to 2 characters, such as a and A, stay distinct. `context` receives notes on merges and on "NA"
        cells.
        """
        keys = self.as_keys()
        if keys.dtype != object:
            return keys
        if context and not self.is_typed and (na_count := int((self.cells == "NA").sum())):
            context.add_note(
                f"Read 'NA' in {self.display_name} as a missing label ({na_count:,}). If it is a class, rename it."
            )
        commonest_forms: dict[str, str] = {}
        replacements = {}
        for text, _ in Counter(keys.tolist()).most_common():
            normalized = unicodedata.normalize("NFKC", text).casefold().removesuffix(".")
            replacements[text] = commonest_forms.setdefault(normalized, text) if len(normalized) > 2 else text
        merges = [
            f"{quote_truncated_text(old)} as {quote_truncated_text(new)}"
            for old, new in replacements.items()
            if old != new
        ]
        if context and merges:
            context.add_note(f"Read the class {format_name_list(merges)}.")
        return np.array([replacements[text] for text in keys], object)

    def require_numbers(self, allow_missing: bool) -> np.ndarray:
        """Return `values`, or raise `FsscError` for the first cell that is text, infinite or disallowed as missing.

        A missing cell is allowed only if `allow_missing` is true.
        """
        is_invalid = self.is_text | np.isinf(self.values) if allow_missing else ~np.isfinite(self.values)
        if is_invalid.any():
            description = self.describe_invalid_cell(int(is_invalid.argmax()))
            raise FsscError(f"{description} Put a number there, or remove the row or the column.")
        return self.values

    def describe_invalid_cell(self, row_index: int, expected_type: str = "number") -> str:
        text = str(self.cells.iat[row_index])
        content = f"holds {quote_truncated_text(text)}" if text else "is empty"
        location = f"{self.cells.index.name} {self.line_numbers[row_index]:,}, {self.display_name}"
        return f"{location}, {content} where a {expected_type} belongs."

    def take_rows(self, rows: np.ndarray) -> Column:
        source_text = None if self.source_text is None else self.source_text[rows]
        return replace(
            self,
            cells=self.cells.iloc[rows],
            values=self.values[rows],
            is_text=self.is_text[rows],
            source_text=source_text,
        )


def extract_columns(table: pd.DataFrame) -> list[Column]:
    """Interpret each column of a table.

    Parameters
    ----------
    table : pandas.DataFrame
        As described in `fssc.io.readers.tables.frames`.

    Returns
    -------
    list of Column
        A vector column yields one `Column` per component.
    """
    import pandas as pd

    schema = get_schema(table)
    columns = []
    for label, cells in table.items():
        name = str(label)
        if isinstance(cells.dtype, pd.ArrowDtype):
            columns += _split_matrix(name, to_matrix(cells), table.index, schema.can_join_embedding)
            continue
        column = Column.from_series(
            name,
            cells,
            schema.decimal,
            is_named=name not in schema.unnamed_columns,
            declared_role=schema.roles.get(name, ""),
            is_typed=schema.is_typed,
            can_join_embedding=schema.can_join_embedding and cells.dtype.kind in "iuf",
            is_exported_cluster=name in schema.cluster_columns,
            source_text=schema.source_texts.get(name),
        )
        columns.append(column)
    return columns


def expand_vector_columns(columns: Sequence[Column]) -> list[Column]:
    """Return `columns` with each text column of vectors replaced by one column per component.

    Vectors shorter than `MIN_EMBEDDING_LENGTH`, such as bounding boxes, stay text if they are categorical or if their
    length is at most the number of numeric features.
    """
    feature_count = sum(
        column.is_numeric and not score_id_name(column.name) and not score_label_name(column.name) for column in columns
    )
    return [component for column in columns for component in _expand_vector_column(column, feature_count)]


def drop_exported_clusters(
    columns: Sequence[Column], requested_names: Collection[str], context: LoadContext
) -> list[Column]:
    """Return `columns` without the cluster columns of an fssc export, except those in `requested_names`."""
    detected_names = find_cluster_columns([column.name for column in columns])
    cluster_names = [column.name for column in columns if column.is_exported_cluster or column.name in detected_names]
    requested_names = {name.strip().casefold() for name in requested_names}
    for name in requested_names.intersection(cluster_names):
        context.add_note(f"Column {name!r} is used as requested, but it looks like clusters that fssc saved.")
    if dropped_names := [name for name in cluster_names if name not in requested_names]:
        context.add_note(
            f"Ignored the columns that look like clusters that fssc saved: {format_name_list(dropped_names)}. "
            f"If one holds true classes, name it in {format_option_name('label_column')}."
        )
    return [column for column in columns if column.name not in dropped_names]


def _build_series(cells: Any, line_numbers: np.ndarray) -> pd.Series:
    import pandas as pd

    return pd.Series(cells, pd.Index(line_numbers, name="Line"), copy=False)


def _split_matrix(name: str, matrix: np.ndarray, index: pd.Index, can_join_embedding: bool = False) -> list[Column]:
    """Return one `Column` per column of `matrix`, which holds the vector column `name`."""
    import pandas as pd

    if matrix.shape[1] == 1:
        return [Column.from_series(name, pd.Series(matrix[:, 0], index))]
    is_text = np.broadcast_to(False, len(matrix))
    return [
        Column(
            f"{name} {number}",
            pd.Series(component, index, copy=False),
            component.astype(float, copy=False),
            is_text,
            declared_role="feature",
            vector_name=name,
            can_join_embedding=can_join_embedding,
        )
        for number, component in enumerate(np.array(matrix, order="F").T, 1)
    ]


def _expand_vector_column(column: Column, feature_count: int) -> list[Column]:
    if column.is_numeric or column.declared_role or score_label_name(column.name) > 1:
        return [column]
    sampled_vectors = [tokenize_vector(text) or [] for text in column.sample_text_cells(20)]
    if sum(map(bool, sampled_vectors)) <= len(sampled_vectors) / 2:
        return [column]
    if any("..." in tokens for tokens in sampled_vectors):
        raise FsscError(
            f"The vectors in {column.display_name} were truncated with '...' when they were written, so most of their "
            "values are lost. Save the table as Parquet, or convert each vector to a list first, with .tolist()."
        )
    text_column = replace(column, declared_role="feature")  # The role prevents its use as sample names.
    width = max(map(len, sampled_vectors))
    is_categorical = column.n_distinct <= column.row_count / 2
    if width < MIN_EMBEDDING_LENGTH and (width <= feature_count or is_categorical):
        return [text_column]
    limits.check_count(column.row_count * width, limits.MAX_CELLS, "cells in the table")
    vectors = [parse_vector(text) for text in column.cells.array]
    matrix = stack_vectors(column.name, vectors, column.line_numbers, str(column.cells.index.name))
    if matrix is None:
        return [text_column]
    for row_index, vector in enumerate(vectors):
        if vector is None and column.is_text[row_index] and column.cells.iat[row_index] != "[]":
            raise FsscError(f"{column.describe_invalid_cell(row_index, 'vector')} Correct or remove it.")
    return _split_matrix(column.name, matrix, column.cells.index)
