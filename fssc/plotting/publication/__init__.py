"""Matplotlib figures for print and notebooks. Matplotlib is slow to import, so submodules are imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

from fssc.errors import FsscError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fssc.model_selection.sweep import Sweep
    from fssc.result import Result

# Plot name: (submodule, function).
_RESULT_PLOTS = {
    "matrix": ("matrix", "draw_affinity_matrix"),
    "groups": ("clusters", "draw_clusters"),
    "spectrum": ("spectrum", "draw_spectrum"),
    "convergence": ("convergence", "draw_convergence"),
}


def plot_result(result: Result, plot_name: str, ax: Axes | None) -> Axes:
    """Draw one figure of a result.

    Parameters
    ----------
    result : Result
        The clustering to draw.
    plot_name : {"matrix", "groups", "spectrum", "convergence"}
        The affinity matrix, the clusters, the smallest Laplacian eigenvalues, or the solver's iteration log.
    ax : matplotlib.axes.Axes or None
        The axes to draw on. None creates a pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if plot_name not in _RESULT_PLOTS:
        raise FsscError(f"Unknown plot what={plot_name!r}. Expected one of: {', '.join(_RESULT_PLOTS)}.")
    module_name, function_name = _RESULT_PLOTS[plot_name]
    return getattr(import_module(f"{__name__}.{module_name}"), function_name)(result, ax)


def plot_sweep(sweep: Sweep, ax: Axes | None) -> Axes:
    return import_module(f"{__name__}.scores").draw_sweep(sweep, ax)
