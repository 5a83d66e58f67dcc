"""Mask the no-data value that a raster file declares."""

import numpy as np


def mask_nodata(cube: np.ndarray, no_data: str | None) -> np.ndarray:
    """Return `cube`, of shape (height, width, n_bands), masked where it equals the number in `no_data`.

    If `no_data` is 0, only pixels that are 0 in all bands are masked. If `no_data` is not a number, nothing is.
    """
    try:
        fill_value = float(str(no_data).strip("\0 ").replace(",", "."))
    except ValueError:
        return cube
    is_fill = np.ma.getdata(cube) == fill_value
    if fill_value == 0:  # A 0 in only some of the bands is a valid measurement.
        is_fill &= is_fill.all(axis=2, keepdims=True)
    return np.ma.masked_array(cube, is_fill)
