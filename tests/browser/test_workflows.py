"""Browser tests of the main workflows: upload, navigation, tuning, inspection and export."""

import csv
import re
import zipfile

import pytest
from PIL import Image
from playwright.sync_api import expect

import fssc
from tests.helpers.browser import (
    disable_prefetch,
    download_figure,
    get_center,
    locate_score_card,
    press_slider_keys,
    read_svg_texts,
    upload_files,
    wait_until_idle,
)

ORL_SUBSET = fssc.load_sample("orl").take(range(100))


@pytest.fixture(autouse=True)
def disable_prefetch_by_default(page):
    disable_prefetch(page)


def click_center(page, locator):
    """Click the center of `locator` by coordinates, because Plotly handles events on a layer above its points."""
    page.mouse.move(**get_center(locator))
    locator.wait_for_function("point => point.closest('.js-plotly-plot')._hoverdata?.length > 0")
    page.mouse.down()
    page.mouse.up()
    wait_until_idle(page)


def tap_center(page, locator, expected_url_pattern):
    """Tap the center of `locator`. No hover event precedes a tap, so the page must find the point by its position."""
    cdp_session = page.context.new_cdp_session(page)
    cdp_session.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    cdp_session.send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [get_center(locator)]})
    cdp_session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    # The click is synthesized asynchronously, so the emulation must last until the tap has taken effect.
    expect(page).to_have_url(re.compile(expected_url_pattern))
    cdp_session.send("Emulation.setTouchEmulationEnabled", {"enabled": False})
    wait_until_idle(page)


def assert_fits_mobile_viewport(page):
    original_viewport = page.viewport_size
    page.set_viewport_size({"width": 390, "height": 844})
    main = page.get_by_test_id("stMain")
    main.wait_for_function("main => main.clientWidth > 370 && main.clientWidth <= 390")
    main.wait_for_function("main => main.scrollWidth === main.clientWidth")
    page.set_viewport_size(original_viewport)


def test_upload_and_settings_persist_across_pages(open_url, tmp_path):
    with zipfile.ZipFile(tmp_path / "*my* faces.zip", "w") as archive:
        for index in range(30):
            with archive.open(f"<img src=x onerror=alert({index // 10})>/{index}.png", "w") as file:
                Image.fromarray(ORL_SUBSET.images[index]).save(file, "PNG")
    (tmp_path / "broken.mat").write_bytes(b"MATLAB 5.0 MAT-file" + bytes(200))
    page = open_url("/?data=orl&classes=1,2")
    upload_files(page, tmp_path / "*my* faces.zip")
    page.get_by_role("button", name="As in the paper").click()
    wait_until_idle(page)
    press_slider_keys(page, "k (", "ArrowLeft")
    upload_files(page, tmp_path / "broken.mat")
    expect(page.get_by_text("The current data and settings stay")).to_be_visible()
    for name in ("Tune", "Compare", "Inspect", "Learn", "Explore"):
        page.get_by_role("link", name=name).click()
        wait_until_idle(page)
        assert_fits_mobile_viewport(page)
        if name not in ("Learn", "Compare"):
            expect(page.get_by_text("*my* faces: 30 images of 56×46, 3 guessed classes")).to_be_visible()
            expect(page.get_by_role("slider", name="k (").first).to_have_value("7")
    page.get_by_role("button", name="Export").click()
    wait_until_idle(page)
    page.get_by_text("More formats").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Labels (CSV)").click()
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    expected = fssc.cluster(fssc.load(tmp_path / "*my* faces.zip"), k=7, graph="paper")
    assert fssc.score([row["cluster"] for row in rows], expected.labels).accuracy == 1


