"""The pandas DataFrame that every table reader produces.

- The index has the line number of each row. Its name is the noun for a row in messages: "Line", "Row" or "Record".
- A `str` column has the text of the file, with "" for an empty cell. It may consist of numbers.
- A numeric column has NaN for a missing value.
- A `category` column is never numeric, even if its categories are digits.
- A column of fixed-size lists has one vector per row.
- `attrs["schema"]` is a `TableSchema`.

pandas takes about a second to import, so it is imported only when a table is read.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from fssc.datasets.table import build_frame

if TYPE_CHECKING:
    import pandas as pd

# The text of a number takes at least twice the memory of its value, so a larger table stores the value.
MAX_CELLS_AS_TEXT = 2_000_000
# Arrow converts a shorter NumPy string array faster through a list.
_MIN_DIRECT_CONVERSION_LENGTH = 500

type ColumnRole = Literal["", "id", "class", "feature"]


@dataclass(frozen=True)
class TableSchema:
    """What a file declares about its columns, in addition to their dtypes.

    Attributes
    ----------
    roles : mapping of str to {"id", "class", "feature"}
        The role of each column that the format gives one.
    unnamed_columns : frozenset of str
        The columns whose names were generated, such as "column 3".
    cluster_columns : frozenset of str
        The columns in which an fssc export stores clusters.
    decimal : {"point", "comma"}
        The decimal mark of the text columns.
    is_typed : bool
        Whether the format has its own representation of a missing value, so that "NA" is ordinary text.
    can_join_embedding : bool
        Whether the numeric columns can be features together with an embedding.
    source_texts : mapping of str to str ndarray of shape (n_rows,)
        The text of each column that a large table stores as numbers. It is a view of the raw table, not a copy.
    """

    roles: Mapping[str, ColumnRole] = field(default_factory=dict)
    unnamed_columns: frozenset[str] = frozenset()
    cluster_columns: frozenset[str] = frozenset()
    decimal: str = "point"
    is_typed: bool = False
    can_join_embedding: bool = False
    source_texts: Mapping[str, np.ndarray] = field(default_factory=dict, repr=False, compare=False)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # pandas deep-copies `attrs` on each column access, which would take quadratic time in a wide table.
        return self


def build_table(
    columns: Mapping[str, Any], line_numbers: np.ndarray, schema: TableSchema, row_noun: str = "Line"
) -> pd.DataFrame:
    """Build the DataFrame of a table, without copying its columns.

    Parameters
    ----------
    columns : mapping of str to array of shape (n_rows,)
        Numeric arrays, or the results of `to_text_array`, `to_categorical_array` and `to_vector_array`.
    line_numbers : int ndarray of shape (n_rows,)
    schema : TableSchema
    row_noun : {"Line", "Row", "Record"}

    Returns
    -------
    pandas.DataFrame
    """
    import pandas as pd

    table = build_frame(columns.items(), pd.Index(line_numbers, name=row_noun))
    table.attrs["schema"] = schema
    return table


def get_schema(table: pd.DataFrame) -> TableSchema:
    return table.attrs["schema"]


def to_text_array(cells: np.ndarray | list[str]) -> pd.arrays.ArrowStringArray:
    """Convert strings to a pandas array of dtype `str`."""
    import pandas as pd
    import pyarrow

    if isinstance(cells, np.ndarray) and len(cells) < _MIN_DIRECT_CONVERSION_LENGTH:
        cells = cells.tolist()
    dtype = pd.StringDtype("pyarrow", na_value=np.nan)
    return pd.arrays.ArrowStringArray(pyarrow.array(cells, pyarrow.large_string()), dtype=dtype)


def to_categorical_array(texts: np.ndarray | list[str]) -> pd.Categorical:
    import pandas as pd

    return pd.Categorical(to_text_array(texts))


def to_vector_array(matrix: np.ndarray) -> pd.arrays.ArrowExtensionArray:
    """Wrap `matrix`, of shape (n_rows, n_components), as a column with one vector per row."""
    import pandas as pd
    import pyarrow

    return pd.arrays.ArrowExtensionArray(pyarrow.FixedSizeListArray.from_arrays(matrix.ravel(), matrix.shape[1]))


def to_matrix(vectors: pd.Series) -> np.ndarray:
    """Convert `vectors`, a column from `to_vector_array`, to a read-only matrix of shape (n_rows, n_components)."""
    import pyarrow

    return pyarrow.array(vectors.array).flatten().to_numpy().reshape(len(vectors), -1)
