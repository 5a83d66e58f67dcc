"""Browser tests of the sliders that update the components during a drag."""

import re

import numpy as np
from playwright.sync_api import expect

import fssc
from tests.helpers.browser import (
    capture_canvas,
    disable_message_buffering,
    disable_prefetch,
    drag_slider_without_release,
    list_visible_controls,
    locate_score_card,
    press_slider_keys,
    upload_files,
    wait_until_idle,
    wait_until_prefetched,
)

ORL_SUBSET = fssc.load_sample("orl").take(range(100))
COMPONENT_SELECTORS = (".board", ".matrix canvas", ".montage")
MAX_VISIBLE_CONTROLS = 25


def assert_frame_displayed(page, tau, k):
    for selector in COMPONENT_SELECTORS:
        expect(page.locator(selector).last).to_have_attribute("data-drawn", f"FSSC with τ = {tau}, k = {k}")
    expect(locate_score_card(page)).to_have_text(f"{fssc.cluster(ORL_SUBSET, tau=tau, k=k).scores.accuracy:.1%}")


def test_prefetched_drag_sends_no_messages_and_commits_on_release(open_url, page):
    sent_messages = []
    page.on("websocket", lambda socket: socket.on("framesent", sent_messages.append))
    open_url("/?data=orl")
    wait_until_prefetched(page)
    baseline_accuracy = fssc.cluster(ORL_SUBSET, method="spectral").scores.accuracy
    expect(locate_score_card(page, "Nearest neighbours")).to_have_text(f"{baseline_accuracy:.1%}")
    for index, point_count in enumerate(("31", "40")):
        expect(page.locator(".curve").nth(index)).to_have_attribute("data-points", point_count)
    page.get_by_role("button", name="Zoom in").click()
    initial_image = capture_canvas(page.locator(".matrix canvas"))
    message_count = len(sent_messages)
    history_length = page.evaluate("history.length")
    drag_slider_without_release(page, "τ (", 1)
    assert_frame_displayed(page, 1000, 6)
    assert len(sent_messages) == message_count
    assert capture_canvas(page.locator(".matrix canvas")) != initial_image
    expect(page.locator(".matrix canvas")).to_have_attribute("data-zoom", "2.00")
    page.mouse.up()
    expect(page).to_have_url(re.compile("tau=1000&k=6"))
    assert page.evaluate("history.length") == history_length
    wait_until_idle(page)
    page.get_by_role("button", name="Pin").click()
    expect(page.get_by_text("Pinned: FSSC with τ = 1000, k = 6")).to_be_visible()


def test_key_repeat_requests_frames_that_were_not_prefetched(open_url, page):
    disable_prefetch(page)
    open_url("/?data=orl")
    page.get_by_role("slider", name="k (").focus()
    for _ in range(12):
        page.keyboard.down("ArrowRight")
    expect(locate_score_card(page)).to_have_text("…")
    expect(page.locator(".matrix.pending, .montage.pending")).to_have_count(2)
    page.evaluate("window.isWatched = true; document.dispatchEvent(new Event('visibilitychange'))")
    assert_frame_displayed(page, 3, 18)
    assert "k=6" in page.url
    page.keyboard.up("ArrowRight")
    expect(page).to_have_url(re.compile("k=18"))

    # Streamlit detaches a component shortly before unmounting it. The other components must still update.
    wait_until_idle(page)
    page.locator(".matrix").evaluate("""box => {
        box.remove();
        fsscLive.frames.set(fsscLive.frame.key, { ...fsscLive.frame, stamp: "the next frame" });
        for (const listener of fsscLive.listeners) listener();
    }""")
    expect(page.locator('[data-drawn="the next frame"]').first).to_be_attached()


def test_video_keeps_playing_after_slider_change(open_url, page):
    disable_prefetch(page)
    open_url("/?data=video&features=pixels&cut=spectral")
    drag_slider_without_release(page, "k (", 1)
    page.mouse.up()
    expect(page.locator(".player")).to_have_attribute("data-drawn", "FSSC with τ = 1, k = 40")
    wait_until_idle(page)
    counter = page.locator(".counter")
    expect(counter).not_to_have_text(counter.inner_text())
    page.locator(".player canvas").wait_for_function("canvas => canvas.clientWidth > 900")


