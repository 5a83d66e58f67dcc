"""Measure the latency in Chromium from a slider key press to the repaint, relative to a minimal Streamlit page."""

import tempfile
import time
from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page

import fssc
from benchmarks.common import load_real_dataset, parse_dataset_directory, print_table
from benchmarks.dashboard import K_SLIDER, TAU_SLIDER, VIEWPORT, measure_baseline_latency, measure_median_step_latency
from sample_data.simulators.faces import make_faces
from tests.helpers.browser import (
    disable_prefetch,
    launch_chromium,
    run_server,
    upload_files,
    wait_until_idle,
    wait_until_prefetched,
)

# Simulates a drag with one "input" event per animation frame, and returns the frames per second.
_MEASURE_FRAME_RATE_SCRIPT = """async input => {
    const startTime = performance.now();
    const initialValue = Number(input.value);
    const values = Array.from({ length: 60 }, (_, step) => initialValue + 1 + Math.abs(10 - (step % 20)));
    for (const value of values) {
        input.value = value;
        input.dispatchEvent(new Event("input"));
        await new Promise(requestAnimationFrame);
    }
    return (1000 * values.length) / (performance.now() - startTime);
}"""
# Reverts `disable_prefetch`.
_ENABLE_PREFETCH_SCRIPT = "window.isWatched = true; document.dispatchEvent(new Event('visibilitychange'))"


@contextmanager
def open_dashboard(browser: Browser, upload_path: Path | None, use_paper_defaults: bool) -> Generator[Page]:
    """Start a server and yield a page with prefetching disabled, showing `upload_path` or else the ORL faces."""
    with run_server() as server, browser.new_page(viewport=VIEWPORT) as page:
        disable_prefetch(page)
        page.goto(f"{server.url}/?data=orl&classes=all")
        if upload_path:
            wait_until_idle(page)
            upload_files(page, upload_path)
        if use_paper_defaults:
            page.get_by_role("button", name="As in the paper").click()
            wait_until_idle(page)
        page.wait_for_selector(".matrix canvas[data-drawn]", timeout=300_000)
        yield page


def measure_slider_latencies(
    browser: Browser, upload_path: Path | None = None, use_paper_defaults: bool = False
) -> tuple[list[float], float]:
    """Return four durations in seconds, and the frames per second during a drag.

    The durations are those of a prefetched step, an uncached step of k, an uncached step of τ, and the full prefetch.
    """
    with open_dashboard(browser, upload_path, use_paper_defaults) as page:
        wait_until_idle(page)
        uncached_latencies = [measure_median_step_latency(page, name) for name in (K_SLIDER, TAU_SLIDER)]
    with open_dashboard(browser, upload_path, use_paper_defaults) as page:
        start_time = time.perf_counter()
        page.evaluate(_ENABLE_PREFETCH_SCRIPT)
        wait_until_prefetched(page)
        prefetch_seconds = time.perf_counter() - start_time
        wait_until_idle(page)
        prefetched_latency = measure_median_step_latency(page, K_SLIDER)
        frame_rate = page.get_by_role("slider", name=K_SLIDER).evaluate(_MEASURE_FRAME_RATE_SCRIPT)
    return [prefetched_latency, *uncached_latencies, prefetch_seconds], frame_rate


def load_upload_datasets(dataset_directory: Path | None) -> dict[str, fssc.Dataset]:
    """Return Yale B and the 10,000 MNIST test digits by title, or synthetic datasets of the same sizes."""
    datasets = {}
    if yale_b := load_real_dataset("yaleb", dataset_directory):
        datasets["Yale B"] = yale_b
    else:
        datasets["2,432 simulated faces"] = make_faces(38, 64)
    mnist_path = next(dataset_directory.glob("**/t10k-images*"), None) if dataset_directory else None
    if mnist_path:
        datasets["10,000 MNIST digits"] = fssc.load(mnist_path)
    else:
        datasets["10,000 simulated vectors"] = fssc.make_subspaces(
            10, 8, n_features=100, n_per_subspace=1000, noise=0.5
        )
    return datasets


def main() -> None:
    datasets = load_upload_datasets(parse_dataset_directory(__doc__))
    with tempfile.TemporaryDirectory() as temporary_directory, launch_chromium() as browser:
        baseline_seconds = measure_baseline_latency(browser, Path(temporary_directory))
        upload_path = Path(temporary_directory) / "upload.npz"
        measurements = {"400 ORL faces": measure_slider_latencies(browser)}
        for title, dataset in datasets.items():
            samples = dataset.images if dataset.kind == "images" else dataset.data
            np.savez(upload_path, data=samples, labels=np.asarray(dataset.labels))
            for variant, use_paper_defaults in (("automatic", False), ("as in the paper", True)):
                measurements[f"{title}, {variant}"] = measure_slider_latencies(browser, upload_path, use_paper_defaults)
    rows = []
    for title, (durations, frame_rate) in measurements.items():
        cells = [f"{seconds / baseline_seconds:.2f}× ({seconds:.3f} s)" for seconds in durations]
        rows.append([title, *cells, f"{frame_rate:.0f}"])
    print(f"The baseline page takes {baseline_seconds:.3f} s.\n")
    header = ["Data", "Prefetched value", "New k", "New τ", "Prefetching all values", "Frames per second in a drag"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
