"""Parallel, cached inference: each distinct image is embedded once, and not again while it is in a cache."""

import hashlib
import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from fssc.datasets import Dataset
from fssc.datasets.media import OriginalImageFile, to_rgb_image
from fssc.preprocessing.pretrained import weights
from fssc.preprocessing.pretrained.embedding_cache import DiskEmbeddingCache, MemoryEmbeddingCache
from fssc.preprocessing.pretrained.network import HIDDEN_SIZE, INPUT_IMAGE_SIZE, Dinov2Model, import_onnx_runtime
from fssc.utils.progress import report_progress
from fssc.utils.threads import limit_blas_threads

N_PRETRAINED_FEATURES = 2 * HIDDEN_SIZE

_PROGRESS_LABEL = "Embedding the images"
_IMAGES_PER_BATCH = 2
_SAVE_INTERVAL_SECONDS = 2
# Estimates for one core of a typical CPU.
_INFERENCE_SECONDS_PER_IMAGE = 0.11
_DECODING_SECONDS_PER_PIXEL = 1e-8
_DOWNLOAD_BYTES_PER_SECOND = 5e6
# float16 is more precise than the network's 8-bit arithmetic. New embeddings are rounded too, to equal cached ones.
_STORAGE_DTYPE = np.dtype("<f2")

ImageSource = OriginalImageFile | np.ndarray

_memory_cache = MemoryEmbeddingCache()
_models_by_directory: dict[str | None, Dinov2Model] = {}
_model_lock = threading.Lock()


@dataclass(frozen=True)
class InferenceCost:
    """The work that remains to embed a dataset. `estimated_seconds` includes the download of `download_bytes`."""

    estimated_seconds: float
    download_bytes: int


def list_image_sources(dataset: Dataset) -> Sequence[ImageSource]:
    """Return the dataset's original files if it has them, otherwise its pixel arrays."""
    return dataset.original_files or [dataset.get_pixels(index) for index in range(dataset.n_samples)]


def estimate_inference_cost(dataset: Dataset) -> InferenceCost:
    """Estimate the cost of embedding the images of `dataset` that are not cached, using all cores."""
    import joblib

    images_by_key = {_compute_cache_key(image): image for image in list_image_sources(dataset)}
    uncached_keys = images_by_key.keys() - _load_cached_embeddings(images_by_key).keys()
    shapes = [images_by_key[key].shape for key in uncached_keys]
    cpu_seconds = sum(
        _INFERENCE_SECONDS_PER_IMAGE + _DECODING_SECONDS_PER_PIXEL * shape[0] * shape[1] for shape in shapes
    )
    download_bytes = weights.WEIGHTS_SIZE_BYTES if uncached_keys and weights.needs_download() else 0
    return InferenceCost(cpu_seconds / joblib.cpu_count() + download_bytes / _DOWNLOAD_BYTES_PER_SECOND, download_bytes)


def compute_pretrained_features(
    images: Sequence[ImageSource], model_directory: str | os.PathLike[str] | None = None
) -> np.ndarray:
    """Embed images with DINOv2, using cached embeddings where available.

    Parameters
    ----------
    images : sequence of OriginalImageFile or ndarray
        Files, or arrays of grayscale or RGB pixels. Only the embeddings of local files are cached on disk.
    model_directory : path-like, optional
        The location of the weights. Defaults to ``$FSSC_MODEL_DIR``, and then to the Hugging Face Hub.

    Returns
    -------
    ndarray of shape (n_images, 768)
        The float32 embeddings. Each row depends only on its own image.

    Raises
    ------
    ModelUnavailableError
        If an embedding is not cached and the model cannot be loaded.
    """
    keys = [_compute_cache_key(image) for image in images]
    images_by_key = dict(zip(keys, images, strict=True))
    embeddings = _load_cached_embeddings(images_by_key)
    uncached_images = {key: image for key, image in images_by_key.items() if key not in embeddings}
    if uncached_images:
        embeddings |= _compute_and_cache_embeddings(uncached_images, weights.resolve_model_directory(model_directory))
    buffer = b"".join(embeddings[key] for key in keys)
    return np.frombuffer(buffer, _STORAGE_DTYPE).reshape(-1, N_PRETRAINED_FEATURES).astype(np.float32)


def _compute_cache_key(image: ImageSource) -> bytes:
    if isinstance(image, np.ndarray):
        return hashlib.sha256(repr((image.shape, image.dtype.str)).encode() + image.tobytes()).digest()
    return image.digest


def _is_local_file(image: ImageSource) -> bool:
    return not isinstance(image, np.ndarray) and image.is_local


