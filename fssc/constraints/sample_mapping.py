"""Translation of saved edits and cluster ids to the sample indices of another dataset."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fssc.annotations import (
    UNKNOWN_LABEL,
    Edit,
    Origin,
    SamplePairs,
    Snapshot,
    collect_annotated_indices,
    decode_labels,
    encode_labels,
)
from fssc.constraints.pairwise import MUST_LINK_FIELDS, ConstraintClosure
from fssc.constraints.sample_identity import MAX_RECORDED_SAMPLES, MISMATCH_HINT
from fssc.errors import FsscError

_MIN_REMAINING_ANCHOR_FRACTION = 0.2


@dataclass(frozen=True)
class SampleMapping:
    """Maps the samples of `origin` to those of a dataset with `n_samples` samples.

    `indices` has the current index of each saved index that has a match. It is empty if the datasets are unrelated.
    """

    origin: Origin
    indices: Mapping[int, int]
    n_samples: int

    @property
    def is_identity(self) -> bool:
        """Whether the sample count is unchanged, and every recorded sample has its saved index."""
        return self._count_saved_samples() == self.n_samples and self._are_recorded_indices_unchanged()

    def remap_cluster_anchors(self) -> SamplePairs:
        """Return `origin.cluster_anchors`, or () if at most 20% remain, since the clusters are then unrelated."""
        anchors = self.origin.cluster_anchors
        remapped = tuple((self.indices[sample], cluster) for sample, cluster in anchors if sample in self.indices)
        return remapped if len(remapped) > _MIN_REMAINING_ANCHOR_FRACTION * len(anchors) else ()

    def remap_edits(self, edit_groups: Sequence[Sequence[Edit]]) -> tuple[list[tuple[Edit, ...]], set[int]]:
        """Translate the edits of a history, and keep their grouping.

        Parameters
        ----------
        edit_groups : sequence of sequence of Edit
            In chronological order.

        Returns
        -------
        edit_groups : list of tuple of Edit
            An edit that has lost an operand is omitted. If a cluster correction remains, the last group ends with an
            edit that lists the samples that were added since `origin`.
        absent_indices : set of int
            The saved indices of the annotated samples that have no match.

        Raises
        ------
        FsscError
            If `origin` records only a subset of the annotated samples, and their indices have changed.
        """
        edits = [edit for group in edit_groups for edit in group]
        annotated_indices = set(collect_annotated_indices(edits).tolist())
        mapping = self._add_unrecorded_indices(annotated_indices)
        pair_indices = mapping._add_must_link_substitutes(edits)
        snapshots = {saved: mapping._remap_snapshot(saved) for saved in {edit.snapshot for edit in edits}}
        groups = [
            tuple(filter(None, (mapping._remap_edit(edit, pair_indices, snapshots[edit.snapshot]) for edit in group)))
            for group in edit_groups
        ]
        has_cluster_correction = any(edit.is_cluster_correction for group in groups for edit in group)
        if has_cluster_correction and (new_samples := mapping._find_new_samples()):
            groups[-1] += (Edit("new", new_samples),)
        return groups, annotated_indices - mapping.indices.keys()

    def _count_saved_samples(self) -> int | None:
        return self.origin.samples[-1][0] + 1 if self.origin.samples else None

    def _are_recorded_indices_unchanged(self) -> bool:
        return all(self.indices.get(index) == index for index, _, _ in self.origin.samples)

    def _find_new_samples(self) -> tuple[int, ...]:
        """Return the samples that were added since `origin`, or () if `origin` does not record all of its samples."""
        if self._count_saved_samples() != len(self.origin.samples):
            return ()
        return tuple(sorted(set(range(self.n_samples)).difference(self.indices.values())))

    def _add_unrecorded_indices(self, annotated_indices: set[int]) -> SampleMapping:
        """Map to themselves the `annotated_indices` that `origin` omits because of `MAX_RECORDED_SAMPLES`."""
        unrecorded = annotated_indices.difference(index for index, _, _ in self.origin.samples)
        if not (unrecorded and self.indices) or len(self.origin.samples) < MAX_RECORDED_SAMPLES:
            return self
        if not self._are_recorded_indices_unchanged():
            raise FsscError(
                f"The saved answers refer to too many samples to be remapped to changed data. {MISMATCH_HINT}"
            )
        return replace(
            self, indices={index: index for index in unrecorded if index < self.n_samples} | {**self.indices}
        )

    def _add_must_link_substitutes(self, edits: Sequence[Edit]) -> dict[int, int]:
        """Return `indices`, with each absent sample of a constraint mapped to a sample of its must-link set, if any."""
        constraints = [constraint for edit in edits for constraint in edit.constraints]
        closure = ConstraintClosure((first, second) for name, first, second in constraints if name in MUST_LINK_FIELDS)
        roots = {sample: closure.find_root(sample) for _, *pair in constraints for sample in pair}
        substitutes = {roots[sample]: self.indices[sample] for sample in sorted(roots) if sample in self.indices}
        return {sample: substitutes[root] for sample, root in roots.items() if root in substitutes} | {**self.indices}

    def _remap_samples(self, samples: Iterable[int]) -> tuple[int, ...]:
        return tuple(self.indices[sample] for sample in samples if sample in self.indices)

    def _remap_snapshot(self, snapshot: Snapshot | None) -> Snapshot | None:
        if snapshot is None:
            return None
        index_pairs = [pair for pair in self.indices.items() if 0 <= pair[0] < snapshot.n_samples]
        saved_indices, current_indices = np.array(index_pairs, int).reshape(-1, 2).T
        labels = np.full((2, self.n_samples), UNKNOWN_LABEL)
        for row, content in zip(labels, (snapshot.unconstrained, snapshot.displayed), strict=True):
            row[current_indices] = decode_labels(content, snapshot.n_samples)[saved_indices]
        unconstrained, displayed = map(encode_labels, labels)
        return replace(snapshot, unconstrained=unconstrained, displayed=displayed, n_samples=self.n_samples)

    def _remap_edit(self, edit: Edit, pair_indices: Mapping[int, int], snapshot: Snapshot | None) -> Edit | None:
        """Return `edit` with current indices and `snapshot`, or None if the absent samples change its meaning."""
        remapped = replace(
            edit,
            samples=self._remap_samples(edit.samples),
            anchors=self._remap_samples(edit.anchors),
            sources=tuple(filter(None, map(self._remap_samples, edit.sources))),
            constraints=tuple(
                (name, pair_indices[first], pair_indices[second])
                for name, first, second in edit.constraints
                if first in pair_indices and second in pair_indices and pair_indices[first] != pair_indices[second]
            ),
            snapshot=snapshot,
        )
        if not remapped.is_complete:
            return None
        has_lost_target = edit.kind == "move" and edit.anchors and not remapped.anchors
        has_lost_choice = edit.kind in ("reply", "cluster_reply") and remapped.relation != edit.relation
        return None if has_lost_target or has_lost_choice else remapped
