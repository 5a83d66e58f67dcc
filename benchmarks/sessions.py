"""Drag sliders in ten concurrent browser sessions, verify each session's result, and measure the server's memory."""

import argparse

import numpy as np
import psutil
from playwright.sync_api import Page, expect

import fssc
from benchmarks.common import print_table
from benchmarks.dashboard import K_SLIDER, TAU_SLIDER
from fssc.pipeline.plan import describe_method_and_parameters
from fssc.solvers.base import compute_log_spaced_values
from tests.helpers.browser import (
    drag_slider_without_release,
    launch_chromium,
    locate_score_card,
    run_server,
    wait_until_idle,
)

# The sample dataset and the generator parameters of each session.
SESSION_DATASETS: list[tuple[str, dict[str, float]]] = [
    *((name, {}) for name in ("orl", "lit-faces", "two-motions", "three-motions", "digits", "lines-and-plane")),
    *(("subspaces", {"noise": noise}) for noise in (0.05, 0.6, 0.8, 1.0)),
]
N_ROUNDS = 30
ROUNDS_PER_MEMORY_MEASUREMENT = 6
SLIDER_OPTIONS: dict[str, list] = {TAU_SLIDER: compute_log_spaced_values(0.01, 1000), K_SLIDER: list(range(1, 41))}


class BrowserUser:
    """A simulated user who drags the τ and k sliders alternately to random values."""

    def __init__(self, page: Page, url: str, session_index: int) -> None:
        sample_name, generator_parameters = SESSION_DATASETS[session_index]
        self.page = page
        self.dataset = fssc.load_sample(sample_name, **generator_parameters)
        self.slider_values = {TAU_SLIDER: 3.0, K_SLIDER: 6.0}
        self.rng = np.random.default_rng(session_index)
        query_suffix = "".join(f"&{name}={value}" for name, value in generator_parameters.items())
        page.goto(f"{url}/?data={sample_name}&classes=all&tau=3&k=6{query_suffix}")

    def drag_slider(self, round_index: int) -> None:
        """Drag one slider to a random value, without releasing the pointer."""
        slider_name, options = list(SLIDER_OPTIONS.items())[round_index % len(SLIDER_OPTIONS)]
        option_index = int(self.rng.integers(len(options)))
        drag_slider_without_release(self.page, slider_name, option_index / (len(options) - 1), steps=4)
        self.slider_values[slider_name] = options[option_index]

    def check_displayed_accuracy(self) -> bool:
        """Wait until the slider values are rendered, and return whether the accuracy matches `fssc.cluster`."""
        result = fssc.cluster(self.dataset, tau=self.slider_values[TAU_SLIDER], k=self.slider_values[K_SLIDER])
        expected_render_key = describe_method_and_parameters(result.plan)
        for selector in (".matrix canvas", ".board"):
            expect(self.page.locator(selector)).to_have_attribute("data-drawn", expected_render_key, timeout=120_000)
        if result.scores is None:
            return False
        return locate_score_card(self.page).inner_text() == f"{result.scores.accuracy:.1%}"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    correct_count = 0
    memory_by_drag_count = {}
    with run_server() as server, launch_chromium() as browser:
        users = [BrowserUser(browser.new_page(), server.url, index) for index in range(len(SESSION_DATASETS))]
        for user in users:
            wait_until_idle(user.page)
        for round_index in range(N_ROUNDS):
            for user in users:
                user.drag_slider(round_index)
            correct_count += sum(user.check_displayed_accuracy() for user in users)
            for user in users:
                user.page.mouse.up()
            if (round_index + 1) % ROUNDS_PER_MEMORY_MEASUREMENT == 0:
                memory_by_drag_count[(round_index + 1) * len(users)] = psutil.Process(server.pid).memory_info().rss
    drag_count = N_ROUNDS * len(users)
    print(f"{correct_count} of {drag_count} drags showed the library's accuracy before the pointer was released.\n")
    initial_bytes = next(iter(memory_by_drag_count.values()))
    cells = [f"{n_bytes / initial_bytes:.2f}× ({n_bytes / 1e6:.0f} MB)" for n_bytes in memory_by_drag_count.values()]
    print_table(["Drags", *map(str, memory_by_drag_count)], [["Server memory", *cells]])


if __name__ == "__main__":
    main()
