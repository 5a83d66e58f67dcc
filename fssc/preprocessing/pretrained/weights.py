"""Locating, verifying and downloading the model weights, from a user's directory or the Hugging Face Hub cache."""

import hashlib
import io
import logging
import os
import re
import threading
import time
from pathlib import Path
from typing import Any

from fssc.errors import FsscError
from fssc.utils.progress import report_progress

REPOSITORY = "facebook/dinov2-small"
WEIGHTS_FILENAME = "model.safetensors"
REVISION = "ed25f3a31f01632728cabb09d1542f84ab7b0056"
SHA256 = "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1"
WEIGHTS_SIZE_BYTES = 88_249_960
MODEL_DIRECTORY_ENV_VAR = "FSSC_MODEL_DIR"

_DOWNLOAD_NOTICE = (
    f"Downloading the pretrained network {REPOSITORY} ({WEIGHTS_SIZE_BYTES / 1e6:.0f} MB) from Hugging Face. "
    "This is done once, and no image is sent."
)
_WEIGHTS_URL = f"https://huggingface.co/{REPOSITORY}/resolve/{REVISION}/{WEIGHTS_FILENAME}"
_METADATA_TIMEOUT_SECONDS = 10
_TRANSIENT_HTTP_STATUSES = (408, 429, 500, 502, 503, 504)
_RETRY_DELAYS_SECONDS = (1.0, 2.0, 4.0)


class ModelUnavailableError(FsscError):
    """The model cannot be loaded: its weights are unavailable or fail verification, or ONNX Runtime is missing."""


def resolve_model_directory(model_directory: str | os.PathLike[str] | None = None) -> str | None:
    """Return `model_directory` or else ``$FSSC_MODEL_DIR``, with "~" expanded, or None if neither is set."""
    directory = model_directory or os.environ.get(MODEL_DIRECTORY_ENV_VAR)
    return os.path.expanduser(directory) if directory else None


def needs_download(model_directory: str | None = None) -> bool:
    return not resolve_model_directory(model_directory) and _find_cached_weights() is None


def ensure_weights_file(model_directory: str | None = None) -> Path:
    """Return the path of the weights file, verified by its SHA-256 hash.

    Parameters
    ----------
    model_directory : str, optional
        The weights file or its directory. Defaults to ``$FSSC_MODEL_DIR``. If neither is set, the file is taken from
        the Hugging Face Hub cache, and downloaded if it is missing or corrupt there.

    Returns
    -------
    Path
        The verified file.

    Raises
    ------
    ModelUnavailableError
        If no valid file is available.
    """
    if local_path := resolve_model_directory(model_directory):
        path = Path(local_path) if os.path.isfile(local_path) else Path(local_path, WEIGHTS_FILENAME)
        if file_error := _describe_weights_file_error(path):
            raise ModelUnavailableError(
                f"The pretrained network's file {path} {file_error}. Save {_WEIGHTS_URL} there."
            )
        return path
    cached_path = _find_cached_weights()
    file_error = _describe_weights_file_error(cached_path) if cached_path else None
    if cached_path and not file_error:
        return cached_path
    try:
        return _download_weights()
    except ModelUnavailableError as error:
        if cached_path is None:
            raise
        raise ModelUnavailableError(f"The pretrained network's file {cached_path} {file_error}. {error}") from error


def _find_cached_weights() -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    cache_entry = try_to_load_from_cache(REPOSITORY, WEIGHTS_FILENAME, revision=REVISION)
    return Path(cache_entry) if isinstance(cache_entry, str) else None


def _describe_weights_file_error(path: Path) -> str | None:
    """Return a predicate such as "is missing" for an error message, or None if the file is valid."""
    try:
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() == SHA256:
                return None
            if file.tell() < WEIGHTS_SIZE_BYTES:
                return "is truncated, or is another file"
            return "is corrupt, or is another file"
    except OSError as error:
        return "is missing" if isinstance(error, FileNotFoundError) else f"cannot be read ({error.strerror})"


def _format_download_error(cause: str) -> str:
    return (
        f"The pretrained network ({REPOSITORY}, {WEIGHTS_SIZE_BYTES / 1e6:.0f} MB) could not be downloaded: {cause}. "
        f"Try again when online, or save {_WEIGHTS_URL} in a directory and set the environment variable "
        f"{MODEL_DIRECTORY_ENV_VAR} to that directory."
    )


