"""The step that compares the accuracy of five methods on occluded faces, with and without inpainting."""

import numpy as np

from fssc.lesson import panels
from fssc.lesson.definition import ACCURACY_HELP, Frame, Slider, Step, Task, make_switch, make_value_grid
from fssc.lesson.experiments import Experiment, get_accuracy
from fssc.lesson.formulas import Formula, highlight_value
from fssc.lesson.panels import Series, Thumbnail
from fssc.result import Result

_CORRUPTION_KINDS = {"Black": "block", "Textured": "patch"}
_PREPROCESSORS = {"Off": None, "On": "inpaint"}
_BASELINE_METHODS = {"SSC": "ssc", "LRR": "lrr", "Nearest": "spectral", "k-means": "kmeans"}
_DISPLAYED_INDICES = np.add.outer(range(0, 40, 10), range(3)).ravel()
# The pixels that are not in the outlier mask are faded to this RGB color, and keep this fraction of their contrast.
_BACKGROUND_COLOR = (135, 170, 200)
_BACKGROUND_CONTRAST = 0.2


def _build_displayed_images(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Return the displayed images as the methods receive them, and RGB images of the pixels that were replaced."""
    inputs = occluded = result.dataset.images[_DISPLAYED_INDICES]
    outlier_mask = np.zeros(occluded.shape, bool)
    if restored := result.restored:
        assert restored.outlier_mask is not None
        inputs, outlier_mask = restored.images[_DISPLAYED_INDICES], restored.outlier_mask[_DISPLAYED_INDICES]
    background = _BACKGROUND_CONTRAST * inputs[..., None] + _BACKGROUND_COLOR
    removed = np.where(outlier_mask[..., None], occluded[..., None], background)
    return inputs.round().astype(np.uint8), removed.astype(np.uint8)


def _compute_frame(corruption_number: int, amount: float, preprocessor_number: int) -> Frame:
    kind = list(_CORRUPTION_KINDS.values())[corruption_number - 1]
    preprocessing = list(_PREPROCESSORS.values())[preprocessor_number - 1]
    experiment = Experiment(
        "orl", settings_overrides={"damage": kind, "amount": amount, "preprocessing": preprocessing}
    )
    result = experiment.compute_result()
    assert result.misplaced is not None
    accuracies = {"FSSC": get_accuracy(result)}
    accuracies |= {
        title: get_accuracy(experiment.compute_baseline_result(name)) for title, name in _BASELINE_METHODS.items()
    }
    inputs, removed = _build_displayed_images(result)
    input_row = [
        Thumbnail(position, f"Person {result.dataset.get_class_name(index)}", is_wrong=result.misplaced[index])
        for position, index in enumerate(_DISPLAYED_INDICES)
    ]
    removed_row = [Thumbnail(position, "The pixels that were replaced") for position in range(len(removed))]
    positions = range(1, len(accuracies) + 1)
    x_ticks = {0.45: "", **dict(zip(positions, accuracies, strict=True)), len(accuracies) + 0.55: ""}
    figure_panels = [
        panels.build_strips_panel("The input; ✕ is misplaced", [input_row], 3, **panels.build_sheet_data(inputs)),
        panels.build_strips_panel(
            "Lifted off" if preprocessing else "Nothing is lifted off",
            [removed_row],
            3,
            **panels.build_sheet_data(removed),
        ),
        panels.build_chart_panel(
            "The accuracy of five methods",
            positions,
            [Series(list(accuracies.values()), "bars", color_labels=[0] + [-1] * len(_BASELINE_METHODS))],
            "",
            x_ticks,
            relative_width=1.5,
        ),
    ]
    formula = Formula(
        [
            r"\text{image} = B \, a + e",
            rf"e \ne 0 \text{{ on }} {highlight_value(round(100 * amount))}\% \text{{ of the pixels}}",
        ],
        "The error e is large, but it affects few pixels. Inpainting learns a small basis B from all the images. It "
        "marks the pixels that B cannot explain, and fills them in from the fit.",
    )
    task = Task("cover 20% or more, and still score at least 85%.", amount >= 0.2 and accuracies["FSSC"] >= 0.85)
    scores = {"FSSC": accuracies["FSSC"], "Best other": max(accuracies[title] for title in _BASELINE_METHODS)}
    return Frame(figure_panels, scores, formula, experiment, task)


STEP = Step(
    key="inpaint",
    tab_label="Occlusion",
    title="The input matters more than the method",
    introduction="Cover a part of each face with a square, at a random place. This **occlusion** carries the face far "
    "from its subspace. See how little it takes to defeat all five methods. Then turn on **inpainting**, which has "
    "to find the squares by itself.",
    observation="Once a black square covers a tenth of each face, every method gets most faces wrong. FSSC groups "
    "them by where the square is. Inpainting lifts the squares off. If they cover a fifth or less, all five "
    "methods recover.",
    sliders=[
        make_switch("cover", "Square", "A black square, or a square of random texture.", list(_CORRUPTION_KINDS)),
        Slider(
            "amount", "Share covered", "The share of each image that is covered.", make_value_grid(0, 0.4, 0.05), 0.15
        ),
        make_switch("inpaint", "Inpainting", "Detect the covered pixels, and replace them.", list(_PREPROCESSORS)),
    ],
    compute_frame=_compute_frame,
    score_help={"FSSC": ACCURACY_HELP, "Best other": "The best accuracy among the four other methods."},
)
