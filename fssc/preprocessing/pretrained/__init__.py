"""Image embeddings from a pretrained DINOv2 network."""

from fssc.preprocessing.pretrained.inference import (
    N_PRETRAINED_FEATURES,
    InferenceCost,
    compute_pretrained_features,
    estimate_inference_cost,
    list_image_sources,
)
from fssc.preprocessing.pretrained.weights import ModelUnavailableError

__all__ = [
    "N_PRETRAINED_FEATURES",
    "InferenceCost",
    "ModelUnavailableError",
    "compute_pretrained_features",
    "estimate_inference_cost",
    "list_image_sources",
]
