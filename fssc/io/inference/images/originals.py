"""References to the source files of an image dataset, for full-resolution display and export."""

import hashlib
import io
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any, Self

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io.readers.images.decoding import decode_rgb_pixels, open_image
from fssc.io.sources.entries import FileEntry, make_memory_entry, wrap_decoder_errors


@dataclass(frozen=True, eq=False)
class SourceFile:
    """An `ExportableFile`. `source` is a path, or a function that opens an upload or an archive member."""

    name: str
    source: str | Callable[[], IO[bytes]] = field(repr=False)
    modified: int | None
    companions: tuple[SourceFile, ...]

    @staticmethod
    def from_entry(entry: FileEntry) -> SourceFile:
        companions = tuple(map(SourceFile.from_entry, entry.constituent_files[1:]))
        return SourceFile(entry.name, entry.disk_path or entry.open, entry.modified, companions)

    def read(self) -> bytes:
        with (
            wrap_decoder_errors(self.name),
            open(self.source, "rb") if isinstance(self.source, str) else self.source() as stream,
        ):
            return stream.read()

    def load_into_memory(self) -> Self:
        return replace(self, source=partial(io.BytesIO, self.read()))

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the content instead of a `source` function, which may refer to an open archive."""
        return vars(self if isinstance(self.source, str) else self.load_into_memory())


@dataclass(frozen=True, eq=False)
class SourceImageFile(SourceFile):
    """An `OriginalImageFile`, whose content is verified against `digest` on every read."""

    shape: tuple[int, int]
    digest: bytes = field(repr=False)
    is_local: bool

    @classmethod
    def from_content(cls, entry: FileEntry, content: bytes, shape: tuple[int, int]) -> SourceImageFile:
        digest = hashlib.sha256(content).digest()
        return cls(**vars(SourceFile.from_entry(entry)), shape=shape, digest=digest, is_local=bool(entry.disk_path))

    def read(self) -> bytes:
        content = super().read()
        if hashlib.sha256(content).digest() != self.digest:
            raise FsscError(f"{self.name} has changed since it was read. Load the images again.")
        return content

    def read_pixels(self, shape: tuple[int, int]) -> np.ndarray:
        with wrap_decoder_errors(self.name), open_image(make_memory_entry(self.name, self.read())) as image:
            return decode_rgb_pixels(image, shape, high_quality=True)


def mark_originals_local(dataset: Dataset) -> Dataset:
    """Return `dataset` with `is_local=True` on each `SourceImageFile` in `original_files`, even archive members."""
    files = [
        replace(file, is_local=True) if isinstance(file, SourceImageFile) else file for file in dataset.original_files
    ]
    return replace(dataset, original_files=tuple(files)) if files else dataset
