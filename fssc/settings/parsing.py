"""Parsing of settings from the text of a command line or a URL."""

from contextlib import suppress
from typing import Any

from fssc.settings.validation import (
    BOOLEAN_SETTINGS,
    MIN_INTEGER_VALUES,
    POSITIVE_FLOAT_SETTINGS,
    is_finite_number,
    validate_setting,
)


def parse_setting(name: str, text: str) -> Any:
    """Parse and validate one setting from a command line or a URL.

    >>> parse_setting("k", "6"), parse_setting("tau", "auto"), parse_setting("affine", "no")
    (6, 'auto', False)
    """
    value: Any = text.strip().lower()
    if name in (*POSITIVE_FLOAT_SETTINGS, *MIN_INTEGER_VALUES, "amount"):
        value = parse_number(value)
    elif name == "damage" and value == "none":
        return None
    elif name in BOOLEAN_SETTINGS:
        value = {"yes": True, "true": True, "no": False, "false": False}.get(value, value)
    return validate_setting(name, value)


def parse_number(text: str) -> Any:
    """Return `text` as an int or a finite float if possible, and otherwise as a lowercase string to validate."""
    text = text.strip().lower()
    with suppress(ValueError):
        number = int(text) if text.removeprefix("-").isdecimal() else float(text)
        if is_finite_number(number):
            return number
    return text
