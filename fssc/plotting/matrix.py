"""Matrix images for the browser: reordered, downsampled, quantized to 8 bits and encoded in Base64.

Downsampling takes the maximum of each block, because a mean would make the edges of a sparse matrix invisible.

An image is a dict with `side` (cells per side), `cap` (the value at which the color scale saturates) and `levels`
(uint8 intensities). A sparse image also has `cells`, the flat upper-triangle index of each entry of `levels`.
"""

import base64
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.utils.progress import report_progress
from fssc.utils.threads import limit_blas_threads, make_row_slices

_MAX_SPARSE_SIDE = 4096
_MAX_SPARSE_CELLS = 150_000
_MAX_DENSE_SIDE = 500
# A dense matrix of more samples is rendered for a strided subset of them.
_MAX_DENSE_SAMPLES = 12_000
_SATURATION_QUANTILE = 0.97


def encode_array(array: np.ndarray, dtype: str) -> str:
    """Return the bytes of `array`, cast to `dtype`, in Base64."""
    return base64.b64encode(np.ascontiguousarray(array, dtype=dtype).data).decode()


def decode_array(text: str, dtype: str) -> np.ndarray:
    """Return the flat, read-only array that `encode_array` encoded as `text`."""
    return np.frombuffer(base64.b64decode(text), dtype)


def render_affinity_image(
    affinity: Affinity, order: np.ndarray, max_dense_side: int = _MAX_DENSE_SIDE
) -> dict[str, Any]:
    """Render an affinity matrix.

    Parameters
    ----------
    affinity : array or sparse array of shape (n_samples, n_samples)
        The symmetric, non-negative edge weights.
    order : ndarray of shape (n_samples,)
        The permutation of the rows and columns.
    max_dense_side : int
        The maximum number of cells per side if `affinity` is dense.

    Returns
    -------
    dict
        The image, as described in the module docstring.
    """
    if isinstance(affinity, np.ndarray):
        return render_dense_matrix_image(affinity.__getitem__, order, max_dense_side)
    n_samples = len(order)
    edges = sparse.triu(affinity, format="coo")
    side = min(n_samples, _MAX_SPARSE_SIDE if edges.nnz <= _MAX_SPARSE_CELLS else _MAX_DENSE_SIDE)
    cell_by_sample = np.argsort(order).astype(np.int64) * side // n_samples
    rows, columns = cell_by_sample[edges.row], cell_by_sample[edges.col]
    saturation = _compute_saturation_value(edges.data[edges.row != edges.col])
    cells = np.minimum(rows, columns) * side + np.maximum(rows, columns)
    weights = edges.data
    if edges.nnz > _MAX_SPARSE_CELLS:
        max_weights = np.zeros(side * side, weights.dtype)
        np.maximum.at(max_weights, cells, weights)
        cells = np.flatnonzero(max_weights)
        weights = max_weights[cells]
    levels = _encode_levels(weights, saturation)
    return {"side": side, "cap": saturation, "cells": encode_array(cells, "<u4"), "levels": levels}


def render_comembership_image(labels: np.ndarray, order: np.ndarray, max_side: int = _MAX_DENSE_SIDE) -> dict[str, Any]:
    """Render the matrix that is 1 where two samples have the same label, with rows and columns in `order`."""
    cell_labels = labels[_select_first_sample_per_cell(order, min(len(order), max_side))]
    return {"side": len(cell_labels), "cap": 1.0, "levels": _encode_levels(cell_labels[:, None] == cell_labels, 1.0)}


def render_dense_matrix_image(
    compute_columns: Callable[[np.ndarray], np.ndarray], order: np.ndarray, max_side: int = _MAX_DENSE_SIDE
) -> dict[str, Any]:
    """Render a dense matrix block by block, without materializing it.

    `compute_columns(indices)` returns the magnitudes of those columns, with shape (len(indices), n_samples).
    """
    order = order[:: math.ceil(len(order) / _MAX_DENSE_SAMPLES) ** 2]
    side = min(len(order), max_side)
    cell_starts = _compute_cell_boundaries(len(order), side)
    cell_samples = order[_list_cell_members(cell_starts)]
    image = np.empty((side, side))
    with limit_blas_threads():
        for cells in make_row_slices(side, 16):
            report_progress("Drawing the matrix", cells.start / side)
            boundaries = cell_starts[cells.start : cells.stop + 1]
            block = compute_columns(order[boundaries[0] : boundaries[-1]])
            column_maxima = block[_list_cell_members(boundaries - boundaries[0])].max(axis=0)
            image[:, cells] = column_maxima.T[cell_samples].max(axis=0)
    # The diagonal bounds the saturation value from below, so that a matrix close to the identity is shown as such.
    off_diagonal = image[~np.eye(side, dtype=bool)]
    saturation = max(_compute_saturation_value(off_diagonal), 0.25 * float(np.median(image.diagonal())))
    return {"side": side, "cap": saturation, "levels": _encode_levels(image, saturation)}


def encode_axis_labels(order: np.ndarray, side: int, **labelings: np.ndarray | None) -> dict[str, str]:
    """Encode the index of each cell's first sample under "samples", and that sample's label under each labeling's name.

    The samples in `order` are divided into `side` cells. `labelings` that are None are omitted.
    """
    samples = _select_first_sample_per_cell(order, side)
    encoded = {name: encode_array(labels[samples], "<i4") for name, labels in labelings.items() if labels is not None}
    return {"samples": encode_array(samples, "<i4"), **encoded}


def _compute_saturation_value(values: np.ndarray) -> float:
    """Return the 0.97 quantile of `values`, or their maximum if that is 0, or 1 if `values` is empty or all zero."""
    if not len(values):
        return 1.0
    return float(np.quantile(values, _SATURATION_QUANTILE)) or float(values.max()) or 1.0


def _encode_levels(values: np.ndarray, saturation: float) -> str:
    return encode_array(np.round(255 * np.minimum(values / saturation, 1)), "u1")


def _compute_cell_boundaries(n_samples: int, side: int) -> np.ndarray:
    """Return ceil(i * n_samples / side) for i in 0..side."""
    return -(-np.arange(side + 1) * n_samples // side)


def _list_cell_members(boundaries: np.ndarray) -> np.ndarray:
    """Return the indices within each cell as a column. A smaller cell repeats its last index.

    >>> _list_cell_members(np.array([0, 3, 5])).T.tolist()
    [[0, 1, 2], [3, 4, 4]]
    """
    offsets = np.arange(np.diff(boundaries).max())[:, None]
    return np.minimum(boundaries[:-1] + offsets, boundaries[1:] - 1)


def _select_first_sample_per_cell(order: np.ndarray, side: int) -> np.ndarray:
    return order[_compute_cell_boundaries(len(order), side)[:-1]]
