"""The candidates of automatic selection, as `Result.candidates` and `Result.reasons` present them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fssc.model_selection.choice import CandidateScore
from fssc.settings import Settings


@dataclass(frozen=True)
class Candidate:
    """A pipeline that automatic selection scored, without true labels.

    Attributes
    ----------
    title : str
        A short description of the pipeline.
    score : float
        The selection criterion. Higher is better.
    terms : dict of str to float
        The components of `score`, by name.
    is_selected : bool
        Whether automatic selection chose this candidate.
    settings : Settings
        The settings that run this candidate. Unlike a `Plan`, they can always be pickled.
    """

    title: str
    score: float
    terms: dict[str, float]
    is_selected: bool
    settings: Settings = field(repr=False)


def build_candidates(scores: Sequence[CandidateScore]) -> tuple[Candidate, ...]:
    return tuple(
        Candidate(entry.title, float(entry.score), dict(entry.terms), entry.is_selected, entry.plan.settings)
        for entry in scores
    )


def describe_candidates(candidates: Sequence[Candidate]) -> list[str]:
    """Return one line per candidate, with the index that `Result.with_candidate` takes.

    >>> describe_candidates([Candidate("k-means", 1.5, {"stability": 1, "agreement": 0.5}, True, Settings("kmeans"))])
    ['Candidate 0, score 1.50: k-means, selected.']
    """
    lines = []
    for index, candidate in enumerate(candidates):
        status = ", selected" if candidate.is_selected else ""
        lines.append(f"Candidate {index}, score {candidate.score:.2f}: {candidate.title}{status}.")
    return lines
