"""Generated input files of any size. None of the defaults was tuned on these shapes and seeds."""

from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

import fssc
from sample_data.simulators.faces import make_faces
from sample_data.simulators.motion import make_motion

N_CLASSES = 5


def write_input(kind: str, n_samples: int, seed: int, output_directory: Path) -> Path:
    """Write `n_samples` labeled samples of `kind` unless their file exists, and return its path."""
    suffix, write_samples = _WRITERS[kind]
    path = output_directory / f"{kind}-{n_samples}{suffix}"
    if not path.exists():
        write_samples(path, n_samples, seed)
    return path


def _write_vectors(path: Path, n_samples: int, seed: int) -> None:
    dataset = fssc.make_subspaces(
        N_CLASSES, 6, n_features=48, n_per_subspace=n_samples // N_CLASSES, noise=0.45, seed=seed
    )
    np.savez(path, data=dataset.data, labels=np.asarray(dataset.labels))


def _write_images(path: Path, n_samples: int, seed: int) -> None:
    dataset = make_faces(N_CLASSES, n_samples // N_CLASSES, seed)
    for index, (image, label) in enumerate(zip(dataset.images, np.asarray(dataset.labels), strict=True)):
        class_directory = path / f"person{label}"
        class_directory.mkdir(parents=True, exist_ok=True)
        Image.fromarray((255 * (image / dataset.data.max())).astype(np.uint8)).save(class_directory / f"{index}.png")


def _write_table(path: Path, n_samples: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    labels = rng.integers(N_CLASSES, size=n_samples)
    values = rng.normal(size=(N_CLASSES, 12))[labels] + 0.6 * rng.normal(size=(n_samples, 12))
    table = pd.DataFrame(values * np.geomspace(1, 1000, 12)).add_prefix("measurement_")
    table.assign(site=rng.choice(["north", "south", "west"], n_samples), label=labels).to_csv(path, index=False)


def _write_tracks(path: Path, n_samples: int, seed: int) -> None:
    """Write convex combinations of simulated tracks of one motion, which belong to the same motion."""
    dataset = make_motion(3, seed)
    rng = np.random.default_rng(seed)
    source_labels = np.asarray(dataset.labels)
    labels = rng.choice(source_labels, n_samples)
    sources = np.array([rng.choice(np.flatnonzero(source_labels == label), 2) for label in labels])
    tracks = np.einsum("ns,nsd->nd", rng.dirichlet((1, 1), n_samples), dataset.data[sources])
    np.savez(path, tracks=tracks.reshape(n_samples, -1, 2), labels=labels)


_WRITERS = {
    "vectors": (".npz", _write_vectors),
    "images": ("", _write_images),
    "table": (".csv", _write_table),
    "tracks": (".npz", _write_tracks),
}