class _DownloadThread(threading.Thread):
    """A download that continues if its caller is interrupted, so that the next caller can wait for it."""

    def __init__(self) -> None:
        super().__init__(name="fssc download", daemon=True)
        self.downloaded_bytes = 0.0
        self.path: Path | None = None
        self.failure_reason = ""

    def run(self) -> None:
        for retry_delay in (*_RETRY_DELAYS_SECONDS, None):
            try:
                path = self._download_file()
            except Exception as error:  # huggingface_hub propagates the exceptions of three other libraries.
                self.failure_reason = _describe_download_error(error, has_received_data=self.downloaded_bytes > 0)
                if retry_delay is None or _get_http_status(error) not in _TRANSIENT_HTTP_STATUSES:
                    return
                time.sleep(retry_delay)
            else:
                file_error = _describe_weights_file_error(path)
                if file_error:
                    self.failure_reason = f"the downloaded file {file_error}"
                else:
                    self.path = path
                return

    def _download_file(self) -> Path:
        """Download without a token: the model is public, and an expired token would be rejected."""
        import huggingface_hub as hub
        from huggingface_hub.utils.tqdm import tqdm

        download = self

        class ByteCounter(tqdm):
            def __init__(self, *arguments: Any, **options: Any) -> None:
                super().__init__(*arguments, **options | {"disable": False, "file": io.StringIO()})

            def update(self, n: float | None = 1) -> None:
                super().update(n)
                download.downloaded_bytes = max(download.downloaded_bytes, self.n)

        # Check connectivity first, since `hf_hub_download` would retry for 30 seconds or more.
        url = hub.hf_hub_url(REPOSITORY, WEIGHTS_FILENAME, revision=REVISION)
        hub.get_hf_file_metadata(url, token=False, timeout=_METADATA_TIMEOUT_SECONDS)
        # The cache holds a blob and a symlink to it or a copy. `force_download` does not always replace the copy.
        if (cached_path := _find_cached_weights()) and _describe_weights_file_error(cached_path):
            cached_path.unlink(missing_ok=True)
        return Path(
            hub.hf_hub_download(
                REPOSITORY,
                WEIGHTS_FILENAME,
                revision=REVISION,
                token=False,
                force_download=True,
                tqdm_class=ByteCounter,
            )
        )


def _get_http_status(error: BaseException | None) -> int | None:
    """Return the HTTP status from `error` or its causes, since huggingface_hub wraps some HTTP errors."""
    if error is None:
        return None
    return getattr(getattr(error, "response", None), "status_code", None) or _get_http_status(error.__cause__)


def _describe_download_error(error: Exception, has_received_data: bool) -> str:
    from urllib.request import getproxies

    proxy_suffix = " through your proxy" if {"https", "all"} & getproxies().keys() else ""
    if status := _get_http_status(error):
        return f"Hugging Face responded with HTTP error {status}{proxy_suffix}"
    if isinstance(error, OSError) and error.strerror and not isinstance(error, ConnectionError | TimeoutError):
        return f"it could not be saved ({error.strerror})"
    # Remove any credentials from a proxy URL.
    detail = re.sub(r"//\S*@", "//", str(error)).strip(". ") or type(error).__name__
    summary = "the connection was interrupted" if has_received_data else "Hugging Face cannot be reached"
    return f"{summary}{proxy_suffix} ({detail})"


_download_lock = threading.Lock()
_current_download: _DownloadThread | None = None


def _download_weights() -> Path:
    """Start a download unless one is running, and report its progress until it ends."""
    from huggingface_hub import constants

    global _current_download
    if constants.HF_HUB_OFFLINE:
        raise ModelUnavailableError(_format_download_error("HF_HUB_OFFLINE is set"))
    with _download_lock:
        if _current_download is None or not _current_download.is_alive():
            logging.getLogger("fssc").warning(_DOWNLOAD_NOTICE)
            _current_download = _DownloadThread()
            _current_download.start()
        download = _current_download
    while download.is_alive():
        report_progress(
            f"Downloading the pretrained network ({WEIGHTS_SIZE_BYTES / 1e6:.0f} MB, once)",
            min(download.downloaded_bytes / WEIGHTS_SIZE_BYTES, 1),
        )
        download.join(0.1)
    if download.path is None:
        raise ModelUnavailableError(_format_download_error(download.failure_reason))
    return download.path
