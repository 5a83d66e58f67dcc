"""Fixtures that isolate the method registry and the run cache."""

import pytest

import fssc
from fssc.solvers import METHODS


@pytest.fixture(autouse=True)
def cache_directory(tmp_path, monkeypatch):
    monkeypatch.setenv("FSSC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def add_method():
    original_methods = dict(METHODS)
    yield fssc.add_method
    METHODS.clear()
    METHODS.update(original_methods)
