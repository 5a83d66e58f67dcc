"""When the disk fills up, each writer raises and leaves the previous file intact."""

import errno
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

import fssc
from fssc.io.writers import animations
from fssc.io.writers.files import OutputFile, write_directory_atomically
from fssc.viewer import frame_grid
from tests.helpers.files import make_track_array

resource = pytest.importorskip("resource")


@contextmanager
def limit_file_size(max_bytes):
    """Python ignores SIGXFSZ, so a write beyond the limit fails with EFBIG."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture(scope="module")
def image_result():
    return fssc.cluster(fssc.load_sample("orl").take(range(20)), method="fssc")


def assert_write_fails_cleanly(result, path, max_bytes):
    path.write_bytes(b"previous")
    with pytest.raises(fssc.FsscError, match="Cannot write"), limit_file_size(max_bytes):
        fssc.save(result, path)
    assert path.read_bytes() == b"previous"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".webm", ".mp4", ".gif", ".tracks.csv"])
def test_truncated_track_export_raises(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(animations, "_GIF_SIDE_PIXELS", 240)
    monkeypatch.setattr(animations, "_VIDEO_SIDE_PIXELS", 240)
    result = fssc.cluster(fssc.Dataset.from_array(make_track_array(4)), method="fssc", n_clusters=3)
    path = tmp_path / f"out{suffix}"
    fssc.save(result, path)
    size = path.stat().st_size
    for max_bytes in (0, 10, size // 2, size - 200, size - 30, size - 1):
        assert_write_fails_cleanly(result, path, max_bytes)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".zip", ".png", ".npz", ".mat", ".pdf", ".svg", ".html"])
def test_truncated_image_export_raises(tmp_path, monkeypatch, image_result, suffix):
    monkeypatch.setattr(frame_grid, "_MAX_FRAMES", 1)
    path = tmp_path / f"out{suffix}"
    fssc.save(image_result, path)
    assert_write_fails_cleanly(image_result, path, path.stat().st_size - 10)


def test_truncated_directory_export_leaves_nothing(tmp_path, image_result):
    with pytest.raises(fssc.FsscError, match="Cannot write"), limit_file_size(100):
        fssc.save(image_result, f"{tmp_path}/sorted/")
    assert list(tmp_path.iterdir()) == []


def test_failed_rename_into_the_current_directory_is_rolled_back(tmp_path, monkeypatch):
    rename = Path.rename

    def rename_until_full(source, target):
        if target.parent == tmp_path and any(tmp_path.glob("[ab]")):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return rename(source, target)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Path, "rename", rename_until_full)
    with pytest.raises(fssc.FsscError, match="No space"):
        write_directory_atomically(".", [OutputFile("a/1", b"x"), OutputFile("b/1", b"y")])
    assert list(tmp_path.iterdir()) == []
