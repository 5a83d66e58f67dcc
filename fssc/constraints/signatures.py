"""Sample signatures: two weighted means of a row's sorted values, compared by distance.

A signature is a continuous function of the row, so rounding the values moves it by no more than the rounding error.
Sorting makes it invariant to the column order, and so to rotating or flipping an image.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

_PREFIX = "~"
_CHUNK_SIZE = 1 << 22
# Bounds on the tolerance, as fractions of the median distance between a signature and the median signature.
_MIN_TOLERANCE = 1e-4
_MAX_TOLERANCE = 0.05
_FLOAT32_TOLERANCE = 4 * float(np.finfo(np.float32).eps)
# A sample's error may be this multiple of the median error.
_ERROR_FACTOR = 8
# A nearest neighbor is unambiguous if its distance is below this fraction of the second nearest's.
_MAX_DISTANCE_RATIO = 0.1
_NEIGHBOR_COUNT = 16
_PROBED_ROW_COUNT = 15
_PROBED_COLUMN_COUNT = 1024


def compute_signatures(rows: np.ndarray) -> np.ndarray:
    """Return two weighted means of each row's sorted values, as an array of shape (len(rows), 2). NaN counts as 0."""
    row_count, feature_count = rows.shape
    quantiles = (np.arange(feature_count) + 0.5) / feature_count
    # Neither weight vector is constant or linear, so centering and scaling the rows leaves both means informative.
    weights = np.cos(np.outer(quantiles, (2.5, 7.5))) / feature_count
    signatures = np.empty((row_count, 2))
    step = max(_CHUNK_SIZE // feature_count, 1)
    for start in range(0, row_count, step):
        signatures[start : start + step] = np.sort(np.nan_to_num(rows[start : start + step].astype(float))) @ weights
    return signatures


def estimate_rounding_error(rows: np.ndarray) -> float:
    """Estimate the rounding error of a signature: the median over rows of the mean unit of the last decimal digit.

    An integer column, such as a time stamp, counts as exact unless it has as many digits as the longest value.

    >>> estimate_rounding_error(np.array([[100, 0.125], [200, 0.372]]))
    0.0005
    """
    row_step = math.ceil(len(rows) / _PROBED_ROW_COUNT)
    column_step = math.ceil(rows.shape[1] / _PROBED_COLUMN_COUNT)
    values = np.abs(np.nan_to_num(rows[::row_step, ::column_step].astype(float)))
    with np.errstate(over="ignore"):
        dtype = next(dtype for dtype in (np.float16, np.float32, float) if (values.astype(dtype) == values).all())
    parts = [np.format_float_scientific(value).split("e") for value in values.astype(dtype).flat]
    digit_counts = np.reshape([len(mantissa) - 1 for mantissa, _ in parts], values.shape)
    exponents = np.reshape([int(exponent) for _, exponent in parts], values.shape)
    is_exact = (values % 1 == 0).all(axis=0) & (digit_counts.max(axis=0) < digit_counts.max())
    units = np.where(is_exact | (values == 0), 0, 10.0 ** (exponents - digit_counts + 1))
    return float(f"{np.median(units.mean(axis=1)):.2g}")


def format_signature(signature: Sequence[float]) -> str:
    return _PREFIX + " ".join(f"{value:.8g}" for value in signature)


def is_signature(fingerprint: str) -> bool:
    return fingerprint.startswith(_PREFIX)


def parse_signature(fingerprint: str) -> np.ndarray:
    """Return `fingerprint` as an array of two finite floats, or raise `ValueError` if it has other content."""
    signature = np.array(fingerprint.removeprefix(_PREFIX).split(), float)
    if signature.shape != (2,) or not np.isfinite(signature).all():
        raise ValueError(f"Invalid signature {fingerprint[:80]!r}")
    return signature


class SignatureMatcher:
    """Match `saved` signatures, keyed by their saved index, to `rows`.

    The initial tolerance is what rounding can explain: `saved_rounding_error` plus the rounding error of `rows`.
    """

    def __init__(self, rows: np.ndarray, saved: Mapping[int, np.ndarray], saved_rounding_error: float) -> None:
        self._current = compute_signatures(rows)
        self._saved = saved
        self._spread = float(np.median(np.hypot(*(self._current - np.median(self._current, axis=0)).T)))
        rounding_error = max(saved_rounding_error + estimate_rounding_error(rows), _MIN_TOLERANCE * self._spread)
        self._absolute_tolerance = min(rounding_error, _MAX_TOLERANCE * self._spread)
        self._relative_tolerance = _FLOAT32_TOLERANCE

    def find_match(self, saved_index: int, candidates: Sequence[int]) -> int | None:
        """Return the row in `candidates` that is nearest to the signature of `saved_index`, or None.

        The result is None if `candidates` is empty or the distance exceeds the tolerance.
        """
        if not len(candidates):
            return None
        signature = self._saved[saved_index]
        distances = np.hypot(*(self._current[list(candidates)] - signature).T)
        tolerance = max(self._absolute_tolerance, self._relative_tolerance * np.hypot(*signature))
        return candidates[distances.argmin()] if distances.min() <= tolerance else None

    def find_unambiguous_match(self, saved_index: int) -> int | None:
        """Return the index of the row that matches the signature of `saved_index` within the tolerance, or None.

        The nearest row is tested if its distance is below `_MAX_DISTANCE_RATIO` times that of the second nearest.
        Otherwise the row at `saved_index` is tested.
        """
        distances, indices = self._neighbors[saved_index]
        is_unambiguous = len(indices) > 1 and distances[0] < _MAX_DISTANCE_RATIO * distances[1]
        return self.find_match(
            saved_index, indices[:1] if is_unambiguous else self._list_index_if_in_range(saved_index)
        )

    def get_candidates(self, saved_index: int) -> list[int]:
        """Return `saved_index` if it is a valid row index, then up to `_NEIGHBOR_COUNT` rows by ascending distance."""
        return self._list_index_if_in_range(saved_index) + self._neighbors[saved_index][1]

    def calibrate_tolerances(self, matches: Mapping[int, int]) -> None:
        """Set the absolute and relative tolerances to `_ERROR_FACTOR` times the median errors of `matches`.

        Both tolerances have a lower bound, and are unchanged if no key of `matches` has a saved signature.
        """
        if pairs := [(self._saved[saved], index) for saved, index in matches.items() if saved in self._saved]:
            errors = np.array([np.hypot(*(self._current[index] - signature)) for signature, index in pairs])
            norms = np.array([np.hypot(*signature) for signature, _ in pairs])
            relative_errors = np.divide(errors, norms, out=np.zeros_like(errors), where=norms > 0)
            self._absolute_tolerance = max(_ERROR_FACTOR * float(np.median(errors)), _MIN_TOLERANCE * self._spread)
            self._relative_tolerance = max(_ERROR_FACTOR * float(np.median(relative_errors)), _FLOAT32_TOLERANCE)

    def _list_index_if_in_range(self, saved_index: int) -> list[int]:
        return [saved_index] if 0 <= saved_index < len(self._current) else []

    @cached_property
    def _neighbors(self) -> dict[int, tuple[list[float], list[int]]]:
        from scipy.spatial import KDTree  # Slow to import, and needed only when the data has changed.

        scale = max(np.abs(self._current).max(), np.abs([*self._saved.values()]).max()) or 1  # Squares may overflow.
        ranks = list(range(1, min(_NEIGHBOR_COUNT, len(self._current)) + 1))
        distances, indices = KDTree(self._current / scale).query(np.array([*self._saved.values()]) / scale, ranks)
        return dict(zip(self._saved, zip(distances.tolist(), indices.tolist(), strict=True), strict=True))
