"""The runner behind `fssc.compare` and `fssc bench`: it evaluates each configuration in each trial, with caching."""

import hashlib
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import joblib

from fssc.datasets import Dataset
from fssc.errors import ConvergenceWarning, FsscError, format_error_message
from fssc.evaluation.fingerprint import compute_environment_fingerprint, compute_fingerprint, compute_source_fingerprint
from fssc.evaluation.run_cache import Run, RunCache
from fssc.evaluation.workers import run_jobs_in_parallel
from fssc.pipeline.parameters import get_method_from_settings
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.pretrained.weights import needs_download
from fssc.settings import AUTO, Settings
from fssc.solvers.base import Method
from fssc.solvers.portable import PortableSolver
from fssc.utils.cache import hash_array
from fssc.utils.progress import is_raised_by_listener, report_as_single_step, report_progress

_PROGRESS_TASK = "Comparing the methods"


@dataclass(frozen=True)
class Trial:
    """One input that all configurations of a comparison receive.

    Attributes
    ----------
    sources : tuple of Dataset
    sampler : callable, optional
        Maps the `sources` to the dataset, deterministically. By default the dataset is the first source.
    seed_offset : int
        It is added to the seed of each configuration.
    """

    sources: tuple[Dataset, ...]
    sampler: Callable[..., Dataset] | None = None
    seed_offset: int = 0

    @property
    def name(self) -> str:
        return " and ".join(source.name for source in self.sources)

    def build_dataset(self) -> Dataset:
        return self.sampler(*self.sources) if self.sampler else self.sources[0]

    def apply_seed_offset(self, settings: Settings) -> Settings:
        return replace(settings, seed=settings.seed + self.seed_offset)


@dataclass(frozen=True)
class Configuration:
    """A method's settings, and the function that fits and scores them.

    Attributes
    ----------
    label : str
    settings : Settings
    evaluate : callable
        Maps a dataset, its `PipelineStages` and `settings` to a JSON-serializable dict. The dict is cached on disk, so
        it must contain no data and no name.
    """

    label: str
    settings: Settings
    evaluate: Callable[[Dataset, PipelineStages, Settings], Run]


@dataclass(frozen=True)
class ComparisonSpec:
    """The configurations to evaluate in each of the trials. Within a trial they share the cached stages."""

    trials: Sequence[Trial]
    configurations: Sequence[Configuration]


class _RunIndex(NamedTuple):
    comparison: int
    trial: int
    configuration: int


type _Task = tuple[_RunIndex, Configuration]


class _Outcome(NamedTuple):
    """A new run, with the state of the process that computed it."""

    run_index: _RunIndex
    run: Run
    source_fingerprint: str
    has_read_files: bool

    def is_cacheable(self) -> bool:
        """Return whether the run succeeded, and its key covers its inputs. A worker may have another fssc version."""
        is_same_version = self.source_fingerprint == compute_source_fingerprint()
        return is_same_version and "error" not in self.run and not self.has_read_files


def run_comparisons(
    specs: Sequence[ComparisonSpec],
    run_cache: RunCache | None,
    n_jobs: int | None = None,
    log: Callable[[str], None] | None = None,
) -> list[list[list[Run]]]:
    """Compute the runs that are not cached, and return all runs.

    Parameters
    ----------
    specs : sequence of ComparisonSpec
    run_cache : RunCache or None
        It receives each successful run. A failure may be transient, so it is not cached. Nor is the run of a custom
        method that reads a file.
    n_jobs : int, optional
        The number of joblib workers.
    log : callable, optional
        Receives a message with the number of cached runs, and then one for each new run.

    Returns
    -------
    list
        The runs, indexed by comparison, trial and configuration. A run that failed is ``{"error": message}``.
    """
    indices = [
        _RunIndex(spec_index, *pair)
        for spec_index, spec in enumerate(specs)
        for pair in itertools.product(range(len(spec.trials)), range(len(spec.configurations)))
    ]
    keys = _compute_cache_keys(specs, indices) if run_cache else {}
    cached_runs = run_cache.load_runs(keys.values()) if run_cache else {}
    runs = {index: cached_runs[key] for index, key in keys.items() if key in cached_runs}
    pending_indices = [index for index in indices if index not in runs]
    if log and indices:
        log(f"{len(runs):,} of {len(indices):,} runs are already done.")
    for count, outcome in enumerate(_compute_runs(specs, pending_indices, n_jobs), start=1):
        index = outcome.run_index
        runs[index] = outcome.run
        if run_cache and index in keys and outcome.is_cacheable():
            run_cache.store_run(keys[index], outcome.run)
        if log:
            spec = specs[index.comparison]
            trial, configuration = spec.trials[index.trial], spec.configurations[index.configuration]
            log(f"[{count:,}/{len(pending_indices):,}] {trial.name}: {configuration.label}")
        report_progress(_PROGRESS_TASK, count / len(pending_indices))
    return [
        [
            [runs[_RunIndex(spec_index, trial_index, index)] for index in range(len(spec.configurations))]
            for trial_index in range(len(spec.trials))
        ]
        for spec_index, spec in enumerate(specs)
    ]


