"""In-memory uploads for dashboard tests."""

import io

import numpy as np

from fssc.dashboard.state.source import DataSource
from fssc.io import Upload

_ARRAY_ATTRIBUTE_BY_KIND = {"images": "images", "trajectories": "tracks", "vectors": "data"}


def make_npz_source(dataset, include_labels=True, filename="mine.npz"):
    arrays = {"data": getattr(dataset, _ARRAY_ATTRIBUTE_BY_KIND[dataset.kind])}
    if include_labels:
        arrays["labels"] = dataset.labels
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return DataSource([Upload(filename, buffer.getvalue())])
