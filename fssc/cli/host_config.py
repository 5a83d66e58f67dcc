"""Give the host's Streamlit configuration precedence over fssc's defaults.

Streamlit gives the config.toml in the script's directory precedence over those in the home and working directories.
Command-line flags override all three.
"""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from fssc.errors import FsscError
from fssc.utils.paths import APP_DIR

_CONFIG_PATH = Path(".streamlit", "config.toml")


def build_host_config_flags() -> list[str]:
    """Return a Streamlit flag with the host's value for each option that both the host and fssc configure.

    An option that is set by a STREAMLIT_* environment variable is omitted.
    """
    host_options: dict[str, Any] = {}
    for directory in (Path.home(), Path.cwd()):
        if directory.resolve() != APP_DIR:
            host_options |= _read_config(directory / _CONFIG_PATH)
    flags = []
    for name in _read_config(APP_DIR / _CONFIG_PATH):
        # The host's `theme.x` applies to both `theme.light.x` and `theme.dark.x`.
        fallback_name = re.sub(r"^theme\.(light|dark)\.", "theme.", name)
        value = host_options.get(name, host_options.get(fallback_name))
        environment_variable = "STREAMLIT_" + re.sub(r"\.|(?<=[a-z])(?=[A-Z])", "_", name).upper()
        if value is not None and environment_variable not in os.environ:
            items = value if isinstance(value, list) else [value]
            flags += [f"--{name}={item}" for item in items]
    return flags


def _read_config(path: Path) -> dict[str, Any]:
    """Return the options in the TOML file at `path` by dotted name, or {} if the file is missing or unreadable.

    Raise `FsscError` if the file is not valid TOML.
    """
    try:
        return _flatten_table(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError:
        return {}
    except ValueError as error:
        raise FsscError(f"{path} is not valid TOML ({error}). Correct or remove the file.") from None


def _flatten_table(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict):
            options |= _flatten_table(value, f"{prefix}{name}.")
        else:
            options[prefix + name] = value
    return options
