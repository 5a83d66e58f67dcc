"""Helpers that run a dashboard server on loopback and control it with Chromium, for tests and benchmarks."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from playwright.sync_api import Browser, BrowserContext, Locator, Page, expect, sync_playwright

PROJECT_ROOT = Path(__file__).resolve().parents[2]
# The headless shell is preferred: it renders no browser window, which reduces the run time by about a sixth.
_BROWSER_EXECUTABLES = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
CHROMIUM_PATH = os.environ.get("FSSC_CHROMIUM") or next(filter(None, map(shutil.which, _BROWSER_EXECUTABLES)), None)
_CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
]
_MAX_HEALTH_CHECKS = 3000
_SLIDER_HANDLE_RADIUS = 9  # pixels
# `pollCounts` persists between polls. Polls are counted instead of milliseconds, so a stalled browser is not idle.
_IS_IDLE_SCRIPT = """(pollCounts) => {
    const REQUIRED_IDLE_POLLS = 6; // spans the timers of Streamlit's widgets, and the gap before an st.rerun
    const MAX_UNANSWERED_POLLS = 100; // Streamlit silently discards a request for a fragment that no longer exists
    const root = document.querySelector("[data-testid=stApp]");
    if (!root) return false;

    // The DOM shows "notRunning" until the server starts a requested run. Only Streamlit's App knows of the request.
    let fiber = root[Object.keys(root).find((key) => key.startsWith("__reactFiber"))];
    while (fiber && fiber.stateNode?.hasReceivedNewSession === undefined) fiber = fiber.return;
    if (!fiber) throw new Error("Streamlit's App component no longer has the field hasReceivedNewSession.");
    const app = fiber.stateNode;
    pollCounts.unanswered = app.hasReceivedNewSession ? 0 : pollCounts.unanswered + 1;
    const isAnswered = app.hasReceivedNewSession || pollCounts.unanswered > MAX_UNANSWERED_POLLS;
    const isPrefetching = document.body.classList.contains("fssc-ahead") && app.state.fragmentIdsThisRun.length > 0;
    const isServerIdle = isPrefetching
        ? isAnswered || pollCounts.idle > 0
        : isAnswered && root.dataset.testScriptState === "notRunning" && !window.bufferedMessages?.length;

    // A component has a style sheet if it has a view, which is mounted once its module has been imported.
    const isLoading = ({ shadowRoot, dataset }) =>
        !shadowRoot?.firstChild || (shadowRoot.querySelector("style") && !dataset.mounted);
    const live = window.fsscLive;
    const isIdle = isServerIdle
        && (!live?.boards || (live.inStep && (!live.context || live.isDrawn)))
        && !window.fsscHand?.waiting.length
        && ![...document.querySelectorAll("[data-testid=stBidiComponentIsolated]")].some(isLoading)
        && !document.querySelector("[data-testid=stSkeleton]") // a widget whose code is still loading
        && document.querySelector("h3, [data-testid=stAlert]");
    pollCounts.idle = isIdle ? pollCounts.idle + 1 : 0;
    return pollCounts.idle >= REQUIRED_IDLE_POLLS && !live?.pendingDraw;
}"""
# Streamlit renders the whole page again for each message that arrives separately, about five times per script run.
_BUFFER_MESSAGES_SCRIPT = """{
    const MAX_DELAY_MS = 250;
    const SCRIPT_STOPPED_BYTES = "74,0"; // a ForwardMsg with an empty session_status_changed
    window.bufferedMessages = [];
    WebSocket.prototype.addEventListener = function (type, listener, ...options) {
        let timer;
        const flushMessages = () => {
            timer = clearTimeout(timer);
            for (const event of bufferedMessages.splice(0)) listener(event);
        };
        const bufferMessage = (event) => {
            bufferedMessages.push(event);
            timer ??= setTimeout(flushMessages, MAX_DELAY_MS);
            const hasStopped = String(new Uint8Array(event.data.slice(0, 3))) === SCRIPT_STOPPED_BYTES;
            if (hasStopped || window.isBufferingDisabled) flushMessages();
        };
        const handler = type === "message" ? bufferMessage : listener;
        EventTarget.prototype.addEventListener.call(this, type, handler, ...options);
    };
}"""


@dataclass(frozen=True)
class Server:
    url: str
    pid: int


@contextmanager
def run_server(
    command: Sequence[str] = (), working_directory: Path = PROJECT_ROOT, extra_environment: dict[str, str] | None = None
) -> Generator[Server]:
    """Run `command` (default: `streamlit run app.py`) with a free loopback port in STREAMLIT_SERVER_PORT."""
    with socket.socket() as port_socket:
        port_socket.bind(("127.0.0.1", 0))
        port = port_socket.getsockname()[1]
    environment = {**os.environ, "STREAMLIT_SERVER_PORT": str(port), "STREAMLIT_SERVER_HEADLESS": "true"}
    environment |= extra_environment or {}
    command = command or [sys.executable, "-m", "streamlit", "run", "app.py"]
    url = f"http://127.0.0.1:{port}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with tempfile.TemporaryFile("w+") as log_file:
        process = subprocess.Popen(command, cwd=working_directory, env=environment, stdout=log_file, stderr=log_file)
        try:
            for _ in range(_MAX_HEALTH_CHECKS):
                try:
                    opener.open(f"{url}/_stcore/health", timeout=5).close()
                    break
                except OSError:
                    if process.poll() is not None:
                        message = f"The server exited with code {process.returncode} before passing a health check."
                        raise RuntimeError(message) from None
                    time.sleep(0.02)
            else:
                raise TimeoutError(f"The server failed {_MAX_HEALTH_CHECKS} health checks.")
            yield Server(url, process.pid)
        finally:
            process.kill()
            process.wait()
            log_file.seek(0)
            print(log_file.read(), file=sys.stderr)


@contextmanager
def launch_chromium(extra_flags: Sequence[str] = ()) -> Generator[Browser]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM_PATH, args=[*_CHROMIUM_FLAGS, *extra_flags])
        yield browser
        browser.close()


def wait_until_idle(page: Page) -> None:
    """Wait until every requested script run has ended and every component is drawn. Prefetching counts as idle."""
    page.wait_for_function(_IS_IDLE_SCRIPT, arg={"idle": 0, "unanswered": 0}, timeout=180_000, polling=50)


def wait_until_prefetched(page: Page) -> None:
    page.wait_for_selector(".feed[data-prepared=true]", state="attached", timeout=300_000)


def disable_prefetch(page: Page) -> None:
    """Disable prefetching from the next navigation on: `document.hidden` is true unless `window.isWatched` is set."""
    page.add_init_script("Object.defineProperty(document, 'hidden', { get: () => !window.isWatched })")


def buffer_server_messages(target: BrowserContext | Page) -> None:
    """Deliver the messages of a script run together, at most 250 ms late, which halves the browser's work."""
    target.add_init_script(_BUFFER_MESSAGES_SCRIPT)


