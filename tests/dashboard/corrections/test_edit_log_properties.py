"""Properties of the edit log under random edits, removals, slider moves and reloads in two tabs."""

from collections import Counter, defaultdict
from dataclasses import replace

from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

import fssc
from fssc import edits
from fssc.clustering import run_pipeline
from fssc.dashboard.corrections.actions import get_pending_query
from fssc.dashboard.state.edit_history import EditHistory
from fssc.dashboard.state.edit_log import EditLog
from fssc.dashboard.state.edit_store import EditStore
from tests.helpers.simulated_user import SimulatedUser, make_csv_source

DATASET = fssc.make_subspaces(4, n_features=12, dimension=2, n_per_subspace=9, noise=0.4)
SAMPLES = st.integers(0, DATASET.n_samples - 1).map("s{}".format)
TABS = st.integers(0, 1)


def describe_clusters(result):
    """Return the members and the name of each cluster, independently of the label values."""
    members = defaultdict(list)
    for sample, label in enumerate(result.labels.tolist()):
        members[label].append(sample)
    return sorted((samples, result.names[label]) for label, samples in members.items())


class TwoTabs(RuleBasedStateMachine):
    """`expected_operations` holds each operation that is not removed, with the settings at which it was made."""

    def __init__(self):
        super().__init__()
        user = SimulatedUser()
        user.upload_source(
            make_csv_source(DATASET, range(DATASET.n_samples)), settings=fssc.Settings(n_clusters=5, k=4)
        )
        self.tabs = [user, user.open_tab(data="upload")]
        self.expected_operations = {}
        self.name_count = 0

    def submit_action(self, tab, kind, **details):
        """Submit an action from a tab that may not yet show the operations of the other one."""
        user = self.tabs[tab]
        history = user.session.annotations.edit_history
        before = user.compute_result()
        known_ids = set(history.annotations.edits_by_id)
        is_synchronized = known_ids == self.expected_operations.keys()
        user.submit_action(kind, **details)
        for operation in history.annotations.operations:
            if operation.id not in known_ids | self.expected_operations.keys():
                self.expected_operations[operation.id] = (operation, before.plan.settings)
                if is_synchronized and operation.is_correction and operation.edits[0].snapshot:
                    self.assert_names_follow_majorities(before, user.compute_result())

    def assert_names_follow_majorities(self, before, after):
        for samples, name in describe_clusters(before):
            label, count = Counter(after.labels[samples].tolist()).most_common(1)[0]
            if name and " + " not in name and 2 * count > len(samples):
                assert name in after.names[label].split(" + ")

    def assert_state_is_as_if_only_expected_operations_were_made(self, user):
        """Make each expected operation again in an empty history, with a new snapshot, and compare the outcome."""
        user.render_assignments()
        actual = user.compute_result()
        history = EditHistory(EditStore(), actual.dataset)

        def compute_result(settings):
            annotations = history.annotations
            settings = replace(settings, **annotations.settings_fields)
            return annotations.attach_names(run_pipeline(actual.dataset, actual._stages, settings))

        for _, (operation, operation_settings) in sorted(self.expected_operations.items()):
            (edit,) = operation.edits
            if edit.snapshot:
                edit = edits.attach_snapshot(compute_result(operation_settings), edit)
            history.store.update_log(history.key, EditLog({operation.id: replace(operation, edits=(edit,))}))
            history.refresh_annotations()
        assert describe_clusters(actual) == describe_clusters(compute_result(actual.plan.settings))
        assert user.session.annotations.edit_history.annotations.edits_by_id.keys() == self.expected_operations.keys()

    @rule(tab=TABS, samples=st.lists(SAMPLES, min_size=1, max_size=8), groups=st.lists(SAMPLES, max_size=1))
    def move_samples(self, tab, samples, groups):
        self.submit_action(tab, "move", samples=samples, groups=groups)

    @rule(tab=TABS, groups=st.lists(SAMPLES, min_size=2, max_size=3, unique=True))
    def merge_clusters(self, tab, groups):
        self.submit_action(tab, "merge", groups=groups)

    @rule(tab=TABS, sample=SAMPLES)
    def split_cluster(self, tab, sample):
        self.submit_action(tab, "split", groups=[sample])

    @rule(tab=TABS, sample=SAMPLES)
    def name_cluster(self, tab, sample):
        self.tabs[tab].render_assignments()
        self.name_count += 1
        self.submit_action(tab, "name", groups=[sample], name=f"name {self.name_count}")
        label = self.tabs[tab].render_assignments()[sample]
        assert self.tabs[tab].compute_result().names[label] == f"name {self.name_count}"

    @rule(tab=TABS, choice=st.none() | st.integers(0, 5))
    def reply_to_query(self, tab, choice):
        user = self.tabs[tab]
        if query := get_pending_query(user.session.annotations.edit_history, user.compute_result()):
            choice = choice and choice % len(query.options)
            self.submit_action(tab, "reply", sample=query.sample, options=list(query.options), choice=choice)

    @precondition(lambda self: any(operation.is_correction for operation, _ in self.expected_operations.values()))
    @rule(tab=TABS, index=st.integers(0, 20))
    def remove_answer(self, tab, index):
        user = self.tabs[tab]
        user.render_assignments()
        operations = user.session.annotations.edit_history.annotations.correction_operations
        operation_id = operations[index % len(operations)].id
        clusters_before = describe_clusters(user.compute_result())
        user.submit_action("remove", id=operation_id)
        user.submit_action("undo")
        assert describe_clusters(user.compute_result()) == clusters_before
        user.submit_action("redo")
        del self.expected_operations[operation_id]
        self.assert_state_is_as_if_only_expected_operations_were_made(user)

    @rule(tab=TABS, n_clusters=st.integers(2, 8), k=st.sampled_from([2, 4, 12]))
    def move_sliders(self, tab, n_clusters, k):
        self.tabs[tab].session.settings.apply_slider_values({"n_clusters": n_clusters, "k": k})
        self.tabs[tab].render_assignments()

    @rule(tab=TABS)
    def reload_tab(self, tab):
        user = self.tabs[tab]
        user.render_assignments()
        clusters_before = describe_clusters(user.compute_result())
        user.reload_page(data="upload")
        assert describe_clusters(user.compute_result()) == clusters_before
        assert user.list_offers() == []
        self.assert_state_is_as_if_only_expected_operations_were_made(user)

    def teardown(self):
        for user in self.tabs:
            self.assert_state_is_as_if_only_expected_operations_were_made(user)


def test_removal_is_exact_tabs_agree_and_names_follow_majorities(tmp_path, monkeypatch):
    monkeypatch.setenv("FSSC_CACHE_DIR", str(tmp_path))
    options = settings(max_examples=10, stateful_step_count=25, deadline=None, database=None, phases=[Phase.generate])
    run_state_machine_as_test(seed(0)(TwoTabs), settings=options)
