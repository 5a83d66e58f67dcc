"""Browser test of consecutive uploads of different kinds in one tab. Feature titles differ between the kinds."""

import re

import numpy as np
import scipy.io
from playwright.sync_api import expect

import fssc
from tests.helpers.browser import (
    capture_canvas,
    disable_prefetch,
    drag_slider_without_release,
    press_slider_keys,
    upload_files,
    wait_until_idle,
)
from tests.helpers.files import encode_csv_rows
from tests.helpers.videos import encode_video, make_moving_square_video

ORL_SUBSET = fssc.load_sample("orl").take(range(100))
SEEK_TO_END_SCRIPT = "slider => { slider.value = slider.max; slider.dispatchEvent(new Event('input')); }"


def test_view_and_controls_match_kind_of_upload(open_url, page, tmp_path):
    disable_prefetch(page)
    open_url("/?data=upload")
    expect(page.get_by_text("Upload it again")).to_be_visible()
    check_load_option_popovers(page, tmp_path)
    expect(page.get_by_text("Upload it again")).to_have_count(0)
    check_labels_file_upload(page, tmp_path)
    check_sequence_directory_upload(page, tmp_path)
    press_slider_keys(page, "k (", "ArrowRight")
    expect(page.get_by_text("75 tracks over 30 frames")).to_be_visible()
    check_hyperspectral_cube_upload(page, tmp_path)
    check_table_upload(page, tmp_path)
    check_video_upload(page, tmp_path)


def check_load_option_popovers(page, tmp_path):
    np.savez(tmp_path / "flat.npz", X=ORL_SUBSET.data[:30], y=ORL_SUBSET.labels[:30])
    upload_files(page, tmp_path / "flat.npz")
    press_slider_keys(page, "k (", "ArrowLeft")
    page.get_by_role("button", name="Read wrongly?").click()
    expect(page.get_by_role("combobox", name="Image shape")).to_have_value("56x46")
    page.get_by_role("combobox", name="Kind").click()
    page.get_by_role("option", name="vectors").click()
    expect(page.get_by_text("30 vectors of 2,576 features, 3 classes")).to_be_visible()
    wait_until_idle(page)
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Classes: 3 of 3").click()
    wait_until_idle(page)
    page.get_by_role("combobox", name="Only these").click()
    page.get_by_role("option").last.click()
    expect(page.get_by_text("10 vectors of 2,576 features, 1 class")).to_be_visible()
    page.mouse.click(900, 20)  # closes the list and its popover
    wait_until_idle(page)


def check_sequence_directory_upload(page, tmp_path):
    for name in ("two-motions", "three-motions"):
        tracks = fssc.load_sample(name).take(range(0, 300, 4 if name == "two-motions" else 3))
        (tmp_path / "scenes" / name).mkdir(parents=True)
        points = np.concatenate([tracks.tracks, np.ones((tracks.n_samples, 30, 1))], axis=2).transpose(2, 0, 1)
        scipy.io.savemat(tmp_path / "scenes" / name / f"{name}_truth.mat", {"x": points, "s": tracks.labels + 1})
    upload_files(page, tmp_path / "scenes", field="folder")
    expect(page.get_by_text("100 tracks over 30 frames")).to_be_visible()
    page.get_by_role("combobox", name="Sequence").click()
    page.get_by_role("option", name="two-motions").click()
    expect(page.get_by_text("75 tracks over 30 frames")).to_be_visible()
    wait_until_idle(page)
    canvas = page.locator(".player[data-drawn] canvas").first
    initial_image = capture_canvas(canvas)
    expect(page.get_by_role("img", name="The tracks as read")).to_be_visible()
    page.get_by_role("button", name="Play or pause").first.click()
    expect(page.locator(".player[data-drawn] .counter").first).to_contain_text("Frame")
    assert capture_canvas(canvas) != initial_image
    page.get_by_role("button", name="Show the true groups too").click()
    expect(page.locator(".player").last.locator("canvas")).to_have_count(2)


def check_hyperspectral_cube_upload(page, tmp_path):
    rng = np.random.default_rng(0)
    classes = np.arange(24 * 30).reshape(24, 30) // 240 + 1
    spectra = 5 + np.sin(np.outer(np.arange(4), np.linspace(0, 3, 40)))
    cube = spectra[classes] + rng.normal(0, 4, (24, 30, 40))
    scipy.io.savemat(tmp_path / "cube.mat", {"cube": cube, "gt": classes.astype(np.uint8)})
    upload_files(page, tmp_path / "cube.mat")
    page.wait_for_selector(".scene[data-drawn]")
    predicted_map, true_map = (page.get_by_label(f"{title}: a map") for title in ("Found", "True"))
    expect(page.get_by_role("img", name="mean spectrum")).to_be_visible()
    assert true_map.evaluate("canvas => [canvas.height, canvas.width]") == [24, 30]
    initial_image = capture_canvas(predicted_map)
    page.evaluate("window.isWatched = true")
    drag_slider_without_release(page, "k (", 0)
    expect(page.locator(".scene")).to_have_attribute("data-drawn", re.compile("k = 1$"))
    page.mouse.up()
    assert capture_canvas(predicted_map) != initial_image
    page.evaluate("window.isWatched = false")
    wait_until_idle(page)


def check_table_upload(page, tmp_path):
    """Check that typing after a click on a cluster's profile names the cluster."""
    rows = [[3700 + 1400 * (index % 2) + index, index % 7 / 9, "AB"[index % 2], "xy"[index % 2]] for index in range(30)]
    (tmp_path / "table.csv").write_bytes(encode_csv_rows([["mass", "depth", "island", "species"], *rows]))
    upload_files(page, tmp_path / "table.csv")
    profile = page.locator(".profile").first
    profile.click()
    page.keyboard.type("Heavy\n")
    expect(profile).to_contain_text("Heavy")
    wait_until_idle(page)


def check_video_upload(page, tmp_path):
    (tmp_path / "street.mp4").write_bytes(encode_video(make_moving_square_video(14)[0]))
    upload_files(page, tmp_path / "street.mp4")
    expect(page.locator(".player[data-drawn] canvas")).to_be_in_viewport(ratio=0.999)
    page.get_by_role("button", name="Read wrongly?").click()
    page.get_by_role("spinbutton", name="Frames").fill("8")
    page.keyboard.press("Enter")
    expect(page.get_by_text("tracks over 8 frames")).to_be_visible()
    wait_until_idle(page)
    page.keyboard.press("Escape")
    press_slider_keys(page, "Start", "End")
    start_slider = page.get_by_role("slider", name="Start")
    expect(start_slider).to_have_value(start_slider.get_attribute("max"))
    wait_until_idle(page)
    # Moving the player's slider pauses the video. During playback, polling could miss the last frame.
    page.locator(".player[data-drawn]").get_by_role("slider", name="Frame").evaluate(SEEK_TO_END_SCRIPT)
    expect(page.locator(".player[data-drawn] .counter")).to_have_text("Frame 8")


def check_labels_file_upload(page, tmp_path):
    (tmp_path / "classes.txt").write_text("".join(f"{index % 5}\n" for index in range(30)))
    upload_files(page, tmp_path / "classes.txt", field="labels")
    expect(page.get_by_text(re.compile(r"30 (vectors|images) of .*, 5 classes"))).to_be_visible()
