"""Build simulated_shapes.npz: images of shapes and their pretrained features, so that the sample needs no download."""

from pathlib import Path

import numpy as np
from PIL import Image

from fssc.preprocessing.pretrained import compute_pretrained_features

SHAPE_KINDS = ("star", "ring", "heart", "chequer")
IMAGES_PER_SHAPE = 15
IMAGE_SIZE = 64
_OVERSAMPLING = 4


def draw_shape(kind: str, rng: np.random.Generator) -> np.ndarray:
    """Return an RGB image of a shape with a random position, size, rotation, color and background color."""
    size = rng.uniform(0.2, 0.34)
    center = rng.uniform(size, 1 - size, (2, 1, 1))
    grid_size = IMAGE_SIZE * _OVERSAMPLING
    y, x = (np.indices((grid_size, grid_size)) / grid_size - center) / size
    point = (x - 1j * y) * np.exp(1j * rng.uniform(-0.7, 0.7))
    x, y, radius = point.real, point.imag, np.abs(point)
    angle_from_tip = np.abs((np.angle(point) - np.pi / 2 + np.pi / 5) % (2 * np.pi / 5) - np.pi / 5)
    shape_mask = {
        "star": radius * np.sin(angle_from_tip + np.pi / 10) < 1.15 * np.sin(np.pi / 10),
        "ring": (radius > 0.6) & (radius < 1),
        "heart": x**2 + (1.25 * y + 0.3 - np.sqrt(np.abs(x))) ** 2 < 0.9,
        "chequer": (np.maximum(np.abs(x), np.abs(y)) < 0.8) & ((x // 0.4 + y // 0.4) % 2 == 0),
    }[kind]
    foreground, background = rng.permutation([rng.integers(0, 130, 3), rng.integers(140, 256, 3)]).astype(np.uint8)
    return np.asarray(Image.fromarray(np.where(shape_mask[..., None], foreground, background)).reduce(_OVERSAMPLING))


def main() -> None:
    rng = np.random.default_rng(0)
    labels = np.repeat(SHAPE_KINDS, IMAGES_PER_SHAPE)
    images = [draw_shape(kind, rng) for kind in labels]
    np.savez_compressed(
        Path(__file__).with_name("simulated_shapes.npz"),
        images=np.array(images),
        vectors=compute_pretrained_features(images).astype(np.float16),
        labels=labels,
        format_version=1,
    )


if __name__ == "__main__":
    main()
