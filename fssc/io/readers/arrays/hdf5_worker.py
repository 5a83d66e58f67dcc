"""Subprocess of hdf5.py. It reads an HDF5 file from stdin, and writes a JSON manifest line and .npy arrays to stdout.

It does not import fssc, so that it starts quickly.
"""

import io
import json
import math
import sys
from contextlib import suppress
from typing import Any

import h5py
import numpy as np


class ManifestBuilder:
    """Describes an HDF5 file as nested lists, and collects its datasets and their total size without reading them."""

    def __init__(self, file: h5py.File, max_elements: int, max_depth: int) -> None:
        self.file = file
        self.remaining_elements = max_elements
        self.max_depth = max_depth
        self.total_bytes = 0
        self.datasets: list[Any] = []

    def describe_node(self, node: Any, depth: int = 0) -> Any:
        """Return [node type, *arguments], with datasets as indices into `datasets`, or None if unsupported."""
        self.remaining_elements -= 1
        if self.remaining_elements < 0 or depth > self.max_depth:
            raise ValueError("it has too many elements, or contains itself")
        if isinstance(node, h5py.Group):
            return self.describe_group(node, depth)
        if not is_self_contained(node):
            return None
        matlab_class = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if "MATLAB_object_decode" in node.attrs:
            return None
        if node.attrs.get("MATLAB_empty"):
            return ["array", self.add_dataset(np.empty(0))]
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            if node.size > self.remaining_elements:
                raise ValueError("it has too many elements")
            items = [self.describe_node(self.file[reference], depth + 1) for reference in np.ravel(node[()])]
            return ["cell", node.shape[-1] if node.shape else 1, items]
        properties = node.id.get_create_plist()
        filter_ids = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
        if not all(map(h5py.h5z.filter_avail, filter_ids)):
            return ["unsupported_filter"]
        # MATLAB stores complex numbers as records.
        if list_supported_fields(node.dtype) and not matlab_class:
            return ["records", self.add_dataset(node)]
        if not is_supported_dtype(node.dtype):
            return None
        return ["text" if matlab_class == "char" else "array", self.add_dataset(node)]

    def describe_group(self, group: h5py.Group, depth: int) -> Any:
        # A soft or external link could point to another file on this machine.
        members = {
            name: group[name]
            for name in group
            if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink)
        }
        if "MATLAB_sparse" not in group.attrs:
            return ["struct", {name: self.describe_node(member, depth + 1) for name, member in members.items()}]
        csc_datasets = [members.get(name) for name in ("ir", "jc", "data")]
        if not all(map(is_self_contained, csc_datasets)):
            return None
        return ["sparse", int(group.attrs["MATLAB_sparse"]), *map(self.add_dataset, csc_datasets)]

    def add_dataset(self, dataset: Any) -> int:
        """Append `dataset` to `datasets`, add its size to `total_bytes`, and return its index."""
        self.total_bytes += math.prod(dataset.shape) * dataset.dtype.itemsize
        self.datasets.append(dataset)
        return len(self.datasets) - 1


def is_self_contained(node: Any) -> bool:
    """Return whether `node` is a dataset that is stored in this file, with no virtual or external storage."""
    return isinstance(node, h5py.Dataset) and not node.is_virtual and not node.external and node.shape is not None


def is_supported_dtype(dtype: np.dtype) -> bool:
    return dtype.kind in "biuf" or bool(h5py.check_string_dtype(dtype))


def list_supported_fields(dtype: np.dtype) -> list[str]:
    return [field for field in dtype.names or () if is_supported_dtype(dtype[field].base)]


def read_records(dataset: Any) -> np.ndarray:
    """Return the numeric and string fields of a compound `dataset` as a structured array without object fields."""
    records = dataset[...]
    columns = {}
    for field in list_supported_fields(dataset.dtype):
        values = records[field]
        columns[field] = values.astype(bytes) if values.dtype.hasobject else values
    dtype = [(field, values.dtype.str, values.shape[records.ndim :]) for field, values in columns.items()]
    result = np.empty(records.shape, dtype)
    for field, values in columns.items():
        result[field] = values
    return result


def read_values(dataset: Any, is_matlab: bool) -> np.ndarray:
    if dataset.dtype.names:
        return read_records(dataset)
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr("utf-8", "replace")[()], dtype=object).astype(str)
    values = np.asarray(dataset[()])
    # MATLAB stores the axes in reverse order. The view removes h5py's metadata from the dtype.
    return (values.T if is_matlab else values).view(values.dtype.str)


def main() -> None:
    max_bytes, max_elements, max_depth = map(int, sys.argv[1:])
    content = sys.stdin.buffer.read()
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        max_memory = len(content) + 2 * max_bytes + 2**30
        resource.setrlimit(resource.RLIMIT_DATA, (max_memory, max_memory))
    with h5py.File(io.BytesIO(content), "r") as file:
        builder = ManifestBuilder(file, max_elements, max_depth)
        tree = builder.describe_node(file)
        # Above the limit only the manifest is written, and the parent process reports the size.
        datasets = builder.datasets if builder.total_bytes <= max_bytes else []
        output = sys.stdout.buffer
        manifest = {"tree": tree, "total_bytes": builder.total_bytes, "array_count": len(datasets)}
        output.write(json.dumps(manifest).encode() + b"\n")
        for dataset in datasets:
            buffer = io.BytesIO()
            is_matlab = content.startswith(b"MATLAB") or "MATLAB_class" in getattr(dataset, "attrs", ())
            np.save(buffer, read_values(dataset, is_matlab), allow_pickle=False)
            output.write(buffer.getbuffer())


if __name__ == "__main__":
    main()
