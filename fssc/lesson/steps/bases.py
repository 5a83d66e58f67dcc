"""The step that shows the basis of a face under varying light, and the dimension of a rigid body's tracks."""

from functools import cache
from typing import Any

import numpy as np

from fssc.datasets import Dataset
from fssc.diagnostics.subspaces import Subspace, fit_subspace
from fssc.lesson import panels
from fssc.lesson.definition import Frame, Slider, Step, Task
from fssc.lesson.experiments import Experiment
from fssc.lesson.formulas import Formula, highlight_value
from fssc.lesson.panels import Panel, Series, Thumbnail
from fssc.plotting.montages import normalize_contrast
from fssc.samples.generators.faces import render_face
from fssc.viewer.component_data import build_player_data, build_track_panel
from fssc.viewer.frames import select_displayed_indices

_PERSON_ID = 3
_LIGHT_ELEVATION = 15  # degrees
_MAX_BASIS_SIZE = 9
_N_SINGULAR_VALUES = 12


@cache
def _compute_face_basis() -> np.ndarray:
    """Return the leading right singular vectors of the images of `_PERSON_ID`, as images with a positive sum."""
    faces = Experiment("lit-faces").load_dataset().with_classes([str(_PERSON_ID)])
    basis = np.linalg.svd(faces.data.astype(float), full_matrices=False)[2][:_MAX_BASIS_SIZE]
    return (basis * np.sign(basis.sum(axis=1, keepdims=True))).reshape(-1, *faces.images.shape[1:])


@cache
def fit_rigid_body_subspace() -> tuple[Dataset, Subspace]:
    """Return the tracks of the simulated van and the subspace fitted to them."""
    van = Experiment("three-motions").load_dataset().with_classes(["van"])
    return van, fit_subspace(van.data)


def _build_spectrum_panel(subspace: Subspace) -> Panel:
    log_singular_values = np.log10(subspace.singular_values[:_N_SINGULAR_VALUES] / subspace.singular_values[0])
    color_labels = [0 if index < subspace.dimension else -1 for index in range(_N_SINGULAR_VALUES)]
    return panels.build_chart_panel(
        "Its singular values",
        range(1, _N_SINGULAR_VALUES + 1),
        [Series(log_singular_values, "dots", color_labels=color_labels)],
        "Direction",
        (1, 4, 8, 12),
        {-4.0: "", -3.0: "0.001", -2.0: "0.01", -1.0: "0.1", 0.0: "1"},
        relative_width=0.9,
    )


def _compute_frame(azimuth: float, basis_size: int) -> Frame:
    face = render_face(_PERSON_ID, azimuth, _LIGHT_ELEVATION)
    basis = _compute_face_basis()[:basis_size]
    reconstruction = np.tensordot(np.tensordot(basis, face), basis, axes=1)
    error = float(np.linalg.norm(reconstruction - face) / np.linalg.norm(face))
    face_rows = [[Thumbnail(0, "The face", "The face")], [Thumbnail(1, "Rebuilt", f"Rebuilt: {error:.1%} off")]]
    face_sheet = panels.build_sheet_data(np.array([face, reconstruction.clip(0, 255).round()], dtype=np.uint8))
    basis_row = [Thumbnail(index, f"Basis image {index + 1}") for index in range(basis_size)]
    van, subspace = fit_rigid_body_subspace()
    figure_panels = [
        panels.build_strips_panel("A simulated face", face_rows, 1, 0.6, **face_sheet),
        panels.build_strips_panel("Its basis images", [basis_row], 3, 1, lineCount=3),
        panels.build_player_panel("Points on a simulated van", [build_track_panel("", np.zeros(van.n_samples))], 1.3),
        _build_spectrum_panel(subspace),
    ]
    formula = Formula(
        [
            rf"\text{{face}}({highlight_value(azimuth)}\text{{°}}) \approx "
            rf"\sum_{{i=1}}^{{{highlight_value(basis_size)}}} a_i b_i",
            r"\text{track} = M \, (x, y, z, 1)^\top",
        ],
        "Brightness is linear in the light, which gives 3 dimensions, and shadows add a few. All points (x, y, z) "
        "of a rigid body share one motion matrix M, which has 4 columns.",
    )
    task = Task("light the face from 70° or more, and rebuild it to within 10%.", abs(azimuth) >= 70 and error < 0.1)
    return Frame(figure_panels, {"Rebuilt": 1 - error}, formula, task=task)


def _build_static_data() -> dict[int, Any]:
    van = fit_rigid_body_subspace()[0]
    return {
        1: panels.build_sheet_data(normalize_contrast(_compute_face_basis())),
        2: build_player_data(van, select_displayed_indices(van)),
    }


STEP = Step(
    key="2",
    tab_label="Faces and motion",
    title="Faces and motions lie on subspaces",
    introduction="An image is a long list of numbers, and so is the track of a point through a video. Yet all images "
    "of one face, under any light, are mixes of a few **basis** images. The tracks of one rigid body have a small "
    "basis too. The size of the basis is the subspace's **dimension**.",
    observation="Nine basis images rebuild the face to within 10%, wherever the light is. Each track of the van has "
    "60 numbers, but only four directions stand above the noise.",
    sliders=[
        Slider(
            "light", "Light angle, in degrees", "The light's direction, from left to right.", range(-80, 81, 10), 40
        ),
        Slider("basis", "Basis images", "How many images the face is mixed from.", range(1, _MAX_BASIS_SIZE + 1), 5),
    ],
    compute_frame=_compute_frame,
    score_help={"Rebuilt": "One minus the relative error of the rebuilt face."},
    build_static_data=_build_static_data,
)