def _compute_cache_keys(specs: Sequence[ComparisonSpec], indices: Sequence[_RunIndex]) -> dict[_RunIndex, str]:
    """Return a hash of everything that determines each run. A run that cannot be identified gets no key."""
    hash_dataset = cache(_hash_dataset)
    hash_method = cache(_hash_method)

    @cache
    def hash_trial(spec_index: int, trial_index: int) -> str | None:
        trial = specs[spec_index].trials[trial_index]
        return compute_fingerprint(([hash_dataset(source) for source in trial.sources], replace(trial, sources=())))

    @cache
    def hash_configuration(spec_index: int, index: int) -> tuple[str | None, str | None]:
        configuration = specs[spec_index].configurations[index]
        method = get_method_from_settings(configuration.settings)
        return compute_fingerprint(replace(configuration, label="")), hash_method(method)

    keys = {}
    for index in indices:
        spec = specs[index.comparison]
        parts = [hash_trial(index.comparison, index.trial), *hash_configuration(index.comparison, index.configuration)]
        settings = spec.configurations[index.configuration].settings
        if all(parts) and not _depends_on_download(spec.trials[index.trial], settings):
            keys[index] = hashlib.sha256(f"{compute_environment_fingerprint()}{parts}".encode()).hexdigest()
    return keys


def _hash_dataset(dataset: Dataset) -> tuple[object, ...]:
    dataset = replace(dataset)  # The cached `cache_key` is outdated if the caller has modified an array in place.
    label_digest = None if dataset.labels is None else hash_array(dataset.labels)
    return dataset.cache_key, label_digest, dataset.class_names, dataset.guessed_from, dataset.frame_size


def _hash_method(method: Method) -> str | None:
    """Hash `method`. A custom method is identified by its function, its parameters and its plugin's source files."""
    if not isinstance(method.solve, PortableSolver):
        return compute_fingerprint(method)
    # The graph's parameters are omitted, because the first run may remove them from the registered method.
    parameters = [parameter for parameter in method.parameters if parameter.stage == "solver"]
    return compute_fingerprint((method.solve.solver, parameters, method.plugin_path and method.version))


def _depends_on_download(trial: Trial, settings: Settings) -> bool:
    """Return whether the automatic choice may fall back to other features because the pretrained model is absent."""
    has_photographs = any(source.original_files or source.colours is not None for source in trial.sources)
    return has_photographs and AUTO in (settings.method, settings.features) and needs_download()


def _compute_runs(
    specs: Sequence[ComparisonSpec], indices: Sequence[_RunIndex], n_jobs: int | None
) -> Iterator[_Outcome]:
    """Yield the outcome for each of `indices`, in any order."""
    if not indices:
        return
    report_progress(_PROGRESS_TASK, 0)
    worker_count = joblib.effective_n_jobs(n_jobs)
    trial_groups = [list(group) for _, group in itertools.groupby(indices, key=lambda index: index[:2])]

    def iter_jobs() -> Iterator[tuple[Dataset, list[_Task]]]:
        for group in trial_groups:
            spec = specs[group[0].comparison]
            trial = spec.trials[group[0].trial]
            dataset = trial.build_dataset()
            configurations = [spec.configurations[index.configuration] for index in group]
            tasks = [
                (index, replace(configuration, settings=trial.apply_seed_offset(configuration.settings)))
                for index, configuration in zip(group, configurations, strict=True)
            ]
            # With fewer trials than workers, splitting a trial gains more than sharing its stages.
            if len(trial_groups) >= worker_count:
                yield dataset, tasks
            else:
                yield from ((dataset, [task]) for task in tasks)

    if worker_count == 1:
        completed_count = 0
        for dataset, tasks in iter_jobs():
            stages = PipelineStages(dataset)
            for task in tasks:
                with report_as_single_step(_PROGRESS_TASK, completed_count / len(indices)):
                    outcome = _run_task(task, dataset, stages)
                completed_count += 1
                yield outcome
        return
    method_names = {get_method_from_settings(item.settings).name for spec in specs for item in spec.configurations}
    for outcomes in run_jobs_in_parallel(_run_job, iter_jobs(), method_names, n_jobs):
        yield from outcomes


def _run_job(dataset: Dataset, tasks: Sequence[_Task]) -> list[_Outcome]:
    stages = PipelineStages(dataset)
    return [_run_task(task, dataset, stages) for task in tasks]


def _run_task(task: _Task, dataset: Dataset, stages: PipelineStages) -> _Outcome:
    index, configuration = task
    run = _evaluate_capturing_errors(configuration, dataset, stages)
    solver = get_method_from_settings(configuration.settings).solve
    has_read_files = isinstance(solver, PortableSolver) and solver.has_read_files
    return _Outcome(index, run, compute_source_fingerprint(), has_read_files)


def _evaluate_capturing_errors(configuration: Configuration, dataset: Dataset, stages: PipelineStages) -> Run:
    """Return the run, or {"error": message} if it raises an exception. Convergence warnings are suppressed."""
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return configuration.evaluate(dataset, stages, configuration.settings)
    except Exception as error:
        if is_raised_by_listener(error):
            raise
        return {"error": describe_failure(error)}


def describe_failure(error: Exception) -> str:
    """Return the message for a method that raised `error`, with the exception's type unless it is an expected one."""
    if isinstance(error, FsscError | MemoryError):
        return format_error_message(error)
    return f"{type(error).__name__}: {error}"
