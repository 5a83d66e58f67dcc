"""Generate synthetic frontal heads as a height map, an albedo map and surface normals."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

GRID_SHAPE = (112, 96)
PIXEL_SIZE = 2 / GRID_SHAPE[1]
# X runs from -1 to 1, and Y points down from the image center. Heights use the same unit.
Y, X = ((np.arange(size) - (size - 1) / 2) * PIXEL_SIZE for size in GRID_SHAPE)
Y, X = np.meshgrid(Y, X, indexing="ij")
ABS_X = np.abs(X)


@dataclass(frozen=True, eq=False)
class Head:
    """`height_map` and `albedo` have shape `GRID_SHAPE`; the unit `normals` have a further axis of (x, y up, z)."""

    height_map: np.ndarray
    albedo: np.ndarray
    normals: np.ndarray


@dataclass(frozen=True)
class _Proportions:
    """The positions and sizes of the facial features, in the units of X and Y."""

    width: float
    jaw_taper: float
    chin_y: float
    eye_x: float
    eye_y: float
    brow_y: float
    nose_y: float
    nose_width: float
    mouth_y: float
    mouth_width: float
    lip_thickness: float
    smile_curvature: float

    @classmethod
    def from_rng(cls, rng: np.random.Generator) -> _Proportions:
        eye_y, nose_y = rng.uniform(-0.19, -0.11), rng.uniform(0.21, 0.3)
        mouth_y = nose_y + rng.uniform(0.25, 0.3)
        return cls(
            width=rng.uniform(0.74, 0.86),
            jaw_taper=rng.uniform(0.0, 0.22),
            chin_y=mouth_y + rng.uniform(0.42, 0.5),
            eye_x=rng.uniform(0.29, 0.36),
            eye_y=eye_y,
            brow_y=eye_y - rng.uniform(0.15, 0.21),
            nose_y=nose_y,
            nose_width=rng.uniform(0.1, 0.15),
            mouth_y=mouth_y,
            mouth_width=rng.uniform(0.22, 0.32),
            lip_thickness=rng.uniform(0.04, 0.07),
            smile_curvature=rng.uniform(0.0, 0.07),
        )

    def compute_normalized_radius(self) -> np.ndarray:
        """Return a superelliptic radius per pixel: 0 at the center of the face and 1 on its outline."""
        normalized_y = np.where(Y > 0, Y / self.chin_y, Y / 1.08)
        half_width = self.width * (1 - self.jaw_taper * normalized_y.clip(0, 1) ** 2)
        return ((ABS_X / half_width) ** 2.3 + np.abs(normalized_y) ** 2.3) ** (1 / 2.3)

    def compute_lip_line_offset(self) -> np.ndarray:
        """Return the signed vertical distance of each pixel below the line between the lips."""
        return Y - self.mouth_y + self.smile_curvature * ((X / self.mouth_width) ** 2).clip(max=2)


@lru_cache(maxsize=64)
def generate_head(person: int) -> Head:
    """Return the height map, albedo and normals of a synthetic head, generated with the random seed `person`."""
    rng = np.random.default_rng(person)
    proportions = _Proportions.from_rng(rng)
    radius = proportions.compute_normalized_radius()
    skin_albedo = rng.uniform(0.6, 0.9)
    hair_albedo = rng.choice([0.1, 0.14, 0.2, 0.3, 0.5])

    face_mask = _make_soft_mask(radius, 0.02)
    neck_mask = _make_soft_mask(ABS_X / (0.58 * proportions.width), 0.04) * (Y > 0)
    ear_mask = _make_soft_mask(np.hypot((ABS_X - proportions.width) / 0.09, (Y - 0.02) / 0.2), 0.1)
    hair_mask = _generate_hair_mask(proportions, person, rng)
    hair_texture = scipy.ndimage.gaussian_filter(rng.standard_normal(GRID_SHAPE), (4, 0.8))

    height_map = 0.72 * np.sqrt((1 - radius**2).clip(0)) + face_mask * _generate_relief(proportions, rng)
    neck_height = (1 - face_mask) * -0.3 * neck_mask * (X / proportions.width) ** 2
    height_map += neck_height + hair_mask * (0.04 + 0.04 * hair_texture)
    height_map = scipy.ndimage.gaussian_filter(height_map, 0.8)

    albedo = _blend_layers(np.full(GRID_SHAPE, 0.08), 0.8 * skin_albedo, np.maximum(neck_mask, ear_mask))
    albedo = _blend_layers(albedo, _generate_face_albedo(proportions, skin_albedo, hair_albedo, person, rng), face_mask)
    albedo = _blend_layers(albedo, hair_albedo * (1 + 1.5 * hair_texture), hair_mask)

    y_gradient, x_gradient = np.gradient(height_map, PIXEL_SIZE)
    normals = np.dstack([-x_gradient, y_gradient, np.ones(GRID_SHAPE)])
    return Head(height_map, albedo, normals / np.linalg.norm(normals, axis=2, keepdims=True))


def _generate_relief(proportions: _Proportions, rng: np.random.Generator) -> np.ndarray:
    """Return the heights of the nose, brows, eye sockets, cheeks, lips and chin above the smooth skull."""
    nose_fraction = ((Y - proportions.eye_y + 0.1) / (proportions.nose_y - proportions.eye_y + 0.06)).clip(0, 1)
    nose_widths = proportions.nose_width * (0.6 + 0.3 * nose_fraction)
    above_nose_tip_mask = _make_soft_mask(1 + Y - proportions.nose_y, 0.025)
    below_brow_mask = _make_soft_mask(1 + proportions.brow_y - Y, 0.05)
    nose = (0.1 + 0.9 * nose_fraction**1.2) * np.exp(-((X / nose_widths) ** 2))
    nose *= above_nose_tip_mask * below_brow_mask
    nostrils = _evaluate_gaussian(ABS_X - proportions.nose_width, Y - proportions.nose_y + 0.02, 0.06, 0.06)

    eye_x, eye_y = ABS_X - proportions.eye_x, Y - proportions.eye_y
    brows = _evaluate_gaussian(eye_x, Y - proportions.brow_y, 0.27, 0.08)
    eye_sockets = _evaluate_gaussian(eye_x + 0.03, eye_y, 0.2, 0.13)
    eyeballs = _evaluate_gaussian(eye_x, eye_y, 0.12, 0.07)

    lip_y = proportions.compute_lip_line_offset()
    lip_radius = 0.7 * proportions.lip_thickness
    mouth = _evaluate_gaussian(X, lip_y, 0.3, 0.2)
    lips = _evaluate_gaussian(X, np.abs(lip_y) - lip_radius, 0.8 * proportions.mouth_width, lip_radius)
    chin = _evaluate_gaussian(X, Y - proportions.chin_y + 0.17, 0.23, 0.13)
    return (
        rng.uniform(0.15, 0.23) * nose
        + 0.06 * nostrils
        + rng.uniform(0.02, 0.05) * brows
        - rng.uniform(0.06, 0.1) * eye_sockets
        + 0.04 * eyeballs
        + rng.uniform(0.02, 0.07) * _evaluate_gaussian(ABS_X - 0.43, Y - rng.uniform(0.13, 0.3), 0.2, 0.18)  # Cheeks.
        + 0.04 * mouth
        + 0.025 * lips
        + rng.uniform(0.06, 0.12) * chin
    )


def _generate_face_albedo(
    proportions: _Proportions, skin_albedo: float, hair_albedo: float, person: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the albedo of the face: skin, beard, lips, nostrils, eyes, brows and glasses."""
    albedo = skin_albedo * (1 + 0.25 * scipy.ndimage.gaussian_filter(rng.standard_normal(GRID_SHAPE), 3))
    facial_hair_albedo = min(hair_albedo, 0.4 * skin_albedo)
    lip_y = proportions.compute_lip_line_offset()
    # Beards and glasses depend on `person` instead of `rng`, so that consecutive people always differ.
    if person % 6 == 3:
        beard_line = proportions.mouth_y + 0.1 - 0.85 * X**2
        albedo = _blend_layers(albedo, facial_hair_albedo, 0.8 * _make_soft_mask(1 + beard_line - Y, 0.04))
    if person % 6 == 3 or person % 12 == 7:
        mustache_level = np.hypot(
            X / (proportions.mouth_width + 0.06), (Y - proportions.mouth_y + 0.13 - 0.9 * X**2) / 0.06
        )
        albedo = _blend_layers(albedo, facial_hair_albedo, 0.85 * _make_soft_mask(mustache_level, 0.15))
    lip_level = (X / proportions.mouth_width) ** 2 + np.abs(lip_y - 0.01) / (1.3 * proportions.lip_thickness)
    albedo = _blend_layers(albedo, skin_albedo * rng.uniform(0.55, 0.75), _make_soft_mask(lip_level, 0.12))
    mouth_mask = _make_soft_mask(ABS_X / proportions.mouth_width, 0.08)
    albedo = _blend_layers(albedo, 0.1, 0.85 * _evaluate_gaussian(0, lip_y, 1, 0.017) * mouth_mask)
    nostril_mask = _evaluate_gaussian(ABS_X - 0.6 * proportions.nose_width, Y - proportions.nose_y - 0.025, 0.04, 0.022)
    albedo = _blend_layers(albedo, 0.1, 0.8 * nostril_mask)

    eye_x, eye_y = ABS_X - proportions.eye_x, Y - proportions.eye_y  # Relative to the center of the nearer eye.
    eye_half_height = rng.uniform(0.048, 0.068)
    eye_level = (eye_x / 0.14) ** 2 + np.abs(eye_y) / eye_half_height
    eyelash_level = (eye_x / 0.16) ** 2 + np.abs(eye_y + 0.018) / (eye_half_height + 0.008)
    iris_mask = _make_soft_mask(np.hypot(eye_x, eye_y) / 0.06, 0.1)
    eyeball_albedo = _blend_layers(np.full(GRID_SHAPE, 0.9), rng.uniform(0.05, 0.25), iris_mask)
    albedo = _blend_layers(albedo, 0.12, _make_soft_mask(eyelash_level, 0.12))
    albedo = _blend_layers(albedo, eyeball_albedo, _make_soft_mask(eye_level, 0.1))
    brow_offset = Y - proportions.brow_y - rng.uniform(0.8, 2.0) * (eye_x - 0.03) ** 2
    brow_level = np.hypot((eye_x - 0.01) / 0.2, brow_offset / rng.uniform(0.024, 0.05))
    albedo = _blend_layers(albedo, facial_hair_albedo, 0.9 * _make_soft_mask(brow_level, 0.15))
    if person % 5 == 0:
        rim_mask = _evaluate_gaussian(0, np.hypot(eye_x / 0.24, (eye_y - 0.02) / 0.17) - 1, 1, 0.1)
        bridge_and_temple_mask = _evaluate_gaussian(0, eye_y + 0.02, 1, 0.02) * (np.abs(eye_x) > 0.23)
        albedo = _blend_layers(albedo, 0.08, 0.9 * np.maximum(rim_mask, bridge_and_temple_mask))
    return albedo


