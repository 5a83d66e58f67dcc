"""The step that segments a video into rigid motions."""

from typing import Any

import numpy as np

from fssc.lesson import panels
from fssc.lesson.definition import ACCURACY_HELP, Frame, Slider, Step
from fssc.lesson.experiments import Experiment, get_accuracy
from fssc.lesson.formulas import Formula, highlight_value
from fssc.viewer.component_data import build_player_data, build_track_panel
from fssc.viewer.frames import select_displayed_indices


def _compute_frame(n_clusters: int) -> Frame:
    experiment = Experiment("video", settings_overrides={"n_clusters": n_clusters})
    result = experiment.compute_result()
    displayed_indices = select_displayed_indices(result.dataset)
    track_panels = [
        build_track_panel("Tracks in a simulated video", np.full(len(displayed_indices), -1)),
        build_track_panel("Their clusters", result.labels[displayed_indices]),
    ]
    formula = Formula(
        [r"x_2 \approx H \, x_1", rf"\text{{tracks}} = S_1 \cup \dots \cup S_{{{highlight_value(n_clusters)}}}"],
        "With perspective and gaps, tracks are only roughly on subspaces. So fssc guesses many motions H that carry "
        "a point from x₁ to x₂ in a later frame, and describes each track by the guesses that it fits. FSSC clusters "
        "those descriptions, and clusters that move as one body are merged.",
    )
    return Frame([panels.build_player_panel("", track_panels)], {"Accuracy": get_accuracy(result)}, formula, experiment)


def _build_static_data() -> dict[int, Any]:
    dataset = Experiment("video").load_dataset()
    return {0: build_player_data(dataset, select_displayed_indices(dataset))}


STEP = Step(
    key="8",
    tab_label="Video",
    title="From a video to its moving bodies",
    introduction="A tracker finds corners in one frame and follows them into the next, until they are hidden or "
    "lost. Each **track** is one sample. Tracks that move as one rigid body belong in one cluster.",
    observation="The camera moves, so every point moves, and more than a quarter of the tracks have gaps. Even so, "
    "three clusters are the street, the van and the car. If you ask for more, a body is cut into pieces.",
    sliders=[Slider("groups", "Clusters", "The scene has three motions.", range(1, 7), 3)],
    compute_frame=_compute_frame,
    score_help={"Accuracy": ACCURACY_HELP},
    build_static_data=_build_static_data,
)
