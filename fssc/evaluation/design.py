"""The design of a comparison: its conditions, and the trials of each."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

from fssc.datasets import Dataset
from fssc.datasets.corruption import CORRUPTION_KINDS, validate_corruption
from fssc.errors import FsscError
from fssc.evaluation.harness import Trial
from fssc.evaluation.sources import Source
from fssc.evaluation.trials import sample_trial

DEFAULT_CORRUPTION_AMOUNTS = (0, 0.2, 0.4, 0.6)
# The fraction of each class in a trial, if the trials would otherwise repeat the same samples.
DEFAULT_SUBSAMPLE = 0.8


class Condition(NamedTuple):
    """A group of rows of the table. `n_classes` is None for all sequences of a collection."""

    dataset: str
    n_classes: int | None
    amount: float


@dataclass
class Design:
    """The trials of a comparison.

    Attributes
    ----------
    trials : list of Trial
    trial_fields : list of dict
        The entries that identify each trial in `Comparison.trials`.
    conditions : dict
        The indices into `trials` for each `Condition`, in the order of the table.
    description : str
        The datasets and the protocol, for the caption.
    """

    trials: list[Trial] = field(default_factory=list)
    trial_fields: list[dict[str, Any]] = field(default_factory=list)
    conditions: dict[Condition, list[int]] = field(default_factory=dict)
    description: str = ""


def build_design(
    sources: Sequence[Source],
    n_classes: Any,
    damage: str | None,
    amounts: Any,
    trial_count: int,
    seed: int,
    subsample: float | None,
) -> Design:
    """Validate the arguments of `fssc.compare` that define the trials, and list the trials."""
    for name, value, min_value in (("trials", trial_count, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < min_value:
            raise FsscError(f"{name} is {value!r}; expected an integer of {min_value} or more.")
    if subsample is not None and not (isinstance(subsample, Real) and 0 < float(subsample) <= 1):
        raise FsscError(f"subsample is {subsample!r}; expected a fraction above 0 and at most 1.")
    amounts = _validate_amounts([dataset for source in sources for dataset in source.datasets], damage, amounts)
    design = Design()
    fractions: dict[Condition, float] = {}

    def add_trial(condition: Condition, dataset: Dataset, index: int, sequence: str | None = None) -> None:
        sampler = partial(
            sample_trial,
            n_classes=condition.n_classes or dataset.n_classes,
            repetition=0 if sequence else index,
            seed=int(seed),
            fraction=fractions.get(condition, 1.0),
            damage=damage,
            amount=condition.amount,
        )
        design.conditions.setdefault(condition, []).append(len(design.trials))
        design.trials.append(Trial((dataset,), sampler, seed_offset=0 if sequence else index))
        design.trial_fields.append(
            {
                "n_classes": condition.n_classes,
                "damage": damage,
                "amount": condition.amount,
                "trial": index,
                "dataset": condition.dataset,
                "sequence": sequence,
            }
        )

    for source in sources:
        class_counts = _validate_class_counts(source, n_classes)
        for class_count, amount in itertools.product(class_counts, amounts):
            condition = Condition(source.name, class_count, amount)
            if source.is_collection:
                for index, dataset in enumerate(source.datasets):
                    if dataset.n_classes == class_count:
                        add_trial(condition, dataset, index, dataset.name)
            else:
                (dataset,) = source.datasets
                repeats_classes = math.comb(dataset.n_classes, class_count) < trial_count
                fractions[condition] = float(subsample or (DEFAULT_SUBSAMPLE if repeats_classes else 1))
                for index in range(trial_count):
                    add_trial(condition, dataset, index)
        if source.is_collection and len(class_counts) > 1:
            for amount in amounts:
                groups = [design.conditions[Condition(source.name, count, amount)] for count in class_counts]
                design.conditions[Condition(source.name, None, amount)] = list(itertools.chain(*groups))
    design.description = _describe_design(sources, damage, fractions, trial_count, seed)
    return design


def to_list(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def _validate_class_counts(source: Source, n_classes: Any) -> list[int]:
    """Return the distinct values of `n_classes` in input order, or for None the class counts of the datasets.

    Raise `FsscError` unless each value is from 2 to the class count or, for a collection, is a sequence's count.
    """
    available_counts = sorted({dataset.n_classes for dataset in source.datasets})
    counts = available_counts if n_classes is None else to_list(n_classes)
    valid_counts = available_counts if source.is_collection else range(2, available_counts[0] + 1)
    if not counts or not all(isinstance(count, Integral) and count in valid_counts for count in counts):
        expected = f"among {available_counts}" if source.is_collection else f"from 2 to {available_counts[0]}"
        raise FsscError(f"n_classes is {counts}; expected integers {expected} for {source.name}.")
    return list(dict.fromkeys(map(int, counts)))


def _validate_amounts(datasets: Sequence[Dataset], damage: str | None, amounts: Any) -> list[float]:
    """Return the distinct `amounts` in input order, or raise `FsscError` if one is invalid for `damage`.

    None selects `DEFAULT_CORRUPTION_AMOUNTS` if `damage` is set, and 0 otherwise.
    """
    if amounts is None:
        amounts = DEFAULT_CORRUPTION_AMOUNTS if damage else 0
    amounts = to_list(amounts) or [0]
    for dataset, amount in itertools.product(datasets, amounts):
        if damage is not None:
            validate_corruption(dataset, damage, amount)
        elif not isinstance(amount, Real) or amount != 0:
            raise FsscError(f"amounts is {amounts}, but no damage is named. Give damage too.")
    return list(dict.fromkeys(map(float, amounts)))


def _describe_design(
    sources: Sequence[Source],
    damage: str | None,
    fractions: dict[Condition, float],
    trial_count: int,
    seed: int,
) -> str:
    """Describe the trials. `fssc.cli.output_formats` recognizes a saved table by the end of this text."""
    sentences = ["; ".join(f"{source.name} ({source.describe()})" for source in sources)]
    if damage:
        sentences.append(f"Simulated damage: {CORRUPTION_KINDS[damage].title.lower()}")
    subsampled = {condition: fraction for condition, fraction in fractions.items() if fraction < 1}
    if subsampled:
        scopes = dict.fromkeys(
            f"{condition.n_classes} classes" + (f" of {condition.dataset}" if len(sources) > 1 else "")
            for condition in subsampled
        )
        scope = "" if subsampled == fractions else f" of {' or '.join(scopes)}"
        sentences.append(f"A draw{scope} takes a random {100 * max(subsampled.values()):g}% of each class")

    total_class_counts = {source.name: source.datasets[0].n_classes for source in sources}
    uses_all_classes = all(condition.n_classes == total_class_counts[condition.dataset] for condition in fractions)
    class_counts = {condition.n_classes for condition in fractions}
    if len(sources) > 1 and len(class_counts) == 1 and not uses_all_classes:  # The table has no column for the count.
        sentences.append(f"A draw has {class_counts.pop()} classes")
    protocols = []
    if any(source.is_collection for source in sources):
        protocols.append("mean ± standard deviation over the sequences, each shuffled")
    if fractions and trial_count == 1:
        uses_all_samples = uses_all_classes and not subsampled
        protocols.append("one run on all samples, shuffled" if uses_all_samples else "one run on a random draw")
    elif fractions:
        if not uses_all_classes:
            trial_noun = "random draws of the classes"
        else:
            trial_noun = "random draws" if subsampled else "runs on all samples, each with another order and seed"
        protocols.append(f"mean ± standard deviation over {trial_count:,} {trial_noun}")
    sentences.append(f"{', and otherwise '.join(protocols).capitalize()} (seed {seed}), the same for all methods.")
    return ". ".join(sentences)
