"""Cluster each PATH, and score the result if the dataset has true labels."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fssc.cli import options
from fssc.cli.constraint_files import add_constraint_arguments, apply_constraint_files
from fssc.cli.overwrite import add_force_argument, check_overwrite
from fssc.cli.terminal import EXIT_CODE_BAD_INPUT, clear_progress, print_error, print_message, sanitize_terminal_text
from fssc.clustering import cluster
from fssc.datasets import Dataset
from fssc.diagnostics.profiles import compute_cluster_profiles, supports_cluster_profiles
from fssc.edits import extract_corrections
from fssc.errors import FsscError
from fssc.io.writers import tables
from fssc.io.writers.files import is_directory_path, validate_output_directory
from fssc.io.writers.provenance import write_output
from fssc.io.writers.registry import EXPORT_FORMATS, build_result_record, count_duplicates, resolve_export_format, save
from fssc.pipeline.plan import describe_method_and_parameters, describe_pipeline_options
from fssc.result import Result
from fssc.settings import DEFAULT_METHOD
from fssc.viewer.messages import format_count

_MAX_PROFILED_CLUSTERS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help=options.PATH_HELP)
    parser.add_argument(
        "--out",
        metavar="FILE",
        help=f"Save the result in the format that the suffix selects ({', '.join(EXPORT_FORMATS)}). "
        "DIRECTORY/ receives the images, in a subdirectory for each cluster.",
    )
    add_force_argument(parser)
    parser.add_argument(
        "--include-sample-names",
        action="store_true",
        help="Include the sample names in an .html page (default: samples are numbered).",
    )
    parser.add_argument("--json", action="store_true", help="Print one line of JSON for each PATH.")
    parser.add_argument(
        "--candidate",
        type=int,
        metavar="N",
        help="Use this candidate of the automatic choice, as the summary numbers them, instead of the best one.",
    )
    options.add_settings_arguments(parser)
    add_constraint_arguments(parser)
    options.add_load_arguments(parser)


def run_command(arguments: argparse.Namespace) -> int:
    """Cluster each PATH, print the results, save them if --out is given, and return the exit code.

    A PATH that fails to load or cluster is reported, and the remaining paths are still processed.
    """
    settings = options.build_settings(arguments)
    if arguments.out:
        _validate_output(arguments)
        if resolve_export_format(arguments.out) in (EXPORT_FORMATS[".npz"], EXPORT_FORMATS[".mat"]):
            settings = settings.with_default_method(DEFAULT_METHOD)  # "auto" may select k-means, which has no graph.

    failure_count = 0
    label_tables = []
    for path in arguments.paths:
        try:
            dataset = options.load_dataset(path, arguments)
            _check_output_suffix(arguments.out, dataset)
            result = cluster(dataset, apply_constraint_files(settings, dataset, arguments), n_jobs=arguments.jobs)
            if arguments.candidate is not None:
                result = result.with_candidate(arguments.candidate)
        except (FsscError, MemoryError) as error:
            print_error(error, path)
            failure_count += 1
            continue
        for note in (*result.dataset.notes, *options.describe_unused_flags(arguments, result.plan), *result.advice):
            print_message(f"{path}: {note}")
        if arguments.out and len(arguments.paths) > 1:
            columns = tables.build_label_columns(result)
            label_tables.append({"path": [path] * len(columns["sample"]), **columns})
        elif arguments.out:
            check_overwrite(arguments.out, arguments.force)
            save(result, arguments.out, include_sample_names=arguments.include_sample_names)
        _print_result(path, result, arguments)

    if label_tables and failure_count:
        print_message(f"{arguments.out} was not written, because {failure_count} of the PATHs failed.")
    elif label_tables:
        check_overwrite(arguments.out, arguments.force)
        write_output(arguments.out, tables.encode_labels_csv(*label_tables))
    return EXIT_CODE_BAD_INPUT if failure_count else 0


def _validate_output(arguments: argparse.Namespace) -> None:
    options.validate_output_path(arguments)
    if is_directory_path(arguments.out):
        validate_output_directory(arguments.out)
    export_format = resolve_export_format(arguments.out)
    if len(arguments.paths) > 1 and export_format is not EXPORT_FORMATS[".csv"]:
        raise FsscError(
            f"--out is {arguments.out}, but only a .csv file of labels can hold several PATHs. "
            "Use the suffix .csv, or pass one PATH."
        )
    check_overwrite(arguments.out, arguments.force)


def _check_output_suffix(output_path: str | None, dataset: Dataset) -> None:
    """Reject an `output_path` without a suffix if it could mean a directory of images. Otherwise, note its format."""
    if not output_path or is_directory_path(output_path) or Path(output_path).suffix:
        return
    if dataset.has_pictures or dataset.original_files:
        raise FsscError(
            f"--out is {output_path}, which has no suffix to select the format. Write {output_path}/ for a "
            f"directory of images, or {output_path}.csv for the labels."
        )
    print_message(f"--out {output_path} has no suffix, so it receives the labels as CSV.")


def _print_result(path: str, result: Result, arguments: argparse.Namespace) -> None:
    # Both formats evaluate lazy attributes of `result`, which can report progress, so the bar is cleared last.
    if arguments.json:
        text = json.dumps({"path": path, **build_result_record(result), "guessed_from": result.dataset.guessed_from})
    else:
        text = sanitize_terminal_text("\n  ".join(_iter_summary_lines(path, result, arguments)))
    clear_progress()
    print(text, flush=True)


def _iter_summary_lines(path: str, result: Result, arguments: argparse.Namespace) -> Iterator[str]:
    dataset = result.dataset
    scores = result.scores
    stability = result.stability
    cluster_labels, cluster_sizes = np.unique(result.labels, return_counts=True)

    yield f"{path}: {dataset.describe()}"
    yield _describe_cluster_sizes(cluster_sizes)
    if supports_cluster_profiles(dataset) and len(cluster_labels) <= _MAX_PROFILED_CLUSTERS:
        profiles = compute_cluster_profiles(dataset, result.labels, result.plan.features)
        for label in cluster_labels.tolist():
            yield f"  {result.names[label] or label}: {profiles.describe_cluster(label)}"
    if duplicate_count := count_duplicates(result):
        yield f"{format_count(duplicate_count, 'duplicate')}, each assigned to the cluster of its original"
    if stability.undefined_reason:
        yield f"stability {stability.verdict}"
    else:
        yield f"{stability.verdict}: other settings agree with these clusters by {stability.overall:.0%}"
    if correction_count := len(extract_corrections(result.settings)):
        yield f"{format_count(correction_count, 'correction')} applied"
    if scores:
        reference = "guessed classes" if dataset.guessed_from else "true labels"
        yield f"against the {reference}: accuracy {scores.accuracy:.2%}, NMI {scores.nmi:.2%}, ARI {scores.ari:.2%}"
    if result.other_counts:
        yield f"alternative values for --clusters: {', '.join(map(str, result.other_counts))}"

    pipeline_description = describe_method_and_parameters(result.plan) + describe_pipeline_options(result.plan)
    yield f"computed in {result.seconds:.2f} s by {pipeline_description}"
    for reason in result.reasons:
        if not reason.startswith("Duplicates:"):  # The duplicates have their own line above.
            yield f"  {reason}"

    if len(result.candidates) > 1 and arguments.candidate is None:
        yield "--candidate N uses another candidate."
    if arguments.out and len(arguments.paths) == 1:
        yield f"saved in {arguments.out}"
    elif dataset.original_files and not arguments.out:
        yield "--out sorted/ copies the images into a directory for each cluster."


def _describe_cluster_sizes(cluster_sizes: np.ndarray) -> str:
    """Return the number of clusters and the range of their sizes, with singletons counted separately."""
    count_text = format_count(len(cluster_sizes), "cluster")
    non_singleton_sizes = cluster_sizes[cluster_sizes > 1]
    singleton_count = len(cluster_sizes) - len(non_singleton_sizes)
    if not len(non_singleton_sizes):
        return f"{count_text} of one sample"
    min_size = non_singleton_sizes.min()
    max_size = non_singleton_sizes.max()
    size_range = f"{min_size:,}" if min_size == max_size else f"{min_size:,} to {max_size:,}"
    if singleton_count:
        return f"{count_text}: {len(non_singleton_sizes):,} of {size_range} samples, and {singleton_count:,} of one"
    return f"{count_text} of {size_range} samples"
