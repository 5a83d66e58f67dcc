"""The checks of the homework notebook. Each compares a student's function with the library, and raises with a hint."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fssc.graph.coefficients import as_coefficients
from fssc.graph.top_k import find_neighbors, sparsify_top_k
from fssc.metrics import score
from fssc.partitioning.spectral.embedding import compute_spectral_embedding
from fssc.solvers.fssc import solve_fssc
from fssc.utils.linalg import compute_thin_svd

# The library's neighbor search runs in float32.
_TOLERANCE = 1e-4


def check_coefficients(compute_coefficients: Callable[[np.ndarray, float], Any]) -> None:
    """Check a solution of equation (3).

    Parameters
    ----------
    compute_coefficients : callable
        Maps Y of shape (n_features, n_samples) and tau to C of shape (n_samples, n_samples).

    Raises
    ------
    AssertionError
        With a hint, if the function is wrong.
    """
    samples = np.random.default_rng(0).normal(size=(5, 12))
    svd = compute_thin_svd(samples.T)

    def solve(tau: float) -> np.ndarray:
        return solve_fssc(svd, tau).compute_columns(slice(None))

    for tau in (0.3, 20.0):
        shape_hint = "The samples are the columns of Y, so the Gram matrix is YᵀY."
        actual = _call_function(compute_coefficients, (samples, tau), (12, 12), shape_hint)
        weights = tau * svd.singular_values / (1 + tau * svd.singular_values)
        mistakes = {
            "Your τ weights the penalty on C. In equation (3) it weights the reconstruction error.": solve(1 / tau),
            "The eigenvalues of YᵀY are the squares of Y's singular values.": (
                svd.left_vectors * weights @ svd.left_vectors.T
            ),
            "C is too small by a factor of τ. Both sides of the equation contain τYᵀY.": solve(tau) / tau,
            "Both terms of the objective have the factor ½, so no 2 remains in the gradient.": solve(2 * tau),
        }
        general_hint = "The gradient τYᵀ(YC − Y) + C must be zero. Collect the terms in C, and use np.linalg.solve."
        _compare_with_expected(actual, solve(tau), mistakes, general_hint)
    print("Correct: your C solves equation (3).")


def check_affinity(build_affinity: Callable[[np.ndarray, int], Any]) -> None:
    """Check the top-k sparsification and symmetrization.

    Parameters
    ----------
    build_affinity : callable
        Maps C of shape (n_samples, n_samples) and k to W of the same shape.

    Raises
    ------
    AssertionError
        With a hint, if the function is wrong.
    """
    # An asymmetric matrix distinguishes rows from columns.
    coefficients = np.random.default_rng(0).normal(size=(12, 12))

    def build(matrix: np.ndarray, k: int) -> np.ndarray:
        return sparsify_top_k(find_neighbors(as_coefficients(matrix), "paper", k), k).toarray()

    for k in (2, 5):
        actual = _call_function(build_affinity, (coefficients, k), (12, 12), "W has the same shape as C.")
        if (actual < 0).any():
            raise AssertionError("W has negative weights. Take the absolute value of C before ranking its entries.")
        if not np.allclose(actual, actual.T):
            raise AssertionError("W is not symmetric. Add the transpose after keeping k entries in each column.")
        mistakes = {
            "You kept k entries in each row. Sample j's coefficients are column j.": build(coefficients.T, k),
            "You averaged Ĉ and Ĉᵀ. The paper adds them.": build(coefficients, k) / 2,
            "You kept one entry too many in each column.": build(coefficients, k + 1),
            "You kept one entry too few in each column.": build(coefficients, k - 1),
            "The diagonal entry counts like any other. Do not remove it.": build(coefficients * (1 - np.eye(12)), k),
        }
        general_hint = "Keep the k largest entries of each column of |C|. np.argsort(..., axis=0) sorts ascending."
        _compare_with_expected(actual, build(coefficients, k), mistakes, general_hint)
    print("Correct: your W keeps the k largest coefficients of each sample.")


def check_embedding(compute_embedding: Callable[[np.ndarray, int], Any]) -> None:
    """Check the spectral embedding. Any basis of the right eigenspace is accepted.

    Parameters
    ----------
    compute_embedding : callable
        Maps W of shape (n_samples, n_samples) and n_clusters to eigenvectors of shape (n_samples, n_clusters).

    Raises
    ------
    AssertionError
        With a hint, if the function is wrong.
    """
    affinity, _ = _generate_graph()
    n_samples, degrees = len(affinity), affinity.sum(axis=1)
    eigenvectors = compute_spectral_embedding(affinity, n_samples).vectors

    def compute_projector(vectors: np.ndarray) -> np.ndarray:
        return vectors @ np.linalg.pinv(vectors)

    for n_clusters in (3, 2):
        shape_hint = "Return one eigenvector in each column."
        actual = _call_function(compute_embedding, (affinity, n_clusters), (n_samples, n_clusters), shape_hint)
        expected = eigenvectors[:, :n_clusters]
        mistakes = {
            "These belong to the largest eigenvalues of L. Take the smallest.": eigenvectors[:, -n_clusters:],
            "Keep the first eigenvector too, whose eigenvalue is 0.": eigenvectors[:, 1 : n_clusters + 1],
            "These belong to D − W. Scale its rows and columns by D^(-1/2).": (
                np.linalg.eigh(np.diag(degrees) - affinity).eigenvectors[:, :n_clusters]
            ),
            "Leave the rows unscaled here. The next exercise scales them.": (
                expected / np.linalg.norm(expected, axis=1, keepdims=True)
            ),
        }
        _compare_with_expected(
            compute_projector(actual),
            compute_projector(expected),
            {hint: compute_projector(vectors) for hint, vectors in mistakes.items()},
            "D holds the row sums of W. np.linalg.eigh returns eigenvectors as columns, by ascending eigenvalue.",
        )
    print("Correct: your columns span the first eigenvectors of the normalized Laplacian.")


def check_labels(assign_labels: Callable[[np.ndarray], Any]) -> None:
    """Check the assignment of cluster labels from an embedding.

    Parameters
    ----------
    assign_labels : callable
        Maps an embedding of shape (n_samples, n_clusters) to labels of shape (n_samples,).

    Raises
    ------
    AssertionError
        With a hint, if the function is wrong.
    """
    affinity, labels = _generate_graph()
    # Rows of very different lengths make k-means fail unless they are normalized.
    embedding = compute_spectral_embedding(affinity, 3).vectors * np.resize([0.02, 0.02, 1], (len(labels), 1))
    actual = _call_function(assign_labels, (embedding,), labels.shape, "Return one label for each row.")
    if (label_count := len(np.unique(actual))) != 3:
        raise AssertionError(f"There are {label_count} clusters. Expected one for each column of the embedding: 3.")
    if score(labels, actual).accuracy < 1:
        raise AssertionError("A row's direction gives its cluster. Scale each row to length 1 before k-means.")
    print("Correct: your labels recover the three clusters.")


def _generate_graph() -> tuple[np.ndarray, np.ndarray]:
    """Return the affinity matrix and the labels of three weakly connected clusters with unequal degrees."""
    generator = np.random.default_rng(0)
    labels = np.repeat([0, 1, 2], [6, 8, 10])
    scales = generator.uniform(0.3, 3, len(labels))
    weights = generator.uniform(0.5, 1, (len(labels), len(labels))) * np.where(labels[:, None] == labels, 1, 0.02)
    return (weights + weights.T) * np.outer(scales, scales), labels


def _call_function(
    function: Callable[..., Any], arguments: tuple[Any, ...], expected_shape: tuple[int, ...], shape_hint: str
) -> np.ndarray:
    """Call `function` with a copy of its first argument, and return the output if it is a valid array."""
    matrix = arguments[0].copy()
    output = function(matrix, *arguments[1:])
    if output is None or output is ...:
        raise AssertionError("The function returns nothing yet. Replace the ... with your code, and return the result.")
    if not np.array_equal(matrix, arguments[0]):
        raise AssertionError("The function modifies its argument. Work on a copy.")
    output = np.asarray(output)
    if output.shape != expected_shape:
        raise AssertionError(f"The result has shape {output.shape}. Expected {expected_shape}. {shape_hint}")
    if np.iscomplexobj(output) or not np.isfinite(output).all():
        raise AssertionError("The result must be real and finite. Avoid division by 0, and use eigh instead of eig.")
    return output


def _compare_with_expected(
    actual: np.ndarray, expected: np.ndarray, mistakes: Mapping[str, np.ndarray], general_hint: str
) -> None:
    """Unless `actual` equals `expected`, raise the key of the matching entry of `mistakes`, or else `general_hint`."""
    if np.allclose(actual, expected, atol=_TOLERANCE):
        return
    hints = (hint for hint, output in mistakes.items() if np.allclose(actual, output, atol=_TOLERANCE))
    raise AssertionError(next(hints, general_hint))
