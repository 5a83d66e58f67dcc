"""Measure the time, peak memory and growth of every feature through each interface, and seven reference ratios.

Without a filter everything runs. The exit status is 1 if a measurement fails.
"""

import argparse
import os
import platform
import tempfile
import traceback
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.metadata import distributions
from pathlib import Path

from benchmarks.common import add_dataset_directory_argument, print_table
from benchmarks.interfaces import runners
from benchmarks.interfaces.browser import open_dashboard_runner
from benchmarks.interfaces.features import FEATURES, Feature
from benchmarks.interfaces.inputs import write_input
from benchmarks.interfaces.ratios import RATIOS, RatioContext

INTERFACES = ("python", "estimator", "cli", "dashboard", "page")
_GROWTH_FACTOR = 10
_LIBRARY_NAMES = ("numpy", "scipy", "scikit-learn", "pandas", "streamlit", "playwright", "faiss-cpu", "pyamg")


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.interfaces", description=__doc__)
    add_dataset_directory_argument(parser)
    feature_names = [feature.name for feature in FEATURES]
    for flag, choices in (("--features", feature_names), ("--interfaces", INTERFACES), ("--ratios", list(RATIOS))):
        parser.add_argument(flag, nargs="*", choices=choices, help="run only these, or all of them if none is named")
    parser.add_argument("--seed", type=int, default=2027, help="the seed of the inputs (default: %(default)s)")
    parser.add_argument("--quick", action="store_true", help="use small inputs, only to check that the benchmark runs")
    return parser.parse_args()


def _describe_environment() -> str:
    versions = {package.name.lower().replace("_", "-"): package.version for package in distributions()}
    libraries = ", ".join(f"{name} {versions[name]}" for name in _LIBRARY_NAMES if name in versions)
    return f"{os.process_cpu_count()} cores, Python {platform.python_version()}, {libraries}"


def _supports_interface(feature: Feature, interface: str) -> bool:
    if interface == "estimator":
        return feature.estimator_name is not None
    return interface != "page" or feature.operation == "cluster"


def _measure_feature_rows(
    features: Sequence[Feature], interfaces: Sequence[str], seed: int, is_quick: bool, failures: list[str]
) -> Iterator[list[str]]:
    """Yield a row per feature and interface, and append the name of each failed measurement to `failures`."""
    with tempfile.TemporaryDirectory() as input_directory, open_dashboard_runner() as measure_dashboard:
        runner_by_interface = {
            "python": partial(runners.measure_library, runners.build_python_call),
            "estimator": partial(runners.measure_library, runners.build_estimator_call),
            "cli": runners.measure_command_line,
            "dashboard": measure_dashboard,
            "page": partial(runners.measure_library, runners.build_page_call),
        }
        for feature in features:
            sizes = (40, 60) if is_quick else (feature.n_samples, _GROWTH_FACTOR * feature.n_samples)
            paths = [write_input(feature.input_kind, size, seed, Path(input_directory)) for size in sizes]
            for interface in filter(partial(_supports_interface, feature), interfaces):
                cells = [feature.name, interface, " / ".join(f"{size:,}" for size in sizes)]
                try:
                    small, large = runner_by_interface[interface](feature, paths)
                except Exception:  # The remaining measurements are still useful.
                    traceback.print_exc()
                    failures.append(f"{feature.name} ({interface})")
                    continue
                cells += [f"{small.seconds:.3f} / {large.seconds:.3f}", f"{large.seconds / small.seconds:.1f}×"]
                yield [*cells, f"{small.peak_bytes / 1e6:.0f} / {large.peak_bytes / 1e6:.0f}"]


def _measure_ratio_rows(names: Sequence[str], context: RatioContext) -> Iterator[list[str]]:
    for name in names:
        if comparison := RATIOS[name](context):
            seconds, reference_seconds = comparison.seconds, comparison.reference_seconds
            ratio = seconds / reference_seconds
            ratio_text = f"{ratio:.1f}× as long" if ratio >= 1 else f"{1 / ratio:.1f}× as fast"
            yield [comparison.description, ratio_text, f"{seconds:.3f} / {reference_seconds:.3f}", comparison.note]
        else:
            yield [name, "Skipped", "", "Run `pip install faiss-cpu pyamg`."]


def main() -> None:
    arguments = _parse_arguments()
    has_feature_filter = arguments.features is not None or arguments.interfaces is not None
    failures: list[str] = []
    print(_describe_environment())
    if arguments.ratios is not None or not has_feature_filter:
        scale, n_rounds = (0.1, 1) if arguments.quick else (1, 3)
        context = RatioContext(arguments.dataset_directory, arguments.seed, scale, n_rounds)
        print()
        rows = _measure_ratio_rows(arguments.ratios or list(RATIOS), context)
        print_table(["Comparison", "Ratio", "Seconds", "Note"], rows)
    if has_feature_filter or arguments.ratios is None:
        features = [feature for feature in FEATURES if not arguments.features or feature.name in arguments.features]
        interfaces = arguments.interfaces or INTERFACES
        print()
        rows = _measure_feature_rows(features, interfaces, arguments.seed, arguments.quick, failures)
        print_table(["Feature", "Interface", "Samples", "Seconds", "Growth", "Peak MB"], rows)
    if failures:
        raise SystemExit(f"Failed measurements: {', '.join(failures)}")


if __name__ == "__main__":
    main()
