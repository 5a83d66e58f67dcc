"""Keeps cluster labels, and therefore colors and positions, stable from one displayed result to the next."""

import uuid
from dataclasses import dataclass, replace

import numpy as np

from fssc.constraints.cluster_names import match_cluster_ids
from fssc.constraints.pairwise import has_corrections
from fssc.result import Result


@dataclass(frozen=True)
class DisplayedResult:
    """A relabeled result. `numbering[j]` is the displayed label of the pipeline's cluster j."""

    result: Result
    numbering: tuple[int, ...]


def align_cluster_labels(result: Result, *references: np.ndarray | None, allow_gaps: bool = False) -> DisplayedResult:
    """Return `result` relabeled by `match_cluster_ids` to maximize overlap with `references`, and the label map."""
    numbering = match_cluster_ids(result.labels, *references, allow_gaps=allow_gaps)
    return DisplayedResult(replace(result, labels=numbering[result.labels]), tuple(numbering.tolist()))


class ResultHistory:
    """The displayed and the pinned result of one dataset, and the labels that new results are aligned to.

    A context is everything that determines a result except the slider values. Within one context, labels are aligned
    to the true labels and to one fixed reference. A prefetched frame therefore has the labels that the page will show
    for its slider values, whichever values are visited in between.
    """

    def __init__(self, true_labels: np.ndarray | None) -> None:
        self.true_labels = true_labels
        self.current_result: DisplayedResult | None = None
        self.pinned_result: Result | None = None
        self._reference_labels: np.ndarray | None = None
        self._target_labels: np.ndarray | None = None
        self._context: object = None
        self._context_key = ""
        self._is_new_context = True

    def get_frame_cache_key(self, context: object) -> str:
        """Return a random key that is regenerated whenever `context` differs from that of the previous call."""
        if context != self._context:
            self._context = context
            self._context_key = uuid.uuid4().hex[:12]
            self._is_new_context = True
        return self._context_key

    def set_target_labels(self, labels: np.ndarray) -> None:
        """Start a new context, aligned to `labels` of shape (n_samples,). Samples with label -1 are ignored."""
        self._target_labels = labels
        self._context = None

    def align_labels(self, result: Result) -> DisplayedResult:
        return self._align_labels_to_references(result, self._reference_labels)

    def set_current_result(self, result: Result) -> DisplayedResult:
        """Align the labels of `result`, and store and return it as `current_result`.

        The first result of a context provides the reference labels. Within a context, unchanged settings return the
        existing `current_result`.
        """
        current = self.current_result
        if self._is_new_context:
            previous_labels = current.result.labels if current else None
            reference = self._align_labels_to_references(result, self._target_labels, previous_labels)
            self._reference_labels = reference.result.labels
            self._target_labels = None
            self._is_new_context = False
        elif current and current.result.settings == result.settings:
            return current
        self.current_result = self.align_labels(result)
        return self.current_result

    def _align_labels_to_references(self, result: Result, *references: np.ndarray | None) -> DisplayedResult:
        """Relabel `result`. `references` take priority over `true_labels` only if `result` has corrections."""
        if has_corrections(result.settings):
            return align_cluster_labels(result, *references, self.true_labels, allow_gaps=True)
        return align_cluster_labels(result, self.true_labels, *references)
