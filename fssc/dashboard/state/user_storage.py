"""Server-side storage for one browser: its last upload, the view state of that upload, and its annotation records.

The storage is accessible only through a secret token in a cookie, so no URL discloses it. Unlike localStorage, a
cookie applies to all ports of a host, and the server may restart on a different port.
"""

import hashlib
import json
import os
import zipfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from fssc.dashboard.state.retention import get_size_limit, get_storage_root, purge_storage
from fssc.dashboard.state.source import DataSource
from fssc.dashboard.state.storage_cookie import resolve_token
from fssc.errors import FsscError
from fssc.io import LoadOptions, Upload
from fssc.io.writers.files import write_file_atomically

_VIEW_STATE_VERSION = 1
_VIEW_STATE_FILENAME = "view.json"
# Members of an upload's archive. The data files are named by index, and the manifest maps members to file names.
_MANIFEST_MEMBER = "names.json"
_LABELS_MEMBER = "labels"
_READ_ERRORS = (OSError, ValueError, TypeError, LookupError, RecursionError, zipfile.BadZipFile, FsscError)


class UserStorage:
    """One user's directory. Write errors, such as a full or read-only disk, are ignored.

    Parameters
    ----------
    token : object, optional
        The value of the cookie. A new token is generated unless it is a string of 64 hexadecimal digits.
    """

    def __init__(self, token: object = None) -> None:
        self.token = resolve_token(token)
        self.directory = get_storage_root() / _hash_text(self.token)
        self._record_versions: dict[Path, object] = {}
        purge_storage()
        with suppress(OSError):
            os.utime(self.directory)

    def save_upload(self, source: DataSource) -> bool:
        """Replace the stored upload with `source`, and return whether it was stored."""
        if self._has_upload(source):
            return True
        self.delete_upload()
        members = {str(index): file for index, file in enumerate(source.files)}
        if source.labels_file:
            members[_LABELS_MEMBER] = source.labels_file

        def write_archive(stream: IO[bytes]) -> None:
            with zipfile.ZipFile(stream, "w") as archive:
                archive.writestr(_MANIFEST_MEMBER, json.dumps({member: file.name for member, file in members.items()}))
                for member, file in members.items():
                    archive.writestr(member, file.content)

        total_bytes = sum(len(file.content) for file in members.values())
        if total_bytes > get_size_limit():
            return False
        purge_storage(total_bytes)
        return self._write_file(self._get_upload_path(source), write_archive)

    def load_upload(self, view_state: dict[str, Any]) -> DataSource | None:
        """Return the upload that `view_state` refers to, or None if it is missing or corrupted."""
        with suppress(*_READ_ERRORS), zipfile.ZipFile(self.directory / view_state["upload"]) as archive:
            manifest = json.loads(archive.read(_MANIFEST_MEMBER))
            files = {member: Upload(filename, archive.read(member)) for member, filename in manifest.items()}
            labels_file = files.pop(_LABELS_MEMBER, None)
            return DataSource(
                list(files.values()),
                labels_file,
                options=LoadOptions(**view_state["options"]),
                default_start_seconds=view_state["opening"],
            )
        return None

    def delete_upload(self) -> None:
        with suppress(OSError):
            for path in (*self.directory.glob("upload-*"), self.directory / _VIEW_STATE_FILENAME):
                path.unlink(missing_ok=True)

    def save_view_state(self, source: DataSource, **view_state: Any) -> None:
        """Store `view_state` and the load options of `source`, if they changed and `source` is the stored upload."""
        view_state |= {
            "version": _VIEW_STATE_VERSION,
            "upload": self._get_upload_path(source).name,
            "options": asdict(source.options),
            "opening": source.default_start_seconds,
        }
        content = json.dumps(view_state)
        # Another tab may have written the file since this one did.
        if self._has_upload(source) and json.loads(content) != self.load_view_state():
            self._write_file(self.directory / _VIEW_STATE_FILENAME, content.encode())

    def load_view_state(self) -> dict[str, Any] | None:
        """Return the stored view state, or None if it is unreadable, has another version, or its upload is missing."""
        with suppress(*_READ_ERRORS):
            view_state = json.loads((self.directory / _VIEW_STATE_FILENAME).read_bytes())
            if view_state["version"] == _VIEW_STATE_VERSION and (self.directory / view_state["upload"]).is_file():
                return view_state
        return None

    def save_record(self, key: str, record: Any) -> None:
        path = self._get_record_path(key)
        content = json.dumps({key: record}).encode()
        if not os.path.exists(path):
            purge_storage(len(content))
        if self._write_file(path, content):
            with suppress(OSError):
                self._record_versions[path] = _get_file_version(path)

    def load_changed_records(self) -> dict[str, Any]:
        """Return, by key, the readable annotation records that this object has not yet read or written."""
        records: dict[str, Any] = {}
        for path in self.directory.glob("work-*"):
            with suppress(*_READ_ERRORS):
                if (version := _get_file_version(path)) != self._record_versions.get(path):
                    records.update(json.loads(path.read_bytes()))
                    self._record_versions[path] = version
        return records

    def delete_record(self, key: str) -> None:
        with suppress(OSError):
            self._get_record_path(key).unlink()

    def _has_upload(self, source: DataSource) -> bool:
        return os.path.exists(self._get_upload_path(source))

    def _get_upload_path(self, source: DataSource) -> Path:
        labels_file = source.labels_file
        labels_id = (labels_file.name, hashlib.sha256(labels_file.content).digest()) if labels_file else None
        return self.directory / f"upload-{_hash_text(repr((source.fingerprint, labels_id)))}.zip"

    def _get_record_path(self, key: str) -> Path:
        return self.directory / f"work-{_hash_text(key)}.json"

    def _write_file(self, path: Path, content: Any) -> bool:
        with suppress(OSError, FsscError):
            # `mode` does not apply to the parents that `mkdir` creates, so both levels are created explicitly.
            for directory in (self.directory.parent, self.directory):
                directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_file_atomically(path, content)
            return True
        return False


def _get_file_version(path: Path) -> object:
    status = path.stat()
    return status.st_ino, status.st_mtime_ns, status.st_size


def _hash_text(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]
