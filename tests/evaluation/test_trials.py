"""Long-tail, burst and active-learning trials, and their report tables."""

import numpy as np

import fssc
from fssc.evaluation import bench, trials
from fssc.evaluation.catalog import shuffle_dataset
from fssc.evaluation.markdown import render_markdown_report


def test_long_tail_sizes_decay_geometrically_with_minimum_of_two():
    data = fssc.make_subspaces(3, n_per_subspace=100)
    assert sorted(np.bincount(trials.sample_long_tail_subset(data, 0).labels)) == [10, 32, 100]
    assert np.bincount(trials.sample_long_tail_subset(fssc.make_subspaces(3, n_per_subspace=6), 0).labels).min() == 2


def test_bursts_repeat_20_percent_with_small_perturbations():
    data = fssc.load_sample("digits")
    baseline, with_bursts = trials.sample_burst_baseline(data, 1), trials.simulate_bursts(data, 1)
    names, repeats = np.unique(with_bursts.sample_names, return_counts=True)
    assert (set(names), len(names)) == (set(baseline.sample_names), 600)
    assert (set(repeats), (repeats > 1).sum()) == ({1, *range(3, 12)}, 120)
    originals = baseline.data[[baseline.sample_names.index(name) for name in with_bursts.sample_names]]
    assert 0 < np.abs(with_bursts.data - originals).max() < 0.06 * baseline.data.max()


def test_report_contains_learning_curve_and_trial_means(tmp_path, monkeypatch):
    monkeypatch.setattr(bench, "N_REPETITIONS", 2)
    faces = fssc.load_sample("orl").take(range(50))
    np.savez(tmp_path / "orl32.npz", images=faces.images, labels=faces.labels)
    report = bench.run_benchmarks(tmp_path, tmp_path / "out", ["fssc"], ["orl32"], None, lambda _: None)
    runs, markdown = report["results"]["orl32"], render_markdown_report(report)

    assert runs["fssc/answers"]["after_0"] < runs["fssc/answers"]["after_40"] == 1
    assert f"| ORL 32×32 | {100 * runs['fssc/answers']['after_0']:.2f} |" in markdown
    subsets = [trials.sample_long_tail_subset(shuffle_dataset(faces), repetition) for repetition in range(2)]
    accuracies = [fssc.cluster(subset, method="auto").scores.accuracy for subset in subsets]
    assert runs["fssc/long-tail"]["accuracies"] == accuracies
    mean_aris = [np.mean(runs[f"fssc/{kind}/count"]["aris"]) for kind in ("long-tail", "before-bursts", "bursts")]
    assert " | ".join(f"{value:.2f}" for value in (100 * np.mean(accuracies), *mean_aris)) in markdown
