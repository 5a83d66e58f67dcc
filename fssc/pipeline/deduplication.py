"""Reduction of a dataset to one representative per set of duplicates, and expansion of outputs to all samples."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.graph.coefficients import Coefficients, DenseCoefficients, SparseCoefficients
from fssc.graph.top_k import Neighbors
from fssc.partitioning.base import Partition
from fssc.partitioning.cluster_count import split_clusters_to_count
from fssc.partitioning.spectral.assignment import relabel_by_first_occurrence
from fssc.pipeline.caching import DatasetCache
from fssc.preprocessing.duplicates import build_comparison_rows, find_duplicates
from fssc.utils.linalg import ThinSVD
from fssc.utils.unique_rows import assign_unique_row_ids


def compute_unique_row_ids(cache: DatasetCache) -> np.ndarray:
    """Return integer ids of shape (n_samples,). Two ids are equal if and only if the samples are identical."""
    return cache.get_or_compute("row ids", lambda: assign_unique_row_ids(build_comparison_rows(cache.dataset)))


def compute_canonical_order(cache: DatasetCache) -> np.ndarray:
    """Return the sample indices in an order that depends only on the samples' values."""
    return np.argsort(compute_unique_row_ids(cache), kind="stable")


def compute_representative_indices(cache: DatasetCache) -> np.ndarray:
    """Return the index of each sample's representative among the duplicates that `find_duplicates` detects."""
    return cache.get_or_compute(
        "representatives", lambda: find_duplicates(cache.dataset, compute_unique_row_ids(cache))
    )


def find_duplicate_expansion(cache: DatasetCache) -> DuplicateExpansion | None:
    """Return the mapping between the representatives and all samples, or None if there are no duplicates."""
    expansion = cache.get_or_compute(
        "duplicate expansion",
        lambda: DuplicateExpansion(*np.unique(compute_representative_indices(cache), return_inverse=True)),
    )
    return expansion if len(expansion.unique_indices) < cache.dataset.n_samples else None


@dataclass(frozen=True)
class DuplicateExpansion:
    """Maps outputs for the representatives to outputs for all samples.

    Attributes
    ----------
    unique_indices : ndarray of shape (n_unique,)
        The sample indices of the representatives.
    inverse_indices : ndarray of shape (n_samples,)
        For each sample, the position of its representative in `unique_indices`.
    """

    unique_indices: np.ndarray
    inverse_indices: np.ndarray

    @property
    def _n_samples(self) -> int:
        return len(self.inverse_indices)

    def _find_duplicates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the samples that are not representatives, and those of their representatives."""
        representatives = self.unique_indices[self.inverse_indices]
        duplicates = np.flatnonzero(representatives != np.arange(self._n_samples))
        return duplicates, representatives[duplicates]

    def expand_features(self, features: np.ndarray) -> np.ndarray:
        return features[self.inverse_indices]

    def expand_svd(self, svd: ThinSVD) -> ThinSVD:
        return replace(svd, left_vectors=svd.left_vectors[self.inverse_indices])

    def expand_coefficients(self, coefficients: Coefficients) -> Coefficients:
        """Return C for all samples. Each duplicate has its representative's column and a row of zeros."""
        if isinstance(coefficients, SparseCoefficients):
            columns = coefficients.columns_as_rows[self.inverse_indices]
            entries = (columns.data, self.unique_indices[columns.indices], columns.indptr)
            return SparseCoefficients(sparse.csr_array(entries, shape=(self._n_samples, self._n_samples)))
        duplicates, _ = self._find_duplicates()
        if isinstance(coefficients, DenseCoefficients):
            columns = coefficients.columns_as_rows[np.ix_(self.inverse_indices, self.inverse_indices)]
            columns[:, duplicates] = 0
            return DenseCoefficients(columns)
        left = coefficients.left[self.inverse_indices]
        left[duplicates] = 0
        right = coefficients.left if coefficients.right is None else coefficients.right
        return replace(coefficients, left=left, right=right[self.inverse_indices])

    def expand_neighbors(self, neighbors: Neighbors) -> Neighbors:
        """Return the neighbors of all samples. A duplicate's only neighbor of nonzero weight is its representative."""
        indices = self.unique_indices[neighbors.indices[self.inverse_indices]].astype(np.int32)
        weights = neighbors.weights[self.inverse_indices]
        duplicates, representatives = self._find_duplicates()
        indices[duplicates, 0] = representatives
        weights[duplicates, 1:] = 0
        return Neighbors(indices, weights)

    def expand_affinity(self, affinity: Affinity) -> Affinity:
        """Return the affinity matrix of all samples. If it is dense, a duplicate copies its representative's edges.

        In a sparse matrix, a duplicate gets one edge, to its representative, with the representative's largest weight.
        """
        if isinstance(affinity, np.ndarray):
            return affinity[np.ix_(self.inverse_indices, self.inverse_indices)]
        edges = affinity.tocoo()
        duplicates, representatives = self._find_duplicates()
        max_weights = affinity.max(axis=1).toarray().ravel()[self.inverse_indices[duplicates]]
        rows = np.r_[self.unique_indices[edges.row], duplicates, representatives]
        columns = np.r_[self.unique_indices[edges.col], representatives, duplicates]
        weights = np.r_[edges.data, max_weights, max_weights]
        return sparse.csr_array((weights, (rows, columns)), shape=(self._n_samples, self._n_samples))

    def expand_partition(self, partition: Partition, n_clusters: int) -> Partition:
        """Give each duplicate its representative's label, then split clusters if there are fewer than `n_clusters`."""
        labels = relabel_by_first_occurrence(partition.labels[self.inverse_indices])
        embedding = partition.embedding
        if embedding is not None:
            embedding = replace(embedding, vectors=embedding.vectors[self.inverse_indices])
        return Partition(split_clusters_to_count(labels, n_clusters), embedding)
