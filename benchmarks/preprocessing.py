"""Measure the accuracy on damaged faces before and after inpainting or alignment, and the time that both take."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fssc
from benchmarks.common import load_real_dataset, measure_cpu_seconds, parse_dataset_directory, print_table
from fssc.preprocessing.alignment import align_images
from fssc.preprocessing.assessment import assess_damage
from fssc.preprocessing.inpainting import inpaint_images
from fssc.utils.warping import resize_images

# The dataset key, and the indices of its classes.
TUNING_SETS = [("orl", range(10)), ("yaleb", range(5)), ("ar", range(20))]
HELD_OUT_SETS = [
    ("orl", range(30, 40)),
    ("yaleb", range(20, 25)),
    ("ar", range(70, 90)),
    ("mpie-s2", range(20)),
    ("umist", range(10, 15)),
]
# The title, the kind and amount of damage, and the settings.
CONDITIONS: list[tuple[str, str, float, dict[str, Any]]] = [
    ("Clean, inpainted", "block", 0, {"preprocessing": "inpaint"}),
    ("20% square", "block", 0.2, {"preprocessing": "inpaint"}),
    ("20% patch", "patch", 0.2, {"preprocessing": "inpaint"}),
    ("30% corrupt", "corrupt", 0.3, {"preprocessing": "inpaint"}),
    ("12% shift", "shift", 0.12, {"preprocessing": "align"}),
    ("12% shift, learned", "shift", 0.12, {"preprocessing": "align", "features": "learned", "cut": "leiden"}),
]
SEEDS = (10, 11, 12)
TIMED_SHAPES = [(100, 56, 46), (1200, 55, 40), (12_000, 55, 40), (200, 256, 256)]


def measure_accuracies(dataset: fssc.Dataset) -> np.ndarray:
    """Return the mean accuracy in percent without and with preprocessing, of shape (n_conditions, 2)."""
    accuracies = np.empty((len(SEEDS), len(CONDITIONS), 2))
    for seed_accuracies, seed in zip(accuracies, SEEDS, strict=True):
        shuffled = dataset.take(np.random.default_rng(seed).permutation(dataset.n_samples))
        for pair, (_, kind, amount, options) in zip(seed_accuracies, CONDITIONS, strict=True):
            damaged = fssc.damage(shuffled, kind, amount, seed)
            for index, overrides in enumerate(({"preprocessing": "none"}, {})):
                result = fssc.cluster(damaged, replace(fssc.Settings("fssc", **options), **overrides))
                assert result.scores is not None
                pair[index] = 100 * result.scores.accuracy
    return accuracies.mean(axis=0)


def print_accuracy_table(face_sets: list[tuple[str, range]], dataset_directory: Path | None) -> None:
    accuracies = {}
    for key, class_indices in face_sets:
        if dataset := load_real_dataset(key, dataset_directory):
            subset = dataset.with_classes(dataset.class_names[index] for index in class_indices)
            accuracies[f"{key} {class_indices.start + 1}-{class_indices.stop}"] = measure_accuracies(subset)
    accuracies["Mean"] = np.mean(list(accuracies.values()), axis=0)
    rows = [[name, *(f"{before:.0f}, {after:.0f}" for before, after in pairs)] for name, pairs in accuracies.items()]
    print_table(["People", *(condition[0] for condition in CONDITIONS)], rows)


def print_time_table() -> None:
    faces, rows = fssc.load_sample("orl").images.astype(np.float32), []
    for n_images, height, width in TIMED_SHAPES:
        images = resize_images(faces[np.arange(n_images) % len(faces)], (height, width)).astype(np.uint8)
        images = fssc.damage(fssc.Dataset.from_array(images), "block", 0.2).images
        functions = (assess_damage, inpaint_images, align_images)
        seconds = [f"{measure_cpu_seconds(partial(function, images)):.2f}" for function in functions]
        rows.append([f"{n_images:,} of {height}×{width}", *seconds])
    print_table(["Images", "Test, CPU s", "Inpainting, CPU s", "Alignment, CPU s"], rows)


def main() -> None:
    dataset_directory = parse_dataset_directory(__doc__)
    print_accuracy_table(TUNING_SETS, dataset_directory)
    print_accuracy_table(HELD_OUT_SETS, dataset_directory)
    print_time_table()


if __name__ == "__main__":
    main()
