"""Sampling and reporting of small subsets."""

import numpy as np

import fssc
from fssc.evaluation import bench
from fssc.evaluation.markdown import render_markdown_report
from fssc.evaluation.small_subsets import SmallSubsetSpec, sample_small_subset, summarize_small_subsets
from tests.helpers.files import encode_image, load_dataset_from_files


def make_image_dataset(name, side):
    pixels = np.random.default_rng(side).integers(256, size=(30, side, side), dtype=np.uint8)
    return load_dataset_from_files(
        {f"{name}{index % 6}/{index}.png": encode_image(image) for index, image in enumerate(pixels)}
    )


def test_subset_sizes_are_bounded_and_two_datasets_can_be_mixed():
    sizes = [np.bincount(sample_small_subset(fssc.load_sample("lit-faces"), seed=seed).labels) for seed in range(12)]
    assert all(3 <= len(counts) <= 12 and 3 <= counts.min() <= counts.max() <= 23 for counts in sizes)
    mixed = sample_small_subset(make_image_dataset("oak", 12), make_image_dataset("elm", 20), seed=0)
    assert {file.shape for file in mixed.original_files} == {(12, 12), (20, 20)}
    assert all(
        mixed.get_class_name(index).endswith(file.name.split("/")[0]) for index, file in enumerate(mixed.original_files)
    )


def test_summary_rates_use_correct_denominators():
    runs = [(0.95, 6, "stable"), (0.95, 6, "unstable"), (0.3, 3, "stable"), (0.6, 4, "stable")]
    summary = summarize_small_subsets(
        [{"ari": ari, "n_clusters": count, "n_classes": 6, "verdict": verdict} for ari, count, verdict in runs]
    )
    assert (summary["half_the_count"], summary["wrong_among_stable"], summary["stable_among_right"]) == (
        1 / 4,
        1 / 3,
        1 / 2,
    )


def test_report_lists_small_subsets_separately(tmp_path, monkeypatch):
    monkeypatch.setattr(
        bench,
        "SMALL_SUBSET_SPECS",
        {"others-aside": SmallSubsetSpec("", (("wine",),), 2), "mixed": SmallSubsetSpec("", (("ar",),), 2)},
    )
    report = bench.run_benchmarks(tmp_path, tmp_path, ["fssc"], ["wine"], None, lambda _: None)
    assert {name: summary["draws"] for name, summary in report["small_draws"].items()} == {"others-aside": 2}
    assert ", kept aside | 2 |" in render_markdown_report(report)
