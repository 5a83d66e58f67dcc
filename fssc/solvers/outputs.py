"""The types that a method can return besides coefficients, and the validation of a function's return value."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

from fssc.graph.coefficients import Coefficients, as_coefficients

type OutputKind = Literal["coefficients", "affinity", "anchor_graph", "embedding", "labels"]
type _Matrix = np.ndarray | sparse.csr_array

# A negative weight below this fraction of the largest weight is rounding error.
_NEGATIVE_WEIGHT_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Affinity:
    """A method's return value that is partitioned as it is, without top-k sparsification or balancing.

    Parameters
    ----------
    matrix : array-like or sparse matrix of shape (n_samples, n_samples)
        The non-negative edge weights W. An asymmetric matrix is replaced by (W + Wᵀ) / 2.
    """

    matrix: Any


@dataclass(frozen=True, eq=False)
class AnchorGraph:
    """A method's return value that links the samples to a few anchors. No n_samples × n_samples matrix is formed.

    Parameters
    ----------
    matrix : array-like or sparse matrix of shape (n_anchors, n_samples)
        The weights Z. The graph |Z|ᵀ Λ⁻¹ |Z|, where Λ holds the row sums of |Z|, is partitioned spectrally.
    """

    matrix: Any


@dataclass(frozen=True, eq=False)
class Embedding:
    """A method's return value whose rows are clustered by k-means, as they are.

    Parameters
    ----------
    matrix : array-like of shape (n_samples, n_dimensions)
    """

    matrix: Any


# Labels are an integer array of shape (n_samples,).
type SolverOutput = Coefficients | Affinity | AnchorGraph | Embedding | np.ndarray

_KIND_BY_TYPE: dict[type, OutputKind] = {
    Affinity: "affinity",
    AnchorGraph: "anchor_graph",
    Embedding: "embedding",
    np.ndarray: "labels",
}


class InvalidOutputError(Exception):
    """An invalid return value of a method. The message completes the sentence "The method returned …"."""


def get_output_kind(output: SolverOutput) -> OutputKind:
    return _KIND_BY_TYPE.get(type(output), "coefficients")


def validate_output(output: Any, n_samples: int) -> SolverOutput:
    """Return a validated copy of a function's return value, or raise `InvalidOutputError`."""
    match output:
        case Affinity():
            return Affinity(_validate_affinity(output.matrix, n_samples))
        case AnchorGraph():
            expected = f"an AnchorGraph of shape (n_anchors, {n_samples}), with one column per sample"
            return AnchorGraph(_sanitize_weights(abs(_validate_matrix(output.matrix, (None, n_samples), expected))))
        case Embedding():
            expected = f"an Embedding of shape ({n_samples}, n_dimensions), with one row per sample"
            matrix = _validate_matrix(output.matrix, (n_samples, None), expected)
            return Embedding(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
    array = _convert_to_array(output)
    if isinstance(array, np.ndarray) and array.shape == (n_samples,):
        return _encode_labels(array)
    expected = (
        f"real numbers of shape {(n_samples, n_samples)}, where column j reconstructs sample j, "
        f"{n_samples} labels, or an fssc.Affinity, fssc.Embedding or fssc.AnchorGraph"
    )
    return as_coefficients(_validate_matrix(output, (n_samples, n_samples), expected))


def has_only_zeros(output: SolverOutput) -> bool:
    """Return whether `output` holds a matrix without a nonzero entry. Return False for labels."""
    matrix = getattr(output, "matrix", getattr(output, "columns_as_rows", None))
    return matrix is not None and not _get_stored_values(matrix).any()


def _convert_to_array(value: Any) -> _Matrix:
    try:
        return sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    except ValueError, TypeError, RuntimeError:  # A ragged tuple, or a tensor on another device.
        return np.asarray(None)


def _get_stored_values(matrix: _Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def _validate_matrix(value: Any, shape: tuple[int | None, int | None], expected: str) -> _Matrix:
    """Return a float64 copy of `value`. None in `shape` allows any positive length."""
    matrix = _convert_to_array(value)
    has_shape = matrix.ndim == 2 and all(
        length == (expected_length or length) > 0 for length, expected_length in zip(matrix.shape, shape, strict=True)
    )
    if not has_shape or matrix.dtype.kind not in "biuf":
        if isinstance(value, tuple):
            received = f"a tuple of {len(value)} values"
        else:
            received = f"shape {matrix.shape} of {matrix.dtype}" if matrix.ndim else f"{value!r:.40}"
        raise InvalidOutputError(f"{received}, and must return {expected}")
    if not np.isfinite(_get_stored_values(matrix)).all():
        raise InvalidOutputError("NaN or infinity")
    return matrix.astype(float)


def _validate_affinity(value: Any, n_samples: int) -> _Matrix:
    matrix = _validate_matrix(value, (n_samples, n_samples), f"an Affinity of shape {(n_samples, n_samples)}")
    values = _get_stored_values(matrix)
    min_weight = values.min(initial=0)
    if min_weight < -_NEGATIVE_WEIGHT_TOLERANCE * values.max(initial=0):
        raise InvalidOutputError(
            f"an Affinity with negative weights, down to {min_weight:.3g}. Take np.abs or np.maximum(W, 0) first"
        )
    np.maximum(values, 0, out=values)
    values /= 2
    return _sanitize_weights(matrix + matrix.T)


def _sanitize_weights(matrix: Any) -> _Matrix:
    """Return `matrix` without stored zeros, divided by its maximum if that is outside the safe range of float32."""
    if not isinstance(matrix, np.ndarray):
        matrix = sparse.csr_array(matrix)
        matrix.eliminate_zeros()
    values = _get_stored_values(matrix)
    max_weight = values.max(initial=0)
    if max_weight and not 1e-15 < max_weight < 1e15:
        values /= max_weight
    return matrix


def _encode_labels(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind in "fc" and not (np.isfinite(labels) & (labels == labels.real.round())).all():
        raise InvalidOutputError(
            "a vector of non-integers. Labels must be integers or strings; wrap a column of scores in fssc.Embedding"
        )
    return np.unique(labels.astype(str) if labels.dtype == object else labels, return_inverse=True)[1]
