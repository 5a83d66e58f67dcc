"""Compare methods on one or more datasets, on random subsets of the classes and at increasing amounts of corruption."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from fssc.cli import options
from fssc.cli.overwrite import add_force_argument, check_overwrite
from fssc.cli.terminal import clear_progress, print_message
from fssc.datasets import Dataset
from fssc.datasets.corruption import CORRUPTION_KINDS
from fssc.errors import FsscError
from fssc.evaluation.compared_methods import resolve_compared_methods
from fssc.evaluation.comparison import compare
from fssc.evaluation.comparison_result import (
    COMPARISON_SUFFIXES,
    FIGURE_SUFFIXES,
    PLOT_NAMES,
    find_reference_index,
    validate_comparison_suffix,
)
from fssc.evaluation.design import DEFAULT_CORRUPTION_AMOUNTS
from fssc.evaluation.sources import Source, load_sources, make_names_unique
from fssc.evaluation.tuning_protocols import TUNING_PROTOCOLS
from fssc.evaluation.workers import use_dask_cluster
from fssc.io import LoadOptions
from fssc.io.writers.comparisons import METRICS
from fssc.io.writers.files import check_output_is_not_input
from fssc.io.writers.settings_file import load_settings
from fssc.samples.names import is_dataset_name
from fssc.settings import AUTO, Settings, parse_number
from fssc.solvers import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    default_amounts = ",".join(map(str, DEFAULT_CORRUPTION_AMOUNTS))
    protocol_help = "; ".join(f"{name}: {protocol.description}" for name, protocol in TUNING_PROTOCOLS.items())
    parser.epilog = "Separate list items with commas or spaces: --methods fssc,ssc --n-classes 2 5 10."
    parser.add_argument(
        "path",
        metavar="PATH",
        help=f"{options.PATH_HELP} It must have true classes. In a directory of sequences, each one is a trial.",
    )
    parser.add_argument("paths", nargs="*", metavar="PATH", help="Further datasets.")
    parser.add_argument(
        "--methods",
        nargs="+",
        metavar="M",
        help="The methods to compare, each a name or a settings file, with an optional label as in LABEL=M "
        "(default: fssc, spectral, kmeans and all plugin methods).",
    )
    parser.add_argument("--n-classes", nargs="+", metavar="N", help="The numbers of classes per subset (default: all).")
    parser.add_argument("--damage", metavar="KIND", help=f"The type of corruption: {', '.join(CORRUPTION_KINDS)}.")
    parser.add_argument(
        "--amounts",
        nargs="+",
        metavar="A",
        help=f"The amounts of corruption, from 0 to 1 (default: {default_amounts}).",
    )
    parser.add_argument(
        "--trials", type=int, default=20, metavar="T", help="The number of subsets per condition (default: 20)."
    )
    parser.add_argument(
        "--subsample",
        type=float,
        metavar="F",
        help="The random fraction of each class in a trial (default: 1, or 0.8 if the trials would be identical).",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="The random seed (default: 0).")
    parser.add_argument(
        "--basis",
        choices=TUNING_PROTOCOLS,
        default="defaults",
        help=f"How the parameters of each method are selected. {protocol_help}.",
    )
    parser.add_argument("--preprocessing", metavar="P", help="The image preprocessing for every method.")
    parser.add_argument(
        "--grid",
        action="append",
        default=[],
        metavar="M.NAME=VALUES",
        help="The values to tune a method's parameter over, as in lrr.lam=1,10,100. This flag may be repeated.",
    )
    parser.add_argument("--features", metavar="F", help="The features for every method.")
    parser.add_argument(
        "--dims", metavar="D", help="The number of principal components for every method; 0 for no PCA."
    )
    parser.add_argument("--metrics", nargs="+", metavar="S", help=f"The scores in the table: {', '.join(METRICS)}.")
    parser.add_argument("--reference", metavar="M", help="Mark the significant differences from this method.")
    parser.add_argument(
        "--out",
        metavar="FILE",
        help=f"Save the table in the format that the suffix selects: {', '.join(COMPARISON_SUFFIXES)} "
        "(default: print Markdown).",
    )
    parser.add_argument(
        "--save",
        nargs=2,
        action="append",
        default=[],
        metavar=("WHAT", "FILE"),
        help=f"Also save the table, the trials (.csv) or a plot ({', '.join(FIGURE_SUFFIXES)}): "
        f"{', '.join(PLOT_NAMES)}. This flag may be repeated.",
    )
    add_force_argument(parser)
    parser.add_argument("--no-cache", action="store_true", help="Neither reuse nor store finished runs.")
    options.add_jobs_argument(parser)
    options.add_dask_argument(parser)
    options.add_load_arguments(parser)


def run_command(arguments: argparse.Namespace) -> int:
    """Run the comparison, save or print its outputs, and return the exit code."""
    outputs = [*([("table", arguments.out)] if arguments.out else []), *arguments.save]
    for what, path in outputs:
        validate_comparison_suffix(path, what)
        options.validate_output_path(argparse.Namespace(**vars(arguments) | {"out": path}))
        check_overwrite(path, arguments.force)
    shared_settings = options.parse_setting_flags(arguments, ("preprocessing", "features", "dims"))
    methods = _parse_methods(arguments.methods)
    grids = _parse_grids(arguments.grid)
    class_counts = _parse_list(arguments.n_classes, int, "--n-classes")
    amounts = _parse_list(arguments.amounts, float, "--amounts")
    sources = [source for path in (arguments.path, *arguments.paths) for source in _load_sources(path, arguments)]
    input_paths = {path for source in sources for dataset in source.datasets for path in dataset.input_paths}
    for _, path in outputs:
        check_output_is_not_input(path, input_paths)
    if arguments.reference:  # A misspelled name must fail before the runs.
        compared_methods = resolve_compared_methods(sources[0].datasets[0], methods, None, "defaults", shared_settings)
        find_reference_index(compared_methods, arguments.reference)

    with use_dask_cluster(arguments.dask):
        comparison = compare(
            sources,
            methods,
            class_counts,
            arguments.damage,
            amounts,
            arguments.trials,
            arguments.seed,
            basis=arguments.basis,
            grids=grids,
            metrics=_parse_list(arguments.metrics, str.lower, "--metrics"),
            subsample=arguments.subsample,
            cache=not arguments.no_cache,
            n_jobs=arguments.jobs,
            **shared_settings,
        )
    if arguments.reference:
        comparison.test_significance(arguments.reference)

    for what, path in outputs:
        check_overwrite(path, arguments.force)
        comparison.save(path, what)
    if arguments.out:
        for note in comparison.notes:
            print_message(note)
    else:
        clear_progress()
        print(comparison.to_markdown(), end="")
    if outputs:
        print_message(f"Saved {', '.join(path for _, path in outputs)}.")
    return 0


def _load_sources(path: str, arguments: argparse.Namespace) -> list[Source]:
    has_load_options = options.parse_load_options(arguments) != LoadOptions() or arguments.labels or arguments.pictures
    read_dataset = partial(_read_sequence, path, arguments)
    if arguments.sequence or (has_load_options and is_dataset_name(path)):
        dataset = read_dataset(arguments.sequence)
        return [Source(dataset.name, (dataset,))]
    return load_sources(path, read_dataset)


def _read_sequence(path: str, arguments: argparse.Namespace, sequence: str | None) -> Dataset:
    return options.load_dataset(path, argparse.Namespace(**vars(arguments) | {"sequence": sequence, "out": None}))


def _parse_methods(flag_values: list[str] | None) -> list[str | Settings] | dict[str, str | Settings] | None:
    """Parse items of the form [LABEL=]METHOD or [LABEL=]FILE.json. Return a dict if any item has a label."""
    items = _parse_list(flag_values, lambda item: item.rpartition("="), "--methods")
    if items is None:
        return None
    methods = [load_settings(text) if text.lower().endswith(".json") else text.lower() for _, _, text in items]
    if not any(label for label, _, _ in items):
        return methods
    labels = [label or _get_default_label(text) for label, _, text in items]
    return dict(zip(make_names_unique(labels), methods, strict=True))


def _get_default_label(text: str) -> str:
    """Return the title of the method that `text` names, or `text` itself if it is a file or no method."""
    titles = {name.lower(): method.title for name, method in METHODS.items()} | {AUTO: "Automatic"}
    return titles.get(text.lower(), text)


def _parse_grids(assignments: list[str]) -> dict[str, dict[str, list[Any]]]:
    grids: dict[str, dict[str, list[Any]]] = {}
    for assignment in assignments:
        target, _, text = assignment.partition("=")
        label, _, name = target.rpartition(".")
        if not (label and name and text):
            raise FsscError(f"--grid is {assignment}. Expected METHOD.NAME=VALUES, such as fssc.tau=1,10,100.")
        grids.setdefault(label, {})[name] = _parse_list([text], parse_number, "--grid") or []
    return grids


def _parse_list[T](flag_values: list[str] | None, parse_item: Callable[[str], T], flag: str) -> list[T] | None:
    """Split `flag_values` at commas and apply `parse_item` to each item. Return None if `flag_values` is None.

    Raise `FsscError` naming `flag` if an item is invalid.
    """
    if flag_values is None:
        return None
    items = [item.strip() for text in flag_values for item in text.split(",")]
    try:
        return [parse_item(item) for item in items if item]
    except ValueError:
        expected = "integers" if parse_item is int else "numbers"
        raise FsscError(f"{flag} is {' '.join(flag_values)}. Expected {expected}, separated by commas.") from None
