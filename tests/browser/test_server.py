"""Browser tests that need a second server: cold start, slow runs, memory cleanup and persistence across servers."""

import re
import sys
import time

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

import fssc
from tests.helpers.browser import (
    buffer_server_messages,
    disable_prefetch,
    locate_upload_field,
    run_server,
    upload_files,
    wait_until_idle,
)
from tests.helpers.corrections import get_montage_coordinates, read_montage_rows
from tests.helpers.files import encode_image, encode_zip

# Runs the dashboard with three hooks: loading "digits" blocks until the file "resume" exists, resolving the settings
# blocks while the file "lock" exists, and "<name>.freed" is created when the array of an upload is garbage-collected.
INSTRUMENTED_SERVER_SCRIPT = """
import pathlib, sys, time, weakref
from fssc.dashboard.state import selection
from fssc.dashboard.state.settings_state import SettingsState

directory = pathlib.Path(sys.argv[1])
load_sample = selection.load_cached_sample
load_source = selection.UserData.from_source
resolve_plan = SettingsState.resolve_plan

def load_sample_blocking(name):
    if name == "digits":
        (directory / "loading").touch()
        while not (directory / "resume").exists():
            time.sleep(0.02)
        (directory / "loaded").touch()
    return load_sample("lit-faces" if name == "digits" else name)

def load_source_with_finalizer(source):
    user_data = load_source(source)
    dataset = user_data.load_result.dataset
    weakref.finalize(dataset.data, (directory / f"{dataset.name}.freed").touch)
    return user_data

def resolve_plan_when_unlocked(*args, **kwargs):
    while (directory / "lock").exists():
        time.sleep(0.02)
    return resolve_plan(*args, **kwargs)

SettingsState.resolve_plan = resolve_plan_when_unlocked
selection.load_cached_sample = load_sample_blocking
selection.UserData.from_source = load_source_with_finalizer
from streamlit.web.cli import main
main(["run", "app.py", "--server.disconnectedSessionTTL=1"])
"""


@pytest.fixture(scope="module")
def hook_directory(tmp_path_factory):
    return tmp_path_factory.mktemp("hooks")


@pytest.fixture(scope="module")
def second_server(hook_directory):
    with run_server([sys.executable, "-c", INSTRUMENTED_SERVER_SCRIPT, str(hook_directory)]) as server:
        yield server


