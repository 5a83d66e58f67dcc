"""The resolution of settings into a plan, and the caching of its stages."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import fssc
from fssc.clustering import run_pipeline
from fssc.datasets import KIND_TRAITS
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features import FEATURE_EXTRACTORS, FeatureExtractor
from fssc.settings import SETTING_CHOICES
from fssc.solvers import METHODS
from fssc.utils import unique_rows
from fssc.utils.cache import Cache
from fssc.utils.progress import use_progress_listener
from tests.helpers.references import make_noisy_subspaces

DATA = make_noisy_subspaces(noise=0.3)


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_result_settings_resolve_to_same_plan_without_auto_keys(method):
    result = fssc.cluster(DATA.take(range(0, DATA.n_samples, 3)), method=method)
    request = resolve_settings(result.dataset, result.settings)
    assert (request.initial_plan, request.auto_keys) == (result.plan, frozenset())


def test_settings_are_equal_only_if_they_resolve_equally():
    tracks = fssc.load_sample("two-motions").tracks.astype(float)
    tracks[::3, :8] = tracks[1::3, -8:] = np.nan
    explicit_options = ({}, {"features": "pixels"}, {"cut": "spectral"}, {"features": "".join("pixels")})
    for data, method in ((fssc.Dataset.from_array(tracks), "fssc"), (DATA, "auto")):
        for first, second in itertools.combinations(
            [fssc.Settings(method, **options) for options in explicit_options], 2
        ):
            assert first != second or resolve_settings(data, first) == resolve_settings(data, second)
        assert resolve_settings(data, fssc.Settings(method)) != resolve_settings(
            data, fssc.Settings(method, features="pixels")
        )
    assert (fssc.Settings().features, fssc.Settings(k=3)) == (None, fssc.Settings(k=3.0))


@pytest.mark.parametrize("data", [DATA, fssc.load_sample("orl").take(range(40)), fssc.load_sample("two-motions")])
def test_custom_features_are_respected_by_auto_method(data, monkeypatch):
    monkeypatch.setitem(FEATURE_EXTRACTORS, "roots", FeatureExtractor("", lambda dataset, _: np.cbrt(dataset.data)))
    monkeypatch.setitem(SETTING_CHOICES, "features", (*SETTING_CHOICES["features"], "roots"))
    monkeypatch.setitem(KIND_TRAITS, data.kind, replace(data.traits, features=(*data.traits.features, "roots")))
    assert fssc.cluster(data, method="auto", features="roots").settings.features == "roots"


@pytest.mark.parametrize("pairs", [{}, {"same": [(0, 1)]}])
def test_modifying_labels_does_not_corrupt_cache(pairs):
    stages, settings = PipelineStages(DATA), fssc.Settings(**pairs)
    run_pipeline(DATA, stages, settings).labels[:] = 0
    assert run_pipeline(DATA, stages, settings).scores.accuracy > 0.7


@pytest.mark.parametrize("first_call_fails", [False, True])
def test_concurrent_callers_compute_cache_entry_once(first_call_fails):
    cache = Cache()
    calls = []
    waiting_threads = set()
    all_waiting = threading.Event()

    def compute_value():
        calls.append(0)
        all_waiting.wait(20)
        if first_call_fails and len(calls) == 1:
            raise InterruptedError
        return object()

    def record_waiting_thread(*_):
        waiting_threads.add(threading.get_ident())
        if len(waiting_threads) == 9:
            all_waiting.set()

    def request_value():
        with use_progress_listener(record_waiting_thread):
            return cache.get_or_compute("key", compute_value)

    with ThreadPoolExecutor(10) as pool:
        futures = [pool.submit(request_value) for _ in range(10)]
    values = [future.result() for future in futures if not future.exception()]
    assert (len(calls), len(values), len(set(values))) == (1 + first_call_fails, 10 - first_call_fails, 1)


def test_hash_collision_is_not_a_duplicate(monkeypatch):
    rows = np.random.default_rng(0).integers(3, size=(60, 3))
    monkeypatch.setattr(unique_rows, "_hash_rows", lambda bits: bits[:, 0])
    row_ids = unique_rows.assign_unique_row_ids(rows)
    np.testing.assert_array_equal(row_ids[:, None] == row_ids, (rows[:, None] == rows).all(axis=2))
    assert row_ids.max() + 1 == len(set(row_ids))


def test_load_settings_remaps_constraints_to_given_dataset(tmp_path):
    fssc.save(fssc.cluster(DATA, method="fssc", same=[(3, 4)]), tmp_path / "settings.json")
    assert fssc.load_settings(tmp_path / "settings.json", dataset=None).same == ((3, 4),)
    assert fssc.load_settings(tmp_path / "settings.json", DATA.take(range(1, DATA.n_samples))).same == ((2, 3),)


def test_damage_setting_equals_corrupting_the_dataset(tmp_path):
    faces = fssc.load_sample("orl").take(range(50))
    result = fssc.cluster(faces, method="fssc", damage="outliers", amount=0.3)
    corrupted = fssc.damage(faces, "outliers", 0.3)
    assert (result.dataset.digest, result.settings) == (
        corrupted.digest,
        fssc.cluster(corrupted, method="fssc").settings,
    )
    fssc.save(result, tmp_path / "settings.json")
    for data in (faces, corrupted, fssc.damage(faces, "light", 1)):
        reloaded = fssc.cluster(data, fssc.load_settings(tmp_path / "settings.json"))
        assert (reloaded.dataset.digest, reloaded.scores) == (corrupted.digest, result.scores)
