"""Stage caching, LRU eviction and thread limits."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_info, threadpool_limits

import fssc
from fssc import partitioning
from fssc.clustering import run_pipeline
from fssc.pipeline import algorithm, features
from fssc.pipeline.stages import PipelineStages
from fssc.utils.cache import Cache
from fssc.utils.progress import use_progress_listener
from fssc.utils.threads import limit_blas_threads, map_blocks
from tests.helpers.references import make_noisy_subspaces


def get_thread_counts(user_api):
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == user_api]


def test_parameter_change_recomputes_only_later_stages(monkeypatch):
    calls = []

    def wrap_with_recorder(name, original_function):
        def record_call(*arguments, **keywords):
            calls.append(name)
            return original_function(*arguments, **keywords)

        return record_call

    for module, name in ((features, "extract_features"), (features, "compute_thin_svd"), (algorithm, "find_neighbors")):
        monkeypatch.setattr(module, name, wrap_with_recorder(name, getattr(module, name)))
    spectral = partitioning.PARTITIONERS["spectral"]
    monkeypatch.setitem(
        partitioning.PARTITIONERS,
        "spectral",
        replace(spectral, partition_graph=wrap_with_recorder("partition", spectral.partition_graph)),
    )
    data = make_noisy_subspaces()
    stages = PipelineStages(data)

    def list_recomputed_stages(**settings):
        calls.clear()
        run_pipeline(data, stages, fssc.Settings(**settings))
        return calls

    assert list_recomputed_stages(tau=1, k=5) == ["extract_features", "compute_thin_svd", "find_neighbors", "partition"]
    assert list_recomputed_stages(tau=1, k=12) == ["partition"]
    assert list_recomputed_stages(tau=2, k=12) == ["find_neighbors", "partition"]
    assert list_recomputed_stages(tau=1, k=5) == []


def test_cache_evicts_least_recently_used_beyond_max_bytes():
    cache = Cache(max_bytes=260_000)
    computed_keys = []
    for key in "abcadab":
        cache.get_or_compute(key, lambda key=key: computed_keys.append(key) or np.zeros(10_000))
        assert cache.used_bytes <= 260_000
    assert computed_keys == list("abcdb")


def test_digest_depends_on_every_value():
    rows = np.zeros((2000, 600), dtype=np.uint8)
    changed = rows.copy()
    changed[1234, 567] = 1
    assert fssc.Dataset(rows).digest != fssc.Dataset(changed).digest


def test_overlapping_threads_restore_blas_limit():
    barrier = threading.Barrier(2)
    first_exited = threading.Event()

    def run_first_thread():
        with limit_blas_threads():
            barrier.wait(30)
        first_exited.set()

    def run_second_thread():
        with limit_blas_threads():
            barrier.wait(30)
            first_exited.wait(30)
            return get_thread_counts("blas")

    # The environment may already limit BLAS to one thread, which would hide a missing limiter.
    with ThreadPoolExecutor(1) as temporary_pool:
        original = temporary_pool.submit(threadpool_limits, 2, "blas").result()
    try:
        before = get_thread_counts("blas")
        assert 2 in before
        with ThreadPoolExecutor(2) as pool:
            pool.submit(run_first_thread)
            assert set(pool.submit(run_second_thread).result()) == {1}
            assert get_thread_counts("blas") == before
    finally:
        with ThreadPoolExecutor(1) as temporary_pool:
            temporary_pool.submit(original.restore_original_limits).result()


def test_small_kmeans_uses_one_thread_and_restores_limit(monkeypatch):
    thread_counts = []
    original_function = KMeans.fit_predict
    monkeypatch.setattr(
        KMeans,
        "fit_predict",
        lambda *arguments: thread_counts.append(set(get_thread_counts("openmp"))) or original_function(*arguments),
    )
    with threadpool_limits(2, user_api="openmp"):
        fssc.cluster(make_noisy_subspaces(), method="kmeans")
        assert thread_counts == [{1}]
        assert set(get_thread_counts("openmp")) == {2}


def test_progress_listener_can_cancel_map_blocks(monkeypatch):
    started_blocks = []
    release = threading.Event()

    class ReleasingExecutor(ThreadPoolExecutor):
        def shutdown(self, wait=True, *, cancel_futures=False):
            """Release the running blocks only after the pending ones have been canceled, if they are at all."""
            super().shutdown(wait=False, cancel_futures=cancel_futures)
            release.set()
            super().shutdown(wait=wait)

    def cancel_run(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fssc.utils.threads.ThreadPoolExecutor", ReleasingExecutor)
    with use_progress_listener(cancel_run), pytest.raises(KeyboardInterrupt):
        map_blocks(lambda block: started_blocks.append(block) or (block and release.wait(30)), range(100), "Working")
    assert len(started_blocks) < 100
