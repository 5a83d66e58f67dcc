"""A thread-safe LRU cache for stage results, bounded in bytes and in entry count."""

import dataclasses
import hashlib
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Generator, Hashable
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from fssc.utils.progress import report_progress

_ENTRY_OVERHEAD_BYTES = 1024
_POLL_INTERVAL_SECONDS = 0.1
# Most values are of these types, so they are tested first.
_SCALAR_TYPES = frozenset({bool, int, float, str, type(None)})

_is_prefetching = ContextVar("fssc_is_prefetching", default=False)


def estimate_size_in_bytes(value: Any) -> int:
    """Estimate the memory of `value`, recursing into dataclasses and containers."""
    if type(value) in _SCALAR_TYPES:
        return sys.getsizeof(value)
    if isinstance(value, np.ndarray):
        return value.nbytes
    if hasattr(value, "indptr"):
        return value.data.nbytes + value.indices.nbytes + value.indptr.nbytes
    if dataclasses.is_dataclass(value):
        return estimate_size_in_bytes(vars(value))
    if isinstance(value, dict):
        return sum(map(estimate_size_in_bytes, value.values()))
    if isinstance(value, list | tuple):
        return sum(map(estimate_size_in_bytes, value))
    return sys.getsizeof(value)


def hash_array(array: np.ndarray) -> bytes:
    """Return the SHA-256 digest of the bytes of `array`, without its shape or dtype, for use in a cache key."""
    return hashlib.sha256(np.ascontiguousarray(array).data).digest()


@contextmanager
def mark_as_prefetch() -> Generator[None]:
    """Mark the entries computed inside the block as prefetched, so that they can evict only other such entries."""
    token = _is_prefetching.set(True)
    try:
        yield
    finally:
        _is_prefetching.reset(token)


@dataclasses.dataclass
class _LruStore:
    """(value, size in bytes) entries, ordered from least to most recently used."""

    max_bytes: int
    max_entries: int
    used_bytes: int = 0
    entries: OrderedDict[Any, tuple[Any, int]] = dataclasses.field(default_factory=OrderedDict)

    def put_entry(self, key: Hashable, value: Any, size: int) -> None:
        if size <= self.max_bytes and key not in self.entries:
            self.entries[key] = (value, size)
            self.used_bytes += size
            while self.used_bytes > self.max_bytes or len(self.entries) > self.max_entries:
                self.pop_entry(next(iter(self.entries)))

    def pop_entry(self, key: Hashable) -> tuple[Any, int]:
        self.used_bytes -= self.entries[key][1]
        return self.entries.pop(key)


@dataclasses.dataclass
class _PendingComputation:
    """An entry that a thread is computing. `has_value` stays False if that thread fails or is canceled."""

    finished: threading.Event = dataclasses.field(default_factory=threading.Event)
    has_value: bool = False
    value: Any = None


class Cache:
    """An LRU cache in which concurrent requests for one key share a single computation.

    Parameters
    ----------
    max_bytes : int
        The size bound of the requested entries.
    max_entries : int
        The bound on the number of requested entries, and separately on that of prefetched entries.
    max_prefetch_bytes : int
        The size bound of the entries computed under `mark_as_prefetch`. They become regular entries once requested.
    """

    def __init__(self, max_bytes: int = 1 << 30, max_entries: int = 800, max_prefetch_bytes: int = 128_000_000) -> None:
        self._requested = _LruStore(max_bytes, max_entries)
        self._prefetched = _LruStore(max_prefetch_bytes, max_entries)
        self._namespace: Hashable = None
        self._lock = threading.Lock()
        self._pending: dict[Hashable, _PendingComputation] = {}

    @property
    def used_bytes(self) -> int:
        return self._requested.used_bytes + self._prefetched.used_bytes

    def __getstate__(self) -> dict[str, Any]:
        """Return the pickle state with this namespace's requested entries, so that a worker process can reuse them."""
        requested = _LruStore(self._requested.max_bytes, self._requested.max_entries)
        prefetched = _LruStore(self._prefetched.max_bytes, self._prefetched.max_entries)
        with self._lock:
            for key in self._list_namespace_keys(self._requested):
                requested.put_entry(key, *self._requested.entries[key])
        return {"_requested": requested, "_prefetched": prefetched, "_namespace": self._namespace}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock(), _pending={})

    def with_namespace(self, namespace: Hashable) -> Cache:
        """Return a view that shares this cache's storage and bounds, but sees only the entries of `namespace`."""
        view = Cache()
        vars(view).update(vars(self), _namespace=namespace)
        return view

    def clear(self) -> None:
        """Remove the entries of this namespace."""
        with self._lock:
            for store in (self._requested, self._prefetched):
                for key in self._list_namespace_keys(store):
                    store.pop_entry(key)

    def get(self, key: Hashable) -> Any:
        """Return the stored value, or None, without waiting for a computation in progress."""
        with self._lock:
            entry = self._lookup_entry((self._namespace, key))
        return entry[0] if entry else None

    def get_or_compute[Value](self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return the stored value, or compute and store it. Concurrent callers for `key` wait for the first one."""
        key = (self._namespace, key)
        while True:
            with self._lock:
                if entry := self._lookup_entry(key):
                    return entry[0]
                pending = self._pending.get(key)
                if pending is None:
                    pending = self._pending[key] = _PendingComputation()
                    break
            while not pending.finished.wait(_POLL_INTERVAL_SECONDS):
                report_progress("Working")  # Lets the progress listener cancel the wait.
            if pending.has_value:
                return pending.value
        try:
            value = compute()
            pending.value = value
            pending.has_value = True
            size = estimate_size_in_bytes(value) + _ENTRY_OVERHEAD_BYTES
            with self._lock:
                self._get_target_store().put_entry(key, value, size)
            return value
        finally:
            with self._lock:
                del self._pending[key]
            pending.finished.set()

    def _get_target_store(self) -> _LruStore:
        return self._prefetched if _is_prefetching.get() else self._requested

    def _list_namespace_keys(self, store: _LruStore) -> list[Hashable]:
        return [key for key in store.entries if key[0] == self._namespace]

    def _lookup_entry(self, key: Hashable) -> tuple[Any, int] | None:
        """Return the (value, size) entry of `key` and mark it as most recently used, or return None.

        Outside `mark_as_prefetch`, a prefetched entry moves to the requested store. The caller must hold the lock.
        """
        if entry := self._requested.entries.get(key):
            self._requested.entries.move_to_end(key)
        elif key in self._prefetched.entries:
            entry = self._prefetched.pop_entry(key)
            self._get_target_store().put_entry(key, *entry)
        return entry
