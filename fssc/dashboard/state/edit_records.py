"""The JSON format of an `EditLog` in localStorage and in `UserStorage`. Records are validated as untrusted input."""

import hashlib
import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from fssc.annotations import Edit, Origin, collect_annotated_indices
from fssc.constraints.pairwise import PAIR_FIELDS
from fssc.dashboard.state.edit_log import EditLog, Operation, format_operation_id, list_active_operations
from fssc.edits import LINK_FIELDS, to_settings_fields
from fssc.errors import FsscError
from fssc.io.writers.serialization import (
    DESERIALIZATION_ERRORS,
    deserialize_edits,
    deserialize_origin,
    serialize_edits,
    serialize_origin,
)
from fssc.io.writers.settings_file import SETTINGS_FORMAT, attach_saved_fit, deserialize_settings
from fssc.settings import Settings, get_settings_options

RECORD_VERSION = 3
RECORD_KEY_PREFIX = "fssc-answers/"
# Migrated operations have no time. They follow this one, in Unix milliseconds, and precede all others.
_MIGRATED_TIMESTAMP = 10**12
_OPTIONAL_FIELDS = ("digest", "removed_ids", "renamed_ids", "linked_key", "is_implausible")


def serialize_log(log: EditLog) -> dict[str, Any]:
    """Convert `log` to JSON values. Only the samples of active operations are identified by name."""
    operations = log.operations.values()
    active = [operation for operation in list_active_operations([log]) if operation.edits]
    origins = []
    for digest in log.origins.keys() & {log.digest, *(operation.digest for operation in active)} if active else ():
        edits = (edit for operation in active if operation.digest == digest for edit in operation.edits)
        origins.append(serialize_origin(log.origins[digest], collect_annotated_indices(edits)))
    return {
        "version": RECORD_VERSION,
        "time": log.timestamp,
        "operations": [
            {"id": operation.id, "edit_count": len(operation.edits)}
            | {name: value for name in _OPTIONAL_FIELDS if (value := getattr(operation, name))}
            for operation in operations
        ],
        "edits": serialize_edits(edit for operation in operations for edit in operation.edits),
        "origins": origins,
        "digest": log.digest,
        "settings": log.settings,
    }


def deserialize_log(key: str, record: Any) -> EditLog:
    """Parse a record of any released version. Raise `FsscError` if it is corrupted or from a newer release."""
    if isinstance(record, dict) and isinstance(record.get("version"), int) and record["version"] > RECORD_VERSION:
        raise FsscError(
            f"The answers that this browser kept have format version {record['version']}, "
            f"but this fssc reads only versions up to {RECORD_VERSION}. Update fssc to use them."
        )
    try:
        if record["version"] < RECORD_VERSION:
            return _migrate_record(key, record)
        edits = iter(deserialize_edits(record["edits"]))
        operations = [
            Operation(
                _validate_id(entry["id"]),
                str(entry.get("digest", "")),
                tuple(islice(edits, entry["edit_count"])),
                tuple(map(_validate_id, entry.get("removed_ids", ()))),
                tuple(map(_validate_id, entry.get("renamed_ids", ()))),
                str(entry.get("linked_key", "")),
                bool(entry.get("is_implausible")),
            )
            for entry in record["operations"]
        ]
        origins = {origin.digest: origin for origin in map(deserialize_origin, record["origins"])}
        operations_by_id = {operation.id: operation for operation in operations}
        return EditLog(operations_by_id, origins, int(record["time"]), str(record["digest"]), record["settings"])
    except DESERIALIZATION_ERRORS:
        raise FsscError(
            "The answers that this browser kept are corrupted, and were not used. Forget them, or load saved settings."
        ) from None


def get_record_digest(key: str, record: Any) -> str:
    """Return the dataset digest of a record that may be corrupted. Version 1 has it in `key`."""
    with suppress(*DESERIALIZATION_ERRORS):
        return str(record.get("origin", record)["digest"])
    return key.removeprefix(RECORD_KEY_PREFIX).partition("/")[0]


def _validate_id(value: Any) -> str:
    if not re.fullmatch("[0-9a-f]{20}", value):
        raise ValueError(f"An operation id must have 20 hexadecimal digits, got {value!r:.80}.")
    return value


def _migrate_record(key: str, record: Any) -> EditLog:
    """Convert a record of version 1 or 2. The ids are deterministic, so that its copies merge without duplicates."""
    settings = record["settings"]
    if record["version"] == 1:
        origin = Origin(get_record_digest(key, record), ())
        settings = {"format": SETTINGS_FORMAT, "version": 3, "settings": settings}
    else:
        origin = deserialize_origin(record["origin"])
    actions = []
    for index, answer in enumerate(record["answers"]):
        overruled = [pair for later in record["answers"][index:] for pair in later.get("overrules", ())]
        pairs = ((name, pair) for name in PAIR_FIELDS for pair in answer.get(name, ()))
        constraints = [(name, *pair) for name, pair in pairs if name not in LINK_FIELDS or pair not in overruled]
        pair_edits = [{"kind": "constraint", "constraints": constraints}] if constraints else []
        actions.append(deserialize_edits([*pair_edits, *answer.get("edits", ())]))
    actions += [(Edit("name", samples, name=name),) for name, samples in Settings(names=record["names"]).names]
    operations = {}
    for index, edits in enumerate(actions):
        content_hash = hashlib.sha256(ascii((key, edits)).encode()).hexdigest()[:8]
        operation_id = format_operation_id(_MIGRATED_TIMESTAMP + index, content_hash)
        operations[operation_id] = Operation(operation_id, origin.digest, edits)
    with suppress(*DESERIALIZATION_ERRORS):
        fields = to_settings_fields([edit for edits in actions for edit in edits if edit.kind != "name"])
        saved_options = get_settings_options(deserialize_settings(settings)) | fields
        origin = attach_saved_fit(replace(origin, saved_options=saved_options))
    return EditLog(operations, {origin.digest: origin}, int(record.get("time", 0)), origin.digest, settings)
