"""Advice messages for poor settings and unstable clusters, computed without true labels."""

import numpy as np

from fssc.datasets import Dataset
from fssc.diagnostics.confidence import compute_split_duplicate_mask
from fssc.diagnostics.stability import Stability
from fssc.metrics import compute_contingency_table
from fssc.pipeline.plan import Plan
from fssc.pipeline.stages import PipelineStages
from fssc.settings import CENTERED_FEATURE_NAMES
from fssc.solvers.fssc import compute_spectral_filter

# Above this value of trace(C) / n_samples, the coefficient matrix C is nearly the identity.
_MAX_TRACE_FRACTION = 0.8
# An effective rank of this size separates most clusters, whatever their number.
_SUFFICIENT_EFFECTIVE_RANK = 4.5
# Scores drop at k = 3, where chains of single edges decide the cut, so the advice recommends a larger k.
_MAX_UNRELIABLE_K = 3
_MIN_RECOMMENDED_K = 6
# Another n_clusters is recommended only if one kind of segmentation error is this many times as frequent as the other.
_MIN_ERROR_RATIO = 8
_MAX_LISTED_CLUSTERS = 6
_MAX_INSPECTED_COLUMNS = 100
_MAX_INSPECTED_ROWS = 5000

FACE_IDENTITY_WARNING = (
    "The pretrained network groups images by their content, and cannot tell people apart. "
    "To cluster by person, load the embeddings of a face model together with the images."
)


def build_settings_advice(stages: PipelineStages, plan: Plan) -> list[str]:
    """Describe the problems that the settings cause, and how to change the settings.

    Parameters
    ----------
    stages : PipelineStages
        The cached stages of the dataset.
    plan : Plan
        The resolved settings.

    Returns
    -------
    list of str
        One message per problem; empty if none is detected.
    """
    row_ids = stages.compute_unique_row_ids()
    if (row_ids == row_ids[0]).all():
        hint = "Lower the damage" if plan.damage else "Check that the right data was read"
        return [f"All {len(row_ids):,} samples are identical, so the clusters and scores are arbitrary. {hint}."]
    partition = stages.compute_partition(plan.partition_spec)
    n_outliers = len(stages.select_outliers(plan.partition_spec))
    n_samples = stages.deduplicate_samples(plan.join_copies)[0].dataset.n_samples - n_outliers
    n_clusters = plan.n_clusters - n_outliers
    n_components = stages.count_connected_components(plan.partition_spec)

    messages = list(partition.warnings)
    if n_split_duplicates := compute_split_duplicate_mask(row_ids, stages.compute_labels(plan)).sum():
        messages.append(
            f"Identical samples ({n_split_duplicates:,}) had to be split between clusters, which is arbitrary. "
            "Request fewer clusters, or remove the duplicates."
        )
    messages += _build_metadata_column_advice(stages.dataset, plan) or _build_dominant_column_advice(
        stages.dataset, partition.value.labels
    )
    messages += _build_connectivity_advice(plan, n_samples, n_clusters, n_components)
    if plan.method.has_spectral_filter:
        singular_values = stages.compute_svd(plan.feature_spec).value.singular_values
        messages += _build_tau_advice(plan, singular_values, n_samples, n_clusters)
    if plan.features == "pretrained":
        messages.append(FACE_IDENTITY_WARNING)
    return messages


def _build_tau_advice(plan: Plan, singular_values: np.ndarray, n_samples: int, n_clusters: int) -> list[str]:
    """Return a message if the effective rank, trace(C), is too high or too low, or else an empty list.

    The upper bound is `_MAX_TRACE_FRACTION` × `n_samples`. The lower bound is the minimum of `n_clusters` / 2, half the
    number of singular values, and `_SUFFICIENT_EFFECTIVE_RANK`, and does not apply to centered features.
    """
    spectral_filter = compute_spectral_filter(singular_values, plan.parameters["tau"])
    effective_rank = spectral_filter.sum()
    if effective_rank > _MAX_TRACE_FRACTION * n_samples:
        return ["τ is so large that each sample is reconstructed from itself alone. Lower τ."]
    # Compact clusters around centroids are separated by weak components too, and score best at a small tau.
    if plan.features in CENTERED_FEATURE_NAMES:
        return []
    if effective_rank < min(n_clusters / 2, len(spectral_filter) / 2, _SUFFICIENT_EFFECTIVE_RANK):
        return ["τ is so small that only the leading components are kept, and all samples look alike. Raise τ."]
    return []


def _build_connectivity_advice(plan: Plan, n_samples: int, n_clusters: int, n_components: int) -> list[str]:
    """Return a message if `n_components` exceeds `n_clusters` or k is out of range, or else an empty list.

    For a top-k method, k is out of range above 1.5 × the mean cluster size, or up to `_MAX_UNRELIABLE_K` if the method
    is sensitive to a small k.
    """
    if n_clusters < 2:
        return []
    k = plan.parameters.get("k")
    mean_cluster_size = n_samples / n_clusters
    is_below_recommended_k = k is not None and k < _MIN_RECOMMENDED_K < mean_cluster_size
    if n_components > n_clusters:
        problem = f"The graph has {n_components:,} connected components, more than the {n_clusters:,} clusters"
        if plan.method.uses_top_k:
            problem += ", so weaker edges were used to group them"
        if k is None:
            hint = "Change the method's parameters"
        elif is_below_recommended_k:
            hint = f"Raise k to {_MIN_RECOMMENDED_K} or more"
        else:
            hint = "Raise k"
        return [f"{problem}. {hint}, or try more clusters."]
    if k is None or not plan.method.uses_top_k or plan.cut == "tree":
        return []
    is_unreliable_k = plan.method.is_sensitive_to_small_k and k <= _MAX_UNRELIABLE_K
    if is_below_recommended_k and is_unreliable_k and n_components < n_clusters:
        problem = "Each sample keeps so few edges that spurious ones decide the clusters."
        return [f"{problem} Raise k to {_MIN_RECOMMENDED_K} or more."]
    if n_clusters < n_samples and k > 1.5 * mean_cluster_size:
        recommended_k = min(max(round(0.6 * mean_cluster_size), _MAX_UNRELIABLE_K + 1), k - 1)
        problem = (
            f"k is well above the mean cluster size (about {mean_cluster_size:.0f}), so edges must cross clusters."
        )
        return [f"{problem} Lower k to {recommended_k}."]
    return []


