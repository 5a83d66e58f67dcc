"""Paths of the dashboard scripts, the sample data and the cache, in a checkout and in an installed wheel."""

import os
from pathlib import Path

_PACKAGE_DIR = Path(__file__).resolve().parents[1]

APP_DIR = _PACKAGE_DIR / "_app" if (_PACKAGE_DIR / "_app").is_dir() else _PACKAGE_DIR.parent
ENTRY_SCRIPT = _PACKAGE_DIR / "dashboard" / "entry" / "main.py"
SAMPLE_DIR = APP_DIR / "sample_data"

# The environment variable through which `fssc app PATH` passes PATH to the dashboard.
INITIAL_DATA_ENV_VAR = "FSSC_OPENED"
# The same for a dataset name in place of PATH.
INITIAL_DATASET_NAME_ENV_VAR = "FSSC_INITIAL_DATASET"


def get_cache_directory() -> Path:
    """Return the directory of the persistent cache, which may not exist yet."""
    cache_root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(os.environ.get("FSSC_CACHE_DIR") or Path(cache_root) / "fssc")
