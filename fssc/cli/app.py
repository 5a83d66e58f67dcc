"""Serve the dashboard, and open PATH if it is given."""

import argparse
import json
import os
import signal
import sys
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import entry_points

from fssc.cli import options
from fssc.cli.host_config import build_host_config_flags
from fssc.errors import AmbiguousInput
from fssc.samples.benchmarks import list_remote_files
from fssc.samples.names import DATASET_NAMES, is_dataset_name
from fssc.utils.paths import APP_DIR, INITIAL_DATA_ENV_VAR, INITIAL_DATASET_NAME_ENV_VAR


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", nargs="?", metavar="PATH", help=options.PATH_HELP)
    parser.add_argument("--port", type=int, help="The port to listen on (default: 8501, or the next free port).")
    parser.add_argument("--address", help="The address to listen on (default: 127.0.0.1, for this machine only).")
    parser.add_argument("--no-browser", action="store_true", help="Do not open a browser window.")
    options.add_load_arguments(parser)


def run_command(arguments: argparse.Namespace) -> int:
    """Run the Streamlit server until it receives SIGINT or SIGTERM, and return the exit code."""
    if arguments.path:
        _set_initial_dataset(arguments)
    streamlit_arguments = _build_streamlit_arguments(arguments)
    # The entry point is independent of the internal module layout of Streamlit.
    run_streamlit = entry_points(group="console_scripts")["streamlit"].load()
    # After shutdown, the server re-raises the signal that stopped it. That is a normal exit.
    previous_handlers = {
        signal_number: signal.signal(signal_number, lambda *_: sys.exit(0))
        for signal_number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        return run_streamlit(streamlit_arguments, prog_name="streamlit")
    finally:
        for signal_number, handler in previous_handlers.items():
            signal.signal(signal_number, handler)


def _set_initial_dataset(arguments: argparse.Namespace) -> None:
    """Check that PATH loads, and store the absolute paths and the load options in `INITIAL_DATA_ENV_VAR`.

    Raise `FsscError` if PATH fails to load. Ambiguous input is accepted. A dataset name is stored without loading it,
    because the dashboard asks before a download.
    """
    if is_dataset_name(arguments.path):
        name = options.resolve_dataset_name(arguments.path, arguments)
        if name not in DATASET_NAMES:
            list_remote_files(name)  # Raises for an unknown sequence.
        os.environ[INITIAL_DATASET_NAME_ENV_VAR] = name
        return
    with suppress(AmbiguousInput):  # The dashboard prompts the user to resolve the ambiguity.
        options.load_dataset(arguments.path, arguments)
    absolute_paths = [
        os.path.abspath(os.path.expanduser(path)) if path else None
        for path in (arguments.path, arguments.labels, arguments.pictures)
    ]
    os.environ[INITIAL_DATA_ENV_VAR] = json.dumps([*absolute_paths, asdict(options.parse_load_options(arguments))])


def _build_streamlit_arguments(arguments: argparse.Namespace) -> list[str]:
    streamlit_arguments = ["run", str(APP_DIR / "app.py"), *build_host_config_flags()]
    if arguments.port is not None:
        streamlit_arguments.append(f"--server.port={arguments.port}")
    if arguments.address is not None:
        streamlit_arguments.append(f"--server.address={arguments.address}")
    if arguments.no_browser:
        streamlit_arguments.append("--server.headless=True")
    if arguments.plugin:
        streamlit_arguments += ["--", *(f"--plugin={path}" for path in arguments.plugin)]
    return streamlit_arguments
