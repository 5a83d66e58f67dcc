"""Subspace clustering of images, motion trajectories and vectors. docs/api.md documents the public API."""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # The redundant aliases mark these names as public for type checkers.
    from fssc import cli as cli
    from fssc.clustering import cluster as cluster
    from fssc.datasets import Dataset as Dataset
    from fssc.datasets.corruption import damage as damage
    from fssc.errors import AmbiguousInput as AmbiguousInput
    from fssc.errors import ConvergenceWarning as ConvergenceWarning
    from fssc.errors import FsscError as FsscError
    from fssc.estimators.clusterers import FSSC as FSSC
    from fssc.estimators.clusterers import LRR as LRR
    from fssc.estimators.clusterers import LRSC as LRSC
    from fssc.estimators.clusterers import RSIM as RSIM
    from fssc.estimators.clusterers import SSC as SSC
    from fssc.estimators.clusterers import KMeansBaseline as KMeansBaseline
    from fssc.estimators.clusterers import L2Graph as L2Graph
    from fssc.estimators.clusterers import SpectralBaseline as SpectralBaseline
    from fssc.estimators.transformers import GradientFeatures as GradientFeatures
    from fssc.estimators.transformers import ImageAligner as ImageAligner
    from fssc.estimators.transformers import ImageInpainter as ImageInpainter
    from fssc.estimators.transformers import LearnedMetric as LearnedMetric
    from fssc.estimators.transformers import PretrainedFeatures as PretrainedFeatures
    from fssc.estimators.transformers import UncenteredPCA as UncenteredPCA
    from fssc.evaluation.comparison import compare as compare
    from fssc.io.loading import load as load
    from fssc.io.writers.registry import save as save
    from fssc.io.writers.settings_file import load_settings as load_settings
    from fssc.metrics import graph_scores as graph_scores
    from fssc.metrics import score as score
    from fssc.model_selection.sweep import sweep as sweep
    from fssc.result import Result as Result
    from fssc.samples.catalog import load_sample as load_sample
    from fssc.samples.downloading import fetch_dataset as fetch_dataset
    from fssc.samples.generators.subspaces import make_subspaces as make_subspaces
    from fssc.settings import Settings as Settings
    from fssc.solvers.outputs import Affinity as Affinity
    from fssc.solvers.outputs import AnchorGraph as AnchorGraph
    from fssc.solvers.outputs import Embedding as Embedding
    from fssc.solvers.plugins import add_method as add_method
    from fssc.solvers.plugins import load_plugin as load_plugin

__version__ = "1.4.0"
# The run cache distrusts source files that are newer than this, since they may differ from the code in memory.
_IMPORT_TIME = time.time()

# Each name is imported on first use, so that the dashboard and the CLI start without importing scikit-learn.
_NAMES_BY_MODULE = {
    "clustering": ("cluster",),
    "datasets": ("Dataset",),
    "datasets.corruption": ("damage",),
    "errors": ("AmbiguousInput", "ConvergenceWarning", "FsscError"),
    "estimators.clusterers": ("FSSC", "LRR", "LRSC", "RSIM", "SSC", "KMeansBaseline", "L2Graph", "SpectralBaseline"),
    "estimators.transformers": (
        *("ImageAligner", "ImageInpainter"),
        *("GradientFeatures", "LearnedMetric", "PretrainedFeatures", "UncenteredPCA"),
    ),
    "evaluation.comparison": ("compare",),
    "io.loading": ("load",),
    "io.writers.registry": ("save",),
    "io.writers.settings_file": ("load_settings",),
    "metrics": ("graph_scores", "score"),
    "model_selection.sweep": ("sweep",),
    "result": ("Result",),
    "samples.catalog": ("load_sample",),
    "samples.downloading": ("fetch_dataset",),
    "samples.generators.subspaces": ("make_subspaces",),
    "settings": ("Settings",),
    "solvers.outputs": ("Affinity", "AnchorGraph", "Embedding"),
    "solvers.plugins": ("add_method", "load_plugin"),
}
_MODULE_BY_NAME = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = sorted(_MODULE_BY_NAME)


def __getattr__(name: str) -> Any:
    if name == "cli":
        return import_module("fssc.cli")
    if name in _MODULE_BY_NAME:
        return getattr(import_module(f"fssc.{_MODULE_BY_NAME[name]}"), name)
    raise AttributeError(f"module 'fssc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
