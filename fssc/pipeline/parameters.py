"""Reading and writing `Settings.parameters`, validated against the parameters that a method declares."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from fssc.errors import FsscError
from fssc.settings import (
    AUTO,
    DEFAULT_METHOD,
    PARAMETER_NAMES,
    Settings,
    build_parameter_arguments,
    get_parameter_key,
    validate_number_or_auto,
    validate_setting,
)
from fssc.solvers import get_method_by_name
from fssc.solvers.base import Method, Parameter, format_parameter_value, get_choice_key

# The key of params={"k": …} for a custom method. It sets the graph's k unless the function has an argument k.
_ARGUMENT_K_KEY = get_parameter_key("k")
_BOOLEAN_SPELLINGS = {"yes": "true", "no": "false"}


def get_method_from_settings(settings: Settings) -> Method:
    """Return the method whose parameters `settings` hold. For "auto" and None this is the default method."""
    return get_method_by_name(DEFAULT_METHOD if settings.method is None or settings.method == AUTO else settings.method)


def get_parameter_values(settings: Settings, method: Method) -> dict[str, Any]:
    """Return the validated value of each parameter of `method` by key: a value, "auto", or None if it is unset."""
    # A keyword that the method lacks, such as tau for LRR, is ignored. The same name in `params` is an error.
    names = (*settings.requested_param_names, *(name for name in settings.params if name not in PARAMETER_NAMES))
    validate_parameter_names(names, method)
    values = dict(settings.parameters)
    if _ARGUMENT_K_KEY in values and _ARGUMENT_K_KEY not in method.parameter_keys:
        values["k"] = values[_ARGUMENT_K_KEY]
    return {
        parameter.key: validate_parameter_value(parameter, values[parameter.key]) if parameter.key in values else None
        for parameter in method.parameters
    }


def validate_parameter_names(names: Iterable[str], method: Method) -> None:
    """Raise `FsscError` unless `method` has a parameter of each name."""
    known_names = dict.fromkeys(parameter.name for parameter in method.parameters)
    for name in names:
        # Whether k applies to a custom method is known only after its first run, so k is always accepted.
        if name not in known_names and not (name == "k" and method.version):
            expected = f"Expected one of: {', '.join(known_names)}" if known_names else "It has none"
            raise FsscError(f"params has {name!r}, which is not a parameter of {method.name}. {expected}.")


def validate_parameter_value(parameter: Parameter, value: Any) -> Any:
    """Return `value` as "auto", one of the choices or a number of the parameter's type, or raise `FsscError`.

    `min_value` and `max_value` are enforced only if `parameter.argument_name` is set.
    """
    if not parameter.argument_name:
        return validate_setting(parameter.key, value)
    if parameter.choices:
        return _validate_choice(parameter, value)
    value = validate_number_or_auto(parameter.name, value)
    if value == AUTO:
        return AUTO
    if parameter.min_value <= value <= parameter.max_value and (value == int(value) or not parameter.is_integer):
        return int(value) if parameter.is_integer else float(value)
    number_type = "an integer" if parameter.is_integer else "a number"
    raise FsscError(
        f"{parameter.name} is {value!r}. "
        f"It must be {number_type} from {parameter.min_value:g} to {parameter.max_value:g}, or auto."
    )


def _validate_choice(parameter: Parameter, value: Any) -> Any:
    choice_by_key = {get_choice_key(choice): choice for choice in (*parameter.choices, AUTO)}
    key = get_choice_key(value)
    for candidate_key in (key, _BOOLEAN_SPELLINGS.get(str(key), key)):
        if candidate_key in choice_by_key:
            return choice_by_key[candidate_key]
    choices = ", ".join(map(format_parameter_value, parameter.choices))
    raise FsscError(f"{parameter.name} is {value!r:.80}. It must be one of: {choices}, or auto.")


def with_parameter_values(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """Return `settings` updated with `values`, keyed by `Parameter.key` or field name. A value of None unsets."""
    method = get_method_from_settings(settings)
    parameters = get_parameter_values(settings, method)
    other_settings = {}
    for key, value in values.items():
        if key in parameters or key in PARAMETER_NAMES:
            parameters[key] = value
        else:
            other_settings[key] = value
    return replace(settings, **other_settings, **build_parameter_arguments(settings.method, parameters))


def clear_method_parameters(settings: Settings) -> Settings:
    """Return `settings` without parameters, because tau and k mean different things to different methods."""
    return replace(settings, **build_parameter_arguments(settings.method, {})) if settings.parameters else settings
