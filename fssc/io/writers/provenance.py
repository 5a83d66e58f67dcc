"""Checksums of the files that fssc wrote, which distinguish an unmodified output from one that a user edited.

The cache directory holds one record per output path. A record contains hashes only, no path and no content.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO

from fssc.errors import FsscError
from fssc.io.writers.files import write_file_atomically
from fssc.utils.paths import get_cache_directory


def write_output(path: str | os.PathLike[str], content: bytes | Callable[[IO[bytes]], None]) -> None:
    """Write `content` to `path` atomically, and record the checksum in the cache directory if that is writable."""
    write_file_atomically(path, content)
    with suppress(OSError, FsscError):
        record_path = _get_record_path(path)
        record_path.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        record_path.parent.mkdir(mode=0o700, exist_ok=True)
        record_path.unlink(missing_ok=True)  # If the write fails, the previous checksum must not remain.
        write_file_atomically(record_path, compute_checksum(path))


def read_recorded_checksum(path: str | os.PathLike[str]) -> bytes | None:
    """Return the checksum of the last output written to `path`, or None if there is no record."""
    try:
        return _get_record_path(path).read_bytes()
    except OSError:
        return None


def compute_checksum(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _get_record_path(path: str | os.PathLike[str]) -> Path:
    return get_cache_directory() / "outputs" / hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()