def test_tune_applies_tapped_or_clicked_cell_exports_chart_and_loads_saved_settings(open_url, tmp_path):
    faces = ORL_SUBSET.take(range(50))
    fssc.save(fssc.cluster(faces, method="l2graph", tau=0.033, k=9), tmp_path / "settings.json")
    page = open_url("/tune?data=orl&classes=1,2,3,4,5&tau=3&k=6")
    cells = page.locator(".st-key-map .scatterlayer .trace").first.locator(".point")
    for index, tau, k in ((0, 1, 4), (29, 100, 15)):
        tap_center(page, cells.nth(index), f"tau={tau}&k={k}")
    click_center(page, cells.nth(4))
    expect(page).to_have_url(re.compile("tau=100&k=4"))
    expect(locate_score_card(page)).to_have_text(f"{fssc.cluster(faces, tau=100, k=4).scores.accuracy:.1%}")
    chart = page.locator(".stElementContainer:has(.js-plotly-plot .heatmaplayer image)").first
    assert {"τ", "k", "Current"} <= read_svg_texts(download_figure(page, chart, "SVG"))
    page.get_by_text("More settings").click()
    upload_files(page, tmp_path / "settings.json", field="settings")
    expect(page.locator(".board")).to_have_attribute("data-drawn", "L2-graph with τ = 0.033, k = 9")


def test_clicking_table_row_selects_sample(open_url):
    page = open_url("/inspect?data=subspaces&n_per_subspace=8&noise=0.5&sample=1")
    page.get_by_role("radio", name="Doubtful").click()
    wait_until_idle(page)
    table = page.get_by_test_id("stDataFrame").first
    expect(table.locator("td").first).to_be_attached()  # The grid ignores clicks until it has laid out its cells.
    table.click(position={"x": 60, "y": 50})
    least_confident = fssc.cluster(
        fssc.load_sample("subspaces", n_per_subspace=8, noise=0.5), tau=10, k=10
    ).confidence.argmin()
    expect(page.get_by_text(f"Sample {least_confident + 1}, class")).to_be_visible()


def test_inspect_views_select_samples_and_lasso_selection_is_exported(open_url):
    page = open_url("/inspect?data=orl&sample=50")
    page.get_by_role("radio", name="Mistakes").click()
    wait_until_idle(page)
    cells = page.locator(".st-key-confusion .scatterlayer .point")
    tap_center(page, cells.last, r"sample=(9[1-9]|100)\b")
    click_center(page, cells.first)
    expect(page.get_by_text("class 1 is in group 0")).to_be_visible()
    page.get_by_role("radio", name="Doubtful").click()
    wait_until_idle(page)
    page.locator(".st-key-doubtful .tile").first.click()
    least_confident = fssc.cluster(ORL_SUBSET, tau=3, k=6).confidence.argmin() + 1
    expect(page.get_by_text(f"Sample {least_confident}, class")).to_be_visible()
    wait_until_idle(page)
    page.get_by_role("radio", name="Map").click()
    wait_until_idle(page)
    canvas = page.locator(".cloud[data-drawn] canvas")
    box = canvas.bounding_box()
    page.mouse.move(box["x"] + 2, box["y"] + 2)
    page.mouse.down()
    for x_fraction, y_fraction in ((0.5, 0), (0.5, 0.99), (0, 0.99)):
        page.mouse.move(box["x"] + 2 + x_fraction * box["width"], box["y"] + 2 + y_fraction * box["height"])
    page.mouse.up()
    selected_count = int(page.get_by_text(re.compile(r"\d+ in the lasso")).inner_text().split()[0])
    wait_until_idle(page)
    with page.expect_download() as download:
        page.get_by_role("button", name="Export them").click()
    rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
    assert 10 < len(rows) == selected_count < 90
    assert all(row["true_class"] == ORL_SUBSET.get_class_name(int(row["number"]) - 1) for row in rows)
    expect(canvas).to_have_attribute("data-thumbnails", "0")
    page.locator(".cloud").get_by_role("button", name="Zoom in").click()
    expect(canvas).not_to_have_attribute("data-thumbnails", "0")
