"""Formulas, written in LaTeX and converted to MathML, which browsers typeset without a script or a web font."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from latex2mathml.converter import convert


class Formula(NamedTuple):
    """One line of LaTeX per equation, and plain text that explains the symbols."""

    equations: Sequence[str]
    explanation: str


def highlight_value(value: float) -> str:
    """Return LaTeX that displays a slider's `value` in the slider's color."""
    return rf"\class{{slider-value}}{{{value:g}}}"


def format_weighted_sum(weights: Sequence[float], sample_numbers: Sequence[int], is_truncated: bool) -> str:
    r"""Return the LaTeX of a weighted sum of samples, which ends in an ellipsis if `is_truncated`.

    >>> print(format_weighted_sum([0.5, -0.25], [3, 12], is_truncated=True))
    0.50\,y_{3} -0.25\,y_{12} + \cdots
    """
    terms = " ".join(rf"{weight:+.2f}\,y_{{{number}}}" for weight, number in zip(weights, sample_numbers, strict=True))
    # As an operator, a leading minus sign would be followed by a space.
    terms = terms.removeprefix("+") if weights[0] >= 0 else r"\text{−}" + terms.removeprefix("-")
    return terms + (r" + \cdots" if is_truncated else "")


@lru_cache(maxsize=256)
def convert_latex_to_mathml(equation: str) -> str:
    return convert(equation, display="block")
