"""Measurement of the dashboard in a browser: a feature's page, and the time from launch to the first score."""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from urllib.parse import urlencode

from playwright.sync_api import Browser, Page

from benchmarks.dashboard import VIEWPORT, serve_baseline_page
from benchmarks.interfaces.features import COMPARED_METHOD_NAMES, Feature
from benchmarks.interfaces.measurement import Measurement, measure_call
from tests.helpers.browser import Server, disable_prefetch, launch_chromium, run_server, wait_until_idle

_PAGE_PATHS = {"cluster": "", "sweep": "tune", "compare": "compare"}
_SCORE_SELECTOR = ".board[data-drawn]"
_POLL_INTERVAL_MILLISECONDS = 20
# `wait_until_idle` returns this long after the page has become idle.
_IDLE_DELAY_SECONDS = 0.25


@contextmanager
def open_dashboard_runner() -> Generator[Callable[[Feature, Sequence[Path]], list[Measurement]]]:
    """Yield a function that measures a feature's page. The browser, and a server per input, start on first use."""
    with ExitStack() as stack:
        get_browser = cache(lambda: stack.enter_context(launch_chromium()))

        @cache
        def get_server(input_path: Path) -> Server:
            server = stack.enter_context(
                run_server([sys.executable, "-m", "fssc", "app", str(input_path), "--no-browser"])
            )
            _measure_page(get_browser(), server, Feature("warm-up", {"method": "kmeans", "n_clusters": 2}))
            return server

        yield lambda feature, input_paths: [
            _measure_page(get_browser(), get_server(path), feature) for path in input_paths
        ]


def _measure_page(browser: Browser, server: Server, feature: Feature) -> Measurement:
    """Measure the time from opening the feature's URL in a new session until the page is idle."""
    query = feature.external_options
    if feature.operation == "compare":
        # Without "method", the page would also run the automatic choice, which `fssc.compare` does not.
        query |= {"method": COMPARED_METHOD_NAMES[0], "methods": ",".join(COMPARED_METHOD_NAMES)}

    def load_page(page: Page) -> None:
        page.goto(f"{server.url}/{_PAGE_PATHS[feature.operation]}?{urlencode(query)}")
        wait_until_idle(page)

    with browser.new_page(viewport=VIEWPORT) as page:
        disable_prefetch(page)
        measurement = measure_call(partial(load_page, page), server.pid)
        if errors := page.locator("[data-testid=stException], [data-testid=stAlertContentError]").all_inner_texts():
            raise RuntimeError(errors[0])
    return replace(measurement, seconds=measurement.seconds - _IDLE_DELAY_SECONDS)


def _measure_launch(
    browser: Browser, start_server: Callable[[], AbstractContextManager[Server]], selector: str
) -> float:
    """Return the seconds from starting a server until `selector` matches, with an empty browser cache."""
    with browser.new_page(viewport=VIEWPORT) as page:
        start_time = time.perf_counter()
        with start_server() as server:
            page.goto(server.url, wait_until="commit")
            # Playwright's `wait_for_selector` polls with backoff, which would inflate the measurement.
            while not page.locator(selector).count():
                page.wait_for_timeout(_POLL_INTERVAL_MILLISECONDS)
            return time.perf_counter() - start_time


def measure_launch_times(n_rounds: int) -> tuple[float, float]:
    """Return the median seconds to the dashboard's first score and to a bare page's first paint, after a warm-up."""
    with tempfile.TemporaryDirectory() as temporary_directory, launch_chromium() as browser:
        start_baseline_server = partial(serve_baseline_page, Path(temporary_directory))
        rounds = [
            (
                _measure_launch(browser, run_server, _SCORE_SELECTOR),
                _measure_launch(browser, start_baseline_server, "[data-testid=stText]"),
            )
            for _ in range(n_rounds + 1)
        ]
    dashboard_seconds, baseline_seconds = map(statistics.median, zip(*rounds[1:], strict=True))
    return dashboard_seconds, baseline_seconds
