"""FSSC's closed form, its graph and its invariances."""

import numpy as np
import pytest
from scipy.stats import ortho_group

import fssc
from fssc.graph.blockwise_search import find_row_top_k
from tests.helpers.references import (
    build_reference_affinity,
    compute_ridge_coefficients,
    is_same_partition,
    make_noisy_subspaces,
    make_random_unit_rows,
)


@pytest.mark.parametrize("shape", [(40, 8), (15, 60), (20, 20)])
@pytest.mark.parametrize("tau", [0.01, 3, 1000])
def test_closed_form_matches_linear_solve_and_is_optimal(shape, tau):
    rows = make_random_unit_rows(*shape)
    coefficients = fssc.FSSC(2, tau=tau).fit(rows).coefficients()
    np.testing.assert_allclose(coefficients, compute_ridge_coefficients(rows, tau), atol=1e-9)
    gradient = tau * rows @ rows.T @ (coefficients - np.eye(len(rows))) + coefficients
    np.testing.assert_allclose(gradient + gradient.T, 0, atol=1e-8)
    np.testing.assert_allclose(coefficients, coefficients.T, atol=1e-12)


@pytest.mark.parametrize(("angle", "tau"), [(90, 1), (30, 1e10)])
def test_independent_subspaces_give_a_block_diagonal_matrix(angle, tau):
    data = fssc.make_subspaces(3, noise=0, angle=angle)
    magnitudes = np.abs(fssc.cluster(data, tau=tau).coefficients())
    is_between_classes = data.labels[:, None] != data.labels
    assert magnitudes[is_between_classes].max() < 1e-8 < 1e-2 < magnitudes[~is_between_classes].max()


@pytest.mark.parametrize("graph", ["balanced", "paper"])
@pytest.mark.parametrize(("n", "k"), [(50, 5), (50, 33), (900, 7)])
def test_blockwise_affinity_matches_dense_reference(graph, n, k):
    rows = make_random_unit_rows(n, 12)
    actual = fssc.FSSC(3, tau=5, k=k, graph=graph).fit(rows).affinity_matrix_.toarray()
    expected = build_reference_affinity(compute_ridge_coefficients(rows, 5), k, graph)
    # In float32, the k-th entry may swap with a nearly equal one.
    assert (np.abs(actual - expected) > 1e-4 * expected.max()).sum() <= 4


@pytest.mark.parametrize("width", [7, 100, 1003, 5000])
def test_row_top_k_matches_full_sort(width):
    block = np.random.default_rng(width).random((9, width))
    indices, values = find_row_top_k(block, 20)
    np.testing.assert_array_equal(indices, np.argsort(-block, axis=1)[:, :20])
    np.testing.assert_array_equal(values, -np.sort(-block, axis=1)[:, :20])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("n_per_subspace", [30, 200])
def test_partition_is_invariant_to_order_rotation_scale_and_seed(seed, n_per_subspace):
    rows = make_noisy_subspaces(seed, n_per_subspace=n_per_subspace, noise=0.15).data
    rng = np.random.default_rng(seed)
    labels = fssc.FSSC(4).fit_predict(rows)
    order = rng.permutation(len(rows))
    assert is_same_partition(labels[order], fssc.FSSC(4).fit_predict(rows[order]))
    assert is_same_partition(labels, fssc.FSSC(4).fit_predict(rows @ ortho_group.rvs(30, random_state=seed)))
    assert is_same_partition(labels, fssc.FSSC(4).fit_predict(rows * rng.uniform(-1e3, 1e3, (len(rows), 1))))
    assert is_same_partition(labels, fssc.FSSC(4, random_state=seed + 1).fit_predict(rows))


def test_same_input_and_seed_give_the_same_labels():
    faces = fssc.load_sample("orl")
    np.testing.assert_array_equal(
        fssc.cluster(faces, method="fssc", seed=3).labels, fssc.cluster(faces, method="fssc", seed=3).labels
    )


def test_fssc_outperforms_kmeans_under_varying_illumination():
    faces = fssc.load_sample("lit-faces")
    assert fssc.cluster(faces, method="kmeans").scores.accuracy < 0.4
    assert fssc.cluster(faces, method="fssc").scores.accuracy > 0.97
