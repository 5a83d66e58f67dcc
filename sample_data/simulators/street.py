"""Model a street scene as planar polygons. Coordinates are in meters: x right, y up, z away from the camera."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

Color = tuple[int, int, int]
FACADE_Z = 12.0
GLASS_COLOR: Color = (172, 182, 191)
TIRE_COLOR: Color = (138, 138, 141)


@dataclass(frozen=True, eq=False)
class Panel:
    """A planar polygon with `corners` of shape (n_corners, 3). Lists of panels are ordered back to front.

    Simulated tracks are sampled only from panels with `is_tracked`.
    """

    corners: np.ndarray
    color: Color
    is_tracked: bool = True


def build_street_panels() -> list[Panel]:
    """Return a row of facades behind a wide road with a pedestrian crossing."""
    panels = [
        _build_ground_panel(-60, 60, -12, 60, (211, 209, 202), is_tracked=False),
        _build_ground_panel(-60, 60, -12, FACADE_Z - 2, (190, 191, 194), is_tracked=False),
    ]
    # The stripes extend to the houses, because stripes only in the foreground would form a separate cluster.
    panels += [
        _build_ground_panel(-1.3, 1.3, near, near + 0.8, (234, 234, 230)) for near in np.arange(-3, 9.5, 1.8).tolist()
    ]
    panels += _build_house_panels(-9.4, 5.6, 6.0, (218, 205, 194))
    panels += _build_house_panels(-2.9, 5.8, 7.0, (222, 219, 203))
    panels += _build_house_panels(3.8, 5.6, 5.6, (204, 210, 208))
    return panels


def build_car_panels(color: Color = (208, 194, 190)) -> list[Panel]:
    """Return a sedan at the origin, facing right."""
    profile = [(2.15, 0.3), (2.1, 0.8), (1.15, 0.95), (0.5, 1.5), (-0.9, 1.5), (-1.5, 1.0), (-2.1, 0.95), (-2.15, 0.3)]
    windows = [(0.9, 0.98), (0.42, 1.39), (-0.84, 1.39), (-1.25, 1.0)]
    return _build_vehicle_panels(profile, windows, half_width=0.88, axle_x=1.35, color=color)


def build_van_panels(color: Color = (224, 226, 229)) -> list[Panel]:
    """Return a van at the origin, facing left."""
    profile = [(-2.6, 0.3), (-2.55, 1.1), (-2.0, 1.35), (-1.4, 2.15), (-1.1, 2.35), (2.6, 2.35), (2.6, 0.3)]
    windows = [(-1.75, 1.35), (-1.25, 2.0), (-0.4, 2.0), (-0.4, 1.35)]
    return _build_vehicle_panels(profile, windows, half_width=1.0, axle_x=1.65, color=color)


def build_side_house_panels() -> list[Panel]:
    """Return two more houses on each side, for a wider field of view."""
    return [
        *_build_house_panels(-22.4, 6.0, 6.6, (208, 212, 200)),
        *_build_house_panels(-15.9, 5.8, 5.4, (221, 214, 190)),
        *_build_house_panels(10.2, 5.8, 6.8, (216, 200, 190)),
        *_build_house_panels(16.8, 6.0, 5.8, (210, 208, 216)),
    ]


def _build_house_panels(left: float, width: float, eave_height: float, color: Color) -> list[Panel]:
    right, middle = left + width, left + width / 2
    outline = [(left, 0), (left, eave_height), (middle, eave_height + 2), (right, eave_height), (right, 0)]
    panels = [Panel(_embed_at_depth(outline, FACADE_Z), color)]
    for center_x, bottom, top, opening_color, is_tracked in [
        (middle - 1.3, eave_height - 2.2, eave_height - 0.7, GLASS_COLOR, True),
        (middle + 1.3, eave_height - 2.2, eave_height - 0.7, GLASS_COLOR, True),
        (middle - 1.3, 1.0, 2.4, GLASS_COLOR, False),
        (middle + 1.3, 0.0, 2.4, (178, 168, 160), False),
    ]:
        opening = [(center_x - 0.6, bottom), (center_x - 0.6, top), (center_x + 0.6, top), (center_x + 0.6, bottom)]
        panels.append(Panel(_embed_at_depth(opening, FACADE_Z), opening_color, is_tracked))
    return panels


def _build_vehicle_panels(
    profile: ArrayLike, windows: ArrayLike, half_width: float, axle_x: float, color: Color
) -> list[Panel]:
    """Extrude a side `profile`, ordered from the front over the roof to the rear, and add windows and wheels."""
    near = _embed_at_depth(profile, -half_width)
    far = _embed_at_depth(profile, half_width)
    windshield_edge = 2
    # The rear panel is omitted, because both vehicles drive toward the camera.
    panels = [
        Panel(
            np.array([near[edge], near[edge + 1], far[edge + 1], far[edge]]),
            GLASS_COLOR if edge == windshield_edge else color,
        )
        for edge in reversed(range(len(near) - 2))
    ]
    panels += [Panel(near, color), Panel(_embed_at_depth(windows, -half_width), GLASS_COLOR)]
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    wheel = 0.38 * np.column_stack([np.cos(angles), 1 + np.sin(angles)])
    return panels + [
        Panel(_embed_at_depth(wheel + np.array([x, 0]), -half_width), TIRE_COLOR) for x in (-axle_x, axle_x)
    ]


def _embed_at_depth(outline: ArrayLike, z: float) -> np.ndarray:
    """Return the (x, y) points of `outline` as 3-D points in the vertical plane at `z`."""
    return np.insert(np.asarray(outline, dtype=float), 2, z, axis=1)


def _build_ground_panel(
    left: float, right: float, near: float, far: float, color: Color, is_tracked: bool = True
) -> Panel:
    return Panel(
        np.array([(left, 0, near), (right, 0, near), (right, 0, far), (left, 0, far)], float), color, is_tracked
    )
