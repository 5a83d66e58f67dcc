"""The text of the slider panel for a result: scores, a one-line summary, warnings and notes."""

import math
from typing import Any

import numpy as np

from fssc import edits
from fssc.datasets.corruption import CORRUPTION_KINDS
from fssc.diagnostics.advice import FACE_IDENTITY_WARNING, build_stability_advice
from fssc.pipeline.plan import describe_method_and_parameters
from fssc.preprocessing.restoration import PREPROCESSORS
from fssc.result import Result

SCORE_HELP = {
    "Accuracy": "The share of samples in the right group, once groups are paired one to one with the true classes.",
    "NMI": "Normalised mutual information: how much the groups tell about the true classes. 100% is everything.",
    "ARI": "Adjusted Rand index: how well groups and true classes agree on which pairs belong together. 0% is chance.",
    "Stability": "How far the same groups come back at other settings. It needs no true labels, and is not accuracy.",
    "Nearest neighbours": "The accuracy if each sample is linked to its nearest by distance instead: Spectral (k-NN) "
    "at its usual k, with the same samples, features, cut and number of groups, and no answers.",
}
TRUE_LABELS_NOTICE = "The method never sees the true labels. They give the scores, and the first number of groups."
_FEATURE_DESCRIPTIONS = {
    "gradients": "the pictures' edges",
    "learned": "the pictures' edges, in a learned metric",
    "table": "the table's numbers and categories",
    "pretrained": "what a trained network sees (it cannot tell people apart)",
    "preferences": "how the points move",
    "centred": "how the values differ from their mean",
    "standardised": "the values, with every column on one scale",
}


def format_count(count: int, noun: str, plural: str = "") -> str:
    """Format `count` with `noun` or its plural, which defaults to `noun` + "s".

    >>> format_count(1, "group"), format_count(1200, "copy", "copies")
    ('1 group', '1,200 copies')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def compute_display_scores(result: Result) -> dict[str, float]:
    """Return accuracy, NMI and ARI if there are true labels, and otherwise the stability, which is NaN if undefined."""
    if result.scores:
        return {"Accuracy": result.scores.accuracy, "NMI": result.scores.nmi, "ARI": result.scores.ari}
    return {"Stability": math.nan if result.stability.undefined_reason else float(result.stability.overall)}


def format_percent(fraction: float) -> str:
    return "none" if math.isnan(fraction) else f"{fraction:.1%}"


def round_score(fraction: float) -> float | None:
    """Round `fraction` to 3 decimals as `format_percent` does, or return None for NaN.

    JavaScript rounds ties differently, so the browser receives rounded values.
    """
    return None if math.isnan(fraction) else float(format_percent(fraction)[:-1]) / 100


def describe_corruption_kind(kind: str) -> str:
    article = "a " if kind in ("block", "patch", "shift") else ""
    return f"{article}simulated {CORRUPTION_KINDS[kind].title.lower()}"


def build_result_report(result: Result, n_corrections: int) -> dict[str, Any]:
    """Build the scores, summary, warnings, notes and unstable cluster labels of a frame for static/board.js.

    With true labels, the slow search for split and merged clusters is skipped, because the scores reveal them.
    """
    unstable_clusters: list[int] = []
    if result.scores:
        warnings = result.settings_advice
    else:
        warnings = result.advice
        stability = result.stability
        if stability.has_structure and not stability.undefined_reason:
            unstable_clusters = edits.find_unstable_clusters(result)
            warnings = [warning for warning in warnings if warning not in build_stability_advice(stability)]
    scores = compute_display_scores(result)
    notes = [warning for warning in warnings if warning == FACE_IDENTITY_WARNING]
    if "ARI" in scores:
        notes.append(f"ARI: {format_percent(scores.pop('ARI'))}. {SCORE_HELP['ARI']}")
    return {
        "stamp": describe_method_and_parameters(result.plan),
        "scores": {name: round_score(score) for name, score in scores.items()},
        "answers": f"with {format_count(n_corrections, 'answer')}" if n_corrections else "",
        "line": _format_summary(result, n_corrections),
        "warnings": [warning for warning in warnings if warning != FACE_IDENTITY_WARNING],
        "notes": notes,
        "doubtful": unstable_clusters,
    }


def _format_summary(result: Result, n_corrections: int) -> str:
    dataset = result.dataset
    sizes = np.unique(result.labels, return_counts=True)[1]
    summary = format_count(len(sizes), "group")
    if n_corrections and len(sizes) != result.plan.n_clusters:
        summary += f" ({result.plan.n_clusters:,} before your answers)"
    features = _FEATURE_DESCRIPTIONS.get(result.plan.features, dataset.traits.raw_features_phrase)
    summary += f", found from {features}"
    summary += f", damaged by {describe_corruption_kind(dataset.corruption.kind)}." if dataset.corruption else "."
    if result.plan.preprocessing:
        summary += f" The pictures were {PREPROCESSORS[result.plan.preprocessing].participle} first."
    if n_singletons := int((sizes == 1).sum()):
        summary += f" {format_count(n_singletons, 'sample stands', 'samples stand')} alone."
    if n_duplicates := int((result.copy_of != np.arange(dataset.n_samples)).sum()):
        summary += f" {format_count(n_duplicates, 'copy was', 'copies were')} not counted twice."
    if not result.scores:
        stability = result.stability
        if not stability.undefined_reason and stability.has_structure:
            summary += f" The groups look {stability.verdict}."
        elif stability.undefined_reason and len(sizes) > 1:
            summary += " There are too few samples to tell how stable the groups are."
    return summary
