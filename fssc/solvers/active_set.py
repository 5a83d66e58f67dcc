"""Sign-constrained quadratic minimization for a batch of active sets, with one zero-padded row per problem."""

import numpy as np

_SMALL_ACTIVE_SET_SIZE = 32
_GRAM_ENTRIES_PER_GROUP = 50_000


def group_by_active_set_size(signs: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Return (rows, largest active set size) of groups with similar sizes, because padding slows the linear algebra."""
    sizes = np.count_nonzero(signs, axis=1)
    group_count = np.clip(np.square(sizes).sum() // _GRAM_ENTRIES_PER_GROUP, 1, len(sizes))
    return [(rows, sizes[rows].max()) for rows in np.array_split(np.argsort(sizes, kind="stable"), group_count)]


def pack_active_sets(signs: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Return `signs` and `arrays` with each row's nonzero-sign entries first, truncated to the largest active set."""
    order = np.argsort(signs == 0, axis=1, kind="stable")[:, : np.count_nonzero(signs, axis=1).max()]
    return [np.take_along_axis(array, order, axis=1) for array in (signs, *arrays)]


def reduce_objective(gram: np.ndarray, linear: np.ndarray, signs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return weights c that decrease ½ cᵀ·gram·c − linear·c from c = `weights`, each 0 or of its sign in `signs`.

    Dropping all violators at once is faster on large active sets, but only dropping one at a time always decreases the
    objective.
    """
    if signs.shape[1] <= _SMALL_ACTIVE_SET_SIZE:
        return _minimize_on_active_set(gram, linear, signs, weights, drop_all=False)
    new_weights = _minimize_on_active_set(gram, linear, signs, weights, drop_all=True)
    old_objective, new_objective = (np.vecdot(np.matvec(gram, c) / 2 - linear, c) for c in (weights, new_weights))
    stalled = new_objective >= old_objective - 1e-12 * np.abs(old_objective)
    if stalled.any():
        new_weights[stalled] = _minimize_on_active_set(
            gram[stalled], linear[stalled], signs[stalled], weights[stalled], drop_all=False
        )
    return new_weights


def _minimize_on_active_set(
    gram: np.ndarray, linear: np.ndarray, signs: np.ndarray, weights: np.ndarray, drop_all: bool
) -> np.ndarray:
    """Return the minimizer on the active set, after dropping the weights whose sign would contradict `signs`.

    With `drop_all`, every weight that would change sign is dropped. Otherwise the step stops at the first zero
    crossing, as in the Lawson–Hanson algorithm.
    """
    weights, gram = weights.copy(), gram.copy()
    pending = np.arange(len(weights))
    is_dropped = signs == 0
    while len(pending):
        rows, slots = np.nonzero(is_dropped)
        gram[rows, slots] = gram[rows, :, slots] = 0
        gram[rows, slots, slots] = 1
        start = weights[pending]
        minimum = np.linalg.solve(gram, (linear * (signs != 0))[..., None])[..., 0]
        changes_sign = signs * minimum < 0
        max_steps = np.divide(start, start - minimum, out=np.ones_like(start), where=changes_sign & (not drop_all))
        step = max_steps.min(axis=1, keepdims=True)
        is_dropped = changes_sign & (max_steps <= step)
        weights[pending] = np.where(is_dropped, 0, start + step * (minimum - start))
        is_pending = changes_sign.any(axis=1)
        pending, gram, linear, signs, is_dropped = (
            array[is_pending] for array in (pending, gram, linear, signs * ~is_dropped, is_dropped)
        )
    return weights
