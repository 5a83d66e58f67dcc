"""Argument validation shared by the generators and by sample_data/simulators."""

from numbers import Integral

from fssc.errors import FsscError


def validate_integer(name: str, value: object, min_value: int) -> int:
    """Return `value` as an int. Raise `FsscError` naming the parameter unless it is an integer >= `min_value`."""
    if not isinstance(value, Integral) or int(value) < min_value:
        raise FsscError(f"{name} is {value!r}. Give an integer of at least {min_value}.")
    return int(value)
