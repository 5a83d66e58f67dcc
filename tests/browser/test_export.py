"""Browser tests of exports: component images, the figure, the standalone page and video."""

import base64
import re

import pytest
from PIL import Image
from playwright.sync_api import expect

import fssc
from fssc.io.sources.output_detection import OUTPUT_SIGNATURE
from tests.helpers.browser import disable_prefetch, download_figure, read_svg_texts, upload_files, wait_until_idle
from tests.helpers.files import encode_image, encode_zip, make_incomplete_tracks


@pytest.fixture(autouse=True)
def disable_prefetch_by_default(page):
    disable_prefetch(page)


def test_components_figure_and_page_are_exported(open_url, browser, tmp_path):
    page = open_url("/?classes=1,2,3")
    check_component_downloads(page)
    faces = fssc.load_sample("orl").images[:12]
    archive = tmp_path / "faces.zip"
    archive.write_bytes(encode_zip({f"Secret{index}.png": encode_image(face) for index, face in enumerate(faces)}))
    upload_files(page, archive)
    page.get_by_role("button", name="Export").click()
    wait_until_idle(page)
    check_figure_download(page)
    check_page_includes_sample_names_only_when_checked(page, browser, tmp_path)


def check_component_downloads(page):
    matrix, montage = (page.locator(f".st-key-{key}") for key in ("heatmap", "montage"))
    expect(montage.locator(".montage[data-drawn]")).to_be_visible()
    initial_width = montage.locator("canvas").evaluate("canvas => canvas.width")
    with Image.open(download_figure(page, matrix, "PNG")) as png:
        assert (png.width, png.info["dpi"]) == (1050, pytest.approx((300, 300), abs=0.01))
        assert png.convert("L").crop((100, 100, 900, 900)).getextrema()[0] < 60
    assert {"Group 0", "Group 2", "10 pictures"} <= read_svg_texts(download_figure(page, montage, "SVG"))
    assert montage.locator("canvas").evaluate("canvas => canvas.width") == initial_width


def check_figure_download(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="A figure").click()
    assert download.value.path().read_bytes().startswith(b"%PDF")
    expect(page.get_by_role("button", name="Figure (SVG)")).to_be_hidden()
    wait_until_idle(page)


def check_page_includes_sample_names_only_when_checked(page, browser, tmp_path):
    for include_sample_names in (False, True):
        if include_sample_names:
            page.get_by_text("Include sample names").click()
            wait_until_idle(page)
        with page.expect_download(timeout=120_000) as download:
            page.get_by_role("button", name="A page to share").click()
        path = tmp_path / f"{include_sample_names}.html"
        download.value.save_as(path)
        with browser.new_page(offline=True) as saved_page:
            saved_page.goto(path.as_uri())
            canvas = saved_page.locator(".montage[data-drawn] canvas")
            canvas.focus()
            canvas.press("ArrowRight")
            expected_hint = r"Secret\d+\.png" if include_sample_names else r"Sample \d+"
            expect(saved_page.get_by_text(re.compile(expected_hint)).first).to_be_attached()


def test_exported_webm_plays_to_end(page, tmp_path):
    fssc.save(
        fssc.cluster(fssc.Dataset.from_array(make_incomplete_tracks()), method="kmeans", n_clusters=2),
        tmp_path / "a.webm",
    )
    video = (tmp_path / "a.webm").read_bytes()
    page.set_content(f'<video muted autoplay src="data:video/webm;base64,{base64.b64encode(video).decode()}"></video>')
    expect(page.locator("video")).to_have_js_property("ended", True)
    assert page.locator("video").evaluate("video => Math.max(video.videoWidth, video.videoHeight)") == 960
    assert OUTPUT_SIGNATURE in video[:2048]
