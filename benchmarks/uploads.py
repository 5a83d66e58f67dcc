"""Measure the server's memory over 20 uploads of 80 MB, alternately valid and invalid, and after the tab closes."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import expect

import fssc
from benchmarks.common import print_table
from tests.helpers.browser import launch_chromium, run_server, upload_files, wait_until_idle

N_UPLOADS = 20
UPLOADS_PER_MEMORY_MEASUREMENT = 4
UPLOAD_BYTES = 80_000_000
N_SAMPLES = 200
DISCONNECTED_SESSION_TTL_SECONDS = 2
CLEANUP_DELAY_SECONDS = 10


def write_upload_file(output_directory: Path, upload_index: int) -> tuple[Path, str]:
    """Write a unique file, invalid if `upload_index` is odd. Return its path and the text expected on the page."""
    rng = np.random.default_rng(upload_index)
    if upload_index % 2:
        path = output_directory / "invalid.mat"
        path.write_bytes(b"MATLAB 5.0 MAT-file" + rng.bytes(UPLOAD_BYTES))
        return path, "The current data and settings stay"
    dataset = fssc.make_subspaces(4, n_per_subspace=N_SAMPLES // 4)
    n_features = UPLOAD_BYTES // (np.dtype(float).itemsize * N_SAMPLES) + 1
    X = dataset.data @ rng.normal(size=(dataset.n_features, n_features))
    path = output_directory / f"upload{upload_index}.npz"
    np.savez(path, data=X, labels=np.asarray(dataset.labels))
    return path, f"{path.stem}: {N_SAMPLES} "


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    environment = {"STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL": str(DISCONNECTED_SESSION_TTL_SECONDS)}
    with (
        tempfile.TemporaryDirectory() as temporary_directory,
        run_server(extra_environment=environment) as server,
        launch_chromium() as browser,
    ):
        server_process = psutil.Process(server.pid)
        page = browser.new_page()
        page.goto(server.url)
        wait_until_idle(page)
        memory_by_stage = {"Before": server_process.memory_info().rss}
        for upload_index in range(N_UPLOADS):
            path, expected_text = write_upload_file(Path(temporary_directory), upload_index)
            upload_files(page, path)
            expect(page.get_by_text(expected_text)).to_be_visible(timeout=120_000)
            path.unlink()
            if (upload_index + 1) % UPLOADS_PER_MEMORY_MEASUREMENT == 0:
                memory_by_stage[f"{upload_index + 1} uploads"] = server_process.memory_info().rss
        page.close()
        time.sleep(DISCONNECTED_SESSION_TTL_SECONDS + CLEANUP_DELAY_SECONDS)
        memory_by_stage["Tab closed"] = server_process.memory_info().rss
    cells = [f"{n_bytes / 1e6:.0f}" for n_bytes in memory_by_stage.values()]
    print_table(["", *memory_by_stage], [["Server memory, MB", *cells]])


if __name__ == "__main__":
    main()
