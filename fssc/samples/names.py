"""The resolution of a dataset name: a built-in dataset, a public benchmark, or "<benchmark>/<sequence>"."""

import os

from fssc.datasets import Dataset
from fssc.errors import AmbiguousInput, FsscError
from fssc.samples.benchmarks import PUBLIC_BENCHMARKS, list_sequences
from fssc.samples.catalog import SAMPLE_DATASETS, SampleDatasetSpec, load_sample
from fssc.samples.downloading import fetch_benchmark_datasets, list_missing_files
from fssc.settings import AUTO, Settings

DATASET_NAMES = (*SAMPLE_DATASETS, *PUBLIC_BENCHMARKS)


def is_dataset_name(text: str) -> bool:
    """Return whether `text` names a dataset rather than a path. An existing file or directory takes precedence.

    >>> [is_dataset_name(text) for text in ("orl", "yaleb", "hopkins155/cars1", "yaleb/faces.mat", "faces.mat")]
    [True, True, True, False, False]
    """
    name = text.partition("/")[0]
    return (text in DATASET_NAMES or bool(list_sequences(name))) and not os.path.exists(name)


def load_named_datasets(name: str, download_if_missing: bool = True) -> list[Dataset]:
    """Return the datasets that `name` refers to: one, or all sequences of a motion benchmark.

    Parameters
    ----------
    name : str
        An item of `DATASET_NAMES`, or "<benchmark>/<sequence>".
    download_if_missing : bool, default=True
        Whether to download a benchmark that is not cached. If False, that raises `FsscError`.

    Returns
    -------
    list of Dataset
    """
    if name in SAMPLE_DATASETS:
        return [load_sample(name)]
    if name.partition("/")[0] not in PUBLIC_BENCHMARKS:
        raise FsscError(f"There is no dataset named {name!r}. Use one of: {', '.join(DATASET_NAMES)}.")
    return fetch_benchmark_datasets(name, download_if_missing)


def load_named_dataset(name: str, download_if_missing: bool = True) -> Dataset:
    """Return the only dataset of `name`. If it has sequences, raise `AmbiguousInput` before any download."""
    if sequences := list_sequences(name):
        raise AmbiguousInput(
            f"{name} has {len(sequences)} sequences. Select one, as in {name}/{sequences[0]}, "
            "or pass the name to `fssc compare` to use all of them.",
            "sequence",
            sequences,
        )
    return load_named_datasets(name, download_if_missing)[0]


def get_default_key(name: str) -> str:
    """Return "<name>/<first sequence>" if `name` is a benchmark with sequences, and otherwise `name`."""
    return "/".join([name, *list_sequences(name)[:1]])


def requires_download(name: str) -> bool:
    """Return whether `name` is a benchmark, or a sequence of one, whose files are not all cached."""
    return name not in SAMPLE_DATASETS and find_dataset_spec(name) is not None and bool(list_missing_files(name))


def find_dataset_spec(name: str) -> SampleDatasetSpec | None:
    """Return the specification of the single dataset `name`, or None. Its factory never starts a download."""
    benchmark_name, separator, sequence = name.partition("/")
    benchmark = PUBLIC_BENCHMARKS.get(benchmark_name)
    sequences = list_sequences(benchmark_name)
    if benchmark is None or not (sequence in sequences if sequences else not separator):
        return SAMPLE_DATASETS.get(name)
    return SampleDatasetSpec(
        benchmark.title,
        f"{benchmark.description} {benchmark.terms} Cite: {benchmark.citation}",
        lambda: load_named_dataset(name, download_if_missing=False),
        Settings(method=AUTO),
    )
