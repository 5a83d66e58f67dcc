"""The `--force` flag, without which a command replaces only unmodified fssc outputs."""

import argparse
import os
from pathlib import Path

from fssc.cli.output_formats import matches_output_format
from fssc.errors import FsscError
from fssc.io.writers.provenance import compute_checksum, read_recorded_checksum


def add_force_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force",
        action="store_true",
        help="Replace an existing file that fssc did not write, or that was modified since. "
        "An input file is never replaced.",
    )


def check_overwrite(path: str | os.PathLike[str], force: bool) -> None:
    """Raise `FsscError` if writing to `path` would destroy content that fssc did not write, unless `force` is set.

    Commands call this before the computation, and again before writing, since the file can change in between.
    """
    if force or not os.path.isfile(path) or not os.path.getsize(path):
        return
    if (recorded_checksum := read_recorded_checksum(path)) is None:
        if matches_output_format(Path(path)):
            return
        reason = "it is not recognized as an unmodified fssc output"
    else:
        try:
            if compute_checksum(path) == recorded_checksum:
                return
            reason = "it was modified after fssc wrote it"
        except OSError as error:
            reason = f"it cannot be read ({error.strerror})"
    raise FsscError(
        f"Saving to {path} would overwrite the data in that file, and {reason}. "
        "Choose another --out path, or pass --force to replace it. Input files are never replaced."
    )
