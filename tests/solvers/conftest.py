import sys

import pytest

from fssc.solvers import METHODS


@pytest.fixture(autouse=True)
def restore_method_registry(monkeypatch):
    monkeypatch.setattr("fssc.solvers.plugins._plugins", {})
    monkeypatch.setattr("fssc.solvers.plugin_sources._HelperImporter.sources", {})
    monkeypatch.setattr("sys.path", list(sys.path))
    original_methods = dict(METHODS)
    yield
    METHODS.clear()
    METHODS.update(original_methods)
