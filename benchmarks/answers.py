"""Measure the CPU time of query replies and manual edits, relative to a change of k.

The data is synthetic, and is clustered with `n_clusters` one less than the number of subspaces.
"""

import argparse
import statistics
from dataclasses import replace
from functools import partial

import fssc
from benchmarks.common import measure_cpu_seconds, print_table
from fssc import edits
from fssc.clustering import run_pipeline
from fssc.evaluation.active_learning import simulate_oracle_replies
from fssc.pipeline.stages import PipelineStages

N_TIMED_REPLIES = 10


def measure_table_row(n_samples: int, n_subspaces: int) -> list[str]:
    dataset = fssc.make_subspaces(n_subspaces, n_features=50, n_per_subspace=n_samples // n_subspaces, noise=0.5)
    run_cached_pipeline = partial(run_pipeline, dataset, PipelineStages(dataset))

    def measure_k_change(result: fssc.Result, k: int) -> float:
        return measure_cpu_seconds(partial(run_cached_pipeline, replace(result.settings, k=k)))

    initial_result = run_cached_pipeline(fssc.Settings(n_clusters=n_subspaces - 1))
    baseline_seconds = statistics.median(measure_k_change(initial_result, k) for k in (8, 9, 11))
    results = simulate_oracle_replies(initial_result)
    reply_durations = [measure_cpu_seconds(partial(next, results)) for _ in range(N_TIMED_REPLIES)]
    constrained_result = next(results)
    durations = [
        reply_durations[0],
        statistics.median(reply_durations[1:]),
        measure_cpu_seconds(partial(edits.build_merge_edit, constrained_result, 0, 1)),
        measure_cpu_seconds(partial(edits.build_split_edit, constrained_result, 0)),
        measure_cpu_seconds(partial(edits.build_move_edit, constrained_result, [0, 1], None)),
        measure_k_change(constrained_result, 12),
    ]
    ratios = [f"{seconds / baseline_seconds:.2f}×" for seconds in durations]
    return [f"{n_samples:,}", str(n_subspaces), f"{baseline_seconds:.3f} s", *ratios]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sizes", nargs="*", type=int, default=[2000, 20_000, 100_000], metavar="N", help="the numbers of samples"
    )
    parser.add_argument("--clusters", type=int, default=10, help="the number of subspaces (default: %(default)s)")
    arguments = parser.parse_args()
    header = [
        "Samples",
        "Clusters",
        "Change of k, CPU",
        "First query and reply",
        "Later queries",
        "Join",
        "Split",
        "Move",
        f"Change of k after {N_TIMED_REPLIES + 1} replies",
    ]
    print_table(header, [measure_table_row(n_samples, arguments.clusters) for n_samples in arguments.sizes])


if __name__ == "__main__":
    main()
