"""Measurement of a feature through the interfaces that need no browser."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import fssc
from benchmarks.interfaces.features import COMPARED_METHOD_NAMES, Feature
from benchmarks.interfaces.measurement import Measurement, measure_call, measure_python_command, run_in_subprocess

# The dashboard's Compare page runs each method once.
_N_TRIALS = 1

# Does the untimed preparation, and returns the call to time.
type CallBuilder = Callable[[Feature, fssc.Dataset], Callable[[], Any]]


def build_python_call(feature: Feature, dataset: fssc.Dataset) -> Callable[[], Any]:
    if feature.operation == "compare":
        return partial(fssc.compare, dataset, COMPARED_METHOD_NAMES, trials=_N_TRIALS, cache=False)
    return partial(getattr(fssc, feature.operation), dataset, **feature.options)


def build_estimator_call(feature: Feature, dataset: fssc.Dataset) -> Callable[[], Any]:
    estimator = getattr(fssc, str(feature.estimator_name))()
    options = {"n_clusters": dataset.n_classes, "image_shape": dataset.image_shape, **feature.options}
    estimator.set_params(**{name: value for name, value in options.items() if name in estimator.get_params()})
    return partial(getattr(estimator, "fit_transform", estimator.fit), dataset.data)


def build_page_call(feature: Feature, dataset: fssc.Dataset) -> Callable[[], Any]:
    return partial(save_temporary_page, fssc.cluster(dataset, **feature.options))


def save_temporary_page(result: fssc.Result) -> None:
    with tempfile.TemporaryDirectory() as output_directory:
        fssc.save(result, Path(output_directory) / "page.html")


def _measure_calls(build_call: CallBuilder, feature: Feature, input_paths: Sequence[Path]) -> list[Measurement]:
    warnings.simplefilter("ignore", fssc.ConvergenceWarning)
    # A warm-up excludes lazy imports. They are negligible for a page, whose preparation is itself a fit.
    if build_call is not build_page_call:
        build_call(feature, fssc.load(input_paths[0]))()
    return [measure_call(build_call(feature, fssc.load(path))) for path in input_paths]


def measure_library(build_call: CallBuilder, feature: Feature, input_paths: Sequence[Path]) -> list[Measurement]:
    """Measure the call that `build_call` returns for each of `input_paths`, in one new process."""
    return run_in_subprocess(_measure_calls, build_call, feature, input_paths)


def measure_command_line(feature: Feature, input_paths: Sequence[Path]) -> list[Measurement]:
    flags = [f"--{name}={value}" for name, value in feature.external_options.items()]
    if feature.operation == "compare":
        flags += [f"--trials={_N_TRIALS}", "--no-cache", "--methods", *COMPARED_METHOD_NAMES]
    return [measure_python_command(["-m", "fssc", feature.operation, str(path), *flags]) for path in input_paths]
