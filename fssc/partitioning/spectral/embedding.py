"""The spectral embedding: the leading eigenvectors of D^(-1/2) W D^(-1/2).

A well-clustered graph is disconnected, and the eigenvalue 1 occurs once per connected component. Krylov solvers miss
repeated eigenvalues, so the components' eigenvectors are written in closed form and only the others are computed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from fssc.graph.affinity import Affinity
from fssc.partitioning.cluster_count import sum_weights_between_clusters
from fssc.partitioning.coarsening import coarsen_graph
from fssc.partitioning.spectral.eigensolvers import compute_leading_eigenpairs
from fssc.utils.progress import report_progress
from fssc.utils.threads import make_row_slices, map_blocks

# The roots of a Chebyshev polynomial, which damps all eigenvalues from -1 to 0.65 at least 40-fold relative to 1.
_SMOOTHING_SHIFTS = np.interp(np.polynomial.chebyshev.chebpts1(5), (-1, 1), (-1, 0.65)).tolist()
_SMOOTHING_BLOCK_ROWS = 8192


@dataclass(frozen=True)
class SpectralEmbedding:
    """The first eigenpairs of the normalized graph Laplacian.

    Attributes
    ----------
    vectors : ndarray of shape (n_samples, n_dimensions)
        The eigenvectors, as columns.
    eigenvalues : ndarray of shape (n_dimensions + 1,)
        Ascending from 0. The last is approximate, and is included to show the eigengap.
    n_connected_components : int
        The number of connected components of the graph.
    """

    vectors: np.ndarray
    eigenvalues: np.ndarray
    n_connected_components: int


def find_connected_components(affinity: Affinity) -> tuple[int, np.ndarray]:
    """Return the number of connected components and their labels, numbered in descending order of size."""
    # Fast path for dense graphs: every node is two edges from node 0.
    if isinstance(affinity, np.ndarray) and (affinity[affinity[0] > 0] > 0).any(axis=0).all():
        return 1, np.zeros(len(affinity), dtype=int)
    n_components, labels = connected_components(sparse.csr_array(affinity), directed=False)
    return n_components, np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def normalize_affinity(affinity: Affinity) -> tuple[Any, np.ndarray]:
    """Return D^(-1/2) W D^(-1/2) in the format of `affinity`, and the degrees. Isolated nodes get degree 1."""
    degrees = np.asarray(affinity.sum(axis=1), dtype=float)
    degrees[degrees == 0] = 1
    scale = (degrees**-0.5).astype(affinity.dtype)
    if isinstance(affinity, np.ndarray):
        return affinity * scale * scale[:, None], degrees
    weights = affinity.data * scale[affinity.indices] * np.repeat(scale, np.diff(affinity.indptr))
    return sparse.csr_array((weights, affinity.indices, affinity.indptr), shape=affinity.shape), degrees


def compute_spectral_embedding(
    affinity: Affinity, n_dimensions: int, seed: int = 0, build_fallback_affinity: Callable[[], Affinity] | None = None
) -> SpectralEmbedding:
    """Compute the first eigenvectors of the normalized Laplacian.

    Parameters
    ----------
    affinity : ndarray or sparse array of shape (n_samples, n_samples)
        The symmetric, non-negative edge weights W.
    n_dimensions : int
        The number of eigenvectors.
    seed : int, default=0
        The seed for the iterative eigensolver.
    build_fallback_affinity : callable, optional
        Returns weaker edges, by which the connected components are embedded if there are more than `n_dimensions`.
        Without such edges, the largest components get one dimension each, and the rest share the last.

    Returns
    -------
    SpectralEmbedding
        The eigenvectors and eigenvalues.
    """
    n_samples = affinity.shape[0]
    n_components, component_labels = find_connected_components(affinity)
    normalized_affinity, degrees = normalize_affinity(affinity)
    if n_components > n_dimensions and build_fallback_affinity is not None:
        volumes = np.bincount(component_labels, degrees)
        component_graph = _build_component_graph(build_fallback_affinity(), component_labels, volumes)
        component_vectors = compute_spectral_embedding(component_graph, n_dimensions, seed).vectors
        vectors = _expand_coarse_vectors(component_vectors, component_labels, degrees)
        return SpectralEmbedding(vectors, np.zeros(n_dimensions + 1), n_components)

    columns = np.minimum(component_labels, n_dimensions - 1)
    known_vectors = np.zeros((n_samples, min(n_components, n_dimensions)))
    known_vectors[np.arange(n_samples), columns] = np.sqrt(degrees / np.bincount(columns, degrees)[columns])
    if n_components > n_dimensions or n_components == n_samples:
        return SpectralEmbedding(known_vectors, np.zeros(n_dimensions + 1), n_components)

    eigenvalues, vectors = compute_leading_eigenpairs(
        normalized_affinity, known_vectors, n_dimensions - n_components, seed
    )
    # An eigenvector's sign is arbitrary. Making its third moment positive keeps plots from flipping.
    vectors = vectors * np.where(np.einsum("ij,ij,ij->j", vectors, vectors, vectors) < 0, -1, 1)
    laplacian_eigenvalues = np.r_[np.zeros(n_components), np.clip(1 - eigenvalues, 0, 2)]
    return SpectralEmbedding(np.hstack([known_vectors, vectors]), laplacian_eigenvalues, n_components)


def approximate_spectral_embedding(
    affinity: Affinity, n_dimensions: int, seed: int = 0, build_fallback_affinity: Callable[[], Affinity] | None = None
) -> SpectralEmbedding:
    """Embed the coarsened graph, expand the result to the samples, and smooth it by shifted power iterations.

    The parameters and the result are as for `compute_spectral_embedding`.
    """
    adjacency = sparse.csr_array(affinity, dtype=np.float32)
    coarse_nodes, coarse_adjacency = coarsen_graph(adjacency, n_dimensions)

    def build_coarse_fallback() -> Affinity:
        assert build_fallback_affinity is not None
        return sum_weights_between_clusters(build_fallback_affinity(), coarse_nodes)

    coarse_embedding = compute_spectral_embedding(
        coarse_adjacency.astype(float), n_dimensions, seed, build_coarse_fallback if build_fallback_affinity else None
    )
    normalized_affinity, degrees = normalize_affinity(adjacency)
    vectors = _expand_coarse_vectors(coarse_embedding.vectors.astype(np.float32), coarse_nodes, degrees)
    coarse_positions = np.argsort(reverse_cuthill_mckee(coarse_adjacency, symmetric_mode=True))
    vectors = _smooth_vectors(normalized_affinity, vectors, np.argsort(coarse_positions[coarse_nodes]))
    return replace(coarse_embedding, vectors=vectors / np.linalg.norm(vectors, axis=0))


def _smooth_vectors(normalized_affinity: sparse.csr_array, vectors: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Apply one power iteration to `vectors` for each of `_SMOOTHING_SHIFTS`, in parallel over blocks of rows.

    The rows are stored in `order`. It does not affect the result, but neighbors that are close in it share the cache.
    """
    positions = np.empty(len(order), normalized_affinity.indices.dtype)
    positions[order] = np.arange(len(order))

    def reorder_block(rows: slice) -> tuple[slice, sparse.csr_array]:
        weights = normalized_affinity[order[rows]]
        return rows, sparse.csr_array((weights.data, positions.take(weights.indices), weights.indptr), weights.shape)

    def smooth_block(shift: float, block: tuple[slice, sparse.csr_array]) -> None:
        rows, weights = block
        np.subtract(weights @ vectors, shift * vectors[rows], out=smoothed[rows])

    blocks = map_blocks(reorder_block, make_row_slices(len(vectors), _SMOOTHING_BLOCK_ROWS))
    vectors, smoothed = vectors.take(order, axis=0), np.empty(vectors.shape, vectors.dtype)
    for step, shift in enumerate(_SMOOTHING_SHIFTS):
        report_progress("Finding eigenvectors", step / len(_SMOOTHING_SHIFTS))
        map_blocks(partial(smooth_block, shift), blocks)
        vectors, smoothed = smoothed, vectors
    return vectors.take(positions, axis=0)


