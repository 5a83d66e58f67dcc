"""The value that inference returns to the loader."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fssc.datasets import Dataset


@dataclass(frozen=True)
class DatasetDraft:
    """A dataset with one sample per row of its file, so that external labels, names and images still align.

    Attributes
    ----------
    dataset : Dataset
    incomplete_indices : sequence of int
        The samples with missing values, which the loader drops last. Empty unless ``missing="drop"``.
    get_text_columns : callable
        Returns the file's text columns, any of which may hold the samples' image file names.
    """

    dataset: Dataset
    incomplete_indices: Sequence[int] = ()
    get_text_columns: Callable[[], Sequence[Sequence[str]]] = list

    def with_dataset(self, dataset: Dataset) -> DatasetDraft:
        """Return a draft of `dataset`, which must have the same samples in the same order."""
        return replace(self, dataset=dataset)

    def with_fields(self, **changes: Any) -> DatasetDraft:
        """Return a draft whose dataset has the fields in `changes` replaced."""
        return self.with_dataset(replace(self.dataset, **changes))