def _load_cached_embeddings(images: dict[bytes, ImageSource]) -> dict[bytes, bytes]:
    """Look up `images` in memory, then on disk. A corrupt entry on disk counts as a cache miss."""
    memory_hits = _memory_cache.load_embeddings(images)
    disk_entries = DiskEmbeddingCache().load_embeddings(
        key for key, image in images.items() if key not in memory_hits and _is_local_file(image)
    )
    disk_hits = {key: embedding for key, embedding in disk_entries.items() if _is_valid_embedding(embedding)}
    _memory_cache.store_embeddings(disk_hits)
    return memory_hits | disk_hits


def _is_valid_embedding(embedding: object) -> bool:
    """Return whether `embedding` is bytes of the expected length, with values in range for unit vectors."""
    if not isinstance(embedding, bytes) or len(embedding) != _STORAGE_DTYPE.itemsize * N_PRETRAINED_FEATURES:
        return False
    return bool(0 < np.abs(np.frombuffer(embedding, _STORAGE_DTYPE)).max() < 2)


def _compute_and_cache_embeddings(images: dict[bytes, ImageSource], model_directory: str | None) -> dict[bytes, bytes]:
    """Embed `images` in parallel. Completed embeddings are cached even if an exception interrupts the work."""
    import joblib

    # Load the model before any worker starts, so that this thread reports the download's progress and errors.
    _get_or_load_model(model_directory)
    keys = list(images)
    stop_event = threading.Event()
    embeddings: dict[bytes, bytes] = {}
    unsaved_embeddings: dict[bytes, bytes] = {}

    def iter_tasks() -> Iterator[Any]:
        for start in range(0, len(keys), _IMAGES_PER_BATCH):
            if stop_event.is_set():
                return
            batch = {key: _load_into_memory(images[key]) for key in keys[start : start + _IMAGES_PER_BATCH]}
            yield joblib.delayed(_embed_batch)(batch, model_directory)

    def record_batch(batch: dict[bytes, bytes]) -> None:
        embeddings.update(batch)
        _memory_cache.store_embeddings(batch)
        unsaved_embeddings.update({key: embedding for key, embedding in batch.items() if _is_local_file(images[key])})

    report_progress(_PROGRESS_LABEL, 0)
    n_jobs = joblib.parallel.get_active_backend()[1] or -1
    batches = joblib.Parallel(n_jobs, prefer="threads", batch_size=1, return_as="generator")(iter_tasks())
    next_save_time = time.monotonic() + _SAVE_INTERVAL_SECONDS
    try:
        for batch in batches:
            record_batch(batch)
            if time.monotonic() > next_save_time:
                DiskEmbeddingCache().store_embeddings(unsaved_embeddings)
                unsaved_embeddings.clear()
                next_save_time = time.monotonic() + _SAVE_INTERVAL_SECONDS
            report_progress(_PROGRESS_LABEL, len(embeddings) / len(keys))
    finally:
        stop_event.set()
        with suppress(Exception):
            for batch in batches:
                record_batch(batch)
        DiskEmbeddingCache().store_embeddings(unsaved_embeddings)
    return embeddings


def _load_into_memory(image: ImageSource) -> ImageSource:
    return image if isinstance(image, np.ndarray) else image.load_into_memory()


def _embed_batch(images: dict[bytes, ImageSource], model_directory: str | None) -> dict[bytes, bytes]:
    model = _get_or_load_model(model_directory)
    return {
        key: model.embed_image(_resize_to_model_input(image)).astype(_STORAGE_DTYPE).tobytes()
        for key, image in images.items()
    }


def _resize_to_model_input(image: ImageSource) -> np.ndarray:
    """Stretch the image to a square of RGB pixels. It is not cropped, since that could remove its subject."""
    size = (INPUT_IMAGE_SIZE, INPUT_IMAGE_SIZE)
    if isinstance(image, np.ndarray):
        return np.asarray(to_rgb_image(image).resize(size, Image.Resampling.BICUBIC))
    return image.read_pixels(size)


def _get_or_load_model(model_directory: str | None) -> Dinov2Model:
    if model_directory not in _models_by_directory:
        import_onnx_runtime()  # Fail before the download if the runtime is missing.
        weights_path = weights.ensure_weights_file(model_directory)
        with _model_lock, limit_blas_threads():
            if model_directory not in _models_by_directory:
                from safetensors.numpy import load_file

                _models_by_directory[model_directory] = Dinov2Model(load_file(weights_path))
    return _models_by_directory[model_directory]
