"""Isolation of a decoder in a subprocess, since it may crash or hang on a corrupt file."""

import io
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any


def run_script_in_subprocess(
    script: Path, arguments: Sequence[str], stream: IO[bytes], timeout_seconds: float, environment: Mapping[str, str]
) -> bytes:
    """Run a Python script with `stream` as its stdin, and return its stdout. Its stderr is captured.

    Raises
    ------
    TimeoutError
        If the script was killed after `timeout_seconds`.
    ValueError
        If the script failed. The message is the last line of stderr, unless the process crashed.
    """
    # A file on disk is passed as a descriptor, so that the script can seek in it and it is not read into memory.
    is_on_disk = isinstance(stream, io.BufferedReader) and isinstance(stream.raw, io.FileIO)
    stdin_arguments: dict[str, Any] = {"stdin": stream} if is_on_disk else {"input": stream.read()}
    try:
        process = subprocess.run(
            [sys.executable, "-P", str(script), *arguments],
            capture_output=True,
            timeout=timeout_seconds,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", **environment},
            **stdin_arguments,
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    if process.returncode:
        error_message = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(error_message if process.returncode == 1 and error_message else "its reader crashed")
    return process.stdout
