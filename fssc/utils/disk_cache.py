"""A key-value table in an SQLite file, which processes can share and which evicts its least recently used rows."""

import os
import sqlite3
import time
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class DiskCache[Key: (str, bytes)]:
    """A bounded cache on disk. After an I/O error an entry counts as absent, and a corrupt file is deleted.

    Attributes
    ----------
    path : Path
        The database file, which only its owner can read. The first write creates it.
    table_name, value_column : str
        SQL identifiers, which are part of the file format.
    max_entries : int
    is_synchronous : bool
        Whether a write waits for the disk, so that the file survives a power failure.
    """

    path: Path
    table_name: str
    value_column: str
    max_entries: int
    is_synchronous: bool = True

    def load_values(self, keys: Iterable[Key]) -> dict[Key, Any]:
        """Return the cached values among `keys`, and mark them as recently used."""
        values: dict[Key, Any] = {}
        requested_keys = list(keys)
        if not requested_keys or not os.path.exists(self.path):
            return values
        query = f"SELECT key, {self.value_column} FROM {self.table_name} WHERE key = ?"
        with suppress(OSError, sqlite3.Error), self._open_database() as connection:
            for key in requested_keys:
                values.update(connection.execute(query, (key,)))
            connection.executemany(
                f"UPDATE {self.table_name} SET used = ? WHERE key = ?", ((time.time(), key) for key in values)
            )
        return values

    def store_values(self, values: Mapping[Key, str | bytes]) -> None:
        """Insert or replace `values`, and evict the rows in excess of `max_entries`."""
        if not values:
            return
        table = self.table_name
        with suppress(OSError, sqlite3.Error), self._open_database() as connection:
            connection.executemany(
                f"REPLACE INTO {table} VALUES (?, ?, ?)", ((time.time(), *row) for row in values.items())
            )
            (row_count,) = connection.execute(f"SELECT count(*) FROM {table}").fetchone()
            connection.execute(
                f"DELETE FROM {table} WHERE rowid IN (SELECT rowid FROM {table} ORDER BY used LIMIT ?)",
                (max(row_count - self.max_entries, 0),),
            )

    @contextmanager
    def _open_database(self) -> Generator[sqlite3.Connection]:
        """Yield a connection within a transaction."""
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not self.path.exists():
            self.path.touch(mode=0o600)
        columns = f"used REAL, key BLOB PRIMARY KEY, {self.value_column} BLOB"
        try:
            with closing(sqlite3.connect(self.path)) as connection, connection:
                if not self.is_synchronous:
                    connection.execute("PRAGMA synchronous = OFF")
                connection.execute(f"CREATE TABLE IF NOT EXISTS {self.table_name} ({columns})")
                connection.execute(f"CREATE INDEX IF NOT EXISTS by_use ON {self.table_name} (used)")
                yield connection
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", None) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                self.path.unlink()
            raise
