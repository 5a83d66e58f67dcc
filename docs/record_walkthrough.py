"""Record the screenshots of docs/sorting.md. Run from the project root: python -m docs.record_walkthrough"""

import io
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Page, ViewportSize

import fssc
from tests.helpers.browser import launch_chromium, run_server, upload_files, wait_until_idle, wait_until_prefetched

OUTPUT_DIRECTORY = Path(__file__).parent
VIEWPORT: ViewportSize = {"width": 1360, "height": 880}
MAX_IMAGE_SIZE = (720, 720)


def save_screenshot(page: Page, filename: str) -> None:
    """Save the page from the slider panel down, without the sidebar, in `OUTPUT_DIRECTORY`."""
    panel_box = page.locator(".board").bounding_box()
    assert panel_box is not None
    crop_box = (panel_box["x"] - 12, panel_box["y"] - 8, VIEWPORT["width"], VIEWPORT["height"])
    image = Image.open(io.BytesIO(page.screenshot())).convert("RGB").crop(crop_box)
    image.thumbnail(MAX_IMAGE_SIZE, Image.Resampling.LANCZOS)
    image.save(OUTPUT_DIRECTORY / filename, quality=80, optimize=True)


def write_shuffled_faces(output_directory: Path) -> None:
    output_directory.mkdir()
    for index, face in enumerate(np.random.default_rng(0).permutation(fssc.load_sample("orl").images)):
        Image.fromarray(face).save(output_directory / f"{index:03}.png")


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as temporary_directory,
        run_server(extra_environment={"FSSC_KEEP_MB": "0"}) as server,
        launch_chromium() as browser,
    ):
        image_directory = Path(temporary_directory) / "faces"
        write_shuffled_faces(image_directory)
        page = browser.new_page()
        page.set_default_timeout(120_000)
        page.set_viewport_size(VIEWPORT)

        page.goto(f"{server.url}/?data=video")
        wait_until_idle(page)
        page.get_by_role("button", name="Play or pause").click()
        page.get_by_role("slider", name="Frame").fill("12")
        page.locator(".player .key").get_by_text("Group 0").click()
        page.keyboard.type("Car\n")
        wait_until_idle(page)
        page.mouse.move(0, 0)
        wait_until_prefetched(page)
        save_screenshot(page, "moving.jpg")

        upload_files(page, image_directory, field="folder")
        wait_until_prefetched(page)
        page.get_by_role("button", name="Correct").click()
        wait_until_idle(page)
        save_screenshot(page, "sorting.jpg")


if __name__ == "__main__":
    main()
