"""Conversion of the keyword arguments of `add_method`, which are ranges and lists of choices, to parameters."""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from fssc.errors import FsscError
from fssc.settings import AUTO, get_parameter_key
from fssc.solvers.base import Parameter, ParameterValue, get_choice_key


def build_parameter(argument_name: str, declaration: Any, grid_size: int) -> Parameter:
    """Build the parameter for a range, a list of choices or a `Parameter`. A range gets `grid_size` grid values."""
    key = get_parameter_key(argument_name)
    if isinstance(declaration, Parameter):
        return replace(declaration, key=key, argument_name=argument_name)
    parameter = Parameter(
        key=key,
        symbol="own k" if argument_name == "k" else argument_name,
        short_description="",
        help=f"The function's argument {argument_name}.",
        min_value=0,
        max_value=0,
        defaults={},
        grids={},
        argument_name=argument_name,
    )
    if isinstance(declaration, list):
        choices = _validate_choices(argument_name, declaration)
        return replace(parameter, choices=choices, defaults={"images": choices[0]}, grids={"images": choices})
    if not _is_valid_range(declaration):
        raise FsscError(
            f"{argument_name} is {declaration!r:.60}. It must be a tuple (minimum, default, maximum), as in "
            f"{argument_name}=(0.001, 0.1, 100), or a list of choices. Three integers declare an integer parameter."
        )
    is_integer = all(isinstance(value, Integral) for value in declaration)
    min_value, default, max_value = map(int if is_integer else float, declaration)
    parameter = replace(
        parameter, min_value=min_value, max_value=max_value, defaults={"images": default}, is_integer=is_integer
    )
    return replace(parameter, grids={"images": _build_grid(parameter.compute_slider_values(), default, grid_size)})


def _validate_choices(argument_name: str, declaration: list[Any]) -> tuple[ParameterValue, ...]:
    choices = tuple(choice.item() if isinstance(choice, np.generic) else choice for choice in declaration)
    if not choices or not all(map(_is_valid_choice, choices)):
        problem = "A list of choices needs one or more non-empty strings, finite numbers or booleans"
    elif not len(choices) == len(set(choices)) == len(set(map(get_choice_key, choices))):
        problem = "The choices must differ in value and, ignoring case, in spelling"
    elif AUTO in map(get_choice_key, choices):
        problem = "The value auto selects among the choices, so give that choice another name"
    else:
        return choices
    raise FsscError(f"{argument_name} is {declaration!r:.60}. {problem}.")


def _is_valid_choice(choice: Any) -> bool:
    if isinstance(choice, str):
        return bool(choice.strip())
    return isinstance(choice, int | float) and math.isfinite(choice)


def _is_valid_range(declaration: Any) -> bool:
    if not isinstance(declaration, tuple) or len(declaration) != 3:
        return False
    if not all(isinstance(value, Real) and math.isfinite(value) for value in declaration):
        return False
    min_value, default, max_value = declaration
    return min_value <= default <= max_value and min_value < max_value


def _build_grid(slider_values: list[float], default: float, grid_size: int) -> tuple[float, ...]:
    """Return up to `grid_size` values: `slider_values` at evenly spaced indices, with `default` replacing one.

    The replaced value is the one whose index is closest to that of `default`.
    """
    indices = [round(position) for position in np.linspace(0, len(slider_values) - 1, grid_size)]
    default_index = slider_values.index(default)
    indices.remove(min(indices, key=lambda index: abs(index - default_index)))
    return tuple(sorted({default, *(slider_values[index] for index in indices)}))