def test_upload_shows_few_controls_and_cluster_count_can_be_dragged_or_typed(open_url, page, tmp_path):
    np.save(tmp_path / "faces.npy", ORL_SUBSET.images[:50])
    disable_prefetch(page)
    open_url("/?data=orl&classes=1,2")
    upload_files(page, tmp_path / "faces.npy")
    for selector in (".sliders", ".cards", ".matrix canvas", ".montage canvas"):
        expect(page.locator(selector)).to_be_in_viewport(ratio=0.99)
    assert len(list_visible_controls(page)) <= MAX_VISIBLE_CONTROLS
    auto_result = fssc.cluster(fssc.load(tmp_path / "faces.npy"), method="auto")
    expect(page.locator(".why")).to_be_hidden()
    page.get_by_role("button", name="Why?").click()
    expect(page.get_by_text(auto_result.reasons[0])).to_be_visible()

    page.evaluate("window.isWatched = true; document.dispatchEvent(new Event('visibilitychange'))")
    expect(page.locator(".marks span")).to_have_count(len(auto_result.count_curve.marks))
    page.evaluate("fsscLive.extras.counts = { marks: [fsscLive.at.at(-1)], broad: 2 }; fsscLive.changed()")
    page.get_by_role("button", name="Show 2 broad groups.").click()
    expect(page.locator(".plain")).to_contain_text("2 groups,")
    expect(page.get_by_role("button", name="finer groups.")).to_be_visible()
    drag_slider_without_release(page, "Groups", 0)
    expect(page.locator(".plain")).to_contain_text("1 group,")
    expect(locate_score_card(page, "Stability")).to_have_text("none")
    page.mouse.up()
    page.evaluate("window.isWatched = false")
    page.get_by_role("textbox", name="Exact number of groups").fill("23")
    page.keyboard.press("Enter")
    expect(page.locator(".plain")).to_contain_text("23 groups")
    expect(page.get_by_role("slider", name="Groups")).to_have_value("23")
    expect(page.locator(".doubt")).to_contain_text("look doubtful")
    wait_until_idle(page)
    page.get_by_role("button", name="Check them.").click()
    expect(page.get_by_text("Which of these does it belong with?")).to_be_visible()


def test_start_page_updates_corruption_during_drag_and_fits_query_in_small_viewport(open_url, page):
    page.set_viewport_size({"width": 1280, "height": 800})
    disable_message_buffering(page)
    open_url("/")
    expect(page.locator(".plain")).to_contain_text("Ten real people under simulated side light")
    expect(page.locator(".count .best")).to_have_text(re.compile(r"▲ estimate: \d+"), use_inner_text=True)
    page.locator(".count .line").wait_for_function("line => line.scrollWidth <= line.clientWidth")
    initial_image = capture_canvas(page.locator(".montage canvas"))
    drag_slider_without_release(page, "Damage", 1)
    illuminated_faces = fssc.damage(ORL_SUBSET, "light", 1)
    for card, options in (("Accuracy", {"tau": 5, "k": 6}), ("Nearest neighbours", {"method": "spectral"})):
        expect(locate_score_card(page, card)).to_have_text(
            f"{fssc.cluster(illuminated_faces, **options).scores.accuracy:.1%}"
        )
    expect(page.locator(".montage[data-drawn]")).to_be_visible()
    assert capture_canvas(page.locator(".montage canvas")) != initial_image
    assert "amount=0.5" in page.url
    page.mouse.up()
    expect(page).to_have_url(re.compile("amount=1"))
    wait_until_idle(page)
    page.get_by_role("combobox", name="Damage").click()
    page.get_by_role("option", name="None").click()
    assert_frame_displayed(page, 5, 6)
    expect(page.get_by_text("damaged")).to_have_count(0)
    wait_until_idle(page)
    page.get_by_role("button", name="Correct").click()
    expect(page.locator(".asking .options button")).to_have_count(6)
    expect(page.get_by_role("button", name="None of these")).to_be_in_viewport(ratio=1)


def test_last_of_rapid_slider_changes_persists_across_navigation(open_url, page):
    disable_message_buffering(page)
    open_url("/?data=orl&tau=0.3&k=6")
    page.get_by_text("More settings").click()
    wait_until_idle(page)
    page.get_by_role("slider", name="τ (").focus()
    for press_index in range(9):
        # The growing delay releases the key at different stages of the previous script run.
        page.keyboard.press("ArrowRight", delay=16 * press_index)
    expect(page.locator(".matrix canvas")).to_have_attribute("data-drawn", "FSSC with τ = 10, k = 6")
    expect(page.get_by_role("spinbutton", name="Exact τ")).to_have_value("10")
    wait_until_idle(page)
    page.get_by_role("link", name="Inspect").click()
    expect(page.get_by_text("Why it landed there")).to_be_visible()
    wait_until_idle(page)
    press_slider_keys(page, "k (", "ArrowRight", "ArrowRight")
    expect(page).to_have_url(re.compile("inspect.*tau=10&k=8"))
    page.go_back()
    assert_frame_displayed(page, 10, 8)
    expect(page).to_have_url(re.compile("tau=10&k=8"))
