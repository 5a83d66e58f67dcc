"""Pairwise constraints: their transitive closure and their validation."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np

from fssc.annotations import SamplePair, SamplePairs
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.settings import Settings

MUST_LINK_FIELDS = ("same", "must_link")
CANNOT_LINK_FIELDS = ("different", "cannot_link")
PAIR_FIELDS = (*MUST_LINK_FIELDS, *CANNOT_LINK_FIELDS)
_MAX_LISTED_PAIRS = 8


class ConstraintClosure:
    """The transitive closure of must-links, as a union-find structure, with cannot-links between its sets."""

    def __init__(self, must_link: Iterable[SamplePair] = (), cannot_link: Iterable[SamplePair] = ()) -> None:
        self._parents: dict[int, int] = {}
        self._cannot_link_roots: defaultdict[int, set[int]] = defaultdict(set)
        for pair in must_link:
            self.add_must_link(*pair)
        for pair in cannot_link:
            self.add_cannot_link(*pair)

    def find_root(self, sample: int) -> int:
        """Return the representative of the set that contains `sample`, with path compression."""
        root = sample
        while root in self._parents:
            root = self._parents[root]
        while sample != root:
            self._parents[sample], sample = root, self._parents[sample]
        return root

    def find_roots(self, samples: np.ndarray) -> np.ndarray:
        unique_samples, codes = np.unique(samples, return_inverse=True)
        return np.array([self.find_root(sample) for sample in unique_samples.tolist()], int)[codes]

    def has_must_link(self, first: int, second: int) -> bool:
        return self.find_root(first) == self.find_root(second)

    def has_cannot_link(self, first: int, second: int) -> bool:
        return self.find_root(second) in self._cannot_link_roots.get(self.find_root(first), ())

    def add_must_link(self, first: int, second: int) -> bool:
        """Merge the sets of `first` and `second` and return True, or return False if the sets have a cannot-link."""
        if self.has_cannot_link(first, second):
            return False
        root, merged_root = sorted((self.find_root(first), self.find_root(second)))
        if root != merged_root:
            self._parents[merged_root] = root
            for other in self._cannot_link_roots.pop(merged_root, ()):
                self._cannot_link_roots[other].remove(merged_root)
                self.add_cannot_link(root, other)
        return True

    def add_cannot_link(self, first: int, second: int) -> bool:
        """Add a cannot-link between the sets of `first` and `second` and return True; False if they share a set."""
        first, second = self.find_root(first), self.find_root(second)
        if first != second:
            self._cannot_link_roots[first].add(second)
            self._cannot_link_roots[second].add(first)
        return first != second


def get_constrained_indices(settings: Settings) -> np.ndarray:
    """Return the sorted indices of the samples in `settings.same` and `settings.different`."""
    return np.unique(np.array(settings.same + settings.different, int))


def has_corrections(settings: Settings) -> bool:
    return bool(settings.edits) or any(getattr(settings, name) for name in PAIR_FIELDS)


def validate_constraints(dataset: Dataset, settings: Settings) -> None:
    """Raise `FsscError` if a sample index in `settings` is out of range, or if the constraints are contradictory."""
    max_indices: dict[str, Iterable[int]] = {name: map(max, getattr(settings, name)) for name in PAIR_FIELDS}
    max_indices["names"] = (max(samples) for _, samples in settings.names)
    max_indices["edits"] = (edit.max_index for edit in settings.edits)
    for field, indices in max_indices.items():
        max_index = max(indices, default=0)
        if max_index >= dataset.n_samples:
            raise FsscError(
                f"{field} refers to sample {max_index}, but the samples run from 0 to {dataset.n_samples - 1}. "
                "Use the dataset that the constraints were defined on, or remove them."
            )
    check_constraint_consistency(settings)


def check_constraint_consistency(settings: Settings, format_sample: Callable[[int], str] = str) -> None:
    """Raise `FsscError` if must-links connect the ends of a cannot-link. `format_sample` formats an index."""
    for field in CANNOT_LINK_FIELDS:
        if pair := _find_connected_pair(settings.same + settings.must_link, getattr(settings, field)):
            raise FsscError(_describe_contradiction(settings, field, pair, format_sample))


@lru_cache(maxsize=4)  # The dashboard validates the same constraints for every frame.
def _find_connected_pair(must_link: SamplePairs, pairs: SamplePairs) -> SamplePair | None:
    closure = ConstraintClosure(must_link if pairs else ())
    return next((pair for pair in pairs if closure.has_must_link(*pair)), None)


def _find_shortest_path(must_link: SamplePairs, start: int, end: int) -> list[SamplePair]:
    """Return the pairs on a shortest path from `start` to `end`, by breadth-first search."""
    neighbors = defaultdict(list)
    for first, second in must_link:
        neighbors[first].append((second, (first, second)))
        neighbors[second].append((first, (first, second)))
    parents: dict[int, tuple[int, SamplePair] | None] = {start: None}
    queue = deque([start])
    while end not in parents:
        sample = queue.popleft()
        for neighbor, pair in neighbors[sample]:
            if neighbor not in parents:
                parents[neighbor] = (sample, pair)
                queue.append(neighbor)
    path = []
    while parent := parents[end]:
        end, pair = parent
        path.append(pair)
    return path[::-1]


def _describe_contradiction(
    settings: Settings, field: str, pair: SamplePair, format_sample: Callable[[int], str]
) -> str:
    def format_pairs(*pairs: SamplePair) -> str:
        return ", ".join(f"({format_sample(first)}, {format_sample(second)})" for first, second in pairs)

    path = _find_shortest_path(settings.same + settings.must_link, *pair)
    if not path:
        return f"{field} has {format_pairs(pair)}, but a sample cannot differ from itself. Remove that pair."
    path_fields = [name for name in MUST_LINK_FIELDS if set(path).intersection(getattr(settings, name))]
    path_text = format_pairs(*path[:_MAX_LISTED_PAIRS])
    if len(path) > _MAX_LISTED_PAIRS:
        path_text += f" and {len(path) - _MAX_LISTED_PAIRS} more"
    return (
        f"The constraints contradict each other: {field} has {format_pairs(pair)}, but {' and '.join(path_fields)} "
        f"{'have' if len(path_fields) > 1 else 'has'} {path_text}, by which those two belong together. "
        "Remove one of these pairs."
    )
