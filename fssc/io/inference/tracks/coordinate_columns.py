"""Removal of redundant columns from a table of coordinates: homogeneous 1s, and velocities without a header."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from fssc.io.inference.arrays.point_tracks import has_homogeneous_coordinates
from fssc.io.inference.tables.columns import Column

_VELOCITY_TABLE_WIDTHS = range(6, 13)
_MIN_VELOCITY_CORRELATION = 0.8
_MIN_STEP_COUNT = 20


def rename_homogeneous_columns(columns: list[Column]) -> list[Column]:
    """Return the columns x, y, 1, x′, y′, 1, … as x1, y1, x2, y2, …, or `columns` if they have another layout.

    One further column of repeated integers, before or after them, is declared as the class.
    """
    for start in range(min(len(columns) % 3, 1) + 1):
        coordinates = columns[start : start + len(columns) // 3 * 3]
        if len(coordinates) < 6 or not all(column.n_distinct == 1 for column in coordinates[2::3]):
            continue
        if has_homogeneous_coordinates(np.column_stack([column.values for column in coordinates])):
            return [
                replace(column, name=f"{'xy'[index % 3]}{index // 3 + 1}", is_named=True)
                for index, column in enumerate(coordinates)
                if index % 3 < 2
            ] + [
                replace(column, declared_role="class") if column.is_integer and column.has_repeated_values else column
                for column in columns
                if column not in coordinates
            ]
    return columns


def drop_velocity_columns(columns: Sequence[Column]) -> Sequence[Column]:
    """Reduce a headerless table of an id, a time, positions and their velocities to the id, the time, x and y.

    Further columns of repeated integers, which may be classes, are kept. Any other table is returned unchanged.
    """
    if len(columns) not in _VELOCITY_TABLE_WIDTHS or any(column.is_named for column in columns):
        return columns
    for track, time in (columns[:2], columns[1::-1]):
        if not (track.is_integer and track.has_repeated_values and time.is_numeric):
            continue
        order = np.lexsort((time.values, track.values))
        is_step = np.diff(track.values[order]) == 0
        positions = [
            position
            for position, velocity in combinations(columns[2:], 2)
            if _is_correlated(np.diff(position.values[order])[is_step], velocity.values[order][1:][is_step])
        ]
        if len(positions := list(dict.fromkeys(positions))) >= 2:
            classes = [
                column for column in columns[2:] if column.is_integer and 1 < column.n_distinct <= track.n_distinct
            ]
            return list(dict.fromkeys([*columns[:2], *positions[:2], *classes]))
    return columns


def _is_correlated(steps: np.ndarray, velocities: np.ndarray) -> bool:
    is_finite = np.isfinite(steps + velocities)
    if is_finite.sum() < _MIN_STEP_COUNT:
        return False
    return bool(np.corrcoef(steps[is_finite], velocities[is_finite])[0, 1] > _MIN_VELOCITY_CORRELATION)
