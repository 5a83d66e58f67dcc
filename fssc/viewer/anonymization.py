"""Remove sample names from a result before it is drawn into a page for sharing."""

from collections.abc import Sequence, Set
from dataclasses import replace

from fssc.result import Result


def remove_sample_names(result: Result) -> Result:
    """Return `result` without sample names, so that samples are displayed by number.

    A class name or a category level that equals a sample name is numbered too. Cluster names, which the user typed,
    are unchanged.
    """
    dataset = result.dataset
    if not dataset.sample_names:
        return result
    # Numbers below 1000 are row numbers, as from `Dataset.take`, and equal numeric class names by coincidence.
    sample_names = {name for name in dataset.sample_names if not (name.isdigit() and len(name) < 4)}
    table = dataset.table
    if table:
        categories = tuple(
            replace(category, levels=_anonymize_matching_names(category.levels, sample_names))
            for category in table.categorical_columns
        )
        table = replace(table, categorical_columns=categories)
    class_names = _anonymize_matching_names(dataset.class_names, sample_names)
    return replace(result, dataset=replace(dataset, sample_names=(), class_names=class_names, table=table))


def _anonymize_matching_names(values: Sequence[str], sample_names: Set[str]) -> tuple[str, ...]:
    return tuple(f"#{index + 1}" if value in sample_names else value for index, value in enumerate(values))
