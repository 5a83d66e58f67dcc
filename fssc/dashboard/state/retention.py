"""Expiry and the size limit of per-user storage. It runs at server start-up, so it imports nothing slow."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from fssc.utils.paths import get_cache_directory

SIZE_LIMIT_ENV_VAR = "FSSC_KEEP_MB"
RETENTION_DAYS = 30
RETENTION_SECONDS = RETENTION_DAYS * 24 * 60 * 60
_DEFAULT_SIZE_LIMIT_MB = 2000


def get_storage_root() -> Path:
    """Return the parent of all per-user directories."""
    return get_cache_directory() / "visitors"


def get_size_limit() -> int:
    """Return the total size limit in bytes. An invalid FSSC_KEEP_MB gives 0, which disables storage."""
    return _parse_size_limit() or 0


def _parse_size_limit() -> int | None:
    """Return FSSC_KEEP_MB in bytes, or None if it is not a finite, non-negative number."""
    try:
        size_limit = int(float(os.environ.get(SIZE_LIMIT_ENV_VAR) or _DEFAULT_SIZE_LIMIT_MB) * 1e6)
    except ValueError, OverflowError:
        return None
    return size_limit if size_limit >= 0 else None


def purge_storage(required_bytes: int = 0) -> None:
    """Delete expired user directories, then evict files until `required_bytes` more fit within the size limit.

    Uploads are evicted before JSON files (annotations and view state), each in least-recently-used order.
    An invalid FSSC_KEEP_MB, such as "2GB", disables eviction, and 0 deletes all user directories.
    """
    size_limit = _parse_size_limit()
    files = []
    for directory in get_storage_root().glob("*"):
        with suppress(OSError):
            last_used = directory.stat().st_mtime
            if size_limit == 0 or time.time() - last_used > RETENTION_SECONDS:
                shutil.rmtree(directory)
            else:
                files += [
                    (path.suffix == ".json", last_used, path.stat().st_size, path) for path in directory.iterdir()
                ]
    if size_limit is None:
        return
    excess_bytes = required_bytes + sum(size for _, _, size, _ in files) - size_limit
    for _, last_used, size, path in sorted(files):
        if excess_bytes <= 0:
            break
        with suppress(OSError):
            path.unlink()
            os.utime(path.parent, (last_used, last_used))  # Eviction must not count as a use of the directory.
            excess_bytes -= size
