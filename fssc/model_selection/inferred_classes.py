"""The number of clusters for a named method, when the classes were only inferred from a column of a table."""

from dataclasses import replace

from fssc.datasets import Dataset
from fssc.model_selection.consensus import compute_ari
from fssc.model_selection.selection import MIN_INFERRED_CLASS_ARI, select_plan_with_inferred_classes
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.settings import AUTO, Settings
from fssc.utils.threads import limit_blas_threads


def verify_inferred_class_count(
    dataset: Dataset, stages: PipelineStages, settings: Settings
) -> tuple[Settings, tuple[str, ...]]:
    """Set `n_clusters` if its default would come from a column that the clusters do not follow, such as a gender.

    The number of classes stays the default if the method's clusters agree with the classes. Otherwise the method may be
    at fault, so the count is the one that ``method="auto"`` selects, which tests the classes in the same way.

    Parameters
    ----------
    dataset : Dataset
    stages : PipelineStages
        The cached stages of `dataset`.
    settings : Settings
        The corruption that they request is ignored, so that the count does not depend on its amount.

    Returns
    -------
    settings : Settings
    reasons : tuple of str
        The explanation, if `n_clusters` was set.
    """
    is_inferred_from_column = "column" in dataset.guessed_from and not dataset.has_pictures
    if dataset.labels is None or not is_inferred_from_column or settings.n_clusters or settings.method == AUTO:
        return settings, ()
    with limit_blas_threads():
        plan = resolve_settings(dataset, replace(settings, damage=None, amount=None)).initial_plan
        if compute_ari(dataset.labels, stages.compute_labels(plan)) >= MIN_INFERRED_CLASS_ARI:
            return settings, ()
        request = resolve_settings(dataset, Settings(AUTO, seed=settings.seed, strays=0))
        selection = select_plan_with_inferred_classes(dataset, stages, request, inference_timeout_seconds=0)
    n_clusters = selection.plan.n_clusters
    if n_clusters == dataset.n_classes:
        return settings, ()
    reason = (
        f"Clusters: {n_clusters:,}, as `method=auto` estimates. The clusters do not agree with the "
        f"{dataset.n_classes:,} classes that were inferred from {dataset.guessed_from}."
    )
    return replace(settings, n_clusters=n_clusters), (reason,)
