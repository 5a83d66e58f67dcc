"""Record docs/drag.gif, an animation of slider drags. Run from the project root: python -m docs.record_drag"""

import io
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Page, ViewportSize

from tests.helpers.browser import (
    drag_slider_without_release,
    launch_chromium,
    locate_score_card,
    run_server,
    wait_until_idle,
    wait_until_prefetched,
)

OUTPUT_PATH = Path(__file__).with_name("drag.gif")
VIEWPORT: ViewportSize = {"width": 1360, "height": 770}
OUTPUT_WIDTH = 860
PALETTE_SIZE = 64
FRAME_MILLISECONDS = 260
PAUSE_MILLISECONDS = 1300
SLIDER_THUMB_WIDTH = 18
# The pointer positions for each slider, as fractions of its track.
DRAG_POSITIONS = {
    "τ (": np.array([12, 9, 3, 9, 12, 16, 23, 30, 16]) / 30,
    "Damage": np.array([5, 0, 5, 15, 10]) / 20,
    "k (": np.array([1, 14, 5]) / 39,
}


def capture_frame(page: Page) -> Image.Image:
    """Return a screenshot after the next paint, from the slider panel down, scaled to `OUTPUT_WIDTH`."""
    page.evaluate("new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))")
    panel_box = page.locator(".board").bounding_box()
    assert panel_box is not None
    crop_box = (panel_box["x"] - 12, panel_box["y"] - 8, panel_box["x"] + panel_box["width"] + 12, VIEWPORT["height"])
    image = Image.open(io.BytesIO(page.screenshot())).convert("RGB").crop(crop_box)
    return image.resize((OUTPUT_WIDTH, round(OUTPUT_WIDTH * image.height / image.width)), Image.Resampling.LANCZOS)


def record_drag(page: Page, slider_name: str, fractions: np.ndarray) -> list[Image.Image]:
    """Drag a slider through `fractions` of its track, and return one frame per position."""
    drag_slider_without_release(page, slider_name, fractions[0])
    slider_box = page.get_by_role("slider", name=slider_name).bounding_box()
    assert slider_box is not None
    track_start = slider_box["x"] + SLIDER_THUMB_WIDTH / 2
    track_length = slider_box["width"] - SLIDER_THUMB_WIDTH
    frames = []
    for fraction in fractions:
        page.mouse.move(track_start + fraction * track_length, slider_box["y"] + slider_box["height"] / 2)
        frames.append(capture_frame(page))
    page.mouse.up()
    return frames


def main() -> None:
    frames = []
    durations = []
    with run_server(extra_environment={"FSSC_KEEP_MB": "0"}) as server, launch_chromium() as browser:
        page = browser.new_page()
        page.set_viewport_size(VIEWPORT)
        page.goto(server.url)
        for slider_name, fractions in DRAG_POSITIONS.items():
            wait_until_idle(page)
            wait_until_prefetched(page)
            locate_score_card(page, "Nearest neighbours").get_by_text("%").wait_for(timeout=120_000)
            frames += record_drag(page, slider_name, fractions)
            durations += [FRAME_MILLISECONDS] * (len(fractions) - 1) + [PAUSE_MILLISECONDS]
    # With a shared palette, pixels that do not change between frames are stored once.
    palette = frames[len(frames) // 3].quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first_frame, *other_frames = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first_frame.save(OUTPUT_PATH, save_all=True, append_images=other_frames, duration=durations, loop=0)


if __name__ == "__main__":
    main()
