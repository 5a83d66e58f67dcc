"""The curves of an iteration log, for both Plotly and Matplotlib."""

import numpy as np

from fssc.utils.iteration_log import ITERATION_COLUMN, IterationLog

_LOG_SCALE_MIN_RATIO = 50
_MAX_CURVES = 12

# The iteration numbers and the values, by name.
type IterationCurves = dict[str, tuple[np.ndarray, np.ndarray]]


def extract_iteration_curves(log: IterationLog) -> IterationCurves:
    """Return the finite values of the first 12 logged names that have any."""
    finite_masks = {name: np.isfinite(values) for name, values in log.items() if name != ITERATION_COLUMN}
    names = [name for name, mask in finite_masks.items() if mask.any()][:_MAX_CURVES]
    return {name: (log[ITERATION_COLUMN][finite_masks[name]], log[name][finite_masks[name]]) for name in names}


def should_use_log_scale(values: np.ndarray) -> bool:
    """Return whether none of `values` is negative, and the positive ones span a factor of at least 50."""
    return bool(
        values.min() >= 0 and values.max() >= _LOG_SCALE_MIN_RATIO * values.min(where=values > 0, initial=np.inf)
    )
