"""Lazy access to plotting and the viewer for the display methods of Dataset, Result and Sweep.

Plotting and the viewer import those classes and are slow to import, so they are imported by name at call time. This is
the only module that may call a higher layer. Arguments are typed `Any` because their classes are in higher layers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_result(result: Any, plot_name: str, ax: Axes | None) -> Axes:
    return import_module("fssc.plotting.publication").plot_result(result, plot_name, ax)


def plot_sweep(sweep: Any, ax: Axes | None) -> Axes:
    return import_module("fssc.plotting.publication").plot_sweep(sweep, ax)


def render_dataset_html(dataset: Any) -> str:
    return import_module("fssc.plotting.publication.html_repr").render_dataset_html(dataset)


def render_result_html(result: Any) -> str:
    return import_module("fssc.plotting.publication.html_repr").render_result_html(result)


def create_notebook_view(result: Any, include_sample_names: bool) -> Any:
    return import_module("fssc.viewer.page").NotebookView(result, include_sample_names)
