"""Active learning: select the query that maximizes the expected number of corrected samples."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from fssc.annotations import Edit
from fssc.constraints.candidates import QueryCandidate, find_query_candidates
from fssc.constraints.enforcement import compute_constrained_labels, replay_edits
from fssc.constraints.membership import compute_membership_features, compute_membership_probabilities
from fssc.constraints.pairwise import PAIR_FIELDS
from fssc.constraints.propagation_graph import DendrogramForest, sort_by_centrality
from fssc.errors import FsscError
from fssc.pipeline.plan import Plan
from fssc.pipeline.stages import PipelineStages
from fssc.settings import Settings

_MAX_OPTIONS = 6
_MAX_SCORED_CANDIDATES = 300
_MAX_EXEMPLARS = 4
_MIN_SIGNIFICANT_GAIN = 0.002


@dataclass(frozen=True)
class Query:
    """A multiple-choice query: which of `options` is in the same class as `sample`?

    Attributes
    ----------
    sample : int
        The index of the queried sample, which represents a cluster or a dendrogram branch.
    options : tuple of int
        Up to six sample indices, each representing a cluster. If several are correct, choose the first.
    sample_exemplars : tuple of int
        A few central samples of the set that `sample` represents, starting with `sample`.
    option_exemplars : tuple of tuple of int
        The same for each option.
    current_cluster_option : int or None
        The option that represents the rest of the current cluster of `sample`, if there is one.
    gain : float
        The fraction of all samples that the reply is expected to correct.
    member_count : int
        The number of samples that `sample` represents, including duplicates.
    """

    sample: int
    options: tuple[int, ...]
    sample_exemplars: tuple[int, ...] = field(default=(), repr=False)
    option_exemplars: tuple[tuple[int, ...], ...] = field(default=(), repr=False)
    current_cluster_option: int | None = field(default=None, repr=False)
    gain: float = field(default=0.0, repr=False)
    member_count: int = field(default=1, repr=False)
    # The samples that a reply may move, which excludes linked samples. None if the reply is enforced as `same` and
    # `different` pairs, which is possible only while no edit or link has changed the clusters that those act on.
    _movable_samples: tuple[int, ...] | None = field(default=None, repr=False, compare=False)

    @property
    def is_minor(self) -> bool:
        """Whether `gain` is below 0.2% of the samples."""
        return self.gain < _MIN_SIGNIFICANT_GAIN

    def to_edit(self, choice: int | None) -> Edit:
        """Return the reply `choice` as an edit without a snapshot.

        The options that were not chosen get no cannot-link, since they may be in the same class as `choice`.
        """
        if choice is not None and choice not in self.options:
            raise FsscError(f"choice is {choice!r}. It must be one of {self.options}, or None for none of these.")
        anchors = () if self.current_cluster_option is None else (self.current_cluster_option,)
        if choice is None:
            constraints = tuple(("different", self.sample, option) for option in self.options)
        else:
            rejections = (("different", self.sample, option) for option in anchors if option != choice)
            constraints = (("same", self.sample, int(choice)), *rejections)
        if self._movable_samples is None:
            return Edit("constraint", constraints=constraints)
        samples = () if choice in anchors else self._movable_samples
        is_entire_cluster = not anchors and (choice is None or len(samples) == self.member_count)
        return Edit("cluster_reply" if is_entire_cluster else "reply", samples, anchors, constraints=constraints)


def select_next_query(
    stages: PipelineStages, plan: Plan, settings: Settings, skipped_indices: Collection[int], is_eligible: np.ndarray
) -> Query | None:
    """Select the query with the highest expected gain.

    Parameters
    ----------
    stages : PipelineStages
        The cached stages of the dataset.
    plan : Plan
        The resolved settings.
    settings : Settings
        The constraints and edits so far.
    skipped_indices : collection of int
        Samples that must not be queried.
    is_eligible : ndarray of shape (n_samples,)
        A mask of the samples that may be queried.

    Returns
    -------
    Query or None
        None if no candidate remains.
    """
    labels = compute_constrained_labels(stages, plan, settings)
    forest = DendrogramForest(stages, plan)
    replay = replay_edits(stages, plan, settings)
    candidates, representatives = find_query_candidates(forest, labels, settings, replay)
    # With `must_link` or `cannot_link`, the samples of all four kinds of pairs are fixed, and no reply can move them.
    is_movable = np.ones(len(labels), bool)
    if settings.must_link or settings.cannot_link:
        is_movable[np.array([pair for name in PAIR_FIELDS for pair in getattr(settings, name)])] = False
        candidates = [_select_movable_representative(candidate, is_movable) for candidate in candidates]
    is_eligible = is_eligible & is_movable & ~np.isin(np.arange(len(labels)), list(skipped_indices))
    candidates = [candidate for candidate in candidates if is_eligible[candidate.sample]]
    candidates = sorted(candidates, key=lambda candidate: -len(candidate.members))[:_MAX_SCORED_CANDIDATES]
    if not candidates:
        return None

    features, is_allowed = compute_membership_features(candidates, forest, labels, representatives, settings)
    probabilities = compute_membership_probabilities(features, is_allowed)
    is_current = features["is_current_cluster"]
    # The current cluster comes first, then the others by descending probability.
    sort_keys = np.where(is_allowed, -probabilities - is_current, 1)
    option_clusters = np.argsort(sort_keys, axis=1, kind="stable")[:, :_MAX_OPTIONS]
    cluster_sizes = np.bincount(labels, forest.is_representative)
    gains = _compute_expected_gains(candidates, cluster_sizes, probabilities, is_current, option_clusters)
    gains[~is_allowed.any(axis=1)] = -1
    best_index = int(gains.argmax())
    if gains[best_index] < 0:
        return None

    candidate = candidates[best_index]
    clusters = option_clusters[best_index][is_allowed[best_index, option_clusters[best_index]]]
    query = _build_query(candidate, representatives[clusters].tolist(), forest, labels, float(gains[best_index]))
    is_member = np.isin(forest.representative_indices, candidate.members) & (labels == labels[query.sample])
    query = replace(query, member_count=int(is_member.sum()))
    if not (settings.edits or settings.must_link or settings.cannot_link):
        return query
    return replace(query, _movable_samples=tuple(np.flatnonzero(is_member & is_movable).tolist()))


def _select_movable_representative(candidate: QueryCandidate, is_movable: np.ndarray) -> QueryCandidate:
    """Return a "branch" candidate with its first movable member as `sample`, and any other candidate unchanged."""
    if candidate.kind != "branch":
        return candidate
    return replace(candidate, sample=int(candidate.members[is_movable[candidate.members].argmax()]))


def _compute_expected_gains(
    candidates: list[QueryCandidate],
    cluster_sizes: np.ndarray,
    probabilities: np.ndarray,
    is_current: np.ndarray,
    option_clusters: np.ndarray,
) -> np.ndarray:
    """Return, per candidate, the expected fraction of all samples that a reply corrects.

    A merge or a split counts as correcting the samples on its smaller side.
    """
    member_counts = np.array([[len(candidate.members)] for candidate in candidates])
    remainder_sizes = (is_current @ cluster_sizes)[:, None] - member_counts
    moved_counts = np.where(remainder_sizes > 0, member_counts, np.minimum(member_counts, cluster_sizes))
    move_gains = moved_counts * probabilities * ~is_current
    split_gains = np.minimum(member_counts, remainder_sizes)[:, 0] * (1 - probabilities.sum(axis=1))
    return (np.take_along_axis(move_gains, option_clusters, axis=1).sum(axis=1) + split_gains) / cluster_sizes.sum()


def _build_query(
    candidate: QueryCandidate, options: list[int], forest: DendrogramForest, labels: np.ndarray, gain: float
) -> Query:
    def select_exemplars(sample: int, members: np.ndarray) -> tuple[int, ...]:
        central_samples = sort_by_centrality(forest.adjacency, members)[:_MAX_EXEMPLARS].tolist()
        return tuple(dict.fromkeys([sample, *central_samples]))[:_MAX_EXEMPLARS]

    is_outside = forest.is_representative.copy()
    is_outside[candidate.members] = False
    if candidate.cluster_representative is not None:
        options = [candidate.cluster_representative, *options[1:]]
    return Query(
        sample=candidate.sample,
        options=tuple(options),
        sample_exemplars=select_exemplars(candidate.sample, candidate.members),
        option_exemplars=tuple(
            select_exemplars(option, np.flatnonzero(is_outside & (labels == labels[option]))) for option in options
        ),
        current_cluster_option=candidate.cluster_representative,
        gain=gain,
    )
