"""Fixtures for the browser tests: Chromium, a dashboard server and a page that records errors."""

import os
import re

import pytest
from playwright.sync_api import expect

import fssc
from fssc.viewer import frame_grid
from tests.helpers.browser import CHROMIUM_PATH, buffer_server_messages, launch_chromium, run_server, wait_until_idle

expect.set_options(timeout=40_000)

# When /tune is opened directly, Streamlit's frontend first requests /tune/_stcore/… to detect the base path.
BASE_PATH_PROBE_PATTERN = re.compile(r"/\w+/_stcore/(health|host-config)$")
ORIGIN_PATTERN = re.compile(r"^http://[^/]+")
# Most of a test's CPU time goes into compiling Streamlit's and Plotly's scripts. All pages therefore share one renderer
# process and its compilation cache, V8 neither reparses for stack traces nor optimizes, and it collects garbage rarely.
SHORT_SESSION_FLAGS = [
    "--process-per-site",
    "--js-flags=--no-enable-lazy-source-positions --max-opt=1 --min-semi-space-size=32 --max-semi-space-size=64",
]
# Streamlit's animations are slow without a GPU.
DISABLE_ANIMATIONS_SCRIPT = """
    const styleSheet = new CSSStyleSheet();
    styleSheet.replaceSync("* { animation-duration: 0s !important; transition-duration: 0s !important; }");
    document.adoptedStyleSheets.push(styleSheet);
"""


@pytest.fixture(scope="package")
def browser():
    if CHROMIUM_PATH is None:
        abort_test = pytest.fail if os.environ.get("CI") else pytest.skip
        abort_test("Chromium was not found. Install it, or set FSSC_CHROMIUM, to run the browser tests.")
    with launch_chromium(SHORT_SESSION_FLAGS) as chromium:
        yield chromium


@pytest.fixture(scope="package")
def server(browser_context):
    with run_server() as dashboard_server:
        # An open page of the same site keeps the renderer process alive between tests.
        browser_context.pages[0].goto(f"{dashboard_server.url}/_stcore/health")
        yield dashboard_server


@pytest.fixture(scope="package")
def browser_context(browser):
    """Return a context shared by all tests, so that Streamlit's scripts are fetched and compiled once."""
    browser_context = browser.new_context(viewport={"width": 1440, "height": 900})
    browser_context.add_init_script(DISABLE_ANIMATIONS_SCRIPT)
    buffer_server_messages(browser_context)
    browser_context.new_page()  # keeps the window open: opening one takes half as long as a page load
    return browser_context


@pytest.fixture
def page(browser_context):
    """Yield a page, and fail the test on a console error, a page exception or a non-loopback request."""
    page = browser_context.new_page()
    errors = []
    visited_origins = set()
    page.set_default_timeout(40_000)

    def record_console_error(message):
        if message.type == "error" and not BASE_PATH_PROBE_PATTERN.search(message.location.get("url", "")):
            errors.append(message.text)

    def record_external_request(request):
        if not request.url.removeprefix("blob:").startswith(("http://127.0.0.1:", "data:")):
            errors.append(request.url)

    page.on("console", record_console_error)
    page.on("pageerror", errors.append)
    page.on("request", record_external_request)
    page.on("framenavigated", lambda frame: visited_origins.update(ORIGIN_PATTERN.findall(frame.url)))
    yield page
    errors += page.get_by_test_id("stException").all_inner_texts()
    # The page is closed first, so that it cannot store anything for the next test afterwards.
    page.close()
    browser_context.clear_cookies()
    cdp_session = browser_context.new_cdp_session(browser_context.pages[0])
    for origin in visited_origins:
        cdp_session.send("Storage.clearDataForOrigin", {"origin": origin, "storageTypes": "local_storage,indexeddb"})
    cdp_session.detach()
    assert errors == []


@pytest.fixture
def open_url(page, server):
    def navigate_to(path):
        page.goto(server.url + path)
        wait_until_idle(page)
        return page

    return navigate_to


@pytest.fixture
def open_offline(browser, tmp_path, monkeypatch):
    """Yield a function that saves a Result or an HTML string and opens it offline. Requests and errors fail."""
    monkeypatch.setattr(frame_grid, "_MAX_FRAMES", 27)
    page = browser.new_page(offline=True)
    errors = []
    html_path = tmp_path / "view.html"

    def record_unexpected_request(request):
        if request.url != html_path.as_uri():
            errors.append(request.url)

    page.on("request", record_unexpected_request)
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)

    def open_content(content):
        if isinstance(content, str):
            html_path.write_text(content, encoding="utf-8")
        else:
            fssc.save(content, html_path)
        page.goto(html_path.as_uri())
        return page

    yield open_content
    page.close()
    assert errors == []
