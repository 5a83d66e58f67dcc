"""Edit actions, their feedback and records, and the data of the query card."""

import json
from base64 import b64decode
from unittest.mock import Mock

import numpy as np
import pytest

import fssc
from fssc.annotations import Edit
from fssc.dashboard.corrections.actions import WEAK_AFFINITY_WARNING, apply_action, get_pending_query
from fssc.dashboard.corrections.query_card import build_answer_list, build_query_data
from fssc.dashboard.state.edit_history import EditHistory
from fssc.dashboard.state.edit_log import Operation
from fssc.dashboard.state.edit_records import deserialize_log, serialize_log
from fssc.dashboard.state.edit_store import EditStore
from fssc.dashboard.state.result_history import ResultHistory
from fssc.errors import FsscError
from fssc.evaluation.active_learning import get_oracle_choice
from fssc.viewer.frames import build_frame
from tests.helpers.pages import open_page, read_component_data, run_app
from tests.helpers.simulated_user import SimulatedUser, make_csv_source

PLANES = fssc.make_subspaces(3, n_per_subspace=12, noise=0.01)
# The sample indices of each true class.
FIRST, SECOND, THIRD = (np.flatnonzero(PLANES.labels == label).tolist() for label in range(3))


class Editor:
    """Applies actions to an edit history, without a session."""

    def __init__(self, dataset=PLANES, **settings):
        self.history = EditHistory(EditStore(), dataset)
        self.dataset = dataset
        self.settings = {"k": 5, **settings}
        self.result_history = ResultHistory(None)

    def compute_result(self, target_labels=None):
        annotations = self.history.annotations
        if target_labels is not None:
            self.result_history.set_target_labels(target_labels)
        self.result_history.get_frame_cache_key(annotations)
        result = fssc.cluster(self.dataset, **self.settings, **annotations.settings_fields)
        return self.result_history.set_current_result(annotations.attach_names(result)).result

    def remove_correction(self, index):
        return self.submit_action("remove", id=self.history.annotations.correction_operations[index].id)

    def submit_action(self, kind, **details):
        """Apply an action, and return the resulting clusters as sorted lists of sample indices."""
        apply_action({"kind": kind, **details}, self.history, self.compute_result)
        labels = self.compute_result().labels
        return sorted(np.flatnonzero(labels == label).tolist() for label in set(labels))

    def submit_reply(self, kind, choice=None):
        """Reply to or skip the pending query, and return that query."""
        query = get_pending_query(self.history, self.compute_result())
        self.submit_action(kind, sample=query.sample, options=list(query.options), choice=choice)
        return query


def test_actions_change_only_their_samples_and_are_reversible():
    editor = Editor()
    after_merge = sorted([sorted(FIRST + SECOND), THIRD])
    assert editor.submit_action("merge", groups=[FIRST[0], SECOND[0]]) == after_merge
    assert editor.history.feedback.moved_samples == tuple(SECOND)
    assert editor.history.feedback.warning == WEAK_AFFINITY_WARNING
    after_move = editor.submit_action("move", samples=THIRD[:2], groups=[])
    assert after_move == sorted([sorted(FIRST + SECOND), THIRD[:2], THIRD[2:]])
    assert editor.history.feedback.message.startswith("2 samples moved to the new Group")
    assert editor.submit_action("undo") == after_merge
    assert editor.submit_action("redo") == after_move
    assert editor.remove_correction(0) == sorted([FIRST, SECOND, THIRD[:2], THIRD[2:]])


def test_removing_an_incorrect_reply_separates_the_classes_despite_later_corrections():
    editor = Editor()
    after_move = editor.submit_action("move", samples=THIRD[:1], groups=[])

    def find_cluster_query():
        while True:
            query = get_pending_query(editor.history, editor.compute_result())
            if query.current_cluster_option is None and query.sample not in THIRD:
                return query
            editor.submit_reply("skip")

    editor.submit_reply("reply", [option in THIRD for option in find_cluster_query().options].index(False))
    assert find_cluster_query().member_count == len(FIRST + SECOND)
    editor.submit_reply("reply", None)
    assert len(editor.history.annotations.corrections) == 3
    assert editor.remove_correction(1) == after_move
    assert "moved to Group" in editor.history.feedback.message


