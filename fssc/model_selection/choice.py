"""The result of automatic selection."""

from collections.abc import Mapping
from dataclasses import dataclass

from fssc.pipeline.plan import Plan
from fssc.preprocessing.pretrained import InferenceCost


@dataclass(frozen=True)
class CandidateScore:
    """A pipeline that `method="auto"` evaluated.

    Attributes
    ----------
    title : str
        A short description for the user, such as "k-means, standardised".
    plan : Plan
        The settings of this candidate for the full data. `plan.settings` reproduces its labels.
    score : float
        The selection criterion. Higher is better.
    terms : mapping of str to float
        The components of `score` by name, such as "stability", in display order. All candidates have the same keys.
    is_selected : bool
        True for exactly one candidate, whose `plan` is that of the `PlanSelection`.
    """

    title: str
    plan: Plan
    score: float
    terms: Mapping[str, float]
    is_selected: bool = False


@dataclass(frozen=True)
class PlanSelection:
    """A Plan in which every "auto" setting has a value.

    Attributes
    ----------
    plan : Plan
        The selected settings.
    reasons : tuple of str
        Explanations of the selected values, for the user.
    alternative_cluster_counts : tuple of int
        Other plausible values of `n_clusters`, best first.
    skipped_inference_cost : InferenceCost or None
        The estimated cost of pretrained features, if they were skipped because it exceeds the timeout.
    model_unavailable_reason : str
        The error message, if pretrained features were skipped because the model could not be loaded.
    candidates : tuple of CandidateScore
        The evaluated candidates, best first. It is empty for a named method and for trajectories.
    """

    plan: Plan
    reasons: tuple[str, ...] = ()
    alternative_cluster_counts: tuple[int, ...] = ()
    skipped_inference_cost: InferenceCost | None = None
    model_unavailable_reason: str = ""
    candidates: tuple[CandidateScore, ...] = ()
