"""The `fssc` command: argument parsing, dispatch to a subcommand, and exit codes."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from fssc import __version__
from fssc.cli.terminal import (
    EXIT_CODE_BAD_INPUT,
    install_encoding_error_handler,
    print_error,
    print_message,
    use_terminal_reporting,
)
from fssc.errors import FsscError

_EXIT_CODE_BROKEN_PIPE = 1
_EXIT_CODE_INTERRUPTED = 130


def _build_parser() -> argparse.ArgumentParser:
    """Build the parser with one subcommand per module. A module's docstring is the help text of its subcommand."""
    # These imports take about a second, so they run inside the KeyboardInterrupt handler of `main`.
    from fssc.cli import app, bench, cluster, compare, lesson, sweep

    parser = argparse.ArgumentParser(prog="fssc", description="Subspace clustering of images, tracks and vectors.")
    parser.add_argument("--version", action="version", version=f"fssc {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (app, cluster, sweep, compare, bench, lesson):
        command_name = module.__name__.rpartition(".")[2]
        subparser = subparsers.add_parser(
            command_name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(subparser)
        subparser.add_argument(
            "--plugin",
            action="append",
            default=[],
            metavar="FILE.py",
            help="Load a Python file that calls fssc.add_method. This flag may be repeated.",
        )
        subparser.set_defaults(run_command=module.run_command)
    return parser


def _preload_commands() -> None:
    """Import the subcommands, and exclude their objects from garbage collection, which would slow start-up and exit."""
    gc.disable()
    try:
        _build_parser()
    finally:
        gc.freeze()
        gc.enable()


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `fssc` command.

    Parameters
    ----------
    arguments : sequence of str, optional
        The command-line arguments, without the program name. The default is `sys.argv[1:]`.

    Returns
    -------
    int
        The exit code: 0 on success, 1 if standard output was closed early, 2 for invalid input (with a message on
        standard error), and 130 after Ctrl-C. For a usage error or `--help`, argparse raises `SystemExit` instead.
    """
    install_encoding_error_handler()
    try:
        if arguments is None:
            _preload_commands()
        namespace = _build_parser().parse_args(arguments)
        with use_terminal_reporting():
            for plugin_path in namespace.plugin:
                import_module("fssc.solvers.plugins").load_plugin(plugin_path)
            return namespace.run_command(namespace)
    except (FsscError, MemoryError) as error:
        print_error(error)
        return EXIT_CODE_BAD_INPUT
    except KeyboardInterrupt:
        print_message("interrupted")
        return _EXIT_CODE_INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, closed the pipe. Redirect standard output so that the flush at exit succeeds.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_CODE_BROKEN_PIPE
