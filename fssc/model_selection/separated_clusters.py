"""Detection of well-separated clusters, such as face embeddings, where any two samples are similar or unrelated.

The consensus misses clusters of two or three samples, since every sample keeps k edges. If the similarities have a
clear gap, the connected components of the thresholded similarities give the cluster count.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fssc.graph.blockwise_search import make_column_blocks
from fssc.model_selection.consensus import compute_ari
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features.extraction import FeatureSpec
from fssc.preprocessing.outliers import (
    BORDERLINE_SIMILARITY_RATIO,
    MIN_REFERENCE_SIMILARITY,
    OUTLIER_SIMILARITY_RATIO,
    compute_reference_similarity,
    compute_relative_similarity,
)

_MIN_COMPONENT_ARI = 0.9
# Fractions of the reference similarity. Among thousands of samples, some unrelated pairs exceed the first by chance.
_THRESHOLD_RATIOS = (OUTLIER_SIMILARITY_RATIO, BORDERLINE_SIMILARITY_RATIO, 0.75, 0.85)


def find_separated_clusters(stages: PipelineStages, spec: FeatureSpec) -> np.ndarray | None:
    """Return component labels at the lowest threshold whose partition has an ARI above 0.9 with the next threshold's.

    Return None if no such partition has two components, or the reference similarity is at most
    `MIN_REFERENCE_SIMILARITY`.
    """
    reference_similarity = compute_reference_similarity(stages.compute_outlier_scores(spec))
    if reference_similarity <= MIN_REFERENCE_SIMILARITY:
        return None
    rows = stages.compute_outlier_features(spec)
    order = stages.compute_canonical_order()
    blocks_by_ratio = {ratio: [] for ratio in _THRESHOLD_RATIOS}
    for block in make_column_blocks(len(rows)):
        similarities = compute_relative_similarity(rows, block, order)
        for ratio, adjacency_blocks in blocks_by_ratio.items():
            adjacency_blocks.append(sparse.csr_array(similarities > ratio * reference_similarity))
    partitions = (
        connected_components(sparse.vstack(blocks), connection="strong")[1] for blocks in blocks_by_ratio.values()
    )
    for labels, next_labels in pairwise(partitions):
        if labels.max() > 0 and compute_ari(labels, next_labels) > _MIN_COMPONENT_ARI:
            return labels
    return None
