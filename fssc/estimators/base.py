"""The base class of the clusterers: its parameters are passed to `fssc.cluster`, which `fit` calls."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from fssc.clustering import cluster
from fssc.datasets import Dataset
from fssc.datasets.dataframes import encode_dataframe_rows, is_dataframe
from fssc.datasets.sparse_input import SparseBasis, is_too_large_to_densify
from fssc.diagnostics.out_of_sample import fit_vote_classifier
from fssc.diagnostics.stability import Stability
from fssc.diagnostics.subspaces import Subspace
from fssc.graph.affinity import Affinity
from fssc.solvers.fssc import TAU_PARAMETER
from fssc.utils.linalg import normalize_rows, rescale_by_power_of_two


class SubspaceClusterer(ClusterMixin, BaseEstimator):
    """Base class for the clusterers. A subclass sets `_method` and documents the fitted attributes.

    Sparse input is densified, or reduced by a truncated SVD if it is too large for that. A DataFrame's categorical
    columns are used only if it has no numeric features.
    """

    _method: ClassVar[str]

    def fit(self, X: ArrayLike, y: Any = None, *, must_link: Any = None, cannot_link: Any = None) -> Self:
        """Cluster the rows of `X`.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The samples.
        y : Ignored
            Present for consistency with the scikit-learn API.
        must_link, cannot_link : array-like of shape (n_pairs, 2), optional
            Pairs of zero-based row indices that must be in the same cluster, and in different clusters.

        Returns
        -------
        self
            The fitted estimator.
        """
        rows = self._validate_input(X, reset=True)
        options = self.get_params() | {"must_link": must_link, "cannot_link": cannot_link}
        seed = options.pop("random_state")
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        dataset = replace(self._dataframe_dataset, data=rows) if self._dataframe_dataset else Dataset(rows)
        self._result = cluster(dataset, method=self._method, dims=0, seed=seed, **options)
        self.labels_ = self._result.labels
        self.settings_ = self._result.settings
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Assign each row of `X` to a fitted cluster, without refitting.

        The training samples vote with weights derived from their ridge coefficients for the row. The baselines use
        Euclidean distance instead: the `k` nearest samples in `SpectralBaseline`, and the nearest centroid in
        `KMeansBaseline`.

        Parameters
        ----------
        X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
            The new samples.

        Returns
        -------
        ndarray of shape (n_samples,)
            The cluster labels.
        """
        check_is_fitted(self)
        rows = self._validate_input(X, reset=False)
        if self.settings_.unit_length:
            rows = normalize_rows(rescale_by_power_of_two(rows.astype(float, copy=False)))
        return self._predict_labels(rows)

    def coefficients(self, columns: slice | np.ndarray | list[int] = slice(None)) -> np.ndarray:
        """Return columns of the coefficient matrix C, before top-k sparsification.

        Parameters
        ----------
        columns : slice or array-like of int, default=all
            Sample indices. Column j reconstructs sample j. The full matrix takes O(n_samples²) memory.

        Returns
        -------
        ndarray of shape (n_samples, n_columns)
        """
        check_is_fitted(self)
        return self._result.coefficients(columns)

    def _validate_input(self, X: ArrayLike, reset: bool) -> np.ndarray:
        """Convert `X` to a dense float array. `reset` refits the DataFrame encoding and the sparse basis."""
        if reset:
            self._dataframe_dataset = Dataset.from_array(X) if is_dataframe(X) else None
            self._sparse_basis = None
        if is_dataframe(X) and self._dataframe_dataset and self._dataframe_dataset.table:
            validate_data(self, X, reset=reset, skip_check_array=True)
            return encode_dataframe_rows(X, self._dataframe_dataset.table).astype(float)
        rows = validate_data(self, X, reset=reset, dtype=[np.float64, np.float32], accept_sparse="csr", copy=True)
        if reset and is_too_large_to_densify(rows):
            self._sparse_basis = SparseBasis.from_matrix(rows)
        if self._sparse_basis:
            return self._sparse_basis.transform(rows)
        return rows if isinstance(rows, np.ndarray) else rows.toarray()

    def _predict_labels(self, features: np.ndarray) -> np.ndarray:
        result = self._result
        tau = (
            result.plan.parameters["tau"]
            if result.plan.method.has_spectral_filter
            else TAU_PARAMETER.defaults["images"]
        )
        classifier = result.get_or_compute(
            "vote_classifier", lambda: fit_vote_classifier(result.features, self.labels_, tau)
        )
        return classifier.predict(features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def affinity_matrix_(self) -> Affinity | None:
        check_is_fitted(self)
        return self._result.affinity

    @property
    def embedding_(self) -> np.ndarray:
        check_is_fitted(self)
        return self._result.embedding

    @property
    def stability_(self) -> Stability:
        check_is_fitted(self)
        return self._result.stability

    @property
    def confidence_(self) -> np.ndarray:
        check_is_fitted(self)
        return self._result.confidence

    @property
    def subspaces_(self) -> list[Subspace]:
        check_is_fitted(self)
        subspaces = [self._result.subspace(label) for label in range(self.labels_.max() + 1)]
        if not self._sparse_basis:
            return subspaces
        return [replace(subspace, basis=self._sparse_basis.inverse_transform(subspace.basis)) for subspace in subspaces]
