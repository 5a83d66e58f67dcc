"""The whole lesson as one HTML file, which holds a frame for every combination of slider values."""

import itertools
import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

from fssc.lesson.definition import Step
from fssc.lesson.steps import STEPS
from fssc.utils.progress import report_as_single_step
from fssc.viewer.bundling import bundle_scripts, bundle_styles
from fssc.viewer.component_data import PALETTE
from fssc.viewer.compression import compress_json
from fssc.viewer.page import render_document

_ENTRY_MODULE = "learn/standalone"
_CREDITS = "The method is by Kai Xu, Xiao-Jun Wu and Wen-Bo Hu. The photographs are by AT&T Laboratories Cambridge."
# In characters of JSON. Shorter repeated values are left to the compression.
_MIN_SHARED_LENGTH = 400


def render_lesson_html(steps: Sequence[Step] = tuple(STEPS.values())) -> str:
    """Render `steps` as a self-contained HTML page. Report progress.

    Each step's frames are compressed separately, so that the browser decodes only the step that it shows.
    """
    serialized_steps = []
    for step_index, step in enumerate(steps):
        frames = []
        value_grid = list(itertools.product(*(slider.values for slider in step.sliders)))
        for values in value_grid:
            with report_as_single_step(
                "Computing the lesson", (step_index + len(frames) / len(value_grid)) / len(steps)
            ):
                frames.append(step.serialize_frame(values))
        serialized_steps.append(
            {
                "tabLabel": step.tab_label,
                "title": step.title,
                "introduction": step.introduction,
                "figure": step.serialize_figure([slider.default for slider in step.sliders]),
                "content": compress_json(_extract_shared_values(frames)),
            }
        )
    return render_document(
        title="Subspace clustering",
        description="a lesson that works offline. The arrow keys change the step.",
        notes=[_CREDITS],
        style=bundle_styles("saved/view", _ENTRY_MODULE),
        script=bundle_scripts(_ENTRY_MODULE),
        data={"steps": serialized_steps, "palette": PALETTE},
    )


def _extract_shared_values(frames: list[dict[str, Any]]) -> dict[str, Any]:
    """Store each large property of a panel once, if several frames have the same value.

    Returns
    -------
    dict
        "sharedValues", and "frames", in which `{"$ref": index}` stands for an element of "sharedValues".
    """
    panels = [panel for frame in frames for panel in frame["panels"]]
    texts_by_panel = [{key: json.dumps(value) for key, value in panel.items()} for panel in panels]
    counts = Counter(text for texts in texts_by_panel for text in texts.values() if len(text) >= _MIN_SHARED_LENGTH)
    shared_texts = [text for text, count in counts.items() if count > 1]
    references = {text: {"$ref": index} for index, text in enumerate(shared_texts)}
    compact_panels = (
        {key: references.get(texts[key], value) for key, value in panel.items()}
        for panel, texts in zip(panels, texts_by_panel, strict=True)
    )
    return {
        "sharedValues": [json.loads(text) for text in shared_texts],
        "frames": [
            frame | {"panels": list(itertools.islice(compact_panels, len(frame["panels"])))} for frame in frames
        ],
    }
