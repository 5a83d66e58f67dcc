"""Caption and label text for figures and notebook summaries."""

import numpy as np

from fssc.datasets import Dataset
from fssc.datasets.corruption import CORRUPTION_KINDS
from fssc.pipeline.plan import Plan, describe_method_and_parameters, describe_pipeline_options
from fssc.result import Result


def format_single_line(text: str, max_length: int = 200) -> str:
    """Replace each run of whitespace and non-printable characters with one space, and truncate to `max_length`.

    >>> format_single_line("a\\x00b\\n cdefg", 6)
    'a b c…'
    """
    text = " ".join("".join(character if character.isprintable() else " " for character in text).split())
    return text if len(text) <= max_length else f"{text[: max_length - 1]}…"


def format_cluster_label(result: Result, label: int, max_length: int = 14) -> str:
    """Return the name of cluster `label`, truncated to `max_length`, or the label number if the cluster is unnamed."""
    return format_single_line(result.names[label], max_length) or str(label)


def format_corruption_caption(kind: str | None, amount: float | None = None) -> str:
    """Return a caption such as "Simulated damage: noise, 0.1", or "" if there is no corruption `kind`."""
    if not kind:
        return ""
    caption = f"Simulated damage: {CORRUPTION_KINDS[kind].title.lower()}"
    return caption if amount is None else f"{caption}, {amount:g}"


def format_figure_note(plan: Plan) -> str:
    """Return one line for the method with its parameters, and one for the corruption with its amount, if any."""
    method = describe_method_and_parameters(plan) + describe_pipeline_options(plan)
    return f"{method}\n{format_corruption_caption(plan.damage, plan.amount)}".strip()


def format_dataset_corruption(dataset: Dataset) -> str:
    return format_corruption_caption(dataset.corruption.kind, dataset.corruption.amount) if dataset.corruption else ""


def append_corruption_caption(title: str, dataset: Dataset) -> str:
    return "\n".join(filter(None, (title, format_dataset_corruption(dataset))))


def build_result_caption(result: Result) -> list[str]:
    """Return one sentence each for the dataset, the settings and, if there are true labels, the scores."""
    dataset, settings, scores = result.dataset, result.settings, result.scores
    n_clusters = len(np.unique(result.labels))
    noun = "group" if n_clusters == 1 else "groups"
    method = describe_method_and_parameters(result.plan) + describe_pipeline_options(result.plan)
    settings_sentence = f"{method}: {n_clusters:,} {noun}"
    if any((settings.same, settings.different, settings.must_link, settings.cannot_link, settings.edits)):
        settings_sentence += ", with corrections"
    sentences = [f"{dataset.name}: {dataset.describe()}", settings_sentence]
    if scores:
        suffix = " against the guessed classes" if dataset.guessed_from else ""
        sentences.append(f"Accuracy {scores.accuracy:.1%}, NMI {scores.nmi:.1%}, ARI {scores.ari:.1%}{suffix}")
    return [f"{format_single_line(sentence)}." for sentence in sentences]