def _generate_hair_mask(proportions: _Proportions, person: int, rng: np.random.Generator) -> np.ndarray:
    """Return the fraction of each pixel that hair covers."""
    is_long = person % 2 == 0
    parting_x = rng.uniform(-0.35, 0.35)
    hairline_slope = rng.uniform(0.1, 0.45) if is_long else rng.uniform(-0.1, 0.1)
    hairline = (
        rng.uniform(-0.85, -0.62) + hairline_slope * np.abs(X - parting_x) + 0.75 * (ABS_X / proportions.width) ** 8
    )
    if person % 8 == 1:
        hairline -= 0.7 * _evaluate_gaussian(X, 0, 0.6, 1)
    hair_end_y = rng.uniform(0.5, 1.2) if is_long else -0.12
    hair_thickness = 0.17 if is_long else 0.06
    outline_level = np.hypot(X / (proportions.width + hair_thickness), Y.clip(max=-0.15) / 1.17 + 0.1) ** 1.3
    outside_face_mask = np.maximum(
        _make_soft_mask(1 + Y - hairline, 0.025) * (Y < 0),
        1 - _make_soft_mask(proportions.compute_normalized_radius() + 0.02, 0.02),
    )
    outside_neck_mask = np.where(Y > 0, 1 - _make_soft_mask(ABS_X / (0.62 * proportions.width), 0.04), 1)
    return (
        _make_soft_mask(outline_level, 0.02)
        * outside_face_mask
        * outside_neck_mask
        * _make_soft_mask(1 + Y - hair_end_y, 0.04)
    )


def _evaluate_gaussian(x: np.ndarray | float, y: np.ndarray | float, width: float, height: float) -> np.ndarray:
    return np.exp(-((x / width) ** 2) - (y / height) ** 2)


def _make_soft_mask(level: np.ndarray, softness: float) -> np.ndarray:
    """Return a smooth mask of `level < 1`, with a transition of width `softness`."""
    return 0.5 + 0.5 * np.tanh((1 - level) / softness)


def _blend_layers(background: np.ndarray, foreground: np.ndarray | float, alpha: np.ndarray) -> np.ndarray:
    return background + alpha * (foreground - background)
