"""`FileEntry`, the common type of files on disk, in uploads and in archives. An entry's name is never opened."""

import io
import os
import re
import stat
import unicodedata
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial, wraps
from pathlib import Path, PurePosixPath
from typing import IO
from weakref import WeakKeyDictionary

from fssc.errors import FsscError
from fssc.io import limits

# The length of `FileEntry.header_bytes`.
HEAD_BYTES = 2048
_BACKDROP_NAMES = ("preview.jpg", "preview.jpeg", "preview.png")
_HIDDEN_PATH_PATTERN = re.compile(r"(^|/)\.[^/]")
_METADATA_FILE_PATTERN = re.compile(r"(^|/)(__MACOSX/|\._|~\$|(\.DS_Store|Thumbs\.db|desktop\.ini)$)", re.IGNORECASE)


@dataclass(frozen=True)
class Upload:
    """A file uploaded from a browser.

    Attributes
    ----------
    name : str
        The file name, or the relative path in a directory upload.
    content : bytes
    """

    name: str
    content: bytes = field(repr=False)


@dataclass(frozen=True, eq=False)
class FileEntry:
    """A lazily opened file. Entries compare and hash by identity.

    Attributes
    ----------
    name : str
        A relative path with forward slashes.
    size : int
        The size in bytes.
    open : callable
        Returns a new binary stream of the content.
    modified : int or None
        The modification time in nanoseconds since the Unix epoch, if known.
    disk_path : str
        The absolute path of a file on disk, and otherwise empty.
    """

    name: str
    size: int
    open: Callable[[], IO[bytes]]
    modified: int | None = field(default=None, kw_only=True)
    disk_path: str = field(default="", kw_only=True)

    @property
    def constituent_files(self) -> tuple[FileEntry, ...]:
        """The files that this entry represents. Subclasses combine several, such as an ENVI header and its data."""
        return (self,)

    @cached_property
    def path(self) -> PurePosixPath:
        return PurePosixPath(self.name)

    @cached_property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @property
    def stem(self) -> str:
        return self.path.stem

    @cached_property
    def is_system_file(self) -> bool:
        """Whether the file is hidden, or was created by an operating system or an editor."""
        return self.is_metadata_file or bool(_HIDDEN_PATH_PATTERN.search(self.name))

    @property
    def is_metadata_file(self) -> bool:
        """Whether macOS, Windows or Office created this file beside the user's files."""
        return bool(_METADATA_FILE_PATTERN.search(self.name))

    @property
    def is_backdrop(self) -> bool:
        return self.path.name.lower() in _BACKDROP_NAMES

    @cached_property
    def header_bytes(self) -> bytes:
        with wrap_decoder_errors(self.name), self.open() as stream:
            return stream.read(HEAD_BYTES)

    def read(self) -> bytes:
        """Return the content. Raise `FsscError` if `size` exceeds `limits.MAX_UNPACKED_BYTES` or reading fails."""
        limits.check_bytes(self.size, self.name)
        with wrap_decoder_errors(self.name), self.open() as stream:
            return stream.read(self.size)


def cache_per_entry[T](function: Callable[[FileEntry], T]) -> Callable[[FileEntry], T]:
    """Memoize `function` for the lifetime of each entry. Exceptions are not cached."""
    results: WeakKeyDictionary[FileEntry, T] = WeakKeyDictionary()

    @wraps(function)
    def get_result(entry: FileEntry) -> T:
        if entry not in results:
            results[entry] = function(entry)
        return results[entry]

    return get_result


@contextmanager
def wrap_decoder_errors(name: str) -> Generator[None]:
    """Re-raise any exception other than `FsscError` as an `FsscError` that names the file `name`.

    Decoders raise arbitrary exception types on corrupt input.
    """
    try:
        yield
    except FsscError:
        raise
    except PermissionError as error:
        raise FsscError(
            f"{name} cannot be read. Check its permissions, or close the program that has locked it."
        ) from error
    except FileNotFoundError as error:
        raise FsscError(f"{name} no longer exists, or is a broken symbolic link. Check the path.") from error
    except MemoryError as error:
        raise FsscError(f"{name} does not fit in memory. Load a subset of the data.") from error
    except Exception as error:
        cause = str(error)[:120] or type(error).__name__
        raise FsscError(f"{name} is damaged or truncated ({cause}). Save or download it again.") from error


def sanitize_entry_name(name: str) -> str:
    """Normalize a path from any operating system to a relative NFC path without ".." or control characters."""
    printable_name = re.sub(r"[\x00-\x1f\ud800-\udfff]", "\ufffd", name)
    components = unicodedata.normalize("NFC", printable_name).replace("\\", "/").split("/")
    return "/".join(component for component in components if component not in ("", ".", "..")) or "data"


def collect_disk_paths(entries: Iterable[FileEntry | None]) -> set[str]:
    """Return the disk paths of all constituent files of `entries`."""
    return {file.disk_path for entry in entries if entry for file in entry.constituent_files if file.disk_path}


def make_memory_entry(name: str, content: bytes) -> FileEntry:
    return FileEntry(sanitize_entry_name(name), len(content), partial(io.BytesIO, content))


def make_disk_entry(path: Path, name: str) -> FileEntry:
    if not os.path.isfile(path):
        cause = "is not a regular file" if os.path.exists(path) else "does not exist"
        raise FsscError(f"{path} {cause}. Check the path.")
    file_stat = path.stat()
    disk_path = os.fspath(path.absolute())
    return FileEntry(
        sanitize_entry_name(name),
        file_stat.st_size,
        lambda: open(disk_path, "rb"),
        modified=file_stat.st_mtime_ns,
        disk_path=disk_path,
    )


def list_directory_entries(directory: Path, prefix: str = "") -> list[FileEntry]:
    """List the regular files below `directory`, with `prefix` prepended to each relative name.

    Symbolic links are followed, each directory is visited once, and hidden directories are skipped. An inaccessible
    file or subdirectory becomes an entry that raises `OSError` when opened.
    """
    entries: list[FileEntry] = []
    visited_directories = set()

    def add_inaccessible_entry(error: OSError) -> None:
        def open_inaccessible_file() -> IO[bytes]:
            raise error

        if Path(error.filename) == directory:
            raise error
        name = sanitize_entry_name(f"{prefix}/{Path(error.filename).relative_to(directory)}")
        entries.append(FileEntry(name, 0, open_inaccessible_file))

    for parent, subdirectories, filenames in os.walk(directory, onerror=add_inaccessible_entry, followlinks=True):
        real_path = os.path.realpath(parent)
        if real_path in visited_directories:
            subdirectories.clear()
            continue
        visited_directories.add(real_path)
        subdirectories[:] = sorted(name for name in subdirectories if not name.startswith("."))
        for filename in filenames:
            path = Path(parent, filename)
            try:
                if stat.S_ISREG(path.stat().st_mode):
                    entries.append(make_disk_entry(path, f"{prefix}/{path.relative_to(directory)}"))
            except OSError as error:
                add_inaccessible_entry(error)
        limits.check_count(len(entries), limits.MAX_FILES, f"files in {directory}")
    return entries