def test_removing_a_merge_leaves_later_edits_with_the_cluster_that_they_targeted():
    editor = Editor()
    initial_labels = editor.compute_result().labels
    editor.submit_action("merge", groups=[FIRST[0], SECOND[0]])
    editor.submit_action("name", groups=[SECOND[0]], name="first")
    editor.submit_action("merge", groups=[SECOND[0], THIRD[0]])
    assert editor.remove_correction(0) == sorted([sorted(FIRST + THIRD), SECOND])
    result = editor.compute_result()
    assert result.labels[FIRST + SECOND].tolist() == initial_labels[FIRST + SECOND].tolist()
    assert [result.names[result.labels[members[0]]] for members in (FIRST, SECOND)] == ["first", ""]


def test_name_follows_the_majority_of_the_current_members():
    editor = Editor()

    def get_names():
        result = editor.compute_result()
        return [result.names[result.labels[members[-1]]] for members in (FIRST, SECOND, THIRD)]

    for members, name in ((FIRST, "old"), (FIRST, "one"), (SECOND, "two")):
        editor.submit_action("name", groups=members[:1], name=name)
    for samples in (FIRST[:5], FIRST[5:8]):
        editor.submit_action("move", samples=samples, groups=SECOND[:1])
        assert get_names() == ["one", "two", ""]
    editor.submit_action("move", samples=THIRD, groups=FIRST[-1:])
    editor.submit_action("move", samples=FIRST[8:], groups=[])
    assert get_names() == ["", "two", "one"]
    editor.submit_action("name", groups=THIRD[:1], name=" ")
    assert get_names() == ["", "two", ""]


def test_split_separates_the_names_of_merged_clusters():
    editor = Editor()
    editor.submit_action("name", groups=FIRST[:1], name="one")
    editor.submit_action("name", groups=SECOND[:1], name="two")
    names = editor.compute_result().names
    editor.submit_action("merge", groups=[FIRST[0], SECOND[0]])
    assert "one + two" in editor.compute_result().names
    assert editor.submit_action("split", groups=[FIRST[0]]) == sorted([FIRST, SECOND, THIRD])
    assert sorted(editor.compute_result().names) == sorted(names)


def list_names(editor):
    """Return the sorted names of each named cluster."""
    return sorted(sorted(name.split(" + ")) for name in editor.compute_result().names if name)


def make_editor_with_renamed_merge():
    editor = Editor()
    editor.submit_action("name", groups=FIRST[:1], name="one")
    editor.submit_action("name", groups=SECOND[:1], name="two")
    editor.submit_action("merge", groups=[FIRST[0], SECOND[0]])
    editor.submit_action("name", groups=FIRST[:1], name="both")
    assert list_names(editor) == [["both"]]
    return editor


@pytest.mark.parametrize("separation", ["remove", "split"])
def test_second_merge_keeps_a_restored_name(separation):
    editor = make_editor_with_renamed_merge()
    if separation == "remove":
        editor.remove_correction(0)
    else:
        editor.submit_action("split", groups=FIRST[:1])
    [new_name], [restored_name] = list_names(editor)
    editor.submit_action("merge", groups=[FIRST[0], SECOND[0]])
    assert list_names(editor) == [[new_name, restored_name]]
    editor.submit_action("name", groups=FIRST[:1], name="final")
    editor.submit_action("move", samples=THIRD[:1], groups=FIRST[:1])
    assert list_names(editor) == [["final"]]


def test_merge_by_pair_constraints_keeps_a_restored_name():
    editor = make_editor_with_renamed_merge()
    editor.remove_correction(0)
    [new_name], [restored_name] = list_names(editor)
    constraints = tuple(("must_link", FIRST[0], sample) for sample in FIRST[1:] + SECOND)
    editor.history.append_operations([Operation(edits=(Edit("constraint", constraints=constraints),))])
    assert list_names(editor) == [[new_name, restored_name]]


@pytest.mark.parametrize("starts_with_move", [False, True])
def test_true_answers_are_never_reported_as_overruled(starts_with_move):
    dataset = fssc.make_subspaces(4, n_per_subspace=10, noise=0.9)
    editor = Editor(dataset, n_clusters=5)
    for step in range(12):
        result = editor.compute_result()
        if step % 3 == 0 and (starts_with_move or step > 5):
            editor.submit_action("move", samples=np.flatnonzero(dataset.labels == step % 4)[:3].tolist(), groups=[])
        else:
            query = get_pending_query(editor.history, result)
            choice = get_oracle_choice(query, dataset.labels)
            editor.submit_reply("reply", None if choice is None else query.options.index(choice))
        assert "overrules" not in editor.history.feedback.message
    assert not any(
        "overruled" in answer["remark"] for answer in build_answer_list(editor.history, editor.compute_result())
    )


