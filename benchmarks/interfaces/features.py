"""The features to measure, declared once for all interfaces."""

from dataclasses import dataclass, field
from typing import Any, Literal

from fssc.solvers import METHODS

# The methods and preprocessors with a cubic or iterative cost start from fewer samples, to bound the total runtime.
_SLOW_FEATURE_N_SAMPLES = 100
_SLOW_METHOD_NAMES = ("lrsc", "lrr", "ssc", "dssc", "rsim")
_ESTIMATOR_NAMES = {
    "fssc": "FSSC",
    "l2graph": "L2Graph",
    "lrsc": "LRSC",
    "lrr": "LRR",
    "ssc": "SSC",
    "rsim": "RSIM",
    "kmeans": "KMeansBaseline",
    "spectral": "SpectralBaseline",
}


@dataclass(frozen=True)
class Feature:
    """An `operation` with `options`, which are fields of `Settings`, on `n_samples` samples of `input_kind`.

    `estimator_name` is the clusterer or transformer that offers the feature, if there is one.
    """

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    estimator_name: str | None = None
    input_kind: str = "vectors"
    n_samples: int = 200
    operation: Literal["cluster", "sweep", "compare"] = "cluster"

    @property
    def external_options(self) -> dict[str, Any]:
        """The options under their names on the command line and in a URL."""
        return {name.removeprefix("n_"): value for name, value in self.options.items()}


def _build_method_feature(name: str) -> Feature:
    n_samples = _SLOW_FEATURE_N_SAMPLES if name in _SLOW_METHOD_NAMES else Feature.n_samples
    return Feature(name, {"method": name}, _ESTIMATOR_NAMES.get(name), n_samples=n_samples)


def _build_image_feature(name: str, estimator_name: str | None = None, **options: Any) -> Feature:
    return Feature(name, {"method": "fssc", **options}, estimator_name, "images", _SLOW_FEATURE_N_SAMPLES)


COMPARED_METHOD_NAMES = ("fssc", "omp", "kmeans")
FEATURES = (
    *(_build_method_feature(name) for name, method in METHODS.items() if method.input_kind != "matrix"),
    Feature("auto", {"method": "auto"}),
    Feature("auto-count", {"method": "fssc", "n_clusters": "auto"}, "FSSC"),
    Feature("leiden", {"method": "fssc", "cut": "leiden"}, "FSSC"),
    Feature("tree", {"method": "fssc", "cut": "tree"}, "FSSC"),
    Feature("approximate", {"method": "fssc", "search": "approximate"}, "FSSC"),
    _build_image_feature("gradients", "GradientFeatures", features="gradients"),
    _build_image_feature("learned", "LearnedMetric", features="learned"),
    _build_image_feature("inpaint", "ImageInpainter", preprocessing="inpaint"),
    _build_image_feature("align", "ImageAligner", preprocessing="align"),
    Feature("table", {"method": "auto"}, input_kind="table"),
    Feature("tracks", {"method": "auto"}, input_kind="tracks", n_samples=_SLOW_FEATURE_N_SAMPLES),
    Feature("sweep", {"method": "fssc"}, operation="sweep"),
    Feature("compare", operation="compare"),
)
