"""Export of the affinity matrix and the cluster labels in SciPy and MATLAB formats."""

import io
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from fssc.plotting.scene_map import build_label_map
from fssc.result import Result

FORMAT_VERSION = 1
# Edge weights compress poorly, and compressing a larger matrix takes longer than the fit.
_MAX_COMPRESSED_ENTRIES = 2_000_000


def serialize_affinity_npz(result: Result) -> bytes:
    """Serialize the affinity matrix in the layout of `scipy.sparse.save_npz`, with the labels as extra variables."""
    matrix = sparse.csr_array(result.affinity)
    csr_arrays = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr, "shape": matrix.shape}
    save_arrays = np.savez_compressed if matrix.nnz <= _MAX_COMPRESSED_ENTRIES else np.savez
    buffer = io.BytesIO()
    save_arrays(buffer, format=b"csr", _is_array=True, **_build_extra_variables(result), **csr_arrays)
    return buffer.getvalue()


def serialize_affinity_mat(result: Result) -> bytes:
    """Serialize the affinity matrix as the variable `W` of a MAT-file, with the labels as extra variables."""
    affinity = result.affinity
    assert affinity is not None
    variables = {"W": affinity.astype(float), **_build_extra_variables(result)}
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, do_compression=affinity.size <= _MAX_COMPRESSED_ENTRIES, oned_as="column")
    return buffer.getvalue()


def _build_extra_variables(result: Result) -> dict[str, Any]:
    variables: dict[str, Any] = {"labels": result.labels, "format_version": FORMAT_VERSION}
    if result.dataset.scene_shape:
        variables["cluster_map"] = build_label_map(result.dataset, result.labels)
    return variables
