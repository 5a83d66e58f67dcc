"""Helpers for tests of the pretrained model: a skip condition, and a stub that records its inputs."""

import os

import numpy as np
import pytest

from fssc.preprocessing.pretrained import N_PRETRAINED_FEATURES, embedding_cache, inference, weights


def require_pretrained_model():
    pytest.importorskip("onnxruntime")
    if not os.environ.get("CI") and weights.needs_download():
        pytest.skip("the pretrained model is not in the Hugging Face cache")


def clear_embedding_cache(monkeypatch):
    monkeypatch.setattr(inference, "_memory_cache", embedding_cache.MemoryEmbeddingCache())


class MeanColorModelStub:
    """A model stub whose embedding is the mean color of the image plus deterministic noise."""

    def __init__(self, monkeypatch, cache_directory):
        self.input_shapes = []
        clear_embedding_cache(monkeypatch)
        monkeypatch.setenv(embedding_cache.CACHE_DIRECTORY_ENV_VAR, str(cache_directory))
        monkeypatch.setattr(inference, "_get_or_load_model", lambda _directory: self)

    def embed_image(self, pixels):
        self.input_shapes.append(pixels.shape)
        noise = np.random.default_rng(int(pixels.sum())).normal(size=N_PRETRAINED_FEATURES)
        return np.resize(pixels.mean(axis=(0, 1)) / 255, N_PRETRAINED_FEATURES) + 0.02 * noise


def make_tinted_noise_images(count=45, side=24):
    """Return noise images of three classes that differ in tint but are indistinguishable in grayscale."""
    rng = np.random.default_rng(0)
    tints = np.array([[40, -20, 0], [-40, 20, 0], [0, -8, 40]])[np.arange(count) % 3]
    return (rng.integers(45, 210, (count, side, side, 1)) + tints[:, None, None]).astype(np.uint8)
