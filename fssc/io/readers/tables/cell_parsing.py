"""Parsing of text cells as numbers, and detection of the decimal mark.

Arrow, which stores pandas' text columns, parses float literals. `to_number` parses the rest: thousands separators,
accounting negatives, non-ASCII digits and booleans.
"""

import re
import unicodedata
from collections import Counter
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from fssc.errors import AmbiguousInput
from fssc.io.options import LoadContext, make_ambiguity_error
from fssc.io.readers.tables.raw_table import subsample_rows

if TYPE_CHECKING:
    from pandas.api.extensions import ExtensionArray

MISSING_VALUE_TOKENS = frozenset({"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "?", "-", "."})
# A number such as 1.500, whose mark could separate decimals or thousands.
AMBIGUOUS_DECIMAL_PATTERN = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

_COMMON_MISSING_VALUE_TOKENS = ("", "NA", "?")
_BOOLEAN_VALUES = {"true": 1.0, "false": 0.0}
_ALPHABETIC_NUMBERS = frozenset({*_BOOLEAN_VALUES, "inf", "infinity"})
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
# Both are keyed by the decimal mark.
_THOUSANDS_SEPARATORS = {"point": "[, '’]", "comma": "[. '’]"}
_GROUPED_NUMBERS = {
    "point": re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{_THOUSANDS_SEPARATORS['point']}\d{{3}})+(\.\d*)?"),
    "comma": re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{_THOUSANDS_SEPARATORS['comma']}\d{{3}})+(,\d*)?"),
}
_ACCOUNTING_NEGATIVE = re.compile(r"\((\d[\d., ]*)\)|(\d[\d., ]*)-")
_NUMBER_WITH_UNIT = re.compile(
    r"(?P<prefix>[$€£¥]?)\s?(?P<number>[-+]?\d[\d.,]{0,30})(?<=\d)"
    r"(?P<suffix>\s?[%€$£]|\s?°[CF]?|\s[a-zA-Zµ/²³]{1,5}|[kcmµ]?[mgs]|)"
)
_UNIT_SAMPLE_SIZE = 200
_COLUMN_MARK_SAMPLE_SIZE = 1000
_MAX_SAMPLED_CELLS = 200_000
_MIN_SAMPLED_ROWS = 10
_MAX_SAMPLED_NUMBERS = 5000


def to_number(text: str, decimal: str) -> float | None:
    """Parse `text` with the decimal mark `decimal`. Return NaN for a missing value, and None for other text.

    >>> to_number("1.234,5", "comma"), to_number("1,234.5", "point"), to_number("3_7", "point")
    (1234.5, 1234.5, None)
    """
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if text.lower() in MISSING_VALUE_TOKENS:
        return np.nan
    if text[-1] in ")-" and (match := _ACCOUNTING_NEGATIVE.fullmatch(text)):
        text = f"-{match[1] or match[2]}"
    if _GROUPED_NUMBERS[decimal].fullmatch(text):
        text = re.sub(_THOUSANDS_SEPARATORS[decimal], "", text)
    if "_" in text:  # float() would read 3_7 as 37.
        return None
    try:
        return float(text.replace(",", ".") if decimal == "comma" else text)
    except ValueError:
        return _BOOLEAN_VALUES.get(text.lower())


def is_number(text: str) -> bool:
    """Return whether `text` is a number, with either decimal mark and an optional unit."""
    if _PLAIN_NUMBER.fullmatch(text):
        return True
    if text.isascii() and text.isalpha():
        return text.lower() in _ALPHABETIC_NUMBERS
    text = _strip_unit(text)
    if text.lower() in MISSING_VALUE_TOKENS:
        return False
    return any(to_number(text, decimal) is not None for decimal in ("point", "comma"))


