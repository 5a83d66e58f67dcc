"""Measure the latency in Chromium from a reply's key press until the clusters and the next query are repainted.

The last replies are compared with the first.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page

import fssc
from benchmarks.common import add_dataset_directory_argument, load_real_dataset, print_table
from benchmarks.dashboard import VIEWPORT, measure_baseline_latency
from benchmarks.edits import N_EDITS, WINDOW_SIZE
from sample_data.simulators.faces import make_faces
from tests.helpers.browser import launch_chromium, run_server, upload_files, wait_until_idle

REPLY_TIMEOUT_MILLISECONDS = 60_000
# The frame and the query are each rendered on arrival, so the first paint after both have arrived shows them.
_INSTALL_TIMER_SCRIPT = """() => {
    const previousFrame = fsscLive.frame;
    const previousActionCount = fsscHand.data.taken;
    window.latencyMilliseconds = undefined;
    window.addEventListener("keydown", () => {
        const startTime = performance.now();
        const runAfterPaint = (callback) => requestAnimationFrame(() => setTimeout(callback));
        const storeLatency = () => (window.latencyMilliseconds = performance.now() - startTime);
        const pollForUpdate = () => {
            const hasNewFrame = fsscLive.frame && fsscLive.frame !== previousFrame;
            const isUpdated = hasNewFrame && fsscHand.data.taken > previousActionCount;
            runAfterPaint(isUpdated ? storeLatency : pollForUpdate);
        };
        pollForUpdate();
    }, { once: true, capture: true });
}"""


def measure_early_and_late_latency(page: Page, true_labels: np.ndarray, reply_count: int) -> tuple[float, float]:
    """Return the median seconds of the first and of the last `WINDOW_SIZE` of `reply_count` true replies.

    One warm-up reply is excluded.
    """
    page.get_by_role("button", name="Correct").click()
    latencies = []
    for _ in range(reply_count + 1):
        wait_until_idle(page)
        query = page.evaluate("fsscHand.data.question")
        matching_options = np.flatnonzero(true_labels[query["options"]] == true_labels[query["sample"]])
        page.evaluate(_INSTALL_TIMER_SCRIPT)
        page.keyboard.press(str(matching_options[0] + 1) if len(matching_options) else "n")
        latency = page.wait_for_function("window.latencyMilliseconds", timeout=REPLY_TIMEOUT_MILLISECONDS)
        latencies.append(latency.json_value() / 1000)
    return statistics.median(latencies[1 : 1 + WINDOW_SIZE]), statistics.median(latencies[-WINDOW_SIZE:])


def measure_table_cells(
    browser: Browser, dataset: fssc.Dataset, reply_count: int, baseline_seconds: float
) -> list[str]:
    """Upload `dataset` without its labels, and return the early latency and the ratio of the late latency to it."""
    with (
        tempfile.TemporaryDirectory() as temporary_directory,
        run_server() as server,
        browser.new_page(viewport=VIEWPORT) as page,
    ):
        upload_path = Path(temporary_directory) / "unlabeled.npy"
        np.save(upload_path, dataset.images)
        page.goto(f"{server.url}/?data=orl&classes=all")
        wait_until_idle(page)
        upload_files(page, upload_path)
        seconds, late_seconds = measure_early_and_late_latency(page, np.asarray(dataset.labels), reply_count)
    return [f"{seconds / baseline_seconds:.2f}× ({seconds:.3f} s)", f"{late_seconds / seconds:.2f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_dataset_directory_argument(parser)
    parser.add_argument("--replies", type=int, default=N_EDITS, help="the replies per dataset (default: %(default)s)")
    arguments = parser.parse_args()
    datasets = {"ORL": fssc.load_sample("orl")}
    if yale_b := load_real_dataset("yaleb", arguments.dataset_directory):
        datasets["Yale B"] = yale_b
    else:
        datasets["Simulated faces"] = make_faces(38, 64)
    with tempfile.TemporaryDirectory() as temporary_directory, launch_chromium() as browser:
        baseline_seconds = measure_baseline_latency(browser, Path(temporary_directory))
        print(f"The baseline page takes {baseline_seconds:.3f} s.\n", flush=True)
        header = ["Data", f"Latency of the first {WINDOW_SIZE} replies", f"Last {WINDOW_SIZE} of {arguments.replies}"]
        rows = (
            [f"{title}, without labels", *measure_table_cells(browser, dataset, arguments.replies, baseline_seconds)]
            for title, dataset in datasets.items()
        )
        print_table(header, rows)


if __name__ == "__main__":
    main()
