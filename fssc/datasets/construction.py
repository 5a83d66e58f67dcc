"""Convert arrays, masked arrays, sparse matrices and DataFrames to the fields of a `Dataset`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fssc.datasets.affinity import build_feature_rows, validate_affinity_matrix
from fssc.datasets.dataframes import is_dataframe, read_dataframe
from fssc.datasets.edge_weights import describe_conversion, infer_matrix_type
from fssc.datasets.kinds import DATASET_KINDS, KIND_TRAITS, DatasetKind
from fssc.datasets.labels import describe_label_coverage, encode_classes
from fssc.datasets.sparse_input import is_too_large_to_densify, reduce_sparse_matrix
from fssc.datasets.views import build_view_fields, describe_view_assumption, is_view_list
from fssc.errors import FsscError


def build_dataset_fields(
    data: Any, labels: ArrayLike | None, kind: DatasetKind | None, explicit_fields: dict[str, Any]
) -> dict[str, Any]:
    """Return the constructor arguments of a `Dataset` for the arguments of `Dataset.from_array`."""
    fields = dict(explicit_fields)
    is_vector_input = kind in (None, "vectors") and not fields.get("image_shape")
    if kind == "affinity":
        fields["affinity_matrix"] = matrix = validate_affinity_matrix(data)
        data = build_feature_rows(matrix)
        if not fields.get("matrix_type"):
            fields["matrix_type"] = matrix_type = infer_matrix_type(matrix)
            fields["notes"] = (*fields.get("notes", ()), *describe_conversion(matrix, matrix_type, "matrix_type"))
    elif is_vector_input and is_view_list(data, labels):
        view_fields = build_view_fields(data, fields.get("view_mask"))
        view_fields["notes"] = (
            *fields.get("notes", ()),
            *describe_view_assumption(data, labels),
            *view_fields["notes"],
        )
        data = view_fields.pop("data")
        fields |= view_fields
    elif is_dataframe(data):
        data, labels, table_fields = read_dataframe(
            data, labels, fields.pop("keep", ()), allow_missing=_supports_missing_values(kind)
        )
        if is_vector_input:
            fields = table_fields | fields

    notes = list(fields.pop("notes", ()))
    if is_vector_input and is_too_large_to_densify(data):
        data, reduction_note = reduce_sparse_matrix(data)
        notes.append(reduction_note)

    array, missing_mask = _to_dense_array(data)
    if array.ndim == 3 and array.size:
        kind = kind or ("trajectories" if array.shape[2] == 2 else "images")
        if kind == "images":
            fields["image_shape"] = array.shape[1:]
        array = array.reshape(len(array), -1)
    kind = kind or ("images" if fields.get("image_shape") else "vectors")
    if missing_mask is not None:
        array = _mark_missing_values(array, missing_mask.reshape(array.shape), kind)

    codes, class_names = (None, ()) if labels is None else encode_classes(labels)
    notes += describe_label_coverage(codes, class_names)
    if not class_names:
        codes = None
    return dict(data=array, kind=kind, labels=codes, class_names=class_names, notes=tuple(notes), **fields)


def _supports_missing_values(kind: DatasetKind | None) -> bool:
    return kind is not None and kind in DATASET_KINDS and KIND_TRAITS[kind].allows_missing_values


def _to_dense_array(data: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Return (array, mask): `data` as an ndarray, and the mask of its masked values, or None if none is masked."""
    try:
        if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
            data = np.ma.stack(list(data))
        to_dense = getattr(data, "toarray", None)
        array = np.asarray(to_dense() if to_dense else data)
    except ValueError as error:
        raise FsscError("The samples in data differ in length. Give every sample the same number of values.") from error
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        return array, np.ma.getmaskarray(data)
    return array, None


def _mark_missing_values(rows: np.ndarray, missing_mask: np.ndarray, kind: DatasetKind) -> np.ndarray:
    """Return `rows` with NaN at the masked values. Raise `FsscError` if `kind` allows no missing values."""
    if not _supports_missing_values(kind):
        is_incomplete = missing_mask.any(axis=-1)
        raise FsscError(
            f"The mask hides values in {is_incomplete.sum():,} samples, first in sample "
            f"{is_incomplete.argmax() + 1:,}, and only trajectories may have missing values. "
            "Fill them in, for example with .filled(), or remove those samples."
        )
    return np.where(missing_mask, np.nan, rows)
