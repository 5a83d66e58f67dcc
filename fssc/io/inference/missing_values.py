"""Handling of missing values. They are imputed first, so that labels still align, and samples are dropped last."""

from dataclasses import replace

import numpy as np

from fssc.datasets import Dataset
from fssc.errors import AmbiguousInput, FsscError
from fssc.io.inference.draft import DatasetDraft
from fssc.io.options import LoadContext, format_name_list, format_option_name


def make_missing_values_error(first_description: str, is_missing: np.ndarray) -> AmbiguousInput:
    """Return the error that asks for the `missing` option. `is_missing` has shape (n_samples, n_features)."""
    incomplete_count = int(is_missing.any(axis=1).sum())
    can_drop = len(is_missing) - incomplete_count > 1
    drop_hint = "to 'drop' to exclude them, or " if can_drop else ""
    return AmbiguousInput(
        f"{first_description} Samples that lack a value: {incomplete_count:,} of {len(is_missing):,}. "
        f"Set {format_option_name('missing')} {drop_hint}to 'fill' to impute each feature's median.",
        "missing",
        ("drop", "fill") if can_drop else ("fill",),
    )


def impute_missing_values(samples: np.ndarray, context: LoadContext) -> tuple[np.ndarray, list[int]]:
    """Replace NaN by the median of its feature, or by 0 if the feature has no value.

    Parameters
    ----------
    samples : ndarray of shape (n_samples, ...)
    context : LoadContext

    Returns
    -------
    samples : ndarray of the same shape
    incomplete_indices : list of int
        The samples to drop later. Empty unless the `missing` option is "drop".

    Raises
    ------
    AmbiguousInput
        If a value is missing and the `missing` option is not set.
    """
    if samples.dtype.kind != "f" or not np.isnan(samples.min()):
        return samples, []
    rows = samples.reshape(len(samples), -1).copy()
    is_missing = np.isnan(rows)
    if context.options.missing is None:
        row, feature = divmod(int(is_missing.argmax()), is_missing.shape[1])
        raise make_missing_values_error(f"Sample {row + 1:,} holds NaN in feature {feature + 1:,}.", is_missing)
    for feature in np.flatnonzero(is_missing.any(axis=0)).tolist():
        observed_values = rows[~is_missing[:, feature], feature]
        rows[is_missing[:, feature], feature] = np.median(observed_values) if observed_values.size else 0
    context.record_option("missing", context.options.missing, ("drop", "fill"))
    incomplete_indices = np.flatnonzero(is_missing.any(axis=1)).tolist()
    if context.options.missing == "drop":
        return rows.reshape(samples.shape), incomplete_indices
    context.add_note(
        f"Filled the missing values ({is_missing.sum():,}, in {len(incomplete_indices):,} samples) "
        "with each feature's median."
    )
    return rows.reshape(samples.shape), []


def drop_incomplete_samples(draft: DatasetDraft, context: LoadContext) -> Dataset:
    """Return `draft.dataset` without the samples at `draft.incomplete_indices`, and list those in a note.

    Raise `FsscError` if fewer than 2 samples would remain.
    """
    dataset = draft.dataset
    if not draft.incomplete_indices:
        return dataset
    if dataset.n_samples - len(draft.incomplete_indices) < 2:
        raise FsscError(f"Fewer than two samples have all their values. Set {format_option_name('missing')} to 'fill'.")
    dropped_rows = tuple((int(row), dataset.get_sample_name(row)) for row in draft.incomplete_indices)
    name_list = format_name_list([name for _, name in dropped_rows])
    # Unlike `add_note`, this is not subject to the limit on the number of notes.
    context.notes.append(f"Dropped the samples that lack a value ({len(dropped_rows):,}): {name_list}.")
    complete_dataset = dataset.take(np.delete(np.arange(dataset.n_samples), draft.incomplete_indices))
    # The pixels of a scene are located by their positions, not by rows of a file.
    return complete_dataset if dataset.scene_shape else replace(complete_dataset, dropped_rows=dropped_rows)