def _build_metadata_column_advice(dataset: Dataset, plan: Plan) -> list[str]:
    """Return one message per metadata column, such as a year, that `plan` uses as a feature."""
    if not dataset.table or plan.features == "table":
        return []
    return [
        f"The column “{column.name}” looks like {column.inferred_type}, but is used as a feature here, and may decide "
        "the clusters. Exclude it with leave_out (--leave-out), or use the automatic method, which excludes it."
        for column in dataset.table.metadata_columns
        if column.feature_index is not None
    ]


def _build_dominant_column_advice(dataset: Dataset, labels: np.ndarray) -> list[str]:
    """Return a message for the first integer column that `labels` predict, or an empty list if there is none.

    Such a column, for example a batch code, is predicted with under 5% of the errors of always predicting its mode.
    """
    if (
        not dataset.traits.is_tabular
        or not 1 < dataset.n_features <= _MAX_INSPECTED_COLUMNS
        or not 0 < labels.max() < len(labels) / 5
    ):
        return []
    rows = dataset.data[:_MAX_INSPECTED_ROWS]
    for column_index in np.flatnonzero((rows == rows.round()).all(axis=0)):
        codes = np.unique(rows[:, column_index], return_inverse=True)[1]
        mode_count = np.bincount(codes).max()
        error_count = len(codes) - compute_contingency_table(labels[:_MAX_INSPECTED_ROWS], codes).max(axis=1).sum()
        # The clusters must predict the code with under 5% of the errors of predicting the most frequent code.
        if error_count < 0.05 * (len(codes) - mode_count) and mode_count < 0.9 * len(codes):
            if dataset.feature_names:
                name = f"“{dataset.feature_names[column_index]}”"
                hint = "exclude it with leave_out (--leave-out)"
            else:
                name = str(column_index + 1)
                hint = "remove it"
            return [f"Each cluster has just one value of column {name}. If that is a code, not a measurement, {hint}."]
    return []


def build_stability_advice(stability: Stability, copy_of: np.ndarray | None = None) -> list[str]:
    """Return messages about missing cluster structure, and under- or oversegmentation.

    Parameters
    ----------
    stability : Stability
        The stability of the partition.
    copy_of : ndarray of shape (n_samples,), optional
        For each sample, the index of the representative of its duplicates.

    Returns
    -------
    list of str
        One message per problem; empty if none is detected.
    """
    if stability.undefined_reason == "too few samples":
        return ["There are too few samples to distinguish real clusters from chance. Inspect them manually."]
    if copy_of is not None and (not stability.has_structure or stability.verdict == "unstable"):
        n_sets = len(np.unique(copy_of))
        if n_sets > 1 and 2 * n_sets <= len(copy_of):
            problem = f"The samples are {n_sets:,} sets of duplicates, with no clear structure among the sets."
            return [f"{problem} If each set is a cluster, request {n_sets:,} clusters."]
    if stability.structured_alternative:
        return [
            "These settings find no more structure than there is in noise, but a candidate of the automatic "
            f"method does: {stability.structured_alternative}."
        ]
    if not stability.has_structure:
        return ["There is no clear structure: noise of the same shape forms clusters about as well."]
    return _build_segmentation_advice(stability)


def _build_segmentation_advice(stability: Stability) -> list[str]:
    """Return one message that lists the undersegmented and oversegmented clusters, or [] if there are none."""
    undersegmented = stability.undersegmented_clusters
    oversegmented = stability.oversegmented_clusters
    problems = []
    if undersegmented:
        problems.append(f"divide {_format_cluster_list(undersegmented, stability.clusters)}")
    if oversegmented:
        problems.append(f"join {_format_cluster_list(oversegmented, stability.clusters)} to others")
    if not problems:
        return []
    # If both errors occur, another n_clusters only trades one for the other. A split class gives at least two parts.
    if len(undersegmented) > _MIN_ERROR_RATIO * len(oversegmented):
        hint = "try more clusters"
    elif len(oversegmented) > max(_MIN_ERROR_RATIO * len(undersegmented), 1):
        hint = "try fewer clusters"
    else:
        hint = "inspect them manually"
    return [f"Other settings {', and '.join(problems)}. Classes may be merged or split: {hint}."]


def _format_cluster_list(clusters: tuple[int, ...], cluster_scores: np.ndarray) -> str:
    """Format the `_MAX_LISTED_CLUSTERS` lowest-scoring `clusters` in label order, followed by the count of the rest."""
    ranked_clusters = np.array(clusters)[np.argsort(cluster_scores[list(clusters)])].tolist()
    text = ", ".join(map(str, sorted(ranked_clusters[:_MAX_LISTED_CLUSTERS])))
    if len(clusters) > _MAX_LISTED_CLUSTERS:
        text += f" and {len(clusters) - _MAX_LISTED_CLUSTERS} more"
    return f"clusters {text}" if len(clusters) > 1 else f"cluster {text}"
