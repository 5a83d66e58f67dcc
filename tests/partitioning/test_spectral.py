import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import subspace_angles
from scipy.sparse.csgraph import laplacian

import fssc
from fssc.partitioning.spectral import eigensolvers
from fssc.partitioning.spectral.assignment import assign_labels_from_embedding
from fssc.partitioning.spectral.embedding import _smooth_vectors, compute_laplacian_spectrum, compute_spectral_embedding
from fssc.partitioning.spectral.partition import run_spectral_clustering
from tests.helpers.references import is_same_partition, make_noisy_subspaces


def compute_reference_eigenpairs(affinity):
    dense = affinity if isinstance(affinity, np.ndarray) else affinity.toarray()
    scale = dense.sum(axis=0, dtype=float) ** -0.5
    return np.linalg.eigh(np.eye(len(dense)) - dense * scale * scale[:, None])


def make_cycle_graph(n):
    shift_matrix = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    return (shift_matrix + shift_matrix.T).tocsr()


@pytest.mark.parametrize("method", ["fssc", "l2graph", "lrsc", "lrr"])
@pytest.mark.parametrize("cluster_size", [20, 120])
def test_embedding_spans_the_exact_eigenvectors(method, cluster_size):
    affinity = fssc.cluster(make_noisy_subspaces(n_subspaces=6, n_per_subspace=cluster_size), method=method).affinity
    eigenvalues, eigenvectors = compute_reference_eigenpairs(affinity)
    embedding = compute_spectral_embedding(affinity, 6)
    np.testing.assert_allclose(embedding.eigenvalues[:6], eigenvalues[:6], atol=1e-3)
    assert subspace_angles(embedding.vectors, eigenvectors[:, :6]).max() < 0.05


def test_repeated_eigenvalues_are_computed_with_full_multiplicity():
    affinity = sparse.block_diag([make_cycle_graph(150)] * 4, format="csr")
    embedding = compute_spectral_embedding(affinity, 12)
    assert embedding.n_connected_components == 4
    np.testing.assert_allclose(embedding.eigenvalues[:12], [0] * 4 + [1 - np.cos(2 * np.pi / 150)] * 8, atol=1e-5)


@pytest.mark.parametrize("max_dense_size", [6000, 10])
def test_eigensolver_falls_back_when_spectrum_bounds_are_wrong(monkeypatch, max_dense_size):
    affinity = make_cycle_graph(400)
    monkeypatch.setattr(eigensolvers, "_estimate_spectrum_bounds", lambda *_: (0.5, 1.0))
    monkeypatch.setattr(eigensolvers, "_MAX_DENSE_FALLBACK_SIZE", max_dense_size)
    assert (
        subspace_angles(
            compute_spectral_embedding(affinity, 5).vectors, compute_reference_eigenpairs(affinity)[1][:, :5]
        ).max()
        < 0.05
    )


def test_laplacian_spectrum_matches_scipy():
    affinity = fssc.cluster(make_noisy_subspaces(), method="l2graph").affinity
    np.testing.assert_allclose(
        compute_laplacian_spectrum(affinity), np.linalg.eigvalsh(laplacian(affinity.toarray(), normed=True)), atol=1e-5
    )


def test_smallest_components_share_a_cluster_when_there_are_too_many():
    affinity = sparse.block_diag([make_cycle_graph(n) for n in (3, 9, 4, 7)], format="csr")
    assert is_same_partition(run_spectral_clustering(affinity, 3).labels, np.repeat([0, 1, 0, 2], (3, 9, 4, 7)))


def test_assignment_depends_on_row_direction_and_not_on_row_norm():
    """Without normalization, the short rows of cluster 0 would be nearer to the centroid of cluster 1."""
    labels = np.repeat([0, 0, 1], 10)
    row_norms = np.repeat([1.0, 0.01, 0.1], 10)
    embedding = np.eye(2)[labels] * row_norms[:, None]
    assert is_same_partition(assign_labels_from_embedding(embedding), labels)


def test_smoothing_applies_a_chebyshev_polynomial_in_any_row_order(monkeypatch):
    monkeypatch.setattr("fssc.partitioning.spectral.embedding._SMOOTHING_BLOCK_ROWS", 16)
    matrix = make_cycle_graph(50) / 2
    eigenvalues, eigenvectors = np.linalg.eigh(matrix.toarray())
    smoothed = _smooth_vectors(matrix, eigenvectors, np.random.default_rng(0).permutation(50))
    gains = np.polynomial.Chebyshev.basis(5, domain=(-1, 0.65))(eigenvalues)
    np.testing.assert_allclose(smoothed / np.linalg.norm(smoothed[:, -1]), eigenvectors * gains / gains[-1], atol=1e-12)
    assert np.abs(gains[eigenvalues <= 0.65]).max() < gains[-1] / 40
