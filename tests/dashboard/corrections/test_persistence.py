"""Transfer of annotations between datasets, and their persistence in the browser and on the server."""

import json
import os
import re
import time
from dataclasses import replace

import numpy as np
import pytest

import fssc
from fssc.dashboard.corrections.actions import CONCURRENT_EDIT_MESSAGE
from fssc.dashboard.corrections.query_card import build_answer_list
from fssc.dashboard.state import last_upload, retention
from fssc.dashboard.state.annotation_state import convert_settings_to_annotations
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.dashboard.state.user_storage import UserStorage
from fssc.io import Upload
from fssc.io.writers.registry import EXPORT_FORMATS
from fssc.io.writers.settings_file import parse_settings_json
from tests.helpers.pages import open_page
from tests.helpers.simulated_user import SimulatedUser, make_csv_source

DATASET = fssc.make_subspaces(4, n_per_subspace=15, noise=0.05)
SAMPLE_NAMES_BY_CLASS = [[f"s{row}" for row in np.flatnonzero(DATASET.labels == label)] for label in range(4)]
ALL_ROWS = range(60)
SUBSET_ROWS = [row for row in ALL_ROWS if row % 5]
# Explicit settings spare an upload the automatic selection. They differ from those of `make_annotated_user`.
OTHER_SETTINGS = fssc.Settings(n_clusters=4, tau=10, k=6)


@pytest.fixture(autouse=True)
def isolated_cache_directory(tmp_path, monkeypatch):
    monkeypatch.setenv("FSSC_CACHE_DIR", str(tmp_path))


def make_annotated_user(**options):
    """Return a user who has joined classes 0 and 1, separated and named class 0, and joined classes 2 and 3."""
    user = SimulatedUser(**options)
    user.upload_source(make_csv_source(DATASET, SUBSET_ROWS), settings=fssc.Settings(n_clusters=4, tau=7, k=5))
    assignments = user.render_assignments()
    first, second, third, fourth = ([name for name in names if name in assignments] for names in SAMPLE_NAMES_BY_CLASS)
    user.submit_action("merge", groups=[first[0], second[0]])
    user.submit_action("move", samples=first, groups=[])
    user.submit_action("name", groups=first[:1], name="first")
    user.submit_action("merge", groups=[third[0], fourth[0]])
    return user


def assert_annotations_applied(user):
    """Assert that the displayed clusters reflect the actions of `make_annotated_user`."""
    assignments = user.render_assignments()
    label_sets = [{assignments[name] for name in names if name in assignments} for names in SAMPLE_NAMES_BY_CLASS]
    assert [len(labels) for labels in label_sets] == [1, 1, 1, 1]
    first, second, third, fourth = (labels.pop() for labels in label_sets)
    assert first != second != third == fourth
    assert user.compute_result().names[first] == "first"


def export_settings(user):
    return parse_settings_json(EXPORT_FORMATS[".json"].serializer(user.compute_result()))


@pytest.mark.parametrize("has_user_storage", [True, False])
def test_restored_annotations_extend_to_new_samples(has_user_storage):
    user = make_annotated_user(has_user_storage=has_user_storage)
    subset_assignments = user.render_assignments()
    user.reload_page(data="orl")
    user.upload_source(make_csv_source(DATASET, ALL_ROWS))
    assert "kept 3 answers and 1 name" in user.list_offers()[0]["words"]
    assert user.restore_all_records() == 1
    assert_annotations_applied(user)
    assert subset_assignments.items() < user.render_assignments().items()


def test_restore_continues_the_record_and_can_be_undone():
    user = make_annotated_user(has_user_storage=False)
    original_keys = set(user.browser_storage)
    user.reload_page(data="orl")
    user.upload_source(make_csv_source(DATASET, SUBSET_ROWS), settings=OTHER_SETTINGS)
    user.restore_all_records()
    assert (set(user.browser_storage), user.list_offers()) == (original_keys, [])
    user.submit_action("undo")
    assert user.session.annotations.correction_count == 0
    assert "kept 3 answers and 1 name" in user.list_offers()[0]["words"]
    user.submit_action("redo")
    assert_annotations_applied(user)


def test_restore_adds_to_current_annotations_and_both_are_offered_as_one():
    user = make_annotated_user()
    user.reload_page(data="orl")
    user.upload_source(make_csv_source(DATASET, SUBSET_ROWS), settings=OTHER_SETTINGS)
    user.submit_action("move", samples=["s1"], groups=[])
    user.restore_all_records()
    user.submit_action("undo")
    assert (user.session.annotations.correction_count, len(user.list_offers())) == (1, 1)
    user.submit_action("redo")
    user.reload_page(data="orl")
    user.upload_source(make_csv_source(DATASET, SUBSET_ROWS), settings=OTHER_SETTINGS)
    (offer,) = user.list_offers()
    assert "kept 4 answers and 1 name" in offer["words"]
    user.session.annotations.edit_store.delete_logs(offer["key"])
    user.render_assignments()
    assert user.browser_storage == {}


