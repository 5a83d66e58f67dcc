"""An append-only log of operations. Removal, undo and redo are operations too, so two copies merge by a union."""

import secrets
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fssc.annotations import Edit, Origin
from fssc.viewer.messages import format_count


@dataclass(frozen=True)
class Operation:
    """One user action.

    Attributes
    ----------
    id : str
        From `format_operation_id`, so that the order of the ids is chronological. `EditHistory` assigns it.
    digest : str
        The dataset that the sample indices of `edits` refer to. Its `Origin` identifies these samples by content.
    edits : tuple of Edit
    removed_ids : tuple of str
        The earlier operations that are inactive while this one is active.
    renamed_ids : tuple of str
        The "name" operations that the cluster had when this one named it.
    linked_key : str
        The key of a log that forms one history with the log of this operation.
    is_implausible : bool
        Whether the graph contradicted the edit when it was made.
    """

    id: str = ""
    digest: str = ""
    edits: tuple[Edit, ...] = ()
    removed_ids: tuple[str, ...] = ()
    renamed_ids: tuple[str, ...] = ()
    linked_key: str = ""
    is_implausible: bool = False

    @property
    def is_correction(self) -> bool:
        return bool(self.edits) and self.edits[0].is_correction


@dataclass(frozen=True)
class EditLog:
    """Operations by id, and the origins of their datasets by digest.

    The other attributes describe the last view: its `timestamp` in Unix milliseconds, the `digest` of its dataset, and
    its serialized `settings`, without which the same edits would give other clusters.
    """

    operations: Mapping[str, Operation] = field(default_factory=dict)
    origins: Mapping[str, Origin] = field(default_factory=dict)
    timestamp: int = 0
    digest: str = ""
    settings: Any = None

    def merge(self, other: EditLog) -> EditLog:
        """Return the union of the operations and of the recorded samples, with the later of the two views."""
        earlier, later = (other, self) if other.timestamp <= self.timestamp else (self, other)
        origins = {**earlier.origins, **later.origins}
        if not earlier.operations.keys() <= later.operations.keys():
            for digest in earlier.origins.keys() & later.origins.keys():
                # In sorted order, a record with a name follows the anonymous record of the same sample.
                records = sorted(earlier.origins[digest].samples + later.origins[digest].samples)
                origins[digest] = replace(
                    origins[digest], samples=tuple({entry[0]: entry for entry in records}.values())
                )
        return replace(later, operations={**earlier.operations, **later.operations}, origins=origins)


def get_timestamp(after: int = 0) -> int:
    """Return the time in Unix milliseconds, or `after` + 1 if that is later."""
    return max(time.time_ns() // 1_000_000, after + 1)


def format_operation_id(timestamp: int, suffix: str = "") -> str:
    return f"{timestamp:012x}{suffix or secrets.token_hex(4)}"


def parse_operation_timestamp(operation_id: str) -> int:
    return int(operation_id[:12], 16)


def list_active_operations(logs: Iterable[EditLog]) -> list[Operation]:
    """Return the operations of `logs` that no active operation removes, in chronological order."""
    operations = {operation.id: operation for log in logs for operation in log.operations.values()}
    removed_ids: set[str] = set()
    active = []
    for operation_id in sorted(operations, reverse=True):
        if operation_id not in removed_ids:
            active.append(operations[operation_id])
            removed_ids.update(operations[operation_id].removed_ids)
    return active[::-1]


def list_edit_operations(logs: Mapping[str, EditLog]) -> list[Operation]:
    return [operation for operation in list_active_operations(logs.values()) if operation.edits]


def list_name_operations(operations: list[Operation]) -> list[Operation]:
    """Return the operations that give a non-empty name, and that no other of `operations` has renamed."""
    renamed_ids = {renamed_id for operation in operations for renamed_id in operation.renamed_ids}
    return [operation for operation in operations if operation.edits[0].name and operation.id not in renamed_ids]


def format_summary(operations: list[Operation]) -> str:
    """Return a text such as "3 answers and 1 name", or "" if `operations` have neither."""
    names = {operation.edits[0].name for operation in list_name_operations(operations)}
    counts = {"answer": sum(operation.is_correction for operation in operations), "name": len(names)}
    return " and ".join(format_count(count, noun) for noun, count in counts.items() if count)
