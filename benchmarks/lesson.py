"""Measure the standalone lesson: its size, its export time, and the render time of its gestures in 60 Hz frames."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from benchmarks.saved_page import FRAME_MILLISECONDS, STEP_SLIDER_SCRIPT
from fssc.lesson.page import render_lesson_html
from tests.helpers.browser import launch_chromium

# The step and the slider of each gesture. Dragging a point moves a slider, and a change of noise redraws two 3-D plots.
GESTURES = {
    "Two 3-D plots of 300 points": ("1", "Noise"),
    "Dragging a point": ("weights", "Off its subspace"),
    "The graph as k changes": ("5", "k (weights kept)"),
    "Coloring by eigenvector": ("6", "Colour by"),
    "Moving into the embedding": ("6", "From the graph to the embedding"),
}


def main() -> None:
    start_time = time.perf_counter()
    content = render_lesson_html().encode()
    print(f"The file has {len(content) / 1e6:.1f} MB, and took {time.perf_counter() - start_time:.0f} s to compute.\n")
    rows = []
    with tempfile.TemporaryDirectory() as temporary_directory, launch_chromium() as browser:
        path = Path(temporary_directory) / "lesson.html"
        path.write_bytes(content)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        for title, (step_key, slider_name) in GESTURES.items():
            page.goto(f"{path.as_uri()}#step={step_key}")
            page.wait_for_selector(f".cells[data-drawn^='step{step_key} ']")
            slider = page.get_by_role("slider", name=slider_name)
            slider.evaluate(STEP_SLIDER_SCRIPT)  # Warm-up.
            durations = np.percentile(slider.evaluate(STEP_SLIDER_SCRIPT), (50, 95))
            rows.append([title, *(f"{value / FRAME_MILLISECONDS:.2f} ({value:.1f} ms)" for value in durations)])
    print_table(["Gesture", "Frames per step, median", "95th percentile"], rows)


if __name__ == "__main__":
    main()
