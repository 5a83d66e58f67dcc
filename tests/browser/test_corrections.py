"""Browser tests of cluster editing and of the persistence of edits."""

import re

from playwright.sync_api import expect

from tests.helpers.browser import buffer_server_messages, disable_prefetch, drag_slider_without_release, wait_until_idle
from tests.helpers.corrections import (
    drag_and_drop,
    get_montage_coordinates,
    read_montage_rows,
)

CLUSTER_NAME_WITH_MARKUP = "<img src=x onerror=alert(1)> *Ann*"


def find_row_containing(page, sample):
    return next(set(samples) for samples in read_montage_rows(page).values() if sample in samples)


def test_mouse_and_keyboard_edits_are_restored_after_reload(open_url, page):
    disable_prefetch(page)
    open_url("/?data=orl&classes=1,2,3,4")
    initial_rows = read_montage_rows(page)
    action_bar = page.locator(".float")
    page.mouse.move(*get_montage_coordinates(page, 1))
    expect(page.locator(".splitter")).to_be_visible()
    page.mouse.click(*get_montage_coordinates(page, 1, 0))
    expect(action_bar).to_contain_text("1 picture selected")
    page.keyboard.press("Escape")
    drag_and_drop(page, get_montage_coordinates(page, 1), get_montage_coordinates(page, 0))
    assert set(read_montage_rows(page)[0]) == {*initial_rows[0], *initial_rows[1]}
    expect(action_bar).to_contain_text(f"{len(initial_rows[1])} pictures moved to Group 0")

    page.mouse.click(*get_montage_coordinates(page, 0))
    page.keyboard.type(f"{CLUSTER_NAME_WITH_MARKUP}\n")
    wait_until_idle(page)
    expect(action_bar).not_to_contain_text("Working")
    page.locator(".montage canvas").focus()
    for key in ("ArrowUp", "ArrowDown", "ArrowRight", "Space", "ArrowUp", "m"):
        page.keyboard.press(key)
    wait_until_idle(page)
    expect(action_bar).to_contain_text(f"1 picture moved to {CLUSTER_NAME_WITH_MARKUP}")
    merged_row = find_row_containing(page, initial_rows[0][0])
    assert len(merged_row) == len(initial_rows[0]) + len(initial_rows[1]) + 1

    page.evaluate("window.isWatched = true")
    drag_slider_without_release(page, "k (", 0.2, steps=1)
    expect(page.locator(".montage")).to_have_attribute("data-drawn", re.compile("k = 9$"))
    assert len(find_row_containing(page, initial_rows[0][0])) > 15
    page.mouse.up()
    page.evaluate("window.isWatched = false")
    wait_until_idle(page)

    corrected_rows = sorted(map(sorted, read_montage_rows(page).values()))
    open_url("/?data=orl&classes=1,2,3,4")
    assert read_montage_rows(page) == initial_rows
    expect(action_bar).to_contain_text("kept 2 answers and 1 name")
    expect(action_bar.locator("time")).to_contain_text(re.compile(r"20\d\d"))
    page.get_by_role("button", name="Use them again").click()
    wait_until_idle(page)
    assert sorted(map(sorted, read_montage_rows(page).values())) == corrected_rows

    page.mouse.click(*get_montage_coordinates(page, 0))
    page.get_by_role("button", name="See all").click()
    expect(page.get_by_role("dialog").locator(".tile")).to_have_count(len(read_montage_rows(page)[0]))
    wait_until_idle(page)
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_have_count(0)
    wait_until_idle(page)
    sample = read_montage_rows(page)[2][0]
    page.mouse.dblclick(*get_montage_coordinates(page, 2, 0))
    expect(page).to_have_url(re.compile(f"inspect.*sample={sample + 1}$"))


def test_touch_merges_clusters_and_answers_query_on_mobile_viewport(browser, server):
    with browser.new_page(viewport={"width": 390, "height": 844}, has_touch=True) as page:
        buffer_server_messages(page)
        disable_prefetch(page)
        page.goto(f"{server.url}/?data=orl&classes=1,2,3&clusters=5")
        wait_until_idle(page)
        expect(page.locator(".montage canvas")).to_be_in_viewport(ratio=0.3)
        for selector in (".matrix canvas", ".montage canvas"):
            page.locator(selector).scroll_into_view_if_needed()
            for name in ("τ (", "k (", "Groups"):
                expect(page.get_by_role("slider", name=name)).to_be_in_viewport(ratio=0.99)
        page.get_by_test_id("stMain").evaluate("main => main.scrollTo(0, 0)")
        for label in (0, 1):
            page.touchscreen.tap(*get_montage_coordinates(page, label))
        page.get_by_role("button", name="Join them").tap()
        wait_until_idle(page)
        assert len(read_montage_rows(page)) == 4
        page.get_by_role("button", name="Correct").tap()
        wait_until_idle(page)
        page.get_by_role("button", name="None of these").tap()
        wait_until_idle(page)
        page.get_by_text("Your answers (2)").tap()
        wait_until_idle(page)
        page.get_by_role("button", name="Remove answer 1").tap()
        expect(page.get_by_text("Your answers (1)")).to_be_visible()
