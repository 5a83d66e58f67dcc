"""Identification of the samples of saved annotations in a dataset that may have changed.

Each recorded sample has a name and a fingerprint, which is a hash of its file or a signature of its values.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary, proxy

import numpy as np

from fssc.annotations import Origin, SamplePairs, SampleRecord
from fssc.constraints.refit import can_reproduce_saved_labels
from fssc.constraints.signatures import (
    SignatureMatcher,
    compute_signatures,
    estimate_rounding_error,
    format_signature,
    is_signature,
    parse_signature,
)
from fssc.datasets import Dataset
from fssc.errors import FsscError

# The number of evenly spaced samples that are also recorded, to identify the data if all annotated ones are removed.
_REFERENCE_SAMPLE_COUNT = 24
# Recording all samples makes it possible to detect new ones later.
_MAX_SAMPLES_FOR_FULL_RECORD = 3000
# Beyond this many annotated samples, an evenly spaced subset is recorded.
MAX_RECORDED_SAMPLES = 20_000
# Searches by value have chance matches in other data, so they are evidence only if this fraction of them succeeds.
_MIN_MATCH_FRACTION = 0.2
# To outvote named samples with changed values, this fraction must be found in their saved order.
_MIN_ORDERED_FRACTION = 0.75
MISMATCH_HINT = "Open the dataset that they were saved on, or use settings without them."
_REFIT_WARNING = (
    "The values differ from those that the constraints were saved on. The constraints were applied, since the "
    "sample names and the clusters match. Save the settings again to record the current values."
)


def build_origin(
    dataset: Dataset,
    annotated_indices: np.ndarray,
    record_all: bool = False,
    anchors: SamplePairs = (),
    source: str = "",
) -> Origin:
    """Record the identity of `dataset` and of its annotated samples.

    Parameters
    ----------
    dataset : Dataset
    annotated_indices : ndarray of int
        The sorted indices of the samples to record.
    record_all : bool, default=False
        Whether to record all samples, if there are at most 3,000.
    anchors : tuple of (int, int), default=()
        (sample index, cluster id) pairs that preserve the cluster ids.
    source : str, default=""
        An identifier of the input that `dataset` was read from.

    Returns
    -------
    Origin
    """
    dataset = dataset.uncorrupted
    n = dataset.n_samples
    fingerprints = _get_fingerprints(dataset)
    origin = Origin(
        dataset.digest, (), cluster_anchors=anchors, source=source, rounding_error=fingerprints.rounding_error
    )
    if record_all and n <= _MAX_SAMPLES_FOR_FULL_RECORD:
        return replace(origin, samples=fingerprints.build_records(np.arange(n)))
    recorded = annotated_indices
    if len(recorded) > MAX_RECORDED_SAMPLES:
        recorded = recorded[np.linspace(0, len(recorded) - 1, MAX_RECORDED_SAMPLES).astype(int)]
    is_recorded = np.zeros(n, bool)
    is_recorded[recorded[recorded < n]] = True
    is_recorded[np.linspace(0, n - 1, _REFERENCE_SAMPLE_COUNT).astype(int)] = True
    is_recorded[[index for index, _ in anchors]] = True
    return replace(origin, samples=fingerprints.build_records(np.flatnonzero(is_recorded)))


def match_recorded_samples(
    dataset: Dataset, origin: Origin, source: str = "", warn: Callable[[str], None] | None = None
) -> dict[int, int]:
    """Map the saved index of each recorded sample to its index in `dataset`, omitting samples without a match.

    Named samples are matched by name, anonymous samples by value, and image files by hash, even if renamed. If `source`
    equals `origin.source`, a matching name suffices, since other columns may have been selected.

    If the samples do not match but a refit reproduces the saved labels, call `warn` and return the identity mapping.
    Raise `FsscError` if the refit fails too.
    """
    dataset = dataset.uncorrupted
    fingerprints = _get_fingerprints(dataset)
    signatures = {
        saved_index: parse_signature(fingerprint)
        for saved_index, _, fingerprint in origin.samples
        if is_signature(fingerprint)
    }
    matcher = SignatureMatcher(
        dataset.identity_data if signatures else dataset.identity_data[:1], signatures, origin.rounding_error
    )
    anonymous = [saved_index for saved_index, name, _ in origin.samples if not name and saved_index in signatures]
    intact, altered = _match_by_name_or_hash(fingerprints, matcher, origin)
    value_matches = {
        saved_index: index
        for saved_index in anonymous
        if (index := matcher.find_unambiguous_match(saved_index)) is not None
    }
    if altered:
        is_confirmed = (np.diff([-1, *value_matches.values()]) > 0).sum() > _MIN_ORDERED_FRACTION * len(anonymous)
    else:
        is_confirmed = len(value_matches) > _MIN_MATCH_FRACTION * len(anonymous)
    match_count = len(intact) + len(value_matches) if is_confirmed else len(intact)
    is_same_data = match_count > len(altered)
    is_reread = bool(source) and source == origin.source
    if is_same_data:
        matcher.calibrate_tolerances(intact | value_matches)
        intact, altered = _match_by_name_or_hash(fingerprints, matcher, origin)
    if is_same_data or (is_reread and altered):
        used_indices = set(intact.values())
        is_named = is_reread or bool(dataset.sample_names)
        indices = intact | {
            saved_index: index for saved_index, index in altered.items() if is_named and index not in used_indices
        }
        return indices | _match_anonymous_samples(matcher, anonymous, indices, compare_values=bool(is_same_data))
    if can_reproduce_saved_labels(dataset, origin):
        if warn:
            warn(_REFIT_WARNING)
        return {saved_index: saved_index for saved_index, _, _ in origin.samples}
    if altered:
        reason = f"sample {dataset.get_sample_name(next(iter(altered.values())))} and others hold other values here"
    else:
        example = next((f", such as {name}," for _, name, _ in origin.samples if name), "")
        reason = f"none of their samples{example} is here"
    raise FsscError(f"The saved answers and names refer to other data: {reason}. {MISMATCH_HINT}")


def _match_by_name_or_hash(
    fingerprints: _SampleFingerprints, matcher: SignatureMatcher, origin: Origin
) -> tuple[dict[int, int], dict[int, int]]:
    """Return two maps from saved to current index: samples whose values match, and those whose name alone does."""
    intact: dict[int, int] = {}
    altered: dict[int, int] = {}
    for saved_index, name, fingerprint in origin.samples:
        name_matches = fingerprints.indices_by_name.get(name, ()) if name else ()
        if is_signature(fingerprint):
            index = matcher.find_match(saved_index, name_matches)
        else:
            index = next(
                (index for index in name_matches if fingerprints.has_hash(index, fingerprint)),
                fingerprints.index_by_file_hash.get(fingerprint),
            )
        if index is not None:
            intact[saved_index] = index
        elif len(name_matches) == 1:
            altered[saved_index] = name_matches[0]
    return intact, altered


def _match_anonymous_samples(
    matcher: SignatureMatcher, anonymous: list[int], matched: Mapping[int, int], compare_values: bool
) -> dict[int, int]:
    """Map the saved indices in `anonymous` to distinct rows that `matched` does not use.

    A sample keeps its saved index where possible if `matched` is an identity mapping. With `compare_values`, the
    signatures must match. Samples without a match are omitted.
    """
    used = set(matched.values())
    indices: dict[int, int] = {}
    has_same_order = all(saved_index == index for saved_index, index in matched.items())
    for saved_index in anonymous:
        candidates = [index for index in matcher.get_candidates(saved_index) if index not in used]
        if (
            has_same_order
            and saved_index in candidates
            and (not compare_values or matcher.find_match(saved_index, [saved_index]) == saved_index)
        ):
            indices[saved_index] = saved_index
        elif compare_values and (index := matcher.find_match(saved_index, candidates)) is not None:
            indices[saved_index] = index
        else:
            continue
        used.add(indices[saved_index])
    return indices


class _SampleFingerprints:
    """Cached fingerprints: a file hash, or a signature if the sample has no file or shares one with other samples."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset: Dataset = proxy(dataset)
        self._file_counts = Counter(file.name for file in dataset.original_files)
        self._records = np.empty(dataset.n_samples, object)
        self._is_cached = np.zeros(dataset.n_samples, bool)

    def build_records(self, indices: np.ndarray) -> tuple[SampleRecord, ...]:
        missing = indices[~self._is_cached[indices]]
        for index, signature in zip(
            missing.tolist(), compute_signatures(self._dataset.identity_data[missing]), strict=True
        ):
            fingerprint = self._compute_hash(index) if self._has_exclusive_file(index) else format_signature(signature)
            self._records[index] = (index, self._dataset.get_sample_name(index), fingerprint)
        self._is_cached[missing] = True
        return tuple(self._records[indices].tolist())

    def has_hash(self, index: int, fingerprint: str) -> bool:
        return self._compute_hash(index) == fingerprint

    @cached_property
    def rounding_error(self) -> float:
        return estimate_rounding_error(self._dataset.identity_data)

    @cached_property
    def indices_by_name(self) -> dict[str, list[int]]:
        indices = defaultdict(list)
        for index in range(self._dataset.n_samples):
            indices[self._dataset.get_sample_name(index)].append(index)
        return indices

    @cached_property
    def index_by_file_hash(self) -> dict[str, int]:
        return {self._compute_hash(index): index for index in range(len(self._dataset.original_files))}

    def _has_exclusive_file(self, index: int) -> bool:
        files = self._dataset.original_files
        return bool(files) and self._file_counts[files[index].name] == 1

    def _compute_hash(self, index: int) -> str:
        if self._has_exclusive_file(index):
            return self._dataset.original_files[index].digest.hex()[:16]
        # Settings up to version 4 and browser records of version 2 store this hash instead of a signature.
        values = np.sort(np.nan_to_num(self._dataset.identity_data[index].astype(float)) + 0.0)
        return hashlib.sha256(values.data).hexdigest()[:16]


_fingerprint_cache: WeakKeyDictionary[Dataset, _SampleFingerprints] = WeakKeyDictionary()


def _get_fingerprints(dataset: Dataset) -> _SampleFingerprints:
    if dataset not in _fingerprint_cache:
        _fingerprint_cache[dataset] = _SampleFingerprints(dataset)
    return _fingerprint_cache[dataset]
