"""Lazy access to OpenCV, an optional dependency that is slow to import."""

from importlib.util import find_spec
from typing import Any

from fssc.errors import FsscError
from fssc.utils.threads import get_worker_count

OPENCV_MISSING_MESSAGE = (
    "Video needs OpenCV, which is missing. Run `pip install opencv-python-headless` (the `video` extra)."
)


def has_opencv() -> bool:
    return find_spec("cv2") is not None


def import_opencv() -> Any:
    """Return `cv2`, limited to `get_worker_count()` threads. Raise `FsscError` if it is missing or older than 4.12."""
    try:
        import cv2
    except ImportError as error:
        raise FsscError(OPENCV_MISSING_MESSAGE) from error
    # Earlier versions cannot be restricted to the demuxer of one container format.
    if tuple(map(int, cv2.__version__.split(".")[:2])) < (4, 12):
        raise FsscError("Video needs OpenCV 4.12 or later. Run `pip install --upgrade opencv-python-headless`.")
    if cv2.getNumThreads() > get_worker_count():
        cv2.setNumThreads(get_worker_count())
    return cv2


def require_ffmpeg() -> None:
    cv2 = import_opencv()
    if not cv2.videoio_registry.hasBackend(cv2.CAP_FFMPEG):
        raise FsscError(
            "This OpenCV was built without FFmpeg, so it cannot open video files. Replace it with "
            "`pip install opencv-python-headless`, or give the video's frames as a directory of images."
        )
