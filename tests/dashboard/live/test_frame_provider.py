"""Frames of the Explore page: their contents, prefetching and preemption."""

import base64
import json
from contextlib import ExitStack

import numpy as np
import pytest

import fssc
from fssc.dashboard.live.frame_provider import create_frame_provider
from fssc.dashboard.live.frame_server import handle_frame_request
from fssc.dashboard.live.scheduler import register_foreground_run
from fssc.dashboard.live.slider_panel import build_session_report
from fssc.dashboard.state import selection
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.url import apply_query_parameters
from fssc.pipeline import algorithm
from fssc.utils.cache import Cache
from fssc.utils.progress import report_progress
from fssc.viewer.frames import build_frame, select_displayed_indices
from tests.helpers.uploads import make_npz_source

FACES = fssc.load_sample("orl").take(range(100))
BUSY_RESPONSE = {"frames": [], "parts": {}, "extras": {}, "busy": True}


def send_request(session, slider_values, urgent=False, extras=(), parts=()):
    request = {"wanted": [slider_values], "urgent": urgent, "held": False, "extras": extras, "parts": parts}
    return handle_frame_request(create_frame_provider(session, []), request)


def request_frame(session, slider_values, **options):
    """Compute the displayed result, as a page run does, and return the response to a request for one frame."""
    session.compute_displayed_result()
    return send_request(session, slider_values, **options)


def decode_labels(frame):
    return np.frombuffer(base64.b64decode(frame["labels"]), "<i4")


@pytest.mark.parametrize("include_labels", [True, False])
def test_prefetched_frame_has_the_labels_that_the_page_displays_later(include_labels):
    session = Session()
    session.open_source(make_npz_source(FACES, include_labels))
    session.settings.apply_settings(fssc.Settings(n_clusters=10, tau=3, k=6))
    (frame,) = request_frame(session, [1000, 4, 10])["frames"]
    assert fssc.score(decode_labels(frame), fssc.cluster(FACES, tau=1000, k=4).labels).accuracy == 1
    for tau, k in ((0.01, 2), (1000, 40), (1000, 4)):
        session.settings.set_method_parameters("fssc", tau=tau, k=k)
        displayed_result = session.compute_displayed_result().result
    np.testing.assert_array_equal(decode_labels(frame), displayed_result.labels)


def test_foreground_run_blocks_prefetch_but_not_urgent_requests():
    session = Session()
    with register_foreground_run():
        assert request_frame(session, [3, 7, 40]) == BUSY_RESPONSE
        assert request_frame(session, [3, 7, 40], urgent=True)["frames"][0]["values"] == [3, 7, 40]
    assert not request_frame(session, [3, 8, 40])["busy"]


def test_foreground_run_preempts_a_prefetch_in_progress(monkeypatch):
    session = Session()
    session.select_classes(["4", "5", "6"])
    session.compute_displayed_result()
    find_neighbors = algorithm.find_neighbors
    completed_searches = []
    with ExitStack() as foreground_runs:

        def search_during_foreground_run(*args):
            foreground_runs.enter_context(register_foreground_run())
            report_progress("Searching for neighbors", 0.5)  # A long search reports its progress.
            completed_searches.append(find_neighbors(*args))
            return completed_searches[-1]

        monkeypatch.setattr(algorithm, "find_neighbors", search_during_foreground_run)
        assert request_frame(session, [0.123, 6, 3]) == BUSY_RESPONSE
    assert not completed_searches
    monkeypatch.undo()
    assert request_frame(session, [0.123, 6, 3])["frames"]


@pytest.mark.parametrize("has_dedicated_cache", [False, True])
def test_prefetch_does_not_evict_a_displayed_result_that_was_itself_prefetched(monkeypatch, has_dedicated_cache):
    monkeypatch.setattr(selection, "SHARED_CACHE", Cache(max_entries=20))
    monkeypatch.setattr(selection, "Cache", lambda *args, **kwargs: Cache(*args, **kwargs | {"max_entries": 20}))
    monkeypatch.setattr(selection, "_SHARED_CACHE_BYTES", 1 if has_dedicated_cache else 1 << 30)
    session = Session()
    session.select_classes(["1", "2", "3"])
    request_frame(session, [7, 5, 3])
    session.settings.apply_slider_values({"tau": 7, "k": 5})
    displayed_affinity = session.compute_displayed_result().result.affinity
    for tau in range(10, 30):
        send_request(session, [tau, 5, 3])
    assert session.compute_displayed_result().result.affinity is displayed_affinity


def test_frame_for_another_cluster_count_satisfies_the_constraints():
    session = Session()
    session.select_classes(["1", "2", "3", "4"])
    session.load_settings(fssc.Settings(same=((0, 39),), different=((10, 11),)))
    labels = decode_labels(request_frame(session, [30, 4, 6])["frames"][0])
    assert labels[0] == labels[39]
    assert labels[10] != labels[11]


