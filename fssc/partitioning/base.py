"""The input and output types of a partitioner."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fssc.datasets import Dataset
from fssc.graph.affinity import Affinity
from fssc.partitioning.spectral.embedding import SpectralEmbedding


@dataclass(frozen=True)
class AffinityGraph:
    """An affinity matrix, with the optional context that partitioners can use.

    Attributes
    ----------
    affinity : ndarray or sparse array of shape (n_samples, n_samples)
        The symmetric, non-negative edge weights.
    build_fallback_affinity : callable, optional
        Returns a denser affinity, whose weaker edges join the components of a disconnected graph.
    dataset : Dataset, optional
        The samples, without their true labels.
    allows_coarsening : bool
        Whether the graph may be contracted before it is partitioned. True for large graphs from approximate search.
    compute_canonical_order : callable, optional
        Returns a permutation that sorts the samples by value, to make the partition independent of the input order.
    basis : ndarray of shape (n_samples, rank), optional
        B, if the coefficient matrix is C = B Bᵀ.
    get_or_compute : callable
        Caches intermediate results for this graph by key, for reuse with another `n_clusters`.
    """

    affinity: Affinity
    build_fallback_affinity: Callable[[], Affinity] | None = None
    dataset: Dataset | None = None
    allows_coarsening: bool = False
    compute_canonical_order: Callable[[], np.ndarray] | None = None
    basis: np.ndarray | None = None
    get_or_compute: Callable[[Hashable, Callable[[], Any]], Any] = lambda _key, compute: compute()


@dataclass(frozen=True)
class Partition:
    """Cluster labels, numbered in order of first occurrence, and the embedding if the partitioner computed one."""

    labels: np.ndarray
    embedding: SpectralEmbedding | None = None


@dataclass(frozen=True)
class Partitioner:
    """One value of the `cut` setting: its help text, and a function of the graph, `n_clusters` and the seed."""

    summary: str
    partition_graph: Callable[[AffinityGraph, int, int], Partition]
