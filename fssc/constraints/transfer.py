"""Transfer of saved annotations (constraints, edits and cluster names) to a dataset whose samples have changed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fssc.annotations import Edit, Origin, collect_annotated_indices
from fssc.constraints.pairwise import PAIR_FIELDS
from fssc.constraints.sample_identity import build_origin, match_recorded_samples
from fssc.constraints.sample_mapping import SampleMapping
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.model_selection.subsampling import draw_subsample
from fssc.pipeline.resolve import resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.preprocessing.outliers import count_outliers
from fssc.settings import AUTO, Settings, get_settings_options, override_settings

_ANNOTATION_FIELDS = (*PAIR_FIELDS, "edits", "names")


def attach_origin(settings: Settings, origin: Origin) -> Settings:
    """Return `settings` with `origin`, which records their current values as the saved ones."""
    return replace(settings, origin=replace(origin, saved_options=get_settings_options(settings)))


def convert_settings_to_edits(settings: Settings) -> list[Edit]:
    """List the annotations of `settings` as edits: one with all pairs, then `settings.edits`, then the names."""
    constraints = tuple((name, *pair) for name in PAIR_FIELDS for pair in getattr(settings, name))
    names = (Edit("name", samples, name=name) for name, samples in settings.names)
    return [Edit("constraint", constraints=constraints), *settings.edits, *names]


def convert_edits_to_fields(edits: Sequence[Edit]) -> dict[str, Any]:
    """Invert `convert_settings_to_edits`."""
    constraints = [entry for edit in edits if edit.kind == "constraint" for entry in edit.constraints]
    return {
        **{name: tuple(entry[1:] for entry in constraints if entry[0] == name) for name in PAIR_FIELDS},
        "edits": tuple(edit for edit in edits if edit.kind not in ("constraint", "name")),
        "names": tuple((edit.name, edit.samples) for edit in edits if edit.kind == "name"),
    }


def migrate_annotations(settings: Settings, dataset: Dataset) -> tuple[Settings, tuple[str, ...]]:
    """Remap the sample indices of saved annotations from `settings.origin` to `dataset`.

    Parameters
    ----------
    settings : Settings
    dataset : Dataset

    Returns
    -------
    settings : Settings
        The settings, with indices that refer to `dataset`.
    notes : tuple of str
        Messages about annotations that no longer apply and counts that were adjusted.

    Raises
    ------
    FsscError
        If the annotations were saved on unrelated data.
    """
    origin = settings.origin
    dataset = dataset.uncorrupted
    if origin is None:
        return settings, ()
    if origin.digest == dataset.digest:
        return (settings if origin.cluster_anchors else replace(settings, origin=None)), ()

    # Only the saved prefix of each field is remapped. Entries appended since then already refer to `dataset`.
    saved, appended = {}, {}
    for name in _ANNOTATION_FIELDS:
        entries, prefix = getattr(settings, name), origin.saved_options.get(name, ())
        length = len(prefix) if entries[: len(prefix)] == prefix else 0
        saved[name], appended[name] = entries[:length], entries[length:]
    saved_edits = convert_settings_to_edits(Settings(**saved))

    notes: list[str] = []
    has_saved_annotations = any(saved.values())
    try:
        indices = match_recorded_samples(dataset, origin, warn=notes.append if has_saved_annotations else None)
    except FsscError:
        if has_saved_annotations:
            raise
        indices = {}
    mapping = SampleMapping(origin, indices, dataset.n_samples)
    (edits,), absent_indices = mapping.remap_edits([saved_edits])
    fields = {name: entries + appended[name] for name, entries in convert_edits_to_fields(edits).items()}
    settings = override_settings(settings, fields | {"origin": None})
    if count := len(absent_indices):
        notes.insert(
            0, f"Of the samples in the saved answers and names, this data lacks {count:,}. The rest still apply."
        )

    has_saved_counts = all(
        getattr(settings, name) == origin.saved_options.get(name) for name in ("n_clusters", "strays")
    )
    if (has_saved_annotations or settings.strays) and has_saved_counts and not mapping.is_identity:
        settings, count_notes = adjust_cluster_and_outlier_counts(settings, dataset)
        notes = [*count_notes, *notes]
    if anchors := mapping.remap_cluster_anchors():
        annotated_indices = collect_annotated_indices(convert_settings_to_edits(settings))
        settings = attach_origin(settings, build_origin(dataset, annotated_indices, bool(settings.edits), anchors))
    return settings, tuple(notes)


def adjust_cluster_and_outlier_counts(settings: Settings, dataset: Dataset) -> tuple[Settings, list[str]]:
    """Return `settings` with the outlier count re-estimated on `dataset`, and a message on any change.

    The number of inlier clusters is preserved, and `n_clusters` is capped at `dataset.n_samples`. With the saved
    outlier count, inliers would be isolated in place of outliers that were removed.
    """
    if not isinstance(settings.n_clusters, int):
        return settings, []
    n_clusters = settings.n_clusters
    n_outliers = settings.strays
    if n_outliers and n_outliers < n_clusters and settings.method != AUTO and settings.features != AUTO:
        unannotated_settings = replace(settings.drop_annotations(), n_clusters=min(n_clusters, dataset.n_samples))
        plan = resolve_settings(dataset, unannotated_settings).initial_plan
        stages = draw_subsample(PipelineStages(dataset), plan, plan.n_clusters).stages
        n_inlier_clusters = n_clusters - n_outliers
        n_outliers = count_outliers(stages.compute_outlier_scores(plan.feature_spec))
        n_clusters = n_inlier_clusters + n_outliers
    adjusted_settings = replace(settings, n_clusters=min(n_clusters, dataset.n_samples), strays=n_outliers)
    if adjusted_settings == settings:
        return settings, []
    summary = f"Clusters: {adjusted_settings.n_clusters}"
    if n_outliers:
        summary += f", with {n_outliers} of them outliers"
    return adjusted_settings, [f"{summary}, since these settings were saved on other samples."]
