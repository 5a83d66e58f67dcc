"""The `Dataset` container, the types of its fields, and simulated corruption."""

from fssc.datasets.dataset import Corruption, Dataset
from fssc.datasets.kinds import DATASET_KINDS, KIND_TRAITS, DatasetKind
from fssc.datasets.labels import UNLABELED, encode_classes, encode_labels, make_natural_sort_key
from fssc.datasets.media import Footage

__all__ = [
    "DATASET_KINDS",
    "KIND_TRAITS",
    "UNLABELED",
    "Corruption",
    "Dataset",
    "DatasetKind",
    "Footage",
    "encode_classes",
    "encode_labels",
    "make_natural_sort_key",
]
