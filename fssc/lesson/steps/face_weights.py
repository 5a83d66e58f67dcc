"""The step that shows one face's column of C, and compares its largest weights with its nearest neighbors."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fssc.lesson import panels
from fssc.lesson.definition import Frame, Slider, Step
from fssc.lesson.experiments import Experiment, get_true_labels
from fssc.lesson.formulas import Formula, format_weighted_sum, highlight_value
from fssc.lesson.panels import Panel, Series, Thumbnail
from fssc.plotting.montages import get_grayscale_images, scale_images_to_uint8

EXPERIMENT = Experiment("lit-faces")
FACE_INDICES = range(2, 320, 8)
_N_NEIGHBORS = 12


class FaceRanking(NamedTuple):
    """A face's column of C, and the other faces by descending absolute weight and by ascending distance."""

    weights: np.ndarray
    indices_by_weight: np.ndarray
    indices_by_distance: np.ndarray


@cache
def _rank_faces(face_index: int) -> FaceRanking:
    result = EXPERIMENT.compute_result()
    weights = result.coefficients([face_index])[:, 0]
    distances = np.linalg.norm(result.features - result.features[face_index], axis=1)
    indices_by_weight, indices_by_distance = np.argsort(-np.abs(weights)), np.argsort(distances)
    return FaceRanking(
        weights,
        indices_by_weight[indices_by_weight != face_index],
        indices_by_distance[indices_by_distance != face_index],
    )


def _build_weight_panel(weights: np.ndarray, face_index: int) -> Panel:
    """Build a bar chart of `weights`, ordered and colored by person. A line marks the face's own weight."""
    dataset = EXPERIMENT.load_dataset()
    true_labels = get_true_labels(dataset)
    order = np.argsort(true_labels, kind="stable")
    series = Series(weights[order], "bars", color_labels=true_labels[order].tolist())
    x_ticks = {
        float(np.flatnonzero(true_labels[order] == label).mean()): name
        for label, name in enumerate(dataset.class_names)
    }
    y_ticks = {-0.05: "", 0: "0", 0.1: "0.1", 0.2: "0.2"}
    title = "All its weights; its own is marked"
    diagonal_position = int(np.flatnonzero(order == face_index)[0])
    return panels.build_chart_panel(title, range(len(order)), [series], "Person", x_ticks, y_ticks, diagonal_position)


def _compute_frame(face_number: int, other_count: int) -> Frame:
    face_index = FACE_INDICES[face_number - 1]
    dataset = EXPERIMENT.load_dataset()
    true_labels = get_true_labels(dataset)
    is_same_person = true_labels == true_labels[face_index]
    weights, indices_by_weight, indices_by_distance = _rank_faces(face_index)

    # The weights apply to images of unit length.
    term_indices = np.r_[face_index, indices_by_weight[:other_count]]
    images = dataset.data[term_indices].astype(float)
    norms = np.linalg.norm(images, axis=1)
    partial_sum = (weights[term_indices] * norms[0] / norms) @ images
    error = float(np.linalg.norm(partial_sum - images[0]) / norms[0])
    image_pair = scale_images_to_uint8(
        dataset, np.array([images[0], partial_sum]).reshape(2, *dataset.images.shape[1:])
    )
    pair_rows = [
        [Thumbnail(0, "The face", f"Person {dataset.get_class_name(face_index)}")],
        [Thumbnail(1, "The weighted sum", f"The sum: {error:.0%} off")],
    ]
    neighbors = {"By weight": indices_by_weight[:_N_NEIGHBORS], "By distance": indices_by_distance[:_N_NEIGHBORS]}
    neighbor_rows = [
        [
            Thumbnail(index, f"Person {dataset.get_class_name(index)}", is_wrong=not is_same_person[index])
            for index in row
        ]
        for row in neighbors.values()
    ]
    figure_panels = [
        panels.build_strips_panel("The face", pair_rows, 1, 0.42, **panels.build_sheet_data(image_pair)),
        panels.build_strips_panel(
            "Its top twelve; ✕ marks another person", neighbor_rows, 4, 1.15, row_titles=list(neighbors)
        ),
        _build_weight_panel(weights, face_index),
    ]
    diagonal_term = format_weighted_sum([weights[face_index]], [face_number], is_truncated=False)
    formula = Formula(
        [
            r"\underset{C}{\min} \; \frac{\tau}{2} \|Y - YC\|_F^2 + \frac{1}{2} \|C\|_F^2",
            rf"y_{{{highlight_value(face_number)}}} \approx {diagonal_term} + "
            rf"\sum_{{i=1}}^{{{highlight_value(other_count)}}} c_i y_i",
        ],
        "The first line is FSSC, equation (3) of its paper, with C symmetric. In the second, the face's own weight "
        "comes first, and the other faces follow from the largest weight down.",
    )
    scores = {title: float(is_same_person[indices].mean()) for title, indices in neighbors.items()}
    return Frame(figure_panels, scores, formula, EXPERIMENT)


def _build_static_data() -> dict[int, Any]:
    dataset = EXPERIMENT.load_dataset()
    return {1: panels.build_sheet_data(get_grayscale_images(dataset, np.arange(dataset.n_samples)))}


STEP = Step(
    key="3",
    tab_label="Who is who",
    title="The weights find the same person",
    introduction="Now the points are 320 simulated faces: ten people under 32 lights. FSSC rebuilds each face from "
    "all the faces, itself included, and is never told who is who. Compare the faces that get the largest weights "
    "with the faces that are nearest, pixel by pixel.",
    observation="A face's largest weight is usually its own, but that weight is small. On average, more than eight "
    "in ten of the next weights fall on the same person. The nearest faces share the light instead, and about half "
    "of them show someone else.",
    sliders=[
        Slider("face", "Face", "One of the simulated faces.", range(1, len(FACE_INDICES) + 1), 10, widget="range"),
        Slider(
            "others",
            "Other faces in the sum",
            "Those with the largest weights come first.",
            (1, 3, 6, 12, 25, 50, 100, 319),
            25,
            widget="range",
        ),
    ],
    compute_frame=_compute_frame,
    score_help={
        "By weight": "The share of the twelve other faces with the largest weights that show the same person.",
        "By distance": "The share of the twelve nearest faces that show the same person.",
    },
    build_static_data=_build_static_data,
)
