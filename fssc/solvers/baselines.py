"""The distance-based baselines from scikit-learn, which do not model subspaces: k-means and a k-NN graph."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from scipy import sparse

from fssc.graph.affinity import build_symmetric_affinity
from fssc.graph.approximate_search import search_approximate_neighbors
from fssc.graph.coefficients import SparseCoefficients
from fssc.solvers.base import Method
from fssc.solvers.fssc import K_PARAMETER
from fssc.solvers.outputs import Embedding
from fssc.utils.linalg import ThinSVD, rescale_by_power_of_two
from fssc.utils.progress import emit_convergence_warning, report_progress
from fssc.utils.threads import limit_openmp_threads
from fssc.utils.unique_rows import assign_unique_row_ids

_MIN_THREADED_KMEANS_SAMPLES = 10_000


def compute_kmeans_labels(features: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    """Return the k-means label of each row of `features`.

    If fewer than `n_clusters` rows are distinct, emit a `ConvergenceWarning` and return one label per distinct row.
    """
    from sklearn.cluster import KMeans

    row_ids = assign_unique_row_ids(features)
    unique_count = row_ids.max() + 1
    if unique_count < n_clusters:
        emit_convergence_warning(f"Only {unique_count} samples are distinct, so some clusters are empty.")
        return row_ids
    report_progress("Running k-means")
    with limit_openmp_threads() if len(features) < _MIN_THREADED_KMEANS_SAMPLES else nullcontext():
        return KMeans(n_clusters, n_init=10, random_state=seed % 2**32).fit_predict(rescale_by_power_of_two(features))


def build_knn_graph(svd: ThinSVD, k: int, search: str, seed: int) -> SparseCoefficients:
    """Return the binary `k`-nearest-neighbor graph in Euclidean distance, counting a sample as its own neighbor.

    Unless `search` is "approximate", it equals that of scikit-learn's SpectralClustering(affinity="nearest_neighbors").
    """
    from sklearn.neighbors import kneighbors_graph

    points = rescale_by_power_of_two(svd.coordinates)
    n = svd.n_samples
    k = min(k, n)
    if search != "approximate":
        return SparseCoefficients(sparse.csr_array(kneighbors_graph(points, k, include_self=True)))
    centered = np.ascontiguousarray(points - points.mean(axis=0), dtype=np.float32)
    neighbors, _ = search_approximate_neighbors(centered, k, seed, use_cosine=False)
    rows, positions = np.nonzero(neighbors >= 0)
    return SparseCoefficients(sparse.csr_array((np.ones(len(rows)), (rows, neighbors[rows, positions])), shape=(n, n)))


KMEANS_METHOD = Method(
    "kmeans",
    "k-means",
    "Groups samples around centres. It builds no graph.",
    (),
    solve=Embedding,
    output_kind="embedding",
    input_kind="features",
    runtime_rank=2,
    preload_modules=("sklearn.cluster",),
    is_distance_based=True,
)
KNN_SPECTRAL_METHOD = Method(
    "spectral",
    "Spectral (k-NN)",
    "Links each sample to its k nearest by distance, then cuts the graph as the others do.",
    (
        replace(
            K_PARAMETER,
            short_description="nearest samples",
            stage="solver",
            help="How many of the nearest samples each one is linked to, counting itself.",
            defaults={"images": 6, "trajectories": 10, "vectors": 10},
        ),
    ),
    solve=build_knn_graph,
    option_names=("search", "seed"),
    build_affinity=build_symmetric_affinity,
    runtime_rank=1,
    preload_modules=("sklearn.neighbors",),
    supports_approximate_search=True,
    is_distance_based=True,
)
