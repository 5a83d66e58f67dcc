"""Isolation of the test session from the user's environment, and performance settings."""

import gc
import os
import re

import pytest

# Libraries read these variables on import, so they are removed first. The exceptions only locate installed files.
_LOCATION_VARIABLES = {"HF_HOME", "HF_HUB_CACHE", "FSSC_CHROMIUM"}
for _name in os.environ.keys() - _LOCATION_VARIABLES:
    if re.match(r"(HF|HUGGINGFACE|FSSC|STREAMLIT|DASK|JOBLIB|OPENCV|ORT)_|MPLBACKEND$|.*_PROXY$", _name.upper()):
        del os.environ[_name]

# No test may contact the public address of a benchmark. tests/helpers/mirror.py serves them on loopback instead.
os.environ["FSSC_OFFLINE"] = "1"

# The test workers occupy all cores, so idle BLAS and OpenMP threads would only busy-wait. Subprocesses inherit this.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# By default glibc returns each large array to the system, so the next allocation causes page faults again.
os.environ.setdefault("GLIBC_TUNABLES", "glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=268435456")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Exclude the objects created during collection, which live for the entire session, from garbage collection."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


@pytest.fixture(autouse=True, scope="session")
def temporary_cache_directory(tmp_path_factory):
    """Keep the tests from reading or writing the user's embedding cache."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setenv("FSSC_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="session")
def unlimited_time_budget():
    """Make the grid of a standalone page independent of the machine's load."""
    from fssc.viewer import time_budget

    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(time_budget, "_MIN_BUDGET_SECONDS", float("inf"))
        yield
