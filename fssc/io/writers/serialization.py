"""Conversion of `Edit` and `Origin` to and from JSON values, for settings files and persisted edit records.

The deserializers raise one of `DESERIALIZATION_ERRORS` for a value that the serializers cannot produce.
"""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, get_args

import numpy as np

from fssc.annotations import Constraint, Edit, EditKind, Origin, Snapshot
from fssc.constraints.pairwise import PAIR_FIELDS
from fssc.constraints.signatures import is_signature, parse_signature
from fssc.errors import FsscError
from fssc.settings import Settings, get_settings_options

DESERIALIZATION_ERRORS = (FsscError, TypeError, ValueError, LookupError, OverflowError, AttributeError, zlib.error)
_ANCHORS_KEY = "beside"
_MAX_UNCOMPRESSED_SAMPLES = 100
_MAX_SAMPLE_COUNT = 80_000_000


def serialize_edits(edits: Iterable[Edit]) -> tuple[dict[str, Any], ...]:
    """Convert `edits` to JSON values. A repeated snapshot is stored as the index of the first edit that has it."""
    records = []
    first_indices: dict[Snapshot, int] = {}
    for index, edit in enumerate(edits):
        record = _serialize_statement(edit)
        if snapshot := edit.snapshot:
            first_index = first_indices.setdefault(snapshot, index)
            record = record | {"snapshot": _serialize_snapshot(snapshot) if first_index == index else first_index}
        records.append(record)
    return tuple(records)


@lru_cache(maxsize=1024)
def _serialize_statement(edit: Edit) -> dict[str, Any]:
    """Convert `edit` without its snapshot. More than 100 `samples` are stored as a compressed bitmask in Base64."""
    record = {key: getattr(edit, key) for key in ("kind", "samples", "sources", "constraints", "name")}
    if len(edit.samples) > _MAX_UNCOMPRESSED_SAMPLES:
        bitmask = np.packbits(np.bincount(edit.samples) > 0).tobytes()
        record["samples"] = b64encode(zlib.compress(bitmask)).decode()
    return {key: value for key, value in (record | {_ANCHORS_KEY: edit.anchors}).items() if value}


def _serialize_snapshot(snapshot: Snapshot) -> list[Any]:
    labels = (b64encode(content).decode() for content in (snapshot.unconstrained, snapshot.displayed))
    return [*labels, snapshot.n_samples, snapshot.checksum, snapshot.options]


def deserialize_edits(records: Any) -> tuple[Edit, ...]:
    edits: list[Edit] = []
    for record in records:
        samples = record.get("samples", ())
        if isinstance(samples, str):
            bitmask = zlib.decompressobj().decompress(b64decode(samples), _MAX_SAMPLE_COUNT // 8)
            samples = np.flatnonzero(np.unpackbits(np.frombuffer(bitmask, np.uint8))).tolist()
        snapshot = record.get("snapshot")
        if isinstance(snapshot, int):
            snapshot = edits[snapshot].snapshot
        elif snapshot is not None:
            snapshot = _deserialize_snapshot(snapshot)
        edit = Edit(
            record["kind"],
            deserialize_sample_indices(samples),
            deserialize_sample_indices(record.get(_ANCHORS_KEY, ())),
            tuple(filter(None, map(deserialize_sample_indices, record.get("sources", ())))),
            tuple(map(_deserialize_constraint, record.get("constraints", ()))),
            str.strip(record.get("name", "")),
            snapshot,
        )
        if edit.kind not in get_args(EditKind) or not edit.is_complete:
            raise ValueError(f"An edit must have a kind in {get_args(EditKind)}, and the samples that it requires.")
        edits.append(edit)
    return tuple(edits)


def _deserialize_snapshot(record: Any) -> Snapshot:
    unconstrained, displayed, n_samples, checksum, options = record
    (last_index,) = deserialize_sample_indices([n_samples - 1])
    options = get_settings_options(Settings(**options))
    return Snapshot(b64decode(unconstrained), b64decode(displayed), last_index + 1, int(checksum), options)


def _deserialize_constraint(record: Any) -> Constraint:
    name, *pair = record
    first, second = deserialize_sample_indices(pair)
    return PAIR_FIELDS[PAIR_FIELDS.index(name)], first, second


def deserialize_sample_indices(indices: Any) -> tuple[int, ...]:
    if not all(type(index) is int and 0 <= index < _MAX_SAMPLE_COUNT for index in indices):
        raise ValueError(f"Sample indices must be integers in [0, {_MAX_SAMPLE_COUNT}).")
    return tuple(indices)


def serialize_origin(origin: Origin, constrained_indices: np.ndarray) -> dict[str, Any]:
    """Convert `origin` to JSON values, omitting empty fields.

    The name of a sample outside `constrained_indices` is replaced with "", unless the name is its 1-based row number.
    """
    record = {key: getattr(origin, key) for key in ("digest", "source", "rounding_error")}
    record["numbers"] = origin.cluster_anchors
    named_indices = set(constrained_indices.tolist())
    record["samples"] = tuple(
        (index, name if index in named_indices or name == str(index + 1) else "", fingerprint)
        for index, name, fingerprint in origin.samples
    )
    return {key: value for key, value in record.items() if value}


def deserialize_origin(record: Any) -> Origin:
    samples = tuple((int(index), str(name), str(fingerprint)) for index, name, fingerprint in record["samples"])
    if not samples:
        raise ValueError("An origin must have at least one sample.")
    for _, _, fingerprint in samples:
        if is_signature(fingerprint):
            parse_signature(fingerprint)  # Raises if the signature is malformed.
    # `Settings` validates and normalizes pairs of integers.
    anchors = Settings(same=record.get("numbers", ())).same
    source = str(record.get("source", ""))
    rounding_error = float(record.get("rounding_error", 0))
    if not 0 <= rounding_error < np.inf:
        raise ValueError(f"rounding_error must be finite and non-negative, got {rounding_error}.")
    return Origin(str(record["digest"]), samples, cluster_anchors=anchors, source=source, rounding_error=rounding_error)
