"""The simulated corruption of a dataset that `Settings.damage` requests, applied before the pipeline."""

from dataclasses import replace

from fssc.datasets import Dataset
from fssc.datasets.corruption import damage
from fssc.pipeline.resolve import get_corruption_amount
from fssc.pipeline.stages import PipelineStages
from fssc.settings import Settings
from fssc.utils.cache import hash_array


def apply_corruption_settings(
    dataset: Dataset, stages: PipelineStages, settings: Settings
) -> tuple[Dataset, PipelineStages, Settings]:
    """Return the dataset with the corruption that `settings` request, its stages, and the settings to report.

    The requested corruption replaces `dataset.corruption` instead of adding to it. If none is requested, the returned
    settings record `dataset.corruption`, provided that it was applied to clean data with `settings.seed`.
    """
    existing = dataset.corruption
    amount = get_corruption_amount(settings)
    if settings.damage is None or amount is None:
        is_reproducible = existing and existing.seed == settings.seed and existing.clean_dataset.corruption is None
        if existing and is_reproducible and settings.amount is None:
            settings = replace(settings, damage=existing.kind, amount=existing.amount)
        return dataset, stages, settings

    requested = (settings.damage, amount, settings.seed)
    if existing and (existing.kind, existing.amount, existing.seed) == requested:
        return dataset, stages, settings
    clean = existing.clean_dataset if existing else dataset
    # The corrupted dataset carries the labels and names, which `cache_key` does not cover.
    label_digest = None if clean.labels is None else hash_array(clean.labels)
    key = (clean.cache_key, requested, label_digest, hash((clean.class_names, clean.sample_names)), clean.name)
    corrupted = stages.cache.get_or_compute(key, lambda: damage(clean, *requested))
    return corrupted, PipelineStages(corrupted, stages.cache), settings
