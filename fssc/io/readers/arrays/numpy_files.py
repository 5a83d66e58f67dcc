"""Reader of NumPy's .npy and .npz files. Object arrays are pickles, and are never loaded."""

import io
import math
import zipfile

import numpy as np

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.readers.arrays.variables import (
    ArrayFile,
    SparseMatrix,
    Variables,
    build_coo_from_csc,
    build_coo_matrix,
)
from fssc.io.sources.archives import is_zip, read_zip_entries
from fssc.io.sources.entries import FileEntry, make_memory_entry

_PICKLE_HINT = "Save numbers or text instead, for example with array.astype(float) or array.astype(str)"


def is_npy(entry: FileEntry) -> bool:
    return entry.header_bytes.startswith(b"\x93NUMPY")


def is_npz(entry: FileEntry) -> bool:
    return is_zip(entry) and all(
        member.suffix == ".npy" and "/" not in member.name for member in read_zip_entries(entry) or [entry]
    )


def bundle_npy_files(entries: list[FileEntry], name: str) -> FileEntry:
    """Combine .npy files into one in-memory .npz file, with one variable per file."""
    limits.check_bytes(sum(entry.size for entry in entries), "The .npy files")
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for entry in entries:
            archive.writestr(f"{entry.path.stem}.npy", entry.read())
    return make_memory_entry(name, buffer.getvalue())


def read_npy(entry: FileEntry) -> ArrayFile:
    array = _read_array(entry)
    if array is None:
        raise FsscError(f"{entry.name} holds pickled Python objects, which are not safe to open. {_PICKLE_HINT}.")
    return ArrayFile(_split_fields(entry.path.stem, array), limits.SizeBudget(entry.name))


def read_npz(entry: FileEntry) -> ArrayFile:
    """Parse a file from `numpy.savez` or `scipy.sparse.save_npz`.

    Object arrays are skipped if another array has at least 2 dimensions, and otherwise raise `FsscError`.
    """
    variables: Variables = {}
    pickled_names = []
    for member in read_zip_entries(entry):
        name = member.name.removesuffix(".npy")
        array = _read_array(member)
        if array is None:
            pickled_names.append(name)
        else:
            variables |= _split_fields(name, array)
    if pickled_names and all(array.ndim < 2 for array in variables.values()):
        raise FsscError(f"{pickled_names[0]} holds pickled Python objects, which are not safe to open. {_PICKLE_HINT}.")
    sparse_data = {}
    if {"format", "shape", "data"} <= variables.keys():
        sparse_data["data"] = _pop_sparse_matrix(variables, entry.name)
    skipped_variables = {"pickled arrays, which are not safe to open; save text with astype(str)": pickled_names}
    return ArrayFile(variables | sparse_data, limits.SizeBudget(entry.name), skipped_variables=skipped_variables)


def _read_array(entry: FileEntry) -> np.ndarray | None:
    """Read a .npy file after validating its declared size. Return None for an object array."""
    with entry.open() as stream:
        is_version_1 = np.lib.format.read_magic(stream) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            return None
        byte_count = math.prod(shape) * dtype.itemsize
        limits.check_bytes(byte_count, entry.name)
        if not 0 <= byte_count <= entry.size:
            raise ValueError("it is smaller than the size in its header")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def _split_fields(name: str, array: np.ndarray) -> Variables:
    """Return one variable per field of a structured array, or the array itself under `name`."""
    fields = {f"{name}.{field}": array[field] for field in array.dtype.names or ()} or {name: array}
    for text in (values for values in fields.values() if values.dtype.kind == "U"):
        # NumPy does not validate code points, so decode them now to detect a damaged file.
        text.tobytes().decode("utf-32-be" if text.dtype.str[0] == ">" else "utf-32-le", "surrogatepass")
    return fields


def _pop_sparse_matrix(variables: Variables, file_name: str) -> SparseMatrix:
    """Return the matrix that `scipy.sparse.save_npz` stored in `variables`, and pop its format, shape and indices.

    Raise `FsscError` if the format is not COO, CSC or CSR.
    """
    sparse_format = variables.pop("format").astype(str).item()
    n_rows, n_columns = map(int, variables.pop("shape"))
    values = variables["data"]
    if sparse_format == "coo":
        rows, columns = variables.pop("coords") if "coords" in variables else map(variables.pop, ("row", "col"))
        return build_coo_matrix((n_rows, n_columns), rows, columns, values)
    if sparse_format == "csc":
        return build_coo_from_csc(n_rows, variables.pop("indices"), variables.pop("indptr"), values)
    if sparse_format == "csr":
        return build_coo_from_csc(n_columns, variables.pop("indices"), variables.pop("indptr"), values).T
    raise FsscError(f"{file_name} holds a sparse matrix in {sparse_format} format. Save matrix.tocsr() instead.")
