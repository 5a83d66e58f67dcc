"""Loads the `--plugin` files of the server's command line, and reruns the page when one of them changes."""

import argparse
import sys

import streamlit as st

from fssc.dashboard.widgets.escaping import escape_markdown
from fssc.errors import FsscError
from fssc.solvers.plugins import get_plugin_state, load_plugin

_POLL_INTERVAL_SECONDS = 1.5


def _parse_plugin_paths() -> list[str]:
    """Return the `--plugin` values. Streamlit passes the arguments after `--` on in `sys.argv`."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--plugin", action="append", nargs="?", const="", default=[])
    arguments, _ = parser.parse_known_args(sys.argv[1:])
    return arguments.plugin


def load_plugins() -> None:
    """Load or reload the `--plugin` files, and poll them to rerun the page when one or a helper changes.

    An `FsscError` from a plugin is displayed, and the remaining plugins are still loaded.
    """
    paths = _parse_plugin_paths()
    if not paths:
        return
    loaded_states: dict[str, object] = {}

    @st.fragment(run_every=_POLL_INTERVAL_SECONDS)
    def poll_plugin_files() -> None:
        states = {path: get_plugin_state(path) for path in paths}
        if states != loaded_states or None in states.values():
            st.rerun()

    with st.container(key="plugins"):
        for path in paths:
            try:
                load_plugin(path)
            except FsscError as error:
                st.error(escape_markdown(str(error)), icon=":material/error:")
            loaded_states[path] = get_plugin_state(path)
        poll_plugin_files()
