"""Browser test that Explore resynchronizes after a WebSocket message is dropped."""

import json
import re

import pytest
from playwright.sync_api import expect
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg

from tests.helpers.browser import disable_prefetch, drag_slider_without_release, wait_until_idle

EVICT_PREFETCHED_FRAMES_SCRIPT = (
    "for (const [key, frame] of fsscLive.frames) if (frame !== fsscLive.frame) fsscLive.frames.delete(key)"
)
# watchdog.js measures its timeout in polls of 200 ms, so this shortens the wait for each retry from 2 s to 0.5 s.
ACCELERATE_WATCHDOG_SCRIPT = """
    const schedule = window.setInterval;
    window.setInterval = (action, interval, ...rest) => schedule(action, interval === 200 ? 50 : interval, ...rest);
"""


class LossyWebSocketProxy:
    """A proxy for the page's WebSocket that drops the next message of the kind passed to `drop_next_message`."""

    def __init__(self, page):
        self.kind_to_drop = None
        page.route_web_socket("**/_stcore/stream", self._connect_client)

    def drop_next_message(self, kind):
        assert self.kind_to_drop is None, f"Expected a message of kind {self.kind_to_drop!r} to be dropped."
        self.kind_to_drop = kind

    def _connect_client(self, client):
        server = client.connect_to_server()
        client.on_message(lambda message: self._forward_message(message, _classify_client_message(message), server))
        server.on_message(lambda message: self._forward_message(message, _classify_server_message(message), client))

    def _forward_message(self, message, kind, destination):
        if kind and kind == self.kind_to_drop:
            self.kind_to_drop = None
        else:
            destination.send(message)


def _classify_client_message(message):
    client_message = BackMsg.FromString(message)
    if client_message.HasField("rerun_script"):
        return "request" if client_message.rerun_script.fragment_id else "run"
    return None


def _classify_server_message(message):
    component = ForwardMsg.FromString(message).delta.new_element.bidi_component
    if component.component_name != "fssc_feed":
        return component.component_name.removeprefix("fssc_")
    data = json.loads(component.json)["all"][0]
    if data.get("opens"):
        return "initial frame"
    return "response" if data.get("frames") else None


@pytest.fixture
def proxy(page):
    disable_prefetch(page)
    page.add_init_script(ACCELERATE_WATCHDOG_SCRIPT)
    proxy = LossyWebSocketProxy(page)
    yield proxy
    proxy.drop_next_message(None)


def assert_frame_displayed(page, expected_stamp):
    for selector in (".board", ".matrix canvas", ".montage"):
        expect(page.locator(selector).last).to_have_attribute("data-drawn", expected_stamp)
    wait_until_idle(page)


def test_slider_and_method_changes_are_displayed_when_message_is_dropped(proxy, open_url):
    page = open_url("/?data=orl&classes=1,2")
    for k, kind in enumerate(("run", "initial frame", "board"), 7):
        proxy.drop_next_message(kind)
        page.get_by_role("slider", name="k (").press("ArrowRight")
        assert_frame_displayed(page, f"FSSC with τ = 3, k = {k}")
        expect(page).to_have_url(re.compile(f"k={k}"))

    spectral = ("Spectral (k-NN)", "k = 6")
    fssc = ("FSSC", "τ = 3, k = 9")
    for kind, (title, values) in (("run", spectral), ("initial frame", fssc)):
        page.get_by_role("combobox", name="Method").click()
        proxy.drop_next_message(kind)
        page.get_by_role("option", name=title, exact=True).click()
        assert_frame_displayed(page, f"{title} with {values}")

    for kind, fraction, tau in (("request", 1, 1000), ("response", 0, 0.01)):
        # The target frame must not be prefetched, or no message would be needed to display it.
        page.evaluate(EVICT_PREFETCHED_FRAMES_SCRIPT)
        drag_slider_without_release(page, "τ (", fraction)
        proxy.drop_next_message(kind)
        page.evaluate("window.isWatched = true; document.dispatchEvent(new Event('visibilitychange'))")
        expect(page.locator(".board")).to_have_attribute("data-drawn", f"FSSC with τ = {tau}, k = 9")
        page.evaluate("window.isWatched = false")
        page.mouse.up()
        wait_until_idle(page)
