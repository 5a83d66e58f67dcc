"""Cluster profiles: how each cluster differs from the other samples in each column of a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fssc.datasets import Dataset
from fssc.datasets.table import MAX_MEASUREMENT_COLUMNS, CategoricalColumn
from fssc.errors import FsscError

_MAX_DESCRIBED_COLUMNS = 3
# A column is described if its effect size reaches both this many standard deviations and this fraction of the largest.
_MIN_EFFECT_SIZE = 0.5
_MIN_RELATIVE_EFFECT_SIZE = 0.35


@dataclass(frozen=True)
class ClusterProfiles:
    """Column statistics of each cluster and of its complement.

    Attributes
    ----------
    column_names : tuple of str
    cluster_sizes : ndarray of shape (n_clusters,)
    cluster_means, complement_means : ndarray of shape (n_clusters, n_columns)
        The means inside and outside the cluster. For a categorical column, the frequencies of `cluster_levels`.
    effect_sizes : ndarray of shape (n_clusters, n_columns)
        The difference of the two means, in standard deviations of the entire column.
    cluster_levels, complement_levels : ndarray of shape (n_clusters, n_columns)
        The category that is most overrepresented inside and outside the cluster; "" for a numeric column.
    """

    column_names: tuple[str, ...]
    cluster_sizes: np.ndarray
    cluster_means: np.ndarray
    complement_means: np.ndarray
    effect_sizes: np.ndarray
    cluster_levels: np.ndarray
    complement_levels: np.ndarray

    def to_records(self) -> list[dict[str, Any]]:
        """Return one record per non-empty cluster and column, by descending absolute effect size.

        "inside" and "outside" are the means, or the overrepresented categories of a categorical column.
        """
        order = np.argsort(-np.abs(self.effect_sizes), axis=None, kind="stable")
        return [
            {
                "cluster": cluster,
                "column": self.column_names[column],
                "inside": self.cluster_levels[cluster, column] or float(self.cluster_means[cluster, column]),
                "outside": self.complement_levels[cluster, column] or float(self.complement_means[cluster, column]),
                "strength": abs(float(self.effect_sizes[cluster, column])),
            }
            for cluster, column in (divmod(flat_index, len(self.column_names)) for flat_index in order.tolist())
            if self.cluster_sizes[cluster]
        ]

    def describe_cluster(self, cluster: int) -> str:
        """Describe the up to `_MAX_DESCRIBED_COLUMNS` columns with the largest absolute effect sizes in `cluster`.

        An example is "mass high (5,100 against 3,700), island mostly B".
        """
        magnitudes = np.abs(self.effect_sizes[cluster])
        threshold = max(_MIN_EFFECT_SIZE, _MIN_RELATIVE_EFFECT_SIZE * magnitudes.max())
        columns = np.argsort(-magnitudes, kind="stable")[:_MAX_DESCRIBED_COLUMNS]
        descriptions = [self.describe_column(cluster, column) for column in columns if magnitudes[column] >= threshold]
        return ", ".join(descriptions) or "near the average in every column"

    def describe_column(self, cluster: int, column_index: int) -> str:
        name = self.column_names[column_index]
        inside = self.cluster_means[cluster, column_index]
        outside = self.complement_means[cluster, column_index]
        level = self.cluster_levels[cluster, column_index]
        if not level:
            inside_text, outside_text = _format_number_pair(inside, outside)
            return f"{name} {'high' if inside > outside else 'low'} ({inside_text} against {outside_text})"
        if inside > 0.5:
            return f"{name} {'always' if inside == 1 else 'mostly'} {level}"
        return f"{name} more often {level} ({inside:.0%} against {outside:.0%})"

    def format_typical_values(self, cluster: int, column_index: int) -> tuple[str, str]:
        """Format the means, or a category's frequencies, inside and outside `cluster`."""
        inside = self.cluster_means[cluster, column_index]
        outside = self.complement_means[cluster, column_index]
        level = self.cluster_levels[cluster, column_index]
        if level:
            return f"{level} {inside:.0%}", f"{level} {outside:.0%}"
        return _format_number_pair(inside, outside)

    def select_top_columns(self, max_columns: int) -> list[int]:
        """Return the sorted indices of the `max_columns` columns with the largest total absolute effect size."""
        return sorted(np.argsort(-np.abs(self.effect_sizes).sum(axis=0), kind="stable")[:max_columns].tolist())


def supports_cluster_profiles(dataset: Dataset) -> bool:
    """Return whether `dataset` is a table whose named columns are individually interpretable."""
    table = dataset.table
    if (
        not dataset.traits.is_tabular
        or dataset.has_pictures
        or dataset.polylines
        or not (table or dataset.feature_names)
    ):
        return False
    return dataset.n_features <= MAX_MEASUREMENT_COLUMNS or bool(table and table.categorical_columns)


