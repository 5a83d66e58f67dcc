"""The dataset and classes that a user has selected, and the caches derived from them."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from fssc.dashboard.state.result_history import ResultHistory
from fssc.dashboard.state.source import DataSource
from fssc.datasets import Dataset
from fssc.io import LoadResult
from fssc.io.writers.snippet import format_function_call
from fssc.pipeline.corruption import apply_corruption_settings
from fssc.pipeline.stages import PipelineStages
from fssc.samples.catalog import SAMPLE_DATASETS, load_sample
from fssc.samples.names import load_named_dataset
from fssc.settings import Settings
from fssc.utils.cache import Cache

USER_DATA_KEY = "upload"
_SHARED_CACHE_BYTES = 1 << 30
# The stages of one run hold about this many float64 arrays of shape (n_samples, min(n_features, _MAX_PCA_DIMS)).
_ARRAYS_PER_RUN = 5
_MAX_PCA_DIMS = 320

# The pipeline stages of all sessions.
SHARED_CACHE = Cache(_SHARED_CACHE_BYTES)
load_cached_sample = cache(load_sample)


@dataclass(frozen=True)
class WorkingSet:
    """The samples being clustered, before any simulated corruption, and the state derived from them.

    Attributes
    ----------
    dataset : Dataset
    stages : PipelineStages
    result_history : ResultHistory
    source_digest : str
        `DataSource.compute_sample_digest` for user data, otherwise "".
    view_cache : Cache
        Values that the pages compute from the dataset, such as sprite sheets.
    dataset_id : str
        A random identifier of this working set in messages to and from the browser.
    """

    dataset: Dataset
    stages: PipelineStages
    result_history: ResultHistory
    source_digest: str = ""
    view_cache: Cache = field(
        default_factory=lambda: Cache(max_bytes=50_000_000, max_entries=64, max_prefetch_bytes=5_000_000)
    )
    dataset_id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    def apply_corruption(self, settings: Settings) -> tuple[Dataset, PipelineStages]:
        """Return the dataset with `settings.damage` applied, and its stages."""
        dataset, stages, _ = apply_corruption_settings(self.dataset, self.stages, settings)
        return dataset, stages


@dataclass(frozen=True, eq=False)
class UserData:
    """Data that the user loaded. The stages of an upload are cached in a private namespace, and deleted with it."""

    source: DataSource
    load_result: LoadResult
    cache: Cache

    @classmethod
    def from_source(cls, source: DataSource) -> UserData:
        stage_cache = SHARED_CACHE if source.path else SHARED_CACHE.with_namespace(uuid.uuid4().hex)
        resolved_source, load_result = source.load_data()
        return cls(resolved_source, load_result, stage_cache)

    @cached_property
    def source_digest(self) -> str:
        return self.source.compute_sample_digest(self.load_result)

    def clear_cache(self) -> None:
        if self.cache is not SHARED_CACHE:
            self.cache.clear()


@dataclass(frozen=True, eq=False)
class DataSelection:
    """A sample dataset or the user's data, optionally restricted to some classes. The data is loaded lazily.

    A stopped run continues until its next Streamlit call. It loads its data into the selection that it started with,
    which the session has replaced by then, so it cannot overwrite newer data.

    Attributes
    ----------
    key : str
        A key of `SAMPLE_DATASETS`, the name of a cached benchmark or sequence, or `USER_DATA_KEY`.
    generator_parameters : mapping of str to float
        The parameters of a synthetic sample dataset.
    user_data : UserData or None
    classes : tuple of str
        The selected class names. Empty means all classes.
    selection_id : str
        A unique id. Unlike `working_set.dataset_id`, reading it does not load the dataset.
    """

    key: str
    generator_parameters: Mapping[str, float] = field(default_factory=dict)
    user_data: UserData | None = None
    classes: tuple[str, ...] = ()
    # Written with `setdefault`, so that concurrent runs receive the same object; `cached_property` has no lock.
    _loaded: dict[str, Any] = field(default_factory=dict)
    selection_id: str = field(default_factory=lambda: uuid.uuid4().hex[:12], init=False, compare=False)

    def with_classes(self, class_names: Sequence[str]) -> DataSelection:
        """Return a selection of `class_names` that shares the loaded full dataset."""
        classes = tuple(dict.fromkeys(class_names))
        if classes and len(classes) == self.full_dataset.n_classes:
            classes = ()
        loaded = {"full_dataset": self._loaded["full_dataset"]} if "full_dataset" in self._loaded else {}
        return DataSelection(self.key, self.generator_parameters, self.user_data, classes, loaded)

    def get_default_classes(self) -> tuple[str, ...]:
        """Return the classes that are selected if the URL specifies none."""
        sample = SAMPLE_DATASETS.get(self.key)
        if sample and sample.default_class_count:
            return self.full_dataset.class_names[: sample.default_class_count]
        return ()

    def generate_load_code(self) -> str:
        """Return a Python expression that evaluates to `full_dataset`."""
        if self.user_data:
            return self.user_data.source.generate_load_code()
        function_name = "fssc.load_sample" if self.key in SAMPLE_DATASETS else "fssc.fetch_dataset"
        return format_function_call(function_name, self.key, **self.generator_parameters)

    @property
    def full_dataset(self) -> Dataset:
        """The dataset with all of its classes."""
        if self.user_data:
            return self.user_data.load_result.dataset
        if "full_dataset" not in self._loaded:
            if self.generator_parameters:
                dataset = load_sample(self.key, **self.generator_parameters)
            elif self.key in SAMPLE_DATASETS:
                dataset = load_cached_sample(self.key)
            else:
                dataset = load_named_dataset(self.key, download_if_missing=False)
            self._loaded.setdefault("full_dataset", dataset)
        return self._loaded["full_dataset"]

    @property
    def working_set(self) -> WorkingSet:
        if "working_set" not in self._loaded:
            dataset = self.full_dataset.with_classes(self.classes) if self.classes else self.full_dataset
            stages = PipelineStages(dataset, self._select_stage_cache(dataset))
            source_digest = self.user_data.source_digest if self.user_data else ""
            working_set = WorkingSet(dataset, stages, ResultHistory(dataset.labels), source_digest)
            self._loaded.setdefault("working_set", working_set)
        return self._loaded["working_set"]

    def _select_stage_cache(self, dataset: Dataset) -> Cache:
        """Return a new cache if one run exceeds `_SHARED_CACHE_BYTES` / 2, else `user_data.cache` or `SHARED_CACHE`."""
        array_bytes = 8 * dataset.n_samples * min(dataset.n_features, _MAX_PCA_DIMS)
        run_bytes = _ARRAYS_PER_RUN * array_bytes
        if run_bytes > _SHARED_CACHE_BYTES / 2:
            return Cache(max(run_bytes, _SHARED_CACHE_BYTES), max_prefetch_bytes=array_bytes)
        return self.user_data.cache if self.user_data else SHARED_CACHE
