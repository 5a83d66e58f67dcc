"""The values that the readers of array files return: dense arrays, sparse matrices, structs and cell arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from fssc.datasets import sparse_input
from fssc.io.limits import MAX_FEATURES, SizeBudget, check_count

type SparseMatrix = sparse.coo_array
# A struct is a dict, a cell array is a list, and a value of an unsupported type is None.
type NestedValue = np.ndarray | SparseMatrix | dict[str, NestedValue] | list[NestedValue] | None
type Variables = dict[str, np.ndarray]


@dataclass(frozen=True)
class ArrayFile:
    """The parsed content of an array file. It does not depend on the load options.

    Attributes
    ----------
    tree : mapping of str to NestedValue
        The top-level variables by name.
    budget : SizeBudget
        The bytes and elements that parsing consumed.
    is_matlab : bool
        Whether MATLAB conventions, such as column-major pixel order, apply.
    skipped_variables : mapping of str to sequence of str
        For each reason, the names of the variables that were not read.
    """

    tree: Mapping[str, NestedValue]
    budget: SizeBudget
    is_matlab: bool = False
    skipped_variables: Mapping[str, Sequence[str]] = field(default_factory=dict)


class CellArray(list[NestedValue]):
    """A cell array, or one field of a struct array, in column-major order and with its row count."""

    def __init__(self, items: Iterable[NestedValue], n_rows: int) -> None:
        super().__init__(items)
        self.n_rows = n_rows


def decode_char_matrix(codes: np.ndarray) -> np.ndarray:
    """Decode each row of a MATLAB char matrix (UTF-16 code units) to a string."""
    if not codes.size:
        return np.array([""])
    rows = codes.reshape(len(codes), -1).astype("<u2")
    return np.array([row.tobytes().decode("utf-16-le", "replace").strip(" \0") for row in rows])


def build_coo_matrix(shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> SparseMatrix:
    """Build a sparse matrix in COO format, for which SciPy validates every index."""
    return sparse.coo_array((values.astype(values.dtype.newbyteorder("=")), (rows, columns)), shape=shape)


def build_coo_from_csc(n_rows: int, indices: np.ndarray, indptr: np.ndarray, values: np.ndarray) -> SparseMatrix:
    """Build a COO matrix from the three arrays of the compressed sparse column format."""
    nonzero_counts: np.ndarray = np.diff(indptr.astype(np.int64))
    if indptr[0] != 0 or (nonzero_counts < 0).any() or indptr[-1] > min(len(indices), len(values)):
        raise ValueError("a sparse matrix has invalid column pointers")
    columns = np.repeat(np.arange(len(nonzero_counts)), nonzero_counts)
    return build_coo_matrix((n_rows, len(nonzero_counts)), indices[: len(columns)], columns, values[: len(columns)])


def check_densified_size(samples: SparseMatrix, budget: SizeBudget) -> None:
    """Charge `budget` for the dense form of `samples`, or for the float32 SVD reduction if `is_too_large_to_densify`.

    Raise `FsscError` if the budget is exceeded, or if either dimension exceeds `MAX_FEATURES`.
    """
    if sparse_input.is_too_large_to_densify(samples):
        bytes_per_sample = sparse_input.N_SVD_COMPONENTS * np.dtype(np.float32).itemsize
    else:
        bytes_per_sample = samples.shape[1] * samples.data.itemsize
    budget.consume_bytes(samples.shape[0] * bytes_per_sample)
    check_count(max(samples.shape), MAX_FEATURES, "rows or columns in a sparse matrix")
