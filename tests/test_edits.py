"""Manual corrections: merges, splits, moves and names."""

from dataclasses import replace

import numpy as np
import pytest

import fssc
from fssc import edits
from fssc.annotations import Edit
from fssc.clustering import run_pipeline
from fssc.evaluation.active_learning import get_oracle_choice
from fssc.pipeline.stages import PipelineStages

CLEAN = fssc.make_subspaces(4, n_per_subspace=25)
NOISY = fssc.make_subspaces(4, n_features=12, dimension=2, n_per_subspace=15, noise=0.4)


class CorrectionHistory:
    """A list of corrections applied to one dataset, as in the dashboard."""

    def __init__(self, dataset, **options):
        self.dataset = dataset
        self.stages = PipelineStages(dataset)
        self.settings = fssc.Settings(**options)
        self.corrections = []

    @property
    def result(self):
        return run_pipeline(
            self.dataset, self.stages, replace(self.settings, **edits.to_settings_fields(self.corrections))
        )

    def apply_correction(self, build_edit, *arguments):
        self.corrections.append(build_edit(self.result, *arguments))
        return self.result.labels


def is_same_partition(first, second):
    return ((first[:, None] == first) == (second[:, None] == second)).all()


@pytest.mark.parametrize("options", [{}, {"method": "kmeans"}, {"join_copies": True}], ids=str)
def test_corrections_change_only_their_targets_in_any_sequence(options):
    noisy = fssc.make_subspaces(4, n_per_subspace=20, noise=0.6).take([*range(80), 0, 0, 9])
    history = CorrectionHistory(noisy, **options)
    rng = np.random.default_rng(0)
    for _ in range(5):
        if query := history.result.next_question():
            history.apply_correction(edits.attach_snapshot, query.to_edit(get_oracle_choice(query, noisy.labels)))
        before = history.result.labels
        largest = np.bincount(before).argmax()
        after = history.apply_correction(edits.build_split_edit, largest)
        assert after.max() == before.max() + 1
        assert is_same_partition(before, np.where(before == largest, -1, after))

        is_selected = np.isin(history.result.copy_of, history.result.copy_of[rng.choice(83, 4)])
        target_cluster = None if rng.random() < 0.3 else after[~is_selected][0]
        before = after
        after = history.apply_correction(edits.build_move_edit, np.flatnonzero(is_selected), target_cluster)
        assert is_same_partition(np.where(is_selected, -1 if target_cluster is None else target_cluster, before), after)

        first, second = rng.permutation(after.max() + 1)[:2]
        assert is_same_partition(
            np.where(after == first, second, after),
            history.apply_correction(edits.build_merge_edit, first, second),
        )


def test_moves_alone_can_reach_perfect_accuracy():
    faces = fssc.load_sample("orl").take(range(150))
    history = CorrectionHistory(faces, n_clusters=10)
    assert history.result.scores.accuracy < 0.7
    for person in range(faces.n_classes):
        labels = history.result.labels
        is_person = faces.labels == person
        if not is_same_partition(labels == labels[is_person][0], is_person):
            history.apply_correction(edits.build_move_edit, np.flatnonzero(is_person), None)
    assert history.result.scores.accuracy == 1


def test_split_separates_two_merged_classes():
    history = CorrectionHistory(CLEAN, n_clusters=3)
    assert is_same_partition(
        history.apply_correction(edits.build_split_edit, np.bincount(history.result.labels).argmax()),
        CLEAN.labels,
    )


def test_later_correction_overrides_earlier_until_removed():
    history = CorrectionHistory(CLEAN)
    joined = history.apply_correction(edits.build_merge_edit, 1, 0)
    assert is_same_partition(history.apply_correction(edits.build_split_edit, 0), CLEAN.labels)
    history.corrections.pop()
    np.testing.assert_array_equal(history.result.labels, joined)


def make_history_with_removed_move():
    """Return a reply and a split at k=3, whose snapshot includes a move that was made between them and removed."""
    history = CorrectionHistory(NOISY, n_clusters=2, k=3)
    history.corrections.append(Edit("constraint", constraints=(("different", 0, 30),)))
    history.apply_correction(edits.build_move_edit, [59], None)
    history.settings = replace(history.settings, n_clusters=1)
    history.apply_correction(edits.build_split_edit, np.bincount(history.result.labels).argmax())
    del history.corrections[1]
    return history


