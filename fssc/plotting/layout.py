"""2-D and 3-D coordinates for scatter plots: PCA projections of features, and t-SNE layouts of the affinity graph."""

import math

import numpy as np
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.preprocessing.features.pca import compute_principal_axes
from fssc.utils.linalg import normalize_rows
from fssc.utils.progress import report_progress
from fssc.utils.threads import limit_blas_threads, limit_openmp_threads

_MAX_PCA_ROWS = 2000
_MIN_TSNE_SAMPLES = 5
_TSNE_PERPLEXITY = 15
_TSNE_ITERATIONS = 400
# Lower than scikit-learn's default, so that clusters stay wide enough to show thumbnails.
_TSNE_EARLY_EXAGGERATION = 4


def project_features_for_display(features: np.ndarray, n_dimensions: int = 2) -> np.ndarray:
    """Project `features` onto `n_dimensions` principal axes if there are more than 3 columns.

    The result is zero-padded to at least `n_dimensions` columns.
    """
    if features.shape[1] > 3:
        features = features - features.mean(axis=0)
        stride = math.ceil(len(features) / _MAX_PCA_ROWS)
        features = features @ compute_principal_axes(features[::stride], n_dimensions)
    return np.pad(features, ((0, 0), (0, max(0, n_dimensions - features.shape[1]))))


def compute_graph_layout(affinity: Affinity | None, embedding: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Compute a t-SNE layout in which connected samples are close. Cluster labels are not used.

    Parameters
    ----------
    affinity : array or sparse array of shape (n_samples, n_samples), or None
        The graph. None for a method that builds no graph.
    embedding : ndarray of shape (n_samples, n_components)
        The spectral embedding, or the features if `affinity` is None.
    indices : ndarray of shape (n_displayed,)
        The samples to lay out.

    Returns
    -------
    ndarray of shape (n_displayed, 2)
    """
    from sklearn.manifold import TSNE

    rows = embedding[indices] if affinity is None else normalize_rows(embedding[indices])
    initial_layout = project_features_for_display(np.pad(rows - rows.mean(axis=0), ((0, 0), (0, 3))))
    if len(indices) < _MIN_TSNE_SAMPLES or not initial_layout.any():
        return initial_layout
    report_progress("Laying out the map")
    with limit_blas_threads(), limit_openmp_threads():
        squared_norms = (rows**2).sum(axis=1)
        squared_distances = np.maximum(squared_norms[:, None] + squared_norms - 2 * rows @ rows.T, 0)
        if affinity is not None:
            # Shared neighbors give the local distances. In a large graph most pairs have none, so the embedding
            # distance is added to separate those pairs.
            similarities = _compute_neighborhood_similarities(affinity, indices)
            squared_distances = squared_distances / 4 + np.maximum(1 - similarities, 0)
        jitter = np.random.default_rng(0).normal(0, 0.05, initial_layout.shape)
        tsne = TSNE(
            metric="precomputed",
            init=1e-4 * (initial_layout / initial_layout.std() + jitter),
            perplexity=min(_TSNE_PERPLEXITY, (len(indices) - 1) / 3),
            early_exaggeration=_TSNE_EARLY_EXAGGERATION,
            max_iter=_TSNE_ITERATIONS,
            angle=0.8,
        )
        return tsne.fit_transform(np.sqrt(squared_distances))


def _compute_neighborhood_similarities(affinity: Affinity, indices: np.ndarray) -> np.ndarray:
    """Return the pairwise similarities, in [0, 1], of the samples at `indices`.

    For a dense graph, they are the cosines of the affinity rows. For a sparse graph, they are the Bhattacharyya
    coefficients of the two-step random walk distributions.
    """
    if isinstance(affinity, np.ndarray):
        unit_rows = normalize_rows(affinity[np.ix_(indices, indices)])
        return unit_rows @ unit_rows.T
    transitions = sparse.diags_array(1 / np.maximum(affinity.sum(axis=1), 1e-300)) @ affinity
    root_probabilities = (transitions[indices] @ transitions).sqrt()
    return (root_probabilities @ root_probabilities.T).toarray()