def test_messages_match_the_displayed_counts_and_numbers():
    editor = Editor(PLANES.take([*range(36), THIRD[0], THIRD[0]]), n_clusters=3, join_copies=True)
    editor.submit_action("merge", groups=[FIRST[0], SECOND[0]])
    merged_labels = editor.compute_result().labels
    editor.submit_action("split", groups=[FIRST[0]])
    (new_label,) = set(editor.compute_result().labels) - set(merged_labels)
    assert editor.history.feedback.message == f"12 samples moved to the new Group {new_label}."
    editor.submit_action("undo")
    assert editor.history.feedback.message == f"Undone. 12 samples moved to Group {merged_labels[FIRST[0]]}."
    editor.submit_action("move", samples=THIRD[:1], groups=FIRST[:1])
    assert editor.history.feedback.message.startswith("3 samples, including 2 duplicates, moved to")


def test_move_replaces_only_the_violated_link_until_it_is_removed():
    user = SimulatedUser(has_user_storage=False)
    user.upload_source(make_csv_source(PLANES, range(36)), settings=fssc.Settings(n_clusters=3, k=5))
    links = ((FIRST[0], FIRST[1]), (FIRST[2], SECOND[0]))
    user.session.load_settings(fssc.Settings(n_clusters=3, k=5, must_link=links))
    before = user.render_assignments()
    user.submit_action("move", samples=[f"s{FIRST[0]}"], groups=[])
    assert user.render_assignments() == before | {f"s{FIRST[0]}": 3}
    assert user.compute_result().settings.must_link == links[1:]
    user.submit_action("remove", id=user.session.annotations.edit_history.annotations.operations[-1].id)
    assert (user.render_assignments(), user.compute_result().settings.must_link) == (before, links)


def test_undo_restores_a_skipped_query_and_a_repeated_reply_is_ignored():
    editor = Editor(n_clusters=5)
    skipped_query = editor.submit_reply("skip")
    assert get_pending_query(editor.history, editor.compute_result()).sample != skipped_query.sample
    editor.submit_action("undo")
    assert editor.submit_reply("reply", 0) == skipped_query
    labels = editor.compute_result().labels
    assert labels[skipped_query.sample] == labels[skipped_query.options[0]]
    editor.submit_action("reply", sample=skipped_query.sample, options=list(skipped_query.options), choice=None)
    assert len(editor.history.annotations.corrections) == 1


@pytest.mark.parametrize(
    "action",
    [
        {"kind": "merge", "groups": [0, 36]},
        {"kind": "merge", "groups": [FIRST[0], FIRST[1]]},
        {"kind": "move", "samples": [-1], "groups": []},
        {"kind": "move", "samples": [], "groups": []},
        {"kind": "name", "groups": [0], "name": 3},
        {"kind": "remove", "id": "0"},
        {"kind": "unknown"},
    ],
)
def test_invalid_action_changes_nothing_and_sets_a_warning(action):
    editor = Editor()
    assert editor.submit_action(**action) == sorted([FIRST, SECOND, THIRD])
    assert editor.history.feedback.warning
    assert not editor.history.undo_stack


@pytest.mark.parametrize("error_type", [KeyError, TypeError, ValueError])
def test_internal_error_propagates_instead_of_becoming_a_warning(error_type, monkeypatch):
    editor = Editor()
    monkeypatch.setattr("fssc.edits.build_split_edit", Mock(side_effect=error_type))
    with pytest.raises(error_type):
        editor.submit_action("split", groups=[0])
    assert editor.history.feedback is None


@pytest.fixture(scope="module")
def edit_log():
    user = SimulatedUser(has_user_storage=False)
    user.upload_source(make_csv_source(PLANES, range(36)), settings=fssc.Settings(n_clusters=3, k=5))
    user.submit_action("move", samples=["s0"], groups=[])
    user.submit_action("move", samples=["s1"], groups=["s0"])
    user.submit_action("name", groups=["s0"], name=" third ")
    (log,) = user.session.annotations.edit_store.logs.values()
    return log


@pytest.fixture(scope="module")
def serialized_record(edit_log):
    return json.loads(json.dumps(serialize_log(edit_log)))


