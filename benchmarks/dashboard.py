"""Slider latency measurement for the browser benchmarks, and their baseline: a Streamlit page with one slider."""

import statistics
import sys
from contextlib import AbstractContextManager
from pathlib import Path

from playwright.sync_api import Browser, Page, ViewportSize

from tests.helpers.browser import Server, run_server, wait_until_idle

VIEWPORT: ViewportSize = {"width": 1440, "height": 900}
# Prefixes of the sliders' accessible names.
K_SLIDER = "k ("
TAU_SLIDER = "τ ("
N_TIMED_STEPS = 7

_BASELINE_PAGE_SOURCE = (
    'import streamlit as st\nst.subheader("Baseline")\nst.text(st.slider("k (baseline)", 1, 40, 6))\n'
)

# The timer runs in the page, to exclude Playwright's round trips.
_INSTALL_TIMER_SCRIPT = """isBaseline => {
    const readRenderKeys = () => {
        if (isBaseline) return [document.querySelector('[data-testid="stText"]').textContent];
        const elements = [...document.querySelectorAll(".stBidiComponent *")].flatMap(
            (host) => [...(host.shadowRoot?.querySelectorAll("[data-drawn]") ?? [])]
        );
        return elements.map((element) => element.dataset.drawn).filter(Boolean);
    };
    const previousKeys = readRenderKeys();
    window.latencyMilliseconds = new Promise((resolve) => document.addEventListener("keydown", () => {
        const startTime = performance.now();
        const runAfterPaint = (callback) => requestAnimationFrame(() => setTimeout(callback));
        const pollForUpdate = () => {
            const keys = readRenderKeys();
            const isUpdated = keys.length === previousKeys.length
                && keys.every((key, index) => key !== previousKeys[index]);
            if (isUpdated) resolve(performance.now() - startTime);
            else runAfterPaint(pollForUpdate);
        };
        runAfterPaint(pollForUpdate);
    }, { once: true, capture: true }));
}"""


def serve_baseline_page(working_directory: Path) -> AbstractContextManager[Server]:
    (working_directory / "baseline.py").write_text(_BASELINE_PAGE_SOURCE)
    flags = ["--server.address=127.0.0.1", "--browser.gatherUsageStats=false"]
    return run_server([sys.executable, "-m", "streamlit", "run", "baseline.py", *flags], working_directory)


def measure_key_press_latency(page: Page, slider_name: str, key: str, is_baseline: bool) -> float:
    """Return the seconds from a key press on a slider until every component, or the baseline's text, is repainted."""
    page.get_by_role("slider", name=slider_name).first.focus()
    page.evaluate(_INSTALL_TIMER_SCRIPT, is_baseline)
    page.keyboard.press(key)
    return page.evaluate("window.latencyMilliseconds") / 1000


def measure_median_step_latency(page: Page, slider_name: str, is_baseline: bool = False) -> float:
    """Step a slider toward its farther end, and return the median seconds per step after one warm-up step."""
    slider = page.get_by_role("slider", name=slider_name).first
    is_in_lower_half = slider.evaluate("input => input.value < input.max / 2")
    key = "ArrowRight" if is_in_lower_half else "ArrowLeft"
    latencies = []
    for _ in range(N_TIMED_STEPS + 1):
        latencies.append(measure_key_press_latency(page, slider_name, key, is_baseline))
        wait_until_idle(page)
    return statistics.median(latencies[1:])


def measure_baseline_latency(browser: Browser, working_directory: Path) -> float:
    """Return the median seconds per slider step on the baseline page."""
    with serve_baseline_page(working_directory) as server, browser.new_page() as page:
        page.goto(server.url)
        wait_until_idle(page)
        return measure_median_step_latency(page, K_SLIDER, is_baseline=True)
