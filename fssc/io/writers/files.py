"""Filename sanitization, and atomic writing of files and directories."""

import os
import re
import secrets
import shutil
import stat
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from fssc.errors import FsscError

_MAX_STEM_LENGTH = 50
_MAX_FILENAME_BYTES = 200
_FORBIDDEN_CHARACTER_PATTERN = r'[\x00-\x1f\x7f<>:"/\\|?*\u202a-\u202e\u2066-\u2069\ud800-\udfff]'
_WINDOWS_DEVICE_PATTERN = r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)"
_MACOS_METADATA_FILENAME = ".DS_Store"


class OutputFile(NamedTuple):
    """A file to write into a directory or an archive.

    Attributes
    ----------
    path : str
        The relative path, with "/" as the separator.
    content : bytes
    mtime_ns : int or None
        The modification time in nanoseconds since the epoch. None means the current time.
    """

    path: str
    content: bytes
    mtime_ns: int | None = None


def sanitize_stem(name: str) -> str:
    """Convert `name` to a filename stem of at most 50 word characters, "+" and "-", or to "data" if none remain.

    >>> sanitize_stem("../s1/<b>.pgm")
    's1_b'
    """
    suffix = PurePosixPath(name).suffix
    stem = name.removesuffix(suffix) if re.fullmatch(r"\.[a-zA-Z]{3,4}", suffix) else name
    return re.sub(r"[^\w+-]+", "_", stem).strip("_+-")[-_MAX_STEM_LENGTH:] or "data"


def sanitize_filename(text: str) -> str:
    """Convert `text`, with minimal changes, to a non-hidden filename that is valid on every operating system.

    >>> sanitize_filename("Zoë & Bo (1).JPG"), sanitize_filename("../up"), sanitize_filename("NUL.png")
    ('Zoë & Bo (1).JPG', '_up', '_NUL.png')
    """
    name = re.sub(_FORBIDDEN_CHARACTER_PATTERN, "_", text).strip(". ") or "_"
    if len(name.encode()) > _MAX_FILENAME_BYTES:
        stem, suffix = _split_suffix(name)
        name = stem.encode()[:_MAX_FILENAME_BYTES].decode(errors="ignore").rstrip(". ") + suffix
    return f"_{name}" if re.match(_WINDOWS_DEVICE_PATTERN, name) else name


def _split_suffix(name: str) -> tuple[str, str]:
    match = re.search(r"\.[a-zA-Z0-9]{1,5}$", name)
    return (name[: match.start()], match[0]) if match else (name, "")


def deduplicate_filenames(names: Sequence[str]) -> list[str]:
    """Append a counter to each name that would collide with an earlier one on a case-insensitive file system.

    >>> deduplicate_filenames(["a.png", "A.png", "a.png"])
    ['a.png', 'A (2).png', 'a (3).png']
    """
    names_by_key: dict[str, str] = {}
    for requested_name in names:
        name = requested_name
        counter = 1
        while (key := unicodedata.normalize("NFC", name).casefold()) in names_by_key:
            counter += 1
            stem, suffix = _split_suffix(requested_name)
            name = f"{stem} ({counter}){suffix}"
        names_by_key[key] = name
    return list(names_by_key.values())


def is_directory_path(path: str | os.PathLike[str]) -> bool:
    """Return whether `path` ends with a separator or is an existing directory."""
    return os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(path)


def check_output_is_not_input(path: str | os.PathLike[str], inputs: Iterable[str | None]) -> None:
    """Raise `FsscError` if `path` is the same file as one of `inputs`, including through a link."""
    if not os.path.isfile(path):
        return
    output_stat = os.stat(path)
    for input_path in filter(None, inputs):
        with suppress(OSError):
            if os.path.samestat(output_stat, os.stat(os.path.expanduser(input_path))):
                raise FsscError(
                    f"Saving to {path} would overwrite the data. Input files are never overwritten: "
                    "choose another output path."
                )


def validate_output_directory(path: str | os.PathLike[str]) -> None:
    """Raise `FsscError` unless `path` is new or an empty directory.

    Existing files would be overwritten, or be mistaken for part of the result.
    """
    target = Path(os.path.realpath(path))
    try:
        if os.path.lexists(Path(path)) and (not target.is_dir() or _contains_user_files(target)):
            raise FsscError(f"{path} is already in use, and is not overwritten. Specify a new or empty directory.")
    except OSError as error:
        raise _make_write_error(path, error) from None


def _contains_user_files(directory: Path) -> bool:
    temporary_prefix = _get_temporary_prefix(directory)
    return any(
        name != _MACOS_METADATA_FILENAME and not name.startswith(temporary_prefix) for name in os.listdir(directory)
    )


