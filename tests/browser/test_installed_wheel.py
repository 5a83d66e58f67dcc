"""Browser test of the dashboard installed from a wheel."""

import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from playwright.sync_api import expect

from tests.helpers.browser import PROJECT_ROOT, disable_prefetch, run_server, wait_until_idle

APP_DIRECTORIES = ("pages", "sample_data", ".streamlit")


def list_relative_files(directory):
    return {path.relative_to(directory) for path in directory.rglob("*.*") if path.suffix != ".pyc" and path.is_file()}


def test_installed_wheel_serves_dashboard_outside_checkout(page, tmp_path, monkeypatch):
    """The new virtual environment reuses the current site-packages, but not the editable install of fssc."""
    monkeypatch.delenv("PYTHONPATH", raising=False)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    venv_directory = tmp_path / "environment"
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=PROJECT_ROOT, check=True
    )
    venv.create(venv_directory, symlinks=os.name != "nt")
    venv_paths = sysconfig.get_paths("venv", {"base": venv_directory, "platbase": venv_directory})
    python, command = (os.path.join(venv_paths["scripts"], name) for name in ("python", "fssc"))
    subprocess.run(
        [*pip, "--python", python, "install", "--no-deps", "--no-compile", *tmp_path.glob("*.whl")], check=True
    )
    with open(os.path.join(venv_paths["purelib"], "dependencies.pth"), "w") as file:
        file.write(sysconfig.get_path("purelib"))
    app_directory_output = subprocess.check_output(
        [python, "-c", "import fssc.utils.paths as p; print(p.APP_DIR)"], cwd=tmp_path, text=True
    )
    assert "site-packages" in app_directory_output
    app_directory = Path(app_directory_output.strip())
    installed_directories = {"fssc": app_directory.parent, **{name: app_directory / name for name in APP_DIRECTORIES}}
    for directory, installed_directory in installed_directories.items():
        expected_files = list_relative_files(PROJECT_ROOT / directory)
        if directory == "sample_data":
            expected_files = {path for path in expected_files if path.suffix != ".py"}
            assert list_relative_files(installed_directory) == expected_files
        assert expected_files <= list_relative_files(installed_directory), directory

    (tmp_path / "mine.csv").write_text(
        "a,b,kind\n" + "".join(f"{n},0,across\n0,{n},up\n" for n in (3, -1, 7, 2, 9, 4, -6))
    )
    disable_prefetch(page)
    with run_server([command, "app", "mine.csv"], tmp_path) as server:
        page.goto(f"{server.url}/explore")
        expect(page.get_by_text("mine: 14 vectors of 2 features, 2 guessed classes")).to_be_visible()
        wait_until_idle(page)
        expect(page.get_by_text("Deploy")).to_have_count(0)
        page.get_by_role("link", name="Learn").click()
        expect(page.locator(".cloud[data-drawn]").first).to_be_visible()
        wait_until_idle(page)
        # Leave the page before the server stops, or its reconnection attempts log errors.
        page.goto("about:blank")