def test_tabs_without_server_storage_merge_their_operations_in_the_browser():
    first_tab = make_annotated_user(has_user_storage=False)
    second_tab = first_tab.open_tab(data="orl")
    second_tab.upload_source(make_csv_source(DATASET, SUBSET_ROWS), settings=OTHER_SETTINGS)
    second_tab.restore_all_records()
    first_tab.submit_action("move", samples=["s1"], groups=[])
    second_tab.submit_action("move", samples=["s2"], groups=[])
    first_tab.reload_page(data="orl")
    first_tab.upload_source(make_csv_source(DATASET, SUBSET_ROWS), settings=OTHER_SETTINGS)
    (offer,) = first_tab.list_offers()
    assert "kept 5 answers" in offer["words"]


def test_no_copy_is_offered_after_an_interrupted_reload_or_from_the_storage_of_another_port():
    user = make_annotated_user()
    other_port_storage = dict(user.browser_storage)
    last_upload.restore_last_upload(Session(UserStorage(user.session.user_storage.token)))
    user.reload_page(data="upload")
    assert user.list_offers() == []
    for operation in user.session.annotations.edit_history.annotations.correction_operations:
        user.submit_action("remove", id=operation.id)
    user.browser_storage = other_port_storage
    user.reload_page(data="upload")
    user.session.annotations.edit_store.merge_browser_records(other_port_storage)
    user.render_assignments()
    assert (user.list_offers(), user.session.annotations.correction_count) == ([], 0)


def test_offer_has_the_time_of_the_last_visit():
    start_time = time.time()
    user = make_annotated_user()
    user.reload_page(data="orl")
    user.upload_source(make_csv_source(DATASET, SUBSET_ROWS), settings=OTHER_SETTINGS)
    assert start_time < user.list_offers()[0]["time"] / 1000 < time.time() + 1


def test_warning_on_an_answer_survives_a_reload():
    user = make_annotated_user()
    user.submit_action("move", samples=["s1"], groups=[])
    answers = build_answer_list(user.session.annotations.edit_history, user.compute_result())
    assert "⚠ hardly linked" in [answer["remark"] for answer in answers]
    user.reload_page(data="upload")
    assert build_answer_list(user.session.annotations.edit_history, user.compute_result()) == answers


def test_changing_load_options_preserves_annotations_and_settings():
    lines = make_csv_source(DATASET, ALL_ROWS).files[0].content.decode().splitlines()
    cells = [line.split(",")[1:] for line in lines]
    cells[8][2] = cells[40][5] = ""
    source = DataSource([Upload("rows.csv", "\n".join(map(",".join, cells)).encode())])
    user = SimulatedUser()
    user.upload_source(source.with_option("missing", "fill"))
    session = user.session
    session.settings.apply_settings(fssc.Settings("l2graph", n_clusters=5, tau=7, k=5))
    user.submit_action("move", samples=["8", "30", "60"], groups=[])
    for option, value, expected_members in (
        ("missing", "drop", ["30", "60"]),
        ("leave_out", "x0,x1", ["30", "60"]),
        ("missing", "fill", ["8", "30", "60"]),
    ):
        user.upload_source(session.user_data.source.with_option(option, value), is_same_source=True)
        assignments = user.render_assignments()
        assert [name for name, label in assignments.items() if label == assignments["30"]] == expected_members
        has_warning = any("1 sample that this data lacks" in warning for warning in session.notices.warnings)
        assert has_warning == ("8" not in expected_members)
        plan = session.settings.resolve_plan()
        assert plan.method.name == "l2graph"
        assert plan.adjustable_values == {"tau": 7, "k": 5, "n_clusters": 5}


def test_annotations_are_inactive_while_a_generator_parameter_differs():
    user = SimulatedUser()
    session = user.session
    session.select_dataset("subspaces")
    noise = session.selection.generator_parameters["noise"]
    user.submit_action("move", samples=["1"], groups=[])
    expected = user.render_assignments()
    session.set_generator_parameter("noise", noise + 0.3)
    assert "(1 answer) is set aside" in session.notices.warnings[0]
    assert session.annotations.correction_count == 0
    session.set_generator_parameter("noise", noise)
    assert user.render_assignments() == expected
    assert session.notices.warnings == []


