"""Multi-view data: several feature matrices for the same samples, stored side by side in `Dataset.data`.

A view may be absent for a sample. Its values are then imputed, so that code that reads one matrix needs no special
case, and `Dataset.view_mask` records which values were observed.
"""

from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fssc.datasets.sparse_input import is_too_large_to_densify, reduce_sparse_matrix
from fssc.errors import FsscError
from fssc.utils.linalg import normalize_rows, rescale_by_power_of_two
from fssc.utils.threads import make_row_slices

# Without labels, a longer list of matrices of one shape is a list of images or tracks.
_MAX_EQUAL_SHAPE_VIEW_COUNT = 8
# In a narrower view, a row of zeros is a plausible observation.
_MIN_ZERO_FILLED_WIDTH = 10
_IMPUTATION_NEIGHBOR_COUNT = 5
_MAX_DONOR_COUNT = 4000
_ROWS_PER_BLOCK = 1024


def is_view_list(data: Any, labels: Any) -> bool:
    """Return whether `data` is a list of views, as opposed to a list of samples such as images.

    Matrices of one shape are views if `labels` has one entry per row. Without labels, they are views if there are at
    most 8, unless they have the two columns of a track or the uint8 values of an image.
    """
    if not isinstance(data, list | tuple) or not data or any(len(getattr(item, "shape", ())) != 2 for item in data):
        return False
    row_counts, widths = zip(*(item.shape for item in data), strict=True)
    if isinstance(labels, Sized) and len(labels) in (len(data), row_counts[0]):
        return len(labels) != len(data)
    if len(set(row_counts)) == 1 and len(set(widths)) > 1:
        return True
    are_images = all(getattr(item, "dtype", None) == np.uint8 for item in data)
    return len(data) <= _MAX_EQUAL_SHAPE_VIEW_COUNT and set(widths) != {2} and not are_images


def describe_view_assumption(views: Sequence[Any], labels: Any) -> tuple[str, ...]:
    """Return a note if `views` could also be images, because they have one shape and there are no labels."""
    if labels is not None or len({view.shape for view in views}) > 1:
        return ()
    return (f"Read {len(views)} matrices of one shape as views. If they are images, pass kind='images'.",)


def build_view_fields(views: Sequence[Any], view_mask: ArrayLike | None = None) -> dict[str, Any]:
    """Return the fields `data`, `view_widths`, `view_mask` and `notes` of a multi-view `Dataset`.

    Parameters
    ----------
    views : sequence of array-like, sparse matrix or DataFrame, each of shape (n_samples, width)
        A view is absent for a sample whose row is all NaN or all masked.
    view_mask : array-like of shape (n_samples, n_views), optional
        False or 0 where a view is absent. If it is omitted, a row of zeros in a view of at least 10 features is
        absent too, provided that the sample has a nonzero row in another view.

    Returns
    -------
    dict
    """
    row_counts = [view.shape[0] for view in views]
    if len(set(row_counts)) > 1:
        raise FsscError(
            f"The views have {', '.join(f'{count:,}' for count in row_counts)} rows. Give every view one row per "
            "sample, with a row of NaN where the view is absent."
        )
    notes: list[str] = []
    matrices = [_densify_view(view, number, notes) for number, view in enumerate(views, start=1)]
    is_present = _resolve_view_mask(matrices, view_mask)
    is_complete = is_present.all()
    if not is_complete:
        matrices = _impute_absent_rows(matrices, is_present)
        notes.append(
            f"A view is absent for {(~is_present.all(axis=1)).sum():,} samples. "
            "Its values are imputed from the samples that are nearest in the other views."
        )
    return {
        "data": np.hstack(matrices),
        "view_widths": tuple(matrix.shape[1] for matrix in matrices) if len(matrices) > 1 else (),
        "view_mask": None if is_complete else is_present,
        "notes": tuple(notes),
    }


def split_views(rows: np.ndarray, view_widths: tuple[int, ...]) -> list[np.ndarray]:
    """Return the column blocks of `rows`, or `[rows]` if `view_widths` is empty."""
    return np.split(rows, np.cumsum(view_widths, dtype=int)[:-1], axis=1)


