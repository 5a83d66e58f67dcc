"""The clustering runs behind the lesson's figures."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fssc.clustering import run_pipeline
from fssc.datasets import Dataset
from fssc.metrics import match_clusters
from fssc.pipeline.stages import PipelineStages
from fssc.result import Result
from fssc.samples.catalog import SAMPLE_DATASETS, load_sample
from fssc.settings import Settings
from fssc.utils.cache import Cache

_CACHE = Cache(max_bytes=100_000_000, max_entries=300)


@dataclass(frozen=True)
class Experiment:
    """A built-in dataset with settings for FSSC, from which Explore can reproduce the same result."""

    sample_key: str
    generator_parameters: dict[str, float] = field(default_factory=dict)
    settings_overrides: dict[str, Any] = field(default_factory=dict)

    @property
    def settings(self) -> Settings:
        return replace(SAMPLE_DATASETS[self.sample_key].settings, method="fssc", **self.settings_overrides)

    def load_dataset(self) -> Dataset:
        """Load the dataset, restricted to its default number of classes if it has one."""

        def load_default_classes() -> Dataset:
            dataset = load_sample(self.sample_key, **self.generator_parameters)
            class_count = SAMPLE_DATASETS[self.sample_key].default_class_count
            return dataset.with_classes(dataset.class_names[:class_count]) if class_count else dataset

        return _CACHE.get_or_compute((self.sample_key, *self.generator_parameters.items()), load_default_classes)

    def compute_result(self) -> Result:
        """Cluster the dataset with FSSC. Intermediate stages are cached across calls."""
        return self._run_pipeline(self.settings)

    def compute_baseline_result(self, method: str, **overrides: Any) -> Result:
        """Cluster the dataset with `method` at its default parameters. `overrides` are fields of `Settings`."""
        return self._run_pipeline(replace(self.settings, method=method, tau=None, k=None, **overrides))

    def _run_pipeline(self, settings: Settings) -> Result:
        """Return the result with each cluster labeled like its matching class, so that colors are stable."""
        dataset = self.load_dataset()
        result = run_pipeline(dataset, PipelineStages(dataset, _CACHE), settings)
        matched_classes = match_clusters(get_true_labels(dataset), result.labels)
        ranks = np.argsort(np.argsort(np.where(matched_classes < 0, np.inf, matched_classes), kind="stable"))
        return replace(result, labels=ranks[result.labels])


def get_true_labels(dataset: Dataset) -> np.ndarray:
    assert dataset.labels is not None
    return dataset.labels


def get_accuracy(result: Result) -> float:
    assert result.scores
    return result.scores.accuracy
