"""Bounded LRU caches, in memory and on disk, that map an image's hash to its serialized embedding."""

import os
import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from pathlib import Path

from fssc.utils.disk_cache import DiskCache
from fssc.utils.paths import get_cache_directory

MAX_CACHED_EMBEDDINGS = 100_000
CACHE_DIRECTORY_ENV_VAR = "FSSC_CACHE_DIR"
# Increment this whenever a change alters the embedding of any image.
FORMAT_VERSION = 1


class MemoryEmbeddingCache:
    """A thread-safe cache within one process."""

    def __init__(self) -> None:
        self._embeddings: OrderedDict[bytes, bytes] = OrderedDict()
        self._lock = threading.Lock()

    def load_embeddings(self, keys: Iterable[bytes]) -> dict[bytes, bytes]:
        with self._lock:
            cached = {key: self._embeddings[key] for key in keys if key in self._embeddings}
        self.store_embeddings(cached)
        return cached

    def store_embeddings(self, embeddings: Mapping[bytes, bytes]) -> None:
        with self._lock:
            for key, embedding in embeddings.items():
                self._embeddings[key] = embedding
                self._embeddings.move_to_end(key)
            while len(self._embeddings) > MAX_CACHED_EMBEDDINGS:
                self._embeddings.popitem(last=False)


class DiskEmbeddingCache:
    """An SQLite cache that processes can share. I/O errors are ignored, so the embeddings are then recomputed."""

    def __init__(self) -> None:
        self.path = Path(os.path.expanduser(get_cache_directory()), f"vectors-{FORMAT_VERSION}.sqlite")
        self._cache = DiskCache[bytes](self.path, "vectors", "vector", MAX_CACHED_EMBEDDINGS)

    def load_embeddings(self, keys: Iterable[bytes]) -> dict[bytes, bytes]:
        return self._cache.load_values(keys)

    def store_embeddings(self, embeddings: Mapping[bytes, bytes]) -> None:
        self._cache.store_values(embeddings)