def _densify_view(view: Any, number: int, notes: list[str]) -> np.ndarray:
    """Return `view` as an array with NaN for masked values. If it is reduced by SVD, append a note to `notes`."""
    if is_too_large_to_densify(view):
        view, note = reduce_sparse_matrix(view)
        notes.append(f"View {number}: {note}")
    matrix = np.asarray(sparse.csr_array(view).toarray() if sparse.issparse(view) else view)
    if matrix.dtype.kind not in "biuf" or not matrix.size:
        raise FsscError(
            f"View {number} has shape {matrix.shape} and type {matrix.dtype}. Give a matrix of real numbers."
        )
    return np.where(view.mask, np.nan, matrix) if isinstance(view, np.ma.MaskedArray) else matrix


def _resolve_view_mask(matrices: list[np.ndarray], view_mask: ArrayLike | None) -> np.ndarray:
    """Return the boolean mask of the present views, of shape (n_samples, n_views), or raise `FsscError`."""
    is_present = np.column_stack([~np.isnan(matrix).all(axis=1) for matrix in matrices])
    if view_mask is None:
        is_nonzero = is_present & np.column_stack([matrix.any(axis=1) for matrix in matrices])
        is_narrow = np.array([matrix.shape[1] < _MIN_ZERO_FILLED_WIDTH for matrix in matrices])
        is_present &= is_nonzero | is_narrow | ~is_nonzero.any(axis=1, keepdims=True) | ~is_nonzero.any(axis=0)
    elif np.shape(view_mask) == is_present.shape:
        is_present &= np.asarray(view_mask, dtype=bool)
    else:
        raise FsscError(
            f"view_mask has shape {np.shape(view_mask)}; expected (n_samples, n_views), {is_present.shape}."
        )

    if not (has_view := is_present.any(axis=1)).all():
        raise FsscError(f"Every view is absent for sample {has_view.argmin() + 1:,}. Remove that sample.")
    for index, matrix in enumerate(matrices):
        if not is_present[:, index].any():
            raise FsscError(f"View {index + 1} is absent for every sample. Remove that view.")
        if (is_invalid := is_present[:, index] & ~np.isfinite(matrix).all(axis=1)).any():
            raise FsscError(
                f"View {index + 1} contains NaN or infinity, first in sample {is_invalid.argmax() + 1:,}. "
                "Fill in those values, or set the whole row to NaN to mark the view as absent."
            )
    return is_present


def _impute_absent_rows(matrices: list[np.ndarray], is_present: np.ndarray) -> list[np.ndarray]:
    """Replace each absent row by the mean of that view over the sample's 5 nearest neighbors that have it.

    The similarity of two samples is the sum of their centered cosines over the views that both have.
    """
    directions = np.hstack([_compute_centered_unit_rows(*pair) for pair in zip(matrices, is_present.T, strict=True)])
    imputed_matrices = []
    for matrix, has_view in zip(matrices, is_present.T, strict=True):
        donors, recipients = np.flatnonzero(has_view), np.flatnonzero(~has_view)
        if len(donors) > _MAX_DONOR_COUNT:
            donors = np.random.default_rng(0).choice(donors, _MAX_DONOR_COUNT, replace=False)
        donor_directions, neighbor_count = directions[donors], min(_IMPUTATION_NEIGHBOR_COUNT, len(donors))
        imputed = matrix.astype(np.result_type(matrix, np.float32))
        for block in make_row_slices(len(recipients), _ROWS_PER_BLOCK):
            similarities = directions[recipients[block]] @ donor_directions.T
            nearest = np.argpartition(-similarities, neighbor_count - 1, axis=1)[:, :neighbor_count]
            # A sample that shares no view with any donor gets the mean of the view.
            is_comparable = similarities.any(axis=1, keepdims=True)
            imputed[recipients[block]] = np.where(
                is_comparable, matrix[donors[nearest]].mean(axis=1), matrix[donors].mean(axis=0)
            )
        imputed_matrices.append(imputed)
    return imputed_matrices


def _compute_centered_unit_rows(matrix: np.ndarray, has_view: np.ndarray) -> np.ndarray:
    """Return the present rows centered and scaled to unit norm, and zeros for the absent rows."""
    rows = rescale_by_power_of_two(matrix[has_view].astype(float))
    directions = np.zeros(matrix.shape, dtype=np.float32)
    directions[has_view] = normalize_rows(rows - rows.mean(axis=0))
    return directions
