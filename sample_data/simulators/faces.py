"""Simulate a dataset of faces under varying illumination."""

import numpy as np

from fssc.datasets import Dataset
from fssc.samples.generators.faces import render_face
from fssc.samples.generators.validation import validate_integer

MAX_AZIMUTH_DEGREES = 85.0
MAX_ELEVATION_DEGREES = 50.0
SENSOR_NOISE = 2.0  # The standard deviation, in gray levels.


def make_faces(n_people: int = 10, n_lights: int = 32, seed: int = 0) -> Dataset:
    """Render synthetic faces under varying light directions.

    Parameters
    ----------
    n_people : int, default=10
        The class count. Class "3" is `render_face`'s person 3; people are numbered from 1.
    n_lights : int, default=32
        The number of images per person.
    seed : int, default=0
        Determines the light directions and the sensor noise, but not the heads.

    Returns
    -------
    Dataset
        Images of 56×48 pixels, ordered by person.
    """
    people = range(1, validate_integer("n_people", n_people, 1) + 1)
    validate_integer("n_lights", n_lights, 1)
    rng = np.random.default_rng(validate_integer("seed", seed, 0))
    images = np.array(
        [render_face(person, *angles) for person in people for angles in _sample_light_angles(n_lights, rng)]
    )
    noisy_images = (images + rng.normal(0, SENSOR_NOISE, images.shape)).round().clip(0, 255).astype(np.uint8)
    return Dataset.from_array(noisy_images, np.repeat(people, n_lights), name="Simulated faces")


def _sample_light_angles(count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` rows of (azimuth, elevation) in degrees, by increasing azimuth.

    Elevations follow the golden-ratio sequence, which leaves no gap that would split a person into two clusters.
    """
    indices = np.arange(count)
    azimuth_fractions = (indices + rng.random(count)) / count
    elevation_fractions = (indices * (np.sqrt(5) - 1) / 2 + rng.random()) % 1
    fractions = np.column_stack([azimuth_fractions, elevation_fractions])
    return (2 * fractions - 1) * [MAX_AZIMUTH_DEGREES, MAX_ELEVATION_DEGREES]