def compute_cluster_profiles(dataset: Dataset, labels: np.ndarray, features: str = "") -> ClusterProfiles:
    """Compare each cluster with its complement, column by column.

    Parameters
    ----------
    dataset : Dataset
        Data of kind "vectors".
    labels : ndarray of shape (n_samples,)
        The cluster labels.
    features : str, default=""
        The `features` setting. "table" excludes the metadata columns, as it does from the clustering.

    Returns
    -------
    ClusterProfiles
    """
    if not dataset.traits.is_tabular:
        raise FsscError(f"Profiles describe the columns of a table, but the dataset is {dataset.describe()}.")
    names, statistics = zip(*_iter_column_statistics(dataset, labels, features == "table"), strict=True)
    return ClusterProfiles(sum(names, ()), np.bincount(labels), *map(np.hstack, zip(*statistics, strict=True)))


def _iter_column_statistics(
    dataset: Dataset, labels: np.ndarray, exclude_metadata: bool
) -> Iterator[tuple[tuple[str, ...], tuple[np.ndarray, ...]]]:
    """Yield column names and the last five fields of `ClusterProfiles`: numeric columns, then each categorical one."""
    table = dataset.table
    if table is None or table.has_numeric_features:
        names = dataset.feature_names or (table.feature_columns if table else ())
        names = names or tuple(f"feature {index + 1}" for index in range(dataset.n_features))
        indices = np.delete(np.arange(len(names)), table.metadata_feature_indices if table and exclude_metadata else [])
        inside, outside, effect_sizes = _compute_means_and_effect_sizes(dataset.data[:, indices], labels)
        empty_levels = np.full(inside.shape, "", object)
        yield tuple(names[index] for index in indices), (inside, outside, effect_sizes, empty_levels, empty_levels)
    if table:
        for column in table.categorical_columns:
            yield (column.name,), _compute_categorical_statistics(column, labels)


def _compute_means_and_effect_sizes(
    values: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the means inside and outside each cluster, and the effect sizes, which are 0 if either side is empty."""
    values = values.astype(float)
    n = len(labels)
    sums = sparse.csr_array((np.ones(n), (labels, np.arange(n)))) @ values
    sizes = np.bincount(labels)[:, None]
    inside = sums / np.maximum(sizes, 1)
    outside = np.where((sizes > 0) & (sizes < n), (sums.sum(axis=0) - sums) / np.maximum(n - sizes, 1), inside)
    return inside, outside, (inside - outside) / np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)


def _compute_categorical_statistics(column: CategoricalColumn, labels: np.ndarray) -> tuple[np.ndarray, ...]:
    inside, outside, effect_sizes = _compute_means_and_effect_sizes(column.to_one_hot(), labels)
    # If no category is overrepresented, the most frequent one is chosen.
    tie_breaker = 1e-9 * inside
    cluster_codes = (inside - outside + tie_breaker).argmax(axis=1, keepdims=True)
    complement_codes = (outside - inside + tie_breaker).argmax(axis=1, keepdims=True)
    statistics = (np.take_along_axis(values, cluster_codes, axis=1) for values in (inside, outside, effect_sizes))
    levels = np.array(column.levels, object)
    return *statistics, levels[cluster_codes], levels[complement_codes]


def _format_number_pair(first: float, second: float) -> tuple[str, str]:
    """Format both numbers to the same precision: three significant digits, or more if needed to show they differ.

    >>> _format_number_pair(5076.2, 3712.0), _format_number_pair(2015.02, 2016.6), _format_number_pair(0.5, 0.0123)
    (('5,080', '3,710'), ('2015', '2017'), ('0.500', '0.012'))
    """
    magnitude = max(abs(first), abs(second)) or 1
    exponent = int(np.floor(np.log10(magnitude)))
    if abs(exponent) > 12:
        return f"{first:.3g}", f"{second:.3g}"
    difference_exponent = int(np.floor(np.log10(abs(first - second) or magnitude)))
    max_digits = 5 if exponent > 2 else 4
    decimals = min(max(2 - exponent, -difference_exponent), max_digits - 1 - exponent)
    are_years = 1900 < min(first, second) <= max(first, second) < 2100
    format_spec = f"{'' if are_years else ','}.{max(decimals, 0)}f"
    # Adding 0.0 turns -0.0 into 0.0.
    return format(round(first, decimals) + 0.0, format_spec), format(round(second, decimals) + 0.0, format_spec)
