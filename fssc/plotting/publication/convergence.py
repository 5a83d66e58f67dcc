"""The figure of a solver's iteration log: one panel per logged value."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fssc.errors import FsscError
from fssc.pipeline.plan import describe_method_and_parameters
from fssc.plotting.iteration_curves import extract_iteration_curves, should_use_log_scale
from fssc.plotting.palette import get_cluster_color
from fssc.plotting.publication.captions import append_corruption_caption
from fssc.plotting.publication.style import ensure_axes, label_axes
from fssc.result import Result

_PANEL_HEIGHT_INCHES = 1.4
# The fraction of each panel's height that separates it from the next.
_PANEL_GAP = 0.15


def draw_convergence(result: Result, ax: Axes | None) -> Axes:
    """Draw each logged value against the iteration, on its own y-axis. Raise `FsscError` if the method logged none."""
    curves = extract_iteration_curves(result.iteration_log)
    if not curves:
        raise FsscError(
            f"Cannot plot what='convergence': method {result.plan.method.name!r} logs no iterations. "
            "A custom method can declare the argument log_iteration, and call log_iteration(objective=value)."
        )
    title = append_corruption_caption(describe_method_and_parameters(result.plan), result.dataset)
    ax = ensure_axes(ax, max(3.2, _PANEL_HEIGHT_INCHES * len(curves)))
    label_axes(ax, title)
    panels = [ax] if len(curves) == 1 else _split_into_panels(ax, len(curves))
    for panel, (name, (iterations, values)) in zip(panels, curves.items(), strict=True):
        panel.plot(iterations, values, marker="o" if len(values) == 1 else "", color=get_cluster_color(0))
        if should_use_log_scale(values):
            panel.set_yscale("log", nonpositive="mask")
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        label_axes(panel, panel.get_title(), "Iteration" if panel is panels[-1] else "", name)
    return ax


def _split_into_panels(ax: Axes, panel_count: int) -> list[Axes]:
    """Replace the frame of `ax` by inset axes that share their x-axis, and return them from top to bottom."""
    ax.set_axis_off()
    step = 1 / (panel_count - _PANEL_GAP)
    panels: list[Axes] = []
    for row in reversed(range(panel_count)):
        bounds = (0, row * step, 1, (1 - _PANEL_GAP) * step)
        panels.append(ax.inset_axes(bounds, sharex=panels[0] if panels else None))
        panels[-1].tick_params(labelbottom=row == 0)
    return panels
