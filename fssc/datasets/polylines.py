"""Paths and series without a common time axis, resampled to a common length."""

from dataclasses import dataclass, field

import numpy as np

# The width-to-height ratio at which series are displayed.
_SERIES_DISPLAY_RATIO = 1.6


@dataclass(frozen=True, eq=False)
class Polylines:
    """One polyline per sample, for display.

    Attributes
    ----------
    points : ndarray of shape (n_samples, n_points, 2)
        The vertices in order, in the units of the file, with y pointing up.
    axis_names : (str, str)
        The names of the x and y axes.
    aspect_ratio : float or None
        The length of one y unit in x units. None for series, whose axes have unrelated units.
    """

    points: np.ndarray = field(repr=False)
    axis_names: tuple[str, str] = ("x", "y")
    aspect_ratio: float | None = 1.0

    def to_screen_coordinates(self) -> np.ndarray:
        """Return the points with the aspect ratio applied, y pointing down, and the longer side spanning [0, 1]."""
        points = self.points * (1, -(self.aspect_ratio or 1))
        points -= points.min(axis=(0, 1))
        extents = points.max(axis=(0, 1))
        scales = np.full(2, extents.max()) if self.aspect_ratio else extents * (1, _SERIES_DISPLAY_RATIO)
        return points / np.where(scales > 0, scales, 1)


def resample_rows_uniformly(values: np.ndarray, positions: np.ndarray, count: int) -> np.ndarray:
    """Interpolate the rows of `values`, located at increasing `positions`, at `count` evenly spaced positions.

    >>> resample_rows_uniformly(np.array([[0.0], [1], [4]]), np.array([0, 1, 4]), 3).ravel()
    array([0., 2., 4.])
    """
    new_positions = np.linspace(positions[0], positions[-1], count)
    return np.column_stack([np.interp(new_positions, positions, column) for column in values.T])


def resample_path_by_arc_length(points: np.ndarray, count: int) -> np.ndarray:
    """Return `count` points evenly spaced along a polyline, which removes the effect of speed and stops."""
    arc_lengths = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    return resample_rows_uniformly(points, arc_lengths, count)
