"""Streamlit wrappers of the JavaScript components in fssc/viewer/static/, which redraw faster than Plotly and animate.

A component whose data has a dataset ID under the key `live` takes its cluster labels from the current slider frame.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import streamlit as st

from fssc.datasets import Dataset
from fssc.plotting.sprite_sheets import build_sprite_sheet
from fssc.viewer.bundling import bundle_scripts, bundle_styles, read_static_file
from fssc.viewer.component_data import PALETTE, build_matrix_data

# The modules whose path differs from the component name.
_MODULE_BY_COMPONENT = {
    "board": "dashboard/watched_board",
    "desk": "corrections/desk",
    "card": "corrections/card",
    "loupe": "corrections/loupe",
}


@cache
def _bundle_component(name: str) -> dict[str, Any]:
    """Return the `js` and `css` of a component.

    Its module has either a default export, which Streamlit calls, or a class named after the file in PascalCase.
    """
    module = _MODULE_BY_COMPONENT.get(name, name)
    if "export default" in read_static_file(f"{module}.js"):
        return {"js": bundle_scripts(module)}
    class_name = module.rpartition("/")[2].title().replace("_", "")
    entry_point = f"export default (component) => mountView(component, {class_name});\n"
    return {"js": bundle_scripts("dashboard/host", module) + entry_point, "css": bundle_styles(module)}


def show_component(name: str, key: str, data: Mapping[str, Any], **event_handlers: Any) -> None:
    """Mount a JavaScript component, or update its data.

    Parameters
    ----------
    name : str
        The module's path in fssc/viewer/static/, without the suffix.
    key : str
        The Streamlit widget key.
    data : mapping
        The JSON-serializable argument of the component's `update`. The color palette is added to it.
    **event_handlers
        Callbacks named `on_<event>_change`, as `build_event_handler` builds them.
    """
    # The registry belongs to the running server. Registering an identical definition again has no effect.
    component = st.components.v2.component(f"fssc_{name.replace('/', '_')}", **_bundle_component(name))
    # Streamlit imports pandas to detect tables in lists and dicts. Wrapping the data in a tuple avoids that delay.
    component(key=key, data={"all": ({**PALETTE, **data},)}, **event_handlers)


def build_event_handler(
    key: str, event: str, value_type: type, handler: Callable[[Any], None] | None
) -> dict[str, Any]:
    """Build the `show_component` keyword argument that passes each `event` value of `value_type` to `handler`."""

    def handle_event() -> None:
        value = st.session_state[key][event]
        if handler and isinstance(value, value_type):
            handler(value)

    return {f"on_{event}_change": handle_event}


def sync_browser_url(page: str, parameters: Mapping[str, str]) -> None:
    show_component("address", "address", {"page": page, "parameters": parameters})


def show_matrix(key: str, image: dict, dataset: Dataset, axis_caption: str, max_height: int) -> None:
    """Show a matrix `image`. The browser copies `image["stamp"]` to the canvas after drawing, for tests to await."""
    show_component("matrix", key, build_matrix_data(dataset, axis_caption, max_height) | {"picture": image})


@dataclass(frozen=True)
class Tile:
    """The metadata of one image in a strip. The field names are read by strips.js.

    Attributes
    ----------
    hint : str
        The tooltip.
    sample : int or None
        The sample index that a click reports.
    wrong : bool
        Whether the sample is marked as misplaced.
    caption : str
        The text below the image.
    group : int or None
        The cluster label, which sets the caption's color.
    shape : float or None
        The original width / height, if the image was resized to another aspect ratio.
    """

    hint: str
    sample: int | None = None
    wrong: bool = False
    caption: str = ""
    group: int | None = None
    shape: float | None = None


@dataclass(frozen=True)
class ImageStrip:
    """A row of grayscale or RGB `images`, one per tile. `omitted_count` is the number of images not included."""

    images: Sequence[np.ndarray] | np.ndarray
    tiles: Sequence[Tile] = field(default_factory=list)
    title: str = ""
    note: str = ""
    cluster_label: int | None = None
    omitted_count: int = 0


def show_image_strips(
    key: str,
    strips: Sequence[ImageStrip],
    height: int = 46,
    wrap: bool = True,
    on_select: Callable[[int], None] | None = None,
) -> None:
    """Show rows of images that are `height` pixels high. `on_select` receives the index of a clicked sample."""
    images = [image for strip in strips for image in strip.images]
    if not images:
        return
    rows = [
        {
            "title": strip.title,
            "note": strip.note,
            "group": strip.cluster_label,
            "more": strip.omitted_count,
            "items": [vars(tile) for tile in strip.tiles],
        }
        for strip in strips
    ]
    data = {
        "sheet": build_sprite_sheet(images, max(64, 2 * height)),
        "rows": rows,
        "height": height,
        "wrap": wrap,
        "clickable": on_select is not None,
    }
    show_component("strips", key, data, **build_event_handler(key, "picked", int, on_select))


def show_track_player(
    key: str, player_data: Mapping[str, Any], panels: Sequence[dict], max_height: int | None, **extra_data: Any
) -> None:
    """Show tracks in one canvas per panel. If `max_height` is None, the player fills the window."""
    show_component("player", key, {**player_data, "panels": panels, "most": max_height, **extra_data})


def show_scatter_plot(
    name: str, key: str, data: Mapping[str, Any], on_select: Callable[[int], None], on_lasso: Callable[[list], None]
) -> None:
    """Show the component `name`, "cloud" or "subspace_plot", with callbacks for a clicked sample and for a lasso."""
    click_handler = build_event_handler(key, "picked", int, on_select)
    lasso_handler = build_event_handler(key, "ringed", list, on_lasso)
    show_component(name, key, {**data, "clickable": True, "lasso": True}, **click_handler, **lasso_handler)
