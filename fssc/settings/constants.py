"""The names, defaults and choices of the settings."""

from typing import Final, Literal

AUTO: Final = "auto"
Auto = Literal["auto"]

DEFAULT_METHOD, DEFAULT_FEATURES, DEFAULT_GRAPH, DEFAULT_CUT = "fssc", "pixels", "balanced", "spectral"
BUILT_IN_METHOD_NAMES = (
    "fssc", "l2graph", "lrsc", "lrr", "ssc", "omp", "ensc", "dssc", "rsim", "kmeans", "spectral", "affinity", AUTO,
)  # fmt: skip
SETTING_CHOICES = {
    "graph": ("balanced", "paper"),
    "features": ("pixels", "gradients", "preferences", "centred", "standardised", "pretrained", "table", "learned"),
    "preprocessing": ("none", "inpaint", "align"),
    "cut": ("spectral", "leiden", "merge", "tree"),
    "search": ("exact", "approximate"),
}
# The features whose mean is subtracted, so that clusters surround centers instead of lying in subspaces.
CENTERED_FEATURE_NAMES = ("centred", "standardised", "table", "pretrained")
# The method parameters that have a keyword in `Settings` and a flag on the command line.
PARAMETER_NAMES = ("tau", "k", "lam", "power", "alpha", "rank")
# These fields refer to sample indices, so they are part of neither a URL nor a stage's cache key.
SAMPLE_SPECIFIC_FIELDS = ("same", "different", "names", "origin", "must_link", "cannot_link", "edits")