def write_directory_atomically(path: str | os.PathLike[str], files: Iterable[OutputFile]) -> None:
    """Write `files` to a directory, so that either all of them appear or none does.

    Parameters
    ----------
    path : str or path-like
        A new or empty directory.
    files : iterable of OutputFile
        Each path has the form "subdirectory/filename".
    """
    validate_output_directory(path)
    target = Path(os.path.realpath(path))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        is_staged_in_target = target.exists() and not _can_replace_directory(target)
        for directory in (target.parent, target):
            _remove_stale_temporary_paths(directory, target)
        staging_directory = _make_temporary_path(target if is_staged_in_target else target.parent, target)
        try:
            staging_directory.mkdir()
            if target.exists():
                _copy_permissions(target.stat(), staging_directory)
            _write_files(staging_directory, files)
            validate_output_directory(path)
            _commit_directory(staging_directory, target)
        finally:
            shutil.rmtree(staging_directory, ignore_errors=True)
    except OSError as error:
        raise _make_write_error(path, error) from None


def _can_replace_directory(directory: Path) -> bool:
    """Return whether `directory` has a writable parent and is neither a mount point nor the working directory.

    Replacing the working directory would leave the user's shell in a deleted directory.
    """
    return not os.path.ismount(directory) and os.access(directory.parent, os.W_OK) and not directory.samefile(os.curdir)


def _write_files(directory: Path, files: Iterable[OutputFile]) -> None:
    for relative_path, content, mtime_ns in files:
        path = directory / relative_path
        path.parent.mkdir(exist_ok=True)
        with open(path, "xb") as file:
            file.write(content)
        if mtime_ns is not None:
            with suppress(OSError, OverflowError):  # Some file systems do not support setting timestamps.
                os.utime(path, ns=(mtime_ns, mtime_ns))


def _commit_directory(staging_directory: Path, target: Path) -> None:
    """Rename `staging_directory` to `target` or, if `target` is its parent, move its subdirectories into `target`."""
    if staging_directory.parent == target:
        with ExitStack() as rollback:  # A rename can fail on a full disk.
            for subdirectory in list(staging_directory.iterdir()):
                moved_path = subdirectory.rename(target / subdirectory.name)
                rollback.callback(moved_path.rename, subdirectory)
            rollback.pop_all()
        return
    if target.exists():
        (target / _MACOS_METADATA_FILENAME).unlink(missing_ok=True)
        if os.name == "nt":  # POSIX replaces an empty directory atomically.
            target.rmdir()
    staging_directory.rename(target)


def _get_temporary_prefix(target: Path) -> str:
    """Return the filename prefix of the temporary paths for `target`.

    The prefix is hidden, so that readers skip those paths, and deterministic, so that a later run can remove them.
    """
    return f".fssc-{zlib.crc32(os.fsencode(target.name)):08x}-"


def _make_temporary_path(directory: Path, target: Path) -> Path:
    return directory / f"{_get_temporary_prefix(target)}{secrets.token_hex(6)}.tmp"


def _remove_stale_temporary_paths(directory: Path, target: Path) -> None:
    """Remove the temporary files and directories for `target` that a killed process left in `directory`."""
    for stale_path in list(directory.glob(f"{_get_temporary_prefix(target)}*.tmp")):
        with suppress(OSError):
            # Renaming first makes a process that is still writing fail instead of committing partial output.
            renamed_path = stale_path.rename(_make_temporary_path(directory, target))
            if renamed_path.is_dir():
                shutil.rmtree(renamed_path)
            else:
                renamed_path.unlink()


def _make_write_error(path: str | os.PathLike[str], error: OSError) -> FsscError:
    return FsscError(f"Cannot write {path}: {error.strerror}. Choose a writable location.")


def write_file_atomically(path: str | os.PathLike[str], content: bytes | Callable[[IO[bytes]], None]) -> None:
    """Write `content` to a temporary file and rename that to `path`, so that `path` is never partially written.

    Parameters
    ----------
    path : str or path-like
        An existing file keeps its owner and permissions where possible.
    content : bytes or callable
        The content or, if it is too large for memory, a function that writes it to a binary file.
    """
    target = Path(os.path.realpath(path))
    temporary_path = _make_temporary_path(target.parent, target)
    try:
        if callable(content):
            _remove_stale_temporary_paths(target.parent, target)
        if target.exists() and not target.is_file():
            raise FsscError(f"{path} is not a file. Specify the path of a regular file to write to.")
        previous_stat = target.stat() if target.exists() else None
        initial_mode = 0o600 if previous_stat else 0o666
        try:
            with open(temporary_path, "xb", opener=lambda name, flags: os.open(name, flags, initial_mode)) as file:
                if callable(content):
                    content(file)
                else:
                    file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if previous_stat:
                _copy_permissions(previous_stat, temporary_path)
            os.replace(temporary_path, target)
        finally:
            temporary_path.unlink(missing_ok=True)
    except OSError as error:
        raise _make_write_error(path, error) from None


def _copy_permissions(source_stat: os.stat_result, path: Path) -> None:
    """Apply the owner, group and permissions in `source_stat` to `path`, ignoring failures of chown and chmod.

    If the group cannot be set, the group permissions are cleared.
    """
    mode = stat.S_IMODE(source_stat.st_mode) & 0o777
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, source_stat.st_gid)
            os.chown(path, source_stat.st_uid, -1)
        if path.stat().st_gid != source_stat.st_gid:
            mode &= ~stat.S_IRWXG  # The permissions of one group must not be granted to another.
    with suppress(OSError):  # Some file systems have no permissions.
        os.chmod(path, mode)
