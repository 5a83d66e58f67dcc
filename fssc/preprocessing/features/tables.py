"""Features for tables with categorical or metadata columns."""

import numpy as np

from fssc.datasets import Dataset
from fssc.preprocessing.features.vectors import standardize_features

# A categorical column separates its values perfectly. If it is independent of the other columns it needs a low weight,
# or it would split every cluster. Correlated categorical columns must outweigh numeric columns that are noise.
_MIN_CATEGORY_WEIGHT = 0.15
_MAX_CATEGORY_WEIGHT = 2.0
_N_STANDARD_ERRORS = 3


def is_mixed_table(dataset: Dataset) -> bool:
    return dataset.table is not None and dataset.table.has_mixed_columns


def compute_table_features(dataset: Dataset, _seed: int = 0) -> np.ndarray:
    """Concatenate centered one-hot categories and standardized numeric columns, omitting years, dates and row numbers.

    A categorical column has the weight max(0.15, 2·√r), where r is the largest fraction of another column's variance
    that it explains.
    """
    table = dataset.table
    if table is None:
        return standardize_features(dataset)
    one_hot_blocks = [column.to_one_hot() for column in table.categorical_columns]
    blocks = [one_hot - one_hot.mean(axis=0) for one_hot in one_hot_blocks]
    if table.has_numeric_features:
        numeric_features = np.delete(standardize_features(dataset), table.metadata_feature_indices, axis=1)
        blocks += [column[:, None] for column in numeric_features.T]
    rows = np.hstack(blocks)
    block_widths = [block.shape[1] for block in blocks]
    block_starts = np.cumsum([0, *block_widths[:-1]])
    weights = np.ones(len(blocks))
    for index, one_hot in enumerate(one_hot_blocks):
        max_explained = np.delete(_compute_explained_variance(one_hot, rows, block_starts), index).max(initial=0)
        weights[index] = max(_MIN_CATEGORY_WEIGHT, _MAX_CATEGORY_WEIGHT * np.sqrt(max_explained))
    return rows * np.repeat(weights, block_widths)


def _compute_explained_variance(one_hot: np.ndarray, rows: np.ndarray, block_starts: np.ndarray) -> np.ndarray:
    """Return the fraction of each centered column block's variance that a category explains, minus the chance level."""
    category_sizes = one_hot.sum(axis=0)
    between_squares = (np.square(one_hot.T @ rows) / np.maximum(category_sizes, 1)[:, None]).sum(axis=0)
    total_squares = np.add.reduceat(np.square(rows).sum(axis=0), block_starts)
    fractions = np.add.reduceat(between_squares, block_starts) / np.where(total_squares > 0, total_squares, np.inf)
    degrees_of_freedom = max(int(np.count_nonzero(category_sizes)) - 1, 0)
    return fractions - (degrees_of_freedom + _N_STANDARD_ERRORS * np.sqrt(2 * degrees_of_freedom)) / len(rows)
