"""Clustering metrics: scores of a partition against true classes or another partition, and scores of a graph."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from fssc.datasets import UNLABELED
from fssc.datasets.labels import encode_classes, encode_labels
from fssc.errors import FsscError

_MAX_DENSE_EIGENSOLVER_SIZE = 300


@dataclass(frozen=True)
class Scores:
    """The agreement between a partition and the true classes. Each score is 1 for a perfect match.

    Attributes
    ----------
    accuracy : float
        The fraction of correct samples under the maximum-overlap one-to-one matching of clusters to classes.
    nmi : float
        The mutual information, normalized by the arithmetic mean of the two entropies.
    ari : float
        The adjusted Rand index.
    purity : float
        The fraction of samples that belong to the largest class of their cluster.
    pairwise_f1 : float
        The harmonic mean of precision and recall over the sample pairs, where a pair is positive if it shares a class
        and is predicted positive if it shares a cluster.
    """

    accuracy: float
    nmi: float
    ari: float
    purity: float
    pairwise_f1: float


def score(truth: ArrayLike, labels: ArrayLike) -> Scores:
    """Score cluster labels against true classes.

    Parameters
    ----------
    truth : array-like of shape (n_samples,)
        The true classes, as numbers or strings. Among non-negative integers, -1 marks a sample that is not scored, as
        in `Dataset.labels`. Pass the classes -1, 0 and 1 as strings to score all three.
    labels : array-like of shape (n_samples,)
        The cluster labels, as numbers or strings.

    Returns
    -------
    Scores

    Examples
    --------
    >>> score(["a", "a", "b", "b"], [1, 1, 1, 0]).accuracy
    0.75
    """
    classes = _encode_truth(truth)
    clusters = encode_labels(labels)[0]
    if len(classes) != len(clusters) or (classes == UNLABELED).all() or (clusters == UNLABELED).any():
        raise FsscError(
            f"truth has {len(classes)} entries and labels has {len(clusters)}. Expected one of each per sample, "
            "with no missing cluster label and at least one true class."
        )
    return score_contingency_table(compute_contingency_table(classes, clusters))


def _encode_truth(truth: ArrayLike) -> np.ndarray:
    """Return integer class codes. The classes -1, 0 and 1 are all kept only if `truth` holds strings.

    Numeric -1, 0 and 1 may be `Dataset.labels` with two classes, so there -1 means `UNLABELED`.
    """
    return encode_classes(truth, allow_ternary=np.asarray(truth).dtype.kind in "SU")[0]


def compute_contingency_table(truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Count the labeled samples by class (rows) and cluster (columns)."""
    is_labeled = truth != UNLABELED
    shape = (int(truth.max()) + 1, int(labels.max()) + 1)
    return np.bincount(truth[is_labeled] * shape[1] + labels[is_labeled], minlength=shape[0] * shape[1]).reshape(shape)


