"""The values that an iterative solver reports at each iteration, such as its objective and its residuals."""

from collections.abc import Generator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

# The name of the column that holds the iteration numbers. A solver may log it itself.
ITERATION_COLUMN = "iteration"
# Later rows are dropped, so that an endless loop cannot exhaust the memory.
_MAX_ROWS = 100_000

type IterationLog = dict[str, np.ndarray]

_rows: ContextVar[list[dict[str, float]] | None] = ContextVar("fssc_iteration_rows", default=None)


def log_iteration(**values: Any) -> None:
    """Append one row of real numbers to the log of the enclosing `collect_iteration_rows` block, if there is one."""
    rows = _rows.get()
    if rows is None or len(rows) >= _MAX_ROWS:
        return
    row = {}
    for name, value in values.items():
        try:
            row[name] = float(value)
        except TypeError, ValueError:
            raise TypeError(f"log_iteration takes real numbers, but {name} is {value!r:.40}") from None
    rows.append({ITERATION_COLUMN: len(rows) + 1, **row})


@contextmanager
def collect_iteration_rows() -> Generator[list[dict[str, float]]]:
    rows: list[dict[str, float]] = []
    token = _rows.set(rows)
    try:
        yield rows
    finally:
        _rows.reset(token)


def build_iteration_log(rows: list[dict[str, float]]) -> IterationLog:
    """Return one array per logged name, with NaN in the rows that lack it. It is empty if no value was logged.

    >>> build_iteration_log([{"iteration": 1, "gap": 4.0}, {"iteration": 2}])
    {'iteration': array([1, 2]), 'gap': array([ 4., nan])}
    """
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names} if len(names) > 1 else {}