def wait_for_file(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline, f"{path.name} was not created within 60 s."
        time.sleep(0.05)


def select_dataset(page, title):
    page.get_by_role("combobox", name="Dataset").click()
    page.get_by_role("option", name=title).click()


def read_cluster_names(page):
    return page.wait_for_function("window.fsscLive?.frame?.groupNames").json_value()


def read_uploaded_byte_count(page, server):
    metrics = page.request.get(f"{server.url}/_stcore/metrics").text()
    assert "cache_memory_bytes" in metrics
    return sum(map(int, re.findall(r'cache_type="UploadedFileManager".* (\d+)', metrics)))


def test_server_listens_only_on_loopback(server):
    listening_addresses = [
        connection.laddr.ip
        for connection in psutil.Process(server.pid).net_connections()
        if connection.status == "LISTEN"
    ]
    assert listening_addresses == ["127.0.0.1"]


def test_slow_runs_show_last_selection_and_upload_is_freed_on_disconnect(page, second_server, hook_directory, tmp_path):
    np.savez(tmp_path / "accepted.npz", data=fssc.make_subspaces(2, 1, n_features=3, n_per_subspace=9).data)
    (tmp_path / "rejected.mat").write_bytes(b"MATLAB 5.0 MAT-file" + bytes(1000))
    disable_prefetch(page)
    page.goto(f"{second_server.url}/inspect?data=orl&classes=1,2")
    check_last_dataset_selection_applies(page, hook_directory)

    upload_files(page, tmp_path / "rejected.mat")
    expect(page.get_by_text("The current data and settings stay")).to_be_visible()
    assert read_uploaded_byte_count(page, second_server) == 0
    check_previous_result_is_dimmed_during_upload(page, tmp_path / "accepted.npz", hook_directory / "lock")
    assert read_uploaded_byte_count(page, second_server) == 0

    assert not (hook_directory / "accepted.freed").exists()
    page.goto("about:blank")
    wait_for_file(hook_directory / "accepted.freed")


def check_last_dataset_selection_applies(page, hook_directory):
    select_dataset(page, "Handwritten digits")
    wait_for_file(hook_directory / "loading")
    select_dataset(page, "Simulated lines and a plane")
    expect(page.get_by_text("300 vectors of 3 features")).to_be_visible()
    (hook_directory / "resume").touch()
    wait_for_file(hook_directory / "loaded")
    page.get_by_role("link", name="Explore").click()
    expect(page.get_by_text("Who is linked to whom")).to_be_visible()
    wait_until_idle(page)
    expect(page.get_by_text("300 vectors of 3 features")).to_be_visible()


def check_previous_result_is_dimmed_during_upload(page, upload_path, lock_path):
    containers = [page.locator(f".st-key-{key}") for key in ("sliders", "subspaces")]
    file_input = locate_upload_field(page, "files")
    expect(file_input).to_have_count(1)
    lock_path.touch()
    try:
        file_input.set_input_files(upload_path)
        expect(page.get_by_role("combobox", name="Dataset")).to_have_value("Yours: accepted")
        for container in containers:
            expect(container).to_have_css("opacity", "0.25")
    finally:
        lock_path.unlink()
    expect(page.get_by_text("accepted: 18 vectors")).to_be_visible()
    wait_until_idle(page)
    for container in containers:
        expect(container).to_have_css("opacity", "1")
    expect(page.locator(".fssc-dataset-changing")).to_have_count(0)


def test_upload_and_edits_are_restored_on_another_port_only_for_same_user(
    open_url, page, browser, second_server, tmp_path
):
    faces = fssc.load_sample("orl").images.astype("uint8")

    def upload_faces(indices):
        (tmp_path / "faces.zip").write_bytes(
            encode_zip({f"{index}.png": encode_image(faces[index]) for index in indices})
        )
        upload_files(page, tmp_path / "faces.zip")

    disable_prefetch(page)
    open_url("/?data=lines-and-plane")
    upload_faces(range(2, 30))
    first_label, second_label = sorted(read_montage_rows(page).keys() - {-1})[:2]
    page.mouse.click(*get_montage_coordinates(page, first_label))
    page.keyboard.type("Ann")
    page.mouse.click(*get_montage_coordinates(page, second_label))
    page.get_by_role("button", name="Join them").click()
    wait_until_idle(page)
    assert read_cluster_names(page)[first_label] == "Ann"
    assert second_label not in read_montage_rows(page)

    upload_faces(range(30))
    for _ in range(2):
        page.keyboard.press("Control+z")
        wait_until_idle(page)
        page.get_by_role("button", name="Use them again").click()
        wait_until_idle(page)
    extended_rows = read_montage_rows(page)
    assert (read_cluster_names(page)[first_label], second_label in extended_rows) == ("Ann", False)
    assert page.evaluate("Object.keys(localStorage).filter((key) => key.startsWith('fssc-answers')).length") == 1

    with page.context.new_page() as second_tab:
        disable_prefetch(second_tab)
        second_tab.goto(page.url)
        wait_until_idle(second_tab)
        assert read_cluster_names(second_tab) == read_cluster_names(page)
    page.mouse.click(*get_montage_coordinates(page, first_label))
    page.keyboard.type("Anna\n")
    wait_until_idle(page)
    assert [cookie["httpOnly"] for cookie in page.context.cookies() if cookie["name"] == "fssc-locker"] == [True]

    page.goto(second_server.url)
    wait_until_idle(page)
    expect(page).to_have_url(re.compile("data=orl"))
    page.get_by_role("button", name="Open last upload").click()
    expect(page).to_have_url(re.compile("data=upload"))
    wait_until_idle(page)
    page.reload()
    wait_until_idle(page)
    assert (read_montage_rows(page), read_cluster_names(page)[first_label]) == (extended_rows, "Anna")
    expect(page.get_by_role("button", name="Use them again")).to_have_count(0)
    with browser.new_page() as other_user_page:
        buffer_server_messages(other_user_page)
        disable_prefetch(other_user_page)
        other_user_page.goto(page.url)
        expect(other_user_page.get_by_text("That upload is not kept here")).to_be_visible()
        other_user_page.wait_for_selector(".montage[data-drawn]")
        expect(other_user_page.locator(".float")).to_be_hidden()
    page.get_by_role("button", name="Forget it").click()
    expect(page).to_have_url(re.compile("data=orl"))
    wait_until_idle(page)
    expect(page.get_by_role("button", name="Open last upload")).to_have_count(0)
    open_url("/?data=upload")
    expect(page.get_by_text("That upload is not kept here")).to_be_visible()
