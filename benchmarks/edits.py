"""Measure the server's CPU time for the 100th edit, relative to the first.

The time covers applying the action, reclustering and serializing the annotations.
"""

import argparse
import io
import json
import statistics
import time
from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np

import fssc
from benchmarks.common import print_table
from fssc.dashboard.corrections.actions import apply_action, get_pending_query
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.evaluation.active_learning import get_oracle_choice
from fssc.io import Upload

N_EDITS = 100
# The number of consecutive edits in each median.
WINDOW_SIZE = 9
WORKLOADS = {
    "Moves": ["move"],
    "Moves, merges and splits": ["move", "merge", "split"],
    "Replies": ["reply"],
    "Moves, replies and names": ["move", "reply", "move", "reply", "name"],
}


def iter_edit_durations(dataset: fssc.Dataset, action_kinds: list[str]) -> Iterator[float]:
    """Apply random actions in a new session, cycling through `action_kinds`, and yield the CPU seconds of each."""
    buffer = io.BytesIO()
    np.save(buffer, dataset.data)
    session = Session()
    session.open_source(DataSource([Upload("rows.npy", buffer.getvalue())]))
    session.settings.apply_settings(fssc.Settings(n_clusters=dataset.n_classes))
    rng = np.random.default_rng(0)

    def compute_result(target_labels: np.ndarray | None = None) -> fssc.Result:
        if target_labels is not None:
            session.selection.working_set.result_history.set_target_labels(target_labels)
        return session.compute_displayed_result().result

    for kind in cycle(action_kinds):
        labels = compute_result().labels
        source_sample = int(rng.choice(np.flatnonzero(np.bincount(labels)[labels] > 1)))
        target_sample = int(rng.choice(np.flatnonzero(labels != labels[source_sample])))
        members_by_kind = {"merge": [source_sample, target_sample], "split": [source_sample], "name": [source_sample]}
        action: dict[str, object] = {
            "kind": kind,
            "samples": [source_sample],
            "name": f"name {source_sample}",
            "groups": members_by_kind.get(kind, [target_sample]),
        }
        start_time = time.process_time()
        if kind == "reply" and (query := get_pending_query(session.annotations.edit_history, compute_result())):
            options = list(query.options)
            choice = get_oracle_choice(query, np.asarray(dataset.labels))
            action |= {
                "sample": query.sample,
                "options": options,
                "choice": None if choice is None else options.index(choice),
            }
        apply_action(action, session.annotations.edit_history, compute_result)
        session.annotations.persist_annotations()
        json.dumps(session.annotations.edit_store.pending_writes)
        yield time.process_time() - start_time


def measure_early_and_late_edits(dataset: fssc.Dataset, action_kinds: list[str]) -> tuple[float, float]:
    """Return the median CPU seconds of the first and of the last `WINDOW_SIZE` of `N_EDITS` edits.

    One initial edit is excluded, since it also builds the graph. Two sessions are interleaved, so that variations in
    system load affect both medians equally.
    """
    early_edits = islice(iter_edit_durations(dataset, action_kinds), 1, None)
    late_edits = islice(iter_edit_durations(dataset, action_kinds), N_EDITS + 1 - WINDOW_SIZE, None)
    early_durations = []
    late_durations = []
    for _ in range(WINDOW_SIZE):
        early_durations.append(next(early_edits))
        late_durations.append(next(late_edits))
    return statistics.median(early_durations), statistics.median(late_durations)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sizes", nargs="*", type=int, default=[400, 2000, 20_000], metavar="N", help="the numbers of samples"
    )
    rows = []
    for n_samples in parser.parse_args().sizes:
        dataset = fssc.make_subspaces(10, n_features=50, n_per_subspace=n_samples // 10, noise=0.5)
        for title, action_kinds in WORKLOADS.items():
            early_seconds, late_seconds = measure_early_and_late_edits(dataset, action_kinds)
            rows.append([f"{n_samples:,}", title, f"{early_seconds:.4f} s", f"{late_seconds / early_seconds:.2f}×"])
    header = ["Samples", "Edits", f"Median of the first {WINDOW_SIZE}, CPU", f"Last {WINDOW_SIZE} of {N_EDITS}"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
