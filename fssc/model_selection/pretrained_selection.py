"""The rule by which `method="auto"` selects pretrained features: for photographs, and for aligned images if better."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from PIL import Image

from fssc.model_selection.candidates import suggest_preprocessing
from fssc.model_selection.choice import PlanSelection
from fssc.model_selection.cluster_count import MAX_SMALL_IMAGE_SET_SIZE, evaluate_consensus
from fssc.model_selection.criterion import HIGH_STABILITY
from fssc.model_selection.subsampling import draw_subsample
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import ClusteringRequest
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.pretrained import (
    ModelUnavailableError,
    compute_pretrained_features,
    estimate_inference_cost,
    list_image_sources,
)
from fssc.utils.linalg import normalize_rows

# Aligned faces, digits and objects have an alignment score of 0.05 to 0.3, and photographs one below 0.035.
_ALIGNMENT_THRESHOLD = 0.042
_MAX_ALIGNMENT_IMAGES = 300
_THUMBNAIL_SIZE = 24
_RETRY_INTERVAL_SECONDS = 60


def select_plan_with_pretrained_fallback(
    stages: PipelineStages,
    request: ClusteringRequest,
    select_for_request: Callable[[ClusteringRequest], PlanSelection],
    inference_timeout_seconds: float,
) -> PlanSelection:
    """Decide between pretrained features and those that `select_for_request` selects.

    Parameters
    ----------
    stages : PipelineStages
        The data and its cache.
    request : ClusteringRequest
        Pretrained features are considered only if both `method` and `features` are "auto".
    select_for_request : callable
        Selects the remaining settings. It uses pretrained features only if its request names them.
    inference_timeout_seconds : float
        Skip pretrained features if the estimated inference time exceeds this.

    Returns
    -------
    PlanSelection
        If pretrained features were considered, its first reason states the outcome.
    """
    dataset = stages.dataset
    # Plain grayscale arrays, such as the built-in faces, are assumed to be cropped and aligned.
    may_be_photographs = dataset.kind == "images" and (bool(dataset.original_files) or dataset.colours is not None)
    if not may_be_photographs or not {"method", "features"} <= request.auto_keys:
        return select_for_request(request)

    alignment_score = stages.get_or_compute("alignment score", lambda: compute_alignment_score(dataset.images))
    # Shifted or occluded faces have a low score too, but are aligned once they are restored.
    is_aligned = alignment_score > _ALIGNMENT_THRESHOLD or suggest_preprocessing(stages, request) is not None
    is_small_color_set = dataset.colours is not None and dataset.n_samples <= MAX_SMALL_IMAGE_SET_SIZE
    if is_aligned and not is_small_color_set:
        selection = select_for_request(request)
        is_stable = selection.candidates[0].terms["stability"] >= HIGH_STABILITY
        if is_stable or _is_consensus_above_chance(stages, selection.plan, request.n_clusters):
            return selection

    if is_aligned:
        premise = "These images may be photographs"
    else:
        premise = "Pixels and gradients need aligned images, and these are not aligned"
    cost = estimate_inference_cost(stages.deduplicate_samples(request.initial_plan.join_copies)[0].dataset)
    if cost.estimated_seconds > inference_timeout_seconds:
        selection = replace(select_for_request(request), skipped_inference_cost=cost)
        reason = f"{premise}. The pretrained network may cluster them better, and has not been tried yet."
        return _add_leading_reason(selection, reason)

    cache_key = ("inference error", request, time.monotonic() // _RETRY_INTERVAL_SECONDS)
    error_message = stages.get_or_compute(cache_key, lambda: _try_run_inference(stages, request))
    if error_message:
        selection = replace(select_for_request(request), model_unavailable_reason=error_message)
        reason = f"{premise}. Photographs usually need the pretrained network. {error_message}"
        return _add_leading_reason(selection, reason)

    pretrained_selection = select_for_request(request.with_fixed_values(dataset, features="pretrained"))
    if is_aligned:
        pretrained_score = _compute_best_consensus_score(stages, pretrained_selection.plan)
        selection = select_for_request(request)
        if pretrained_score <= _compute_best_consensus_score(stages, selection.plan):
            return _add_leading_reason(selection, f"{premise}, but the pretrained network does no better.")
    reason = f"{premise}, so they were compared by the features of a pretrained network."
    return _add_leading_reason(pretrained_selection, reason)


def compute_alignment_score(images: np.ndarray) -> float:
    """Return the mean pairwise correlation of the gradient signs of up to 300 images, resized to 24×24.

    `images` has shape (n_images, height, width).
    """
    stride = math.ceil(len(images) / _MAX_ALIGNMENT_IMAGES)
    size = (_THUMBNAIL_SIZE, _THUMBNAIL_SIZE)
    thumbnails = np.array(
        [Image.fromarray(image).resize(size, Image.Resampling.BOX) for image in images[::stride].astype(np.float32)]
    )
    signs = np.hstack([np.sign(np.diff(thumbnails, axis=axis)).reshape(len(thumbnails), -1) for axis in (1, 2)])
    rows = normalize_rows(signs - signs.mean(axis=1, keepdims=True))
    pair_count = max(len(rows) * (len(rows) - 1), 1)
    return float((np.square(rows.sum(axis=0)).sum() - np.square(rows).sum()) / pair_count)


def _add_leading_reason(selection: PlanSelection, reason: str) -> PlanSelection:
    return replace(selection, reasons=(reason, *selection.reasons))


def _try_run_inference(stages: PipelineStages, request: ClusteringRequest) -> str:
    """Fill the embedding cache, and return the error message if the model is unavailable, otherwise "".

    Inference runs before the selection, which would hide its progress by reporting it as a single step.
    """
    subsample = draw_subsample(stages, request.initial_plan, request.n_clusters)
    try:
        compute_pretrained_features(list_image_sources(subsample.stages.dataset))
    except ModelUnavailableError as error:
        return str(error)
    return ""


def _is_consensus_above_chance(stages: PipelineStages, plan: Plan, n_clusters: int | None) -> bool:
    """Return whether the consensus score exceeds the chance level, 1 + 1/√n_samples of the subsample.

    The cached score at `n_clusters` is tested first, then the maximum score over all resolutions.
    """
    subsample_stages = draw_subsample(stages, plan, n_clusters).stages
    chance_score = 1 + subsample_stages.dataset.n_samples**-0.5
    if n_clusters != 1:
        level = evaluate_consensus(subsample_stages, plan, is_n_clusters_known=n_clusters is not None)
        if level is not None and level.score > chance_score:
            return True
    return _compute_best_consensus_score(stages, plan) > chance_score


def _compute_best_consensus_score(stages: PipelineStages, plan: Plan) -> float:
    level = evaluate_consensus(draw_subsample(stages, plan).stages, plan, is_n_clusters_known=False)
    return level.score if level else 0.0