def _expand_coarse_vectors(coarse_vectors: np.ndarray, coarse_nodes: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Give each sample the row of its coarse node, scaled by √(degree / volume of that node)."""
    vectors = coarse_vectors.take(coarse_nodes, axis=0)
    vectors *= np.sqrt(degrees / np.bincount(coarse_nodes, degrees)[coarse_nodes])[:, None]
    return vectors


def _build_component_graph(fallback: Affinity, component_labels: np.ndarray, volumes: np.ndarray) -> sparse.csr_array:
    """Return the limit of W + ε·fallback as ε → 0: one node per component, with self-loops that preserve `volumes`."""
    n_samples = len(component_labels)
    membership = sparse.csr_array((np.ones(n_samples), (component_labels, np.arange(n_samples))))
    weights = membership @ sparse.csr_array(fallback) @ membership.T
    weights = weights - sparse.diags_array(weights.diagonal())
    external_weights = weights.sum(axis=1)
    loop_weights = volumes * ((external_weights / volumes).max() or 1) - external_weights
    graph = (weights + sparse.diags_array(np.maximum(loop_weights, 0))).tocsr()
    graph.eliminate_zeros()
    return graph


def compute_laplacian_spectrum(affinity: Affinity) -> np.ndarray:
    """Return all eigenvalues of the normalized Laplacian in ascending order, using O(n_samples²) memory."""
    matrix = normalize_affinity(affinity)[0].astype(np.float32)
    dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return np.maximum(1 - scipy.linalg.eigvalsh(dense, overwrite_a=True, check_finite=False)[::-1].astype(float), 0)
