"""A bounded SQLite cache of finished runs.

A record holds a hash as its key, and scores and parameter values. It holds no sample, label, name or path.
"""

import json
import os
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from fssc.utils.disk_cache import DiskCache
from fssc.utils.paths import get_cache_directory

RUN_CACHE_FILENAME = "runs.sqlite"
MAX_CACHED_RUNS = 100_000
_MAX_RUNS_IN_MEMORY = 5000

# The metrics of one evaluation, by name.
type Run = dict[str, Any]


class MemoryRunCache:
    """A cache of the latest 5,000 runs that never touches the disk."""

    def __init__(self) -> None:
        self._runs: dict[str, Run] = {}
        self._lock = threading.Lock()

    def load_runs(self, keys: Iterable[str]) -> dict[str, Run]:
        with self._lock:
            return {key: self._runs[key] for key in keys if key in self._runs}

    def store_run(self, key: str, run: Run) -> None:
        with self._lock:
            self._runs[key] = run
            if len(self._runs) > _MAX_RUNS_IN_MEMORY:
                del self._runs[next(iter(self._runs))]


class DiskRunCache:
    """A cache of the `MAX_CACHED_RUNS` most recently used runs. After an I/O error, the runs are computed again.

    Parameters
    ----------
    directory : path-like, optional
        The directory of the database file; by default fssc's cache directory.
    """

    def __init__(self, directory: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(os.path.expanduser(directory or get_cache_directory()), RUN_CACHE_FILENAME)
        # Waiting for the disk would take longer than a small fit.
        self._cache = DiskCache[str](self.path, "runs", "run", MAX_CACHED_RUNS, is_synchronous=False)

    def load_runs(self, keys: Iterable[str]) -> dict[str, Run]:
        """Return the cached runs among `keys`, and mark them as recently used. An unreadable record is omitted."""
        runs = {}
        for key, text in self._cache.load_values(keys).items():
            with suppress(TypeError, ValueError):
                runs[key] = json.loads(text)
        return runs

    def store_run(self, key: str, run: Run) -> None:
        self._cache.store_values({key: json.dumps(run)})


type RunCache = MemoryRunCache | DiskRunCache
