"""One scikit-learn clusterer per method."""

from typing import Any

import numpy as np
from sklearn.metrics import pairwise_distances_argmin
from sklearn.neighbors import KNeighborsClassifier

from fssc.estimators.base import SubspaceClusterer
from fssc.settings import Auto


class FSSC(SubspaceClusterer):
    """F-graph subspace clustering with a symmetric constraint.

    With the samples as the columns of Y, minimize τ/2 ‖Y − YC‖² + ½ ‖C‖² subject to C = Cᵀ in closed form, keep the
    `k` largest coefficients of each sample, and partition the resulting graph.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of clusters. "auto" estimates it from the data.
    tau : float or "auto", default=10.0
        The weight τ of the reconstruction error. A smaller value regularizes more.
    k : int or "auto", default=8
        The number of largest coefficients kept per sample, including its own. A value above n_samples keeps all.
    graph : {"balanced", "paper"}, default="balanced"
        How the affinity is built. "paper" follows Algorithm 3 of [1]_ exactly; "balanced" first normalizes the columns
        of |C|.
    unit_length : bool, default=True
        Whether to scale each sample to unit Euclidean norm.
    cut : {"spectral", "leiden", "tree", "auto"}, default="spectral"
        The graph partitioning algorithm. "spectral" is that of [1]_; "leiden" is often more accurate on real data.
    search : {"exact", "approximate", "auto"}, default="auto"
        The top-k search. "auto" is approximate on large data.
    random_state : int, RandomState instance or None, default=0
        Seeds the randomized steps, such as the eigensolver and the Leiden algorithm.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster label of each sample.
    affinity_matrix_ : sparse array of shape (n_samples, n_samples)
        The affinity graph.
    embedding_ : ndarray of shape (n_samples, n_clusters)
        The spectral embedding.
    confidence_ : ndarray of shape (n_samples,)
        The confidence of each assignment, in [0, 1]. Computed on first access.
    stability_ : Stability
        The stability of the partition and of each cluster. Computed on first access.
    subspaces_ : list of Subspace
        The dimension and basis of each cluster. Computed on access.
    settings_ : Settings
        The settings of the fit, with each "auto" resolved.
    n_features_in_ : int
        The number of features seen during `fit`.

    References
    ----------
    .. [1] Kai Xu, Xiao-Jun Wu and Wen-Bo Hu, "Constructing the F-Graph with a Symmetric Constraint for Subspace
       Clustering".

    Examples
    --------
    >>> lines = np.array([[1, 0], [-2, 0], [3, 0], [0, 1], [0, 5], [0, -2]])
    >>> FSSC(n_clusters=2, k=3).fit_predict(lines)
    array([0, 0, 0, 1, 1, 1])
    """

    _method = "fssc"

    def __init__(
        self,
        n_clusters: int | Auto = 8,
        *,
        tau: float | Auto = 10.0,
        k: int | Auto = 8,
        graph: str = "balanced",
        unit_length: bool = True,
        cut: str = "spectral",
        search: str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.tau = tau
        self.k = k
        self.graph = graph
        self.unit_length = unit_length
        self.cut = cut
        self.search = search
        self.random_state = random_state


class L2Graph(SubspaceClusterer):
    """L2-graph subspace clustering: ridge regression of each sample on all others.

    For each sample yⱼ, minimize ½ ‖yⱼ − Yc‖² + τ ‖c‖² subject to cⱼ = 0.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of clusters. "auto" estimates it from the data.
    tau : float or "auto", default=0.02
        The ridge penalty τ. Unlike in `FSSC`, a larger value regularizes more.
    k : int or "auto", default=7
        The number of largest coefficients kept per sample.
    graph : {"balanced", "paper"}, default="balanced"
        How the affinity is built. "paper" uses the coefficients as they are; "balanced" first normalizes the columns
        of |C|.
    unit_length : bool, default=True
        Whether to scale each sample to unit Euclidean norm.
    cut : {"spectral", "leiden", "tree", "auto"}, default="spectral"
        The graph partitioning algorithm.
    search : {"exact", "approximate", "auto"}, default="auto"
        The top-k search. "auto" is approximate on large data.
    random_state : int, RandomState instance or None, default=0
        Seeds the randomized steps, such as the eigensolver and the Leiden algorithm.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster label of each sample.
    affinity_matrix_ : sparse array of shape (n_samples, n_samples)
        The affinity graph.
    embedding_ : ndarray of shape (n_samples, n_clusters)
        The spectral embedding.
    confidence_ : ndarray of shape (n_samples,)
        The confidence of each assignment, in [0, 1]. Computed on first access.
    stability_ : Stability
        The stability of the partition and of each cluster. Computed on first access.
    subspaces_ : list of Subspace
        The dimension and basis of each cluster. Computed on access.
    settings_ : Settings
        The settings of the fit, with each "auto" resolved.
    n_features_in_ : int
        The number of features seen during `fit`.

    Notes
    -----
    The method is by Peng, Zhang and Yi.
    """

    _method = "l2graph"

    def __init__(
        self,
        n_clusters: int | Auto = 8,
        *,
        tau: float | Auto = 0.02,
        k: int | Auto = 7,
        graph: str = "balanced",
        unit_length: bool = True,
        cut: str = "spectral",
        search: str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.tau = tau
        self.k = k
        self.graph = graph
        self.unit_length = unit_length
        self.cut = cut
        self.search = search
        self.random_state = random_state


class LRSC(SubspaceClusterer):
    """Low-rank subspace clustering.

    Minimize ‖C‖* + τ/2 ‖Y − YC‖² subject to C = Cᵀ, in closed form.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of clusters. "auto" estimates it from the data.
    tau : float or "auto", default=100.0
        The weight τ of the reconstruction error. Singular values below 1/√τ are discarded.
    unit_length : bool, default=True
        Whether to scale each sample to unit Euclidean norm.
    cut : {"spectral", "leiden", "tree", "auto"}, default="spectral"
        The graph partitioning algorithm.
    random_state : int, RandomState instance or None, default=0
        Seeds the randomized steps, such as the eigensolver and the Leiden algorithm.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster label of each sample.
    affinity_matrix_ : ndarray of shape (n_samples, n_samples)
        The dense affinity matrix.
    embedding_ : ndarray of shape (n_samples, n_clusters)
        The spectral embedding.
    confidence_ : ndarray of shape (n_samples,)
        The confidence of each assignment, in [0, 1]. Computed on first access.
    stability_ : Stability
        The stability of the partition and of each cluster. Computed on first access.
    subspaces_ : list of Subspace
        The dimension and basis of each cluster. Computed on access.
    settings_ : Settings
        The settings of the fit, with each "auto" resolved.
    n_features_in_ : int
        The number of features seen during `fit`.

    Notes
    -----
    The method is by Vidal and Favaro.
    """

    _method = "lrsc"

    def __init__(
        self,
        n_clusters: int | Auto = 8,
        *,
        tau: float | Auto = 100.0,
        unit_length: bool = True,
        cut: str = "spectral",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.tau = tau
        self.unit_length = unit_length
        self.cut = cut
        self.random_state = random_state


class LRR(SubspaceClusterer):
    """Subspace clustering by low-rank representation.

    Minimize ‖C‖* + λ ‖E‖₂,₁ subject to Y = YC + E, by ADMM.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of clusters. "auto" estimates it from the data.
    lam : float or "auto", default=1.0
        The weight λ of the ℓ2,1 error term.
    power : float or "auto", default=4.0
        The exponent applied to the affinities. A larger value suppresses weak edges.
    unit_length : bool, default=True
        Whether to scale each sample to unit Euclidean norm.
    cut : {"spectral", "leiden", "tree", "auto"}, default="spectral"
        The graph partitioning algorithm.
    random_state : int, RandomState instance or None, default=0
        Seeds the randomized steps, such as the eigensolver and the Leiden algorithm.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster label of each sample.
    affinity_matrix_ : ndarray of shape (n_samples, n_samples)
        The dense affinity matrix.
    embedding_ : ndarray of shape (n_samples, n_clusters)
        The spectral embedding.
    confidence_ : ndarray of shape (n_samples,)
        The confidence of each assignment, in [0, 1]. Computed on first access.
    stability_ : Stability
        The stability of the partition and of each cluster. Computed on first access.
    subspaces_ : list of Subspace
        The dimension and basis of each cluster. Computed on access.
    settings_ : Settings
        The settings of the fit, with each "auto" resolved.
    n_features_in_ : int
        The number of features seen during `fit`.

    Notes
    -----
    The method is by Liu, Lin, Yan, Sun, Yu and Ma.
    """

    _method = "lrr"

    def __init__(
        self,
        n_clusters: int | Auto = 8,
        *,
        lam: float | Auto = 1.0,
        power: float | Auto = 4.0,
        unit_length: bool = True,
        cut: str = "spectral",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.lam = lam
        self.power = power
        self.unit_length = unit_length
        self.cut = cut
        self.random_state = random_state


class SSC(SubspaceClusterer):
    """Sparse subspace clustering.

    Minimize ‖C‖₁ + λ/2 ‖Y − YC‖² subject to diag(C) = 0, by ADMM. For trajectories, set `affine=True` and
    `unit_length=False`.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of clusters. "auto" estimates it from the data.
    alpha : float or "auto", default=1000.0
        Sets λ = alpha / μ, where μ is the smallest of the samples' largest inner products. Below 1, some column of C
        is zero.
    k : int or "auto", default=4
        The number of largest coefficients kept per sample.
    graph : {"balanced", "paper"}, default="balanced"
        How the affinity is built. "paper" uses the coefficients as they are; "balanced" first normalizes the columns
        of |C|.
    affine : bool, default=False
        Whether each column of C must sum to 1, which models affine subspaces.
    unit_length : bool, default=True
        Whether to scale each sample to unit Euclidean norm.
    cut : {"spectral", "leiden", "tree", "auto"}, default="spectral"
        The graph partitioning algorithm.
    random_state : int, RandomState instance or None, default=0
        Seeds the randomized steps, such as the eigensolver and the Leiden algorithm.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster label of each sample.
    affinity_matrix_ : sparse array of shape (n_samples, n_samples)
        The affinity graph.
    embedding_ : ndarray of shape (n_samples, n_clusters)
        The spectral embedding.
    confidence_ : ndarray of shape (n_samples,)
        The confidence of each assignment, in [0, 1]. Computed on first access.
    stability_ : Stability
        The stability of the partition and of each cluster. Computed on first access.
    subspaces_ : list of Subspace
        The dimension and basis of each cluster. Computed on access.
    settings_ : Settings
        The settings of the fit, with each "auto" resolved.
    n_features_in_ : int
        The number of features seen during `fit`.

    Notes
    -----
    The method is by Elhamifar and Vidal.
    """

    _method = "ssc"

    def __init__(
        self,
        n_clusters: int | Auto = 8,
        *,
        alpha: float | Auto = 1000.0,
        k: int | Auto = 4,
        graph: str = "balanced",
        affine: bool = False,
        unit_length: bool = True,
        cut: str = "spectral",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.k = k
        self.graph = graph
        self.affine = affine
        self.unit_length = unit_length
        self.cut = cut
        self.random_state = random_state


class RSIM(SubspaceClusterer):
    """Subspace clustering with the robust shape interaction matrix.

    The affinity is |U Uᵀ| raised elementwise to `power`, where U holds the leading `rank` left singular vectors of X
    and has its rows scaled to unit norm.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of clusters. "auto" estimates it from the data.
    rank : int or "auto", default="auto"
        The number of singular vectors: approximately the sum of the subspace dimensions.
    power : float or "auto", default=3.5
        The exponent applied to the affinities. A larger value suppresses weak edges.
    unit_length : bool, default=True
        Whether to scale each sample to unit Euclidean norm.
    cut : {"spectral", "leiden", "tree", "auto"}, default="spectral"
        The graph partitioning algorithm.
    random_state : int, RandomState instance or None, default=0
        Seeds the randomized steps, such as the eigensolver and the Leiden algorithm.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster label of each sample.
    affinity_matrix_ : ndarray of shape (n_samples, n_samples)
        The dense affinity matrix.
    embedding_ : ndarray of shape (n_samples, n_clusters)
        The spectral embedding.
    confidence_ : ndarray of shape (n_samples,)
        The confidence of each assignment, in [0, 1]. Computed on first access.
    stability_ : Stability
        The stability of the partition and of each cluster. Computed on first access.
    subspaces_ : list of Subspace
        The dimension and basis of each cluster. Computed on access.
    settings_ : Settings
        The settings of the fit, with each "auto" resolved.
    n_features_in_ : int
        The number of features seen during `fit`.

    Notes
    -----
    The method is by Ji, Salzmann and Li.
    """

    _method = "rsim"

    def __init__(
        self,
        n_clusters: int | Auto = 8,
        *,
        rank: int | Auto = "auto",
        power: float | Auto = 3.5,
        unit_length: bool = True,
        cut: str = "spectral",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.rank = rank
        self.power = power
        self.unit_length = unit_length
        self.cut = cut
        self.random_state = random_state


class SpectralBaseline(SubspaceClusterer):
    """Spectral clustering of a k-nearest-neighbor graph, as a baseline.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of clusters. "auto" estimates it from the data.
    k : int or "auto", default=6
        The number of nearest neighbors.
    unit_length : bool, default=True
        Whether to scale each sample to unit Euclidean norm.
    cut : {"spectral", "leiden", "tree", "auto"}, default="spectral"
        The graph partitioning algorithm.
    search : {"exact", "approximate", "auto"}, default="auto"
        The top-k search. "auto" is approximate on large data.
    random_state : int, RandomState instance or None, default=0
        Seeds the randomized steps, such as the eigensolver and the Leiden algorithm.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster label of each sample.
    affinity_matrix_ : sparse array of shape (n_samples, n_samples)
        The affinity graph.
    embedding_ : ndarray of shape (n_samples, n_clusters)
        The spectral embedding.
    confidence_ : ndarray of shape (n_samples,)
        The confidence of each assignment, in [0, 1]. Computed on first access.
    stability_ : Stability
        The stability of the partition and of each cluster. Computed on first access.
    subspaces_ : list of Subspace
        The dimension and basis of each cluster. Computed on access.
    settings_ : Settings
        The settings of the fit, with each "auto" resolved.
    n_features_in_ : int
        The number of features seen during `fit`.
    """

    _method = "spectral"

    def __init__(
        self,
        n_clusters: int | Auto = 8,
        *,
        k: int | Auto = 6,
        unit_length: bool = True,
        cut: str = "spectral",
        search: str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.k = k
        self.unit_length = unit_length
        self.cut = cut
        self.search = search
        self.random_state = random_state

    def _predict_labels(self, features: np.ndarray) -> np.ndarray:
        n_neighbors = min(self._result.plan.parameters["k"], len(self.labels_))
        classifier = KNeighborsClassifier(n_neighbors, weights="distance")
        return classifier.fit(self._result.features, self.labels_).predict(features)


class KMeansBaseline(SubspaceClusterer):
    """scikit-learn's k-means with ten initializations, as a baseline with the interface of the other clusterers.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        The number of clusters. "auto" estimates it from the data.
    unit_length : bool, default=True
        Whether to scale each sample to unit Euclidean norm.
    random_state : int, RandomState instance or None, default=0
        Seeds the centroid initialization.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster label of each sample.
    affinity_matrix_ : None
        k-means builds no graph.
    embedding_ : ndarray of shape (n_samples, n_features)
        The features that were clustered.
    confidence_ : ndarray of shape (n_samples,)
        The confidence of each assignment, in [0, 1]. Computed on first access.
    stability_ : Stability
        The stability of the partition and of each cluster. Computed on first access.
    subspaces_ : list of Subspace
        The dimension and basis of each cluster. Computed on access.
    settings_ : Settings
        The settings of the fit, with each "auto" resolved.
    n_features_in_ : int
        The number of features seen during `fit`.
    """

    _method = "kmeans"

    def __init__(
        self,
        n_clusters: int | Auto = 8,
        *,
        unit_length: bool = True,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.unit_length = unit_length
        self.random_state = random_state

    def _predict_labels(self, features: np.ndarray) -> np.ndarray:
        centroids = [self.embedding_[self.labels_ == label].mean(axis=0) for label in range(self.labels_.max() + 1)]
        return pairwise_distances_argmin(features, np.array(centroids))
