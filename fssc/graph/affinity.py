"""Affinity matrices for the methods that keep all coefficients."""

import numpy as np
from scipy import sparse

from fssc.errors import FsscError
from fssc.graph.coefficients import Coefficients, LowRankCoefficients, SparseCoefficients
from fssc.utils.linalg import normalize_rows

type Affinity = np.ndarray | sparse.csr_array

# Smaller weights are set to 0, because they can become denormal numbers, on which arithmetic is very slow.
_MIN_ANGULAR_WEIGHT = 1e-12
# At a higher power, the rounding errors of single-precision cosines decide the weights, and can overflow.
_MAX_POWER = 1e6


def build_symmetric_affinity(coefficients: Coefficients) -> Affinity:
    """Return W = |C| + |C|ᵀ, which is sparse if C is."""
    if isinstance(coefficients, SparseCoefficients):
        magnitudes = abs(coefficients.columns_as_rows).astype(float)
        return (magnitudes + magnitudes.T).tocsr()
    magnitudes = coefficients.as_float32().compute_abs_columns(slice(None))
    return magnitudes + magnitudes.T


def build_angular_affinity(rows: np.ndarray, power: float) -> np.ndarray:
    """Return Wᵢⱼ = |cos(rowsᵢ, rowsⱼ)|^power. Like top-k sparsification, the power suppresses weak edges."""
    if power > _MAX_POWER:
        raise FsscError(
            f"power is {power:g}, which would remove every edge of the graph. It must be at most {_MAX_POWER:g}, "
            "and is typically from 1 to 20."
        )
    cosines = LowRankCoefficients(normalize_rows(rows)).as_float32().compute_abs_columns(slice(None))
    cosines[cosines < _MIN_ANGULAR_WEIGHT ** (1 / power)] = 0
    return np.power(cosines, np.float32(power), out=cosines)
