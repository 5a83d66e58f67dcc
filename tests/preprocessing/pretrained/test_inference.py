import sqlite3
import sys
from contextlib import closing

import joblib
import numpy as np
import pytest
from PIL import Image

import fssc
from fssc.clustering import run_pipeline
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.pretrained import (
    N_PRETRAINED_FEATURES,
    compute_pretrained_features,
    embedding_cache,
    estimate_inference_cost,
    inference,
    weights,
)
from fssc.utils.progress import use_progress_listener
from tests.helpers.files import encode_image, load_dataset_from_files, write_directory
from tests.helpers.network import MeanColorModelStub, clear_embedding_cache, make_tinted_noise_images

FILES = {f"{index}.png": encode_image(pixels) for index, pixels in enumerate(make_tinted_noise_images())}


@pytest.fixture
def model_stub(monkeypatch, tmp_path):
    return MeanColorModelStub(monkeypatch, tmp_path / "cache")


@pytest.fixture
def local_dataset(tmp_path):
    return fssc.load(write_directory(tmp_path / "images", FILES))


def test_distinct_images_are_embedded_once_across_settings(model_stub):
    dataset = load_dataset_from_files(FILES | {"copy.png": FILES["0.png"]})
    stages = PipelineStages(dataset)
    for overrides in ({}, {"tau": 1}, {"k": 5}, {"dims": 6}, {"method": "kmeans"}):
        result = run_pipeline(dataset, stages, fssc.Settings(features="pretrained", n_clusters=3, **overrides))
        assert fssc.score(np.arange(46) % 3, result.labels).accuracy == 1
    assert model_stub.input_shapes == [(224, 224, 3)] * len(FILES)


def test_local_files_are_cached_on_disk_and_uploads_are_not(model_stub, local_dataset, monkeypatch, tmp_path):
    upload_features = compute_pretrained_features(load_dataset_from_files(FILES).original_files)
    assert not (tmp_path / "cache").exists()
    for _ in range(2):
        clear_embedding_cache(monkeypatch)
        np.testing.assert_array_equal(compute_pretrained_features(local_dataset.original_files), upload_features)
        assert len(model_stub.input_shapes) == 2 * len(FILES)
    clear_embedding_cache(monkeypatch)
    assert (
        estimate_inference_cost(load_dataset_from_files(FILES)).estimated_seconds
        > estimate_inference_cost(local_dataset).estimated_seconds
        == 0
    )


def test_interrupted_inference_resumes_from_the_cache(model_stub, local_dataset, monkeypatch):
    def stop_inference_after_20_percent(_task, fraction):
        if fraction > 0.2:
            raise KeyboardInterrupt

    with (
        pytest.raises(KeyboardInterrupt),
        use_progress_listener(stop_inference_after_20_percent),
        joblib.parallel_config(n_jobs=1),
    ):
        compute_pretrained_features(local_dataset.original_files)
    assert 0.2 * len(FILES) < len(model_stub.input_shapes) < 0.5 * len(FILES)
    clear_embedding_cache(monkeypatch)
    compute_pretrained_features(local_dataset.original_files)
    assert len(model_stub.input_shapes) == len(FILES)


def test_inference_runs_on_the_dask_backend(model_stub, local_dataset):
    from distributed import Client, get_task_stream

    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp"}
    with Client(**options), joblib.parallel_config("dask"), get_task_stream() as tasks:
        rows = compute_pretrained_features(local_dataset.original_files[:6])
    assert tasks.data
    np.testing.assert_allclose(
        rows[2], model_stub.embed_image(local_dataset.original_files[2].read_pixels((224, 224))), atol=1e-3
    )


