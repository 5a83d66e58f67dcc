"""Evaluation on small random subsets, with a few classes of a few samples each, from one dataset or two."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fssc.clustering import run_pipeline
from fssc.datasets import Dataset
from fssc.datasets.media import to_rgb_image
from fssc.pipeline.stages import PipelineStages
from fssc.settings import Settings

_CLASS_COUNT_RANGE = (3, 12)
_CLASS_SIZE_RANGE = (3, 23)


@dataclass(frozen=True)
class SmallSubsetSpec:
    """`n_subsets` subsets per entry of `sources`, which holds the key of one benchmark, or of two to mix."""

    title: str
    sources: tuple[tuple[str, ...], ...]
    n_subsets: int
    is_held_out: bool = False


SMALL_SUBSET_SPECS = {
    "photographs": SmallSubsetSpec("Photographs of one set", (("ucmerced",), ("cifar10",)), 20),
    "mixed": SmallSubsetSpec("Flowers mixed with UC Merced", (("flowers17", "ucmerced"),), 30),
    "others": SmallSubsetSpec("ORL, Isolet, digits", (("orl",), ("isolet",), ("digits",)), 20),
    "photographs-aside": SmallSubsetSpec(
        "Photographs of one set", (("flowers17",), ("scene15",)), 20, is_held_out=True
    ),
    "mixed-aside": SmallSubsetSpec("Flowers mixed with 15-Scene", (("flowers17", "scene15"),), 30, is_held_out=True),
    "others-aside": SmallSubsetSpec(
        "UMIST, MNIST, 100leaves, Yale B", (("umist",), ("mnist",), ("100leaves",), ("yaleb",)), 15, is_held_out=True
    ),
}


def sample_small_subset(*datasets: Dataset, seed: int) -> Dataset:
    """Sample 3 to 12 classes of 3 to 23 samples. Two datasets, both of image files, contribute classes alternately."""
    rng = np.random.default_rng([seed, *(dataset.n_samples for dataset in datasets)])
    n_classes = rng.integers(*_CLASS_COUNT_RANGE, endpoint=True)
    subsets = []
    for dataset_index, dataset in enumerate(datasets):
        class_count = len(range(dataset_index, n_classes, len(datasets)))
        indices = []
        for label in rng.permutation(dataset.n_classes)[:class_count]:
            members = rng.permutation(np.flatnonzero(dataset.labels == label))
            indices.append(members[: rng.integers(*_CLASS_SIZE_RANGE, endpoint=True)])
        subsets.append(dataset.take(np.concatenate(indices)))
    subset = _concatenate_image_datasets(subsets) if len(subsets) > 1 else subsets[0]
    return subset.take(rng.permutation(subset.n_samples))


def _concatenate_image_datasets(datasets: Sequence[Dataset]) -> Dataset:
    """Concatenate `datasets`, converting all images to grayscale at the image size of `datasets[0]`."""
    size = datasets[0].images.shape[:0:-1]
    samples = [(dataset, index) for dataset in datasets for index in range(dataset.n_samples)]
    grayscale_images = [
        np.asarray(to_rgb_image(dataset.images[index]).convert("L").resize(size)) for dataset, index in samples
    ]
    classes = [f"{dataset.name} {dataset.get_class_name(index)}" for dataset, index in samples]
    original_files = tuple(dataset.original_files[index] for dataset, index in samples)
    return Dataset.from_array(np.array(grayscale_images), classes, original_files=original_files)


def evaluate_small_subset(subset: Dataset, stages: PipelineStages, settings: Settings) -> dict[str, Any]:
    result = run_pipeline(subset, stages, settings)
    assert result.scores is not None
    return {
        "ari": result.scores.ari,
        "n_classes": subset.n_classes,
        "n_clusters": result.settings.n_clusters,
        "verdict": result.stability.verdict,
        "features": result.settings.features,
    }


def summarize_small_subsets(runs: Sequence[dict[str, Any]]) -> dict[str, float | None]:
    """Return the number of `runs`, their mean ARI, and three rates, each None if its denominator is 0.

    The rates are those of `n_clusters` <= `n_classes` / 2 among all runs, of ARI < 0.5 among stable runs, and of stable
    runs among those with ARI > 0.9.
    """
    aris = np.array([run["ari"] for run in runs])
    is_stable = np.array([run["verdict"] == "stable" for run in runs])

    def compute_fraction(mask: np.ndarray) -> float | None:
        return float(mask.mean()) if len(mask) else None

    return {
        "draws": len(runs),
        "ari": float(aris.mean()),
        "half_the_count": float(np.mean([2 * run["n_clusters"] <= run["n_classes"] for run in runs])),
        "wrong_among_stable": compute_fraction(aris[is_stable] < 0.5),
        "stable_among_right": compute_fraction(is_stable[aris > 0.9]),
    }
