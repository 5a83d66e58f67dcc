"""The baseline accuracy shown next to a result: k-NN spectral clustering with otherwise identical settings."""

from dataclasses import replace
from typing import Any

from fssc.clustering import rerun_pipeline
from fssc.errors import FsscError
from fssc.pipeline.parameters import clear_method_parameters
from fssc.result import Result
from fssc.solvers.baselines import KNN_SPECTRAL_METHOD
from fssc.viewer.messages import round_score

# The neighbor search cannot be interrupted, so the baseline is computed only where it is fast.
_MAX_SAMPLES = 20_000


def get_baseline_key(result: Result) -> str:
    """Return a key that is equal for frames with the same baseline score, or "" if no baseline applies."""
    dataset, plan = result.dataset, result.plan
    is_scorable = dataset.labels is not None and not dataset.traits.is_precomputed and dataset.n_samples <= _MAX_SAMPLES
    return f"rival/{plan.amount}/{plan.n_clusters}" if is_scorable and plan.method != KNN_SPECTRAL_METHOD else ""


def compute_baseline_score(result: Result) -> dict[str, Any]:
    """Rerun `result` with k-NN spectral clustering, and return {"accuracy": value}.

    The value is None if the run fails or the dataset has no true labels.
    """
    try:
        settings = replace(clear_method_parameters(result.plan.settings), method=KNN_SPECTRAL_METHOD.name)
        scores = rerun_pipeline(result, settings).scores
    except FsscError, MemoryError:
        scores = None
    return {"accuracy": round_score(scores.accuracy) if scores else None}
