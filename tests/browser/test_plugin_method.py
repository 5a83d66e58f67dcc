"""Browser test of a custom method loaded with --plugin."""

import sys

from playwright.sync_api import expect

import fssc
from tests.helpers.browser import (
    disable_prefetch,
    drag_slider_without_release,
    locate_score_card,
    run_server,
    wait_until_idle,
)

PLUGIN_SOURCE = """
import numpy as np
import fssc

def ridge(X, lam):
    G = X @ X.T
    return np.linalg.solve(G + lam * np.eye(len(X)), G)

fssc.add_method("ridge", ridge, lam=(0.001, 0.1, 100))
ranges = dict(a=(0, 0.5, 1), b=(1e-6, 1, 9.5), steps=(1, 3, 9), shift=(-2.5, 0, 2))
fssc.add_method("many", lambda X, a, b, steps, shift: X @ X.T, **ranges)
"""
CLASS_NAMES = ",".join(map(str, range(1, 9)))


def compute_ridge_accuracy(lam):
    """Return the formatted accuracy of FSSC with tau = 1 / `lam`, so that this process need not load the plugin."""
    faces = fssc.load_sample("orl").take(range(80))
    return f"{fssc.cluster(faces, method='fssc', tau=1 / lam, k=6).scores.accuracy:.1%}"


def replace_source(path, source):
    """Replace the file atomically, because the server polls it and could otherwise load it while it is empty."""
    temporary_path = path.with_suffix(".tmp")
    temporary_path.write_text(source)
    temporary_path.replace(path)


def test_plugin_method_updates_on_slider_and_file_changes_and_appears_on_compare(page, tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_text(PLUGIN_SOURCE)
    disable_prefetch(page)
    with run_server([sys.executable, "-m", "streamlit", "run", "app.py", "--", "--plugin", str(plugin)]) as server:
        page.goto(f"{server.url}/?data=orl&classes={CLASS_NAMES}&method=ridge&k=6")
        wait_until_idle(page)
        expect(locate_score_card(page)).to_have_text(compute_ridge_accuracy(0.1))
        drag_slider_without_release(page, "lam", 0)
        page.evaluate("window.isWatched = true; document.dispatchEvent(new Event('visibilitychange'))")
        for selector in (".board", ".matrix canvas", ".montage"):
            expect(page.locator(selector).last).to_have_attribute("data-drawn", "ridge with lam = 0.001, k = 6")
        expect(locate_score_card(page)).to_have_text(compute_ridge_accuracy(0.001))
        page.evaluate("window.isWatched = false")
        page.mouse.up()
        wait_until_idle(page)

        replace_source(plugin, PLUGIN_SOURCE.replace("G = X @ X.T", "G = X @ X.T if lam > 1 else 1 / 0"))
        expect(page.get_by_role("alert")).to_contain_text("line 6")
        wait_until_idle(page)
        page.get_by_role("slider", name="lam").press("End")
        expect(locate_score_card(page)).to_have_text(compute_ridge_accuracy(100))
        expect(page.get_by_role("alert")).to_have_count(0)
        page.get_by_role("slider", name="lam").press("Home")
        expect(page.get_by_role("alert")).to_contain_text("line 6")
        wait_until_idle(page)

        replace_source(plugin, PLUGIN_SOURCE)
        expect(locate_score_card(page)).to_have_text(compute_ridge_accuracy(0.001))
        wait_until_idle(page)
        page.get_by_role("combobox", name="Method").click()
        page.get_by_role("option", name="many").click()
        wait_until_idle(page)
        page.get_by_role("slider", name="shift").press("Home")
        expect(page.locator(".board")).to_have_attribute(
            "data-drawn", "many with a = 0.5, b = 1, steps = 3, shift = -2.5, k = 8"
        )

        wait_until_idle(page)
        page.get_by_role("link", name="Compare").click()
        expect(page.locator(".st-key-matrix-ridge canvas[data-drawn]")).to_be_attached(timeout=120_000)
        page.goto("about:blank")  # An open page logs errors once the server stops.
