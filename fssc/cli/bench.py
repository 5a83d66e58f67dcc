"""Reproduce Tables II to IV of the paper, and fssc's additional benchmarks, on the public datasets in DIR."""

import argparse
import json
from collections.abc import Collection
from pathlib import Path

from fssc.cli.options import add_dask_argument, add_jobs_argument
from fssc.cli.overwrite import add_force_argument, check_overwrite
from fssc.cli.terminal import clear_progress, print_message
from fssc.errors import FsscError
from fssc.evaluation.battery import run_battery
from fssc.evaluation.bench import REPORT_FILENAMES, run_benchmarks
from fssc.evaluation.catalog import BENCHMARKS
from fssc.evaluation.markdown import render_markdown_report
from fssc.evaluation.run_cache import DiskRunCache
from fssc.evaluation.workers import use_dask_cluster
from fssc.io.writers.files import check_output_is_not_input
from fssc.io.writers.provenance import write_output
from fssc.samples.names import is_dataset_name
from fssc.solvers import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # The API snapshots of earlier releases record the name of this argument.
    parser.add_argument(
        "folder",
        metavar="DIR",
        help="A directory that contains the datasets, at any depth, or the name of a public benchmark, such as yaleb.",
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        metavar="M",
        help=f"The methods to run on every dataset: {', '.join(METHODS)}, or a plugin method "
        "(default: all on the paper's datasets, and fssc and the plugins on the others).",
    )
    parser.add_argument("--datasets", nargs="+", metavar="D", help=f"The datasets to use: {', '.join(BENCHMARKS)}.")
    parser.add_argument("--battery", action="store_true", help="Measure the automatic choice by family of data.")
    parser.add_argument("--download", action="store_true", help="Download the public benchmarks that DIR lacks.")
    parser.add_argument(
        "--out",
        default="fssc-bench",
        metavar="DIRECTORY",
        help="The directory for results.md, results.json and the completed runs, from which an interrupted "
        "benchmark resumes (default: fssc-bench).",
    )
    add_force_argument(parser)
    parser.add_argument("--json", action="store_true", help="Print the report as JSON instead of Markdown.")
    add_jobs_argument(parser)
    add_dask_argument(parser)


def run_command(arguments: argparse.Namespace) -> int:
    """Run the benchmarks, write both reports, print one of them, and return the exit code."""
    methods = _select_names(arguments.methods, METHODS, "method") if arguments.methods else None
    is_name = arguments.folder in BENCHMARKS and is_dataset_name(arguments.folder)
    dataset_names = [arguments.folder, *(arguments.datasets or ())] if is_name else arguments.datasets
    datasets = [] if arguments.battery and not dataset_names else _select_names(dataset_names, BENCHMARKS, "dataset")
    data_directory = None if is_name else Path(arguments.folder)
    output_directory = Path(arguments.out)
    report_paths = [output_directory / filename for filename in REPORT_FILENAMES]
    for path in report_paths:
        check_output_is_not_input(path, arguments.plugin)
        check_overwrite(path, arguments.force)

    with use_dask_cluster(arguments.dask):
        report = run_benchmarks(
            data_directory,
            output_directory,
            methods,
            datasets,
            arguments.jobs,
            print_message,
            arguments.download or is_name,
        )
        if arguments.battery:
            report["battery"] = run_battery(
                data_directory, DiskRunCache(output_directory), arguments.jobs, print_message
            )

    json_report = json.dumps(report, indent=1)
    markdown_report = render_markdown_report(report)
    for path in report_paths:
        check_overwrite(path, arguments.force)
    for path, text in zip(report_paths, (json_report, markdown_report), strict=True):
        write_output(path, text.encode())
    clear_progress()
    print(json_report if arguments.json else markdown_report)
    return 0


def _select_names(flag_values: list[str] | None, valid_names: Collection[str], noun: str) -> list[str]:
    """Return the `valid_names` that occur in the comma-separated `flag_values`, ignoring case, or all for None.

    Raise `FsscError` for an unknown name. `noun` is the singular of the flag name, for the error message.
    """
    requested_names = [name for text in flag_values or valid_names for name in text.lower().split(",") if name]
    canonical_names = {name.lower(): name for name in valid_names}
    for name in requested_names:
        if name not in canonical_names:
            raise FsscError(
                f"--{noun}s: there is no {noun} named {name!r}. Expected one or more of: {', '.join(canonical_names)}."
            )
    return [name for lowercase_name, name in canonical_names.items() if lowercase_name in requested_names]
