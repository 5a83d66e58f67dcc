"""The value types of annotations: pairs, names, manual edits, and the identity of the samples that they refer to.

`fssc.constraints.edit_replay` defines what the edits do.
"""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, Literal

import numpy as np

from fssc.errors import FsscError

EditKind = Literal["move", "merge", "split", "reply", "cluster_reply", "group", "new", "constraint", "name", "skip"]
# The name of a pair field of `Settings`, and two sample indices.
type Constraint = tuple[str, int, int]
SamplePair = tuple[int, int]
SamplePairs = tuple[SamplePair, ...]
ClusterNames = tuple[tuple[str, tuple[int, ...]], ...]
# The index of a sample, its name (empty if not stored), and its hash or signature.
type SampleRecord = tuple[int, str, str]

UNKNOWN_LABEL = -1
_MAX_LABEL = 100_000


@dataclass(frozen=True)
class SavedFit:
    """The (sample index, cluster label) pairs that saved settings produced, and the feature count of their dataset."""

    labels: SamplePairs
    n_features: int | None = None


@dataclass(frozen=True)
class Origin:
    """The identity of the dataset that saved annotations refer to.

    Attributes
    ----------
    digest : str
        The digest of the dataset.
    samples : tuple of SampleRecord
        The records of some samples, sorted by index. The last sample of the dataset is among them.
    cluster_anchors : tuple of (int, int)
        Sample indices, each with the id of its cluster when saved.
    source : str
        Identifies the source that those samples were read from.
    rounding_error : float
        An estimate of the data's rounding error when the signatures were computed.
    saved_options : mapping
        The keyword arguments of `Settings` as saved, to distinguish them from values that were set after loading.
    saved_fit : SavedFit or None
    """

    digest: str
    samples: tuple[SampleRecord, ...]
    cluster_anchors: SamplePairs = ()
    source: str = ""
    rounding_error: float = 0.0
    saved_options: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    saved_fit: SavedFit | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Snapshot:
    """The clustering on which an edit was made. Consecutive edits at the same settings share one snapshot.

    Attributes
    ----------
    unconstrained : bytes
        The labels without any constraint or edit, from `encode_labels`.
    displayed : bytes
        The labels after the constraints and edits that existed at the time.
    n_samples : int
    checksum : int
        Identifies those constraints and edits. If they have changed, `displayed` is recomputed.
    options : mapping
        The keyword arguments of `Settings` that define the graph on which `displayed` is recomputed.
    """

    unconstrained: bytes
    displayed: bytes
    n_samples: int
    checksum: int
    options: Mapping[str, Any] = field(hash=False)


@dataclass(frozen=True)
class Edit:
    """One statement of the user. It refers to a cluster by anchors: the cluster is the one that holds most of them.

    ===============  ===============================================================================================
    kind             Meaning
    ===============  ===============================================================================================
    "move"           `samples` go to the cluster of `anchors`, or to a new cluster if there are no anchors.
    "merge"          The cluster of each entry of `sources` goes to the cluster of `anchors`.
    "split"          `samples` are separate from the cluster of `anchors`.
    "reply"          `constraints` hold for a queried sample, which represents `samples` in the cluster of `anchors`.
    "cluster_reply"  The same, but the queried sample represents its entire cluster.
    "group"          `samples` form a cluster, apart from those of `anchors`. Only settings up to version 4 have it.
    "new"            `samples` were added to the dataset after the preceding edits.
    "constraint"     `constraints` hold.
    "name"           The cluster of `samples` is called `name`.
    "skip"           `samples` must not be queried.
    ===============  ===============================================================================================
    """

    kind: EditKind
    samples: tuple[int, ...] = ()
    anchors: tuple[int, ...] = ()
    sources: tuple[tuple[int, ...], ...] = ()
    constraints: tuple[Constraint, ...] = ()
    name: str = ""
    snapshot: Snapshot | None = None

    def __hash__(self) -> int:
        # Edits are part of cache keys and can list many samples, so only a prefix is hashed.
        return hash((self.kind, self.name, self.samples[:4], self.anchors[:4], self.constraints[:1]))

    @property
    def is_correction(self) -> bool:
        return self.kind not in ("new", "name", "skip")

    @property
    def is_cluster_correction(self) -> bool:
        """Whether this is a correction that refers to clusters, rather than only to pairs of samples."""
        return self.is_correction and self.kind != "constraint"

    @property
    def is_complete(self) -> bool:
        """Whether all fields that `kind` requires are non-empty."""
        if self.kind in ("reply", "cluster_reply", "constraint"):
            return bool(self.constraints)
        subject = self.sources if self.kind == "merge" else self.samples
        return bool(subject and (self.anchors or self.kind not in ("merge", "split")))

    @cached_property
    def sample_indices(self) -> np.ndarray:
        """The sample indices in all fields, possibly with repeats."""
        paired = (sample for _, *pair in self.constraints for sample in pair)
        return np.fromiter(chain(self.samples, self.anchors, *self.sources, paired), int)

    @cached_property
    def annotated_indices(self) -> np.ndarray:
        """`sample_indices`, and the members of the clusters in `snapshot` that this edit keeps intact."""
        if self.snapshot is None or self.kind not in ("merge", "split", "cluster_reply"):
            return self.sample_indices
        labels = decode_labels(self.snapshot.displayed, self.snapshot.n_samples)
        subject, others = self.operands
        anchors = np.array([*subject, *(others[:1] if self.constraints else others), *chain(*self.sources)])
        is_member = np.isin(labels, labels[anchors[anchors < len(labels)]]) & (labels != UNKNOWN_LABEL)
        return np.r_[self.sample_indices, np.flatnonzero(is_member)]

    @cached_property
    def max_index(self) -> int:
        return int(self.sample_indices.max(initial=0))

    @property
    def relation(self) -> str:
        """What the edit states about its `operands`: the field name of its first constraint, or else `kind`."""
        return self.constraints[0][0] if self.constraints else self.kind

    @property
    def operands(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Samples that represent the subject of the statement, and samples that represent its object."""
        if self.constraints:
            others = tuple(other for name, _, other in self.constraints if name == self.relation)
            return (self.constraints[0][1],), others
        return self.sources[0] if self.sources else self.samples, self.anchors


def collect_annotated_indices(edits: Iterable[Edit]) -> np.ndarray:
    """Return the sorted, distinct samples that `edits` refer to. Edits of kind "new" are automatic, and are skipped."""
    samples = np.concatenate([np.zeros(0, int), *(edit.annotated_indices for edit in edits if edit.kind != "new")])
    # bincount is faster than sorting, but its memory grows with the largest index, which is unvalidated input.
    return np.flatnonzero(np.bincount(samples)) if samples.max(initial=0) < len(samples) else np.unique(samples)


def encode_labels(labels: np.ndarray) -> bytes:
    return zlib.compress(labels.astype("<i4").tobytes(), 1)


def decode_labels(content: bytes, n_samples: int) -> np.ndarray:
    """Return `n_samples` labels from the output of `encode_labels`. A missing or invalid label is `UNKNOWN_LABEL`."""
    try:
        stored = np.frombuffer(zlib.decompressobj().decompress(content, 4 * n_samples), "<i4")
    except zlib.error, ValueError:
        raise FsscError("The snapshot of a saved edit is damaged. Use settings without edits.") from None
    labels = np.full(n_samples, UNKNOWN_LABEL)
    labels[: len(stored)] = np.where((stored >= 0) & (stored < max(n_samples, _MAX_LABEL)), stored, UNKNOWN_LABEL)
    return labels
