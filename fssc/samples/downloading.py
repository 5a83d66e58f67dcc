"""Downloading, verifying and caching the files of the public benchmarks."""

import hashlib
import logging
import os
import re
import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from typing import Any

from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.samples.benchmarks import PUBLIC_BENCHMARKS, RemoteFile, list_remote_files, list_sequences
from fssc.utils.paths import get_cache_directory
from fssc.utils.progress import report_progress

MIRROR_ENV_VAR = "FSSC_DATA_MIRROR"
OFFLINE_ENV_VAR = "FSSC_OFFLINE"

_CONNECTION_COUNT = 6
_CHUNK_BYTES = 1 << 14
_TIMEOUT_SECONDS = 20
_PROGRESS_INTERVAL_SECONDS = 0.1


def fetch_dataset(
    name: str, sequence: str | None = None, *, download_if_missing: bool = True
) -> Dataset | list[Dataset]:
    """Load a public benchmark, and download it into the cache directory on first use.

    The size, terms and citation are logged before a download. Each file is verified by its hash whenever it is loaded.

    Parameters
    ----------
    name : {"yaleb", "yale", "orl32", "coil20", "usps", "mnist", "isolet", "hopkins155", "kt3dmoseg"}
        The benchmark. "hopkins155/cars1" also selects a sequence.
    sequence : str, optional
        One sequence of "hopkins155" or "kt3dmoseg". Only its files are downloaded.
    download_if_missing : bool, default=True
        If False, a file that is missing from the cache or corrupt raises `FsscError`.

    Returns
    -------
    Dataset or list of Dataset
        A list of all sequences if the benchmark has sequences and none is selected.

    Raises
    ------
    FsscError
        If the name is unknown or a download fails. The message says where to save the file manually.
    """
    key = f"{name}/{sequence}" if sequence else name
    datasets = fetch_benchmark_datasets(key, download_if_missing)
    return datasets if list_sequences(key) else datasets[0]


def fetch_benchmark_datasets(key: str, download_if_missing: bool = True) -> list[Dataset]:
    """Return the datasets of `key`, which is "<benchmark>" or "<benchmark>/<sequence>". See `fetch_dataset`."""
    from fssc.io.loading import load

    if download_if_missing:
        download_benchmark(key)
    elif missing_files := list_missing_files(key):
        raise FsscError(_format_download_error(missing_files[0], "download_if_missing is False"))
    data_files = {file.sequence: file for file in reversed(list_remote_files(key))}
    datasets = []
    for sequence in list_sequences(key) or data_files:
        file = data_files[sequence]
        title = PUBLIC_BENCHMARKS[file.dataset].title
        report_progress(f"Reading {title}", len(datasets) / len(data_files))
        datasets.append(replace(load(get_cached_path(file)), name=sequence or title, source="", guessed_from=""))
    return datasets


def get_cached_path(file: RemoteFile) -> Path:
    return get_cache_directory().absolute() / "datasets" / file.dataset / file.path


def list_missing_files(key: str) -> list[RemoteFile]:
    """Return the files of `key` that are not in the cache with the expected hash. This makes no network request."""
    return [file for file in list_remote_files(key) if not _is_cached(file)]


def describe_download(files: Sequence[RemoteFile]) -> dict[str, str]:
    """Return the size, source, terms and citation of `files`, which belong to one benchmark, by heading."""
    benchmark = PUBLIC_BENCHMARKS[files[0].dataset]
    size = f"{max(0.1, sum(file.size_bytes for file in files) / 1e6):.1f} MB"
    return {
        "Size": size if len(files) == 1 else f"{size} in {len(files)} files",
        "Source": f"The mirror in {MIRROR_ENV_VAR}" if os.environ.get(MIRROR_ENV_VAR) else benchmark.provider,
        "Terms": benchmark.terms,
        "Cite": benchmark.citation,
    }


