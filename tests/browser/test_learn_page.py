"""Browser tests of the lesson, on the Learn page and in the standalone file."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from fssc.lesson.page import render_lesson_html
from fssc.lesson.steps import STEPS
from tests.helpers.browser import (
    capture_canvas,
    disable_prefetch,
    drag_slider_without_release,
    locate_score_card,
    press_slider_keys,
    wait_until_idle,
)

PROJECTOR_VIEWPORT = {"width": 1366, "height": 768}
# The sliders that keep all their values in the test's standalone file.
COMPLETE_SLIDER_NAMES = ("penalty", "offset", "eigenvector", "answers", "mistake")


def wait_for_frame(page, stamp):
    expect(page.locator(".cells")).to_have_attribute("data-drawn", re.compile(rf"^{re.escape(stamp)}(?!\S)"))


def assert_step_fits(page, scroller):
    page.locator(".observation").evaluate("details => details.open = true")
    scroller.wait_for_function("scroller => scroller.scrollHeight <= scroller.clientHeight")
    page.locator(".formula").wait_for_function("formula => formula.scrollWidth <= formula.clientWidth")
    expect(page.locator("math .slider-value").first).to_be_visible()


def drag_point_and_switch_penalty(page):
    """Drag the selected point of the step "weights" to the end of its path, and then select the l1 penalty."""
    canvas = page.locator(".subspace-plot canvas")
    expect(canvas).to_have_attribute("data-arrows", "9")
    canvas.hover()  # waits until the plot has been fitted to the window
    x, y = map(int, canvas.get_attribute("data-selected-position").split(","))
    canvas.hover(position={"x": x, "y": y})
    box = canvas.bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + x, box["y"] + y - 150, steps=5)
    wait_for_frame(page, "stepweights 1 9 0.6")
    canvas.wait_for_function("canvas => canvas.dataset.arrows > 9")
    page.mouse.up()
    expect(page.get_by_text("the weight leaks across")).to_be_hidden()
    page.get_by_role("radio", name="ℓ₁").check()
    expect(canvas).to_have_attribute("data-arrows", "3")
    expect(page.locator(".task")).to_contain_text("Done")
    expect(page.get_by_text("the weight leaks across")).to_be_visible()
    expect(page).to_have_url(re.compile(r"stepweights\.penalty=2.*stepweights\.offset=0\.6"))


def test_arrow_keys_switch_steps_and_steps_fit_projector_viewport(open_url, page):
    page.set_viewport_size(PROJECTOR_VIEWPORT)
    disable_prefetch(page)
    open_url("/learn")
    canvas = page.locator(".cloud[data-drawn] canvas").first
    expect(canvas).to_have_attribute("data-subspaces", "1,1,2")
    initial_view = canvas.get_attribute("data-view")
    canvas.drag_to(canvas, source_position={"x": 100, "y": 100}, target_position={"x": 200, "y": 150})
    rotated_view = canvas.get_attribute("data-view")
    assert page.locator(".cloud canvas").last.get_attribute("data-view") == rotated_view
    initial_image = capture_canvas(canvas)
    press_slider_keys(page, "Noise", "ArrowRight")
    wait_for_frame(page, "step1 0.03 60")
    assert canvas.get_attribute("data-view") == rotated_view != initial_view
    assert capture_canvas(canvas) != initial_image
    for key in list(STEPS)[1:]:
        page.locator(".formula").click()
        page.keyboard.press("ArrowRight")
        wait_for_frame(page, f"step{key}")
        wait_until_idle(page)
        if key == "weights":
            page.evaluate("window.isWatched = true")
            drag_point_and_switch_penalty(page)
            page.evaluate("window.isWatched = false")
            wait_until_idle(page)
        assert_step_fits(page, page.get_by_test_id("stMain"))
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("ArrowLeft")
    wait_for_frame(page, "step7")
    expect(page).to_have_url(re.compile(r"step1\.noise=0\.03"))


def test_task_completes_during_drag_and_explore_shows_same_scores(open_url):
    page = open_url("/learn?step=4")
    expect(page.locator(".task")).to_contain_text("Your turn")
    drag_slider_without_release(page, "τ", 10 / 15)
    wait_for_frame(page, "step4 1 0.6 10")
    expect(page.locator(".task")).to_contain_text("Done")
    expect(page.locator("math .slider-value").first).to_have_text("10")
    assert "step4.tau" not in page.url
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"step4\.tau=10"))
    wait_until_idle(page)
    lesson_scores = [locate_score_card(page, name).inner_text() for name in ("FSSC", "Nearest neighbours")]
    page.get_by_role("button", name="Open in Explore").click()
    expect(locate_score_card(page)).to_have_text(lesson_scores[0])
    expect(locate_score_card(page, "Nearest neighbours")).to_have_text(lesson_scores[1])


def test_next_button_scrolls_to_top_on_mobile_viewport(open_url, page):
    page.set_viewport_size({"width": 390, "height": 844})
    disable_prefetch(page)
    open_url("/learn?step=4")
    wait_for_frame(page, "step4")
    main = page.get_by_test_id("stMain")
    main.wait_for_function("main => main.scrollHeight - main.clientHeight > 300")
    page.get_by_role("button", name="Next").click()
    wait_for_frame(page, "step5")
    wait_until_idle(page)
    expect(main).to_have_js_property("scrollTop", 0)
    expect(main).to_have_js_property("scrollWidth", 390)


@pytest.fixture(scope="module")
def lesson_html():
    def reduce_slider(slider):
        if slider.name in COMPLETE_SLIDER_NAMES:
            return slider
        return replace(slider, values=[slider.default], value_labels=slider.value_labels and slider.value_labels[:1])

    return render_lesson_html(
        [replace(step, sliders=list(map(reduce_slider, step.sliders))) for step in STEPS.values()]
    )


def test_standalone_file_shows_every_step_offline(open_offline, lesson_html):
    page = open_offline(lesson_html)
    page.set_viewport_size(PROJECTOR_VIEWPORT)
    for key, step in STEPS.items():
        page.get_by_role("button", name=step.tab_label, exact=True).click()
        wait_for_frame(page, f"step{key}")
        expect(page.get_by_role("heading", name=step.title)).to_be_visible()
        if key == "weights":
            drag_point_and_switch_penalty(page)
        assert_step_fits(page, page.locator("html"))

    options = STEPS["10"].compute_frame(0, 0).panels[0]["rows"][1]["items"]
    right_option = next(option["hint"] for option in options if "answers" in option["sample"])
    page.get_by_role("button", name="None of these").click()
    wait_for_frame(page, "step10 0 7")
    page.get_by_role("button", name="Undo the wrong answer").click()
    wait_for_frame(page, "step10 0 0")
    page.get_by_role("button", name=right_option).click()
    wait_for_frame(page, "step10 1 0")

    page.goto(page.url.partition("#")[0] + "#step=6&step6.eigenvector=3")
    wait_for_frame(page, "step6 0.5 3")
    page.locator(".chart canvas").click(position={"x": 45, "y": 100})
    wait_for_frame(page, "step6 0.5 1")
    expect(page).to_have_url(re.compile(r"step6\.eigenvector=1"))
    canvas = page.locator(".graph canvas")
    initial_image = capture_canvas(canvas)
    page.emulate_media(reduced_motion="reduce")
    page.get_by_role("button", name="Embed").click()
    expect(canvas).to_have_attribute("data-progress", "1.00")
    assert capture_canvas(canvas) != initial_image


def test_standalone_file_keeps_navigation_whose_event_is_pending(open_offline, lesson_html):
    page = open_offline(lesson_html)
    page.add_init_script("addEventListener('hashchange', event => event.isTrusted && event.stopImmediatePropagation())")
    page.reload()
    wait_for_frame(page, "step1")
    page.evaluate("location.hash = 'step=6&step6.eigenvector=3'")
    page.get_by_role("button", name="Next").click()
    wait_for_frame(page, f"step{list(STEPS)[1]}")
    page.evaluate("dispatchEvent(new HashChangeEvent('hashchange'))")
    wait_for_frame(page, "step6 0.5 3")
