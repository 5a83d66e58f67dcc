"""Listing of directories that are partly or entirely inaccessible."""

import os

import pytest

from fssc.errors import FsscError
from fssc.io.loading import load
from tests.helpers.files import encode_image, make_face_images, write_directory

IMAGE_FILES = {
    f"{name}/{shot}.png": encode_image(make_face_images()[shot]) for name in ("ann", "bob", "cy") for shot in (1, 2)
}


def make_directory_inaccessible(monkeypatch, directory):
    """Make os.scandir raise PermissionError for `directory`, since chmod does not restrict the root user."""
    scandir = os.scandir

    def scan_or_deny(path):
        if os.fspath(path) == str(directory):
            raise PermissionError(13, "Permission denied", str(directory))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", scan_or_deny)


def test_inaccessible_class_directory_and_broken_link_are_noted(tmp_path, monkeypatch):
    write_directory(tmp_path, IMAGE_FILES)
    (tmp_path / "dee").symlink_to(tmp_path / "missing")
    make_directory_inaccessible(monkeypatch, tmp_path / "bob")
    dataset = load(tmp_path)
    assert dataset.class_names == ("ann", "cy")
    note, _ = dataset.notes
    assert "could not be opened" in note
    assert note.endswith("bob, dee.")


def test_inaccessible_root_directory_raises_a_permission_message(tmp_path, monkeypatch):
    make_directory_inaccessible(monkeypatch, write_directory(tmp_path, IMAGE_FILES))
    with pytest.raises(FsscError, match="permissions"):
        load(tmp_path)
