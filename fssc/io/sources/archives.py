"""In-memory reading of zip, tar and compressed files. Nothing is written to disk, and no link is followed."""

import bz2
import gzip
import io
import lzma
import re
import stat
import tarfile
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO, Any

from fssc.errors import FsscError
from fssc.io import limits
from fssc.io.sources.entries import FileEntry, make_memory_entry, sanitize_entry_name

_OPENERS_BY_SIGNATURE: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_UTF8_NAME_FLAG = 0x800
_ENCRYPTED_FLAG = 0x1
_MAX_TAR_HEADER_BYTES = 2**20


def is_zip(entry: FileEntry) -> bool:
    return entry.header_bytes.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_tar(entry: FileEntry) -> bool:
    return entry.header_bytes[257:262] == b"ustar"


def is_compressed(entry: FileEntry) -> bool:
    return any(re.match(signature, entry.header_bytes) for signature in _OPENERS_BY_SIGNATURE)


def read_zip_entries(entry: FileEntry) -> list[FileEntry]:
    """Return the regular files of a zip archive as entries that decompress on read.

    Raise `FsscError` if the archive exceeds a limit, is encrypted, or uses a compression other than deflate.
    """
    archive = zipfile.ZipFile(io.BytesIO(entry.read()))
    members = [info for info in archive.infolist() if not info.is_dir() and not stat.S_ISLNK(info.external_attr >> 16)]
    limits.check_count(len(members), limits.MAX_FILES, f"files in {entry.name}")
    limits.check_bytes(sum(info.file_size for info in members), entry.name)
    if any(info.flag_bits & _ENCRYPTED_FLAG for info in members):
        raise FsscError(f"{entry.name} is protected by a password. Unpack it and load the directory.")
    # zipfile enforces the declared size during decompression only for these two methods.
    if any(info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for info in members):
        raise FsscError(f"{entry.name} uses a compression method other than deflate. Unpack it and load the directory.")
    return [
        FileEntry(
            _decode_member_name(info),
            info.file_size,
            partial(archive.open, info),
            modified=_get_modification_time(info),
        )
        for info in members
    ]


def _get_modification_time(info: zipfile.ZipInfo) -> int | None:
    """Return the modification time in nanoseconds since the epoch, or None if the stored date is invalid.

    The extended timestamp takes precedence over the DOS local time, which has a resolution of 2 seconds.
    """
    if timestamp_match := re.match(rb"(?s)UT.\0[\x01\x03\x05\x07](.{4})", info.extra):
        return int.from_bytes(timestamp_match[1], "little") * 10**9
    with suppress(OverflowError, ValueError):
        return int(time.mktime((*info.date_time, 0, 0, -1))) * 10**9
    return None


def _decode_member_name(info: zipfile.ZipInfo) -> str:
    if not info.flag_bits & _UTF8_NAME_FLAG:
        # macOS writes UTF-8 names without setting the flag.
        with suppress(UnicodeError):
            return sanitize_entry_name(info.filename.encode("cp437").decode())
    return sanitize_entry_name(info.filename)


class _SizeCheckedTarInfo(tarfile.TarInfo):
    """Rejects an oversized extended header, which tarfile would read into memory before it yields any member."""

    def _proc_member(self, archive: tarfile.TarFile) -> tarfile.TarInfo:
        if self.size < 0 or (not self.isreg() and self.size > _MAX_TAR_HEADER_BYTES):
            raise ValueError("a tar header has an invalid size")
        return super()._proc_member(archive)  # ty: ignore[missing-attribute]


def read_tar_entries(entry: FileEntry) -> list[FileEntry]:
    """Return the regular files of a tar archive, read in one pass because a compressed stream cannot seek."""
    members = []
    budget = limits.SizeBudget(entry.name)
    with entry.open() as stream, tarfile.open(fileobj=stream, mode="r|", tarinfo=_SizeCheckedTarInfo) as archive:
        for info in archive:
            budget.consume_bytes(info.size + len(info.name))
            content = archive.extractfile(info) if info.isreg() else None
            if content:
                modified = int(info.mtime) * 10**9 if 0 < info.mtime < 2**32 else None
                members.append(replace(make_memory_entry(info.name, content.read()), modified=modified))
                limits.check_count(len(members), limits.MAX_FILES, f"files in {entry.name}")
        # tarfile treats a damaged header as the end of the archive, and gzip verifies its checksum only at EOF.
        while trailing_bytes := stream.read(2**20):
            budget.consume_bytes(len(trailing_bytes))
            if trailing_bytes.strip(b"\0"):
                raise ValueError("data follows a damaged header")
    return members


def decompress_entry(entry: FileEntry) -> list[FileEntry]:
    """Return the content of a .gz, .bz2 or .xz file: one entry, or the members of a tar archive."""
    opener = next(
        opener for signature, opener in _OPENERS_BY_SIGNATURE.items() if re.match(signature, entry.header_bytes)
    )
    compressed_bytes = entry.read()

    def open_decompressed() -> IO[bytes]:
        return opener(io.BytesIO(compressed_bytes))

    unsized_entry = FileEntry(entry.name, 0, open_decompressed)
    if is_tar(unsized_entry):
        return read_tar_entries(unsized_entry)
    # These formats declare no reliable size, so it is measured by decompressing and discarding the content.
    budget = limits.SizeBudget(entry.name)
    with open_decompressed() as stream:
        while block := stream.read(2**22):
            budget.consume_bytes(len(block))
    return [FileEntry(re.sub(r"(?i)\.(gz|bz2|xz)$", "", entry.name), budget.total_bytes, open_decompressed)]