def disable_message_buffering(page: Page) -> None:
    """Deliver each message on arrival from the next navigation on, for a test of timing or of a partial page."""
    page.add_init_script("window.isBufferingDisabled = true")


def drag_slider_without_release(page: Page, name: str, fraction: float, steps: int = 8) -> None:
    """Drag the handle of slider `name` to `fraction` (0 to 1) of its track, and leave the mouse button pressed."""
    slider = page.get_by_role("slider", name=name).first
    slider.hover()  # waits until the layout is stable
    box = slider.bounding_box()
    initial_fraction = slider.evaluate("input => (input.value - input.min) / (input.max - input.min)")
    assert box is not None
    track_left = box["x"] + _SLIDER_HANDLE_RADIUS
    track_width = box["width"] - 2 * _SLIDER_HANDLE_RADIUS
    page.mouse.move(track_left + initial_fraction * track_width, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(track_left + fraction * track_width, box["y"] + box["height"] / 2, steps=steps)


def locate_score_card(page: Page, name: str = "Accuracy") -> Locator:
    return page.locator(f'.card[data-score="{name}"] .figure')


def locate_upload_field(page: Page, name: str) -> Locator:
    """Locate the file input `name`, which is "files", "folder", "labels" or "settings"."""
    return page.locator(f'[class*="st-key-{name}-"] input[type=file]')


def upload_files(page: Page, *paths: Path, field: str = "files") -> None:
    """Upload `paths` and wait until they are loaded, at which point the app replaces the file input."""
    file_input = locate_upload_field(page, field)
    expect(file_input).to_have_count(1, timeout=300_000)  # the previous input remains until its script run ends
    previous_input = file_input.element_handle()
    file_input.set_input_files(list(paths))
    page.wait_for_function("input => !input.isConnected", arg=previous_input, timeout=300_000)
    wait_until_idle(page)


def press_slider_keys(page: Page, slider: str, *keys: str) -> None:
    page.get_by_role("slider", name=slider).first.focus()
    for key in keys:
        page.keyboard.press(key)
    wait_until_idle(page)


def list_visible_controls(page: Page) -> list[str]:
    """Return the labels of the interactive elements in the viewport or anywhere in the sidebar."""
    selector = "button, input, summary, [role=slider]"
    return page.locator(f":is([data-testid=stMain], [data-testid=stSidebarUserContent]) :is({selector})").evaluate_all(
        """nodes => nodes
            .filter((node) => node.checkVisibility({ visibilityProperty: true }) && node.getBoundingClientRect().width)
            .filter((node) => node.closest("[data-testid=stSidebar]") || node.getBoundingClientRect().top < innerHeight)
            .filter((node) => !node.closest(".stTooltipIcon:not(:has([kind]))") && node.ariaLabel !== "Open")
            .map((node) => node.ariaLabel || node.innerText)"""
    )


def get_center(locator: Locator) -> dict[str, float]:
    """Scroll `locator` into view, and return the viewport coordinates "x" and "y" of its center once it has a size."""
    locator.wait_for_function("element => element.getBoundingClientRect().width > 0")
    return locator.evaluate(
        """element => {
            element.scrollIntoView({ block: "center", behavior: "instant" });
            const { x, y, width, height } = element.getBoundingClientRect();
            return { x: x + width / 2, y: y + height / 2 };
        }"""
    )


def capture_canvas(canvas: Locator) -> str:
    return canvas.evaluate("canvas => canvas.toDataURL()")


def download_figure(page: Page, container: Locator, file_format: str) -> Path:
    page.mouse.move(0, 0)  # The buttons are added when the pointer enters an element.
    container.hover()
    with page.expect_download() as download:
        container.get_by_role("button", name=f"as {file_format}").click()
    return download.value.path()


def read_svg_texts(svg_path: Path) -> set[str | None]:
    return {text.text for text in ElementTree.parse(svg_path).iter("{http://www.w3.org/2000/svg}text")}
