"""Lazily evaluated, cached stages, so that a changed setting recomputes only the stages that depend on it."""

import time
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from fssc.datasets import Dataset
from fssc.utils.cache import Cache
from fssc.utils.iteration_log import IterationLog, build_iteration_log, collect_iteration_rows
from fssc.utils.progress import collect_convergence_warnings
from fssc.utils.threads import limit_blas_threads

# Multithreaded BLAS is used only if both n_samples and n_features exceed this.
_THREADED_BLAS_THRESHOLD = 1000


class DatasetCache:
    """A dataset without its true labels, and the cache entries that are computed from it."""

    def __init__(self, dataset: Dataset, shared_cache: Cache | None = None) -> None:
        self.dataset = _remove_true_labels(dataset)
        self.storage = shared_cache or Cache()
        # A private cache holds one dataset, which saves hashing the data.
        self.digest = dataset.cache_key if shared_cache else ""
        self.should_use_threaded_blas = min(dataset.data.shape) > _THREADED_BLAS_THRESHOLD

    def get(self, key: Hashable) -> Any:
        return self.storage.get((self.digest, key))

    def get_or_compute[Value](self, key: Hashable, compute: Callable[[], Value]) -> Value:
        return self.storage.get_or_compute((self.digest, key), compute)


def _remove_true_labels(dataset: Dataset) -> Dataset:
    """Return `dataset` without labels, and without its source table's cells, which include the label column."""
    if dataset.labels is None:
        return dataset
    table = dataset.table and replace(dataset.table, frame=None)
    return replace(dataset, labels=None, class_names=(), table=table)


@dataclass(frozen=True)
class StageResult[Value]:
    """The output of a stage, with the total time, convergence warnings and iteration log of it and its sources."""

    value: Value
    elapsed_seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    iteration_log: IterationLog = field(default_factory=dict)


@dataclass(slots=True)
class Stage[Value]:
    """A deferred call of `function` on the output of `source`, or on the dataset if `source` is None.

    `key` must identify the output for the dataset. A stage whose `key` is None is neither cached nor timed.
    """

    cache: DatasetCache
    key: Hashable
    function: Callable[[Any], Value]
    source: Stage | None = None
    use_threaded_blas: bool = False

    def append_stage[Output](
        self, function: Callable[[Value], Output], key: Hashable, use_threaded_blas: bool = False
    ) -> Stage[Output]:
        """Return a new stage that applies `function` to this stage's output and caches the result under `key`."""
        return Stage(self.cache, key, function, self, use_threaded_blas)

    def compute_output(self) -> StageResult[Value]:
        """Return this stage's output, running in order only the stages after the last cached one.

        Earlier outputs are not required, because on large data they may have been evicted.
        """
        result: StageResult = StageResult(self.cache.dataset)
        pending: list[Stage] = []
        stage: Stage | None = self
        while stage is not None:
            if stage.key is not None and (cached := self.cache.get(stage.key)):
                result = cached
                break
            pending.append(stage)
            stage = stage.source

        for stage in reversed(pending):
            if stage.key is None:
                result = replace(result, value=stage.function(result.value))
            else:
                result = self.cache.get_or_compute(stage.key, partial(stage._run_function, result))
        return result

    def _run_function(self, source: StageResult) -> StageResult[Value]:
        thread_limit = nullcontext() if self.use_threaded_blas else limit_blas_threads()
        with thread_limit, collect_convergence_warnings() as warnings, collect_iteration_rows() as iteration_rows:
            start_time = time.perf_counter()
            value = self.function(source.value)
            elapsed_seconds = time.perf_counter() - start_time
        iteration_log = build_iteration_log(iteration_rows) or source.iteration_log
        return StageResult(
            value, source.elapsed_seconds + elapsed_seconds, (*source.warnings, *warnings), iteration_log
        )
