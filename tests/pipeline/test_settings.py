"""The storage of method parameters in `Settings`."""

import pickle
from dataclasses import replace

import pytest

import fssc
from fssc.settings import AUTO, BUILT_IN_METHOD_NAMES, override_settings
from fssc.solvers import METHODS
from fssc.solvers.precomputed import PRECOMPUTED_METHOD


def test_built_in_method_names_match_the_registry():
    assert set(BUILT_IN_METHOD_NAMES) == {*METHODS, PRECOMPUTED_METHOD.name, AUTO}


@pytest.mark.parametrize(("method", "tau", "params"), [("fssc", 3, {}), ("custom", None, {"tau": 3})])
def test_keyword_and_params_set_the_same_parameter(method, tau, params):
    settings = fssc.Settings(method, tau=3, k=6)
    assert {settings} == {fssc.Settings(method, params={"tau": 3}, k=6)}
    assert settings.parameters == {"tau": 3, "k": 6}
    assert (settings.tau, settings.k, settings.params) == (tau, 6, params)


@pytest.mark.parametrize("method", ["fssc", "custom"])
@pytest.mark.parametrize("changes", [{"tau": 5}, {"params": {"tau": 5}}])
def test_new_value_replaces_old_value_through_either_view(method, changes):
    settings = fssc.Settings(method, tau=3, k=6)
    assert replace(settings, **changes) == override_settings(settings, changes) == fssc.Settings(method, tau=5, k=6)


def test_settings_are_immutable_and_picklable():
    settings = fssc.Settings("custom", k=6, params={"k": -1, "seed": 2})
    assert pickle.loads(pickle.dumps(settings)).params == {"k": -1, "seed": 2}
    with pytest.raises(AttributeError):
        settings.k = 7
    with pytest.raises(TypeError, match="immutable"):
        settings.params["k"] = 7