def test_annotations_apply_under_corruption_and_are_saved_for_the_clean_dataset():
    user = make_annotated_user()
    user.session.settings.update_shared_settings(damage="noise", amount=0.01)
    assert_annotations_applied(user)
    saved_settings = export_settings(user)
    clean_dataset = user.session.selection.full_dataset
    assert saved_settings.origin.digest == clean_dataset.digest
    assert fssc.cluster(clean_dataset, saved_settings).labels.tolist() == list(user.render_assignments().values())


def test_switching_to_a_sample_dataset_and_back_restores_labels_and_settings():
    user = make_annotated_user()
    expected_assignments = user.render_assignments()
    expected_plan = user.session.settings.resolve_plan()
    user.session.select_dataset("lines-and-plane")
    assert user.compute_result().settings.edits == ()
    user.session.select_dataset("upload")
    assert user.render_assignments() == expected_assignments
    assert user.session.settings.resolve_plan() == expected_plan


def test_uploading_earlier_data_again_restores_its_annotations_and_settings():
    user = make_annotated_user()
    expected_assignments = user.render_assignments()
    expected_plan = user.session.settings.resolve_plan()
    user.upload_source(make_csv_source(replace(DATASET, data=DATASET.data + 1), range(20)), settings=OTHER_SETTINGS)
    assert "set aside" in user.session.notices.warnings[0]
    user.upload_source(make_csv_source(DATASET, SUBSET_ROWS))
    assert user.render_assignments() == expected_assignments
    assert user.session.settings.resolve_plan() == expected_plan
    assert user.session.notices.warnings == []


def test_opening_a_sample_with_settings_leaves_existing_annotations_restorable():
    user = SimulatedUser()
    user.session.select_dataset("lines-and-plane")
    user.submit_action("move", samples=["1"], groups=[])
    user.session.open_sample_with_settings("lines-and-plane", None, fssc.Settings(n_clusters=3))
    assert user.session.annotations.correction_count == 0
    assert len(user.list_offers()) == 1


@pytest.mark.parametrize(("choice", "expected_count"), [("current", 3), ("imported", 1), ("both", 4)])
def test_conflicting_import_waits_for_a_choice_and_reports_absent_samples(choice, expected_count):
    other_user = SimulatedUser()
    other_user.upload_source(make_csv_source(DATASET, ALL_ROWS), settings=OTHER_SETTINGS)
    other_user.submit_action("move", samples=["s0", "s1"], groups=[])
    session = make_annotated_user().session
    session.load_settings(export_settings(other_user))
    assert session.annotations.correction_count == 3
    assert convert_settings_to_annotations(session.annotations.pending_import).summary == "1 answer"
    assert "this data lacks 1" in session.notices.warnings[-1]
    session.annotations.resolve_import_conflict(choice)
    assert session.annotations.correction_count == expected_count
    assert session.annotations.pending_import is None


def test_snippet_applies_to_a_superset_of_the_samples_and_rejects_other_data():
    user = make_annotated_user()
    code = user.session.generate_snippet().replace("dataset = fssc.load(", "dict(unread=", 1)
    _, load_result = make_csv_source(DATASET, ALL_ROWS).load_data()
    superset = load_result.dataset
    namespace = {"dataset": superset}
    exec(code, namespace)
    assert [namespace["labels"][row] for row in SUBSET_ROWS] == list(user.render_assignments().values())
    named_samples = [sample for sample, name in zip(superset.sample_names, namespace["names"], strict=True) if name]
    assert named_samples == SAMPLE_NAMES_BY_CLASS[0]
    with pytest.raises(fssc.FsscError, match="other data"):
        exec(code, {"dataset": replace(superset, data=superset.data + 1)})


def test_result_with_nonconsecutive_labels_supports_diagnostics_and_export():
    result = make_annotated_user().compute_result()
    assert not np.bincount(result.labels).all()
    assert np.isfinite(result.confidence).all()
    assert result.stability.clusters.min() == 1
    assert json.loads(EXPORT_FORMATS[".json"].serializer(result))["result"]["labels"] == result.labels.tolist()
    assert all(EXPORT_FORMATS[suffix].serializer(result) for suffix in (".csv", ".npz", ".mat"))


def test_deleting_the_last_upload_removes_its_files_and_records():
    user = make_annotated_user()
    user.reload_page(data="upload")
    assert user.session.notices.is_upload_restored
    assert_annotations_applied(user)
    last_upload.delete_last_upload(user.session)
    user.reload_page(data="upload")
    assert user.session.user_data is None
    assert user.browser_storage == {}
    assert list(user.session.user_storage.directory.iterdir()) == []


