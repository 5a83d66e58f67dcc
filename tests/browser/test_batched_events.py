"""Browser tests of user events that coincide with a frame request.

Streamlit batches the events of one tick into one message, and reruns only the fragment if any event came from one.
"""

import re

import numpy as np
from playwright.sync_api import expect

from tests.helpers.browser import disable_message_buffering, disable_prefetch, locate_upload_field, wait_until_idle

REQUEST_FRAMES_SCRIPT = "window.isWatched = true; document.dispatchEvent(new Event('visibilitychange'));"
CLICK_SCRIPT = "target.dispatchEvent(new PointerEvent('pointerup', { bubbles: true, composed: true })); target.click();"
MOVE_SLIDER_SCRIPT = (
    "target.value = target.max; for (const name of ['input', 'change']) target.dispatchEvent(new Event(name));"
)
# Streamlit handles an upload a few ticks after it completes, so zero-delay timers are delayed to batch both events.
REQUEST_FRAMES_ON_UPLOAD_SCRIPT = f"""() => {{
    const send = XMLHttpRequest.prototype.send, schedule = window.setTimeout;
    XMLHttpRequest.prototype.send = function (body) {{
        this.addEventListener("load", () => {{
            window.setTimeout = (action, delay, ...rest) => schedule(action, delay || 500, ...rest);
            schedule(() => {{ window.setTimeout = schedule; }}, 400);
            {REQUEST_FRAMES_SCRIPT}
        }});
        schedule(() => send.call(this, body), 1000); // after the prefetch pause that follows file selection
    }};
}}"""


def reset_prefetch(page):
    """Wait until idle, evict the prefetched frames, and wait for the prefetch pause after a click to expire."""
    page.evaluate("window.isWatched = false")
    wait_until_idle(page)
    page.evaluate(
        "for (const [key, frame] of fsscLive.frames) if (frame !== fsscLive.frame) fsscLive.frames.delete(key)"
    )
    page.locator(".feed").wait_for_function("feed => !feed.isPaused()")


def dispatch_with_frame_request(target, script):
    target.evaluate(f"target => {{ {REQUEST_FRAMES_SCRIPT} {script} }}")


def test_slider_click_upload_and_link_events_are_handled_when_batched_with_frame_request(open_url, page, tmp_path):
    disable_prefetch(page)
    disable_message_buffering(page)
    open_url("/?data=orl&classes=1,2")
    dispatch_with_frame_request(page.get_by_role("slider", name="τ ("), MOVE_SLIDER_SCRIPT)
    expect(page).to_have_url(re.compile("tau=1000"))

    reset_prefetch(page)
    dispatch_with_frame_request(page.get_by_role("button", name="Pin"), CLICK_SCRIPT)
    expect(page.get_by_text("Pinned: FSSC with τ = 1000, k = 6")).to_be_visible()

    reset_prefetch(page)
    np.save(tmp_path / "points.npy", np.random.default_rng(0).normal(size=(15, 7)))
    page.evaluate(REQUEST_FRAMES_ON_UPLOAD_SCRIPT)
    locate_upload_field(page, "files").set_input_files(tmp_path / "points.npy")
    expect(page.get_by_text("15 vectors of 7 features")).to_be_visible()

    reset_prefetch(page)
    dispatch_with_frame_request(page.get_by_role("link", name="Inspect"), CLICK_SCRIPT)
    expect(page.get_by_text("Why it landed there")).to_be_visible()
