"""Render Lambertian heads under one distant light. The images of one person lie near a 9-dimensional subspace."""

import numpy as np

from fssc.errors import FsscError
from fssc.samples.generators.heads import GRID_SHAPE, PIXEL_SIZE, generate_head
from fssc.samples.generators.validation import validate_integer

IMAGE_SHAPE = (GRID_SHAPE[0] // 2, GRID_SHAPE[1] // 2)
AMBIENT_FRACTION = 0.07
EXPOSURE = 270.0  # The gray level at an albedo of 1 under full illumination.
PENUMBRA_DEPTH = 0.04  # The depth below the horizon at which a shadow is complete, in height map units.


def render_face(person: int, azimuth: float, elevation: float) -> np.ndarray:
    """Render a synthetic face with Lambertian shading and cast shadows.

    Parameters
    ----------
    person : int
        A nonnegative number that determines the head.
    azimuth, elevation : float
        The light direction in degrees. At (0, 0) the light is at the camera. A positive azimuth moves it to the
        viewer's right, and a positive elevation moves it up.

    Returns
    -------
    uint8 ndarray of shape (56, 48)
    """
    head = generate_head(validate_integer("person", person, 0))
    if not np.isfinite([azimuth, elevation]).all():
        raise FsscError(f"The light is at azimuth {azimuth} and elevation {elevation}. Give finite angles in degrees.")
    phi, theta = np.radians([azimuth, elevation])
    light_direction = np.array([np.sin(phi) * np.cos(theta), np.sin(theta), np.cos(phi) * np.cos(theta)])
    irradiance = (head.normals @ light_direction).clip(0) * _compute_light_visibility(head.height_map, light_direction)
    radiance = EXPOSURE * head.albedo * (AMBIENT_FRACTION + (1 - AMBIENT_FRACTION) * irradiance)
    pixels = radiance.reshape(IMAGE_SHAPE[0], 2, IMAGE_SHAPE[1], 2).mean(axis=(1, 3))
    return pixels.round().clip(0, 255).astype(np.uint8)


def _compute_light_visibility(height_map: np.ndarray, light_direction: np.ndarray) -> np.ndarray:
    """Return 1 for lit pixels and 0 for shadowed ones, by ray marching from each pixel toward the light."""
    light_x, light_y, light_z = light_direction
    planar_norm = np.hypot(light_x, light_y)
    if planar_norm < 1e-6:
        return np.ones_like(height_map)
    n_rows, n_columns = height_map.shape
    max_distance = n_columns // 2
    padded = np.pad(height_map, max_distance, constant_values=-np.inf)
    horizon = height_map.copy()
    for distance in range(2, max_distance):
        row_offset = round(-distance * light_y / planar_norm)
        column_offset = round(distance * light_x / planar_norm)
        ray_height = PIXEL_SIZE * (column_offset * light_x - row_offset * light_y) * light_z / planar_norm**2
        shifted = padded[max_distance + row_offset :, max_distance + column_offset :][:n_rows, :n_columns]
        np.maximum(horizon, shifted - ray_height, out=horizon)
    return (1 - (horizon - height_map) / PENUMBRA_DEPTH).clip(0, 1)