@pytest.mark.parametrize("token", ["../visitors", "0" * 64])
def test_user_storage_is_inaccessible_with_another_token(token):
    storage = make_annotated_user().session.user_storage
    other_storage = UserStorage(token)
    assert other_storage.load_view_state() is None
    assert other_storage.load_changed_records() == {}
    assert storage.load_view_state()
    assert storage.token not in str(storage.directory)
    assert os.name != "posix" or storage.directory.stat().st_mode & 0o077 == 0


def test_user_storage_is_limited_in_size_and_age(monkeypatch):
    first_storage = make_annotated_user().session.user_storage
    source = make_csv_source(DATASET, ALL_ROWS)
    monkeypatch.setenv(retention.SIZE_LIMIT_ENV_VAR, str(1.5 * len(source.files[0].content) / 1e6))
    second_storage = UserStorage()
    assert second_storage.save_upload(source)
    assert first_storage.load_view_state() is None
    assert UserStorage(first_storage.token).load_changed_records()
    assert not second_storage.save_upload(DataSource([*source.files, *source.files]))
    os.utime(first_storage.directory, (0, 0))
    retention.purge_storage()
    assert not first_storage.directory.exists()


def test_size_limit_of_zero_disables_user_storage(monkeypatch):
    monkeypatch.setenv(retention.SIZE_LIMIT_ENV_VAR, "0")
    assert open_page(data="lines-and-plane").session_state["session"].user_storage is None


def test_annotations_are_restorable_when_the_stored_upload_is_corrupted():
    user = make_annotated_user()
    next(user.session.user_storage.directory.glob("upload-*")).write_bytes(b"PK")
    user.reload_page(data="upload")
    assert "not kept here" in user.session.notices.warnings[0]
    user.upload_source(make_csv_source(DATASET, SUBSET_ROWS), settings=OTHER_SETTINGS)
    assert user.restore_all_records() == 1
    assert_annotations_applied(user)


def test_url_without_parameters_offers_the_last_upload_without_opening_it():
    user = make_annotated_user()
    user.reload_page()
    session = user.session
    assert session.selection.key == "orl"
    assert session.user_data is None
    assert session.notices.is_upload_offered
    last_upload.restore_last_upload(session)
    assert_annotations_applied(user)
    assert not session.notices.is_upload_offered


def test_browser_record_and_snippet_name_only_constrained_samples():
    user = SimulatedUser()
    user.upload_source(make_csv_source(DATASET, ALL_ROWS), settings=OTHER_SETTINGS)
    user.session.settings.apply_settings(fssc.Settings(n_clusters=4))
    user.submit_action("move", samples=["s7", "s8"], groups=[])
    for text in (json.dumps(user.browser_storage), user.session.generate_snippet()):
        assert set(re.findall(r"\bs\d+\b", text)) == {"s7", "s8"}


def make_two_tabs():
    """Return two tabs on one upload, the first of which has moved a sample to a new cluster."""
    first_tab = SimulatedUser()
    first_tab.upload_source(make_csv_source(DATASET, ALL_ROWS), settings=fssc.Settings(n_clusters=4, tau=7, k=5))
    first_tab.submit_action("move", samples=SAMPLE_NAMES_BY_CLASS[0][:1], groups=[])
    return first_tab, first_tab.open_tab(data="upload")


def test_feedback_does_not_name_a_cluster_that_another_tab_has_merged():
    first_tab, second_tab = make_two_tabs()
    history = second_tab.session.annotations.edit_history
    _, second, third, fourth = SAMPLE_NAMES_BY_CLASS
    first_tab.submit_action("merge", groups=[second[0], third[0]])
    second_tab.submit_action("move", samples=fourth[:1], groups=third[:1])
    assignments = second_tab.render_assignments()
    assert assignments[fourth[0]] == assignments[third[0]] == assignments[second[0]]
    assert assignments == first_tab.render_assignments()
    assert (history.feedback.message, history.feedback.can_undo) == (CONCURRENT_EDIT_MESSAGE, True)
    second_tab.submit_action("undo")
    assert history.feedback.message == f"Undone. 1 sample moved to Group {assignments[fourth[1]]}."


def test_naming_succeeds_after_another_tab_has_removed_the_only_correction():
    first_tab, second_tab = make_two_tabs()
    first_tab.submit_action("undo")
    second_tab.session.annotations.edit_store.merge_server_records()
    second_tab.submit_action("name", groups=SAMPLE_NAMES_BY_CLASS[1][:1], name="second")
    assert second_tab.session.annotations.edit_history.annotations.summary == "1 name"
