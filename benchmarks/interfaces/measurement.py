"""Measurement of the wall-clock time and the peak memory of a call, of a command, or of a call in a new process."""

import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any

import psutil

_MEMORY_POLL_INTERVAL_SECONDS = 0.02


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_bytes: int


def measure_call(function: Callable[[], Any], pid: int | None = None) -> Measurement:
    """Time one call, and poll the resident memory of the process `pid`, which defaults to this one."""
    process = psutil.Process(pid)
    memory_samples = [process.memory_info().rss]
    stop_event = threading.Event()

    def poll_memory() -> None:
        with suppress(psutil.NoSuchProcess):
            while not stop_event.wait(_MEMORY_POLL_INTERVAL_SECONDS):
                memory_samples.append(process.memory_info().rss)

    threading.Thread(target=poll_memory).start()
    try:
        start_time = time.perf_counter()
        function()
        return Measurement(time.perf_counter() - start_time, max(memory_samples))
    finally:
        stop_event.set()


def measure_python_command(arguments: Sequence[str]) -> Measurement:
    """Run a new interpreter with `arguments`. Raise RuntimeError with its standard error if it fails."""
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:

        def wait_for_exit() -> None:
            _, error_output = process.communicate()
            if process.returncode:
                raise RuntimeError(error_output.decode(errors="replace"))

        return measure_call(wait_for_exit, process.pid)


def run_in_subprocess[Value](function: Callable[..., Value], *arguments: Any) -> Value:
    """Call `function` in a new interpreter, whose memory is independent of earlier measurements."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        return executor.submit(function, *arguments).result()