@pytest.mark.parametrize("new_options", [{"k": 15}, {"method": "kmeans"}, {"damage": "noise"}], ids=str)
def test_removal_is_exact_after_the_graph_has_changed(new_options):
    actual, expected = make_history_with_removed_move(), make_history_with_removed_move()
    split = expected.corrections.pop()
    expected.apply_correction(edits.attach_snapshot, split)
    for history in (actual, expected):
        history.settings = replace(history.settings, **new_options)
    assert is_same_partition(actual.result.labels, expected.result.labels)


def test_edit_is_replayed_on_the_current_graph_if_its_method_is_not_registered():
    history = make_history_with_removed_move()
    split = history.corrections.pop()
    history.corrections.append(replace(split, snapshot=replace(split.snapshot, options={"method": "absent"})))
    np.testing.assert_array_equal(history.result.labels, make_history_with_removed_move().result.labels)


def test_corrections_use_cluster_ids_of_result():
    result = fssc.cluster(CLEAN, method="fssc")
    renumbered = replace(result, labels=3 - result.labels)
    assert edits.build_merge_edit(renumbered, 0, 1).operands == edits.build_merge_edit(result, 3, 2).operands


def test_no_op_and_invalid_corrections_are_rejected():
    result = fssc.cluster(CLEAN, method="fssc")
    for build_edit, arguments, message in (
        (edits.build_merge_edit, (1, 1), "change nothing"),
        (edits.build_move_edit, ([], 0), "change nothing"),
        (edits.build_move_edit, (np.flatnonzero(result.labels == 0), None), "change nothing"),
        (edits.build_merge_edit, (0, 9), "no cluster 9"),
    ):
        with pytest.raises(fssc.FsscError, match=message):
            build_edit(result, *arguments)
    with pytest.raises(fssc.FsscError, match="only one sample"):
        edits.build_split_edit(fssc.cluster(CLEAN, method="fssc", n_clusters=100), 0)


def test_only_implausible_merge_is_contradicted_by_graph():
    def is_merge_contradicted(result, *clusters):
        edit = edits.build_merge_edit(result, *clusters)
        return edits.is_contradicted_by_graph(result, edit, edits.predict_labels(result, {"edits": (edit,)}))

    oversegmented = fssc.cluster(CLEAN, method="fssc", n_clusters=5)
    assert is_merge_contradicted(fssc.cluster(CLEAN, method="fssc"), 0, 1)
    assert not is_merge_contradicted(oversegmented, *np.argsort(np.bincount(oversegmented.labels))[:2])


def test_later_constraint_overrides_only_a_logical_contradiction():
    constraints = [("same", 0, 1), ("same", 1, 2), ("same", 5, 6), ("different", 0, 2)]
    corrections = [Edit("constraint", constraints=(constraint,)) for constraint in constraints]
    assert edits.find_overridden_edits(corrections) == {0}
    assert edits.to_settings_fields(corrections) == {"same": ((1, 2), (5, 6)), "different": ((0, 2),)}


def test_saved_pairs_round_trip_through_corrections():
    settings = fssc.Settings(same=[(1, 2), (5, 6)], different=[(1, 3), (1, 4)])
    corrections = edits.extract_corrections(settings)
    assert [correction.operands[0] for correction in corrections] == [(1,), (5,)]
    assert fssc.Settings(**edits.to_settings_fields(corrections)) == settings


def test_replies_after_edit_reach_perfect_accuracy_and_terminate():
    data = fssc.make_subspaces(6, n_per_subspace=8, n_features=60)
    history = CorrectionHistory(data, n_clusters=4, k=4)
    history.apply_correction(edits.build_move_edit, [0], None)
    initial = history.result
    queries = []
    while query := history.result.next_question():
        queries.append((query.sample, query.options))
        history.apply_correction(edits.attach_snapshot, query.to_edit(get_oracle_choice(query, data.labels)))
        assert len(queries) <= 2 * data.n_samples
    assert initial.scores.accuracy < 0.9
    assert history.result.scores.accuracy == 1