@pytest.mark.parametrize("cache_class", [embedding_cache.MemoryEmbeddingCache, embedding_cache.DiskEmbeddingCache])
def test_cache_evicts_the_least_recently_used_entry(cache_class, model_stub, monkeypatch):
    monkeypatch.setattr(embedding_cache, "MAX_CACHED_EMBEDDINGS", 2)
    cache = cache_class()
    cache.store_embeddings({b"a": b"1"})
    cache.store_embeddings({b"b": b"2"})
    cache.load_embeddings([b"a"])
    cache.store_embeddings({b"c": b"3"})
    assert cache.load_embeddings([b"a", b"b", b"c"]) == {b"a": b"1", b"c": b"3"}


def test_inference_succeeds_when_disk_cache_is_corrupt_or_unwritable(model_stub, local_dataset, monkeypatch):
    path = embedding_cache.DiskEmbeddingCache().path
    path.parent.mkdir()
    path.write_bytes(b"not a database" * 100)
    rows = compute_pretrained_features(local_dataset.original_files[:3])
    assert (
        len(embedding_cache.DiskEmbeddingCache().load_embeddings(file.digest for file in local_dataset.original_files))
        == 3
    )
    clear_embedding_cache(monkeypatch)
    monkeypatch.setenv(embedding_cache.CACHE_DIRECTORY_ENV_VAR, str(path / "below a file"))
    np.testing.assert_array_equal(compute_pretrained_features(local_dataset.original_files[:3]), rows)


@pytest.mark.parametrize(
    "corrupt_value",
    [b"cut", None, "text", bytes(2 * N_PRETRAINED_FEATURES), b"\xff" * 2 * N_PRETRAINED_FEATURES],
    ids=type,
)
def test_corrupt_cache_entry_is_recomputed_once(model_stub, local_dataset, monkeypatch, corrupt_value):
    rows = compute_pretrained_features(local_dataset.original_files[:3])
    with closing(sqlite3.connect(embedding_cache.DiskEmbeddingCache().path)) as connection, connection:
        connection.execute(
            "UPDATE vectors SET vector = ? WHERE key = ?", (corrupt_value, local_dataset.original_files[1].digest)
        )
    for _ in range(2):
        clear_embedding_cache(monkeypatch)
        np.testing.assert_array_equal(compute_pretrained_features(local_dataset.original_files[:3]), rows)
        assert len(model_stub.input_shapes) == 4


def test_auto_falls_back_without_downloading_when_runtime_is_missing(monkeypatch):
    clear_embedding_cache(monkeypatch)
    monkeypatch.setattr(inference, "_models_by_directory", {})
    monkeypatch.setattr(weights, "ensure_weights_file", pytest.fail)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    result = fssc.cluster(load_dataset_from_files(FILES), method="auto", n_clusters=3)
    assert "needs ONNX Runtime, which cannot be imported" in result.reasons[0]


def test_transformer_decodes_images_like_the_file_reader(model_stub, tmp_path):
    rgb_images = make_tinted_noise_images(3)[:, :, :16]
    rotation_exif = Image.Exif()
    rotation_exif[0x0112] = 6
    transparent = np.dstack([rgb_images[0], 255 * (rgb_images[0, ..., 0] > 128).astype(np.uint8)])
    Image.fromarray(transparent).save(tmp_path / "a.png")
    Image.fromarray(rgb_images[1, ..., 0].astype(np.uint16) * 200).save(tmp_path / "b.png")
    Image.fromarray(rgb_images[2]).save(tmp_path / "c.jpg", exif=rotation_exif)
    expected = compute_pretrained_features(fssc.load(tmp_path).original_files)
    with Image.open(tmp_path / "a.png") as a, Image.open(tmp_path / "b.png") as b, Image.open(tmp_path / "c.jpg") as c:
        actual = fssc.PretrainedFeatures().fit_transform([a, b, c, transparent])
    np.testing.assert_array_equal(actual, expected[[0, 1, 2, 0]])


def test_error_names_a_file_modified_after_loading(model_stub, local_dataset, tmp_path):
    (tmp_path / "images" / "30.png").write_bytes(FILES["1.png"])
    with pytest.raises(fssc.FsscError, match=r"30\.png has changed since it was read"):
        compute_pretrained_features(local_dataset.original_files)
