"""Score a grid of tau and k, or of another method's parameters, and write the scores as CSV."""

import argparse
import sys
from dataclasses import replace
from typing import Any

from fssc.cli import options
from fssc.cli.overwrite import add_force_argument, check_overwrite
from fssc.cli.terminal import print_message
from fssc.io.writers import tables
from fssc.io.writers.provenance import write_output
from fssc.model_selection.sweep import sweep
from fssc.pipeline.plan import describe_method_and_parameters
from fssc.pipeline.resolve import resolve_settings
from fssc.settings import PARAMETER_NAMES, Settings, parse_number, parse_setting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Each parameter takes a comma-separated list of values: --tau 1,10,100 --k 4,6,8 --param lam=0.1,1."
    parser.add_argument("path", metavar="PATH", help=options.PATH_HELP)
    parser.add_argument("--out", metavar="FILE", help="The CSV file to write (default: standard output).")
    add_force_argument(parser)
    options.add_settings_arguments(parser)
    options.add_load_arguments(parser)
    parser.set_defaults(jobs=-1)


def run_command(arguments: argparse.Namespace) -> int:
    """Run the sweep, save or print its CSV, and return the exit code."""
    if arguments.out:
        options.validate_output_path(arguments)
        check_overwrite(arguments.out, arguments.force)
    grid = _parse_grid(arguments)
    settings = _build_base_settings(arguments)
    dataset = options.load_dataset(arguments.path, arguments)

    sweep_result = sweep(dataset, settings, grid=grid, n_jobs=arguments.jobs)

    suggested_plan = resolve_settings(dataset, sweep_result.suggested).initial_plan
    print_message(f"suggested: {describe_method_and_parameters(suggested_plan)}: {sweep_result.reason}")
    content = tables.encode_records_csv(sweep_result.rows)
    if arguments.out:
        check_overwrite(arguments.out, arguments.force)
        write_output(arguments.out, content)
    else:
        sys.stdout.write(content.decode("utf-8-sig").replace("\r\n", "\n"))
    return 0


def _parse_grid(arguments: argparse.Namespace) -> dict[str, list[Any]]:
    """Return the values listed for each parameter, omitting parameters set to "auto", which use the method's grid."""
    grid: dict[str, list[Any]] = {}
    for name, text in options.parse_param_arguments(arguments.param).items():
        grid[name] = [parse_number(value) for value in text.split(",")]
    for name in PARAMETER_NAMES:
        if (text := getattr(arguments, name)) is not None:
            grid[name] = [parse_setting(name, value) for value in text.split(",")]
    return {name: values for name, values in grid.items() if values != ["auto"]}


def _build_base_settings(arguments: argparse.Namespace) -> Settings:
    """Return the settings with every method parameter reset, so that a --settings file does not restrict the grid."""
    flag_values = vars(arguments) | dict.fromkeys(PARAMETER_NAMES, "auto") | {"param": []}
    return replace(options.build_settings(argparse.Namespace(**flag_values)), params={})
