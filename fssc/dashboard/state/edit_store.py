"""The edit logs of one user, mirrored to the browser's localStorage and to the server's `UserStorage`."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from fssc.dashboard.state.edit_log import EditLog, get_timestamp, list_active_operations
from fssc.dashboard.state.edit_records import RECORD_KEY_PREFIX, deserialize_log, get_record_digest, serialize_log
from fssc.dashboard.state.user_storage import UserStorage
from fssc.errors import FsscError

# Makes the read, merge and write of a record atomic among the sessions of this process.
_storage_lock = threading.RLock()


class EditStore:
    """Edit logs by key. Every copy that is read or written is merged with the known one.

    Attributes
    ----------
    logs : dict of str to EditLog
    unreadable_records : dict of str to (str, str)
        The dataset digest and the error message of each record that could not be parsed.
    pending_writes : dict
        The records that the browser must write to localStorage.
    pending_removals : set of str
        The keys that the browser must remove from localStorage.
    """

    def __init__(self, user_storage: UserStorage | None = None) -> None:
        self._user_storage = user_storage
        self.logs: dict[str, EditLog] = {}
        self.unreadable_records: dict[str, tuple[str, str]] = {}
        self.pending_writes: dict[str, Any] = {}
        self.pending_removals: set[str] = set()
        self._changed_keys: set[str] = set()
        self.merge_server_records()

    def _merge_log(self, key: str, log: EditLog) -> None:
        self.logs = self.logs | {key: log.merge(self.logs.get(key, EditLog()))}

    def _merge_records(self, records: Mapping[str, Any]) -> None:
        for key, record in records.items():
            if key.startswith(RECORD_KEY_PREFIX) and key not in self.pending_removals:
                try:
                    self._merge_log(key, deserialize_log(key, record))
                except FsscError as error:
                    self.unreadable_records[key] = (get_record_digest(key, record), str(error))

    def merge_server_records(self) -> None:
        if self._user_storage:
            with _storage_lock:
                self._merge_records(self._user_storage.load_changed_records())

    def update_log(self, key: str, log: EditLog) -> None:
        """Merge `log` into the log `key`, and schedule the union for `write_changed_logs`."""
        with _storage_lock:
            self._merge_log(key, log)
            self._changed_keys.add(key)

    def merge_browser_records(self, records: Mapping[str, Any]) -> None:
        """Merge `records` from localStorage. The browser has not written the pending records with the same keys."""
        with _storage_lock:
            self._merge_records(records)
            for key in (records.keys() & self.pending_writes.keys()) - self.unreadable_records.keys():
                self.update_log(key, replace(self.logs[key], timestamp=get_timestamp(self.logs[key].timestamp)))

    def write_changed_logs(self) -> None:
        with _storage_lock:
            if self._changed_keys:
                self.merge_server_records()
            keys, self._changed_keys = self._changed_keys & self.logs.keys(), set()
            records = {key: serialize_log(self.logs[key]) for key in keys}
            self.pending_writes = self.pending_writes | records
            self.pending_removals = self.pending_removals - keys
            if self._user_storage:
                for key, record in records.items():
                    self._user_storage.save_record(key, record)

    def delete_logs(self, key: str) -> None:
        """Delete the log `key` and the logs that are linked to it."""
        with _storage_lock:
            self.merge_server_records()
            keys = self.find_linked_keys(key)
            self.logs, self.pending_writes = _omit_keys(self.logs, keys), _omit_keys(self.pending_writes, keys)
            self.unreadable_records = _omit_keys(self.unreadable_records, keys)
            self.pending_removals = self.pending_removals | keys
            if self._user_storage:
                for linked_key in keys:
                    self._user_storage.delete_record(linked_key)

    def find_linked_keys(self, key: str) -> set[str]:
        """Return the connected component of `key` in the graph of active `Operation.linked_key` values."""
        links = [
            {log_key, operation.linked_key}
            for log_key, log in self.logs.items()
            if any(operation.linked_key for operation in log.operations.values())
            for operation in list_active_operations([log])
            if operation.linked_key
        ]
        keys = {key}
        while new_keys := set().union(*(link for link in links if link & keys)) - keys:
            keys |= new_keys
        return keys

    def get_linked_logs(self, key: str) -> dict[str, EditLog]:
        """Return the logs of `find_linked_keys(key)` that exist, from the earliest view to the latest."""
        keys = self.find_linked_keys(key)
        return dict(sorted((item for item in self.logs.items() if item[0] in keys), key=lambda item: item[1].timestamp))


def _omit_keys[Value](mapping: Mapping[str, Value], keys: Iterable[str]) -> dict[str, Value]:
    return {key: value for key, value in mapping.items() if key not in keys}
