"""The datasets, trials, labels and grids of a comparison."""

import json
from pathlib import Path

import numpy as np

import fssc
from fssc.cli import main
from fssc.cli.output_formats import matches_output_format
from fssc.evaluation.trials import sample_class_subset
from tests.helpers.mirror import serve_benchmarks

DATA = fssc.make_subspaces(4, n_per_subspace=20, noise=0.9)


def test_trials_on_all_classes_are_resampled_unless_there_is_one():
    comparison = fssc.compare(DATA, ["fssc"], trials=4)
    assert {trial["n_samples"] for trial in comparison.trials} == {64}
    assert comparison.rows[0]["nmi_sd"] > 0.01
    assert "random 80% of each class" in comparison.caption

    single_run = fssc.compare(DATA, ["fssc"], trials=1)
    assert single_run.trials[0]["n_samples"] == 80
    assert "One run on all samples" in single_run.caption
    assert "±" not in single_run.to_markdown()


def test_class_subsets_do_not_recur_until_all_are_drawn():
    assert len({sample_class_subset(DATA, 2, trial)[0].class_names for trial in range(6)}) == 6
    comparison = fssc.compare(DATA, ["fssc"], [2, 3], trials=5)
    assert {(trial["n_classes"], trial["n_samples"]) for trial in comparison.trials} == {(2, 40), (3, 48)}
    assert "A draw of 3 classes takes a random 80%" in comparison.caption


def test_several_datasets_give_the_rows_of_separate_comparisons():
    datasets = {"Noisy": DATA, "Plane": "lines-and-plane"}
    methods = {"Full": "fssc", "Paper graph": fssc.Settings(graph="paper")}
    comparison = fssc.compare(datasets, methods, trials=2, metrics=["purity", "pairwise_f1"], cache=False)
    expected = [row for item in datasets.values() for row in fssc.compare(item, methods, trials=2).rows]
    assert [row["purity"] for row in comparison.rows] == [row["purity"] for row in expected]
    lines = comparison.to_markdown().splitlines()
    assert lines[2] == "| Dataset | Score | Full | Paper graph |"
    assert lines[7].startswith("| Plane | Pairwise F1, % |")
    assert f"{100 * expected[3]['pairwise_f1']:.1f} ± " in lines[7].split(" | ")[3]


def test_directory_of_sequences_has_one_trial_per_sequence(tmp_path):
    (tmp_path / "clips").mkdir()
    errors = []
    for index, name in enumerate(["two-motions", "two-motions", "three-motions"]):
        scene = fssc.load_sample(name)
        scene = scene.take(np.arange(index, scene.n_samples, 5))
        np.savez(tmp_path / "clips" / f"clip{index}.npz", tracks=scene.tracks, labels=scene.labels)
        errors.append(
            1 - fssc.cluster(sample_class_subset(scene, scene.n_classes, 0)[0], method="lrsc").scores.accuracy
        )
    np.savez(tmp_path / "clips" / "unlabeled.npz", tracks=scene.tracks)

    comparison = fssc.compare(tmp_path / "clips", ["lrsc"])
    assert [(row["n_classes"], row["trials"]) for row in comparison.rows] == [(2, 2), (3, 1), (None, 3)]
    assert [(trial["sequence"][:5], trial["error"]) for trial in comparison.trials] == [
        (f"clip{index}", error) for index, error in enumerate(errors)
    ]
    assert (comparison.rows[2]["error"], comparison.rows[2]["median_error"]) == (np.mean(errors), np.median(errors))
    assert "Skipped unlabeled" in comparison.notes[-1]
    for filename in ("table.csv", "table.md", "table.tex"):
        comparison.save(tmp_path / filename)
        assert matches_output_format(tmp_path / filename)


def test_grid_is_searched_with_labels_only_if_basis_is_best():
    grid = {"tau": [0.02, 0.5, 700], "k": [3, 9]}
    subset = sample_class_subset(DATA, 4, 0)[0]
    sweep = fssc.sweep(subset, method="fssc", grid=grid, n_jobs=1)
    tuned, best = (
        fssc.compare(DATA, ["fssc"], trials=1, grids={"fssc": grid}, basis=basis) for basis in ("defaults", "best")
    )
    assert tuned.trials[0]["params"] == {"tau": sweep.suggested.tau, "k": sweep.suggested.k}
    assert best.trials[0]["accuracy"] == max(row["accuracy"] for row in sweep.rows)
    assert "τ in {0.02, 0.5, 700} and k in {3, 9} without the true labels" in tuned.notes[0]


def test_grid_points_share_the_solver_and_may_fail(add_method):
    calls = []

    def solve(X, lam):
        calls.append(lam)
        return np.linalg.solve(X @ X.T + np.eye(len(X)) / (lam - 1), X @ X.T)

    add_method("mine", solve, lam=(1, 2, 9))
    grids = {"mine": {"lam": [1, 2, 3], "k": [4, 6, 8]}}
    with np.errstate(all="ignore"):
        (trial,) = fssc.compare(DATA, ["mine"], trials=1, grids=grids, basis="best").trials
    assert trial["params"]["lam"] in (2, 3)
    assert (calls.count(2), calls.count(3)) == (1, 1)


def test_benchmark_names_work_in_compare_and_bench(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with serve_benchmarks(monkeypatch, tmp_path) as server:
        assert main(["bench", ".", "--datasets", "isolet", "--methods", "lrsc"]) == 2
        assert server.requested_paths == []
        assert main(["bench", "isolet", "--methods", "lrsc"]) == 0
        assert main(["compare", "hopkins155", "isolet", "hopkins155/cars2", "--methods=lrsc", "--trials=1"]) == 0
        assert "| hopkins155 | All | Accuracy, % |" in capsys.readouterr().out
        assert main(["bench", "fssc-bench", "--datasets", "isolet,hopkins155", "--methods", "lrsc"]) == 0
        assert len(fssc.compare(fssc.fetch_dataset("hopkins155"), ["lrsc"]).trials) == 2
    results = json.loads(Path("fssc-bench/results.json").read_text())["results"]
    assert (results["isolet"]["lrsc"]["accuracy"], results["hopkins155"]["lrsc"]["sequences"]) == (1, 2)
