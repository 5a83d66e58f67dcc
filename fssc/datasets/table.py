"""The source table of a dataset: its cells as a DataFrame, its categorical columns and its metadata columns."""

import hashlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fssc.datasets.labels import encode_labels, format_label

if TYPE_CHECKING:
    import pandas as pd

# With more numeric columns, a row is one signal, such as a spectrum or an embedding, that other columns describe.
MAX_MEASUREMENT_COLUMNS = 100
_MAX_LEVELS = 100
_MAX_LISTED_NAMES = 8


@dataclass(frozen=True, eq=False)
class CategoricalColumn:
    """A text column whose values repeat.

    Attributes
    ----------
    name : str
    codes : int ndarray of shape (n_samples,)
        The index into `levels` of each sample, or -1 if its value is missing.
    levels : tuple of str
        The distinct values, in natural order.
    """

    name: str
    codes: np.ndarray = field(repr=False)
    levels: tuple[str, ...]

    @classmethod
    def from_values(cls, name: str, values: ArrayLike) -> CategoricalColumn | None:
        """Encode `values`, or return None unless the level count is from 2 to min(`_MAX_LEVELS`, max(2, n / 2))."""
        codes, levels = encode_labels(values)
        max_levels = min(_MAX_LEVELS, max(2, len(codes) / 2))
        return cls(name, codes, levels) if 1 < len(levels) <= max_levels else None

    def to_one_hot(self) -> np.ndarray:
        """Return a boolean array of shape (n_samples, n_levels)."""
        return self.codes[:, None] == np.arange(len(self.levels))


@dataclass(frozen=True)
class MetadataColumn:
    """A column that records when or in what order a row was written, and is no measurement.

    Attributes
    ----------
    name : str
    inferred_type : {"a year", "a date", "a row number"}
    feature_index : int or None
        Its column index in `Dataset.data`, or None if it is not there.
    """

    name: str
    inferred_type: str
    feature_index: int | None = None


@dataclass(frozen=True, eq=False)
class SourceTable:
    """The table from which the samples were read.

    Attributes
    ----------
    frame : pandas.DataFrame or None
        All rows and columns of the source, also those that are no samples or no features. None in a copy that must
        not expose the label column.
    sample_keys : int ndarray of shape (n_samples,)
        The row position of each sample in `frame`, or its value in `row_keys` if that is set.
    categorical_columns : tuple of CategoricalColumn
    metadata_columns : tuple of MetadataColumn
    has_numeric_features : bool
        If False, `Dataset.data` is the one-hot encoding of `categorical_columns`.
    row_keys : int ndarray of shape (n_rows,) or None
        The sample key of each row, or -1, if a sample spans several rows, as a path does.
    feature_columns : tuple of str
        The columns of `frame` that are features. Without a header they are "column 2", "column 3", and so on.
    """

    frame: pd.DataFrame | None = field(repr=False)
    sample_keys: np.ndarray = field(repr=False)
    categorical_columns: tuple[CategoricalColumn, ...] = ()
    metadata_columns: tuple[MetadataColumn, ...] = ()
    has_numeric_features: bool = True
    row_keys: np.ndarray | None = field(default=None, repr=False)
    feature_columns: tuple[str, ...] = field(default=(), repr=False)

    @property
    def metadata_feature_indices(self) -> list[int]:
        return [column.feature_index for column in self.metadata_columns if column.feature_index is not None]

    @property
    def has_mixed_columns(self) -> bool:
        """Whether the table features differ from `Dataset.data`, by categorical columns or by metadata columns."""
        return bool(self.categorical_columns or self.metadata_feature_indices)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the metadata feature indices and the categorical codes."""
        hasher = hashlib.sha256(repr(self.metadata_feature_indices).encode())
        for column in self.categorical_columns:
            hasher.update(np.ascontiguousarray(column.codes).data)
        return hasher.hexdigest()

    def build_notes(self, keep_option_name: str = "keep") -> tuple[str, ...]:
        """Return notes on how the automatic method treats the categorical and metadata columns."""
        notes = []
        if names := [column.name for column in self.categorical_columns]:
            name_list = ", ".join(names[:_MAX_LISTED_NAMES])
            if len(names) > _MAX_LISTED_NAMES:
                name_list += f" and {len(names) - _MAX_LISTED_NAMES} more"
            usage = "are used by the automatic method" if self.has_numeric_features else "are the only features"
            notes.append(f"The categorical columns {usage}: {name_list}.")
        if self.metadata_columns:
            name_list = ", ".join(f"{column.name} ({column.inferred_type})" for column in self.metadata_columns)
            notes.append(f"The automatic method excludes {name_list}. Set {keep_option_name} to include a column.")
        return tuple(notes)

    def take(self, indices: np.ndarray) -> SourceTable:
        """Return the table of the samples at `indices`. `frame` keeps all of its rows."""
        columns = tuple(replace(column, codes=column.codes[indices]) for column in self.categorical_columns)
        return replace(self, sample_keys=self.sample_keys[indices], categorical_columns=columns)

    def format_row(self, row_index: int) -> dict[str, str]:
        """Return the row of `frame` at position `row_index` as text, by column name."""
        assert self.frame is not None
        # `frame.iloc[row_index]` would cast the columns to a common dtype.
        return {str(name): format_cell(cells.iat[row_index]) for name, cells in self.frame.items()}

    def map_rows_to_samples(self) -> np.ndarray:
        """Return the sample index of each row of `frame`, or -1 for a row that belongs to no sample."""
        assert self.frame is not None
        row_keys = np.arange(len(self.frame)) if self.row_keys is None else self.row_keys
        sample_indices = np.full(row_keys.max() + 2, -1)  # The last element serves the key -1.
        sample_indices[self.sample_keys] = np.arange(len(self.sample_keys))
        return sample_indices[row_keys]


def build_frame(columns: Iterable[tuple[str, Any]], index: pd.Index | None = None) -> pd.DataFrame:
    """Build a DataFrame from (name, 1-D array) pairs, without copying the arrays. Names may repeat."""
    import pandas as pd

    pairs = list(columns)
    frame = pd.DataFrame({position: cells for position, (_, cells) in enumerate(pairs)}, index=index, copy=False)
    frame.columns = pd.Index([name for name, _ in pairs], dtype=object)
    return frame


def make_unique_name(name: str, used_names: Collection[str], column_number: int) -> str:
    """Return "name (column_number)" if `name` is in `used_names`, and otherwise `name`."""
    return f"{name} ({column_number})" if name in used_names else name


def format_cell(cell: object) -> str:
    """Format a cell as text. NaN is empty, and an integer-valued float has no ".0"."""
    return format_label(cell).removesuffix(".0") if isinstance(cell, float | np.floating) else str(cell)


def encode_one_hot_columns(columns: Sequence[CategoricalColumn]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the one-hot matrix of `columns`, of shape (n_samples, total level count), and its column names."""
    names = tuple(f"{column.name} = {level}" for column in columns for level in column.levels)
    return np.hstack([column.to_one_hot() for column in columns]).astype(float), names
