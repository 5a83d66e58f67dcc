"""The statements of each lesson step hold over the range of its sliders."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse.csgraph import laplacian

from fssc.lesson.steps import STEPS, answers, bases, embedding, face_weights, penalties, spectral_filter, top_k
from fssc.metrics import compute_contingency_table
from fssc.plotting.matrix import decode_array


def get_slider_values(key):
    return [slider.values for slider in STEPS[key].sliders]


def compute_scores(key, *values):
    return STEPS[key].compute_frame(*values).scores


def test_fssc_fails_only_at_small_angles_and_kmeans_always_does():
    noise_levels, _ = get_slider_values("1")
    for noise, angle in itertools.product(noise_levels, (2, 5, 10, 30, 60)):
        scores = compute_scores("1", noise, angle)
        assert 0.4 < scores["k-means"] < 0.6
        if noise == 0 or (angle >= 30 and noise <= 0.1):
            assert scores["FSSC"] > 0.97
        elif angle <= 10:
            assert scores["FSSC"] < 0.6


def test_fitted_subspaces_are_two_lines_and_a_horizontal_plane():
    *lines, plane = (np.array(fit["basis"]) for fit in STEPS["1"].compute_frame(0, 30).panels[0]["subspaces"])
    np.testing.assert_allclose(plane[:, 2], [0, 0], atol=1e-3)
    np.testing.assert_allclose([abs(line[0, 2]) for line in lines], [np.sin(np.radians(30))] * 2, atol=1e-3)


def test_face_needs_nine_basis_images_and_rigid_body_has_dimension_four():
    assert min(compute_scores("2", azimuth, 9)["Rebuilt"] for azimuth in get_slider_values("2")[0]) > 0.9
    van, subspace = bases.fit_rigid_body_subspace()
    assert (van.n_features, subspace.dimension) == (60, 4)


@pytest.mark.parametrize("point_index", range(len(penalties.POINTS)))
def test_weights_stay_in_the_subspace_until_the_point_leaves_it(point_index):
    is_other_subspace = penalties.LABELS[point_index] != penalties.LABELS
    for offset in (0, -0.3, 0.6):
        solutions = [
            penalties.compute_coefficients(penalty, point_index, offset) for penalty in penalties.PENALTIES.values()
        ]
        points = solutions[0][0]
        ridge, sparse, low_rank = weights = np.array([coefficients[:, point_index] for _, coefficients in solutions])
        np.testing.assert_allclose(weights @ points, [points[point_index]] * 3, atol=0.03)
        assert ((np.abs(weights[:, is_other_subspace]).sum(axis=1) > 0.01) == bool(offset)).all()
        assert (np.abs(sparse) > 0.005).sum() <= 4 < (np.abs(ridge) > 0.005).sum()
        np.testing.assert_allclose(ridge, low_rank, atol=0.01)
        np.testing.assert_allclose(low_rank, np.linalg.pinv(points.T) @ points[point_index], atol=0.01)
        others = np.delete(points, point_index, axis=0).T
        basis_pursuit = linprog(np.ones(2 * others.shape[1]), A_eq=np.c_[others, -others], b_eq=points[point_index])
        assert np.abs(sparse).sum() == pytest.approx(basis_pursuit.fun, rel=0.05)


def test_diagonal_weight_is_usually_largest_and_the_next_are_the_same_person():
    coefficients = face_weights.EXPERIMENT.compute_result().coefficients(list(face_weights.FACE_INDICES))
    assert (np.abs(coefficients).argmax(axis=0) == face_weights.FACE_INDICES).mean() > 0.7
    assert coefficients.max() < 0.2
    face_numbers, other_counts = get_slider_values("3")
    scores = np.array([list(compute_scores("3", number, 12).values()) for number in face_numbers])
    by_weight, by_distance = scores.mean(axis=0)
    assert 0.4 < by_distance < 0.6 < 0.8 < by_weight
    assert other_counts[-1] == len(coefficients) - 1


def test_side_light_needs_a_large_tau_and_noise_a_small_one():
    def compute_accuracy(*values):
        return compute_scores("4", *values)["FSSC"]

    for amount in (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1):
        assert compute_accuracy(1, amount, 10) > compute_accuracy(1, amount, 1)
    for amount in (0.1, 0.2, 0.3, 0.4, 0.5):
        assert compute_accuracy(2, amount, 10) < compute_accuracy(2, amount, 1)
    fractions = spectral_filter.compute_between_class_fractions("light", 0.6)
    assert fractions[:3].max() < 0.25 < 0.6 < fractions[3:8].min()


def test_few_edges_lower_the_accuracy_and_many_raise_the_subspace_error():
    (k_values,) = get_slider_values("5")
    accuracies, errors, connectivities = np.array([list(top_k.compute_scores(k).values()) for k in k_values]).T
    assert accuracies[0] < 0.2
    assert accuracies[:3].max() < 0.8 < 0.9 <= accuracies[3:].min()
    assert (np.diff(errors) > 0).all()
    assert connectivities[0] == 0
    assert (np.diff(np.sign(connectivities)) >= 0).all()
    assert (
        STEPS["5"].compute_frame(STEPS["5"].sliders[0].default).experiment.compute_result().n_connected_components <= 10
    )


def test_graph_panel_has_the_edges_of_the_affinity_matrix():
    frame = STEPS["5"].compute_frame(6)
    edges = decode_array(frame.panels[0]["edges"], "<u2").reshape(-1, 2)
    expected = np.argwhere(np.triu(frame.experiment.compute_result().affinity.toarray(), k=1))
    assert sorted(edges.tolist()) == expected.tolist()


@pytest.mark.parametrize("noise", get_slider_values("6")[0])
def test_eigenpairs_are_exact_and_noise_closes_the_third_gap(noise):
    result, eigenpairs = embedding.compute_eigenpairs(noise)
    weights = result.affinity.toarray()
    degrees = weights.sum(axis=1)
    normalized_laplacian = laplacian(weights) / np.sqrt(np.outer(degrees, degrees))
    eigenvalues = eigenpairs.eigenvalues[: len(weights)]
    np.testing.assert_allclose(normalized_laplacian @ eigenpairs.vectors, eigenpairs.vectors * eigenvalues, atol=1e-4)
    np.testing.assert_allclose(eigenvalues, np.linalg.eigvalsh(normalized_laplacian), atol=1e-4)
    gaps = np.diff(eigenvalues[:10])
    assert noise > 0.5 or (gaps[2] > max(0.08, eigenvalues[2]) and result.scores.accuracy > 0.95)
    assert noise < 1.1 or (gaps[2] < 0.05 and result.scores.accuracy < 0.7)


def test_black_square_defeats_every_method_until_it_is_inpainted():
    for amount in (0.1, 0.15, 0.2):
        covered, inpainted = (STEPS["inpaint"].compute_frame(1, amount, switch) for switch in (1, 2))
        covered_accuracies, inpainted_accuracies = (
            np.array(frame.panels[2]["series"][0]["y"]) for frame in (covered, inpainted)
        )
        assert len(covered_accuracies) == 5
        assert covered_accuracies.max() < 0.5 < 0.7 < inpainted_accuracies.min()
        result = covered.experiment.compute_result()
        is_covered = result.dataset.images != result.dataset.uncorrupted.images
        centers = np.array([np.argwhere(mask).mean(axis=0) for mask in is_covered])
        within_variances = [centers[result.labels == label].var(axis=0).sum() for label in np.unique(result.labels)]
        assert np.mean(within_variances) < 0.25 * centers.var(axis=0).sum()


@pytest.mark.parametrize("mode_number", get_slider_values("7")[0])
def test_subspace_error_rises_before_accuracy_falls(mode_number):
    severities = get_slider_values("7")[1]
    accuracies, errors = np.array(
        [list(compute_scores("7", mode_number, severity).values()) for severity in severities]
    ).T
    assert accuracies[-1] < 0.6 < 0.97 < accuracies[0]
    assert (np.diff(errors) > 0).all()
    assert errors[2] - errors[0] > accuracies[0] - accuracies[2]


def test_three_clusters_match_motions_and_more_clusters_oversegment():
    first, *others = (STEPS["8"].compute_frame(count).experiment.compute_result() for count in (3, 4, 5, 6))
    assert np.isnan(first.dataset.data).any(axis=1).mean() > 0.25
    assert first.scores.accuracy > 0.97
    for result in others:
        assert compute_contingency_table(result.dataset.labels, result.labels).max(axis=0).sum() > 0.97 * len(
            result.labels
        )
        assert result.scores.accuracy < first.scores.accuracy


def test_right_answers_raise_accuracy_and_every_wrong_match_lowers_purity():
    assert 0.55 < compute_scores("10", 0, 0)["Accuracy"] < 0.65
    assert compute_scores("10", answers.N_QUERIES, 0)["Accuracy"] > 0.85
    for answer_count in range(answers.N_QUERIES):
        frame = STEPS["10"].compute_frame(answer_count, 0)
        options = [item["sample"] for item in frame.panels[0]["rows"][1]["items"]]
        assert {"answers": answer_count + 1} in [*options, frame.buttons["None of these"]]
        for values in options:
            if "mistake" in values:
                assert compute_scores("10", answer_count, values["mistake"])["Purity"] < frame.scores["Purity"]


@pytest.mark.parametrize(
    ("key", "solution"),
    [
        ("1", (0.02, 10)),
        ("2", (70, 9)),
        ("weights", (2, 9, 0.2)),
        ("4", (1, 0.6, 10)),
        ("4", (2, 0.3, 1)),
        ("5", (9,)),
        ("6", (1.2, 2)),
        ("inpaint", (1, 0.2, 2)),
        ("10", (10, 0)),
    ],
)
def test_task_is_unsolved_by_default_and_has_a_solution(key, solution):
    step = STEPS[key]
    assert not step.compute_frame(*(slider.default for slider in step.sliders)).task.is_done
    assert all(value in slider.values for value, slider in zip(solution, step.sliders, strict=True))
    assert step.compute_frame(*solution).task.is_done
