"""Statistics that distinguish a spectral cube from an image stack, and the mask of a cube's no-data values."""

from enum import IntEnum

import numpy as np

_MAX_CROP_SIDE = 64
_MAX_CROP_BANDS = 400
# In a cube, adjacent bands are nearly equal, and a few materials explain most of the variance.
_MAX_BAND_DIFFERENCE = 0.2  # Mean squared difference of standardized bands.
_N_PRINCIPAL_COMPONENTS = 5
_MIN_EXPLAINED_VARIANCE_RATIO = 0.85
_MIN_SMOOTHNESS_RATIO = 3
_MIN_FLOAT_FILL_MAGNITUDE = 1e30
_COMMON_FILL_VALUES = (-9999, -32768)


class Confidence(IntEnum):
    """The confidence that an axis is spectral."""

    NONE = 0
    AMBIGUOUS = 1
    HIGH = 2


def has_spectral_axis(cube: np.ndarray) -> bool:
    """Return whether `score_spectral_axis` rates the last axis of `cube` above `Confidence.NONE`."""
    confidence, _ = score_spectral_axis(cube)
    return confidence != Confidence.NONE


def score_spectral_axis(cube: np.ndarray) -> tuple[Confidence, float]:
    """Estimate from a central crop whether the last axis of `cube` is spectral.

    Parameters
    ----------
    cube : ndarray of shape (height, width, n_bands)
        May be a masked array.

    Returns
    -------
    confidence : Confidence
    smoothness_ratio : float
        The squared difference between adjacent pixels, divided by that between adjacent bands.
    """
    bands = _extract_normalized_crop(cube)
    bands = bands[..., bands.std(axis=(0, 1)) > 1e-12]
    if min(bands.shape) < 2 or cube.shape[0] * cube.shape[1] < cube.shape[2]:
        return Confidence.NONE, 0
    band_means = bands.mean(axis=(0, 1))
    band_stds = bands.std(axis=(0, 1))
    bands = (bands - band_means) / band_stds
    row_difference, column_difference, band_difference = (
        np.median(np.square(np.diff(bands, axis=axis)).mean(axis=(0, 1))) for axis in range(3)
    )
    smoothness_ratio = float(min(row_difference, column_difference) / (band_difference + 1e-12))
    if band_difference > _MAX_BAND_DIFFERENCE:
        return Confidence.NONE, smoothness_ratio
    spectra = bands.reshape(-1, bands.shape[2])
    leading_eigenvalues = np.linalg.eigvalsh(spectra.T @ spectra)[-_N_PRINCIPAL_COMPONENTS:]
    if leading_eigenvalues.sum() < _MIN_EXPLAINED_VARIANCE_RATIO * bands.size:
        return Confidence.NONE, smoothness_ratio
    # A slow video passes both tests too, but its mean brightness is constant or monotonic.
    has_varying_mean = band_means.std() > 2 * np.median(band_stds)
    if has_varying_mean and np.abs(np.diff(band_means)).sum() > 1.3 * np.ptp(band_means):
        return Confidence.HIGH, smoothness_ratio
    if has_varying_mean or smoothness_ratio > _MIN_SMOOTHNESS_RATIO:
        return Confidence.AMBIGUOUS, smoothness_ratio
    return Confidence.NONE, smoothness_ratio


def has_8_bit_depth(cube: np.ndarray) -> bool:
    """Return whether the central crop has at most 256 distinct values.

    This holds for photographs even after rescaling, whereas a spectrometer records thousands of levels.
    """
    return len(np.unique(_extract_normalized_crop(cube))) <= 256


def _extract_normalized_crop(cube: np.ndarray) -> np.ndarray:
    """Return the central `_MAX_CROP_SIDE` × `_MAX_CROP_SIDE` pixels of the first `_MAX_CROP_BANDS` bands of `cube`.

    No-data values become 0, each band is clipped to its 1st and 99th percentiles, and the crop is scaled to [-1, 1].
    """
    top, left = (max(side - _MAX_CROP_SIDE, 0) // 2 for side in cube.shape[:2])
    crop = cube[top : top + _MAX_CROP_SIDE, left : left + _MAX_CROP_SIDE, :_MAX_CROP_BANDS]
    bands = np.where(compute_nodata_mask(crop), 0, np.ma.getdata(crop)).astype(float)
    # Clipping each band to its 1st and 99th percentiles removes sensor spikes.
    bands = bands.clip(*np.quantile(bands, [0.01, 0.99], axis=(0, 1), method="nearest"))
    return bands / (np.abs(bands).max() or 1)


def compute_nodata_mask(cube: np.ndarray) -> np.ndarray:
    """Return a mask of the values that are masked, non-finite or at least `_MIN_FLOAT_FILL_MAGNITUDE` in magnitude.

    The mask also covers the pixels that have one of `_COMMON_FILL_VALUES` in every band.
    """
    values = np.ma.getdata(cube)
    is_missing = np.ma.getmaskarray(cube)
    if values.dtype.kind == "f":
        max_magnitude = min(_MIN_FLOAT_FILL_MAGNITUDE, float(np.finfo(values.dtype).max))
        is_missing = is_missing | ~(np.abs(values) < max_magnitude)
    # NumPy before 2.2.2 can crash when it compares an array with a number that its dtype cannot represent.
    if values.dtype.kind in "if" and values.itemsize > 1:
        for fill_value in _COMMON_FILL_VALUES:
            if (values[..., 0] == fill_value).any():
                is_missing = is_missing | (values == fill_value).all(axis=2, keepdims=True)
    return is_missing
