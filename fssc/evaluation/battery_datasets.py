"""The datasets on which `method="auto"` is measured, by family."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fssc.datasets import Dataset
from fssc.datasets.corruption import damage
from fssc.errors import FsscError
from fssc.evaluation.battery_generators import (
    apply_tf_idf,
    build_similarity_graph,
    make_block_graph,
    make_categorical_table,
    make_gaussian_clusters,
    make_spirals,
    make_subspace_union,
    make_topic_counts,
    project_to_pca_scores,
    take_classes,
    take_long_tail,
)
from fssc.io.loading import load
from fssc.samples.catalog import load_sample
from fssc.samples.generators.subspaces import make_subspaces

MAX_BATTERY_SAMPLES = 1000
VECTOR_FAMILIES = ("tables", "documents", "genes", "PCA scores", "subspaces", "shapes")


@dataclass(frozen=True)
class BatteryEntry:
    """One dataset of the battery.

    Attributes
    ----------
    name : str
    source : str or callable
        The name of a file under the data directory, or a function that returns the dataset.
    n_classes : int or None
        The number of random classes to keep; by default all.
    transform : callable or None
        Applied to at most `MAX_BATTERY_SAMPLES` random samples of those classes.
    is_held_out : bool
        Whether the dataset was excluded from the choice of the criterion's terms, weights and candidates.
    """

    name: str
    source: str | Callable[[], Dataset]
    n_classes: int | None = None
    transform: Callable[[Dataset], Dataset] | None = None
    is_held_out: bool = False


def load_battery_dataset(entry: BatteryEntry, directory: Path | None) -> Dataset:
    """Return the shuffled dataset of `entry`. Raise `FsscError` if its file is unreadable or not under `directory`."""
    if isinstance(entry.source, str):
        paths = sorted(directory.rglob(entry.source)) if directory else []
        if not paths:
            raise FsscError("not found")
        dataset = load(paths[0])
    else:
        dataset = entry.source()
    if entry.n_classes:
        dataset = take_classes(dataset, entry.n_classes)
    rng = np.random.default_rng(0)
    dataset = dataset.take(rng.permutation(dataset.n_samples)[:MAX_BATTERY_SAMPLES])
    if entry.transform:
        dataset = entry.transform(dataset)
        dataset = dataset.take(rng.permutation(dataset.n_samples))
    return replace(dataset, name=entry.name, guessed_from="", corruption=None)


def _call_sklearn(function_name: str, **arguments: Any) -> Dataset:
    from sklearn import datasets

    return Dataset.from_array(*getattr(datasets, function_name)(**arguments))


def _bind_bundled(name: str) -> Callable[[], Dataset]:
    return partial(_call_sklearn, f"load_{name}", return_X_y=True)


def _bind_shape(name: str, **arguments: Any) -> Callable[[], Dataset]:
    return partial(_call_sklearn, f"make_{name}", random_state=0, **arguments)


def _bind_pca(n_components: int) -> Callable[[Dataset], Dataset]:
    return partial(project_to_pca_scores, n_components=n_components)


def _bind_graph(similarity: str) -> Callable[[Dataset], Dataset]:
    return partial(build_similarity_graph, similarity=similarity)


def _bind_damage(kind: str, amount: float) -> Callable[[Dataset], Dataset]:
    return partial(damage, kind=kind, amount=amount)


def _mark_held_out(*entries: BatteryEntry) -> list[BatteryEntry]:
    return [replace(entry, is_held_out=True) for entry in entries]


def _derive_entries(
    entries: list[BatteryEntry], suffix: str, transform: Callable[[Dataset], Dataset]
) -> list[BatteryEntry]:
    return [replace(entry, name=f"{entry.name}, {suffix}", transform=transform) for entry in entries]


_ORL, _DIGITS = partial(load_sample, "orl"), _bind_bundled("digits")
_AR, _YALE_B, _MULTI_PIE = "AR_55_40.mat", "YaleB_48_42.mat", "MPIE_s2_10_50_41.mat"
_MNIST = "MNIST_blackBg_1000train_100test.mat"
_FACES = [
    BatteryEntry("ORL, 10 people", _ORL, 10),
    BatteryEntry("Yale B, 5 people", _YALE_B, 5),
    BatteryEntry("AR, 20 people", _AR, 20),
    *_mark_held_out(BatteryEntry("Multi-PIE, 20 people", _MULTI_PIE, 20)),
]
_IMAGES = [
    BatteryEntry("ORL", _ORL),
    BatteryEntry("Yale B, 12 people", _YALE_B, 12),
    BatteryEntry("AR, 50 people", _AR, 50),
    BatteryEntry("COIL-20", "COIL20.mat"),
    BatteryEntry("UMIST", "UMIST.mat"),
    BatteryEntry("USPS", "USPS.mat"),
    BatteryEntry("Digits", _DIGITS),
    BatteryEntry("Yale", "Yale.mat"),
    BatteryEntry("Simulated faces", partial(load_sample, "lit-faces")),
    *_mark_held_out(
        BatteryEntry("MNIST", _MNIST), BatteryEntry("Palm", "Palm.mat", 40), BatteryEntry("ORL 32×32", "ORL_32x32.mat")
    ),
]
BATTERY: dict[str, list[BatteryEntry]] = {
    "tables": [
        *(BatteryEntry(name, _bind_bundled(name)) for name in ("iris", "wine", "breast_cancer")),
        *(BatteryEntry(name, f"{name}.arff") for name in ("ecoli", "glass", "iono", "vowel", "zoo")),
        *(BatteryEntry(name, f"{name}.arff") for name in ("heart-statlog", "thy")),
        BatteryEntry("Isolet", "Isolet.mat"),
        BatteryEntry("MSRC-v5", "MSRC-v5.mat"),
        BatteryEntry("30 categorical columns", partial(make_categorical_table, 600, 30, 0)),
        BatteryEntry("Mixed units", partial(make_gaussian_clusters, [150, 100, 50], 8, 5, unit_ratio=1000)),
        *_mark_held_out(
            *(BatteryEntry(name, f"{name}.arff") for name in ("letter", "vehicle", "wisc", "yeast")),
            BatteryEntry("100leaves", "100leaves.mat", 40),
            BatteryEntry("Mixed columns", partial(make_categorical_table, 500, 6, 3)),
        ),
    ],
    "documents": [
        *(BatteryEntry(name, f"{name}.mat") for name in ("classic3", "tr45", "PCMAC")),
        *(BatteryEntry(f"{name}, tf-idf", f"{name}.mat", None, apply_tf_idf) for name in ("classic3", "tr45")),
        BatteryEntry("6 topics", partial(make_topic_counts, [100] * 6, 0.2)),
        *_mark_held_out(
            BatteryEntry("cstr", "cstr.mat"),
            BatteryEntry("4 unequal topics", partial(make_topic_counts, [300, 150, 80, 40], 0.2)),
        ),
    ],
    "genes": [
        *(BatteryEntry(name, f"{name}.mat") for name in ("ALLAML", "colon", "lung_small", "nci9")),
        BatteryEntry("4 simulated tissues", partial(make_gaussian_clusters, [40, 30, 20, 10], 2000, 14)),
        *_mark_held_out(*(BatteryEntry(name, f"{name}.mat") for name in ("leukemia", "Prostate-GE"))),
    ],
    "PCA scores": [
        BatteryEntry("ORL, 300 components", _ORL, None, _bind_pca(300)),
        BatteryEntry("ORL, 40 components", _ORL, None, _bind_pca(40)),
        BatteryEntry("Yale B, 60 components", _YALE_B, 10, _bind_pca(60)),
        BatteryEntry("AR, 150 components", _AR, 40, _bind_pca(150)),
        BatteryEntry("COIL-20, 50 components", "COIL20.mat", None, _bind_pca(50)),
        BatteryEntry("USPS, 100 components", "USPS.mat", None, _bind_pca(100)),
        BatteryEntry("Digits, 20 components", _DIGITS, None, _bind_pca(20)),
        BatteryEntry("UMIST, scattering", "umist_scatter.mat"),
        *_mark_held_out(
            BatteryEntry("MNIST, 50 components", _MNIST, None, _bind_pca(50)),
            BatteryEntry("Multi-PIE, 100 components", _MULTI_PIE, 50, _bind_pca(100)),
            BatteryEntry("Palm, 200 components", "Palm.mat", 40, _bind_pca(200)),
        ),
    ],
    "subspaces": [
        BatteryEntry("5 × 6-D in 9-D", partial(make_subspace_union, [200] * 5, 6, 9)),
        BatteryEntry("3 × 4-D in 6-D", partial(make_subspace_union, [150] * 3, 4, 6, 0.02)),
        BatteryEntry("10 × 5-D in 30-D, noisy", partial(make_subspace_union, [50] * 10, 5, 30, 0.6)),
        BatteryEntry("5 × 10-D in 200-D, noisy", partial(make_subspace_union, [60] * 5, 10, 200, 1.2)),
        BatteryEntry("4 × 3-D in 10-D, unequal", partial(make_subspace_union, [300, 120, 50, 25], 3, 10, 0.1)),
        BatteryEntry("4 × 3-D in 12-D, affine", partial(make_subspace_union, [100] * 4, 3, 12, 0.1, 0.5)),
        BatteryEntry("5 × 4-D at 20°", partial(make_subspaces, angle=20, noise=0.1)),
        BatteryEntry("3 planes in 3-D", partial(make_subspaces, 3, 2, n_features=3, n_per_subspace=150, noise=0.01)),
        BatteryEntry("Lines and a plane", partial(load_sample, "lines-and-plane")),
        *_mark_held_out(
            BatteryEntry("4 × 8-D in 12-D", partial(make_subspace_union, [150] * 4, 8, 12, 0.05)),
            BatteryEntry("20 × 3-D in 20-D", partial(make_subspace_union, [25] * 20, 3, 20, 0.2)),
            BatteryEntry("2 × 15-D in 20-D", partial(make_subspace_union, [200] * 2, 15, 20)),
            BatteryEntry("4 lines in 5-D", partial(make_subspaces, 4, 1, n_features=5, noise=0.1)),
        ),
    ],
    "shapes": [
        BatteryEntry("Moons", _bind_shape("moons", n_samples=400, noise=0.07)),
        BatteryEntry("Circles", _bind_shape("circles", n_samples=400, noise=0.05, factor=0.5)),
        BatteryEntry("3 distant blobs", _bind_shape("blobs", n_samples=300, centers=[[10, 10], [20, 20], [30, 30]])),
        BatteryEntry("12 blobs", partial(make_gaussian_clusters, [50] * 12, 3, 10)),
        BatteryEntry("Unequal blobs", partial(make_gaussian_clusters, [500, 100, 40, 15], 5, 9)),
        BatteryEntry("Sheared blobs", partial(make_gaussian_clusters, [150] * 4, 4, 9, shear=1.0)),
        BatteryEntry("Overlapping blobs", partial(make_gaussian_clusters, [120] * 5, 20, 4)),
        BatteryEntry("60 small blobs", partial(make_gaussian_clusters, [2, 3, 5, 8, 20] * 12, 128, 30)),
        *_mark_held_out(
            BatteryEntry("Spirals", partial(make_spirals, 3)),
            BatteryEntry("Blobs of unequal variance", _bind_shape("blobs", n_samples=600, cluster_std=[0.3, 1.2, 0.6])),
            BatteryEntry("Blobs in 50-D", partial(make_gaussian_clusters, [200, 100, 100, 50, 30], 50, 6, shear=0.5)),
        ),
    ],
    "graphs": [
        BatteryEntry("Digits, Gaussian kernel", _DIGITS, None, _bind_graph("gaussian")),
        BatteryEntry("ORL, cosines", _ORL, None, _bind_graph("cosine")),
        BatteryEntry("tr45, cosines", "tr45.mat", None, _bind_graph("cosine")),
        BatteryEntry("COIL-20, neighbors", "COIL20.mat", None, _bind_graph("knn")),
        BatteryEntry("Yale B, coefficients", _YALE_B, 10, _bind_graph("ridge")),
        BatteryEntry("5 blocks", partial(make_block_graph, [100] * 5, 0.12, 0.02)),
        *_mark_held_out(
            BatteryEntry("Unequal blocks", partial(make_block_graph, [250, 120, 60, 40], 0.3, 0.05)),
            BatteryEntry("cstr, cosines", "cstr.mat", None, _bind_graph("cosine")),
        ),
    ],
    "clean images": [*_FACES, *_IMAGES],
    "long-tailed images": _derive_entries(_IMAGES, "long tail", take_long_tail),
    "occluded images": [
        *_derive_entries(_FACES, "20% square", _bind_damage("block", 0.2)),
        *_derive_entries(_FACES, "20% patch", _bind_damage("patch", 0.2)),
        *_derive_entries(_FACES, "30% corrupt", _bind_damage("corrupt", 0.3)),
    ],
    "shifted images": _derive_entries(_FACES, "shifted", _bind_damage("shift", 0.12)),
}
