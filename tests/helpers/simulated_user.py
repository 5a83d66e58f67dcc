"""A user who corrects clusters, with simulated localStorage and cookie. Samples are identified by name."""

import json
from copy import copy

from fssc.dashboard.corrections.actions import apply_action, apply_concurrent_operations
from fssc.dashboard.state import last_upload
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.dashboard.state.url import apply_query_parameters
from fssc.dashboard.state.user_storage import UserStorage
from fssc.io import Upload


def make_csv_source(dataset, rows):
    """Return a CSV upload of the given row indices, in which row i has the sample name "s<i>"."""
    lines = [["id", *(f"x{column}" for column in range(dataset.n_features))]]
    lines += [[f"s{row}", *map(str, dataset.data[row])] for row in sorted(rows)]
    return DataSource([Upload("rows.csv", "\n".join(map(",".join, lines)).encode())])


def get_operation_ids(record):
    return {operation["id"] for operation in record.get("operations", ())}


class SimulatedUser:
    def __init__(self, has_user_storage=True):
        self.session = Session(UserStorage() if has_user_storage else None)
        self.browser_storage = {}
        self._handled_times = {}

    def reload_page(self, **query_parameters):
        """Start a new session with the same cookie and localStorage, as after a reload or a server restart."""
        self.render_assignments()
        user_storage = self.session.user_storage
        self.session = Session(UserStorage(user_storage.token) if user_storage else None)
        apply_query_parameters(self.session, query_parameters)
        self.render_assignments()

    def open_tab(self, **query_parameters):
        """Return another tab of the same browser."""
        tab = copy(self)
        tab._handled_times = {}
        tab.reload_page(**query_parameters)
        return tab

    def upload_source(self, source, is_same_source=False, settings=None):
        self.session.open_source(source, is_same_source)
        assert self.session.notices.error_message == ""
        assert self.session.notices.pending_ambiguity is None
        if settings:
            self.session.settings.apply_settings(settings)
        self.render_assignments()

    def compute_result(self, target_labels=None):
        if target_labels is not None:
            self.session.selection.working_set.result_history.set_target_labels(target_labels)
        return self.session.compute_displayed_result().result

    def render_assignments(self):
        """Simulate a page run and the storage sync of corrections/kept.js. Return the labels by sample name."""
        store = self.session.annotations.edit_store
        apply_concurrent_operations(self.session.annotations.edit_history, self.compute_result)
        result = self.compute_result()
        last_upload.persist_session(self.session)
        conflicts = {}
        for key, record in json.loads(json.dumps(store.pending_writes)).items():
            if self._handled_times.get(key) != record["time"]:
                self._handled_times[key] = record["time"]
                stored = self.browser_storage.get(key, {})
                if get_operation_ids(stored) <= get_operation_ids(record):
                    self.browser_storage[key] = record
                else:
                    conflicts[key] = stored
        for key in store.pending_removals:
            self.browser_storage.pop(key, None)
        unknown = {key: record for key, record in self.browser_storage.items() if key not in store.logs}
        if conflicts or unknown:
            store.merge_browser_records(conflicts | unknown)
        if conflicts:
            return self.render_assignments()
        return {result.dataset.get_sample_name(index): label for index, label in enumerate(result.labels.tolist())}

    def compute_assignments_at(self, **slider_values):
        """Return the labels by sample name for `slider_values`, without changing the session's settings."""
        sample_names = list(self.render_assignments())
        result = self.session.compute_result(self.session.settings.build_slider_settings(slider_values))
        return dict(zip(sample_names, result.labels.tolist(), strict=True))

    def submit_action(self, kind, **details):
        """Apply an edit action whose "samples" and "groups" are lists of sample names."""
        dataset = self.session.selection.working_set.dataset
        sample_names = [dataset.get_sample_name(index) for index in range(dataset.n_samples)]
        for key in details.keys() & {"samples", "groups"}:
            details[key] = [sample_names.index(name) for name in details[key]]
        apply_action({"kind": kind, **details}, self.session.annotations.edit_history, self.compute_result)
        self.render_assignments()

    def list_offers(self):
        return self.session.annotations.list_offers()

    def restore_all_records(self):
        """Restore every offered record, and return their number."""
        offers = self.list_offers()
        for offer in offers:
            self.session.annotations.restore_log(offer["key"])
        self.render_assignments()
        return len(offers)