def test_record_round_trip_preserves_operations_and_settings(edit_log, serialized_record):
    log = deserialize_log("", serialized_record)
    assert (log.operations, log.settings) == (edit_log.operations, edit_log.settings)


@pytest.mark.parametrize(
    "invalid_fields",
    [
        {"operations": None},
        {"operations": [{"id": "first", "edit_count": 1}]},
        {"edits": [{"kind": "constraint", "constraints": [["same", 0, -1]]}]},
        {"edits": [{"kind": "constraint", "constraints": [["similar", 0, 1]]}]},
        {"edits": [{"kind": "move", "samples": [0.5]}]},
        {"edits": [{"kind": "move", "samples": [0], "snapshot": 0}]},
        {"edits": [{"kind": "merge", "samples": [0]}]},
        {"edits": [{"kind": "unknown", "samples": [0]}]},
        {"edits": [{"kind": "group", "samples": "?"}]},
        {"origins": [{"samples": []}]},
        {"version": 2},
        {"version": 4},
    ],
)
def test_invalid_record_is_rejected(serialized_record, invalid_fields):
    with pytest.raises(FsscError, match="that this browser kept"):
        deserialize_log("", serialized_record | invalid_fields)


def test_imported_corrections_are_persisted_and_invisible_to_other_sessions():
    app = open_page(data="lines-and-plane")
    session = app.session_state["session"]
    session.load_settings(fssc.Settings(n_clusters=3, different=[(0, 1)], names={"mine": 0}))
    (record,) = read_component_data(run_app(app), "desk")[0]["kept"]["write"].values()
    assert (len(record["operations"]), session.annotations.correction_count) == (2, 1)
    assert not any(read_component_data(open_page(data="lines-and-plane"), "desk")[0]["kept"].values())


def make_scene_dataset():
    positions = np.indices((6, 6)).reshape(2, -1).T
    return fssc.Dataset.from_array(PLANES.data, scene_shape=(6, 6), positions=positions)


@pytest.mark.parametrize(
    ("make_dataset", "thumbnails_per_group"),
    [
        (lambda: fssc.load_sample("two-motions").take(range(0, 300, 6)), 1),
        (make_scene_dataset, 2),
        (lambda: PLANES, 1),
    ],
    ids=["tracks", "scene", "table"],
)
def test_query_has_distinct_thumbnails_for_every_group(make_dataset, thumbnails_per_group):
    editor = Editor(make_dataset(), n_clusters=3)
    query_data = build_query_data(editor.history, editor.compute_result())
    thumbnails = {thumbnail for group in query_data["groups"] for thumbnail in group["pictures"]}
    assert len(thumbnails) == thumbnails_per_group * (len(query_data["options"]) + 1)


def test_query_about_a_just_separated_cluster_is_marked_as_a_confirmation():
    editor = Editor(n_clusters=2)
    assert not build_query_data(editor.history, editor.compute_result())["isCheck"]
    first_query = editor.submit_reply("reply")
    result = editor.compute_result()
    query_data = build_query_data(editor.history, result)
    assert result.labels[query_data["sample"]] == result.labels[first_query.sample]
    assert query_data["isCheck"] is True


def test_query_on_a_table_shows_the_discriminative_columns():
    values = np.random.default_rng(0).normal(size=(30, 6))
    values[:15, 1] += 30
    values[15:, 4] += 30
    editor = Editor(fssc.Dataset.from_array(values, feature_names=tuple("abcdef")), n_clusters=2)
    query_data = build_query_data(editor.history, editor.compute_result())
    assert {"b", "e"} < set(query_data["columns"])
    cell = query_data["groups"][0]["rows"][0][query_data["columns"].index("e")]
    assert float(cell) == pytest.approx(values[query_data["sample"], 4], rel=0.01)


def test_frame_assigns_the_duplicate_count_to_one_displayed_duplicate():
    faces = fssc.load_sample("orl").take([*range(40), *[3] * 7])
    displayed_indices = np.delete(np.arange(47), [3, 40])
    frame = build_frame(fssc.cluster(faces, join_copies=True), displayed_indices, "cluster", False)
    counts = np.frombuffer(b64decode(frame["copies"]), "<i4")
    assert sorted(counts[displayed_indices > 40]) == [0, 0, 0, 0, 0, 8]
    assert set(counts[displayed_indices < 40]) == {1}
