"""The result of a fit. Scores, diagnostics and intermediate outputs are computed on demand from the cached stages."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fssc import display
from fssc.constraints.active_queries import Query, select_next_query
from fssc.constraints.cluster_names import assign_cluster_names
from fssc.constraints.enforcement import (
    add_snapshot,
    apply_constraints,
    compute_reviewed_cluster_mask,
    compute_user_assigned_mask,
)
from fssc.constraints.pairwise import validate_constraints
from fssc.constraints.transfer import convert_edits_to_fields
from fssc.datasets import Dataset
from fssc.diagnostics.advice import build_settings_advice, build_stability_advice
from fssc.diagnostics.candidates import Candidate, describe_candidates
from fssc.diagnostics.confidence import compute_centroid_margins, compute_split_duplicate_mask
from fssc.diagnostics.profiles import compute_cluster_profiles
from fssc.diagnostics.rigid_subspaces import fit_track_subspace
from fssc.diagnostics.stability import Stability, compute_stability
from fssc.diagnostics.subspaces import Subspace, fit_subspace
from fssc.errors import FsscError
from fssc.graph.affinity import Affinity
from fssc.graph.coefficients import Coefficients
from fssc.graph.top_k import sparsify_top_k
from fssc.metrics import (
    GraphScores,
    Scores,
    compute_contingency_table,
    compute_intra_cluster_weight_fraction,
    compute_misclassified_mask,
    graph_scores,
    score_contingency_table,
)
from fssc.model_selection.cluster_count import ClusterCountCurve, compute_cluster_count_curve
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import add_metric_training_pairs, resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features.trajectories import compute_trajectory_features
from fssc.preprocessing.restoration import RestoredImages
from fssc.settings import SAMPLE_SPECIFIC_FIELDS, Settings, override_settings
from fssc.utils.threads import limit_blas_threads

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Result:
    """The result of `fssc.cluster`.

    Attributes
    ----------
    dataset : Dataset
    settings : Settings
        The settings that were run, with all defaults and "auto" values resolved.
    labels : ndarray of shape (n_samples,)
        Cluster ids from 0, numbered by first occurrence. Settings saved on the dashboard keep its ids, some of which
        may be unused after a merge.
    seconds : float
        The duration of the call, including automatic selection.
    reasons : tuple of str
        The reason for each automatically selected setting, and the score of each candidate.
    other_counts : tuple of int
        The next highest-scoring numbers of clusters, if the number was estimated.
    candidates : tuple of Candidate
        The pipelines that automatic selection compared, best first. See `with_candidate`.
    """

    dataset: Dataset
    settings: Settings
    labels: np.ndarray = field(repr=False)
    seconds: float
    reasons: tuple[str, ...]
    other_counts: tuple[int, ...]
    _stages: PipelineStages = field(repr=False)
    _plan: Plan | None = field(default=None, repr=False)
    candidates: tuple[Candidate, ...] = field(default=(), repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Return the pickle state without the stages' large cache and the plan, whose method may not be picklable."""
        state = {**vars(self), "_stages": PipelineStages(self.dataset), "_plan": None}
        state.pop("plan", None)
        return state

    @cached_property
    def plan(self) -> Plan:
        if self._plan is not None:
            return self._plan
        plan = resolve_settings(self.dataset, self.settings).initial_plan
        return self._stages.bind_output_kind(add_metric_training_pairs(plan, self.dataset, self.settings.must_link))

    @property
    def _unconstrained_labels(self) -> np.ndarray:
        return self._stages.compute_labels(self.plan)

    def next_question(self, skip: Collection[int] = (), clusters: Collection[int] = ()) -> Query | None:
        """Select the most informative query for the user, without using true labels.

        Parameters
        ----------
        skip : collection of int
            The `sample` of each query that was skipped.
        clusters : collection of int
            If not empty, only samples in these clusters are queried.

        Returns
        -------
        Query or None
            None if no query remains.
        """
        is_eligible = np.isin(self.labels, list(clusters)) if len(clusters) else np.ones(len(self.labels), bool)
        with limit_blas_threads():
            return select_next_query(self._stages, self.plan, self.settings, skip, is_eligible)

    def answered(self, question: Query, choice: int | None) -> Result:
        """Return a new result with the answer `choice` to `question` applied as constraints.

        Parameters
        ----------
        question : Query
            From `next_question`.
        choice : int or None
            The option that shares a cluster with `question.sample`, or None if no option does.

        Returns
        -------
        Result
        """
        edit = add_snapshot(question.to_edit(choice), self._stages, self.plan, self.settings, self.labels)
        new_entries = convert_edits_to_fields([edit])
        updates = {name: getattr(self.settings, name) + entries for name, entries in new_entries.items()}
        settings = override_settings(self.settings, updates)
        validate_constraints(self.dataset, settings)
        labels = apply_constraints(self._unconstrained_labels, self._stages, self.plan, settings)
        return replace(self, settings=settings, labels=labels)

    def with_candidate(self, index: int) -> Result:
        """Return the result of `candidates[index]`, with the same constraints and cluster names."""
        if index not in range(count := len(self.candidates)):
            expected = f"Expected 0 to {count - 1}." if count else "This result has none."
            raise FsscError(f"There is no candidate {index!r}. {expected}")
        candidate = self.candidates[index]
        settings = replace(
            candidate.settings, **{name: getattr(self.settings, name) for name in SAMPLE_SPECIFIC_FIELDS}
        )
        reasons = (f"Candidate {index} was applied: {candidate.title}.", *describe_candidates(self.candidates))
        result = replace(self, settings=settings, reasons=reasons, _plan=None)
        with limit_blas_threads():
            return replace(
                result, labels=apply_constraints(result._unconstrained_labels, self._stages, result.plan, settings)
            )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each cluster, or "" if it has none."""
        return assign_cluster_names(self.settings.names, self.labels)

    @cached_property
    def scores(self) -> Scores | None:
        """Accuracy, NMI and ARI, or None without true labels."""
        if self.dataset.labels is None:
            return None
        return score_contingency_table(compute_contingency_table(self.dataset.labels, self.labels))

    @cached_property
    def graph_scores(self) -> GraphScores | None:
        """Subspace error and connectivity of `affinity`, or None without true labels or a graph."""
        true_labels = self.dataset.labels
        if true_labels is None or (affinity := self.affinity) is None:
            return None
        with limit_blas_threads():
            return graph_scores(true_labels, affinity)

    @cached_property
    def misplaced(self) -> np.ndarray | None:
        """A boolean mask of the misclassified samples, or None without true labels."""
        return None if self.dataset.labels is None else compute_misclassified_mask(self.dataset.labels, self.labels)

    @property
    def copy_of(self) -> np.ndarray:
        """The index of each sample's representative: the sample itself, unless `join_copies` merged it."""
        return self._stages.compute_representative_indices(self.plan.join_copies).copy()

    @property
    def count_curve(self) -> ClusterCountCurve:
        """The score of each number of clusters, computed without true labels."""
        with limit_blas_threads():
            return compute_cluster_count_curve(self._stages, self.plan)

    @property
    def affinity(self) -> Affinity | None:
        """W, of shape (n_samples, n_samples): dense or sparse, or None if the method builds no graph."""
        return self._stages.compute_affinity(self.plan).value if self.plan.method.has_graph else None

    @property
    def embedding(self) -> np.ndarray:
        """The graph's leading eigenvectors, one column per cluster, or else the method's embedding or features."""
        return self._stages.compute_embedding(self.plan.partition_spec).vectors.copy()

    @property
    def iteration_log(self) -> dict[str, np.ndarray]:
        """The values that the solver logged by name, and their numbers under "iteration". Empty if it logged none."""
        log = self._stages.compute_partition(self.plan.partition_spec).iteration_log
        return {name: values.copy() for name, values in log.items()}

    @property
    def restored(self) -> RestoredImages | None:
        """The images after `preprocessing`, with their outlier masks or transforms, or None if it is not set."""
        return self._stages.compute_restored_images(self.plan.feature_spec).value if self.plan.preprocessing else None

    @property
    def features(self) -> np.ndarray:
        """The feature matrix that the method received, with one row per sample."""
        return self._stages.compute_features(self.plan.feature_spec).value

    @property
    def singular_values(self) -> np.ndarray:
        """The singular values of `features`."""
        return self._stages.compute_svd(self.plan.feature_spec).value.singular_values

    @property
    def n_connected_components(self) -> int:
        return self._stages.count_connected_components(self.plan.partition_spec)

    @property
    def settings_advice(self) -> list[str]:
        """The part of `advice` that does not need the slow computation of `stability`."""
        return build_settings_advice(self._stages, self.plan)

    @property
    def fit_seconds(self) -> float:
        """The uncached duration of the stages from the feature matrix to the labels."""
        return self._stages.compute_fit_seconds(self.plan)

    @property
    def advice(self) -> list[str]:
        """Messages about likely problems with the settings or the clusters, found without true labels."""
        return [*self.settings_advice, *build_stability_advice(self.stability, self.copy_of)]

    @property
    def coefficient_matrix(self) -> Coefficients:
        """C in the representation that the solver returned."""
        return self._stages.compute_coefficients(self.plan).value

    def get_or_compute[Value](self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return the result of `compute`, cached under `key`. It must depend only on the dataset and `key`."""
        return self._stages.get_or_compute(key, compute)

    def coefficients(self, columns: slice | np.ndarray | list[int] = slice(None)) -> np.ndarray:
        """Compute columns of C before top-k sparsification. Column j reconstructs sample j.

        Parameters
        ----------
        columns : slice or array-like of int
            By default all columns, which takes n_samples² memory.

        Returns
        -------
        ndarray of shape (n_samples, n_columns)
        """
        index = columns if isinstance(columns, slice) else np.atleast_1d(columns)
        return self.coefficient_matrix.compute_columns(index).T

    @cached_property
    def stability(self) -> Stability:
        """The reproducibility scores of the partition and of each cluster on other graphs of the same features.

        A cluster that the user has reviewed counts as fully stable.
        """
        cluster_ids, labels = np.unique(self.labels, return_inverse=True)
        with limit_blas_threads():
            measured = compute_stability(self._stages, self.plan, labels)
        is_reviewed = compute_reviewed_cluster_mask(self._stages, self.plan, self.settings, labels)

        def get_unreviewed_ids(cluster_indices: Collection[int]) -> tuple[int, ...]:
            return tuple(int(cluster_ids[index]) for index in cluster_indices if not is_reviewed[index])

        cluster_scores = np.ones(cluster_ids[-1] + 1)
        cluster_scores[cluster_ids[~is_reviewed]] = measured.clusters[~is_reviewed]
        overall = measured.overall
        if not measured.undefined_reason:
            overall += (1 - overall) * float(is_reviewed[labels].mean())
        return replace(
            measured,
            overall=overall,
            clusters=cluster_scores,
            undersegmented_clusters=get_unreviewed_ids(measured.undersegmented_clusters),
            oversegmented_clusters=get_unreviewed_ids(measured.oversegmented_clusters),
        )

    @cached_property
    def confidence(self) -> np.ndarray:
        """A score for each sample, from 0 (doubtful, or an outlier) to 1.

        It is the fraction of the sample's edge weight inside its cluster (without a graph, its centroid margin) times
        its stability. It is 0 for identical samples in different clusters, and 1 for a sample that the user assigned.
        """
        affinity = self.affinity
        if self.plan.method.uses_top_k:
            # The next k edges reveal ambiguity that the partitioner did not see.
            neighbors = self._stages.compute_neighbors(self.plan).value
            affinity = sparsify_top_k(neighbors, 2 * self.plan.parameters["k"])
        labels = np.unique(self.labels, return_inverse=True)[1]
        if affinity is None:
            membership = compute_centroid_margins(self.embedding, labels)
        else:
            membership = compute_intra_cluster_weight_fraction(affinity, labels)
        confidence = membership * self.stability.sample_scores
        confidence[compute_split_duplicate_mask(self._stages.compute_unique_row_ids(), self.labels)] = 0
        confidence[compute_user_assigned_mask(self._stages, self.plan, self.settings)] = 1
        return confidence

    def profiles(self) -> list[dict[str, Any]]:
        """List the columns that distinguish each cluster, in descending order of `strength`.

        Returns
        -------
        list of dict
            With the keys `cluster`, `column`, `inside`, `outside` and `strength`. `inside` and `outside` are the means
            or typical categories in the cluster and in the other samples. `strength` is their difference in standard
            deviations of the column.
        """
        return compute_cluster_profiles(self.dataset, self.labels, self.plan.features).to_records()

    def subspace(self, cluster: int) -> Subspace:
        """Fit a subspace to one cluster, in the space of the data as read, after any `preprocessing`.

        Parameters
        ----------
        cluster : int
            A value in `labels`.

        Returns
        -------
        Subspace
            With the attributes `dimension`, `basis` and `singular_values`.
        """
        is_member = self.labels == cluster
        if not is_member.any():
            raise FsscError(f"There is no cluster {cluster}. Cluster ids range from 0 to {self.labels.max()}.")
        with limit_blas_threads():
            if self.dataset.kind == "trajectories":
                tracks = self.get_or_compute("tracks", lambda: compute_trajectory_features(self.dataset.tracks)[:, :-1])
                return fit_track_subspace(tracks, ~np.isnan(self.dataset.data), is_member)
            restored = self.restored
            rows = restored.images.reshape(self.dataset.data.shape) if restored else self.dataset.data
            return fit_subspace(rows[is_member])

    def plot(self, what: str = "matrix", ax: Axes | None = None) -> Axes:
        """Plot the result with Matplotlib.

        Parameters
        ----------
        what : {"matrix", "groups", "spectrum", "convergence"}
        ax : matplotlib.axes.Axes, optional
            By default a new figure is created.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return display.plot_result(self, what, ax)

    def view(self, *, include_sample_names: bool = False) -> Any:
        """Create the interactive viewer for a notebook. It keeps working in the saved notebook.

        Parameters
        ----------
        include_sample_names : bool
            By default samples are numbered instead, because the notebook file stores the viewer's data.

        Returns
        -------
        object
            An object that a notebook displays as HTML.
        """
        return display.create_notebook_view(self, include_sample_names)

    def _repr_html_(self) -> str:
        return display.render_result_html(self)
