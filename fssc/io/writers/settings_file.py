"""Reading and writing of `Settings` as a versioned JSON file."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fssc.annotations import Origin, SavedFit, collect_annotated_indices
from fssc.constraints.cluster_names import select_cluster_anchors
from fssc.constraints.pairwise import validate_constraints
from fssc.constraints.sample_identity import build_origin
from fssc.constraints.transfer import attach_origin, convert_settings_to_edits, migrate_annotations
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.io.writers.serialization import (
    DESERIALIZATION_ERRORS,
    deserialize_edits,
    deserialize_origin,
    deserialize_sample_indices,
    serialize_edits,
    serialize_origin,
)
from fssc.pipeline.parameters import get_method_from_settings
from fssc.settings import AUTO, Settings, get_settings_options, override_settings
from fssc.solvers import get_method_by_name

SETTINGS_FORMAT = "fssc-settings"
FORMAT_VERSION = 5
MAX_SETTINGS_FILE_MB = 20
_MAX_PLUGIN_NAME_LENGTH = 80
# The values of fields that a file omits. No version 1 file has these fields.
_IMPLICIT_FIELDS = {"cut": "spectral", "search": "exact"}
# Before version 3, method="auto" neither merged duplicates nor separated outliers.
_LEGACY_AUTO_FIELDS = {"join_copies": False, "strays": 0}
_INNERMOST_LIST_PATTERN = re.compile(r"\[\n[^][{}]*\]")
_EXPORT_HINT = "Save one from the dashboard's Export menu, or with `fssc cluster --out settings.json`."


def serialize_settings(settings: Settings, dataset: Dataset | None = None, labels: Any = None) -> dict[str, Any]:
    """Convert `settings` to the JSON document of a settings file.

    Parameters
    ----------
    settings : Settings
    dataset : Dataset, optional
        The dataset that the constraints, cluster names, outlier count and `labels` refer to. Its identity is stored
        under "origin", unless `settings` already has the origin of another dataset.
    labels : array-like of shape (n_samples,), optional
        Cluster labels whose numbering is to be preserved.

    Returns
    -------
    dict
        The keys "format", "version" and "settings", and "plugin" and "origin" where they apply.
    """
    # "name" edits are redundant, since `settings.names` holds their outcome.
    edits = serialize_edits(edit for edit in settings.edits if edit.kind != "name")
    values = get_settings_options(settings) | {"params": dict(settings.params), "edits": edits}
    document: dict[str, Any] = {
        "format": SETTINGS_FORMAT,
        "version": FORMAT_VERSION,
        "settings": {name: value for name, value in values.items() if value not in ((), {})},
    }
    annotated_indices = collect_annotated_indices(convert_settings_to_edits(settings))
    origin = _resolve_origin(settings, annotated_indices, dataset, labels)
    if plugin_filename := get_method_from_settings(settings).plugin_filename:
        document["plugin"] = plugin_filename  # Never imported: it only appears in the error for a missing method.
    if origin:
        document["origin"] = serialize_origin(origin, annotated_indices)
    return document


def _resolve_origin(
    settings: Settings, annotated_indices: np.ndarray, dataset: Dataset | None, labels: Any
) -> Origin | None:
    """Build an origin from `dataset` if there are annotations, cluster anchors or outliers to store.

    Otherwise, or if `dataset` is None or differs from the dataset of `settings.origin`, return `settings.origin`.
    """
    origin = settings.origin
    if not dataset or (origin is not None and origin.digest != dataset.uncorrupted.digest):
        return origin
    anchors = origin.cluster_anchors if origin else ()
    if labels is not None:
        anchors = select_cluster_anchors(np.asarray(labels))
    if len(annotated_indices) or anchors or settings.strays:
        return build_origin(dataset, annotated_indices, bool(settings.edits), anchors)
    return origin


def encode_settings_json(settings: Settings, dataset: Dataset | None = None, **extra: Any) -> bytes:
    """Encode `settings` as the content of a settings file, with `extra` as additional top-level keys.

    `extra["result"]["labels"]`, if present, is the cluster numbering to preserve.
    """
    labels = extra.get("result", {}).get("labels")
    text = json.dumps(serialize_settings(settings, dataset, labels) | extra, indent=1)
    compact_text = _INNERMOST_LIST_PATTERN.sub(lambda match: re.sub(r"\n *", "", match[0]), text)
    return (compact_text + "\n").encode()


def parse_settings_json(content: bytes, dataset: Dataset | None = None) -> Settings:
    """Parse the `content` of a settings file. See `load_settings` for `dataset`.

    Raise `FsscError` if `content` is invalid or exceeds `MAX_SETTINGS_FILE_MB`.
    """
    if len(content) > MAX_SETTINGS_FILE_MB * 1_000_000:
        raise FsscError(
            f"The settings file is too large: the limit is {MAX_SETTINGS_FILE_MB} MB. "
            f"Check that it is a settings file. {_EXPORT_HINT}"
        )
    try:
        document = json.loads(content)  # For bytes, `json` detects a byte-order mark and UTF-16.
    except (ValueError, RecursionError) as error:
        raise FsscError(f"The settings file is not valid JSON ({error}). {_EXPORT_HINT}") from None
    return deserialize_settings(document, dataset)


def deserialize_settings(document: Any, dataset: Dataset | None = None) -> Settings:
    """Validate a JSON `document` and convert it to `Settings`. See `load_settings` for `dataset`."""
    _validate_header(document)
    stored_fields = document["settings"]
    implicit_fields: dict[str, Any] = dict(_IMPLICIT_FIELDS)
    if document["version"] < 3 and stored_fields.get("method") == AUTO:
        implicit_fields |= _LEGACY_AUTO_FIELDS
    settings = override_settings(None, implicit_fields | stored_fields | {"origin": None, "edits": None})
    try:
        settings = replace(settings, edits=deserialize_edits(stored_fields.get("edits", ())))
    except DESERIALIZATION_ERRORS:
        raise FsscError(f'The "edits" in the settings file are damaged. {_EXPORT_HINT}') from None
    try:
        if document.get("origin") is not None:
            origin = attach_saved_fit(deserialize_origin(document["origin"]), document.get("result"))
            settings = attach_origin(settings, origin)
    except DESERIALIZATION_ERRORS:
        raise FsscError(
            'The "origin" in the settings file, which identifies the samples of its constraints, is damaged. '
            f"{_EXPORT_HINT}"
        ) from None
    if settings.method and settings.method != AUTO:
        plugin_filename = str(document.get("plugin", ""))[:_MAX_PLUGIN_NAME_LENGTH]
        get_method_by_name(settings.method, plugin_filename)  # Raises if the method is not registered.
    if dataset:
        settings = migrate_annotations(settings, dataset)[0]
        validate_constraints(dataset, settings)
    return settings


def _validate_header(document: Any) -> None:
    if (
        not isinstance(document, Mapping)
        or document.get("format") != SETTINGS_FORMAT
        or not isinstance(document.get("settings"), dict)
    ):
        raise FsscError(f"This is not an fssc settings file. {_EXPORT_HINT}")
    if document.get("version") not in range(1, FORMAT_VERSION + 1):
        raise FsscError(
            f"The settings file has format version {document.get('version')!r}, "
            f"and this fssc reads up to {FORMAT_VERSION}. Upgrade fssc."
        )


def attach_saved_fit(origin: Origin, result: Any = None) -> Origin:
    """Return a copy of `origin` whose `saved_fit` holds the labels of the saved `result`.

    If `result` is missing or malformed, the labels are `origin.cluster_anchors`. Without labels, return `origin`.
    """
    fit = SavedFit(origin.cluster_anchors)
    with suppress(*DESERIALIZATION_ERRORS):
        indexed_labels = tuple(enumerate(deserialize_sample_indices(result["labels"])))
        fit = SavedFit(indexed_labels, int(result["n_features"]))
    return replace(origin, saved_fit=fit) if fit.labels else origin


def load_settings(path: str | os.PathLike[str] | Mapping[str, Any], dataset: Dataset | None = None) -> Settings:
    """Load settings that were saved by the dashboard, the command line or `fssc.save`.

    The constraints and cluster names in the file apply to the data that they were saved with, even after samples have
    been added or removed. `fssc.cluster` rejects them for other data.

    Parameters
    ----------
    path : str, path-like or mapping
        The path of a JSON settings file of at most 20 MB, or its parsed content.
    dataset : Dataset, optional
        If given, the sample indices in the constraints and cluster names are mapped to `dataset` and validated
        immediately. Otherwise `fssc.cluster` does this.

    Returns
    -------
    Settings
        The saved settings, to pass to `fssc.cluster`.

    Raises
    ------
    FsscError
        If the file is unreadable, invalid or in a newer format, if its method is not registered, or if its constraints
        do not apply to `dataset`.

    See Also
    --------
    save : Write a settings file, given a path that ends in ``.json``.
    """
    if isinstance(path, Mapping):
        return deserialize_settings(path, dataset)
    try:
        with open(path, "rb") as file:
            return parse_settings_json(file.read(MAX_SETTINGS_FILE_MB * 1_000_000 + 1), dataset)
    except OSError as error:
        raise FsscError(f"Cannot read the settings file {path}: {error.strerror}. Check the path.") from None
