"""Browser tests of the standalone HTML page, which works without a server."""

import pytest
from playwright.sync_api import expect

import fssc
from tests.helpers.browser import capture_canvas, drag_slider_without_release, locate_score_card

FACES = fssc.load_sample("orl").take(range(30))


def test_sliders_update_components_by_keyboard_and_drag_on_mobile_viewport(open_offline):
    name = "</script><img src=x>"
    page = open_offline(fssc.cluster(FACES, tau=5, k=6, damage="light", amount=0.6, names=[(name, (0, 1, 2))]))
    page.set_viewport_size({"width": 390, "height": 844})
    expect(page.get_by_text(name)).to_be_visible()
    for label in ("τ (detail)", "k (links kept)"):
        slider = page.get_by_role("slider", name=label)
        slider.press("End")
        # The attribute is updated in the next animation frame.
        expect(slider).to_have_attribute("aria-valuenow", slider.get_attribute("aria-valuemax"))
    tau, k, _ = (float(slider.get_attribute("aria-valuenow")) for slider in page.get_by_role("slider").all())
    assert (tau > 5, k > 6) == (True, True)
    for selector in (".matrix canvas", ".montage"):
        expect(page.locator(selector)).to_have_attribute("data-drawn", f"FSSC with τ = {tau:g}, k = {k:g}")
    initial_image = capture_canvas(page.locator(".montage canvas"))
    damage_slider = page.get_by_role("slider", name="Damage")
    drag_slider_without_release(page, "Damage", 0)
    min_amount = damage_slider.get_attribute("aria-valuemin")
    assert float(min_amount) < 0.6
    expect(damage_slider).to_have_attribute("aria-valuenow", min_amount)
    illuminated_faces = fssc.damage(FACES, "light", float(min_amount))
    for card, options in (("Accuracy", {"tau": tau, "k": int(k)}), ("Nearest neighbours", {"method": "spectral"})):
        expect(locate_score_card(page, card)).to_have_text(
            f"{fssc.cluster(illuminated_faces, **options).scores.accuracy:.1%}"
        )
    assert capture_canvas(page.locator(".montage canvas")) != initial_image
    expect(page.locator("html")).to_have_js_property("scrollWidth", 390)


@pytest.mark.parametrize(
    ("sample", "options", "selector"),
    [
        ("video", {"method": "spectral"}, ".player"),
        ("lines-and-plane", {"method": "kmeans", "damage": "noise", "amount": 0.2}, ".cloud"),
    ],
)
def test_track_and_vector_components_update_on_slider_change(open_offline, sample, options, selector):
    dataset = fssc.load_sample(sample)
    page = open_offline(fssc.cluster(dataset.take(range(0, dataset.n_samples, 5)), **options))
    expect(page.locator(f"{selector}[data-drawn]")).to_be_visible()
    if sample == "video":
        page.get_by_role("button", name="Play or pause").click()
    initial_image = capture_canvas(page.locator(f"{selector} canvas"))
    page.get_by_role("slider").first.press("End")
    page.wait_for_function(
        "([canvas, before]) => canvas.toDataURL() !== before",
        arg=[page.locator(f"{selector} canvas").element_handle(), initial_image],
    )
    expect(page.locator(".matrix")).to_have_count(int(options["method"] != "kmeans"))


def test_two_notebook_views_are_independent_and_fit_their_iframes(open_offline):
    view = fssc.cluster(FACES, tau=3, k=6).view()._repr_html_()
    page = open_offline(f'<meta charset="utf-8"><link rel="icon" href="data:,">{view}{view}')
    first, second = (page.frame_locator("iframe").nth(index) for index in (0, 1))
    first.get_by_role("slider", name="k (").press("End")
    expect(first.locator(".montage")).not_to_have_attribute("data-drawn", "FSSC with τ = 3, k = 6")
    expect(second.locator(".montage")).to_have_attribute("data-drawn", "FSSC with τ = 3, k = 6")
    page.frames[1].wait_for_function("Math.abs(innerHeight - document.documentElement.offsetHeight) < 3")
