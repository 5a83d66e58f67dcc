"""The colors and marker symbols of all figures. Symbols vary by cluster too, because colorblind-safe colors are few."""

# Seven colors of the Okabe-Ito palette and three of Paul Tol's. All are visible on white and on near-black.
CLUSTER_COLORS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#D6C832",
    "#7B68C8",
    "#999933",
    "#AA3355",
)
NEUTRAL_COLOR = "#8A8F98"
ERROR_COLOR = "#E0223B"
ACCENT_COLOR = "#2A7FC1"

_PLOTLY_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "star", "pentagon")


def get_cluster_color(label: int) -> str:
    """Return the hex color of cluster `label`, or gray if `label` is negative."""
    return NEUTRAL_COLOR if label < 0 else CLUSTER_COLORS[label % len(CLUSTER_COLORS)]


def get_marker_symbol(label: int) -> str:
    return _PLOTLY_SYMBOLS[label % len(_PLOTLY_SYMBOLS)]
