"""The generated datasets of the selection battery, and the transformations that derive its variants of real ones."""

from dataclasses import replace

import numpy as np

from fssc.datasets import Dataset
from fssc.evaluation.trials import compute_long_tail_fractions, draw_class_fractions
from fssc.utils.linalg import normalize_rows


def take_classes(dataset: Dataset, n_classes: int, seed: int = 0) -> Dataset:
    """Return the samples of `n_classes` random classes."""
    assert dataset.labels is not None
    return dataset.take(np.isin(dataset.labels, np.random.default_rng(seed).permutation(dataset.n_classes)[:n_classes]))


def take_long_tail(dataset: Dataset, seed: int = 0) -> Dataset:
    """Return a subset in which the classes keep between all and a tenth of their samples, but at least 2."""
    rng = np.random.default_rng(seed)
    fractions = rng.permutation(compute_long_tail_fractions(dataset.n_classes))
    return dataset.take(draw_class_fractions(dataset, dict(enumerate(fractions)), rng))


def project_to_pca_scores(dataset: Dataset, n_components: int) -> Dataset:
    """Return the centered principal component scores of `dataset` as vectors."""
    from sklearn.decomposition import PCA

    scores = PCA(n_components, random_state=0).fit_transform(dataset.data.astype(float))
    return Dataset.from_array(scores, dataset.labels, kind="vectors")


def apply_tf_idf(dataset: Dataset) -> Dataset:
    from sklearn.feature_extraction.text import TfidfTransformer

    return replace(dataset, data=TfidfTransformer().fit_transform(dataset.data).toarray())


def build_similarity_graph(dataset: Dataset, similarity: str) -> Dataset:
    """Return the affinity matrix of `dataset` for the `similarity` "gaussian", "cosine", "knn" or "ridge"."""
    from scipy.spatial.distance import cdist  # Slow to import.

    rows = dataset.data.astype(float)
    if similarity in ("gaussian", "knn"):
        distances = cdist(rows, rows, "sqeuclidean")
        if similarity == "gaussian":
            matrix = np.exp(-4 * distances / np.median(distances))
        else:
            matrix = (distances <= np.sort(distances)[:, 10:11]).astype(float)
    else:
        matrix = normalize_rows(rows) @ normalize_rows(rows).T
        if similarity == "ridge":
            matrix = np.abs(np.linalg.solve(matrix + 0.1 * np.eye(len(rows)), matrix))
    return Dataset.from_array((matrix + matrix.T).clip(0) / 2, dataset.labels, kind="affinity")


def make_block_graph(sizes: list[int], inner_probability: float, outer_probability: float) -> Dataset:
    """Generate an unweighted stochastic block model."""
    labels = np.arange(len(sizes)).repeat(sizes)
    probabilities = np.where(labels[:, None] == labels, inner_probability, outer_probability)
    edges = np.triu(np.random.default_rng(0).random(probabilities.shape) < probabilities, 1)
    return Dataset.from_array((edges | edges.T).astype(float), labels, kind="affinity")


def make_subspace_union(
    sizes: list[int], dimension: int, n_features: int, noise: float = 0.0, offset: float = 0.0
) -> Dataset:
    """Generate unit-norm points on random subspaces, each moved by about `offset`, with noise of norm about `noise`."""
    rng = np.random.default_rng([len(sizes), dimension, n_features])
    blocks = []
    for size in sizes:
        basis = np.linalg.qr(rng.normal(size=(n_features, dimension)))[0]
        center = offset * rng.normal(size=n_features) / np.sqrt(n_features)
        blocks.append(normalize_rows(rng.normal(size=(size, dimension))) @ basis.T + center)
    rows = np.vstack(blocks) + noise * rng.normal(size=(sum(sizes), n_features)) / np.sqrt(n_features)
    return Dataset.from_array(rows, np.arange(len(sizes)).repeat(sizes), kind="vectors")


def make_gaussian_clusters(
    sizes: list[int], n_features: int, separation: float, *, shear: float = 0.0, unit_ratio: float = 1.0
) -> Dataset:
    """Generate Gaussian clusters of unit variance whose centers are about `separation` apart.

    `shear` is the strength of a random linear map for each cluster, and the column scales span `unit_ratio`.
    """
    rng = np.random.default_rng([len(sizes), n_features])
    blocks = []
    for size in sizes:
        points = rng.normal(size=(size, n_features))
        if shear:
            points += shear * points @ rng.normal(size=(n_features, n_features)) / np.sqrt(n_features)
        blocks.append(points + separation * rng.normal(size=n_features) / np.sqrt(2 * n_features))
    rows = np.vstack(blocks) * np.geomspace(1, unit_ratio, n_features)
    return Dataset.from_array(rows, np.arange(len(sizes)).repeat(sizes), kind="vectors")


def make_spirals(n_arms: int, n_per_arm: int = 200) -> Dataset:
    rng = np.random.default_rng(0)
    labels = np.arange(n_arms).repeat(n_per_arm)
    radii = np.sqrt(np.tile(np.linspace(0.05, 1, n_per_arm), n_arms))
    points = radii * np.exp(2j * np.pi * (radii + labels / n_arms))
    return Dataset.from_array(np.c_[points.real, points.imag] + rng.normal(0, 0.015, (len(labels), 2)), labels)


def make_topic_counts(sizes: list[int], topic_fraction: float, n_words: int = 2000) -> Dataset:
    """Generate word counts of documents that draw `topic_fraction` of their words from their class's topic."""
    rng = np.random.default_rng(len(sizes))
    labels = np.arange(len(sizes)).repeat(sizes)
    background = 1 / np.arange(20, n_words + 20)
    topics = rng.dirichlet(np.full(n_words, 0.05), len(sizes))
    rates = topic_fraction * topics[labels] + (1 - topic_fraction) * background / background.sum()
    return Dataset.from_array(rng.poisson(rates * rng.lognormal(4.5, 0.6, (len(labels), 1))), labels, kind="vectors")


def make_categorical_table(n_rows: int, n_categorical: int, n_numeric: int, n_classes: int = 4) -> Dataset:
    """Generate a table in which each categorical cell has its class's value with probability 0.4, else a random one."""
    import pandas as pd  # Slow to import.

    rng = np.random.default_rng(n_categorical)
    labels = rng.integers(n_classes, size=n_rows)
    shape = (n_rows, n_categorical)
    class_values = rng.integers(4, size=(n_classes, n_categorical))[labels]
    codes = np.where(rng.random(shape) < 0.4, class_values, rng.integers(4, size=shape))
    columns = {f"category_{index}": np.array(list("abcd"))[column] for index, column in enumerate(codes.T)}
    for index in range(n_numeric):
        columns[f"value_{index}"] = 10**index * (1.5 * rng.normal(size=n_classes)[labels] + rng.normal(size=n_rows))
    return Dataset.from_array(pd.DataFrame(columns), labels)
