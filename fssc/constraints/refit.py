"""Recognize rounded data from an origin that has exact hashes only, as in settings up to version 4.

A hash does not show whether the values changed by one bit or entirely. The saved cluster labels do: the saved settings
reproduce them on the same samples, and not on unrelated ones.
"""

import numpy as np

from fssc.annotations import Origin
from fssc.constraints.enforcement import compute_constrained_labels
from fssc.constraints.pairwise import validate_constraints
from fssc.constraints.signatures import is_signature
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.metrics import score
from fssc.pipeline.corruption import apply_corruption_settings
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.settings import Settings

_MIN_CONSTRAINED_ARI = 0.9
# Constraints impose their clusters on any data, so the fit without them must also agree far beyond chance.
_MIN_UNCONSTRAINED_ARI = 0.3


def can_reproduce_saved_labels(dataset: Dataset, origin: Origin) -> bool:
    """Return whether `dataset` has the shape and sample names of `origin`, and reproduces `origin.saved_fit`.

    The refit must reach an ARI of `_MIN_CONSTRAINED_ARI` with the saved labels, and of `_MIN_UNCONSTRAINED_ARI` without
    its constraints.
    """
    fit = origin.saved_fit
    if fit is None or not _can_differ_by_rounding(dataset, origin) or fit.n_features not in (None, dataset.n_features):
        return False
    indices, expected = np.array(fit.labels).T
    if indices.max() >= dataset.n_samples or not 1 < len(set(expected.tolist())) < len(expected):
        return False
    try:
        settings = Settings(**origin.saved_options)
        validate_constraints(dataset, settings)
        dataset, stages, settings = apply_corruption_settings(dataset, PipelineStages(dataset), settings)
        plan = resolve_settings(dataset, settings).initial_plan
        unconstrained = stages.compute_labels(plan)
        constrained = compute_constrained_labels(stages, plan, settings)
    except FsscError:
        return False
    return (
        score(expected, constrained[indices]).ari >= _MIN_CONSTRAINED_ARI
        and score(expected, unconstrained[indices]).ari >= _MIN_UNCONSTRAINED_ARI
    )


def _can_differ_by_rounding(dataset: Dataset, origin: Origin) -> bool:
    """Return whether `dataset` can be a rounded version of the data that `origin` records."""
    # An origin always lists the last sample, which gives the sample count.
    indices = [index for index, _, _ in origin.samples]
    return (
        not dataset.original_files
        and min(indices) >= 0
        and max(indices) == dataset.n_samples - 1
        and all(name in ("", dataset.get_sample_name(index)) for index, name, _ in origin.samples)
        and not any(is_signature(fingerprint) for _, _, fingerprint in origin.samples)
        and bool((np.nan_to_num(dataset.data[indices].astype(float)) % 1).any())
    )