def parse_numbers(cells: ExtensionArray, decimal: str, is_typed: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Parse a text column as numbers.

    Parameters
    ----------
    cells : pandas array of str, of shape (n_rows,)
    decimal : {"point", "comma"}
    is_typed : bool
        If True, tokens such as "NA" are text in a column that has no number.

    Returns
    -------
    values : float ndarray of shape (n_rows,)
        NaN for a missing value or text.
    is_text : bool ndarray of shape (n_rows,)
        Whether each cell is neither a number nor a missing value.
    """
    values = try_parse_plain_numbers(cells, decimal)
    if values is None:
        values, is_text = _parse_formatted_numbers(cells.tolist(), decimal)
    else:
        is_text = np.zeros(len(values), bool)
    if is_typed and np.isnan(values).all():
        is_text = np.asarray(cells != "")
    return values, is_text


def try_parse_plain_numbers(cells: ExtensionArray, decimal: str) -> np.ndarray | None:
    """Parse `cells` with Arrow to a float array, with NaN for `_COMMON_MISSING_VALUE_TOKENS`.

    Return None if any other cell is not a float literal with the mark `decimal`, such as a number with a unit.
    """
    import pyarrow
    import pyarrow.compute

    compute: Any = pyarrow.compute  # Its functions are generated at import, so type checkers do not see them.
    texts = pyarrow.array(cells)
    if decimal == "comma":
        if compute.any(compute.match_substring(texts, ".")).as_py():  # A point could separate thousands.
            return None
        texts = compute.replace_substring(texts, ",", ".")
    with suppress(pyarrow.ArrowInvalid):
        return texts.cast(pyarrow.float64()).to_numpy()
    is_missing = compute.is_in(texts, pyarrow.array(_COMMON_MISSING_VALUE_TOKENS, texts.type))
    if is_missing.true_count:
        with suppress(pyarrow.ArrowInvalid):
            return compute.if_else(is_missing, None, texts).cast(pyarrow.float64()).to_numpy(zero_copy_only=False)
    return None


def _parse_formatted_numbers(texts: list[str], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    texts = _strip_common_unit(texts)
    # A column with decimal points keeps them, even in a table whose other columns have decimal commas.
    marks = map(_infer_decimal_mark, texts[:_COLUMN_MARK_SAMPLE_SIZE])
    if decimal == "comma" and "point" in marks and not any("," in text for text in texts):
        decimal = "point"
    numbers_by_text = {text: to_number(text, decimal) for text in set(texts)}
    numbers = [numbers_by_text[text] for text in texts]
    return np.array(numbers, float), np.array([number is None for number in numbers])


def _strip_unit(text: str) -> str:
    match = _NUMBER_WITH_UNIT.fullmatch(text)
    return match["number"] if match else text


def _strip_common_unit(texts: list[str]) -> list[str]:
    """Return `texts` without the most frequent unit, if over half of the first `_UNIT_SAMPLE_SIZE` have a unit.

    A cell with a different unit keeps that unit, and so does not parse as a number.
    """
    sample = texts[:_UNIT_SAMPLE_SIZE]
    unit_counts = Counter(
        match.group("prefix", "suffix") for match in map(_NUMBER_WITH_UNIT.fullmatch, sample) if match
    )
    del unit_counts["", ""]
    if unit_counts.total() <= len(sample) / 2:
        return texts
    prefix, suffix = unit_counts.most_common(1)[0][0]
    return [text.removeprefix(prefix).removesuffix(suffix).strip() for text in texts]


def _infer_decimal_mark(text: str) -> str | None:
    """Return "point" or "comma" as `text` implies, or None if `text` is ambiguous, non-numeric or has no mark."""
    text = _strip_unit(text)
    if AMBIGUOUS_DECIMAL_PATTERN.fullmatch(text) or ("," not in text and "." not in text) or text == ".":
        return None
    if to_number(text, "point") is not None:
        return "point"
    return "comma" if to_number(text, "comma") is not None else None


def detect_decimal_mark(cells: np.ndarray, line_numbers: np.ndarray, context: LoadContext, separator: str = "") -> str:
    """Detect the decimal mark of a table from a sample of its rows, unless the `decimal` option gives it.

    Parameters
    ----------
    cells : str ndarray of shape (n_rows, n_columns)
    line_numbers : int ndarray of shape (n_rows,)
    context : LoadContext
    separator : str
        The field separator of the file, if any.

    Returns
    -------
    {"point", "comma"}

    Raises
    ------
    AmbiguousInput
        If the marks could separate either decimals or thousands.
    """
    decimal = context.options.decimal
    if decimal is None:
        max_rows = max(_MAX_SAMPLED_CELLS // cells.shape[1], _MIN_SAMPLED_ROWS)
        cells, line_numbers = subsample_rows(cells, max_rows), subsample_rows(line_numbers, max_rows)
        decimal = _infer_mark_from_commas(cells, line_numbers) or _infer_mark_from_points(
            cells, line_numbers, separator
        )
    if decimal:
        context.record_option("decimal", decimal, ("point", "comma"))
    return decimal or "point"


def _infer_mark_from_commas(cells: np.ndarray, line_numbers: np.ndarray) -> str | None:
    """Return the decimal mark if a sampled number in `cells` contains a comma, else None.

    Raise `AmbiguousInput` if the numbers imply both marks or neither.
    """
    comma_numbers = [text for text in _sample_cells_containing(cells, ",") if is_number(text)]
    if not comma_numbers:
        return None
    marks = set(map(_infer_decimal_mark, comma_numbers)) - {None}
    if not marks:
        marks = set(map(_infer_decimal_mark, _sample_cells_containing(cells, "."))) - {None}
    if len(marks) != 1:
        row_index = int(np.argmax((cells == comma_numbers[0]).any(axis=1)))
        raise _make_decimal_mark_error("comma", comma_numbers[0], line_numbers[row_index])
    return marks.pop()


def _infer_mark_from_points(cells: np.ndarray, line_numbers: np.ndarray, separator: str) -> str | None:
    """Return "comma" if the points in `cells` separate thousands, and otherwise None.

    Raise `AmbiguousInput` if every number with a point has the form 1.500, and either `separator` is a semicolon or
    such a column also has integers that a three-decimal format would have padded.
    """
    point_texts = _sample_cells_containing(cells, ".")
    if any(_infer_decimal_mark(text) == "point" for text in point_texts):
        return None
    if any(_infer_decimal_mark(text) == "comma" and text.count(".") == 2 for text in point_texts):
        return "comma"
    for column_index in np.flatnonzero((np.strings.find(cells, ".") >= 0).any(axis=0)):
        matches = map(_NUMBER_WITH_UNIT.fullmatch, cells[:, column_index].tolist())
        texts = [match["number"] if match else "" for match in matches]
        rows = [row for row, text in enumerate(texts) if AMBIGUOUS_DECIMAL_PATTERN.fullmatch(text)]
        digit_counts = [len(text.lstrip("+-")) for text in texts if text.lstrip("+-").isdecimal()]
        is_mixed = digit_counts and (3 in digit_counts or any(texts[row].endswith("0") for row in rows))
        if rows and (is_mixed or separator == ";"):
            raise _make_decimal_mark_error("point", texts[rows[0]], line_numbers[rows[0]])
    return None


def _sample_cells_containing(cells: np.ndarray, substring: str) -> list[str]:
    return subsample_rows(cells[np.strings.find(cells, substring) >= 0], _MAX_SAMPLED_NUMBERS).tolist()


def _make_decimal_mark_error(mark: str, text: str, line_number: int) -> AmbiguousInput:
    message = f"The {mark} of {text} on line {line_number:,} could mark decimals or thousands."
    return make_ambiguity_error(f"{message} Which is the decimal mark?", "decimal", ("comma", "point"))
