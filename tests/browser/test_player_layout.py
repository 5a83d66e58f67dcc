"""Browser test of the height of the trajectory player on Explore."""

from playwright.sync_api import expect

from tests.helpers.browser import disable_prefetch


def test_player_caption_fits_a_projector_viewport(open_url, page):
    page.set_viewport_size({"width": 1366, "height": 768})
    disable_prefetch(page)
    open_url("/?data=three-motions")
    expect(page.locator(".player[data-drawn]")).to_be_visible()
    expect(page.get_by_text("Each mark is a point")).to_be_in_viewport(ratio=1)
