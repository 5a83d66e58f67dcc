"""Evaluation of one method over a grid of its parameters."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fssc.model_selection.consensus import compute_ari
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import compute_parameter_lookup_keys
from fssc.pipeline.stages import PipelineStages
from fssc.solvers.base import Parameter
from fssc.solvers.rsim import RANK_PARAMETER
from fssc.utils.progress import report_as_single_step, report_progress

_MAX_RANK_VALUES = 10


@dataclass(frozen=True)
class GridResult:
    """The partition at one grid point.

    Attributes
    ----------
    plan : Plan
        The settings of the grid point.
    labels : ndarray of shape (n_samples,)
        The cluster labels.
    eigengap : float
        The relative gap after the first `n_clusters` Laplacian eigenvalues, from 0 to 1.
    has_excess_components : bool
        Whether the graph has more connected components than `n_clusters`.
    """

    plan: Plan
    labels: np.ndarray
    eigengap: float
    has_excess_components: bool


def compute_grid_values(parameter: Parameter, stages: PipelineStages, plan: Plan) -> tuple[float, ...]:
    """Return the default grid of `parameter`. Ranks span 1 to 4 times `n_clusters`, capped at the feature rank."""
    if parameter == RANK_PARAMETER:
        max_rank = stages.compute_svd(plan.feature_spec).value.rank
        ranks = np.linspace(plan.n_clusters, 4 * plan.n_clusters, _MAX_RANK_VALUES)
        return tuple(sorted({min(round(rank), max_rank) for rank in ranks}))
    return parameter.get_grid(compute_parameter_lookup_keys(stages.dataset, plan.features))


def expand_parameter_grid(plan: Plan, axes: Mapping[str, Sequence[Any]]) -> list[Plan]:
    """Return a Plan for every combination of the values in `axes`, with the last axis varying fastest."""
    return [plan.with_values(dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]


def build_auto_parameter_grid(stages: PipelineStages, plan: Plan, keys: Collection[str]) -> list[Plan]:
    """Expand the default grids of the method parameters that are in `keys`."""
    axes = {
        parameter.key: compute_grid_values(parameter, stages, plan)
        for parameter in plan.method.parameters
        if parameter.key in keys
    }
    return stages.bind_grid_output_kind(expand_parameter_grid(plan, axes))


def evaluate_grid_point(stages: PipelineStages, plan: Plan) -> GridResult:
    """Cluster with `plan`, and measure the eigengap of its graph, which is 0 if the method has no spectrum."""
    plan = stages.finalize_plan(plan)
    labels = stages.compute_labels(plan)
    embedding = stages.compute_embedding(plan.partition_spec)
    eigenvalues = embedding.eigenvalues
    eigengap = (eigenvalues[-1] - eigenvalues[-2]) / (eigenvalues[-1] + 1e-4) if len(eigenvalues) else 0.0
    return GridResult(plan, labels, float(eigengap), embedding.n_connected_components > plan.n_clusters)


def evaluate_grid(stages: PipelineStages, grid: Sequence[Plan], n_jobs: int | None = None) -> Iterator[GridResult]:
    """Cluster at every grid point.

    Parameters
    ----------
    stages : PipelineStages
        The data and its cache.
    grid : sequence of Plan
        The grid points. A Plan holds its method, so workers need not load plugins.
    n_jobs : int, optional
        The number of joblib workers.

    Yields
    ------
    GridResult
        The results in the order of `grid`, each as soon as it is available.
    """
    import joblib

    if joblib.effective_n_jobs(n_jobs) == 1:
        for index, plan in enumerate(grid):
            with report_as_single_step("Trying settings", index / len(grid)):
                result = evaluate_grid_point(stages, plan)
            yield result
        return
    # Cache the solver input before the workers receive `stages`. Grid points with equal coefficients form one task.
    stages.compute_solver_input(grid[0].solver_spec)
    batches = [list(batch) for _, batch in itertools.groupby(grid, key=lambda plan: plan.solver_spec)]
    parallel = joblib.Parallel(n_jobs, prefer="threads", return_as="generator")
    batch_results = parallel(joblib.delayed(_evaluate_batch)(stages, batch) for batch in batches)
    for completed_count, results in enumerate(batch_results, start=1):
        report_progress("Trying settings", completed_count / len(batches))
        yield from results


def _evaluate_batch(stages: PipelineStages, plans: Sequence[Plan]) -> list[GridResult]:
    return [evaluate_grid_point(stages, plan) for plan in plans]


def compute_grid_agreement(results: Sequence[GridResult]) -> np.ndarray:
    """Return each result's mean adjusted Rand index with the other results."""
    if len(results) == 1:
        return np.ones(1)
    pairwise_ari = np.zeros((len(results), len(results)))
    for i, j in itertools.combinations(range(len(results)), 2):
        pairwise_ari[i, j] = compute_ari(results[i].labels, results[j].labels)
    return (pairwise_ari + pairwise_ari.T).sum(axis=1) / (len(results) - 1)
