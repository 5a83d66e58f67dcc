"""Tests for cluster structure against null models, since graphs built from noise can also agree on a partition."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fssc.datasets import Dataset
from fssc.model_selection.cluster_count import ConsensusLevel, rank_consensus_levels, scan_resolutions
from fssc.model_selection.consensus import build_leiden_ensemble
from fssc.pipeline.plan import Plan
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.features.vectors import standardize_features

# The margins by which the consensus score must exceed that of each null model.
_GAUSSIAN_MARGIN = 0.15
_PERMUTATION_MARGIN = 0.2
# Upper bounds on the consensus score of noise. Above them the null model need not be run.
_MAX_NOISE_SCORE = 1.85
_MAX_HIGH_DIMENSIONAL_NOISE_SCORE = 1.4
# The participation ratio of the variances above which data counts as high-dimensional.
_MIN_EFFECTIVE_DIMENSION = 6
# A precomputed affinity has no samples to simulate. Random graphs score below this value.
_MAX_RANDOM_GRAPH_SCORE = 1.2
# A dense graph has a low score even if its clusters are clear. Kernels of noise have a lower agreement than this.
_MIN_DENSE_GRAPH_AGREEMENT = 0.9
# Divided by sqrt(n_samples) and added to the bound, since small samples form clusters by chance more easily.
_CHANCE_SCALE = 2
_MAX_PERMUTED_COLUMNS = 100
# The fraction of a column's variance that its best split explains: 0.75 if uniform, 0.64 if Gaussian.
_MIN_BIMODAL_EXPLAINED_VARIANCE = 0.8
_MIN_TRACK_AUTOCORRELATION = 0.3
_TRACK_NEIGHBOR_COUNT = 5
_MIN_SHARED_NEIGHBOR_Z_SCORE = 4


def exceeds_null_model_score(stages: PipelineStages, plan: Plan, best_level: ConsensusLevel) -> bool:
    """Return whether the consensus score of `best_level` exceeds that of each applicable null model by its margin.

    The null models are a fitted Gaussian and, for independent unimodal columns, the data with each column permuted. A
    precomputed affinity is compared with random graphs instead, and any other score above `_MAX_NOISE_SCORE` passes
    without a simulation.
    """
    score = best_level.score
    if stages.dataset.traits.is_precomputed:
        return score > _MAX_RANDOM_GRAPH_SCORE or _exceeds_random_graph_bound(stages, plan, best_level)
    if score > _MAX_NOISE_SCORE:
        return True
    if plan.features == "learned":  # Metric learning would create clusters in noise too.
        plan = replace(plan, features="gradients")
        levels = rank_consensus_levels(stages, plan)
        return bool(levels) and exceeds_null_model_score(stages, plan, levels[0])
    ensemble = build_leiden_ensemble(stages, plan, is_n_clusters_known=False)
    rng = np.random.default_rng(plan.seed)

    coordinates = stages.compute_svd(plan.feature_spec).value.coordinates
    n_samples = len(coordinates)
    _, singular_values, axes = np.linalg.svd(coordinates - coordinates.mean(axis=0), full_matrices=False)
    variances = np.square(singular_values / (singular_values[0] or 1))
    is_high_dimensional = variances.sum() ** 2 > _MIN_EFFECTIVE_DIMENSION * np.square(variances).sum()
    if not (is_high_dimensional and score > _MAX_HIGH_DIMENSIONAL_NOISE_SCORE + _CHANCE_SCALE / np.sqrt(n_samples)):
        noise = (rng.standard_normal((n_samples, len(singular_values))) * singular_values / np.sqrt(n_samples)) @ axes
        noise_ensemble = [replace(member, features="pixels", dims=0, preprocessing=None) for member in ensemble]
        if not _exceeds_noise_score(best_level, coordinates.mean(axis=0) + noise, noise_ensemble, _GAUSSIAN_MARGIN):
            return False
    # Skewed noise has a long tail along each axis, which the Gaussian model lacks.
    if _has_independent_unimodal_columns(stages.dataset):
        permuted_data = rng.permuted(stages.dataset.data, axis=0)
        return _exceeds_noise_score(best_level, permuted_data, ensemble, _PERMUTATION_MARGIN)
    return True


def _exceeds_random_graph_bound(stages: PipelineStages, plan: Plan, level: ConsensusLevel) -> bool:
    """Return whether the partitions of `level` agree, and have a higher modularity than a random graph allows.

    Q / Q_max is at most the second eigenvalue of the normalized affinity. For independent weights with mean μ and
    standard deviation σ, that eigenvalue is 2σ / (μ √n), by the semicircle law.
    """
    if level.agreement < _MIN_DENSE_GRAPH_AGREEMENT:
        return False
    member = build_leiden_ensemble(stages, plan, is_n_clusters_known=False)[0]
    affinity = sparse.csr_array(stages.build_graph(member.partition_spec).affinity)
    n_nodes = affinity.shape[0]
    relative_variance = np.square(affinity.data / affinity.data.sum()).sum() * n_nodes**2 - 1
    max_modularity = 1 - 1 / level.n_clusters
    return bool(level.separation**2 / max_modularity > 4 * relative_variance / n_nodes)


def _exceeds_noise_score(best_level: ConsensusLevel, noise: np.ndarray, ensemble: list[Plan], margin: float) -> bool:
    levels = scan_resolutions(PipelineStages(Dataset(noise), is_deduplicated=True), ensemble)
    # Elongated noise scores well when cut into many slices, which is no evidence against a clean cut into few clusters.
    comparable_levels = [level for level in levels if level.n_clusters <= best_level.n_clusters] or levels[:1]
    return best_level.score > max((level.score for level in comparable_levels), default=-np.inf) + margin


def _has_independent_unimodal_columns(dataset: Dataset) -> bool:
    """Return whether `dataset` is a table of at most `_MAX_PERMUTED_COLUMNS` uncorrelated, unimodal columns.

    Only then is permutation a valid null model, since permuting a bimodal column preserves its clusters.
    """
    if not dataset.traits.is_tabular or dataset.positions is not None or dataset.n_features > _MAX_PERMUTED_COLUMNS:
        return False
    n = dataset.n_samples
    columns = standardize_features(dataset)
    left_sizes = np.arange(1, n)[:, None]
    explained_variance = np.square(np.sort(columns, axis=0).cumsum(axis=0)[:-1]) / (left_sizes * (n - left_sizes))
    correlations = np.triu(columns.T @ columns / n, 1)
    return bool(
        columns.any()
        and explained_variance.max() < _MIN_BIMODAL_EXPLAINED_VARIANCE
        and np.abs(correlations).max() < 5 / np.sqrt(n)
    )


def has_coherent_motion(tracks: np.ndarray) -> bool:
    """Return whether the positions in `tracks`, of shape (n_points, n_frames, 2), depend on the previous frame."""
    return _has_temporal_correlation(tracks) or _has_persistent_neighbors(tracks)


def _has_persistent_neighbors(tracks: np.ndarray) -> bool:
    """Return whether points share more nearest neighbors between two frames than independent positions would.

    The frames are the consecutive pair with the most visible points. Unlike a correlation, this detects bodies that
    move far in different directions, as they do between two views.
    """
    from scipy.spatial import KDTree

    is_visible = np.isfinite(tracks).all(axis=2)
    is_matched = is_visible[:, :-1] & is_visible[:, 1:]
    frame = is_matched.sum(axis=0).argmax()
    matches = np.unique(tracks[is_matched[:, frame], frame : frame + 2], axis=0)
    n_points = len(matches)
    if n_points <= _TRACK_NEIGHBOR_COUNT:
        return False
    first, second = (
        KDTree(points).query(points, _TRACK_NEIGHBOR_COUNT + 1)[1][:, 1:] for points in matches.swapaxes(0, 1)
    )
    shared_count = (first[:, :, None] == second[:, None, :]).sum()
    expected_count = _TRACK_NEIGHBOR_COUNT**2 * n_points / (n_points - 1)
    # Most neighbors are mutual, which doubles the Poisson variance of the count.
    return bool(shared_count > expected_count + _MIN_SHARED_NEIGHBOR_Z_SCORE * np.sqrt(2 * expected_count))


def _has_temporal_correlation(tracks: np.ndarray) -> bool:
    """Return whether the lag-1 autocorrelation of `tracks` is at least `_MIN_TRACK_AUTOCORRELATION`."""
    positions = np.ma.masked_invalid(tracks / (np.nanmax(np.abs(tracks)) or 1))
    positions = positions - positions.mean(axis=0)
    current, following = positions[:, :-1], positions[:, 1:]
    covariance = (current * following).sum()
    # Adding 0 * following applies its mask, so that both sums cover the same entries.
    variance = (current * current + 0 * following).sum()
    return bool(np.ma.filled(covariance >= _MIN_TRACK_AUTOCORRELATION * variance, True))