def solve_linear_assignment(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and column indices of the one-to-one matching with the maximum sum.

    If the rows have unique maxima in distinct columns, these are the solution, and the slow import of
    `scipy.optimize` is avoided.
    """
    is_best = table == table.max(axis=1, keepdims=True)
    if (is_best.sum(axis=1) == 1).all() and is_best.sum(axis=0).max() == 1:
        return np.arange(len(table)), is_best.argmax(axis=1)
    return scipy.optimize.linear_sum_assignment(table, maximize=True)


def score_contingency_table(table: np.ndarray) -> Scores:
    matched = table[solve_linear_assignment(table)].sum()
    entropies = _compute_entropy(table.sum(axis=0)) + _compute_entropy(table.sum(axis=1))
    nmi = 2 * (1 - _compute_entropy(table) / entropies) if entropies > 0 else 1.0
    cell_pairs, class_pairs, cluster_pairs = map(_count_pairs, (table, table.sum(axis=1), table.sum(axis=0)))
    return Scores(
        accuracy=float(matched / table.sum()),
        nmi=float(np.clip(nmi, 0, 1)),
        ari=compute_adjusted_rand_index(table),
        purity=float(table.max(axis=0).sum() / table.sum()),
        pairwise_f1=2 * cell_pairs / (class_pairs + cluster_pairs) if class_pairs + cluster_pairs else 1.0,
    )


def _count_pairs(counts: np.ndarray) -> float:
    """Return the number of ordered pairs within groups of the sizes `counts`."""
    return float((counts * (counts - 1)).sum())


def _compute_entropy(counts: np.ndarray) -> float:
    probabilities = counts[counts > 0] / counts.sum()
    return float(-(probabilities * np.log(probabilities)).sum())


def compute_adjusted_rand_index(table: np.ndarray) -> float:
    cell_pairs, row_pairs, column_pairs, total_pairs = map(
        _count_pairs, (table, table.sum(axis=1), table.sum(axis=0), table.sum())
    )
    expected_index = row_pairs * column_pairs / total_pairs if total_pairs else 0.0
    max_index = (row_pairs + column_pairs) / 2
    return (cell_pairs - expected_index) / (max_index - expected_index) if max_index != expected_index else 1.0


def match_clusters(reference: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the `reference` label of each cluster in `labels` under the maximum-overlap one-to-one matching.

    An unmatched cluster gets -1.
    """
    table = compute_contingency_table(reference, labels)
    reference_labels, clusters = solve_linear_assignment(table)
    matched = np.full(table.shape[1], -1)
    matched[clusters] = reference_labels
    return matched


def compute_misclassified_mask(truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return a mask of the labeled samples whose cluster is not matched to their class."""
    return (match_clusters(truth, labels)[labels] != truth) & (truth != UNLABELED)


def compute_intra_cluster_weight_fraction(affinity: np.ndarray | sparse.csr_array, labels: np.ndarray) -> np.ndarray:
    """Return the fraction of each sample's edge weight that lies within its cluster, excluding self-loops."""
    n = len(labels)
    labels = labels.copy()  # SciPy needs writable indices, and unpickled arrays can be read-only.
    indicator = sparse.csr_array((np.ones(n, affinity.dtype), labels, np.arange(n + 1)))
    diagonal = affinity.diagonal()
    intra_weights = (affinity @ indicator)[np.arange(n), labels] - diagonal
    total = affinity.sum(axis=1) - diagonal
    return np.clip(np.divide(intra_weights, total, out=np.zeros(n), where=total > 0), 0, 1)


@dataclass(frozen=True)
class GraphScores:
    """The two graph metrics of You, Robinson and Vidal (CVPR 2016), which trade off against each other.

    Attributes
    ----------
    subspace_error : float
        The mean fraction of a sample's absolute coefficients that lies on other classes. 0 is best.
    connectivity : float
        The minimum over the classes of the second smallest eigenvalue of the normalized Laplacian. It is 0 if a class
        is disconnected.
    """

    subspace_error: float
    connectivity: float


def graph_scores(truth: ArrayLike, C: Any) -> GraphScores:
    """Compute the subspace-preserving error and the connectivity of a coefficient matrix.

    Parameters
    ----------
    truth : array-like of shape (n_samples,)
        The true classes. Unlabeled samples, which `Dataset.labels` marks by -1, are ignored.
    C : {array-like, sparse matrix} of shape (n_samples, n_samples)
        Column j holds the coefficients that reconstruct sample j. The diagonal is ignored.

    Returns
    -------
    GraphScores
        A zero column has error 0, and a class with one sample does not count toward the connectivity.

    Examples
    --------
    >>> graph_scores(list("aabb"), [[0, 1, 0, 0], [3, 0, 0, 0], [1, 0, 0, 1], [0, 0, 1, 0]])
    GraphScores(subspace_error=0.0625, connectivity=2.0)
    """
    classes = _encode_truth(truth)
    matrix = sparse.csc_array(C) if sparse.issparse(C) else np.asarray(C)
    if matrix.shape != (len(classes),) * 2 or matrix.dtype.kind not in "biuf" or (classes == UNLABELED).all():
        raise FsscError(
            f"truth has {(classes != UNLABELED).sum():,} labeled samples and C has shape {matrix.shape}. "
            "Give a square matrix of real numbers, with a row, a column and a label for each sample."
        )
    return score_coefficient_columns(classes, lambda members: matrix[:, members])


def score_coefficient_columns(classes: np.ndarray, get_columns: Callable[[np.ndarray], Any]) -> GraphScores:
    """Compute `graph_scores` one class at a time, so that a factored C is never formed in full.

    `classes` holds integer codes. `get_columns` maps sample indices to those columns of C, dense or sparse.
    """
    is_labeled = classes != UNLABELED
    errors = []
    connectivities = []
    for label in np.unique(classes[is_labeled]):
        members = np.flatnonzero(classes == label)
        weights = _compute_weight_columns(get_columns(members), members, is_labeled)
        intra_weights = weights[members]
        totals = weights.sum(axis=0)
        errors.append(
            np.divide(totals - intra_weights.sum(axis=0), totals, out=np.zeros(len(members)), where=totals > 0)
        )
        if len(members) > 1:
            norms = np.sqrt((weights * weights).sum(axis=0))
            scaled = intra_weights * np.divide(1, norms, out=np.zeros(len(members)), where=norms > 0)
            connectivities.append(_compute_algebraic_connectivity(scaled + scaled.T))
    return GraphScores(float(np.concatenate(errors).clip(0).mean()), min(connectivities, default=0.0))


def _compute_weight_columns(columns: Any, members: np.ndarray, is_labeled: np.ndarray) -> Any:
    """Return |C[:, members]|, zeroed on the diagonal and in unlabeled rows. Sparse `columns` stay sparse."""
    weights = abs(columns.astype(float))
    if not np.isfinite(weights.sum()):
        raise FsscError("C contains NaN or infinity; expected finite values. Use 0 for an absent coefficient.")
    if isinstance(weights, np.ndarray):
        weights[members, np.arange(len(members))] = 0
        weights[~is_labeled] = 0
        return weights
    weights = weights.tocoo()
    weights.data[(weights.row == members[weights.col]) | ~is_labeled[weights.row]] = 0
    return weights.tocsr()


def _compute_algebraic_connectivity(affinity: Any) -> float:
    """Return the second smallest eigenvalue of the normalized Laplacian of `affinity`."""
    if connected_components(affinity > 0, directed=False)[0] > 1:
        return 0.0
    n = affinity.shape[0]
    scale = affinity.sum(axis=0) ** -0.5
    normalized_affinity = affinity * scale * scale[:, None]
    if n <= _MAX_DENSE_EIGENSOLVER_SIZE:
        second_eigenvalue = np.linalg.eigvalsh(
            normalized_affinity.toarray() if sparse.issparse(normalized_affinity) else normalized_affinity
        )[-2]
    else:
        start_vector = np.random.default_rng(0).random(n)
        normalized_affinity = (
            normalized_affinity.tocsr() if sparse.issparse(normalized_affinity) else normalized_affinity
        )
        second_eigenvalue = eigsh(
            normalized_affinity, 2, which="LA", v0=start_vector, ncv=40, tol=1e-7, return_eigenvectors=False
        ).min()
    return max(round(1 - float(second_eigenvalue), 12), 0.0)
