"""Decode HEIC images in worker processes, because the decoder, pi-heif, is optional and no longer maintained.

A worker is slow to start, so it is reused until it has been idle for `_IDLE_TIMEOUT_SECONDS`.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any, override

from PIL import Image

from fssc.errors import FsscError, format_install_hint

DECODE_TIMEOUT_SECONDS = 60.0
_STARTUP_TIMEOUT_SECONDS = 60.0
_IDLE_TIMEOUT_SECONDS = 10.0
_WORKER_SCRIPT = Path(__file__).with_name("heif_worker.py")


class _Worker:
    """A process that runs heif_worker.py, and the timer that enforces its current timeout."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(_WORKER_SCRIPT)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.parent_pid = os.getpid()
        self.timer = _start_timer(_STARTUP_TIMEOUT_SECONDS, self.process.kill)
        self.is_ready = self.process.stdout is not None and self.process.stdout.readline() == b"ready\n"

    def request_frame(self, content: bytes, frame: int, include_pixels: bool) -> tuple[dict[str, Any], bytes]:
        """Return the metadata of a frame, and its pixels if `include_pixels`."""
        request_stream, response_stream = self.process.stdin, self.process.stdout
        assert request_stream and response_stream
        self.timer.cancel()
        self.timer = _start_timer(DECODE_TIMEOUT_SECONDS, self.process.kill)
        request_stream.write(json.dumps([len(content), frame, include_pixels]).encode() + b"\n" + content)
        request_stream.flush()
        metadata = json.loads(response_stream.readline())
        return metadata, response_stream.read(metadata.get("bytes", 0))

    def release_worker(self) -> None:
        self.timer.cancel()
        self.timer = _start_timer(_IDLE_TIMEOUT_SECONDS, self._stop_process_if_idle)
        _idle_workers.append(self)

    def _stop_process_if_idle(self) -> None:
        with suppress(ValueError):  # Another thread has just acquired this worker.
            _idle_workers.remove(self)
            self.stop_process()

    def stop_process(self) -> None:
        self.timer.cancel()
        with suppress(OSError), self.process:
            self.process.kill()


_idle_workers: list[_Worker] = []


def _start_timer(delay_seconds: float, callback: Callable[[], None]) -> threading.Timer:
    timer = threading.Timer(delay_seconds, callback)
    timer.daemon = True
    timer.start()
    return timer


def _acquire_worker() -> _Worker:
    """Remove a running worker from `_idle_workers` and return it, or start one. Workers from a fork are discarded."""
    with suppress(IndexError):
        while worker := _idle_workers.pop():
            if worker.parent_pid == os.getpid() and worker.process.poll() is None:
                return worker
    return _Worker()


def _make_missing_decoder_error(filename: str) -> FsscError:
    return FsscError(
        f"{filename} is a HEIC image, which needs pi-heif. {format_install_hint('pi-heif')} JPEG opens without it."
    )


def _decode_frame(filename: str, content: bytes, frame: int, include_pixels: bool) -> tuple[dict[str, Any], bytes]:
    """Return the metadata and pixels of a frame from a worker. Raise `ValueError` if decoding fails or times out."""
    if not find_spec("pi_heif"):
        raise _make_missing_decoder_error(filename)
    worker = _acquire_worker()
    try:
        metadata, pixels = worker.request_frame(content, frame, include_pixels)
    except BaseException as error:
        worker.stop_process()
        if not isinstance(error, OSError | ValueError):
            raise
        if not worker.is_ready:
            raise _make_missing_decoder_error(filename) from None
        raise ValueError("its decoder crashed or timed out") from None
    worker.release_worker()
    if "error" in metadata:
        raise ValueError(metadata["error"])
    return metadata, pixels


class HeifImage(Image.Image):
    """A Pillow image whose pixels are decoded by a worker process on first use."""

    format = "HEIF"

    def __init__(self, filename: str, content: bytes) -> None:
        super().__init__()
        self._filename = filename
        self._content = content
        self.seek(0)

    @override
    def seek(self, frame: int) -> None:
        if frame >= getattr(self, "n_frames", 1):
            raise EOFError
        metadata, _ = _decode_frame(self._filename, self._content, frame, include_pixels=False)
        self._mode = metadata["mode"]
        self._size = tuple(metadata["size"])
        self.n_frames = metadata["frames"]
        self._frame = frame
        self._is_loaded = False

    @override
    def tell(self) -> int:
        return self._frame

    @override
    def load(self) -> Any:
        if not self._is_loaded:
            metadata, pixels = _decode_frame(self._filename, self._content, self._frame, include_pixels=True)
            image = Image.frombytes(metadata["mode"], metadata["size"], pixels)
            self.im, self._mode, self._size = image.im, image.mode, image.size
            self._is_loaded = True
        return super().load()
