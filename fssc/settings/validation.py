"""Validation of the value of one setting, and its conversion to canonical form."""

import math
import operator
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np

from fssc.annotations import ClusterNames, Edit, Origin, SamplePair, SamplePairs
from fssc.errors import FsscError
from fssc.settings.constants import AUTO, PARAMETER_NAMES, SAMPLE_SPECIFIC_FIELDS, SETTING_CHOICES

MIN_INTEGER_VALUES = {"n_clusters": 1, "k": 1, "rank": 1, "dims": 0, "strays": 0, "seed": 0}
POSITIVE_FLOAT_SETTINGS = ("tau", "lam", "alpha", "power")
BOOLEAN_SETTINGS = ("unit_length", "affine", "join_copies")
_AUTO_CAPABLE_SETTINGS = ("n_clusters", *PARAMETER_NAMES, "features", "cut", "search")


def validate_setting(name: str, value: Any) -> Any:
    """Validate `value` for the setting `name` and return it in canonical form, or raise `FsscError`.

    NumPy scalars become built-in numbers and lists become tuples, so that equal settings have equal hashes and reprs.
    """
    if name in SAMPLE_SPECIFIC_FIELDS:
        return _validate_annotation(name, value)
    is_number, is_string = is_finite_number(value), isinstance(value, str)
    if name in _AUTO_CAPABLE_SETTINGS and is_string and value == AUTO:
        return AUTO
    if name in POSITIVE_FLOAT_SETTINGS:
        if is_number and 1e-30 <= value <= 1e30:
            return float(value)
        expected = "a number above 0 (1e-30 to 1e30)"
    elif name in MIN_INTEGER_VALUES:
        if is_number and value == int(value) and value >= MIN_INTEGER_VALUES[name]:
            return int(value)
        expected = f"an integer of {MIN_INTEGER_VALUES[name]} or more"
    elif name in SETTING_CHOICES:
        if is_string and value in SETTING_CHOICES[name]:
            return value
        expected = " or ".join(map(repr, SETTING_CHOICES[name]))
    elif name == "amount":
        if is_number and 0 <= value <= 1:
            return float(value)
        expected = "a number from 0 to 1"
    elif name in ("method", "damage"):
        if is_string:
            return value
        expected = "a method's name, such as one from fssc.add_method" if name == "method" else "a kind of damage"
    else:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        expected = "True or False"
    if name in _AUTO_CAPABLE_SETTINGS:
        expected += ", or auto"
    raise FsscError(f"{name} is {value!r}. It must be {expected}.")


def validate_number_or_auto(name: str, value: Any) -> Any:
    """Return `value` as an int, a float or "auto", or raise `FsscError`."""
    if is_finite_number(value):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, str) and value == AUTO:
        return AUTO
    raise FsscError(f"{name} is {value!r:.80}. It must be a number, or auto.")


def is_finite_number(value: Any) -> bool:
    if isinstance(value, bool):
        return False
    return isinstance(value, Integral) or (isinstance(value, Real) and math.isfinite(value))


def validate_params(params: Any) -> dict[str, Any]:
    if params is None:
        return {}
    if not isinstance(params, Mapping) or not all(isinstance(name, str) for name in params):
        raise FsscError(f"params is {params!r:.80}. It must map names to numbers, such as {{'lam': 0.5}}.")
    values = {name: value.item() if isinstance(value, np.generic) else value for name, value in params.items()}
    return {
        name: value if isinstance(value, bool | str) else validate_number_or_auto(name, value)
        for name, value in values.items()
        if value is not None
    }


def _validate_annotation(name: str, value: Any) -> Any:
    if name == "origin" and isinstance(value, Origin):
        return value
    if value is None:
        value = ()
    if name == "edits" and isinstance(value, tuple | list) and all(isinstance(edit, Edit) for edit in value):
        return tuple(value)
    if name in ("origin", "edits"):
        raise FsscError(f"{name} is {value!r:.80}, but only load_settings can set it. Omit it.")
    return _validate_cluster_names(value) if name == "names" else _validate_pairs(name, value)


def _validate_index(value: Any) -> int:
    if isinstance(value, bool) or value < 0:
        raise ValueError
    return operator.index(value)


class _ValidatedPairs(tuple[SamplePair, ...]):
    """Pairs that `dataclasses.replace` need not validate again."""

    __slots__ = ()


def _validate_pairs(name: str, value: Any) -> SamplePairs:
    if isinstance(value, _ValidatedPairs):
        return value
    try:
        return _ValidatedPairs((_validate_index(first), _validate_index(second)) for first, second in value)
    except TypeError, ValueError:
        expected = "pairs of samples, counted from 0, such as [(0, 7), (3, 12)]"
        raise FsscError(f"{name} is {value!r:.80}. It must be {expected}.") from None


def _validate_cluster_names(value: Any) -> ClusterNames:
    with suppress(TypeError, ValueError):
        entries = value.items() if isinstance(value, Mapping) else value
        names = tuple(
            (str.strip(name), tuple(map(_validate_index, np.atleast_1d(indices).tolist()))) for name, indices in entries
        )
        if all(name and indices for name, indices in names):
            return names
    expected = "each name with some of its samples, counted from 0, such as {'cats': [0, 7], 'dogs': 3}"
    raise FsscError(f"names is {value!r:.80}. It must give {expected}.")