def test_frame_matches_the_released_slider_when_defaults_depend_on_n_clusters():
    session = Session()
    digits = fssc.Dataset.from_array(fssc.load_sample("digits").data[:200, 1:-2], np.arange(200) % 5)
    session.open_source(make_npz_source(digits))
    session.settings.apply_settings(fssc.Settings(features="standardised", tau=1, k=8))
    response = request_frame(session, [1, 8, 12], extras=["counts"])
    assert response["extras"]["counts"]["marks"] == session.compute_displayed_result().result.count_curve.marks
    (frame,) = request_frame(session, [1, 8, 12])["frames"]
    session.settings.apply_slider_values({"n_clusters": 12})
    expected = fssc.cluster(session.selection.full_dataset, features="standardised", tau=1, k=8, n_clusters=12)
    assert session.settings.resolve_settings() == expected.settings
    assert fssc.score(decode_labels(frame), expected.labels).accuracy == 1


def test_summary_counts_duplicates_and_omits_stability_for_one_cluster():
    session = Session()
    session.open_source(make_npz_source(FACES.take([*range(40), 0, 0, 5]), include_labels=False))
    session.settings.apply_settings(fssc.Settings(n_clusters=4, join_copies=True))
    (four_cluster_frame,) = request_frame(session, [3, 6, 4])["frames"]
    assert "4 groups" in four_cluster_frame["line"]
    assert "3 copies" in four_cluster_frame["line"]
    (one_cluster_frame,) = request_frame(session, [3, 6, 1])["frames"]
    assert one_cluster_frame["scores"] == {"Stability": None}
    assert one_cluster_frame["doubtful"] == []
    assert "stable" not in one_cluster_frame["line"]


def test_frame_of_failing_settings_has_an_error_message_and_no_scores():
    session = Session()
    session.settings.update_shared_settings(method="lrsc")
    (frame,) = request_frame(session, [1e-9, 40])["frames"]
    assert "τ" in frame["failure"]
    assert "scores" not in frame


def test_frame_size_is_bounded_for_a_graph_with_many_edges():
    dataset = fssc.make_subspaces(4, n_per_subspace=2000)
    frame = build_frame(fssc.cluster(dataset, k=40), select_displayed_indices(dataset), "cluster", False)
    assert len(decode_labels(frame)) == 3000
    assert sum(frame["sizes"]) == 8000
    assert len(json.dumps(frame)) < 1_000_000


def test_initial_summary_matches_the_scores_and_is_replaced_when_a_slider_moves():
    session = Session()
    apply_query_parameters(session, {})
    response = request_frame(session, [5, 6, 0.5, 10])
    initial_frame = response["frames"][0]
    assert "distance gets about half right, FSSC nearly all" in initial_frame["line"]
    assert initial_frame["scores"]["Accuracy"] > 0.93
    assert 0.4 < response["parts"][initial_frame["rival"]]["accuracy"] < 0.6
    assert "picked by looking" in initial_frame["line"]
    for slider_values in ([7, 6, 0.5, 10], [5, 6, 0.6, 10], [5, 6, 0.5, 9]):
        assert request_frame(session, slider_values)["frames"][0]["line"].endswith("damaged by simulated side light.")


@pytest.mark.parametrize("change", [{"cut": "leiden"}, {"seed": "1"}, {"noise": "0.3"}, {"classes": "1,2"}])
def test_summary_mentions_tuning_on_labels_only_for_the_unmodified_preset(change):
    def compute_summary(**parameters):
        session = Session()
        apply_query_parameters(session, {"data": "subspaces", **parameters})
        return build_session_report(session, session.compute_displayed_result().result)["line"]

    assert "picked by looking" in compute_summary()
    assert "picked by looking" not in compute_summary(**change)


@pytest.mark.parametrize(
    ("data_key", "rendering_key"), [("orl", "sheet"), ("two-motions", "points"), ("subspaces", "points")]
)
def test_sample_rendering_depends_on_the_corruption_amount_and_is_sent_once(data_key, rendering_key):
    session = Session()
    apply_query_parameters(session, {"data": data_key, "damage": "outliers", "amount": "0.5"})
    tau, k, n_clusters, _ = session.settings.resolve_plan().adjustable_values.values()
    low_response = request_frame(session, [tau, k, 0.1, n_clusters], urgent=True)
    high_response = request_frame(session, [tau, k, 0.9, n_clusters], urgent=True)
    ((part_key, low_part),) = low_response["parts"].items()
    (high_part,) = high_response["parts"].values()
    assert low_part[rendering_key] != high_part[rendering_key]
    assert part_key == low_response["frames"][0]["look"]
    assert part_key not in request_frame(session, [tau, k + 1, 0.1, n_clusters], parts=[part_key])["parts"]
