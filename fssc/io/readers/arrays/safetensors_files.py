"""Reader of safetensors files. The library validates them, and the bytes are decoded here to support bfloat16."""

import numpy as np

from fssc.datasets import make_natural_sort_key
from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.options import format_name_list
from fssc.io.readers.arrays.variables import ArrayFile
from fssc.io.sources.entries import FileEntry

# At least this many 1-D tensors of equal length are read as one sample each.
_MIN_SAMPLE_TENSORS = 8
_DTYPES = {"BOOL": "?", "BF16": "<u2"} | {
    f"{kind.upper()}{8 * size}": f"<{kind}{size}" for kind in "uif" for size in (1, 2, 4, 8) if (kind, size) != ("f", 1)
}


def is_safetensors(entry: FileEntry) -> bool:
    """Return whether the file starts with a 64-bit header length and a JSON object."""
    return entry.header_bytes[4:9] == b"\0\0\0\0{"


def read_safetensors(entry: FileEntry) -> ArrayFile:
    from safetensors import deserialize

    variables = {}
    unsupported_tensors = []
    for name, tensor in sorted(deserialize(entry.read()), key=lambda item: make_natural_sort_key(item[0])):
        if tensor["dtype"] not in _DTYPES:
            unsupported_tensors.append(f"{name} ({tensor['dtype']})")
            continue
        values = np.frombuffer(tensor["data"], _DTYPES[tensor["dtype"]]).reshape(tensor["shape"])
        # A bfloat16 is the upper half of a float32.
        variables[name] = (values.astype(np.uint32) << 16).view(np.float32) if tensor["dtype"] == "BF16" else values
    if unsupported_tensors and not variables:
        raise FsscError(
            f"{entry.name} holds only unsupported dtypes: {format_name_list(unsupported_tensors)}. "
            "Save tensor.float() instead."
        )
    skipped_variables = {"tensors of an unsupported dtype; save tensor.float()": unsupported_tensors}
    shapes = {values.shape for values in variables.values()}
    if len(variables) >= _MIN_SAMPLE_TENSORS and len(shapes) == 1 and len(shapes.pop()) == 1:
        variables = {"vectors": np.stack(list(variables.values())), "names": np.array(list(variables))}
    return ArrayFile(variables, limits.SizeBudget(entry.name), skipped_variables=skipped_variables)
