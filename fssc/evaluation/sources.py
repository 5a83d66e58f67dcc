"""The datasets of a comparison, given as objects, names, files or directories of sequences."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fssc.datasets import Dataset
from fssc.errors import AmbiguousInput, FsscError
from fssc.io import LoadOptions
from fssc.io.inference.directories.file_selection import IMAGES_CHOICE
from fssc.io.loading import read_path
from fssc.samples.names import is_dataset_name, load_named_datasets
from fssc.utils.progress import report_as_single_step


@dataclass(frozen=True)
class Source:
    """One named dataset of a comparison, or a collection of sequences, each of which is one trial.

    Attributes
    ----------
    name : str
    datasets : tuple of Dataset
    notes : tuple of str
        One message for each file that was skipped.
    """

    name: str
    datasets: tuple[Dataset, ...]
    notes: tuple[str, ...] = ()

    @property
    def is_collection(self) -> bool:
        return len(self.datasets) > 1

    def describe(self) -> str:
        return f"{len(self.datasets):,} sequences" if self.is_collection else self.datasets[0].describe()


def resolve_sources(value: Any) -> list[Source]:
    """Convert the `dataset` argument of `fssc.compare` to sources with distinct names.

    Raise `FsscError` if there is none, or if a dataset has fewer than two true classes.
    """
    if isinstance(value, Mapping):
        sources = [_merge_sources(str(name), _resolve_item(item)) for name, item in value.items()]
    elif isinstance(value, list | tuple) and not _is_sequence_collection(value):
        sources = [source for item in value for source in _resolve_item(item)]
    else:
        sources = _resolve_item(value)
    if not sources:
        raise FsscError("dataset is empty, so there is no data to compare the methods on. Give one dataset or more.")
    for dataset in (dataset for source in sources for dataset in source.datasets):
        if dataset.n_classes < 2:
            raise FsscError(
                f"A comparison needs two true classes or more to score by, but {dataset.name} has "
                f"{dataset.n_classes}. Load the data with its labels."
            )
    names = make_names_unique([source.name for source in sources])
    return [replace(source, name=name) for source, name in zip(sources, names, strict=True)]


def make_names_unique(names: Sequence[str]) -> list[str]:
    """Append the lowest unused number to each name that occurs more than once.

    >>> make_names_unique(["a", "b", "a", "a 2"])
    ['a 1', 'b', 'a 3', 'a 2']
    """
    unique_names: list[str] = []
    for name in names:
        numbered_names = (f"{name} {number}" for number in itertools.count(1))
        unused_names = (text for text in numbered_names if text not in names and text not in unique_names)
        unique_names.append(name if names.count(name) == 1 else next(unused_names))
    return unique_names


def load_sources(path: str, read_dataset: Callable[[str | None], Dataset] | None = None) -> list[Source]:
    """Load a named dataset, a file, or all data files of a directory or archive.

    Parameters
    ----------
    path : str
    read_dataset : callable, optional
        Reads `path`, given the value of `sequence`. By default all other load options are inferred.

    Returns
    -------
    list of Source
        One collection if all datasets are trajectories, and otherwise one source per dataset.
    """
    if is_dataset_name(path):
        return _group_datasets(path, load_named_datasets(path))
    read_dataset = read_dataset or (lambda sequence: read_path(path, LoadOptions(sequence=sequence)).dataset)
    try:
        return _group_datasets(path, [read_dataset(None)])
    except AmbiguousInput as ambiguity:
        if ambiguity.option != "sequence":
            raise
        sequences = [choice for choice in ambiguity.choices if choice != IMAGES_CHOICE]
    datasets = []
    notes = []
    for index, sequence in enumerate(sequences):
        try:
            with report_as_single_step("Reading the sequences", index / len(sequences)):
                dataset = read_dataset(sequence)
        except FsscError as error:
            notes.append(f"Skipped {sequence}: {error}")
            continue
        if dataset.n_classes < 2:
            notes.append(f"Skipped {sequence}: it has fewer than two true classes.")
        else:
            datasets.append(dataset)
    if not datasets:
        raise FsscError(f"{path} holds no dataset with true classes. {' '.join(notes[:1])}")
    first_source, *other_sources = _group_datasets(Path(path).absolute().name, datasets)
    return [replace(first_source, notes=tuple(notes)), *other_sources]


def _resolve_item(item: Any) -> list[Source]:
    if isinstance(item, Source):
        return [item]
    if isinstance(item, Dataset):
        return [Source(item.name, (item,))]
    if isinstance(item, str | os.PathLike):
        return load_sources(os.fsdecode(item))
    if isinstance(item, list | tuple) and item and all(isinstance(dataset, Dataset) for dataset in item):
        return [Source("Sequences" if len(item) > 1 else item[0].name, tuple(item))]
    raise FsscError(
        f"dataset must be a Dataset, a name, a path, or a list or dict of them, got {type(item).__name__}. "
        "Make a Dataset with fssc.load or Dataset.from_array."
    )


def _is_sequence_collection(items: Sequence[Any]) -> bool:
    return len(items) > 1 and all(isinstance(item, Dataset) and item.kind == "trajectories" for item in items)


def _group_datasets(name: str, datasets: Sequence[Dataset]) -> list[Source]:
    if _is_sequence_collection(datasets):
        return [Source(name, tuple(datasets))]
    return [Source(dataset.name, (dataset,)) for dataset in datasets]


def _merge_sources(name: str, sources: Sequence[Source]) -> Source:
    datasets = tuple(dataset for source in sources for dataset in source.datasets)
    return Source(name, datasets, tuple(note for source in sources for note in source.notes))