def download_benchmark(key: str) -> None:
    """Download the missing files of `key` concurrently, and report the progress.

    An error, or an exception from the progress listener, cancels the remaining transfers. Complete files stay cached.
    """
    files = list_missing_files(key)
    if not files:
        return
    if os.environ.get(OFFLINE_ENV_VAR, "0") not in ("", "0"):
        raise FsscError(_format_download_error(files[0], f"{OFFLINE_ENV_VAR} is set"))
    import pooch

    task = f"Downloading {PUBLIC_BENCHMARKS[files[0].dataset].title}"
    details = (f"  {heading}: {text}" for heading, text in describe_download(files).items())
    logging.getLogger("fssc").warning("\n".join([f"{task}. This is done once.", *details]))
    total_bytes = sum(file.size_bytes for file in files)
    cancellation = threading.Event()
    transfers = [_Transfer(file, cancellation) for file in files]
    # pooch logs a line for each file, which would break the progress bar.
    pooch_logger = pooch.get_logger()
    previous_level = pooch_logger.level
    pooch_logger.setLevel(logging.WARNING)
    executor = ThreadPoolExecutor(_CONNECTION_COUNT, thread_name_prefix="fssc download")
    try:
        pending = {executor.submit(transfer.retrieve_file) for transfer in transfers}
        while pending:
            finished, pending = wait(pending, _PROGRESS_INTERVAL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            report_progress(task, sum(transfer.received_bytes for transfer in transfers) / total_bytes)
    finally:
        cancellation.set()
        executor.shutdown(wait=False, cancel_futures=True)
        pooch_logger.setLevel(previous_level)


class _Transfer:
    """The download of one file. pooch writes a temporary file, and moves it into the cache if its hash matches."""

    def __init__(self, file: RemoteFile, cancellation: threading.Event) -> None:
        self.file = file
        self.received_bytes = 0
        self._cancellation = cancellation

    def retrieve_file(self) -> None:
        import pooch

        path = get_cached_path(self.file)
        downloader: Any = self._stream_to_file  # pooch's protocol type does not match how it calls a downloader.
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            pooch.retrieve(_get_url(self.file), self.file.hash, path.name, path.parent, downloader=downloader)
        except (OSError, ValueError) as error:
            raise FsscError(_format_download_error(self.file, self._describe_error(error))) from error

    def _stream_to_file(self, url: str, output_path: str, _pooch: object) -> None:
        """Write the response body to `output_path`. pooch calls this as its downloader."""
        import requests

        with requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as response, open(output_path, "wb") as output:
            response.raise_for_status()
            for chunk in response.iter_content(_CHUNK_BYTES):
                if self._cancellation.is_set():
                    raise CancelledError
                output.write(chunk)
                self.received_bytes += len(chunk)
                if self.received_bytes > self.file.size_bytes:
                    return  # The hash check rejects the file.

    def _describe_error(self, error: OSError | ValueError) -> str:
        import requests

        if isinstance(error, requests.HTTPError) and error.response is not None:
            return f"the server responded with HTTP error {error.response.status_code}"
        if isinstance(error, requests.RequestException):
            if self.received_bytes or isinstance(error, requests.exceptions.ChunkedEncodingError):
                return "the connection was interrupted"
            return f"the server cannot be reached ({type(error).__name__})"
        if isinstance(error, OSError):
            return f"it could not be saved ({error.strerror or 'the directory is not writable'})"
        return "the received file does not have the expected hash, so it was discarded"


def _is_cached(file: RemoteFile) -> bool:
    algorithm, _, expected_digest = file.hash.partition(":")
    try:
        with get_cached_path(file).open("rb") as stream:
            return hashlib.file_digest(stream, algorithm).hexdigest() == expected_digest
    except OSError:
        return False


def _get_url(file: RemoteFile) -> str:
    """Return the URL of `file`. A mirror has the layout of the `datasets` directory in the cache."""
    if mirror_url := os.environ.get(MIRROR_ENV_VAR):
        return f"{mirror_url.rstrip('/')}/{file.dataset}/{file.path}"
    return f"{PUBLIC_BENCHMARKS[file.dataset].base_url}/{file.path}"


def _format_download_error(file: RemoteFile, cause: str) -> str:
    path = get_cached_path(file)
    url = re.sub(r"//[^/]*@", "//", _get_url(file))  # Remove any credentials.
    mismatch_notice = "The cached file does not have the expected hash. " if os.path.isfile(path) else ""
    return (
        f"{file.path} of {PUBLIC_BENCHMARKS[file.dataset].title} was not downloaded: {cause}. {mismatch_notice}"
        f"Try again, or download {url} yourself and save it as {path}"
    )
