"""The steps of the lesson, one per module. tests/lesson/test_statements.py verifies their text."""

from collections.abc import Mapping

from fssc.lesson.steps import (
    answers,
    bases,
    embedding,
    face_weights,
    failure_modes,
    occlusion,
    penalties,
    spectral_filter,
    subspaces,
    top_k,
    video,
)

_MODULES = (
    subspaces,
    bases,
    penalties,
    face_weights,
    spectral_filter,
    top_k,
    embedding,
    occlusion,
    failure_modes,
    video,
    answers,
)
STEPS = {module.STEP.key: module.STEP for module in _MODULES}


def redirect_url_parameters(parameters: Mapping[str, str]) -> dict[str, str]:
    """Return the URL parameters to update, so that a released link to a merged step opens the step that covers it."""
    match parameters.get("step"):
        case "noise":
            return {
                "step": "4",
                "step4.damage": "2",
                "step4.amount": parameters.get("stepnoise.amount", "0.3"),
                "step4.tau": parameters.get("stepnoise.tau", "10"),
            }
        case "9":
            return {"step": "inpaint"}
        case _:
            return {}
