"""The default layout and the text escaping that all Plotly figures share."""

import html
from typing import Any

import plotly.graph_objects as go


def create_figure(
    traces: list[Any], x_title: str = "", y_title: str = "", height: int = 320, **layout_overrides: Any
) -> go.Figure:
    """Create a figure of `traces`, `height` pixels high, with the default layout updated by `layout_overrides`."""
    # One constructor call is several times faster than `update_layout`, which validates each property path separately.
    layout: dict[str, Any] = {
        "height": height,
        "margin": {"l": 8, "r": 8, "t": 28, "b": 8},
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}},
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.0, "x": 0},
    }
    for name, value in layout_overrides.items():
        layout[name] = layout.get(name, {}) | value if isinstance(value, dict) else value
    return go.Figure(traces, layout)


def escape_plotly_text(text: str) -> str:
    """Escape HTML tags and `%{field}` placeholders, which Plotly interprets in labels."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")
