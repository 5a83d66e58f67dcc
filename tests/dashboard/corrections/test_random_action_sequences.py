"""After any sequence of user actions, every correction is satisfied and no annotation is lost without a warning.

The test maintains an independent model of the corrections, by sample name, and compares the displayed clusters to it.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pytest

import fssc
from fssc.dashboard.corrections.actions import get_pending_query
from fssc.dashboard.state.user_storage import UserStorage
from fssc.io.writers.registry import EXPORT_FORMATS
from fssc.io.writers.settings_file import parse_settings_json
from tests.helpers.simulated_user import SimulatedUser, make_csv_source

FULL_DATASET = fssc.make_subspaces(5, n_per_subspace=14, noise=0.5)
INITIAL_SETTINGS = fssc.Settings(n_clusters=5, tau=3, k=6)


class ExpectedState(NamedTuple):
    """The corrections in effect. `moves` has pairs of the moved samples and the members of their target cluster."""

    manual_clusters: list[set[str]]
    moves: list[tuple[set[str], set[str]]]
    cluster_names: set[str]


def to_partition(assignments, excluded_samples=()):
    """Convert labels by sample name to a set of clusters, which is independent of the label values."""
    clusters = defaultdict(set)
    for sample, label in assignments.items():
        if sample not in excluded_samples:
            clusters[label].add(sample)
    return {frozenset(cluster) for cluster in clusters.values()}


class RandomUser(SimulatedUser):
    """Performs random actions, and asserts their immediate effect.

    `expected_states` has one entry for each state that undo can reach. `undo_assignments` has the assignments before
    each undoable action, or None if the sliders have moved since.
    """

    def __init__(self, seed):
        super().__init__()
        self.rng = np.random.default_rng(seed)
        self.rows = set(range(70)) - set(range(3, 70, 7))
        self.upload_source(make_csv_source(FULL_DATASET, self.rows), settings=INITIAL_SETTINGS)
        self.expected_states = [ExpectedState([], [], set())]
        self.undo_assignments = []

    @property
    def annotations(self):
        return self.session.annotations.edit_history.annotations

    def choose_items(self, items, count=1):
        return self.rng.permutation(sorted(items))[:count].tolist()

    def get_cluster_members(self, sample):
        assignments = self.render_assignments()
        return {other for other, label in assignments.items() if label == assignments[sample]}

    def list_moved_sample_sets(self):
        """Return the sample names of every move in the session, including moves that were overridden."""
        dataset = self.session.selection.full_dataset
        edits = self.annotations.settings_fields.get("edits", ())
        return [set(map(dataset.get_sample_name, edit.samples)) for edit in edits if edit.kind == "move"]

    def record_action(self, previous_assignments, new_clusters=(), moved_samples=(), target_members=(), name=None):
        state = self.expected_states[-1]
        reassigned = set(moved_samples).union(*new_clusters)
        clusters = [cluster - reassigned for cluster in state.manual_clusters] + list(new_clusters)
        # A move is no longer checked once a later correction changes its target cluster.
        moves = [(samples - reassigned, target) for samples, target in state.moves if not target & reassigned]
        if moved_samples:
            moves.append((set(moved_samples), set(target_members)))
        cluster_names = state.cluster_names | {name} if name else state.cluster_names
        self.expected_states.append(ExpectedState(clusters, moves, cluster_names))
        self.undo_assignments.append(previous_assignments)

    def clear_undo_history(self):
        self.expected_states = self.expected_states[-1:]
        self.undo_assignments = []

    def move_to_existing_cluster(self):
        before = self.render_assignments()
        (target,) = self.choose_items(before)
        target_members = self.get_cluster_members(target)
        moved_samples = self.choose_items(before.keys() - target_members, self.rng.integers(1, 4))
        if not moved_samples:
            return
        before_at_other_settings = self.compute_assignments_at(k=4, n_clusters=7)
        previously_moved = [samples for samples, _ in self.expected_states[-1].moves] + self.list_moved_sample_sets()
        unmoved_members = target_members.difference(*previously_moved)
        self.submit_action("move", samples=moved_samples, groups=[target])
        assert self.render_assignments() == before | dict.fromkeys(moved_samples, before[target])
        if not self.expected_states[-1].manual_clusters:  # Manual clusters attract samples according to their members.
            excluded_samples = set(moved_samples).union(*previously_moved)
            after_at_other_settings = self.compute_assignments_at(k=4, n_clusters=7)
            expected_partition = to_partition(before_at_other_settings, excluded_samples)
            assert to_partition(after_at_other_settings, excluded_samples) == expected_partition
        self.record_action(before, moved_samples=moved_samples, target_members=unmoved_members or target_members)

    def move_to_new_cluster(self):
        before = self.render_assignments()
        moved_samples = self.choose_items(before, 2)
        if self.get_cluster_members(moved_samples[0]) == set(moved_samples):
            return
        self.submit_action("move", samples=moved_samples, groups=[])
        assert self.get_cluster_members(moved_samples[0]) == set(moved_samples)
        after = self.render_assignments()
        assert all(after[sample] == before[sample] for sample in before.keys() - moved_samples)
        self.record_action(before, moved_samples=moved_samples)

    def merge_clusters(self):
        before = self.render_assignments()
        (target,) = self.choose_items(before)
        for source in self.choose_items(before.keys() - self.get_cluster_members(target)):
            source_members = self.get_cluster_members(source)
            self.submit_action("merge", groups=[target, source])
            assert self.render_assignments() == before | dict.fromkeys(source_members, before[target])
            self.record_action(before, new_clusters=[self.get_cluster_members(target)])

    def split_cluster(self):
        before = self.render_assignments()
        (sample,) = self.choose_items(before)
        members = self.get_cluster_members(sample)
        if len(members) == 1:
            return
        self.submit_action("split", groups=[sample])
        first_part = self.get_cluster_members(sample)
        parts = [first_part, members - first_part]
        after = self.render_assignments()
        assert to_partition(after) == (to_partition(before) - {frozenset(members)}) | set(map(frozenset, parts))
        assert all(after[other] == before[other] for other in before.keys() - members)
        self.record_action(before, new_clusters=parts)

    def rename_cluster(self):
        before = self.render_assignments()
        cluster_names = self.compute_result().names
        for sample in self.choose_items(sample for sample, label in before.items() if not cluster_names[label]):
            name = f"name {self.rng.integers(1e6)}"
            self.submit_action("name", groups=[sample], name=name)
            assert self.render_assignments() == before
            assert self.compute_result().names[before[sample]] == name
            self.record_action(before, name=name)

    def submit_and_undo_reply(self):
        before = self.render_assignments()
        query = get_pending_query(self.session.annotations.edit_history, self.compute_result())
        if query is None:
            return
        choice = [None, 0, len(query.options) - 1][self.rng.integers(3)]
        self.submit_action("reply", sample=query.sample, options=list(query.options), choice=choice)
        labels = self.compute_result().labels
        is_same_cluster = [labels[option] == labels[query.sample] for option in query.options]
        if choice is None:
            assert not any(is_same_cluster)
        else:
            assert is_same_cluster[choice]
        self.submit_action("undo")
        assert self.render_assignments() == before

    def undo_action(self):
        if not self.undo_assignments:
            return
        self.submit_action("undo")
        self.expected_states.pop()
        expected = self.undo_assignments.pop()
        assert expected is None or self.render_assignments() == expected

    def move_sliders(self):
        values = {"k": self.rng.integers(3, 12), "n_clusters": self.rng.integers(2, 10)}
        self.session.settings.apply_slider_values(values)
        self.undo_assignments = [None] * len(self.undo_assignments)

    def upload_different_rows(self):
        annotations = self.annotations
        before = self.render_assignments()
        self.rows ^= set(self.choose_items(range(70), 5))
        self.upload_source(make_csv_source(FULL_DATASET, self.rows), settings=fssc.Settings(n_clusters=4, tau=10, k=5))
        assert self.restore_all_records() == (1 if annotations else 0)
        assert self.annotations.summary == annotations.summary
        state = self.expected_states[-1]
        annotated_samples = set().union(*state.manual_clusters, *(samples for samples, _ in state.moves))
        if annotated_samples - self.render_assignments().keys():
            assert any("lacks" in warning for warning in self.session.notices.warnings)
        if not annotations:
            self.session.settings.apply_settings(INITIAL_SETTINGS)
        self.clear_undo_history()
        assert before.keys() != self.render_assignments().keys()

    def reload_upload(self):
        before = self.render_assignments()
        annotations = self.annotations
        self.reload_page(data="upload")
        assert self.annotations.summary == annotations.summary
        if annotations:
            assert self.render_assignments() == before
        else:  # The label values are persisted only together with annotations.
            assert to_partition(self.render_assignments()) == to_partition(before)
        self.clear_undo_history()

    def export_result(self):
        result = self.compute_result()
        dataset = self.session.selection.full_dataset
        reproduced = fssc.cluster(dataset, parse_settings_json(EXPORT_FORMATS[".json"].serializer(result)))
        namespace = {"dataset": dataset}
        exec(self.session.generate_snippet().replace("dataset = fssc.load(", "dict(unread=", 1), namespace)
        assert reproduced.labels.tolist() == namespace["labels"] == result.labels.tolist()
        assert reproduced.names == result.names

    def assert_invariants(self):
        assignments = self.render_assignments()
        state = self.expected_states[-1]

        def get_labels(samples):
            return [assignments[sample] for sample in samples & assignments.keys()]

        # Every manual cluster has one label, which it shares with no other manual cluster.
        label_sets = [set(get_labels(cluster)) for cluster in state.manual_clusters]
        assert all(len(labels) <= 1 for labels in label_sets)
        assert len(set().union(*label_sets)) == sum(map(len, label_sets))

        # Moved samples stay together, in a cluster that has a plurality of the target's members.
        for samples, target_members in state.moves:
            moved_labels = set(get_labels(samples))
            votes = Counter(get_labels(target_members))
            is_target_absent = target_members and not votes
            assert len(moved_labels) <= 1 or is_target_absent
            if moved_labels and votes:
                assert votes[moved_labels.pop()] == max(votes.values())

        assert state.cluster_names == {edit.name for edit in self.annotations.edits} - {""}
        assert UserStorage(self.session.user_storage.token).load_changed_records() == self.browser_storage


@pytest.mark.parametrize("seed", range(4))
def test_corrections_are_satisfied_and_persisted_after_every_random_action(seed):
    user = RandomUser(seed)
    actions = [
        user.move_to_existing_cluster,
        user.move_to_existing_cluster,
        user.move_to_new_cluster,
        user.merge_clusters,
        user.split_cluster,
        user.rename_cluster,
        user.submit_and_undo_reply,
        user.undo_action,
        user.move_sliders,
        user.move_sliders,
        user.upload_different_rows,
        user.reload_upload,
        user.export_result,
    ]
    for _ in range(30):
        actions[user.rng.integers(len(actions))]()
        user.assert_invariants()
