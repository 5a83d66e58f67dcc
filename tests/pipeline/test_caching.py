"""The evaluation of cached stages."""

import numpy as np

import fssc
from fssc.pipeline.caching import DatasetCache, Stage
from fssc.utils.cache import Cache


def test_cached_stage_does_not_recompute_source_that_is_too_large_to_cache():
    calls = []

    def create_large_array(_dataset):
        calls.append("source")
        return np.ones(10_000)

    cache = DatasetCache(fssc.Dataset(np.eye(3)), Cache(max_bytes=10_000))
    total = Stage(cache, "source", create_large_array).append_stage(np.sum, key="total")
    assert total.compute_output().value == 10_000
    assert total.append_stage(np.sqrt, key="root").compute_output().value == 100
    assert calls == ["source"]
