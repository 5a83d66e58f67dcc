"""Measure the standalone HTML page: its size, its export time, and its render time per slider step in 60 Hz frames."""

import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser

import fssc
from benchmarks.common import load_real_dataset, parse_dataset_directory, print_table
from benchmarks.dashboard import VIEWPORT
from sample_data.simulators.faces import make_faces
from tests.helpers.browser import launch_chromium

FRAME_MILLISECONDS = 1000 / 60
# Playwright evaluates a function expression, not a module.
STEP_SLIDER_SCRIPT = (
    Path(__file__).with_suffix(".js").read_text(encoding="utf-8").replace("export default ", "").rstrip(";\n")
)


def measure_saved_page(browser: Browser, result: fssc.Result, output_path: Path) -> list[str]:
    """Return the grid shape, the size in MB, the export seconds, and the median and 95th percentile render times."""
    start_time = time.perf_counter()
    fssc.save(result, output_path)
    export_seconds = time.perf_counter() - start_time
    with browser.new_page(viewport=VIEWPORT) as page:
        page.goto(output_path.as_uri())
        page.wait_for_selector(".montage[data-drawn]")
        sliders = page.get_by_role("slider").all()
        grid_shape = " × ".join(str(slider.evaluate("input => input.max - input.min + 1")) for slider in sliders)
        for slider in sliders:  # Warm-up.
            slider.evaluate(STEP_SLIDER_SCRIPT)
        step_durations = np.concatenate([slider.evaluate(STEP_SLIDER_SCRIPT) for slider in sliders])
    percentile_cells = [
        f"{milliseconds / FRAME_MILLISECONDS:.2f} ({milliseconds:.1f} ms)"
        for milliseconds in np.percentile(step_durations, (50, 95))
    ]
    return [grid_shape, f"{output_path.stat().st_size / 1e6:.2f}", f"{export_seconds:.1f}", *percentile_cells]


def main() -> None:
    yale_b = load_real_dataset("yaleb", parse_dataset_directory(__doc__))
    orl = fssc.load_sample("orl")
    results = {
        "400 ORL faces": fssc.cluster(orl, tau=3, k=6),
        "100 ORL faces, side lighting": fssc.cluster(orl.take(range(100)), tau=5, k=6, damage="light", amount=0.5),
    }
    if yale_b:
        results["Yale B"] = fssc.cluster(yale_b, method="fssc")
    else:
        results["2,432 simulated faces"] = fssc.cluster(make_faces(38, 64), method="fssc")
    with tempfile.TemporaryDirectory() as temporary_directory, launch_chromium() as browser:
        output_path = Path(temporary_directory) / "view.html"
        rows = [[title, *measure_saved_page(browser, result, output_path)] for title, result in results.items()]
    print_table(["Data", "Grid", "MB", "Seconds to write", "Frames per step, median", "95th percentile"], rows)


if __name__ == "__main__":
    main()
